"""One dynamic run over several ranks. Each steps its slab as a run of its own, and its neighbours fill in its halos."""

import math
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from perisim.runtime.ranks import Parts, Team
from perisim.simulation.dynamic.loop import DynamicDriver
from perisim.simulation.observer import Observer
from perisim.simulation.planning.plan import Plan
from perisim.storage.run_writer import state_stretches
from scenarios.nodes.gauges import Probe

_LOADED = ("applied", "impulse")


class SlabDriver(DynamicDriver):
    def __init__(self, plan: Plan, team: Team) -> None:
        self.team, self.own = team, plan.grid.local(plan.grid.own)
        self._cuts, self._has_changed = [0, *team.from_all(plan.grid.own.stop)], False
        super().__init__(plan)
        # One rank orders its loaded entries by axis and then by plane. Here is where each rank's begin in that order.
        counts = np.transpose(team.from_all(np.bincount(self.loading.dofs // plan.grid.size, minlength=len(self.u))))
        self._loaded = np.column_stack([np.zeros(len(counts), int), counts.cumsum(axis=1)])

    def advance(self) -> None:
        super().advance()
        damage, changed, self._has_changed = self.damage, self._has_changed, False
        found = self.team.largest([changed, np.nan_to_num(damage.peak), -damage.sound_steps])
        damage.peak, damage.sound_steps = found[1], -int(found[2])
        if found[0]:
            self._share(self.chi, *(array for array in damage.saved().values() if self._is_on_nodes(array)))
            if damage.tips:
                damage.tips.gains[:] = self.team.largest(damage.tips.gains)
            super()._forget_topology()

    def gathered(self, field: np.ndarray) -> Parts:
        """Send this rank's planes of a field to the leader. The field may be flat over the slab's nodes."""
        shape = self.plan.grid.shape
        is_flat = field.shape[-len(shape) :] != shape
        leading = field.ndim - (1 if is_flat else len(shape))
        own = field.reshape(*field.shape[:leading], *shape)[(slice(None),) * leading + (self.own,)]
        parts = self.team.gathered(own, leading, self._cuts)
        return parts._replace(shape=(*parts.shape[:leading], math.prod(parts.shape[leading:]))) if is_flat else parts

    def outcome(self) -> dict[str, Any]:
        share = super().outcome().get("rounding_share")
        return {} if share is None else {"rounding_share": float(self.team.largest(share))}

    def shared_state(self) -> Iterator[tuple[str, Any]]:
        """Yield the state in the form that a single process saves, so that any number of ranks can resume it."""
        state = self.state()
        for name, array in (state | {"work": self.team.total(state["work"])}).items():
            if name in _LOADED:
                by_axis = np.split(array, np.cumsum(np.diff(self._loaded)[:-1, self.team.rank]))
                parts = [self.team.gathered(own, 0, cuts) for own, cuts in zip(by_axis, self._loaded, strict=True)]
                pieces = chain.from_iterable(each.pieces for each in parts)
                yield name, Parts((int(self._loaded[:, -1].sum()),), array.dtype, pieces)
            else:
                yield name, self.gathered(array) if self._is_on_nodes(array) else array

    def restore(self, state: Any) -> None:
        own = {name: state[name] for name in ("step", "peak")} | {"work": state["work"] * self.team.leads}
        grid, rank = self.plan.grid, self.team.rank
        for name, array in self._arrays().items():
            if self._is_on_nodes(array):
                own[name] = np.zeros_like(array)
                parts = self._in_planes(own[name])[:, self.own]
                starts = grid.whole.size * np.arange(len(parts)) + grid.own.start * grid.plane
                for part, values in zip(
                    parts, state_stretches(state, name, starts, starts + parts[0].size), strict=True
                ):
                    part[:] = values.reshape(part.shape)
                self._share(own[name])
            elif name in _LOADED:
                starts = self._loaded.T + self._loaded[:, -1].cumsum() - self._loaded[:, -1]
                own[name] = np.concatenate([*state_stretches(state, name, starts[rank], starts[rank + 1])])
            else:
                own[name] = state[name]
        super().restore(own)

    def _is_on_nodes(self, array: np.ndarray) -> bool:
        grid = self.plan.grid
        return array.shape[-len(grid.shape) :] == grid.shape or array.shape[-1:] == (grid.size,)

    def _in_planes(self, array: np.ndarray) -> np.ndarray:
        shape = self.plan.grid.shape
        return array.reshape(-1, shape[0], math.prod(shape[1:]))

    def _share(self, *fields: np.ndarray) -> None:
        for field in fields:
            self.team.fill_halos(self._in_planes(field), self.own, self.plan.halo)

    def _forget_topology(self) -> None:
        self._has_changed = True
        super()._forget_topology()


class SlabObserver(Observer):
    """Totals are summed rank by rank, so their last digits may differ from those of one rank."""

    _simulation: SlabDriver

    def totals(self) -> dict[str, float]:
        row = super().totals()
        summed = [name for name in row if name not in ("step", "time") and not name.startswith(("gauge_", "force_"))]
        return row | dict(
            zip(summed, self._simulation.team.total([row[name] for name in summed]).tolist(), strict=True)
        )

    def forces(self) -> dict[str, np.ndarray]:
        return {name: self._simulation.team.total(force) for name, force in super().forces().items()}

    def _at(self, probe: Probe) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        simulation = self._simulation
        planes, within = np.divmod(probe.nodes, simulation.chi[0].size)
        planes = planes - self._plan.grid.start
        is_own = (planes >= simulation.own.start) & (planes < simulation.own.stop)
        values = np.zeros((simulation.chi.ndim + 1, len(planes)))
        for row, field in zip(values, (*simulation.u, simulation.chi), strict=True):
            row[is_own] = field.reshape(len(field), -1)[planes[is_own], within[is_own]]
        values = simulation.team.total(values)
        broken = self._broken_among(probe, probe.nodes - self._plan.grid.shift, is_own)
        return values[:-1], values[-1], simulation.team.total(broken)
