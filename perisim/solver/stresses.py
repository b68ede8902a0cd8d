"""Strain and stress at each node, from the bonds that stand for its cell (see surface_correction).

Each direction's bonds are averaged over those that are there, so the result holds right up to a surface. With
finite kinematics the axes turn with the material.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from perisim.solver.bonds.surface_correction import around, lines_of, over_box, shifted
from perisim.solver.contracts.law import Law
from perisim.solver.curved_surfaces import strain_on_curves
from perisim.solver.live_bonds import LiveBonds

_TINY = 1e-9
_SECOND_FACE = 0.2  # of the first's weight


def strain(bonds: LiveBonds, u: np.ndarray) -> np.ndarray:
    """Return the strain, with axes (i, j, x, y[, z]). It includes the opening of cracks whose nodes stay."""
    weights = bonds.lattice.isotropic_weights * bonds.lattice.lengths**2
    moment, d = _moment(bonds, weights, partial(_stretch, bonds, u)), bonds.lattice.dimension
    # At unit shear modulus, that is the stress of a pairwise material: 2 strain + trace(strain) I.
    total = _without_ripple((moment - np.multiply.outer(np.eye(d), np.trace(moment)) / (d + 2)) / 2, bonds, 0.0)
    nodes, fitted = strain_on_curves(bonds, u)
    total.reshape(d, d, -1)[..., nodes] = fitted
    return total


def stress(bonds: LiveBonds, u: np.ndarray, law: Law, fits_curves: bool = True) -> np.ndarray:
    """Return the stress in Pa, with axes (i, j, x, y[, z]). It comes from the bonds' whole forces, so it balances."""
    extra_lame, d = law.extra_lame if law.extra_lames is None else law.extra_lames, len(u)
    pressure = _pressure(bonds, u, law) * extra_lame if np.any(extra_lame) else None

    def force(pair: int) -> np.ndarray:
        stretch, modulus = _stretch(bonds, u, pair), bonds.modulus(pair)
        pull = law.arms[pair] * stretch * bonds.secants(pair, stretch)
        own = law.bond_force(pull, pair, bonds.stored(pair)) / law.arms[pair]
        if pressure is None:
            return modulus * own
        (near, far), factors = bonds.in_dilatation(pair), bonds.factors(pair)
        pressed = pressure * near + shifted(pressure, bonds.lattice.offsets[pair]) * far
        return modulus * (own + pressed / np.where(factors > 0, factors, 1))

    lame = law.shear_modulus + law.extra_lame
    total = _without_ripple(_moment(bonds, law.arms**2, force), bonds, lame / (lame + 2 * law.shear_modulus))
    # At a high Poisson ratio, a small error in the fitted dilatation is a large one in the stress.
    if fits_curves and law.is_linear() and np.all(extra_lame <= law.shear_modulus * bonds.moduli / 2):
        nodes, fitted = strain_on_curves(bonds, u)
        shear, extra = (
            np.broadcast_to(each, bonds.chi.shape).flat[nodes]
            for each in (law.shear_modulus * bonds.moduli, extra_lame)
        )
        swelling = np.multiply.outer(np.eye(d), (shear + extra) * np.trace(fitted))
        total.reshape(d, d, -1)[..., nodes] = 2 * shear * fitted + swelling
    return total


def _pressure(bonds: LiveBonds, u: np.ndarray, law: Law) -> np.ndarray:
    """Return what each node's dilatation adds to the force of its bonds, over k r and over lambda'."""
    swelling, volume = np.zeros((2, *bonds.chi.shape))
    for pair, offset in enumerate(bonds.lattice.offsets):
        pull, (near, far) = _stretch(bonds, u, pair) * law.arms[pair] ** 2 / 2, bonds.in_dilatation(pair)
        swelling += pull * near + shifted(pull * far, -offset)
        volume += law.arms[pair] ** 2 / 2 * (near + shifted(far, -offset))
    # Without the surface correction, a node near a surface makes up for the bonds that it lacks.
    gain = 1 if law.corrected else np.sum(law.arms**2) / np.maximum(volume, _TINY * np.sum(law.arms**2))
    return law.dilatation(law.dilatation(gain * swelling)) / 2


def _without_ripple(tensor: np.ndarray, bonds: LiveBonds, coupling: float) -> np.ndarray:
    """Corrected surfaces leave a ripple in the strain across them, which is averaged out over the first horizon.

    The strain along a surface, which sets the peak stress, is kept. `coupling` is the share that the other axes feel.
    """
    from scipy.ndimage import distance_transform_edt, gaussian_filter, uniform_filter  # slow to import

    if not bonds.weights or not bonds.weights.outline.partial:
        return tensor
    body, reach = bonds.weights.outline.body[np.ix_(*bonds.weights.layers)], bonds.lattice.reach
    is_near, window = (distance_transform_edt(body) < reach + 0.5) & (bonds.chi > 0), [2 * reach + 1] * body.ndim
    slopes = np.array(np.gradient(gaussian_filter(body * 1.0, 1, mode="wrap")))
    facing = gaussian_filter(slopes[:, None] * slopes, [0, 0, *[reach / 2] * body.ndim], mode="wrap")
    # A face has one normal, and an edge two.
    sizes, normals = np.linalg.eigh(facing[..., is_near].T)
    normals = normals * (sizes > _SECOND_FACE * sizes[:, -1:])[:, None]
    mean = uniform_filter(tensor, [1, 1, *window], mode="wrap")[..., is_near]
    gap = mean / uniform_filter(bonds.chi, window, mode="wrap")[is_near] - tensor[..., is_near]
    changes, count = np.einsum("ijn,nik,njk->nk", gap, normals, normals), np.sum(normals**2, axis=(1, 2))
    along = coupling * changes.sum(axis=1) / (1 + coupling * (count - 1))
    tensor[..., is_near] += np.einsum("nk,nik,njk->ijn", changes - along[:, None], normals, normals)
    tensor[..., is_near] += np.multiply.outer(np.eye(body.ndim), along)
    return tensor


def _stretch(bonds: LiveBonds, u: np.ndarray, pair: int) -> np.ndarray:
    lattice = bonds.lattice
    offset, length = lattice.offsets[pair], lattice.lengths[pair]
    along = np.einsum("i,i...->...", lattice.directions[pair], u)
    stretch = (shifted(along, offset) - along) / length
    if not bonds.is_finite:
        return stretch
    growth = 2 * stretch + sum((shifted(part, offset) - part) ** 2 for part in u) / length**2
    return growth / (1 + np.sqrt(np.maximum(1 + growth, 0)))


def _moment(bonds: LiveBonds, weights: np.ndarray, value: Callable[[int], np.ndarray]) -> np.ndarray:
    """Sum weight n n over the pairs, each times the local mean of `value(pair)`."""
    lattice, shape = bonds.lattice, bonds.chi.shape
    total = np.zeros((lattice.dimension, lattice.dimension, *shape))
    for line, pairs in lines_of(lattice):
        direction, sums, cover = line / np.linalg.norm(line), np.zeros(shape), np.zeros(shape)
        for pair in pairs:
            offset, shares = lattice.offsets[pair], weights[pair] * bonds.factors(pair) / bonds.modulus(pair)
            sums += over_box(np.where(shares > 0, shares * value(pair), 0), -offset)
            cover += over_box(shares, -offset)
        bare = cover < _TINY * weights.max()
        for _ in range(lattice.reach):  # as in a corner, which no bond along this line reaches
            if (bare & (bonds.chi > 0)).any():
                sums, cover = (np.where(bare, around(field), field) for field in (sums, cover))
                bare = cover < _TINY * weights.max()
        mean = sums / np.where(bare, np.inf, cover) * bonds.chi
        dyad = weights[pairs].sum() * np.outer(direction, direction)
        for i, j in np.argwhere(np.triu(dyad)):
            total[i, j] += dyad[i, j] * mean
    for i, j in zip(*np.triu_indices(lattice.dimension, 1), strict=True):
        total[j, i] = total[i, j]
    return total
