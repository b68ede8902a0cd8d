"""One dynamic run over several ranks. Each steps its slab as a run of its own, and its neighbours fill in its halos."""

import math
from typing import Any

import numpy as np

from perisim.runtime.ranks import Parts, Team
from perisim.simulation.loop import Simulation
from perisim.simulation.observer import Observer
from perisim.simulation.slabs import Slab
from perisim.storage.run_writer import state_planes
from scenarios.gauges import Probe

_LOADED = ("applied", "impulse")


class SlabSimulation(Simulation):
    def __init__(self, slab: Slab, team: Team) -> None:
        self.slab, self.team, self.own = slab, team, slab.own
        self._has_changed = False
        super().__init__(slab.plan)

    def advance(self) -> None:
        super().advance()
        damage, changed, self._has_changed = self.damage, self._has_changed, False
        found = self.team.largest([changed, np.nan_to_num(damage.peak), -damage.sound_steps])
        damage.peak, damage.sound_steps = found[1], -int(found[2])
        if found[0]:
            self._share(self.chi, *(array for array in damage.saved().values() if self.is_on_nodes(array)))
            if damage.tips:
                damage.tips.gains[:] = self.team.largest(damage.tips.gains)
            super()._forget_topology()

    def gathered(self, field: np.ndarray) -> Parts:
        """From a field on the slab, or one that is flat over its nodes."""
        shape = self.plan.grid.shape
        is_flat = field.shape[-len(shape) :] != shape
        leading = field.ndim - (1 if is_flat else len(shape))
        own = field.reshape(*field.shape[:leading], *shape)[(slice(None),) * leading + (self.own,)]
        parts = self.team.gathered(own, leading, self.slab.cuts)
        return parts._replace(shape=(*parts.shape[:leading], math.prod(parts.shape[leading:]))) if is_flat else parts

    def outcome(self) -> dict[str, Any]:
        """A rule's own findings need the whole body, and are left out."""
        share = super().outcome().get("rounding_share")
        return {} if share is None else {"rounding_share": float(self.team.largest(share))}

    def shared_state(self) -> dict[str, Any]:
        """As a run on one rank saves it. The fields are still to be gathered."""
        state = self.state()
        for name in _LOADED:
            whole = np.zeros(len(self.slab.loaded))
            whole[self.slab.loaded] = state[name]
            state[name] = self.team.total(whole)
        return state | {"work": self.team.total(state["work"])}

    def restore(self, state: Any) -> None:
        own = {name: state[name] for name in ("step", "peak")} | {"work": state["work"] * self.team.leads}
        for name, array in self._arrays().items():
            if self.is_on_nodes(array):
                planes = state_planes(
                    state, name, self.slab.cuts[-1], self._in_planes(array).shape, self.slab.start, self.own
                )
                own[name] = planes.reshape(array.shape)
                self._share(own[name])
            else:
                own[name] = state[name][self.slab.loaded] if name in _LOADED else state[name]
        super().restore(own)

    def is_on_nodes(self, array: np.ndarray) -> bool:
        grid = self.plan.grid
        return array.shape[-len(grid.shape) :] == grid.shape or array.shape[-1:] == (grid.size,)

    def _in_planes(self, array: np.ndarray) -> np.ndarray:
        shape = self.plan.grid.shape
        return array.reshape(-1, shape[0], math.prod(shape[1:]))

    def _share(self, *fields: np.ndarray) -> None:
        for field in fields:
            self.team.fill_halos(self._in_planes(field), self.own, self.slab.halo)

    def _forget_topology(self) -> None:
        self._has_changed = True
        super()._forget_topology()


class SlabObserver(Observer):
    """Totals are summed rank by rank, so their last digits may differ from those of one rank."""

    _simulation: SlabSimulation

    def totals(self) -> dict[str, float]:
        row = super().totals()
        summed = [name for name in row if name not in ("step", "time") and not name.startswith(("gauge_", "force_"))]
        return row | dict(
            zip(summed, self._simulation.team.total([row[name] for name in summed]).tolist(), strict=True)
        )

    def forces(self) -> dict[str, np.ndarray]:
        return {name: self._simulation.team.total(force) for name, force in super().forces().items()}

    def _at(self, probe: Probe) -> tuple[np.ndarray, np.ndarray]:
        simulation = self._simulation
        planes, within = np.divmod(probe.nodes, simulation.chi[0].size)
        planes = planes - simulation.slab.start
        is_own, values = (
            (planes >= simulation.own.start) & (planes < simulation.own.stop),
            np.zeros((simulation.chi.ndim + 1, len(planes))),
        )
        for row, field in zip(values, (*simulation.u, simulation.chi), strict=True):
            row[is_own] = field.reshape(len(field), -1)[planes[is_own], within[is_own]]
        values = simulation.team.total(values)
        return values[:-1], values[-1]
