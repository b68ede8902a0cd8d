"""`simulate`: from a scenario to a run."""

from pathlib import Path
from tempfile import TemporaryDirectory

from perisim.runtime.progress import log
from perisim.runtime.threads import limit_threads
from perisim.simulation.driver import backend_to_resume, began_in_first_release, run_plan
from perisim.simulation.plan import make_plan
from perisim.solver.scenario import ScenarioLike, load_scenario
from perisim.storage.outputs import PathLike
from perisim.storage.run import Run


def simulate(
    scenario: ScenarioLike,
    output: PathLike | None = None,
    *,
    traction: str | float | None = None,
    surrogate: PathLike | None = None,
    backend: str = "auto",
    device: str = "auto",
    precision: str = "double",
    every: int | None = None,
    threads: int | None = None,
    resume: bool = False,
    force: bool = False,
) -> Run:
    """Run a scenario with the reference solver, or with `surrogate`: "builtin" or a checkpoint.

    A frame is stored `every` so many steps. With no `output` the file is temporary. `precision` may be "single". A
    run that blows up is
    returned with the status "diverged". Bad input raises ValueError before any work.
    """
    scenario = load_scenario(scenario, traction=traction, overrides={} if every is None else {"output.every": every})
    scratch = TemporaryDirectory(prefix="perisim-") if output is None else None
    path = Path(scratch.name, "run.h5") if scratch else Path(output or "")
    with limit_threads(threads):
        backend, is_old = (
            backend_to_resume(path, backend) if resume else backend,
            resume and began_in_first_release(path, scenario),
        )
        plan = make_plan(scenario, backend, surrogate, device, is_old, precision)
    for warning in plan.warnings:  # before a long run, and not only after it
        log.warning("%s", warning)
    run = run_plan(plan, path, threads, resume, force)
    run._scratch_folder = scratch
    for warning in run.summary()["warnings"]:
        if warning not in plan.warnings:
            log.warning("%s", warning)
    return run
