"""What is read off a simulation: its fields, and its totals over time."""

from functools import cached_property

import numpy as np

from perisim.runtime.arrays import inner, to_numpy
from perisim.simulation.loop import Simulation
from perisim.solver.occupancy import neighbour_counts, severed_counts


class Observer:
    """Make it at step 0. In 2D, totals are per unit thickness."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation, self._plan = simulation, simulation.plan
        self._initial_energy = self._kinetic_energy() + self._strain_energy()
        self._initial_lag = self._verlet_lag()

    def field(self, name: str) -> np.ndarray:
        simulation = self._simulation
        if name == "chi":
            return to_numpy(simulation.chi).astype(np.uint8)
        if name == "damage":
            return self._damage_index()
        if name == "force":
            internal = simulation.force + 0
            internal.reshape(-1)[simulation.loading.dofs] -= simulation.loading.applied
            return to_numpy(internal).astype(float, copy=False)
        if name == "v":
            return to_numpy(simulation.integrator.velocity(simulation.force)).astype(float, copy=False)
        return to_numpy({"u": simulation.u, "W": simulation.energy}[name]).astype(float, copy=False)

    def totals(self) -> dict[str, float]:
        simulation, plan, volume = self._simulation, self._plan, self._plan.grid.cell_volume
        kinetic, strain = self._kinetic_energy(), self._strain_energy()
        work = float(simulation.loading.work) * volume + self._initial_energy
        row = {
            "step": simulation.step,
            "time": simulation.step * plan.dt,
            "kinetic_energy": kinetic,
            "strain_energy": strain,
            # Verlet's discrete balance makes this exactly the work done against L that is not stored in W.
            "dissipated_energy": work - kinetic - strain + self._verlet_lag() - self._initial_lag,
            "external_work": work,
            "failures": simulation.damage.losses(),
        }
        vectors = {"momentum": self._momentum(), "impulse": simulation.loading.total_impulse() * volume}
        for name, total in simulation.loading.resultants(simulation.step, simulation.chi).items():
            vectors[f"force_{name}"] = total * volume
        for name, vector in vectors.items():
            row.update({f"{name}_{axis}": float(part) for axis, part in zip("xyz", vector, strict=False)})
        if plan.surrogate:
            row.update(plan.surrogate.strain_extremes(simulation.u, simulation.chi, plan.grid))
        return row

    def _kinetic_energy(self) -> float:
        # Expanded, so that a large grid needs no array for the velocity.
        lagging, force = self._simulation.integrator.lagging_velocity, self._simulation.force
        twice = self._plan.density * inner(lagging, lagging) + self._plan.dt * inner(lagging, force)
        return max(float(twice) / 2 * self._plan.grid.cell_volume + self._verlet_lag(), 0.0)

    def _verlet_lag(self) -> float:
        """What the kinetic energy exceeds Verlet's conserved form by. Driven nodes use that form, being exact in it."""
        plan, force = self._plan, self._simulation.force
        driven = force.reshape(-1)[self._simulation.loading.driven_dofs]
        return (
            float(inner(force, force) - inner(driven, driven)) * plan.dt**2 / (8 * plan.density) * plan.grid.cell_volume
        )

    def _strain_energy(self) -> float:
        return float(self._simulation.energy.sum()) * self._plan.grid.cell_volume

    def _momentum(self) -> np.ndarray:
        plan, simulation = self._plan, self._simulation
        lagging, force = (
            to_numpy(field.reshape(len(field), -1).sum(1))
            for field in (simulation.integrator.lagging_velocity, simulation.force)
        )
        return (plan.density * lagging + plan.dt / 2 * force) * plan.grid.cell_volume

    @cached_property
    def _undamaged_neighbours(self) -> np.ndarray:
        outline = self._plan.specimen.outline
        counts = np.maximum(self._bonded(outline.body, outline.gaps), 1)
        if len(outline.gaps):  # a slit between nodes would not show in a picture, so it counts as a crack
            counts = np.where(
                outline.parted_by(outline.gaps), neighbour_counts(outline.body, self._plan.lattice), counts
            )
        return counts.astype(np.min_scalar_type(counts.max()))

    @cached_property
    def _severed(self) -> np.ndarray:
        return self._plan.specimen.outline.severed

    def _bonded(self, nodes: np.ndarray, severed: np.ndarray) -> np.ndarray:
        counts = neighbour_counts(nodes, self._plan.lattice)
        if len(severed):
            counts -= severed_counts(nodes, self._plan.lattice, severed)
        return counts

    def _damage_index(self) -> np.ndarray:
        """1 - (intact neighbours) / (neighbours in the undamaged body), each count including the node."""
        intact = to_numpy(self._simulation.chi) > 0
        remaining = self._bonded(intact, self._severed)
        if self._simulation.bonds:
            remaining -= self._simulation.bonds.lost.reshape(intact.shape)
        remaining *= intact
        np.subtract(self._undamaged_neighbours, remaining, out=remaining)
        remaining *= self._plan.specimen.body
        return remaining / self._undamaged_neighbours
