"""Rigid tools during a run: where each is, and what it does to the surface that it touches."""

import math
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from perisim.runtime.arrays import Floats, Indices
from perisim.simulation.contact.friction import Friction, Motion
from perisim.simulation.contact.skin import Drawn, Moved, Skin
from perisim.simulation.contact.springs import TOUCHING, Springs
from perisim.simulation.contact.topology import travel
from perisim.solver.jit.compiling import kernel
from scenarios.geometry.shapes import Ball, Bounds, Cylinder, Polygon, Shape
from scenarios.nodes.grid import Grid
from scenarios.schema.tools import Tool
from scenarios.surfaces.facets import surface
from scenarios.text.units import format_quantity

_NEAR = 0.5  # in cells: facets within this of a tool are watched
_OVERLAP = 0.02  # in cells
_REACH = 0.52  # of its size, from a facet's centre: a little over half, so that no tip falls between two


class Seat(NamedTuple):
    """How a tool first meets the body."""

    tool: Tool
    inertia: float | None  # None for a driven tool
    standoff: float  # in cells: how much further off the nearest facet is than the drawn surface
    points: np.ndarray  # in metres, like the tool's own
    normals: np.ndarray


@lru_cache(maxsize=16)
def _tips_of(tool: Tool) -> tuple[float, Floats]:
    """Return the radius of a round tool, and the corners in x and y of one that runs through the thickness."""
    solid = tool.solid
    if isinstance(solid, Ball | Cylinder):
        return solid.radius, np.zeros((0, 2))
    if isinstance(solid, Polygon):
        return 0.0, np.array(solid.points)
    return 0.0, np.array(list(product(*np.transpose(solid.bounds())))) if len(solid.min) == 2 else np.zeros((0, 2))


@kernel
def _to_tips(
    radius: float, corners: Floats, points: Floats, normals: Floats, sizes: Floats, gaps: Floats, ways: Floats
) -> None:
    for at in range(len(points)):
        reach, along, d = _REACH * sizes[at], 0.0, points.shape[1]
        for axis in range(d):
            along += ways[at, axis] * normals[at, axis]
        slope, arm, squared = math.sqrt(max(1 - along**2, 1e-30)), radius + gaps[at], 0.0
        if radius and arm > 0:
            for axis in range(d):
                aside = ways[at, axis] - along * normals[at, axis]
                ways[at, axis] = arm * ways[at, axis] - aside * min(arm, reach / slope)
                squared += ways[at, axis] ** 2
            gaps[at] = math.sqrt(squared) - radius
            for axis in range(d):
                ways[at, axis] /= math.sqrt(squared) + 1e-300
        for corner in range(len(corners) if d == 2 or abs(normals[at, d - 1]) < 0.1 else 0):
            x, y = corners[corner, 0] - points[at, 0], corners[corner, 1] - points[at, 1]
            height = x * normals[at, 0] + y * normals[at, 1]
            if x**2 + y**2 - height**2 <= reach**2 and -sizes[at] < height < min(gaps[at], sizes[at]):
                gaps[at] = height
                for axis in range(d):
                    ways[at, axis] = -normals[at, axis]


def gaps_to(tool: Tool, points: np.ndarray, normals: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each facet's least distance from the tool, in metres, and the direction in which it would be pushed.

    A contact is often narrower than a facet. Measured at its centre, a roller or a wedge would push it sideways.
    """
    gaps, ways = map(np.ascontiguousarray, tool.distances(points))
    _to_tips(*_tips_of(tool), points, normals, sizes, gaps, ways)
    return gaps, ways


def seat_of(tool: Tool, inertia: float | None, shapes: tuple[Shape, ...], grid: Grid, drawn: Drawn) -> Seat:
    points, h = grid.origin + grid.spacing * drawn.points, grid.spacing
    gaps, ways = gaps_to(tool, points, drawn.normals, h * drawn.sizes)
    near = points[gaps < gaps.min() + h]
    gap, touch = _gap(tool, shapes, grid, (near.min(axis=0) - h, near.max(axis=0) + h))
    gap = min(gap, gaps.min())
    if gap < -_OVERLAP * h:
        raise ValueError(
            f"The tool '{tool.name}' starts {format_quantity(-gap, 'm', 3)} inside the body. "
            "Move it out until it just touches."
        )
    is_nearest = gaps < gaps.min() + 1e-4 * h
    # A contact that is about a facet wide cannot keep a round part from rolling, so there it is one point or line.
    arms = points[is_nearest] - touch
    axes = np.linalg.eigh(arms.T @ arms)[1]
    long_axes = axes[:, abs(arms @ axes).max(axis=0) > h]
    points[is_nearest] = touch + arms @ long_axes @ long_axes.T
    return Seat(tool, inertia, float(gaps.min() - max(gap, 0)) / h, points[is_nearest], ways[is_nearest])


def _gap(tool: Tool, shapes: tuple[Shape, ...], grid: Grid, window: Bounds) -> tuple[float, np.ndarray]:
    """Return the least distance from the tool to the drawn body, and where it is, refining the facets round there."""
    gap, nearest = math.inf, np.mean(window, axis=0)
    for _ in range(3):
        if not len(points := surface([shapes], [], grid, window).position):
            break
        distances = tool.distances(points)[0]
        gap, nearest = min(gap, distances.min()), points[distances.argmin()]
        window = nearest - grid.spacing, nearest + grid.spacing
        grid = Grid((33,) * len(nearest), grid.spacing / 16, tuple(window[0]))
    return gap, nearest


@kernel
def _press(gaps: Floats, ways: Floats, springs: Floats, pressing: Floats, forces: Floats) -> float:
    energy = 0.0
    for at in range(len(gaps)):
        springs[at] *= gaps[at] < TOUCHING
        pressing[at] = springs[at] * max(-gaps[at], 0.0)
        energy -= pressing[at] * gaps[at] / 2
        for axis in range(ways.shape[1]):
            forces[at, axis] = pressing[at] * ways[at, axis]
    return energy


class RigidTool:
    """Presses on the facets of a skin, and on the nodes that cracks lay bare. Forces are for cells of unit volume."""

    def __init__(self, seat: Seat, grid: Grid, skin: Skin, friction: Friction) -> None:
        self.tool, self.inertia, self._standoff, self._grid = seat.tool, seat.inertia, seat.standoff, grid
        self.skin, self.friction, self._hosts = skin, friction, np.unique(skin.drawn.hosts)
        # `force` is that on the body.
        self.shift, self.velocity, self.force = self.motion = np.zeros((3, len(grid.shape)))
        self.firmest = np.zeros(3)  # the largest force so far, the contact's width then, and whether it could spread
        self._listed_at: np.ndarray | None = None
        self._near: Indices = np.zeros(0, int)

    def apply(self, u: np.ndarray, motion: Motion, step: np.ndarray, force: np.ndarray) -> float:
        """Add to `force`, and return the energy stored. `step` is the tool's own, over the time of `motion`."""
        h, skin = self._grid.spacing, self.skin
        if self._listed_at is None or travel(self._hosts, u, self._listed_at, self.shift) > _NEAR * h / 2:
            self._make_list(u)
        near, self._moved = self._near, skin.moved(self._near, u)
        self._gaps, self._ways = self._gaps_of(self._moved, self._sizes)
        self._springs, pressing, forces = (
            skin.springs[near] * self._areas,
            np.empty(len(near)),
            np.empty_like(self._ways),
        )
        energy, friction = _press(self._gaps, self._ways, self._springs, pressing, forces), None
        if self.friction.coefficient:
            steps = skin.steps(near, *motion) - step / h
            friction = self.friction.against_a_tool(near, steps, self._ways, self._springs, pressing)
        skin.push(self._moved, forces, None, friction, force)
        # The facets are added in order, so that the sum does not depend on which others are listed.
        self.force[:] = (forces if friction is None else forces + friction).sum(axis=0)
        return h * energy

    def springs(self, nodes: int) -> Springs:
        """Return the springs of the facets that touched, or all but did, in the last `apply`."""
        near = np.flatnonzero(self._springs)
        motions = self.skin.interpolation(nodes)[self._near[near]]
        return Springs(motions, self._ways[near], self._springs[near] / self._grid.spacing, self._gaps[near])

    def note_width(self) -> None:
        """Keep the width of the contact, in cells, under about the largest force."""
        if (size := math.hypot(*self.force)) > 1.02 * self.firmest[0] and (is_pressed := self._gaps < 0).any():
            areas, points = self._areas[is_pressed], self._moved.points[is_pressed]
            width = areas.sum()
            if points.shape[1] == 3:  # that of a disc, or of a strip if it is long
                arms = points - np.average(points, axis=0, weights=areas)
                length = math.sqrt(12 * np.linalg.eigvalsh((areas * arms.T) @ arms / width)[-1] + areas.mean())
                width = min(
                    2 * math.sqrt(width / math.pi), 1.15 * width / length if length**2 > 2 * width else math.inf
                )
            beside = self._areas[(self._gaps > -self._gaps.min() / 100) & (self._gaps < 0.1)].sum()
            self.firmest[:] = (
                size,
                width,
                beside > 0.2 * areas.sum() or (isinstance(self.tool.solid, Ball | Cylinder) and not beside),
            )

    def shift_at(self, time: float, duration: float) -> np.ndarray:
        """Return how far a driven tool has moved. It reaches a displacement over its ramp, or else the whole run."""
        ramp = self.tool.ramp
        if self.tool.velocity:
            rising = min(time, ramp or 0.0)
            return np.multiply(self.tool.velocity, time - rising + (rising**2 / (2 * ramp) if ramp else 0.0))
        return np.multiply(self.tool.displacement or 0 * self.shift, min(time / (ramp or duration), 1.0))

    def _gaps_of(self, moved: Moved, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        h = self._grid.spacing
        gaps, ways = gaps_to(self.tool, h * moved.points + (self._grid.origin - self.shift), moved.normals, h * sizes)
        return gaps / h - self._standoff, ways

    def _make_list(self, u: np.ndarray) -> None:
        drawn, grid, self._listed_at = self.skin.drawn, self._grid, u[:, self._hosts] - self.shift[:, None]
        is_near = np.zeros(grid.size, bool)
        is_near[self._hosts] = self.tool.distances((grid.points(self._hosts) + self._listed_at).T)[0] < 4 * grid.spacing
        near = np.flatnonzero(is_near[drawn.hosts])
        sizes = drawn.sizes[near]
        is_kept = self._gaps_of(self.skin.moved(near, u), sizes)[0] < _NEAR + TOUCHING
        self.friction.forget(np.setdiff1d(self._near, near[is_kept]))
        self._near, self._sizes, self._areas = near[is_kept], sizes[is_kept], drawn.areas[near[is_kept]]
