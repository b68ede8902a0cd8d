"""Everything that is decided, and can be refused, before the first step."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from integrators.stability import SAFETY, SAFETY_AFTER_A_JUMP, round_down, stable_step
from perisim.resources import require_memory
from perisim.solver.backends import BACKENDS, choose_backend
from perisim.solver.lattice import Lattice
from perisim.solver.materials import Law, make_law
from perisim.storage.outputs import PathLike
from scenarios.grid import Grid, choose_grid
from scenarios.limits import MAX_STEPS
from scenarios.placement import NodalLoad
from scenarios.scenario import Scenario
from scenarios.specimen import Specimen, discretise
from scenarios.units import format_quantity
from scenarios.wording import require_known

if TYPE_CHECKING:
    from perisim.learning.rollout import Surrogate

_DEFAULT_FRAMES = (10, 90)  # fewest and most
_DEFAULT_FILE_BYTES = 400e6


@dataclass(frozen=True)
class Plan:
    scenario: Scenario
    specimen: Specimen
    lattice: Lattice
    law: Law | None  # None for a learned material
    surrogate: "Surrogate | None"
    backend: str
    dt: float
    stable_dt: float
    steps: int

    @property
    def grid(self) -> Grid:
        return self.specimen.grid

    @property
    def solver(self) -> str:
        return "surrogate" if self.surrogate else self.backend

    @property
    def threshold(self) -> float:
        """The criterion at which material fails: a stretch, or an energy density in J/m^3."""
        damage, fracture_energy = self.scenario.damage, self.scenario.material.fracture_energy or math.inf
        if damage.rule == "stretch" and self.law:
            return damage.critical_stretch or self.law.critical_stretch(fracture_energy)
        return fracture_energy / (2 * self.lattice.horizon)

    @property
    def blow_up_limit(self) -> float:
        """The criterion at a strain of about one, far outside what a linearised model can mean."""
        if self.scenario.damage.rule == "stretch":
            return 1.0
        return self.scenario.material.density * (self.lattice.horizon / self.stable_dt) ** 2

    @property
    def fields(self) -> list[str]:
        return list(dict.fromkeys(["u", "chi", *self.scenario.output.fields]))

    @property
    def frame_bytes(self) -> int:
        scalars = {"chi": 1, "damage": 8, "W": 8}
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
        return memory_needed(self.grid, self.lattice, self.solver, self.scenario)


def memory_needed(grid: Grid, lattice: Lattice, solver: str, scenario: Scenario) -> int:
    d = lattice.dimension
    per_node = 24 * d + 56 + {"stencil": 0, "fft": 40 * d * d + 32 * d, "surrogate": 2000}[solver]
    if scenario.material.model == "state-based":
        per_node += 40 * d * d if solver == "fft" else 32
    if scenario.damage.rule == "stretch":
        per_node += 16 + 8 * math.ceil(len(lattice.offsets) / 64)
    return grid.size * per_node


def make_plan(
    scenario: Scenario, backend: str = "auto", surrogate: PathLike | None = None, device: str = "auto"
) -> Plan:
    require_known("back end", backend, BACKENDS)
    material, learned = scenario.material, None
    if surrogate is not None:
        from perisim.learning.rollout import Surrogate  # loads torch

        learned = Surrogate(surrogate, scenario, device)
    elif material.model == "learned":
        raise ValueError('A "learned" material has no force law of its own. Name its checkpoint with --surrogate.')
    elif device not in ("auto", "cpu"):
        raise ValueError(f"The reference solver runs on the CPU, not on '{device}'. Drop --device or add --surrogate.")
    horizon = learned.horizon if learned else material.horizon
    assert horizon is not None
    grid, lattice = (choose_grid(scenario, horizon), Lattice(scenario.dimension, scenario.grid.spacing, horizon))
    require_memory(memory_needed(grid, lattice, "surrogate" if learned else "stencil", scenario))
    specimen = discretise(scenario, grid, horizon)
    law = None if material.model == "learned" else make_law(material, lattice)
    stiffnesses = []
    if law:
        backend = choose_backend(backend, law, scenario.damage.rule, specimen.intact)
        stiffnesses.append(law.highest_stiffness())
    if learned:
        learned.adapt(grid, lattice)
        stiffnesses += learned.highest_stiffness()
    stable = stable_step(max(stiffnesses), material.density)
    # The step is chosen from the physical law where there is one, so that a surrogate's frames match the solver's.
    safety = SAFETY_AFTER_A_JUMP if any(map(_starts_with_a_jump, specimen.loads)) else SAFETY
    dt, steps = _time_stepping(scenario, stable, min(safety * stable_step(stiffnesses[0], material.density), stable))
    plan = Plan(scenario, specimen, lattice, law, learned, backend, dt, stable, steps)
    require_memory(plan.memory_bytes)
    return plan


def _starts_with_a_jump(load: NodalLoad) -> bool:
    return load.kind in ("initial-velocity", "displacement") and bool(load.timing.factor(0) and load.values.any())


def _time_stepping(scenario: Scenario, stable: float, preferred: float) -> tuple[float, int]:
    time = scenario.time
    dt = time.step or round_down(preferred)
    if dt > stable:
        raise ValueError(
            f"The time step of {format_quantity(dt, 's')} is unstable: the longest stable one is "
            f"{format_quantity(round_down(stable), 's')}. Lower time.step, or remove it to have it chosen."
        )
    if time.duration is None:
        return dt, time.steps or 0
    if time.duration / dt > MAX_STEPS:
        raise ValueError(
            f"The run would take {time.duration / dt:.3g} steps, over the limit of {MAX_STEPS:.0e}. Shorten "
            "time.duration, or check its unit: a bare number is in seconds."
        )
    steps = max(1, math.ceil(time.duration / dt - 1e-6))
    return (dt if time.step else time.duration / steps), steps
