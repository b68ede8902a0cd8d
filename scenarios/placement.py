"""From edges and regions to the nodes that carry a load."""

import math
from dataclasses import dataclass, replace

import numpy as np

from scenarios.grid import TOLERANCE, Grid, layers_within
from scenarios.loads import MOTIONS, Load, Place, Timing
from scenarios.scenario import EDGES, Scenario
from scenarios.shapes import combine


@dataclass(frozen=True)
class NodalLoad:
    """`values` at `dofs`, the distinct flat indices into a (component, x, y[, z]) array.

    A traction has become a force per volume.
    """

    name: str
    kind: str
    dofs: np.ndarray
    values: np.ndarray
    timing: Timing

    @property
    def prescribes_motion(self) -> bool:
        return self.kind in MOTIONS


@dataclass(frozen=True)
class Placer:
    scenario: Scenario
    grid: Grid
    horizon: float
    body: np.ndarray
    intact: np.ndarray

    def nodes(self, place: Place, key: str, among: np.ndarray) -> np.ndarray:
        selected = among & self._region(place.within or "all")
        if place.on in EDGES:
            axis, sign = EDGES[place.on]
            selected &= self._depth_below_edge(axis, sign) < self._layers(place)
        else:
            selected &= self._region(place.on)
        if not selected.any():
            raise _empty(key, place)
        return selected

    def loads(self) -> list[NodalLoad]:
        placed: list[NodalLoad] = []
        for index, load in enumerate(self.scenario.loads):
            key = f"loads.{index}"
            dofs, values = self._traction(load, key) if load.kind == "traction" else self._uniform(load, key)
            name = load.name or load.on
            if any(other.name == name for other in placed):
                name = f"{name}.{index}"
            placed.append(NodalLoad(name, load.kind, dofs, values, Timing(load)))
            if placed[-1].prescribes_motion:
                placed[-1] = _without_shared_nodes(placed[-1], placed[:-1])
        return placed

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

    def _uniform(self, load: Load, key: str) -> tuple[np.ndarray, np.ndarray]:
        nodes = np.flatnonzero(self.nodes(load, key, self.intact))
        if isinstance(load.value, tuple):
            parts = {axis: part for axis, part in enumerate(load.value) if part is not None}
            if load.kind not in MOTIONS:  # on a large region, zeros would cost much memory and time
                parts = {axis: part for axis, part in parts.items() if part} or {0: 0.0}
        else:
            axis, sign = EDGES[load.on]
            parts = {axis: sign * load.value}
        if not parts:
            raise ValueError(f"{key} leaves every component free. Prescribe one, or remove the load.")
        dofs = np.concatenate([axis * self.grid.size + nodes for axis in parts])
        return dofs, np.repeat(list(parts.values()), len(nodes))

    def _traction(self, load: Load, key: str) -> tuple[np.ndarray, np.ndarray]:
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
            raise _empty(key, load)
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


def _empty(key: str, place: Place) -> ValueError:
    where = f"'{place.on}'" + (f" within '{place.within}'" if place.within else "")
    return ValueError(
        f"{key} on {where} holds no node. Move or widen the region so that it covers some of the body "
        "(for a traction, some of its surface)."
    )


def _without_shared_nodes(motion: NodalLoad, earlier: list[NodalLoad]) -> NodalLoad:
    """Two supports may hold the same node. It goes to the first, so that its reaction is counted once."""
    for other in (load for load in earlier if load.prescribes_motion):
        _, mine, theirs = np.intersect1d(motion.dofs, other.dofs, return_indices=True)
        if motion.values[mine].any() or other.values[theirs].any():
            raise ValueError(
                f"The loads on '{other.name}' and '{motion.name}' both prescribe the motion of the same "
                'nodes. Leave that component "free" in one, or separate them with `within`.'
            )
        motion = replace(motion, dofs=np.delete(motion.dofs, mine), values=np.delete(motion.values, mine))
    return motion
