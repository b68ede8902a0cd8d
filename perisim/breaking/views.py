"""Laying a part, or a window on it, on a grid that has a chosen point at the corner of a cell."""

from typing import Any, NamedTuple

import numpy as np

from scenarios.discretising import Discretisation
from scenarios.geometry.shapes import Bounds, Box, Shape
from scenarios.loading.placement import Placer
from scenarios.nodes.grid import TOLERANCE, Grid, choose_grid
from scenarios.nodes.node_set import NodeSet


class Disc(NamedTuple):
    """A trial crack."""

    centre: np.ndarray
    normal: np.ndarray
    radius: float


class View(Discretisation):
    is_whole = False

    def __init__(self, bounds: Bounds, anchor: np.ndarray, spacing: float, crack: Disc | None = None) -> None:
        low, high = ((edge - anchor) / spacing for edge in bounds)
        low, high = anchor + spacing * np.floor(low + TOLERANCE), anchor + spacing * np.ceil(high - TOLERANCE)
        self._box, self._crack = Box(shape="box", min=tuple(low.tolist()), max=tuple(high.tolist())), crack
        self.placer = self._placer  # type: ignore[assignment]
        self.cut = np.zeros((0, 2), int)  # the bonds through the trial crack

    def grid(self, body: tuple[Shape, ...], spacing: float, horizon: float, nodes: tuple[int, ...] | None) -> Grid:
        return choose_grid([self._box], spacing, horizon)

    def nodes(self, shapes: tuple[Shape, ...], grid: Grid) -> NodeSet:
        return super().nodes(shapes, grid) & NodeSet.inside(grid, [self._box])

    def gaps(self, shapes: tuple[Shape, ...], body: NodeSet, offsets: np.ndarray) -> np.ndarray:
        gaps = super().gaps(shapes, body, offsets)
        if self._crack is None:
            return gaps
        cut = _through(self._crack, body, offsets)
        self.cut = cut[~np.isin(cut @ (len(offsets), 1), gaps @ (len(offsets), 1))]
        return np.concatenate([gaps, self.cut])

    def _placer(self, *arguments: Any) -> Placer:
        """Keep the placer, which knows the surfaces that the loads act on."""
        self.placed_by = Placer(*arguments)
        return self.placed_by


def _through(disc: Disc, body: NodeSet, offsets: np.ndarray) -> np.ndarray:
    """List the bonds that pass through a disc, as rows of (rear node, pair)."""
    grid, nodes, found = body.grid, body.indices(), []
    arms = grid.points(nodes).T - disc.centre + TOLERANCE * grid.spacing * disc.normal
    is_near = abs(arms @ disc.normal) <= grid.spacing * np.linalg.norm(offsets, axis=1).max()
    nodes, arms, strides = nodes[is_near], arms[is_near], np.cumprod((1, *grid.shape[:0:-1]))[::-1]
    for pair, offset in enumerate(offsets):
        before, rise = arms @ disc.normal, grid.spacing * offset @ disc.normal
        crossing = np.flatnonzero(before * (before + rise) < 0)
        meeting = arms[crossing] - np.outer(before[crossing] / rise, grid.spacing * offset)
        rear = nodes[crossing[np.linalg.norm(meeting, axis=1) < disc.radius]]
        rear = rear[body.holds(rear + offset @ strides)]
        found.append(np.column_stack([rear, np.full(len(rear), pair)]))
    return np.concatenate(found)
