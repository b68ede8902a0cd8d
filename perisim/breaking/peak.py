"""The highest load under the cohesive rule, of a whole part or of a window that its surroundings pull on."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from perisim.breaking.levels import Whole, Window, Zoomed, steady, with_loads
from perisim.breaking.part import CELLS_A_HORIZON, NoAnswer, Part
from perisim.breaking.sites import Artefact
from perisim.breaking.views import View
from perisim.breaking.zoom import Path, Report
from perisim.simulation.observer import Observer
from perisim.simulation.planning.plan import Plan, make_plan
from perisim.simulation.static.increments import StaticDriver
from perisim.solver.cohesion.cracking import Cracking

_RANGE, _INCREMENTS = 50, 100  # the loads may rise to this many times those at which the elastic stress is the strength
_PAST_THE_PEAK = 1.1  # the peak over the load that is left
_GUARDED = 0.15  # of the thickness, round a clamp
_WINDOW_CELLS = 60  # from its centre to its rim


class Peak(NamedTuple):
    load_factor: float
    forces: dict[str, np.ndarray]
    place: np.ndarray
    runs: bool
    spacing: float
    nodes: int


def peak_of_whole(part: Part, spacing: float, guess: float, artefacts: list[Artefact], report: Report) -> Peak:
    """`guess` is about the load factor at which the first crack starts."""
    # A symmetric part gets a symmetric grid, since the least difference between two notches lowers their peak.
    centre, least = np.mean(part.bounds, axis=0), float(np.ptp(part.bounds, axis=0).min())
    spacing = least / (2 * math.ceil(least / spacing / 2))
    scenario, scale = part.at(spacing, False, _INCREMENTS), 1.0 if part.scenario.tools else _RANGE * guess
    tips = [
        (*crack.points[end], *part.bounds[0][2:])
        for crack in scenario.cracks
        for end in (-1, 0)
        if not crack.is_mouth(end, part.shapes)
    ]
    plan = make_plan(scenario, "stencil", method=View(part.bounds, np.array(tips[0]) if tips else centre, spacing))
    plan = with_loads(plan, [replace(load, values=scale * load.values) for load in plan.specimen.loads])
    points = plan.grid.points(np.arange(plan.grid.size)).T
    for clamp in (artefact for artefact in artefacts if artefact.is_clamp):
        is_near = KDTree(clamp.points).query(points, distance_upper_bound=_GUARDED * clamp.thickness)[0] < np.inf
        plan.specimen.may_fail.reshape(-1)[is_near] = False
    return _peak(plan, scale, report)


def peak_of_window(part: Part, path: Path, spacing: float, report: Report) -> Peak:
    """The rim carries the forces of the elastic solution, so the window can do what the part would."""
    window, whole = Window(path.place, _WINDOW_CELLS * spacing), path.levels[0]
    assert isinstance(whole, Whole)
    reach = window.half + 2 * CELLS_A_HORIZON * spacing
    parent = [level for level in path.levels if not level.window or level.window.holds(window.centre, -reach)][-1]
    elastic, scale = Zoomed(whole, parent, window, path.place, spacing), _RANGE / 5 / path.ratio
    scenario = part.at(spacing, False, _INCREMENTS)
    damage = scenario.damage.model_copy(update={"no_fail": ()})
    plan = make_plan(scenario.model_copy(update={"loads": (), "damage": damage}), "stencil", method=elastic.view)
    dofs = np.unique(np.concatenate([load.dofs for load in elastic.plan.specimen.loads]))
    plan = with_loads(plan, [steady("body-force", dofs, -scale * elastic.internal_force.reshape(-1)[dofs])])
    plan.specimen.may_fail[elastic.intact] = window.holds(elastic.points, -2 * CELLS_A_HORIZON * spacing)
    return _peak(plan, scale, report)


def _peak(plan: Plan, scale: float, report: Report) -> Peak:
    driver, highest, factor = StaticDriver(plan), 0.0, 0.0
    forces: dict[str, np.ndarray] = {}
    observer = Observer(driver)
    assert isinstance(driver.damage, Cracking)
    while not driver.is_over:
        driver.advance()
        report(f"cohesive crack, {1e3 * plan.grid.spacing:.2g} mm cells, {scale * driver.time:.3g} times the loads")
        now = observer.forces() if driver.overload_in_jump == 1 else forces
        load = (
            sum(float(np.linalg.norm(force)) for force in now.values())
            if plan.scenario.loads or plan.contact
            else driver.time
        )
        if load > highest:
            highest, factor, forces = load, scale * driver.time, now
        runs = driver.overload_in_jump > _PAST_THE_PEAK or "collapsed_at" in driver.outcome()
        if runs or _PAST_THE_PEAK * load < highest:
            place = plan.grid.points(np.array([driver.damage.bonds.lost.argmax()]))[:, 0]
            return Peak(float(factor), forces, place, runs, plan.grid.spacing, int(plan.specimen.intact.sum()))
    if driver.blew_up_at():
        raise NoAnswer("The cracked part came to no state of rest. Check that the supports hold it.")
    remedy = "Move the tools further" if plan.scenario.tools else "Its cracks stop; use simulate to follow them"
    raise NoAnswer(f"The load had not peaked by {scale:.3g} times the loads. {remedy}.")
