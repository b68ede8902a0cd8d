"""The scenario that a CAD file stands for, given a material and the places at which it is held and loaded."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from perisim.breaking.places import Place, PlaceLike, direction_of, places_of
from scenarios.geometry.cad_files import SUFFIXES
from scenarios.geometry.shapes import Mesh
from scenarios.schema.overrides import with_overrides
from scenarios.section import explain
from scenarios.text.textfiles import existing_file
from scenarios.text.units import LENGTH

Places = PlaceLike | Sequence[PlaceLike] | None
_FORCE = 1e3  # in N, so that the load factor is the breaking load in kN
# Files that people take for CAD, and that have to be exported first.
_UNREAD = (".iges", ".igs", ".dwg", ".sldprt", ".ipt", ".prt", ".catpart", ".x_t", ".f3d", ".fcstd", ".3mf", ".ply")


class Rig(NamedTuple):
    """How a part is held and loaded."""

    hold: Places = None
    pull: Places = None
    push: Places = None
    direction: str | Sequence[float] | None = None


def is_cad_file(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in (*SUFFIXES, *_UNREAD)


def read_mesh(file: Path, unit: str | None, overrides: Mapping[str, Any]) -> Mesh:
    existing_file(file)
    body = {"shape": "mesh", "file": file.as_posix()} | ({"unit": unit} if unit else {})
    tables = with_overrides({"body": [body]}, overrides)
    try:
        return Mesh.model_validate(tables["body"][0])
    except ValidationError as error:
        message = in_flags(explain(error))
        raise ValueError(message if file.name in message else f"{file}: {message}") from None


def in_flags(message: str) -> str:
    """Reword a remedy for someone who has no scenario to edit."""
    return message.replace('unit = "mm"', "--unit mm").replace("with select", "with --set body.select=NAME")


def scenario_of(mesh: Mesh, material: str | None, thickness: str | float | None, rig: Rig) -> dict[str, Any]:
    """Return the tables of a scenario. Each load is 1 kN."""
    d, tables = len(mesh.bounds()[0]), dict[str, Any](name=Path(mesh.file).stem)
    if d == 2 and thickness is None:
        raise ValueError(f"{mesh.file} is a 2D drawing. Give the part's thickness, as in --thickness 4mm.")
    if d == 3 and thickness is not None:
        raise ValueError(f"{mesh.file} is a 3D solid, which has its own thickness. Leave out --thickness.")
    tables["material"] = {"name": material} if material else {}
    if thickness is not None:
        tables["grid"] = {"thickness": checked_thickness(thickness)}
    depth = 1.0 if thickness is None else LENGTH.parse(thickness)
    held, pulled, pushed = ([place for each in _listed(asked) for place in places_of(each, mesh)] for asked in rig[:3])
    if not (pulled or pushed):
        raise ValueError("Say where the load acts, with --pull PLACE or --push PLACE, as in --hold left --pull right.")
    if not held and len(pulled + pushed) < 2:
        raise ValueError("Say where the part is held, with --hold PLACE, as in --hold left --pull right.")
    names = [place.on for place in (*held, *pulled, *pushed)]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"{repeated[0]} is named twice. Hold or load each place once.")
    asked = None if rig.direction is None else direction_of(rig.direction, d)
    loads = [
        {"name": _name("hold", number), "kind": "displacement", "on": place.on, "value": [0] * d}
        for number, place in enumerate(held)
    ]
    for word, sign, places in (("pull", 1, pulled), ("push", -1, pushed)):
        for number, place in enumerate(places):
            others = held or [other for other in (*pulled, *pushed) if other is not place]
            way = sign * _outward(place, others) if asked is None else asked
            loads.append({"name": _name(word, number), **_load(place, way, depth)})
    return tables | {"body": [mesh.model_dump(mode="json", exclude_none=True)], "loads": loads}


def checked_thickness(thickness: str | float) -> str | float:
    """A bare number would be taken in metres, which few people mean beside a drawing."""
    if isinstance(thickness, str) and re.fullmatch(r"[-+\d.eE\s]+", thickness):
        raise ValueError(f"The thickness {thickness} has no unit. Add one, as in --thickness {thickness.strip()}mm.")
    if not LENGTH.parse(thickness) > 0:
        raise ValueError(f"The thickness is {thickness}. Give one above zero.")
    return thickness


def _listed(asked: Places) -> list[Any]:
    if asked is None or not len(asked):
        return []
    return [asked] if isinstance(asked, str) or isinstance(asked[0], int | float | np.number) else list(asked)


def _name(word: str, number: int) -> str:
    return f"{word}-{number + 1}" if number else word


def _outward(place: Place, others: list[Place]) -> np.ndarray:
    """Return a face's normal, or else the direction away from the supports."""
    if place.normal is not None:
        return place.normal
    away = place.centre - np.mean([other.centre for other in others], axis=0)
    way = away if place.hole is None else place.hole.across @ away
    if len(others) == 1 and others[0].normal is not None and way @ others[0].normal < 0:
        way = -others[0].normal if place.hole is None else -place.hole.across @ others[0].normal
    if not np.linalg.norm(way) > 1e-3 * max(np.linalg.norm(away), (place.hole and place.hole.radius) or 0):
        raise ValueError(f"It is not clear which way to load {place.on}. Add a direction, as in --direction -y.")
    return way / np.linalg.norm(way)


def _load(place: Place, way: np.ndarray, depth: float) -> dict[str, Any]:
    if place.area:  # a force on a set would be shared by volume
        kind, size, unit = "traction", _FORCE / (place.area * depth) / 1e6, "MPa"
    else:
        kind, size, unit = "force", _FORCE / 1e3, "kN"
    value = [f"{size * part:.6g} {unit}" if abs(part) > 1e-4 else 0 for part in way]
    return {"kind": kind, "on": place.on, "value": value}
