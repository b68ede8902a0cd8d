"""The cohesive rule at work on a body, in a dynamic run and along the path of a slow one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from damage.failure import Array, BondBreaking
from perisim.solver.bonds.weights import widened
from perisim.solver.cohesion.onset import Onset, Overloads
from perisim.solver.cohesion.softening import CohesiveBonds, Softened, dissipation, measure, strength_left

_AHEAD = 0.9  # of the strength: a crack's plane starts this far ahead of it
_ALIGNED = 0.95  # the cosine within which two cells' principal directions count as one
# Surfaces leave a ripple of 2% in a uniform stress. Any start but the first must stand out, or a bar has many cracks.
_APART = 1.03


@dataclass(kw_only=True)
class Cracking(BondBreaking):
    """The criterion shows only which bonds soften or might start to. `peak` follows the stress."""

    bonds: CohesiveBonds
    onset: Onset
    arms: np.ndarray
    toughness: np.ndarray  # of each zone
    reach: int
    least_ratio: float  # of the stress over the strength to the criterion, in a bar
    starts_itself: bool = True  # a static driver chooses which cells start

    def saved(self) -> dict[str, Array]:
        return super().saved() | {"started": self.onset.started, "stress_at_start": self.onset.stress}

    def _compare(self, step: int, criterion: Array, u: Array, chi: Array, peaks: Any = None) -> bool:
        peak, changed = self.peak, self.onset.give_peaks(self.bonds)
        changed |= super()._compare(step, criterion, u, chi, peaks)
        if not self.starts_itself:
            self.peak = peak
        elif self.peak < self.threshold:  # far below the strength, the stretch stands for the stress
            self.peak = max(peak, self.least_ratio * float((criterion * self.may_fail).max()))
        else:
            found = self.onset.overloads(criterion >= self.threshold, u, self.bonds)
            self.peak = max(peak, self.threshold * float(found.ratios.max(initial=0)))
            self.onset.start(found, found.ratios >= 1)
            changed |= bool((found.ratios >= 1).any())
        return changed

    def overloads(self, criterion: np.ndarray, u: np.ndarray) -> Overloads:
        """Take the stress wherever it may have reached the strength or, before any start, be the largest."""
        limit = self.threshold * _AHEAD
        if not self.onset.started.any():
            limit = min(limit, self.least_ratio * float((criterion * self.may_fail).max()))
        return self.onset.overloads(criterion >= limit, u, self.bonds)

    def start_worst(self, found: Overloads) -> bool:
        """Start the worst new crack, and extend those that there are. Returns whether any cell was overloaded.

        Starting every overloaded cell would crack a uniform bar from end to end. So a crack grows only from cells that
        carry more than those on either side of them.
        """
        shape, size = self.may_fail.shape, self.may_fail.size
        is_started = self.onset.started.max(axis=0).reshape(shape) > 0
        is_near = widened(is_started, self.reach).ravel()[found.sites % size]
        ratios = found.ratios / (_APART if is_started.any() else 1)
        if ratios.max(initial=0) < 1:
            return False
        by_site, edges = np.zeros(self.onset.started.size), np.flatnonzero(is_near & (ratios >= 1))
        by_site[found.sites] = ratios
        normals, strides = _normals(found.stresses[edges]), np.cumprod((1, *shape[:0:-1]))[::-1]
        is_ridge = np.ones(len(edges), bool)
        for distance in (*range(-self.reach, 0), *range(1, self.reach + 1)):
            beside = found.sites[edges] + np.rint(distance * normals).astype(int) @ strides
            is_ridge &= ratios[edges] >= by_site.take(beside, mode="clip")
        seeds = np.append(edges[is_ridge], ratios.argmax())
        self.onset.start(found, _along_planes(found, seeds[np.argsort(-ratios[seeds], kind="stable")], shape))
        return self.onset.give_peaks(self.bonds)


def _normals(stresses: np.ndarray) -> np.ndarray:
    return np.linalg.eigh(stresses)[1][..., -1]


def _along_planes(found: Overloads, seeds: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Extend each seed along its principal plane, as far as the stress is near the strength and has its direction.

    That keeps a crack straight where the stress is even, and its bonds get their peaks before they pass them.
    """
    from scipy.ndimage import label  # slow to import

    ready = np.flatnonzero(found.ratios >= _AHEAD)
    kinds, cells = np.divmod(found.sites[ready], np.prod(shape))
    cells, normals = np.transpose(np.unravel_index(cells, shape)), _normals(found.stresses[ready])
    is_chosen = np.zeros(len(ready), bool)
    for seed in np.searchsorted(ready, seeds):
        if is_chosen[seed]:
            continue
        normal, heights = normals[seed], abs(np.sum((cells - cells[seed]) * normals[seed], axis=1))
        is_alike = (kinds == kinds[seed]) & (abs(np.sum(normals * normal, axis=1)) > _ALIGNED)
        plane = np.flatnonzero(is_alike & (heights <= abs(normal).max() / 2))
        places = cells[plane] - cells[plane].min(axis=0)
        mask = np.zeros(places.max(axis=0) + 1, bool)
        mask[*places.T] = True
        pieces = label(mask, np.ones((3,) * len(shape)))[0][*places.T]
        plane = plane[pieces == pieces[plane == seed]]
        is_chosen[plane] = True
    return ready[is_chosen]


class Dissipation:
    """What the bonds that can soften would dissipate at a trial displacement. It holds until a start or a commit."""

    def __init__(self, cracking: Cracking, weights: np.ndarray) -> None:
        """`weights` has axes (pair, rear node)."""
        memory, self._gauges = cracking.bonds.memory, cracking.bonds.gauges
        at = np.flatnonzero(memory.peak)
        at = at[strength_left((memory.largest[at] - memory.peak[at]) * memory.steepness[at], memory.shape) > 0]
        strength = memory.peak[at] + (0 if memory.handover is None else memory.handover[at])
        energy = cracking.arms[at // memory.nodes] ** 2 * weights.reshape(-1)[at] * strength
        state = memory.largest[at], memory.peak[at], memory.steepness[at]
        self._bonds = Softened(np.zeros(len(at)), *state, energy, cracking.onset.of_bonds(cracking.toughness, at))
        self._at, self._shape = at, memory.shape

    def move_to(self, u: np.ndarray) -> None:
        measure(self._at, u.reshape(len(u), -1), self._gauges, self._bonds.stretch)

    def __call__(self, weakening: float) -> tuple[float, float]:
        return dissipation(self._bonds, weakening, self._shape)
