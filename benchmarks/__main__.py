"""Time perisim and its baselines in turn: python -m benchmarks [CASE ...] [-o DIR]. Use a quiet machine."""

import argparse
from pathlib import Path

from benchmarks import (
    machine,
    notched_square,
    path_cases,
    rank_cases,
    release_cases,
    slow_cases,
    solver_cases,
    surrogate_cases,
)
from perisim.reports.tables import text_table
from perisim.runtime.resources import keep_freed_memory

CASES = {
    "step": release_cases.steps,
    "cohesive": release_cases.cohesive_steps,
    "single": release_cases.single_precision,
    "glass-3d": release_cases.glass_in_3d,
    "single-memory": release_cases.single_memory,
    "lammps": solver_cases.against_lammps,
    "numpy": solver_cases.against_numpy,
    "notched-square": notched_square.against_easyfea,
    "threads": solver_cases.threads,
    "scaling": solver_cases.scaling,
    "ranks": rank_cases.ranks,
    "rank-memory": rank_cases.memory,
    "paths": path_cases.paths,
    "contact": path_cases.contact_scaling,
    "mesh": path_cases.mesh,
    "slow": slow_cases.against_dynamics,
    "slow-3d": slow_cases.beam_in_3d,
    "static-scaling": slow_cases.static_scaling,
    "break": slow_cases.breaking_loads,
    "surrogate": surrogate_cases.surrogate_step,
    "learned": surrogate_cases.learned_step,
    "frames": surrogate_cases.writing_frames,
    "commands": surrogate_cases.commands,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"{', '.join(CASES)}; all by default")
    parser.add_argument("-o", "--output", type=Path, default=Path("out/benchmarks"))
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"unknown case {', '.join(unknown)}; choose from {', '.join(CASES)}")
    arguments.output.mkdir(parents=True, exist_ok=True)
    keep_freed_memory()  # as the perisim command does; it helps the baselines too
    rows = []
    print(processor := machine.description(), flush=True)
    for name in arguments.cases or CASES:
        for result in CASES[name](arguments.output):
            print(f"{result['case']}: {result['measured']}", flush=True)
            rows.append(result)
    (arguments.output / "results.md").write_text(f"{processor}\n\n{text_table(rows)}\n", encoding="utf-8")
    print(f"\n{text_table(rows)}")


if __name__ == "__main__":
    main()
