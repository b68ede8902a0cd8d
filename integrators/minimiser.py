"""Finding a minimum of an energy from its forces alone, by preconditioned L-BFGS (Nocedal 1980)."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from integrators.stability import inner

Operator = Callable[[np.ndarray], np.ndarray]
_MEMORY = 15
_FLAT_ENOUGH, _MOST_TRIALS = 0.6, 12  # a line search ends once the slope has fallen to this share
_LONGEST_MOVE = 0.25  # of the largest displacement, so that no step leaps a barrier
_MOST_UNPRECONDITIONED = 20_000


class Minimum(NamedTuple):
    outcome: Literal["converged", "unsettled", "unbounded"]
    iterations: int
    downhill: np.ndarray | None = None  # of a quadratic energy that has no minimum


def minimise(
    force: Operator,
    preconditioner: Operator,
    u: np.ndarray,
    goal: float,
    most: int,
    bound: float = np.inf,
    is_linear: bool = False,
    first: tuple[np.ndarray, np.ndarray] | None = None,
    longest_move: float = np.inf,
) -> Minimum:
    """Move `u` downhill until force . preconditioner(force), twice the energy left to release, is below `goal`.

    `preconditioner` approximates the inverse stiffness. A displacement beyond `bound` shows that there is no minimum.
    If the force is linear, each line search is exact and one remembered step is enough: that is conjugate gradients.
    `first` has the force at `u` and its preconditioned value, if they are known. No nonlinear step moves an
    unknown by more than `longest_move`.
    """
    residual, eased = first or (residual := force(u), preconditioner(residual))
    steps, start, at_start = _Steps(1 if is_linear else _MEMORY, u.size), u.copy(), residual
    for iteration in range(most):
        if inner(residual, eased) <= goal:
            return Minimum("converged", iteration)
        direction = steps.direction(eased)
        if not (pull := inner(direction, residual)) > 0:
            direction, pull = eased, inner(eased, residual)
            steps.forget()
        if is_linear:
            # Taken from the start, and at its size, so that rounding neither swamps the change nor builds up.
            length = _largest(start) / _largest(direction) or 1.0
            change = (at_start - force(start + length * direction)) / length
            if not (curvature := inner(direction, change)) > 0:
                return Minimum("unbounded", iteration, direction)
            share = pull / curvature
            after = residual - share * change
        else:
            longest = min(_LONGEST_MOVE * _largest(u) or np.inf, longest_move) / _largest(direction)
            share, after = _search(force, u, direction, pull, longest)
        step = share * direction
        u += step
        if not _largest(u) < bound:
            return Minimum("unbounded", iteration)
        eased_after = preconditioner(after)
        steps.add(step, residual - after, eased - eased_after, after)
        residual, eased = after, eased_after
    return Minimum("unsettled", most)


def balance(force: Operator, u: np.ndarray, stiffness: float, is_linear: bool, tolerance: float = 1e-4) -> None:
    """Move `u` until the force has fallen to `tolerance` of its size. `stiffness` is about the highest there is."""
    first = force(u)
    goal = tolerance**2 * inner(first, first) / stiffness
    found = minimise(
        lambda v: force(v).copy(), lambda f: f / stiffness, u, goal, _MOST_UNPRECONDITIONED, np.inf, is_linear
    )
    if found.outcome != "converged":
        raise RuntimeError("The forces could not be brought into balance. Check the material's constants.")


class _Steps:
    """The latest steps, and the inverse stiffness that they imply, in compact form (Byrd, Nocedal and Schnabel 1994).

    That reads each stored vector twice in an iteration, and needs no changes of the force: their products with the
    stored vectors are differences of the force's own.
    """

    def __init__(self, most: int, unknowns: int) -> None:
        # Each step, and the preconditioned change of the force over it, scaled to unit curvature.
        self._vectors, self._count = np.empty((most, 2, unknowns)), 0
        self._along = np.zeros((most, 2))  # their products with the present force
        # The inverse of the triangle of step . later change, and the matrix of change . preconditioned change.
        self._inverse, self._overlaps = np.zeros((2, most, most))

    def forget(self) -> None:
        self._count = 0
        self._along[:] = self._inverse[:] = self._overlaps[:] = 0

    def direction(self, eased: np.ndarray) -> np.ndarray:
        """Return the L-BFGS direction, given the present force's preconditioned value."""
        known = self._vectors[: self._count]
        shares = self._inverse @ self._along[:, 0]
        lengths = (shares + self._overlaps @ shares - self._along[:, 1]) @ self._inverse
        direction = np.einsum("pk,pkn->n", np.column_stack([lengths, -shares])[: len(known)], known)
        direction += eased.ravel()
        return direction.reshape(eased.shape)

    def add(self, step: np.ndarray, change: np.ndarray, eased_change: np.ndarray, after: np.ndarray) -> None:
        """Move on by a step, over which the force fell by `change` to `after`. It is kept if it met some stiffness."""
        before, curvature, slot = self._along.copy(), inner(step, change), self._count % len(self._vectors)
        if curvature > 0:
            scale, self._count = curvature**-0.5, self._count + 1
            for row, vector in zip(self._vectors[slot], (step, eased_change), strict=True):
                np.multiply(vector.ravel(), scale, out=row)
        known = self._vectors[: self._count]
        self._along[: len(known)] = np.einsum("pkn,n->pk", known, after.ravel())
        if curvature > 0:
            with_steps, overlaps = scale * (before - self._along).T
            self._inverse[slot] = self._inverse[:, slot] = 0
            self._inverse[:, slot] = -self._inverse @ with_steps
            self._overlaps[slot] = self._overlaps[:, slot] = overlaps
            self._inverse[slot, slot], self._overlaps[slot, slot] = 1, inner(change, eased_change) / curvature


def _largest(vector: np.ndarray) -> float:
    return float(max(vector.max(), -vector.min()))


def _search(
    force: Operator, u: np.ndarray, direction: np.ndarray, pull: float, longest: float
) -> tuple[float, np.ndarray]:
    """Search along `direction` until the force along it is small; return the step length and the force there."""
    low, high, share = (0.0, pull), None, min(1.0, longest)
    for trial in range(_MOST_TRIALS):
        residual = force(u + share * direction)
        left = inner(residual, direction)
        if abs(left) <= _FLAT_ENOUGH * pull or (left > 0 and share >= longest) or trial == _MOST_TRIALS - 1:
            break
        low, high = ((share, left), high) if left > 0 else (low, (share, left))
        if high is None:
            share = min(3 * share, longest)
        else:
            share = low[0] + (high[0] - low[0]) * min(max(low[1] / (low[1] - high[1]), 0.05), 0.9)
    return share, residual
