"""A quick guess at the displacement that a force would cause, with which a minimiser needs few iterations.

Long waves see a lattice of nearest and diagonal bonds, and a grid of twice the spacing is fine enough to carry them.
Waves shorter than the horizon see each node tied to the rest by a spring. The two compliances add.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from perisim.simulation.static.coarse_grids import Mesh
from perisim.simulation.static.multigrid import multigrid
from perisim.solver.bonds.lattice import Lattice
from perisim.solver.live_bonds import LiveBonds

_WEAKEST, _STIFFEST = 1e-4, 2.0  # a bond's weight: failed ones keep a little, so that loose pieces leave it solvable
_ANCHOR = 1e-9  # of a node's own stiffness, against free rigid motion
_FIRM = 0.25  # of the stiffer end's modulus: coarse grids let a weaker bond open. A cracking beam did as well with 0.6
# Of a node's compliance. It is below 1 because the long waves hold some of the short ones. Blocks and cracking beams
# needed the fewest iterations from 0.6 to 0.8.
_SHORT_WAVES = 0.7
_LEAST_LEFT = 0.2  # of a node's own stiffness, since cracked bonds still resist compression; tried on a cracking beam


class _Bonds(NamedTuple):
    pair: np.ndarray
    rear: np.ndarray
    front: np.ndarray
    weight: np.ndarray


def near_pairs(lattice: Lattice) -> np.ndarray:
    return np.flatnonzero(np.sum(lattice.offsets**2, axis=1) <= 2)


def near_weights(bonds: LiveBonds, body: np.ndarray) -> np.ndarray:
    """Return the stiffness left in each nearest and diagonal bond, with axes (pair, node of the original body)."""
    weights = []
    for pair in near_pairs(bonds.lattice).tolist():
        began = bonds._replace(chi=body * 1.0).factors(pair) > 0
        modulus = bonds.modulus(pair)
        left = np.clip(bonds.factors(pair) / modulus * bonds.secants(pair), _WEAKEST, _STIFFEST)
        weights.append((began * modulus * left)[body])
    return np.array(weights, np.float32)


def rigid_motions(points: np.ndarray) -> np.ndarray:
    """Return the rigid motions as orthonormal columns. Unknowns run node by node."""
    arms, d = points - points.mean(axis=0), points.shape[1]
    motions = [np.broadcast_to(axis, points.shape) for axis in np.eye(d)]
    for i, j in zip(*np.triu_indices(d, 1), strict=True):
        motions.append(np.outer(arms[:, i], np.eye(d)[j]) - np.outer(arms[:, j], np.eye(d)[i]))
    return np.linalg.qr(np.stack([motion.ravel() for motion in motions], axis=1))[0]


def make_preconditioner(
    lattice: Lattice,
    shear_modulus: float,
    body: np.ndarray,
    weights: np.ndarray,
    springs: np.ndarray,
    moduli: float | np.ndarray = 1.0,
    moved: np.ndarray | None = None,
    contact: sparse.sparray | None = None,
) -> Callable[[np.ndarray], np.ndarray]:
    """`springs` ties each unknown to the ground, as a share of a node's own stiffness; infinite holds it still.

    `moved` is the displacement of the unknowns, where the bonds turn with it. `contact` is its stiffness.
    """
    d, free, cells = lattice.dimension, np.isfinite(springs), np.argwhere(body)
    places = cells + (0.0 if moved is None else moved.reshape(-1, d) / lattice.spacing)
    moduli = moduli[body] if isinstance(moduli, np.ndarray) else np.full(len(cells), moduli)
    own = 2 * shear_modulus * np.sum(lattice.isotropic_weights) / d * np.repeat(moduli, d)
    pair, rear, front = near_bonds(lattice, body, weights)
    bonds = _Bonds(pair, rear, front, weights[pair, rear])
    matrix = _near_stiffness(lattice, shear_modulus, bonds, places)
    matrix += sparse.diags_array(own * np.where(free, springs + _ANCHOR, 0.0))
    own *= np.repeat(_share_left(bonds, moduli), d)
    if contact is not None:
        matrix, own = matrix + contact, own + contact.diagonal()
    is_firm = abs(lattice.offsets[near_pairs(lattice)]).sum(axis=1)[bonds.pair] == 1
    is_firm &= bonds.weight > _FIRM * np.maximum(moduli[bonds.rear], moduli[bonds.front])
    mesh = Mesh(cells - cells.min(axis=0), bonds.rear[is_firm], bonds.front[is_firm])
    long_waves, short_waves = multigrid(matrix, mesh, free), _SHORT_WAVES * free / own
    return lambda force: long_waves(force) + short_waves * force


def near_bonds(lattice: Lattice, body: np.ndarray, is_there: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """List the pair, the rear node and the front node of some near bonds. Nodes are numbered within the body."""
    offsets = Lattice(lattice.dimension, 1.0, 1.5).flat_offsets(body.shape)
    pair, rear = (each.astype(np.int32) for each in np.nonzero(is_there))
    return pair, rear, (np.cumsum(body) - 1).astype(np.int32)[(np.flatnonzero(body)[rear] + offsets[pair]) % body.size]


def piece_sizes(lattice: Lattice, body: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return for each node how many nodes its piece of the body has."""
    _, rear, front = near_bonds(lattice, body, weights > 2 * _WEAKEST)
    links = sparse.coo_array((np.ones(len(rear), bool), (rear, front)), (weights.shape[1],) * 2)
    pieces = connected_components(links, directed=False)[1]
    return np.bincount(pieces)[pieces]


def _share_left(bonds: _Bonds, moduli: np.ndarray) -> np.ndarray:
    """Return the share of its stiffness that damage, or softer neighbours, have left each node."""
    ends, count = (bonds.rear, bonds.front), len(moduli)
    left = sum(np.bincount(end, np.minimum(bonds.weight / moduli[end], 1), count) for end in ends)
    return np.maximum(left / np.maximum(sum(np.bincount(end, None, count) for end in ends), 1), _LEAST_LEFT)


def _near_stiffness(lattice: Lattice, shear_modulus: float, bonds: _Bonds, places: np.ndarray) -> sparse.sparray:
    near, (nodes, d) = Lattice(lattice.dimension, lattice.spacing, 1.5 * lattice.spacing), places.shape
    pair, rear, front, weight = bonds
    axes = places.take(front, axis=0) - places.take(rear, axis=0)
    axes *= np.sqrt(shear_modulus * near.isotropic_weights[pair] * weight / np.einsum("bi,bi->b", axes, axes))[:, None]
    columns = np.hstack([d * ends[:, None] + np.arange(d, dtype=np.int32) for ends in (rear, front)])
    starts = np.arange(0, columns.size + 1, 2 * d, dtype=np.int32)
    pulls = sparse.csr_array((np.hstack([-axes, axes]).ravel(), columns.ravel(), starts), (len(pair), d * nodes))
    pulls.eliminate_zeros()
    return pulls.T.tocsr() @ pulls
