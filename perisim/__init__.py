"""Peridynamic fracture simulation with a learned surrogate.

The names below are the whole public API; modules and the other top-level packages are internal. Each name loads
on first use, so importing perisim is quick and only a surrogate loads torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from perisim.version import __version__ as __version__

if TYPE_CHECKING:
    from perisim.data.generate import generate as generate
    from perisim.data.importing import import_data as import_data
    from perisim.data.mapping import from_uniform_grid as from_uniform_grid
    from perisim.data.mapping import to_uniform_grid as to_uniform_grid
    from perisim.learning.evaluation import evaluate as evaluate
    from perisim.learning.evaluation import predict as predict
    from perisim.learning.train import train as train
    from perisim.plotting.rendering import render as render
    from perisim.reports.comparison import compare as compare
    from perisim.reports.description import info as info
    from perisim.reports.exporting import export as export
    from perisim.reports.preview import check as check
    from perisim.simulation.driver import simulate as simulate
    from perisim.storage.run import Run as Run
    from perisim.studies.demonstration import demo as demo
    from perisim.studies.paper import reproduce as reproduce
    from perisim.studies.validation import validate as validate
    from perisim.sweeping.sweep import sweep as sweep
    from scenarios.scenario import Scenario as Scenario
    from scenarios.scenario import builtin_text as builtin_text
    from scenarios.scenario import load_scenario as load_scenario

_HOMES = {
    "Run": "perisim.storage.run",
    "Scenario": "scenarios.scenario",
    "builtin_text": "scenarios.scenario",
    "check": "perisim.reports.preview",
    "compare": "perisim.reports.comparison",
    "demo": "perisim.studies.demonstration",
    "evaluate": "perisim.learning.evaluation",
    "export": "perisim.reports.exporting",
    "from_uniform_grid": "perisim.data.mapping",
    "generate": "perisim.data.generate",
    "import_data": "perisim.data.importing",
    "info": "perisim.reports.description",
    "load_scenario": "scenarios.scenario",
    "predict": "perisim.learning.evaluation",
    "render": "perisim.plotting.rendering",
    "reproduce": "perisim.studies.paper",
    "simulate": "perisim.simulation.driver",
    "sweep": "perisim.sweeping.sweep",
    "to_uniform_grid": "perisim.data.mapping",
    "train": "perisim.learning.train",
    "validate": "perisim.studies.validation",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'perisim' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*_HOMES, "__version__"]
