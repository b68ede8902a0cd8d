"""Choosing and making a back end."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from perisim.runtime.arrays import Precision
from perisim.solver.backends.blocks import Share
from perisim.solver.backends.fft import FftSolver
from perisim.solver.backends.layered_fft import LayeredFftSolver
from perisim.solver.backends.linear_stencil import (
    LinearStencil,
    TurnedLinearStencil,
    is_better_turned,
    suits_linear_stencil,
)
from perisim.solver.backends.stencil import StencilSolver
from perisim.solver.bonds.weights import BondWeights
from perisim.solver.contracts.force_model import ForceModel, Response
from perisim.solver.contracts.law import Law
from perisim.solver.contracts.rule import BondState, Rule, StretchWatch
from scenarios.nodes.grid import occupied_layers
from scenarios.nodes.node_set import NodeSet

BACKENDS = ("auto", "fft", "stencil")
# The time of the FFT back end for each node of the box, in the stencil's bond evaluations, by dimension.
_FFT_COST = {2: 310, 3: 450}
# The same for its layered form, and the share of a stencil step that its set-up adds to each step of a short run.
_LAYERED_COST, _LAYERED_SET_UP = 330, 0.01
_LINEAR_COST = 0.55  # of a bond in the kernel for linear pairwise ones


def quicker_backend(law: Law, rule: type[Rule], intact: np.ndarray, weights: BondWeights | None = None) -> str:
    """Estimate which back end is the quicker, for a run that both can do."""
    # Nodes with bond weights take the stencil on either back end.
    stencil_cost = 2.0 * len(law.lattice.offsets) * np.count_nonzero(intact & ~weights.touched() if weights else intact)
    stencil_cost *= _LINEAR_COST if suits_linear_stencil(law, rule, NodeSet.of(intact)) else 1
    return "stencil" if stencil_cost <= _cheapest_fft(law, intact)[0] else "fft"


def stencil_form(law: Law, rule: type[Rule], intact: NodeSet, dtype: Precision) -> str:
    """Choose between the general stencil, the one for linear bonds, and that one with y and z swapped."""
    if not suits_linear_stencil(law, rule, intact):
        return "general"
    return "turned" if is_better_turned(law, intact, dtype) else "linear"


def make_solver(
    backend: str,
    law: Law,
    intact: np.ndarray,
    rule: type[Rule] = Rule,
    state_of_bonds: BondState | None = None,
    weights: BondWeights | None = None,
    dtype: Precision = np.float64,
    share: Share | None = None,
) -> ForceModel:
    if backend == "stencil":
        form = share.form if share else stencil_form(law, rule, NodeSet.of(intact), dtype)
        general = partial(StencilSolver, law, intact, rule, state_of_bonds, weights, dtype=dtype, share=share)
        watch = getattr(state_of_bonds, "watch", None)
        if form == "general" or (rule.needs and not watch):
            return general()
        linear = (TurnedLinearStencil if form == "turned" else LinearStencil)(
            law, intact, weights, dtype, share and share.planes, watch
        )
        return _WithIrregularNodes(linear, watch, law.is_finite, general) if watch or law.is_finite else linear
    box = _cheapest_fft(law, intact)[1]
    bulk = (
        LayeredFftSolver(law, intact.shape, box)
        if box
        else law.fft_solver(intact.shape) or FftSolver(law, intact.shape)
    )
    return (
        _WithWeights(bulk, lambda response: StencilSolver(law, intact, weights=weights, response=response))
        if weights
        else bulk
    )


class _WithWeights(ForceModel):
    """Convolutions for the bulk, and direct sums for the nodes whose bond weights are not all 1."""

    def __init__(self, bulk: ForceModel, overwriting: Callable[[Response], ForceModel]) -> None:
        self._bulk, self._overwriting = bulk, overwriting
        self._direct: ForceModel | None = None

    def __call__(self, u: np.ndarray, chi: np.ndarray) -> Response:
        response = self._bulk(u, chi)
        self._direct = self._direct or self._overwriting(response)
        return self._direct(u, chi)

    def forget_topology(self) -> None:
        self._bulk.forget_topology()


class _WithIrregularNodes(ForceModel):
    """The kernel for linear bonds everywhere, and then the general one for the nodes that it cannot do.

    Those have damaged bonds, or with finite kinematics large strains, which it marks with a W of NaN.
    """

    def __init__(
        self, linear: ForceModel, watch: StretchWatch | None, is_finite: bool, general: Callable[..., ForceModel]
    ) -> None:
        self._linear, self._watch, self._is_finite, self._make_general = linear, watch, is_finite, general
        self._general: ForceModel | None = None

    def __call__(self, u: np.ndarray, chi: np.ndarray) -> Response:
        self._overwrite(response := self._linear(u, chi), u, chi)
        return response

    def step(self, integrator: Any, chi: np.ndarray, may_fail: np.ndarray) -> tuple[Response, Any] | None:
        stepped = self._linear.step(integrator, chi, may_fail)
        return (stepped[0], None) if stepped and self._overwrite(stepped[0], integrator.u, chi) else stepped

    def forget_topology(self) -> None:
        self._linear.forget_topology()

    def _overwrite(self, response: Response, u: np.ndarray, chi: np.ndarray) -> bool:
        irregular: Any = np.isnan(response.energy).ravel() if self._is_finite else np.False_
        irregular = irregular | self._watch.irregular() if self._watch else irregular
        if not irregular.any():
            return False
        if self._general is None:  # it is compiled only if it is needed
            self._only = irregular.copy()
            self._general = self._make_general(response=response, only=self._only)
        self._only[:] = irregular
        self._general(u, chi)
        return True


def _cheapest_fft(law: Law, intact: np.ndarray) -> tuple[float, tuple[slice, ...] | None]:
    """Return its cost, and the body's bounding box if the layered form is the cheaper."""
    whole_box, reach = _FFT_COST[intact.ndim] * intact.size, law.lattice.reach
    if intact.ndim != 3 or not law.is_pairwise or not intact.any():
        return whole_box, None
    occupied = [occupied_layers(intact, axis) for axis in range(3)]
    box = tuple(slice(int(along[0]), int(along[-1]) + 1) for along in occupied)
    sizes = intact[box].shape
    bonds_wrap = any(size + reach > room for size, room in zip(sizes, intact.shape, strict=True))
    layers, *plane = sorted(sizes)
    nodes = layers * math.prod(size + reach for size in plane)
    cost = nodes * (_LAYERED_COST + _LAYERED_SET_UP * 2 * len(law.lattice.offsets))
    return (whole_box, None) if bonds_wrap or cost > whole_box else (cost, box)
