"""Surfaces, gaps and sharp cracks: right against closed forms, and alike on every force model."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageDraw

import perisim
from integrators.minimiser import balance
from perisim.learned.compiled import CompiledNetwork
from perisim.learned.models import open_model
from perisim.learned.tensor_energy import TensorEnergy
from perisim.simulation.planning.first_release import FirstRelease
from perisim.simulation.planning.plan import make_plan
from perisim.solver.backends.choosing import make_solver
from perisim.solver.registry import RULES
from perisim.studies.validation.part_checks import (
    at_rest,
    bending_error,
    block,
    material,
    part,
    ring_error,
    tension_error,
)
from scenarios.nodes.outline import SparseOutline
from surrogate.presets import build
from tests.helpers import GLASS, MODELS, plate, pull, random_state, relative, simulation, specimen

KINDS = [(None, "stress"), (0.0, "stress"), (0.3, "strain"), (0.45, "strain")]
CRACK = {"points": [[-0.011, -0.002], [-0.003, 0.001]], "cut": "bonds"}


def awkward(model, size=(22, 18), **tables):
    """With a hole, a slit, a sharp crack, a grip, and a width that is no whole number of cells."""
    half = [count / 2e3 for count in size]
    body = [
        {"shape": "box", "min": [-x for x in half], "max": [x + 3e-4 for x in half]},
        {"shape": "circle", "centre": [0.004, 0.003], "radius": 0.0026, "subtract": True},
        {"shape": "rectangle", "min": [0.002, -0.0041], "max": [1, -0.0039], "subtract": True},
    ]
    grip = {"kind": "displacement", "on": "bottom", "value": [0] * len(size)}
    settings = {"body": body, "cracks": CRACK, "loads": grip, "damage__rule": "none"}
    return specimen(material=GLASS | MODELS[model], **settings | tables)


@settings(max_examples=8)
@given(st.sampled_from(KINDS), st.sampled_from([3, 4, 5]), st.floats(1, 3))
def test_a_bar_one_horizon_wide_or_more_has_the_modulus_typed(kind, cells, horizons):
    assert abs(tension_error(material(*kind, cells), cells * horizons)) < 0.03


@pytest.mark.parametrize("kind", KINDS)
def test_sheets_beams_and_rings_are_as_stiff_as_in_theory(kind):
    assert abs(tension_error(material(*kind), 9, 3)) < 0.03
    assert abs(bending_error(material(*kind), 12.4)) < 0.06
    assert abs(ring_error(material(*kind), 14, 30)) < 0.03


@pytest.mark.parametrize("kind", [(None, "stress"), (0.3, "strain")])
def test_a_cantilever_only_three_horizons_deep_bends_as_timoshenko_says(kind):
    """It would be 7% soft if stiffness were not shifted towards its faces."""
    assert abs(bending_error(material(*kind), 9)) < 0.03


def test_the_textbook_material_is_left_soft():
    assert tension_error(material() | {"calibrate": False}, 3) < -0.1


@pytest.mark.parametrize("ratio", [0.0, 0.45])
def test_a_layer_between_grips_has_its_confined_modulus(ratio):
    grips = [{"kind": "displacement", "on": edge, "value": [0, 0]} for edge in ("bottom", "top")]
    plan = make_plan(part(material(ratio, "strain"), block(200, 18), grips))
    u = np.zeros((2, *plan.grid.shape))
    u[1] = 1e-4 * plan.grid.position()[1].clip(0.003, 0.015)
    solver, chi = (
        make_solver("stencil", plan.law, plan.specimen.intact, weights=plan.weights),
        plan.specimen.intact * 1.0,
    )
    balance(lambda v: solver(v, chi).force * ~plan.specimen.outline.gripped, u, plan.law.highest_stiffness(), True)
    energy = solver(u, chi).energy
    confined = 70e9 * (1 - ratio) / ((1 + ratio) * (1 - 2 * ratio))
    assert energy[len(energy) // 2].sum() == pytest.approx(12 * confined * 1e-8 / 2, rel=0.02)


@pytest.mark.parametrize("size", [(22, 18), (22, 18, 4)])
@pytest.mark.parametrize("model", MODELS)
def test_weights_keep_the_invariants_on_both_back_ends(model, size):
    plan = make_plan(awkward(model, size))
    u, chi = random_state(plan.grid.shape)
    chi, nudge = chi * plan.specimen.intact, 1e-5 * random_state(plan.grid.shape, seed=1)[0]
    solver = make_solver("stencil", plan.law, plan.specimen.intact, weights=plan.weights)
    change = (solver(u + nudge, chi).energy.sum() - solver(u - nudge, chi).energy.sum()) / 2
    force, energy, _ = solver(u, chi)
    assert change == pytest.approx(-np.sum(force * nudge), rel=1e-6)
    assert abs(force.reshape(len(size), -1).sum(axis=1)).max() < 1e-12 * abs(force).sum()
    if plan.law.is_linear():
        fft = make_solver("fft", plan.law, plan.specimen.intact, weights=plan.weights)(u, chi)
        assert max(relative(fft.force, force), relative(fft.energy, energy)) < 1e-11


@pytest.mark.parametrize("model", ["bond-based", "state-based"])
def test_a_wide_part_is_the_same_on_the_fft_and_with_its_repeated_layers_kept(model, monkeypatch):
    plan = make_plan(awkward(model, (110, 90)))
    u, chi = random_state(plan.grid.shape)[0], plan.specimen.intact * 1.0
    forces = [make_solver(name, plan.law, chi > 0, weights=plan.weights)(u, chi).force for name in ("stencil", "fft")]
    assert relative(*forces) < 1e-11
    shortened = SparseOutline.shortened
    monkeypatch.setattr(SparseOutline, "shortened", lambda outline, margin: shortened(outline, 200))
    whole = make_plan(plan.scenario).weights
    assert whole.rows.shape == plan.grid.shape != plan.weights.rows.shape
    assert relative(make_solver("stencil", plan.law, chi > 0, weights=whole)(u, chi).force, forces[0]) < 1e-12


@pytest.mark.parametrize("model", MODELS)
def test_the_stable_step_holds_with_weights(model):
    kick = {"kind": "initial-velocity", "on": "right", "value": [0.01, 0.02], "depth": "1 mm"}
    running = simulation(awkward(model, loads=kick))
    running.integrator.dt = running.plan.stable_dt
    for _ in range(500):
        running.advance()
    assert running.energy.max() < 100


@pytest.mark.parametrize("model", MODELS)
def test_tensors_take_the_weights_too(model):
    plan = make_plan(awkward(model))
    u, chi, weights = (
        random_state(plan.grid.shape)[0],
        plan.specimen.intact * 1.0,
        torch.from_numpy(plan.weights.dense()),
    )
    expected = make_solver("stencil", plan.law, chi > 0, RULES["tension"], weights=plan.weights)(u, chi)
    found = TensorEnergy(plan.law, RULES["tension"], torch.device("cpu"), weights)(*map(torch.from_numpy, (u, chi)))
    assert max(map(relative, (each.numpy() for each in found), expected[1:])) < 1e-6


@pytest.mark.parametrize(
    ("model", "arch"), [("bond-based", "linear"), ("bond-based", "edafno"), ("state-based", "conservative")]
)
@pytest.mark.long
def test_networks_trained_on_uncorrected_surfaces_follow_the_solver_on_any_part(tmp_path, model, arch):
    block = specimen((18, 18), material=GLASS | MODELS[model], loads=pull("1 MPa"), damage__rule="none")
    data = perisim.generate(block, tmp_path / "d.h5", sinusoids=False, random_fields=40, cutouts=40)
    trained = perisim.train(data, tmp_path / "m.safetensors", arch=arch, epochs=15)["file"]
    pulled = [{"kind": "displacement", "on": "bottom", "value": [0, 0]}, pull("0.2 MPa", ramp="5 us")[0]]
    scenario = awkward(model, loads=pulled, time={"duration": "10 us"})
    reference, learned = (perisim.simulate(scenario, surrogate=name) for name in (None, trained))
    assert perisim.compare(reference, learned)["u_error"] < 0.01


def test_the_compiled_network_takes_weights_as_torch_does():
    torch.manual_seed(0)
    plan, network = make_plan(awkward("bond-based")), build(open_model("builtin").network.spec).requires_grad_(False)
    for name, parameter in network.named_parameters():
        parameter += torch.randn_like(parameter) * (2000 if "kernel" in name else 0.3)
    u, chi, weights = 10 * random_state(plan.grid.shape)[0], plan.specimen.intact * 1.0, plan.weights.dense()
    expected = network(
        torch.from_numpy(u)[None], torch.from_numpy(chi)[None, None], bond_weights=torch.from_numpy(weights)
    )
    assert relative(CompiledNetwork(network, plan.lattice, chi > 0, weights)(u, chi), expected[0].numpy()) < 1e-5


def test_a_fourier_network_says_that_it_has_no_bond_weights(tmp_path):
    checkpoint = open_model("builtin")
    checkpoint.network = build(replace(checkpoint.network.spec, arch="idafno-paper"))
    checkpoint.write(tmp_path / "m")
    slit = {"shape": "rectangle", "min": [0, -1e-4], "max": [0.01, 1e-4], "subtract": True}
    slitted = plate(body=[{"shape": "rectangle", "min": [-0.02] * 2, "max": [0.02] * 2}, slit])
    assert "narrow gaps are bridged" in make_plan(slitted, surrogate=tmp_path / "m").warnings[0]
    with pytest.raises(ValueError, match="Fourier network"):
        make_plan(plate(cracks__0__cut="bonds"), surrogate=tmp_path / "m")


@settings(max_examples=12)
@given(
    st.floats(1e-3, 2.5),
    st.floats(-6, 6),
    st.floats(-6, 6),
    st.sampled_from(["slit", "bodies", "crack"]),
    st.booleans(),
)
def test_nothing_crosses_a_gap_of_any_width_or_angle(width, left, right, kind, calibrate):
    def polygon(low, high, **keys):
        points = [(-15, low[0]), (15, low[1]), (15, high[1]), (-15, high[0])]
        return {"shape": "polygon", "points": 1e-3 * np.array(points), **keys}

    line, whole = np.array([left, right]), polygon([-10] * 2, [10] * 2)
    tables = {
        "slit": {"body": [whole, polygon(line - width / 2, line + width / 2, subtract=True)]},
        "bodies": {"body": [polygon([-10] * 2, line - width / 2), polygon(line + width / 2, [10] * 2)]},
        "crack": {"cracks": {"points": [[-0.015, left / 1e3], [0.015, right / 1e3]], "cut": "bonds"}},
    }[kind]
    running = simulation(specimen(material__calibrate=calibrate, damage__rule="none", **tables))
    x, y = running.plan.grid.position()
    running.u[1] = 1e-6 * (1e3 * y > left + (right - left) * (x + 0.015) / 0.03 + 3e-6)
    assert not running.model(running.u, running.chi).energy.any()
    assert kind != "crack" or running.chi.sum() == 600


@pytest.mark.parametrize(
    "line", [(0, 40, 119, 40), (0, 0, 79, 79), (0, 10, 119, 69), (0, 20, 119, 50), (0, 3, 119, 77)]
)
def test_a_line_one_pixel_wide_parts_a_picture(tmp_path, line):
    picture = Image.new("L", (120, 80), 0)
    ImageDraw.Draw(picture).line(line, fill=255)
    np.save(tmp_path / "part.npy", (np.asarray(picture) == 0).T)
    body = {"shape": "mask", "file": str(tmp_path / "part.npy"), "min": [0, 0], "max": [0.03, 0.02]}
    running = simulation(specimen(body=body, damage__rule="none"))
    running.u[:, 30, 3] = 1e-9  # near the bottom right corner
    for _ in range(100):
        running.advance()
    assert not running.u[:, 3:8, 20:23].any()
    assert running.u[:, 20:30, 3:5].all()


def test_a_slit_that_removes_no_node_opens_like_a_sharp_crack():
    def opening(**tables):
        (x, y), u = at_rest(make_plan(specimen((40, 120), loads=pull("1 MPa"), damage__rule="none", **tables)))
        assert len(x) == 4800
        return np.ptp(u[1][(x < -0.019) & (abs(y) < 1e-3)])

    slit = {"shape": "rectangle", "min": [-1, -1e-4], "max": [0, 1e-4], "subtract": True}
    by_slit = opening(body=[{"shape": "rectangle", "min": [-0.02, -0.06], "max": [0.02, 0.06]}, slit])
    # Tada's mouth opening for an edge crack halfway through a long strip: 4 sigma a / E x 4.9.
    assert opening(cracks={"points": [[-0.02, 0], [0, 0]], "cut": "bonds"}) == pytest.approx(
        4e6 * 0.02 / 72e9 * 4.9, rel=0.1
    )
    assert by_slit == pytest.approx(4e6 * 0.02 / 72e9 * 4.9, rel=0.1)


def test_a_flat_shape_added_to_a_solid_is_as_thick_as_the_solid():
    body = [block(10, 10, 4), {"shape": "rectangle", "min": [0.01, 0], "max": [0.02, 0.01]}]
    assert make_plan(specimen(body=body, damage__rule="none")).specimen.body.sum() == 20 * 10 * 4


def test_a_sheet_that_is_no_whole_number_of_cells_thick_has_its_true_mass():
    scenario = part(material(), block(20, 12, 3.4), {"kind": "initial-velocity", "on": "all", "value": [1, 0, 0]})
    assert perisim.simulate(scenario).history["momentum_x"] == pytest.approx(2500 * 20 * 12 * 3.4e-9, rel=0.005)


@pytest.mark.parametrize(
    ("size", "value", "ratio", "expected"),
    [
        ((60, 3), [1e6, 0], None, None),
        ((60, 12), [0, 1e6], 0.45, None),
        ((40, 20, 3), [0, 1e6, 0], None, None),
        ((60, 6), [0, 1e6], None, "only 2.0 horizons deep"),
        ((40, 20, 3), [0, 0, 1e6], None, "only 1.0 horizons deep"),
        ((40, 20, 2), [1e6, 0, 0], None, "thinner than one horizon, at about 2 mm"),
        ((60, 20), [1e6, 0], 0.49, "Poisson ratio of 0.49"),
    ],
)
def test_a_part_beyond_the_limits_is_warned_of_and_no_other(size, value, ratio, expected):
    scenario = part(material(ratio), block(*size), {"kind": "traction", "on": "right", "value": value})
    warnings = perisim.simulate(scenario).summary()["warnings"]
    assert [expected in each for each in warnings] == [True] if expected else warnings == []


def test_a_step_that_only_plain_surfaces_allow_still_runs():
    plain = make_plan(specimen(damage__rule="none"), method=FirstRelease()).stable_dt
    (warning,) = make_plan(specimen(damage__rule="none", time__step=0.98 * plain)).warnings
    assert "left plain" in warning


def test_a_thin_ligament_is_warned_of_however_small():
    ligament = {"shape": "box", "min": [0.04, 0.019], "max": [0.05, 0.02]}
    body = [block(40, 40), ligament, {"shape": "box", "min": [0.05, 0], "max": [0.09, 0.04]}]
    assert "thinner than one horizon" in make_plan(part(material(), body, [])).warnings[0]


def test_bodies_with_nodes_on_their_facing_outlines_are_apart():
    body = [{"shape": "box", "min": [0, low], "max": [0.01, high]} for low, high in ((0, 0.0045), (0.0055, 0.01))]
    running = simulation(specimen(body=body, damage__rule="none"))
    running.u[1] = 1e-6 * (running.plan.grid.position()[1] > 0.005)
    assert running.chi.sum() == 100
    assert not running.model(running.u, running.chi).energy.any()
