"""Breaking loads that others have computed, from plates smaller than lch to those thousands of times larger."""

import math
from typing import Any, NamedTuple

import numpy as np

from perisim.studies.validation.experiments import rescaled
from perisim.workflows.simulate import simulate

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


def cohesive_error(plate: Plate, horizon: float) -> float:
    return float(simulate(plate.on_a_grid(horizon)).summary()["collapse_load_factor"] / plate.load - 1)


def beam_error(beam: str, factor: float) -> float:
    changes = {"damage.softening": "linear", "loads.2.value.1": -1e-4, "time.increments": 25}
    return float(rescaled(beam, factor, changes).summary()["peak_force"]["press"] / BEAMS[beam] - 1)


def solids() -> dict[str, tuple[dict[str, Any], float]]:
    """Return glass parts of 100 mm, each with the load factor at which its closed-form stress breaks it."""
    strength, depth = 50e6, 70e9 * 8 / (1 - 0.25**2) / 50e6**2 / (2 * math.pi)
    glass = {"youngs_modulus": 70e9, "tensile_strength": strength, "fracture_energy": 8.0}
    ends = [{"kind": "traction", "on": end, "value": strength} for end in ("left", "right")]
    cube, near = {"shape": "box", "min": [-0.05] * 3, "max": [0.05] * 3}, 0.008 / (0.008 + depth)
    cavity = {"shape": "sphere", "centre": [0, 0, 0], "radius": 0.008, "subtract": True}
    rod = {"shape": "cylinder", "ends": [[0, 0, 0], [0.1, 0, 0]], "radius": 0.008}
    bent = [
        {"kind": "displacement", "on": "left", "value": [0] * 3},
        {"kind": "force", "on": "right", "value": [0, 100, 0]},
    ]
    return {
        # Southwell and Gough (1926), at a Poisson ratio of 1/4.
        "spherical cavity": (
            {"material": glass, "body": [cube, cavity], "loads": ends},
            1 / (1 + (2.75 * near**3 + 9 * near**5) / 11.5),
        ),
        "round cantilever": (
            {"material": glass, "body": rod, "loads": bent},
            strength * math.pi * 0.008**4 / (4 * 100 * 0.1 * (0.008 - depth)),
        ),
    }


def draw_size_effect(axes: Any, answers: dict[Plate, dict[str, Any]]) -> None:
    """Plot the net section's stress, so that every small plate tends to the strength."""
    sizes = np.geomspace(0.2, 400, 50)
    axes.axhline(1, color="0.4", linestyle=":", label="the net section's limit")
    # A central crack of a fifth of the width, with Feddersen's factor for that width.
    griffith = np.sqrt(math.cos(math.pi / 10) / (math.pi * sizes)) / 0.8
    axes.plot(sizes, griffith, color="0.4", linestyle="--", label="Griffith, for the cracks")
    for number, feature in enumerate(dict.fromkeys(plate.feature for plate in answers)):
        plates = [plate for plate in answers if plate.feature == feature and answers[plate]["load_factor"]]
        x, net = np.array([(plate.size, 1 - 2 * plate.size / plate.width) for plate in plates]).T
        loads, errors = (np.array([answers[plate][key] for plate in plates]) for key in ("load_factor", "uncertainty"))
        axes.errorbar(x, loads / net, errors / net, fmt="o", color=f"C{number}", markersize=3, capsize=3, label=feature)
        axes.plot(x, [plate.load for plate in plates] / net, "kx", markersize=5, label=None if number else "reference")
    axes.set(
        xscale="log", yscale="log", ylim=(0.04, 1.3), xlabel="size of the feature / lch", ylabel="net stress / strength"
    )
    axes.legend(fontsize="small")
