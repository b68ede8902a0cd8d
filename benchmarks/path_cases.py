"""What each feature adds to a step, and the set-up of a part from a file."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.solver_cases import Rows
from benchmarks.timing import block_tables, in_turn, row, started, steps_of
from perisim.solver.scenario import Scenario, load_scenario
from scenarios.nodes.grid import choose_grid
from scenarios.nodes.node_set import NodeSet

_CALIBRATED = {"material.calibrate": True}
_STRETCH = _CALIBRATED | {"damage.rule": "stretch"}
_STATE_BASED = _CALIBRATED | {"material.model": "state-based", "material.poisson_ratio": 0.2}
PATHS: dict[str, dict[str, Any]] = {
    "plain": {},
    "bond weights": _CALIBRATED,
    "two materials": _CALIBRATED
    | {"materials.b": {"on": "half", "youngs_modulus": 30e9, "density": 2000, "fracture_energy": 9}},
    "bond breaking": _STRETCH,
    "cohesive bonds": _CALIBRATED | {"damage.rule": "cohesive", "material.tensile_strength": "3 MPa"},
    "state-based": _STATE_BASED,
    "finite kinematics": _CALIBRATED | {"material.kinematics": "finite"},
    "finite, state-based": _STATE_BASED | {"material.kinematics": "finite"},
    "bond breaking and contact": _STRETCH | {"contact": {"friction": 0.3}},
}
GENTLY = {"time.step": "10 ns", "loads.0.value.0": 1e-3}


def _block(nodes: tuple[int, ...], overrides: dict[str, Any]) -> Scenario:
    return load_scenario(block_tables(nodes), overrides=GENTLY | overrides)


def paths(_: Path) -> Rows:
    for nodes in ((400, 400), (80, 40, 20)):
        timers = [steps_of(started(_block(nodes, each), "stencil").advance, 20) for each in PATHS.values()]
        seconds = in_turn(*timers, rounds=7)
        for name, each in zip(PATHS, seconds, strict=True):
            detail = f"{1e9 * each / np.prod(nodes):.3g} ns a node"
            yield row(f"{len(nodes)}D step, {name}", each / seconds[0], "x plain", "", None, detail)


def contact_scaling(_: Path) -> Rows:
    """Blocks that are cut into squares of 20 cells and pressed together, so that the faces grow as the nodes do."""

    def pressed(side: int) -> Scenario:
        lines = [[[at * 0.5e-3, 0], [at * 0.5e-3, side * 0.5e-3]] for at in range(20, side, 20)]
        cracks = [{"points": [point[::way] for point in line]} for line in lines for way in (1, -1)]
        return _block((side, side), {"damage.rule": "none", "contact": {}, "cracks": cracks, "loads.0.value.0": -0.1})

    sides = (100, 200, 400, 800)
    timers = [steps_of(started(pressed(side)).advance, 2_000_000 // side**2) for side in sides]
    per_node = 1e9 * np.array(in_turn(*timers)) / np.square(sides)
    spread, detail = per_node.max() / per_node.min(), " ".join(f"{each:.3g}" for each in per_node) + " ns"
    yield row("Time a node with contact, 100² to 800²", spread, "x", "within 2x", spread <= 2, detail)


def mesh(folder: Path) -> Rows:
    import trimesh

    ring = trimesh.creation.torus(60, 25, major_sections=320, minor_sections=160)
    ring.export(folder / "ring.stl")
    body = {"shape": "mesh", "file": str(folder / "ring.stl"), "unit": "mm"}
    start = time.perf_counter()
    scenario = _block((1, 1, 1), {"body": body, "grid.spacing": "0.9 mm", "material.horizon": "2.7 mm"})
    nodes = NodeSet.inside(choose_grid(scenario.body, scenario.grid.spacing, 2.7e-3), scenario.body)
    seconds = time.perf_counter() - start
    detail = f"with reading the file; volume {len(nodes) * 0.9**3 / ring.volume - 1:+.2%}"
    yield row(f"{len(ring.faces):,} triangles onto {len(nodes):,} nodes", seconds, " s", "10 s", seconds <= 10, detail)
