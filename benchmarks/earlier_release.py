"""An earlier release as a contender: its source from git, stepping in a process of its own."""

import json
import os
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

COMMIT = "bbd201e"
# Both releases answer in the same way. Each line is a scenario, its options, and either steps to time or a whole run.
_WORKER = """
import json, sys, time
import perisim
from perisim.runtime.resources import keep_freed_memory
from perisim.runtime.threads import limit_threads
{imports}
keep_freed_memory()
plans = {}
for line in sys.stdin:
    scenario, options, steps = json.loads(line)
    scenario = perisim.load_scenario(scenario, overrides=options.pop("overrides", None))
    if steps:
        with limit_threads(1):
            plans[line] = plans.get(line) or make_plan(scenario, **options)
            running = DynamicDriver(plans[line])
            running.advance()
            start = time.perf_counter()
            for _ in range(steps):
                running.advance()
            seconds = (time.perf_counter() - start) / steps
            result = float(abs(running.u * running.chi).sum(dtype=float))
    else:
        start = time.perf_counter()
        result = perisim.simulate(scenario, **options).summary()["failed_nodes"]
        seconds = time.perf_counter() - start
    print(json.dumps([seconds, result]), flush=True)
"""
_IMPORTS_THEN = """
from perisim.simulation.loop import Simulation as DynamicDriver
from perisim.simulation.plan import make_plan
"""
_IMPORTS_NOW = """
from perisim.simulation.dynamic.loop import DynamicDriver
from perisim.simulation.planning.plan import make_plan
"""


class Worker:
    def __init__(self, process: Any) -> None:
        self._process, self.result = process, 0.0

    def seconds(self, scenario: Any, steps: int = 0, **options: Any) -> float:
        """Of a step on one core, or with no `steps` of the whole run. `result` then has a figure to compare."""
        print(json.dumps([scenario, options, steps]), file=self._process.stdin, flush=True)
        seconds, self.result = json.loads(self._process.stdout.readline())
        return seconds


@contextmanager
def workers(folder: Path, variables: dict[str, str] | None = None) -> Iterator[tuple[Worker, Worker]]:
    """That release, and this one, with these environment variables."""
    root, source = Path(__file__).parent.parent, (folder / COMMIT).resolve()
    if not source.exists():
        archive = subprocess.Popen(["git", "archive", COMMIT], cwd=root, stdout=subprocess.PIPE)
        with archive, tarfile.open(fileobj=archive.stdout, mode="r|") as files:
            files.extractall(source, filter="data")

    def started(imports: str, place: Path) -> Any:
        program = _WORKER.replace("{imports}", imports)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        environment = os.environ | (variables or {}) | {"PYTHONPATH": str(place)}
        return subprocess.Popen([sys.executable, "-c", program], cwd=place, env=environment, text=True, **pipes)

    with started(_IMPORTS_THEN, source) as old_process, started(_IMPORTS_NOW, root) as new_process:
        yield Worker(old_process), Worker(new_process)
