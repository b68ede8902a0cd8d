"""The sums over a block's linear pairwise bonds, written out as straight code for one lattice.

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

from perisim.runtime.arrays import Floats
from perisim.solver.backends.orbits import Member, Orbit, Part, directions_of
from perisim.solver.jit.compiling import HAS_AVX, WIDEST_BITS
from perisim.solver.jit.simd import call, fill

_WORD = ir.IntType(64)


class Inputs(NamedTuple):
    """Flat, with a vector's components one after another."""

    u: Floats
    chi: Floats
    constants: Floats  # for each orbit: its stiffness along `directions_of`, its stretch at unit pull, and its force
    weights: Floats  # from axes (pattern, bond in the order of the parts, lane)


class Form(NamedTuple):
    is_weighted: bool
    is_masked: bool  # by chi at the far end
    watches_stretch: bool


@cache
def block_sums(parts: tuple[Part, ...], form: Form) -> Any:
    """Make the function that adds one part of a block to its totals: -L, 4 W and the largest stretch ahead.

    Its `rows` holds the flat step to each row of nodes within the square that bounds the horizon.
    """

    def typing(_: Any, inputs: Any, rows: Any, part: Any, node: Any, first_weight: Any, totals: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = *cgutils.unpack_tuple(builder, arguments[0]), arguments[1]
            arrays = zip((*inputs, rows), values, strict=True)
            *held, steps = (context.make_array(kind)(context, builder, value) for kind, value in arrays)
            block = _Block(builder, Inputs(*held), steps.data, *arguments[3:5], parts, form)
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
            for orbit in orbits:
                self._add_orbit(orbit)
            results.append(cgutils.pack_array(b, [*self._forces, self._energy, self._stretch]))
            b.branch(end)
        b.position_at_end(end)
        result = b.phi(totals.type)
        for each, case in zip(results, cases, strict=True):
            result.add_incoming(each, case)
        return result

    def _add_orbit(self, orbit: Orbit) -> None:
        b, energy, largest = self._builder, None, None
        sizes = abs(directions_of(np.array(orbit[0].offset))).tolist()
        axes = sorted(np.flatnonzero(sizes).tolist(), key=sizes.__getitem__)
        # Each direction is taken with its first component positive. Opposite bonds then share one, and add up.
        forces: dict[tuple[int, ...], Any] = {}
        for member in orbit:
            lead, *signs = np.sign(member.offset)[axes].tolist()
            turns = tuple(lead * sign for sign in signs)
            pull, weight = (
                self._pull(member, axes, np.multiply(sizes, np.sign(member.offset) * lead)),
                self._weight(member),
            )
            force = pull if weight is None else b.fmul(pull, weight)
            energy = b.fmul(force, pull) if energy is None else call(b, "fmuladd", force, pull, energy)
            forces[turns] = self._kept_in_order(b.fadd(forces[turns], force)) if turns in forces else force
            energy = self._kept_in_order(energy)
            if self._form.watches_stretch and member.slot % 2 == 0:
                stretch = b.fneg(pull) if lead > 0 else pull
                if weight is not None:  # there is no bond across a gap
                    zero = self._register(None)
                    stretch = b.select(b.fcmp_ordered(">", weight, zero), stretch, zero)
                largest = stretch if largest is None else self._larger(stretch, largest)
        for at, axis in enumerate(axes):
            total = call(
                b,
                "fmuladd",
                self._constant(orbit, 2 + axis if sizes[axis] > 1 else 0),
                self._sum(forces, at - 1),
                self._forces[axis],
            )
            self._forces[axis] = self._kept_in_order(total)
        self._energy = self._kept_in_order(call(b, "fmuladd", self._constant(orbit, 0), energy, self._energy))
        if largest is not None:
            self._stretch = self._kept_in_order(self._larger(b.fmul(largest, self._constant(orbit, 1)), self._stretch))

    def _pull(self, member: Member, axes: list[int], direction: np.ndarray) -> Any:
        """Emit `direction` times this end's displacement less the other's. LLVM drops each product with 1 or -1."""
        b, (*across, along), (first, *others) = self._builder, member.place, axes
        row = int(np.ravel_multi_index(np.add(across, self._reach), (2 * self._reach + 1,) * len(across)))
        step = b.load(self._at(self._rows, _WORD(row))) if any(across) else _WORD(0)

        def far(field: Any) -> Any:
            return self._load(self._at(self._at(field, step), _WORD(along)))

        pull = b.fsub(self._here[first], far(self._u[first]))
        for axis in others:
            pull = call(b, "fmuladd", self._filled(direction[axis]), b.fsub(self._here[axis], far(self._u[axis])), pull)
        return b.fmul(pull, far(self._chi)) if self._form.is_masked else pull

    def _sum(self, forces: dict[tuple[int, ...], Any], signed: int, known: tuple[int, ...] = ()) -> Any:
        """Sum the forces, each with the sign at one place of its key. LLVM merges the steps that such sums share."""
        if known in forces:
            return forces[known]
        ups, downs = (
            [self._sum(forces, signed, (*known, sign))]
            if any(key[: len(known) + 1] == (*known, sign) for key in forces)
            else []
            for sign in (1, -1)
        )
        if len(known) != signed:
            return reduce(self._builder.fadd, ups + downs)
        return reduce(self._builder.fsub, ups + downs) if ups else self._builder.fneg(downs[0])

    def _larger(self, first: Any, second: Any) -> Any:
        return self._builder.select(self._builder.fcmp_ordered(">", first, second), first, second)

    def _weight(self, member: Member) -> Any:
        at = _WORD(self._bonds[member] * self._register.count)
        return self._load(self._at(self._weights, at)) if self._form.is_weighted else None

    def _constant(self, orbit: Orbit, which: int) -> Any:
        value = self._builder.load(self._at(self._constants, _WORD((2 + len(self._u)) * self._orbits[orbit] + which)))
        return fill(self._builder, value, self._register)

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
