"""Breaking loads that others have computed, from plates smaller than lch to those thousands of times larger."""

import math
from typing import Any, NamedTuple

STRENGTH = 70e6
MATERIAL = {"youngs_modulus": 3.2e9, "tensile_strength": STRENGTH, "fracture_energy": 350.0, "density": 1190}
LCH = 3.2e9 * 350 / STRENGTH**2


class Plate(NamedTuple):
    """Twice as tall as wide, and pulled at its ends. Lengths are in lch, and `load` is the gross stress over ft."""

    feature: str
    size: float  # a hole's radius, a notch's depth or half a crack's length
    width: float
    load: float

    def __str__(self) -> str:
        return f"{self.feature} of {self.size:g} in {self.width:g}"

    def tables(self) -> dict[str, Any]:
        size, width = self.size * LCH, self.width * LCH
        body: list[dict[str, Any]] = [{"shape": "rectangle", "min": [-width / 2, -width], "max": [width / 2, width]}]
        if self.feature == "hole":
            body.append({"shape": "circle", "centre": [0, 0], "radius": size, "subtract": True})
        for side in (1, -1) if self.feature.endswith("notch") else ():
            mouth = 2 * size * math.tan(math.radians(float(self.feature.split("°")[0]) / 2))
            points = [(width / 2 - size, 0), (width / 2 + size, mouth), (width / 2 + size, -mouth)]
            body.append({"shape": "polygon", "points": [[side * x, y] for x, y in points], "subtract": True})
        return {
            "name": str(self),
            "material": MATERIAL,
            "body": body,
            "cracks": [{"points": [[-size, 0], [size, 0]]}] * (self.feature == "crack"),
            "loads": [{"kind": "traction", "on": end, "value": STRENGTH} for end in ("top", "bottom")],
        }

    def on_a_grid(self, horizon: float) -> dict[str, Any]:
        """Return it as a scenario for the cohesive rule, with about this horizon in lch."""
        spacing = self.width * LCH / (2 * round(1.5 * self.width / horizon))
        return self.tables() | {
            "material": MATERIAL | {"horizon": 3 * spacing},
            "grid": {"spacing": spacing},
            "damage": {"rule": "cohesive", "softening": "linear"},
            "time": {"kind": "quasi-static", "increments": 10},
            "output": {"fields": []},
        }


# For the cohesive crack with linear softening in plane stress, by finite elements and Petersson's influence method.
# They are good to about 1%.
PLATES = [
    *(Plate("hole", *row) for row in [(0.25, 1, 0.414), (0.3, 3, 0.611), (1, 6, 0.404), (1, 10, 0.449)]),
    *(Plate("hole", *row) for row in [(3, 30, 0.362), (10, 100, 0.330), (200, 2000, 0.317)]),
    *(Plate("90° notch", *row) for row in [(1, 4, 0.375), (3, 12, 0.256), (10, 40, 0.154), (100, 400, 0.0544)]),
    Plate("135° notch", 100, 400, 0.0945),
    *(Plate("crack", *row) for row in [(0.25, 1, 0.448), (0.5, 4, 0.548), (1, 10, 0.458)]),
    *(Plate("crack", *row) for row in [(10, 100, 0.170), (100, 1000, 0.0549)]),
]
# The peaks of the built-in beams with linear softening, in N, by the same method. They are good to 2%.
BEAMS = {"beam-half-notched": 1350.0, "beam-unnotched": 5200.0}
