"""The strain under curved and slanted surfaces, where the steps of the grid disturb single bonds.

The displacement is far less disturbed, so a cubic is fitted to it round each node (Zhang and Naga 2005).
"""

from itertools import product

import numpy as np

from perisim.solver.bonds.weights import widened
from perisim.solver.live_bonds import LiveBonds

# The width of the fit's Gaussian weight, in horizons, and the weight of the nodes that form the steps. Both were chosen
# on a thick ring under pressure.
_WIDTH = 1.1
_OUTERMOST = 0.1
_WORST_MISFIT = 0.25  # of the displacement across one cell; with more, a crack, a gap or a corner is within the fit
_FEWEST = 0.25  # of the weight that a node in the bulk has round it
_VALUES_AT_ONCE = 2_000_000


def strain_on_curves(bonds: LiveBonds, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat nodes at which a fit can be trusted, and their strain, with axes (i, j, node)."""
    d, is_intact, lattice = len(u), bonds.chi > 0, bonds.lattice
    if not bonds.weights or not bonds.weights.outline.partial:
        return np.zeros(0, int), np.zeros((d, d, 0))
    body, outline = bonds.weights.outline.body[np.ix_(*bonds.weights.layers)], bonds.weights.outline
    if not (stairs := _steps(body, lattice.reach)).any():
        return np.zeros(0, int), np.zeros((d, d, 0))
    is_hurt = body & ~is_intact | (False if bonds.state is None else bonds.state.lost.reshape(body.shape) > 0)
    is_hurt |= outline.ends_of(outline.cracks)[np.ix_(*bonds.weights.layers)]
    is_hurt |= False if outline.gripped is None else outline.gripped[np.ix_(*bonds.weights.layers)]
    width, skin = _WIDTH * lattice.horizon / lattice.spacing, body & widened(~body, 1)
    radius = round(2.5 * width)
    is_near = widened(stairs, lattice.reach) & widened(~body, lattice.reach - 1)
    nodes = np.flatnonzero(is_near & is_intact & ~widened(is_hurt, radius))
    if not len(nodes):
        return nodes, np.zeros((d, d, 0))
    fields = np.pad(np.concatenate([u, [is_intact * np.where(skin, _OUTERMOST, 1)]]), [(0, 0)] + [(radius, radius)] * d)
    arms = np.array([arm for arm in product(range(-radius, radius + 1), repeat=d) if np.linalg.norm(arm) <= radius])
    steps = arms @ np.cumprod((1, *fields.shape[:1:-1]))[::-1]
    at = np.ravel_multi_index(tuple(np.add(np.unravel_index(nodes, body.shape), radius)), fields.shape[1:])
    chunks = np.array_split(at, -(-len(at) * len(steps) // _VALUES_AT_ONCE))
    fits = [_fitted(fields.reshape(d + 1, -1)[:, some[:, None] + steps], arms / width) for some in chunks]
    gradients, misfits = map(np.concatenate, zip(*fits, strict=True))
    gradients /= width * lattice.spacing
    turned = gradients.transpose(0, 2, 1)
    strains = (gradients + turned + bonds.is_finite * gradients @ turned) / 2
    is_good = misfits < _WORST_MISFIT * lattice.spacing * np.linalg.norm(strains, axis=(1, 2))
    return nodes[is_good], strains[is_good].T


def _steps(body: np.ndarray, reach: int) -> np.ndarray:
    """Mark the hollow corners of the cells that lie beside a jutting one, as on a staircase."""
    hollow, jutting = np.zeros((2, *body.shape), bool)
    for first, second in zip(*np.triu_indices(body.ndim, 1), strict=True):
        for one, other in product((1, -1), repeat=2):
            sides = np.roll(body, one, first) * 1 + np.roll(body, other, second)
            hollow, jutting = hollow | ~body & (sides == 2), jutting | body & (sides == 0)
    return widened(hollow, reach) & widened(jutting, reach) & ~body


def _fitted(values: np.ndarray, arms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`values` has u and then the weights, with axes (field, node, arm). Returns du_j / d arm_i, and the misfit."""
    d, bell = arms.shape[1], np.exp(-np.sum(arms**2, axis=1) / 2)
    powers = sorted(
        (each for each in product(range(4), repeat=d) if sum(each) <= 3), key=lambda each: (sum(each), each[::-1])
    )
    terms, weights = np.prod(arms[:, None] ** np.array(powers), axis=2), values[-1] * bell
    moved, totals = values[:-1] - values[:-1, :, len(arms) // 2, None], weights.sum(axis=1)
    normal = (weights @ (terms[:, :, None] * terms[:, None]).reshape(len(arms), -1)).reshape(-1, *[len(powers)] * 2)
    sums = ((moved * weights) @ terms).transpose(1, 2, 0)
    fit = np.linalg.solve(normal + 1e-9 * totals[:, None, None] * np.eye(len(powers)), sums)
    squares = np.sum(moved**2 * weights, axis=(0, 2)) - np.sum(fit * sums, axis=(1, 2))
    return fit[:, 1 : d + 1], np.where(totals > _FEWEST * bell.sum(), np.sqrt(abs(squares) / totals), np.inf)
