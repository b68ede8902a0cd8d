"""The compact network's forward pass for the CPU, with each layer in one compiled sweep."""

import numpy as np
import torch

from perisim.learned.compiled_layers import Sweep, hidden_layer, lift, projection
from perisim.runtime.threads import spread
from perisim.solver.backends.blocks import cover_of
from perisim.solver.bonds.lattice import Lattice
from perisim.solver.jit.simd import SINGLE_LANES
from surrogate.compact import WIDTH, CompactNetwork
from surrogate.layers import BondKernel

# In single-precision numbers. Channels that lie whole pages apart compete for the same few lines of the cache, so each
# starts nine lines further into its page than the last.
_PAGE, _STAGGER = 1024, 144


def _by_columns(matrices: torch.Tensor) -> np.ndarray:
    return matrices.mT.numpy().ravel()


class CompiledNetwork:
    """Gives the network's own result, to single-precision rounding, for a chi that is 0 or 1, and 0 outside `body`."""

    def __init__(
        self, network: CompactNetwork, lattice: Lattice, body: np.ndarray, bond_weights: np.ndarray | None = None
    ) -> None:
        blocks, factors = cover_of(body, np.float32), None
        if bond_weights is not None:
            by_node = bond_weights[0].reshape(2, len(lattice.offsets), -1).astype(np.float32, copy=False)
            factors = by_node[..., blocks[:, None] + np.arange(SINGLE_LANES)].transpose(2, 1, 0, 3).ravel()
        self._sweep, self._implicit = Sweep(blocks, lattice.flat_offsets(body.shape), factors), network.implicit
        self._lift = _by_columns(network.lift.matrices().double() / network.spec.input_scale)
        self._layers = [
            _by_columns(torch.cat([layer.kernel.matrices(), layer.pointwise.weight[None]]))
            for layer in network.operator_layers()
            if isinstance(layer.kernel, BondKernel)
        ]
        self._expand = _by_columns(network.expand.weight.unflatten(0, (2, WIDTH)))
        self._project = (network.gain * network.project.weight).numpy().ravel()
        stride = body.size + -body.size % _PAGE + _STAGGER
        self._fields = [np.zeros(WIDTH * stride, np.float32) for _ in range(2)]
        self._force = np.zeros((body.ndim, body.size), np.float32)

    def __call__(self, u: np.ndarray, chi: np.ndarray) -> np.ndarray:
        sweep, count, implicit, (h, spare) = self._sweep, len(self._sweep.blocks), self._implicit, self._fields
        spread(lift, count, 2 * len(self._lift), sweep, self._lift, u.ravel(), chi.ravel(), chi.shape, implicit, h)
        single_chi = chi.astype(np.float32).ravel()
        for weights in self._layers:
            spread(hidden_layer, count, len(weights), sweep, weights, h, single_chi, implicit, spare)
            h, spare = spare, h
        spread(projection, count, 2 * len(self._expand), sweep.blocks, self._expand, self._project, h, self._force)
        return self._force.astype(float).reshape(u.shape)
