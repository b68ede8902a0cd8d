"""What a user should be told about a run: that it blew up, cracked nothing, or left its training range."""

import math
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from perisim.solver.scenario import Scenario
from scenarios.grid import Grid
from scenarios.units import format_quantity

# A strain this far past the largest in the training data counts as outside it.
RANGE_MARGIN = 1.1
_DRIFT_WORTH_A_WARNING = 0.05


class Stored(Protocol):
    """What a verdict reads of a run."""

    path: Path
    status: str
    grid: Grid
    steps: np.ndarray

    @property
    def scenario(self) -> Scenario: ...
    @property
    def history(self) -> dict[str, np.ndarray]: ...
    @property
    def body(self) -> np.ndarray: ...
    @property
    def failed_at_step(self) -> np.ndarray: ...


def assess(run: Stored, outcome: dict[str, Any], surrogate: dict[str, Any] | None) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    warnings = []
    if run.status == "diverged":
        facts["diverged_at_step"] = outcome["step"]
        remedy = "Train the surrogate longer or on data nearer this load." if surrogate else "Check the loads' units."
        warnings.append(
            f"The run blew up at step {outcome['step']}: a strain reached about one, or a value was not finite. "
            f"Its {len(run.steps)} earlier frames are in {run.path}. {remedy}"
        )
    elif run.status == "unfinished":
        warnings.append(f"The run stopped after step {outcome['step']}. Repeat its command with --resume to go on.")
    elif not run.history["failures"][-1] and run.scenario.damage.kind.fails:
        warnings.append(_nothing_failed(run.scenario, outcome["peak_share"], facts))
    elif np.count_nonzero(run.failed_at_step > 0) > np.count_nonzero(run.body) / 2:
        warnings.append("More than half of the body failed, which is no crack. Check the load and the material.")
    if surrogate and len(run.steps):
        mass = run.scenario.material.density * run.grid.cell_volume * run.body.sum()
        facts["trust"] = _trust(run.history, mass, surrogate["strain_range"], warnings)
    return {**facts, "warnings": warnings}


def _nothing_failed(scenario: Scenario, share: float, facts: dict[str, Any]) -> str:
    rule = scenario.damage.kind
    facts["peak_share_of_threshold"] = share
    message = f"Nothing failed: the peak {rule.measure} was {100 * share:.3g}% of the threshold."
    if not 0 < share < 1:
        return message
    facts["load_factor_to_crack"] = factor = share ** (-1 / rule.load_power)
    needed = f"{factor:.3g} times these loads"
    if scenario.traction and all(load.kind == "traction" or not load.magnitude for load in scenario.loads):
        facts["traction_to_crack"] = factor * scenario.traction
        needed = format_quantity(float(f"{factor * scenario.traction:.3g}"), "Pa")
    message += f" A crack would start within this time at about {needed}."
    if scenario.name == "plate" and scenario.traction in (2e6, 4e6, 6e6):
        message += " The paper's 2, 4 and 6 MPa patterns appear at 20, 40 and 60 MPa."
    return message


def _trust(history: dict[str, np.ndarray], mass: float, trained: list[float], warnings: list[str]) -> dict[str, Any]:
    least, most = history["strain_least"], history["strain_most"]
    outside = np.flatnonzero((least < RANGE_MARGIN * trained[0]) | (most > RANGE_MARGIN * trained[1]))
    trust: dict[str, Any] = {
        "trained_strain_range": trained,
        "strain_range": [float(least.min()), float(most.max())],
        "left_range": None,
        "energy_drift": energy_drift(history),
        "momentum_drift": momentum_drift(history, mass),
    }
    if len(outside):
        row = outside[0]
        side = "most" if most[row] > RANGE_MARGIN * trained[1] else "least"
        x, y = history[f"strain_{side}_x"][row], history[f"strain_{side}_y"][row]
        trust["left_range"] = {"step": int(history["step"][row]), "time": history["time"][row], "x": x, "y": y}
        warnings.append(
            f"The run left the surrogate's training range (bond strains {trained[0]:.2g} to {trained[1]:.2g}) by "
            f"step {history['step'][row]:.0f}, at x = {format_quantity(x, 'm')}, y = {format_quantity(y, 'm')}, "
            f"and reached {least.min():.2g} to {most.max():.2g}. From then on its force is an extrapolation; "
            "train on data with larger strains to trust it."
        )
    if trust["energy_drift"] > _DRIFT_WORTH_A_WARNING:
        warnings.append(
            f"The surrogate's energy drifted by {trust['energy_drift']:.0%}. Train it longer, or use --arch "
            "conservative."
        )
    return trust


def energy_drift(history: dict[str, np.ndarray]) -> float:
    """Energy gained or lost while nothing was failing, as a share of the largest total."""
    failing = np.diff(history["failures"]) > 0
    # The force lags a failure by one step, so its energy can leave in the next interval.
    failing[1:] |= failing[:-1].copy()
    drift = np.cumsum(np.diff(history["dissipated_energy"]) * ~failing)
    total = (history["kinetic_energy"] + history["strain_energy"]).max()
    return float(abs(drift).max(initial=0) / total) if total else 0.0


def momentum_drift(history: dict[str, np.ndarray], mass: float) -> float:
    """Momentum that no load supplied, as a share of what the peak kinetic energy would give the whole body."""
    axes = [axis for axis in "xyz" if f"momentum_{axis}" in history]
    excess = np.array([history[f"momentum_{axis}"] - history[f"impulse_{axis}"] for axis in axes])
    scale = math.sqrt(2 * mass * history["kinetic_energy"].max())
    return float(np.linalg.norm(excess - excess[:, :1], axis=0).max() / scale) if scale else 0.0
