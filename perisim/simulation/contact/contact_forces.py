"""All that presses on the nodes without a bond: drawn faces, the faces of new cracks, debris and tools."""

from typing import Any

import numpy as np
from scipy import sparse

from perisim.simulation.contact.face_contact import FaceContact
from perisim.simulation.contact.friction import Friction, Motion
from perisim.simulation.contact.node_contact import NodeContact
from perisim.simulation.contact.setup import ContactSetup
from perisim.simulation.contact.skin import Drawn, Skin, ties_of, with_inner_nodes
from perisim.simulation.contact.tools import RigidTool
from perisim.simulation.contact.topology import Damage, Topology
from perisim.solver.bonds.bond_bits import BondBits
from perisim.solver.bonds.lattice import Lattice
from perisim.solver.contracts.rule import BondState
from scenarios.specimen import Specimen


class ContactForces:
    """Totals are for cells of unit volume. The tools' work and impulse count as external. `dt` is None if static."""

    def __init__(
        self,
        setup: ContactSetup,
        lattice: Lattice,
        specimen: Specimen,
        bonds: BondState | None,
        dt: float | None,
        is_finite: bool,
    ) -> None:
        grid, d, self._dt = specimen.grid, lattice.dimension, dt or 0.0
        words = BondBits(lattice, specimen.intact, specimen.outline.severed).words
        at_start = Topology(lattice.flat_offsets(grid.shape), specimen.intact.reshape(-1) * 1.0, words)
        numbers = np.zeros(grid.size, np.uint8) if (each := specimen.outline.materials) is None else each.reshape(-1)
        self._frictions: dict[str, Friction] = {}

        def friction(name: str, points: int) -> Friction:
            return self._frictions.setdefault(name, Friction(setup.friction, points, d, dt is None))

        def skin(drawn: Drawn, with_inner: bool) -> Skin:
            ties = ties_of(drawn, lattice, grid.shape, at_start)
            drawn, ties = with_inner_nodes(drawn, ties, specimen.body) if with_inner else (drawn, ties)
            return Skin(drawn, ties, setup.moduli[numbers[drawn.hosts]], lattice, is_finite)

        self._damage = Damage(lattice, specimen.body, at_start, bonds.words if bonds else None)
        self._faces = self._nodes = None
        self._loosening: list[FaceContact | Skin] = []  # each skin once, though several tools may share it
        if faces := setup.faces:
            self._faces = FaceContact(skin(faces, False), lattice.spacing, friction("face", len(faces.hosts)))
            self._loosening.append(self._faces)
            stiffnesses = setup.node_stiffnesses[numbers]
            self._nodes = NodeContact(lattice, self._damage, faces, stiffnesses, friction("contact", grid.size))
        self.tools: list[RigidTool] = []
        if setup.under_tools:
            self._loosening.append(under := skin(setup.under_tools, True))
            for index, seat in enumerate(setup.seats):
                self.tools.append(RigidTool(seat, grid, under, friction(f"tool_{index}", len(under.springs))))
        self.has_friction, self._is_stale, self._is_new = bool(setup.friction), True, True
        # Friction in a search for rest acts against the motion since the last state that was kept.
        self._kept = np.zeros((d, grid.size if self.has_friction and dt is None else 0))
        self._kept_shifts = np.zeros((len(self.tools), d))
        # A pre-crack's nodes fill it. The force model never clears their force.
        self._filling = np.flatnonzero(specimen.body & ~specimen.intact)
        self.energy, self.work, self.impulse = 0.0, np.zeros(()), np.zeros(d)

    def forget_topology(self) -> None:
        self._is_stale = True

    def forget_lists(self) -> None:
        """Call this after the arrays of `saved` have been overwritten."""
        self._is_stale = self._is_new = True
        if self._nodes:
            self._nodes.forget_list()

    def saved(self) -> dict[str, np.ndarray]:
        arrays: dict[str, Any] = {"tool_work": self.work, "tool_impulse": self.impulse}
        arrays |= {"kept_u": self._kept, "kept_shifts": self._kept_shifts}
        for index, tool in enumerate(self.tools):
            arrays |= {f"tool_{index}": tool.motion, f"tool_{index}_firmest": tool.firmest}
        for name, friction in self._frictions.items():
            arrays |= friction.saved(name)
        return arrays | self._damage.saved() | (self._nodes.saved() if self._nodes else {})

    def outcome(self) -> dict[str, Any]:
        """Return the width in cells of each contact that could have spread, by its tool."""
        return {"contact_widths": {tool.tool.name: tool.firmest[1] for tool in self.tools if tool.firmest[2]}}

    def at_rest(self, u: np.ndarray, chi: np.ndarray, force: np.ndarray, load_factor: float) -> None:
        for tool in self.tools:
            tool.shift[:] = tool.shift_at(load_factor, 1.0)
        flat = u.reshape(len(u), -1)
        steps = [tool.shift - kept for tool, kept in zip(self.tools, self._kept_shifts, strict=True)]
        self._apply(flat, Motion(flat - self._kept if self.has_friction else flat, 1.0), steps, chi, force)

    def commit(self, u: np.ndarray) -> None:
        """Keep the state of the last call."""
        for tool in self.tools:
            tool.note_width()
        if self._kept.size:
            self._kept[:] = u.reshape(len(u), -1)
            self._kept_shifts[:] = np.reshape([tool.shift for tool in self.tools], self._kept_shifts.shape)
            for friction in self._frictions.values():
                friction.commit()

    def allowed_limits(self) -> np.ndarray:
        """Return the limits of friction that the pressure of the last call gives."""
        return np.concatenate([friction.allowed for friction in self._frictions.values()])

    def set_limits(self, limits: np.ndarray) -> None:
        """Set the limits of friction, in the order of `allowed_limits`."""
        for friction in self._frictions.values():
            friction.limits[:], limits = np.split(limits, [len(friction.limits)])

    def stiffness(self, u: np.ndarray, chi: np.ndarray, load_factor: float, nodes: np.ndarray) -> sparse.sparray:
        """Return that of the drawn surfaces that touch in this state, on the unknowns of some flat nodes."""
        self.at_rest(u, chi, np.zeros_like(u), load_factor)
        parts = [each.springs(chi.size) for each in (self._faces, *self.tools) if each]
        return sum(part.matrix(nodes, self.has_friction) for part in parts)

    def move_tools(self, step: int, steps: int, node_volume: float) -> None:
        """Move the tools to this step. Their velocities lag by half a step, as the nodes' do."""
        dt = self._dt
        for tool in self.tools:
            if tool.inertia is None:
                place = tool.shift_at(step * dt, steps * dt)
                tool.velocity[:] = (place - tool.shift if step else tool.shift_at(dt, steps * dt)) / dt
                tool.shift[:] = place
            elif step:
                tool.velocity -= tool.force * node_volume * dt / tool.inertia
                tool.shift += dt * tool.velocity
            else:
                tool.velocity[:] = tool.tool.velocity or 0.0

    def in_motion(self, step: int, u: np.ndarray, v: np.ndarray, chi: np.ndarray, force: np.ndarray) -> None:
        dt, before = self._dt, [tool.force.copy() for tool in self.tools]
        steps = [dt * tool.velocity for tool in self.tools]
        self._apply(u.reshape(len(u), -1), Motion(v.reshape(len(v), -1), dt), steps, chi, force)
        for tool, earlier in zip(self.tools, before if step else (), strict=False):
            kick = (earlier + tool.force) * dt / 2
            self.work += np.sum(kick * tool.velocity)
            self.impulse += kick

    def _apply(
        self, u: np.ndarray, motion: Motion, steps: list[np.ndarray], chi: np.ndarray, force: np.ndarray
    ) -> None:
        force = force.reshape(len(u), -1)
        force[:, self._filling] = 0
        if self._is_stale:
            (changed, has_spread), self._is_stale = self._damage.update(chi), False
            if has_spread or self._is_new:
                for each in self._loosening:
                    each.loosen(self._damage.nodes)
            if self._nodes:
                self._nodes.follow(changed)
            self._is_new = False
        self.energy = sum(each.apply(u, motion, force) for each in (self._faces, self._nodes) if each)
        self.energy += sum(tool.apply(u, motion, step, force) for tool, step in zip(self.tools, steps, strict=True))
