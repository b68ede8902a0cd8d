import json

import h5py
import numpy as np
import pytest
import torch
from safetensors import safe_open
from safetensors.torch import save_file

import perisim
from perisim.learned.models import open_model
from perisim.simulation.plan import make_plan
from perisim.solver.stencil import periodic_response
from surrogate.checkpoint import BUILTIN
from tests.helpers import plate, relative, simulation


def test_the_default_data_set_is_the_papers(tmp_path, plate_run):
    law = make_plan(plate()).law
    with h5py.File(perisim.generate("plate", tmp_path / "data.h5")) as file:
        assert [(s["kind"], s["samples"]) for s in json.loads(file.attrs["sources"])] == [
            ("run", 450),
            ("sinusoid", 2048),
        ]
        assert np.array_equal(file["u"][449], plate_run.field("u"))
        step = plate_run.summary()["first_failure_step"]
        assert file["chi"][step - 1].sum() == 3304 > file["chi"][step].sum()  # L belongs to chi before the failure
        assert (
            relative(file["force"][step - 1], periodic_response(law, file["u"][step - 1], file["chi"][0]).force) < 1e-12
        )
        assert abs(file["u"][-1][1]) == pytest.approx(0.01 / 32)  # m = n = 32 does not vanish
        assert not file["u"][-1][0].any()


def test_noise_has_the_size_asked_for(tmp_path):
    options = {"every": 150, "sinusoids": False, "cutouts": 2}
    paths = [perisim.generate("plate", tmp_path / f"{noise}.h5", noise=noise, **options) for noise in (0, 0.05)]
    with h5py.File(paths[0]) as clean, h5py.File(paths[1]) as noisy:
        assert np.array_equal(clean["u"], noisy["u"])
        for exact, found in zip(clean["force"], noisy["force"], strict=True):
            assert np.linalg.norm(found - exact) / np.linalg.norm(exact) == pytest.approx(0.05, rel=0.05)


def test_least_squares_recovers_the_linear_material(small_data, tmp_path):
    assert perisim.train(small_data, tmp_path / "m.safetensors", arch="linear")["validation_error"] < 1e-5
    constants = perisim.info(tmp_path / "m.safetensors")["effective"]
    from perisim.studies.elastic_checks import bulk_elasticity

    expected = bulk_elasticity(make_plan(plate()).law, False)
    assert (constants["youngs_modulus"], constants["poisson_ratio"]) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("arch", ["edafno", "idafno"])
def test_gradient_descent_learns_the_force_from_a_random_start(small_data, tmp_path, arch):
    result = perisim.train(small_data, tmp_path / "m.safetensors", arch=arch, epochs=12, seed=1)
    checks = open_model(result["file"]).about["training"]["progress"]["checks"]
    assert checks[0][1] > 0.2
    assert result["validation_error"] < 0.005
    assert (tmp_path / "m.loss.png").exists()


def test_the_seed_decides_the_weights(small_data, tmp_path):
    def weights(seed):
        return open_model(
            perisim.train(small_data, tmp_path / "m", epochs=0.2, seed=seed, force=True)["file"]
        ).fingerprint()

    assert weights(1) == weights(1) != weights(2)


def test_a_larger_budget_carries_on_and_another_job_is_refused(small_data, tmp_path):
    path = tmp_path / "m.safetensors"
    first = perisim.train(small_data, path, epochs=0.2)
    assert perisim.train(small_data, path, epochs=0.2, resume=True)["seconds"] == first["seconds"]
    assert (
        perisim.train(small_data, path, minutes=(first["seconds"] + 0.3) / 60, resume=True)["updates"]
        > first["updates"]
    )
    with pytest.raises(ValueError, match="different seed"):
        perisim.train(small_data, path, seed=5, resume=True)


def test_the_papers_recipe_trains_a_published_network(small_data, tmp_path):
    result = perisim.train(small_data, tmp_path / "m.safetensors", arch="ifno-smooth", recipe="paper", epochs=0.4)
    budget = open_model(result["file"]).about["training"]["budget"]
    assert (result["updates"], budget["batch"], budget["published"]) == (1, 20, True)


@pytest.mark.parametrize(
    ("changes", "gain_on_linear"),
    [
        ({"material__model": "softening", "material__softening_strain": 1e-3}, 5),
        ({"material__model": "state-based", "material__poisson_ratio": 0.2}, 5),
    ],
    ids=["softening", "state-based"],
)
def test_the_conservative_network_learns_a_law_and_its_energy(tmp_path, changes, gain_on_linear):
    scenario = plate(**changes)
    data = perisim.generate(scenario, tmp_path / "d.h5", every=15, sinusoids=False, random_fields=15, cutouts=15)
    model = perisim.train(data, tmp_path / "m.safetensors", arch="conservative", epochs=25)["file"]
    errors = perisim.evaluate(model, data)
    assert errors["error"] < min(0.01, errors["linear_fit_error"] / gain_on_linear)

    exact = simulation(perisim.load_scenario(scenario, traction="50 MPa"), steps=120)
    unknown = plate(material={"model": "learned", "density": 1000, "fracture_energy": 200}, time={"steps": 9})
    learned = simulation(unknown, surrogate=model, device="cpu")
    assert relative(learned.model(exact.u, exact.chi).energy, exact.model(exact.u, exact.chi).energy) < 0.02
    assert 0.6 < learned.plan.stable_dt / exact.plan.stable_dt < 1.2

    elastic = perisim.load_scenario(unknown, overrides={"damage.rule": "none", "time.steps": 300})
    trust = perisim.simulate(elastic, surrogate=model).summary()["trust"]
    assert trust["energy_drift"] < 1e-3
    assert trust["momentum_drift"] < 1e-12


def test_evaluate_marks_the_samples_that_the_model_has_seen(tmp_path):
    data = perisim.generate("plate", tmp_path / "d.h5", tractions=["30MPa"], sinusoids=False, every=25)
    result = perisim.evaluate("builtin", data)
    assert result["sources"][0]["held_out"]
    assert result["linear_fit_error"] < result["error"] < 0.005
    seen = perisim.generate("plate", tmp_path / "e.h5", sinusoids=False, every=25)
    assert not perisim.evaluate("builtin", seen)["sources"][0]["held_out"]


def test_a_bad_checkpoint_is_named_for_what_it_is(tmp_path):
    (tmp_path / "cut").write_bytes(BUILTIN.read_bytes()[:-100])
    torch.save({"weight": torch.ones(1)}, tmp_path / "pickle")
    save_file({"weight": torch.ones(1)}, tmp_path / "foreign")
    with safe_open(BUILTIN, "pt") as file:
        header = json.loads(file.metadata()["perisim"])
    save_file({}, tmp_path / "empty", {"perisim": json.dumps(header)})
    save_file({}, tmp_path / "newer", {"perisim": json.dumps(header | {"format_version": 99})})
    causes = {
        "cut": "truncated",
        "pickle": "not a safetensors",
        "foreign": "another",
        "empty": "damaged",
        "newer": "Upgrade",
    }
    for name, cause in causes.items():
        with pytest.raises(ValueError, match=cause):
            open_model(tmp_path / name)
