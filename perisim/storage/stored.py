"""What a verdict reads of a run."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from perisim.solver.scenario import Scenario
from scenarios.grid import Grid

if TYPE_CHECKING:
    from damage.measures import CrackPath


class Stored(Protocol):
    path: Path
    status: str
    grid: Grid
    horizon: float
    steps: np.ndarray

    @property
    def scenario(self) -> Scenario: ...
    @property
    def history(self) -> dict[str, np.ndarray]: ...
    @property
    def body(self) -> np.ndarray: ...
    @property
    def may_fail(self) -> np.ndarray: ...
    @property
    def failed_at_step(self) -> np.ndarray: ...

    def field(self, name: str, frame: int = -1) -> np.ndarray: ...
    def frames(self, name: str, indices: Any = None) -> Iterator[np.ndarray]: ...
    def cracks(self) -> "list[CrackPath]": ...
