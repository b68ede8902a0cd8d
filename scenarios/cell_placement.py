"""Loads by whole cells, as the first release placed them. Its unfinished runs need this to stay bit for bit."""

import math
from dataclasses import dataclass

import numpy as np

from scenarios.grid import TOLERANCE, Grid, layers_within
from scenarios.loads import Load, Place
from scenarios.scenario import EDGES, Scenario
from scenarios.shapes import combine


@dataclass(frozen=True)
class CellPlacer:
    scenario: Scenario
    grid: Grid
    horizon: float
    body: np.ndarray
    intact: np.ndarray

    def nodes(self, place: Place) -> np.ndarray:
        selected = self._region(place.within or "all")
        if place.on in EDGES:
            return selected & (self._depth_below_edge(*EDGES[place.on]) < self._layers(place))
        return selected & self._region(place.on)

    def _region(self, name: str) -> np.ndarray:
        if name == "all":
            return self.body
        return combine(self.scenario.regions[name], self.grid.position(), TOLERANCE * self.grid.spacing)

    def _layers(self, place: Place) -> int:
        return layers_within(place.depth or self.horizon, self.grid.spacing)

    def _depth_below_edge(self, axis: int, sign: int) -> np.ndarray:
        """In layers, from the body's outermost one; broadcasts over the grid."""
        others = tuple(other for other in range(self.body.ndim) if other != axis)
        occupied = self.body.any(axis=others, keepdims=True)
        height = sign * np.arange(occupied.size).reshape(occupied.shape)
        return height[occupied].max() - height

    def traction(self, load: Load) -> tuple[np.ndarray, np.ndarray]:
        """Each exposed cell face carries its own force, shared by the column of nodes beneath it."""
        sides = [EDGES[load.on]] if load.on in EDGES else list(EDGES.values())[: 2 * self.body.ndim]
        dofs, values = [], []
        for axis, sign in sides:
            faces, areas = self._faces(load, axis, sign)
            if not len(faces):
                continue
            nodes, shares = self._share_with_columns(faces, areas, axis, sign, self._layers(load))
            parts = dict(enumerate(load.value)) if isinstance(load.value, tuple) else {axis: sign * load.value}
            for component, stress in parts.items():
                dofs.append(component * self.grid.size + nodes)
                values.append(shares * (stress or 0.0) / self.grid.spacing)
        if not dofs:
            return np.zeros(0, int), np.zeros(0)
        distinct, position = np.unique(np.concatenate(dofs), return_inverse=True)
        return distinct, np.bincount(position, np.concatenate(values))

    def _faces(self, load: Load, axis: int, sign: int) -> tuple[np.ndarray, np.ndarray]:
        """Intact nodes with a loaded face on this side, and the area that each stands for, in cell faces."""
        exposed = self.body & ~np.roll(self.body, -sign, axis) & self._region(load.within or "all")
        if load.on in EDGES:  # the first node of each column, if it lies in the edge's band: an edge may be rough
            depth = np.where(self.body, self._depth_below_edge(axis, sign).astype(np.int32), np.int32(2**30))
            exposed &= (depth == depth.min(axis, keepdims=True)) & (depth < self._layers(load))
        else:
            exposed &= self._region(load.on)
        faces = np.flatnonzero(exposed & self.intact)
        if load.on in EDGES:
            # The widened mouth of a crack must not reduce the total force.
            return faces, np.full(len(faces), exposed.sum() / max(len(faces), 1))
        # A staircase has more area than the slope it stands for. For a pressure the steps cancel exactly.
        return faces, self._normal_share(axis, faces) if isinstance(load.value, tuple) else np.ones(len(faces))

    def _normal_share(self, axis: int, faces: np.ndarray) -> np.ndarray:
        from scipy.ndimage import gaussian_filter

        slopes = [
            gaussian_filter(self.body.astype(np.float32), 1.5, order=order, mode="constant").reshape(-1)[faces]
            for order in np.eye(self.body.ndim, dtype=int)
        ]
        steepness = np.linalg.norm(slopes, axis=0)
        return np.where(steepness > 1e-3, abs(slopes[axis]) / np.maximum(steepness, 1e-3), 1.0)

    def _share_with_columns(
        self, faces: np.ndarray, areas: np.ndarray, axis: int, sign: int, layers: int
    ) -> tuple[np.ndarray, np.ndarray]:
        stride = math.prod(self.grid.shape[axis + 1 :])
        columns = (faces - sign * stride * np.arange(layers)[:, None]) % self.grid.size
        solid = np.logical_and.accumulate(self.intact.reshape(-1)[columns])
        return columns[solid], np.broadcast_to(areas / solid.sum(axis=0), columns.shape)[solid]
