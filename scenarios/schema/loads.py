"""Loads as the user states them: what, where and when."""

import math
from bisect import bisect_left, bisect_right
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_serializer, field_validator, model_validator

from scenarios.limits import MAX_LOAD_TABLE_ROWS
from scenarios.section import PositiveLength, Section, file_beside_scenario
from scenarios.text import units
from scenarios.text.tables import read_columns

FREE = "free"
MOTIONS = ("displacement", "velocity")
_DIMENSIONS = {
    "traction": units.STRESS,
    "force": units.FORCE,
    "body-force": units.FORCE_DENSITY,
    "displacement": units.LENGTH,
    "velocity": units.VELOCITY,
    "initial-velocity": units.VELOCITY,
}
_FAR_LONGER = 30  # than the run; a mistaken unit of time gives a thousand or more


def _table_from(path: Path) -> list[tuple[float, float]]:
    clock = "time"
    try:
        columns = read_columns(path, [clock, "factor"], max_rows=MAX_LOAD_TABLE_ROWS)
    except ValueError as error:
        try:
            columns = read_columns(path, [clock := "stage", "factor"], max_rows=MAX_LOAD_TABLE_ROWS)
        except ValueError as other:
            raise (other if "has no header" in str(error) and "has no header" not in str(other) else error) from None
    times, factors = columns[clock], columns["factor"]
    if factors.unit not in (None, "%"):
        raise ValueError(
            f"{path} gives the factor in '{factors.unit}', but it is a plain number that multiplies the load's value. "
            "Move the unit to that value."
        )
    seconds, share = times.factor(units.TIME, path) or 1.0, 0.01 if factors.unit else 1.0
    rows = zip(times.values.tolist(), factors.values.tolist(), strict=True)
    return [(units.scaled(time, seconds), units.scaled(factor, share)) for time, factor in rows]


class Place(Section):
    """An edge, a named region or "all"; `within` keeps only the part inside a named region."""

    on: str
    within: str | None = None
    depth: PositiveLength | None = None


class Load(Place):
    kind: Literal["traction", "force", "body-force", "displacement", "velocity", "initial-velocity"]
    per_thickness: bool = Field(default=False, exclude=True)  # a force in N/m, which its unit shows
    average: bool = False
    # One number acts along the outward normal. In a vector, None leaves a component free.
    value: float | tuple[float | None, ...]
    name: str | None = None
    ramp: Annotated[units.Time, Field(gt=0)] | None = None
    table: Annotated[tuple[tuple[units.Time, float], ...], Field(min_length=2)] | None = None

    @property
    def magnitude(self) -> float:
        """The signed normal value, or the length of the vector."""
        if isinstance(self.value, tuple):
            return float(np.linalg.norm([part or 0.0 for part in self.value]))
        return self.value

    @model_validator(mode="before")
    @classmethod
    def _note_force_per_length(cls, table: Any) -> Any:
        if isinstance(table, dict) and table.get("kind") == "force":
            return table | {"per_thickness": "/" in str(table.get("value"))}
        return table

    @field_validator("value", mode="before")
    @classmethod
    def _read_value(cls, value: Any, info: ValidationInfo) -> Any:
        if "kind" not in info.data:
            return value
        dimension = units.FORCE_PER_LENGTH if info.data.get("per_thickness") else _DIMENSIONS[info.data["kind"]]
        if isinstance(value, list | tuple | np.ndarray):
            parsed = iter(dimension.parse_vector([part for part in value if part != FREE]))
            return tuple(None if part == FREE else next(parsed) for part in value)
        return dimension.parse(value)

    @field_serializer("value")
    def _write_value(self, value: float | tuple[float | None, ...]) -> str | list[str]:
        dimension = units.FORCE_PER_LENGTH if self.per_thickness else _DIMENSIONS[self.kind]
        if isinstance(value, tuple):
            return [FREE if part is None else dimension.text(part) for part in value]
        return dimension.text(value)

    @field_validator("table", mode="before")
    @classmethod
    def _read_table(cls, table: Any, info: ValidationInfo) -> Any:
        return _table_from(file_beside_scenario(table, info)) if isinstance(table, str) else table

    @field_validator("table")
    @classmethod
    def _sort_table(cls, table: Any) -> Any:
        if table is None:
            return None
        rows = tuple(sorted(set(table)))
        if len({time for time, _ in rows}) < len(rows) or rows[0][0] < 0:
            raise ValueError("a time is negative or has two factors. Give each time from 0 on once.")
        return rows

    @model_validator(mode="after")
    def _timing_suits_kind(self) -> Self:
        if self.ramp and self.table:
            raise ValueError("a load has both a ramp and a table. Keep one.")
        if self.kind == "initial-velocity" and (self.ramp or self.table):
            raise ValueError('an initial velocity has no ramp or table. For a driven one use kind = "velocity".')
        if self.average and self.kind not in MOTIONS:
            raise ValueError("average belongs in a displacement or a velocity. Remove it.")
        if isinstance(self.value, tuple) and None in self.value and self.kind not in MOTIONS:
            raise ValueError(f'"{FREE}" belongs in a displacement or a velocity. Write 0 here.')
        return self


class Timing:
    """The factor on a load: linear between the rows of a table and constant beyond them."""

    def __init__(self, load: Load) -> None:
        rows = load.table or (((0.0, 0.0), (load.ramp, 1.0)) if load.ramp else ((0.0, 1.0),))
        if rows[0][0] > 0:
            rows = ((0.0, rows[0][1]), *rows)
        self.times, self.factors = np.array(rows).T
        areas = np.diff(self.times) * (self.factors[1:] + self.factors[:-1]) / 2
        # As lists, since a run asks for one value at every step.
        self._times, self._factors = self.times.tolist(), self.factors.tolist()
        self._areas = [0.0, *np.cumsum(areas).tolist()]

    def factor(self, time: float) -> float:
        row, times, factors = bisect_right(self._times, time) - 1, self._times, self._factors
        if not 0 <= row < len(times) - 1:
            return factors[max(row, 0)]
        return (factors[row + 1] - factors[row]) / (times[row + 1] - times[row]) * (time - times[row]) + factors[row]

    def integral(self, time: float) -> float:
        row = bisect_right(self._times, time) - 1
        return self._areas[row] + (time - self._times[row]) * (self._factors[row] + self.factor(time)) / 2

    def factor_for_step(self, time: float, dt: float) -> float:
        """Return the factor at a step, such that the trapezoidal rule over the steps gives the table's own impulse.

        That rule is exact between two steps unless a row falls there. Then each takes the mean of its own half.
        """
        halves = []
        for way in (-1, 1) if time else (1,):
            first, last = (bisect_left(self._times, time + way * dt * share) for share in (1e-9, 1 - 1e-9))
            area = self.integral(time + way * dt / 2) - self.integral(time) if last != first else None
            halves.append(self.factor(time) if area is None else area / (way * dt / 2))
        return sum(halves) / len(halves)

    def last_change(self) -> float:
        """Return the time from which the factor is constant."""
        return float(self.times[1:][np.diff(self.factors) != 0].max(initial=0.0))

    def far_outlasts(self, duration: float) -> bool:
        return self.last_change() > _FAR_LONGER * duration

    def share_reached(self, time: float) -> float:
        """Return the largest factor up to `time`, as a share of the largest of all."""
        reached = abs(self.factors[self.times <= time]).max(initial=abs(self.factor(time)))
        return float(reached / abs(self.factors).max()) if self.factors.any() else 1.0

    def shortest_pulse(self) -> float:
        """Return the least time in which the factor goes out and back by a tenth of its range; infinite if never."""
        changes = np.diff(self.factors)
        rows = np.flatnonzero(changes)
        if not len(rows):
            return math.inf
        turns = np.flatnonzero(np.diff(np.sign(changes[rows])))
        first, last = rows[np.r_[0, turns + 1]], rows[np.r_[turns, -1]] + 1
        large = abs(self.factors[last] - self.factors[first]) >= np.ptp(self.factors) / 10
        durations = self.times[last[1:]] - self.times[first[:-1]]
        return float(durations[large[1:] & large[:-1]].min(initial=math.inf))
