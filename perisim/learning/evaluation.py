"""`evaluate` and `predict`: a checkpoint applied to data."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from perisim.data.static import StaticData, read_static
from perisim.learning.models import open_model
from perisim.learning.sample_files import open_samples
from perisim.storage.data_set import ForceData
from perisim.storage.outputs import PathLike, new_output, refuse_input, require_suffix
from scenarios.scenario import load_scenario
from scenarios.units import format_quantity
from surrogate.checkpoint import Checkpoint
from surrogate.compact import LinearNetwork
from surrogate.devices import choose_device
from surrogate.network import Network
from surrogate.samples import in_chunks, load_batch, split
from surrogate.survey import synthetic_gains
from surrogate.training import sample_errors

_PLOTTED_SAMPLES = 4


def evaluate(model: PathLike, data: PathLike, *, device: str = "auto") -> dict[str, Any]:
    """The mean relative L2 error on held-out samples, beside that of a linear fit to the model's training data.

    On the file that the model was trained on, only its validation samples count.
    """
    with open_samples(Path(data)) as samples:
        checkpoint = open_model(model, "force" if isinstance(samples, ForceData) else "field")
        record, network = checkpoint.about["training"], checkpoint.network.to(choose_device(device))
        is_training_file = samples.fingerprint == record["data"]
        chosen = split(samples.groups, record["seed"])[1] if is_training_file else np.arange(len(samples.groups))
        result = {"samples": len(chosen), "part": "validation split" if is_training_file else "whole file"}
        if isinstance(samples, ForceData):
            return result | _force_errors(checkpoint, samples, chosen, is_training_file)
        if samples.field is None:
            raise ValueError(f"{data} has shapes and no field to compare with. Use perisim predict.")
        _require_same_kind_of_grid(checkpoint, samples)
        return result | {"error": float(sample_errors(network, samples, chosen).mean())}


def _force_errors(
    checkpoint: Checkpoint, data: ForceData, chosen: np.ndarray, is_training_file: bool
) -> dict[str, Any]:
    spec, lattice = checkpoint.network.spec, data.lattice
    for name, trained, given in (
        ("spacing", spec.spacing, lattice.spacing),
        ("horizon", spec.horizon, lattice.horizon),
    ):
        if not math.isclose(trained, given, rel_tol=1e-6):
            raise ValueError(
                f"The data's {name} is {format_quantity(given, 'm', digits=7)} and the checkpoint's "
                f"{format_quantity(trained, 'm', digits=7)}. Evaluate on data with the same {name}."
            )
    linear = LinearNetwork(replace(spec, arch="linear"))
    assert checkpoint.linear_fit is not None
    linear.start_from(torch.empty(0), checkpoint.linear_fit)
    gains = synthetic_gains(data, np.arange(len(data.groups))) if data.is_linear else None
    rows = []
    for index, source in enumerate(data.sources):
        members = chosen[data.source_of[chosen] == index]
        errors = [sample_errors(each, data, members, gains) for each in (checkpoint.network, linear)]
        if len(errors[0]):
            held_out = is_training_file or _is_new(checkpoint, data, source)
            means = {"error": float(errors[0].mean()), "linear_fit_error": float(errors[1].mean())}
            rows.append({**source, "samples": len(errors[0]), "held_out": held_out, **means})
    counted = [row for row in rows if row["held_out"] is not False] or rows
    if not counted:
        raise ValueError("Every force in the data is zero, so there is no relative error. Use loaded snapshots.")
    weights = [row["samples"] for row in counted]
    overall = {key: float(np.average([row[key] for row in counted], weights=weights)) for key in means}
    return {"samples": sum(weights), **overall, "sources": rows}


def _is_new(checkpoint: Checkpoint, data: ForceData, source: dict[str, Any]) -> bool | None:
    """`generate` repeats itself for the same settings. Whether two imports overlap cannot be told, and gives None."""
    about = checkpoint.about
    alike = any(all(seen.get(key) == source.get(key) for key in ("kind", "traction")) for seen in about["sources"])
    if not alike or data.material != about["material"]:
        return True
    if data.scenario is None:
        return None
    if source["kind"] == "run":
        found, trained = (
            load_scenario(each, traction=source["traction"]) for each in (data.scenario, about["scenario"])
        )
        return (found.body, found.cracks, found.loads) != (trained.body, trained.cracks, trained.loads)
    return source["kind"] != "sinusoid" and data.settings["seed"] != about["data_settings"]["seed"]


def _require_same_kind_of_grid(checkpoint: Checkpoint, shapes: StaticData) -> None:
    if checkpoint.about["mapped_grid"] != (shapes.x is not None):
        remedy = "Supply them" if shapes.x is None else "Leave them out"
        raise ValueError(f"The checkpoint and the data differ in having node coordinates x and y. {remedy}.")


def predict(
    model: PathLike, shapes: PathLike, output: PathLike | None = None, *, device: str = "auto", force: bool = False
) -> np.ndarray:
    """The static field on each shape, at any resolution: (sample, x, y), and zero outside the shape.

    `output` is an .npy for all of them, or a .png of the first few beside the true field where that is known.
    """
    checkpoint, data = open_model(model, "field"), read_static(Path(shapes))
    _require_same_kind_of_grid(checkpoint, data)
    network = checkpoint.network.to(choose_device(device))
    if output is None:
        return _fields(network, data)
    refuse_input(Path(output), shapes)
    is_plot = require_suffix(Path(output), (".npy", ".png")) == ".png"
    with new_output(Path(output), force) as scratch:
        fields = _fields(network, data)
        if is_plot:
            from perisim.plotting.learning import field_figure
            from perisim.plotting.style import save_figure

            rows = [figure_row(data, fields, at) for at in range(min(len(fields), _PLOTTED_SAMPLES))]
            save_figure(field_figure(rows), scratch)
        else:
            with open(scratch, "wb") as file:
                np.save(file, fields)
    return fields


def figure_row(
    data: StaticData, predicted: np.ndarray, index: int
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    fields = {f"predicted, {' x '.join(map(str, data.shape))}": predicted[index]}
    if data.field is not None:
        fields = {"true": data.field[index], **fields, "error": abs(predicted[index] - data.field[index])}
    return data.coordinates(np.array([index]))[0], data.mask[index] > 0.5, fields


@torch.no_grad()
def _fields(network: Network, data: StaticData) -> np.ndarray:
    device = next(network.parameters()).device
    batches = (load_batch(data, chunk, device) for chunk in in_chunks(data, np.arange(len(data.mask))))
    return np.concatenate([network(batch.inputs, batch.chi, batch.distance)[:, 0].cpu().numpy() for batch in batches])
