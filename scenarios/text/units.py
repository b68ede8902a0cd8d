"""Quantities as people type them, turned into SI numbers."""

import math
import re
import unicodedata
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer

from scenarios.limits import MAX_UNIT_CHARACTERS
from scenarios.text.misread_units import doubtful_name, repairs

_QUANTITY = re.compile(r"([-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL)
# Names joined by * or /, each with at most a one-digit power: nothing that pint could spend time on.
_FACTOR = r"\(?[^\W\d]+(?:\^-?\d)?\)?"
_UNIT = re.compile(rf"{_FACTOR}(?:\s*[*/ ]\s*{_FACTOR})*")
_ROUNDING = 1e-12  # of a vector's largest component


@dataclass(frozen=True)
class Dimension:
    """A kind of quantity. `common` spares the usual units half a second of loading pint."""

    name: str
    si: str
    example: str
    common: dict[str, float] = field(default_factory=dict, hash=False)
    # A smaller bare number was probably meant in another unit.
    ambiguous_below: float = 0.0

    def parse(self, value: object) -> float:
        """Return the SI value of a number, or of text such as '40 MPa'."""
        number, unit = self._split(value)
        if not unit and 0 < abs(number) < self.ambiguous_below:
            raise ValueError(
                f"'{value}' has no unit, and is too small for a likely {self.name} in {self.si}. "
                f"Write the unit, as in '{number:g} {self.example.split()[-1]}' or '{number:g} {self.si}'."
            )
        result = scaled(number, self.factor(unit) if unit else 1.0)
        if not math.isfinite(result):
            raise ValueError(f"'{value}' is not a finite {self.name}. Write one such as '{self.example}'.")
        return result

    def parse_vector(self, parts: list[object]) -> list[float]:
        """Parse components. Beside one that is large enough to be in SI units, a small bare number is too."""
        numbers = [(abs(number), unit) for number, unit in map(self._split, parts)]
        largest = max((number * (self.factor(unit) if unit else 1) for number, unit in numbers), default=0.0)
        is_in_si = any(not unit and number >= self.ambiguous_below for number, unit in numbers)
        lenient = replace(self, ambiguous_below=0.0)
        return [
            (lenient if is_in_si or number < _ROUNDING * largest else self).parse(part)
            for part, (number, _) in zip(parts, numbers, strict=True)
        ]

    def factor(self, unit: str) -> float:
        """Return the factor that converts `unit` to SI."""
        if len(unit) > MAX_UNIT_CHARACTERS:
            raise ValueError(f"A unit has at most {MAX_UNIT_CHARACTERS} characters. Use one like {self.si}.")
        spelled = _plain_spelling(unit)
        known = {self.si: 1.0, **self.common}
        if spelled in known:
            return known[spelled]
        for name in known:
            if name.lower() == spelled.lower():
                raise ValueError(f"Units are case-sensitive (m is milli, M is mega): for '{unit}' write '{name}'.")
        problem = f"'{unit}' is not a unit of {self.name}"
        if doubt := doubtful_name(spelled):
            if meant := [f"'{other}'" for other in doubt[1] if self._factor_from_pint(other)]:
                raise ValueError(f"The unit {doubt[0]}. For '{unit}' write {' or '.join(meant)}.")
        elif factor := self._factor_from_pint(spelled):
            return factor
        for cause, other in repairs(spelled):
            if not doubtful_name(other) and self._factor_from_pint(other):
                raise ValueError(f"{problem}: {cause}. Write '{other}'.")
        raise ValueError(f"{problem}. Write a value such as '{self.example}'.")

    def text(self, value: float) -> str:
        """Return text that parses back to exactly `value`."""
        return f"{value!r} {self.si}"

    def _split(self, value: object) -> tuple[float, str]:
        text = str(value).replace("\N{MINUS SIGN}", "-").strip()
        match = _QUANTITY.fullmatch(text)
        if not match:
            raise ValueError(f"'{text[:60]}' is not a {self.name}. Write one such as '{self.example}'.")
        if re.match(r"[,.'\d]", match[2]):
            raise ValueError(
                f"The number in '{text[:60]}' is ambiguous. Use a decimal point and no thousands separator."
            )
        return float(match[1]), match[2]

    def _factor_from_pint(self, unit: str) -> float | None:
        if not _UNIT.fullmatch(unit):
            return None
        try:
            return float(_registry().Quantity(1.0, unit).to(self.si).magnitude)
        except Exception:  # pint's parser raises many unrelated types
            return None


def scaled(number: float, factor: float) -> float:
    """Multiply and round to fifteen digits, so that '2.07 mm' and '0.00207 m' give the same double."""
    return number if factor == 1 else float(f"{number * factor:.15g}")


def _plain_spelling(unit: str) -> str:
    unit = unicodedata.normalize("NFKC", unit).strip()
    for written, plain in (("\N{GREEK SMALL LETTER MU}", "u"), ("\N{MINUS SIGN}", "-"), ("**", "^"), ("·", "*")):
        unit = unit.replace(written, plain)
    return re.sub(r"(?<=[A-Za-z])(-?\d)", r"^\1", unit)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


_PASCALS = {"kPa": 1e3, "MPa": 1e6, "GPa": 1e9}
LENGTH = Dimension("length", "m", "2 mm", {"cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9})
TIME = Dimension("time", "s", "20 ns", {"ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12, "fs": 1e-15})
STRESS = Dimension("stress", "Pa", "40 MPa", _PASCALS, ambiguous_below=1e4)
MODULUS = Dimension("modulus", "Pa", "72 GPa", _PASCALS, ambiguous_below=1e6)
DENSITY = Dimension("density", "kg/m^3", "2.4 g/cm^3", {"g/cm^3": 1e3}, ambiguous_below=25)
FRACTURE_ENERGY = Dimension("fracture energy", "J/m^2", "200 J/m^2", {"kJ/m^2": 1e3})
VELOCITY = Dimension("velocity", "m/s", "16 m/s")
MASS = Dimension("mass", "kg", "20 g", {"g": 1e-3})
MASS_PER_LENGTH = Dimension("mass per length", "kg/m", "2 kg/m")
FORCE_DENSITY = Dimension("force per volume", "N/m^3", "1e9 N/m^3", {"N/mm^3": 1e9})
FORCE = Dimension("force", "N", "2 kN", {"kN": 1e3, "MN": 1e6, "mN": 1e-3})
ENERGY = Dimension("energy", "J", "2 J")
ENERGY_PER_LENGTH = Dimension("energy per length", "J/m", "2 J/m")
MOMENTUM = Dimension("momentum", "N*s", "2 N*s")
MOMENTUM_PER_LENGTH = Dimension("momentum per length", "N*s/m", "2 N*s/m")
FORCE_PER_LENGTH = Dimension("force per length", "N/m", "40 kN/m", {"kN/m": 1e3, "N/mm": 1e3})


Length = Annotated[float, BeforeValidator(LENGTH.parse), PlainSerializer(LENGTH.text)]
Time = Annotated[float, BeforeValidator(TIME.parse), PlainSerializer(TIME.text)]
Velocity = Annotated[float, BeforeValidator(VELOCITY.parse), PlainSerializer(VELOCITY.text)]
Stress = Annotated[float, BeforeValidator(STRESS.parse), PlainSerializer(STRESS.text)]
Modulus = Annotated[float, BeforeValidator(MODULUS.parse), PlainSerializer(MODULUS.text)]
Density = Annotated[float, BeforeValidator(DENSITY.parse), PlainSerializer(DENSITY.text)]
FractureEnergy = Annotated[float, BeforeValidator(FRACTURE_ENERGY.parse), PlainSerializer(FRACTURE_ENERGY.text)]


def si_prefix(value: float) -> tuple[float, str]:
    """Return the size and the letter of the SI prefix with which `value` reads best."""
    prefixes = {-15: "f", -12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
    power = 3 * math.floor(math.log10(abs(value)) / 3 + 1e-9) if value and math.isfinite(value) else 0
    power = min(max(power, -15), 9)
    return 10.0**power, prefixes[power]


def format_quantity(value: float, unit: str, digits: int = 4) -> str:
    """Format a value with an SI prefix: 4e7 and 'Pa' give '40 MPa'."""
    size, prefix = si_prefix(value)
    rounded = float(f"{value / size:.{digits}g}")  # so that 750 to two digits is not written 7.5e+02
    return f"{rounded:.{max(digits, 4)}g} {prefix}{unit}"
