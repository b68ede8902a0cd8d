"""Commands that describe, run and look at specimens."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import perisim
from perisim.cli import options as o
from perisim.cli.launch import ranks_sharing
from perisim.cli.shell import FailedWith
from perisim.runtime.progress import log
from scenarios.schema.overrides import parse_value, split_list

RunFile = Annotated[Path, Argument(metavar="RUN", help="A run file.")]


def new(
    name: Annotated[str, Argument(help="plate, glass, beam-half-notched or another; a wrong name lists all.")],
    as_json: o.Json = False,
) -> Any:
    """Print a built-in scenario to start from."""
    text = perisim.builtin_text(name)
    return {"toml": text} if as_json else text


def check(
    scenario: o.ScenarioName,
    output: Annotated[Path | None, Option("--output", "-o", help="The picture; SCENARIO-check.png by default.")] = None,
    traction: o.Traction = None,
    settings: o.Settings = None,
    surrogate: o.Surrogate = None,
    backend: o.Backend = "auto",
    force: o.Force = False,
    as_json: o.Json = False,
) -> Any:
    """Draw a scenario and estimate its time, memory and disk."""
    picture = output or Path(f"{Path(scenario).stem}-check.png")
    described = o.scenario_from(scenario, settings, traction)
    return perisim.check(described, picture, surrogate=surrogate, backend=backend, force=force)


def simulate(
    scenario: o.ScenarioName,
    output: Annotated[Path | None, Option("--output", "-o", help="The run file; without it none is kept.")] = None,
    traction: o.Traction = None,
    settings: o.Settings = None,
    surrogate: o.Surrogate = None,
    backend: o.Backend = "auto",
    device: o.Device = "auto",
    precision: Annotated[str, Option(help="double, or single for more speed in half the memory.")] = "double",
    every: o.Every = None,
    threads: o.Threads = None,
    resume: o.Resume = False,
    force: o.Force = False,
    as_json: o.Json = False,
) -> Any:
    """Run a scenario with the reference solver or a surrogate."""
    ranks = ranks_sharing(output and output.resolve())
    described = o.scenario_from(scenario, settings, traction)
    if output is None and ranks is None:
        log.info("No -o is given, so the frames will not be kept.")
    run = perisim.simulate(
        described,
        output,
        surrogate=surrogate,
        backend=backend,
        device=device,
        precision=precision,
        every=every,
        threads=threads,
        resume=resume,
        force=force,
        communicator=ranks,
    )
    if ranks is not None and ranks.Get_rank():
        return ""
    summary = run.summary() | ({} if output else {"file": None})
    if run.status != "finished":
        raise FailedWith(summary)
    return summary


def break_(
    scenario: o.ScenarioName,
    settings: o.Settings = None,
    artefacts: Annotated[
        bool, Option("--artefacts", help="Count clamps' corners, loads' edges and facets as notches.")
    ] = False,
    threads: o.Threads = None,
    as_json: o.Json = False,
) -> Any:
    """Find the load at which a part breaks. It needs no grid, horizon or damage rule."""
    result = perisim.breaking_load(scenario, overrides=o.overrides(settings), artefacts=artefacts, threads=threads)
    if result["load_factor"] is None:
        raise FailedWith(result)
    if as_json:
        return result
    from perisim.reports.tables import breaking_load_as_text

    return breaking_load_as_text(result)


def sweep(
    scenario: o.ScenarioName,
    output: o.Folder,
    tractions: o.Tractions = None,
    vary: Annotated[list[str] | None, Option(metavar="KEY=A,B", help="Values for a scenario key.")] = None,
    settings: o.Settings = None,
    surrogate: o.Surrogate = None,
    backend: o.Backend = "auto",
    device: o.Device = "auto",
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    force: Annotated[bool, Option("--force", help="Replace cases whose settings have changed.")] = False,
    as_json: o.Json = False,
) -> Any:
    """Run every combination of some values, in parallel."""
    values: dict[str, list[Any]] = {}
    for key, text in o.pairs("--vary", vary):
        values.setdefault(key, []).extend(map(parse_value, split_list(text)))
    result = perisim.sweep(
        scenario,
        output,
        tractions=o.listed(tractions),
        vary=values,
        overrides=o.overrides(settings),
        surrogate=surrogate,
        backend=backend,
        device=device,
        workers=workers,
        scheduler=scheduler,
        force=force,
    )
    if not as_json:  # these are long, and are in the CSV and on stderr
        result["cases"] = [{key: row[key] for key in row if key not in ("file", "problem")} for row in result["cases"]]
    if any(row["status"] != "finished" for row in result["cases"]):
        raise FailedWith(result)
    return result


def compare(
    reference: Annotated[Path, Argument(help="The run taken as right.")],
    other: Annotated[Path, Argument(help="The run to judge.")],
    output: Annotated[Path | None, Option("--output", "-o", help="A folder for JSON, CSV and plots.")] = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> Any:
    """Measure one run's errors against another."""
    result = perisim.compare(reference, other, output, force=force)
    return result if as_json else {key: value for key, value in result.items() if key != "frames"}


def render(
    run: RunFile,
    output: Annotated[Path, Option("--output", "-o", help="An .mp4, .gif or .png.")],
    other: Annotated[Path | None, Argument(help="A second run to show beside it.")] = None,
    field: Annotated[
        str | None,
        Option(
            help="chi, damage, u, ux, uy, uz, W, v, force, material, failure-time, von_mises, max_principal, or a "
            "component such as stress_xx or strain_xy."
        ),
    ] = None,
    time: Annotated[str | None, Option(help="For a .png, as in 5us, or a load factor; the end by default.")] = None,
    plane: Annotated[str | None, Option("--slice", help="For a 3D run, as in z=0.5mm, or y for the middle.")] = None,
    deformed: Annotated[float | None, Option(help="Draw the body moved by this many times u.")] = None,
    fps: Annotated[float, Option(help="Frames a second.")] = 15,
    force: o.Force = False,
    as_json: o.Json = False,
) -> Any:
    """Make a movie or a picture of one run, or of two."""
    shown: dict[str, Any] = {"field": field, "time": time, "plane": plane, "deformed": deformed}
    return {"file": perisim.render(run, other, output=output, **shown, fps=fps, force=force)}


def plot(
    run: RunFile,
    output: Annotated[Path, Option("--output", "-o", help="A .png, .pdf or .svg.")],
    x: Annotated[
        str | None, Option("--x", "-x", help="A history column; the first gauge, or time, by default.")
    ] = None,
    y: Annotated[str | None, Option("--y", "-y", help="A history column; the largest force by default.")] = None,
    measured: Annotated[str | None, Option(help="A CSV to lay over it, or a built-in beam's name.")] = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> Any:
    """Plot one column of a run's history against another."""
    return {"file": perisim.plot(run, output, x=x, y=y, measured=measured, force=force)}


def export(
    run: RunFile,
    output: Annotated[
        Path, Option("--output", "-o", help="A .csv of totals over time, or a .vtkhdf for ParaView 5.12 or later.")
    ],
    force: o.Force = False,
    as_json: o.Json = False,
) -> Any:
    """Write a run as CSV, or for ParaView."""
    return {"file": perisim.export(run, output, force=force)}


def info(
    file: Annotated[str, Argument(help="A run, a data set, a checkpoint or 'builtin'.")],
    output: Annotated[
        Path | None, Option("--output", "-o", help="Plot a checkpoint's stress-strain and dispersion curves.")
    ] = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> Any:
    """Describe a run, a data set or a checkpoint."""
    result = perisim.info(file, output, force=force)
    for warning in result.get("warnings", []):
        log.warning("%s", warning)
    return result


COMMANDS = (new, check, break_, simulate, sweep, compare, render, plot, export, info)
