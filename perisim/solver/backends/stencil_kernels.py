"""Bond sums over a flattened grid, a register of consecutive nodes at a time.

`bond_forces` is a template. A material replaces the functions under "Pieces", and a rule those of contracts/bond.py,
so that each combination is compiled from this one source.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from perisim.runtime.arrays import Floats, Indices
from perisim.solver.bonds.weights import FAR_WEIGHT, OWN_WEIGHT
from perisim.solver.contracts.bond import Bond, counted, criterion, watch, weakened
from perisim.solver.jit.compiling import inline
from perisim.solver.jit.simd import (
    Lanes,
    add,
    any_above,
    broadcast,
    by_sign,
    dot,
    filled,
    larger,
    load,
    load_bit,
    load_widened,
    multiply,
    multiply_add,
    rough_inverse,
    rough_root,
    store,
    subtract,
    where_positive,
)

_SHORTEST = 1e-12  # of a squared length, so that two nodes in one place give no NaN
_SMALL_GROWTH = 2.0**-8  # of a squared length: within this, the series below is right to ten digits


class Fields(NamedTuple):
    u: tuple[Floats, ...]  # flat, a component each
    chi: Floats
    bits: NDArray[np.uint64] | None  # which bonds are intact, where chi does not say; see BondBits
    memory: Any  # what a rule that weakens bonds keeps of them, or None
    history: tuple[Floats, ...] | None  # each number that the material stores, flat from axes (pair, rear node)


class Blocks(NamedTuple):
    first: Indices  # the first node of each register
    edge: int | None  # the last index that may be read, or None for blocks that cannot reach so far
    weights: NDArray[np.float32] | None  # axes (pattern, pair, side, kind, lane), or None where all are 1
    weight_starts: Indices  # for each block, the flat index of its pattern
    kinds: int
    lanes: int


class Bonds(NamedTuple):
    """A value for each pair of opposite bonds."""

    offsets: Indices
    backward: tuple[Floats, ...]  # -sqrt(k) n
    arms: Floats  # sqrt(k) r
    gauges: Floats  # 1 / arms
    constants: tuple[Floats, ...]  # the material's
    rest: tuple[Floats, ...] | None  # for finite kinematics: xi, and then 1 / r^2


class Outputs(NamedTuple):
    force: tuple[Floats, ...]
    energy: Floats
    criterion: Floats | None  # None where it is the energy
    only: NDArray[np.uint8] | None  # the nodes to sum, if the others already have their sums


# Pieces


def bond_law(pull: Lanes, constants: tuple[Lanes, ...], total: Lanes) -> tuple[Lanes, Lanes]:
    """See Law.bond."""
    raise NotImplementedError


def trial(pull: Lanes, constants: tuple[Lanes, ...], stored: Any) -> tuple[Lanes, Any]:
    """See Law.trial."""
    raise NotImplementedError


@inline
def stored(bond: Bond, at: int, history: Any) -> Any:
    return history


@inline
def law_constants(bond: Bond, state: Any) -> Any:
    """Return the constants that the bond law is handed."""
    return bond.constants


@inline
def coupled_force(force: Lanes, node: int, bond: Bond, state: Any) -> Lanes:
    return force


@inline
def node_terms(node: int, intact: Lanes, state: Any) -> tuple[Lanes, Lanes, Lanes]:
    """Return a and b of W = a (the bonds' energies) + b, and the part of b that counts towards failure."""
    return intact * 0.25, filled(intact, 0.0), filled(intact, 0.0)


# The sweep


@inline
def _within(ahead: int, behind: int, edge: int | None) -> tuple[int, int]:
    if edge is None:
        return ahead, behind
    # The first and last planes are empty, so a neighbour beyond the array may be read from them instead.
    return min(ahead, edge), max(behind, 0)


@inline
def _intact(
    node: int, ahead: int, behind: int, pair: int, chi: Floats, bits: NDArray[np.uint64] | None
) -> tuple[Lanes, Lanes]:
    if bits is None:
        return load(chi, ahead), load(chi, behind)
    word, like = (pair >> 6) * len(chi), load(chi, node)
    return load_bit(like, bits, word + node, pair & 63), load_bit(like, bits, word + behind, pair & 63)


@inline
def _weight(like: Lanes, weights: NDArray[np.float32] | None, at: int) -> Lanes:
    if weights is None:
        return filled(like, 1.0)
    return load_widened(like, weights, at)


@inline
def _stretch_and_inverse(growth: Lanes) -> tuple[Lanes, Lanes]:
    """Return s and 1 / (1 + s), where (1 + s)^2 = 1 + growth. No lane's result depends on the others."""
    square = growth * growth
    # The series of (inverse - 1) / growth, in two short chains.
    series = multiply_add(multiply_add(growth, 35 / 128, -5 / 16), square, multiply_add(growth, 3 / 8, -1 / 2))
    inverse = multiply_add(growth, series, 1.0)
    stretch = growth * (inverse + series)
    if not any_above(square, _SMALL_GROWTH**2):
        return stretch, inverse
    excess = square - _SMALL_GROWTH**2
    # One Newton step from single precision needs no slow division.
    ratio = rough_root(larger(_SHORTEST, growth + 1.0))
    near, large = rough_inverse(ratio), ratio - 1.0
    large = multiply_add(multiply_add(-large, large + 2.0, growth), near * 0.5, large)
    return by_sign(excess, large, stretch), by_sign(excess, near * multiply_add(-near, large + 1.0, 2.0), inverse)


@inline
def _measured(
    behind_less_ahead: tuple[Lanes, ...], intact: Lanes, pair: int, bonds: Bonds, rest: Any
) -> tuple[Lanes, tuple[Lanes, ...], Lanes]:
    """Return a bond's pull, direction and lever, from the displacement of its rear end less that of its front."""
    if rest is None:
        backward = broadcast(bonds.backward, pair)
        return dot(backward, behind_less_ahead) * intact, backward, filled(backward[0], 1.0)
    xi, inverse_square, arm = broadcast(rest[:-1], pair), broadcast(rest[-1], pair), broadcast(bonds.arms, pair)
    now = subtract(xi, behind_less_ahead)
    stretch, inverse = _stretch_and_inverse(dot(behind_less_ahead, add(xi, now)) * (intact * -inverse_square))
    return arm * stretch, now, -(arm * inverse_square) * inverse


@inline
def _bond(
    far: int, intact: Lanes, difference: tuple[Lanes, ...], slot: int, first_weight: int, blocks: Blocks, bonds: Bonds
) -> Bond:
    pair, at, weights = slot >> 1, first_weight + slot * blocks.kinds * blocks.lanes, blocks.lanes * (blocks.kinds > 1)
    pull, direction, lever = _measured(difference, intact, pair, bonds, bonds.rest)
    factor = _weight(pull, blocks.weights, at)
    return Bond(
        far,
        intact,
        pull,
        broadcast(bonds.arms, pair),
        where_positive(factor, broadcast(bonds.gauges, pair)),
        factor,
        factor,
        _weight(pull, blocks.weights, at + OWN_WEIGHT * weights),
        _weight(pull, blocks.weights, at + FAR_WEIGHT * weights),
        broadcast(bonds.constants, pair),
        slot,
        direction,
        lever,
    )


@inline
def bond_pair(
    block: int, pair: int, here: tuple[Lanes, ...], fields: Fields, blocks: Blocks, bonds: Bonds
) -> tuple[Bond, Bond]:
    """Load two opposite bonds of a block's nodes, whose displacement is `here`. Unused parts are compiled away."""
    node, first_weight = blocks.first[block], blocks.weight_starts[block]
    ahead, behind = _within(node + bonds.offsets[pair], node - bonds.offsets[pair], blocks.edge)
    intact_ahead, intact_behind = _intact(node, ahead, behind, pair, fields.chi, fields.bits)
    return (
        _bond(ahead, intact_ahead, subtract(here, load(fields.u, ahead)), 2 * pair, first_weight, blocks, bonds),
        _bond(behind, intact_behind, subtract(load(fields.u, behind), here), 2 * pair + 1, first_weight, blocks, bonds),
    )


@inline
def loaded_history(bond: Bond, at: int, history: Any) -> Any:
    """Replaces `stored` for a material with a history. An absent bond has none, or it would pull with no stretch."""
    return multiply(load(history, at), bond.intact)


@inline
def _with_pair(total: Any, ahead: Bond, force_ahead: Lanes, behind: Bond, force_behind: Lanes, rest: Any) -> Any:
    if rest is None:
        return multiply_add(ahead.direction, force_ahead - force_behind, total)
    total = multiply_add(ahead.direction, force_ahead * ahead.lever, total)
    return multiply_add(behind.direction, -(force_behind * behind.lever), total)


@inline
def _running(total: Lanes, weights: NDArray[np.float32] | None, memory: Any) -> Lanes:
    """Return what a bond's energy is added to: the total itself, or zero if a weight must scale it first."""
    if weights is None and memory is None:
        return total
    return filled(total, -0.0)  # adding -0 compiles to nothing


@inline
def _scaled(energy: Lanes, bond: Bond, total: Lanes, weights: NDArray[np.float32] | None, memory: Any) -> Lanes:
    if weights is None and memory is None:
        return energy
    return multiply_add(bond.energy_factor, energy, total)


@inline
def _is_wanted(node: int, like: Lanes, only: NDArray[np.uint8] | None) -> bool:
    if only is None:
        return True
    return any_above(load_bit(like, only, node, 0), 0.0)


@inline
def _store_wanted(array: Any, node: int, value: Any, like: Lanes, only: NDArray[np.uint8] | None) -> None:
    if array is None:
        return
    if only is None:
        store(array, node, value)
    else:
        store(array, node, by_sign(load_bit(like, only, node, 0), value, load(array, node)))


def bond_forces(start: int, stop: int, fields: Fields, blocks: Blocks, bonds: Bonds, state: Any, out: Outputs) -> None:
    """Sum L, W and the damage rule's criterion. Whatever is not stored is compiled away."""

    def summed(pull: Lanes, bond: Bond, total: Lanes) -> tuple[Lanes, Lanes]:
        force, energy = bond_law(pull, law_constants(bond, state), _running(total, blocks.weights, fields.memory))
        return force * bond.factor, _scaled(energy, bond, total, blocks.weights, fields.memory)

    for block in range(start, stop):
        node = blocks.first[block]
        here, intact = load(fields.u, node), load(fields.chi, node)
        if not _is_wanted(node, intact, out.only):
            continue
        total_force = filled(here, 0.0)
        sum_ahead = sum_behind = counted_energy = watched = filled(intact, 0.0)
        for pair in range(len(bonds.offsets)):
            ahead, behind = bond_pair(block, pair, here, fields, blocks, bonds)
            ahead = weakened(ahead, node, pair, fields.memory)
            behind = weakened(behind, behind.far, pair, fields.memory)
            row = pair * len(fields.chi)
            pull_ahead = trial(ahead.pull, ahead.constants, stored(ahead, row + node, fields.history))[0]
            pull_behind = trial(behind.pull, behind.constants, stored(behind, row + behind.far, fields.history))[0]
            force_ahead, sum_ahead = summed(pull_ahead, ahead, sum_ahead)
            force_behind, sum_behind = summed(pull_behind, behind, sum_behind)
            force_ahead = coupled_force(force_ahead, node, ahead, state)
            force_behind = coupled_force(force_behind, node, behind, state)
            total_force = _with_pair(total_force, ahead, force_ahead, behind, force_behind, bonds.rest)
            counted_energy = summed(counted(pull_ahead), ahead, counted_energy)[1]
            counted_energy = summed(counted(pull_behind), behind, counted_energy)[1]
            watched = watch(watched, ahead, behind)
        share, many_body, counted_many_body = node_terms(node, intact, state)
        _store_wanted(out.force, node, multiply(total_force, 0.0 - intact), intact, out.only)
        _store_wanted(out.energy, node, multiply_add(share, sum_ahead + sum_behind, many_body), intact, out.only)
        counted_energy = multiply_add(share, counted_energy, counted_many_body)
        _store_wanted(out.criterion, node, criterion(counted_energy, watched * intact), intact, out.only)


def commit_history(start: int, stop: int, fields: Fields, blocks: Blocks, bonds: Bonds) -> None:
    """Store what `trial` returns for each bond, at its rear node."""
    for block in range(start, stop):
        node = blocks.first[block]
        for pair in range(len(bonds.offsets)):
            bond = bond_pair(block, pair, load(fields.u, node), fields, blocks, bonds)[0]
            at = pair * len(fields.chi) + node
            store(fields.history, at, trial(bond.pull, bond.constants, loaded_history(bond, at, fields.history))[1])
