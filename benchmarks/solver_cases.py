"""The reference solver against its baselines, and its scaling."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import lammps, machine
from benchmarks.numpy_step import NumpyStep
from benchmarks.timing import block, in_turn, require_agreement, row, started, steps_of
from perisim.plotting.style import new_figure, save_figure
from perisim.simulation.dynamic.loop import DynamicDriver
from perisim.simulation.planning.plan import make_plan
from perisim.solver.scenario import load_scenario

Rows = Iterator[dict[str, Any]]
# For each node in 2D: u, v and the force read and written once, then chi, W and where failure is allowed.
_BYTES_PER_NODE_STEP = 96 + 8 + 8 + 1


def difference(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.linalg.norm(first - second) / np.linalg.norm(second))


def against_lammps(_: Path) -> Rows:
    nodes, steps = (80, 40, 20), 30
    finite = load_scenario(block(nodes, rule="stretch"), overrides={"material.kinematics": "finite"})
    scenarios = {"energy rule": block(nodes), "bond breaking": block(nodes, rule="stretch"), "finite, breaking": finite}
    timers = [steps_of(started(scenario).advance, 100) for scenario in scenarios.values()]
    if not lammps.executable():
        yield row("3D block", 1e3 * in_turn(timers[0])[0], " ms", "75x LAMMPS", None, "skipped: no lmp on the PATH")
        return
    checked = started(finite)
    steps_of(checked.advance, steps - 1)()
    gap = difference(lammps.run(checked.plan, nodes, steps)[1], checked.u[0][checked.plan.specimen.body].reshape(nodes))
    require_agreement("LAMMPS's displacements and ours", gap, 1e-6)
    theirs, *seconds = in_turn(lambda: lammps.run(checked.plan, nodes, steps)[0], *timers, rounds=3)
    for rule, mine, target in zip(scenarios, seconds, (75, 25, 25), strict=True):
        detail = f"{1e3 * mine:.3g} ms against {1e3 * theirs:.3g} ms; with finite kinematics u agrees to {gap:.1g}"
        yield row(
            f"3D block, one core, {rule}", theirs / mine, "x", f"{target}x LAMMPS", theirs / mine >= target, detail
        )
    # A bond has a difference and a sum for each of its components, its force, its energy, and half of a pair's total.
    per_bond = 2.5 * np.count_nonzero(checked.plan.lattice.offsets, axis=1) + 2.5
    flops, peak = np.prod(nodes) * 2 * per_bond.sum() / seconds[0], machine.peak_flops()
    detail = f"{flops / 1e9:.3g} of {peak / 1e9:.3g} GFLOP/s"
    yield row("3D block, share of one core's arithmetic peak", 100 * flops / peak, "%", "", None, detail)


def against_numpy(_: Path) -> Rows:
    plan, finished = make_plan(load_scenario("plate")), {}

    def whole_run(kind: type) -> float:
        finished[kind] = kind(plan)
        return steps_of(finished[kind].advance, plan.steps)()

    whole_run(DynamicDriver)
    mine, theirs = in_turn(lambda: whole_run(DynamicDriver), lambda: whole_run(NumpyStep), rounds=11)
    intact = finished[DynamicDriver].chi
    require_agreement("The plate's displacements", difference(*(run.u * intact for run in finished.values())), 1e-9)
    detail = f"{1e6 * mine:.3g} µs against {1e3 * theirs:.3g} ms, over all 450 steps"
    yield row("plate, one core", theirs / mine, "x", "25x NumPy", theirs / mine >= 25, detail)

    # The baseline has the textbook material only.
    ours = started(load_scenario("glass-3d", overrides={"material.calibrate": False}), threads=2)
    plain = NumpyStep(ours.plan)
    plain.advance()

    def as_after_a_failure() -> None:
        ours.model.forget_topology()
        ours.advance()

    mine, theirs = in_turn(steps_of(as_after_a_failure, 1, threads=2), steps_of(plain.advance, 1))
    require_agreement("glass-3d's displacements", difference(ours.u, plain.u), 1e-9)
    detail = f"{1e3 * mine:.3g} ms on the {ours.plan.backend} against {theirs:.3g} s"
    yield row("glass-3d, uncalibrated, two cores", theirs / mine, "x", "15x NumPy", theirs / mine >= 15, detail)


def threads(_: Path) -> Rows:
    for nodes, steps in (((1000, 1000), 20), ((100, 100, 100), 4)):
        one, two = (started(block(nodes), "stencil") for _ in range(2))
        timers = (steps_of(one.advance, steps, 1), steps_of(two.advance, steps, 2), *machine.two_thread_arithmetic())
        serial, parallel, *arithmetic = in_turn(*timers, rounds=9)
        require_agreement("One thread's and two threads' displacements", float(abs(one.u - two.u).max()), 0)
        detail = f"{1e3 * parallel:.3g} ms against {1e3 * serial:.3g} ms; identical results"
        detail += f"; arithmetic alone gains {arithmetic[0] / arithmetic[1]:.2f}x"
        gain = serial / parallel
        yield row(f"Two threads, a million nodes in {len(nodes)}D", gain, "x", "1.7x one thread", gain >= 1.7, detail)
    gain = machine.memory_bandwidth(2) / machine.memory_bandwidth(1)
    yield row("Two threads, memory bandwidth", gain, "x", "", None, "the most that the integrator's sweep can gain")


def peak_bytes(code: str) -> int:
    """The peak resident memory of a fresh process that runs `code`. Linux only."""
    report = "; print(*[line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line])"
    return 1024 * int(subprocess.check_output([sys.executable, "-c", code + report]).split()[-1])


def scaling(folder: Path) -> Rows:
    sides, horizons = [256, 512, 1024, 2048, 4096], [3, 4, 6, 8, 10, 12, 16]
    simulations = [started(block((side, side)), "stencil") for side in sides]
    timers = [
        steps_of(each.advance, max(2, 8_000_000 // side**2)) for each, side in zip(simulations, sides, strict=True)
    ]
    per_node = 1e9 * np.array(in_turn(*timers)) / np.square(sides)
    del simulations, timers
    spread = per_node.max() / per_node.min()
    detail = f"{per_node.min():.3g} to {per_node.max():.3g} ns"
    yield row("Time a node, 256² to 4096², one core", spread, "x", "within 2x", spread <= 2, detail)
    traffic, limit = 1e9 * _BYTES_PER_NODE_STEP / per_node[-1], machine.memory_bandwidth(1)
    detail = f"{traffic / 1e9:.3g} of {limit / 1e9:.3g} GB/s"
    yield row("4096², share of one core's memory bandwidth", 100 * traffic / limit, "%", "", None, detail)
    if sys.platform == "linux":
        job = "import perisim; from benchmarks.timing import block; perisim.simulate(block((4096, 4096), 3, 'none', 2))"
        size = peak_bytes(job) / 4096**2
        yield row(
            "Peak memory a node, 4096², whole process", size, " bytes", "at most 120", size <= 120, "frames written"
        )

    figure, ((by_size, by_horizon),) = new_figure(1, 2)
    by_size.semilogx(sides, per_node, "o-", base=2)
    by_size.set(
        xlabel="nodes along a side",
        ylabel="ns a node and step",
        ylim=(0, 1.2 * per_node.max()),
        title="2D stencil, one core",
    )
    for nodes, reaches in (((500, 500), horizons), ((60, 60, 60), [3, 4, 5, 6, 8])):
        times, worst = _by_horizon(nodes, reaches)
        for backend, values in times.items():
            by_horizon.semilogy(reaches, values, "o-" if len(nodes) == 2 else "s--", label=f"{backend}, {len(nodes)}D")
        span = f"horizon of {reaches[0]} to {reaches[-1]} cells, {len(nodes)}D"
        if len(nodes) == 2:
            flat = max(times["fft"]) / min(times["fft"])
            yield row(f"FFT time, {span}", flat, "x", "flat", flat <= 1.3, "slowest over fastest; the box grows too")
        yield row(f"auto, {span}", worst, "x", "within 1.2x the better", worst <= 1.2, "at its worst")
    by_horizon.set(xlabel="horizon (cells)", ylabel="ns a node and step", title="500² and 60³ nodes, one core")
    by_horizon.legend()
    save_figure(figure, folder / "scaling.png")


def _by_horizon(nodes: tuple[int, ...], reaches: list[int]) -> tuple[dict[str, list[float]], float]:
    """Nanoseconds a node for each back end, and the most by which auto's choice was the slower."""
    scenarios, names = [block(nodes, reach + 0.015) for reach in reaches], ("stencil", "fft")
    timers = [steps_of(started(scenario, name).advance, 2) for scenario in scenarios for name in names]
    table = 1e9 * np.reshape(in_turn(*timers), (-1, 2)) / np.prod(nodes)
    chosen = [names.index(make_plan(scenario).backend) for scenario in scenarios]
    return dict(zip(names, table.T.tolist(), strict=True)), float(
        max(table[range(len(table)), chosen] / table.min(axis=1))
    )
