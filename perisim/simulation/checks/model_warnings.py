"""Warnings about materials and rules for which the lattice cannot give the right stiffness or toughness."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from integrators.stability import round_down
from perisim.solver.bonds.weights import widened
from perisim.solver.contracts.law import Law
from perisim.solver.contracts.rule import Rule
from scenarios.nodes.grid import TOLERANCE, Grid
from scenarios.nodes.node_set import NodeSet
from scenarios.text.units import format_quantity

_CONFINED_RATIO, _HIGHEST_RATIO = 0.4, 0.45
_FEWEST_CELLS = 3
_COARSEST_COHESIVE = 0.35  # the horizon, in E G0 / ft^2
_MILD_DILATATION = -0.8, 0.7  # lambda' over mu, between which bars have their strength within 3%
_LOST_AT_A_JOINT, _LOSS_WORTH_A_WARNING = 0.1, 0.04  # the first in horizons; measured on steel strips in a polymer


NOT_BRITTLE = (
    "This material softens far from a crack's tip, so its toughness cannot be calibrated and may be several times "
    "G0. It keeps the textbook threshold. Check the material's constants, or raise material.horizon."
)


def calibration_warnings(law: Law, may_crack: bool, has_gripped_tips: bool, fields: Sequence[str]) -> list[str]:
    """Warn where a calibrated material is known to miss its stiffness, toughness or stress."""
    lattice, ratio, warnings = law.lattice, law.poisson_ratio, []
    is_confined = ratio > _CONFINED_RATIO and not (lattice.dimension == 2 and law.material.plane == "stress")
    if not 0 <= ratio <= _HIGHEST_RATIO:
        warnings.append(
            f"A Poisson ratio of {ratio:g} is outside the validated range of 0 to {_HIGHEST_RATIO}. Stiffness "
            "and toughness may be off by 5%, and in parts one horizon thick by up to 45%. Use a ratio within the "
            "range, or confirm the result with half the spacing and horizon."
        )
    if may_crack and lattice.horizon < (_FEWEST_CELLS - TOLERANCE) * lattice.spacing:
        warnings.append(
            f"With {lattice.horizon / lattice.spacing:.2g} cells to a horizon, cracks follow the grid, and the load "
            f"at which they run may be off by 10%. Make material.horizon {_FEWEST_CELLS} to 5 times grid.spacing."
        )
    if is_confined and has_gripped_tips:
        warnings.append(
            f"At a Poisson ratio of {ratio:g}, grips confine the material round a crack's tip. Within ten horizons "
            "of them it may start up to 10% late. Lower material.horizon and grid.spacing if they are so near."
        )
    if is_confined and {"stress", "strain"} & set(fields):
        warnings.append(
            f"At a Poisson ratio of {ratio:g}, stress and strain within two horizons of a surface may be 5 to 10% "
            "off, and 30% on a curved one. Read them further in, or lower material.horizon and grid.spacing."
        )
    return warnings


def ignored_constant_warnings(rule: Rule, has_strength: bool, has_materials: bool) -> list[str]:
    warnings = []
    if has_strength and not rule.strength():
        warnings.append(
            f"material.tensile_strength has no effect under {rule.label()}, whose strength the horizon sets. Set "
            'damage.rule = "cohesive", or use perisim break for the breaking load.'
        )
    if has_materials and not rule.needs_fracture_energy(rule.damage):
        warnings.append(
            "Every material and interface fails at the one limit in [damage]. Remove it to use each one's G0."
        )
    return warnings


def thin_material_warnings(materials: Mapping[str, NodeSet], body: NodeSet, reach: int) -> list[str]:
    return [
        f"materials.{name} is thinner than one horizon, so bonds reach across it and a crack in it has some of "
        "its neighbours' toughness. Lower material.horizon, or model it as [[interfaces]]."
        for name, own in materials.items()
        if not NodeSet.where(body.grid, partial(_core, own, body, reach), reach)
    ]


def stiff_layer_warnings(
    materials: Mapping[str, NodeSet], moduli: Sequence[float], body: NodeSet, cells: float
) -> list[str]:
    """A bond that leaves a stiff material is softened by its neighbour, so a thin layer carries too little."""
    warnings = []
    for (name, own), modulus in zip(materials.items(), moduli, strict=True):
        lost = 0.0
        for other, softer in zip(materials.values(), moduli, strict=True):
            if softer < modulus and own:
                faces = len(NodeSet.where(body.grid, partial(_beside, own, other), 1))
                contrast = (modulus - softer) ** 2 / (modulus * (modulus + softer))
                lost += _LOST_AT_A_JOINT * cells * contrast * faces / len(own)
        if lost > _LOSS_WORTH_A_WARNING:
            warnings.append(
                f"The material '{name}' is stiffer than its neighbour and only a few horizons thick, so along the "
                f"joint it may carry {min(lost, 0.5):.0%} too little. Lower material.horizon and grid.spacing."
            )
    return warnings


def _beside(own: NodeSet, other: NodeSet, tile: Grid) -> np.ndarray:
    return own.on(tile) & widened(other.on(tile), 1)


def cohesive_warnings(law: Law) -> list[str]:
    material, horizon, warnings = law.material, law.lattice.horizon, []
    length = material.own("youngs_modulus") * material.own("fracture_energy") / material.own("tensile_strength") ** 2
    if horizon > _COARSEST_COHESIVE * length:
        warnings.append(
            f"The horizon is {horizon / length:.2g} times E G0 / ft^2, too long to resolve a crack's process zone, so "
            "a crack may start from a notch 10% late or more. Lower it to "
            f"{format_quantity(round_down(_COARSEST_COHESIVE * length), 'm')}, or use perisim break for the load."
        )
    if not _MILD_DILATATION[0] <= law.extra_lame / law.shear_modulus <= _MILD_DILATATION[1]:
        warnings.append(
            f"At a Poisson ratio of {law.poisson_ratio:g}, a cohesive crack's strength may be 6% off. Confirm the load "
            f"with a ratio of {Law.ratio(material, law.lattice.dimension):.2g}."
        )
    return warnings


def _core(own: NodeSet, body: NodeSet, cells: int, tile: Grid) -> np.ndarray:
    from scipy.ndimage import minimum_filter  # slow to import

    return minimum_filter(own.on(tile) | ~body.on(tile), cells, mode="wrap") & own.on(tile)


def path_warnings(tip_angles: list[float]) -> list[str]:
    """Warn of slanted notches. This applies to slow loading under a rule that breaks single bonds at once."""
    if all(abs(math.sin(2 * angle)) < 0.1 for angle in tip_angles):
        return []
    return [
        "Under slow loading, a crack of single bonds tends to follow the grid, and from a slanted notch it may stray "
        'by two horizons or more. For the path, confirm it with damage.rule = "tension".'
    ]
