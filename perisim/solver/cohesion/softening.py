"""The state of cohesive bonds. A bond is elastic until it is given a peak, beyond which its force falls to zero.

It remembers its largest stretch, unloads straight to zero, and is undamaged in compression.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from perisim.runtime.arrays import Floats, Indices, Mask, Precision
from perisim.solver.bonds.stretches import Gauges, stretch_of
from perisim.solver.jit.compiling import inline, kernel
from perisim.solver.jit.simd import larger

Singles = NDArray[np.float32]
LEAST_SECANT = 1e-12
# In place of the largest stretch, for a bond that may not fail and for one that is not there.
UNBREAKABLE, ABSENT = 2.0**100, 2.0**101


class Shape(NamedTuple):
    """The share of its strength that a bond keeps: two lines, from 1 at its peak to 0 at the end of its fall."""

    first_slope: float
    last_slope: float

    @property
    def area(self) -> float:
        first, last = self
        knee = (1 - last) / (first - last) if first > last else 0.0
        return (knee + last * (1 - knee)) / 2


# Petersson's curve for concrete has its knee at a third of the strength and two ninths of the last opening.
SHAPES = {"concrete": Shape(3.0, 3 / 7), "linear": Shape(1.0, 1.0)}


class Memory(NamedTuple):
    """Each array is flat, from axes (pair, rear node)."""

    largest: Singles  # stretch; for a bond with no peak yet, the least at which it might be given one
    peak: Singles  # stretch, or 0
    steepness: Singles  # 1 / (the stretch at which its force is zero - peak)
    handover: Singles | None  # what it must take over from the dilatation, as a share of its force at the peak
    weakening: Floats  # one number, by which every stretch is multiplied before it is compared with these
    shape: Shape
    nodes: int


@inline
def strength_left(fall: Any, shape: Shape) -> Any:
    return larger(larger(1.0 - fall * shape.first_slope, (1.0 - fall) * shape.last_slope), 0.0)


@inline
def secant_at(reached: Any, peak: Any, steepness: Any, shape: Shape) -> Any:
    """Return the share of its stiffness that a bond keeps at a stretch beyond its peak."""
    return strength_left((reached - peak) * steepness, shape) * peak / reached


@inline
def taken_over(handover: Any, reached: Any, peak: Any) -> Any:
    """Return the factor on a bond's force as it takes over from the dilatation. `handover` is a share of its peak.

    The dilatation fades about as the square of peak / reached. These powers were chosen on bars.
    """
    once = peak / reached
    twice = once * once
    return 1.0 + larger(handover, 0.0) * (1.0 - (once + twice) * 0.5) - larger(-handover, 0.0) * (1.0 - twice * twice)


class Softened(NamedTuple):
    """The bonds that have a peak and some strength left, at a trial displacement."""

    stretch: Floats
    largest: Singles
    peak: Singles
    steepness: Singles
    energy: Floats  # k r^2 times the bond's weight and its strength
    toughness: Floats


@inline
def _taken(stretch: float, peak: float, steepness: float, shape: Shape) -> float:
    """Return the work done on a bond of unit strength since its peak, less what it stores."""
    fall, (first, last) = min((stretch - peak) * steepness, 1.0), shape
    knee = min((1 - last) / (first - last) if first > last else 0.0, fall)
    at_knee, left = 1 - first * knee, strength_left(fall, shape)
    return ((1 + at_knee) * knee + (at_knee + left) * (fall - knee)) / (2 * steepness) - left * stretch / 2


@kernel
def dissipation(bonds: Softened, weakening: float, shape: Shape) -> tuple[float, float]:
    """Return the energy that committing these stretches would dissipate, and the area of crack that takes as much."""
    energy = area = 0.0
    for at in range(len(bonds.stretch)):
        now, before = weakening * bonds.stretch[at], np.float64(bonds.largest[at])
        if now > before:
            peak, steepness = np.float64(bonds.peak[at]), np.float64(bonds.steepness[at])
            taken = bonds.energy[at] * (_taken(now, peak, steepness, shape) - _taken(before, peak, steepness, shape))
            energy, area = energy + taken, area + taken / bonds.toughness[at]
    return energy, area


@kernel
def measure(bonds: Indices, u: Floats, gauges: Gauges, stretches: Floats) -> None:
    for at, bond in enumerate(bonds):
        stretches[at] = stretch_of(gauges, u, bond % u.shape[1], bond // u.shape[1])


@kernel
def _remember(nodes: Indices, u: Floats, gauges: Gauges, memory: Memory, lost: Floats, touched: Mask) -> None:
    for node in nodes:
        for pair, offset in enumerate(gauges.offsets):
            at = pair * memory.nodes + node
            peak, steepness = np.float64(memory.peak[at]), np.float64(memory.steepness[at])
            before = strength_left((memory.largest[at] - peak) * steepness, memory.shape) if peak else 0.0
            stretch = memory.weakening[0] * stretch_of(gauges, u, node, pair) if before else 0.0
            if stretch > memory.largest[at]:
                memory.largest[at] = stretch
                for end in (node, node + offset):
                    lost[end] += before - strength_left((stretch - peak) * steepness, memory.shape)
                    touched[end] = True


class CohesiveBonds:
    """`largest` has axes (pair, flat rear node)."""

    words = None
    watch: Any = None  # the rule's StretchWatch

    def __init__(self, gauges: Gauges, largest: Singles, shape: Shape, is_pairwise: bool, dtype: Precision) -> None:
        self.gauges, self.largest, self.lost = gauges, largest, np.zeros(largest.shape[1])
        self.peak, self.steepness = np.zeros(largest.shape, np.float32), np.zeros(largest.shape, np.float32)
        self.handover = None if is_pairwise else np.zeros(largest.shape, np.float32)
        arrays: Any = (each if each is None else each.reshape(-1) for each in self._arrays().values())
        self.memory = Memory(*arrays, np.ones(1, dtype), shape, largest.shape[1])  # type: ignore[call-arg]

    def break_stretched(self, nodes: np.ndarray, u: np.ndarray, limits: np.ndarray, may_fail: np.ndarray) -> np.ndarray:
        touched = np.zeros(self.lost.size, bool)
        _remember(nodes, u.reshape(len(u), -1), self.gauges, self.memory, self.lost, touched)
        return np.flatnonzero(touched)

    def lost_share(self, nodes: np.ndarray) -> np.ndarray:
        return self.lost[nodes] / (2 * len(self.largest))

    def broken_count(self, nodes: slice) -> float:
        """Count the bonds that have begun to soften."""
        rows = zip(self.largest[:, nodes], self.peak[:, nodes], strict=True)
        return sum(int(np.count_nonzero((largest > peak) & (peak > 0))) for largest, peak in rows)

    def secants(self, pair: int, stretch: np.ndarray | None = None) -> np.ndarray:
        secants, at = np.ones(self.lost.size), np.flatnonzero(self.peak[pair])
        reached, peak, steepness, handover = (
            0.0 if each is None else each[pair, at].astype(float) for each in self._arrays().values()
        )
        left = secant_at(reached, peak, steepness, self.memory.shape) * taken_over(handover, reached, peak)
        secants[at] = np.maximum(left, LEAST_SECANT)
        return secants if stretch is None else np.where(stretch > 0, secants, 1.0)

    def saved(self) -> dict[str, np.ndarray]:
        return {name: each for name, each in self._arrays().items() if each is not None} | {"bonds_lost": self.lost}

    def _arrays(self) -> dict[str, Any]:
        peaks = {"peak_stretch": self.peak, "steepness": self.steepness, "handover": self.handover}
        return {"largest_stretch": self.largest} | peaks
