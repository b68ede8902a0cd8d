"""The outline of one shape, as tiles no larger than a cell."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np

from scenarios.geometry.segments import Cutter, runs
from scenarios.geometry.shapes import Ball, Bounds, Faceted, Mask, Polygon
from scenarios.nodes.grid import TOLERANCE, Grid
from scenarios.surfaces.pixel_faces import pixel_faces

_TILES_ROUND_A_BALL = 128  # at least, which gives its area within 0.1%


@dataclass(frozen=True)
class Patch:
    """Tiles, as rows of boxes in parameters that `to_space` maps onto the outline."""

    low: np.ndarray
    high: np.ndarray
    spans: tuple[int, ...]  # the parameters that vary over a tile
    to_space: Callable[[np.ndarray], np.ndarray] = np.asarray
    slope: np.ndarray | None = None  # for pixels, the normal of the surface that each stands for

    def __getitem__(self, index: np.ndarray) -> Self:
        slope = None if self.slope is None else self.slope[index]
        return replace(self, low=self.low[index], high=self.high[index], slope=slope)

    def point(self, *shares: float) -> np.ndarray:
        """Return the point of each tile at these shares of its spans, and halfway along any span not given."""
        along = np.full(self.low.shape[1], 0.5)
        along[list(self.spans[: len(shares)])] = shares
        return self.to_space(self.low + along * (self.high - self.low))

    def vector_area(self) -> np.ndarray:
        """Return each tile's vector area, taken from its corners so that a closed outline sums to zero."""
        if len(self.spans) == 1:
            return (self.point(1) - self.point(0))[:, ::-1] * (1, -1)
        return np.cross(self.point(1, 1) - self.point(0, 0), self.point(0, 1) - self.point(1, 0)) / 2

    def cut(self, axis: int, tiles: np.ndarray, shares: np.ndarray | float) -> Self:
        """Divide the listed tiles at these shares along a parameter. A tile may be listed several times."""
        if not len(tiles):
            return self
        starts = np.concatenate([self.low[:, axis], self.low[tiles, axis] + shares * self.extent(axis)[tiles]])
        tiles = np.concatenate([np.arange(len(self.low)), tiles])
        order = np.lexsort((starts, tiles))
        pieces, starts = self[tiles[order]], starts[order]
        followed = np.flatnonzero(np.diff(tiles[order]) == 0)
        pieces.low[:, axis], pieces.high[followed, axis] = starts, starts[followed + 1]
        return pieces

    def extent(self, axis: int) -> np.ndarray:
        return self.high[:, axis] - self.low[:, axis]

    def cut_at(self, axis: int, planes: np.ndarray, start: np.ndarray, end: np.ndarray, slack: float) -> Self:
        """Divide tiles where a coordinate, which runs from `start` to `end` along a parameter, meets sorted planes."""
        first = np.searchsorted(planes, np.minimum(start, end) + slack)
        tiles, number = runs(np.maximum(np.searchsorted(planes, np.maximum(start, end) - slack) - first, 0))
        return self.cut(axis, tiles, (planes[first[tiles] + number] - start[tiles]) / (end - start)[tiles])


def patches(outline: Cutter, grid: Grid, window: Bounds, planes: list[np.ndarray]) -> Iterator[Patch]:
    """Yield the tiles of an outline that are in or near `window`. Straight ones end at the `planes` of each axis."""
    if isinstance(outline, Ball) and len(outline.centre) == 3:
        yield _sphere(outline, grid, window)
    elif isinstance(outline, Faceted) and outline.boundary.faces.shape[1] == 3:
        yield _triangles(outline, grid, window)
    elif isinstance(outline, Ball | Polygon | Faceted | np.ndarray):
        yield _wall(outline, grid, window, planes)
    else:
        dimension, (low, high) = len(grid.shape), (bound.copy() for bound in window)
        for axis, bound in enumerate(np.transpose(outline.bounds())):
            low[axis], high[axis] = bound
        for patch in _mask_sides(outline, low, high) if isinstance(outline, Mask) else ():
            yield _trimmed(patch, grid, window, planes)
        for axis, bound in product(range(len(outline.pixels) if isinstance(outline, Mask) else 0, dimension), (0, 1)):
            if axis < len(outline.min):
                side = Patch(np.array([low]), np.array([high]), _others(axis, dimension))
                side.low[:, axis] = side.high[:, axis] = (low, high)[bound][axis]
                yield _trimmed(side, grid, window, planes)


def _others(axis: int, dimension: int) -> tuple[int, ...]:
    return tuple(other for other in range(dimension) if other != axis)


def _mask_sides(mask: Mask, low: np.ndarray, high: np.ndarray) -> Iterator[Patch]:
    for axis, *parts in pixel_faces(mask):
        corners = (
            np.column_stack([part, np.tile(rest[part.shape[1] :], (len(part), 1))])
            for part, rest in zip(parts, (low, high, 0 * low), strict=True)
        )
        yield Patch(next(corners), next(corners), _others(axis, len(low)), slope=next(corners))


def _trimmed(patch: Patch, grid: Grid, window: Bounds, planes: list[np.ndarray]) -> Patch:
    patch = replace(patch, low=np.maximum(patch.low, window[0]), high=np.minimum(patch.high, window[1]))
    patch = patch[np.flatnonzero((patch.low <= patch.high).all(axis=1))]
    for axis in patch.spans:
        patch = patch.cut_at(axis, planes[axis], patch.low[:, axis], patch.high[:, axis], TOLERANCE * grid.spacing)
    return patch


def _wall(
    outline: Ball | Polygon | Faceted | np.ndarray, grid: Grid, window: Bounds, planes: list[np.ndarray]
) -> Patch:
    """Tile a curve of the x-y plane, extruded through the thickness. The first parameter follows the curve."""
    if isinstance(outline, Ball):
        centre, radius, knots = outline.centre, outline.radius, np.linspace(0, 2 * np.pi, _TILES_ROUND_A_BALL + 1)

        def to_space(at: np.ndarray) -> np.ndarray:
            x, y = centre[0] + radius * np.cos(at[:, 0]), centre[1] + radius * np.sin(at[:, 0])
            return np.column_stack([x, y, at[:, 2:]])
    else:
        if isinstance(outline, Faceted):
            line = outline.boundary.vertices[outline.boundary.faces.ravel()]
        else:
            line = np.array([*outline.points, outline.points[0]]) if isinstance(outline, Polygon) else outline
        knots = np.arange(len(line), dtype=float)

        def to_space(at: np.ndarray) -> np.ndarray:
            return np.column_stack([*(np.interp(at[:, 0], knots, x) for x in line.T), at[:, 2:]])

    low, high = (np.tile(bound, (len(knots) - 1, 1)) for bound in window)
    low[:, 0], high[:, 0] = knots[:-1], knots[1:]
    drawn = slice(None, None, 2 if isinstance(outline, Faceted) else 1)  # its segments come in no order
    patch = _halved(Patch(low[drawn], high[drawn], _others(1, len(grid.shape)), to_space), [0], grid.spacing, window)
    for axis, nodes in enumerate(grid.axes()[:2]):
        # A tile that straddled a row of nodes would load the rows unevenly.
        rows = np.sort(np.concatenate([nodes, nodes + grid.spacing / 2]))
        patch = patch.cut_at(0, rows, patch.point(0)[:, axis], patch.point(1)[:, axis], TOLERANCE * grid.spacing)
    if len(grid.shape) == 3:
        patch = patch.cut_at(2, planes[2], patch.low[:, 2], patch.high[:, 2], TOLERANCE * grid.spacing)
    return patch


def _sphere(ball: Ball, grid: Grid, window: Bounds) -> Patch:
    def to_space(at: np.ndarray) -> np.ndarray:
        ring = np.sin(at[:, 1])
        directions = np.column_stack([ring * np.cos(at[:, 0]), ring * np.sin(at[:, 0]), np.cos(at[:, 1])])
        return ball.centre + ball.radius * directions

    count = _TILES_ROUND_A_BALL
    corners = np.indices((count, count // 2, 1)).reshape(3, -1).T
    patch = Patch(corners * 2 * np.pi / count, (corners + 1) * 2 * np.pi / count, (0, 1), to_space)
    return _halved(patch, [0, 1], 0.7 * grid.spacing, window)


def _triangles(solid: Faceted, grid: Grid, window: Bounds) -> Patch:
    """Tile a solid's triangles, each mapped from a square with one side shrunk to the triangle's sharpest corner."""
    corners = solid.boundary.vertices[solid.boundary.faces]
    shortest = np.linalg.norm(corners - np.roll(corners, -1, axis=1), axis=2).argmin(axis=1)
    corners = corners[np.arange(len(corners))[:, None], (shortest[:, None] + np.arange(3)) % 3]
    by_corner = corners.transpose(1, 0, 2).copy()

    def to_space(at: np.ndarray) -> np.ndarray:
        a, b, c = by_corner.take(at[:, 2].astype(int), axis=1)
        base = a + at[:, :1] * (b - a)
        return base + at[:, 1:2] * (c - base)

    low = np.column_stack([np.zeros((len(corners), 2)), np.arange(len(corners))])
    return _halved(Patch(low, low + np.array([1, 1, 0]), (0, 1), to_space), [0, 1], 0.7 * grid.spacing, window)


def _halved(patch: Patch, axes: list[int], size: float, window: Bounds) -> Patch:
    """Halve tiles down to `size`, dropping those outside the window, as a region may be far larger than the body."""
    while True:
        count = 0
        for axis in axes:
            lengths = [np.linalg.norm(patch.point(*[0.5] * a, 1) - patch.point(*[0.5] * a, 0), axis=1) for a in axes]
            centre, reach = patch.point(), np.sum(lengths, axis=0)[:, None]
            near = ((centre + reach >= window[0]) & (centre - reach <= window[1])).all(axis=1)
            long = np.flatnonzero(lengths[axis][near] > size * (1 + TOLERANCE))
            patch, count = patch[near].cut(axis, long, 0.5), count + len(long)
        if not count:
            return patch
