"""Which bonds are intact, at one bit a bond.

Bit p of a node's words is the bond to the node `offsets[p]` ahead of it.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from perisim.runtime.arrays import Floats, Indices, Mask
from perisim.solver.bonds.lattice import Lattice
from perisim.solver.bonds.occupancy import neighbour_counts, severed_counts
from perisim.solver.bonds.stretches import Gauges, gauges_of, stretch_of
from perisim.solver.jit.compiling import kernel


class Gains(NamedTuple):
    """Factors on each bond's stretch before it is compared with the limit, held at the bond's front node."""

    values: NDArray[np.float32]
    stride: int  # from one pair's to the next's; 0 where all share them


class _Record(NamedTuple):
    gauges: Gauges
    gains: Gains
    words: NDArray[np.uint64]
    lost: NDArray[np.int32]


@kernel
def _break_stretched(nodes: Indices, u: Floats, may_fail: Mask, limits: Floats, bonds: _Record, touched: Mask) -> None:
    gauges, gains, words, lost = bonds
    for at, node in enumerate(nodes):
        for pair in range(len(gauges.offsets)):
            bit, far = uint64(1) << uint64(pair & 63), node + gauges.offsets[pair]
            if not (words[pair >> 6, node] & bit and may_fail[far]):
                continue
            gain = gains.values[pair * gains.stride + far] if gains.stride else 1.0
            if gain * stretch_of(gauges, u, node, pair) >= limits[at]:
                words[pair >> 6, node] ^= bit
                for end in (node, far):
                    lost[end] += 1
                    touched[end] = True


class BondBits:
    watch: Any = None  # the rule's StretchWatch

    def __init__(
        self,
        lattice: Lattice,
        intact: Mask,
        severed: np.ndarray | None = None,
        gains: Gains | None = None,
        is_finite: bool = False,
    ) -> None:
        """`severed` lists bonds that are absent from the start, as rows of (rear node, pair)."""
        flat = intact.reshape(-1)
        self.memory = gains
        self._offsets = lattice.flat_offsets(intact.shape)
        self._gauges = gauges_of(lattice, intact.shape, is_finite)
        self._initial = neighbour_counts(intact, lattice).reshape(-1) - 1
        self.lost = np.zeros(flat.size, np.int32)
        self.words = np.zeros((-(-len(self._offsets) // 64), flat.size), np.uint64)
        for pair, offset in enumerate(self._offsets.tolist()):
            rear = slice(flat.size - offset)
            self.words[pair // 64, rear] |= (flat[rear] & flat[offset:]).astype(np.uint64) << (pair % 64)
        if severed is not None:
            nodes, pairs = severed.T
            np.bitwise_and.at(self.words, (pairs // 64, nodes), ~(np.uint64(1) << (pairs % 64).astype(np.uint64)))
            self._initial -= severed_counts(intact, lattice, severed).reshape(-1)

    def break_stretched(self, nodes: np.ndarray, u: np.ndarray, limits: np.ndarray, may_fail: np.ndarray) -> np.ndarray:
        """Break the forward bonds of these nodes that are past their node's limit, if both of their ends may fail."""
        touched, flat_u = np.zeros(self.lost.size, bool), u.reshape(len(u), -1)
        record = _Record(self._gauges, self.memory or Gains(np.ones(0, np.float32), 0), self.words, self.lost)
        _break_stretched(nodes, flat_u, may_fail.reshape(-1), limits, record, touched)
        return np.flatnonzero(touched)

    def lost_share(self, nodes: np.ndarray) -> np.ndarray:
        return self.lost[nodes] / self._initial[nodes]

    def broken_count(self, nodes: slice) -> float:
        """Count the broken bonds of these nodes, with half a bond for each end."""
        return int(self.lost[nodes].sum()) / 2

    def secants(self, pair: int, stretch: np.ndarray | None = None) -> np.ndarray:
        return (self.words[pair // 64] >> np.uint64(pair % 64) & np.uint64(1)).astype(float)

    def saved(self) -> dict[str, np.ndarray]:
        return {"bond_words": self.words, "bonds_lost": self.lost}
