"""A scenario on its grid: the blueprint of the whole, and the arrays on a window of it."""

from dataclasses import dataclass

import numpy as np

from scenarios.gauges import Probe
from scenarios.grid import Grid
from scenarios.nodal_loads import NodalLoad, PlacedLoad
from scenarios.node_set import NodeSet
from scenarios.outline import Outline, Sketch


@dataclass(frozen=True)
class Specimen:
    grid: Grid
    outline: Outline
    intact: np.ndarray  # the body less its cracks
    may_fail: np.ndarray
    loads: list[NodalLoad]  # on the grid's own planes
    mirrors: dict[int, np.ndarray]  # for each symmetry axis, the index of every layer's image
    gauges: dict[str, list[Probe]]  # on the whole grid

    @property
    def body(self) -> np.ndarray:
        return self.outline.body


@dataclass(frozen=True)
class Blueprint:
    """As a Specimen, but with no array as large as the grid."""

    sketch: Sketch
    intact: NodeSet
    may_fail: NodeSet
    loads: list[PlacedLoad]
    mirrors: dict[int, np.ndarray]
    gauges: dict[str, list[Probe]]
    warnings: list[str]

    @property
    def grid(self) -> Grid:
        return self.sketch.grid

    def on(self, window: Grid) -> Specimen:
        masks, loads = (self.intact.on(window), self.may_fail.on(window)), [load.on(window) for load in self.loads]
        return Specimen(window, self.sketch.on(window), *masks, loads, self.mirrors, self.gauges)
