"""`check`: a look at a scenario, and at what it will cost, before running it."""

import time
from pathlib import Path
from typing import Any

from perisim.plotting.setup import setup_figure
from perisim.plotting.style import save_figure
from perisim.runtime.progress import log
from perisim.runtime.resources import require_disk
from perisim.simulation.loop import Simulation
from perisim.simulation.plan import Plan, make_plan
from perisim.solver.scenario import ScenarioLike, load_scenario
from perisim.solver.toughness import tensile_strength
from perisim.storage.outputs import PathLike, new_output, require_suffix

_TRIAL_SECONDS = 0.3
_PROCESS_BYTES = 200e6  # Python and its libraries


def check(
    scenario: ScenarioLike,
    output: PathLike | None = None,
    *,
    surrogate: PathLike | None = None,
    backend: str = "auto",
    force: bool = False,
) -> dict[str, Any]:
    """Refuse what `simulate` would, estimate time, memory and disk, and draw the set-up into `output`.

    "loads" has each load's resultant at full value, in N (N/m in 2D), and None for a prescribed motion.
    """
    plan = make_plan(load_scenario(scenario), backend, surrogate)
    require_disk(Path("The run"), plan.disk_bytes, "Store fewer frames with output.every, or free some space.")
    if output is not None:
        require_suffix(Path(output), (".png", ".pdf", ".svg"))
        with new_output(Path(output), force) as scratch:
            save_figure(setup_figure(plan.specimen, plan.scenario.name), scratch)
    for warning in plan.warnings:
        log.warning("%s", warning)
    resultants = {load.name: load.resultant(plan.grid) for load in plan.specimen.loads}
    return {
        "scenario": plan.scenario.name,
        "grid": list(plan.grid.shape),
        "nodes": int(plan.specimen.intact.sum()),
        "bonds_per_node": 2 * len(plan.lattice.offsets),
        "solver": plan.solver,
        "tensile_strength": _tensile_strength(plan),
        "loads": resultants,
        "time_step": plan.dt,
        "stable_time_step": plan.stable_dt,
        "steps": plan.steps,
        "frames": plan.frames,
        "estimated_seconds": plan.steps * _seconds_per_step(plan),
        "estimated_memory_bytes": int(plan.memory_bytes + _PROCESS_BYTES),
        "estimated_disk_bytes": plan.disk_bytes,
        "picture": None if output is None else str(output),
        "warnings": plan.warnings,
    }


def _tensile_strength(plan: Plan) -> float | None:
    """What the rule and the horizon imply."""
    if not plan.rule.fails:
        return None
    law = plan.surrogate.equivalent_law(plan.lattice) if plan.surrogate and not plan.law else plan.law
    assert law is not None
    return tensile_strength(law, plan.rule, plan.threshold)


def _seconds_per_step(plan: Plan) -> float:
    simulation = Simulation(plan)
    simulation.advance()  # compiles
    start = time.perf_counter()
    while simulation.step < 2 or time.perf_counter() - start < _TRIAL_SECONDS:
        simulation.advance()
    return (time.perf_counter() - start) / (simulation.step - 1)
