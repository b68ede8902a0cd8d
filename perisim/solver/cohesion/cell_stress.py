"""The stress in single cells, from the bonds that pass through them. It is quick enough to take at every step."""

from itertools import product
from typing import NamedTuple

import numpy as np

from perisim.runtime.arrays import Floats, Indices
from perisim.solver.bonds.lattice import Lattice
from perisim.solver.bonds.stretches import Gauges, stretch_of
from perisim.solver.bonds.surface_correction import lines_of
from perisim.solver.cohesion.softening import ABSENT, UNBREAKABLE, Memory, Singles
from perisim.solver.jit.compiling import inline, kernel


class Passing(NamedTuple):
    """The bonds whose bounding boxes hold a cell, as in surface_correction. Those with the largest share are first."""

    pairs: Indices
    steps: Indices  # from the bond's rear node to the cell, in the flat grid
    lines: Indices
    shares: Floats  # of the cell in the bond's box, times the bond's k r^2
    dyads: Floats  # for each line, n n times the k r^2 of its bonds

    @classmethod
    def of(cls, lattice: Lattice, arms: np.ndarray, shape: tuple[int, ...]) -> "Passing":
        strides, rows, dyads = np.cumprod((1, *shape[:0:-1]))[::-1] * np.greater(shape, 1), [], []
        for line, (direction, pairs) in enumerate(lines_of(lattice)):
            dyads.append(np.sum(arms[pairs] ** 2) * np.outer(direction, direction) / (direction @ direction))
            for pair in pairs:
                offset, spans = lattice.offsets[pair], abs(lattice.offsets[pair])
                for cell in product(*(range(span + 1) for span in spans)):
                    sides = zip(cell, spans, strict=True)
                    share = np.prod([(1 if 0 < at < span else 0.5) / span for at, span in sides if span])
                    rows.append((-share, pair, (cell * np.sign(offset)) @ strides, line))
        shares, *indices = map(np.array, zip(*sorted(rows), strict=True))
        return cls(indices[0], indices[1], indices[2], -shares * arms[indices[0]] ** 2, np.array(dyads))


@inline
def _modulus(moduli: Singles | None, at: int) -> float:
    if moduli is None:
        return 1.0
    return moduli[at]


@kernel
def _means(
    cells: Indices, u: Floats, gauges: Gauges, memory: Memory, moduli: Singles | None, passing: Passing, out: Floats
) -> None:
    for row, cell in enumerate(cells):
        is_by_a_crack = False
        for entry, pair in enumerate(passing.pairs):
            rear = cell - passing.steps[entry]
            at = pair * memory.nodes + rear
            if 0 <= rear < memory.nodes and memory.largest[at] < ABSENT:
                stretch = memory.weakening[0] * stretch_of(gauges, u, rear, pair)
                stretch = min(stretch, memory.peak[at]) if memory.peak[at] else stretch
                force, line = stretch * _modulus(moduli, at), passing.lines[entry]
                out[0, row, line] += passing.shares[entry] * force
                out[1, row, line] += passing.shares[entry]
                is_by_a_crack |= memory.peak[at] > 0
                if not memory.peak[at] and memory.largest[at] < UNBREAKABLE:
                    out[2, row, line] = max(out[2, row, line], force)
        for line in range(0 if is_by_a_crack else out.shape[2]):
            out[2, row, line] = 0


def pairwise_stress(
    cells: np.ndarray, u: np.ndarray, gauges: Gauges, memory: Memory, moduli: Singles | None, passing: Passing
) -> tuple[np.ndarray, np.ndarray]:
    """Return the stress of the bonds alone, with axes (cell, i, j), and each line's excess.

    That is how far its most loaded elastic bond is above its mean, in force over k r, in a cell beside a crack.
    A bond that is past its peak counts with the force that it had there. Otherwise a cell between open bonds could
    never reach the strength, and its last elastic bonds would hold the crack shut.
    """
    sums, cover, most = out = np.zeros((3, len(cells), len(passing.dyads)))
    _means(cells, u.reshape(len(u), -1), gauges, memory, moduli, passing, out)
    means = sums / np.where(cover > 0, cover, 1)
    return np.einsum("cl,lij->cij", means, passing.dyads), np.where(most > 0, most - means, -np.inf)
