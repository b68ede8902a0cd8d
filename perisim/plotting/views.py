"""A field of a run as an image: which values, in what unit and colours, and on which slice."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from perisim.storage.run import Run
from scenarios.grid import occupied_layers
from scenarios.units import LENGTH
from scenarios.wording import require_known


@dataclass(frozen=True)
class Look:
    source: str  # the stored field
    label: str
    scale: float = 1.0
    colours: str = "viridis"
    component: int | None = None
    limits: tuple[float, float] | None = None  # None takes them from the data


LOOKS = {
    "chi": Look("chi", "χ", colours="Blues_r", limits=(0, 1.6)),
    "damage": Look("damage", "damage", colours="magma_r", limits=(-0.08, 1)),
    "u": Look("u", "|u| (µm)", 1e6),
    **{f"u{axis}": Look("u", f"u{axis} (µm)", 1e6, "coolwarm", index) for index, axis in enumerate("xyz")},
    "W": Look("W", "W (kJ/m³)", 1e-3, "inferno"),
    "v": Look("v", "|v| (m/s)"),
    "force": Look("force", "|L| (GN/m³)", 1e-9),
    "failure-time": Look("chi", "failure time (µs)", 1e6, "plasma"),
}


class View:
    """`plane` is a slice of a 3D run such as "z=0.5 mm", or an axis alone for the middle of the body."""

    def __init__(self, run: Run, field: str, plane: str | None = None) -> None:
        require_known("field", field, LOOKS)
        self.run, self.field, self.plane, self.look = run, field, plane, LOOKS[field]
        if run.body.ndim == 2 and (plane or self.look.component == 2):
            raise ValueError(f"{run.path} is 2D, so it has no slices and no z component. Leave that option out.")
        self.axes: tuple[int, ...] = (0, 1)
        self._index: tuple[slice | int, ...] = (slice(None),) * 2
        if run.body.ndim == 3:
            axis, layer = self._slice(plane or "z")
            self.axes = tuple(other for other in range(3) if other != axis)
            self._index = tuple(layer if other == axis else slice(None) for other in range(3))
        self.body = run.body[self._index]

    def _slice(self, plane: str) -> tuple[int, int]:
        name, _, position = plane.partition("=")
        require_known("slice axis", name.strip(), "xyz")
        axis, grid = "xyz".index(name.strip()), self.run.grid
        layers = occupied_layers(self.run.body, axis)
        if not position:
            return axis, int(layers[len(layers) // 2])
        place = (LENGTH.parse(position) - grid.origin[axis]) / grid.spacing
        if not layers[0] - 0.51 <= place <= layers[-1] + 0.51:
            raise ValueError(
                f"The slice {plane} misses the body. Check its unit, or give just '{name}' for the middle."
            )
        return axis, int(np.clip(round(place), layers[0], layers[-1]))

    def images(self, frames: np.ndarray) -> Iterator[np.ndarray]:
        """In the unit of the label, and NaN where there is nothing to show."""
        run, look = self.run, self.look
        for frame, stored, chi in zip(frames, run.frames(look.source, frames), run.frames("chi", frames), strict=True):
            values, shown = stored[(..., *self._index)], chi[self._index] > 0
            if self.field == "failure-time":
                values, shown = (run.failed_at_step[self._index] * run.dt, run.failed_by(run.time[frame])[self._index])
            elif look.limits:
                shown = self.body
            elif values.ndim == 3:
                values = np.linalg.norm(values, axis=0) if look.component is None else values[look.component]
            yield np.where(shown, values * look.scale, np.nan)
