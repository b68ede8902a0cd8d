"""Everything that is decided, and can be refused, before the first step."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from damage.failure import Tips
from integrators.stability import round_down, stable_step
from perisim.runtime.resources import require_memory
from perisim.simulation.caveats import (
    NOT_BRITTLE,
    confinement_warnings,
    material_warnings,
    path_warnings,
    pressure_warnings,
    slenderness_warnings,
    stress_warnings,
)
from perisim.simulation.loading import outlasting_warnings, pulse_warnings
from perisim.simulation.pieces import picture_warnings, piece_warnings
from perisim.simulation.time_step import safety_for, time_stepping
from perisim.solver.backends import BACKENDS, choose_backend
from perisim.solver.lattice import Lattice
from perisim.solver.law import Law
from perisim.solver.links import Links, make_links
from perisim.solver.needs import Need
from perisim.solver.overlap import traction_profile
from perisim.solver.rule import Rule
from perisim.solver.scenario import Scenario
from perisim.solver.stencil import stiffening_by
from perisim.solver.toughness import calibrated_threshold, is_brittle, tip_zones
from perisim.storage.outputs import PathLike
from scenarios.grid import Grid, choose_grid
from scenarios.specimen import Bonding, Specimen, discretise
from scenarios.units import format_quantity
from scenarios.wording import require_known

if TYPE_CHECKING:  # it loads torch
    from perisim.learned.rollout import Surrogate

_DEFAULT_FRAMES = (10, 90)  # fewest and most
_STATIC_BYTES = {2: 7000, 3: 8000}  # for each node, by dimension
_DEFAULT_FILE_BYTES = 400e6
_NEAREST_TO_THE_LIMIT = 0.9  # of the stable step, which a few nodes at corners may set


@dataclass(frozen=True)
class Plan:
    scenario: Scenario
    specimen: Specimen
    lattice: Lattice
    law: Law | None  # None for a learned material
    links: Links | None
    rule: Rule
    threshold: float
    tips: Tips | None
    surrogate: "Surrogate | None"
    backend: str
    dt: float
    stable_dt: float
    steps: int
    first_release: bool
    warnings: list[str]

    @property
    def grid(self) -> Grid:
        return self.specimen.grid

    @property
    def solver(self) -> str:
        return "surrogate" if self.surrogate else self.backend

    @cached_property
    def density(self) -> float:
        """Of the nodes' cells, so that they hold the drawn body's mass."""
        return self.scenario.material.density * self.specimen.outline.fullness

    @property
    def node_volume(self) -> float:
        """Per unit thickness in 2D, unless the scenario gives one."""
        return self.grid.cell_volume * (self.scenario.grid.thickness or 1.0)

    def elastic_law(self) -> Law:
        """The material's, or for a learned one the nearest that there is."""
        if self.law:
            return self.law
        assert self.surrogate
        return self.surrogate.equivalent_law(self.lattice)

    @property
    def blow_up_limit(self) -> float:
        return self.rule.blow_up_limit(self.density * (self.lattice.horizon / self.stable_dt) ** 2)

    @property
    def fields(self) -> list[str]:
        return list(dict.fromkeys(["u", "chi", *self.scenario.output.fields]))

    @property
    def frame_bytes(self) -> int:
        tensor = 8 * self.lattice.dimension**2
        scalars = {"chi": 1, "damage": 8, "W": 8, "stress": tensor, "strain": tensor}
        return self.grid.size * sum(scalars.get(name, 8 * self.lattice.dimension) for name in self.fields)

    @property
    def every(self) -> int:
        frames = min(max(_DEFAULT_FILE_BYTES // self.frame_bytes, _DEFAULT_FRAMES[0]), _DEFAULT_FRAMES[1])
        return self.scenario.output.every or math.ceil(self.steps / frames)

    @property
    def frames(self) -> int:
        return math.ceil(self.steps / self.every) + 1

    @property
    def disk_bytes(self) -> int:
        """The frames, the masks, and two copies of the state kept for resuming."""
        return self.frames * self.frame_bytes + self.grid.size * (16 + 2 * (24 * self.lattice.dimension + 8))

    @property
    def memory_bytes(self) -> int:
        tables = 2 * self.links.table.nbytes if self.links else 0  # the stencil lays them out again
        if self.scenario.time.is_static:  # the minimiser's vectors, and the compliance while it is made
            tables += _STATIC_BYTES[self.lattice.dimension] * int(self.specimen.intact.sum())
        return tables + memory_needed(self.grid, self.lattice, self.solver, self.scenario.material.law, type(self.rule))


def memory_needed(grid: Grid, lattice: Lattice, solver: str, law: type[Law], rule: type[Rule]) -> int:
    d = lattice.dimension
    per_node = 24 * d + 56 + {"stencil": 0, "fft": 40 * d * d + 32 * d, "surrogate": 2000}[solver]
    return grid.size * (per_node + law.extra_bytes(d, solver) + rule.extra_bytes(lattice))


def make_plan(
    scenario: Scenario,
    backend: str = "auto",
    surrogate: PathLike | None = None,
    device: str = "auto",
    first_release: bool = False,
) -> Plan:
    """With `first_release` it has that release's physics, with which its unfinished runs must end."""
    require_known("back end", backend, BACKENDS)
    material, rule_kind = scenario.material, scenario.damage.kind
    learned = _open_surrogate(surrogate, scenario, device)
    horizon = learned.horizon if learned else material.horizon
    assert horizon is not None
    grid, lattice = choose_grid(scenario, horizon), Lattice(scenario.dimension, scenario.grid.spacing, horizon)
    require_memory(memory_needed(grid, lattice, "surrogate" if learned else "stencil", material.law, rule_kind))
    if learned:
        learned.adapt(grid, lattice)
    is_calibrated = material.calibrate and not first_release
    body, warnings = _lay_out(scenario, grid, lattice, learned, is_calibrated, first_release)
    law, specimen, links = body.law, body.specimen, body.links
    preferred = min(safety_for(specimen.loads) * body.bulk_dt, _NEAREST_TO_THE_LIMIT * body.stable_dt)
    dt, steps = time_stepping(scenario.time, body.stable_dt, preferred)
    if law:
        backend = choose_backend(backend, law, rule_kind, specimen.intact, links)
    rule = rule_kind(scenario.damage, material.fracture_energy, lattice, law)
    threshold, tips = rule.threshold(), None
    if is_calibrated and rule.is_calibrated_on_cracks(scenario.damage):
        like = learned.equivalent_law(lattice) if learned and not law else law
        assert like is not None
        if is_brittle(like, rule.fracture_energy):
            threshold = calibrated_threshold(like, rule)
            ends = [(*tip, crack.cut) for crack in scenario.cracks for tip in crack.tips(scenario.body, horizon, 0)]
            tips = tip_zones(like, rule, threshold, grid, specimen.body, ends)
            warnings += pressure_warnings(scenario.loads, scenario.regions, [end[0] for end in ends], horizon)
        else:
            warnings.append(NOT_BRITTLE)
    if is_calibrated:
        warnings += material_warnings(lattice, law.poisson_ratio if law else None, rule.fails)
        is_thin, has_grips = lattice.dimension == 2 and material.plane == "stress", specimen.outline.gripped is not None
        warnings += confinement_warnings(law.poisson_ratio, is_thin, has_grips, tips is not None) if law else []
        warnings += stress_warnings(law.poisson_ratio, is_thin, scenario.output.fields) if law else []
        warnings += slenderness_warnings(links, lattice, specimen.loads) if links and specimen.outline.partial else []
    if material.tensile_strength and rule.fails and not rule.strength():
        warnings.append(
            f"material.tensile_strength has no effect under {rule.label()}, whose strength the horizon sets. Set "
            'damage.rule = "cohesive".'
        )
    if scenario.time.is_static and Need.BOND_STATE in rule.needs:
        warnings += path_warnings(
            [tip[1] for crack in scenario.cracks for tip in crack.tips(scenario.body, horizon, 0)]
        )
    if not first_release:
        warnings = picture_warnings(scenario.body, scenario.regions) + piece_warnings(specimen) + warnings
        warnings += specimen.warnings + pulse_warnings(specimen.loads, dt, body.stable_dt)
        warnings += outlasting_warnings(specimen.loads, steps * dt)
    plan = Plan(
        scenario=scenario,
        specimen=specimen,
        lattice=lattice,
        law=law,
        links=links,
        rule=rule,
        threshold=threshold,
        tips=tips,
        surrogate=learned,
        backend=backend,
        dt=dt,
        stable_dt=body.stable_dt,
        steps=steps,
        first_release=first_release,
        warnings=warnings,
    )
    require_memory(plan.memory_bytes)
    return plan


def _open_surrogate(surrogate: PathLike | None, scenario: Scenario, device: str) -> "Surrogate | None":
    if surrogate is not None:
        from perisim.learned.rollout import Surrogate

        if "stress" in scenario.output.fields and not scenario.material.law.has_force:
            raise ValueError('A "learned" material has no bond forces to give a stress. Store "strain" in its place.')
        learned = Surrogate(surrogate, scenario.material, scenario.damage.kind, scenario.dimension, device)
        if scenario.time.is_static:
            learned.prepare_for_slow_loading(device)
        return learned
    if not scenario.material.law.has_force:
        raise ValueError('A "learned" material has no force law of its own. Name its checkpoint with --surrogate.')
    if device not in ("auto", "cpu"):
        raise ValueError(f"The reference solver runs on the CPU, not on '{device}'. Drop --device or add --surrogate.")
    return None


class _Body(NamedTuple):
    specimen: Specimen
    law: Law | None
    links: Links | None
    stable_dt: float
    # Of the physical law where there is one, so that a surrogate's frames match the solver's.
    bulk_dt: float


def _lay_out(
    scenario: Scenario, grid: Grid, lattice: Lattice, learned: "Surrogate | None", correct: bool, first_release: bool
) -> tuple[_Body, list[str]]:
    """With corrected surfaces if asked, unless the network or the time step rules them out."""
    material = scenario.material

    def laid_out(corrected: bool) -> _Body:
        profile = traction_profile(lattice) if corrected else None
        specimen = discretise(scenario, grid, Bonding(lattice.horizon, lattice.offsets, profile, first_release))
        law = material.law(material, lattice, corrected) if material.law.has_force else None
        links = None
        if not learned or learned.network.is_local:
            like = learned.equivalent_law(lattice) if learned and not law and corrected else law
            links = make_links(lattice, specimen.outline, like.dilatation_limit() if like else None)
        stiffnesses = ([law.highest_stiffness()] if law else []) + (learned.highest_stiffness() if learned else [])
        highest = max(stiffnesses) * (stiffening_by(links, lattice) if corrected else 1.0)
        bulk = material.law(material, lattice, False).highest_stiffness() if law else stiffnesses[0]
        density = material.density * specimen.outline.fullness
        return _Body(specimen, law, links, stable_step(highest, density), stable_step(bulk, density))

    body, step = laid_out(correct and (not learned or learned.takes_corrections)), scenario.time.step or 0.0
    if learned and not first_release:
        outline = body.specimen.outline
        warnings = learned.link_warnings(
            grid, correct, has_gaps=len(outline.gaps) > 0, has_cuts=len(outline.cracks) > 0
        )
    else:
        warnings = []
    if body.specimen.outline.partial and body.stable_dt < step <= 1.01 * body.bulk_dt:
        warnings.append(
            "time.step is too long for corrected surfaces, so they are left plain and thin parts may be 10 to 50% "
            f"off. Lower it to {format_quantity(round_down(body.stable_dt), 's')}, or remove it."
        )
        body = laid_out(False)
    return body, warnings
