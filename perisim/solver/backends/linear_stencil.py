"""The stencil back end for linear pairwise bonds, whose criterion is W or the largest stretch."""

from collections.abc import Iterable
from functools import cache, reduce
from itertools import chain, pairwise
from typing import Any

import numpy as np

from integrators.verlet import VelocityVerlet
from perisim.runtime.arrays import Mask, Precision, aligned_zeros
from perisim.runtime.threads import spread, threads_for
from perisim.solver.backends.blocks import weight_patterns
from perisim.solver.backends.linear_kernels import (
    BATCH,
    Motion,
    Scratch,
    Slots,
    Sums,
    Tiling,
    linear_forces,
    mark_losses,
    no_sums,
    sort_blocks,
    swap_last_axes,
)
from perisim.solver.backends.orbits import Part, is_mirror_symmetric, parts_of
from perisim.solver.backends.unrolled import Form, Inputs, block_sums, constants_of
from perisim.solver.bonds.occupancy import blocks_covering
from perisim.solver.bonds.weights import BondWeights
from perisim.solver.contracts.force_model import ForceModel, Response
from perisim.solver.contracts.law import Law
from perisim.solver.contracts.rule import Rule, StretchWatch
from perisim.solver.jit.compiling import kernel, specialised
from perisim.solver.jit.simd import MOST_LANES, lanes_of
from scenarios.nodes.grid import occupied_layers
from scenarios.nodes.node_set import NodeSet

# Each lattice is compiled afresh, which pays only for so many nodes, and grows slow beyond so many pairs.
_FEWEST_NODES, _MOST_PAIRS = 3000, 320
_WORTH_TURNING = 40  # pairs' worth of empty lanes that are saved for each node
_SHARES_PER_THREAD = 4
_SLACK = 64  # nodes are moved this much early, so that their stores have settled


def suits_linear_stencil(law: Law, rule: type[Rule], body: NodeSet) -> bool:
    """Whether the quicker kernel applies. It needs both ends of the array empty, and no bonds that wrap round."""
    ends = 2 * (MOST_LANES + law.lattice.reach)
    is_suited = len(body) >= _FEWEST_NODES and len(law.lattice.offsets) <= _MOST_PAIRS
    is_suited &= min(body.grid.shape) > law.lattice.reach
    is_linear = law.is_linear() and law.is_pairwise
    is_suited &= is_linear and (not rule.needs or rule.watches_stretch)
    is_suited = is_suited and is_mirror_symmetric(law.lattice.offsets, law.stiffness)
    return bool(is_suited and ends <= body.edges[0] and body.edges[-1] <= body.grid.size - ends)


@cache
def _sweep(parts: tuple[Part, ...], lanes: int, has_weights: bool, form: Form) -> Any:
    totals = len(parts[0][0][0].offset) + 2
    return kernel(
        linear_forces,
        LANES=lanes,
        PARTS=len(parts),
        PLACES=tuple(range(0, totals * lanes, lanes)),
        whole_sums=block_sums(parts, form),
        weighted_sums=block_sums(parts, form._replace(is_weighted=True)) if has_weights else no_sums,
        masked_sums=block_sums(parts, form._replace(is_weighted=has_weights, is_masked=True)),
    )


def _lane_bits(flags: Iterable[Mask]) -> np.ndarray:
    """Pack a mask for each lane into one array."""
    return reduce(np.bitwise_or, (each.astype(np.uint16) << lane for lane, each in enumerate(flags)))


def is_better_turned(law: Law, body: NodeSet, dtype: Precision) -> bool:
    """Registers run along the last axis. In a thin sheet that leaves many lanes empty, and y serves better."""
    if len(body.layers) == 2 or body.layers[0][0] == 0 or body.layers[0][-1] == body.grid.shape[0] - 1:
        return False
    lanes, counts = lanes_of(dtype), map(len, body.layers[1:])
    along_y, along_z = (-count % lanes / count for count in counts)
    return (along_z - along_y) * len(law.lattice.offsets) > _WORTH_TURNING


class LinearStencil(ForceModel):
    """Gives the result of StencilSolver sooner, for undamaged bonds and, with finite kinematics, small strains.

    With a `watch`, the criterion is the largest stretch. With `is_turned`, the arrays have the axes x, z, y.
    """

    def __init__(
        self,
        law: Law,
        body: np.ndarray,
        weights: BondWeights | None,
        dtype: Precision,
        planes: slice | None,
        watch: StretchWatch | None = None,
        is_turned: bool = False,
    ) -> None:
        axes, lanes = (0, 2, 1) if is_turned else tuple(range(body.ndim)), lanes_of(dtype)
        parts, reach = parts_of(tuple(map(tuple, law.lattice.offsets.tolist())), axes, law.is_finite), law.lattice.reach
        bonds = [(number, each.slot, each.place) for number, part in enumerate(parts) for each in chain(*part)]
        numbers, order, places = map(np.array, zip(*bonds, strict=True))
        strides, first = np.cumprod((1, *body.shape[:0:-1]))[::-1], blocks_covering(body, lanes, planes)
        table, starts = np.ones((1, len(order), lanes), np.float32), np.zeros(len(first), np.int64)
        if weights:
            table, starts = weight_patterns(weights.turned() if is_turned else weights, first, lanes)
        factors = aligned_zeros((len(table), len(order), lanes), dtype)
        factors[:] = table.reshape(factors.shape)[:, order]
        self._slots = Slots(places @ strides, numbers, _lane_bits(factors.reshape(-1, lanes).T != 0), lanes)
        rows = strides[:-1] @ (np.indices((2 * reach + 1,) * (body.ndim - 1)).reshape(body.ndim - 1, -1) - reach)
        self._tiling = Tiling(first, starts, np.zeros(len(first) * len(parts), np.uint8), rows, reach)
        self._sweep = _sweep(parts, lanes, weights is not None, Form(law.is_finite, bool(watch)))
        self._work = lanes * len(order) // (1 if law.is_finite else 3)
        force, energy = aligned_zeros((body.ndim, *body.shape), dtype), aligned_zeros(body.shape, dtype)
        self._response = Response(force, energy, aligned_zeros(body.shape, dtype) if watch else energy)
        self._watch, unset = watch, np.zeros(0, dtype)
        may_fail = watch.may_fail.view(np.uint8).ravel() if watch else np.zeros(body.size, np.uint8)
        criterion = self._response.criterion.reshape(-1) if watch else None
        self._out = Sums(force.reshape(-1), energy.reshape(-1), criterion, np.ones(1, dtype), may_fail)
        self._inputs = Inputs(unset, unset, constants_of(law, parts, dtype), factors.reshape(-1))
        self._scratch = self._new_scratch()
        self._quick_sweep: Any = None
        self._motion = self._still = Motion(unset, 0.0, 0.0, 0, 0, 0)
        self._given: tuple[Any, Any] = (None, None)

    def __call__(self, u: np.ndarray, chi: np.ndarray) -> Response:
        self._look_at(u, chi)
        spread(self._share, len(self._tiling.first), self._work, self._still)
        return self._response

    def step(self, integrator: VelocityVerlet, chi: np.ndarray, may_fail: np.ndarray) -> tuple[Response, Any] | None:
        """Move the nodes by the last force, and return the new response with the peaks of its criterion.

        It returns None, and does nothing, where separate sweeps are the quicker.
        """
        if isinstance(integrator.density, np.ndarray):
            return None
        self._look_at(integrator.u, chi)
        count, lanes = len(self._tiling.first), self._slots.lanes
        if self._motion is self._still:
            lead = (int(self._slots.offsets.max()) + _SLACK) // lanes * lanes + 3 * lanes
            velocity, kick = integrator.lagging_velocity.reshape(-1), integrator.dt / integrator.density
            # The few nodes after the last whole register are empty.
            self._motion = Motion(velocity, kick, integrator.dt, lead, 0, chi.size // lanes * lanes)
            self._out = self._out._replace(may_fail=may_fail.view(np.uint8).reshape(-1))
        arguments = self._inputs, self._tiling, self._out, self._scratch, self._motion
        if (threads := threads_for(count, self._work)) == 1:
            self._quick_sweep = self._quick_sweep or specialised(self._sweep, 0, count, *arguments)
            return self._response, self._quick_sweep(0, count, *arguments)
        return self._step_in_shares(np.linspace(0, count, _SHARES_PER_THREAD * threads + 1).astype(int).tolist())

    def _step_in_shares(self, cuts: list[int]) -> tuple[Response, Any] | None:
        """Step on several threads. Two shares read the nodes round the cut between them, so those are moved first."""
        motion, lanes = self._motion, self._slots.lanes
        seams = self._tiling.first[cuts[1:-1]] // lanes * lanes
        edges = [0, *np.add.outer(seams, (-motion.lead, motion.lead)).ravel().tolist(), motion.stop]
        if min(np.diff(edges)) < 0:
            return None
        motions = [motion._replace(start=start, stop=stop) for start, stop in pairwise(edges)]
        for seam in motions[1::2]:
            self._share(0, 0, seam)

        def shares(start: int, stop: int) -> list[Any]:
            return [self._share(cuts[at], cuts[at + 1], motions[2 * at]) for at in range(start, stop)]

        peaks = spread(shares, len(cuts) - 1, self._work * cuts[1] + self._work)
        return self._response, tuple(np.max([*chain.from_iterable(peaks)], axis=0).tolist())

    def forget_topology(self) -> None:
        self._is_stale = True

    def _share(self, start: int, stop: int, motion: Motion) -> Any:
        return self._sweep(start, stop, self._inputs, self._tiling, self._out, self._new_scratch(), motion)

    def _new_scratch(self) -> Scratch:
        registers = BATCH * (len(self._response.force) + 2)
        return Scratch(aligned_zeros((registers * self._slots.lanes,), self._out.force.dtype), self._tiling.rows.copy())

    def _look_at(self, u: np.ndarray, chi: np.ndarray) -> None:
        if u is not self._given[0] or chi is not self._given[1]:
            flat_u, flat_chi = (np.ascontiguousarray(each, self._out.force.dtype).reshape(-1) for each in (u, chi))
            self._inputs = self._inputs._replace(u=flat_u, chi=flat_chi)
            if chi is not self._given[1]:
                self._known, self._is_stale = flat_chi > 0, False
                intact = _lane_bits(np.roll(self._known, -lane) for lane in range(self._slots.lanes))
                spread(sort_blocks, len(self._tiling.first), self._work, intact, self._slots, self._tiling)
            # Views of the same two arrays serve every step, but copies would go stale.
            self._given = (
                (u, chi) if np.may_share_memory(u, flat_u) and np.may_share_memory(chi, flat_chi) else (None, None)
            )
        if self._is_stale:
            mark_losses(self._inputs.chi, self._known, self._slots, self._tiling)
            self._is_stale = False
        if self._watch:
            self._out.gain[0] = self._watch.gain()


class TurnedLinearStencil(ForceModel):
    """A LinearStencil on copies whose y and z are swapped."""

    def __init__(
        self,
        law: Law,
        body: np.ndarray,
        weights: BondWeights | None,
        dtype: Precision,
        planes: slice | None,
        watch: StretchWatch | None = None,
    ) -> None:
        turned = np.ascontiguousarray(body.swapaxes(1, 2))
        watch = watch and watch._replace(may_fail=watch.may_fail.swapaxes(1, 2))
        self._solver = LinearStencil(law, turned, weights, dtype, planes, watch, is_turned=True)
        self._u, self._chi = np.zeros((3, *turned.shape), dtype), np.zeros(turned.shape, dtype)
        energy = np.zeros(body.shape, dtype)
        self._response = Response(np.zeros((3, *body.shape), dtype), energy, np.zeros_like(energy) if watch else energy)
        self._is_stale = True
        self._spans = [occupied_layers(body, axis)[[0, -1]] + np.array([0, 1]) for axis in (1, 2)]
        self._given_chi: Any = None

    def __call__(self, u: np.ndarray, chi: np.ndarray) -> Response:
        if self._is_stale or chi is not self._given_chi:
            self._chi = self._chi if chi is self._given_chi else np.zeros_like(self._chi)
            _swap(chi, self._chi, self._spans)
            self._solver.forget_topology()
            self._given_chi, self._is_stale = chi, False
        _swap(u, self._u, self._spans)
        distinct = 2 if self._response.criterion is self._response.energy else 3
        for turned, field in zip(self._solver(self._u, self._chi)[:distinct], self._response, strict=False):
            _swap(turned, field, self._spans[::-1])
        return self._response

    def forget_topology(self) -> None:
        self._is_stale = True


def _swap(source: np.ndarray, target: np.ndarray, spans: list[np.ndarray]) -> None:
    source, target = (each.reshape(-1, *each.shape[-2:]) for each in (source, target))
    spread(swap_last_axes, len(source), 4 * source[0].size, source, target, *spans)
