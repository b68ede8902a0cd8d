"""The notched square of Miehe, Welschinger and Hofacker (2010), against EasyFEA's phase field.

It is 1 mm wide, in plane strain, and cracked from one side to its centre. Its bottom is held and its top moved up.
"""

import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import perisim
from benchmarks.solver_cases import Rows
from benchmarks.timing import row

SIDE, MODULUS, RATIO, TOUGHNESS, MOVE = 1e-3, 210e9, 0.3, 2700.0, 7e-6
GRIFFITHS_LOAD = 645e3  # N/m
_GRIDS = (40, 50, 60, 80)  # cells across
_LENGTH, _STEPS = 1.5e-5, 50  # of the phase field


def by_perisim(cells: int) -> float:
    """Return the peak load in N/m, on so many cells across. The grips are outside the square."""
    spacing = SIDE / cells
    grip = 3 * spacing
    material = {"model": "state-based", "youngs_modulus": MODULUS, "poisson_ratio": RATIO, "plane": "strain"}
    scenario = {
        "material": material | {"density": 7800, "fracture_energy": TOUGHNESS, "horizon": grip},
        "grid": {"spacing": spacing},
        "body": {"shape": "rectangle", "min": [0, -grip], "max": [SIDE, SIDE + grip]},
        "cracks": {"points": [[0, SIDE / 2], [SIDE / 2, SIDE / 2]]},
        "loads": [
            {"kind": "displacement", "on": "bottom", "value": [0, 0]},
            {"kind": "displacement", "on": "top", "value": [0, MOVE]},
        ],
        "damage": {"rule": "tension"},
        "time": {"kind": "quasi-static", "increments": _STEPS},
        "output": {"every": _STEPS},
    }
    return perisim.simulate(scenario, threads=1).summary()["peak_force"]["top"]


def by_phase_field() -> float:
    """Return the peak load in N/m, with Amor's split and AT2, on triangles of half the length along the crack."""
    from EasyFEA import Models, Simulations
    from EasyFEA.Geoms import Domain, Line, Point

    crack = Line(Point(0, SIDE / 2, isOpen=True), Point(SIDE / 2, SIDE / 2), _LENGTH / 2, isOpen=True)
    path = Domain(Point(0.45 * SIDE, 0.45 * SIDE), Point(SIDE, 0.55 * SIDE), _LENGTH / 2)
    mesh = Domain(Point(0, 0), Point(SIDE, SIDE), 2 * _LENGTH).Mesh_2D(cracks=[crack], refineGeoms=[path])
    elastic = Models.Elastic.Isotropic(2, E=MODULUS, v=RATIO, planeStress=False, thickness=1.0)
    simulation = Simulations.PhaseField(mesh, Models.PhaseField(elastic, "Amor", "AT2", TOUGHNESS, _LENGTH))
    bottom, top = (np.flatnonzero(np.isclose(mesh.coord[:, 1], y, atol=1e-9)) for y in (0, SIDE))
    loads = []
    for move in MOVE * np.arange(1, _STEPS + 1) / _STEPS:
        simulation.Bc_Init()
        simulation.add_dirichlet(bottom, [0, 0], ["x", "y"])
        simulation.add_dirichlet(top, [0, move], ["x", "y"])
        u = simulation.Solve(1e-2)[0]
        simulation.Save_Iter()
        loads.append(np.sum((simulation.Get_K_C_M_F("elastic")[0] @ u)[2 * top + 1]))
    return float(max(loads))


def against_easyfea(_: Path) -> Rows:
    if not find_spec("EasyFEA"):
        print("The notched square is skipped, because EasyFEA is not installed.")
        return
    by_perisim(24)  # compiles
    timed = []
    for solve in (by_phase_field, *(partial(by_perisim, cells) for cells in _GRIDS)):
        start, load = time.perf_counter(), solve()
        timed.append((time.perf_counter() - start, load / GRIFFITHS_LOAD - 1))
    theirs, their_error = timed[0]
    for cells, (seconds, error) in zip(_GRIDS, timed[1:], strict=True):
        detail = f"{error:+.1%} in {seconds:.3g} s, against {their_error:+.1%} in {theirs:.3g} s"
        is_met = theirs / seconds >= 30 and abs(error) <= 0.03
        yield row(f"Notched square, {cells} cells", theirs / seconds, "x", "30x EasyFEA, within 3%", is_met, detail)
