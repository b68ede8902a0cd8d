"""The bonds of a body as they now are, one direction at a time, for work outside the kernels."""

from typing import NamedTuple

import numpy as np

from perisim.solver.bonds.lattice import Lattice
from perisim.solver.bonds.surface_correction import series_moduli, shifted
from perisim.solver.bonds.weights import FACTOR, FAR_WEIGHT, OWN_WEIGHT, BondWeights
from perisim.solver.contracts.rule import BondState


class LiveBonds(NamedTuple):
    """Each method takes one pair, and returns a field with each bond's value at its rear node."""

    lattice: Lattice
    weights: BondWeights | None
    chi: np.ndarray
    state: BondState | None
    is_finite: bool = False
    moduli: float | np.ndarray = 1.0  # of each node's material, over the law's
    history: np.ndarray | None = None  # see ForceModel

    def stored(self, pair: int) -> np.ndarray | None:
        return None if self.history is None else self.history[:, pair].reshape(-1, *self.chi.shape)

    def modulus(self, pair: int) -> float | np.ndarray:
        """Return the part of the bond weight that comes from the materials' moduli."""
        if not isinstance(self.moduli, np.ndarray) or self.weights is None:
            return 1.0
        body = self.weights.outline.body[np.ix_(*self.weights.layers)]
        return series_moduli(self.moduli, body, self.lattice.offsets[pair])

    def factors(self, pair: int) -> np.ndarray:
        """Return the bond weight, and 0 where a bond is absent or an end has failed."""
        return self._weight(pair, FACTOR)

    def in_dilatation(self, pair: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the bond's weights in the dilatation of its rear and its front node, which fade as it softens."""
        kept = 1.0 if self.state is None else self.secants(pair) ** 2
        return kept * self._weight(pair, OWN_WEIGHT), kept * self._weight(pair, FAR_WEIGHT)

    def _weight(self, pair: int, kind: int) -> np.ndarray:
        present = self.chi * shifted(self.chi, self.lattice.offsets[pair])
        if self.weights is None:
            return present
        table = self.weights.table[:, pair, 0, min(kind, self.weights.table.shape[-1] - 1)]
        weights = np.ascontiguousarray(table).take(self.weights.rows)
        for axis, layers in enumerate(self.weights.layers):
            is_whole = np.array_equal(layers, np.arange(weights.shape[axis]))
            weights = weights if is_whole else weights.take(layers, axis)
        return present * weights

    def secants(self, pair: int, stretch: np.ndarray | None = None) -> np.ndarray:
        """Return the share of the stiffness that damage has left, at this stretch or else in tension."""
        if self.state is None:
            return np.ones(self.chi.shape)
        return self.state.secants(pair, None if stretch is None else stretch.reshape(-1)).reshape(self.chi.shape)
