"""A network whose force is the gradient of a learned energy.

Two DAFNO layers share their weights: e = K D u from the masked bond differences D u, and
L = -(K D)^T dW/de. K has a channel for the stretch of each bond, and one channel theta that mixes them:

    W(x) = chi(x) [ g(phi) sum_b w_b psi(a_b s_b) / 2 + lambda theta^2 / 2 ],   theta = h(phi) sum_b t_b s_b

The sums run over the intact bonds at x, so a bond's energy is shared equally by its ends. phi is the intact
share of the node's bonds. The weights w, a, t, lambda, the convex psi and the surface factors g, h are learned.
Only stretches enter, so a rigid shift or small rotation costs nothing and both momenta are conserved.
"""

import math

import torch
from torch import Tensor, nn

from surrogate.bonds import far_ends, gauges, seen_from_far_end, stretches
from surrogate.network import Network, Spec

_UNITS = 8
_SURFACE_KNOTS = 4  # spaced by a factor sqrt(2) in phi


class ConvexPotential(nn.Module):
    """psi, with psi(0) = psi'(0) = 0 and psi'' a constant plus positive sech^2 bumps anywhere on the axis."""

    def __init__(self) -> None:
        super().__init__()
        self.log_floor = nn.Parameter(torch.tensor(math.log(0.1)))
        self.log_heights = nn.Parameter(torch.full((_UNITS,), math.log(0.9 / _UNITS)))
        self.log_sharpness = nn.Parameter(torch.linspace(math.log(0.3), math.log(4), _UNITS))
        self.centres = nn.Parameter(0.1 * torch.randn(_UNITS))

    def forward(self, e: Tensor, with_value: bool = False) -> tuple[Tensor, Tensor | None]:
        """psi'(e), and psi(e) if asked."""
        heights, sharpnesses, biases = self.log_heights.exp(), self.log_sharpness.exp(), 0.99 * self.centres.tanh()
        slope = self.log_floor.exp() * e
        value = None
        if with_value:
            # Each unit integrates to |x| - b x + log((1 + b tanh x) / (1 + |tanh x|)), with x = sharpness e.
            areas = heights / (sharpnesses**2 * (1 - biases**2))
            value = slope * e / 2 + (areas * sharpnesses).sum() * e.abs() - (areas * sharpnesses * biases).sum() * e
        for unit, (height, sharpness, bias) in enumerate(zip(heights, sharpnesses, biases, strict=True)):
            # (tanh(x + c) - tanh c) / sech^2 c with b = tanh c, in a form that stays accurate at small strain.
            rise = torch.tanh(sharpness * e)
            lean = bias * rise
            slope = torch.addcdiv(slope, height / sharpness * rise, lean + 1)
            if value is not None:
                size = rise.abs()
                value = torch.addcmul(value, areas[unit], torch.log1p((lean - size) / (1 + size)))
        return slope, value


class ConservativeNetwork(Network):
    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        bonds = len(spec.offsets)
        self.gauges: Tensor
        self.register_buffer("gauges", torch.tensor(gauges(spec.offsets, 1.0)).T.contiguous(), persistent=False)
        self.potential = ConvexPotential()
        self.log_weights = nn.Parameter(torch.zeros(bonds, 1, 1))
        self.log_strain_gains = nn.Parameter(torch.zeros(bonds, 1, 1))
        self.mixing = nn.Parameter(torch.zeros(bonds, 1, 1))
        self.bulk = nn.Parameter(torch.zeros(()))
        self.surface_slopes = nn.Parameter(torch.zeros(2, _SURFACE_KNOTS))

    def forward(
        self, inputs: Tensor, chi: Tensor, distance: Tensor | None = None, links: Tensor | None = None
    ) -> Tensor:
        return self.force_and_energy(inputs, chi, links, with_energy=False)[0]

    def force_and_energy(
        self, u: Tensor, chi: Tensor, links: Tensor | None = None, with_energy: bool = True
    ) -> tuple[Tensor, Tensor | None]:
        """L in N/m^3, and W in J/m^3 with axes (batch, x, y)."""
        spec, dtype, offsets = self.spec, self.bulk.dtype, self.spec.offsets
        strain = (stretches(u, chi, offsets, spec.spacing, 1, links) / spec.strain_scale).to(dtype)
        chi = chi.to(dtype)
        intact = weighted = far_ends(chi, offsets)[:, :, 0] * chi
        near: Tensor | None = None
        far: Tensor | None = None
        if links is not None:
            ahead = links[:, 0].to(dtype)
            intact, weighted = intact * (ahead[0] > 0), intact * ahead[0]
            near, far = (ahead[0], ahead[0]) if len(ahead) == 1 else ahead[1:]
        weights, gains = self.log_weights.exp(), self.log_strain_gains.exp()
        shares = weights / weights.sum()
        bond_factor, bulk_factor = self._surface_factors(self._at_nodes(shares * intact) / 2)
        mixing, bulk = shares * (1 + self.mixing), self.bulk * weights.sum()
        theta = bulk_factor * self._at_nodes(mixing * strain, near, far)
        slope, potential = self.potential(gains * strain, with_energy)
        # dE/ds for each bond, to which both of its ends contribute.
        tension = weights / (2 * gains) * slope * self._at_both_ends(bond_factor)
        tension = tension if links is None else tension * weighted
        tension = tension + mixing * intact * self._at_both_ends(bulk * theta * bulk_factor, near, far)
        energy_scale = spec.stiffness_scale * (spec.horizon * spec.strain_scale) ** 2
        # At the precision of u, so that a bond's two forces cancel to its rounding and momentum is kept.
        tension = tension.to(u.dtype)
        pulls = (tension - seen_from_far_end(tension, offsets)).flatten(2)
        directions = (self.gauges.to(u.dtype) / spec.spacing).expand(len(u), -1, -1)
        force = torch.bmm(directions, pulls).view(u.shape) * (energy_scale / spec.strain_scale)
        if potential is None:
            return force, None
        in_bonds = self._at_nodes(weights / (2 * gains**2) * weighted * potential)
        return force, (bond_factor * in_bonds + bulk / 2 * theta.square())[:, 0].to(u.dtype) * energy_scale

    def stiffness_margin(self) -> float:
        """How much stiffer than the resting bulk a strained node at a surface can be."""
        with torch.no_grad():
            strain = torch.linspace(-4, 4, 801).to(self.bulk)
            tangent = self.potential(strain)[0].diff()
            factors = self._surface_factors(torch.linspace(0.1, 1, 91).to(self.bulk).view(1, 1, -1, 1))
        return float(tangent.max() / tangent[400] * max(factor.max() for factor in factors))

    def _at_nodes(self, per_bond: Tensor, near: Tensor | None = None, far: Tensor | None = None) -> Tensor:
        """The sum over all the bonds of each node, with a weight for each end if given."""
        from_behind = seen_from_far_end(_times(per_bond, far), self.spec.offsets)
        return (_times(per_bond, near) + from_behind).sum(1, keepdim=True)

    def _at_both_ends(self, per_node: Tensor, near: Tensor | None = None, far: Tensor | None = None) -> Tensor:
        rolled = [per_node.roll((-i, -j), (-2, -1)) for i, j in self.spec.offsets]
        return _times(per_node, near) + _times(torch.cat(rolled, dim=1), far)

    def _surface_factors(self, intact_share: Tensor) -> tuple[Tensor, ...]:
        """Piecewise powers of phi that equal one in the bulk and are constant below phi = 1/4."""
        knots = torch.arange(_SURFACE_KNOTS, device=intact_share.device)[:, None, None]
        ramps = (-2 * intact_share.clamp(min=0.1).log2() - knots).clamp(0, 1)
        return torch.einsum("fk,bkxy->bfxy", self.surface_slopes, ramps).exp().split(1, dim=1)


def _times(values: Tensor, weights: Tensor | None) -> Tensor:
    return values if weights is None else values * weights
