"""Products and solves with sparse matrices. They are bound by memory, so entries are kept in single precision."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from integrators.minimiser import Operator
from perisim.runtime.arrays import Floats
from perisim.runtime.threads import spread
from perisim.solver.jit.compiling import inline, kernel


class Rows(NamedTuple):
    starts: NDArray[np.uint32]
    columns: NDArray[np.uint32]
    values: NDArray[np.float32]


def rows_of(matrix: sparse.sparray) -> Rows:
    rows = sparse.csr_array(matrix)
    return Rows(rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data.astype("f4"))


@inline
def _row_times(rows: Rows, row: int, vector: Floats) -> float:
    # Unsigned indices spare Numba's test for negative ones, and with two sums neither waits for the other.
    at, last, one = np.uint64(rows.starts[row]), np.uint64(rows.starts[row + 1]), np.uint64(1)
    even = odd = 0.0
    while at + one < last:
        even += rows.values[at] * vector[rows.columns[at]]
        odd += rows.values[at + one] * vector[rows.columns[at + one]]
        at += one + one
    return even + odd + (rows.values[at] * vector[rows.columns[at]] if at < last else 0.0)


@kernel
def _add_product(start: int, stop: int, rows: Rows, vector: Floats, sign: float, out: Floats) -> None:
    for row in range(start, stop):
        out[row] += sign * _row_times(rows, row, vector)


@kernel
def substitute(rows: Rows, u: Floats, is_forward: bool) -> None:
    """Solve a triangle with a unit diagonal, in place."""
    for step in range(len(u)):
        row = step if is_forward else len(u) - 1 - step
        u[row] -= _row_times(rows, row, u)


def add_product(rows: Rows, vector: Floats, sign: float = 1.0, out: Floats | None = None) -> Floats:
    """Add the product to `out`, which is zero by default, and return that."""
    out = np.zeros(len(rows.starts) - 1) if out is None else out
    spread(_add_product, len(out), 2 * len(rows.values) // len(out) + 1, rows, vector, sign, out)
    return out


def factorised(matrix: sparse.sparray) -> Operator:
    """Return the inverse of a positive definite matrix, as L D L^T. SuperLU's own solve is several times as slow."""
    factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    order, pivots, below = factors.perm_c.copy(), factors.U.diagonal(), sparse.tril(factors.L, -1, "csr")
    lower, upper = rows_of(below), rows_of(below.T)

    def solve(force: np.ndarray) -> np.ndarray:
        u = np.empty(len(force))
        u[order] = force
        substitute(lower, u, True)
        u /= pivots
        substitute(upper, u, False)
        return u[order]

    return solve
