"""The stress in single cells, from the bonds that pass through them. It is quick enough to take at every step."""

from itertools import product
from typing import NamedTuple

import numpy as np

from perisim.runtime.arrays import Floats, Indices
from perisim.runtime.threads import spread
from perisim.solver.bonds.lattice import Lattice
from perisim.solver.bonds.stretches import Gauges, stretch_of
from perisim.solver.bonds.surface_correction import lines_of
from perisim.solver.cohesion.softening import ABSENT, UNBREAKABLE, Memory, Singles
from perisim.solver.jit.compiling import inline, kernel


class _Box(NamedTuple):
    """The entries of `Passing` that belong to one pair."""

    pair: int
    steps: Indices
    shares: Floats  # of the cell in the bond's box, times the bond's k r^2


class Passing(NamedTuple):
    """The bonds whose bounding boxes hold a cell, as in surface_correction. Those with the largest share are first."""

    pairs: Indices
    steps: Indices  # from the bond's rear node to the cell, in the flat grid
    boxes: list[list[_Box]]  # the same by line and by pair
    dyads: Floats  # for each line, n n times the k r^2 of its bonds

    @classmethod
    def of(cls, lattice: Lattice, arms: np.ndarray, shape: tuple[int, ...]) -> "Passing":
        strides, rows, dyads = np.cumprod((1, *shape[:0:-1]))[::-1] * np.greater(shape, 1), [], []
        lines = lines_of(lattice)
        for direction, pairs in lines:
            dyads.append(np.sum(arms[pairs] ** 2) * np.outer(direction, direction) / (direction @ direction))
            for pair in pairs:
                offset, spans = lattice.offsets[pair], abs(lattice.offsets[pair])
                for cell in product(*(range(span + 1) for span in spans)):
                    sides = zip(cell, spans, strict=True)
                    share = np.prod([(1 if 0 < at < span else 0.5) / span for at, span in sides if span])
                    rows.append((-share, pair, (cell * np.sign(offset)) @ strides))
        shares, of_rows, steps = map(np.array, zip(*sorted(rows), strict=True))
        shares = -shares * arms[of_rows] ** 2
        boxes = [[_Box(pair, steps[of_rows == pair], shares[of_rows == pair]) for pair in pairs] for _, pairs in lines]
        return cls(of_rows, steps, boxes, np.array(dyads))


@inline
def _modulus(moduli: Singles | None, at: int) -> float:
    if moduli is None:
        return 1.0
    return moduli[at]


@inline
def _read_bond(
    rear: int, pair: int, u: Floats, gauges: Gauges, memory: Memory, moduli: Singles | None, bonds: Floats
) -> None:
    """Note its force, whether it is there, its force if it could yet be given a peak, and whether it has one."""
    at = pair * memory.nodes + rear
    is_there, peak, force = memory.largest[at] < ABSENT, memory.peak[at], 0.0
    if is_there:
        stretch = memory.weakening[0] * stretch_of(gauges, u, rear, pair)
        force = (min(stretch, peak) if peak else stretch) * _modulus(moduli, at)
    bonds[rear, 0], bonds[rear, 1], bonds[rear, 3] = force, is_there, is_there and peak > 0
    bonds[rear, 2] = force if not peak and memory.largest[at] < UNBREAKABLE else 0.0


@kernel
def _add_pair(
    cells: Indices,
    u: Floats,
    gauges: Gauges,
    memory: Memory,
    moduli: Singles | None,
    box: _Box,
    seen: Indices,
    bonds: Floats,
    out: Floats,
) -> None:
    """Add one pair to its line's sums. A bond serves many cells, so `bonds` keeps those that `seen` marks."""
    for row, cell in enumerate(cells):
        total, cover, most, softened = out[row, 0], out[row, 1], out[row, 2], out[row, 3]
        for entry in range(len(box.steps)):
            node = cell - box.steps[entry]
            if 0 <= node < memory.nodes:
                rear = np.uint64(node)  # spares Numba's test for a negative index
                if seen[rear] != box.pair + 1:
                    seen[rear] = box.pair + 1
                    _read_bond(node, box.pair, u, gauges, memory, moduli, bonds)
                total += box.shares[entry] * bonds[rear, 0]
                cover += box.shares[entry] * bonds[rear, 1]
                most = max(most, bonds[rear, 2])
                softened += bonds[rear, 3]
        out[row, 0], out[row, 1], out[row, 2], out[row, 3] = total, cover, most, softened


def pairwise_stress(
    cells: np.ndarray, u: np.ndarray, gauges: Gauges, memory: Memory, moduli: Singles | None, passing: Passing
) -> tuple[np.ndarray, np.ndarray]:
    """Return the stress of the bonds alone, with axes (cell, i, j), and each line's excess.

    That is how far its most loaded elastic bond is above its mean, in force over k r, in a cell beside a crack.
    A bond that is past its peak counts with the force that it had there. Otherwise a cell between open bonds could
    never reach the strength, and its last elastic bonds would hold the crack shut.
    """
    out, flat = np.zeros((len(passing.dyads), len(cells), 4)), u.reshape(len(u), -1)

    def add_lines(start: int, stop: int) -> None:
        seen, bonds = np.zeros(memory.nodes, np.int32), np.empty((memory.nodes, 4))
        for line in range(start, stop):
            for box in passing.boxes[line]:
                _add_pair(cells, flat, gauges, memory, moduli, box, seen, bonds, out[line])

    spread(add_lines, len(out), len(cells) * len(passing.steps) // len(out))
    sums, cover, most, softened = out.T
    means = sums / np.where(cover > 0, cover, 1)
    excess = np.where((most > 0) & softened.any(axis=1, keepdims=True), most - means, -np.inf)
    return np.einsum("cl,lij->cij", means, passing.dyads), excess
