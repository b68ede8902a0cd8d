"""What a release promised. Add to the fixtures with a new release; never change or remake the old ones."""

import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import typer

import perisim
from perisim.cli import app
from perisim.simulation.driver import run_plan
from perisim.simulation.planning.first_release import FirstRelease
from perisim.simulation.planning.plan import make_plan
from scenarios.discretising import Discretisation
from tests.helpers import relative

FIXTURES = Path(__file__).parent / "fixtures"
RELEASES = pytest.mark.parametrize("folder", sorted(FIXTURES.iterdir()), ids=lambda folder: folder.name)


def signature_of(function):
    parameters = inspect.signature(function).parameters.values()
    return {
        each.name: [each.kind.name, "required" if each.default is each.empty else repr(each.default)]
        for each in parameters
    }


def present_api():
    functions = {name: getattr(perisim, name) for name in perisim.__all__ if name != "Scenario"}
    functions |= {
        f"Run.{name}": getattr(perisim.Run, name)
        for name in ("field", "frames", "frame_at", "failed_by", "cracks", "summary")
    }
    commands = typer.main.get_command(app).commands
    return {
        "functions": {name: signature_of(function) for name, function in functions.items()},
        "commands": {
            name: sorted(flag for each in command.params for flag in each.opts) for name, command in commands.items()
        },
    }


@RELEASES
def test_programs_written_against_a_release_still_work(folder):
    promised, present = json.loads((folder / "api.json").read_text()), present_api()
    for name, parameters in promised["functions"].items():
        now = present["functions"][name]
        for key, (kind, default) in parameters.items():  # what was required may gain a default
            assert now[key][0] == kind and default in ("required", now[key][1]), (name, key)
        positional = [key for key, (kind, _) in parameters.items() if kind != "KEYWORD_ONLY"]
        assert list(now)[: len(positional)] == positional, name
        assert [key for key in now if key not in parameters and now[key][1] == "required"] == [], name
    for name, flags in promised["commands"].items():
        assert set(flags) <= set(present["commands"][name]), name


def test_nothing_is_public_by_accident():
    newest = json.loads((sorted(FIXTURES.iterdir())[-1] / "api.json").read_text())
    assert present_api() == newest


@RELEASES
def test_a_stored_run_opens_whole_and_its_scenario_gives_it_again(folder, tmp_path):
    """Under the physics of its release."""
    plan = make_plan(
        perisim.load_scenario(folder / "scenario.toml"),
        method=FirstRelease() if folder.name == "v1" else Discretisation(),
    )
    stored, again = perisim.Run(folder / "run.h5"), perisim.Run(run_plan(plan, tmp_path / "run.h5"))
    assert stored.scenario == again.scenario
    assert (stored.status, stored.solver, stored.fields) == (again.status, again.solver, again.fields)
    assert (stored.dt, stored.horizon, stored.grid) == (again.dt, again.horizon, again.grid)
    for name in ("time", "steps", "body", "failed_at_step"):
        assert np.array_equal(getattr(stored, name), getattr(again, name))
    for name in stored.fields:
        assert np.allclose(stored.field(name), again.field(name), rtol=0, atol=1e-9 * abs(stored.field(name)).max())
    assert stored.history["external_work"] == pytest.approx(again.history["external_work"], rel=1e-9)
    assert stored.summary()["failed_nodes"] > 0
    assert len(stored.cracks()) == 1


@RELEASES
def test_stored_checkpoints_and_data_give_the_errors_they_gave(folder):
    for name, error in json.loads((folder / "errors.json").read_text()).items():
        assert perisim.evaluate(folder / name, folder / "data.h5")["error"] == pytest.approx(error, rel=0.01, abs=1e-6)
        assert perisim.info(folder / name)["finished"]


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*/field.safetensors")), ids=lambda path: path.parent.name)
def test_a_stored_static_checkpoint_predicts_what_it_predicted(path):
    """Its coordinates are in millimetres. To keep it small, its unused modes are zero and it has no optimiser."""
    assert (
        relative(perisim.predict(path, path.with_name("shapes.npz")), np.load(path.with_name("predicted.npy"))) < 1e-4
    )


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*/law.safetensors")), ids=lambda path: path.parent.name)
def test_a_stored_test_and_its_law_give_the_errors_they_gave(path):
    errors, stored = (
        perisim.evaluate(path, path.with_name("test.h5")),
        json.loads(path.with_suffix(".json").read_text()),
    )
    assert [errors[key] for key in ("error", "linear_fit_error")] == pytest.approx(
        [stored["error"], stored["linear_fit_error"]], rel=0.01
    )


def test_a_run_that_the_first_release_left_unfinished_ends_as_it_would_have(tmp_path, caplog):
    """It is state-based, with a slit, a slanted loaded edge and a short pulse: all that has been corrected since."""
    shutil.copytree(Path(__file__).parent / "unfinished", tmp_path, dirs_exist_ok=True)
    stopped = perisim.Run(tmp_path / "run.h5")
    assert stopped.status == "unfinished"
    ended, expected = perisim.simulate(stopped.scenario, stopped.path, resume=True), np.load(tmp_path / "ending.npz")
    assert "perisim 1.0" in caplog.text
    assert np.array_equal(ended.failed_at_step, expected["failed_at_step"])
    assert relative(ended.field("u"), expected["u"]) < 1e-9
    assert relative(perisim.simulate(stopped.scenario).field("u"), expected["u"]) > 0.1


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*/slow.h5")), ids=lambda path: path.parent.name)
def test_a_stored_quasi_static_run_opens_whole_and_its_scenario_gives_it_again(path):
    """Before v5 the cohesive rule was too weak, so those runs agree only until the first bond softens."""
    stored = perisim.Run(path)
    again = perisim.simulate(stored.scenario)
    assert list(stored.history) == list(again.history)[: len(stored.history)]
    assert stored.summary()["peak_force"]["press"] == pytest.approx(-stored.history["force_press_y"].min())
    assert stored.field("von_mises", 1).max() > 0
    for name in ("force_press_y", "gauge_opening_x"):
        first, second = (run.history[name][1] / run.history["time"][1] for run in (stored, again))
        assert first == pytest.approx(second, rel=0.01)
    if path.parent.name >= "v5":
        assert stored.summary()["peak_force"] == pytest.approx(again.summary()["peak_force"], rel=0.01)
        assert relative(stored.field("von_mises", 1), again.field("von_mises", 1)) < 0.05


@pytest.mark.long
@pytest.mark.parametrize("release", ["v3", "v6", "v7"])
def test_a_stored_run_of_a_mesh_and_a_tool_opens_whole_and_its_scenario_gives_it_again(release):
    """It is in single precision, with contact. The mesh's own file is not kept."""
    stored = perisim.Run(FIXTURES / release / "struck.h5")
    again = perisim.simulate(stored.scenario, precision="single")
    assert np.array_equal(stored.body, again.body)
    assert list(stored.history) == list(again.history)
    assert stored.summary()["peak_force"]["ball"] > 0 < abs(stored.field("u")).max()
    if release == "v3":  # its ball pressed on one node, which was wrong
        return
    assert stored.summary()["peak_force"]["ball"] == pytest.approx(again.summary()["peak_force"]["ball"], rel=1e-3)
    assert relative(stored.field("u"), again.field("u")) < 1e-3
