"""The preconditioner: its parts against SciPy, and the iterations that awkward parts need."""

from itertools import product

import numpy as np
import pytest
from scipy import sparse
from scipy.interpolate import RegularGridInterpolator

from perisim.runtime import threads
from perisim.simulation.body import Body
from perisim.simulation.planning.plan import make_plan
from perisim.simulation.static import multigrid
from perisim.simulation.static.coarse_grids import Mesh, coarsened
from perisim.simulation.static.equilibrium import Equilibrium
from perisim.simulation.static.sparse_rows import factorised
from tests.helpers import relative, specimen


def mesh_of(shape, cut_after=None):
    """A block, which may be cut in two after a layer along x."""
    cells = np.array([*product(*map(range, shape))])
    arms = cells[None] - cells[:, None]
    is_joined = (arms.sum(axis=2) == 1) & (arms >= 0).all(axis=2)
    is_joined &= ~((arms[..., 0] == 1) & (cells[:, :1] == cut_after))
    return Mesh(cells, *np.nonzero(is_joined))


@pytest.mark.parametrize("shape", [(7, 6), (4, 5, 6)])
def test_a_whole_block_is_interpolated_as_scipy_does(shape):
    fine, counts = mesh_of(shape), [size // 2 + 1 for size in shape]
    coarse, interpolation = coarsened(fine)
    values = np.random.default_rng(0).standard_normal(counts)
    expected = RegularGridInterpolator([2 * np.arange(count) for count in counts], values)(fine.cells)
    assert interpolation @ values[*coarse.cells.T] == pytest.approx(expected)
    assert (len(coarse.cells), len(coarse.rear)) == (values.size, len(mesh_of(counts).rear))


@pytest.mark.parametrize("cut_after", [2, 3, 4, 5])
def test_the_sides_of_a_cut_share_no_coarse_node_and_can_still_stretch(cut_after):
    fine = mesh = mesh_of((9, 4, 3), cut_after)
    whole, is_left = np.eye(len(fine.cells)), fine.cells[:, 0] <= cut_after
    for level in (1, 2, 3):
        mesh, interpolation = coarsened(mesh)
        whole = whole @ interpolation
        assert not (whole[is_left].any(axis=0) & whole[~is_left].any(axis=0)).any()
        assert whole @ (mesh.cells * 2**level + 1) == pytest.approx(fine.cells + 1)


def test_a_factor_solves_as_numpy_does():
    rng = np.random.default_rng(0)
    root, force = rng.standard_normal((50, 50)) * (rng.random((50, 50)) < 0.1), rng.standard_normal(50)
    matrix = root @ root.T + np.eye(50)
    assert relative(factorised(sparse.csr_array(matrix))(force), np.linalg.solve(matrix, force)) < 1e-6


def cantilever(size, **tables):
    d = len(size)
    loads = [
        {"kind": "displacement", "on": "left", "value": [0] * d},
        {"kind": "traction", "on": "right", "value": [1e5] * d},
    ]
    slowly = {"kind": "quasi-static", "increments": 1}
    return Equilibrium(Body(make_plan(specimen(size, loads=loads, time=slowly, damage={"rule": "none"}, **tables))))


SOFT_LAYER = {
    "regions": {"layer": {"shape": "box", "min": [0, -1], "max": [0.004, 1]}},
    "materials": {"rubber": {"youngs_modulus": 72e6, "density": 1000, "on": "layer"}},
}
PARTS = {
    "block": ((60, 40), {}),
    "strip": ((300, 5), {}),
    "slanted crack": ((60, 40), {"cracks": {"points": [[-0.01, -0.02], [0.007, 0.012]]}}),
    "soft layer": ((60, 40), SOFT_LAYER),
}


@pytest.mark.parametrize(("size", "tables"), PARTS.values(), ids=PARTS)
def test_few_iterations_bring_a_part_within_the_tolerance(size, tables, monkeypatch):
    monkeypatch.setattr(multigrid, "_MOST_FOR_A_FACTOR", 100)  # so that these small parts have several grids
    equilibrium = cantilever(size, **tables)
    u, exact = np.zeros((2, len(equilibrium.supports.dofs)))
    assert equilibrium.settle(u, 1.0, 20, 0.0).outcome == "converged"
    assert equilibrium.settle(exact, 1.0, 60, 0.0, ease=1e-3).outcome == "converged"
    assert (equilibrium.evaluate(u - exact, 1.0) @ (u - exact)) / (equilibrium.evaluate(u, 1.0) @ u) < 2e-4**2


def test_it_is_symmetric_leaves_held_nodes_still_and_is_the_same_on_any_threads(monkeypatch):
    monkeypatch.setattr(multigrid, "_MOST_FOR_A_FACTOR", 100)
    equilibrium = cantilever((60, 40))
    one, other = np.random.default_rng(0).standard_normal((2, len(equilibrium.supports.dofs)))
    with threads.limit_threads(1):
        moved = equilibrium.preconditioner(one)
    assert other @ moved == pytest.approx(one @ equilibrium.preconditioner(other), rel=1e-9, abs=0)
    assert not moved[~equilibrium.supports.free].any()
    monkeypatch.setattr(threads, "_WORK_WORTH_A_THREAD", 100)
    assert np.array_equal(equilibrium.preconditioner(one), moved)
