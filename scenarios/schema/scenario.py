"""A whole scenario: reading it, checking it and changing its keys."""

import os
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

from pydantic import Field, ValidationError, field_serializer, model_validator

from scenarios.geometry.cad_files import SUFFIXES
from scenarios.geometry.cracks import Crack, with_seams
from scenarios.geometry.part_faces import NUMBERED, Skin, skin_of
from scenarios.geometry.shapes import Mesh, Shape
from scenarios.limits import MAX_SCENARIO_BYTES
from scenarios.schema.loads import Load
from scenarios.schema.overrides import with_overrides
from scenarios.schema.sections import (
    Contact,
    Damage,
    Gauge,
    GridOptions,
    Inclusion,
    Interface,
    Material,
    Output,
    TimeOptions,
)
from scenarios.schema.tools import Tool
from scenarios.section import Section, explain, one_or_many
from scenarios.text.textfiles import read_text
from scenarios.text.units import STRESS
from scenarios.text.wording import require_known, suggest

# Each edge's axis and outward direction.
EDGES = {"left": (0, -1), "right": (0, 1), "bottom": (1, -1), "top": (1, 1), "back": (2, -1), "front": (2, 1)}
MAIN = "main"  # the name of [material] among several
_SHARED_BY_MATERIALS = ("horizon", "plane", "calibrate", "kinematics")
_MOST_MATERIALS = 100
_BUILTIN_FOLDER = Path(__file__).parents[1] / "builtin"

Shapes = Annotated[tuple[Shape, ...], one_or_many, Field(min_length=1)]


class Scenario(Section):
    """A specimen with its material, loads and time span, in SI units. A subclass knows the materials and rules."""

    name: str = "scenario"
    material: Material
    materials: dict[str, Inclusion] = Field(default_factory=dict)
    interfaces: Annotated[tuple[Interface, ...], one_or_many] = ()
    grid: GridOptions
    body: Shapes
    cracks: Annotated[tuple[Crack, ...], one_or_many] = ()
    regions: dict[str, Shapes] = Field(default_factory=dict)
    loads: Annotated[tuple[Load, ...], one_or_many] = ()
    gauges: Annotated[tuple[Gauge, ...], one_or_many] = ()
    contact: Contact | None = None
    tools: Annotated[tuple[Tool, ...], one_or_many] = ()
    damage: Damage = Damage()
    time: TimeOptions
    output: Output = Output()

    @property
    def dimension(self) -> int:
        return max(len(shape.bounds()[0]) for shape in self.body)

    @property
    def traction(self) -> float | None:
        """The largest traction in Pa, or None where there is none."""
        return max((load.magnitude for load in self.loads if load.kind == "traction"), key=abs, default=None)

    @property
    def named_regions(self) -> dict[str, Shapes]:
        """Those typed, the named sets of the body's meshes, and the numbered holes and faces that are used."""
        meshes = [shape for shape in self.body if isinstance(shape, Mesh)]
        sets = [(name, region) for mesh in meshes for name, region in mesh.regions().items()]
        named = {name + "-set" * (name in (*EDGES, "all")): (region,) for name, region in sets} | self.regions
        used = [place.on for place in (*self.loads, *self.damage.no_fail) if NUMBERED.fullmatch(place.on)]
        return named | {name: (skin_of(self.body, name),) for name in used if name not in named}

    @property
    def pinned_holes(self) -> list[str]:
        return [name for name, (first, *_) in self.named_regions.items() if isinstance(first, Skin) and first.is_hole]

    @property
    def is_per_length(self) -> bool:
        return self.dimension == 2 and not self.grid.thickness

    @model_validator(mode="before")
    @classmethod
    def _materials_follow_the_main_one(cls, tables: Any) -> Any:
        main, others = (tables.get(key) if isinstance(tables, dict) else None for key in ("material", "materials"))
        if not isinstance(main, dict) or not isinstance(others, dict):
            return tables
        shared = {key: main[key] for key in ("model", *_SHARED_BY_MATERIALS) if key in main}
        return tables | {
            "materials": {name: shared | own if isinstance(own, dict) else own for name, own in others.items()}
        }

    @field_serializer("materials", mode="wrap")
    def _without_shared_keys(self, materials: Any, handler: Any) -> Any:
        """So that they follow a later change to the main material."""
        return {
            name: {key: value for key, value in table.items() if key not in _SHARED_BY_MATERIALS}
            for name, table in handler(materials).items()
        }

    @model_validator(mode="after")
    def _materials_fit_together(self) -> Self:
        if MAIN in self.materials or len(self.materials) > _MOST_MATERIALS:
            raise ValueError(
                f"materials: give at most {_MOST_MATERIALS}, and none named '{MAIN}', which is [material]."
            )
        for name, material in self.materials.items():
            require_known("region", material.on, self.named_regions)
            for key in _SHARED_BY_MATERIALS:
                if material.own(key) != self.material.own(key):
                    raise ValueError(f"materials.{name}.{key}: all materials share that of [material]. Remove it here.")
        for index, interface in enumerate(self.interfaces):
            for name in interface.between:
                require_known("material", name, [MAIN, *self.materials])
            pairs = [set(other.between) for other in self.interfaces[:index]]
            if len(set(interface.between)) == 1 or set(interface.between) in pairs:
                raise ValueError(f"interfaces.{index}: name two different materials, and each pair only once.")
        return self

    @model_validator(mode="after")
    def _tools_can_move(self) -> Self:
        names = [load.name or load.on for load in self.loads]
        for index, tool in enumerate(self.tools):
            if tool.name in names:
                raise ValueError(f"tools.{index}: a load or another tool is named '{tool.name}'. Rename one.")
            names.append(tool.name)
            motion = tool.displacement or tool.velocity
            if len(tool.solid.bounds()[0]) > self.dimension or (motion and len(motion) != self.dimension):
                raise ValueError(f"tools.{index}: the body is {self.dimension}D. Give {self.dimension} coordinates.")
            if tool.mass is not None and not (tool.inertia(self.is_per_length) or 0) > 0:
                raise ValueError(f"tools.{index}.mass: give one above zero.")
            if self.time.is_static and (tool.velocity or tool.ramp or tool.mass):
                raise ValueError(f"tools.{index}: in a quasi-static run a tool is driven. Give it only a displacement.")
        return self

    @model_validator(mode="after")
    def _places_exist(self) -> Self:
        edges = [name for name, (axis, _) in EDGES.items() if axis < self.dimension]
        for name, shapes in self.regions.items():
            if name in EDGES or name == "all":
                raise ValueError(f"regions.{name}: that name is built in. Give the region another.")
            if any(len(shape.bounds()[0]) > self.dimension for shape in shapes):
                raise ValueError(f"regions.{name}: the body is 2D. Give the region two coordinates.")
        for place in (*self.loads, *self.damage.no_fail):
            require_known("edge or region", place.on, [*edges, "all", *self.named_regions])
            if place.within:
                require_known("region", place.within, [*self.named_regions, "all"])
        for axis in self.damage.symmetry:
            require_known("symmetry axis", axis, "xyz"[: self.dimension])
        return self

    @model_validator(mode="after")
    def _loads_have_directions(self) -> Self:
        for index, load in enumerate(self.loads):
            if isinstance(load.value, tuple):
                if len(load.value) != self.dimension:
                    raise ValueError(f"loads.{index}.value: give {self.dimension} components, one for each axis.")
            elif load.on not in EDGES and load.kind != "traction":
                raise ValueError(f"loads.{index}.value: a region has no one normal. Give a value for each axis.")
        return self

    @model_validator(mode="after")
    def _suits_a_test_rig(self) -> Self:
        if self.grid.thickness and self.dimension == 3:
            raise ValueError("grid.thickness is for 2D bodies, and this one is 3D. Remove it.")
        for index, gauge in enumerate(self.gauges):
            if any(len(point) != self.dimension for point in gauge.between or [gauge.at or ()]):
                raise ValueError(f"gauges.{index}: give {self.dimension} coordinates for each point.")
            if any(other.name == gauge.name for other in self.gauges[:index]):
                raise ValueError(f"gauges.{index}: another gauge is named '{gauge.name}'. Rename one.")
        for index, load in enumerate(self.loads):
            if load.kind == "force" and load.per_thickness != self.is_per_length:
                remedy = "Give it in N" if load.per_thickness else "Add grid.thickness, or give it in N/m"
                raise ValueError(f"loads.{index}: a force is in N/m only on a 2D body with no thickness. {remedy}.")
            if self.time.is_static and (load.ramp or load.kind.endswith("velocity")):
                raise ValueError(
                    f"loads.{index}: a quasi-static run has no time. Remove any ramp, or give a table of stages from 0 "
                    "to 1 in its place, and give a displacement in place of a velocity."
                )
            if self.time.is_static and load.table and load.table[-1][0] > 1:
                raise ValueError(
                    f"loads.{index}.table: in a quasi-static run each row is [stage, factor], with the stage from 0 to "
                    f"1. Divide the stages by {load.table[-1][0]:g}."
                )
        is_pressed = any(any(tool.displacement or ()) for tool in self.tools)
        if self.time.is_static and not is_pressed and not any(load.magnitude for load in self.loads):
            raise ValueError("A quasi-static run needs a load that is not zero. Add one.")
        return self


Kind = TypeVar("Kind", bound=Scenario)
ScenarioLike = Scenario | str | os.PathLike[str] | Mapping[str, Any]


class Tables(dict[str, Any]):
    """A scenario's unchecked tables, with the folder of its files and a name for it in errors."""

    def __init__(self, tables: Mapping[str, Any], folder: Path, label: str) -> None:
        super().__init__(tables)
        self.folder, self.label = folder, label


def builtin_names() -> list[str]:
    return sorted(path.stem for path in _BUILTIN_FOLDER.glob("*.toml"))


def builtin_text(name: str) -> str:
    """The commented TOML of a built-in scenario."""
    require_known("built-in scenario", name, builtin_names())
    return (_BUILTIN_FOLDER / f"{name}.toml").read_text(encoding="utf-8")


def read_scenario(
    kind: type[Kind],
    source: ScenarioLike,
    traction: str | float | None,
    overrides: Mapping[str, Any] | None,
    complete: Callable[[dict[str, Any]], dict[str, Any]] = dict,
) -> Kind:
    """`complete` may add the keys that its caller chooses for the user."""
    typed = read_tables(source)
    tables, folder = with_overrides(typed, overrides or {}), typed.folder
    try:
        scenario = kind.model_validate(complete(tables), context={"folder": folder})
        # A mesh's seams are known only once it is read. They then get the same defaults as typed cracks.
        if (cracks := with_seams(scenario.cracks, scenario.body, scenario.damage.rule == "none")) is not None:
            read = {"body": as_tables(scenario)["body"], "cracks": cracks}
            scenario = kind.model_validate(complete(tables | read), context={"folder": folder})
    except ValidationError as error:
        raise ValueError(f"{typed.label}: {explain(error)}") from None
    return scenario if traction is None else _with_traction(scenario, STRESS.parse(traction))


def as_tables(scenario: Scenario) -> dict[str, Any]:
    """Plain data from which `read_scenario` makes exactly this scenario, with no other file."""
    return scenario.model_dump(mode="json", exclude_none=True)


def read_tables(source: ScenarioLike) -> Tables:
    """The result can stand for its source, so that a file need not be read again."""
    if isinstance(source, Tables):
        return source
    if isinstance(source, Scenario):
        return Tables(as_tables(source), Path(), source.name)
    if isinstance(source, Mapping):
        return Tables(source, Path(), "scenario")
    path = Path(source)
    if source in builtin_names():
        path = _BUILTIN_FOLDER / f"{source}.toml"
    elif not path.is_file() and not path.suffix:
        raise ValueError(
            f"'{source}' is neither a file nor a built-in scenario. {suggest(str(source), builtin_names())}"
        )
    elif path.suffix.lower() in SUFFIXES:
        raise ValueError(
            f"{source} is a CAD file, and this needs a scenario. Name it as a mesh in one, which "
            "`perisim break --write-scenario` can start for you."
        )
    try:
        tables = tomllib.loads(read_text(path, MAX_SCENARIO_BYTES))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(
            f'{source} is not valid TOML: {error}. Put values with units in straight quotes, as in "40 MPa", '
            "and write paths with forward slashes."
        ) from None
    return Tables({"name": path.stem, **tables}, path.parent, str(source))


def _with_traction(scenario: Kind, traction: float) -> Kind:
    present = scenario.traction
    if not present:
        raise ValueError(f"{scenario.name} has no traction to scale. Change its loads with --set loads.0.value=...")

    def scaled(load: Load) -> Load:
        if isinstance(load.value, tuple):
            return load.model_copy(update={"value": tuple((x or 0.0) / present * traction for x in load.value)})
        return load.model_copy(update={"value": load.value / present * traction})

    loads = tuple(scaled(load) if load.kind == "traction" else load for load in scenario.loads)
    return scenario.model_copy(update={"loads": loads})
