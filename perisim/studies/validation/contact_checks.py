"""Slow contact against Coulomb's and Hertz's solutions, and against the same parts with no contact."""

import math
from typing import Any

import numpy as np
from scipy.optimize import brentq

from perisim.simulation.planning.plan import make_plan
from perisim.simulation.static.increments import StaticDriver
from perisim.solver.bonds.occupancy import ends_of
from perisim.solver.scenario import load_scenario
from perisim.studies.validation.part_checks import CELL, MODULUS, Constants, block, material, part
from perisim.workflows.simulate import simulate
from scenarios.nodes.gaps import across_line
from scenarios.schema.scenario import as_tables

_ONCE = {"kind": "quasi-static", "increments": 1}
_BASE = {"name": "base", "kind": "displacement", "on": "bottom", "depth": CELL}


def slanted_cut_force(degrees: float, friction: float, *depth: float, is_grown: bool = False) -> float:
    """Return the force that shortens a block with a slanted cut, over that of a whole block. Its top may slide.

    A cut that `is_grown` is in no drawing: its bonds are broken as a damage rule would break them.
    """
    rest, rise = [0] * len(depth), 11 * math.tan(math.radians(degrees))
    line = CELL * np.array([[-1, 20.13 - rise], [21, 20.13 + rise]])
    loads = [
        _BASE | {"value": [0, 0, *rest]},
        {"kind": "displacement", "on": "top", "value": ["free", -0.004 * CELL, *rest]},
    ]
    tables = {"contact": {"friction": friction}, "time": _ONCE, "damage": {"rule": "stretch", "critical_stretch": 0.5}}
    forces = []
    for is_cut in (True, False):
        cracks = [{"points": line.tolist()}] * (is_cut and not is_grown)
        driver = StaticDriver(make_plan(part(material(), block(20, 40, *depth), loads, cracks=cracks, **tables)))
        if is_cut and is_grown:
            assert driver.bonds and driver.bonds.words is not None
            plan = driver.plan
            nodes, pairs = (cut := across_line(line, plan.grid, plan.specimen.body, plan.lattice.offsets)).T
            np.add.at(driver.bonds.lost, ends_of(cut, plan.lattice, plan.grid.shape), 1)
            np.bitwise_and.at(driver.bonds.words, (pairs // 64, nodes), ~(np.uint64(1) << (pairs % 64).astype("u8")))
            driver.restore(driver.state() | {"wasted": 1000})
        while not driver.is_over:
            driver.advance()
        forces.append(math.nan if driver.blew_up_at() else driver.resultants()["top"][1])
    return float(forces[0] / forces[1])


def platen_error(constants: Constants, *section: float, with_foam: bool = False) -> float:
    """Return the error in the stiffness of a block 20 cells tall between platens. The foam is one corner cell."""
    d, tables = len(section) + 1, dict[str, Any](contact={}, time=_ONCE)
    platens = [{"shape": "box", "min": [-1, low, -1][:d], "max": [1, low + 1, 1][:d]} for low in (-1, 20 * CELL)]
    tables["tools"] = [
        platens[0] | {"name": "floor"},
        platens[1] | {"name": "ram", "displacement": [0, -CELL / 100, 0][:d]},
    ]
    if with_foam:
        tables["regions"] = {"speck": {"shape": "box", "min": [0, 10 * CELL], "max": [CELL / 1.5, 11 * CELL]}}
        tables["materials"] = {"foam": {"on": "speck", "youngs_modulus": MODULUS / 2e4, "density": 40}}
    force = simulate(part(constants, block(section[0], 20, *section[1:]), [], **tables)).history["force_floor_y"][-1]
    return float(force / (MODULUS * math.prod(section) * CELL ** (d - 1) / 2000) - 1)


def hertz_error(dimension: int, width: float, shift: float = 0.3) -> float:
    """Return the error in the force of a cylinder or a ball whose contact is about `width` cells wide.

    The tool's approach is taken from a gauge beneath it, which takes out most of the block's finite size.
    """
    a, radius, ratio = width / 2 * CELL, 300 * width * CELL, 1 / (dimension + 1)
    half, depth = round((10 if dimension == 2 else 2.5) * width), 1.5 * width * CELL
    rest, sinking = [0] * (dimension - 2), a**2 / radius * (1.75 if dimension == 2 else 0.93)
    body = {"shape": "box", "min": [-half * CELL] * dimension, "max": [half * CELL, 0, half * CELL][:dimension]}
    body["min"][1] = -round((10 if dimension == 2 else 3) * width) * CELL  # type: ignore[index]
    tool = {"name": "tool", "shape": ["circle", "sphere"][dimension - 2], "radius": radius}
    tool |= {"centre": [shift * CELL, radius, *rest], "displacement": [0, -sinking, *rest]}
    gauge = {"name": "deep", "at": [shift * CELL, -depth, *rest]}
    run = simulate(part(material(), body, [_BASE | {"value": [0, 0, *rest]}], tools=tool, gauges=gauge, time=_ONCE))

    def by_hertz(a: float) -> tuple[float, float]:
        """Return the force and the approach, from the strain along the axis (Johnson 1985, chapter 4)."""
        s = depth / a
        if dimension == 2:
            approach = math.asinh(s) - ratio * s * (math.hypot(1, s) - s)
            return math.pi * MODULUS * a**2 / (4 * radius), a**2 / (2 * radius) * approach
        beneath = (1 + s**2) * math.atan(1 / s) - s + s * (1 - s * math.atan(1 / s)) / (1 - ratio)
        return 4 * MODULUS * a**3 / (3 * radius * (1 - ratio**2)), a**2 / radius * (1 - 2 * beneath / math.pi)

    approach = run.history["gauge_deep_y"][-1] + sinking
    force = by_hertz(brentq(lambda a: by_hertz(a)[1] - approach, a / 10, 10 * a))[0]
    return float(-run.history["force_tool_y"][-1] / force - 1)


def resting_block_error(friction: float = 0.0) -> float:
    """Return the error in the shortening of two blocks, of which only contact holds the upper, against one block."""
    loads = [_BASE | {"value": ["free", 0]}, {"kind": "traction", "on": "top", "value": -MODULUS / 1000}]
    tables = {"contact": {"friction": friction}, "time": _ONCE, "gauges": {"name": "top", "at": [5 * CELL, 20 * CELL]}}
    cut = {"points": [[-CELL, 10 * CELL], [11 * CELL, 10 * CELL]]}
    two, one = (simulate(part(material(), block(10, 20), loads, cracks=[cut] * count, **tables)) for count in (1, 0))
    return (
        float(two.history["gauge_top_y"][-1] / one.history["gauge_top_y"][-1] - 1)
        if two.status == "finished"
        else math.nan
    )


def peak_on_rollers(*shifts: float) -> float:
    """Return the peak of the half-notched beam on round tools, which are moved along it by these shares of a cell."""
    beam = as_tables(load_scenario("beam-half-notched"))
    places = {"left": (0.025, -0.005), "right": (0.15, -0.005), "press": (0.0875, 0.055)}
    tools: list[dict[str, Any]] = [
        {"name": name, "shape": "circle", "radius": 0.005, "centre": [x + shift * 0.0025, y]}
        for (name, (x, y)), shift in zip(places.items(), shifts, strict=True)
    ]
    tools[-1]["displacement"] = [0, -1e-4]
    changes = {"loads": [], "tools": tools, "damage": {"rule": "cohesive"}, "time": _ONCE | {"increments": 10}}
    return float(simulate(beam | changes).summary()["peak_force"]["press"])
