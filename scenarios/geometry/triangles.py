"""Compiled tests of which points lie inside a closed surface of triangles, and where segments cross it.

Triangles are sorted into boxes, so that a test costs about the same however many there are.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numba.extending import register_jitable

_BOXES_A_TRIANGLE, _FEWEST_BOXES, _MOST_BOXES = 10, 30_000, 2_000_000
_OFF_EDGES = 1e-13 * np.array([0, 1.37, 2.71])  # of the size: a ray passes no corner exactly


def _compiled(function: Callable[..., Any]) -> Any:
    try:
        return njit(cache=True, error_model="numpy")(function)
    except RuntimeError:  # no cache folder can be written
        return njit(error_model="numpy")(function)


# For the pieces of inner loops. They allocate nothing, and counting references to their arrays would cost the most.
_inlined = register_jitable(forceinline=True, error_model="numpy", _nrt=False)


class _Boxes(NamedTuple):
    low: np.ndarray
    sides: np.ndarray
    counts: np.ndarray
    starts: np.ndarray  # of each box's triangles, in `members`
    members: np.ndarray


class Triangles:
    """A closed surface of triangles. A 2D outline is extruded into a wall that passes through z = 0."""

    def __init__(self, corners: np.ndarray, shells: np.ndarray, is_flat: bool) -> None:
        """`corners` has axes (triangle, corner, axis), in the order of the vertices' numbers. `shells` is sorted."""
        self._corners, self._shells, self._is_flat = np.ascontiguousarray(corners), shells, is_flat
        self._low, self._high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))

    def contain(self, points: np.ndarray) -> np.ndarray:
        """Return which points, as rows, lie inside. Overlapping shells unite, and one inside another is a cavity."""
        return self._depths(points, self._signs) > 0

    def crossings(self, start: np.ndarray, end: np.ndarray, slack: float) -> tuple[np.ndarray, np.ndarray]:
        """Return which segments cross the surface by more than `slack`, and at what share of their length."""
        index, share = _crossings(self._in_space(start), self._in_space(end), slack, self._corners, self._boxes)
        return np.array(index, int), np.array(share, float)

    def near(self, axes: list[np.ndarray], distance: float) -> np.ndarray:
        """Return a mask on the grid of these coordinates that includes every node within `distance`."""
        x, y, z = (np.ravel(each).astype(float) for each in (*axes[:2], 0 if self._is_flat else axes[2]))
        near = np.zeros((len(x), len(y), len(z)), bool)
        _mark_near(x, y, z, distance, self._corners, near)
        return near if len(axes) == 3 else near[..., 0]

    def _in_space(self, points: np.ndarray) -> np.ndarray:
        return np.column_stack([points[:, :2], np.zeros(len(points))]) if self._is_flat else np.array(points, order="C")

    def _depths(self, points: np.ndarray, signs: np.ndarray) -> np.ndarray:
        moved = self._in_space(points) + _OFF_EDGES * (self._high - self._low).max()
        return _depths(moved, self._corners, self._shells, signs, self._columns)

    @cached_property
    def _signs(self) -> np.ndarray:
        starts = np.flatnonzero(np.diff(self._shells, prepend=-1))
        low = np.minimum.reduceat(self._corners.min(axis=1), starts)
        high = np.maximum.reduceat(self._corners.max(axis=1), starts)
        tried = np.linspace(starts, np.append(starts[1:], len(self._shells)) - 1, 64).T.astype(int)
        samples, enclosing = self._corners[tried].mean(axis=2), np.zeros(len(starts), int)
        for outer in range(len(starts)):
            within = ((low >= low[outer]) & (high <= high[outer])).all(axis=1) & (np.arange(len(starts)) != outer)
            if within.any():
                depths = self._depths(samples[within].reshape(-1, 3), 1 * (np.arange(len(starts)) == outer))
                enclosing[within] += depths.reshape(within.sum(), -1).all(axis=1)
        return 1 - 2 * (enclosing % 2)

    @cached_property
    def _columns(self) -> _Boxes:
        """The triangles sorted into columns along x, which is the direction of the rays."""
        # No ray crosses a face of constant y or z, and one column would hold all of that face's triangles.
        can_be_crossed = np.ptp(self._corners[..., 1:], axis=1).all(axis=1)
        return self._sorted_into_boxes(np.array([False, True, not self._is_flat]), 0.2, can_be_crossed)

    @cached_property
    def _boxes(self) -> _Boxes:
        return self._sorted_into_boxes(
            np.array([True, True, not self._is_flat]), 1.0, np.ones(len(self._corners), bool)
        )

    def _sorted_into_boxes(self, is_divided: np.ndarray, share: float, is_listed: np.ndarray) -> _Boxes:
        margin = 1e-6 * (self._high - self._low).max()
        low, extent = self._low - margin, self._high - self._low + 2 * margin
        wanted = share * np.clip(_BOXES_A_TRIANGLE * len(self._corners), _FEWEST_BOXES, _MOST_BOXES)
        side = (extent[is_divided].prod() / wanted) ** (1 / is_divided.sum())
        counts = np.where(is_divided, np.clip(np.ceil(extent / side), 1, 4096), 1).astype(np.int64)
        sides = extent / counts
        centres = [low[axis] + sides[axis] * (np.arange(counts[axis]) + 0.5) for axis in range(3)]
        boxes, members = map(np.array, _memberships(*centres, sides / 2 + margin, self._corners))
        boxes, members = boxes[is_listed[members]], members[is_listed[members]]
        starts = np.concatenate([[0], np.cumsum(np.bincount(boxes, minlength=counts.prod()))])
        return _Boxes(low, sides, counts, starts, members[np.argsort(boxes, kind="stable")])


@_inlined
def _normal(t: np.ndarray) -> tuple[float, float, float]:
    ax, ay, az = t[1, 0] - t[0, 0], t[1, 1] - t[0, 1], t[1, 2] - t[0, 2]
    bx, by, bz = t[2, 0] - t[0, 0], t[2, 1] - t[0, 1], t[2, 2] - t[0, 2]
    return ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx


@_inlined
def _may_touch(t: np.ndarray, normal: Any, centre: Any, half: Any) -> bool:
    """Return whether a triangle may touch a box, by the separating-axis tests of its plane and its edges."""
    height = room = 0.0
    for axis in range(3):
        height += normal[axis] * (centre[axis] - t[0, axis])
        room += abs(normal[axis]) * half[axis]
    if abs(height) > room:
        return False
    for axis in range(3):
        i, j, sign = (axis + 1) % 3, (axis + 2) % 3, 1.0 if normal[axis] >= 0 else -1.0
        for a in range(3):
            di, dj = t[(a + 1) % 3, i] - t[a, i], t[(a + 1) % 3, j] - t[a, j]
            inward = sign * (di * (centre[j] - t[a, j]) - dj * (centre[i] - t[a, i]))
            if inward < -abs(di) * half[j] - abs(dj) * half[i]:
                return False
    return True


@_compiled
def _span(centres: np.ndarray, t: np.ndarray, axis: int, half: float) -> range:
    low, high = min(t[0, axis], t[1, axis], t[2, axis]), max(t[0, axis], t[1, axis], t[2, axis])
    return range(np.searchsorted(centres, low - half), np.searchsorted(centres, high + half, side="right"))


@_compiled
def _memberships(x: np.ndarray, y: np.ndarray, z: np.ndarray, half: np.ndarray, corners: np.ndarray) -> Any:
    boxes, members = [], []
    for number, t in enumerate(corners):
        normal = _normal(t)
        for i in _span(x, t, 0, half[0]):
            for j in _span(y, t, 1, half[1]):
                for k in _span(z, t, 2, half[2]):
                    if _may_touch(t, normal, (x[i], y[j], z[k]), half):
                        boxes.append((i * len(y) + j) * len(z) + k)
                        members.append(number)
    return np.array(boxes), np.array(members)


@_compiled
def _mark_near(
    x: np.ndarray, y: np.ndarray, z: np.ndarray, distance: float, corners: np.ndarray, near: np.ndarray
) -> None:
    for t in corners:
        normal, along_y, along_z = _normal(t), _span(y, t, 1, distance), _span(z, t, 2, distance)
        for i in _span(x, t, 0, distance):
            for j in along_y:
                for k in along_z:
                    if not near[i, j, k]:
                        near[i, j, k] = _may_touch(t, normal, (x[i], y[j], z[k]), (distance, distance, distance))


@_inlined
def _side(t: np.ndarray, a: int, b: int, y: float, z: float) -> float:
    """Return on which side of an edge a ray passes. Triangles that share it agree exactly, so no ray slips by."""
    return (t[b, 1] - t[a, 1]) * (z - t[a, 2]) - (t[b, 2] - t[a, 2]) * (y - t[a, 1])


@_compiled
def _depths(
    points: np.ndarray, corners: np.ndarray, shells: np.ndarray, signs: np.ndarray, columns: _Boxes
) -> np.ndarray:
    """Sum for each point the signs of the shells that a ray from it along x crosses an odd number of times."""
    depths = np.zeros(len(points), np.int32)
    for number in range(len(points)):
        x, y, z = points[number, 0], points[number, 1], points[number, 2]
        j, k = (y - columns.low[1]) / columns.sides[1], (z - columns.low[2]) / columns.sides[2]
        if 0 <= j < columns.counts[1] and 0 <= k < columns.counts[2]:
            box, shell, owed = int(j) * columns.counts[2] + int(k), -1, 0
            for at in range(columns.starts[box], columns.starts[box + 1]):
                member = columns.members[at]
                t = corners[member]
                a, b, c = _side(t, 1, 2, y, z), _side(t, 0, 2, y, z), _side(t, 0, 1, y, z)
                if (a >= 0) == (c >= 0) != (b >= 0) and (a * t[0, 0] - b * t[1, 0] + c * t[2, 0]) / (a - b + c) > x:
                    owed = -owed if shells[member] == shell else signs[shells[member]]
                    depths[number] += owed
                    shell = shells[member]
    return depths


@_inlined
def _crossing(t: np.ndarray, start: np.ndarray, end: np.ndarray, slack: float) -> float:
    """Return the share of the segment at which it passes through the triangle, or -1."""
    n, before, after = _normal(t), 0.0, 0.0
    for axis in range(3):
        before += n[axis] * (start[axis] - t[0, axis])
        after += n[axis] * (end[axis] - t[0, axis])
    squared = n[0] ** 2 + n[1] ** 2 + n[2] ** 2
    if before * after >= 0 or min(before**2, after**2) <= slack**2 * squared:
        return -1.0
    share = before / (before - after)
    for a in range(3):
        inward = 0.0
        for axis in range(3):
            i, j, b = (axis + 1) % 3, (axis + 2) % 3, (a + 1) % 3
            pi, pj = start[i] + share * (end[i] - start[i]) - t[a, i], start[j] + share * (end[j] - start[j]) - t[a, j]
            inward += n[axis] * ((t[b, i] - t[a, i]) * pj - (t[b, j] - t[a, j]) * pi)
        if inward < -1e-9 * squared:
            return -1.0
    return share


@_compiled
def _crossings(start: np.ndarray, end: np.ndarray, slack: float, corners: np.ndarray, boxes: _Boxes) -> Any:
    """Find where segments cross triangles, walking along each in steps no longer than a box."""
    indices, shares, tried_by = [], [], np.full(len(corners), -1)
    first, last, origin, step = np.zeros(3, np.int64), np.zeros(3, np.int64), np.zeros(3), np.zeros(3)
    for number in range(len(start)):
        stretches = 1
        for axis in range(3):
            origin[axis] = (start[number, axis] - boxes.low[axis]) / boxes.sides[axis]
            step[axis] = (end[number, axis] - start[number, axis]) / boxes.sides[axis]
            stretches = max(stretches, int(min(abs(step[axis]), boxes.counts[axis])) + 1)
        for stretch in range(stretches):
            for axis in range(3):
                a = origin[axis] + step[axis] * stretch / stretches
                b = a + step[axis] / stretches
                first[axis], last[axis] = max(min(a, b), 0), min(max(a, b) + 1, boxes.counts[axis])
            for i in range(first[0], last[0]):
                for j in range(first[1], last[1] if first[2] < last[2] else 0):
                    row = (i * boxes.counts[1] + j) * boxes.counts[2]
                    for at in range(boxes.starts[row + first[2]], boxes.starts[row + last[2]]):
                        member = boxes.members[at]
                        if tried_by[member] != number:
                            tried_by[member] = number
                            share = _crossing(corners[member], start[number], end[number], slack)
                            if share >= 0:
                                indices.append(number)
                                shares.append(share)
    return np.array(indices), np.array(shares)
