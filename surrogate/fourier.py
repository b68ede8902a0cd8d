"""The published networks and their FNO baselines, with free Fourier weights and coordinates as input."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from surrogate.layers import FourierKernel, OperatorLayer, Pointwise
from surrogate.network import Network, Spec
from surrogate.smoothing import boundary_distance, smooth

# Width, layers, modes and the projection's width, as in the paper.
_SIZES = {"field": (32, 4, 12, 128), "force": (16, 3, 32, 32)}


class _ScalarOperator(nn.Module):
    def __init__(self, inputs: int, sizes: tuple[int, int, int, int], implicit: bool) -> None:
        super().__init__()
        width, self.depth, modes, hidden = sizes
        self.implicit = implicit
        self.lift = Pointwise(inputs, width)
        self.layers = nn.ModuleList(
            OperatorLayer(FourierKernel(width, modes), Pointwise(width, width))
            for _ in range(1 if implicit else self.depth)
        )
        self.project = nn.Sequential(Pointwise(width, hidden), nn.GELU(), Pointwise(hidden, 1))

    def forward(self, inputs: Tensor, chi: Tensor | None) -> Tensor:
        h = self.lift(inputs)
        for index in range(self.depth):
            update = self.layers[index % len(self.layers)](h, chi)
            if index < self.depth - 1:
                update = functional.gelu(update)
            h = h + update / self.depth if self.implicit else update
        return self.project(h)


class FourierNetwork(Network):
    """One network for each output. DAFNO puts chi in every layer; an FNO has it as one more input."""

    is_local = False

    def __init__(self, spec: Spec, domain_agnostic: bool, implicit: bool) -> None:
        super().__init__(spec)
        self.domain_agnostic = domain_agnostic
        outputs, inputs = (2, 4) if spec.task == "force" else (1, 2)
        inputs += not domain_agnostic
        self.operators = nn.ModuleList(_ScalarOperator(inputs, _SIZES[spec.task], implicit) for _ in range(outputs))

    def forward(
        self, inputs: Tensor, chi: Tensor, distance: Tensor | None = None, links: Tensor | None = None
    ) -> Tensor:
        spec, dtype = self.spec, next(self.parameters()).dtype
        features, sharp = (inputs / spec.input_scale).to(dtype), chi.to(dtype)
        if spec.task == "force":
            # A failed node drifts on, and its displacement means nothing.
            features = torch.cat([features * sharp, _cell_centres(features)], dim=1)
        domain = sharp
        if spec.beta is not None:
            if distance is None:
                distance = boundary_distance(sharp, (spec.spacing, spec.spacing), spec.beta)
            domain = smooth(sharp, distance.to(dtype), spec.beta)
        if not self.domain_agnostic:
            features = torch.cat([features, domain], dim=1)
        outputs = [operator(features, domain if self.domain_agnostic else None) for operator in self.operators]
        return (torch.cat(outputs, dim=1).to(inputs.dtype) * spec.output_scale + spec.output_mean) * chi


def _cell_centres(like: Tensor) -> Tensor:
    """From -1/2 to 1/2 across the box, so that they mean the same at any resolution."""
    axes = [(torch.arange(count, device=like.device, dtype=like.dtype) + 0.5) / count - 0.5 for count in like.shape[2:]]
    return torch.stack(torch.meshgrid(*axes, indexing="ij")).expand(len(like), -1, -1, -1)
