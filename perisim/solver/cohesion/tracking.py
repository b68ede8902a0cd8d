"""Which overloaded cells start in a slow run, so that a crack is one thin surface that is free of the grid.

Starting them all would crack a uniform bar from end to end. So a crack is tracked across the principal direction from
where it already is, as in Cervera and others (2010).
"""

import numpy as np

from perisim.solver.bonds.weights import widened
from perisim.solver.cohesion.onset import Onset, Overloads

AHEAD = 0.9  # of the strength: a crack's plane starts this far ahead of it
_ALIGNED, _CONTINUING = 0.95, 0.7  # the cosines within which two cells are of one plane, and of one crack
_FURTHEST_ASIDE = 1.5  # cells from a crack's plane, beyond which a cell starts a crack of its own
# Grips leave a ripple of 4% in a uniform stress. Any start but the first must stand out, or a bar has many cracks.
_APART = 1.06


class Tracker:
    """Rows are those of `found`, and places are in cells."""

    def __init__(self, onset: Onset, found: Overloads, shape: tuple[int, ...], reach: int) -> None:
        self._onset, self._found, self._shape, self._reach = onset, found, shape, reach
        self._strides, self._size = np.cumprod((1, *shape[:0:-1]))[::-1], onset.started.shape[1]
        self._started = np.flatnonzero(onset.started)
        self._ready = np.flatnonzero(found.ratios >= AHEAD)
        self._normals = _normals(found.stresses[self._ready])

    def seeds(self) -> np.ndarray:
        """Return the worst cell, and those at the edges of cracks that carry more than the cells on either side."""
        found = self._found
        ratios = found.ratios / (_APART if len(self._started) else 1)
        if ratios.max(initial=0) < 1:
            return np.zeros(0, int)
        is_started = self._onset.started.max(axis=0).reshape(self._shape) > 0
        edges = np.flatnonzero(widened(is_started, self._reach).ravel()[found.sites % self._size] & (ratios >= 1))
        by_site, is_ridge, normals = (
            np.zeros(self._onset.started.size),
            np.ones(len(edges), bool),
            _normals(found.stresses[edges]),
        )
        by_site[found.sites] = ratios
        for distance in (*range(-self._reach, 0), *range(1, self._reach + 1)):
            beside = found.sites[edges] + np.rint(distance * normals).astype(int) @ self._strides
            is_ridge &= ratios[edges] >= by_site.take(beside, mode="clip")
        seeds = np.append(edges[is_ridge], ratios.argmax())
        return seeds[np.argsort(-ratios[seeds], kind="stable")]

    def extend_from(self, seed: int) -> None:
        """Start the cells along a seed's plane, as far as the stress is near the strength and has its direction.

        That keeps a crack straight where the stress is even, and its bonds get their peaks before they pass them.
        """
        from scipy.ndimage import label  # slow to import

        found, started, site = self._found, self._onset.started.reshape(-1), self._found.sites[seed]
        if started[site]:
            return
        normal, cell = _normals(found.stresses[seed]), self._cells(site)
        point = cell + self._height_of_crack(site, normal) * normal
        on_the_crack = np.flatnonzero(found.sites == site + np.rint(point - cell).astype(int) @ self._strides)
        first = on_the_crack[0] if len(on_the_crack) else seed
        sites = found.sites[self._ready]
        is_alike = (sites // self._size == site // self._size) & (
            abs(np.sum(self._normals * normal, axis=1)) > _ALIGNED
        )
        is_on_plane = abs(np.sum((self._cells(sites) - point) * normal, axis=1)) <= abs(normal).max() / 2
        plane = np.append(first, self._ready[is_alike & is_on_plane])
        cells = self._cells(found.sites[plane])
        places = cells - cells.min(axis=0)
        mask = np.zeros(places.max(axis=0) + 1, bool)
        mask[*places.T] = True
        pieces = label(mask, np.ones((3,) * len(normal)))[0][*places.T]
        is_new = (pieces == pieces[0]) & (started[found.sites[plane]] == 0)
        heights = np.sum((point - cells[is_new]) * normal, axis=1)
        self._onset.offsets.reshape(len(normal), -1)[:, found.sites[plane[is_new]]] = np.outer(normal, heights)
        self._onset.start(found, plane[is_new])

    def _height_of_crack(self, site: int, normal: np.ndarray) -> float:
        """Return how far along `normal` the nearest crack would pass this cell, or 0 if none leads here."""
        onset, d, cell = self._onset, len(normal), self._cells(site)
        distances = np.linalg.norm(self._cells(self._started) - cell, axis=1)
        near = self._started[distances <= self._reach][np.argsort(distances[distances <= self._reach], kind="stable")]
        for other in near[near // self._size == site // self._size]:
            if abs(_normals(onset.stress.reshape(d, d, -1)[..., other]) @ normal) > _CONTINUING:
                height = float((self._cells(other) + onset.offsets.reshape(d, -1)[:, other] - cell) @ normal)
                return height if abs(height) < _FURTHEST_ASIDE else 0.0
        return 0.0

    def _cells(self, sites: np.ndarray | int) -> np.ndarray:
        return np.stack(np.unravel_index(sites % self._size, self._shape), axis=-1)


def _normals(stresses: np.ndarray) -> np.ndarray:
    return np.linalg.eigh(stresses)[1][..., -1]
