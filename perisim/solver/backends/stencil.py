"""The stencil back end: direct bond sums, for every material and damage rule."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from integrators.stability import highest_eigenvalue
from perisim.runtime.arrays import Precision
from perisim.runtime.threads import spread
from perisim.solver.backends.blocks import FEWEST_FOR_A_LEAN_KERNEL, Cover, Share, cover_of, groups_of
from perisim.solver.backends.stencil_kernels import (
    Blocks,
    Bonds,
    Fields,
    Outputs,
    bond_forces,
    commit_history,
    loaded_history,
)
from perisim.solver.bonds.lattice import Lattice
from perisim.solver.bonds.weights import BondWeights, WeightMaker, widened
from perisim.solver.contracts.force_model import ForceModel, Response
from perisim.solver.contracts.law import Law
from perisim.solver.contracts.needs import Need
from perisim.solver.contracts.rule import BondState, Rule
from perisim.solver.jit.compiling import kernel, specialised
from perisim.solver.jit.simd import lanes_of
from scenarios.nodes.grid import Grid
from scenarios.schema.sections import Material

_compiled: Callable[..., Any] = cache(kernel)


def rows(field: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return flat views of a field's components, which is the form in which kernels take it."""
    flat = field.reshape(len(field), -1)
    return tuple([flat[part] for part in range(len(flat))])


class StencilSolver(ForceModel):
    """Sums L and W for the nodes within `body`, which must leave a gap of one horizon and its end planes empty.

    The criterion is that of `rule`. `state_of_bonds` is what it keeps of each bond, if anything. Given another
    back end's `response`, it overwrites that at the nodes of the flat mask `only`, which may change between calls, or
    else wherever bond weights make a difference. Given a `share`, it sums the forces of that alone.
    """

    def __init__(
        self,
        law: Law,
        body: np.ndarray,
        rule: type[Rule] = Rule,
        state_of_bonds: BondState | None = None,
        weights: BondWeights | None = None,
        response: Response | None = None,
        dtype: Precision = np.float64,
        share: Share | None = None,
        only: np.ndarray | None = None,
    ) -> None:
        lanes = lanes_of(dtype)
        words, memory = (state_of_bonds.words, state_of_bonds.memory) if state_of_bonds else (None, None)
        lattice, offsets = law.lattice, law.lattice.flat_offsets(body.shape)
        history = self.history = np.zeros((len(law.stores), len(offsets), body.size), dtype) if law.stores else None
        self._kept = None if words is None else words.reshape(-1), memory, None if history is None else rows(history)

        def arrays(values: Any) -> tuple[np.ndarray, ...]:
            return rows(np.array(values, dtype, order="C"))

        rest = arrays([*lattice.spacing * lattice.offsets.T, lattice.lengths**-2]) if law.is_finite else None
        arms, gauges = arrays([law.arms, 1 / law.arms])
        bonds = Bonds(offsets, arrays(-law.axes.T), arms, gauges, arrays(law.bond_constants()), rest)
        summed = sensed = body
        if response is None:
            energy = np.zeros(body.shape, dtype)
            criterion = np.zeros(body.shape, dtype) if Need.OWN_CRITERION in rule.needs else energy
            response = Response(np.zeros((body.ndim, *body.shape), dtype), energy, criterion)
        elif weights and only is None:
            summed = body & widened(weights.touched(), 0 if law.is_pairwise else law.lattice.reach)
            # A block also holds nodes beside those that it is for.
            sensed = body & widened(summed, law.lattice.reach + lanes)
        self._response = force, energy, criterion = response
        own_criterion = None if criterion is energy else criterion.reshape(-1)
        outputs = Outputs(rows(force), energy.reshape(-1), own_criterion, None if only is None else only.view(np.uint8))
        has_lean = (share.nodes if share else int(np.count_nonzero(body))) >= FEWEST_FOR_A_LEAN_KERNEL

        def grouped(first: Cover) -> list[Blocks]:
            return groups_of(first, body.shape, int(offsets.max()), weights, dtype, has_lean)

        groups = grouped(share.cover if share else cover_of(summed, dtype))
        pieces = {"bond_law": law.bond, "counted": rule.counted, "watch": rule.watch, "criterion": rule.criterion}
        pieces |= {"trial": law.trial, "weakened": rule.weakened} | ({"stored": loaded_history} if law.stores else {})
        self._work, state = 2 * lanes * len(offsets), None
        self._sweeps: list[tuple[Callable[..., None], int, tuple[Any, ...]]] = []
        if many_body := law.many_body(body.size, dtype):
            pieces |= {"coupled_force": many_body.coupled_force, "node_terms": many_body.node_terms}
            pieces |= {"law_constants": many_body.law_constants} if many_body.law_constants else {}
            state = many_body.state
            sensing = groups if sensed is summed and not share else grouped(cover_of(sensed, dtype))
            prepare = _compiled(many_body.prepare, weakened=rule.weakened, counted=rule.counted)
            self._sweeps += [(prepare, len(group.first), (group, bonds, state)) for group in sensing]
        forces = _compiled(bond_forces, **pieces)
        self._sweeps += [(forces, len(group.first), (group, bonds, state, outputs)) for group in groups]
        self._commits = [(_compiled(commit_history, trial=law.trial), group, bonds) for group in groups if law.stores]
        self._given: tuple[Any, Any] = (None, None)
        self._kinds: Any = None  # of the fields for which the sweeps were last specialised

    def __call__(self, u: np.ndarray, chi: np.ndarray) -> Response:
        if u is not self._given[0] or chi is not self._given[1]:
            self._fields = Fields(rows(u), chi.ravel(), *self._kept)
            # Views of the same two arrays serve every step, but copies would go stale.
            self._given = (u, chi) if u.flags.c_contiguous and chi.flags.c_contiguous else (None, None)
            kinds = [(each.dtype, each.flags.num) for each in (self._fields.u[0], self._fields.chi)]
            if kinds != self._kinds:
                self._kinds = kinds
                self._quick = [specialised(sweep, 0, 0, self._fields, *rest) for sweep, _, rest in self._sweeps]
        for sweep, (_, count, arguments) in zip(self._quick, self._sweeps, strict=True):
            spread(sweep, count, self._work, self._fields, *arguments)
        return self._response

    def commit(self) -> None:
        for sweep, group, bonds in self._commits:
            spread(sweep, len(group.first), self._work, self._fields, group, bonds)


def stiffening_by(weight_maker: WeightMaker, lattice: Lattice, inertias: np.ndarray | None = None) -> float:
    """Return the highest stiffness of a body with bond weights, over that of the endless lattice; at least 1.

    With `inertias`, one for each material, it is the stiffness over the inertia. The stiffest modes are only a few
    cells wide, so they are sought in tiles that overlap.
    """
    law, overlap = Law(Material(youngs_modulus=1e9, density=1e3), lattice), 2 * lattice.reach

    def highest_in(tile: Grid) -> float:
        weights, planes = weight_maker.on_short(tile), tile.cells()[0]
        body, gripped, materials = weights.outline.body, weights.outline.gripped, weights.outline.materials
        free = body & (planes >= tile.own.start - overlap) & (planes < tile.own.stop + overlap)
        free &= True if gripped is None else ~gripped
        if not free.any():
            return 0.0
        solver, chi = StencilSolver(law, body, weights=weights), body * 1.0
        start = np.random.default_rng(0).standard_normal((chi.ndim, *chi.shape)) * free
        scale = free if inertias is None or materials is None else free / np.sqrt(inertias[materials])
        return highest_eigenvalue(lambda u: -solver(u * scale, chi).force * scale, start)

    return max(
        max(map(highest_in, weight_maker.short.grid.tiles(weight_maker.margin + overlap))) / law.highest_stiffness(),
        1.0,
    )


def periodic_response(law: Law, u: np.ndarray, chi: np.ndarray, rule: type[Rule] = Rule) -> Response:
    """Return L and W for any chi on a periodic box, with or without a gap."""
    halo = law.lattice.reach * (1 if law.is_pairwise else 2)

    def wrapped(field: np.ndarray) -> np.ndarray:
        lead = [(0, 0)] * (field.ndim - chi.ndim)
        field = np.pad(field.astype(float), lead + [(halo, halo)] * chi.ndim, mode="wrap")
        return np.ascontiguousarray(np.pad(field, lead + [(2, 2)] * chi.ndim))

    padded = wrapped(chi)
    inner = (..., *[slice(halo + 2, -halo - 2)] * chi.ndim)
    return Response(*(field[inner] for field in StencilSolver(law, padded > 0, rule)(wrapped(u), padded)))
