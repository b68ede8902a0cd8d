"""A lattice's bonds, grouped for the unrolled kernel.

An orbit is a bond with its mirror images, which share one stiffness. A part is as many orbits as keep their rows of
nodes within the first cache.
"""

from functools import cache
from itertools import groupby
from typing import NamedTuple

import numpy as np

Offsets = tuple[tuple[int, ...], ...]
_MOST_PAIRS_IN_ONE_PART = 100  # in 3D, where a horizon of four cells would read 49 rows of three components


class Member(NamedTuple):
    slot: int  # twice its pair, and one more for the bond behind
    offset: tuple[int, ...]  # along the lattice's axes
    place: tuple[int, ...]  # the same along the axes of the arrays


Orbit = tuple[Member, ...]
Part = tuple[Orbit, ...]


@cache
def parts_of(offsets: Offsets, axes: tuple[int, ...], is_finite: bool) -> tuple[Part, ...]:
    """`axes` gives the lattice's axis for each axis of the arrays.

    A large lattice has a part for each layer along the middle axis, so a thin sheet skips the layers that it lacks.
    So has one with finite kinematics, whose code would not fit the cache in one piece.
    """
    signed = [tuple(sign * cells for cells in offset) for offset in offsets for sign in (1, -1)]
    members = [Member(slot, offset, tuple(offset[axis] for axis in axes)) for slot, offset in enumerate(signed)]
    is_layered = len(axes) == 3 and (is_finite or len(offsets) > _MOST_PAIRS_IN_ONE_PART)

    def layer(member: Member) -> int:
        return member.place[1] * is_layered

    def spans(member: Member) -> tuple[int, ...]:
        return tuple(map(abs, member.place))

    layers = groupby(sorted(members, key=lambda member: (layer(member), spans(member))), layer)
    return tuple(tuple(tuple(orbit) for _, orbit in groupby(part, spans)) for _, part in layers)


def directions_of(offsets: np.ndarray) -> np.ndarray:
    """Scale each offset so that its smallest component other than zero is 1 or -1."""
    return offsets / np.abs(offsets).min(axis=-1, where=offsets != 0, initial=99, keepdims=True)


def is_mirror_symmetric(offsets: np.ndarray, stiffness: np.ndarray) -> bool:
    _, first, orbit = np.unique(abs(offsets), axis=0, return_index=True, return_inverse=True)
    return np.allclose(stiffness, stiffness[first][orbit.ravel()], rtol=1e-14, atol=0)
