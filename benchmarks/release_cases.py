"""This release against an earlier one, and single precision against double."""

from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.earlier_release import COMMIT, Worker, workers
from benchmarks.path_cases import GENTLY, PATHS
from benchmarks.solver_cases import Rows, peak_bytes
from benchmarks.timing import block_tables, in_turn, require_agreement, row, started, steps_of
from perisim import check
from perisim.solver.jit.compiling import WIDEST_BITS
from perisim.solver.scenario import Scenario, load_scenario

_STEPS: dict[str, tuple[Any, int, dict[str, Any]]] = {
    "plate": ("plate", 449, {}),
    "a million nodes in 2D": (block_tables((1000, 1000)), 30, {}),
    "3D block": (block_tables((80, 40, 20)), 60, {}),
    "glass at 0.125 mm": ("glass", 20, {"grid.spacing": "0.125 mm"}),
}
_AVX2_ALONE = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}


def _step_row(case: str, pair: tuple[Worker, Worker], target: float, rounds: int, *job: Any, **options: Any) -> Any:
    before, now = in_turn(*(partial(worker.seconds, *job, **options) for worker in pair), rounds=rounds)
    require_agreement("The two releases' displacements", abs(pair[1].result / pair[0].result - 1), 1e-8)
    detail = f"{1e3 * now:.4g} ms against {1e3 * before:.4g}"
    return row(f"{case}, one core", before / now, "x", f"{target}x {COMMIT}", before / now >= target, detail)


def steps(folder: Path) -> Rows:
    widths = (
        [("AVX-512", {}, 1.0), ("held to AVX2", _AVX2_ALONE, 1.4)] if WIDEST_BITS == 512 else [("256 bits", {}, 1.4)]
    )
    for width, variables, target in widths:
        with workers(folder, variables) as pair:
            for name, (scenario, count, overrides) in _STEPS.items():
                yield _step_row(f"Step, {name}, {width}", pair, target, 15, scenario, count, overrides=overrides)


def cohesive_steps(folder: Path) -> Rows:
    """No bond softens in these steps, so the two releases' cohesive laws agree."""
    overrides = GENTLY | PATHS["cohesive bonds"]
    with workers(folder) as pair:
        for nodes in ((400, 400), (80, 40, 20)):
            yield _step_row(f"Cohesive step, {len(nodes)}D", pair, 2.5, 7, block_tables(nodes), 20, overrides=overrides)


def single_precision(_: Path) -> Rows:
    def seconds(scenario: Scenario, count: int, precision: str) -> float:
        return steps_of(started(scenario, precision=precision).advance, count)()

    for name, (tables, count, overrides) in _STEPS.items():
        timer = partial(seconds, load_scenario(tables, overrides=overrides), count)
        double, single = in_turn(partial(timer, "double"), partial(timer, "single"), rounds=9)
        detail = f"{1e3 * single:.4g} ms against {1e3 * double:.4g}"
        yield row(f"Single precision, {name}", double / single, "x", "1.6x double", double / single >= 1.6, detail)


def single_memory(_: Path) -> Rows:
    job = "perisim.simulate(block((4096, 4096), 3, 'none', 2), precision='single')"
    code = f"import perisim; from benchmarks.timing import block; {job}"
    size = [peak_bytes(code) for _ in range(2)][-1] / 4096**2  # the first may have to compile
    yield row(
        "Peak memory a node in single precision, 4096²", size, " bytes", "at most 65", size <= 65, "frames written"
    )


def glass_in_3d(folder: Path) -> Rows:
    asked = check("glass-3d")["estimated_memory_bytes"]  # which also calibrates it
    with workers(folder) as (old, new):
        yield _step_row("Step, glass-3d", (old, new), 3, 5, "glass-3d", 3)
        before, now = old.seconds("glass-3d"), new.seconds("glass-3d")
    detail = f"{now:.3g} s against {before:.3g}"
    yield row("glass-3d, whole run, two cores", before / now, "x", f"3x {COMMIT}", before / now >= 3, detail)
    used = peak_bytes(
        "import perisim; perisim.simulate(perisim.load_scenario('glass-3d', overrides={'time.steps': 30}))"
    )
    detail = f"{asked / 1e9:.2f} GB against {used / 1e9:.2f}"
    yield row("glass-3d, memory asked over used", asked / used, "x", "within 20%", abs(asked / used - 1) <= 0.2, detail)
