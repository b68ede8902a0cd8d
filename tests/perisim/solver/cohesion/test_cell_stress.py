"""The stress in cells, against sums over whole fields."""

import numpy as np
import pytest

from perisim.solver.bonds.lattice import Lattice
from perisim.solver.bonds.stretches import gauges_of
from perisim.solver.bonds.surface_correction import lines_of, over_box, shifted
from perisim.solver.cohesion.cell_stress import Passing, pairwise_stress
from perisim.solver.cohesion.softening import ABSENT, SHAPES, CohesiveBonds


def test_it_is_the_mean_over_the_bonds_that_are_there_each_held_to_its_peak():
    rng, lattice, shape = np.random.default_rng(0), Lattice(2, 1.0, 3.0), (18, 17)
    count, body = len(lattice.offsets), np.pad(np.ones((10, 9), bool), 4)
    is_there = np.array([body & shifted(body, offset) for offset in lattice.offsets])
    is_there &= rng.random(is_there.shape) < 0.8
    largest = np.where(is_there, 1, ABSENT).astype("f4").reshape(count, -1)
    bonds = CohesiveBonds(gauges_of(lattice, shape, False), largest, SHAPES["linear"], True, np.float64)
    bonds.peak[:] = 0.25 * (rng.random(largest.shape) < 0.3)
    u, arms, expected = rng.standard_normal((2, *shape)), 1 + rng.random(count), np.zeros((*shape, 2, 2))
    for line, pairs in lines_of(lattice):
        sums, cover = np.zeros((2, *shape))
        for pair in pairs:
            offset, along = lattice.offsets[pair], np.tensordot(lattice.directions[pair], u, 1)
            stretch, peak = (shifted(along, offset) - along) / lattice.lengths[pair], bonds.peak[pair].reshape(shape)
            force = np.minimum(stretch, np.where(peak > 0, peak, np.inf))
            sums += over_box(arms[pair] ** 2 * is_there[pair] * force, -offset)
            cover += over_box(arms[pair] ** 2 * is_there[pair], -offset)
        dyad = np.sum(arms[pairs] ** 2) * np.outer(line, line) / (line @ line)
        expected += np.multiply.outer(sums / np.where(cover > 0, cover, 1), dyad)
    passing = Passing.of(lattice, arms, shape)
    found, _ = pairwise_stress(np.flatnonzero(body), u, bonds.gauges, bonds.memory, None, passing)
    assert found == pytest.approx(expected[body], abs=1e-11)
