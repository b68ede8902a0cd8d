"""The sweep over blocks of linear pairwise bonds, with the integrator and the damage scan riding along."""

from typing import Any, NamedTuple

import numpy as np
from numba import uintp

from perisim.runtime.arrays import Floats, Indices, Mask
from perisim.solver.backends.unrolled import Inputs
from perisim.solver.jit.compiling import inline, kernel
from perisim.solver.jit.simd import (
    Lanes,
    any_above,
    broadcast,
    filled,
    larger,
    load,
    load_bit,
    multiply_add,
    prefetch,
    store,
)

# The kinds of a block's part: with no bond, all bonds alike, bond weights, and a lost neighbour too. Each node's result
# is the same by any kind that is right for it.
EMPTY, WHOLE, WEIGHTED, MASKED = range(4)
BATCH = 128  # blocks that take each part together, while its code and its rows are in the cache


class Tiling(NamedTuple):
    first: Indices  # node of each block
    first_weights: Indices  # of each block
    kinds: np.ndarray  # from axes (block, part)
    rows: Indices  # the flat step to each row of nodes within reach, in rising order
    reach: int


class Sums(NamedTuple):
    force: Floats  # flat
    energy: Floats
    criterion: Floats | None  # None where it is the energy
    gain: Floats  # one number: the criterion at unit stretch
    may_fail: np.ndarray  # bytes


class Scratch(NamedTuple):
    """What each thread needs of its own."""

    totals: Floats  # from axes (block of the batch, total, lane)
    rows: Indices


class Motion(NamedTuple):
    velocity: Floats  # flat
    kick: float
    drift: float
    lead: int  # how far ahead of a block the nodes must have moved
    start: int  # the first node to move
    stop: int


# Placeholders, which are replaced for each lattice: by constants, and by the functions of unrolled.block_sums.
LANES = PARTS = 0
PLACES = (0,)  # the start of each of a block's totals


def whole_sums(inputs: Inputs, rows: Indices, part: int, node: int, first_weight: int, totals: Any) -> Any: ...


def weighted_sums(inputs: Inputs, rows: Indices, part: int, node: int, first_weight: int, totals: Any) -> Any: ...


def masked_sums(inputs: Inputs, rows: Indices, part: int, node: int, first_weight: int, totals: Any) -> Any: ...


@inline
def no_sums(inputs: Inputs, rows: Indices, part: int, node: int, first_weight: int, totals: Any) -> Any:
    """Stand in for a kind that a body does not have, so that it is not compiled."""
    return totals


@inline
def _moved_up_to(end: int, done: int, u: Floats, force: Floats, size: int, motion: Motion, lanes: int) -> int:
    velocity, end, first = motion.velocity, max(min(end // lanes * lanes, motion.stop), done), 0
    while first < len(velocity):
        at = first + done
        while at < first + end:
            now = store(velocity, at, load(velocity, at) + motion.kick * load(force, at))
            store(u, at, load(u, at) + motion.drift * now)
            at += lanes
        first += size
    return end


@inline
def _within(rows: Indices, low: int, high: int, spare: Indices) -> Indices:
    """Both ends of the array are empty, so a row beyond them may be read from them instead."""
    for at in range(len(spare)):
        spare[at] = min(max(rows[at], low), high)
    return spare


@inline
def _criterion(node: int, energy: Lanes, stretch: Lanes, gain: Floats, stored: Floats | None) -> Lanes:
    if stored is None:
        return energy
    # The largest of several numbers may hide a NaN, which W does not.
    return store(stored, node, multiply_add(energy, 0.0, stretch * broadcast(gain, 0)))


@inline
def _finish(node: int, totals: Any, chi: Floats, out: Sums, peaks: Any) -> tuple[Lanes, Lanes, Lanes]:
    """Store a block's sums. `peaks` has the largest criterion that may fail, the largest of all, and any NaN."""
    intact = load(chi, node)
    for axis in range(len(totals) - 2):
        store(out.force, axis * len(chi) + node, totals[axis] * (0.0 - intact))
    energy = store(out.energy, node, intact * 0.25 * totals[-2])
    may_fail = load_bit(intact, out.may_fail, node, 0)
    criterion = _criterion(node, energy, totals[-1] * intact * may_fail, out.gain, out.criterion)
    return larger(criterion * may_fail, peaks[0]), larger(criterion, peaks[1]), multiply_add(criterion, 0.0, peaks[2])


def linear_forces(
    start: int, stop: int, inputs: Inputs, tiling: Tiling, out: Sums, scratch: Scratch, motion: Motion
) -> tuple[float, float]:
    """Move the nodes and sum their forces. Return the largest criterion where failure is allowed, and anywhere."""
    done, size, width = motion.start, len(inputs.chi), len(PLACES) * LANES
    peaks = filled(load(scratch.totals, PLACES[:3]), 0.0)
    lowest = tiling.reach + tiling.rows[-1]
    highest = size - LANES - lowest
    for batch in range(start, stop, BATCH):
        end = min(batch + BATCH, stop)
        done = _moved_up_to(tiling.first[end - 1] + motion.lead, done, inputs.u, out.force, size, motion, LANES)
        for part in range(PARTS):
            for block in range(uintp(batch), uintp(end)):
                node, weight = tiling.first[block], tiling.first_weights[block]
                kind, kept = tiling.kinds[block * uintp(PARTS) + uintp(part)], scratch.totals[(block - batch) * width :]
                totals = load(kept, PLACES) if part else filled(load(kept, PLACES), 0.0)
                if part and not any_above((totals[-2] + 1.0) * load(inputs.chi, node), 0.0):
                    kind = EMPTY  # W is already NaN at each of its nodes
                rows = tiling.rows
                if not lowest <= node <= highest:
                    rows = _within(rows, tiling.reach - node, size - LANES - tiling.reach - node, scratch.rows)
                if kind == WHOLE:
                    totals = whole_sums(inputs, rows, part, node, weight, totals)
                elif kind == WEIGHTED:
                    totals = weighted_sums(inputs, rows, part, node, weight, totals)
                elif kind == MASKED:
                    totals = masked_sums(inputs, rows, part, node, weight, totals)
                if part == PARTS - 1:
                    for axis in range(len(PLACES) - 2):  # so that the next batch moves without waiting for memory
                        soon = axis * size + node + motion.lead + BATCH * LANES
                        prefetch(motion.velocity, soon)
                        prefetch(inputs.u, soon)
                        prefetch(out.force, soon)
                    peaks = _finish(node, totals, inputs.chi, out, peaks)
                else:
                    store(kept, PLACES, totals)
    _moved_up_to(motion.stop, done, inputs.u, out.force, size, motion, LANES)
    store(scratch.totals, PLACES[:3], peaks)
    exposed = anywhere = unsound = 0.0
    for lane in range(LANES):
        exposed, anywhere = max(exposed, scratch.totals[lane]), max(anywhere, scratch.totals[LANES + lane])
        unsound += scratch.totals[2 * LANES + lane]
    return exposed + unsound, anywhere + unsound


class Slots(NamedTuple):
    """A node's bonds, in the order of the parts."""

    offsets: Indices
    parts: Indices
    carrying: np.ndarray  # a bit for each lane whose bond weight is not zero, from axes (pattern, bond)
    lanes: int


@kernel
def sort_blocks(start: int, stop: int, intact: np.ndarray, slots: Slots, tiling: Tiling) -> None:
    """Find the kind of each part. `intact` has a bit for each lane of the register that starts at each node."""
    parts, last = slots.parts[-1] + 1, len(intact) - slots.lanes
    for block in range(start, stop):
        node, first_slot = tiling.first[block], tiling.first_weights[block] // slots.lanes
        found = lacking = 0
        for slot, offset in enumerate(slots.offsets):
            bonds, far = slots.carrying[first_slot + slot] & intact[node], intact[min(max(node + offset, 0), last)]
            found, lacking = found | bonds & far, lacking | bonds & ~far
            if slot + 1 == len(slots.parts) or slots.parts[slot + 1] != slots.parts[slot]:
                kind = MASKED if lacking else WEIGHTED if first_slot else WHOLE
                tiling.kinds[block * parts + slots.parts[slot]] = kind if found else EMPTY
                found = lacking = 0


@kernel
def mark_losses(chi: Floats, known: Mask, slots: Slots, tiling: Tiling) -> None:
    """Mask the parts that reach a node that has failed since `known`."""
    for start in range(0, len(chi), 256):
        lost, stop = 0, min(start + 256, len(chi))
        for at in range(uintp(start), uintp(stop)):
            lost += known[at] & (chi[at] == 0)
        for node in range(start, stop if lost else start):
            for slot in range(len(slots.offsets) if known[node] and chi[node] == 0 else 0):
                block = np.searchsorted(tiling.first, node - slots.offsets[slot], side="right") - 1
                place = block * (slots.parts[-1] + 1) + slots.parts[slot]
                if block >= 0 and node - slots.offsets[slot] - tiling.first[block] < slots.lanes:
                    tiling.kinds[place] = EMPTY if tiling.kinds[place] == EMPTY else MASKED
            known[node] &= chi[node] != 0


@kernel
def swap_last_axes(start: int, stop: int, source: Floats, target: Floats, rows: Indices, columns: Indices) -> None:
    """target[i, column, row] = source[i, row, column], within the spans of `rows` and `columns`."""
    for i in range(start, stop):
        for column in range(uintp(columns[0]), uintp(columns[1])):
            for row in range(uintp(rows[0]), uintp(rows[1])):
                target[i, column, row] = source[i, row, column]
