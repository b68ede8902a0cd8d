"""The DAFNO layer and its two kinds of kernel. Fields have axes (batch, channel, x, y)."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from surrogate.bonds import Offsets, far_ends, reach_of, wrap


class BondKernel(nn.Module):
    """An even matrix kernel on the bonds within the horizon, applied directly: faster than an FFT there."""

    def __init__(self, offsets: Offsets, width: int, scale: float) -> None:
        super().__init__()
        self.offsets, self.scale, self.reach = offsets, scale, reach_of(offsets)
        self.weight = nn.Parameter(torch.zeros(len(offsets), width, width))
        taps = torch.zeros(len(offsets), 2 * self.reach + 1, 2 * self.reach + 1)
        for bond, (i, j) in enumerate(offsets):
            taps[bond, self.reach + i, self.reach + j] = taps[bond, self.reach - i, self.reach - j] = 1
        self.taps: Tensor
        self.register_buffer("taps", taps, persistent=False)

    def matrices(self) -> Tensor:
        """(bond, out, in)"""
        return self.weight * self.scale

    def forward(self, h: Tensor) -> Tensor:
        return functional.conv2d(wrap(h, self.reach), torch.einsum("boi,bxy->oixy", self.matrices(), self.taps))

    def own_term(self, h: Tensor, chi: Tensor) -> Tensor:
        """I(chi) h, with I(chi) a full matrix at each node."""
        intact = (far_ends(chi, self.offsets) + far_ends(chi, self.offsets, -1)).flatten(2)
        i_chi = (self.matrices().flatten(1).T @ intact).view(len(h), h.shape[1], *h.shape[1:])
        return (i_chi * h[:, None]).sum(2)


class FourierKernel(nn.Module):
    """Free complex weights on the lowest modes: -modes..modes-1 along x and 0..modes-1 along y.

    A weight keeps its wavenumber on every grid. Those that a small grid cannot hold are left out.
    """

    def __init__(self, width: int, modes: int) -> None:
        super().__init__()
        self.modes = modes
        self.weight = nn.Parameter(torch.rand(2 * modes, modes, width, width, 2) / width**2)

    def forward(self, h: Tensor) -> Tensor:
        return self._convolve(h, self.weight)

    def own_term(self, h: Tensor, chi: Tensor) -> Tensor:
        """I(chi) h as the paper's authors compute it: the kernel's row sums, channel by channel."""
        return h * self._convolve(chi, self.weight.sum(2, keepdim=True))

    def _convolve(self, h: Tensor, weight: Tensor) -> Tensor:
        nx, ny = h.shape[-2:]
        positive, negative = min(self.modes, (nx + 1) // 2), min(self.modes, nx // 2)
        columns = min(self.modes, ny // 2 + 1)
        if (positive + negative, columns) != weight.shape[:2]:
            weight = torch.cat([weight[:positive], weight[len(weight) - negative :]])[:, :columns]
        spectrum = torch.fft.fft(torch.fft.rfft(h)[..., :columns], dim=-2)
        kept = torch.cat([spectrum[..., :positive, :], spectrum[..., nx - negative :, :]], dim=-2)
        # One real product: on the CPU torch takes complex ones a mode at a time.
        parts = torch.view_as_real(kept).permute(2, 3, 4, 0, 1).flatten(2, 3).contiguous() @ weight.flatten(3)
        from_real, from_imaginary = torch.view_as_complex(parts.unflatten(3, (-1, 2))).chunk(2, dim=2)
        mixed = (from_real + 1j * from_imaginary).permute(2, 3, 0, 1)
        gap = mixed.new_zeros(*mixed.shape[:2], nx - positive - negative, columns)
        spectrum = torch.cat([mixed[..., :positive, :], gap, mixed[..., positive:, :]], dim=-2)
        return torch.fft.irfft(torch.fft.ifft(spectrum, dim=-2), n=ny)


class Pointwise(nn.Linear):
    """A linear map of the channels at each node."""

    def forward(self, input: Tensor) -> Tensor:
        mixed = torch.bmm(self.weight.expand(len(input), -1, -1), input.flatten(2)).unflatten(2, input.shape[2:])
        return mixed if self.bias is None else mixed + self.bias[:, None, None]


class OperatorLayer(nn.Module):
    """chi (I(chi h) - I(chi) h + W h + c), before the activation. With no chi it is the FNO's I(h) + W h + c."""

    def __init__(self, kernel: BondKernel | FourierKernel, pointwise: Pointwise) -> None:
        super().__init__()
        self.kernel, self.pointwise = kernel, pointwise

    def forward(self, h: Tensor, chi: Tensor | None) -> Tensor:
        if chi is None:
            return self.kernel(h) + self.pointwise(h)
        return chi * (self.kernel(chi * h) - self.kernel.own_term(h, chi) + self.pointwise(h))
