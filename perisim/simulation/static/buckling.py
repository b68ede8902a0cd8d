"""Whether a state of rest is stable, and at what load a body with small strains would cease to be."""

import math
import warnings

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lobpcg

from integrators.minimiser import Operator, minimise
from perisim.simulation.body import Body
from perisim.simulation.static.equilibrium import TOLERANCE, Equilibrium
from perisim.simulation.static.preconditioner import near_bonds, near_pairs, near_weights
from perisim.solver.stresses import stress

_MOST_ITERATIONS = 200
_FIRST_ITERATIONS, _FAR_FROM_BUCKLING = 8, 4  # a rough factor above this is not refined


def unstable_motion(equilibrium: Equilibrium, u: np.ndarray, stage: float) -> np.ndarray | None:
    """Return a motion that lowers the energy, with 1 as its largest part, or None if the state is stable.

    Under a random load, conjugate gradients meet such a motion if there is one (Royer, O'Neill and Wright 2020).
    """
    if not u.any():
        return None
    stiffness, size = equilibrium.stiffness_at(u, stage), float(abs(u).max())
    motion, force = equilibrium.random_motion(0)
    scale = size / float(abs(motion).max())
    found = minimise(
        lambda v: scale * force - stiffness(v),
        equilibrium.preconditioner,
        np.zeros(len(u)),
        2 * (scale * 10 * TOLERANCE) ** 2,
        _MOST_ITERATIONS,
        is_linear=True,
    )
    return None if found.downhill is None else found.downhill / abs(found.downhill).max()


def buckling_factor(body: Body, equilibrium: Equilibrium, u: np.ndarray, stage: float) -> float:
    """Return the least multiple of the present stress at which the body would buckle, by linear buckling analysis."""
    softening, stiffness = _stress_softening(body, equilibrium), equilibrium.stiffness_at(u, stage)
    mode, inverse = equilibrium.random_motion(0)[0][:, None], 0.0
    for most in (_FIRST_ITERATIONS, _MOST_ITERATIONS):
        operators = map(_by_columns, (softening, stiffness, equilibrium.preconditioner))
        mode /= math.sqrt(abs(mode[:, 0] @ stiffness(mode[:, 0]))) or 1.0
        tolerance = 1e-3 * float(np.linalg.norm(softening(mode[:, 0])))
        with warnings.catch_warnings(action="ignore"):  # that it did not converge in so few iterations
            try:
                (inverse,), mode = lobpcg(next(operators), mode, *operators, tol=tolerance, maxiter=most)
            except (ValueError, np.linalg.LinAlgError):  # a loose piece has no stiffness, and cannot buckle
                return math.inf
        if not inverse > 1 / _FAR_FROM_BUCKLING:
            return min(1 / inverse, 1e3) / 2 if inverse > 0 else 500.0
    return float(f"{1 / inverse:.3g}")


def _by_columns(operator: Operator) -> Operator:
    return lambda columns: operator(columns[:, 0])[:, None]


def _stress_softening(body: Body, equilibrium: Equilibrium) -> Operator:
    """Return minus the geometric stiffness, whose energy is stress_ij dv/dx_i . dv/dx_j / 2."""
    lattice, moving, bonds = body.plan.lattice, equilibrium.moving, body.live_bonds()
    stresses, d = stress(bonds, body.u, body.plan.law, fits_curves=False)[..., moving], moving.ndim
    pair, rear, front = near_bonds(lattice, moving, near_weights(bonds, moving))
    nodes, slopes = stresses.shape[-1], []
    for axis in np.eye(d, dtype=int):
        along = (lattice.offsets[near_pairs(lattice)] == axis).all(axis=1)[pair]
        rows = np.tile(np.arange(along.sum()), 2), np.concatenate([front[along], rear[along]])
        across = sparse.csr_array((np.repeat([1.0, -1.0], along.sum()), rows), (along.sum(), nodes))
        count = np.maximum(abs(across).sum(axis=0), 1)
        slopes.append(sparse.diags_array(1 / (count * lattice.spacing)) @ abs(across).T @ across)

    def softening(motion: np.ndarray) -> np.ndarray:
        fluxes = np.einsum("ijn,jnk->ink", stresses, [slope @ motion.reshape(-1, d) for slope in slopes])
        forces = sum(slope.T @ flux for slope, flux in zip(slopes, fluxes, strict=True))
        return -equilibrium.supports.unbalanced(np.ravel(forces))

    return softening
