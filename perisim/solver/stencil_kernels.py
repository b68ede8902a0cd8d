"""Bond sums over a flattened grid, a register of consecutive nodes at a time.

Vector fields are tuples of flat arrays. An optional argument that is None is compiled away, so each
material and damage rule gets a kernel of its own from this one source. Elongations carry a factor sqrt(k),
and `axes` holds -sqrt(k) n. `edge` is the last index that may be read, or None for blocks that cannot reach so far.
"""

from typing import Any

from numba import uintp

from perisim.solver.materials import MAX_SURFACE_GAIN
from perisim.solver.simd import (
    broadcast,
    dot,
    filled,
    inline,
    kernel,
    larger,
    load,
    load_bit,
    multiply,
    multiply_add,
    square_root,
    store,
    subtract,
)


@inline
def _pair(node: int, pair: int, offsets: Any, backward: Any, here: Any, u: Any, chi: Any, bits: Any, edge: Any) -> Any:
    """The far ends of two opposite bonds, whether each is intact, and u(y) - u(x) along the forward one."""
    ahead, behind = node + offsets[pair], node - offsets[pair]
    if edge is not None:
        # The first and last planes are empty, so a neighbour beyond the array may be read from them instead.
        ahead, behind = min(ahead, edge), max(behind, 0)
    if bits is None:
        link_ahead, link_behind = load(chi, ahead), load(chi, behind)
    else:
        word = (pair >> 6) * len(chi)
        link_ahead, link_behind = load_bit(bits, word + node, pair & 63), load_bit(bits, word + behind, pair & 63)
    # With u(y) second, its load is folded into the subtraction.
    pull_ahead = dot(backward, subtract(here, load(u, ahead))) * link_ahead
    pull_behind = dot(backward, subtract(here, load(u, behind))) * link_behind
    return ahead, behind, link_ahead, link_behind, pull_ahead, pull_behind


@inline
def _bond(pull: Any, pair: int, total: Any, softness: Any) -> Any:
    """A bond's force, and `total` plus four times its share of W."""
    if softness is None:
        return pull, multiply_add(pull, pull, total)
    one = filled(pull, 1.0)
    root = square_root(multiply_add(pull * pull, broadcast(softness, pair), one))
    return pull / root, total + (pull + pull) * pull / (root + one)


@kernel
def bond_forces(
    start: int,
    stop: int,
    u: Any,
    chi: Any,
    blocks: Any,
    edge: Any,
    offsets: Any,
    axes: Any,
    arms: Any,
    force: Any,
    energy: Any,
    softness: Any,
    state: Any,
    tensile_energy: Any,
    bits: Any,
    stretch: Any,
) -> None:
    """L and W, and where their arrays are given, the tensile W and the largest stretch."""
    for block in range(start, stop):
        node = blocks[block]
        here, intact = load(u, node), load(chi, node)
        total_force, zero = filled(here, 0.0), filled(intact, 0.0)
        sum_ahead = sum_behind = tensile = largest = zero
        for pair in range(len(offsets)):
            axis = broadcast(axes, pair)
            ahead, behind, link_ahead, link_behind, pull_ahead, pull_behind = _pair(
                node, pair, offsets, axis, here, u, chi, bits, edge
            )
            force_ahead, sum_ahead = _bond(pull_ahead, pair, sum_ahead, softness)
            force_behind, sum_behind = _bond(pull_behind, pair, sum_behind, softness)
            if state is not None:
                gain, pressure = state[0], state[1]
                half, arm = filled(zero, 0.5), broadcast(arms, pair)
                force_ahead = force_ahead * half * (load(gain, node) + load(gain, ahead))
                force_ahead = force_ahead + link_ahead * arm * (load(pressure, node) + load(pressure, ahead))
                force_behind = force_behind * half * (load(gain, node) + load(gain, behind))
                force_behind = force_behind - link_behind * arm * (load(pressure, node) + load(pressure, behind))
            total_force = multiply_add(axis, force_ahead + force_behind, total_force)
            if tensile_energy is not None:
                tensile = _bond(larger(zero, pull_ahead), pair, tensile, softness)[1]
                tensile = _bond(larger(zero, zero - pull_behind), pair, tensile, softness)[1]
            if stretch is not None:
                # Each bond is watched from its rear end, which holds its bit.
                largest = larger(largest, pull_ahead * broadcast(stretch[1], pair))
        share, bulk, tensile_bulk = intact * filled(zero, 0.25), zero, zero
        if state is not None:
            share, signed_bulk = share * load(state[0], node), load(state[2], node)
            dilatation = load(state[3], node)
            bulk, tensile_bulk = signed_bulk * dilatation, signed_bulk * larger(zero, dilatation)
        store(force, node, multiply(total_force, zero - intact))
        store(energy, node, multiply_add(share, sum_ahead + sum_behind, bulk))
        if tensile_energy is not None:
            store(tensile_energy, node, multiply_add(share, tensile, tensile_bulk))
        if stretch is not None:
            store(stretch[0], node, largest)


@kernel
def dilatations(
    start: int,
    stop: int,
    u: Any,
    chi: Any,
    blocks: Any,
    edge: Any,
    offsets: Any,
    axes: Any,
    arms: Any,
    bits: Any,
    weighted_volume: float,
    extra_lame: float,
    state: Any,
) -> None:
    """The state-based model's g, pressure lambda' theta d g / m0, lambda' theta / 2 and theta."""
    for block in range(start, stop):
        node = blocks[block]
        here, intact = load(u, node), load(chi, node)
        volume = swelling = filled(intact, 0.0)
        for pair in range(len(offsets)):
            arm = broadcast(arms, pair)
            _, _, link_ahead, link_behind, pull_ahead, pull_behind = _pair(
                node, pair, offsets, broadcast(axes, pair), here, u, chi, bits, edge
            )
            volume = multiply_add(arm * arm, link_ahead + link_behind, volume)
            swelling = multiply_add(arm, pull_ahead - pull_behind, swelling)
        gain = filled(intact, weighted_volume) / larger(volume, filled(intact, weighted_volume / MAX_SURFACE_GAIN))
        scale = intact * gain * filled(intact, len(u) / weighted_volume)
        dilatation = scale * swelling
        store(state[0], node, gain)
        store(state[1], node, filled(intact, extra_lame) * dilatation * scale)
        store(state[2], node, filled(intact, extra_lame / 2) * dilatation)
        store(state[3], node, dilatation)


@kernel
def cover(occupied: Any, lanes: int, blocks: Any) -> int:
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
def count_neighbours(occupied: Any, offsets: Any, counts: Any) -> None:
    """Add the occupied neighbours of every node, a stretch of nodes at a time so that they stay in cache."""
    for start in range(0, len(occupied), 4096):
        for signed in range(2 * len(offsets)):
            offset = offsets[signed // 2] * (1 - 2 * (signed % 2))
            first, last = max(start, -offset), min(start + 4096, len(occupied), len(occupied) - offset)
            for node in range(first, last):
                counts[uintp(node)] += occupied[uintp(node + offset)]
