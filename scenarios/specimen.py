"""A scenario as arrays on its grid."""

from dataclasses import dataclass

import numpy as np

from scenarios.grid import TOLERANCE, Grid, occupied_layers
from scenarios.loads import Timing
from scenarios.placement import NodalLoad, Placer
from scenarios.scenario import Scenario
from scenarios.shapes import combine


@dataclass(frozen=True)
class Specimen:
    grid: Grid
    body: np.ndarray
    intact: np.ndarray  # the body less its cracks
    may_fail: np.ndarray
    loads: list[NodalLoad]
    mirrors: dict[int, np.ndarray]  # for each symmetry axis, the index of every layer's image


def discretise(scenario: Scenario, grid: Grid, horizon: float) -> Specimen:
    position, slack = grid.position(), TOLERANCE * grid.spacing
    body = combine(scenario.body, position, slack)
    if not body.any():
        raise ValueError("The body holds no node. Check its units and what is subtracted from it.")
    intact = body.copy()
    for index, crack in enumerate(scenario.cracks):
        cut = crack.cut(position, scenario.body, horizon, slack) & body
        if not cut.any():
            raise ValueError(f"cracks.{index} lies outside the body. Check its points and their units.")
        intact &= ~cut
    if not intact.any():
        raise ValueError("The cracks, each one horizon wide, remove the whole body. Use a smaller horizon.")
    placer = Placer(scenario, grid, horizon, body, intact)
    may_fail = body.copy()
    for index, zone in enumerate(scenario.damage.no_fail):
        may_fail &= ~placer.nodes(zone, f"damage.no_fail.{index}", body)
    mirrors = {axis: _mirror(body, axis) for axis in map("xyz".index, scenario.damage.symmetry)}
    specimen = Specimen(grid, body, intact, may_fail, placer.loads(), mirrors)
    for axis in mirrors:
        _require_symmetry(specimen, axis)
    return specimen


def _mirror(body: np.ndarray, axis: int) -> np.ndarray:
    layers = occupied_layers(body, axis)
    return (layers[0] + layers[-1] - np.arange(body.shape[axis])) % body.shape[axis]


def _require_symmetry(specimen: Specimen, axis: int) -> None:
    image = specimen.mirrors[axis]
    masks = {"body": specimen.body, "cracks": specimen.intact, "no-fail zones": specimen.may_fail}
    unequal = [name for name, mask in masks.items() if not np.array_equal(mask, mask.take(image, axis))]
    if not unequal and not _loads_are_symmetric(specimen, axis):
        unequal = ["loads"]
    if unequal:
        raise ValueError(
            f"damage.symmetry asks for a mirror in {'xyz'[axis]}, which the {unequal[0]} would break. "
            'Make the set-up symmetric, or set damage.symmetry = "none".'
        )


def _loads_are_symmetric(specimen: Specimen, axis: int) -> bool:
    """Loads of one kind and timing must add up to their own mirror image, and hold the same components."""
    shape, image = specimen.grid.shape, specimen.mirrors[axis]
    groups: dict[tuple[object, ...], list[NodalLoad]] = {}
    for load in specimen.loads:
        groups.setdefault((load.kind, _timing_key(load.timing)), []).append(load)
    for loads in groups.values():
        total, held = np.zeros((len(shape), *shape)), np.zeros((len(shape), *shape), bool)
        for load in loads:
            total.reshape(-1)[load.dofs] += load.values
            held.reshape(-1)[load.dofs] = load.prescribes_motion
        mirrored = total.take(image, axis + 1)
        mirrored[axis] *= -1
        if abs(total - mirrored).max() > 1e-9 * abs(total).max() or (held != held.take(image, axis + 1)).any():
            return False
    return True


def _timing_key(timing: Timing) -> tuple[bytes, bytes]:
    return timing.times.tobytes(), timing.factors.tobytes()
