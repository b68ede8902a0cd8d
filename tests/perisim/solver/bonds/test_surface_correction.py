"""Shifts and sums on the periodic grid, against numpy.roll."""

from itertools import product

import numpy as np
import pytest

from perisim.solver.bonds.surface_correction import around, over_box, shifted


@pytest.mark.parametrize("shape", [(7, 9), (5, 1, 2), (4, 6, 8)])
def test_shifts_and_box_sums_wrap_round_the_grid(shape):
    rng, axes = np.random.default_rng(0), tuple(range(len(shape)))
    field = rng.standard_normal(shape)
    for offset in rng.integers(-4, 5, (12, len(shape))):
        assert np.array_equal(shifted(field, offset), np.roll(field, -offset, axes))
        mean = field
        for axis in np.flatnonzero(offset):
            samples = [np.roll(mean, -step * np.sign(offset[axis]), axis) for step in range(abs(offset[axis]) + 1)]
            mean = np.trapezoid(samples, axis=0) / abs(offset[axis])
        assert over_box(field, offset) == pytest.approx(mean)
    steps = product((-1, 0, 1), repeat=len(shape))
    assert around(field) == pytest.approx(sum(np.roll(field, at, axes) / 2 ** np.count_nonzero(at) for at in steps))
