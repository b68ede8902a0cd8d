"""Elastic solutions: of a whole part, and of a window whose rim follows a coarser one."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.spatial import KDTree

from perisim.breaking.part import CELLS_A_HORIZON, NoAnswer, Part
from perisim.breaking.views import Disc, View
from perisim.simulation.body import Body
from perisim.simulation.planning.plan import Plan, make_plan
from perisim.simulation.static.buckling import buckling_factor
from perisim.simulation.static.equilibrium import PATIENCE, Equilibrium
from perisim.simulation.static.preconditioner import near_pairs
from perisim.solver.stresses import stress
from scenarios.geometry.segments import meetings, share_before
from scenarios.geometry.shapes import Bounds
from scenarios.loading.nodal_loads import NodalLoad, PlacedLoad
from scenarios.nodes.grid import TOLERANCE
from scenarios.schema.loads import Load, Timing
from scenarios.surfaces.facets import Facets, crack_faces, surface

# In cells. It is deep enough that no free node has a bond whose weight feels the window's edge.
RIM = 2 * CELLS_A_HORIZON - 1
_SMOOTHING = 1.5  # in cells, over the ripple that a staircase leaves


class Window(NamedTuple):
    centre: np.ndarray
    half: float  # of its side, without the rim

    def holds(self, points: np.ndarray, margin: float = 0.0) -> np.ndarray:
        return abs(points - self.centre).max(axis=-1) < self.half + margin


class Level:
    """A solution at the loads as typed. Sums are over cells of unit volume."""

    window: Window | None = None

    def __init__(self, part: Part, plan: Plan, with_buckling: bool = False) -> None:
        self.part, self.plan, self.grid, self.spacing = part, plan, plan.grid, plan.grid.spacing
        self.intact, body = plan.specimen.intact, Body(plan)
        equilibrium = Equilibrium(body)
        supports, u = equilibrium.supports, np.zeros(self.intact.ndim * int(self.intact.sum()))
        if equilibrium.settle(u, 1.0, PATIENCE, 0.0).outcome != "converged":
            raise NoAnswer("The part has no state of rest. Check that the supports hold every loaded piece.")
        self.buckling = buckling_factor(body, equilibrium, u, 1.0) if with_buckling else np.inf
        applied = supports.applied(1.0)
        reactions = supports.reactions(equilibrium.evaluate(u, 1.0) + applied)
        self.nodal_forces = [reactions[at] if load.prescribes_motion else load.values for load, at in supports.loads]
        self.strain_energy = equilibrium.strain_energy()
        self.potential = self.strain_energy - float(applied @ u)
        self.u, self.internal_force, self._bonds = body.u, body.force, body.live_bonds()

    @cached_property
    def points(self) -> np.ndarray:
        return self.grid.points(np.flatnonzero(self.intact)).T

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.points)

    @cached_property
    def stress(self) -> np.ndarray:
        return stress(self._bonds, self.u, self.plan.law, fits_curves=False)

    @cached_property
    def principal(self) -> np.ndarray:
        """The smoothed principal stresses, least first, with axes (node, which)."""
        d = self.intact.ndim
        sums = gaussian_filter(self.stress, [0, 0, *[_SMOOTHING] * d])[..., self.intact]
        return np.linalg.eigvalsh((sums / gaussian_filter(self.intact * 1.0, _SMOOTHING)[self.intact]).T)

    def stress_at(self, points: np.ndarray) -> np.ndarray:
        """Interpolate the stress, with axes (point, i, j)."""
        cells, d = ((points - self.grid.origin) / self.spacing).T, self.intact.ndim
        sums = [map_coordinates(part, cells, order=1) for part in self.stress.reshape(d * d, *self.grid.shape)]
        return (np.array(sums) / np.maximum(map_coordinates(self.intact * 1.0, cells, order=1), 1e-9)).T.reshape(
            -1, d, d
        )

    def displacement_at(self, points: np.ndarray) -> np.ndarray:
        """Extend the displacement of the nearest node that is in sight, along its gradient."""
        slack, nearest, left = TOLERANCE * self.spacing, self.tree.query(points)[1], np.arange(len(points))
        lines = [crack.line(self.part.shapes, self.plan.lattice.horizon, slack) for crack in self.plan.scenario.cracks]
        for rank in range(1, 4**self.intact.ndim):
            tried = self.tree.query(points[left], [rank])[1][:, 0].clip(max=len(self.points) - 1)
            is_clear = share_before(self.part.shapes, False, points[left], self.points[tried], slack) == 1
            is_clear[meetings(lines, points[left], self.points[tried], 0)[0]] = False
            nearest[left[is_clear]], left = tried[is_clear], left[~is_clear]
            if not len(left):
                break
        nodes, rows = np.unique(nearest, return_inverse=True)
        moved = np.einsum("nij,ni->nj", self._gradients(nodes)[rows], points - self.points[nearest])
        return self.u[:, self.intact].T[nearest] + moved

    def _gradients(self, nodes: np.ndarray) -> np.ndarray:
        """Fit du_j / dx_i at some of the intact nodes, to the nearest and diagonal bonds that they have."""
        lattice, d, flat = self.plan.lattice, self.intact.ndim, np.flatnonzero(self.intact)[nodes]
        pairs, u = near_pairs(lattice), self.u.reshape(d, -1)
        arms, steps = lattice.offsets[pairs] * 1.0, lattice.flat_offsets(self.grid.shape)[pairs, None]
        is_there = np.array([self._bonds.factors(pair).ravel() > 0 for pair in pairs.tolist()])
        behind, ahead = (flat - steps) % self.grid.size, (flat + steps) % self.grid.size
        has_behind, has_ahead = np.take_along_axis(is_there, behind, 1), is_there[:, flat]
        changes = has_ahead * (u[:, ahead] - u[:, None, flat]) + has_behind * (u[:, None, flat] - u[:, behind])
        moments = np.einsum("pn,pij->nij", has_ahead * 1.0 + has_behind, arms[:, :, None] * arms[:, None])
        return np.linalg.solve(moments + 1e-9 * np.eye(d), np.einsum("pi,jpn->nij", arms / self.spacing, changes))


class Whole(Level):
    def __init__(
        self,
        part: Part,
        spacing: float,
        anchor: np.ndarray | None = None,
        crack: Disc | None = None,
        is_checked: bool = False,
    ) -> None:
        self.view = View(part.bounds, part.bounds[0] if anchor is None else anchor, spacing, crack)
        self.view.is_whole = is_checked
        super().__init__(part, make_plan(part.at(spacing), "stencil", method=self.view), is_checked)

    def forces(self) -> dict[str, np.ndarray]:
        """Return each load's resultant, in N."""
        return {
            load.name: np.bincount(load.dofs // self.grid.size, forces, self.intact.ndim) * self.plan.node_volume
            for load, forces in zip(self.plan.specimen.loads, self.nodal_forces, strict=True)
        }

    @cached_property
    def loaded_surfaces(self) -> dict[int, Facets]:
        """The facets of each load that acts on a surface, by its index."""
        surfaces = self.view.placed_by.surfaces
        return {
            index: surfaces.of(load, "", load.kind == "traction" and not isinstance(load.value, tuple))
            for index, load in enumerate(self.plan.scenario.loads)
            if load.kind == "traction"
            or (load.kind == "force" and surfaces.is_a_surface(load))
            or surfaces.is_pin(load)
        }


class Zoomed(Level):
    def __init__(self, whole: Whole, parent: Level, window: Window, anchor: np.ndarray, spacing: float) -> None:
        self.window, part = window, whole.part
        reach = window.half + RIM * spacing
        self.bounds: Bounds = (
            np.maximum(window.centre - reach, part.bounds[0]),
            np.minimum(window.centre + reach, part.bounds[1]),
        )
        self.view = View(self.bounds, anchor, spacing)
        self.scenario = part.at(spacing).model_copy(update={"loads": ()})
        damage = self.scenario.damage.model_copy(update={"no_fail": ()})
        plan = make_plan(self.scenario.model_copy(update={"damage": damage}), "stencil", method=self.view)
        super().__init__(part, with_loads(plan, self._loads(plan, whole, parent, window)))

    def _loads(self, plan: Plan, whole: Whole, parent: Level, window: Window) -> list[PlacedLoad]:
        """Hold the rim, and place again whatever acts within it."""
        grid, d, nodes = plan.grid, plan.lattice.dimension, np.flatnonzero(plan.specimen.intact)
        points = grid.points(nodes).T
        dofs, coarse = (
            nodes[:, None] + grid.size * np.arange(d),
            np.flatnonzero(whole.intact)[whole.tree.query(points)[1]],
        )
        is_held, forces = np.repeat(~window.holds(points)[:, None], d, axis=1), np.zeros(d * grid.size)
        for index, (load, nodal) in enumerate(zip(whole.plan.specimen.loads, whole.nodal_forces, strict=True)):
            if index in whole.loaded_surfaces:
                np.add.at(forces, *self._on_surface(plan, whole, index, window))
                continue
            field = np.zeros((d, whole.grid.size))
            is_clamp = load.prescribes_motion and load.weights is None
            field.reshape(-1)[load.dofs] = 1 if is_clamp else nodal
            is_held |= is_clamp & (field[:, coarse].T != 0)
            forces[dofs] += (not is_clamp) * field[:, coarse].T
        some = is_held.any(axis=1)
        moved, loaded = parent.displacement_at(points[some]), np.flatnonzero(forces)
        return [
            steady("displacement", dofs[is_held], (moved - moved.mean(axis=0))[is_held[some]]),
            steady("body-force", loaded, forces[loaded]),
        ]

    def _on_surface(self, plan: Plan, whole: Whole, index: int, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """A facet is loaded if it lies in the load's regions, and beside a facet of the whole that was."""
        coarse, load, placer = whole.loaded_surfaces[index], whole.plan.scenario.loads[index], self.view.placed_by
        if not window.holds(coarse.position, whole.spacing).any():
            return np.zeros(0, int), np.zeros(0)
        regions, shapes, d = placer.surfaces.regions(load), whole.part.shapes, whole.part.dimension
        cutters = [shape for region in regions for shape in region]
        faces = [crack_faces(np.array(crack.points), shapes, cutters, plan.grid) for crack in plan.scenario.cracks]
        facets = Facets.joined([surface([shapes], cutters, plan.grid, self.bounds), *faces], d)
        facets = facets[window.holds(facets.position)]
        known = KDTree(np.hstack([coarse.position / whole.spacing, 1.5 * coarse.normal]))
        is_loaded = known.query(np.hstack([facets.position / whole.spacing, 1.5 * facets.normal]))[0] < 1
        for region in [*regions, *([[skin]] if (skin := placer.surfaces.skin(load)) else [])]:
            is_loaded &= facets.within(region, TOLERANCE * plan.grid.spacing)
        if not len(facets := facets[is_loaded]):
            return np.zeros(0, int), np.zeros(0)
        name, resultant = list(whole.forces().items())[index]
        resultant = resultant / (plan.scenario.grid.thickness or 1.0)
        if pin := whole.view.placed_by.pins.get(name):
            return placer.on_surface(load, facets, pin.forces(facets, resultant))
        if load.kind == "force":
            return placer.on_surface(load, facets, np.outer(facets.area, resultant / coarse.area.sum()))
        is_pressure = not isinstance(load.value, tuple)
        areas = facets.vector_area if is_pressure else facets.area[:, None]
        return placer.on_surface(load, facets, np.array(load.value, float) * areas)


def steady(kind: str, dofs: np.ndarray, values: np.ndarray) -> NodalLoad:
    return NodalLoad(kind, kind, dofs, values, Timing(Load(on="all", kind="traction", value=0)))


def with_loads(plan: Plan, loads: list[PlacedLoad]) -> Plan:
    return replace(plan, specimen=replace(plan.specimen, placed=loads))
