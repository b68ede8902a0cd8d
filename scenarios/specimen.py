"""A scenario as arrays on its grid."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scenarios.gaps import across_gaps, across_line, at_pinches
from scenarios.gauges import Probe, probes
from scenarios.grid import TOLERANCE, Grid, occupied_layers
from scenarios.loads import Timing
from scenarios.placement import NodalLoad, Placer
from scenarios.scenario import Scenario
from scenarios.shapes import combine, within_thickness
from scenarios.volumes import partial_cells


class Outline(NamedTuple):
    """A body beyond its mask. Bonds are rows of (the flat index of the rear node, the pair)."""

    body: np.ndarray
    offsets: np.ndarray  # of each pair
    gaps: np.ndarray  # the bonds that would cross empty space
    cracks: np.ndarray  # those that cross a sharp crack
    partial: tuple[np.ndarray, np.ndarray] | None  # part-filled cells and their shares; None leaves surfaces plain
    gripped: np.ndarray | None = None  # the nodes whose every component is prescribed
    materials: np.ndarray | None = None  # each node's, by number, where there are several

    @property
    def severed(self) -> np.ndarray:
        return np.unique(np.concatenate([self.gaps, self.cracks]), axis=0)

    def ends_of(self, bonds: np.ndarray) -> np.ndarray:
        """The mask of the nodes at either end of some bonds."""
        ends, rear = np.zeros(self.body.shape, bool), np.array(np.unravel_index(bonds[:, 0], self.body.shape))
        ends[tuple(rear)] = ends[tuple(rear + self.offsets[bonds[:, 1]].T)] = True
        return ends

    def parted_by(self, bonds: np.ndarray) -> np.ndarray:
        """The mask of the nodes that these bonds part from a nearest neighbour."""
        return self.ends_of(bonds[abs(self.offsets).sum(axis=1)[bonds[:, 1]] == 1])

    @property
    def fullness(self) -> float:
        """The drawn body's volume over that of its nodes' cells."""
        if self.partial is None:
            return 1.0
        cells, shares = self.partial
        return 1 + float(np.sum(shares - self.body.reshape(-1)[cells])) / np.count_nonzero(self.body)


class Bonding(NamedTuple):
    """What laying out a specimen needs to know of the solver."""

    horizon: float
    offsets: np.ndarray  # one of each pair of opposite bonds
    profile: tuple[float, ...] | None  # how layers share a traction; None where surfaces are not corrected
    first_release: bool  # whose bonds crossed gaps and whose loads followed cells, for finishing its runs


@dataclass(frozen=True)
class Specimen:
    grid: Grid
    outline: Outline
    intact: np.ndarray  # the body less its cracks
    may_fail: np.ndarray
    loads: list[NodalLoad]
    mirrors: dict[int, np.ndarray]  # for each symmetry axis, the index of every layer's image
    gauges: dict[str, list[Probe]]
    warnings: list[str]

    @property
    def body(self) -> np.ndarray:
        return self.outline.body


def discretise(scenario: Scenario, grid: Grid, bonding: Bonding) -> Specimen:
    position, slack, horizon = grid.position(), TOLERANCE * grid.spacing, bonding.horizon
    if not bonding.first_release:
        scenario = scenario.model_copy(
            update={"body": within_thickness(scenario.body), "regions": scenario.named_regions}
        )
    body = combine(scenario.body, position, slack)
    if not bonding.first_release:
        body &= ~at_pinches(scenario.body, grid)
    if not body.any():
        raise ValueError("The body holds no node. Check its units and what is subtracted from it.")
    intact, no_bonds = body.copy(), np.zeros((0, 2), np.int64)
    cut_bonds = [no_bonds]
    for index, crack in enumerate(scenario.cracks):
        if crack.cut == "bonds":
            cut_bonds.append(across_line(crack.line(scenario.body, horizon, slack), grid, body, bonding.offsets))
            misses = not len(cut_bonds[-1])
        else:
            removed = crack.removed(position, scenario.body, horizon, slack) & body
            intact &= ~removed
            misses = not removed.any()
        if misses:
            raise ValueError(f"cracks.{index} lies outside the body. Check its points and their units.")
    if not intact.any():
        raise ValueError("The cracks, each one horizon wide, remove the whole body. Use a smaller horizon.")
    gaps = no_bonds if bonding.first_release else across_gaps(scenario.body, grid, body, bonding.offsets)
    partial = partial_cells(scenario.body, grid, body) if bonding.profile else None
    placer = Placer(scenario, grid, horizon, body, intact, bonding.profile, bonding.first_release)
    may_fail = body.copy()
    for index, zone in enumerate(scenario.damage.no_fail):
        may_fail &= ~placer.nodes(zone, f"damage.no_fail.{index}", body)
    mirrors = {axis: _mirror(body, axis) for axis in map("xyz".index, scenario.damage.symmetry)}
    loads = placer.loads()
    gripped, materials = _gripped(loads, grid) if partial else None, _materials(scenario, grid, body)
    outline = Outline(body, bonding.offsets, gaps, np.concatenate(cut_bonds), partial, gripped, materials)
    lines = [crack.line(scenario.body, horizon, slack) for crack in scenario.cracks]
    gauges = {gauge.name: probes(gauge, grid, intact, scenario.body, lines) for gauge in scenario.gauges}
    specimen = Specimen(
        grid, outline, intact, may_fail, loads, mirrors, gauges, placer.warnings + _set_warnings(scenario)
    )
    if mirrors and (scenario.tools or scenario.contact):
        raise ValueError('Contact and tools need not keep a mirror image. Set damage.symmetry = "none".')
    for axis in mirrors:
        _require_symmetry(specimen, axis)
    return specimen


def _materials(scenario: Scenario, grid: Grid, body: np.ndarray) -> np.ndarray | None:
    """Where regions overlap, the later material has the node."""
    if not scenario.materials:
        return None
    numbers = np.zeros(grid.shape, np.uint8)
    for number, material in enumerate(scenario.materials.values(), 1):
        numbers[body & combine(scenario.regions[material.on], grid.position(), TOLERANCE * grid.spacing)] = number
    for number, name in enumerate(scenario.materials, 1):
        if not (numbers == number).any():
            raise ValueError(
                f"materials.{name} has no node. Move or widen its region, or reduce grid.spacing. For a seam with no "
                "thickness, use [[interfaces]]."
            )
    return numbers


def _set_warnings(scenario: Scenario) -> list[str]:
    used = dict.fromkeys(place.on for place in (*scenario.loads, *scenario.damage.no_fail))
    return [
        f"'{name}' is taken as the built-in place, and not as the mesh's set of that name. "
        f"For the set, write '{name}-set'."
        for name in used
        if f"{name}-set" in scenario.regions
    ]


def _gripped(loads: list[NodalLoad], grid: Grid) -> np.ndarray | None:
    held = np.zeros((len(grid.shape), *grid.shape), bool)
    for load in loads:
        held.reshape(-1)[load.dofs] |= load.prescribes_motion and load.weights is None
    gripped = np.asarray(held.all(axis=0))
    return gripped if gripped.any() else None


def _mirror(body: np.ndarray, axis: int) -> np.ndarray:
    layers = occupied_layers(body, axis)
    return (layers[0] + layers[-1] - np.arange(body.shape[axis])) % body.shape[axis]


def _require_symmetry(specimen: Specimen, axis: int) -> None:
    image = specimen.mirrors[axis]
    masks = {"body": specimen.body, "cracks": specimen.intact, "no-fail zones": specimen.may_fail}
    masks |= {
        "slits": specimen.outline.ends_of(specimen.outline.gaps),
        "sharp cracks": specimen.outline.ends_of(specimen.outline.cracks),
    }
    masks |= {} if specimen.outline.materials is None else {"materials": specimen.outline.materials}
    unequal = [name for name, mask in masks.items() if not np.array_equal(mask, mask.take(image, axis))]
    if not unequal and not _loads_are_symmetric(specimen, axis):
        unequal = ["loads"]
    if unequal:
        raise ValueError(
            f"damage.symmetry asks for a mirror in {'xyz'[axis]}, which the {unequal[0]} would break. "
            + "A sharp crack through nodes leaves them all on one side. " * (unequal[0] == "sharp cracks")
            + 'Make the set-up symmetric, or set damage.symmetry = "none".'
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
