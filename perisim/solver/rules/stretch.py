"""A bond breaks at a critical stretch, if both of its ends may fail."""

import math
from typing import Any

import numpy as np

from damage.failure import BondBreaking
from perisim.runtime.arrays import Array
from perisim.solver.bonds.bond_bits import BondBits, Gains
from perisim.solver.bonds.lattice import Lattice
from perisim.solver.bonds.occupancy import ends_of
from perisim.solver.bonds.surface_correction import shifted
from perisim.solver.contracts.bond import Bond, with_gauge
from perisim.solver.contracts.needs import Need
from perisim.solver.contracts.rule import Failing, Rule, StretchWatch
from perisim.solver.jit.compiling import inline
from perisim.solver.jit.simd import Lanes, larger, load_widened
from scenarios.schema.sections import Damage, Strain


class Stretch(Rule):
    name = "stretch"
    keys = {"critical_stretch": Strain}
    needs = frozenset({Need.BOND_STATE})
    measure = "stretch"
    load_power = 1
    watches_stretch = True

    @staticmethod
    @inline
    def weakened(bond: Bond, rear: int, pair: int, memory: Gains | None) -> Bond:
        if memory is None:
            return bond
        return with_gauge(bond, bond.gauge * load_widened(bond.gauge, memory.values, pair * memory.stride + bond.far))

    @staticmethod
    @inline
    def watch(so_far: Lanes, ahead: Bond, behind: Bond) -> Lanes:
        """Each bond is watched from its rear end, which holds its bit."""
        return larger(so_far, ahead.pull * ahead.gauge)

    @staticmethod
    @inline
    def criterion(counted_energy: Lanes, watched: Lanes) -> Lanes:
        return watched

    def threshold(self) -> float:
        """Return the stretch at which the bonds across a plane hold the fracture energy, in the continuum."""
        if typed := self.damage.own("critical_stretch"):
            return typed
        assert self.law is not None
        work_of_unit_stretch = 6 / math.pi if self.lattice.dimension == 2 else 3.0
        return math.sqrt(self.fracture_energy / (work_of_unit_stretch * self.law.shear_modulus * self.lattice.horizon))

    def start(self, intact: np.ndarray, severed: np.ndarray, mirrors: dict[int, Array], **watching: Any) -> Failing:
        bonds = BondBits(self.lattice, intact, severed, self._gains(intact, **watching), self.is_finite)
        odd, flat = np.zeros(intact.size, bool), intact.ravel()
        if gains := bonds.memory:
            for pair, offset in enumerate(self.lattice.flat_offsets(intact.shape).tolist()):
                odd |= np.roll(flat & (gains.values[pair * gains.stride :][: flat.size] != 1), -offset)
        odd &= flat & watching["may_fail"].ravel()
        odd[ends_of(severed, self.lattice, intact.shape)] = True
        lost = bonds.lost
        bonds.watch = StretchWatch(watching["may_fail"], lambda: 1.0, lambda: odd | (lost != 0))
        return Failing(BondBreaking(bonds=bonds, **watching), bonds)

    def _gains(self, intact: np.ndarray, may_fail: np.ndarray, threshold: float, **_: Any) -> Gains | None:
        """Scale each bond's stretch to the main threshold, and to zero where it reaches into a no-fail zone."""
        if not self.zones or self.damage.own("critical_stretch"):
            return None if may_fail[intact].all() else Gains(may_fail.astype(np.float32).ravel(), 0)
        each = [shifted(threshold / self.zones.stretch_limits(offset), -offset) for offset in self.lattice.offsets]
        return Gains((np.array(each, np.float32) * may_fail).ravel(), intact.size)

    @classmethod
    def needs_fracture_energy(cls, damage: Damage) -> bool:
        return not damage.own("critical_stretch")

    @classmethod
    def extra_bytes(cls, lattice: Lattice) -> int:
        return 16 + 8 * math.ceil(len(lattice.offsets) / 64)
