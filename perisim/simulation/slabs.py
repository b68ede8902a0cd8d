"""Cutting a plan along x into a slab for each rank."""

import copy
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from damage.failure import Tips
from perisim.simulation.plan import Plan
from perisim.solver.backends import stencil_form
from perisim.solver.blocks import Share, cover_of
from perisim.solver.needs import Need
from perisim.solver.scenario import Scenario
from scenarios.placement import NodalLoad

_EMPTY_NODES = 200  # beyond a cut, for the kernels to read


class Slab(NamedTuple):
    plan: Plan  # of this rank's planes, with its halos
    own: slice  # the planes of that plan which it owns
    halo: int
    start: int  # the plane of the whole grid at which that plan's begins
    cuts: list[int]  # where each rank's own planes begin in the whole grid, and the last end
    loaded: np.ndarray  # which of the whole run's loaded entries are this rank's


def require_splittable(scenario: Scenario, backend: str, surrogate: Any) -> None:
    obstacles = {
        "a quasi-static run": scenario.time.is_static,
        "the FFT back end": backend == "fft",
        "a surrogate": surrogate is not None or not scenario.material.law.has_force,
        "contact or tools": bool(scenario.contact or scenario.tools),
        "a load with average = true": any(load.average for load in scenario.loads),
        'damage.symmetry = "x"': "x" in scenario.damage.symmetry,
        "stress or strain in output.fields": bool({"stress", "strain"} & set(scenario.output.fields)),
    }
    for obstacle in (name for name, applies in obstacles.items() if applies):
        raise ValueError(f"Ranks cannot share {obstacle}. Leave that out, or run it without mpiexec.")


def halo_of(plan: Plan) -> int:
    """In planes. The last block of a slab may reach one plane beyond it."""
    return plan.lattice.reach * (1 if plan.law.is_pairwise and Need.BOND_STATE not in plan.rule.needs else 2) + 1


def slab_of(plan: Plan, rank: int, ranks: int) -> Slab:
    specimen, whole, halo = plan.specimen, plan.grid, halo_of(plan)
    nodes = np.cumsum([np.count_nonzero(plane) for plane in specimen.intact])
    cuts = [0, *(1 + np.searchsorted(nodes, nodes[-1] * np.arange(1, ranks) / ranks)).tolist(), whole.shape[0]]
    if np.diff(cuts).min() < halo:
        raise ValueError(
            f"With {ranks} ranks, one would have under the {halo} planes along x that its neighbours need. Use fewer."
        )
    window = _Window(cuts[rank] - halo * (rank > 0), cuts[rank + 1] + halo * (rank < ranks - 1), whole.shape)
    own = slice(cuts[rank] - window.start, cuts[rank + 1] - window.start)
    # A bond is failed from its rear end, and counts at both.
    summed = slice(max(cuts[rank] - plan.lattice.reach * (Need.BOND_STATE in plan.rule.needs), 0), cuts[rank + 1])
    share = Share(
        slice(summed.start - window.start, own.stop),
        cover_of(specimen.intact, plan.dtype, summed) - window.shift,
        int(nodes[-1]),
        stencil_form(plan.law, type(plan.rule), specimen.intact, plan.dtype),
    )
    outline, strides = specimen.outline, plan.lattice.flat_offsets(whole.shape)

    def bonds(rows: np.ndarray) -> np.ndarray:
        return rows[window.holds(rows[:, 0]) & window.holds(rows[:, 0] + strides[rows[:, 1]])] - (window.shift, 0)

    def is_own(dofs: np.ndarray) -> np.ndarray:
        return np.searchsorted(cuts, dofs % whole.size // window.plane, side="right") == rank + 1

    def local(load: NodalLoad) -> NodalLoad:
        axes, at = np.divmod(load.dofs[is_own(load.dofs)], whole.size)
        return replace(
            load, dofs=axes * math.prod(window.shape) + at - window.shift, values=load.values[is_own(load.dofs)]
        )

    body, materials = window.cut(outline.body), window.cut(outline.materials)
    specimen = replace(
        specimen,
        grid=replace(
            whole, shape=window.shape, origin=(whole.origin[0] + window.start * whole.spacing, *whole.origin[1:])
        ),
        outline=outline._replace(
            body=body,
            gaps=bonds(outline.gaps),
            cracks=bonds(outline.cracks),
            partial=None,
            gripped=None,
            materials=materials,
        ),
        intact=window.cut(specimen.intact),
        may_fail=window.cut(specimen.may_fail),
        loads=[*map(local, specimen.loads)],
    )
    law, rule = copy.copy(plan.law), copy.copy(plan.rule)
    law.extra_lames, rule.zones = (
        window.cut(law.extra_lames),
        rule.zones and rule.zones._replace(numbers=materials, body=body),
    )
    part = replace(
        plan,
        specimen=specimen,
        mixture=plan.mixture._replace(numbers=materials, common=law),
        links=plan.links and replace(plan.links, layers=(plan.links.layers[0][window.planes], *plan.links.layers[1:])),
        rule=rule,
        tips=plan.tips
        and Tips(np.where(window.holds(plan.tips.nodes), plan.tips.nodes - window.shift, 0), plan.tips.gains),
        share=share,
    )
    loaded = [load.dofs for load in plan.specimen.loads if load.kind != "initial-velocity"]
    return Slab(part, own, halo, window.start, cuts, is_own(np.unique(np.concatenate([np.zeros(0, int), *loaded]))))


class _Window:
    """The planes from `low` to `high`, with empty ones beyond each cut."""

    def __init__(self, low: int, high: int, shape: tuple[int, ...]) -> None:
        self.plane, self._low, self._high = math.prod(shape[1:]), low, high
        empty = math.ceil(_EMPTY_NODES / self.plane)
        self.start, stop = low - empty * (low > 0), high + empty * (high < shape[0])
        self.shape, self.shift = (stop - self.start, *shape[1:]), self.start * self.plane
        self.planes = np.arange(self.start, stop).clip(0, shape[0] - 1)

    def holds(self, nodes: np.ndarray) -> np.ndarray:
        return (nodes >= self._low * self.plane) & (nodes < self._high * self.plane)

    def cut(self, field: Any) -> Any:
        if field is None:
            return None
        part = np.zeros(self.shape, field.dtype)
        part[self._low - self.start : self._high - self.start] = field[self._low : self._high]
        return part
