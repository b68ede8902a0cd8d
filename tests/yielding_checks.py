"""examples/extending/yielding.py under both drivers. test_extending.py runs these with that plug-in loaded."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import fsolve

import perisim
from perisim.simulation.static.increments import StaticDriver
from perisim.solver.backends.stencil import StencilSolver
from tests.helpers import COMMAND, ROOT, assert_identical, interrupted_at, law_of, simulation

YIELD, HARDENING = 1e-3, 0.2
BAR = ROOT / "examples" / "extending" / "yielding-bar.toml"


def bar(**overrides):
    return perisim.load_scenario(BAR, overrides={key.replace("__", "."): value for key, value in overrides.items()})


def test_one_bond_follows_the_bilinear_law_and_a_dropped_trial_leaves_no_trace():
    law, u, chi = law_of("yielding", yield_strain=YIELD, hardening=HARDENING), np.zeros((2, 12, 12)), np.zeros((12, 12))
    chi[5:7, 5] = 1
    solver = StencilSolver(law, chi > 0)

    def force(stretch):
        u[0, 6, 5] = stretch * YIELD * 1e-3
        return solver(u, chi).force[0, 5, 5]

    unit, slope = force(1), HARDENING / (1 + HARDENING)
    force(50)
    assert force(0) == 0
    for stretch, expected in [(0.5, 0.5), (4, 1 + 3 * slope), (3, 3 * slope), (0, -1 + slope), (1, slope)]:
        assert force(stretch) / unit == pytest.approx(expected)
        solver.commit()
        assert force(stretch) / unit == pytest.approx(expected)
    chi[6, 5] = 0
    assert force(1) == 0


def assert_resumes(whole, step, folder, **options):
    with interrupted_at(step, **options):
        perisim.simulate(whole.scenario, folder / "run.h5")
    assert_identical(perisim.simulate(whole.scenario, folder / "run.h5", resume=True).path, whole.path)


def in_the_bulk(stress):
    """Return the strain and the plastic work per volume under uniaxial stress, from the bilinear law of each bond."""
    law = law_of(youngs_modulus=70e9)
    squares = law.lattice.directions**2

    def elastic(strains):
        stretch = squares @ strains
        within = stretch.clip(-YIELD, YIELD)
        return within + (stretch - within) * HARDENING / (1 + HARDENING)

    strains = YIELD * fsolve(lambda each: law.arms**2 * elastic(YIELD * each) @ squares / stress - [1, 0], [1.5, -0.5])
    plastic = squares @ strains - elastic(strains)
    return strains[0], law.arms**2 @ (abs(plastic) * (YIELD + abs(elastic(strains))) / 2)


def test_a_bar_that_is_let_go_unloads_elastically_and_stays_longer(tmp_path):
    run = perisim.simulate(bar(output__fields=["stress"]))
    time, strain = run.history["time"], run.history["gauge_elongation_x"] / 0.04
    kept = strain[time > 400e-6].mean()
    assert strain.max() - kept == pytest.approx(100e6 / 70e9, rel=0.05)
    (least_strain, least_work), (most_strain, most_work) = in_the_bulk(95e6), in_the_bulk(105e6)
    assert least_strain < strain.max() < most_strain
    assert least_work < run.history["dissipated_energy"][-1] / (0.06 * 0.012 * 0.001) < most_work
    # The bar rings every 24 us, so only the mean over the unloading balances the load.
    frames = np.flatnonzero((run.time > 200e-6) & (run.time < 400e-6))
    stress = np.mean([run.field("stress", int(frame))[0, 0] for frame in frames], axis=0)
    load = np.interp(run.time[frames], [200e-6, 400e-6], [100e6, 0]).mean()
    assert stress[len(stress) // 2].sum() / 12 == pytest.approx(load, rel=0.02)
    assert_resumes(run, int(run.steps[-1] * 0.6), tmp_path)


@pytest.mark.long
def test_a_bar_that_is_let_go_slowly_stays_longer_by_its_plastic_strain():
    tables = {f"loads__{end}__table": [[0, 0], [0.5, 1], [1, 0]] for end in (0, 1)}
    history = perisim.simulate(bar(time={"kind": "quasi-static", "increments": 20}, **tables)).history
    strain, (least, least_work), (most, most_work) = (
        history["gauge_elongation_x"] / 0.04,
        *map(in_the_bulk, (95e6, 105e6)),
    )
    assert least < strain.max() < most
    assert strain.max() - strain[-1] == pytest.approx(100e6 / 70e9, rel=0.05)
    assert least_work < history["dissipated_energy"][-1] / (0.06 * 0.012 * 0.001) < most_work


@pytest.mark.long
def test_a_bar_that_breaks_slowly_unloads_and_its_parts_stay_longer(tmp_path):
    grips = [{"kind": "displacement", "on": edge, "value": [x, "free"]} for edge, x in (("left", 0), ("right", 3e-4))]
    run = perisim.simulate(
        bar(
            loads=grips,
            time={"kind": "quasi-static", "increments": 20},
            cracks={"points": [["52 mm", 0], ["52 mm", "1 mm"]], "cut": "bonds"},
            gauges={"name": "elongation", "between": [["10 mm", "6 mm"], ["40 mm", "6 mm"]]},
            damage={"rule": "stretch", "critical_stretch": 0.008},
        )
    )
    stress, strain = run.history["force_right_x"] / 12e-6, run.history["gauge_elongation_x"] / 0.03
    assert run.status == "finished" and abs(stress[-1]) < 0.05 * stress.max()
    assert strain[-1] > YIELD
    assert strain.max() - strain[-1] == pytest.approx((stress.max() - stress[-1]) / 70e9, rel=0.05)
    assert_resumes(run, run.summary()["first_failure_step"] - 1, tmp_path, driver=StaticDriver)


@pytest.mark.long
def test_ranks_and_single_precision_keep_the_history(tmp_path):
    whole = perisim.simulate(BAR)
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent)
    subprocess.run([launcher, "-n", "2", *COMMAND, "simulate", BAR, "-o", tmp_path / "run.h5"], check=True, timeout=300)
    assert np.array_equal(perisim.Run(tmp_path / "run.h5").field("u"), whole.field("u"))
    single = perisim.simulate(BAR, precision="single").history["gauge_elongation_x"]
    assert single[-1] == pytest.approx(whole.history["gauge_elongation_x"][-1], rel=1e-3)


def test_what_cannot_keep_a_history_refuses_it(tmp_path):
    cohesive = bar(damage__rule="cohesive", material__fracture_energy=100, material__tensile_strength="3 MPa")
    for attempt in (
        lambda: simulation(bar(), backend="fft"),
        lambda: simulation(bar(), surrogate="builtin"),
        lambda: simulation(cohesive),
        lambda: perisim.generate(BAR, tmp_path / "data.h5"),
    ):
        with pytest.raises(ValueError, match="cannot do the yielding material"):
            attempt()
