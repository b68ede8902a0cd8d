"""Contact between faces as they were drawn: those of separate bodies, of gaps and of sharp cracks.

Two facets that face each other store an energy in proportion to the area that they share, and to the square of their
overlap. The forces are its whole gradient, so faces that meet edge on gain no energy. Lengths are in cells.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from perisim.runtime.arrays import Floats, Indices
from perisim.simulation.contact.friction import Friction, Motion
from perisim.simulation.contact.skin import Moved, Skin
from perisim.simulation.contact.springs import TOUCHING, Springs
from perisim.simulation.contact.topology import travel
from perisim.solver.jit.compiling import inline, kernel

_FACING, _FADING = -0.5, 0.2  # the cosine between normals at which facets cease to press, and the range that it takes
_MARGIN = 0.7  # so that a list of pairs lasts many steps
# Each facet's plane gives an overlap. On curved faces they differ by less than this, and their mean is the true one.
# Beyond it the lesser counts, since a facet that is in front of the other's plane cannot touch it.
_CURVATURE = 0.02
_BACK_TO_BACK = 0.05  # an overlap at rest that only the two sides of a thin wall or of a corner have


class _Pairs(NamedTuple):
    ends: NDArray[np.int32]  # among the listed facets
    at_rest: Floats  # the overlap that rounding or a kink gives them
    springs: Floats
    gaps: Floats  # now, like the next two
    shared: Floats  # the area, where they touch or all but do
    ways: Floats  # of the force on the first


class _Sums(NamedTuple):
    """For each listed facet."""

    forces: Floats
    torques: Floats
    pressing: Floats
    shared: Floats
    springs: Floats


@inline
def _overlap(moved: Moved, i: int, j: int) -> tuple[float, float, float, float]:
    """Return the overlap, the first facet's share in its normal, their distance, and the cosine between them."""
    behind_i = behind_j = squared = cosine = 0.0
    for axis in range(moved.points.shape[1]):
        arm = moved.points[j, axis] - moved.points[i, axis]
        behind_i, behind_j = behind_i - arm * moved.normals[i, axis], behind_j + arm * moved.normals[j, axis]
        squared, cosine = squared + arm**2, cosine + moved.normals[i, axis] * moved.normals[j, axis]
    if abs(behind_i - behind_j) < 2 * _CURVATURE:
        return (behind_i + behind_j) / 2, 0.5, math.sqrt(squared), cosine
    return min(behind_i, behind_j) + _CURVATURE, 1.0 * (behind_i < behind_j), math.sqrt(squared), cosine


@kernel
def _overlaps_at_rest(rest: Moved, ends: NDArray[np.int32], sizes: Floats, overlaps: Floats) -> None:
    for at in range(len(ends)):
        overlap, _, distance, _ = _overlap(rest, ends[at, 0], ends[at, 1])
        overlaps[at] = max(overlap, 0.0) * (distance < (sizes[ends[at, 0]] + sizes[ends[at, 1]]) / 2 + _MARGIN)


@kernel
def _press(moved: Moved, sizes: Floats, pairs: _Pairs, sums: _Sums) -> float:
    energy, d = 0.0, moved.points.shape[1]
    for at in range(len(pairs.ends)):
        i, j = pairs.ends[at, 0], pairs.ends[at, 1]
        overlap, mine, distance, cosine = _overlap(moved, i, j)
        overlap, reach, least = (
            overlap - pairs.at_rest[at],
            (sizes[i] + sizes[j]) / 2 - distance,
            min(sizes[i], sizes[j]),
        )
        pairs.shared[at], pairs.gaps[at] = 0.0, -overlap
        if cosine >= _FACING or reach <= 0 or overlap < -TOUCHING:
            continue
        breadth, overlap = least if d == 3 else 1.0, max(overlap, 0.0)
        facing = min((_FACING - cosine) / _FADING, 1.0)
        breadth *= facing
        pairs.shared[at] = shared = min(reach, least) * breadth
        stored = pairs.springs[at] * overlap**2 / 2
        pressing, apart = pairs.springs[at] * shared * overlap, stored * breadth * (reach < least) / max(distance, 1e-9)
        energy, turning = energy + stored * shared, stored * shared * (facing < 1) / (_FACING - cosine)
        for axis in range(d):
            pairs.ways[at, axis] = way = (1 - mine) * moved.normals[j, axis] - mine * moved.normals[i, axis]
            arm = moved.points[j, axis] - moved.points[i, axis]
            force = pressing * way - apart * arm
            sums.torques[i, axis] += pressing * mine * arm + turning * moved.normals[j, axis]
            sums.torques[j, axis] -= pressing * (1 - mine) * arm - turning * moved.normals[i, axis]
            sums.forces[i, axis] += force
            sums.forces[j, axis] -= force
        for end in (i, j):  # each side rubs with half
            sums.pressing[end] += pressing / 2
            sums.shared[end] += shared
            sums.springs[end] += pairs.springs[at] * shared / 2
    return energy


class FaceContact:
    def __init__(self, skin: Skin, spacing: float, friction: Friction) -> None:
        self.skin, self.friction, self._spacing = skin, friction, spacing
        self._hosts = np.unique(skin.drawn.hosts)
        self._u_at_listing: np.ndarray | None = None
        self._facets: Indices = np.zeros(0, int)

    def apply(self, u: np.ndarray, motion: Motion, force: np.ndarray) -> float:
        """Add to `force`, and return the energy stored, over cells of unit volume."""
        limit = 0.8 * _MARGIN * self._spacing
        if self._u_at_listing is None or travel(self._hosts, u, self._u_at_listing, None) > limit:
            self._make_list(u)
        if not len(facets := self._facets):
            return 0.0
        moved, pairs = self.skin.moved(facets, u), self._pairs
        sums = _Sums(*np.zeros((2, *moved.points.shape)), *np.zeros((3, len(facets))))
        energy, friction = _press(moved, self._sizes, pairs, sums), None
        if self.friction.coefficient:
            steps = self.skin.steps(facets, *motion)
            friction = self.friction.between(
                facets, pairs.ends, pairs.shared, sums.shared, steps, moved.normals, sums.springs, sums.pressing
            )
        self.skin.push(moved, sums.forces, sums.torques, friction, force)
        return energy * self._spacing

    def springs(self, nodes: int) -> Springs:
        """Return the springs between the facets that touched, or all but did, in the last `apply`."""
        pairs, weights = self._pairs, self.skin.interpolation(nodes)
        near = np.flatnonzero(pairs.shared) if len(self._facets) else np.zeros(0, int)
        first, second = self._facets[pairs.ends[near]].T
        motions = sparse.csr_array(weights[first] - weights[second])
        return Springs(
            motions, pairs.ways[near], (pairs.springs * pairs.shared)[near] / self._spacing, pairs.gaps[near]
        )

    def _make_list(self, u: np.ndarray) -> None:
        """List the facets that may meet, sorted so that sums are repeatable."""
        from scipy.spatial import KDTree

        drawn, self._u_at_listing = self.skin.drawn, u[:, self._hosts]
        now, sizes = self.skin.moved(np.arange(len(drawn.hosts)), u), drawn.sizes
        tree = KDTree(np.nan_to_num(now.points), balanced_tree=False)
        first, second = tree.query_pairs(sizes.max() + _MARGIN, output_type="ndarray").T
        may_face = sum(part[first] * part[second] for part in now.normals.T) < _FACING + 0.4
        ends = np.column_stack(np.divmod(np.sort((first * len(sizes) + second)[may_face]), len(sizes))).astype(np.int32)
        at_rest = np.empty(len(ends))
        _overlaps_at_rest(Moved(now.facets, drawn.points, drawn.normals), ends, sizes, at_rest)
        ends, at_rest = ends[at_rest < _BACK_TO_BACK], at_rest[at_rest < _BACK_TO_BACK]
        self.friction.forget(np.setdiff1d(self._facets, ends))
        self._facets, listed = np.unique(ends.astype(int), return_inverse=True)
        self._ends, self._sizes = ends, sizes[self._facets]
        now_too = *np.zeros((2, len(ends))), np.zeros((len(ends), len(u)))
        self._pairs = _Pairs(listed.reshape(-1, 2).astype(np.int32), at_rest, self._series_springs(), *now_too)

    def loosen(self, is_damaged: np.ndarray) -> None:
        self.skin.loosen(is_damaged)
        if len(self._facets):
            self._pairs.springs[:] = self._series_springs()

    def _series_springs(self) -> Floats:
        """Return the stiffness of each listed pair, whose two facets' springs are in series."""
        return 1 / np.sum(1 / self.skin.springs[self._ends], axis=1)
