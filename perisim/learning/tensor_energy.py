"""The physical W in torch, so that a surrogate's failure rule runs on its device."""

import torch
from torch import Tensor

from perisim.simulation.arrays import place
from perisim.solver.materials import MAX_SURFACE_GAIN, Law
from surrogate.bonds import far_ends, stretches


class TensorEnergy:
    def __init__(self, law: Law, tension_only: bool, device: torch.device) -> None:
        self._law, self._tension_only, self._offsets = law, tension_only, law.lattice.offsets.tolist()
        self._arms = place(law.arms[:, None, None], device).repeat(2, 1, 1)

    def __call__(self, u: Tensor, chi: Tensor) -> tuple[Tensor, Tensor]:
        """W and the damage rule's criterion."""
        law, u, chi = self._law, u[None], chi[None, None]
        pulls = self._arms * torch.cat(
            [stretches(u, chi, self._offsets, law.lattice.spacing, sign)[0] for sign in (1, -1)]
        )
        energies = [self._in_bonds(pulls)] + ([self._in_bonds(pulls.clamp(min=0))] if self._tension_only else [])
        if law.extra_lame is not None:
            links = torch.cat([far_ends(chi, self._offsets, sign)[0, :, 0] for sign in (1, -1)])
            gain = 1 / ((self._arms**2 * links).sum(0) / law.weighted_volume).clamp(min=1 / MAX_SURFACE_GAIN)
            dilatation = 2 * gain * (self._arms * pulls).sum(0) / law.weighted_volume
            dilatations = (dilatation, dilatation.clamp(min=0))
            energies = [
                gain * w + law.extra_lame / 2 * theta**2 for w, theta in zip(energies, dilatations, strict=False)
            ]
        return energies[0], energies[-1]

    def _in_bonds(self, pulls: Tensor) -> Tensor:
        if self._law.softening_strain is None:
            return pulls.square().sum(0) / 4
        root = (1 + (pulls / (self._arms * self._law.softening_strain)).square()).sqrt()
        return (pulls.square() / (1 + root)).sum(0) / 2
