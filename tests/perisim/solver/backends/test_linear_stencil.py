"""The unrolled kernel against a plain NumPy sum, and whole runs with it against those on the general stencil."""

from unittest.mock import patch

import numpy as np
import pytest

from perisim.runtime.threads import limit_threads
from perisim.simulation.planning.plan import make_plan
from perisim.simulation.static.increments import StaticDriver
from perisim.solver.backends import linear_stencil
from perisim.solver.backends.choosing import make_solver
from perisim.solver.backends.stencil import StencilSolver
from perisim.solver.registry import RULES
from tests.helpers import pull, random_state, relative, simulation, specimen

long = pytest.mark.long
SLIT = {"points": [[-1, 0], [0, 0]], "cut": "bonds"}
RULE_TABLES = {
    "stretch": {"damage": {"rule": "stretch", "critical_stretch": 1e-4}},
    "cohesive": {"damage": {"rule": "cohesive"}, "material__tensile_strength": "3 MPa"},
}


def numpy_sum(plan, u, chi):
    """Return L, W and the largest stretch ahead of each node, one bond at a time."""
    lattice, axes = plan.lattice, tuple(range(-chi.ndim, 0))
    weights = plan.weights.dense()[0] if plan.weights else np.ones((2, len(lattice.offsets)))
    force, energy, largest = np.zeros_like(u), np.zeros_like(chi), np.zeros_like(chi)
    for side, pair in np.ndindex(2, len(lattice.offsets)):
        offset, length = (1 - 2 * side) * lattice.offsets[pair], lattice.lengths[pair]
        rest, moved = (offset * lattice.spacing).reshape(-1, *[1] * chi.ndim), np.roll(u, -offset, axes) - u
        now = rest + moved * plan.law.is_finite
        size = np.linalg.norm(now, axis=0)
        elongation = size - length if plan.law.is_finite else np.sum(rest * moved, axis=0) / length
        stiffness = plan.law.stiffness[pair] * weights[side, pair] * chi * np.roll(chi, -offset, axes)
        force += stiffness * elongation * now / size
        energy += stiffness * elongation**2 / 4
        largest = np.maximum(largest, (stiffness > 0) * (side == 0) * elongation / length)
    return force, energy, largest


def general_stencil():
    return patch.object(linear_stencil, "_FEWEST_NODES", 10**12)


@pytest.mark.parametrize(
    ("size", "cells", "is_calibrated"),
    [
        ((70, 45), 3, True),
        ((20, 14, 11), 3, True),
        pytest.param((70, 45), 3, False, marks=long),
        pytest.param((70, 45), 8, True, marks=long),
        pytest.param((20, 14, 11), 3, False, marks=long),
        pytest.param((40, 40, 2), 3, True, marks=long),
        pytest.param((24, 32, 5), 4.1, True, marks=long),  # turned, and in layers
        pytest.param((24, 11, 16), 4.1, False, marks=long),
    ],
)
def test_it_is_the_plain_sum_as_nodes_fail(size, cells, is_calibrated):
    material = {"material__horizon": 1e-3 * cells, "material__calibrate": is_calibrated}
    plan = make_plan(specimen(size, cracks=[SLIT] * is_calibrated, damage={"rule": "none"}, **material))
    body, (u, survives) = plan.specimen.intact, random_state(plan.grid.shape)
    solver, chi = make_solver("stencil", plan.law, body, weights=plan.weights), body * 1.0
    assert not isinstance(solver, StencilSolver)
    for planes in (0, 5, 8):
        chi[:planes] *= survives[:planes]
        solver.forget_topology()
        assert max(map(relative, solver(u, chi)[:2], numpy_sum(plan, u, chi))) < 1e-13


@pytest.mark.parametrize(
    "size", [(70, 45), pytest.param((20, 14, 11), marks=long), pytest.param((40, 40, 2), marks=long)]
)
@pytest.mark.parametrize("kinematics", ["linear", pytest.param("finite", marks=long)])
def test_it_watches_the_largest_stretch_at_any_strain_and_rotation(size, kinematics):
    """The strains run from well within the range of the series to far beyond it."""
    running = simulation(specimen(size, cracks=SLIT, material__kinematics=kinematics, **RULE_TABLES["stretch"]))
    plan, chi = running.plan, running.chi
    x, y = np.broadcast_arrays(*plan.grid.position())[:2]
    u = random_state(plan.grid.shape)[0] * np.geomspace(0.1, 100, len(chi)).reshape(-1, *[1] * (chi.ndim - 1))
    u[:2] += (kinematics == "finite") * np.array([-0.4 * x - 0.8 * y, 0.8 * x - 0.4 * y])
    assert not isinstance(running.model, StencilSolver)
    for found, expected in zip(running.model(u * chi, chi), numpy_sum(plan, u * chi, chi), strict=True):
        for planes in np.array_split(np.flatnonzero(chi.reshape(len(chi), -1).any(axis=1)), 5):
            assert relative(*(np.take(each, planes, -chi.ndim) for each in (found, expected))) < 2e-9


def cracking(rule, size=(70, 45), **more):
    keep = {"damage__no_fail": [{"on": edge, "depth": "5 mm"} for edge in ("top", "bottom")]}
    return specimen(size, cracks=SLIT, loads=pull("3 MPa"), **RULE_TABLES[rule], **keep, **more)


@pytest.mark.parametrize(
    ("rule", "size", "more"),
    [
        ("stretch", (70, 45), {}),
        pytest.param("cohesive", (70, 45), {}, marks=long),
        pytest.param("stretch", (70, 45), {"material__kinematics": "finite"}, marks=long),
        pytest.param("cohesive", (40, 40, 2), {}, marks=long),
        pytest.param("cohesive", (16, 24, 9), {}, marks=long),
    ],
)
def test_a_crack_grows_as_on_the_general_stencil(rule, size, more):
    scenario = cracking(rule, size, **more)
    quick = simulation(scenario, 120)
    with general_stencil():
        general = simulation(scenario, 120)
    assert [isinstance(each.model, StencilSolver) for each in (quick, general)] == [False, True]
    assert quick.damage.losses() == general.damage.losses() > 50
    assert np.array_equal(quick.damage.failed_at_step, general.damage.failed_at_step)
    assert relative(quick.u, general.u) < 1e-6
    assert quick.damage.peak == pytest.approx(general.damage.peak, rel=1e-6)


@long
@pytest.mark.parametrize("rule", RULE_TABLES)
def test_two_materials_crack_as_on_the_general_stencil(rule):
    other = {"on": "far", "youngs_modulus": 30e9, "density": 2000, "fracture_energy": 9}
    other |= {"tensile_strength": "2 MPa"} if rule == "cohesive" else {}
    region = {"shape": "box", "min": [4e-3, -1], "max": [1, 1]}
    scenario = cracking(rule, regions={"far": region}, materials={"b": other})
    quick = simulation(scenario, 150)
    with general_stencil():
        general = simulation(scenario, 150)
    assert quick.damage.losses() == general.damage.losses() > 50
    assert relative(quick.u, general.u) < 1e-6


@long
def test_a_slow_cohesive_crack_has_the_loads_of_the_general_stencil():
    """Cells start within a search for equilibrium, where nothing tells the force model."""
    grips = [{"kind": "displacement", "on": on, "value": [0, y]} for on, y in (("bottom", 0), ("top", 2e-6))]
    time = {"kind": "quasi-static", "increments": 5}
    scenario = specimen((70, 45), cracks=SLIT, loads=grips, time=time, **RULE_TABLES["cohesive"])

    def last_load():
        driver = StaticDriver(make_plan(scenario))
        while not driver.is_over:
            driver.advance()
        assert driver.damage.losses() > 50
        return driver.resultants()["top"][1]

    with general_stencil():
        expected = last_load()
    assert last_load() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("rule", ["stretch", pytest.param("cohesive", marks=long)])
def test_damaged_bonds_resume_bit_for_bit(rule):
    first, second = simulation(cracking(rule), 80), simulation(cracking(rule))
    assert first.damage.losses() > 0
    second.restore(first.state())
    for _ in range(20):
        first.advance()
        second.advance()
    assert all(np.array_equal(value, second.state()[name]) for name, value in first.state().items())


@long
@pytest.mark.parametrize("rule", RULE_TABLES)
def test_damaged_bonds_are_the_same_on_any_number_of_threads(rule):
    runs = []
    for count in (1, 2):
        with limit_threads(count):
            runs.append(simulation(cracking(rule, (4000, 60)), 100))
    assert runs[0].damage.losses() > 0
    assert all(np.array_equal(value, runs[1].state()[name]) for name, value in runs[0].state().items())


def test_a_blow_up_shows_in_the_stretch():
    running = simulation(cracking("stretch"), 1)
    running.u[0, 50, 25] = np.nan
    running.advance()
    assert running.blew_up_at() == 2


def test_what_it_cannot_do_goes_to_the_general_stencil():
    class Sideways(RULES["stretch"]):
        watch = staticmethod(lambda so_far, ahead, behind: so_far)

    class Renamed(RULES["stretch"]):
        measure = "strain"

    assert (Sideways.watches_stretch, Renamed.watches_stretch) == (False, True)
    plan = make_plan(specimen((70, 45), damage={"rule": "none"}))
    plan.law.stiffness = plan.law.stiffness * (2 + plan.lattice.directions.prod(axis=1))  # fibres at 45°
    assert isinstance(make_solver("stencil", plan.law, plan.specimen.intact), StencilSolver)
