"""The surrogate's step and training, and whole commands."""

import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import torch

import perisim
from benchmarks.solver_cases import Rows, difference
from benchmarks.timing import in_turn, require_agreement, row, started, steps_of
from perisim.learned.models import open_model
from surrogate.presets import build


def surrogate_step(_: Path) -> Rows:
    plate, steps = perisim.load_scenario("plate"), 90
    learned, solver = started(plate, surrogate="builtin", device="cpu"), started(plate)
    eager = open_model("builtin").network.requires_grad_(False)
    published = build(replace(eager.spec, arch="edafno-paper")).requires_grad_(
        False
    )  # its weights do not affect its time
    u, chi = torch.from_numpy(learned.u)[None], torch.from_numpy(learned.chi)[None, None]
    timers = [steps_of(lambda: published(u, chi), 20, threads) for threads in (1, 2)]
    ours, reference, *theirs = in_turn(steps_of(learned.advance, steps), steps_of(solver.advance, steps), *timers)
    compiled = learned.model(learned.u, learned.chi).force
    require_agreement("The compiled and the eager network", difference(compiled, eager(u, chi)[0].numpy()), 1e-4)
    require_agreement(
        "The surrogate's and the solver's displacements",
        difference(learned.u * solver.chi, solver.u * solver.chi),
        0.02,
    )
    gain = min(theirs) / ours
    detail = f"{1e3 * ours:.3g} ms on one core against {1e3 * min(theirs):.3g} ms on the better of one and two"
    yield row("Surrogate step, 64 x 64", gain, "x", "10x the published pair", gain >= 10, detail)
    yield row(
        "Surrogate step against our own solver",
        ours / reference,
        "x slower",
        "at most 6x",
        ours / reference <= 6,
        f"solver {1e6 * reference:.3g} µs",
    )


def learned_step(folder: Path) -> Rows:
    """A few updates suffice: the weights do not affect the time."""
    scenario = perisim.load_scenario("plate-softening", overrides={"damage.rule": "none"})
    data = perisim.generate(
        scenario, folder / "few.h5", every=45, sinusoids=False, random_fields=4, cutouts=4, force=True
    )
    for arch in ("conservative", "energy"):
        model = perisim.train(data, folder / f"{arch}.safetensors", arch=arch, epochs=20, force=True)["file"]
        learned, solver = started(scenario, surrogate=model, device="cpu"), started(scenario)
        ours, reference = in_turn(steps_of(learned.advance, 20), steps_of(solver.advance, 20), rounds=11)
        u, chi = torch.from_numpy(learned.u)[None], torch.from_numpy(learned.chi)[None, None]
        eager = open_model(model).network.requires_grad_(False)(u, chi)[0].numpy()
        require_agreement(
            "The compiled and the eager network", difference(learned.model(learned.u, learned.chi).force, eager), 1e-3
        )
        target, met = ("at most 5x", ours / reference <= 5) if arch == "conservative" else ("", None)
        detail = f"{1e6 * ours:.3g} µs against {1e6 * reference:.3g}"
        yield row(f"{arch} step over the softening solver's", ours / reference, "x", target, met, detail)


def _command(*words: str | Path) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "perisim", *map(str, words)], check=True, capture_output=True)
    return time.perf_counter() - start


def commands(_: Path) -> Rows:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        simulate = ("simulate", "plate", "--force", "-o", folder / "run.h5")
        _command(*simulate)
        whole, usage = in_turn(lambda: _command(*simulate), lambda: _command("--help"))
        yield row("Warm perisim simulate plate", whole, " s", "2 s", whole <= 2, "whole process")
        yield row("perisim --help", usage, " s", "0.4 s", usage <= 0.4, "whole process")
        seconds = _command("render", folder / "run.h5", "-o", folder / "run.mp4")
        yield row("perisim render, 91 frames to MP4", seconds, " s", "", None, "whole process")
        seconds = _command("demo", "-o", folder / "demo")
        yield row("perisim demo", seconds, " s", "60 s", seconds <= 60, "whole process")
        _command("generate", "plate", "-o", folder / "data.h5")
        seconds = _command("train", folder / "data.h5", "--threads", "2", "-o", folder / "model.safetensors")
        error = perisim.info(folder / "model.safetensors")["validation_error"]
        met = seconds <= 120 and error <= 0.005
        yield row(
            "perisim train, default model",
            seconds,
            " s",
            "120 s",
            met,
            f"whole process; validation error {100 * error:.2g}%",
        )


def writing_frames(_: Path) -> Rows:
    glass = perisim.load_scenario("glass")

    def seconds(every: int | None) -> float:
        start, run = time.perf_counter(), perisim.simulate(glass, every=every)
        return time.perf_counter() - start if run else 0.0  # deleting the file is not timed

    few, default = partial(seconds, 10**9), partial(seconds, None)
    bare, written = in_turn(few, default, rounds=15)
    share = 100 * (1 - bare / written)
    yield row("Share of a glass run spent on its frames", share, "%", "at most 15%", share <= 15, f"of {written:.3g} s")
