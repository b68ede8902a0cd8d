"""Taking a simulation to its end, with its records and saves."""

import json
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from perisim.runtime.arrays import to_numpy
from perisim.runtime.progress import log, progress
from perisim.runtime.stopping import SaveSchedule, save_schedule
from perisim.simulation.body import Body
from perisim.simulation.observer import Observer
from perisim.simulation.planning.plan import Plan
from perisim.storage.run_writer import RunWriter, create_run
from scenarios.schema.scenario import as_tables


def device_of(plan: Plan) -> str:
    return plan.surrogate.device_name() if plan.surrogate else "cpu"


def identity_of(plan: Plan) -> dict[str, str]:
    return {
        "solver": plan.solver,
        "surrogate": json.dumps(plan.surrogate.description() if plan.surrogate else None),
        "precision": plan.precision,
    }


class Job:
    def __init__(self, simulation: Body, observer: Observer, path: Path) -> None:
        self._plan, self._path, self._simulation, self._observer = simulation.plan, path, simulation, observer
        self._first_failure: dict[str, Any] | None = None

    def run(self, state: Any) -> None:
        with save_schedule() as schedule:
            if state is None:
                self._create_file()
            with self._writer() as writer:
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
            **identity_of(plan),
            "device": device_of(plan),
            "dt": plan.dt,
            "threshold": plan.threshold,
            "warnings": json.dumps(plan.warnings),
            "spacing": plan.grid.spacing,
            "origin": plan.grid.whole.origin,
            "horizon": plan.lattice.horizon,
            "history_columns": json.dumps(list(self._observer.totals())),
        }
        fixed = {
            "body": plan.specimen.body.view(np.uint8),
            "may_fail": plan.specimen.may_fail.view(np.uint8),
            "failed_at_step": to_numpy(self._simulation.damage.failed_at_step),
        }
        fixed |= {} if plan.specimen.outline.materials is None else {"material": plan.specimen.outline.materials}
        self._create(attributes, ((name, self._whole(field)) for name, field in fixed.items()))

    def _step_to_end(self, writer: RunWriter, schedule: SaveSchedule) -> None:
        simulation, steps, every, damage = self._simulation, self._plan.steps, self._plan.every, self._simulation.damage
        unit = "increment" if self._plan.is_static else "step"
        is_watching = self._plan.rule.fails and damage.peak < damage.threshold
        with progress(self._plan.scenario.name) as report:
            while not simulation.is_over:
                simulation.advance()
                row, frame = simulation.due(every)
                step, save = simulation.step, self._is_due(schedule) and not simulation.is_over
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
                if row or save or self._plan.is_static:
                    report(*simulation.progress())
        self._save(writer, "finished", simulation.step)

    def _record(self, writer: RunWriter, frame: bool) -> None:
        writer.append("history", list(self._observer.totals().values()))
        if frame:
            writer.append("step", self._simulation.step)
            writer.append("time", self._simulation.step * self._plan.dt)
            for name in self._plan.fields:
                writer.append(name, self._whole(self._observer.frame(name)))

    def _save(self, writer: RunWriter, status: str, step: int) -> None:
        damage = self._simulation.damage
        share = None if status == "diverged" else float(damage.peak) / damage.threshold
        outcome = {"status": status, "step": step, "peak_share": share, "first_failure": self._first_failure}
        outcome |= self._simulation.outcome()
        state = (
            chain(self._state(), [("first_failure", json.dumps(self._first_failure))])
            if status == "unfinished"
            else None
        )
        writer.save(outcome, self._whole(to_numpy(damage.failed_at_step)), state)

    # What differs where ranks share the run

    def _create(self, attributes: dict[str, Any], fixed: Iterable[tuple[str, Any]]) -> None:
        create_run(self._path, attributes, fixed)

    def _writer(self) -> Any:
        return RunWriter(self._path)

    def _whole(self, field: Any) -> Any:
        return field

    def _state(self) -> Iterable[tuple[str, Any]]:
        return self._simulation.state().items()

    def _is_due(self, schedule: SaveSchedule) -> bool:
        return schedule.due()
