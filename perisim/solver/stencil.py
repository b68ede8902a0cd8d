"""The stencil back end: direct bond sums, for every material and damage rule."""

import numpy as np

from perisim.solver.lattice import Lattice
from perisim.solver.materials import Law
from perisim.solver.model import Response
from perisim.solver.simd import DOUBLE_LANES
from perisim.solver.stencil_kernels import bond_forces, count_neighbours, cover, dilatations
from perisim.threads import spread


def rows(field: np.ndarray) -> tuple[np.ndarray, ...]:
    """The form in which kernels take a vector field: flat views of its components."""
    flat = field.reshape(len(field), -1)
    return tuple([flat[part] for part in range(len(flat))])


def blocks_covering(occupied: np.ndarray, lanes: int) -> np.ndarray:
    blocks = np.empty(occupied.size // lanes + 1, np.int64)
    return blocks[: cover(occupied.reshape(-1), lanes, blocks)]


def neighbour_counts(occupied: np.ndarray, lattice: Lattice) -> np.ndarray:
    """How many occupied nodes lie within the horizon of each, itself included."""
    counts = occupied.astype(np.int32)
    count_neighbours(occupied.reshape(-1), lattice.flat_offsets(occupied.shape), counts.reshape(-1))
    return counts


class StencilSolver:
    """L and W for nodes within `body`, which must leave a gap of one horizon and its end planes empty.

    With `bits` (see BondBits) those say which bonds are intact, and the criterion is the largest stretch.
    """

    def __init__(self, law: Law, body: np.ndarray, tension_only: bool = False, bits: np.ndarray | None = None):
        if body[0].any() or body[-1].any() or body[0].size < DOUBLE_LANES:
            raise ValueError("The body touches the end of its box. Leave an empty layer at both ends of x.")
        self._law, self._bits = law, None if bits is None else bits.reshape(-1)
        offsets = law.lattice.flat_offsets(body.shape)
        bonds, last = (offsets, rows(-law.axes.T.copy()), law.arms), body.size - DOUBLE_LANES
        blocks = blocks_covering(body, DOUBLE_LANES)
        is_inner = (blocks >= offsets.max()) & (blocks <= last - offsets.max())
        groups = ((blocks[is_inner], None, *bonds), (blocks[~is_inner], last, *bonds))
        self._groups = [group for group in groups if len(group[0])]
        self._work = 2 * DOUBLE_LANES * len(law.stiffness)
        self._state = None if law.extra_lame is None else rows(np.zeros((4, body.size)))
        self._weighted_volume = law.weighted_volume
        force, energy = np.zeros((body.ndim, *body.shape)), np.zeros(body.shape)
        criterion = np.zeros(body.shape) if tension_only or bits is not None else energy
        self._response = Response(force, energy, criterion)
        self._outputs = (
            rows(force),
            energy.reshape(-1),
            None if law.softening_strain is None else (law.arms * law.softening_strain) ** -2,
            self._state,
            criterion.reshape(-1) if tension_only else None,
            self._bits,
            None if bits is None else (criterion.reshape(-1), 1 / law.arms),
        )

    def __call__(self, u: np.ndarray, chi: np.ndarray) -> Response:
        fields = (self._work, rows(u), chi.ravel())
        if self._state is not None:
            for group in self._groups:
                constants = (self._weighted_volume, self._law.extra_lame)
                spread(dilatations, len(group[0]), *fields, *group, self._bits, *constants, self._state)
        for group in self._groups:
            spread(bond_forces, len(group[0]), *fields, *group, *self._outputs)
        return self._response

    def forget_topology(self) -> None:
        """Nothing here is derived from chi."""


def periodic_response(law: Law, u: np.ndarray, chi: np.ndarray) -> Response:
    """L and W for any chi on a periodic box, with or without a gap."""
    halo = law.lattice.reach * (1 if law.extra_lame is None else 2)

    def wrapped(field: np.ndarray) -> np.ndarray:
        lead = [(0, 0)] * (field.ndim - chi.ndim)
        field = np.pad(field.astype(float), lead + [(halo, halo)] * chi.ndim, mode="wrap")
        return np.ascontiguousarray(np.pad(field, lead + [(1, 1)] * chi.ndim))

    padded = wrapped(chi)
    inner = (..., *[slice(halo + 1, -halo - 1)] * chi.ndim)
    return Response(*(field[inner] for field in StencilSolver(law, padded > 0)(wrapped(u), padded)))
