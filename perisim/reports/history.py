"""The columns of a run's history: their dimensions, the usual pair to plot, and measurements to set beside them."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from perisim.reports.run import Run
from perisim.runtime.progress import log
from perisim.storage.outputs import PathLike
from scenarios.text import units
from scenarios.text.tables import Column, read_all_columns
from scenarios.text.textfiles import existing_file
from scenarios.text.units import Dimension

MEASURED = Path(__file__).parent / "measured"
_MOST_ROWS = 1_000_000
_TOTALS = {
    ("force_",): (units.FORCE, units.FORCE_PER_LENGTH),
    ("kinetic_", "strain_energy", "dissipated_", "external_", "released_"): (units.ENERGY, units.ENERGY_PER_LENGTH),
    ("velocity_",): (units.VELOCITY, units.VELOCITY),
    ("momentum_", "impulse_"): (units.MOMENTUM, units.MOMENTUM_PER_LENGTH),
}


class Series(NamedTuple):
    name: str
    values: np.ndarray  # in SI units
    dimension: Dimension | None


def series(run: Run, name: str, values: np.ndarray) -> Series:
    for starts, dimensions in _TOTALS.items():
        if name.startswith(starts):
            return Series(name, values, dimensions[run.scenario.is_per_length])
    if name.endswith(("_x", "_y", "_z", "_length")):
        return Series(name, values, units.LENGTH)
    clock = None if run.scenario.time.is_static else units.TIME
    return Series(name, values, {"time": clock, "tip_speed": units.VELOCITY}.get(name))


def usual_columns(run: Run) -> tuple[str, str]:
    """Name the default x and y: the first gauge's largest component, or else time; and the largest force."""

    def largest(start: str) -> str | None:
        names = [name for name in run.history if name.startswith(start)]
        return max(names, key=lambda name: np.nan_to_num(abs(run.history[name])).max(), default=None)

    gauges, clock = run.scenario.gauges, "load_factor" if run.scenario.time.is_static else "time"
    return (gauges and largest(f"gauge_{gauges[0].name}_")) or clock, largest("force_") or "strain_energy"


def read_measured(source: PathLike, across: Dimension | None, up: Dimension | None) -> list[Series]:
    """Read a measured x column and then its curves, in SI units. `source` may name a built-in experiment."""
    shipped = {path.stem: path for path in MEASURED.glob("*.csv")}
    path = shipped.get(str(source)) or existing_file(Path(source))
    columns = read_all_columns(path, _MOST_ROWS)
    if len(columns) < 2:
        raise ValueError(f"{path} has one column of numbers. Give the values across first, and then those up.")
    return [_in_si(column, up if index else across, path) for index, column in enumerate(columns)]


def _in_si(column: Column, dimension: Dimension | None, path: Path) -> Series:
    factor = column.factor(dimension, path) if dimension else 1.0
    if dimension and factor is None:
        log.warning(
            "%s, column '%s' has no unit, so it is read in %s. Give one in the header, as in 'load (kN)'.",
            *(path, column.name, dimension.si),
        )
    return Series(column.name, column.values * (factor or 1.0), dimension)
