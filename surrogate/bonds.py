"""Bond operations on periodic tensors whose last two axes are x and y.

`offsets` lists one of each pair of opposite bonds, in cells. Results have a bond axis after the batch's.
`links` has axes (kind, side, bond, x, y). Kind 0 is each bond's factor, on the sides ahead and behind; any others are
its weights in the dilatation of its near and its far end. None stands for all ones.
"""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor
from torch.nn import functional

Offsets = Sequence[Sequence[int]]


def reach_of(offsets: Offsets) -> int:
    return max(abs(part) for offset in offsets for part in offset)


def wrap(field: Tensor, reach: int) -> Tensor:
    return functional.pad(field, (reach,) * 4, mode="circular")


def _shifted(field: Tensor, offsets: Offsets, sign: int) -> list[Tensor]:
    reach, (nx, ny) = reach_of(offsets), field.shape[-2:]
    padded = wrap(field, reach)
    corners = [(reach + sign * i, reach + sign * j) for i, j in offsets]
    return [padded[..., i : i + nx, j : j + ny] for i, j in corners]


def far_ends(field: Tensor, offsets: Offsets, sign: int = 1) -> Tensor:
    """f(x + sign xi): (batch, channel, x, y) to (batch, bond, channel, x, y)."""
    return torch.stack(_shifted(field, offsets, sign), dim=1)


def seen_from_far_end(per_bond: Tensor, offsets: Offsets) -> Tensor:
    """For values held at the rear of each bond, (batch, bond, x, y), those of the bonds that end at x."""
    return torch.stack(
        [bond.roll(tuple(offset), (-2, -1)) for bond, offset in zip(per_bond.unbind(1), offsets, strict=True)], 1
    )


def _differences(
    field: Tensor, chi: Tensor, offsets: Offsets, sign: int, links: Tensor | None = None
) -> Iterator[Tensor]:
    """chi(y) (f(y) - f(x)) with y = x + sign xi. One bond at a time, the work stays in cache."""
    for bond, (there, intact) in enumerate(
        zip(_shifted(field, offsets, sign), _shifted(chi, offsets, sign), strict=True)
    ):
        yield (there - field).mul_(intact if links is None else intact * links[0, int(sign < 0), bond].to(field.dtype))


def pair_differences(
    field: Tensor, chi: Tensor, offsets: Offsets, dtype: torch.dtype, links: Tensor | None = None
) -> Tensor:
    """All that an even kernel sees: the masked differences along two opposite bonds, added."""
    pairs = zip(_differences(field, chi, offsets, 1, links), _differences(field, chi, offsets, -1, links), strict=True)
    return torch.stack([ahead.add_(behind).mul_(chi).to(dtype) for ahead, behind in pairs], dim=1)


def gauges(offsets: Offsets, spacing: float) -> list[list[float]]:
    """xi / |xi|^2, which turns a difference of displacements into a stretch."""
    return [[part / ((i * i + j * j) * spacing) for part in (i, j)] for i, j in offsets]


def stretches(
    u: Tensor, chi: Tensor, offsets: Offsets, spacing: float, sign: int = 1, links: Tensor | None = None
) -> Tensor:
    """The linearised stretch of each bond to x + sign xi, and zero where it is not intact: (batch, bond, x, y)."""
    along = zip(
        _differences(u, chi, offsets, sign, None if links is None else links[:1] > 0),
        gauges(offsets, sign * spacing),
        strict=True,
    )
    return torch.stack([(du[:, 0] * gx).add_(du[:, 1], alpha=gy) for du, (gx, gy) in along], dim=1).mul_(chi)
