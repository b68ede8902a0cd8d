"""The path of a slow run: peaks, jumps, buckling, load tables, pins and gauges."""

import json
import math
import re

import numpy as np
import pytest

import perisim
from perisim.simulation.driver import start
from perisim.simulation.planning.plan import make_plan
from perisim.simulation.static import equilibrium, increments
from perisim.simulation.static.increments import StaticDriver
from tests.helpers import assert_identical, interrupted_at

MM, STRENGTH, THICKNESS = 1e-3, 3e6, 0.01
CONCRETE = {"youngs_modulus": 30e9, "density": 2400, "tensile_strength": STRENGTH, "fracture_energy": 100}
STEEL = {"youngs_modulus": 200e9, "density": 7800}


def box(*size, low=None):
    return {"shape": "box", "min": [MM * x for x in low or [0] * len(size)], "max": [MM * x for x in size]}


def held(name, on, *value, **keys):
    return {"name": name, "kind": "displacement", "on": on, "value": list(value), **keys}


def part(size, loads, material=CONCRETE, rule="cohesive", cell=1, increments=10, **tables):
    return {
        "material": material | {"horizon": 3 * cell * MM},
        "grid": {"spacing": cell * MM} | ({"thickness": THICKNESS} if len(size) == 2 else {}),
        "body": [box(*size)],
        "loads": loads,
        "damage": {"rule": rule},
        "time": {"kind": "quasi-static", "increments": increments},
        "output": {"fields": []},
    } | tables


def jointed(length, width, travel, other=CONCRETE, **joint):
    return part(
        (length, width),
        [held("hold", "left", 0, "free"), held("pull", "right", travel, "free")],
        regions={"half": box(length, width, low=(length / 2, 0))},
        materials={"other": other | {"on": "half"}},
        interfaces={"between": ["main", "other"], **joint},
    )


def test_a_bar_between_grips_collapses_at_its_strength():
    loads = [held("hold", "left", 0, 0), {"kind": "traction", "on": "right", "value": 4e6}]
    grips = {"rule": "cohesive", "no_fail": [{"on": "left"}, {"on": "right"}]}
    summary = perisim.simulate(part((40, 40), loads, cell=2, damage=grips)).summary()
    assert summary["collapse_load_factor"] == pytest.approx(0.75, rel=0.03)


@pytest.fixture(scope="module")
def snapping():
    bar = jointed(200, 8, 2e-5, tensile_strength=1.5e6, fracture_energy=1.25)
    return perisim.simulate(bar | {"damage": {"rule": "cohesive", "softening": "linear"}})


def test_a_jump_releases_what_the_crack_does_not_take(snapping):
    history, area = snapping.history, 8 * MM * THICKNESS
    assert history["dissipated_energy"][-1] == pytest.approx(1.25 * area, rel=0.03)
    stored = 1.5e6**2 / (2 * 30e9) * area * 197 * MM
    assert history["released_energy"][-1] == pytest.approx(stored - 1.25 * area, rel=0.06)


def test_progress_moves_during_a_jump_and_a_run_resumes_in_one(snapping, tmp_path):
    driver, shares = start(make_plan(snapping.scenario)), []
    while not driver.is_over:
        driver.advance()
        shares.append(driver.progress())
    moves = [at for at, (_, words) in enumerate(shares) if "jump" in words]
    assert len(moves) >= 2 and np.all(np.diff([shares[at][0] for at in moves]) > 0)
    with interrupted_at(driver.damage.failed_at_step.max(), StaticDriver):
        perisim.simulate(snapping.scenario, tmp_path / "run.h5")
    assert_identical(perisim.simulate(snapping.scenario, tmp_path / "run.h5", resume=True).path, snapping.path)


def test_a_slow_run_of_an_earlier_method_starts_again(snapping, tmp_path, caplog):
    with interrupted_at(2, StaticDriver):
        perisim.simulate(snapping.scenario, tmp_path / "run.h5")
    (state,) = (path for path in tmp_path.iterdir() if "state" in path.name or "resume" in path.name)
    with state.open("wb") as file:
        np.savez(file, factor=0.2)
    assert_identical(perisim.simulate(snapping.scenario, tmp_path / "run.h5", resume=True).path, snapping.path)
    assert "starts again" in caplog.text


@pytest.mark.parametrize("modulus", [1, 10])
def test_a_joint_has_its_strength_and_gauges_read_their_own_side_of_it(modulus):
    bar = jointed(40, 12, 1e-4, CONCRETE | {"youngs_modulus": 30e9 * modulus}, tensile_strength=1e6, fracture_energy=20)
    sides = [[19.5 * MM, 6 * MM], [20.5 * MM, 6 * MM]]
    run = perisim.simulate(bar | {"gauges": [{"name": "near", "at": sides[0]}, {"name": "gap", "between": sides}]})
    assert run.summary()["peak_force"]["pull"] == pytest.approx(1e6 * 12 * MM * THICKNESS, rel=0.03)
    assert abs(run.history["gauge_near_x"]).max() < 1e-6
    assert run.history["gauge_gap_x"][-1] == pytest.approx(1e-4, rel=0.005)


def test_a_slow_run_that_cannot_go_on_says_where_and_why(snapping, monkeypatch):
    monkeypatch.setattr(increments, "PATIENCE", 40)
    monkeypatch.setattr(equilibrium, "_ROUGHLY", 1e-12)
    run = perisim.simulate(snapping.scenario)
    assert run.status == "diverged" and run.history["force_pull_x"][-1] > 100
    assert re.search(
        r"beyond 0\.\d+ times its loads, with the most motion at \(.*m\): the forces", run.summary()["warnings"][0]
    )


def column(top, kinematics, **tables):
    material = STEEL | {"kinematics": kinematics}
    return perisim.simulate(part((4, 120), [held("base", "bottom", 0, 0), top], material, "none", 0.5, **tables))


EULER = math.pi**2 * 200e9 * THICKNESS * (4 * MM) ** 3 / 12


@pytest.mark.parametrize("increments", [1, 15])
def test_a_column_buckles_at_eulers_load(increments):
    run = column(held("press", "top", 0, -1.5 * MM), "finite", increments=increments)
    assert run.summary()["peak_force"]["press"] == pytest.approx(4 * EULER / 0.117**2, rel=0.05)
    assert abs(run.field("u")[0]).max() > 5 * MM


def test_with_small_strains_the_buckling_load_is_named():
    summary = column(held("press", "top", 0, -1.5 * MM), "linear").summary()
    load = summary["buckling_load_factor"] * summary["peak_force"]["press"]
    assert load == pytest.approx(4 * EULER / 0.117**2, rel=0.05)
    assert "would have buckled" in summary["warnings"][0]
    assert "buckling_load_factor" not in column(held("press", "top", 0, 1.5 * MM), "linear").summary()
    later = held("press", "top", 0, -MM, table=[[0, 0], [0.5, -2], [1, 1]])
    assert 0.9 < column(later, "linear").summary()["buckling_load_factor"] <= 1


@pytest.mark.long
def test_an_elastic_column_bends_over_and_carries_its_load():
    from scipy.special import ellipk

    press = {"name": "press", "kind": "force", "on": "top", "value": [0.1, -2200]}
    run = column(press, "finite", gauges={"name": "tip", "at": [2 * MM, 120 * MM]})
    assert (run.status, run.history["load_factor"][-1]) == ("finished", 1)
    # The elastica that reaches this far needs a load, which is less sensitive than the reach.
    squares = np.linspace(0.01, 0.6, 200)
    square = np.interp(run.history["gauge_tip_x"][-1], 2 * np.sqrt(squares) * 0.1185 / ellipk(squares), squares)
    assert EULER / (2 * 0.1185) ** 2 * (2 * ellipk(square) / math.pi) ** 2 == pytest.approx(2200, rel=0.05)


def test_a_damaged_beam_unloads_straight_and_loses_nothing_until_its_earlier_opening():
    coarse = {"grid.spacing": "5 mm", "material.horizon": "15 mm", "time.increments": 40, "output.fields": []}
    history = perisim.simulate(perisim.load_scenario("beam-cyclic", overrides=coarse)).history
    stage, force, opening = history["time"], history["force_press_y"], history["gauge_opening_x"]
    turn, is_within = np.argmin(abs(stage - 0.2)), (stage > 0.2) & (stage < 0.3 + 0.3 * 0.4 / 0.7 - 1e-3)
    assert abs(force[turn]) < 0.9 * abs(force).max() and abs(force[np.argmin(abs(stage - 0.3))]) < 0.5
    assert force[is_within] == pytest.approx(opening[is_within] * force[turn] / opening[turn], abs=2)
    assert history["dissipated_energy"][is_within] == pytest.approx(history["dissipated_energy"][turn], rel=2e-3)
    assert history["dissipated_energy"][-1] > 1.5 * history["dissipated_energy"][turn]


@pytest.mark.parametrize("preload", [[[0, 0], [0.5, 1]], [[0, 1], [1, 1]]], ids=["raised", "there from the start"])
def test_a_preload_stays_while_a_shear_rises(preload, tmp_path):
    (tmp_path / "shear.csv").write_text("stage,factor\n0.5,0\n1,1\n")
    loads = [
        held("base", "bottom", 0, 0),
        {"name": "press", "kind": "force", "on": "top", "value": [0, -400], "table": preload},
        {"name": "shear", "kind": "force", "on": "top", "value": [100, 0], "table": str(tmp_path / "shear.csv")},
    ]
    history = perisim.simulate(part((20, 12), loads, STEEL, "none", increments=3)).history
    stage = history["time"][1:]
    assert 0.5 in stage
    assert history["force_base_y"][1:] == pytest.approx(400 * np.interp(stage, *np.transpose(preload)), rel=2e-3)
    assert history["force_base_x"][1:] == pytest.approx(-100 * np.clip(2 * stage - 1, 0, 1), abs=0.3)
    assert history["external_work"] == pytest.approx(history["strain_energy"], rel=1e-3)


def test_stages_beyond_one_are_refused():
    with pytest.raises(ValueError, match="Divide the stages by 3"):
        perisim.load_scenario(part((20, 12), [held("pull", "top", 0, MM, table=[[0, 0], [3, 1]])]))


def test_a_component_that_is_zero_but_for_rounding_needs_no_unit():
    def traction(*value):
        return perisim.load_scenario(part((20, 12), [{"kind": "traction", "on": "top", "value": value}])).loads[0].value

    assert traction(1e-9, 6e6) == traction(1e-9, "6 MPa") == (1e-9, 6e6)
    for doubtful in ((3, "6 MPa"), (1e-9, 6)):
        with pytest.raises(ValueError, match="no unit"):
            traction(*doubtful)


def pinned_plate(**tables):
    """Each pin acts on a ring round its hole, where the first nodes fail."""
    centres = {"low": [20 * MM, 8 * MM], "up": [20 * MM, 22 * MM]}
    holes = [{"shape": "circle", "centre": at, "radius": 3.5 * MM, "subtract": True} for at in centres.values()]
    return part(
        (28, 30),
        [held("low", "low", 0, 0, average=True), held("up", "up", 0, 0.2 * MM, average=True)],
        {"youngs_modulus": 3.2e9, "density": 1190, "fracture_energy": 100},
        "tension",
        body=[box(28, 30), *holes],
        regions={name: {"shape": "circle", "centre": at, "radius": 5.5 * MM} for name, at in centres.items()},
        **tables,
    )


@pytest.mark.parametrize("is_guarded", [False, True])
def test_a_failed_node_does_not_free_a_pin(is_guarded):
    run = perisim.simulate(
        pinned_plate(damage={"rule": "tension", "no_fail": [{"on": "low"}, {"on": "up"}] * is_guarded})
    )
    summary = run.summary()
    assert run.status == "finished" and summary["failed_nodes"] > 10
    assert summary["first_failure_force"]["up"] > 0.7 * summary["peak_force"]["up"]


def test_in_a_dynamic_run_too_a_pin_moves_the_body_and_not_its_failed_nodes():
    plate = pinned_plate(time={"duration": "400 us"})
    plate["loads"][1]["ramp"] = "400 us"
    run = perisim.simulate(plate)
    x, y = np.meshgrid(*run.grid.axes(), indexing="ij")
    ring = (np.hypot(x - 20 * MM, y - 22 * MM) < 5.5 * MM) & run.body
    is_intact = run.field("chi") > 0
    assert (ring & ~is_intact).any()
    assert run.field("u")[1][ring & is_intact].mean() == pytest.approx(0.2 * MM, rel=0.1)


def random_part(seed):
    """A plate or a block with a hole, pulled along x by three times what its net section could carry."""
    rng = np.random.default_rng(seed)
    size = [int(rng.integers(24, 32)), int(rng.integers(16, 22))] + [4] * (seed % 8 == 7)
    radius, free = rng.uniform(3, 4.5), ["free"] * (len(size) - 1)
    centre = MM * (np.array(size[:2]) / 2 + rng.uniform(-1, 1, 2))
    rule = ["cohesive", "tension", "cohesive", "stretch", "cohesive", "energy"][seed % 6]
    material = CONCRETE | {"fracture_energy": float(10 ** rng.uniform(0.5, 2))}
    material |= {"model": "state-based", "poisson_ratio": rng.uniform(0.1, 0.4)} if rng.random() < 0.4 else {}
    material |= {"kinematics": "finite"} if seed % 5 == 4 else {}
    material |= {} if rule == "cohesive" else {"tensile_strength": None}
    grip = held("hold", "left", 0, *(free if rng.random() < 0.5 else [0] * len(free)), average=bool(rng.random() < 0.3))
    hole = {"shape": "circle", "centre": centre.tolist(), "radius": radius * MM, "subtract": True}
    damage = {"rule": rule, "no_fail": [{"on": "left"}, {"on": "right"}] * (rule != "cohesive" or rng.random() < 0.5)}
    tables = part(size, [grip, held("pull", "right", MM, *free)], material, body=[box(*size), hole], damage=damage)
    strength = perisim.check(tables)["tensile_strength"]
    if rng.random() < 0.5:
        tables["loads"] = [
            grip | {"average": False},
            {"name": "pull", "kind": "traction", "on": "right", "value": 3 * strength},
        ]
    else:
        tables["loads"][1]["value"][0] = 3 * strength / 30e9 * size[0] * MM + 2 * material["fracture_energy"] / strength
    depth = size[2] * MM if len(size) == 3 else THICKNESS
    return tables, strength * (size[1] - 2 * radius) * MM * depth, material["fracture_energy"] * size[1] * MM * depth


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(2, 24))])
def test_a_random_part_ends_balances_its_energy_and_breaks_below_its_net_sections_strength(seed):
    tables, net_strength, to_cut_through = random_part(seed)
    run = perisim.simulate(tables)
    history, summary, said = run.history, run.summary(), json.dumps(tables)
    assert run.status == "finished", said
    assert 0.3 * net_strength < summary["peak_force"]["pull"] < net_strength, said
    if tables["loads"][1]["kind"] == "traction":
        assert summary["collapse_load_factor"] < 1 / 3, said
    else:
        work = np.trapezoid(history["force_pull_x"], history["time"] * tables["loads"][1]["value"][0])
        parts = sum(history[f"{name}_energy"][-1] for name in ("strain", "dissipated", "released"))
        assert parts == pytest.approx(work, rel=0.01), said
        assert 0.2 * to_cut_through < history["dissipated_energy"][-1] < 2 * to_cut_through, said
    for name in ("dissipated_energy", "released_energy"):
        assert np.diff(history[name]).min() > -3e-3 * history["external_work"].max(), said
