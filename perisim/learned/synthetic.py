"""Displacement fields and shapes that widen a data set beyond its crack runs."""

from collections.abc import Iterator

import numpy as np

from perisim.solver.lattice import Lattice

SINUSOID_AMPLITUDE = 0.01 / 32  # in m, as in the paper
_MODES = 32


def sinusoid_modes(shape: tuple[int, ...]) -> list[np.ndarray]:
    """Up to 32 wavenumbers on each axis, spread from the longest wave to the shortest."""
    return [np.unique(np.linspace(1, count // 2, _MODES).round()) for count in shape]


def sinusoids(shape: tuple[int, ...]) -> Iterator[np.ndarray]:
    """c sin(2 pi m x / L) sin(2 pi n y / L), one component at a time.

    They are sampled at cell centres: at the corners the shortest waves would vanish.
    """
    along_x, along_y = (
        np.sin(2 * np.pi * np.outer(modes, (np.arange(count) + 0.5) / count))
        for modes, count in zip(sinusoid_modes(shape), shape, strict=True)
    )
    for component in range(2):
        for wave_x in along_x:
            for wave_y in along_y:
                u = np.zeros((2, *shape))
                u[component] = SINUSOID_AMPLITUDE * np.outer(wave_x, wave_y)
                yield u


def smooth_noise(shape: tuple[int, ...], cells: float, generator: np.random.Generator) -> np.ndarray:
    """A periodic Gaussian field over the last two axes, correlated over about `cells`."""
    kx, ky = np.fft.fftfreq(shape[-2])[:, None], np.fft.rfftfreq(shape[-1])
    spectrum = np.fft.rfft2(generator.standard_normal(shape)) / (1 + (2 * np.pi * cells) ** 2 * (kx**2 + ky**2)) ** 2
    return np.fft.irfft2(spectrum, shape[-2:])


def random_displacement(shape: tuple[int, ...], generator: np.random.Generator) -> np.ndarray:
    return smooth_noise((2, *shape), np.exp(generator.uniform(np.log(0.5), np.log(min(shape) / 6))), generator)


def random_cutout(shape: tuple[int, ...], generator: np.random.Generator) -> np.ndarray:
    """chi with rounded holes, winding slits and ragged edges."""
    holes, slits = (smooth_noise(shape, generator.uniform(1, 4), generator) for _ in range(2))
    chi = holes > np.quantile(holes, generator.uniform(0.05, 0.35))
    return chi & (abs(slits) > np.quantile(abs(slits), generator.uniform(0, 0.2)))


def peak_strain(u: np.ndarray, chi: np.ndarray, lattice: Lattice) -> float:
    """The largest stretch or shortening of an intact bond."""
    peak = 0.0
    for offset, direction, length in zip(lattice.offsets, lattice.directions, lattice.lengths, strict=True):
        along, shift = np.einsum("i,ixy->xy", direction, u), tuple(-offset)
        intact = chi * np.roll(chi, shift, (0, 1))
        peak = max(peak, abs((np.roll(along, shift, (0, 1)) - along) * intact).max() / length)
    return peak
