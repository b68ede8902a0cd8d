"""Compiled, threaded forms of the integrator's and the damage rule's passes over NumPy arrays."""

from typing import Any

import numpy as np
from numba import uintp

from perisim.solver.simd import kernel
from perisim.threads import spread

_WORK = 4  # of one element, in bond evaluations


@kernel
def _kick_and_drift(start: int, stop: int, u: Any, v: Any, force: Any, kick: float, drift: float) -> None:
    # Unsigned indices spare the test for negative ones, which would stop the loop being vectorised.
    for at in range(uintp(start), uintp(stop)):
        v[at] += kick * force[at]
        u[at] += drift * v[at]


def kick_and_drift(u: np.ndarray, v: np.ndarray, force: np.ndarray, kick: float, drift: float) -> None:
    spread(_kick_and_drift, u.size, _WORK, u.ravel(), v.ravel(), force.ravel(), kick, drift)


@kernel
def _largest_bits(start: int, stop: int, bits: Any, may_fail: Any) -> tuple[int, int]:
    exposed = anywhere = 0
    for at in range(uintp(start), uintp(stop)):
        exposed = max(exposed, bits[at] if may_fail[at] else 0)
        anywhere = max(anywhere, bits[at] & 0x7FFF_FFFF_FFFF_FFFF)
    return exposed, anywhere


def largest_values(criterion: np.ndarray, may_fail: np.ndarray) -> tuple[float, float]:
    """Doubles sort as their bit patterns do, with NaN on top, and integer maxima vectorise without fast-math."""
    shares = spread(_largest_bits, criterion.size, _WORK, criterion.ravel().view(np.int64), may_fail.ravel())
    exposed, anywhere = np.array([max(column) for column in zip(*shares, strict=True)]).view(np.float64).tolist()
    return exposed, anywhere
