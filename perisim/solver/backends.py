"""Choosing and making a back end."""

import math

import numpy as np

from perisim.solver.lattice import Lattice
from perisim.solver.materials import Law
from perisim.solver.model import ForceModel
from perisim.solver.stencil import StencilSolver

BACKENDS = ("auto", "fft", "stencil")
# The time of the FFT back end for each node of the box, in the stencil's bond evaluations, by dimension.
_FFT_COST = {2: 310, 3: 420}


def choose_backend(asked: str, law: Law, rule: str, body_share: float) -> str:
    """`body_share` is the part of the box that holds material: the stencil skips the rest."""
    obstacle = None
    if law.softening_strain is not None:
        obstacle = "the softening material"
    elif rule in ("tension", "stretch"):
        obstacle = f"the '{rule}' damage rule"
    if asked == "fft" and obstacle:
        raise ValueError(f"The FFT back end cannot do {obstacle}, which is no convolution. Use --backend auto.")
    if asked != "auto":
        return asked
    costs = {name: step_cost(name, law.lattice, body_share) for name in ("stencil", "fft")}
    return "stencil" if obstacle else min(costs, key=costs.__getitem__)


def step_cost(backend: str, lattice: Lattice, body_share: float) -> float:
    """For each node of the box, in bond evaluations."""
    return _FFT_COST[lattice.dimension] if backend == "fft" else math.ceil(2 * len(lattice.offsets) * body_share)


def make_solver(backend: str, law: Law, intact: np.ndarray, rule: str, bits: np.ndarray | None) -> ForceModel:
    if backend == "stencil":
        return StencilSolver(law, intact, tension_only=rule == "tension", bits=bits)
    from perisim.solver.fft import FftSolver, StateBasedFftSolver  # SciPy's FFT is slow to import

    return (FftSolver if law.extra_lame is None else StateBasedFftSolver)(law, intact.shape)
