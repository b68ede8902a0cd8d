"""Large rotations, contact and tools, against conservation and closed-form answers."""

import math
from typing import Any

import numpy as np

from perisim.reports.run import Run
from perisim.simulation.dynamic.loop import DynamicDriver
from perisim.simulation.planning.plan import make_plan
from perisim.studies.validation.part_checks import CELL, DENSITY, MODULUS, STRESS, Constants, block, material, part
from perisim.workflows.simulate import simulate

_SPEED = math.sqrt(MODULUS / DENSITY)


def spinning_errors(constants: Constants, cells: tuple[int, ...], turns: float) -> tuple[float, float]:
    """Return the drift in length and angular momentum of a free bar whose ends spin at 1% of the wave speed."""
    running = DynamicDriver(make_plan(part(constants | {"kinematics": "finite"}, block(*cells), [])))
    body, spin = running.plan.specimen.body, 0.02 * _SPEED / (CELL * cells[0])
    rest = running.plan.grid.points(np.flatnonzero(body))
    rest -= rest.mean(axis=1, keepdims=True)
    running.integrator.lagging_velocity[:2, body] = spin * np.array([-rest[1], rest[0]])
    lengths, momenta = [], []
    while running.time < turns * 2 * math.pi / spin:
        if running.step % 200 == 0:
            x, v = rest + running.u[:, body], running.velocity()[:, body]
            lengths.append(np.linalg.norm(x[:, -1] - x[:, 0]))
            momenta.append(np.sum(x[0] * v[1] - x[1] * v[0]))
        running.advance()
    return float(np.ptp(lengths) / lengths[0]), float(np.ptp(momenta) / momenta[0])


def _moved(cells: tuple[float, ...], axis: int, by: float) -> dict[str, Any]:
    box = block(*cells)
    box["min"][axis], box["max"][axis] = by * CELL, box["max"][axis] + by * CELL
    return box


def collision_errors(constants: Constants, *section: float) -> tuple[float, float]:
    """Return the errors in transferred velocity and in energy when one bar strikes an equal one at rest."""
    length, speed = 120, 0.004 * _SPEED
    bars = [_moved((length, *section), 0, start) for start in (0, length + 1)]
    throw = {"kind": "initial-velocity", "on": "first", "value": [speed] + [0] * len(section)}
    duration = CELL / speed + 4 * length * CELL / _SPEED
    tables = {"regions": {"first": bars[0]}, "contact": {}, "time": {"duration": duration}, "output": {"fields": ["v"]}}
    run = simulate(part(constants, bars, throw, **tables))
    struck = run.field("v")[0][run.body & (run.grid.position()[0] > length * CELL)].mean()
    return float(struck / speed - 1), energy_error(run)


def energy_error(run: Run) -> float:
    return float(abs(run.history["dissipated_energy"]).max() / run.history["external_work"].max())


def closed_crack_error(constants: Constants, degrees: float = 0) -> float:
    """Return the error in the compressive stiffness of a bar that is cracked right through, against a whole bar."""
    ends = [{"kind": "displacement", "on": end, "value": [x, 0]} for end, x in (("left", 0), ("right", -1e-2 * CELL))]
    lean = 10 * math.tan(math.radians(degrees))
    crack = {"points": [[CELL * (60 - lean), 0], [CELL * (60 + lean), 20 * CELL]]}
    slowly = {"contact": {}, "time": {"kind": "quasi-static", "increments": 1}}
    cracked, whole = (
        simulate(part(constants, block(120, 20), ends, cracks=[crack] * count, **slowly)) for count in (1, 0)
    )
    return float(cracked.history["force_right_x"][-1] / whole.history["force_right_x"][-1] - 1)


def sliding_friction(friction: float, push: float, on_tool: bool, *depth: float) -> float:
    """Return the friction on a block that is pushed along another or a tool. It and `push` are in its weights."""
    rest, ramp, weight = [0] * len(depth), 300 * CELL / _SPEED, 10 * STRESS / (6 * CELL)
    slider, base = _moved((24, 6, *depth), 0, 4), _moved((42, 6, *depth), 1, -6)
    loads: list[dict[str, Any]] = [
        {"kind": "body-force", "on": "slider", "value": [0, -weight, *rest], "ramp": ramp},
        {"kind": "body-force", "on": "slider", "value": [push * weight, 0, *rest], "table": [[ramp, 0], [2 * ramp, 1]]},
    ]
    tables: dict[str, Any] = {"contact": {"friction": friction}, "regions": {"slider": slider}}
    if on_tool:
        tables["tools"] = base | {"name": "floor"}
    else:
        tables["cracks"] = {"points": [[3 * CELL, 0], [29 * CELL, 0]]}
        loads.append({"kind": "displacement", "on": "bottom", "value": [0, 0, *rest]})
    running = DynamicDriver(make_plan(part(material(), [slider] if on_tool else [slider, base], loads, **tables)))
    above, speeds = running.plan.specimen.body & (running.plan.grid.position()[1] > 0), []
    for time in (2 * ramp, 4 * ramp):
        while running.time < time:
            running.advance()
        speeds.append(running.velocity()[0][above].mean())
    return float(push - DENSITY * (speeds[1] - speeds[0]) / (2 * ramp) / weight)


def splitting_strength(run: Run) -> float:
    """Return 2 P / (pi D t) of the split cylinder when its first crack starts. Its two halves later carry more."""
    load, diameter = run.summary()["first_failure_force"]["platen"], np.ptp(run.scenario.body[0].bounds(), axis=0)[0]
    return float(2 * load / (math.pi * diameter * (run.scenario.grid.thickness or 1)))
