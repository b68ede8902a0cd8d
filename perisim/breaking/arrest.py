"""Whether a first crack runs on, judged by the energy that longer trial cracks would release."""

import numpy as np

from perisim.breaking.levels import Whole
from perisim.breaking.reading import Ray
from perisim.breaking.views import Disc

_LENGTHS = 0.1, 0.2, 0.4  # of the ligament
_SHORTEST = 2  # cells between two trial cracks
_ERROR = 0.15  # of an energy release rate found so roughly


def runs_on(whole: Whole, ray: Ray, load_factor: float, toughness: float) -> bool | None:
    """Return whether, at fixed loads, each trial crack releases G0 or more. None if the grid cannot tell."""
    part, ligament, states = whole.part, ray.ligament(whole.part), []
    radii = np.maximum(ligament * np.array(_LENGTHS), _SHORTEST * whole.spacing * np.arange(1, len(_LENGTHS) + 1))
    for radius in radii[radii < 0.8 * ligament][: 3 if part.dimension == 2 else 2]:
        cracked = Whole(part, whole.spacing, ray.root, Disc(ray.root, ray.normal, radius))
        offsets, outline = cracked.plan.lattice.offsets, cracked.plan.specimen.outline
        cut = cracked.view.cut[~np.isin(cracked.view.cut @ (len(offsets), 1), outline.cracks @ (len(offsets), 1))]
        faces = np.count_nonzero(abs(offsets[cut[:, 1]]).sum(axis=1) == 1) / abs(ray.normal).sum()
        states.append((cracked.potential * load_factor**2, faces / whole.spacing))
    if len(states) < 2:
        return None
    released, areas = np.diff(states, axis=0).T
    return bool(np.all(-released >= (1 - _ERROR) * toughness * areas))
