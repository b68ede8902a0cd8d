"""The response of a body to long waves, by one V-cycle of geometric multigrid with symmetric Gauss-Seidel sweeps.

The cycle starts on the grid of twice the spacing. Each coarser stiffness is the Galerkin product of the one before, so
it knows of held nodes, materials, contact and turned bonds.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from integrators.minimiser import Operator
from perisim.runtime.arrays import Floats
from perisim.simulation.static.coarse_grids import Mesh, coarsened
from perisim.simulation.static.sparse_rows import Rows, add_product, factorised, rows_of, substitute

# The unknowns of the last grid, which is factorised. Thin parts may have more, since their factors stay sparse, and
# cells much wider than a wall is thick are too stiff in bending: a tube then needed twice the iterations.
_MOST_FOR_A_FACTOR, _MOST_IF_THIN = 1500, 6000
# Of the diagonal. Two coarse nodes that share one layer of fine ones can move against each other at no cost.
_SHIFT = 1e-10


class _Level(NamedTuple):
    """Its matrix is scaled to a unit diagonal, which also keeps the entries within single precision's range."""

    lower: Rows
    upper: Rows
    to_coarse: Rows
    to_fine: Rows


def multigrid(matrix: sparse.csr_array, mesh: Mesh, free: np.ndarray) -> Operator:
    """Return an approximate inverse of a stiffness for smooth motions of its `free` unknowns, node by node."""
    d, sizes, halves, transfers = mesh.cells.shape[1], free * 1.0, [], []
    for _ in range(int(mesh.cells.max()).bit_length() + 1):  # by then the body lies within one cell
        mesh, interpolation = coarsened(mesh)
        to_fine = sparse.diags_array(sizes) @ sparse.kron(interpolation, sparse.eye_array(d), "csr")
        matrix = to_fine.T.tocsr() @ (matrix @ to_fine)
        # A coarse node among held ones has no stiffness, and no force ever reaches it.
        sizes = np.sqrt(matrix.diagonal().clip(min=0))
        scales = np.divide(1, sizes, where=sizes > 0, out=np.zeros(len(sizes)))
        matrix.data *= np.repeat(scales, np.diff(matrix.indptr)) * scales[matrix.indices]
        to_fine.data *= scales[to_fine.indices]
        transfers.append((rows_of(to_fine.T), rows_of(to_fine)))
        if len(sizes) <= (_MOST_IF_THIN if mesh.is_thin else _MOST_FOR_A_FACTOR):
            break
        lower = sparse.tril(matrix, -1, "csr")
        halves.append((rows_of(lower), rows_of(lower.T)))
    (down, up), solve = transfers[0], factorised(matrix + sparse.diags_array(np.where(sizes > 0, _SHIFT, 1.0)))
    levels = [_Level(*half, *transfer) for half, transfer in zip(halves, transfers[1:], strict=False)]
    return lambda force: add_product(up, _cycle(levels, solve, add_product(down, force)))


def _cycle(levels: list[_Level], solve_coarsest: Operator, force: Floats) -> Floats:
    """As a closure that called itself, this would keep old levels alive until the next collection of garbage."""
    if not levels:
        return solve_coarsest(force)
    lower, upper, to_coarse, to_fine = levels[0]
    substitute(lower, u := force.copy(), True)
    left = add_product(to_coarse, add_product(upper, u, -1.0))
    add_product(to_fine, _cycle(levels[1:], solve_coarsest, left), 1.0, u)
    substitute(upper, u := add_product(lower, u, -1.0, force), False)
    return u
