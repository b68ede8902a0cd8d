"""`validate`: the solver against theory and experiment."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from perisim.plotting.panels import PanelFigure
from perisim.reports.cracks import crack_history, crack_summary
from perisim.reports.tables import text_table
from perisim.runtime.progress import log
from perisim.solver.lattice import Lattice
from perisim.solver.scenario import Material, load_scenario
from perisim.storage.outputs import PathLike, output_folder
from perisim.storage.run import Run
from perisim.studies.elastic_checks import bar_modulus, bulk_elasticity, longitudinal_speed
from perisim.workflows.simulate import simulate

Check = dict[str, Any]
_FILES = ["validation.md", "glass.png", "kalthoff-winkler.png", "plate-with-hole.png"]
_RAYLEIGH_SPEED_IN_GLASS = 3060
_MATERIALS = [
    (model, plane, dimension, ratio)
    for model, ratio in (("bond-based", None), ("state-based", 0.2), ("state-based", 0.45))
    for plane, dimension in (("stress", 2), ("strain", 2), ("strain", 3))
]


def validate(output: PathLike = "perisim-validation", *, quick: bool = False, force: bool = False) -> dict[str, Any]:
    """Measured values beside expected ones, with pictures of the cracks. `quick` uses coarser grids.

    A check whose "passed" is None states a figure for which there is no bound.
    """
    folder = output_folder(output, _FILES, force)
    cracks = _CrackCases(folder, quick)
    materials = [_material_row(*material, quick) for material in _MATERIALS]
    checks = [*cracks.glass(), *cracks.kalthoff_winkler(), *cracks.hole(), *cracks.dissipation(), *cracks.balances()]
    (folder / "validation.md").write_text(f"{text_table(materials)}\n\n{text_table(checks)}\n", encoding="utf-8")
    return {
        "materials": materials,
        "checks": checks,
        "passed": all(row["passed"] is not False for row in (*materials, *checks)),
        "files": [str(folder / name) for name in _FILES],
    }


def _check(case: str, quantity: str, measured: float, expected: str, passed: bool | None = None) -> Check:
    return {"case": case, "quantity": quantity, "measured": measured, "expected": expected, "passed": passed}


def _material_row(model: str, plane: str, dimension: int, ratio: float | None, quick: bool) -> Check:
    modulus, density = 72e9, 2440.0
    constants = {"youngs_modulus": modulus, "poisson_ratio": ratio, "density": density, "horizon": 3e-3}
    material = Material.model_validate({"model": model, "plane": plane, **constants})
    law, nu = material.law(material, Lattice(dimension, 1e-3, 3e-3)), material.ratio(dimension)
    is_thin = plane == "stress"
    wave_modulus = modulus / (1 - nu**2) if is_thin else modulus * (1 - nu) / ((1 + nu) * (1 - 2 * nu))
    bulk = bulk_elasticity(law, not is_thin)
    errors = {
        "modulus_error": bulk.modulus / modulus - 1,
        "poisson_ratio_error": bulk.ratio / nu - 1,
        "wave_speed_error": longitudinal_speed(law, density) / math.sqrt(wave_modulus / density) - 1,
    }
    in_a_bar = modulus / (1 - nu**2) if dimension == 2 and not is_thin else modulus
    return {
        "material": f"{model}, {'3D' if dimension == 3 else f'plane {plane}'}, nu = {nu:.2f}",
        **{name: round(error, 6) + 0.0 for name, error in errors.items()},
        "bar_surface_error": None if quick and dimension == 3 else bar_modulus(law, 10) / in_a_bar - 1,
        "passed": max(map(abs, errors.values())) < 0.01,
    }


def crack_angles(run: Run) -> list[float]:
    """For each notch, the chord of the arm that starts nearest its tip, in degrees outward from the x axis."""
    angles, paths = [], run.cracks()
    for notch in run.scenario.cracks:
        tip = notch.points[-1]
        arm = paths[int(np.argmin([math.dist(path.points[0], tip) for path in paths]))]
        dx, dy = arm.points[-1] - arm.points[0]
        angles.append(math.degrees(math.atan2(dy * np.sign(tip[1]), dx)))
    return angles


def energy_imbalance(run: Run) -> float:
    """The largest |kinetic + strain - work| before the first failure, as a share of the work by then."""
    history = {name: values[run.history["failures"] == 0] for name, values in run.history.items()}
    excess = history["kinetic_energy"] + history["strain_energy"] - history["external_work"]
    return float(abs(excess).max() / history["external_work"].max())


@dataclass
class _CrackCases:
    folder: Path
    quick: bool
    runs: dict[str, Run] = field(default_factory=dict)

    def _run(self, label: str, name: str, coarsening: float, traction: str | None = None, **damage: str) -> Run:
        log.info("Running %s.", label)
        scenario = load_scenario(name)
        spacing, horizon = scenario.grid.spacing * coarsening, (scenario.material.horizon or 0) * coarsening
        overrides = {"grid.spacing": spacing, "material.horizon": horizon, "output.every": 10**9}
        for index, zone in enumerate(scenario.damage.no_fail):
            overrides[f"damage.no_fail.{index}.depth"] = (zone.depth or 0) * coarsening
        changed = load_scenario(
            scenario, overrides=overrides | {f"damage.{key}": value for key, value in damage.items()}
        )
        self.runs[label] = simulate(changed, traction=traction)
        return self.runs[label]

    def _draw(self, name: str, labels: list[str]) -> None:
        PanelFigure([[self.runs[label] for label in labels]], "damage", labels).save_still(self.folder / f"{name}.png")

    def glass(self) -> Iterator[Check]:
        labels = ["glass, 2 MPa", "glass, 4 MPa"]
        for label, expected, bounds in zip(labels, ("1", "2 or more"), ((1, 1), (2, math.inf)), strict=True):
            run = self._run(label, "glass", 1.5 if self.quick else 1, label.split(", ")[1])
            crack = crack_summary(run)
            yield _check(label, "branchings", crack["branches"], expected, bounds[0] <= crack["branches"] <= bounds[1])
            first = min((path for path in run.cracks() if path.is_branch), key=lambda path: path.times[0], default=None)
            yield _check(
                label, "first branches distinct at x (mm)", 1e3 * first.points[0, 0] if first else math.nan, ""
            )
            speed = crack["peak_tip_speed"]
            yield _check(label, "peak tip speed (m/s)", speed, "below 3060, Rayleigh", speed < _RAYLEIGH_SPEED_IN_GLASS)
        self._draw("glass", labels)

    def kalthoff_winkler(self) -> Iterator[Check]:
        labels = []
        for rule, factor in product(("stretch", "tension"), (2,) if self.quick else (1, 0.5)):
            labels.append(f"{rule} rule, {0.5 * factor:g} mm cells")
            run = self._run(labels[-1], "kalthoff-winkler", factor, rule=rule)
            angle = float(np.mean(crack_angles(run)))
            case = f"Kalthoff-Winkler, {labels[-1]}"
            yield _check(case, "crack angle (degrees)", angle, "70 +- 8, experiment", abs(angle - 70) <= 8)
        self._draw("kalthoff-winkler", labels)

    def hole(self) -> Iterator[Check]:
        label = "plate with a hole"
        run = self._run(label, "plate-with-hole", 2 if self.quick else 1)
        x, y = run.cracks()[0].points[0]
        angle = math.degrees(math.atan2(abs(y), abs(x)))
        yield _check(label, "start, from the equator (degrees)", angle, "0 +- 15, Kirsch", angle <= 15)
        self._draw("plate-with-hole", [label])

    def dissipation(self) -> Iterator[Check]:
        for rule in ("energy", "tension", "stretch"):
            label = f"glass, 1 MPa, {rule} rule"
            run = self._run(label, "glass", 1.5 if self.quick else 1, "1 MPa", rule=rule)
            length = crack_history(run, run.time[-1:])["crack_length"][0]
            ratio = run.history["dissipated_energy"][-1] / length / (run.scenario.material.fracture_energy or 1)
            yield _check(label, "dissipated per crack area / G0", float(ratio), "1 for an ideal rule")

    def balances(self) -> Iterator[Check]:
        worst = max(map(energy_imbalance, self.runs.values()))
        yield _check("all of the above", "energy imbalance before failure (%)", 100 * worst, "below 1", worst < 0.01)
