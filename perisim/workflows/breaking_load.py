"""`breaking_load`: the load at which a part breaks, with its uncertainty."""

from collections.abc import Mapping
from itertools import count
from typing import Any

import numpy as np

from perisim.breaking.answer import Answer, Search
from perisim.breaking.levels import Whole
from perisim.breaking.part import CELLS_A_HORIZON, NoAnswer, read_part
from perisim.breaking.zoom import SIZES
from perisim.runtime.progress import log, progress
from perisim.runtime.threads import limit_threads
from perisim.solver.scenario import ScenarioLike
from scenarios.text.units import format_quantity

_CONSTANTS = ("youngs_modulus", "tensile_strength", "fracture_energy", "compressive_strength")
_GRIFFITHS_RATIO = 8  # of the compressive strength to the tensile, for a solid full of flaws
_USUAL_REPORTS = 12


def breaking_load(
    scenario: ScenarioLike,
    *,
    overrides: Mapping[str, Any] | None = None,
    artefacts: bool = False,
    threads: int | None = None,
) -> dict[str, Any]:
    """Return the multiple of its loads at which a part breaks, as "load_factor", with its "uncertainty".

    The scenario needs a body, loads, and a material with youngs_modulus, tensile_strength and fracture_energy. Any
    grid, horizon or damage rule in it is ignored. "forces" has the size of each load at the break, in N. Where no
    answer can be trusted, "load_factor" is None and the first of the "warnings" says why.

    The corners of clamps, the edges of loads and the facets of a mesh are listed under "artefacts". They count as
    notches only if `artefacts` is true. `overrides` are as in `load_scenario`.
    """
    part, reports, answer = read_part(scenario, overrides), count(1), None
    if artefacts:
        sizes = SIZES[part.dimension]
        part = part.with_clamps_of(CELLS_A_HORIZON * sizes.refinement * part.spacing_for(sizes.nodes))
    with limit_threads(threads), progress(part.scenario.name) as show:
        search = Search(part, artefacts, lambda words: show(1 - 0.5 ** (next(reports) / _USUAL_REPORTS), words))
        try:
            answer = search.answer()
        except NoAnswer as reason:
            search.warnings.insert(0, f"No breaking load is given. {reason}")
        if search.whole:
            search.warnings[answer is None : answer is None] = _other_failures(search.whole, answer)
    for warning in search.warnings:
        log.warning("%s", warning)
    material = part.scenario.material
    constants = {key: value for key in _CONSTANTS if (value := material.own(key))}
    return {
        "scenario": part.scenario.name,
        "load_factor": answer and answer.load_factor,
        "uncertainty": answer and answer.error * answer.load_factor,
        "forces": {name: float(np.linalg.norm(force)) for name, force in answer.forces.items()} if answer else {},
        "thickness": part.scenario.grid.thickness,
        "place": answer and answer.place.tolist(),
        "crack_runs": answer and answer.runs,
        "method": answer and answer.method,
        "characteristic_length": part.lengths[0],
        "material": constants | {"poisson_ratio": material.ratio(part.dimension)},
        "levels": answer.levels if answer else [],
        "artefacts": search.listed,
        "warnings": search.warnings,
    }


def _other_failures(whole: Whole, answer: Answer | None) -> list[str]:
    """Warn of what comes before the crack, and of a crack that does not part the body."""
    factor, warnings = answer.load_factor if answer else np.inf, []
    if whole.buckling < min(factor, np.finfo(float).max):
        warnings.append(
            f"The part buckles first, at about {whole.buckling:.3g} times its loads. To follow that, simulate it with "
            'material.kinematics = "finite".'
        )
    materials, numbers = whole.part.scenario.named_materials.values(), whole.plan.specimen.outline.materials
    strengths = [each.compressive_strength or _GRIFFITHS_RATIO * each.own("tensile_strength") for each in materials]
    ratios = -whole.principal[:, 0] / np.array(strengths)[0 if numbers is None else numbers[whole.intact]]
    ratios *= whole.plan.specimen.may_fail[whole.intact]
    if ratios.max() > 1 / factor:
        place = ", ".join(format_quantity(at, "m", 3) for at in whole.points[ratios.argmax()])
        warnings.append(
            f"Crushing comes before any crack, at about {1 / ratios.max():.3g} times the loads, near ({place})."
            + (
                ""
                if all(each.compressive_strength for each in materials)
                else f" That takes the compressive strength as {_GRIFFITHS_RATIO} times the tensile; give "
                "material.compressive_strength if you know it."
            )
        )
    if answer and answer.runs is False:
        warnings.append(
            "At this load the first crack does not run through: it grows only as the loads are raised, or it stops. "
            "Use simulate to follow it."
        )
    return warnings
