"""The cohesive rule at work on a body, in a dynamic run and along the path of a slow one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from damage.failure import Array, BondBreaking
from perisim.solver.cohesion.onset import Onset, Overloads
from perisim.solver.cohesion.softening import CohesiveBonds, Softened, dissipation, measure, strength_left
from perisim.solver.cohesion.tracking import AHEAD, Tracker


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
        onset = self.onset
        return super().saved() | {"started": onset.started, "stress_at_start": onset.stress, "offsets": onset.offsets}

    def _compare(self, step: int, criterion: Array, u: Array, chi: Array, peaks: Any = None) -> bool:
        peak, changed = self.peak, self.onset.give_peaks(self.bonds)
        peaks = peaks or self.scan(criterion, self.may_fail)
        changed |= super()._compare(step, criterion, u, chi, peaks)
        if not self.starts_itself:
            self.peak = peak
        elif self.peak < self.threshold:  # far below the strength, the stretch stands for the stress
            self.peak = max(peak, self.least_ratio * float(peaks[0]))
        else:
            found = self.onset.overloads(criterion >= self.threshold, u, self.bonds)
            self.peak = max(peak, self.threshold * float(found.ratios.max(initial=0)))
            self.onset.start(found, found.ratios >= 1)
            changed |= bool((found.ratios >= 1).any())
        return changed

    def overloads(self, criterion: np.ndarray, u: np.ndarray) -> Overloads:
        """Take the stress wherever it may have reached the strength or, before any start, be the largest."""
        limit = self.threshold * AHEAD
        if not self.onset.started.any():
            limit = min(limit, self.least_ratio * float((criterion * self.may_fail).max()))
        return self.onset.overloads(criterion >= limit, u, self.bonds)

    def start_worst(self, found: Overloads) -> bool:
        """Start the worst new crack, and extend those that there are. Returns whether any cell was overloaded."""
        tracker = Tracker(self.onset, found, self.may_fail.shape, self.reach)
        for seed in tracker.seeds():
            tracker.extend_from(seed)
        return self.onset.give_peaks(self.bonds)


class Dissipation:
    """What the bonds that can soften would dissipate at a trial displacement. It holds until a start or a commit."""

    def __init__(self, cracking: Cracking, weights: np.ndarray) -> None:
        """`weights` has axes (pair, rear node)."""
        memory, self._gauges = cracking.bonds.memory, cracking.bonds.gauges
        at = np.flatnonzero(memory.peak > 0)  # NumPy searches a mask ten times as fast as numbers
        at = at[strength_left((memory.largest[at] - memory.peak[at]) * memory.steepness[at], memory.shape) > 0]
        strength = memory.peak[at] * (1 if memory.handover is None else 1 + memory.handover[at])
        energy = cracking.arms[at // memory.nodes] ** 2 * weights.reshape(-1)[at] * strength
        state = memory.largest[at], memory.peak[at], memory.steepness[at]
        self._bonds = Softened(np.zeros(len(at)), *state, energy, cracking.onset.of_bonds(cracking.toughness, at))
        self._at, self._shape = at, memory.shape

    def move_to(self, u: np.ndarray) -> None:
        measure(self._at, u.reshape(len(u), -1), self._gauges, self._bonds.stretch)

    def __call__(self, weakening: float) -> tuple[float, float]:
        return dissipation(self._bonds, weakening, self._shape)
