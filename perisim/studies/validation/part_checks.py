"""Parts with closed-form answers, described as a user would and solved statically. Each gives the relative error."""

import math
from typing import Any

import numpy as np

from integrators.minimiser import balance
from perisim.simulation.dynamic.loop import DynamicDriver
from perisim.simulation.planning.plan import Plan, make_plan
from perisim.solver.scenario import Scenario, load_scenario
from perisim.workflows.simulate import simulate

MODULUS, DENSITY, STRESS, CELL = 70e9, 2500.0, 1e6, 1e-3
Constants = dict[str, Any]  # keys of [material]


def material(ratio: float | None = None, plane: str = "stress", cells: float = 3) -> Constants:
    """Return the constants of a test material, which is bond-based unless a Poisson ratio is given."""
    model = {} if ratio is None else {"model": "state-based", "poisson_ratio": ratio}
    return {"youngs_modulus": MODULUS, "density": DENSITY, "horizon": cells * CELL, "plane": plane, **model}


def part(constants: Constants, body: Any, loads: Any, **tables: Any) -> Scenario:
    elastic = {"grid": {"spacing": CELL}, "damage": {"rule": "none"}, "time": {"steps": 1}}
    return load_scenario(elastic | {"material": constants, "body": body, "loads": loads} | tables)


def block(*cells: float) -> dict[str, Any]:
    return {"shape": "box", "min": [0] * len(cells), "max": [CELL * count for count in cells]}


def disc(cells: float, **keys: Any) -> dict[str, Any]:
    return {"shape": "circle", "centre": [0, 0], "radius": CELL * cells, **keys}


def in_plane(scenario: Scenario) -> tuple[float, float]:
    """Return the modulus and the Poisson ratio to put in a plane-stress formula."""
    ratio = scenario.material.ratio(scenario.dimension)
    if scenario.dimension == 2 and scenario.material.plane == "strain":
        return MODULUS / (1 - ratio**2), ratio / (1 - ratio)
    return MODULUS, ratio


def at_rest(plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    """Solve for equilibrium; return the nodes' positions and displacements, with axes (component, node)."""
    running = DynamicDriver(plan)
    applied, free = np.zeros_like(running.u), np.ones_like(running.u)
    for load in plan.specimen.loads:
        if load.prescribes_motion:
            free.reshape(-1)[load.dofs] = 0
        else:
            applied.reshape(-1)[load.dofs] += load.values
    intact, points = plan.specimen.intact, plan.grid.points(np.flatnonzero(plan.specimen.intact))
    if free.all():  # the least moment that the loads leave over would spin a free body
        x, y = points[:2] - points[:2].mean(axis=1, keepdims=True)
        spin = np.stack([-y, x])
        applied[:2, intact] -= spin * np.sum(spin * applied[:2, intact]) / np.sum(spin**2)
    stiffness = plan.law.highest_stiffness()
    balance(lambda u: (running.model(u, running.chi).force + applied) * free, running.u, stiffness, True, 1e-6)
    return points, running.u[:, intact]


def tension_error(constants: Constants, *section: float, degrees: float = 0) -> float:
    """Return the stiffness error in the middle third of a pulled bar with this cross-section, in cells."""
    length, turn = 4 * max(*section, 9), math.radians(degrees)
    along, across = np.array([[math.cos(turn), math.sin(turn)], [-math.sin(turn), math.cos(turn)]])
    body = block(length, *section)
    if degrees:
        corners = [(0, 0), (length, 0), (length, section[0]), (0, section[0])]
        body = {"shape": "polygon", "points": [CELL * (x * along + y * across) for x, y in corners]}
    scenario = part(constants, body, [{"kind": "traction", "on": end, "value": STRESS} for end in ("left", "right")])
    x, u = (along @ field[:2] for field in at_rest(make_plan(scenario)))
    middle = abs(x / (CELL * length) - 0.5) < 1 / 6
    return float(STRESS / np.polyfit(x[middle], u[middle], 1)[0] / in_plane(scenario)[0] - 1)


def bending_error(constants: Constants, *section: float) -> float:
    """Return the error in the deflection of a cantilever six times as long as it is deep, against Timoshenko's."""
    clamp, depth, d = round(constants["horizon"] / CELL), section[0] * CELL, len(section) + 1
    loads = [
        {"kind": "displacement", "on": "left", "value": [0] * d},
        {"kind": "traction", "on": "right", "value": [0, STRESS, 0][:d]},
    ]
    scenario = part(constants, block(clamp + round(6 * section[0]), *section), loads)
    (x, *_), (_, deflection, *_) = at_rest(make_plan(scenario))
    modulus, ratio = in_plane(scenario)
    length, x = x.max() + (0.5 - clamp) * CELL, x - clamp * CELL
    exact = STRESS / modulus * (2 * x**2 * (3 * length - x) / depth**2 + 2.4 * (1 + ratio) * x)
    end = x > length - clamp * CELL
    return float(deflection[end].mean() / exact[end].mean() - 1)


def ring_error(constants: Constants, inner: float = 20, outer: float = 50) -> float:
    """Return the error in radial displacement halfway through a thick ring under pressure, against Lame's."""
    pressure = {"kind": "traction", "on": "bore", "value": -STRESS}
    scenario = part(constants, [disc(outer), disc(inner, subtract=True)], pressure, regions={"bore": disc(inner + 2)})
    (x, u), (modulus, ratio) = at_rest(make_plan(scenario)), in_plane(scenario)
    r = np.linalg.norm(x, axis=0)
    scale = STRESS * inner**2 / (modulus * (outer**2 - inner**2))
    exact = scale * ((1 - ratio) * r + (1 + ratio) * (outer * CELL) ** 2 / r)
    middle = abs(r / CELL - (inner + outer) / 2) < 1
    return float(np.mean((np.sum(x * u, axis=0) / r / exact)[middle]) - 1)


def load_errors() -> dict[str, float]:
    """Return the error in the resultant along y of several tractions, relative to stress times loaded length."""
    slope = {"shape": "polygon", "points": [[0, 0], [0.1, 0], [0.1, 0.048], [0, 0.03]]}
    pad = {"pad": {"shape": "box", "min": [0.0203, 0], "max": [0.0207, 1]}}
    end = {"regions": {"end": {"shape": "box", "min": [-1, 0.027], "max": [1, 1]}}}
    crack = {"cracks": {"points": [[0.005, 0], [0.013, 0.006]]}, "regions": {"bore": disc(17)}}
    cases: dict[str, tuple[Any, dict[str, Any], dict[str, Any], float, float]] = {
        "edge sloping by 10 degrees": (slope, {"on": "top"}, {}, 0.1, 0.1),
        "top of a disc": (disc(20.3), {"on": "top"}, {}, 0.0406, 0.0406),
        "pad 0.4 cells wide": (block(40, 20), {"on": "top", "within": "pad"}, {"regions": pad}, 4e-4, 4e-4),
        "face marked by a region": (block(20.4, 30), {"on": "end", "value": [0, STRESS]}, end, 0.0204, 0.0204),
        "pressure in a cracked hole": ([disc(30), disc(5, subtract=True)], {"on": "bore"}, crack, 0.0, 0.01),
    }
    errors = {}
    for name, (body, place, tables, length, scale) in cases.items():
        plan = make_plan(part(material(), body, {"kind": "traction", "value": STRESS, **place}, **tables))
        resultant = plan.specimen.loads[0].resultant(plan.grid)
        assert resultant is not None
        errors[name] = (resultant[1] / STRESS - length) / scale
    return errors


def _stress_at_rest(constants: Constants, body: Any, loads: Any, **tables: Any) -> tuple[np.ndarray, np.ndarray]:
    slowly = {"time": {"kind": "quasi-static", "increments": 1}, "output": {"fields": ["stress"]}}
    run = simulate(part(constants, body, loads, **slowly, **tables))
    return run.grid.points(np.flatnonzero(run.body)), run.field("stress")[..., run.body]


_PULLED = [{"kind": "traction", "on": edge, "value": STRESS} for edge in ("left", "right")]


def uniform_stress_error(constants: Constants, *cells: float) -> float:
    """Return the worst error in any stress component in the middle third of a pulled bar, sides included."""
    cells = cells or (60, 15)
    points, stress = _stress_at_rest(constants, block(*cells), _PULLED)
    stress[0, 0] -= STRESS
    return float(abs(stress[..., abs(points[0] / (CELL * cells[0]) - 0.5) < 1 / 6]).max() / STRESS)


def kirsch_error(constants: Constants, radius: float = 12) -> float:
    """Return the worst stress error round a hole, relative to the larger of the local and the remote stress."""
    plate = {"shape": "box", "min": [-10 * radius * CELL] * 2, "max": [10 * radius * CELL] * 2}
    (x, y), stress = _stress_at_rest(constants, [plate, disc(radius, subtract=True)], _PULLED)
    r, angle = np.hypot(x, y), np.arctan2(y, x)
    a2 = (radius * CELL / r) ** 2
    cos2, cos4, sin2, sin4 = np.cos(2 * angle), np.cos(4 * angle), np.sin(2 * angle), np.sin(4 * angle)
    xx = 1 - a2 * (1.5 * cos2 + cos4) + 1.5 * a2**2 * cos4
    yy = -a2 * (0.5 * cos2 - cos4) - 1.5 * a2**2 * cos4
    xy = -a2 * (0.5 * sin2 + sin4) + 1.5 * a2**2 * sin4
    exact = np.array([[xx, xy], [xy, yy]])
    errors = abs(stress / STRESS - exact).max(axis=(0, 1)) / np.maximum(abs(exact).max(axis=(0, 1)), 1)
    return float(errors[(r >= radius * CELL + constants["horizon"]) & (r < 4 * radius * CELL)].max())
