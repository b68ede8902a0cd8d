"""Grids of twice the spacing, from which displacements are interpolated linearly along each axis.

A coarse node that would reach across a crack or a gap is split into one for each side, as phantom nodes are in finite
elements (Hansbo and Hansbo 2004). So the faces can move apart on every grid.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from perisim.runtime.arrays import Indices
from perisim.solver.jit.compiling import inline, kernel


class Mesh(NamedTuple):
    cells: Indices  # with axes (node, axis); several nodes may share a cell
    rear: Indices  # with `front`, the nodes that are firmly joined and one cell apart along an axis
    front: Indices

    @property
    def is_thin(self) -> bool:
        """Whether its nodes lack as many neighbours as those of a wall of three layers."""
        return self.cells.size - len(self.rear) >= len(self.cells) / 3


def coarsened(mesh: Mesh) -> tuple[Mesh, sparse.csr_array]:
    """Return the next coarser mesh, and the interpolation from it, with axes (fine node, coarse node)."""
    cells, d = mesh.cells, mesh.cells.shape[1]
    # A node takes from the corners of its coarse cell. Corners are numbered by one bit for each axis.
    odd_axes, corners = (cells & 1) @ (1 << np.arange(d)), np.arange(2**d)
    is_used = corners & ~odd_axes[:, None] == 0
    groups = np.arange(is_used.size)
    _join_corners(odd_axes, mesh.rear, mesh.front, 2**d, groups)
    is_first = (groups == np.arange(is_used.size)) & is_used.ravel()
    parents = (np.cumsum(is_first) - 1)[groups].reshape(is_used.shape)
    node, corner = np.divmod(np.flatnonzero(is_first), 2**d)
    coarse_cells, count = cells[node] // 2 + (corner[:, None] >> np.arange(d) & 1), len(node)
    # The two ends of a coarse cell's edge are joined if some fine node takes from both.
    edges = [(corner, corner | 1 << axis) for axis in range(d) for corner in corners if not corner >> axis & 1]
    joined = [parents[is_used[:, far], near] * count + parents[is_used[:, far], far] for near, far in edges]
    rear, front = np.divmod(np.unique(np.concatenate(joined)), count)
    sizes = is_used.sum(axis=1)
    rows = np.repeat(1 / sizes, sizes), parents[is_used].astype(np.int32), np.append(0, sizes.cumsum()).astype(np.int32)
    return Mesh(coarse_cells, rear, front), sparse.csr_array(rows, (len(cells), count))


@inline
def _first_of(groups: Indices, member: int) -> int:
    while groups[member] != member:  # each step leads to a lower number
        groups[member] = groups[groups[member]]
        member = groups[member]
    return member


@kernel
def _join_corners(odd_axes: Indices, rear: Indices, front: Indices, corners: int, groups: Indices) -> None:
    """Group the corners that joined nodes have in common, by union-find. Each is left pointing to its group's first."""
    for link in range(len(rear)):
        behind, ahead = odd_axes[rear[link]], odd_axes[front[link]]
        for corner in range(corners):
            if not corner & ~(behind & ahead):
                # If the rear node is odd along the link, the front node lies on its far corner.
                one = _first_of(groups, rear[link] * corners + (corner | behind & ~ahead))
                other = _first_of(groups, front[link] * corners + corner)
                groups[max(one, other)] = min(one, other)
    for member in range(len(groups)):
        groups[member] = groups[groups[member]]
