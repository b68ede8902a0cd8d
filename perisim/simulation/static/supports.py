"""Loads and supports in a quasi-static run, on the unknowns of the body's nodes."""

from bisect import bisect_right

import numpy as np
from scipy import sparse

from integrators.minimiser import Operator
from perisim.simulation.contact.setup import ContactSetup
from perisim.simulation.static.preconditioner import rigid_motions
from scenarios.loading.nodal_loads import NodalLoad
from scenarios.nodes.grid import Grid

_MOST_UNBALANCED = 0.01  # of the loads, on a rigid motion that nothing resists
_PIN_SPRING = 1e-3


class Supports:
    """The loads over a vector of unknowns that runs node by node, at any stage of the run.

    A load with no table rises in proportion to the stage. Loads whose tables start above zero are first raised
    together, from the stage `start`.
    """

    def __init__(self, loads: list[NodalLoad], grid: Grid, body: np.ndarray, contact: ContactSetup | None) -> None:
        nodes, d = np.flatnonzero(body), body.ndim
        self.dofs = (nodes[:, None] + grid.size * np.arange(d)).ravel()
        self.loads = [
            (load, d * np.searchsorted(nodes, load.dofs % grid.size) + load.dofs // grid.size) for load in loads
        ]
        tables = [load.timing for load in loads if len(load.timing.times) > 1]
        self.start = -1.0 if any(table.factor(0) for table in tables) else 0.0
        self.corners = sorted({0.0, 1.0}.union(*(table.times.tolist() for table in tables)) - {self.start})
        self.is_proportional = not tables
        self.springs = np.zeros(len(self.dofs))
        for load, at in self.loads:
            if load.prescribes_motion:
                self.springs[at] = np.inf if load.weights is None else _PIN_SPRING
        self.free, self._loose = np.isfinite(self.springs), np.zeros((0, len(self.dofs)))
        self.carry_on(np.ones(len(self.dofs), bool))
        points = grid.points(nodes).T
        rigid = rigid_motions(points)
        held = [rigid[~self.free], self._means @ rigid]
        for seat in contact.seats if contact else ():  # a tool holds the body where they first meet
            linear = np.linalg.lstsq(np.insert(points - points[0], d, grid.spacing, 1), rigid.reshape(len(nodes), -1))[
                0
            ]
            there = (np.insert(seat.points - points[0], d, grid.spacing, 1) @ linear).reshape(len(seat.points), d, -1)
            held.append(
                there.reshape(-1, rigid.shape[1])
                if contact and contact.friction
                else np.einsum("na,nam->nm", seat.normals, there)
            )
        self._loose = self._loose_motions(rigid, np.vstack(held) * np.sqrt(len(rigid)))
        self.carry_on(self.carrying)

    def carry_on(self, carrying: np.ndarray) -> None:
        """Let forces and pins act on these unknowns alone. A pin that has lost them all lets go."""
        self.carrying, means, self._targets = carrying, [], []
        for load, at in self.loads:
            for row in () if load.weights is None else load.weights * carrying[at]:
                if size := abs(row).sum():
                    means.append(np.bincount(at, row / size, len(self.dofs)))
                    self._targets.append((load, float(np.sum(row * load.values) / size)))
        # A rigid motion that nothing resists is held like one more mean.
        self._means = sparse.csr_array(np.reshape([*means, *self._loose * carrying], (-1, len(self.dofs))))
        self._spread = self._means.T
        self._inverse = np.linalg.pinv((self._means @ self._spread).toarray(), hermitian=True)

    def corners_round(self, stage: float) -> tuple[float, float]:
        """Return the stages between which every load changes at its present rate."""
        stages = [self.start, *self.corners]
        after = min(bisect_right(stages, stage + 1e-12), len(stages) - 1)
        return stages[after - 1], stages[after]

    def factor(self, load: NodalLoad, stage: float) -> float:
        if len(load.timing.times) == 1:
            return max(stage, 0.0)
        return load.timing.factor(max(stage, 0.0)) * min(stage + 1, 1.0)

    def applied(self, stage: float) -> np.ndarray:
        """Return the forces at a stage."""
        forces = np.zeros(len(self.dofs))
        for load, at in self.loads:
            if not load.prescribes_motion:
                forces[at] += self.factor(load, stage) * load.values
        return forces * self.carrying

    def _loose_motions(self, rigid: np.ndarray, held: np.ndarray) -> np.ndarray:
        resistance, mixtures = np.linalg.eigh(held.T @ held)
        loose = (rigid @ mixtures[:, resistance < 1e-8]).T * self.free
        for forces in map(self.applied, self.corners if len(loose) else ()):
            if np.any(abs(loose @ forces) > _MOST_UNBALANCED * abs(loose).max(axis=1) * abs(forces).sum()):
                remedy = 'Add a displacement that holds it, or set time.kind = "dynamic"'
                if any(load.weights is not None for load, _ in self.loads):
                    remedy = "A part can swing about a pin: hold a second place, or aim the load through the pin"
                raise ValueError(
                    "The loads do not balance, and no support keeps the body from moving or turning, so it has no "
                    f"state of rest. {remedy}."
                )
        return loose

    def impose(self, u: np.ndarray, stage: float) -> None:
        """Give `u` the prescribed values and means."""
        for load, at in self.loads:
            if load.prescribes_motion and load.weights is None:
                u[at] = self.factor(load, stage) * load.values
        targets = [self.factor(load, stage) * value for load, value in self._targets] + [0.0] * len(self._loose)
        u += self._yield_by(targets - self._means @ u)

    def unbalanced(self, force: np.ndarray) -> np.ndarray:
        """Return the part of a force that the supports do not take."""
        if len(self._inverse):
            force = force - self._spread @ (self._inverse @ (self._means @ force))
        return force * self.free

    def reactions(self, force: np.ndarray) -> np.ndarray:
        """Return the forces that the supports exert, given all the other forces."""
        taken = self._inverse @ (self._means @ force)
        taken[len(self._targets) :] = 0
        return -np.where(self.free, self._spread @ taken, force)

    def constrained(self, preconditioner: Operator) -> Operator:
        """Wrap a preconditioner so that the displacements that it gives leave every prescribed mean as it is."""
        self._responses = np.reshape([preconditioner(mean) for mean in self._means.toarray()], self._means.shape)
        self._stiffness = np.linalg.inv(self._means @ self._responses.T)

        def held(force: np.ndarray) -> np.ndarray:
            moved = preconditioner(force)
            moved -= self._yield_by(self._means @ moved)
            return moved

        return held if len(self._inverse) else preconditioner

    def _yield_by(self, changes: np.ndarray) -> np.ndarray:
        """Return the easiest motion that changes the means so. The rounding of BLAS would depend on the threads."""
        return np.einsum("m,mn->n", self._stiffness @ changes, self._responses)
