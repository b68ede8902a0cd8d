"""What every material is: bonds on a lattice.

A bond of length r and direction n has elongation e = n . (u(y) - u(x)) and stiffness k, which includes the
cell volume. Its pull is sqrt(k) e. W is a sum over the intact bonds of a node, and L = -d(sum W)/du.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from integrators.stability import highest_stiffness
from perisim.solver.compiling import inline
from perisim.solver.lattice import Lattice
from perisim.solver.model import Array, ForceModel
from perisim.solver.needs import Need
from perisim.solver.simd import Lanes, multiply_add
from perisim.solver.stencil_kernels import ManyBody
from scenarios.schema import Material


class Law:
    """Linear pairwise bonds, W = 1/4 sum k e^2. A material overrides what differs."""

    name: ClassVar[str]
    keys: ClassVar[dict[str, Any]] = {}
    required: ClassVar[tuple[str, ...]] = ("youngs_modulus", "horizon")  # the keys that have no default
    example: ClassVar[dict[str, Any]] = {}  # constants with which the invariant tests run it
    needs: ClassVar[frozenset[Need]] = frozenset()
    has_force: ClassVar[bool] = True
    is_pairwise: ClassVar[bool] = True

    def __init__(self, material: Material, lattice: Lattice) -> None:
        assert material.youngs_modulus is not None
        self.material, self.lattice = material, lattice
        dimension, self.poisson_ratio = lattice.dimension, self.ratio(material, lattice.dimension)
        self.shear_modulus = shear = material.youngs_modulus / (2 * (1 + self.poisson_ratio))
        micromodulus = (24 if dimension == 2 else 30) * shear / (math.pi * lattice.horizon ** (dimension + 1))
        stiffness = micromodulus * lattice.spacing**dimension / lattice.lengths
        # k for each pair of opposite bonds, in N/m^4
        self.stiffness = _calibrated(stiffness, lattice, shear) if material.calibrate else stiffness

    @staticmethod
    @inline
    def bond(pull: Lanes, constants: tuple[Lanes, ...], total: Lanes) -> tuple[Lanes, Lanes]:
        """Half the derivative of a bond's energy by its pull, and `total` plus that energy. It is pull^2 if linear."""
        return pull, multiply_add(pull, pull, total)

    def bond_constants(self) -> tuple[np.ndarray, ...]:
        """What `bond` is handed: arrays with a value for each pair of opposite bonds."""
        return (self.arms,)

    def highest_stiffness(self) -> float:
        """An upper bound for any body, however cracked."""
        return highest_stiffness(self.lattice.offsets, self.matrices)

    def many_body(self, nodes: int) -> ManyBody | None:
        """The stencil's terms that couple the bonds of a node."""
        return None

    def many_body_energy(self, in_bonds: Array, pulls: Array, links: Array, arms: Array, part: Callable) -> Array:
        """For tensors: W from that of the pairwise bonds. `part` picks what counts of a strain."""
        return in_bonds

    def fft_solver(self, shape: tuple[int, ...]) -> ForceModel | None:
        """Its own form of the FFT back end, if the pairwise ones will not do."""
        return None

    @classmethod
    def extra_bytes(cls, dimension: int, backend: str) -> int:
        """The memory for each node, beyond that of pairwise bonds."""
        return 0

    @classmethod
    def ratio(cls, material: Material, dimension: int) -> float:
        """Pairwise forces allow one Poisson ratio."""
        return 1 / 3 if dimension == 2 and material.plane == "stress" else 1 / 4

    @classmethod
    def is_linear(cls) -> bool:
        return Need.NONLINEAR_BONDS not in cls.needs

    @classmethod
    def label(cls) -> str:
        return f"the {cls.name} material"

    @property
    def axes(self) -> np.ndarray:
        """sqrt(k) n, so that C = axes axes^T."""
        return np.sqrt(self.stiffness)[:, None] * self.lattice.directions

    @property
    def arms(self) -> np.ndarray:
        """sqrt(k) r: the pull at unit stretch."""
        return np.sqrt(self.stiffness) * self.lattice.lengths

    @property
    def matrices(self) -> np.ndarray:
        return self.axes[:, :, None] * self.axes[:, None, :]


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
