"""A crack starts where the largest principal stress reaches the strength, and its traction falls as it opens."""

from functools import lru_cache
from typing import Any, Literal

import numpy as np

from integrators.stability import round_down
from perisim.runtime.arrays import Array
from perisim.solver.bonds.lattice import Lattice
from perisim.solver.bonds.occupancy import ends_of
from perisim.solver.bonds.stretches import gauges_of
from perisim.solver.bonds.weights import widened
from perisim.solver.cohesion.cracking import Cracking
from perisim.solver.cohesion.onset import Onset, Strengths
from perisim.solver.cohesion.softening import (
    ABSENT,
    LEAST_SECANT,
    SHAPES,
    CohesiveBonds,
    Memory,
    Shape,
    Singles,
    secant_at,
    taken_over,
)
from perisim.solver.contracts.bond import Bond, with_gauge
from perisim.solver.contracts.law import Law
from perisim.solver.contracts.needs import Need
from perisim.solver.contracts.rule import Failing, Rule, StretchWatch
from perisim.solver.jit.compiling import inline
from perisim.solver.jit.simd import Lanes, any_above, broadcast, filled, larger, load_widened, where_positive
from perisim.solver.rules.stretch import Stretch
from scenarios.schema.sections import Damage
from scenarios.text.units import format_quantity

_CRACKED_SHARE = 0.2  # of a node's strength, lost
_LONGEST_HORIZON = 1.5  # in E G0 / ft^2; at 2, the longest bonds would store G0 at their peak


@inline
def _with_handover(secant: Lanes, reached: Lanes, peak: Lanes, handover: Singles | None, at: int) -> Lanes:
    if handover is None:
        return secant
    return secant * taken_over(load_widened(secant, handover, at), reached, peak)


class Cohesive(Rule):
    name = "cohesive"
    keys = {"softening": Literal[tuple(SHAPES)]}
    material_keys = ("tensile_strength",)
    example_material = {"tensile_strength": "3 MPa"}
    needs = frozenset({Need.BOND_STATE, Need.GRADUAL_DAMAGE})
    measure, load_power = "stress", 1
    default_cut, watches_stretch = "bonds", True
    watch, criterion = staticmethod(Stretch.watch), staticmethod(Stretch.criterion)

    @staticmethod
    @inline
    def weakened(bond: Bond, rear: int, pair: int, memory: Memory) -> Bond:
        """The bond law sees the elongation less the crack's opening. The dilatation fades as the secant squared.

        The gauge gives the stretch over the largest so far, so the criterion shows where damage may grow.
        """
        at, weakening = pair * memory.nodes + rear, broadcast(memory.weakening, 0)
        stretch = bond.pull * bond.gauge * weakening
        before, peak = load_widened(stretch, memory.largest, at), load_widened(stretch, memory.peak, at)
        if not any_above(peak, 0.0):  # most bonds, for which the rest would change no bit
            return with_gauge(bond, bond.gauge * weakening / before)
        steepness, reached = load_widened(stretch, memory.steepness, at), larger(before, stretch)
        shape = Shape(filled(stretch, memory.shape.first_slope), filled(stretch, memory.shape.last_slope))
        left = _with_handover(secant_at(reached, peak, steepness, shape), reached, peak, memory.handover, at)
        loss = where_positive(peak, 1.0 - left)
        kept, secant = larger(1.0 - loss, LEAST_SECANT), larger(1.0 - where_positive(stretch, loss), LEAST_SECANT)
        inverse = 1.0 / secant
        return Bond(
            bond.far,
            bond.intact * kept,
            bond.pull * secant,
            bond.arm,
            where_positive(1.0 - (before - peak) * steepness, bond.gauge * inverse * weakening / before),
            bond.factor,
            bond.energy_factor * inverse,
            bond.own_weight * kept,
            bond.far_weight * kept,
            bond.constants,
            bond.slot,
            bond.direction,
            bond.lever,
        )

    def threshold(self) -> float:
        """The criterion is already a ratio."""
        assert self.law is not None
        longest = _LONGEST_HORIZON * _modulus(self.law) * self.fracture_energy / self.strength() ** 2
        if self.lattice.horizon > longest:
            raise ValueError(
                "At this horizon, bonds store more than G0 before they reach the strength. The largest horizon "
                f"that works is {format_quantity(round_down(0.999 * longest), 'm')}: lower material.horizon to that, "
                "and grid.spacing with it. For the breaking load alone, use perisim break, which needs no horizon."
            )
        return 1.0

    def blow_up_limit(self, modulus: float) -> float:
        return 1e3 * modulus / self.strength()

    def start(self, intact: np.ndarray, severed: np.ndarray, mirrors: dict[int, Array], **watching: Any) -> Failing:
        law, shape = self.law, SHAPES[self.damage.own("softening") or "concrete"]
        assert law is not None
        laws = [zone.law for zone in self.zones.zones] if self.zones else [law]
        constants = Strengths(*np.array([_constants_of(each, shape) for each in laws]).T)
        onset = Onset(law, self.zones, constants, intact, watching["may_fail"])
        gauges = gauges_of(self.lattice, intact.shape, self.is_finite)
        is_pairwise = all(each.is_pairwise for each in laws)
        bonds = CohesiveBonds(gauges, onset.triggers(intact, severed), shape, is_pairwise, self.dtype)
        bonds.watch = _stretch_watch(bonds, onset.started, severed, self.lattice, watching["may_fail"])
        cracking = Cracking(
            bonds=bonds,
            onset=onset,
            arms=law.arms,
            toughness=constants.toughness,
            reach=self.lattice.reach,
            least_ratio=_modulus(law) / (2 * constants.shear[0] + intact.ndim * constants.lame[0]),
            cracked_share=_CRACKED_SHARE,
            **watching,
        )
        return Failing(cracking, bonds)

    def strength(self) -> float:
        assert self.law is not None
        return self.law.material.own("tensile_strength")

    @classmethod
    def is_calibrated_on_cracks(cls, damage: Damage) -> bool:
        return False

    @classmethod
    def extra_bytes(cls, lattice: Lattice) -> int:
        return 32 + 4 * lattice.dimension**2 + 16 * len(lattice.offsets)


def _stretch_watch(
    bonds: CohesiveBonds, started: np.ndarray, severed: np.ndarray, lattice: Lattice, may_fail: np.ndarray
) -> StretchWatch:
    """A bond is given a peak only by a cell that it passes through, so both of its ends are within reach of that."""
    trigger, odd = float(bonds.largest.min()), np.zeros(may_fail.size, bool)
    for row in bonds.largest:
        odd |= (row != trigger) & (row < ABSENT)
    odd &= may_fail.ravel()
    odd[ends_of(severed, lattice, may_fail.shape)] = True

    @lru_cache(1)  # by their values, since a slow run starts cells without a word to the force model
    def irregular(cells: bytes) -> np.ndarray:
        is_started = np.frombuffer(cells, started.dtype).reshape(-1, *may_fail.shape).max(axis=0) > 0
        return odd | widened(is_started, lattice.reach).ravel()

    weakening = bonds.memory.weakening
    return StretchWatch(may_fail, lambda: weakening[0] / trigger, lambda: irregular(started.tobytes()))


def _modulus(law: Law) -> float:
    """Return the stress over the strain of a bar, which in plane strain is more than E."""
    shear, lame, d = law.shear_modulus, law.shear_modulus + law.extra_lame, law.lattice.dimension
    return 2 * shear * (2 * shear + d * lame) / (2 * shear + (d - 1) * lame)


def _constants_of(law: Law, shape: Shape) -> tuple[float, float, float, float]:
    """Return a zone's row of Strengths. A nonlinear law needs more strain for its strength, and so takes more work."""
    strength, toughness = law.material.own("tensile_strength"), law.material.own("fracture_energy")
    if not law.is_linear():
        linear = np.geomspace(1e-3, 1e3, 1201) * strength
        stresses = np.maximum.accumulate(_bar_stresses(law, linear / _modulus(law)))
        if stresses[-1] <= strength:
            raise ValueError(
                f"A bar of {law.label()} carries at most {format_quantity(stresses[-1], 'Pa', 3)}, so it never reaches "
                "material.tensile_strength. Lower that, or change the material's constants."
            )
        needed, falls = float(np.interp(strength, stresses, linear)), np.linspace(0, 1, 201)
        left = np.maximum(1 - falls * shape.first_slope, (1 - falls) * shape.last_slope)
        toughness *= needed * shape.area / np.trapezoid(np.interp(needed * left, linear, stresses), falls)
        strength = needed
    return strength, toughness, law.shear_modulus, law.shear_modulus + law.extra_lame


def _bar_stresses(law: Law, strains: np.ndarray) -> np.ndarray:
    """Return the uniaxial stress of the bulk material at each strain, by bisection on the strain across it."""
    squares, along = law.lattice.directions[:, 0] ** 2, strains[:, None]
    low, high = -1.5 * along, along
    for _ in range(40):
        middle = (low + high) / 2
        stresses = law.bulk_stresses(along * squares + middle * (1 - squares), np.ones(1))
        low, high = np.where(stresses[:, 1:2] > 0, low, middle), np.where(stresses[:, 1:2] > 0, middle, high)
    return stresses[:, 0]
