"""The tables of a scenario other than its shapes and loads."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from scenarios.limits import MAX_STEPS
from scenarios.loads import Place
from scenarios.section import PositiveLength, Section, one_or_many
from scenarios.units import Density, FractureEnergy, Modulus, Time

Count = Annotated[int, Field(gt=0, le=MAX_STEPS)]
Strain = Annotated[float, Field(gt=0, lt=1)]
PositiveTime = Annotated[Time, Field(gt=0)]


class Choosing(Section):
    """A table that names a material or a damage rule. Those bring keys of their own, which a subclass adds."""

    def own(self, key: str) -> Any:
        return getattr(self, key)


class Material(Choosing):
    model: str = "bond-based"
    youngs_modulus: Annotated[Modulus, Field(gt=0)] | None = None
    poisson_ratio: Annotated[float, Field(gt=-1, lt=0.5)] | None = None
    density: Annotated[Density, Field(gt=0)]
    fracture_energy: Annotated[FractureEnergy, Field(gt=0)] | None = None
    horizon: PositiveLength | None = None
    plane: Literal["stress", "strain"] = "stress"
    calibrate: bool = True


class GridOptions(Section):
    spacing: PositiveLength
    nodes: tuple[Count, ...] | None = None


class Damage(Choosing):
    rule: str = "energy"
    symmetry: Annotated[tuple[Literal["x", "y", "z"], ...], one_or_many] = ()
    no_fail: Annotated[tuple[Place, ...], one_or_many] = ()

    @field_validator("symmetry", mode="before")
    @classmethod
    def _allow_switching_off(cls, value: object) -> object:
        return () if value in ("none", "off", False) else value


class TimeOptions(Section):
    duration: PositiveTime | None = None
    steps: Count | None = None
    step: PositiveTime | None = None

    @model_validator(mode="after")
    def _has_one_end(self) -> Self:
        if (self.duration is None) == (self.steps is None):
            raise ValueError("give either duration or steps.")
        return self


class Output(Section):
    every: Count | None = None
    fields: Annotated[tuple[Literal["u", "chi", "damage", "W", "v", "force"], ...], one_or_many] = ("damage", "W")
