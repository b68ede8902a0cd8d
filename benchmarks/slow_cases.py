"""Slow loading: against a dynamic run with the same peak, in 3D, its scaling, and the breaking load."""

import json
import time
from functools import partial
from pathlib import Path

import numpy as np

import perisim
from benchmarks.earlier_release import COMMIT, workers
from benchmarks.solver_cases import Rows, peak_bytes
from benchmarks.timing import block_tables, in_turn, row, steps_of
from perisim.simulation.body import Body
from perisim.simulation.planning.plan import make_plan
from perisim.simulation.static.equilibrium import PATIENCE, Equilibrium
from perisim.studies.validation import size_effect

_BEAM = "beam-half-notched"


def _timed(overrides: dict[str, object]) -> tuple[float, float]:
    """The seconds that the whole curve takes on one core, and its peak."""
    start = time.perf_counter()
    run = perisim.simulate(perisim.load_scenario(_BEAM, overrides=overrides | {"output.fields": []}), threads=1)
    return time.perf_counter() - start, run.summary()["peak_force"]["press"]


def against_dynamics(_: Path) -> Rows:
    _timed({})
    seconds, peak = _timed({})
    yield row("Half-notched beam, whole curve, one core", seconds, " s", "at most 5", seconds <= 5)
    for duration in (1e-3 * 2**doublings for doublings in range(10)):
        dynamic, its_peak = _timed({"time": {"duration": duration}, "loads.2.ramp": duration})
        if abs(its_peak / peak - 1) <= 0.03:
            break
    detail = f"{dynamic:.3g} s for a ramp of {1e3 * duration:g} ms; peaks of {its_peak:.0f} and {peak:.0f} N"
    yield row("The same over a dynamic run", dynamic / seconds, "x", "10x", dynamic / seconds >= 10, detail)


def beam_in_3d(folder: Path) -> Rows:
    for spacing in (3.125e-3, 1.62e-3):
        overrides = {
            "body.0": {"shape": "box", "min": [0, 0, 0], "max": [0.175, 0.05, 0.05]},
            "grid": {"spacing": spacing},
            "material.horizon": 3 * spacing,
            "loads.0.value": [0, 0, 0],
            "loads.1.value": ["free", 0, 0],
            "loads.2.value": ["free", -1.5e-4, "free"],
            "gauges": [],
            "output": {"every": 50, "fields": []},
        }
        path, start = folder / "beam-3d.h5", time.perf_counter()
        scenario = f"perisim.load_scenario('{_BEAM}', overrides={json.dumps(overrides)})"
        size = peak_bytes(f"import perisim; perisim.simulate({scenario}, {str(path)!r}, force=True)") / 1e9
        seconds, run = time.perf_counter() - start, perisim.Run(path)
        case = f"3D beam of {run.body.sum():,} nodes"
        detail = f"{run.status}, with a peak of {run.summary()['peak_force']['press']:.0f} N"
        yield row(case, seconds, " s", "at most 600", seconds <= 600, detail)
        yield row(f"{case}, memory", size, " GB", "at most 1.28", size <= 1.28)
    # That release's cohesive law was too weak, so the two do not follow the same curve.
    with workers(folder) as (old, _):
        before = old.seconds(_BEAM, overrides=overrides)
    detail = f"{seconds:.3g} s against {before:.3g}"
    yield row(f"{case}, two cores", before / seconds, "x", f"4x {COMMIT}", before / seconds >= 4, detail)


def bend_block(side: int) -> int:
    """Set up and solve an elastic cantilever of 2 side^3 nodes. Return the iterations that it took."""
    loads = [
        {"kind": "displacement", "on": "left", "value": [0, 0, 0]},
        {"kind": "force", "on": "right", "value": [0, 1, 0]},
    ]
    slowly = {"loads": loads, "time": {"kind": "quasi-static", "increments": 1}}
    scenario = perisim.load_scenario(block_tables((2 * side, side, side), rule="none") | slowly)
    equilibrium = Equilibrium(Body(make_plan(scenario, "stencil")))
    found = equilibrium.settle(np.zeros(len(equilibrium.supports.dofs)), 1.0, PATIENCE, 0.0)
    if found.outcome != "converged":
        raise SystemExit(f"The block of side {side} did not come to rest, so its time means nothing.")
    return found.iterations


def static_scaling(_: Path) -> Rows:
    """The memory is what a process needs beyond one that solves a tiny block."""
    sides = np.array([30, 44, 65])
    nodes, iterations = 2 * sides**3, [bend_block(side) for side in sides.tolist()]
    seconds = np.array(in_turn(*(steps_of(partial(bend_block, side), 1) for side in sides.tolist()), rounds=3))
    least, *sizes = (peak_bytes(f"import {__name__} as cases; cases.bend_block({side})") for side in (8, *sides))
    added = np.array(sizes) - least
    for count, taken, size, turns in zip(nodes, seconds, added, iterations, strict=True):
        detail = f"{turns} iterations; {1e6 * taken / count:.3g} µs and {size / count:.0f} bytes a node"
        yield row(f"Elastic 3D solve of {count:,} nodes, one core", taken, " s", "", None, detail)
    for name, cost in (("time", seconds), ("memory", added)):
        power = float(np.polyfit(np.log(nodes), np.log(cost), 1)[0])
        yield row(f"Elastic 3D solve, {name} as a power of the nodes", power, "", "at most 1.15", power <= 1.15)


def breaking_loads(_: Path) -> Rows:
    """The three cracks differ only in their size over lch, so they show how the cost grows with it."""
    cracks = [size_effect.Plate("crack", size, 10 * size, 0) for size in (10, 100, 1000)]
    perisim.breaking_load(cracks[0].tables())  # compiles
    for plate in (*cracks, size_effect.PLATES[3], size_effect.PLATES[8]):
        start, answer = time.perf_counter(), perisim.breaking_load(plate.tables())
        seconds, detail = time.perf_counter() - start, f"{answer['method']}, {len(answer['levels'])} levels"
        yield row(f"break, {plate}", seconds, " s", "at most 30", seconds <= 30, detail)
    for case, (tables, _right) in size_effect.solids().items():
        start, size = time.perf_counter(), peak_bytes(f"import perisim; perisim.breaking_load({tables!r})") / 1e9
        seconds = time.perf_counter() - start
        yield row(f"break, glass {case} of 100 mm", seconds, " s", "at most 300", seconds <= 300)
        yield row(f"break, glass {case} of 100 mm, memory", size, " GB", "at most 4", size <= 4)
