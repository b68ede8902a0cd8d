"""One run over MPI ranks on this machine, and an estimate for a cluster."""

import json
import math
import shutil
import subprocess
import sys
import time
from pathlib import Path

import perisim
from benchmarks.solver_cases import Rows
from benchmarks.timing import block, in_turn, row, started, steps_of
from perisim.runtime.ranks import Team
from perisim.runtime.threads import limit_threads
from perisim.simulation.mpi.slab_simulation import SlabDriver
from perisim.simulation.planning.plan import make_plan
from perisim.simulation.planning.slabs import Place, halo_of

_BLOCKS = {"the 3D block": ((80, 40, 20), 100), "a million nodes in 3D": ((100, 100, 100), 8)}
_ASSUMED_BANDWIDTH, _ASSUMED_LATENCY = 1e9, 5e-6  # for each rank, in bytes a second and seconds
_CUBE = 1000


def _on_ranks(count: int, function: str, *arguments: object) -> list[float]:
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    program = f"from benchmarks.rank_cases import *; {function}(*{arguments!r})"
    return json.loads(subprocess.check_output([mpiexec, "-n", str(count), sys.executable, "-c", program]))


def time_steps(nodes: tuple[int, ...], steps: int) -> None:
    """In turn: shared; whole on the first rank; and whole on each, which shows what the cores can give."""
    from mpi4py import MPI

    team, scenario = Team(MPI.COMM_WORLD), block(nodes)
    with limit_threads(1):
        shared = SlabDriver(make_plan(scenario, "stencil", place=Place(team.rank, team.size)), team)
    alone = started(scenario, "stencil")

    def on_one() -> float:
        seconds, done = steps_of(alone.advance, steps)() if team.leads else 0.0, MPI.COMM_WORLD.Ibarrier()
        while not done.Test():  # a rank that spun as it waited could slow the other
            time.sleep(1e-3)
        return seconds

    def on_each() -> float:
        return float(team.largest(steps_of(alone.advance, steps)()))

    seconds = in_turn(steps_of(shared.advance, steps), on_one, on_each, rounds=21)
    if team.leads:
        print(json.dumps(seconds))


def peak_memory(side: int, output: str) -> None:
    """Of each whole process, through set-up, frames and the summary. Linux only."""
    from mpi4py import MPI

    scenario = perisim.load_scenario(block((side, side), 3, steps=2), overrides={"material.calibrate": True})
    perisim.simulate(scenario, output, force=True, communicator=MPI.COMM_WORLD)
    (line,) = (line for line in Path("/proc/self/status").read_text().splitlines() if "VmHWM" in line)
    if peaks := MPI.COMM_WORLD.gather(1024 * int(line.split()[1])):
        print(json.dumps(peaks))


def ranks(_: Path) -> Rows:
    for name, (nodes, steps) in _BLOCKS.items():
        two, one, each = _on_ranks(2, "time_steps", nodes, steps)
        detail = f"{1e3 * two:.3g} ms against {1e3 * one:.3g}; two separate runs gain {2 * one / each:.2f}x"
        yield row(f"Two ranks, {name}", one / two, "x", "1.6x one", one / two >= 1.6, detail)
    yield from _estimates(one / math.prod(nodes))


def memory(folder: Path) -> Rows:
    for count in (1, 2, 4, 8):
        peaks = _on_ranks(count, "peak_memory", 4096, str(folder / "shared.h5"))
        detail = f"the first has {peaks[0] / 1e9:.2f}"
        yield row(f"Largest memory of {count} ranks, 4096²", max(peaks) / 1e9, " GB", "", None, detail)
    (folder / "shared.h5").unlink()


def _estimates(seconds_a_node: float) -> Rows:
    """A step is a slab's arithmetic, then one exchange with each neighbour, then a reduction."""
    plan = make_plan(block((20, 20, 20)))
    halo = halo_of([type(plan.law)], type(plan.rule), plan.lattice.reach, plan.grid)
    traffic = 2 * halo * _CUBE**2 * 3 * 8
    for count in (16, 64, _CUBE // halo):
        computing = seconds_a_node * _CUBE**3 / count
        waiting = traffic / _ASSUMED_BANDWIDTH + _ASSUMED_LATENCY * (2 + math.log2(count))
        detail = f"{traffic / 1e6:.0f} MB sent by each, {waiting / (computing + waiting):.0%} of the step; not measured"
        yield row(f"ESTIMATE: a billion nodes on {count} ranks", computing + waiting, " s a step", "", None, detail)
