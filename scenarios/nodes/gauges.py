"""Gauges: the displacement of a point, or of one point relative to another."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scenarios.geometry.segments import meetings, share_before
from scenarios.geometry.shapes import Shape
from scenarios.nodes.grid import TOLERANCE
from scenarios.nodes.node_set import NodeSet
from scenarios.schema.sections import Gauge

_RADIUS = 2.3  # in cells: at a surface it takes in two layers


class Probe(NamedTuple):
    nodes: np.ndarray
    arms: np.ndarray  # from the point to each node, in cells
    sign: int

    def read(self, u: np.ndarray, chi: np.ndarray, is_broken: np.ndarray) -> np.ndarray:
        """Return the point's displacement by a linear fit to u on its own side of any crack, or NaN if it has none.

        `is_broken` marks the bonds between its nodes, with axes (node, node).
        """
        if not chi.any():
            return np.full(len(u), np.nan)
        chi = chi * self._own_side(chi > 0, is_broken) if is_broken.any() or not chi.all() else chi
        weights = chi * np.exp(-np.sum(self.arms**2, axis=1) / 2)
        centre = weights @ self.arms / weights.sum()
        arms = self.arms - centre
        tilt = np.linalg.pinv(arms.T * weights @ arms, rtol=1e-6, hermitian=True) @ centre
        return self.sign * u @ (weights * (1 / weights.sum() - arms @ tilt))

    def _own_side(self, is_intact: np.ndarray, is_broken: np.ndarray) -> np.ndarray:
        """From the nearest node outwards, keep each that is parted from none of those kept so far.

        One bond is not enough to go by, since those that lie along a crack may cross it and stay whole.
        """
        middles = (self.arms[:, None] + self.arms) / 2
        is_parted = (abs(middles[:, :, None] - self.arms[~is_intact]).max(axis=3) <= 0.5 + TOLERANCE).any(axis=2)
        is_parted |= (is_broken + is_broken.T) > 0
        kept = np.zeros(len(is_intact), bool)
        for node in np.argsort(np.sum(self.arms**2, axis=1), kind="stable"):
            kept[node] = is_intact[node] and not (is_parted[node] & kept).any()
        return kept


def probes(gauge: Gauge, intact: NodeSet, body: Sequence[Shape], cracks: list[np.ndarray]) -> list[Probe]:
    """Return the probes whose readings add up to the gauge's. Each reads only its own side of a gap or crack."""
    found, grid, slack = [], intact.grid, TOLERANCE * intact.grid.spacing
    for point, sign in [(gauge.at, 1)] if gauge.at else zip(gauge.between or (), (-1, 1), strict=True):
        cell = (np.array(point) - grid.origin) / grid.spacing
        cells = np.rint(cell).astype(int) + np.indices((7,) * len(cell)).reshape(len(cell), -1).T - 3
        cells = cells[((cells >= 0) & (cells < grid.shape)).all(axis=1)]
        distances = np.linalg.norm(cells - cell, axis=1)
        cells = cells[intact.holds(np.ravel_multi_index(tuple(cells.T), grid.shape)) & (distances <= _RADIUS)]
        if not len(cells):
            raise ValueError(f"The gauge '{gauge.name}' has a point outside the material. Check its place and units.")
        places = grid.origin + grid.spacing * cells
        nearest = np.broadcast_to(places[np.linalg.norm(cells - cell, axis=1).argmin()], places.shape)
        in_sight = share_before(body, False, nearest, places, slack) == 1
        in_sight[meetings(cracks, nearest, places, 0)[0]] = False
        found.append(Probe(np.ravel_multi_index(tuple(cells[in_sight].T), grid.shape), cells[in_sight] - cell, sign))
    return found
