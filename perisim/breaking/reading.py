"""Taylor's point method: a part breaks when the elastic stress at lch / 2 pi from a notch reaches the strength."""

import math
from typing import NamedTuple

import numpy as np

from perisim.breaking.features import Root
from perisim.breaking.levels import Level
from perisim.breaking.part import Part

NEAREST, _FURTHEST = 3.5, 14  # in cells from the surface: nearer, the grid's own error shows
_FEWEST_CELLS = 9  # of material along the ray
_TURNS = np.radians(np.arange(-80, 81, 2.5))


class Ray(NamedTuple):
    """The line on which a crack would grow, and the normal of that crack."""

    root: np.ndarray
    direction: np.ndarray
    normal: np.ndarray

    def stresses(self, level: Level, distances: np.ndarray) -> np.ndarray:
        return level.stress_at(self.root + np.outer(distances, self.direction)) @ self.normal @ self.normal

    def ligament(self, part: Part) -> float:
        """Return how far it runs before it leaves the body."""
        distances = math.dist(*part.bounds) * np.geomspace(1e-6, 1, 700)
        is_inside = part.holds(self.root + np.outer(distances, self.direction))
        first = is_inside.argmax()
        return float(distances[first + is_inside[first:].argmin()])


class Reading(NamedTuple):
    stress: float
    doubt: float  # how much of it rests on extending a curve, as a share


def ray_from(level: Level, root: Root, distance: float, is_tight: bool) -> Ray:
    """Turn from the inward direction to that of the largest hoop stress (Erdogan and Sih 1963).

    A smooth root is left along its normal, unless it `is_tight`, so that the grid cannot place it well.
    """
    distance = max(distance, 1.5 * NEAREST * level.spacing)
    across = np.eye(len(root.point)) - np.outer(root.inward, root.inward)
    stress = level.stress_at((root.point + distance * root.inward)[None])[0]
    normal = np.linalg.eigh(across @ stress @ across - abs(stress).sum() * (np.eye(len(across)) - across))[1][:, -1]
    normal = normal if stress.any() else np.linalg.eigh(across)[1][:, -1]
    turns = _TURNS if root.is_sharp or is_tight else np.zeros(1)
    directions = np.outer(np.cos(turns), root.inward) + np.outer(np.sin(turns), normal)
    normals = np.outer(np.cos(turns), normal) - np.outer(np.sin(turns), root.inward)
    hoops = sum(
        np.einsum("nij,ni,nj->n", level.stress_at(root.point + share * distance * directions), normals, normals)
        for share in (1, 1.25, 1.5, 2)
    )
    best = np.argmax(hoops)
    return Ray(root.point, directions[best], normals[best])


def read(level: Level, ray: Ray, distance: float, nearest: float = 0.0) -> Reading:
    """Return the stress at a distance. If that is within `nearest` or a few cells, extend it from further in."""
    first, ligament = max(NEAREST * level.spacing, nearest), ray.ligament(level.part)
    if first <= distance < ligament:
        return Reading(float(ray.stresses(level, np.array([distance]))[0]), 0.0)
    last = min(max(_FURTHEST * level.spacing, 3 * first), ligament - NEAREST * level.spacing)
    if last < max(_FEWEST_CELLS * level.spacing, 1.5 * first):
        return Reading(float(ray.stresses(level, np.array([min(level.spacing, ligament / 2)]))[0]), 1.0)
    distances = np.linspace(first, last, 40)
    stresses = ray.stresses(level, distances)
    line, curve = (float(np.polynomial.Polynomial.fit(distances, stresses, degree)(distance)) for degree in (1, 2))
    return Reading(curve, abs(curve - line) / (abs(curve) or 1.0))
