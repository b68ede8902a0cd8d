"""The periodic box of nodes round a body."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from scenarios.geometry.shapes import Shape
from scenarios.limits import MAX_HORIZON_CELLS, MAX_NODES
from scenarios.text.units import format_quantity

# In cells. Rounding must not decide about a node on an outline or a bond of exactly one horizon.
TOLERANCE = 1e-6
# Work on a larger grid goes tile by tile, so that ranks need not hold it.
TILE_NODES = 2**20


class _Cut(NamedTuple):
    whole: "Grid"
    start: int
    own: range
    held: range


@dataclass(frozen=True)
class Grid:
    """A whole box, or a window on some of its planes along x. A node has the same coordinates in both, to the bit."""

    shape: tuple[int, ...]
    spacing: float
    origin: tuple[float, ...]  # of the first node
    _cut: _Cut | None = field(default=None, repr=False)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def cell_volume(self) -> float:
        """The volume of a cell, which in 2D is per unit thickness."""
        return self.spacing ** len(self.shape)

    def axes(self) -> list[np.ndarray]:
        return [start + self.spacing * at.ravel() for start, at in zip(self.whole.origin, self.cells(), strict=True)]

    def position(self) -> tuple[np.ndarray, ...]:
        """Coordinates that broadcast to the grid's shape."""
        return np.meshgrid(*self.axes(), indexing="ij", sparse=True)

    def points(self, nodes: np.ndarray) -> np.ndarray:
        """The coordinates of flat indices, with axes (axis, node)."""
        cells = np.array(np.unravel_index(nodes, self.shape))
        cells[0] += self.start
        return np.array(self.whole.origin)[:, None] + self.spacing * cells

    # Windows. Planes are numbered as in the whole.

    @property
    def whole(self) -> "Grid":
        return self._cut.whole if self._cut else self

    @property
    def start(self) -> int:
        return self._cut.start if self._cut else 0

    @property
    def own(self) -> range:
        """The planes for which this window computes results."""
        return self._cut.own if self._cut else range(self.shape[0])

    @property
    def held(self) -> range:
        """Its own planes and a margin on each side. Any further planes are left empty."""
        return self._cut.held if self._cut else range(self.shape[0])

    @property
    def plane(self) -> int:
        return math.prod(self.shape[1:])

    @property
    def shift(self) -> int:
        """What must be added to a flat index of this window to give that in the whole grid."""
        return self.start * self.plane

    def cells(self) -> tuple[np.ndarray, ...]:
        """Return each node's indices in the whole grid, as arrays that broadcast to this one's shape."""
        return np.ix_(self.start + np.arange(self.shape[0]), *map(np.arange, self.shape[1:]))

    def local(self, planes: range) -> slice:
        return slice(planes.start - self.start, planes.stop - self.start)

    def among(self, nodes: np.ndarray, planes: range) -> np.ndarray:
        """Which of the whole's flat indices lie in these planes."""
        return (nodes >= planes.start * self.plane) & (nodes < planes.stop * self.plane)

    def window(self, own: range, margin: int = 0, empty: tuple[int, int] = (0, 0)) -> "Grid":
        """Cut out the planes `own` with a margin, and add so many `empty` planes below and above."""
        whole = self.whole
        if own == whole.own:
            return whole
        held = range(max(own.start - margin, 0), min(own.stop + margin, whole.shape[0]))
        start = held.start - empty[0]
        origin = (whole.origin[0] + start * self.spacing, *whole.origin[1:])
        return Grid((len(held) + sum(empty), *self.shape[1:]), self.spacing, origin, _Cut(whole, start, own, held))

    def tiles(self, margin: int = 0) -> Iterator["Grid"]:
        """Windows of a bounded size that cover the whole. With a margin, nothing wraps round between their ends."""
        planes = self.whole.shape[0]
        count = math.ceil(planes / max(TILE_NODES // self.plane, 4 * margin, 1))
        for low, high in pairwise(planes * number // count for number in range(count + 1)):
            yield self.window(range(low, high), margin, (margin, margin))


def occupied_layers(mask: np.ndarray, axis: int) -> np.ndarray:
    """The indices along `axis` at which `mask` holds any node."""
    return np.flatnonzero(mask.any(axis=tuple(other for other in range(mask.ndim) if other != axis)))


def layers_within(depth: float, spacing: float) -> int:
    """How many node layers have their centres within `depth` of an edge."""
    return max(1, math.floor(depth / spacing + 0.5 + TOLERANCE))


def choose_grid(body: Sequence[Shape], spacing: float, horizon: float, nodes: tuple[int, ...] | None = None) -> Grid:
    """Centre the body's cells in a box whose gap no bond can cross."""
    reach, dimension = horizon_in_cells(horizon, spacing), max(len(shape.bounds()[0]) for shape in body)
    low, high = bounding_box(body, dimension)
    cells = np.floor((high - low) / spacing + 0.5 + TOLERANCE)
    if cells.min() < 1:
        raise ValueError("The body is thinner than one cell. Check its units, or reduce grid.spacing.")
    # A horizon on each side gives the paper's box in 2D. Thin 3D plates cannot afford that much.
    least = cells + (2 * reach if dimension == 2 else reach + 1)
    _refuse_oversize(math.prod(nodes or least))
    shape = nodes or tuple(_fast_size(max(int(count), 4), axis) for axis, count in enumerate(least))
    needed = np.maximum(cells + max(reach, 2), 4).astype(int)
    if len(shape) != dimension or (np.array(shape) < needed).any():
        raise ValueError(
            f"grid.nodes is {list(shape)}, and the body with its gap needs at least {needed.tolist()}. "
            "Raise it, or remove it to have it chosen."
        )
    # The stencil reads up to 16 nodes at a time, and needs as many empty ones at each end of x.
    shape = (max(shape[0], int(cells[0]) + 2 * math.ceil(16 / math.prod(shape[1:]))), *shape[1:])
    origin = (low + high) / 2 - spacing * ((cells - 1) / 2 + (np.array(shape) - cells) // 2)
    return Grid(shape, spacing, tuple(origin.tolist()))


def horizon_in_cells(horizon: float, spacing: float) -> int:
    cells = horizon / spacing + TOLERANCE
    if not 1 <= cells < MAX_HORIZON_CELLS + 1:
        problem = "below the spacing, so no node has a bond" if cells < 1 else f"over {MAX_HORIZON_CELLS} cells"
        raise ValueError(
            f"The horizon ({format_quantity(horizon, 'm')}) is {problem}. Check the units of material.horizon "
            f"and grid.spacing ({format_quantity(spacing, 'm')}); three cells to a horizon is usual."
        )
    return math.floor(cells)


def _refuse_oversize(nodes: float) -> None:
    if nodes > MAX_NODES:
        raise ValueError(
            f"The grid would have {nodes:.3g} nodes, over the limit of {MAX_NODES:.0e}. Raise grid.spacing, or "
            "check the body's units: a bare number is in metres."
        )


def bounding_box(body: Sequence[Shape], dimension: int) -> tuple[np.ndarray, np.ndarray]:
    bounds = [shape.bounds() for shape in body if not shape.subtract]
    if not any(len(low) == dimension for low, _ in bounds):
        raise ValueError(f"The body has no {dimension}D shape to subtract from. Add one first.")
    axes = range(dimension)
    return (
        np.array([min(low[axis] for low, _ in bounds if axis < len(low)) for axis in axes]),
        np.array([max(high[axis] for _, high in bounds if axis < len(high)) for axis in axes]),
    )


def _fast_size(count: int, axis: int) -> int:
    """The next size with no prime factor above 5, for the FFT. SciPy has this too, but is slow to import.

    Rows of a multiple of 256 would fall on the same cache sets, which nearly halves the stencil's speed.
    """
    while pow(30, count.bit_length(), count) or (axis and count % 256 == 0):
        count += 1
    return count
