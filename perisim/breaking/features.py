"""What in a drawn shape may raise the stress at a scale that a grid does not yet see."""

import math
from typing import NamedTuple

import numpy as np

from perisim.breaking.part import Part
from scenarios.geometry.shapes import Ball, Box, Cylinder, Faceted, Mask, Polygon
from scenarios.nodes.grid import Grid
from scenarios.surfaces.facets import surface

_FACET_ANGLE = math.radians(35)  # a surface that turns by less, again and again, stands for a smooth one
_HOLLOW = 0.57  # of a small ball round a point of the surface: with more material, it is in a corner
_BALL_POINTS = {2: 400, 3: 1500}
_POINTS_ALONG_AN_EDGE = 9


class Features(NamedTuple):
    """Points of small holes and hollow edges, with their radii, and with the width of the facets that draw them."""

    points: np.ndarray
    radii: np.ndarray  # 0 for a sharp edge
    facets: np.ndarray  # 0 where the shape is drawn exactly
    ends: np.ndarray  # each lies along a segment from its point to this

    def nearest_to(self, point: np.ndarray) -> np.ndarray:
        """Return the point of each that is nearest to this one."""
        along = self.ends - self.points
        shares = np.sum((point - self.points) * along, axis=1) / np.maximum(np.sum(along**2, axis=1), 1e-300)
        return self.points + shares.clip(0, 1)[:, None] * along

    def centred(self, root: "Root", distance: float) -> "Root":
        """Corners that are within `distance` of each other, as at the end of a slit, act as one between them."""
        corners = self.nearest_to(root.point)[self.radii == 0]
        corners = corners[np.linalg.norm(corners - root.point, axis=1) < distance]
        if not len(corners) or np.ptp(corners, axis=0).max() < distance / 100:
            return root
        return root._replace(point=(corners.min(axis=0) + corners.max(axis=0)) / 2, is_slit=True)

    def samples(self) -> tuple[np.ndarray, np.ndarray]:
        """Return points along each, and the radius at each point."""
        shares = (np.arange(_POINTS_ALONG_AN_EDGE) + 0.5) / _POINTS_ALONG_AN_EDGE if self.points.shape[1] == 3 else [0]
        points = [self.points + share * (self.ends - self.points) for share in shares]
        return np.concatenate(points), np.tile(self.radii, len(points))


def features_of(part: Part) -> Features:
    rows: list[tuple[np.ndarray, ...]] = []
    for shape in part.scenario.body:
        if isinstance(shape, Polygon):
            corners = np.arange(len(shape.points))
            rows.append(_hollow_edges(part, np.array(shape.points), np.column_stack([corners, np.roll(corners, -1)])))
        elif isinstance(shape, Cylinder):
            rows += [
                (np.array(shape.ends[:1]), np.array([shape.radius]), np.zeros(1), np.array(shape.ends[1:]))
            ] * shape.subtract
        elif isinstance(shape, Faceted):
            rows.append(_hollow_edges(part, *shape.boundary))
        elif isinstance(shape, Ball) and shape.subtract:
            rows.append(_extruded(part, np.array([shape.centre]), np.array([shape.radius]), np.zeros(1)))
        elif isinstance(shape, Box) and shape.subtract and not isinstance(shape, Mask):
            sides = np.stack(np.meshgrid(*np.transpose(shape.bounds())), axis=-1).reshape(-1, len(shape.min))
            rows.append(_extruded(part, sides, *np.zeros((2, len(sides)))))
    for crack in part.scenario.cracks:
        tips = np.array([crack.points[0], crack.points[-1]])
        tips = tips[[not crack.is_mouth(end, part.shapes) for end in (0, -1)]]
        rows.append(_extruded(part, tips, *np.zeros((2, len(tips)))))
    d = part.dimension
    nothing = np.zeros((0, d)), np.zeros(0), np.zeros(0), np.zeros((0, d))
    return Features(*map(np.concatenate, zip(nothing, *rows, strict=True)))


def pixel_width(part: Part) -> float:
    """Return the side of the largest pixel of any picture in the body, whose steps are no notches either."""
    masks = [shape for shape in part.scenario.body if isinstance(shape, Mask)]
    return max(
        (float(max(np.ptp(each.bounds(), axis=0)[: len(each.pixels)] / each.pixels)) for each in masks), default=0.0
    )


def _extruded(part: Part, points: np.ndarray, radii: np.ndarray, facets: np.ndarray) -> tuple[np.ndarray, ...]:
    if points.shape[1] == part.dimension:
        return points, radii, facets, points
    back, front = (np.column_stack([points, np.full(len(points), edge[2])]) for edge in part.bounds)
    return back, radii, facets, front


def _hollow_edges(part: Part, vertices: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, ...]:
    """Find the edges, or in 2D the corners, at which the material spans more than a half turn."""
    d = faces.shape[1]
    turned = np.concatenate([np.roll(faces, shift, axis=1) for shift in range(d)])
    edges, opposite = np.sort(turned[:, 1:], axis=1), turned[:, 0]
    order = np.lexsort(edges.T)
    first = np.flatnonzero((edges[order[1:]] == edges[order[:-1]]).all(axis=1))
    start, end = vertices[edges[order[first], 0]], vertices[edges[order[first], -1]]
    along = (end - start) / np.maximum(np.linalg.norm(end - start, axis=1, keepdims=True), 1e-300)
    sides = np.array([vertices[opposite[order[first + side]]] - start for side in (0, 1)])
    sides -= np.sum(sides * along, axis=2, keepdims=True) * along
    widths = np.maximum(np.linalg.norm(sides, axis=2), 1e-300)
    between = np.sum(sides / widths[..., None], axis=0)
    angles, width = 2 * np.arcsin((np.linalg.norm(between, axis=1) / 2).clip(max=1)), widths.min(axis=0)
    is_facet = angles < _FACET_ANGLE
    radii, facets = is_facet * width / np.maximum(angles, 1e-9), is_facet * width
    back, radii, facets, front = (start, radii, facets, end) if d == 3 else _extruded(part, start, radii, facets)
    step = np.pad(between * width[:, None] / 100, [(0, 0), (0, part.dimension - d)])
    is_hollow = (angles > 1e-3) & ~part.holds((back + front) / 2 + step) & part.holds((back + front) / 2 - step)
    return back[is_hollow], radii[is_hollow], facets[is_hollow], front[is_hollow]


class Root(NamedTuple):
    """The point of a surface from which a crack would start."""

    point: np.ndarray
    inward: np.ndarray
    is_sharp: bool = False
    is_slit: bool = False  # it stands for several corners


def root_near(part: Part, point: np.ndarray, spacing: float, finest: float = 0.0) -> Root | None:
    """Return the crack's tip or the corner within a few cells, or else the nearest point of the surface, if any.

    Detail smaller than `finest` is taken for roughness.
    """
    for crack in part.scenario.cracks:
        for end, inner in ((0, 1), (-1, -2)):
            tip = np.array([*crack.points[end], *point[2:]])
            if math.dist(tip, point) < 4 * spacing and not crack.is_mouth(end, part.shapes):
                ahead = np.pad(np.subtract(crack.points[end], crack.points[inner]), (0, len(point) - 2))
                return Root(tip, ahead / np.linalg.norm(ahead), True)
    root, d = None, len(point)
    ball = np.random.default_rng(0).standard_normal((_BALL_POINTS[d] // 2, d))
    ball = np.concatenate([ball, -ball]) / np.tile(np.linalg.norm(ball, axis=1), 2)[:, None]
    # Each turn looks closer at the hollowest point of the last.
    for radius in np.unique(np.maximum(spacing * 0.25 ** np.arange(-1, 4), 4 * finest))[::-1]:
        low, cells = point - radius, 16 if d == 2 else 8
        facets = surface(
            [part.shapes], [], Grid((cells + 1,) * d, 2 * radius / cells, tuple(low)), (low, point + radius)
        )
        if not len(facets := facets[abs(facets.position - point).max(axis=1) <= radius]):
            return root
        distances = np.linalg.norm(facets.position - point, axis=1) / radius
        nearest = np.argsort(distances)[:100]
        inside = part.holds(facets.position[nearest, None] + radius / 2 * ball)
        best = np.argmax(inside.mean(axis=1) - 0.01 * distances[nearest])
        if inside[best].mean() < _HOLLOW:
            inward = ball[inside[0]].sum(axis=0) if finest and inside[0].any() else -facets.normal[nearest[0]]
            return Root(facets.position[nearest[0]], inward / np.linalg.norm(inward))
        point, inward = facets.position[nearest[best]], ball[inside[best]].mean(axis=0)
        root = Root(point, inward / (np.linalg.norm(inward) or 1.0), True)
    return root
