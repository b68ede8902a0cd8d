"""What is read off a simulation: its fields, and its totals over time."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from perisim.runtime.arrays import Array, Floats, Mask, to_numpy
from perisim.runtime.ranks import Parts
from perisim.simulation.body import Body
from perisim.solver.bonds.occupancy import neighbour_counts, severed_counts
from perisim.solver.bonds.stretches import extreme_stretches, gauges_of
from perisim.solver.jit.compiling import kernel
from perisim.solver.stresses import strain, stress
from scenarios.nodes.gauges import Probe

_OPENED_BELOW = 0.9  # of a bond's stiffness


class Observer:
    """Reads a driver's fields and totals. In 2D, totals are per unit thickness unless the scenario gives one."""

    def __init__(self, simulation: Body) -> None:
        self._simulation, self._plan = simulation, simulation.plan
        self._broken: dict[int, tuple[float, np.ndarray]] = {}

    def field(self, name: str) -> np.ndarray:
        simulation = self._simulation
        if name == "chi":
            return to_numpy(simulation.chi).astype(np.uint8)
        readers: dict[str, Callable[[], Array]] = {
            "u": lambda: simulation.u,
            "W": lambda: simulation.energy,
            "v": simulation.velocity,
            "force": simulation.internal_force,
            "damage": self._damage_index,
            "strain": lambda: strain(simulation.live_bonds(), to_numpy(simulation.u)),
            "stress": lambda: stress(simulation.live_bonds(), to_numpy(simulation.u), self._plan.law),
        }
        return to_numpy(readers[name]()).astype(self._plan.dtype, copy=False)

    def frame(self, name: str) -> np.ndarray | Parts:
        """Return a field for writing. A large damage index comes a tile at a time, to spare memory."""
        grid = self._plan.grid
        if name != "damage" or grid is not grid.whole or len(tiles := [*grid.tiles()]) == 1:
            return self.field(name)
        pieces = (((grid.local(tile.own),), self._damage_index(tile.own)) for tile in tiles)
        return Parts(grid.shape, np.dtype(self._plan.dtype), pieces)

    def totals(self) -> dict[str, float]:
        simulation, plan, volume = self._simulation, self._plan, self._plan.node_volume
        row = {"step": simulation.step, "time": simulation.time}
        row |= {"load_factor": simulation.time} if plan.is_static else {}
        row |= {name: energy * volume for name, energy in simulation.energies().items()}
        row["failures"] = simulation.damage.losses(simulation.own)
        vectors = {name: total * volume for name, total in simulation.momenta().items()}
        vectors |= {f"force_{name}": total for name, total in self.forces().items()}
        vectors |= {
            f"gauge_{name}": np.sum([probe.read(*self._at(probe)) for probe in probes], axis=0)
            for name, probes in plan.specimen.gauges.items()
        }
        for tool in simulation.contact.tools if simulation.contact else ():
            vectors[f"tool_{tool.tool.name}"] = tool.shift
            vectors |= {f"velocity_{tool.tool.name}": tool.velocity} if tool.tool.mass else {}
        for name, vector in vectors.items():
            row.update({f"{name}_{axis}": float(part) for axis, part in zip("xyz", vector, strict=False)})
        if plan.surrogate:
            row |= self._strain_extremes()
        if "released_energy" in row:  # last, so that programs that count columns still work
            row["released_energy"] = row.pop("released_energy")
        return row

    def forces(self) -> dict[str, np.ndarray]:
        contact = self._simulation.contact
        totals = self._simulation.resultants() | {
            tool.tool.name: tool.force for tool in (contact.tools if contact else ())
        }
        return {name: total * self._plan.node_volume for name, total in totals.items()}

    def _strain_extremes(self) -> dict[str, float]:
        """Return the least and the greatest stretch of an intact bond, and where each is."""
        simulation, grid, present = self._simulation, self._plan.grid, self._unsevered
        if simulation.bonds:
            present = np.array([simulation.bonds.secants(pair) > 0 for pair in range(len(present))])
        gauges = gauges_of(self._plan.lattice, grid.shape, self._plan.law.is_finite)
        u, chi = (to_numpy(field).astype(float, copy=False) for field in (simulation.u, simulation.chi))
        found = extreme_stretches(gauges, u.reshape(len(u), -1), chi.reshape(-1), present)
        extremes: dict[str, float] = {}
        for name, value, node in zip(("least", "most"), found[::2], found[1::2], strict=True):
            place = zip("xyz", grid.points(np.array([node]))[:, 0].tolist(), strict=False)
            extremes |= {f"strain_{name}": value, **{f"strain_{name}_{axis}": at for axis, at in place}}
        return extremes

    @cached_property
    def _unsevered(self) -> np.ndarray:
        present = np.ones((len(self._plan.lattice.offsets), self._plan.grid.size), bool)
        present[self._severed[:, 1], self._severed[:, 0]] = False
        return present

    def _at(self, probe: Probe) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return u and chi at a probe's nodes, and which of the bonds between them are broken."""
        u, chi = self._simulation.u, self._simulation.chi.reshape(-1)
        broken = self._broken_among(probe, probe.nodes, np.ones(len(probe.nodes), bool))
        return to_numpy(u.reshape(len(u), -1)[:, probe.nodes]), to_numpy(chi[probe.nodes]), broken

    def _broken_among(self, probe: Probe, nodes: np.ndarray, is_own: np.ndarray) -> np.ndarray:
        """Only the rows that are `is_own` are filled. They are found again only after more damage there."""
        bonds, broken = self._simulation.bonds, np.zeros((len(nodes),) * 2)
        if not bonds or not (lost := float(bonds.lost[nodes[is_own]].sum())):
            return broken
        if self._broken.get(id(probe), (0.0,))[0] != lost:
            offsets = np.rint(probe.arms - probe.arms[:, None]).astype(int)
            for pair, offset in enumerate(self._plan.lattice.offsets):
                rear, front = np.nonzero((offsets == offset).all(axis=2) & is_own[:, None])
                broken[rear, front] = bonds.secants(pair)[nodes[rear]] < _OPENED_BELOW
            self._broken[id(probe)] = lost, broken
        return self._broken[id(probe)][1]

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

    def _damage_index(self, planes: range | None = None) -> np.ndarray:
        """1 - (intact neighbours) / (neighbours in the undamaged body), each count including the node."""
        grid, lattice, bonds = self._plan.grid, self._plan.lattice, self._simulation.bonds
        own = slice(planes.start, planes.stop) if planes else slice(0, grid.shape[0])
        first = max(own.start - lattice.reach, 0)
        intact = to_numpy(self._simulation.chi[first : own.stop + lattice.reach]) > 0
        severed = self._severed - (first * grid.plane, 0)
        is_within = (severed[:, 0] >= 0) & (
            severed[:, 0] + lattice.flat_offsets(grid.shape)[severed[:, 1]] < intact.size
        )
        inner = slice(own.start - first, own.stop - first)
        remaining = self._bonded(intact, severed[is_within])[inner]
        remaining = remaining - bonds.lost.reshape(grid.shape)[own] if bonds else remaining
        shares = np.empty(remaining.shape, self._plan.dtype)
        fields = self._undamaged_neighbours[own], remaining, intact[inner], self._plan.specimen.body[own], shares
        _lost_shares(*(field.reshape(-1) for field in fields))
        return shares


@kernel
def _lost_shares(whole: np.ndarray, remaining: np.ndarray, intact: Mask, body: Mask, shares: Floats) -> None:
    for node in range(len(shares)):
        shares[node] = (whole[node] - remaining[node] * intact[node]) * body[node] / whole[node]
