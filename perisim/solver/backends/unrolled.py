"""The sums over a block's elastic pairwise bonds, written out as straight code for one lattice.

The general stencil is bound by the number of its instructions. Here terms for the components that a bond lacks are
never formed, and the bonds of an orbit are added up before they are multiplied by their stiffness.
"""

from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from perisim.runtime.arrays import Floats, Precision, aligned_zeros
from perisim.solver.backends.orbits import Member, Orbit, Part, directions_of
from perisim.solver.contracts.law import Law
from perisim.solver.jit.compiling import HAS_AVX, WIDEST_BITS
from perisim.solver.jit.simd import call, fill, lanes_of

_WORD = ir.IntType(64)
# AVX-512 can spread a constant over the lanes within any instruction. Otherwise it is quicker to store it spread.
_SPREADS_CONSTANTS = WIDEST_BITS >= 512
# 1 - 1 / sqrt(1 + g) is g times this series. It is right to nine digits while a squared length grows by less than
# _MOST_GROWTH, which is a strain of 0.8%.
_SERIES, _MOST_GROWTH = (1 / 2, -3 / 8, 5 / 16, -35 / 128, 63 / 256), 2.0**-6


class Inputs(NamedTuple):
    """Flat, with a vector's components one after another."""

    u: Floats
    chi: Floats
    constants: Floats  # from constants_of
    weights: Floats  # from axes (pattern, bond in the order of the parts, lane)


class Form(NamedTuple):
    is_finite: bool
    watches_stretch: bool
    is_weighted: bool = False
    is_masked: bool = False  # by chi at the far end


class _Constants(NamedTuple):
    """Those of an orbit. With small strains, a pull is the elongation times the size of `directions_of`."""

    energy: Any  # twice that of a bond, at unit pull or with finite kinematics at unit stretch
    gauge: Any  # the stretch at unit pull, or with finite kinematics 1 / r^2
    stiffness: Any
    forces: Any  # along each axis, at unit pull or with finite kinematics at unit elongation over present length
    spans: Any  # twice the bond's size along each axis


def constants_of(law: Law, parts: tuple[Part, ...], dtype: Precision) -> Floats:
    lattice, stiffness = law.lattice, law.stiffness
    spans, directions = abs(lattice.offsets.T) * lattice.spacing, abs(directions_of(lattice.offsets)).T
    sizes = np.linalg.norm(directions, axis=0)
    if law.is_finite:
        own = _Constants(law.arms**2, lattice.lengths**-2, stiffness, stiffness * spans, 2 * spans)
    else:
        energy = stiffness / sizes**2
        own = _Constants(energy, 1 / (sizes * lattice.lengths), stiffness, energy * directions, 2 * spans)
    values = np.append(_SERIES, np.vstack(own).T[[orbit[0].slot // 2 for part in parts for orbit in part]])
    table = aligned_zeros((len(values), 1 if _SPREADS_CONSTANTS else lanes_of(dtype)), dtype)
    table[:] = values[:, None]
    return table.reshape(-1)


@cache
def block_sums(parts: tuple[Part, ...], form: Form) -> Any:
    """Make the function that adds one part of a block to its totals: -L, 4 W and the largest stretch ahead.

    Its `rows` holds the flat step to each row of nodes within the square that bounds the horizon. With finite
    kinematics, W is NaN at a node whose strain is too large for the series.
    """

    def typing(_: Any, inputs: Any, rows: Any, part: Any, node: Any, first_weight: Any, totals: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = *cgutils.unpack_tuple(builder, arguments[0]), arguments[1]
            arrays = zip((*inputs, rows), values, strict=True)
            *held, steps = (context.make_array(kind)(context, builder, value) for kind, value in arrays)
            kinematics = _FiniteBlock if form.is_finite else _SmallStrainBlock
            block = kinematics(builder, Inputs(*held), steps.data, arguments[3], arguments[4], parts, form)
            return block.add_part(arguments[2], arguments[5])

        return totals(inputs, rows, types.int64, types.int64, types.int64, totals), generate

    return intrinsic(typing)


class _Block:
    def __init__(
        self, builder: Any, inputs: Any, rows: Any, node: Any, first_weight: Any, parts: tuple[Part, ...], form: Form
    ) -> None:
        self._builder, self._rows, self._parts, self._form = builder, rows, parts, form
        members = [member for part in parts for orbit in part for member in orbit]
        self._bonds = {member: number for number, member in enumerate(members)}
        self._orbits = {orbit: number for number, orbit in enumerate(sum(parts, ()))}
        self._reach, d = max(max(member.place) for member in members), len(members[0].place)
        starts = [builder.add(node, builder.mul(inputs.chi.nitems, _WORD(axis))) for axis in range(d)]
        self._u, self._chi = [self._at(inputs.u.data, start) for start in starts], self._at(inputs.chi.data, node)
        self._constants, self._weights = inputs.constants.data, self._at(inputs.weights.data, first_weight)

    def add_part(self, part: Any, totals: Any) -> Any:
        b, self._register = self._builder, totals.type.element
        self._here, results = [*map(self._load, self._u)], []
        end, cases = b.append_basic_block(), [b.append_basic_block() for _ in self._parts]
        switch = b.switch(part, cases[0])
        for number, (case, orbits) in enumerate(zip(cases, self._parts, strict=True)):
            switch.add_case(_WORD(number), case)
            b.position_at_end(case)
            *self._forces, self._energy, self._stretch = cgutils.unpack_tuple(b, totals)
            self._steps: dict[int, Any] = {}
            self._add_orbits(orbits)
            results.append(cgutils.pack_array(b, [*self._forces, self._energy, self._stretch]))
            b.branch(end)
        b.position_at_end(end)
        result = b.phi(totals.type)
        for each, case in zip(results, cases, strict=True):
            result.add_incoming(each, case)
        return result

    def _add_orbits(self, orbits: Part) -> None:
        raise NotImplementedError

    def _add_totals(self, forces: dict[tuple[int, ...], Any], axes: list[int], energy: Any, own: _Constants) -> None:
        """`forces` are for directions that are positive along the first of `axes`. A key has the other signs."""
        for at, axis in enumerate(axes):
            total = self._plus(self._forces[axis], self._constant(own.forces[axis]), self._sum(forces, at - 1))
            self._forces[axis] = self._kept_in_order(total)
        self._energy = self._kept_in_order(self._plus(self._energy, self._constant(own.energy), energy))

    def _sum(self, forces: dict[tuple[int, ...], Any], signed: int, known: tuple[int, ...] = ()) -> Any:
        """Sum the forces, each with the sign at one place of its key. LLVM merges the steps that such sums share."""
        if known in forces:
            return forces[known]
        signs = sorted({key[len(known)] for key in forces if key[: len(known)] == known}, reverse=True)
        halves, b = [self._sum(forces, signed, (*known, sign)) for sign in signs], self._builder
        if len(known) != signed:
            return reduce(b.fadd, halves)
        return reduce(b.fsub, halves) if signs[0] > 0 else b.fneg(halves[0])

    def _far_end(self, member: Member, axes: Any) -> tuple[dict[int, Any], Any]:
        """Emit this end's displacement less the other's along these axes, and chi there if the form is masked."""
        lags = {axis: self._builder.fsub(self._here[axis], self._far(member, self._u[axis])) for axis in axes}
        return lags, self._far(member, self._chi) if self._form.is_masked else None

    def _far(self, member: Member, field: Any) -> Any:
        *across, along = member.place
        row = int(np.ravel_multi_index(np.add(across, self._reach), (2 * self._reach + 1,) * len(across)))
        if row not in self._steps:
            self._steps[row] = self._builder.load(self._at(self._rows, _WORD(row))) if any(across) else _WORD(0)
        return self._load(self._at(self._at(field, self._steps[row]), _WORD(along)))

    def _weight(self, member: Member) -> Any:
        at = _WORD(self._bonds[member] * self._register.count)
        return self._load(self._at(self._weights, at)) if self._form.is_weighted else None

    def _places(self, orbit: Orbit) -> _Constants:
        """Return where an orbit's constants are in their table."""
        d = len(self._u)
        first = len(_SERIES) + (3 + 2 * d) * self._orbits[orbit]
        return _Constants(first, first + 1, first + 2, *(range(at, at + d) for at in (first + 3, first + 3 + d)))

    def _constant(self, place: int) -> Any:
        if _SPREADS_CONSTANTS:
            return fill(self._builder, self._builder.load(self._at(self._constants, _WORD(place))), self._register)
        return self._load(self._at(self._constants, _WORD(place * self._register.count)))

    def _times(self, value: Any, factor: Any) -> Any:
        """Here and below, None stands for a term or a factor that is not there."""
        return value if factor is None else self._builder.fmul(value, factor)

    def _plus(self, total: Any, factor: Any, value: Any) -> Any:
        return (
            self._builder.fmul(factor, value) if total is None else call(self._builder, "fmuladd", factor, value, total)
        )

    def _larger(self, value: Any, most: Any) -> Any:
        return (
            value if most is None else self._builder.select(self._builder.fcmp_ordered(">", value, most), value, most)
        )

    def _where_positive(self, test: Any, value: Any) -> Any:
        zero = self._register(None)
        return value if test is None else self._builder.select(self._builder.fcmp_ordered(">", test, zero), value, zero)

    def _kept_in_order(self, value: Any) -> Any:
        """Finish a sum here. LLVM would put sums off until their terms no longer fit in the registers."""
        if not HAS_AVX:  # the constraint names one of its registers
            return value
        binding.initialize_native_asmparser()
        signature, constraint = ir.FunctionType(value.type, [value.type]), "=v,0" if WIDEST_BITS >= 512 else "=x,0"
        return self._builder.asm(signature, "", constraint, [value], side_effect=True)

    def _filled(self, number: float) -> Any:
        return self._register([float(number)] * self._register.count)

    def _at(self, address: Any, step: Any) -> Any:
        return self._builder.gep(address, [step])

    def _load(self, address: Any) -> Any:
        return self._builder.load(self._builder.bitcast(address, self._register.as_pointer()), align=1)


def _axes_of(orbit: Orbit) -> list[int]:
    """List the axes along which its bonds reach, the shortest first."""
    return sorted(np.flatnonzero(orbit[0].offset).tolist(), key=lambda axis: abs(orbit[0].offset[axis]))


def _signs_of(member: Member, axes: list[int]) -> tuple[int, tuple[int, ...]]:
    """Return its sign along the first axis, and the others over that. Opposite bonds differ only in the first."""
    lead, *others = np.sign(member.offset)[axes].tolist()
    return lead, tuple(lead * sign for sign in others)


class _SmallStrainBlock(_Block):
    def _add_orbits(self, orbits: Part) -> None:
        b = self._builder
        for orbit in orbits:
            axes, own, energy, largest = _axes_of(orbit), self._places(orbit), None, None
            forces: dict[tuple[int, ...], Any] = {}
            for member in orbit:
                (lead, turns), (lags, intact) = _signs_of(member, axes), self._far_end(member, axes)
                pull, weight = lags[axes[0]], self._weight(member)
                for axis in axes[1:]:  # LLVM drops each product with 1 or -1
                    pull = self._plus(pull, self._filled(member.offset[axis] / member.offset[axes[0]]), lags[axis])
                force = self._times(pull := self._times(pull, intact), weight)
                forces[turns] = self._kept_in_order(b.fadd(forces[turns], force)) if turns in forces else force
                energy = self._kept_in_order(self._plus(energy, force, pull))
                if self._form.watches_stretch and member.slot % 2 == 0:  # there is no bond across a gap
                    largest = self._larger(self._where_positive(weight, b.fneg(pull) if lead > 0 else pull), largest)
            self._add_totals(forces, axes, energy, own)
            if largest is not None:
                stretch = b.fmul(largest, self._constant(own.gauge))
                self._stretch = self._kept_in_order(self._larger(stretch, self._stretch))


class _FiniteBlock(_Block):
    def _add_orbits(self, orbits: Part) -> None:
        b, worst = self._builder, None
        for orbit in orbits:
            axes, own, energy = _axes_of(orbit), self._places(orbit), None
            forces: dict[tuple[int, ...], Any] = {}
            for member in orbit:
                (lead, turns), (lags, intact) = _signs_of(member, axes), self._far_end(member, range(len(self._u)))
                weight = self._weight(member)
                growth = self._where_positive(weight, self._times(self._growth(member, lags, own), intact))
                worst = self._larger(square := b.fmul(growth, growth), worst)
                c0, c1, c2, c3, c4 = map(self._constant, range(len(_SERIES)))
                tail = self._plus(self._plus(c2, c3, growth), c4, square)
                share = b.fmul(growth, self._plus(self._plus(c0, c1, growth), tail, square))  # elongation over length
                stretch = b.fsub(self._plus(growth, b.fneg(growth), share), share)
                share = self._times(share, weight)
                # The force is along the present bond, which is the bond at rest less the lag.
                turning, force = b.fmul(share, self._constant(own.stiffness)), b.fneg(share) if lead > 0 else share
                self._forces = [self._plus(self._forces[axis], turning, lag) for axis, lag in lags.items()]
                forces[turns] = b.fadd(forces[turns], force) if turns in forces else force
                energy = self._plus(energy, self._times(stretch, weight), stretch)
                if self._form.watches_stretch and member.slot % 2 == 0:
                    self._stretch = self._larger(stretch, self._stretch)
                *self._forces, energy, worst = map(self._kept_in_order, (*self._forces, energy, worst))
            self._add_totals(forces, axes, energy, own)
            self._stretch = self._kept_in_order(self._stretch)
        excess = b.fsub(self._where_positive(self._load(self._chi), worst), self._filled(_MOST_GROWTH**2))
        self._energy = b.fadd(self._energy, self._where_positive(excess, self._filled(np.nan)))

    def _growth(self, member: Member, lags: dict[int, Any], own: _Constants) -> Any:
        """Emit the growth of the bond's squared length, over that at rest."""
        b, growth = self._builder, None
        for (axis, lag), cells in zip(lags.items(), member.offset, strict=True):
            span = self._constant(own.spans[axis])
            growth = self._plus(growth, lag, b.fsub(lag, span) if cells > 0 else b.fadd(lag, span) if cells else lag)
        return b.fmul(growth, self._constant(own.gauge))
