"""The minimiser, against dense linear algebra."""

import numpy as np
import pytest

from integrators.minimiser import _Steps, minimise


def positive_definite(rng, size):
    root = rng.standard_normal((size, 2 * size))
    return root @ root.T / size


def test_the_direction_is_that_of_dense_bfgs_updates_by_the_latest_steps():
    rng, size, most = np.random.default_rng(0), 9, 3
    guess, force, steps, kept = positive_definite(rng, size), rng.standard_normal(size), _Steps(most, size), []
    for turn in range(12):
        step = rng.standard_normal(size) * 0.5**turn
        change = positive_definite(rng, size) @ step * (-1 if turn in (1, 5) else 1)  # two steps meet no stiffness
        force = force - change
        steps.add(step, change, guess @ change, force)
        kept += [(step, change)] * int(step @ change > 0)
        if turn == 8:
            steps.forget()
            kept.clear()
        inverse = guess
        for step, change in kept[-most:]:
            projection = np.eye(size) - np.outer(step, change) / (step @ change)
            inverse = projection @ inverse @ projection.T + np.outer(step, step) / (step @ change)
        assert steps.direction(guess @ force) == pytest.approx(inverse @ force, rel=1e-8)


@pytest.mark.parametrize("is_linear", [True, False])
def test_it_finds_the_state_of_rest_of_linear_springs(is_linear):
    rng = np.random.default_rng(1)
    stiffness, load, u = positive_definite(rng, 60), rng.standard_normal(60), np.zeros(60)
    found = minimise(lambda v: load - stiffness @ v, lambda force: force / 2, u, 1e-22, 200, is_linear=is_linear)
    assert found.outcome == "converged"
    assert u == pytest.approx(np.linalg.solve(stiffness, load), abs=1e-9)
