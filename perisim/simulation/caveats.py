"""Warnings about parts for which the lattice cannot give the right stiffness or toughness.

The likely errors are fits to the static tests of `perisim validate`, taken to thinner bodies.
"""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from operator import itemgetter

import numpy as np

from perisim.solver.lattice import Lattice
from perisim.solver.links import Links, widened
from perisim.solver.mixture import Mixture
from perisim.solver.needs import Need
from perisim.solver.rule import Rule
from perisim.solver.scenario import Scenario
from scenarios.grid import TOLERANCE
from scenarios.loads import Load
from scenarios.placement import NodalLoad
from scenarios.shapes import Shape
from scenarios.specimen import Outline, Specimen
from scenarios.units import format_quantity

_BENDING_DEPTH = 4  # in horizons
_CONFINED_RATIO, _HIGHEST_RATIO = 0.4, 0.45
_FEWEST_CELLS = 3
# The shares of the body, and of its loads, that are worth a warning.
_THIN_SHARE, _SLENDER_SHARE, _TRANSVERSE_SHARE = 0.01, 0.1, 0.05


NOT_BRITTLE = (
    "This material softens far from a crack's tip, so its toughness cannot be calibrated and may be several times "
    "G0. It keeps the textbook threshold. Check the material's constants, or raise material.horizon."
)


def model_warnings(
    scenario: Scenario, specimen: Specimen, mixture: Mixture, links: Links | None, rule: Rule, has_tips: bool
) -> list[str]:
    """Where a calibrated material is known to miss."""
    lattice, has_grips, warnings = rule.lattice, specimen.outline.gripped is not None, []
    is_thin = lattice.dimension == 2 and scenario.material.plane == "stress"
    for law in mixture.laws:
        warnings += material_warnings(lattice, law.poisson_ratio, rule.fails)
        warnings += confinement_warnings(law.poisson_ratio, is_thin, has_grips, has_tips)
        warnings += stress_warnings(law.poisson_ratio, is_thin, scenario.output.fields)
    warnings += slenderness_warnings(links, lattice, specimen.loads) if links and specimen.outline.partial else []
    return list(dict.fromkeys(warnings))


def rule_warnings(scenario: Scenario, outline: Outline, rule: Rule) -> list[str]:
    """Where the damage rule does not do what the scenario seems to ask."""
    warnings, reach = [], rule.lattice.reach
    has_strength = any(each.tensile_strength for each in scenario.named_materials.values())
    has_strength |= any(each.tensile_strength for each in scenario.interfaces)
    if has_strength and rule.fails and not rule.strength():
        warnings.append(
            f"material.tensile_strength has no effect under {rule.label()}, whose strength the horizon sets. Set "
            'damage.rule = "cohesive".'
        )
    if scenario.materials and rule.fails and not rule.needs_fracture_energy(scenario.damage):
        warnings.append(
            "Every material and interface fails at the one limit in [damage]. Remove it to use each one's G0."
        )
    if scenario.time.is_static and Need.BOND_STATE in rule.needs:
        tips = [tip for crack in scenario.cracks for tip in crack.tips(scenario.body, rule.lattice.horizon, 0)]
        warnings += path_warnings([angle for _, angle in tips])
    for number, name in enumerate(scenario.materials if rule.fails else (), 1):
        from scipy.ndimage import minimum_filter  # slow to import

        own = outline.materials == number
        if not (minimum_filter(own | ~outline.body, reach, mode="wrap") & own).any():
            warnings.append(
                f"materials.{name} is thinner than one horizon, so bonds reach across it and a crack in it has some of "
                "its neighbours' toughness. Lower material.horizon, or model it as [[interfaces]]."
            )
    return warnings


def pressure_warnings(
    loads: Sequence[Load], regions: Mapping[str, Sequence[Shape]], tips: list[np.ndarray], horizon: float
) -> list[str]:
    def holds_a_tip(region: Sequence[Shape]) -> bool:
        boxes = [shape.bounds() for shape in region if not shape.subtract]
        return any(
            np.all((tip > low[:2] - horizon) & (tip < high[:2] + horizon)) for tip in tips for low, high in boxes
        )

    return [
        f"The pressure on '{load.on}' acts on the pre-crack's faces, and not on those that it grows. The crack "
        "may start 10 to 20% late, and then stall. A smaller material.horizon lessens the first."
        for load in loads
        if load.kind == "traction" and isinstance(load.value, float) and holds_a_tip(regions.get(load.on, ()))
    ]


def path_warnings(tip_angles: list[float]) -> list[str]:
    """For slow loading under a rule that fails single bonds."""
    if all(abs(math.sin(2 * angle)) < 0.1 for angle in tip_angles):
        return []
    return [
        "Under slow loading, a crack of single bonds tends to follow the grid, and from a slanted notch it may stray "
        'by two horizons or more. For the path, confirm it with damage.rule = "tension".'
    ]


def material_warnings(lattice: Lattice, poisson_ratio: float | None, may_crack: bool) -> list[str]:
    warnings = []
    if poisson_ratio is not None and not 0 <= poisson_ratio <= _HIGHEST_RATIO:
        warnings.append(
            f"A Poisson ratio of {poisson_ratio:g} is outside the validated range of 0 to {_HIGHEST_RATIO}. Stiffness "
            "and toughness may be off by 5%, and in parts one horizon thick by up to 45%. Use a ratio within the "
            "range, or confirm the result with half the spacing and horizon."
        )
    if may_crack and lattice.horizon < (_FEWEST_CELLS - TOLERANCE) * lattice.spacing:
        warnings.append(
            f"With {lattice.horizon / lattice.spacing:.2g} cells to a horizon, cracks follow the grid, and the load "
            f"at which they run may be off by 10%. Make material.horizon {_FEWEST_CELLS} to 5 times grid.spacing."
        )
    return warnings


def confinement_warnings(poisson_ratio: float, is_thin: bool, has_grips: bool, has_tips: bool) -> list[str]:
    if poisson_ratio <= _CONFINED_RATIO or is_thin or not has_grips or not has_tips:
        return []
    return [
        f"At a Poisson ratio of {poisson_ratio:g}, grips confine the material round a crack's tip. Within ten horizons "
        "of them it may start up to 10% late. Lower material.horizon and grid.spacing if they are so near."
    ]


def stress_warnings(poisson_ratio: float, is_thin: bool, fields: Sequence[str]) -> list[str]:
    if poisson_ratio <= _CONFINED_RATIO or is_thin or not {"stress", "strain"} & set(fields):
        return []
    return [
        f"At a Poisson ratio of {poisson_ratio:g}, stress and strain within two horizons of a surface may be 5 to 10% "
        "off. Read them further in, or lower material.horizon and grid.spacing."
    ]


def slenderness_warnings(links: Links, lattice: Lattice, loads: list[NodalLoad]) -> list[str]:
    """The body is measured on the links' shortened grid, which leaves its thin places as they are."""
    from scipy.ndimage import distance_transform_edt, label  # slow to import

    body, reach, warnings = links.outline.body, lattice.reach, []
    volumes = body * reduce(np.multiply, np.ix_(*map(np.bincount, links.layers)))
    depth = distance_transform_edt(body)

    def thinner_than(cells: int) -> np.ndarray:
        return volumes * ~widened(depth >= cells / 2, math.ceil(0.8 * cells))

    thin = thinner_than(reach)
    is_ligament = thin.any() and label(body & (thin == 0))[1] > label(body)[1]
    if is_ligament or thin.sum() > _THIN_SHARE * volumes.sum():
        cells = _across(thin, body)[0][0]
        warnings.append(
            f"{100 * thin.sum() / volumes.sum():.3g}% of the body is thinner than one horizon, at about "
            f"{format_quantity(cells * lattice.spacing, 'm', 2)}. Its stiffness there may be off by "
            f"{'50% or more' if cells < 1.5 else '10 to 25%'}. {_remedy(cells * lattice.spacing, 1)}"
        )
    elif (thin := thinner_than(math.ceil(1.7 * reach))).sum() > _SLENDER_SHARE * volumes.sum():
        cells, direction = _across(thin, body)[0]
        if abs(direction).max() < 0.9999 and cells < 1.5 * reach:
            warnings.append(
                f"A part only {cells / reach:.1f} horizons thick lies at an angle to the grid, so it may be up to 7% "
                f"too soft. {_remedy(cells * lattice.spacing, 2)}"
            )
    if (slender := thinner_than(_BENDING_DEPTH * reach)).sum() > _SLENDER_SHARE * volumes.sum():
        for cells, direction in _across(slender, body):
            horizons = cells * lattice.spacing / lattice.horizon
            if cells < _BENDING_DEPTH * reach and _bend(loads, tuple(map(len, links.layers)), direction, cells):
                warnings.append(
                    f"The loads bend a part that is only {horizons:.1f} horizons deep, so it may deflect up to "
                    f"{0.3 / horizons**2 + 0.35 / horizons**4:.0%} too far. "
                    + _remedy(cells * lattice.spacing, _BENDING_DEPTH)
                )
                break
    return warnings


def _remedy(thickness: float, horizons: int) -> str:
    return f"Lower material.horizon to {format_quantity(thickness / horizons, 'm', 2)}, and grid.spacing with it."


def _across(volumes: np.ndarray, body: np.ndarray) -> list[tuple[float, np.ndarray]]:
    """The extent in cells of a part of the body along each of its principal directions, the thinnest first."""
    sides = np.array([[body & ~np.roll(body, step, axis) for step in (1, -1)] for axis in range(body.ndim)])
    weights, sides = volumes[volumes > 0], sides[:, :, volumes > 0] * 1.0
    normals, faces = sides[:, 0] - sides[:, 1], sides.sum(axis=1) @ weights
    directions = np.linalg.eigh(normals * weights @ normals.T + np.diag(faces))[1].T
    # A staircase shows which way it leans, and its faces by how much.
    directions[-1] = np.sign(directions[-1].round(2)) * faces if abs(directions[-1]).max() < 0.9999 else directions[-1]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return sorted(((2 * weights.sum() / max(abs(each) @ faces, 1), each) for each in directions), key=itemgetter(0))


def _bend(loads: list[NodalLoad], shape: tuple[int, ...], direction: np.ndarray, depth: float) -> bool:
    """Whether some load pushes along `direction` with none to oppose it straight across."""
    for moves in (False, True):
        chosen = [load for load in loads if load.prescribes_motion == moves and load.values.any()]
        if not chosen:
            continue
        axes, nodes = np.divmod(np.concatenate([load.dofs for load in chosen]), math.prod(shape))
        values = np.concatenate([load.values for load in chosen])
        values, cells = values / abs(values).sum(), np.array(np.unravel_index(nodes, shape))
        height = direction @ cells
        columns = ((cells - np.outer(direction, height)) // max(depth, 2)).astype(int)
        column = np.ravel_multi_index(tuple(columns - columns.min(axis=1, keepdims=True)), np.ptp(columns, axis=1) + 1)
        if abs(np.bincount(column, values * direction[axes])).sum() > _TRANSVERSE_SHARE:
            return True
    return False
