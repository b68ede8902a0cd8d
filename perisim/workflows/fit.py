"""`fit`: a scenario's constants from a measured load curve or displacement field."""

import math
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from perisim.fitting.constants import Constant, constants_of, shown
from perisim.fitting.displacement_field import DisplacementField
from perisim.fitting.doubts import doubts_about
from perisim.fitting.field_files import is_a_field
from perisim.fitting.load_curve import LoadCurve
from perisim.fitting.search import Found, Search
from perisim.fitting.trials import Trials, run_trial
from perisim.fitting.uncertainty import spread_of
from perisim.learned.isolation import torch_settings_for
from perisim.reports.measured_curves import measured_file
from perisim.runtime.progress import log, progress
from perisim.runtime.threads import limit_threads
from perisim.solver.scenario import ScenarioLike, load_scenario
from perisim.storage.outputs import PathLike, new_files
from scenarios.library.materials import replacing_constants
from scenarios.schema.overrides import split_list, with_overrides
from scenarios.schema.scenario import read_tables
from scenarios.schema.writing import as_toml
from scenarios.text.tables import read_all_columns

_PICTURE, _SCENARIO = "fit.png", "fitted.toml"
_RUNS_FOR_EACH = 20  # constant, and as many again
_MOST_ROWS = 5_000_000


def fit(
    scenario: ScenarioLike,
    measured: PathLike,
    vary: Sequence[str] | str,
    *,
    overrides: Mapping[str, Any] | None = None,
    x: str | None = None,
    y: str | None = None,
    output: PathLike | None = None,
    max_runs: int | None = None,
    threads: int | None = None,
    force: bool = False,
) -> dict[str, Any]:
    """Find the values of the keys in `vary` with which a scenario best matches a measurement.

    A key is dotted, as in "material.fracture_energy", or is the bare name of a material's constant. The search starts
    from the scenario's values, after `overrides`, which are as in `load_scenario`.

    `measured` is a CSV file, or the name of a built-in experiment. A load curve, headed as in `opening (mm),load (N)`,
    is compared with the columns `x` and `y` of the run's history, which are chosen as in `plot`. Displacements, headed
    as in `x (mm),y (mm),ux (mm),uy (mm)`, are compared with the run's last state, whose loads must be those measured.

    "values" and "uncertainties" are in SI units, by the keys as you gave them. An uncertainty is a standard deviation,
    and is infinite if the data does not fix that constant. "misfit" is the root mean square of the residuals over that
    of the data, without outliers. "converged" is false if `max_runs` ended the search. Read the "warnings".

    The folder `output` gets fit.png, with the fit over the data, and fitted.toml, which runs as it is.
    """
    keys = split_list(vary) if isinstance(vary, str) else list(vary)
    start, path = load_scenario(scenario, overrides=overrides), measured_file(measured)
    columns = read_all_columns(path, _MOST_ROWS)
    is_field = is_a_field(columns)
    constants = constants_of(start, keys, is_field)
    most = _RUNS_FOR_EACH * (len(keys) + 1) if max_runs is None else max_runs
    if most < len(keys) + 2:
        raise ValueError(f"max_runs is {most}, which is too few for one step. Give {len(keys) + 2} or more.")
    if is_field and (x or y):
        raise ValueError(f"-x and -y choose the axes of a curve, but {path} holds displacements. Leave them out.")
    if output is not None and Path(output).suffix.lower() in (".png", ".toml", ".html", ".json", ".pdf", ".svg"):
        raise ValueError(
            f"The output is a folder, which gets {_PICTURE} and {_SCENARIO}. Name one in place of {output}."
        )
    with (
        nullcontext() if output is None else new_files(output, [_PICTURE, _SCENARIO], force) as scratch,
        torch_settings_for(None, start.material.checkpoint),
        limit_threads(threads),
    ):
        unloaded = run_trial(start, None)
        data = DisplacementField(path, columns, unloaded) if is_field else LoadCurve(path, unloaded, x, y)
        with progress(f"fitting {start.name}") as show:
            trials = Trials(start, constants, most, show)
            found = Search(constants, trials, data.compare).run()
        result = _result(keys, constants, found, trials)
        result["warnings"] += data.warnings(found.best.comparison) + found.best.trial.warnings
        if scratch and output is not None:
            changes = {each.key: each.typed(result["values"][key]) for key, each in zip(keys, constants, strict=True)}
            text = _as_typed(scenario, replacing_constants(overrides) | changes, Path(output))
            notes = "".join(f"# {line}\n" for line in [f"Fitted to {path.name!r}.", *described(result)])
            (scratch / _SCENARIO).write_text(notes + text, "utf-8")
            _draw(scratch / _PICTURE, "\n".join(described(result)), data, found)
            result |= {"picture": str(Path(output, _PICTURE)), "fitted_scenario": str(Path(output, _SCENARIO))}
    for warning in result["warnings"]:
        log.warning("%s", warning)
    return result


def described(result: Mapping[str, Any]) -> list[str]:
    """Return a line for each constant, with its uncertainty."""
    lines = []
    for key, value in result["values"].items():
        unit, uncertainty = result["units"][key], result["uncertainties"][key]
        if math.isinf(uncertainty):
            lines.append(f"{key} = {shown(value, unit)}, which the data does not fix")
        else:
            lines.append(f"{key} = {shown(value, unit, uncertainty)}")
    return lines


def _result(keys: list[str], constants: list[Constant], found: Found, trials: Trials) -> dict[str, Any]:
    spread, comparison = spread_of(found), found.best.comparison
    rows = list(zip(keys, constants, found.best.coordinates, spread.deviations, strict=True))
    return {
        "values": {key: constant.value(at) for key, constant, at, _ in rows},
        "uncertainties": {key: float(constant.slope(at) * deviation) for key, constant, at, deviation in rows},
        "units": {key: constant.unit for key, constant, *_ in rows},
        "misfit": spread.misfit,
        "points_used": int(comparison.inliers.sum()),
        "points_left_out": int((~comparison.inliers).sum()),
        "runs": trials.count,
        "converged": found.has_converged,
        "picture": None,
        "fitted_scenario": None,
        "warnings": doubts_about(found, spread, constants, trials),
    }


def _as_typed(scenario: ScenarioLike, changes: Mapping[str, Any], target: Path) -> str:
    """Return the scenario's text with these keys changed, and the rest in the units that the user typed."""
    tables = read_tables(scenario)
    return as_toml(with_overrides(tables, changes), tables.folder, target)


def _draw(path: Path, title: str, data: LoadCurve | DisplacementField, found: Found) -> None:
    from perisim.plotting.fits import curve_figure, field_figure  # Matplotlib is slow to import
    from perisim.plotting.history import Quantity
    from perisim.plotting.style import save_figure

    if isinstance(data, DisplacementField):
        best = found.best.comparison
        return save_figure(field_figure(title, best.places, best.measured, best.predicted, best.inliers), path)
    axes = [(each.name, each.dimension.si if each.dimension else None) for each in (data.across, data.up)]
    fitted = [
        Quantity(name, values, unit) for (name, unit), values in zip(axes, data.curve_of(found.best.trial), strict=True)
    ]
    measured = [
        Quantity(name, values, None) for name, values in zip(["x", *data.names], [data.x, *data.curves], strict=True)
    ]
    save_figure(curve_figure(title, fitted, data.curve_of(found.first.trial), measured), path)
