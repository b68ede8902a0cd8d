"""Bringing a body to rest under the loads of one stage. Sums are over cells of unit volume."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from integrators.minimiser import Minimum, Operator, minimise
from integrators.stability import inner
from perisim.simulation.body import Body
from perisim.simulation.static.preconditioner import make_preconditioner, near_weights, piece_sizes
from perisim.simulation.static.supports import Supports
from perisim.solver.bonds.weights import widened
from perisim.solver.cohesion.cracking import Cracking, Dissipation

TOLERANCE = 1e-4  # of the displacement, in the energy's norm
PATIENCE = 3000  # iterations, before giving up
_ROUGHLY = 10  # times the tolerance, for a state that is not recorded
_USUAL_ITERATIONS, _REMAKE_AFTER = 8, 60  # the preconditioner is made again once it has wasted about what it costs
# Limits of zero would let even a stuck face slide, and stay so. One step therefore keeps a share of them.
_MOST_SLIPS, _LONGEST_SLIP, _LEAST_KEPT = 100, 50, 0.1
_LONGEST_IN_CONTACT = 0.3  # in cells, so that no step of a search takes one surface through another
_RUNAWAY = 10  # times the part's size
_UNSTRAINED = 1e-12  # of the energy that the displacement would give over that size: rigid motion leaves less
_STRONGEST = 1e9  # times the strength, at which no bond softens


class Allowance(NamedTuple):
    """The most that one step may dissipate, as an energy and as an area of crack."""

    energy: float
    area: float


class Equilibrium:
    """Evaluates trial states of a body, and leaves the last in its `u`, `force` and `energy`.

    Under a gradual rule a state may dissipate no more than `allowance`. Where it would, the material is made stronger
    by the factor `strengthening`, which is the Lagrange multiplier of that limit. In a linear body this is the same as
    dividing the loads by that factor.
    """

    def __init__(self, body: Body) -> None:
        self._body, plan = body, body.plan
        # In contact, a pre-crack's nodes fill it.
        self.moving = plan.specimen.body if body.contact else plan.specimen.intact
        self.supports = Supports(plan.specimen.loads, plan.grid, self.moving, plan.contact)
        self.cracking = body.damage if isinstance(body.damage, Cracking) else None
        self.size = plan.grid.spacing * max(plan.grid.shape)
        self.allowance, self.strengthening, self.dissipated = Allowance(math.inf, math.inf), 1.0, 0.0
        self.wasted, bonds = np.zeros((), int), body.live_bonds()
        self._weights, self._shape = near_weights(bonds, self.moving), np.zeros(len(self.supports.dofs))
        self._dissipation: Dissipation | None = None
        self.slipped_energy = 0.0  # what the last state would have stored besides, had nothing slipped
        # The state whose contacts the preconditioner has.
        self._touching, self._touching_stage = np.zeros(len(self._shape) * bool(body.contact)), np.zeros(())
        if self.cracking:
            self.cracking.starts_itself = False
            self._bond_weights = np.array(
                [bonds.factors(pair).astype("f4") for pair in range(len(plan.lattice.offsets))]
            )
        self.make_preconditioner()

    @property
    def is_linear(self) -> bool:
        plan = self._body.plan
        has_started = self.cracking is not None and self.cracking.onset.started.any()
        return plan.law.is_linear() and not (plan.law.is_finite or plan.contact or plan.surrogate or has_started)

    def saved(self) -> dict[str, np.ndarray]:
        arrays = {"weights": self._weights, "shape": self._shape, "wasted": self.wasted}
        arrays |= {"touching": self._touching, "touching_stage": self._touching_stage} if self._body.contact else {}
        return arrays | {"carrying": self.supports.carrying}

    def forget_damage(self) -> None:
        """Call this after a commit or a start."""
        self._dissipation = None

    def evaluate(self, u: np.ndarray, stage: float, may_soften: bool = True) -> np.ndarray:
        """Return the internal and contact forces on the unknowns."""
        body = self._body
        body.u.reshape(-1)[self.supports.dofs] = u
        if self.cracking:
            self.strengthening = self._least_strengthening(self.cracking) if may_soften else _STRONGEST
            self.cracking.bonds.memory.weakening[0] = 1 / self.strengthening
        body.force, body.energy, self.criterion = body.model(body.u, body.chi)
        if body.contact:
            pressing = np.zeros_like(body.u)
            body.contact.at_rest(body.u, body.chi, pressing, max(stage, 0.0))
            body.force = body.force + pressing
        return body.force.take(self.supports.dofs)

    def strain_energy(self) -> float:
        return float(self._body.energy.sum()) + (self._body.contact.energy if self._body.contact else 0.0)

    def least_energy(self, u: np.ndarray | float) -> float:
        """Return an energy that is as good as none beside displacements as large as these, or as the tools'."""
        tools = self._body.contact.tools if self._body.contact else []
        strain = max(float(np.max(np.abs(each))) for each in (u, *(tool.shift for tool in tools))) / self.size
        return _UNSTRAINED * self._body.plan.law.shear_modulus * strain**2 * len(self._shape)

    def settle(self, u: np.ndarray, stage: float, most: int, least_energy: float, ease: float = 1.0) -> Minimum:
        """Move `u` to rest. The tolerance, times `ease`, is relative to the strain energy or to `least_energy`.

        With friction, the surfaces first stick. Their limits then follow the pressure until nothing more slips.
        """
        contact = self._body.contact
        if not (contact and contact.has_friction):
            return self._settle(u, stage, most, least_energy, ease)
        contact.set_limits(np.full_like(contact.allowed_limits(), math.inf))
        found = self._settle(u, stage, most, least_energy, ease)
        stuck, limits, miss, relaxation = self.strain_energy(), contact.allowed_limits(), None, 1.0
        for _ in range(_MOST_SLIPS):
            if found.outcome != "converged":
                return found
            contact.set_limits(limits)
            before, found = u.copy(), self._settle(u, stage, most, least_energy + stuck, ease)
            self.slipped_energy = max(stuck - self.strain_energy(), 0.0)
            if abs(before - u).max() <= 1e-9 * abs(u).max() and relaxation == 1:
                return found
            # Near Coulomb's angle the limits would creep, so their steps are lengthened by Aitken's method.
            earlier, miss = miss, contact.allowed_limits() - limits
            if earlier is None or relaxation != 1 or not (change := miss - earlier).any():
                miss, relaxation = miss if relaxation == 1 else None, 1.0
                limits = contact.allowed_limits()
            else:
                relaxation = min(max(-inner(earlier, change) / inner(change, change), 0.3), _LONGEST_SLIP)
                limits = np.maximum(limits + relaxation * miss, _LEAST_KEPT * limits * (relaxation > 1))
        return Minimum("unsettled", most)

    def _settle(self, u: np.ndarray, stage: float, most: int, least_energy: float, ease: float) -> Minimum:
        supports, applied, is_linear = self.supports, self.supports.applied(stage), self.is_linear

        def unbalanced(v: np.ndarray) -> np.ndarray:
            return supports.unbalanced(self.evaluate(v, stage) + applied)

        if self.wasted > _REMAKE_AFTER:
            self._renew_preconditioner(u, stage)
        supports.impose(u, stage)
        residual = unbalanced(u)
        guess = self.preconditioner(residual)
        reach = max(float(abs(u).max()), float(abs(guess).max()))
        least_energy += self.least_energy(reach)
        energy = self.strain_energy() + inner(residual, guess) / 2 + least_energy
        bound = math.inf if is_linear and not self._body.damage.losses() else _RUNAWAY * max(self.size, reach)
        longest = _LONGEST_IN_CONTACT * self._body.plan.grid.spacing if self._body.contact else math.inf
        for turn in range(4):  # the first estimate of the energy may be far too high
            goal, first = 2 * energy * (ease * TOLERANCE) ** 2, None if turn else (residual, guess)
            found = minimise(unbalanced, self.preconditioner, u, goal, most, bound, is_linear, first, longest)
            self.wasted += max(found.iterations - _USUAL_ITERATIONS, 0)
            if is_linear and found.iterations:
                self.evaluate(u, stage)
            before, energy = energy, self.strain_energy() + least_energy
            if found.outcome != "converged" or 4 * energy >= before:
                break
        return found

    def settle_and_start(self, u: np.ndarray, stage: float, most: int, least_energy: float, may_jump: bool) -> Minimum:
        """Settle, and start the cells that are then overloaded, until none is."""
        assert self.cracking
        ease = _ROUGHLY
        for _ in range(u.size):  # every second turn starts a cell
            found = self.settle(u, stage, most, least_energy, ease)
            if found.outcome != "converged" or (self.strengthening > 1 and not may_jump):
                break
            if self.cracking.start_worst(self.cracking.overloads(self.criterion, self._body.u)):
                self.forget_damage()
                ease = _ROUGHLY
            elif ease == 1 or self.strengthening > 1:
                break
            else:
                ease = 1
        return found

    def stiffness_at(self, u: np.ndarray, stage: float) -> Operator:
        """Return the tangent stiffness for motions that add no damage, by differences of the force."""
        here, step = self.evaluate(u, stage, may_soften=False), 1e-6 * float(abs(u).max())

        def stiffness(motion: np.ndarray) -> np.ndarray:
            size = step / (float(abs(motion).max()) or 1.0)
            return self.supports.unbalanced(here - self.evaluate(u + size * motion, stage, may_soften=False)) / size

        return stiffness

    def random_motion(self, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a smooth motion of about unit energy, and the force that would cause it."""
        noise = self.supports.unbalanced(np.random.default_rng(seed).standard_normal(len(self._shape)))
        smooth = self.preconditioner(noise)
        size = math.sqrt(inner(smooth, noise) / 2) or 1.0
        return smooth / size, noise / size

    def drop_debris(self) -> None:
        """Take forces and pins off the nodes that have failed, and off pieces much smaller than their regions."""
        body, supports, d = self._body, self.supports, self.moving.ndim
        regions = [at for load, at in supports.loads if load.weights is not None or not load.prescribes_motion]
        if not regions or not (body.damage.failed_at_step > 0).any():
            return
        is_near = widened(body.damage.failed_at_step > 0, body.plan.lattice.reach)[self.moving]
        if regions := [at for at in regions if is_near[at // d].any()]:
            sizes = piece_sizes(body.plan.lattice, self.moving, near_weights(body.live_bonds(), self.moving))
            carrying = supports.carrying.copy()
            for at in regions:
                carrying[at] &= sizes[at // d] > max(min(len(np.unique(at // d)), sizes.max()) / 2, 1)
            if not np.array_equal(carrying, supports.carrying):
                supports.carrying[:] = carrying
                self.make_preconditioner()

    def make_preconditioner(self) -> None:
        plan, supports, bonds = self._body.plan, self.supports, self._body.live_bonds()
        supports.carry_on(supports.carrying)
        self.preconditioner: Operator = np.copy  # frees the old one first
        touching = None
        if contact := self._body.contact:
            u = np.zeros_like(self._body.u)
            u.reshape(-1)[supports.dofs] = self._touching
            touching = contact.stiffness(u, self._body.chi, float(self._touching_stage), np.flatnonzero(self.moving))
        self.preconditioner = supports.constrained(
            make_preconditioner(
                plan.lattice,
                plan.law.shear_modulus,
                self.moving,
                self._weights,
                supports.springs,
                bonds.moduli,
                self._shape,
                touching,
            )
        )

    def _renew_preconditioner(self, u: np.ndarray, stage: float) -> None:
        self.wasted[...], weights = 0, near_weights(self._body.live_bonds(), self.moving)
        shape = u if self._body.plan.law.is_finite else self._shape
        if self._body.contact:
            self._touching[:], self._touching_stage[...] = u, max(stage, 0.0)
        if self._body.contact or not (np.array_equal(weights, self._weights) and np.array_equal(shape, self._shape)):
            self._weights[:], self._shape[:] = weights, shape
            self.make_preconditioner()

    def _least_strengthening(self, cracking: Cracking) -> float:
        dissipation = self._dissipation = self._dissipation or Dissipation(cracking, self._bond_weights)
        dissipation.move_to(self._body.u)
        taken = cache(dissipation)

        def excess(weakening: float) -> float:
            energy, area = taken(weakening)
            return max(energy / self.allowance.energy, area / self.allowance.area) - 1

        weakening = brentq(excess, 0, 1, xtol=1 / _STRONGEST, rtol=1e-10) if excess(1) > 0 else 1.0
        self.dissipated = taken(weakening)[0]
        return 1 / max(weakening, 1 / _STRONGEST)
