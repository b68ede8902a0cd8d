"""The separate pieces of a body, and the loads that each gets."""

from collections.abc import Mapping, Sequence

import numpy as np

from scenarios.grid import Grid, occupied_layers
from scenarios.shapes import Mask, Shape
from scenarios.specimen import Specimen

_MOST_LISTED = 6


def label_pieces(nodes: np.ndarray, offsets: np.ndarray, severed: np.ndarray) -> tuple[np.ndarray, int]:
    """Number the pieces that bonds hold together from 1, largest first, with 0 off `nodes`. Also gives their count.

    `offsets` and `severed` are as in an `Outline`. The graph's vertices are unbroken rows of nodes, which are few.
    """
    is_nearest = abs(offsets).sum(axis=1) == 1
    along = int(np.flatnonzero(is_nearest & (offsets[:, -1] != 0))[0])
    strides = np.cumprod((1, *nodes.shape[:0:-1]))[::-1]

    def bonded(pair: int) -> tuple[np.ndarray, int]:
        """Whether each node has this bond to a later one, and how much later that is."""
        shift = int(offsets[pair] @ strides)
        steps = list(zip(offsets[pair] * np.sign(shift), nodes.shape, strict=True))
        rear = tuple(slice(max(-step, 0), max(count - max(step, 0), 0)) for step, count in steps)
        front = tuple(slice(max(step, 0), max(count - max(-step, 0), 0)) for step, count in steps)
        holds = np.zeros(nodes.shape, bool)
        np.logical_and(nodes[rear], nodes[front], out=holds[rear])
        holds.flat[severed[severed[:, 1] == pair, 0] + min(shift, 0)] = False
        return holds.reshape(-1), abs(shift)

    continues, is_start = bonded(along)[0], nodes.flatten()
    is_start[1:] &= ~continues[:-1]
    starts = np.flatnonzero(is_start)

    def joined_rows(pair: int) -> np.ndarray:
        holds, shift = bonded(pair)
        # A bond joins the same two rows as the one before it, if both of its ends carry on from that one's.
        holds[1 : -shift or None] &= ~(holds[: -shift - 1] & continues[: -shift - 1] & continues[shift:-1])
        rear = np.flatnonzero(holds)
        return np.searchsorted(starts, [rear, rear + shift], side="right") - 1

    joins = np.hstack([joined_rows(pair) for pair in np.flatnonzero(is_nearest).tolist() if pair != along])
    # Where all rows but one lead on to a later row, or back to an earlier one, SciPy need not be loaded.
    if any(len(np.unique(ends)) == len(starts) - 1 for ends in joins):
        return nodes.astype(np.uint8), 1
    count, piece_of_row = _components(joins, len(starts))
    if count > 1:
        count, piece_of_row = _components(
            np.hstack([joins, *map(joined_rows, np.flatnonzero(~is_nearest).tolist())]), len(starts)
        )
    lengths = np.flatnonzero(nodes.reshape(-1) & ~continues) - starts + 1
    rank = np.argsort(np.argsort(-np.bincount(piece_of_row, lengths), kind="stable")) + 1
    labels = np.zeros(nodes.shape, np.min_scalar_type(count))
    labels[nodes] = np.repeat(rank[piece_of_row].astype(labels.dtype), lengths)
    return labels, count


def _components(joins: np.ndarray, rows: int) -> tuple[int, np.ndarray]:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(joins.shape[1], bool), tuple(joins.astype(np.int32))), shape=(rows, rows))
    return connected_components(graph, directed=False)


def piece_warnings(specimen: Specimen) -> list[str]:
    outline = specimen.outline
    labels, count = label_pieces(specimen.intact, outline.offsets, np.concatenate([outline.gaps, outline.cracks]))
    if count == 1:
        return []
    shares = np.zeros((len(specimen.loads), count + 1))
    for share, load in zip(shares, specimen.loads, strict=True):
        weights = abs(load.values) if load.values.any() and not load.prescribes_motion else None
        totals = np.bincount(labels.flat[load.dofs % labels.size], weights, count + 1)
        share[:] = totals / (totals.sum() or 1)

    def loads_on(pieces: Sequence[int]) -> str:
        gets = zip(specimen.loads, shares[:, pieces].sum(axis=1), strict=True)
        return " and ".join(f"{100 * share:.3g}% of '{load.name}'" for load, share in gets if share) or "no load"

    # The largest, and then those that take a load, however small they are.
    order = sorted(range(1, count + 1), key=lambda piece: piece > 1 and not shares[:, piece].any())
    listed, rest = sorted(order[:_MOST_LISTED]), order[_MOST_LISTED:]
    lines = [f"{_size_and_place(labels == piece, specimen.grid)}, with {loads_on([piece])}" for piece in listed]
    if rest:
        lines.append(f"and {len(rest):,} more, with {loads_on(rest)}")
    return [
        f"The body is in {count:,} separate pieces, which pass no force to each other: {'; '.join(lines)}. "
        "If it should be one, join its shapes, shorten a crack or slit that runs right through, or erase dust "
        "and frames from its picture."
    ]


def _size_and_place(piece: np.ndarray, grid: Grid) -> str:
    spans = []
    for axis, (name, places) in enumerate(zip("xyz", grid.axes(), strict=False)):
        ends = places[occupied_layers(piece, axis)[[0, -1]]] + np.array([-0.5, 0.5]) * grid.spacing
        low, high = np.round(1e3 * ends, 9) + 0.0
        spans.append(f"{name} = {low:.5g} to {high:.5g} mm")
    size = int(np.count_nonzero(piece))
    return f"{size:,} node{'s' * (size > 1)} at {', '.join(spans)}"


def picture_warnings(body: Sequence[Shape], regions: Mapping[str, Sequence[Shape]]) -> list[str]:
    shapes = [*body, *(shape for region in regions.values() for shape in region)]
    return list(dict.fromkeys(warning for shape in shapes if isinstance(shape, Mask) for warning in shape.warnings()))
