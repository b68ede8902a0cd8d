"""Running a plan into a run file."""

import json
import os
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from perisim.runtime.arrays import to_numpy
from perisim.runtime.progress import log, progress, warn_of_another_device
from perisim.runtime.resources import require_disk
from perisim.runtime.stopping import SaveSchedule, save_schedule
from perisim.runtime.threads import limit_threads
from perisim.simulation.body import Body
from perisim.simulation.loop import Simulation
from perisim.simulation.observer import Observer
from perisim.simulation.plan import Plan
from perisim.solver.backends import BACKENDS
from perisim.solver.scenario import Scenario, load_scenario
from perisim.storage import hdf5
from perisim.storage.outputs import locked, partial_of, working_path
from perisim.storage.run import Run
from perisim.storage.run_writer import RunWriter, create_run, has_saved_state, saved_state, settle
from perisim.version import __version__
from scenarios.scenario import as_tables


def start(plan: Plan) -> Body:
    if not plan.scenario.time.is_static:
        return Simulation(plan)
    from perisim.simulation.increments import SlowLoading  # SciPy's sparse matrices are slow to import

    return SlowLoading(plan)


def run_plan(plan: Plan, output: Path, threads: int | None = None, resume: bool = False, force: bool = False) -> Run:
    with (
        locked(output),
        limit_threads(threads),
        np.errstate(all="ignore"),
        plan.surrogate.running() if plan.surrogate else nullcontext(),
    ):
        path, resuming = working_path(output, force, resume, lambda found: require_same_job(found, plan))
        if not resuming or Run(path).status == "unfinished":
            state = saved_state(path) if resuming else None
            if state is not None:  # calibrating again on another processor might change its last digit
                with hdf5.opened(path) as file:
                    plan = replace(plan, threshold=float(file.attrs.get("threshold", plan.threshold)))
                    warn_of_another_device(file.attrs.get("device", _device_of(plan)), _device_of(plan))
            written = path.stat().st_size if resuming else 0
            require_disk(path, plan.disk_bytes - written, "Store fewer frames with --every, or free some space.")
            _Job(plan, path).run(state)
        status = Run(path).status
        settle(path)
        if path != output and status == "finished":
            settle(output)
            os.replace(path, output)
            path = output
    return Run(path)


def began_in_first_release(output: Path, scenario: Scenario) -> bool:
    """Whether resuming would take up a run of format version 1, which must keep that release's physics."""
    for path in (partial_of(output), output):
        with suppress(ValueError, OSError), hdf5.opened(path, hdf5.RUN) as file:
            run = Run(path)
            if run.scenario == scenario:
                is_old = file.attrs["format_version"] == 1 and (run.status != "unfinished" or has_saved_state(path))
                if is_old:
                    log.warning(
                        "%s was begun by perisim 1.0, and keeps its uncorrected toughness, surfaces, gaps and loads. "
                        "For corrected results, run it afresh.",
                        path,
                    )
                return bool(is_old)
    return False


def backend_to_resume(output: Path, asked: str) -> str:
    """ "auto" may choose otherwise than when the run began."""
    for path in (partial_of(output), output) if asked == "auto" else ():
        with suppress(ValueError, OSError), hdf5.opened(path, hdf5.RUN) as file:
            if file.attrs["solver"] in BACKENDS and file.attrs["perisim_version"] != __version__:
                return str(file.attrs["solver"])
    return asked


def _device_of(plan: Plan) -> str:
    return plan.surrogate.device_name() if plan.surrogate else "cpu"


def _identity(plan: Plan) -> dict[str, str]:
    return {
        "solver": plan.solver,
        "surrogate": json.dumps(plan.surrogate.description() if plan.surrogate else None),
        "precision": plan.precision,
    }


def require_same_job(path: Path, plan: Plan) -> None:
    with hdf5.opened(path, hdf5.RUN) as file:
        stored, asked = as_tables(load_scenario(json.loads(file.attrs["scenario"]))), as_tables(plan.scenario)
        different = [key for key in asked if stored.get(key) != asked[key]]
        different += [key for key, value in _identity(plan).items() if file.attrs.get(key, "double") != value]
    if different:
        raise ValueError(
            f"Cannot resume {path}: it was run with different {' and '.join(different)} settings. Repeat its "
            "command, or pass --force to start afresh."
        )


class _Job:
    def __init__(self, plan: Plan, path: Path) -> None:
        self._plan, self._path = plan, path
        self._simulation = start(plan)
        self._observer = Observer(self._simulation)
        self._first_failure: dict[str, Any] | None = None

    def run(self, state: Any) -> None:
        with save_schedule() as schedule:
            if state is None:
                self._create_file()
            with RunWriter(self._path) as writer:
                if state is None:
                    self._record(writer, frame=True)
                else:
                    self._simulation.restore(state)
                    writer.rewind(state)
                    self._first_failure = json.loads(str(state.get("first_failure", "null")))
                    state.close()
                    log.info("Resuming %s after step %d.", self._path, self._simulation.step)
                self._step_to_end(writer, schedule)

    def _create_file(self) -> None:
        plan = self._plan
        attributes = {
            "scenario": json.dumps(as_tables(plan.scenario)),
            **_identity(plan),
            "device": _device_of(plan),
            "dt": plan.dt,
            "threshold": plan.threshold,
            "warnings": json.dumps(plan.warnings),
            "spacing": plan.grid.spacing,
            "origin": plan.grid.origin,
            "horizon": plan.lattice.horizon,
            "history_columns": json.dumps(list(self._observer.totals())),
        }
        fixed = {
            "body": plan.specimen.body.view(np.uint8),
            "may_fail": plan.specimen.may_fail.view(np.uint8),
            "failed_at_step": to_numpy(self._simulation.damage.failed_at_step),
        }
        fixed |= {} if plan.specimen.outline.materials is None else {"material": plan.specimen.outline.materials}
        create_run(self._path, attributes, fixed)

    def _step_to_end(self, writer: RunWriter, schedule: SaveSchedule) -> None:
        simulation, steps, every, damage = self._simulation, self._plan.steps, self._plan.every, self._simulation.damage
        unit = "increment" if self._plan.scenario.time.is_static else "step"
        is_watching = self._plan.rule.fails and damage.peak < damage.threshold
        with progress(self._plan.scenario.name) as report:
            while not simulation.is_over:
                simulation.advance()
                row, frame = simulation.due(every)
                step, save = simulation.step, schedule.due() and not simulation.is_over
                # Asking makes a GPU wait, so there it is done only when something is read back anyway.
                if row or save or simulation.device is None:
                    if blown := simulation.blew_up_at():
                        return self._save(writer, "diverged", blown)
                    if is_watching and damage.peak >= damage.threshold:
                        forces = {name: force.tolist() for name, force in self._observer.forces().items()}
                        self._first_failure, is_watching = {"time": simulation.time, "forces": forces}, False
                if row:
                    self._record(writer, frame)
                if save:
                    with schedule.saving(f"Stopped after {unit} {step} of {steps}, saved in {self._path}."):
                        self._save(writer, "unfinished", step)
                if row or save:
                    report(step / steps, f"{unit} {step} of {steps}")
        self._save(writer, "finished", simulation.step)

    def _record(self, writer: RunWriter, frame: bool) -> None:
        writer.append("history", list(self._observer.totals().values()))
        if frame:
            writer.append("step", self._simulation.step)
            writer.append("time", self._simulation.step * self._plan.dt)
            for name in self._plan.fields:
                writer.append(name, self._observer.field(name))

    def _save(self, writer: RunWriter, status: str, step: int) -> None:
        damage = self._simulation.damage
        share = None if status == "diverged" else float(damage.peak) / damage.threshold
        outcome = {"status": status, "step": step, "peak_share": share, "first_failure": self._first_failure}
        state = (
            self._simulation.state() | {"first_failure": json.dumps(self._first_failure)}
            if status == "unfinished"
            else None
        )
        writer.save(outcome | self._simulation.outcome(), to_numpy(damage.failed_at_step), state)
