"""Everything that is decided, and can be refused, before the first step."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from damage.failure import Tips
from integrators.stability import SAFETY_IN_CONTACT
from perisim.runtime.arrays import Precision
from perisim.runtime.resources import require_memory
from perisim.simulation.checks import load_warnings, model_warnings, pieces, slenderness
from perisim.simulation.contact.setup import ContactSetup
from perisim.simulation.planning.layout import Layout, lay_out
from perisim.simulation.planning.slabs import ALONE, Place, share_of
from perisim.simulation.planning.thresholds import threshold_of, tips_of, zones_of
from perisim.simulation.planning.time_step import safety_for, time_stepping
from perisim.solver.backends.blocks import Share
from perisim.solver.backends.choosing import BACKENDS, quicker_backend, stencil_form
from perisim.solver.bonds.lattice import Lattice
from perisim.solver.bonds.weights import BondWeights
from perisim.solver.calibration.toughness import is_brittle
from perisim.solver.combinations import Feature, Features, obstacle, present, require_possible
from perisim.solver.contracts.law import Law
from perisim.solver.contracts.needs import Need
from perisim.solver.contracts.rule import Rule
from perisim.solver.mixture import Mixture
from perisim.solver.scenario import Material, Scenario, features_of
from perisim.storage.outputs import PathLike
from scenarios.discretising import Discretisation
from scenarios.nodes.grid import Grid
from scenarios.nodes.node_set import NodeSet
from scenarios.specimen import Specimen
from scenarios.text.wording import require_known

if TYPE_CHECKING:  # it loads torch
    from perisim.learned.rollout import Surrogate

PRECISIONS: dict[str, Precision] = {"double": np.float64, "single": np.float32}
_DEFAULT_FRAMES = (10, 90)  # fewest and most
_STATIC_BYTES = {2: 3000, 3: 5000}  # for each node, by dimension
_CONTACT_BYTES = {2: 700, 3: 1800}  # while the neighbours of a shattered body are listed
_DEFAULT_FILE_BYTES = 400e6
_NEAREST_TO_THE_LIMIT = 0.9  # of the stable step, which a few nodes at corners may set


@dataclass(frozen=True)
class Plan:
    scenario: Scenario
    specimen: Specimen
    lattice: Lattice
    mixture: Mixture
    weights: BondWeights | None
    rule: Rule
    threshold: float
    tips: Tips | None
    surrogate: "Surrogate | None"
    backend: str
    precision: str
    dt: float
    stable_dt: float
    steps: int
    contact: ContactSetup | None
    warnings: list[str]
    fullness: float  # the drawn body's volume over that of its nodes' cells
    halo: int  # the planes that a rank needs from each neighbour
    share: Share | None  # where `grid` is one rank's slab of the whole

    @property
    def grid(self) -> Grid:
        return self.specimen.grid

    @property
    def is_static(self) -> bool:
        return self.scenario.time.is_static

    @property
    def dtype(self) -> Precision:
        return PRECISIONS[self.precision]

    @property
    def solver(self) -> str:
        return "surrogate" if self.surrogate else self.backend

    @property
    def law(self) -> Law:
        """The material's law or, for a learned material, the nearest one that perisim has."""
        return self.mixture.common

    @cached_property
    def density(self) -> float | np.ndarray:
        """The density at the nodes, scaled so that their cells hold the drawn body's mass."""
        return self.mixture.at_nodes([each.density * self.fullness for each in self.scenario.named_materials.values()])

    @property
    def node_volume(self) -> float:
        """The volume of a cell. In 2D it is per unit thickness, unless the scenario gives one."""
        return self.grid.cell_volume * (self.scenario.grid.thickness or 1.0)

    @property
    def blow_up_limit(self) -> float:
        limit = self.rule.blow_up_limit(float(np.max(self.density)) * (self.lattice.horizon / self.stable_dt) ** 2)
        return limit * (
            self.threshold / min(zone.threshold for zone in self.rule.zones.zones) if self.rule.zones else 1
        )

    @property
    def fields(self) -> list[str]:
        return list(dict.fromkeys(["u", "chi", *self.scenario.output.fields]))

    @property
    def frame_bytes(self) -> int:
        """The size of a frame in double precision, so that a run in single precision stores the same steps."""
        tensor = 8 * self.lattice.dimension**2
        scalars = {"chi": 1, "damage": 8, "W": 8, "stress": tensor, "strain": tensor}
        return self.grid.whole.size * sum(scalars.get(name, 8 * self.lattice.dimension) for name in self.fields)

    @property
    def every(self) -> int:
        frames = min(max(_DEFAULT_FILE_BYTES // self.frame_bytes, _DEFAULT_FRAMES[0]), _DEFAULT_FRAMES[1])
        return self.scenario.output.every or math.ceil(self.steps / frames)

    @property
    def frames(self) -> int:
        return math.ceil(self.steps / self.every) + 1

    @property
    def disk_bytes(self) -> int:
        """The size of the frames, the masks, and two copies of the state kept for resuming."""
        return self.frames * self.frame_bytes + self.grid.whole.size * (16 + 2 * (24 * self.lattice.dimension + 8))

    @property
    def memory_bytes(self) -> int:
        tables = 5 * self.weights.table.nbytes if self.weights else 0  # the stencil lays them out again, a lane each
        form = (
            self.share.form
            if self.share
            else stencil_form(self.law, type(self.rule), NodeSet.of(self.specimen.intact), self.dtype)
        )
        tables += self.grid.size * 8 * self.dtype().itemsize * (form == "turned")  # u, chi, the force and W again
        tables += _CONTACT_BYTES[self.lattice.dimension] * int(self.specimen.body.sum()) * bool(self.scenario.contact)
        tables += self.grid.size * (48 + 8 * len(self.lattice.offsets)) * bool(self.scenario.materials)
        if self.is_static:  # the minimiser's vectors, and the preconditioner while it is made
            tables += _STATIC_BYTES[self.lattice.dimension] * int(self.specimen.intact.sum())
        return tables + memory_needed(
            self.grid, self.lattice, self.solver, self.scenario.material.law, type(self.rule), self.precision
        )


def memory_needed(grid: Grid, lattice: Lattice, solver: str, law: type[Law], rule: type[Rule], precision: str) -> int:
    d = lattice.dimension
    per_node = (24 * d + 56) // (2 if precision == "single" else 1) + {
        "stencil": 0,
        "fft": 40 * d * d + 32 * d,
        "surrogate": 2000,
    }[solver]
    per_node += len(law.stores) * len(lattice.offsets) * PRECISIONS[precision]().itemsize
    return grid.size * (per_node + law.extra_bytes(d, solver) + rule.extra_bytes(lattice))


def make_plan(
    scenario: Scenario,
    backend: str = "auto",
    surrogate: PathLike | Callable | None = None,
    device: str = "auto",
    precision: str = "double",
    place: Place = ALONE,
    method: Discretisation = Discretisation(),  # noqa: B008
) -> Plan:
    """This is where a scenario is taken apart: each later piece is handed only the values that it needs."""
    require_known("back end", backend, BACKENDS)
    require_known("precision", precision, PRECISIONS)
    material, rule_kind, dtype = scenario.material, scenario.damage.kind, PRECISIONS[precision]
    surrogate = surrogate if callable(surrogate) else surrogate or material.checkpoint
    features = features_of(scenario) | present(
        {
            Feature.SOLVER if surrogate is None else Feature.SURROGATE: True,
            Feature.FFT: backend == "fft" and material.law.has_force(),
            Feature.SINGLE: precision == "single",
            Feature.RANKS: place.ranks > 1,
            Feature.GPU: device not in ("auto", "cpu") and f"'{device}'",
        }
    )
    require_possible(features)
    learned = None if surrogate is None else _open_surrogate(surrogate, material, scenario.dimension, device, features)
    if learned:
        learned.scale_to(scenario.grid.spacing)
    horizon, spacing = learned.horizon if learned else material.horizon, scenario.grid.spacing
    assert horizon is not None
    grid = method.grid(scenario.body, spacing, horizon, scenario.grid.nodes)
    lattice = Lattice(scenario.dimension, spacing, horizon)
    least = memory_needed(grid, lattice, "surrogate" if learned else "stencil", material.law, rule_kind, precision)
    require_memory(least // place.ranks)
    if learned:
        learned.adapt(grid, lattice)
    layout, warnings = lay_out(scenario, grid, lattice, learned, method, place)
    whole, specimen, mixture = layout[:3]
    warnings += learned.probe(mixture.common, specimen.intact) if learned else []
    stable_dt = layout.stable_dt
    contact = ContactSetup.of(scenario, whole, mixture) if scenario.contact or scenario.tools else None
    preferred = min(safety_for(whole.loads) * layout.bulk_dt, _NEAREST_TO_THE_LIMIT * stable_dt)
    if contact:
        stable_dt = contact.stable_step(stable_dt, layout.bulk_dt)
        preferred = min(preferred, SAFETY_IN_CONTACT * stable_dt)
    dt, steps = time_stepping(scenario.time, stable_dt, preferred)
    if backend == "auto" and material.law.has_force():
        can_fft = not obstacle(features | present({Feature.FFT: True}))
        backend = quicker_backend(mixture.common, rule_kind, specimen.intact, layout.weights) if can_fft else "stencil"
    rule, threshold, tips, doubts = _failure_of(scenario, layout, material.calibrate and method.is_corrected)
    rule.dtype = dtype
    plan = Plan(
        scenario=scenario,
        specimen=specimen,
        lattice=lattice,
        mixture=mixture,
        weights=layout.weights,
        rule=rule,
        threshold=threshold,
        tips=tips,
        surrogate=learned,
        backend=backend,
        precision=precision,
        dt=dt,
        stable_dt=stable_dt,
        steps=steps,
        contact=contact,
        warnings=[],
        fullness=whole.outline.fullness,
        halo=layout.halo,
        share=share_of(specimen.grid, whole.intact, mixture.common, rule_kind, dtype) if place.ranks > 1 else None,
    )
    if contact:
        unit = "kg/m" if scenario.is_per_length else "kg"
        contact.require_heavy_tools(specimen.body, spacing, plan.node_volume, dt, unit)
    require_memory(plan.memory_bytes)
    # The warnings state the errors of the corrected methods.
    is_checked = method.is_corrected and method.is_whole
    return replace(plan, warnings=_warnings(plan, layout, warnings + doubts)) if is_checked else plan


def _open_surrogate(
    model: PathLike | Callable, material: Material, dimension: int, device: str, features: Features
) -> "Surrogate":
    from perisim.learned.own_module import ModuleSurrogate
    from perisim.learned.rollout import open_surrogate

    learned = (
        ModuleSurrogate(model, material, dimension) if callable(model) else open_surrogate(model, material, dimension)
    )
    features = {**features, **learned.features}
    require_possible(features)
    learned.run_on("cpu" if obstacle(features | present({Feature.GPU: True})) else device)
    return learned


def _failure_of(scenario: Scenario, layout: Layout, calibrate: bool) -> tuple[Rule, float, Tips | None, list[str]]:
    """Return the damage rule, the main material's threshold, the tips of pre-cracks, and any warnings."""
    damage, laws = scenario.damage, dict(zip(scenario.named_materials, layout.mixture.laws, strict=True))
    # The law that stands for a learned material does not know its G0.
    energies = [material.fracture_energy for material in scenario.named_materials.values()]
    rules = [damage.kind(damage, energy, law.lattice, law) for energy, law in zip(energies, laws.values(), strict=True)]
    calibrate, warnings, tips = calibrate and damage.kind.is_calibrated_on_cracks(damage), [], None
    if calibrate and not all(map(is_brittle, laws.values(), (rule.fracture_energy for rule in rules))):
        calibrate, warnings = False, [model_warnings.NOT_BRITTLE]
    rules[0].zones = zones_of(laws, damage, scenario.interfaces, layout.specimen.outline, calibrate)
    if calibrate:
        horizon = rules[0].lattice.horizon
        ends = [(*tip, crack.cut) for crack in scenario.cracks for tip in crack.tips(scenario.body, horizon, 0)]
        tips = tips_of(rules, ends, layout.whole.outline, layout.specimen.grid)
        warnings = load_warnings.pressure_warnings(scenario.loads, scenario.regions, [end[0] for end in ends], horizon)
    return rules[0], threshold_of(rules[0], calibrate), tips, warnings


def _warnings(plan: Plan, layout: Layout, so_far: list[str]) -> list[str]:
    scenario, rule, whole, outline = plan.scenario, plan.rule, layout.whole, layout.whole.outline
    found = pieces.picture_warnings(scenario.body, scenario.regions)
    found += ([] if scenario.contact else pieces.piece_warnings(whole)) + so_far
    for law in plan.mixture.laws if scenario.material.calibrate else ():
        has_gripped_tips = outline.gripped is not None and plan.tips is not None
        found += model_warnings.calibration_warnings(law, rule.fails, has_gripped_tips, scenario.output.fields)
    if layout.weight_maker and outline.partial:
        found += slenderness.slenderness_warnings(layout.weight_maker, plan.lattice, whole)
    if rule.fails:
        tables: list[Any] = [*scenario.named_materials.values(), *scenario.interfaces]
        has_strength = any(each.tensile_strength for each in tables)
        found += model_warnings.ignored_constant_warnings(rule, has_strength, bool(scenario.materials))
        if rule.strength():
            found += [each for law in plan.mixture.laws for each in model_warnings.cohesive_warnings(law)]
        elif plan.is_static and Need.BOND_STATE in rule.needs:
            tips = [tip for crack in scenario.cracks for tip in crack.tips(scenario.body, plan.lattice.horizon, 0)]
            found += model_warnings.path_warnings([angle for _, angle in tips])
        materials = dict(zip(scenario.materials, outline.materials, strict=True))
        found += model_warnings.thin_material_warnings(materials, outline.body, plan.lattice.reach)
    if scenario.materials:
        main = reduce(operator.sub, outline.materials, outline.body)
        every, cells = dict(zip(scenario.named_materials, (main, *outline.materials), strict=True)), plan.lattice.reach
        found += model_warnings.stiff_layer_warnings(every, plan.mixture.moduli.tolist(), outline.body, cells)
    found += whole.warnings
    if not plan.is_static:
        found += load_warnings.pulse_warnings(whole.loads, plan.dt, plan.stable_dt)
        found += load_warnings.outlasting_warnings(whole.loads, plan.steps * plan.dt)
    return list(dict.fromkeys(found))
