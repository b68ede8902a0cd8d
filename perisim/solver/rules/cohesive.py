"""A bond is linear up to the stretch s0, and then its force falls.

It remembers its largest stretch, unloads straight to zero, and is undamaged in compression. s0 is such that uniform
uniaxial stress peaks at the tensile strength, and the tail such that the bonds across a plane take G0.
"""

import math
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from damage.failure import BondBreaking
from integrators.stability import round_down
from perisim.solver.compiling import inline, kernel
from perisim.solver.lattice import Lattice
from perisim.solver.links import widened
from perisim.solver.model import Array, Floats, Indices, Mask
from perisim.solver.needs import Need
from perisim.solver.rule import Failing, Rule
from perisim.solver.rules.stretch import Stretch
from perisim.solver.simd import larger, load_widened, where_positive
from perisim.solver.stencil_kernels import Bond
from scenarios.schema import Damage
from scenarios.units import format_quantity

# Slanted bonds go on hardening after the first ones peak, which would damage a whole bar before it cracked. So a bond
# first drops to this share of its peak, over this many s0. Both are chosen on bars in tension.
_KEPT, _DROP = 0.66, 5.0
# The rest of the fall, against the stretch in any unit. That of concrete is Petersson's.
_SHAPES = {"concrete": ((0, 1), (0.8, 1 / 3), (3.6, 0)), "linear": ((0, 1), (1, 0.5), (2, 0))}
_SHORTEST_TAIL = 0.25  # its area over s0^2, where the rise has 0.5
_LEAST_SECANT = 1e-12
_CRACKED_SHARE = 0.2  # of a node's strength, lost


class _Curve(NamedTuple):
    """The force over k r against the stretch, as the upper envelope of lines."""

    heights: tuple[float, ...]
    slopes: tuple[float, ...]
    start: float
    end: float


def _curve(shape: str, start: float, tail: float) -> _Curve:
    """`tail` is the area under the falling part, over `start`."""
    beyond, shares = np.array(_SHAPES[shape], float).T
    drop = min(_DROP * start, tail / 4)
    stretches = start + drop + beyond * (tail - drop * (1 + _KEPT) / 2) / (_KEPT * np.trapezoid(shares, beyond))
    stretches, shares = np.concatenate([[start], stretches]), np.concatenate([[1], _KEPT * shares])
    slopes = start * np.diff(shares) / np.diff(stretches)
    heights = start * shares[:-1] - slopes * stretches[:-1]
    return _Curve(tuple(heights.tolist()), tuple(slopes.tolist()), start, float(stretches[-1]))


@inline
def _force_at(stretch: Any, curve: _Curve) -> Any:
    """On the falling part."""
    force = stretch * _LEAST_SECANT
    for line in range(len(curve.heights)):
        force = larger(force, stretch * curve.slopes[line] + curve.heights[line])
    return force


class _Memory(NamedTuple):
    largest: NDArray[np.float32]  # stretch, flat from axes (pair, rear node); 0 for a bond that may not fail
    nodes: int
    curve: _Curve


class Cohesive(Rule):
    name = "cohesive"
    keys = {"softening": Literal[tuple(_SHAPES)]}
    material_keys = ("tensile_strength",)
    example_material = {"tensile_strength": "3 MPa"}
    needs = frozenset({Need.OWN_CRITERION, Need.BOND_STATE})
    measure, load_power = "stretch", 1
    default_cut = "bonds"
    is_gradual = True
    watch, criterion = staticmethod(Stretch.watch), staticmethod(Stretch.criterion)

    @staticmethod
    @inline
    def weakened(bond: Bond, rear: int, pair: int, memory: _Memory) -> Bond:
        """The bond law sees the elongation less the crack's opening. The dilatation fades as the secant squared.

        The gauge gives the stretch over the largest so far, times s0, so the criterion shows where damage would grow.
        """
        before, stretch = load_widened(bond.pull, memory.largest, pair * memory.nodes + rear), bond.pull * bond.gauge
        reached = larger(before, stretch)
        loss = where_positive(before, 1.0 - _force_at(reached, memory.curve) / reached)
        kept, secant = larger(1.0 - loss, _LEAST_SECANT), larger(1.0 - where_positive(stretch, loss), _LEAST_SECANT)
        inverse = 1.0 / secant
        return Bond(
            bond.far,
            bond.intact * kept,
            bond.pull * secant,
            bond.arm,
            where_positive(
                memory.curve.end - before,
                bond.gauge * inverse * memory.curve.start / larger(before, memory.curve.start),
            ),
            bond.factor,
            bond.energy_factor * inverse,
            bond.own_weight * kept,
            bond.far_weight * kept,
            bond.constants,
        )

    def threshold(self) -> float:
        return self.curve.start

    def start(self, intact: np.ndarray, severed: np.ndarray, mirrors: dict[int, Array], **watching: Any) -> Failing:
        bonds = _CohesiveBonds(self.lattice, intact, severed, watching["may_fail"], self.curve)
        return Failing(BondBreaking(bonds=bonds, cracked_share=_CRACKED_SHARE, **watching), bonds)

    def strength(self) -> float:
        assert self.law is not None
        return self.law.material.own("tensile_strength")

    def findings(self, bonds: "_CohesiveBonds", failed_at_step: Array) -> dict[str, Any]:
        """The share of the dissipated energy that was spent more than two horizons from any crack."""
        assert self.law is not None
        if not (failed_at_step > 0).any():
            return {}
        stretches = np.geomspace(self.curve.start, self.curve.end, 400)
        forces = _force_at(stretches, self.curve)
        spent = np.cumsum(np.concatenate([[0], forces[:-1] * stretches[1:] - forces[1:] * stretches[:-1]]))
        at_nodes = sum(
            arm**2 * np.interp(largest, stretches, spent)
            for arm, largest in zip(self.law.arms, bonds.memory.largest.reshape(len(self.law.arms), -1), strict=True)
        )
        is_far = ~widened(failed_at_step > 0, 2 * self.lattice.reach).reshape(-1)
        return {"diffuse_share": round(float(np.sum(at_nodes * is_far) / np.sum(at_nodes)), 4)}

    @classmethod
    def is_calibrated_on_cracks(cls, damage: Damage) -> bool:
        return False

    @classmethod
    def extra_bytes(cls, lattice: Lattice) -> int:
        return 24 + 4 * len(lattice.offsets)

    @cached_property
    def curve(self) -> _Curve:
        assert self.law is not None
        shape, lattice = self.damage.own("softening") or "concrete", self.lattice
        # The bonds across a unit plane, averaged over its direction, times k r^2.
        crossing = float(np.sum(self.law.arms**2 * lattice.lengths)) * (2 / math.pi if lattice.dimension == 2 else 0.5)
        area = self.fracture_energy / crossing
        start = self._start_for(lambda start: _curve(shape, start, _SHORTEST_TAIL * start))
        if (room := area / ((0.5 + _SHORTEST_TAIL) * start**2)) < 1:
            raise ValueError(
                "At this horizon, bonds store more than G0 before they reach the strength. The largest horizon "
                f"that works is {format_quantity(round_down(0.999 * room * lattice.horizon), 'm')}: lower "
                "material.horizon to that, and grid.spacing with it, or lower material.tensile_strength."
            )

        def with_area(start: float) -> _Curve:
            return _curve(shape, start, max(area / start - start / 2, _SHORTEST_TAIL * start))

        return with_area(self._start_for(with_area))

    def _start_for(self, curve_from: Any) -> float:
        assert self.law is not None
        start = self.strength() / (3 * self.law.shear_modulus)
        for _ in range(6):
            start *= self.strength() / self._peak_stress(curve_from(start))
        return float(np.float32(start))  # as the bonds remember it

    def _peak_stress(self, curve: _Curve) -> float:
        """In the bulk, under uniform strain along x with no stress across it."""
        law = self.law
        assert law is not None
        squares, along = self.lattice.directions**2, curve.start * np.geomspace(1, 20, 150)[:, None]

        def stress(across: np.ndarray) -> np.ndarray:
            stretch = along * squares[:, 0] + across * (1 - squares[:, 0])
            reached = np.maximum(stretch, curve.start)
            secant = _force_at(reached, curve) / reached
            pulls: Array = law.arms * secant * stretch
            constants: Array = law.bond_constants()
            sensing = law.arms * secant * self.lattice.dimension / np.sum(law.arms**2)
            pressure = law.extra_lame * np.sum(sensing * pulls, axis=1, keepdims=True)
            return (law.arms * (law.bond(pulls, constants, 0 * pulls)[0] + pressure * sensing * secant)) @ squares

        low, high = -1.5 * along, along
        for _ in range(30):
            middle = (low + high) / 2
            is_pulled = stress(middle)[:, 1:2] > 0
            low, high = np.where(is_pulled, low, middle), np.where(is_pulled, middle, high)
        return float(stress(low)[:, 0].max())


class _Record(NamedTuple):
    offsets: Indices
    gauges: Floats  # n / r
    largest: NDArray[np.float32]
    lost: Floats
    curve: _Curve


@kernel
def _remember(nodes: Indices, u: Floats, bonds: _Record, touched: Mask) -> None:
    for node in nodes:
        for pair in range(len(bonds.offsets)):
            before, far = np.float64(bonds.largest[pair, node]), node + bonds.offsets[pair]
            if 0 < before < bonds.curve.end:
                stretch = 0.0
                for axis in range(len(u)):
                    stretch += bonds.gauges[pair, axis] * (u[axis, far] - u[axis, node])
                if stretch > before:
                    bonds.largest[pair, node] = stretch
                    loss = (_force_at(before, bonds.curve) - _force_at(stretch, bonds.curve)) / bonds.curve.start
                    for end in (node, far):
                        bonds.lost[end] += loss
                        touched[end] = True


class _CohesiveBonds:
    def __init__(
        self, lattice: Lattice, intact: np.ndarray, severed: np.ndarray, may_fail: np.ndarray, curve: _Curve
    ) -> None:
        offsets, exposed = lattice.flat_offsets(intact.shape), (intact & may_fail).reshape(-1)
        largest = np.zeros((len(offsets), intact.size), np.float32)
        for row, offset in zip(largest, offsets.tolist(), strict=True):
            row[:] = curve.start * (exposed & np.roll(exposed, -offset))
        largest[severed[:, 1], severed[:, 0]] = 0
        self.lost = np.zeros(intact.size)
        self._record = _Record(offsets, lattice.directions / lattice.lengths[:, None], largest, self.lost, curve)
        self.words, self.memory = None, _Memory(largest.reshape(-1), intact.size, curve)

    def break_stretched(self, nodes: np.ndarray, u: np.ndarray, limits: np.ndarray, may_fail: np.ndarray) -> np.ndarray:
        touched = np.zeros(self.lost.size, bool)
        _remember(nodes, u.reshape(len(u), -1), self._record, touched)
        return np.flatnonzero(touched)

    def lost_share(self, nodes: np.ndarray) -> np.ndarray:
        return self.lost[nodes] / (2 * len(self._record.offsets))

    def broken_count(self) -> int:
        """Of the bonds that have begun to soften."""
        return int(np.count_nonzero(self._record.largest > np.float32(self._record.curve.start)))

    def secants(self, pair: int, stretch: np.ndarray | None = None) -> np.ndarray:
        reached = np.maximum(self._record.largest[pair], self._record.curve.start, dtype=float)
        secants = _force_at(reached, self._record.curve) / reached
        return secants if stretch is None else np.where(stretch > 0, secants, 1.0)

    def saved(self) -> dict[str, np.ndarray]:
        return {"largest_stretch": self._record.largest, "bonds_lost": self.lost}
