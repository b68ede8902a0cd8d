"""The bonds of a node on a regular grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scenarios.grid import TOLERANCE


@dataclass(frozen=True)
class Lattice:
    dimension: int
    spacing: float
    horizon: float

    @property
    def reach(self) -> int:
        return int(self.horizon / self.spacing + TOLERANCE)

    @cached_property
    def offsets(self) -> np.ndarray:
        """One of each pair of opposite bonds, in cells. Integers keep rounding from breaking symmetry."""
        cube = np.indices((2 * self.reach + 1,) * self.dimension).reshape(self.dimension, -1).T - self.reach
        forward = cube[len(cube) // 2 + 1 :]
        return forward[np.linalg.norm(forward, axis=1) <= self.horizon / self.spacing + TOLERANCE]

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.linalg.norm(self.offsets, axis=1) * self.spacing

    @cached_property
    def directions(self) -> np.ndarray:
        return self.offsets / np.linalg.norm(self.offsets, axis=1, keepdims=True)

    def flat_offsets(self, shape: tuple[int, ...]) -> np.ndarray:
        return self.offsets @ np.cumprod((1, *shape[:0:-1]))[::-1]
