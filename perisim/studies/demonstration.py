"""`demo`: the surrogate beside the reference solver, at its training load and two others."""

from pathlib import Path
from typing import Any

from perisim.plotting.curves import error_figure
from perisim.plotting.panels import PanelFigure
from perisim.plotting.style import save_figure
from perisim.reports.tables import write_csv
from perisim.runtime.progress import log
from perisim.storage.outputs import PathLike, new_files
from perisim.workflows import train as training
from perisim.workflows.compare import compare
from perisim.workflows.generate import generate
from perisim.workflows.simulate import simulate
from surrogate.devices import choose_device

# Ten times the paper's printed loads, which crack nothing. Networks are trained on the middle one.
LOADS = ("20MPa", "40MPa", "60MPa")
_RESULTS = ["cracks.mp4", "patterns.png", "errors.png", "table.csv"]
_TRAINED = ["data.h5", "model.safetensors", "model.loss.png"]


def demo(
    output: PathLike = "perisim-demo", *, train: bool = False, device: str = "auto", force: bool = False
) -> dict[str, Any]:
    """Write a movie, the pattern figure, error curves and a table. With `train`, make the surrogate first."""
    choose_device(device)
    run_names = [f"{solver}-{load}.h5" for solver in ("reference", "surrogate") for load in LOADS]
    with new_files(output, [*_RESULTS, *run_names, *_TRAINED * train], force) as folder:
        table = _demonstrate(folder, train, device)
    return {"errors": table, "files": [str(Path(output, name)) for name in _RESULTS]}


def _demonstrate(folder: Path, train: bool, device: str) -> list[dict[str, Any]]:
    model: PathLike = "builtin"
    if train:
        log.info("Generating data at 40 MPa and training on it.")
        model = folder / "model.safetensors"
        training.train(generate("plate", folder / "data.h5"), model, device=device)
    references, surrogates = [], []
    for load in LOADS:
        log.info("Running the reference solver and the surrogate at %s.", load)
        references.append(simulate("plate", folder / f"reference-{load}.h5", traction=load))
        surrogates.append(
            simulate("plate", folder / f"surrogate-{load}.h5", traction=load, surrogate=model, device=device)
        )
    comparisons = dict(zip(LOADS, map(compare, references, surrogates), strict=True))
    table = [
        {"load": load, "trained_on": load == "40MPa"}
        | {key: result[key] for key in ("u_error", "chi_error", "crack_distance", "iou")}
        for load, result in comparisons.items()
    ]
    log.info("Drawing.")
    write_csv(folder / "table.csv", table)
    curves = {load: result["frames"] for load, result in comparisons.items()}
    save_figure(error_figure({"surrogate against reference": curves}), folder / "errors.png")
    PanelFigure([references, surrogates], "failure-time").save_still(folder / "patterns.png")
    PanelFigure([references, surrogates], "damage").save_movie(folder / "cracks.mp4", fps=15)
    return table
