"""The tables of a scenario other than its shapes and loads."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from scenarios.limits import MAX_STEPS
from scenarios.loads import Place
from scenarios.section import PositiveLength, Section, one_or_many
from scenarios.units import Density, FractureEnergy, Modulus, Time

Count = Annotated[int, Field(gt=0, le=MAX_STEPS)]
Strain = Annotated[float, Field(gt=0, lt=1)]
PositiveTime = Annotated[Time, Field(gt=0)]


class Material(Section):
    model: Literal["bond-based", "state-based", "softening", "learned"] = "bond-based"
    youngs_modulus: Annotated[Modulus, Field(gt=0)] | None = None
    poisson_ratio: Annotated[float, Field(gt=-1, lt=0.5)] | None = None
    density: Annotated[Density, Field(gt=0)]
    fracture_energy: Annotated[FractureEnergy, Field(gt=0)] | None = None
    horizon: PositiveLength | None = None
    plane: Literal["stress", "strain"] = "stress"
    calibrate: bool = True
    softening_strain: Strain | None = None

    @model_validator(mode="after")
    def _has_its_constants(self) -> Self:
        needed = [] if self.model == "learned" else ["youngs_modulus", "horizon"]
        needed += {"state-based": ["poisson_ratio"], "softening": ["softening_strain"]}.get(self.model, [])
        for key in needed:
            if getattr(self, key) is None:
                raise ValueError(f"the {self.model} model needs {key}. Add it.")
        if self.softening_strain and self.model != "softening":
            raise ValueError('softening_strain has no effect here. Remove it, or set model = "softening".')
        return self

    def bond_based_ratio(self, dimension: int) -> float:
        """The one Poisson ratio that pairwise forces allow."""
        return 1 / 3 if dimension == 2 and self.plane == "stress" else 1 / 4

    def ratio(self, dimension: int) -> float:
        if self.model == "state-based" and self.poisson_ratio is not None:
            return self.poisson_ratio
        return self.bond_based_ratio(dimension)


class GridOptions(Section):
    spacing: PositiveLength
    nodes: tuple[Count, ...] | None = None


class Damage(Section):
    rule: Literal["energy", "tension", "stretch", "none"] = "energy"
    critical_stretch: Strain | None = None
    symmetry: Annotated[tuple[Literal["x", "y", "z"], ...], one_or_many] = ()
    no_fail: Annotated[tuple[Place, ...], one_or_many] = ()

    @field_validator("symmetry", mode="before")
    @classmethod
    def _allow_switching_off(cls, value: object) -> object:
        return () if value in ("none", "off", False) else value

    @model_validator(mode="after")
    def _options_suit_rule(self) -> Self:
        if self.rule == "stretch" and self.symmetry:
            raise ValueError('symmetry mirrors nodes, and this rule breaks bonds. Set symmetry = "none".')
        if self.critical_stretch and self.rule != "stretch":
            raise ValueError('critical_stretch has no effect here. Remove it, or set rule = "stretch".')
        return self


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
