"""Which nodes are still bonded, for the kernels of contact."""

from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from perisim.runtime.arrays import Floats, Indices, Mask
from perisim.solver.bonds.lattice import Lattice
from perisim.solver.jit.compiling import inline, kernel

WHOLE = 1024  # a unit vector's length, so that sums of directions are exact in any order


class Topology(NamedTuple):
    offsets: Indices
    chi: Floats
    words: NDArray[np.uint64]  # as in BondBits, but without the bonds of failed nodes


@inline
def is_bonded(topology: Topology, rear: int, pair: int) -> bool:
    has_bit = rear >= 0 and topology.words[pair >> 6, rear] >> uint64(pair & 63) & uint64(1) != 0
    return bool(has_bit)


@kernel
def travel(nodes: Indices, u: Floats, before: Floats, shift: Floats | None) -> float:
    """Bound how much nearer any two nodes have come since `before`, in metres.

    With the `shift` of a tool, bound how much nearer any node has come to that tool.
    """
    squared = 0.0
    for axis in range(len(u)):
        least, most = np.inf, -np.inf
        for at, node in enumerate(nodes):
            least, most = min(least, u[axis, node] - before[axis, at]), max(most, u[axis, node] - before[axis, at])
        squared += (most - least if shift is None else max(most - shift[axis], shift[axis] - least)) ** 2
    return np.sqrt(squared)


class _Record(NamedTuple):
    live: NDArray[np.uint64]  # the bits of the bonds that were intact, with both their nodes, when last looked at
    lost: NDArray[np.int32]  # for each node, the sum of the directions of its lost bonds, and then their number
    is_damaged: Mask
    directions: NDArray[np.int32]  # of each pair, and then `WHOLE`
    is_near: Mask


@kernel
def _follow(now: Topology, record: _Record, changed: Mask) -> bool:
    """Record the bonds that were lost, and return whether any node is newly damaged."""
    has_spread, d = False, record.lost.shape[1] - 1
    for word in range(len(now.words)):
        for node in range(len(changed)):
            gone = record.live[word, node] & ~now.words[word, node]
            for bit in range(64 if gone else 0):
                if gone >> uint64(bit) & uint64(1):
                    pair = 64 * word + bit
                    for end, sign in ((node, 1), (node + now.offsets[pair], -1)):
                        changed[end] = True
                        has_spread |= record.is_near[pair] and not record.is_damaged[end]
                        record.is_damaged[end] |= record.is_near[pair]
                        for axis in range(d + 1):
                            record.lost[end, axis] += (sign if axis < d else 1) * record.directions[pair, axis]
            record.live[word, node] ^= gone
    return has_spread


@kernel
def _unbond(failed: Indices, offsets: Indices, words: NDArray[np.uint64]) -> None:
    for node in failed:
        for pair in range(len(offsets)):
            for rear in (node, max(node - offsets[pair], 0)):
                words[pair >> 6, rear] &= ~(uint64(1) << uint64(pair & 63))


class Damage:
    """`nodes` marks the flat nodes that have failed, or have lost a bond to one of their nearest."""

    def __init__(self, lattice: Lattice, body: np.ndarray, at_start: Topology, words: np.ndarray | None) -> None:
        """`words` are the bits of the intact bonds, if the damage rule changes them in place."""
        self.body, self.at_start, self._words = body, at_start, words
        self.topology = at_start._replace(chi=at_start.chi.copy(), words=at_start.words.copy())
        self.nodes, self.lost = body.reshape(-1) & (at_start.chi == 0), np.zeros((body.size, body.ndim + 1), np.int32)
        directions = np.rint(WHOLE * np.insert(lattice.directions, body.ndim, 1, axis=1)).astype(np.int32)
        self._record = _Record(
            self.topology.words, self.lost, self.nodes, directions, abs(lattice.offsets).max(axis=1) == 1
        )

    def saved(self) -> dict[str, np.ndarray]:
        return {
            "contact_bonds": self.topology.words,
            "contact_chi": self.topology.chi,
            "contact_lost": self.lost,
            "contact_damaged": self.nodes,
        }

    def update(self, chi: np.ndarray) -> tuple[np.ndarray, bool]:
        """Return the flat mask of the nodes that have lost bonds since the last call, and whether `nodes` has grown."""
        now, changed = self.topology, np.zeros(self.body.size, bool)
        words = now.words if self._words is None else self._words
        if len(failed := np.flatnonzero(chi.reshape(-1) != now.chi)):
            now.chi[failed], words = 0, words.copy()
            _unbond(failed, now.offsets, words)
        return changed, _follow(now._replace(words=words), self._record, changed)
