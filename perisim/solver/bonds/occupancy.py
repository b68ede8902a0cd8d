"""Where the nodes of a body lie: the registers that cover them, and how many neighbours each has."""

import numpy as np
from numba import uintp

from perisim.runtime.arrays import Indices, Mask
from perisim.solver.bonds.lattice import Lattice
from perisim.solver.jit.compiling import kernel


def blocks_covering(occupied: np.ndarray, lanes: int, planes: slice | None = None) -> np.ndarray:
    """Return the first flat node of each register. With `planes`, keep those that reach these planes along x."""
    blocks = np.empty(occupied.size // lanes + 1, np.int64)
    blocks = blocks[: _cover(occupied.reshape(-1), lanes, blocks)]
    if planes:
        blocks = blocks[(blocks + lanes > planes.start * occupied[0].size) & (blocks < planes.stop * occupied[0].size)]
    return blocks.copy()


def neighbour_counts(occupied: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Count the occupied nodes that lie within the horizon of each, itself included."""
    counts = occupied.astype(np.min_scalar_type(-2 * len(lattice.offsets) - 2))  # narrow ones count the quicker
    _count_neighbours(occupied.reshape(-1), lattice.flat_offsets(occupied.shape), counts.reshape(-1))
    return counts


def ends_of(bonds: np.ndarray, lattice: Lattice, shape: tuple[int, ...]) -> np.ndarray:
    """Return the flat rear and front nodes of bonds that are given as rows of (rear node, pair)."""
    return np.stack([bonds[:, 0], bonds[:, 0] + lattice.flat_offsets(shape)[bonds[:, 1]]])


def severed_counts(occupied: np.ndarray, lattice: Lattice, severed: np.ndarray) -> np.ndarray:
    """Count each node's occupied neighbours that have no bond to it. `severed` has rows of (rear node, pair)."""
    ends = ends_of(severed, lattice, occupied.shape)
    counts = np.zeros(occupied.shape, np.int32)
    np.add.at(counts.reshape(-1), ends[:, occupied.reshape(-1)[ends].all(axis=0)].ravel(), 1)
    return counts


@kernel
def _cover(occupied: Mask, lanes: int, blocks: Indices) -> int:
    """Fill `blocks` with the first nodes of registers that cover every occupied node; return how many."""
    count = node = 0
    while node < len(occupied):
        if occupied[node]:
            blocks[count] = node
            count += 1
            node += lanes
        else:
            node += 1
    return count


@kernel
def _count_neighbours(occupied: Mask, offsets: Indices, counts: np.ndarray) -> None:
    """Add the occupied neighbours of every node, a stretch of nodes at a time so that they stay in cache."""
    for start in range(0, len(occupied), 4096):
        for signed in range(2 * len(offsets)):
            offset = offsets[signed // 2] * (1 - 2 * (signed % 2))
            first, last = max(start, -offset), min(start + 4096, len(occupied), len(occupied) - offset)
            for node in range(first, last):
                counts[uintp(node)] += occupied[uintp(node + offset)]
