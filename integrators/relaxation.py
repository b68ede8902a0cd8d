"""Finding where forces balance, by conjugate gradients."""

from collections.abc import Callable

import numpy as np

from integrators.stability import inner

_MOST_ITERATIONS = 20_000


def relax(force: Callable[[np.ndarray], np.ndarray], u: np.ndarray, is_linear: bool, tolerance: float = 1e-4) -> None:
    """Move `u` until `force(u)`, minus the gradient of a convex energy, has fallen to `tolerance` of its size."""
    residual = force(u).copy()
    direction, size = residual.copy(), inner(residual, residual)
    goal, trial = tolerance**2 * size, None
    for _ in range(_MOST_ITERATIONS):
        if size <= goal:
            return
        trial = trial or (1e-3 * float(abs(u).max()) or 1e-9) / float(abs(direction).max())
        change = (force(u + trial * direction) - residual) / trial
        if not (curvature := -inner(change, direction)) > 0:
            break
        trial = inner(residual, direction) / curvature
        u += trial * direction
        before, residual = residual, residual + trial * change if is_linear else force(u).copy()
        size_before, size = size, inner(residual, residual)
        direction = residual + max(size - inner(residual, before), 0) / size_before * direction
    raise RuntimeError("The forces could not be brought into balance. Check the material's constants.")
