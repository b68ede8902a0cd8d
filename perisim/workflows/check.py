"""`check`: a look at a scenario, and at what it will cost, before running it."""

import time
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from perisim.breaking.cad_part import is_cad_file, read_mesh
from perisim.breaking.part import read_part
from perisim.learned.isolation import torch_settings_for
from perisim.plotting.faces import Numbering, faces_figure, largest
from perisim.plotting.setup import setup_figure
from perisim.plotting.style import save_figure
from perisim.reports.strength import implied_strength_advice
from perisim.runtime.progress import log
from perisim.runtime.resources import require_disk
from perisim.simulation.driver import start
from perisim.simulation.planning.plan import Plan, make_plan
from perisim.solver.calibration.toughness import tensile_strength
from perisim.solver.scenario import Scenario, ScenarioLike, load_scenario
from perisim.storage.outputs import PathLike, new_output, require_suffix
from scenarios.geometry.part_faces import numbered_faces
from scenarios.geometry.shapes import Mask, Mesh, Shape, within_thickness
from scenarios.nodes.grid import bounding_box
from scenarios.schema.overrides import with_overrides
from scenarios.schema.scenario import read_tables
from scenarios.specimen import Specimen

_TRIAL_SECONDS = 0.3
_PROCESS_BYTES = 200e6  # Python and its libraries


def check(
    scenario: ScenarioLike,
    output: PathLike | None = None,
    *,
    unit: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    surrogate: PathLike | Callable | None = None,
    backend: str = "auto",
    force: bool = False,
) -> dict[str, Any]:
    """Refuse what `simulate` would, estimate time, memory and disk, and draw the set-up into `output`.

    "loads" has each load's resultant at full value, in N (N/m in 2D without a thickness), or None for a motion.
    "holes" and "faces" are those that loads can name, and the picture shows their numbers.

    A CAD file, with its `unit` if it states none, is only drawn and measured. So is a scenario with no spacing, horizon
    or time, which is one for `breaking_load`. `overrides` are as in `load_scenario`.
    """
    if output is not None:
        require_suffix(Path(output), (".png", ".pdf", ".svg"))
    if is_cad_file(scenario):
        mesh = read_mesh(Path(str(scenario)), unit, overrides or {})
        name, regions = Path(mesh.file).stem, list(mesh.regions())
        _draw(output, force, lambda: faces_figure(_numbering((mesh,)), name))
        return {"part": name, "unit": mesh.unit, "regions": regions} | _described((mesh,), output)
    if unit:
        raise ValueError("--unit is for a CAD file. A scenario gives the unit of each mesh with its `unit` key.")
    tables = read_tables(scenario)
    if _is_for_break(with_overrides(tables, overrides or {})):
        part = read_part(tables, overrides)
        asked, specimen = part.scenario, part.rough_specimen()
        _draw(output, force, lambda: _setup(asked, specimen))
        return {"part": asked.name, "regions": list(asked.named_regions)} | _described(asked.body, output)
    asked = load_scenario(tables, overrides=overrides)
    with torch_settings_for(surrogate, asked.material.checkpoint):
        return _check(asked, output, surrogate, backend, force)


def _check(
    asked: Scenario, output: PathLike | None, surrogate: PathLike | Callable | None, backend: str, force: bool
) -> dict[str, Any]:
    plan = make_plan(asked, backend, surrogate)
    require_disk(Path("The run"), plan.disk_bytes, "Store fewer frames with output.every, or free some space.")
    _draw(output, force, lambda: _setup(asked, plan.specimen))
    for warning in plan.warnings:
        log.warning("%s", warning)
    with plan.surrogate.running() if plan.surrogate else nullcontext():
        seconds = _seconds(plan)
    strength, advice = _tensile_strength(plan), []
    if strength and not (plan.rule.strength() or asked.cracks):
        advice.append(implied_strength_advice(type(plan.rule), strength))
    if plan.is_static:  # a slow run is made for its load, so there this is a warning
        for warning in advice:
            log.warning("%s", warning)
    resultants = {load.name: load.resultant(plan.grid, asked.grid.thickness) for load in plan.specimen.loads}
    return {
        "scenario": asked.name,
        "grid": list(plan.grid.shape),
        "nodes": int(plan.specimen.intact.sum()),
        "bonds_per_node": 2 * len(plan.lattice.offsets),
        "solver": plan.solver,
        "tensile_strength": strength,
        "note": advice[0] if advice and not plan.is_static else None,
        "thickness": asked.grid.thickness,
        "loads": resultants | dict.fromkeys(tool.name for tool in asked.tools),
        "volume": float(plan.specimen.body.sum() * plan.fullness * plan.node_volume),
        "regions": list(asked.named_regions),
        **_faces(asked.body),
        "materials": _nodes_by_material(plan),
        "friction": asked.contact and asked.contact.friction,
        "time_step": None if plan.is_static else plan.dt,
        "stable_time_step": None if plan.is_static else plan.stable_dt,
        "steps": plan.steps,
        "frames": plan.frames,
        "estimated_seconds": seconds,
        "estimated_memory_bytes": int(plan.memory_bytes + _PROCESS_BYTES),
        "estimated_disk_bytes": plan.disk_bytes,
        "picture": None if output is None else str(output),
        "warnings": plan.warnings + advice * plan.is_static,
    }


def _is_for_break(tables: Mapping[str, Any]) -> bool:
    chosen = (("grid", "spacing"), ("material", "horizon"))
    return "time" not in tables and not any(key in str(tables.get(table)) for table, key in chosen)


def _draw(output: PathLike | None, force: bool, figure: Callable[[], Figure]) -> None:
    if output is not None:
        with new_output(Path(output), force) as scratch:
            save_figure(figure(), scratch)


def _setup(scenario: Scenario, specimen: Specimen) -> Figure:
    return setup_figure(specimen, scenario.name, [*scenario.materials], scenario.tools, _numbering(scenario.body))


def _numbering(body: tuple[Shape, ...]) -> Numbering:
    dimension = max(len(shape.bounds()[0]) for shape in body)
    return Numbering(within_thickness(body), bounding_box(body, dimension), numbered_faces(body))


def _faces(body: tuple[Shape, ...]) -> dict[str, list[dict[str, Any]]]:
    found: dict[str, list[dict[str, Any]]] = {"holes": [], "faces": []}
    for name, face in largest(numbered_faces(body)).items():
        size = np.ptp(face.corners.reshape(-1, len(face.centre)), axis=0)
        centre, size = (np.where(abs(each) > 1e-4 * size.max(), each, 0.0).tolist() for each in (face.centre, size))
        row = {"diameter": 2 * face.radius} if face.radius else {"size": size}
        found["holes" if face.radius else "faces"].append({"name": name, "centre": centre} | row)
    return found


def _described(body: tuple[Shape, ...], output: PathLike | None) -> dict[str, Any]:
    warnings = [warning for shape in body if isinstance(shape, Mesh | Mask) for warning in shape.warnings()]
    for warning in warnings:
        log.warning("%s", warning)
    size, picture = np.ptp(_numbering(body).bounds, axis=0).tolist(), None if output is None else str(output)
    return {"size": size, **_faces(body), "picture": picture, "warnings": warnings}


def _nodes_by_material(plan: Plan) -> dict[str, int]:
    numbers, intact = plan.specimen.outline.materials, plan.specimen.intact
    counts = [intact.sum()] if numbers is None else np.bincount(numbers[intact], minlength=len(plan.mixture.laws))
    return dict(zip(plan.scenario.named_materials, map(int, counts), strict=True))


def _tensile_strength(plan: Plan) -> float | None:
    """Return the typed strength if the rule takes one, or else what the rule and the horizon imply."""
    if not plan.rule.fails:
        return None
    return plan.rule.strength() or tensile_strength(plan.mixture.laws[0], plan.rule, plan.threshold)


def _seconds(plan: Plan) -> float | None:
    """Time a few steps. There is no estimate for slow loading, whose cost depends on how the crack runs."""
    simulation = start(plan)  # it refuses loads that have no state of rest
    if plan.is_static:
        return None
    simulation.advance()  # compiles
    began = time.perf_counter()
    while simulation.step < 2 or time.perf_counter() - began < _TRIAL_SECONDS:
        simulation.advance()
    return plan.steps * (time.perf_counter() - began) / (simulation.step - 1)
