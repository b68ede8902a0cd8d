"""Bond sums over a flattened grid, a register of consecutive nodes at a time.

`bond_forces` is a template. The functions under "Pieces" stand for the linear pairwise material with no damage, and
a material or a rule swaps in its own, so that each combination is compiled from this one source.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from perisim.solver.compiling import inline
from perisim.solver.model import Floats, Indices
from perisim.solver.simd import Lanes, broadcast, dot, filled, load, load_bit, multiply, multiply_add, store, subtract


class Fields(NamedTuple):
    u: tuple[Floats, ...]  # flat, a component each
    chi: Floats
    bits: NDArray[np.uint64] | None  # which bonds are intact, where chi does not say; see BondBits


class Blocks(NamedTuple):
    first: Indices  # the first node of each register
    edge: int | None  # the last index that may be read, or None for blocks that cannot reach so far


class Bonds(NamedTuple):
    """A value for each pair of opposite bonds."""

    offsets: Indices
    backward: tuple[Floats, ...]  # -sqrt(k) n
    arms: Floats  # sqrt(k) r
    gauges: Floats  # 1 / arms
    constants: tuple[Floats, ...]  # the material's


class Outputs(NamedTuple):
    force: tuple[Floats, ...]
    energy: Floats
    criterion: Floats | None  # None where it is the energy


class Bond(NamedTuple):
    """The same bond of each node of a register."""

    far: int
    link: Lanes  # 1 where it is intact
    pull: Lanes  # sqrt(k) e, and 0 where it is not intact
    arm: Lanes
    gauge: Lanes  # the stretch at unit pull
    constants: tuple[Lanes, ...]


class ManyBody(NamedTuple):
    """A material's terms that couple the bonds of a node."""

    state: Any  # a NamedTuple, which the three functions are handed
    prepare: Callable[..., None]  # the template of a sweep that fills it before the forces are summed
    coupled_force: Callable[..., Lanes]
    node_terms: Callable[..., tuple[Lanes, Lanes, Lanes]]


# Pieces


def bond_law(pull: Lanes, constants: tuple[Lanes, ...], total: Lanes) -> tuple[Lanes, Lanes]:
    """See Law.bond."""
    raise NotImplementedError


@inline
def coupled_force(force: Lanes, node: int, bond: Bond, state: Any) -> Lanes:
    return force


@inline
def node_terms(node: int, intact: Lanes, state: Any) -> tuple[Lanes, Lanes, Lanes]:
    """a, b and theta of W = a (the bonds' energies) + b theta."""
    return intact * 0.25, filled(intact, 0.0), filled(intact, 0.0)


@inline
def counted(strain: Lanes) -> Lanes:
    """The part of a pull or a dilatation whose energy counts towards failure."""
    return strain


@inline
def watch(so_far: Lanes, ahead: Bond, behind: Bond) -> Lanes:
    """Gathers whatever else a rule needs from the bonds of a node, starting from zero."""
    return so_far


@inline
def criterion(counted_energy: Lanes, watched: Lanes) -> Lanes:
    return counted_energy


# The sweep


@inline
def _within(ahead: int, behind: int, edge: int | None) -> tuple[int, int]:
    if edge is None:
        return ahead, behind
    # The first and last planes are empty, so a neighbour beyond the array may be read from them instead.
    return min(ahead, edge), max(behind, 0)


@inline
def _links(
    node: int, ahead: int, behind: int, pair: int, chi: Floats, bits: NDArray[np.uint64] | None
) -> tuple[Lanes, Lanes]:
    if bits is None:
        return load(chi, ahead), load(chi, behind)
    word = (pair >> 6) * len(chi)
    return load_bit(bits, word + node, pair & 63), load_bit(bits, word + behind, pair & 63)


@inline
def bond_pair(
    node: int, pair: int, here: tuple[Lanes, ...], fields: Fields, blocks: Blocks, bonds: Bonds
) -> tuple[Bond, Bond]:
    """Two opposite bonds of the nodes whose displacement is `here`."""
    ahead, behind = _within(node + bonds.offsets[pair], node - bonds.offsets[pair], blocks.edge)
    link_ahead, link_behind = _links(node, ahead, behind, pair, fields.chi, fields.bits)
    backward, constants = broadcast(bonds.backward, pair), broadcast(bonds.constants, pair)
    arm, gauge = broadcast(bonds.arms, pair), broadcast(bonds.gauges, pair)
    # With u(y) second, its load is folded into the subtraction.
    pull_ahead = dot(backward, subtract(here, load(fields.u, ahead))) * link_ahead
    pull_behind = -(dot(backward, subtract(here, load(fields.u, behind))) * link_behind)
    return (
        Bond(ahead, link_ahead, pull_ahead, arm, gauge, constants),
        Bond(behind, link_behind, pull_behind, arm, gauge, constants),
    )


@inline
def _store_if_kept(array: Floats | None, node: int, value: Lanes) -> None:
    if array is not None:
        store(array, node, value)


def bond_forces(start: int, stop: int, fields: Fields, blocks: Blocks, bonds: Bonds, state: Any, out: Outputs) -> None:
    """L, W and the damage rule's criterion. Whatever is not stored is compiled away."""
    for block in range(start, stop):
        node = blocks.first[block]
        here, intact = load(fields.u, node), load(fields.chi, node)
        total_force = filled(here, 0.0)
        sum_ahead = sum_behind = counted_energy = watched = filled(intact, 0.0)
        for pair in range(len(bonds.offsets)):
            ahead, behind = bond_pair(node, pair, here, fields, blocks, bonds)
            force_ahead, sum_ahead = bond_law(ahead.pull, ahead.constants, sum_ahead)
            force_behind, sum_behind = bond_law(behind.pull, behind.constants, sum_behind)
            net = coupled_force(force_ahead, node, ahead, state) - coupled_force(force_behind, node, behind, state)
            total_force = multiply_add(broadcast(bonds.backward, pair), net, total_force)
            counted_energy = bond_law(counted(ahead.pull), ahead.constants, counted_energy)[1]
            counted_energy = bond_law(counted(behind.pull), behind.constants, counted_energy)[1]
            watched = watch(watched, ahead, behind)
        share, half_stress, theta = node_terms(node, intact, state)
        store(out.force, node, multiply(total_force, 0.0 - intact))
        store(out.energy, node, multiply_add(share, sum_ahead + sum_behind, half_stress * theta))
        counted_energy = multiply_add(share, counted_energy, half_stress * counted(theta))
        _store_if_kept(out.criterion, node, criterion(counted_energy, watched * intact))
