"""Contact where damage has made surfaces that nobody drew: the faces of new cracks, fragments and failed nodes.

Each node weighs its unbonded neighbours by (R - r)^3, and is pressed once they weigh more than the bonded ones that it
lacks. So a crack closes exactly where it opened. On a slanted crack those neighbours lie on steps, which would lock.
Their weights are therefore tilted until the node is pressed along the crack's smooth normal. The energy is quadratic in
the excess, and depends on distances alone. Lengths are in cells.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from perisim.runtime.arrays import Floats, Indices, Mask
from perisim.simulation.contact.crack_normals import RADIUS, Near, Tilts, factor_of, tilt
from perisim.simulation.contact.friction import Friction, Motion
from perisim.simulation.contact.skin import Drawn
from perisim.simulation.contact.topology import Damage, Topology, is_bonded, travel
from perisim.solver.bonds.lattice import Lattice
from perisim.solver.bonds.weights import widened
from perisim.solver.jit.compiling import inline, kernel

_MARGIN = 0.5  # beyond R, so that a list of neighbours lasts many steps
_LOOK_AHEAD = 2  # the list also covers nodes this far from an exposed one, where a crack may soon be
_OPPOSED = -0.2  # the cosine between two nodes' drawn normals, below which their facets keep them apart


class _Nodes(NamedTuple):
    """The nodes that are in the list of neighbours."""

    flat: Indices
    rest: Floats  # with axes (node, axis), like the next three
    places: Floats
    gradient: Floats  # minus that of its sum
    forces: Floats
    own_stiffness: Floats
    stiffness: Floats  # the least of its own and those of the nodes that press on it
    total: Floats  # its sum
    excess: Floats


class _Pairs(NamedTuple):
    ends: NDArray[np.int32]
    factors: NDArray[np.float32]  # on the weight that each end gives the other
    weights: Floats


@kernel
def _move(nodes: _Nodes, u: Floats, spacing: float) -> None:
    for at, node in enumerate(nodes.flat):
        for axis in range(len(u)):
            nodes.places[at, axis] = nodes.rest[at, axis] + u[axis, node] / spacing


@inline
def _distance(places: Floats, i: int, j: int) -> float:
    """It is exact only within the radius, which spares most pairs a square root."""
    squared = 0.0
    for axis in range(places.shape[1]):
        squared += (places[i, axis] - places[j, axis]) ** 2
    return math.sqrt(squared) if squared < RADIUS**2 else RADIUS


class _Listing(NamedTuple):
    flat: Indices
    ends: NDArray[np.int32]  # and their bond's pair, or -1
    is_kept: Mask
    factors: NDArray[np.float32]


@kernel
def _choose(
    changed: Mask,
    listing: _Listing,
    topology: Topology,
    is_damaged: Mask,
    drawn: Floats,
    near: Near,
    tilts: Tilts,
    kept: _Pairs,
) -> int:
    """Decide again which pairs of the `changed` listed nodes can press. Copy all that can to `kept`, and count them."""
    count = 0
    for at in range(len(listing.ends)):
        if changed[listing.ends[at, 0]] or changed[listing.ends[at, 1]]:
            i, j, pair = listing.flat[listing.ends[at, 0]], listing.flat[listing.ends[at, 1]], listing.ends[at, 2]
            listing.is_kept[at] = False
            if (is_damaged[i] or is_damaged[j]) and (pair < 0 or not is_bonded(topology, i, pair)):
                cosine = 0.0
                for axis in range(drawn.shape[1]):
                    cosine += drawn[i, axis] * drawn[j, axis]
                listing.is_kept[at] = cosine > _OPPOSED
                listing.factors[at, 0] = factor_of(tilts, i, near, pair, 1.0)
                listing.factors[at, 1] = factor_of(tilts, j, near, pair, -1.0)
        if listing.is_kept[at]:
            for side in range(2):
                kept.ends[count, side], kept.factors[count, side] = listing.ends[at, side], listing.factors[at, side]
            count += 1
    return count


@kernel
def _press(nodes: _Nodes, pairs: _Pairs, vacancies: Floats) -> float:
    """Find the normal forces, and return twice their energy."""
    nodes.total.fill(0.0)
    nodes.gradient.fill(0.0)
    nodes.forces.fill(0.0)
    for i in range(len(nodes.flat)):
        nodes.stiffness[i] = nodes.own_stiffness[i]
    squares = 0.0
    for at in range(len(pairs.ends)):
        i, j = pairs.ends[at, 0], pairs.ends[at, 1]
        pairs.weights[at] = weight = max(RADIUS - _distance(nodes.places, i, j), 0.0) ** 3
        if weight:
            nodes.total[i] += weight * pairs.factors[at, 0]
            nodes.total[j] += weight * pairs.factors[at, 1]
            nodes.stiffness[i] = min(nodes.stiffness[i], nodes.own_stiffness[j])
            nodes.stiffness[j] = min(nodes.stiffness[j], nodes.own_stiffness[i])
    for i, node in enumerate(nodes.flat):
        excess = max(nodes.total[i] - vacancies[node], 0.0) if nodes.total[i] else 0.0
        nodes.excess[i] = nodes.stiffness[i] * excess
        squares += nodes.excess[i] * excess
    for at in range(len(pairs.ends) if squares else 0):
        i, j = pairs.ends[at, 0], pairs.ends[at, 1]
        both = nodes.excess[i] * pairs.factors[at, 0] + nodes.excess[j] * pairs.factors[at, 1]
        r = _distance(nodes.places, i, j) if both and pairs.weights[at] else RADIUS
        if 0 < r < RADIUS:
            for axis in range(nodes.places.shape[1]):
                slope = 3 * (RADIUS - r) ** 2 * (nodes.places[i, axis] - nodes.places[j, axis]) / r
                nodes.gradient[i, axis] += slope * pairs.factors[at, 0]
                nodes.gradient[j, axis] -= slope * pairs.factors[at, 1]
                nodes.forces[i, axis] += both * slope
                nodes.forces[j, axis] -= both * slope
    return squares


@kernel
def _grip(
    nodes: _Nodes, pairs: _Pairs, motion: Floats, scale: float, steps: Floats, totals: Floats, pressing: Floats
) -> None:
    """Gather what friction needs. Only pairs with a pressed end keep their weight."""
    for at in range(len(pairs.ends)):
        i, j = pairs.ends[at, 0], pairs.ends[at, 1]
        pairs.weights[at] *= nodes.excess[i] + nodes.excess[j] > 0
        totals[i] += pairs.weights[at]
        totals[j] += pairs.weights[at]
    for i, node in enumerate(nodes.flat):
        for axis in range(len(motion) if totals[i] else 0):
            steps[i, axis] = scale * motion[axis, node]
            pressing[i] += nodes.gradient[i, axis] ** 2
        pressing[i] = nodes.excess[i] * math.sqrt(pressing[i])


@kernel
def _add(flat: Indices, forces: Floats, field: Floats) -> None:
    for at, node in enumerate(flat):
        for axis in range(len(field)):
            field[axis, node] += forces[at, axis]


class NodeContact:
    """`stiffnesses` are the highest that it may add to each flat node's, in N/m^4."""

    def __init__(
        self, lattice: Lattice, damage: Damage, faces: Drawn, stiffnesses: np.ndarray, friction: Friction
    ) -> None:
        self._lattice, self._damage, self.friction, size = lattice, damage, friction, damage.body.size
        self._near = near = Near.of(lattice)
        self._steepness = np.sum(near.slopes * abs(near.directions[:, 0]))
        self._stiffnesses = stiffnesses * lattice.spacing / (2 * self._steepness) ** 2
        drawn = np.column_stack([np.bincount(faces.hosts, faces.areas * part, size) for part in faces.normals.T])
        self._drawn = (drawn / np.maximum(np.linalg.norm(drawn, axis=1, keepdims=True), 1e-9)).astype("f4")
        self._tilts, self._listed = Tilts.none(size, lattice.dimension), np.zeros(size, bool)
        self._has_list, self._is_active = False, False
        self._changed: np.ndarray | None = None
        self.follow(damage.body.reshape(-1))

    def forget_list(self) -> None:
        self._has_list = False

    def saved(self) -> dict[str, np.ndarray]:
        return {f"contact_{name}": values for name, values in self._tilts._asdict().items()}

    def follow(self, changed: np.ndarray) -> None:
        """Take in new damage. `changed` marks the flat nodes that have lost bonds."""
        damage, tilts, nodes = self._damage, self._tilts, np.flatnonzero(changed)
        room = np.zeros((2, self._lattice.dimension + 1))
        tilt(nodes, damage.topology, damage.at_start, damage.lost, self._near, tilts, *room)
        self._has_list &= bool(self._listed[nodes[tilts.vacancies[nodes] > 0]].all())
        self._changed, self._is_active = changed, bool(damage.nodes.any())

    def apply(self, u: np.ndarray, motion: Motion, force: np.ndarray) -> float:
        """Add to `force`, and return the energy stored, over cells of unit volume. Fields have axes (axis, node)."""
        if not self._is_active:
            return 0.0
        spacing, damage = self._lattice.spacing, self._damage
        if not self._has_list or travel(self._nodes.flat, u, self._u_at_listing, None) > _MARGIN * spacing:
            self._make_list(u)
            self._changed = damage.body.reshape(-1)
        nodes, listing = self._nodes, self._listing
        if self._changed is not None:
            changed, self._changed = self._changed[nodes.flat], None
            count = _choose(
                changed, listing, damage.topology, damage.nodes, self._drawn, self._near, self._tilts, self._room
            )
            self._pairs = _Pairs(self._room.ends[:count], self._room.factors[:count], self._room.weights[:count])
        _move(nodes, u, spacing)
        squares, pairs = _press(nodes, self._pairs, self._tilts.vacancies), self._pairs
        if self.friction.coefficient:
            steps, (totals, pressing) = np.zeros_like(nodes.forces), np.zeros((2, len(nodes.flat)))
            _grip(nodes, pairs, motion.field, motion.scale / spacing, steps, totals, pressing)
            springs = nodes.stiffness * self._steepness**2 * (pressing > 0)
            nodes.forces[:] += self.friction.between(
                nodes.flat, pairs.ends, pairs.weights, totals, steps, nodes.gradient, springs, pressing
            )
        _add(nodes.flat, nodes.forces, force)
        return spacing * squares / 2

    def _make_list(self, u: np.ndarray) -> None:
        """List nearby nodes in rows of (node, node, their bond's pair or -1), sorted so that sums are repeatable."""
        from scipy.spatial import KDTree

        lattice, body = self._lattice, self._damage.body
        is_exposed = self._tilts.vacancies.reshape(body.shape) > 0
        self._listed = (body & widened(is_exposed, _LOOK_AHEAD)).reshape(-1)
        flat = np.flatnonzero(self._listed)
        cells, self._u_at_listing = np.column_stack(np.unravel_index(flat, body.shape)), u[:, flat]
        (places, gradient, forces), scalars = np.zeros((3, *cells.shape)), np.zeros((3, len(flat)))
        self._nodes = _Nodes(flat, cells * 1.0, places, gradient, forces, self._stiffnesses[flat], *scalars)
        _move(self._nodes, u, lattice.spacing)
        found = KDTree(np.nan_to_num(self._nodes.places), balanced_tree=False).query_pairs(
            RADIUS + _MARGIN, output_type="ndarray"
        )
        first, second = np.divmod(np.sort(found[:, 0] * len(flat) + found[:, 1]), len(flat))
        edge = lattice.reach + 1
        pair_at = np.full((2 * edge + 1,) * body.ndim, -1, np.int32)
        pair_at[tuple(lattice.offsets.T + edge)] = np.arange(len(lattice.offsets))
        pairs = pair_at[
            tuple((along[second] - along[first]).clip(-edge, edge) + edge for along in cells.T.astype(np.int32))
        ]
        ends = np.stack([first, second, pairs], axis=1, dtype=np.int32, casting="unsafe")
        self._room = _Pairs(np.empty((len(ends), 2), np.int32), np.empty((len(ends), 2), "f4"), np.empty(len(ends)))
        self._listing = _Listing(flat, ends, np.empty(len(ends), bool), np.empty((len(ends), 2), "f4"))
        self._has_list = True
