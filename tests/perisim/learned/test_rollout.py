import re

import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

import perisim
from perisim.learned.models import open_model
from perisim.simulation.driver import run_plan
from perisim.simulation.dynamic.loop import DynamicDriver
from perisim.simulation.planning.plan import make_plan
from perisim.studies.paper.crack_study import finer_grid
from surrogate.presets import PRESETS, archs_for, build
from tests.helpers import ROOT, plate, random_state, relative

DRIVEN = [
    {"kind": "traction", "on": "top", "value": "60 MPa", "ramp": "0.2 us"},
    {"kind": "velocity", "on": "bottom", "value": ["free", -4]},
]


def both(scenario):
    return perisim.simulate(scenario), perisim.simulate(scenario, surrogate="builtin", device="cpu")


@pytest.mark.parametrize("symmetry", ["y", "none"])
@pytest.mark.parametrize("load", [20, 30, 40, 50, 60])
@pytest.mark.long
def test_the_shipped_surrogate_follows_the_reference(load, symmetry):
    result = perisim.compare(*both(plate(f"{load} MPa", damage__symmetry=symmetry, output__every=450)))
    assert (result["crack_distance"], result["iou"]) == (0, 1)
    assert 0 < result["u_error"] < 1e-5  # the README's 0.001%


@pytest.mark.parametrize("path", sorted((ROOT / "examples" / "shapes").glob("*.toml")), ids=lambda path: path.stem)
@pytest.mark.long
def test_it_holds_on_shapes_that_it_never_saw(path):
    reference, learned = both(path)
    frames = perisim.compare(reference, learned)["frames"]
    assert learned.status == "finished"
    assert frames["u_error"][frames["step"] < reference.summary()["first_failure_step"]].max() < 0.02


@pytest.mark.long
def test_it_runs_on_a_finer_grid_without_retraining():
    reference, learned = both(perisim.load_scenario("plate", overrides={**finer_grid(128), "output.every": 900}))
    result = perisim.compare(reference, learned)
    assert learned.grid.shape == (128, 128)
    assert result["crack_distance"] <= 1
    assert result["u_error"] < 0.05


def test_the_force_comes_from_the_weights_alone(tmp_path):
    checkpoint = open_model("builtin")
    checkpoint.network.project.weight.data *= 0.5
    checkpoint.write(tmp_path / "half.safetensors")
    u, forces = random_state((64, 64))[0] / 100, []
    for model in ("builtin", tmp_path / "half.safetensors"):
        running = DynamicDriver(make_plan(plate(), surrogate=model, device="cpu"))
        forces.append(running.model(u, running.chi).force)
    assert relative(2 * forces[1], forces[0]) < 1e-6


def on_device(scenario, device, model="builtin"):
    plan = make_plan(scenario, surrogate=model, device="cpu")
    plan.surrogate.loop_device = torch.device(device)
    return plan


@pytest.mark.parametrize(
    "device", ["cpu", pytest.param("cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA"))]
)
@pytest.mark.parametrize("changes", [{}, {"loads": DRIVEN, "damage__symmetry": "none"}], ids=["plate", "driven"])
@pytest.mark.long
def test_the_tensor_loop_matches_the_numpy_loop(tmp_path, device, changes):
    scenario = plate(time__steps=110, output__fields=["damage", "W", "v", "force"], **changes)
    tensors = perisim.Run(run_plan(on_device(scenario, device), tmp_path / "run.h5"))
    arrays = perisim.simulate(scenario, surrogate="builtin", device="cpu")
    assert arrays.summary()["failed_nodes"] > 0
    assert np.array_equal(tensors.failed_at_step, arrays.failed_at_step)
    for name in arrays.fields:
        assert relative(tensors.field(name) * 1.0, arrays.field(name) * 1.0) < 1e-4
    assert relative(tensors.history["external_work"], arrays.history["external_work"]) < 1e-5


@pytest.mark.parametrize("arch", archs_for("force"))
@pytest.mark.long
def test_a_whole_step_stays_on_its_device(arch):
    """Fake tensors hold no values, so reading one back fails, and they refuse to mix with CPU tensors."""
    from dataclasses import replace

    plan = on_device(plate(loads=DRIVEN, damage__symmetry="none") if arch == "edafno" else plate(), "meta")
    beta = 1e3 if PRESETS[arch].always_smooth else None
    plan.surrogate.network = build(replace(plan.surrogate.network.spec, arch=arch, beta=beta)).requires_grad_(False)
    running = DynamicDriver(plan)
    with FakeTensorMode(allow_non_fake_inputs=True):
        running.advance()
        running.advance()
    held = (running.u, running.chi, running.force, running.energy, running.damage.peak, running.loading.work)
    assert {tensor.device.type for tensor in held} == {"meta"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"material__youngs_modulus": "72 GPa"}, "youngs_modulus is 72 GPa here and 150 GPa in the checkpoint"),
        ({"material__horizon": "2.5 mm"}, "horizon is 2.5 mm here and 2.07 mm"),
        ({"material__calibrate": True}, "calibrate is true here and false"),
        ({"material__plane": "strain"}, "plane is strain here and stress"),
        ({"material__model": "learned"}, "--arch conservative"),
        ({"damage__rule": "stretch", "damage__symmetry": "none"}, "cannot do the 'stretch'"),
        ({"time__step": "150 ns"}, "unstable"),
    ],
)
def test_a_checkpoint_that_does_not_fit_is_refused_with_the_difference(changes, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        perisim.simulate(plate(**changes), surrogate="builtin")


def test_a_run_says_when_and_where_it_left_the_training_range():
    trained = perisim.simulate("plate", surrogate="builtin").summary()
    assert (trained["trust"]["left_range"], trained["warnings"]) == (None, [])
    assert 0 < trained["trust"]["energy_drift"] < 1e-3
    strained = perisim.simulate(plate("100 MPa", damage__rule="none", time__steps=250), surrogate="builtin").summary()
    place = strained["trust"]["left_range"]
    assert "training range" in strained["warnings"][0]
    assert np.hypot(place["x"] + 0.01, place["y"]) < 2 * 2.07e-3  # at the crack's tip
