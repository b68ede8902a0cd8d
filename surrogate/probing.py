"""What a local network has learned, measured by applying it to simple displacements."""

import copy

import numpy as np
import torch

from surrogate.bonds import reach_of
from surrogate.network import Network

_DEPTH = 3  # no local network reaches further than this many horizons


def _force(network: Network, u: np.ndarray, chi: np.ndarray) -> np.ndarray:
    with torch.no_grad():
        return copy.deepcopy(network).cpu().double()(torch.from_numpy(u), torch.from_numpy(chi)).numpy()


def linearised(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """The bulk at rest as bonds: their offsets in cells, and a symmetric matrix in N/m^4 for each."""
    spec, reach = network.spec, _DEPTH * reach_of(network.spec.offsets)
    size, nudge = 2 * reach + 1, 1e-3 * spec.strain_scale * spec.spacing
    u = np.zeros((2, 2, size, size))
    u[:, :, reach, reach] = nudge * np.eye(2)
    chi = np.ones((2, 1, size, size))
    response = (_force(network, u, chi) - _force(network, -u, chi)) / (2 * nudge)
    matrices = response.reshape(2, 2, -1).transpose(2, 0, 1)[size**2 // 2 + 1 :]
    offsets = np.indices((size, size)).reshape(2, -1).T[size**2 // 2 + 1 :] - reach
    return offsets, (matrices + matrices.transpose(0, 2, 1)) / 2


def elastic_constants(network: Network) -> dict[str, float]:
    """For long waves along x. The modulus and the ratio are those in the plane, as in plane stress."""
    offsets, matrices = linearised(network)
    along, shear = np.einsum("b,bii->i", (offsets[:, 0] * network.spec.spacing) ** 2, matrices)
    across = np.einsum("b,b->", offsets.prod(axis=1) * network.spec.spacing**2, 2 * matrices[:, 0, 1]) - shear
    return {
        "youngs_modulus": float(along - across**2 / along),
        "poisson_ratio": float(across / along),
        "shear_modulus": float(shear),
    }


def dispersion(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """Wavenumbers along x, and rho omega^2 for longitudinal and transverse waves."""
    offsets, matrices = linearised(network)
    phases = np.linspace(0, np.pi, 65)
    return phases / network.spec.spacing, np.einsum(
        "kb,bii->ik", 2 - 2 * np.cos(np.outer(phases, offsets[:, 0])), matrices
    )


def stress_under(network: Network, strains: np.ndarray) -> np.ndarray:
    """Stress along x under uniform strain along x alone: the net force on one half of a free strip."""
    spec, reach = network.spec, _DEPTH * reach_of(network.spec.offsets)
    chi = np.zeros((len(strains), 1, 5 * reach, reach))
    chi[:, :, : 4 * reach] = 1
    u = np.zeros((len(strains), 2, *chi.shape[2:]))
    u[:, 0] = strains[:, None, None] * spec.spacing * np.arange(5 * reach)[:, None]
    return _force(network, u, chi)[:, 0, : 2 * reach, 0].sum(axis=1) * spec.spacing
