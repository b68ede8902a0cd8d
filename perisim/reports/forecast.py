"""For a run in which nothing failed: the load that would crack it, where that can be known."""

import math
from collections.abc import Sequence
from decimal import ROUND_UP, Context
from typing import Any

import numpy as np

from perisim.reports.gradients import affordable_frames, gradients
from perisim.solver.contracts.needs import Need
from perisim.storage.run import RunFile
from scenarios.geometry.shapes import Shape
from scenarios.schema.loads import Load, Timing
from scenarios.schema.sections import Material
from scenarios.text.units import format_quantity

_MOST_FRAMES, _MOST_CELLS = 24, 50_000
# Surfaces and wave fronts give a compressed lattice tension up to these shares of its compression.
_PEAK_RIPPLE, _MEAN_RIPPLE = 0.75, 0.45
_MAINLY = 1.25
_ROUNDING_NOISE = 1e-16  # as a share of the kinetic energy, the strain energy of a body that only moves


def forecast(run: RunFile, share: float, is_surrogate: bool) -> tuple[dict[str, Any], str]:
    """Return keys for the summary, and the advice. `share` is the peak criterion as a share of its threshold."""
    scenario, rule, law = run.scenario, run.scenario.damage.kind, run.scenario.material.law
    facts: dict[str, Any] = {"peak_share_of_threshold": share}
    opening = f"Nothing failed: the peak {rule.measure} was {100 * share:.3g}% of the threshold."
    is_strained = run.history["strain_energy"].max() > _ROUNDING_NOISE * run.history["kinetic_energy"].max()
    if _has_barely_begun(scenario.loads, float(run.history["time"][-1])):
        return facts, (
            f"{opening} The run ended long before a load's table or ramp reached its peak, so no crack is forecast. "
            "Check the unit of its times, or lengthen the run."
        )
    if not 0 < share < 1 or not is_strained or scenario.tools or scenario.contact:  # contact is not proportional
        return facts, opening
    factor = share ** (-1 / rule.load_power)
    loads, needed = _scaled_loads(scenario.loads, scenario.traction, factor)
    (tension, mean_tension), (compression, mean_compression) = principal_stresses(run, len(run.steps))
    if tension < _PEAK_RIPPLE * compression and mean_tension < _MEAN_RIPPLE * mean_compression:
        advice = "The part is in compression, with too little tension to go by, so no crack is forecast."
        if Need.OWN_CRITERION not in rule.needs:  # W itself does not tell compression from tension
            advice += f" Under {rule.label()} a larger load would fail it by crushing, which is no crack."
        return facts, f"{opening} {advice}"
    if is_surrogate or not (law.has_force() and law.is_linear()):
        # Softening can bring failure sooner or later, so the scaled load bounds nothing.
        return facts, (
            f"{opening} These loads are only a lower bound for a crack, since "
            f"{'a surrogate' if is_surrogate else law.label()} need not respond in proportion to them. Try {needed} "
            "next, which may be too much or too little."
        )
    doubt = None
    if compression > _MAINLY * tension:
        doubt = "the first failure may be crushing, as the part is mainly in compression"
    elif Need.BOND_STATE in rule.needs:
        doubt = "the first bond would fail, which is not yet a crack"
    if scenario.time.is_static:
        advice = f"A lower bound for a crack is {needed}" + (f": at that load {doubt}." if doubt else ".")
    elif doubt:
        advice = f"A lower bound for a crack within this time is {needed}: at that load {doubt}."
    else:
        advice = f"A crack would start within this time at {needed}, and may need more load or time to run on."
    if _is_the_papers_plate(scenario.material, scenario.body) and scenario.traction in (2e6, 4e6, 6e6):
        advice += " The paper's 2, 4 and 6 MPa patterns appear at 20, 40 and 60 MPa."
    return facts | loads | {"load_is_lower_bound": bool(doubt)}, f"{opening} {advice}"


def _is_the_papers_plate(material: Material, body: Sequence[Shape]) -> bool:
    """Recognise it by its constants and its size, whatever the scenario is called."""
    sides = np.ptp(body[0].bounds(), axis=0).round(9).tolist()
    return (material.youngs_modulus, material.fracture_energy, sides) == (150e9, 200.0, [0.04, 0.04])


def _has_barely_begun(loads: Sequence[Load], duration: float) -> bool:
    timings = [Timing(load) for load in loads if load.magnitude]
    return any(timing.far_outlasts(duration) and timing.share_reached(duration) < 0.5 for timing in timings)


def _scaled_loads(loads: Sequence[Load], traction: float | None, factor: float) -> tuple[dict[str, float], str]:
    facts = {"load_factor_to_crack": _rounded_up(factor)}
    if traction and all(load.kind == "traction" or not load.magnitude for load in loads):
        facts["traction_to_crack"] = _rounded_up(factor * traction)
        return facts, format_quantity(facts["traction_to_crack"], "Pa")
    return facts, f"{facts['load_factor_to_crack']:g} times these loads"


def _rounded_up(value: float) -> float:
    """Round up to four digits. The load that just reaches the threshold may miss it by rounding."""
    return float(Context(prec=4, rounding=ROUND_UP).create_decimal_from_float(float(value) * (1 + 1e-7)))


def principal_stresses(run: RunFile, first_frames: int) -> np.ndarray:
    """Return the peak and the largest root mean square of tension, and then of compression, where nodes may fail.

    The unit is twice the shear modulus. Only so many of the first frames are read.
    """
    material, dimension = run.scenario.material, len(run.grid.shape)
    lame = material.law.lame(material, dimension, shear_modulus=0.5)
    energies = np.interp(run.steps[:first_frames], run.history["step"], run.history["strain_energy"])
    count = min(affordable_frames(run, _MOST_FRAMES), first_frames)
    # The most strained frame of each part of the run, so that a wave is seen before and after it reflects.
    frames = [part[energies[part].argmax()] for part in np.array_split(np.arange(len(energies)), count)]
    largest = np.zeros((2, 2))
    for gradient in gradients(run, np.array(frames), run._nodes.may_fail, math.ceil(4 * _MOST_CELLS / max(count, 4))):
        strains = np.linalg.eigvalsh(gradient + gradient.transpose(0, 2, 1)) / 2
        stresses = strains + lame * strains.sum(axis=1, keepdims=True)
        sizes = np.maximum([stresses[:, -1], -stresses[:, 0]], 0)
        largest = np.maximum(largest, np.column_stack([sizes.max(axis=1), np.sqrt((sizes**2).mean(axis=1))]))
    return largest
