"""The kernels of the compact network. Each takes one layer, with its activation, over blocks of nodes.

A block is one single-precision register of consecutive nodes. Fields are flat from axes (channel, node), and weights
from axes (matrix, in, out).
"""

from typing import Any, NamedTuple

import numpy as np

from perisim.runtime.arrays import Indices
from perisim.solver.jit.compiling import inline, kernel
from perisim.solver.jit.simd import (
    DOUBLE_LANES,
    SINGLE_LANES,
    Lanes,
    alternate,
    any_above,
    broadcast,
    broadcast_two,
    clamped,
    divide,
    dot,
    filled,
    load,
    load_widened,
    multiply,
    multiply_add,
    narrowed,
    store,
    swap_adjacent,
)
from surrogate.compact import HIDDEN_LAYERS, WIDTH

# A minimax fit of erf(x / sqrt(2)) by x P(x^2) / Q(x^2), with the highest powers first. It is within 2e-8 up to the
# limit, and beyond that erf is 1 in single precision.
_ERF_LIMIT = 5.5
_ERF_P = (4.55703796e-08, 1.26767121e-05, 0.000335580141, 0.00934210405, 0.0675160806, 0.797884511)
_ERF_Q = (1.19750965e-06, 7.32777933e-05, 0.00187870549, 0.028590581, 0.251284966, 1.0)
# Below this, P and Q round to their constant terms, so leaving out the others changes no bit. A network that was
# trained on a linear material stays there.
_ERF_LINEAR_BELOW = 4e-4

Channels = Any  # a tuple of WIDTH = 8 registers
Totals = Any  # the same, with the lanes in the order that `_add_column` leaves them


class Sweep(NamedTuple):
    """What a layer needs of the body."""

    blocks: Indices  # the first node of each
    offsets: Indices
    factors: np.ndarray | None  # of the bond weights, flat from axes (block, pair, side, lane)


@inline
def _places(first: int, stride: int) -> Any:
    """Return an index for each channel."""
    s = stride
    return (first, first + s, first + 2 * s, first + 3 * s, first + 4 * s, first + 5 * s, first + 6 * s, first + 7 * s)


@inline
def _quintic(c: tuple[float, ...], x: Channels) -> Channels:
    total = multiply_add(multiply_add(c[0], x, c[1]), x, c[2])
    return multiply_add(multiply_add(multiply_add(total, x, c[3]), x, c[4]), x, c[5])


@inline
def _activation(h: Channels) -> Channels:
    """Return 2 gelu(h), which is h + h erf(h / sqrt(2))."""
    if not any_above(dot(h, h), _ERF_LINEAR_BELOW**2):
        return multiply_add(h, multiply(h, _ERF_P[-1]), h)
    x = clamped(h, -_ERF_LIMIT, _ERF_LIMIT)
    square = multiply(x, x)
    return multiply_add(h, divide(multiply(x, _quintic(_ERF_P, square)), _quintic(_ERF_Q, square)), h)


@inline
def _no_totals(like: Lanes) -> Totals:
    zeros = filled((like, like, like, like), 0.0)
    return zeros, zeros


@inline
def _add_column(totals: Totals, weights: np.ndarray, column: int, value: Lanes) -> Totals:
    """Add `value` times one column of weights to totals that stay in registers.

    Loading each weight by itself would take longer than the arithmetic. So a register holds two weights in alternate
    lanes, and multiplies `value` both as it is and with its adjacent lanes swapped.
    """
    at = column * WIDTH
    twos = broadcast_two(weights, (at, at + 2, at + 4, at + 6))
    return multiply_add(twos, value, totals[0]), multiply_add(twos, swap_adjacent(value), totals[1])


@inline
def _channels(totals: Totals) -> Channels:
    straight, crossed = totals[0], swap_adjacent(totals[1])
    even, odd = alternate(straight, crossed), alternate(crossed, straight)
    return even[0], odd[0], even[1], odd[1], even[2], odd[2], even[3], odd[3]


@inline
def _product(weights: np.ndarray, matrix: int, h: Channels) -> Totals:
    totals = _no_totals(h[0])
    for channel in range(WIDTH):
        totals = _add_column(totals, weights, matrix * WIDTH + channel, h[channel])
    return totals


@inline
def _weighted(chi: Lanes, factors: np.ndarray | None, at: int) -> Lanes:
    if factors is None:
        return chi
    return chi * load_widened(chi, factors, at)


@inline
def _add_bonds(
    totals: Totals,
    weights: np.ndarray,
    h: np.ndarray,
    inputs: int,
    is_masked: bool,
    chi: np.ndarray,
    sweep: Sweep,
    block: int,
    lane: int,
) -> Totals:
    """Add sum_b K_b chi_b (h_b - h), for a register that starts at this lane of the block.

    `is_masked` says that h is zero wherever chi is, so that chi_b h_b is h_b.
    """
    node, stride, pairs = sweep.blocks[block] + lane, len(h) // inputs, len(sweep.offsets)
    for pair in range(pairs):
        # The register at each end of the box is empty, so it stands in for all that lies beyond.
        ahead, behind = min(node + sweep.offsets[pair], len(chi) - SINGLE_LANES), max(node - sweep.offsets[pair], 0)
        factor = (block * pairs + pair) * 2 * SINGLE_LANES + lane
        weight_ahead = _weighted(load(chi, ahead), sweep.factors, factor)
        weight_behind = _weighted(load(chi, behind), sweep.factors, factor + SINGLE_LANES)
        for channel in range(inputs):
            first = channel * stride
            here, h_ahead, h_behind = load(h, (first + node, first + ahead, first + behind))
            if is_masked and sweep.factors is None:
                difference = multiply_add(-(weight_ahead + weight_behind), here, h_ahead + h_behind)
            else:
                difference = multiply_add(weight_behind, h_behind - here, weight_ahead * (h_ahead - here))
            totals = _add_column(totals, weights, pair * inputs + channel, difference)
    return totals


@kernel
def lift(
    start: int,
    stop: int,
    sweep: Sweep,
    weights: np.ndarray,
    u: np.ndarray,
    chi: np.ndarray,
    shape: tuple[int, ...],
    implicit: bool,
    out: np.ndarray,
) -> None:
    """Sum each half of a block in double precision, since on a crack L is a small remainder of its terms.

    The length of `shape` is known when compiling, which unrolls the loop over the components of u.
    """
    for block in range(start, stop):
        node = sweep.blocks[block]
        intact = load(chi, (node, node + DOUBLE_LANES))
        first = _add_bonds(_no_totals(intact[0]), weights, u, len(shape), False, chi, sweep, block, 0)
        second = _add_bonds(_no_totals(intact[1]), weights, u, len(shape), False, chi, sweep, block, DOUBLE_LANES)
        h = narrowed(multiply(intact[0], _channels(first)), multiply(intact[1], _channels(second)))
        store(out, _places(node, len(out) // WIDTH), h if implicit else _activation(h))


@kernel
def hidden_layer(
    start: int,
    stop: int,
    sweep: Sweep,
    weights: np.ndarray,
    h: np.ndarray,
    chi: np.ndarray,
    implicit: bool,
    out: np.ndarray,
) -> None:
    """Apply one DAFNO layer. `weights` has every K_b, and then W."""
    for block in range(start, stop):
        node = sweep.blocks[block]
        places = _places(node, len(h) // WIDTH)
        totals = _product(weights, len(sweep.offsets), load(h, places))
        totals = _add_bonds(totals, weights, h, WIDTH, True, chi, sweep, block, 0)
        update = _activation(multiply(load(chi, node), _channels(totals)))
        store(out, places, multiply_add(update, 1 / HIDDEN_LAYERS, load(h, places)) if implicit else update)


@kernel
def projection(
    start: int, stop: int, blocks: Indices, expand: np.ndarray, project: np.ndarray, h: np.ndarray, force: np.ndarray
) -> None:
    """Expand to twice the width, as two matrices, and project. `project` is flat from axes (out, in)."""
    components, size = force.shape
    for node in blocks[start:stop]:
        here = load(h, _places(node, len(h) // WIDTH))
        first = _activation(_channels(_product(expand, 0, here)))
        second = _activation(_channels(_product(expand, 1, here)))
        for component in range(components):
            at = component * 2 * WIDTH
            total = dot(broadcast(project, _places(at, 1)), first)
            store(force, component * size + node, total + dot(broadcast(project, _places(at + WIDTH, 1)), second))
