"""What every damage rule is: a criterion from the force model, its threshold, and what then fails."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from damage.failure import NodeFailure, Watcher
from perisim.runtime.arrays import Array, Precision
from perisim.solver.bonds.lattice import Lattice
from perisim.solver.contracts import bond
from perisim.solver.contracts.law import Law
from perisim.solver.contracts.needs import Choice, Need
from perisim.solver.contracts.zones import Zones
from scenarios.schema.sections import Damage


class StretchWatch(NamedTuple):
    """How a rule sees undamaged bonds, so that the kernel for linear bonds can take the nodes that have no others."""

    may_fail: np.ndarray
    gain: Callable[[], float]  # a node that may fail has this times the largest stretch ahead of it as its criterion
    irregular: Callable[[], np.ndarray]  # the flat mask of the nodes for which that, or the elastic force, may not hold


class BondState(Protocol):
    """What a rule stores for single bonds. Its watcher's `saved` lists the arrays that a resumed run needs."""

    @property
    def words(self) -> np.ndarray | None:
        """A bit for each intact bond, as in BondBits, or None if bonds are never removed."""

    @property
    def memory(self) -> Any:
        """What the rule's `weakened` is handed."""

    @property
    def lost(self) -> np.ndarray:
        """How many bonds' worth each flat node has lost."""

    def secants(self, pair: int, stretch: np.ndarray | None = None) -> np.ndarray:
        """Return the share of its stiffness that each bond of this pair has left."""


class Failing(NamedTuple):
    """A rule at work on a body."""

    watcher: Watcher
    bonds: BondState | None = None  # where single bonds break


class Rule(Choice):
    """The paper's rule, which removes a node once W reaches G0 / (2 delta). A rule overrides what differs."""

    material_keys: ClassVar[tuple[str, ...]] = ()  # the optional keys of [material] that it needs
    example_material: ClassVar[dict[str, Any]] = {}
    fails: ClassVar[bool] = True
    default_cut: ClassVar[str] = "nodes"
    measure: ClassVar[str] = "W"  # the criterion, in a sentence
    watches_stretch: ClassVar[bool] = False  # whether its BondState has a StretchWatch, as `watch`
    load_power: ClassVar[int] = 2  # in a linear material the criterion grows with this power of the load

    # The criterion, as pieces of the stencil's sweep; see bond.py.
    counted = staticmethod(bond.counted)
    weakened = staticmethod(bond.weakened)
    watch = staticmethod(bond.watch)
    criterion = staticmethod(bond.criterion)

    def __init_subclass__(cls) -> None:
        """Add the need that follows from replacing a piece, so that no back end can ignore it in silence."""
        pieces = ("counted", "weakened", "watch", "criterion")
        if any(getattr(cls, name) is not getattr(Rule, name) for name in pieces):
            cls.needs |= {Need.OWN_CRITERION}
        if any(name in vars(cls) for name in (*pieces, "start")):  # its parent's watch may no longer describe it
            cls.watches_stretch = vars(cls).get("watches_stretch", False)

    def __init__(self, damage: Damage, fracture_energy: float | None, lattice: Lattice, law: Law | None) -> None:
        self.damage, self.fracture_energy, self.lattice, self.law = damage, fracture_energy or math.inf, lattice, law
        self.zones: Zones | None = None  # in a body of several materials
        self.dtype: Precision = np.float64  # of the kernels
        self.is_finite = bool(law and law.is_finite)

    def threshold(self) -> float:
        return self.fracture_energy / (2 * self.lattice.horizon)

    def blow_up_limit(self, modulus: float) -> float:
        """Return the criterion at a strain of about one, beyond which a run counts as having blown up."""
        return modulus if self.load_power == 2 else 1.0

    def start(self, intact: np.ndarray, severed: np.ndarray, mirrors: dict[int, Array], **watching: Any) -> Failing:
        """Create the rule's state for an undamaged body. `watching` are the arguments of a Watcher."""
        gains = self.zones and watching["threshold"] / self.zones.node_thresholds()
        return Failing(NodeFailure(mirrors=mirrors, gains=gains, **watching))

    @classmethod
    def needs_fracture_energy(cls, damage: Damage) -> bool:
        return cls.fails

    @classmethod
    def is_calibrated_on_cracks(cls, damage: Damage) -> bool:
        """Whether its threshold is found by experiment; see calibration/toughness.py."""
        return cls.needs_fracture_energy(damage)

    def strength(self) -> float | None:
        """Return the typed tensile strength if the rule uses one, and None if the threshold implies it."""
        return None

    @classmethod
    def extra_bytes(cls, lattice: Lattice) -> int:
        """Return the memory that its state takes for each node."""
        return 0

    @classmethod
    def label(cls) -> str:
        return f"the '{cls.name}' damage rule"
