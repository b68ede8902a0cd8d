"""The surface correction: weights that give bonds near a surface the stiffness that missing bonds would have had.

Each bond stands for the cells of its bounding box, with half shares on the box's faces. In the bulk, the bonds along
one direction cover every cell once. Near a surface they cover less, and are scaled up until they account for all
the material there. A uniform strain then stores the right energy in a body of any shape.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import product

import numpy as np

from perisim.runtime.arrays import Floats, Indices
from perisim.solver.bonds.lattice import Lattice
from perisim.solver.jit.compiling import inline, kernel

MAX_AMPLIFICATION = 3.5  # of the dilatation's energy; a right-angled corner needs about 3
# Bonds act at their midpoints, which lie below the material that they stand in for. Bending then lacks this moment of
# the modulus, in horizons squared. It is fitted to pure bending at three to five cells a horizon.
_LOST_MOMENT = 0.03
_LEAST_FREE = 0.1
_TINY = 1e-9


def shifted(field: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Return f(x + offset), on the periodic grid."""
    moved = np.empty_like(field)
    for target, source in _shifted_blocks(field.shape, tuple(offset.tolist())):
        moved[target] = field[source]
    return moved


@lru_cache(maxsize=1024)
def _shifted_blocks(shape: tuple[int, ...], offset: tuple[int, ...]) -> list[tuple[tuple[slice, ...], ...]]:
    """List where each block goes and whence. On small grids numpy.roll spends most of its time on finding that."""
    pieces = []
    for size, cells in zip(shape, offset, strict=False):
        cut = cells % size
        pieces.append([(slice(size - cut), slice(cut, size)), (slice(size - cut, size), slice(cut))][: 2 if cut else 1])
    return [tuple(zip(*block, strict=True)) for block in product(*pieces)]


def lines_of(lattice: Lattice) -> list[tuple[np.ndarray, list[int]]]:
    """List the shortest offset along each direction, and the pairs that lie along it."""
    lines = lattice.offsets // np.gcd.reduce(lattice.offsets, axis=1, keepdims=True)
    return [(line, np.flatnonzero((lines == line).all(axis=1)).tolist()) for line in np.unique(lines, axis=0)]


def correction_factors(
    lattice: Lattice, body: np.ndarray, filled: np.ndarray, present: Callable[[int], np.ndarray]
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each pair's index and its weights, at the bonds' rear nodes.

    `filled` is each cell's share of material, and `present(pair)` the mask of the bonds that exist.
    """
    offsets, weights = lattice.offsets, lattice.isotropic_weights * lattice.lengths**2
    tilts = _outward_tilts(lattice, body)
    for line, pairs in lines_of(lattice):
        # Long and short bonds along one line stand in for each other, as they must where only the short ones fit.
        bonds = {pair: present(pair) for pair in pairs}
        covers = [weights[pair] * over_box(mask * 1.0, -offsets[pair]) for pair, mask in bonds.items()]
        tilted = np.maximum(filled + sum(tilt for tilt, step in zip(tilts, line, strict=True) if not step), 0)
        need = _need(tilted, np.sum(covers, axis=0) / weights[list(bonds)].sum())
        for pair, mask in bonds.items():
            yield pair, mask * over_box(need, offsets[pair])


def _outward_tilts(lattice: Lattice, body: np.ndarray) -> list[np.ndarray]:
    """For each axis, shift stiffness outwards among the bonds that run along its faces, as bending needs."""
    profile = (lattice.reach - 1) / 2 - np.arange(lattice.reach)
    along = lattice.offsets[:, 1] == 0
    share = np.sum((lattice.isotropic_weights * lattice.lengths**2 * lattice.directions[:, 0] ** 4)[along]) / (8 / 3)
    profile *= _LOST_MOMENT * (lattice.horizon / lattice.spacing) ** 2 / share / max(profile @ profile, 1)
    tilts = [np.zeros(body.shape) for _ in range(body.ndim)]
    for (axis, tilt), inward in product(enumerate(tilts), (1, -1)):
        face = ~np.roll(body, inward, axis)
        for layer in range(lattice.reach):
            face &= np.roll(body, -inward * layer, axis)
        for layer, shift in enumerate(profile):
            tilt += shift * np.roll(face, inward * layer, axis)
    return tilts


def free_shares(gripped: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Return the share of each bond's length that lies outside a rigid grip, for bonds with one end in it."""
    return np.where(gripped != shifted(gripped, offset), 1 - over_box(gripped * 1.0, offset), 1.0).clip(min=_LEAST_FREE)


def with_lever_arms(filled: np.ndarray, body: np.ndarray) -> np.ndarray:
    """Adjust the cells' fill so that a sliver on a flat face keeps its bending moment when a node takes it over."""
    steps = [(step, axis) for axis in range(body.ndim) for step in (1, -1)]
    moments = filled * (1 + filled) / 2 * (~body & (sum(np.roll(body, *step) * 1 for step in steps) == 1))
    for step, axis in steps if moments.any() else ():
        moved = np.roll(moments, step, axis) * (body & np.roll(body, -step, axis))
        filled = filled + moved - np.roll(moved, step, axis)
    return filled


def node_volumes(filled: np.ndarray, body: np.ndarray) -> np.ndarray:
    """Return each node's volume in cells. Material in a cell without a node goes to the nodes beside it."""
    return body * _need(filled, body * 1.0)


def traction_profile(lattice: Lattice) -> tuple[float, ...]:
    """Find how the layers under a flat face must share a traction, so that the strain is uniform right up to it."""
    depth = 4 * lattice.reach
    body = (np.arange(2 * depth) < depth).reshape(-1, *[1] * (lattice.dimension - 1))
    force = np.zeros(body.shape)
    for pair, factors in correction_factors(
        lattice, body, body * 1.0, lambda at: body & shifted(body, lattice.offsets[at])
    ):
        offset = lattice.offsets[pair]
        force += lattice.isotropic_weights[pair] * offset[0] * (factors - shifted(factors, -offset))
    shares = force.ravel()[: 2 * lattice.reach - 1]
    return tuple((shares / shares.sum()).tolist())


def _need(filled: np.ndarray, cover: np.ndarray) -> np.ndarray:
    """Return each cell's material over its cover by bonds. A cell with no cover passes its material to neighbours."""
    covered = cover > _TINY
    passed_on = around(filled * ~covered / np.maximum(around(cover), _TINY))
    return covered * (filled / np.maximum(cover, _TINY) + passed_on)


def around(field: np.ndarray) -> np.ndarray:
    for axis in range(field.ndim):
        field = _trapezoid_sums(field, axis, -1, 1, 1)
    return field


def over_box(field: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Return the mean over the box from x to x + offset, by the trapezoidal rule."""
    for axis, cells in enumerate(offset.tolist()):
        field = _trapezoid_sums(field, axis, 0, cells, abs(cells)) if cells else field
    return field


def _trapezoid_sums(field: np.ndarray, axis: int, first: int, last: int, divisor: int) -> np.ndarray:
    """Sum from x + first to x + last along one periodic axis, with half of each end, and divide."""
    shifts = np.array([first, last, *range(first, last, 1 if last > first else -1)[1:]]) % field.shape[axis]
    stride, field = math.prod(field.shape[axis + 1 :]), np.ascontiguousarray(field, float)
    sums = np.empty(field.shape)
    _sum_shifted(field.reshape(-1), field.shape[axis] * stride, shifts * stride, float(divisor), sums.reshape(-1))
    return sums


@kernel
def _sum_shifted(field: Floats, period: int, shifts: Indices, divisor: float, sums: Floats) -> None:
    """The first two shifts count half. Each row is taken in stretches within which no shift wraps round."""
    for row in range(0, len(field), period):
        done = 0
        while done < period:
            count = period - done
            for shift in shifts:
                count = min(count, period - _wrapped(done + shift, period))
            out = sums[row + done :]
            one, other = (
                field[row + _wrapped(done + shifts[0], period) :],
                field[row + _wrapped(done + shifts[1], period) :],
            )
            for at in range(count):
                out[at] = (one[at] + other[at]) / 2
            for shift in shifts[2:]:
                inner = field[row + _wrapped(done + shift, period) :]
                for at in range(count):
                    out[at] += inner[at]
            for at in range(count if divisor != 1 else 0):
                out[at] /= divisor
            done += count


@inline
def _wrapped(at: int, period: int) -> int:
    return at - period if at >= period else at


def dilatation_weights(lattice: Lattice, factors: np.ndarray, most: float) -> np.ndarray:
    """Return relative weights with which a node's bonds give the exact dilatation of any uniform strain.

    `factors` has axes (node, pair, side). Of all such weights these are the smallest, in the sum of weight^2 / factor
    over the bulk's. That sum bounds the dilatation's energy against the bonds', and is held to `most`.
    """
    d, n = lattice.dimension, lattice.directions
    rows, columns = np.triu_indices(d)
    dyads, identity = n[:, rows] * n[:, columns], (rows == columns) * 1.0
    shares = lattice.isotropic_weights * lattice.lengths**2
    shares = shares / (2 * shares.sum())
    outer = (shares[:, None, None] * dyads[:, :, None] * dyads[:, None, :]).reshape(len(n), -1)
    # BLAS might round a node's sums by where it lies among the others, and so differently on each rank.
    both_sides = np.add(factors[..., 0], factors[..., 1], dtype=float)
    moments = np.einsum("np,pk->nk", both_sides, outer).reshape(-1, len(rows), len(rows))
    # A node that cannot sense some strain, as across a sheet of one layer, leaves it out.
    tensors = np.linalg.solve(moments + _TINY * np.eye(len(rows)), identity / d)
    ratios = np.einsum("nk,kp->np", tensors, dyads.T.copy())
    size = np.einsum("nps,np,p->n", factors, ratios**2, shares)
    return factors * (ratios * np.sqrt(most / np.maximum(size, most))[:, None])[:, :, None]


def series_moduli(moduli: np.ndarray, body: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Return each bond's modulus, at its rear node. The materials that it passes through act in series."""
    return (over_box(body * 1.0, offset) + _TINY) / (over_box(body / moduli, offset) + _TINY)
