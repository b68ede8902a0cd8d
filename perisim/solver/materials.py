"""Materials as constants on a lattice.

A bond of length r and direction n has elongation e = n . (u(y) - u(x)) and stiffness k, which includes the
cell volume. With sums over the intact bonds of a node:

    bond-based    W = 1/4 sum k e^2
    softening     W = 1/2 sum k (r s0)^2 (sqrt(1 + (e / (r s0))^2) - 1)
    state-based   W = g/4 sum k e^2 + lambda'/2 theta^2,   theta = d g sum k r e / m0

and L = -d(sum W)/du. Here m0 = sum k r^2 in the bulk, and g = m0 / m uses the node's own weighted volume m.
"""

import math
from dataclasses import dataclass

import numpy as np

from integrators.stability import highest_stiffness
from perisim.solver.lattice import Lattice
from scenarios.schema import Material

# Debris with a bond or two would otherwise stiffen without bound and set the time step.
MAX_SURFACE_GAIN = 2.0


@dataclass(frozen=True)
class Law:
    lattice: Lattice
    stiffness: np.ndarray  # k for each pair of opposite bonds, in N/m^4
    shear_modulus: float
    extra_lame: float | None = None  # lambda' of the state-based model: what pairwise bonds leave out
    softening_strain: float | None = None

    @property
    def axes(self) -> np.ndarray:
        """sqrt(k) n, so that C = axes axes^T."""
        return np.sqrt(self.stiffness)[:, None] * self.lattice.directions

    @property
    def arms(self) -> np.ndarray:
        """sqrt(k) r."""
        return np.sqrt(self.stiffness) * self.lattice.lengths

    @property
    def matrices(self) -> np.ndarray:
        return self.axes[:, :, None] * self.axes[:, None, :]

    @property
    def weighted_volume(self) -> float:
        return float(2 * np.sum(self.arms**2))

    def highest_stiffness(self) -> float:
        """An upper bound for any body, however cracked."""
        bonds = highest_stiffness(self.lattice.offsets, self.matrices)
        if self.extra_lame is None:
            return bonds
        # By Cauchy-Schwarz, the dilatation term is at most this multiple of the bond term.
        dilatation = 2 * max(self.extra_lame, 0) * self.lattice.dimension**2 / self.weighted_volume
        return bonds * MAX_SURFACE_GAIN * (1 + dilatation)

    def critical_stretch(self, fracture_energy: float) -> float:
        """The stretch at which the bonds across a plane hold `fracture_energy`, in the continuum."""
        work_of_unit_stretch = 6 / math.pi if self.lattice.dimension == 2 else 3.0
        return math.sqrt(fracture_energy / (work_of_unit_stretch * self.shear_modulus * self.lattice.horizon))


def make_law(material: Material, lattice: Lattice) -> Law:
    assert material.youngs_modulus is not None, "a learned material has no reference law"
    dimension, ratio = lattice.dimension, material.ratio(lattice.dimension)
    shear = material.youngs_modulus / (2 * (1 + ratio))
    lame = 2 * shear * ratio / (1 - ratio if dimension == 2 and material.plane == "stress" else 1 - 2 * ratio)
    micromodulus = (24 if dimension == 2 else 30) * shear / (math.pi * lattice.horizon ** (dimension + 1))
    stiffness = micromodulus * lattice.spacing**dimension / lattice.lengths
    if material.calibrate:
        stiffness = _calibrated(stiffness, lattice, shear)
    extra_lame = lame - shear if material.model == "state-based" else None
    return Law(lattice, stiffness, shear, extra_lame, material.softening_strain)


def _calibrated(stiffness: np.ndarray, lattice: Lattice, shear: float) -> np.ndarray:
    """Reweight bonds by direction so that C1111 = 3 mu and C1122 = mu: the right size, and isotropic.

    A single factor could fix the modulus or the Poisson ratio of a square lattice, but not both.
    """
    if len(stiffness) == lattice.dimension:
        raise ValueError(
            "At this horizon nodes have no diagonal bonds, so the lattice cannot carry shear. Make "
            "material.horizon at least 1.5 times grid.spacing; 3 times is usual."
        )
    n = lattice.directions
    shapes = np.stack([stiffness, stiffness * np.sum(n**4, axis=1)])
    moments = np.stack([n[:, 0] ** 4, n[:, 0] ** 2 * n[:, 1] ** 2]) * lattice.lengths**2
    return np.linalg.solve(moments @ shapes.T, [3 * shear, shear]) @ shapes
