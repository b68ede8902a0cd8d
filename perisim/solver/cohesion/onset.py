"""Where cohesive cracks start, and the peaks that their bonds are then given.

A cell starts to crack when its largest principal stress reaches the strength. Each bond through it then peaks at the
force that it carries in that stress, and falls over an elongation such that the bonds across the principal plane take
G0. Summed over that plane, they follow the law that was typed.
"""

from typing import NamedTuple

import numpy as np

from perisim.solver.bonds.surface_correction import series_moduli, shifted
from perisim.solver.cohesion.cell_stress import Passing, pairwise_stress
from perisim.solver.cohesion.softening import ABSENT, UNBREAKABLE, CohesiveBonds, Singles
from perisim.solver.contracts.law import Law
from perisim.solver.contracts.zones import Zones

# Bonds along a crack carry none of its traction, but need some strength and some elongation. These are shares of the
# largest.
_LEAST_STRENGTH, _LEAST_ELONGATION = 0.03, 0.3
# A cell also starts when one elastic bond through it carries this multiple of the strength, or it could bridge a crack.
_BOND_MARGIN = 1.25
_SHORTEST_FALL = 0.1  # of the peak stretch
_MOST_HANDOVER = 2 / 3  # of the peak force: with more, a bond would stiffen as it began to soften
_WAITING, _STARTED = 1, 2
IN_THE_BULK, AT_A_JOINT = range(2)


class Strengths(NamedTuple):
    """The constants of each zone, as if its bonds were linear."""

    strength: np.ndarray
    toughness: np.ndarray
    shear: np.ndarray
    lame: np.ndarray


class Overloads(NamedTuple):
    """Cells that have not started, with their stress over their strength."""

    sites: np.ndarray  # flat, from axes (IN_THE_BULK or AT_A_JOINT, cell)
    ratios: np.ndarray
    stresses: np.ndarray  # scaled to a ratio of 1, and over the strength


class Onset:
    def __init__(
        self, law: Law, zones: Zones | None, constants: Strengths, intact: np.ndarray, may_fail: np.ndarray
    ) -> None:
        self._exposed = (intact & may_fail).ravel()
        self._law, self._zones, self._constants, self._shape = law, zones, constants, intact.shape
        lattice, d = law.lattice, intact.ndim
        self.passing, self._own = Passing.of(lattice, law.arms, intact.shape), np.zeros(1, int)
        self.moduli: Singles | None = None
        self._of_bonds: np.ndarray | None = None
        self._joints = np.zeros(0, int), np.zeros((0, d)), np.zeros(0)
        if zones:
            self._own = np.diag(zones.between)[zones.numbers].ravel()
            own = (constants.shear / law.shear_modulus)[self._own].reshape(intact.shape)
            self.moduli = np.array([series_moduli(own, zones.body, each) for each in lattice.offsets], "f4").ravel()
            self._of_bonds = np.array([*map(zones.of_bonds, lattice.offsets)], np.int16).ravel()
            self._joints = _weak_joints(zones, constants.strength, intact)
        self.started = np.zeros((2 if zones else 1, intact.size), np.int8)
        self.stress = np.zeros((d, d, *self.started.shape), np.float32)  # at which each started
        self.offsets = np.zeros((d, *self.started.shape), np.float32)  # from its centre to the crack, in cells

    def of_bonds(self, values: np.ndarray, bonds: np.ndarray) -> np.ndarray:
        """Spread a value for each zone over these flat bonds."""
        return values[np.zeros(len(bonds), int) if self._of_bonds is None else self._of_bonds[bonds]]

    def triggers(self, intact: np.ndarray, severed: np.ndarray) -> Singles:
        """Return for each bond the least stretch that the strength can go with, which is that of equal tensions."""
        strength, _, shear, lame = self._constants
        least = strength * shear / (self._law.shear_modulus * (2 * shear + intact.ndim * lame))
        offsets, exposed = self._law.lattice.flat_offsets(self._shape).tolist(), self._exposed
        triggers = np.empty((len(offsets), intact.size), np.float32)
        for pair, offset in enumerate(offsets):
            bonds = pair * intact.size + np.arange(intact.size)
            row = self.of_bonds(least, bonds) / (1 if self.moduli is None else self.moduli[bonds])
            row[~(exposed & np.roll(exposed, -offset))] = UNBREAKABLE
            triggers[pair] = np.where(intact.ravel() & np.roll(intact.ravel(), -offset), row, ABSENT)
        triggers[severed[:, 1], severed[:, 0]] = ABSENT
        return triggers

    def overloads(self, near: np.ndarray, u: np.ndarray, bonds: CohesiveBonds) -> Overloads:
        """Take the stress in the cells that the bonds of the nodes in the mask `near` pass through."""
        reach = self._law.lattice.reach
        # Bonds run forward along x, and a rank knows the criterion only behind its slab.
        for axis, steps in enumerate([range(reach + 1), *[range(-reach, reach + 1)] * (near.ndim - 1)]):
            near = np.logical_or.reduce([np.roll(near, step, axis) for step in steps])
        is_open = near.ravel() & self._exposed & (self.started[IN_THE_BULK] == 0)
        cells, d, (strength, _, shear, lame) = np.flatnonzero(is_open), len(u), self._constants
        own = self._own[cells] if self._zones else np.zeros(len(cells), int)
        stress, excess = pairwise_stress(cells, u, bonds.gauges, bonds.memory, self.moduli, self.passing)
        swelling = np.einsum("cii->c", stress) * d / np.sum(self._law.arms**2) * self._law.shear_modulus
        stress += np.multiply.outer((lame / shear - 1)[own] * swelling, np.eye(d))
        dyads = self.passing.dyads / np.einsum("lii->l", self.passing.dyads)[:, None, None]
        in_bonds = (np.einsum("cij,lij->cl", stress, dyads) + 2 * self._law.shear_modulus * excess).max(axis=1)
        ratios = np.maximum(_largest_principal(stress), in_bonds / _BOND_MARGIN) / strength[own]
        found = Overloads(cells, ratios, stress / np.maximum(ratios * strength[own], 1e-30)[:, None, None])
        if not self._zones:
            return found
        joints, normals, strengths = self._joints
        kept = is_open[joints] & (self.started[AT_A_JOINT, joints] == 0)
        traction = np.einsum("cij,cj->ci", stress[np.searchsorted(cells, joints[kept])], normals[kept])
        pressed = np.minimum(np.einsum("ci,ci->c", traction, normals[kept]), 0)
        ratios = np.sqrt(np.maximum(np.sum(traction**2, axis=1) - pressed**2, 0)) / strengths[kept]
        at_joints = joints[kept] + len(is_open), ratios, np.einsum("ci,cj->cij", normals[kept], normals[kept])
        return Overloads(*map(np.concatenate, zip(found, at_joints, strict=True)))

    def start(self, found: Overloads, chosen: np.ndarray) -> None:
        """Mark cells as started. Their bonds wait for `give_peaks`, so that ranks can share the marks first."""
        self.started.reshape(-1)[found.sites[chosen]] = _WAITING
        self.stress.reshape(*self.stress.shape[:2], -1)[..., found.sites[chosen]] = found.stresses[chosen].T

    def give_peaks(self, bonds: CohesiveBonds) -> bool:
        """Give a peak to each bond through a cell that has just started. Returns whether there was such a cell."""
        kinds, cells = np.divmod(np.flatnonzero(self.started == _WAITING), self.started.shape[1])
        if not len(cells):
            return False
        self.started[kinds, cells] = _STARTED
        shares = _Shares.of(self.stress[..., kinds, cells].T.astype(float), self._law)
        memory, found = bonds.memory, []
        for pair, step in zip(self.passing.pairs.tolist(), self.passing.steps.tolist(), strict=True):
            rows = np.flatnonzero((cells >= step) & (cells - step < memory.nodes))
            at = pair * memory.nodes + cells[rows] - step
            is_new = (memory.peak[at] == 0) & (memory.largest[at] < UNBREAKABLE)
            if self._zones and self._of_bonds is not None:  # a joint parts only the bonds that cross it
                is_new &= (kinds[rows] == IN_THE_BULK) | ~np.isin(self._of_bonds[at], np.diag(self._zones.between))
            memory.peak[at[is_new]] = 1
            found.append((at[is_new], rows[is_new]))
        at, rows = map(np.concatenate, zip(*found, strict=True))
        self._set_peaks(at, rows, shares, bonds)
        return True

    def _set_peaks(self, at: np.ndarray, rows: np.ndarray, shares: "_Shares", bonds: CohesiveBonds) -> None:
        memory, law, d = bonds.memory, self._law, len(self._shape)
        strength, toughness, shear, lame = (self.of_bonds(each, at) for each in self._constants)
        pairs, modulus = at // memory.nodes, 1 if self.moduli is None else self.moduli[at]
        force = shares.force[rows, pairs] * strength / modulus
        # What the dilatation carries at first, the bond must carry once that has faded.
        carried = shares.trace[rows] * (lame / (2 * shear + d * lame) - 1 / (d + 2)) / (2 * law.shear_modulus)
        peak = np.maximum(force - carried * strength / modulus, force / (1 + _MOST_HANDOVER))
        energy = shares.elongation[rows, pairs] * toughness / (strength * law.lattice.lengths[pairs])
        memory.peak[at] = memory.largest[at] = peak
        memory.steepness[at] = 1 / np.maximum((energy - peak / 2) / memory.shape.area, _SHORTEST_FALL * peak)
        if memory.handover is not None:
            memory.handover[at] = force / peak - 1


class _Shares(NamedTuple):
    """How the bonds through each cell share a crack of unit strength and toughness, with axes (cell, pair)."""

    force: np.ndarray  # over k r
    elongation: np.ndarray  # a bond's work of fracture over its peak force
    trace: np.ndarray  # of each cell's stress

    @classmethod
    def of(cls, stress: np.ndarray, law: Law) -> "_Shares":
        sizes, axes = np.linalg.eigh(stress)
        sizes = np.clip(sizes, 0, 1)  # bonds can give up tension, but not compression
        sizes += 1 - sizes[:, -1:]  # where one bond started it, the crack may yet lie any way
        squares = np.einsum("pi,cik->cpk", law.lattice.directions, axes) ** 2
        along, trace = np.einsum("cpk,ck->cp", squares, sizes), sizes.sum(axis=1)
        force = along - trace[:, None] / (stress.shape[1] + 2)
        force = np.maximum(force, _LEAST_STRENGTH * force.max(axis=1, keepdims=True))
        force /= np.einsum("cp,cp,p->c", force, squares[..., -1], law.arms**2)[:, None]
        elongation = np.maximum(np.sqrt(along), _LEAST_ELONGATION)
        elongation /= np.einsum("cp,cp,p->c", force * elongation, np.sqrt(squares[..., -1]), law.arms**2)[:, None]
        return cls(force, elongation, trace)


def _largest_principal(stress: np.ndarray) -> np.ndarray:
    if stress.shape[1] == 3:
        return np.linalg.eigvalsh(np.nan_to_num(stress))[:, -1]
    (xx, xy), (_, yy) = stress.T
    return (xx + yy) / 2 + np.hypot((xx - yy) / 2, xy)


def _weak_joints(zones: Zones, strengths: np.ndarray, intact: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the cells beside a joint that is weaker than they are, with its normal and its strength."""
    from scipy.ndimage import gaussian_filter  # slow to import

    own = weakest = strengths[np.diag(zones.between)[zones.numbers]]
    for offset in np.concatenate([np.eye(intact.ndim, dtype=int), -np.eye(intact.ndim, dtype=int)]):
        weakest = np.minimum(weakest, np.where(shifted(intact, offset), strengths[zones.of_bonds(offset)], np.inf))
    cells = np.flatnonzero(intact & (weakest < own))
    normals, numbers = np.zeros((len(cells), intact.ndim)), zones.numbers.ravel()[cells]
    filled = np.maximum(gaussian_filter(intact * 1.0, 1, mode="wrap"), 1e-9)
    for number in np.unique(numbers):
        share = gaussian_filter((intact & (zones.numbers == number)) * 1.0, 1, mode="wrap") / filled
        normals[numbers == number] = np.array(
            [slope.ravel()[cells[numbers == number]] for slope in np.gradient(share)]
        ).T
    return cells, normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-9), weakest.ravel()[cells]
