"""Bond operations on periodic tensors whose last two axes are x and y.

`offsets` lists one of each pair of opposite bonds, in cells. Results have a bond axis after the batch's.
"""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

Offsets = Sequence[Sequence[int]]


def reach_of(offsets: Offsets) -> int:
    return max(abs(part) for offset in offsets for part in offset)


def wrap(field: Tensor, reach: int) -> Tensor:
    return functional.pad(field, (reach,) * 4, mode="circular")


def far_ends(field: Tensor, offsets: Offsets, sign: int = 1) -> Tensor:
    """f(x + sign xi): (batch, channel, x, y) to (batch, bond, channel, x, y)."""
    reach, (nx, ny) = reach_of(offsets), field.shape[-2:]
    padded = wrap(field, reach)
    corners = [(reach + sign * i, reach + sign * j) for i, j in offsets]
    return torch.stack([padded[..., i : i + nx, j : j + ny] for i, j in corners], dim=1)


def seen_from_far_end(per_bond: Tensor, offsets: Offsets) -> Tensor:
    """For values held at the rear of each bond, (batch, bond, x, y), those of the bonds that end at x."""
    return torch.stack([bond.roll(tuple(offset), (-2, -1)) for bond, offset in zip(per_bond.unbind(1), offsets, strict=True)], 1)


def differences(field: Tensor, chi: Tensor, offsets: Offsets, sign: int = 1) -> Tensor:
    """chi(x) chi(y) (f(y) - f(x)) with y = x + sign xi."""
    return (far_ends(field, offsets, sign) - field[:, None]) * (far_ends(chi, offsets, sign) * chi[:, None])


def pair_differences(field: Tensor, chi: Tensor, offsets: Offsets) -> Tensor:
    """All that an even kernel sees: the differences along two opposite bonds, added."""
    return differences(field, chi, offsets) + differences(field, chi, offsets, -1)


def gauges(offsets: Offsets, spacing: float, like: Tensor) -> Tensor:
    """xi / |xi|^2, which turns a difference of displacements into a stretch: (bond, component, 1, 1)."""
    bonds = torch.tensor(offsets, dtype=like.dtype, device=like.device) * spacing
    return (bonds / bonds.square().sum(1, keepdim=True))[..., None, None]


def stretches(u: Tensor, chi: Tensor, offsets: Offsets, spacing: float) -> Tensor:
    """The linearised stretch of each forward bond, and zero where it is not intact: (batch, bond, x, y)."""
    return (differences(u, chi, offsets) * gauges(offsets, spacing, u)).sum(2)
