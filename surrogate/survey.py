"""One pass over force data before training: its scales, its strains and its least-squares linear fit."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from surrogate.bonds import Offsets, pair_differences, stretches
from surrogate.samples import Batch, Samples, in_chunks, load_batch

_CPU = torch.device("cpu")
# The first steps of a run are nearly free of force. Their errors are taken relative to this share of the usual.
_SMALLEST_NORM = 0.1
_SYNTHETIC_SURVEYED = 400


@dataclass(frozen=True)
class Survey:
    gains: np.ndarray  # for each sample
    input_scale: float
    output_scale: float  # the root mean square of the force
    norm_floor: float
    strain_range: tuple[float, float]
    gram: Tensor  # of the bond differences, each sample divided by its force
    linear_fit: Tensor  # (bond, out, in), in N/m^4


def survey_forces(
    samples: Samples, training: np.ndarray, offsets: Offsets, spacing: float, rescale_synthetic: bool
) -> Survey:
    """`rescale_synthetic` brings synthetic fields to the real data's peak force, which suits a linear law only."""
    everything = np.arange(len(samples.groups))
    sizes = np.concatenate([_sizes(load_batch(samples, chunk, _CPU)) for chunk in in_chunks(samples, everything)])
    peak_u, peak_force, norm, count = sizes.T
    real = training[samples.groups[training] == samples.groups.min()]
    if not norm[real].any():
        raise ValueError("Every force in the data is zero, so there is nothing to learn. Load the specimen.")
    gains = np.ones(len(everything))
    if rescale_synthetic:
        synthetic = (samples.groups > samples.groups.min()) & (peak_force > 0)
        gains[synthetic] = peak_force[real].max() / peak_force[synthetic]
    norm_floor = _SMALLEST_NORM * float(np.median(norm[real][norm[real] > 0]))
    features = 2 * len(offsets)
    moments, extremes = torch.zeros(features + 2, features + 2, dtype=torch.float64), [0.0, 0.0]
    surveyed = _thinned(samples.groups, training)
    for chunk in in_chunks(samples, surveyed):
        batch = load_batch(samples, chunk, _CPU, gains)
        rows = torch.cat([pair_differences(batch.inputs, batch.chi, offsets, torch.float64).flatten(1, 2), batch.target], dim=1)
        weights = batch.scored / batch.norms(batch.target).clamp(min=norm_floor)[:, None, None, None]
        rows = (rows * weights).flatten(2)
        moments += torch.bmm(rows, rows.transpose(1, 2)).sum(0) / len(surveyed)
        # A bond counts only if both ends are scored: in a margin it may wrap round to the far side.
        least, most = stretches(batch.inputs, batch.scored, offsets, spacing).aminmax()
        extremes = [min(extremes[0], float(least)), max(extremes[1], float(most))]
    if not any(extremes):
        raise ValueError("No bond in the data is strained, so there is nothing to learn. Check u and chi.")
    gram, cross = moments[:features, :features], moments[:features, features:]
    fit = torch.linalg.pinv(gram, hermitian=True, rtol=1e-13) @ cross
    return Survey(
        gains,
        input_scale=float(peak_u[real].max()),
        output_scale=float(np.sqrt(np.sum(norm[real] ** 2) / count[real].sum())),
        norm_floor=norm_floor,
        strain_range=(extremes[0], extremes[1]),
        gram=gram,
        linear_fit=fit.unflatten(0, (-1, 2)).transpose(1, 2).contiguous(),
    )


def _thinned(groups: np.ndarray, training: np.ndarray) -> np.ndarray:
    """All the real samples, and enough of each synthetic kind."""
    shuffled = np.random.default_rng(0).permutation(training)
    real, *synthetic = (shuffled[groups[shuffled] == group] for group in np.unique(groups))
    return np.sort(np.concatenate([real, *(members[:_SYNTHETIC_SURVEYED] for members in synthetic)]))


def _sizes(batch: Batch) -> np.ndarray:
    peaks = [(field * batch.scored).flatten(1).abs().amax(1) for field in (batch.inputs, batch.target)]
    return torch.stack([*peaks, batch.norms(batch.target), 2 * batch.scored.flatten(1).sum(1)], dim=1).numpy()
