"""The stencil back end: direct bond sums, for every material and damage rule."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from integrators.stability import highest_eigenvalue
from perisim.runtime.threads import spread
from perisim.solver.compiling import kernel
from perisim.solver.lattice import Lattice
from perisim.solver.law import Law
from perisim.solver.links import Links, widened
from perisim.solver.model import Response
from perisim.solver.needs import Need
from perisim.solver.occupancy import blocks_covering
from perisim.solver.rule import BondState, Rule
from perisim.solver.simd import DOUBLE_LANES
from perisim.solver.stencil_kernels import Blocks, Bonds, Fields, Outputs, bond_forces
from scenarios.schema import Material

_compiled: Callable[..., Any] = cache(kernel)


def rows(field: np.ndarray) -> tuple[np.ndarray, ...]:
    """The form in which kernels take a vector field: flat views of its components."""
    flat = field.reshape(len(field), -1)
    return tuple([flat[part] for part in range(len(flat))])


class StencilSolver:
    """L and W for nodes within `body`, which must leave a gap of one horizon and its end planes empty.

    The criterion is that of `rule`. `state_of_bonds` is what it keeps of each bond, if anything. Given another
    back end's `response`, it overwrites that wherever links make a difference, and computes nothing else.
    """

    def __init__(
        self,
        law: Law,
        body: np.ndarray,
        rule: type[Rule] = Rule,
        state_of_bonds: BondState | None = None,
        links: Links | None = None,
        response: Response | None = None,
    ) -> None:
        if body[0].any() or body[-1].any() or body[0].size < DOUBLE_LANES:
            raise ValueError("The body touches the end of its box. Leave an empty layer at both ends of x.")
        words, memory = (state_of_bonds.words, state_of_bonds.memory) if state_of_bonds else (None, None)
        self._kept = None if words is None else words.reshape(-1), memory
        offsets = law.lattice.flat_offsets(body.shape)
        lattice, rest = law.lattice, None
        if law.is_finite:
            rest = rows(np.vstack([lattice.spacing * lattice.offsets.T, lattice.lengths**-2]).copy())
        bonds = Bonds(offsets, rows(-law.axes.T.copy()), law.arms, 1 / law.arms, law.bond_constants(), rest)
        summed = sensed = body
        if response is None:
            energy = np.zeros(body.shape)
            criterion = np.zeros(body.shape) if Need.OWN_CRITERION in rule.needs else energy
            response = Response(np.zeros((body.ndim, *body.shape)), energy, criterion)
        elif links:
            summed = body & widened(links.touched(), 0 if law.is_pairwise else law.lattice.reach)
            # A block also holds nodes beside those that it is for.
            sensed = body & widened(summed, law.lattice.reach + DOUBLE_LANES)
        self._response = force, energy, criterion = response
        outputs = Outputs(rows(force), energy.reshape(-1), None if criterion is energy else criterion.reshape(-1))
        groups = _groups(summed, int(offsets.max()), links)
        pieces = {"bond_law": law.bond, "counted": rule.counted, "watch": rule.watch, "criterion": rule.criterion}
        pieces["weakened"] = rule.weakened
        self._work, state = 2 * DOUBLE_LANES * len(offsets), None
        self._sweeps: list[tuple[Callable[..., None], int, tuple[Any, ...]]] = []
        if many_body := law.many_body(body.size):
            pieces |= {"coupled_force": many_body.coupled_force, "node_terms": many_body.node_terms}
            pieces |= {"law_constants": many_body.law_constants} if many_body.law_constants else {}
            state = many_body.state
            sensing = groups if sensed is summed else _groups(sensed, int(offsets.max()), links)
            prepare = _compiled(many_body.prepare, weakened=rule.weakened, counted=rule.counted)
            self._sweeps += [(prepare, len(group.first), (group, bonds, state)) for group in sensing]
        forces = _compiled(bond_forces, **pieces)
        self._sweeps += [(forces, len(group.first), (group, bonds, state, outputs)) for group in groups]
        self._given: tuple[Any, Any] = (None, None)

    def __call__(self, u: np.ndarray, chi: np.ndarray) -> Response:
        if u is not self._given[0] or chi is not self._given[1]:
            self._fields = Fields(rows(u), chi.ravel(), *self._kept)
            # Views of the same two arrays serve every step, but copies would go stale.
            self._given = (u, chi) if u.flags.c_contiguous and chi.flags.c_contiguous else (None, None)
        for sweep, count, arguments in self._sweeps:
            spread(sweep, count, self._work, self._fields, *arguments)
        return self._response

    def forget_topology(self) -> None:
        """Nothing here is derived from chi."""


def _groups(nodes: np.ndarray, reach: int, links: Links | None) -> list[Blocks]:
    """The plain blocks well inside the array, which get the leanest kernel, and then all the others."""
    first, last = blocks_covering(nodes, DOUBLE_LANES), nodes.size - DOUBLE_LANES
    is_lean = (first >= reach) & (first <= last - reach)
    others = Blocks(first[~is_lean], last, None, first, 0, DOUBLE_LANES)
    if links:
        touched = links.touched().reshape(-1)
        for lane in range(DOUBLE_LANES):
            is_lean &= ~touched[first + lane]
        of_lanes = links.rows_at(first[~is_lean, None] + np.arange(DOUBLE_LANES))
        patterns, which = np.unique(of_lanes, axis=0, return_inverse=True)
        table = np.stack([links.table[lane] for lane in patterns.T], axis=-1)
        others = Blocks(
            first[~is_lean], last, table.reshape(-1), which.ravel() * table[:1].size, table.shape[-2], DOUBLE_LANES
        )
    return [group for group in (Blocks(first[is_lean], None, None, first, 0, DOUBLE_LANES), others) if len(group.first)]


def stiffening_by(links: Links | None, lattice: Lattice, inertias: np.ndarray | None = None) -> float:
    """The highest stiffness of a body with links, over that of the endless lattice; at least 1.

    With `inertias`, one for each material, it is the stiffness over the inertia.
    """
    if links is None:
        return 1.0
    law = Law(Material(youngs_modulus=1e9, density=1e3), lattice)
    body, gripped = links.outline.body, links.outline.gripped
    solver, chi, free = (
        StencilSolver(law, body, links=links.shortened()),
        body * 1.0,
        body if gripped is None else body & ~gripped,
    )
    if not free.any():
        return 1.0
    start = np.random.default_rng(0).standard_normal((chi.ndim, *chi.shape)) * free
    scale = (
        free
        if inertias is None or links.outline.materials is None
        else free / np.sqrt(inertias[links.outline.materials])
    )
    return max(
        highest_eigenvalue(lambda u: -solver(u * scale, chi).force * scale, start) / law.highest_stiffness(), 1.0
    )


def periodic_response(law: Law, u: np.ndarray, chi: np.ndarray, rule: type[Rule] = Rule) -> Response:
    """L and W for any chi on a periodic box, with or without a gap."""
    halo = law.lattice.reach * (1 if law.is_pairwise else 2)

    def wrapped(field: np.ndarray) -> np.ndarray:
        lead = [(0, 0)] * (field.ndim - chi.ndim)
        field = np.pad(field.astype(float), lead + [(halo, halo)] * chi.ndim, mode="wrap")
        return np.ascontiguousarray(np.pad(field, lead + [(1, 1)] * chi.ndim))

    padded = wrapped(chi)
    inner = (..., *[slice(halo + 1, -halo - 1)] * chi.ndim)
    return Response(*(field[inner] for field in StencilSolver(law, padded > 0, rule)(wrapped(u), padded)))
