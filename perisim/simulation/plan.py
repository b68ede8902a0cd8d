"""Everything that is decided, and can be refused, before the first step."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from integrators.stability import SAFETY, SAFETY_AFTER_A_JUMP, round_down, stable_step
from perisim.runtime.resources import require_memory
from perisim.solver.backends import BACKENDS, choose_backend
from perisim.solver.lattice import Lattice
from perisim.solver.law import Law
from perisim.solver.rule import Rule
from perisim.solver.scenario import Scenario
from perisim.storage.outputs import PathLike
from scenarios.grid import Grid, choose_grid
from scenarios.limits import MAX_STEPS
from scenarios.placement import NodalLoad
from scenarios.schema import TimeOptions
from scenarios.specimen import Specimen, discretise
from scenarios.units import format_quantity
from scenarios.wording import require_known

if TYPE_CHECKING:  # it loads torch
    from perisim.learned.rollout import Surrogate

_DEFAULT_FRAMES = (10, 90)  # fewest and most
_DEFAULT_FILE_BYTES = 400e6


@dataclass(frozen=True)
class Plan:
    scenario: Scenario
    specimen: Specimen
    lattice: Lattice
    law: Law | None  # None for a learned material
    rule: Rule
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
    def blow_up_limit(self) -> float:
        return self.rule.blow_up_limit(self.scenario.material.density * (self.lattice.horizon / self.stable_dt) ** 2)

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
        return memory_needed(self.grid, self.lattice, self.solver, self.scenario.material.law, type(self.rule))


def memory_needed(grid: Grid, lattice: Lattice, solver: str, law: type[Law], rule: type[Rule]) -> int:
    d = lattice.dimension
    per_node = 24 * d + 56 + {"stencil": 0, "fft": 40 * d * d + 32 * d, "surrogate": 2000}[solver]
    return grid.size * (per_node + law.extra_bytes(d, solver) + rule.extra_bytes(lattice))


def make_plan(
    scenario: Scenario, backend: str = "auto", surrogate: PathLike | None = None, device: str = "auto"
) -> Plan:
    require_known("back end", backend, BACKENDS)
    material, rule_kind, learned = scenario.material, scenario.damage.kind, None
    if surrogate is not None:
        from perisim.learned.rollout import Surrogate  # loads torch

        learned = Surrogate(surrogate, material, rule_kind, scenario.dimension, device)
    elif not material.law.has_force:
        raise ValueError('A "learned" material has no force law of its own. Name its checkpoint with --surrogate.')
    elif device not in ("auto", "cpu"):
        raise ValueError(f"The reference solver runs on the CPU, not on '{device}'. Drop --device or add --surrogate.")
    horizon = learned.horizon if learned else material.horizon
    assert horizon is not None
    grid, lattice = (choose_grid(scenario, horizon), Lattice(scenario.dimension, scenario.grid.spacing, horizon))
    require_memory(memory_needed(grid, lattice, "surrogate" if learned else "stencil", material.law, rule_kind))
    specimen = discretise(scenario, grid, horizon)
    law = material.law(material, lattice) if material.law.has_force else None
    rule = rule_kind(scenario.damage, material.fracture_energy, lattice, law)
    stiffnesses = []
    if law:
        backend = choose_backend(backend, law, rule_kind, specimen.intact)
        stiffnesses.append(law.highest_stiffness())
    if learned:
        learned.adapt(grid, lattice)
        stiffnesses += learned.highest_stiffness()
    stable = stable_step(max(stiffnesses), material.density)
    # The step is chosen from the physical law where there is one, so that a surrogate's frames match the solver's.
    safety = SAFETY_AFTER_A_JUMP if any(map(_starts_with_a_jump, specimen.loads)) else SAFETY
    dt, steps = _time_stepping(
        scenario.time, stable, min(safety * stable_step(stiffnesses[0], material.density), stable)
    )
    plan = Plan(scenario, specimen, lattice, law, rule, learned, backend, dt, stable, steps)
    require_memory(plan.memory_bytes)
    return plan


def _starts_with_a_jump(load: NodalLoad) -> bool:
    return load.kind in ("initial-velocity", "displacement") and bool(load.timing.factor(0) and load.values.any())


def _time_stepping(time: TimeOptions, stable: float, preferred: float) -> tuple[float, int]:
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
