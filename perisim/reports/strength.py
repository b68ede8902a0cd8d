"""Where a run's result rests on a strength that the user did not give, or on one that the model lacks."""

import math
from itertools import pairwise

import numpy as np

from perisim.reports.forecast import principal_stresses
from perisim.solver.bonds.lattice import Lattice
from perisim.solver.calibration.toughness import tensile_strength
from perisim.solver.contracts.rule import Rule
from perisim.storage.run import RunFile
from scenarios.geometry.shapes import beside_segment, combine
from scenarios.text.units import format_quantity

_NEAR_A_NOTCH = 3  # horizons
_SLIT = 0.85  # of a circle round the end of a slit, at least, is material


def implied_strength_advice(rule: type[Rule], strength: float) -> str:
    return (
        f"Away from a notch, {rule.label()} starts a crack at {format_quantity(strength, 'Pa', 3)}. That strength "
        "comes from the horizon, and is not the material's. For the load at which the part breaks, give "
        "material.tensile_strength and use perisim break."
    )


def implied_strength_warnings(run: RunFile) -> list[str]:
    scenario, (nodes, steps) = run.scenario, run._failures
    material, kind = scenario.material, scenario.damage.kind
    if not (len(nodes) and material.law.has_force() and "threshold" in run._attributes):
        return []
    lattice = Lattice(scenario.dimension, run.grid.spacing, run.horizon)
    law = material.law(material, lattice)
    rule = kind(scenario.damage, material.fracture_energy, lattice, law)
    if rule.strength() or any(
        _is_at_a_notch(run, point) for point in run.grid.points(nodes[steps == steps.min()][:20]).T
    ):
        return []
    return [implied_strength_advice(kind, tensile_strength(law, rule, float(run._attributes["threshold"])))]


def _is_at_a_notch(run: RunFile, point: np.ndarray) -> bool:
    reach, turns = _NEAR_A_NOTCH * run.horizon, np.linspace(0, 2 * math.pi, 720)
    circle = [point[0] + reach * np.cos(turns), point[1] + reach * np.sin(turns), *point[2:, None]]
    is_at_a_slit = _SLIT < combine(run.scenario.body, circle, 0).mean() < 1
    segments = [np.array(ends) for crack in run.scenario.cracks for ends in pairwise(crack.points)]
    return is_at_a_slit or any(beside_segment(list(point), start, end, 0, reach) for start, end in segments)


def crushing_warnings(run: RunFile, first_failure: float | None) -> list[str]:
    """`first_failure` is its time, if there was one."""
    material = run.scenario.material
    if not (material.compressive_strength and material.youngs_modulus):
        return []
    frames = len(run.time) if first_failure is None else int(np.searchsorted(run.time, first_failure, "right"))
    reached = (
        principal_stresses(run, frames)[1, 0] * material.youngs_modulus / (1 + material.ratio(run.scenario.dimension))
    )
    if first_failure and run.scenario.time.is_static and not any(load.table for load in run.scenario.loads):
        reached *= first_failure / (run.time[frames - 1] or first_failure)
    if reached <= material.compressive_strength:
        return []
    return [
        f"The compression reached {format_quantity(reached, 'Pa', 3)} before any crack, which is over "
        "material.compressive_strength. The part would have been crushed first, which perisim does not model."
    ]
