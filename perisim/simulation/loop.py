"""The one time loop, for the reference solver and surrogates, on NumPy arrays or tensors."""

from typing import Any

import numpy as np

from damage.failure import Tips
from integrators.verlet import VelocityVerlet
from perisim.runtime.arrays import place, to_numpy
from perisim.simulation.loading import Loading, initial_motion
from perisim.simulation.plan import Plan
from perisim.solver import sweeps
from perisim.solver.backends import make_solver
from perisim.solver.model import ForceModel
from perisim.solver.rule import Failing


class Simulation:
    """The state of a run. `force` is L plus the loads, and like `energy` belongs to chi before this step's failures."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.step = plan, 0
        self.device = device = plan.surrogate.loop_device if plan.surrogate else None
        specimen, density = plan.specimen, plan.density
        self.chi = place(specimen.intact.astype(float), device)
        self.u, v = (place(field, device) for field in initial_motion(specimen.loads, plan.grid.shape, plan.dt))
        compiled = {"sweep": sweeps.kick_and_drift} if device is None else {}
        self.integrator = VelocityVerlet(self.u, v, plan.dt, density, **compiled)
        self.loading = Loading(specimen.loads, self.integrator, device, plan.first_release)
        self.damage, self.bonds = self._start_rule()
        self.model = self._make_model()
        self.force, self.energy, _ = self.model(self.u, self.chi)
        self.loading.apply(0, self.force, self.chi)
        self.integrator.start(self.force)

    def advance(self) -> None:
        self.step += 1
        self.integrator.advance(self.force)
        self.force, self.energy, criterion = self.model(self.u, self.chi)
        self.loading.apply(self.step, self.force, self.chi)
        if self.damage.update(self.step, criterion, self.u, self.chi):
            self.model.forget_topology()
            self.loading.forget_topology()

    def blew_up_at(self) -> int | None:
        sound = int(self.damage.sound_steps)
        return sound + 1 if sound < self.step else None

    def state(self) -> dict[str, np.ndarray]:
        """All that `restore` needs to carry on bit for bit."""
        scalars = {"peak": self.damage.peak, "work": self.loading.work, "step": self.step}
        return {name: to_numpy(value) for name, value in {**self._arrays(), **scalars}.items()}

    def restore(self, state: Any) -> None:
        self.loading.applied = self.loading.applied + 0  # it may be the loading's cached steady force
        for name, array in self._arrays().items():
            array[...] = place(state[name], self.device)
        self.step = self.damage.sound_steps = int(state["step"])
        self.damage.peak, self.loading.work = float(state["peak"]), float(state["work"])
        self.model.forget_topology()
        self.loading.forget_topology()

    def _arrays(self) -> dict[str, Any]:
        return {
            "u": self.u,
            "chi": self.chi,
            "force": self.force,
            "velocity": self.integrator.lagging_velocity,
            "applied": self.loading.applied,
            "impulse": self.loading.impulse,
            **self.damage.saved(),
        }

    def _make_model(self) -> ForceModel:
        plan, rule, intact = self.plan, type(self.plan.rule), self.plan.specimen.intact

        def solver() -> ForceModel:
            assert plan.law is not None
            return make_solver(
                plan.backend, plan.law, intact, rule, self.bonds.words if self.bonds else None, plan.links
            )

        return (
            plan.surrogate.force_model(plan.lattice, intact, plan.links, plan.law, rule, solver)
            if plan.surrogate
            else solver()
        )

    def _start_rule(self) -> Failing:
        plan, device = self.plan, self.device
        return plan.rule.start(
            plan.specimen.intact,
            plan.specimen.outline.severed,
            {axis: place(at, device) for axis, at in plan.specimen.mirrors.items()},
            threshold=plan.threshold,
            tips=plan.tips and Tips(place(plan.tips.nodes, device), place(plan.tips.gains.copy(), device)),
            blow_up_limit=plan.blow_up_limit,
            may_fail=place(plan.specimen.may_fail, device),
            failed_at_step=place(np.full(plan.grid.shape, -1, np.int32), device),
            **({"scan": sweeps.largest_values} if device is None else {}),
        )
