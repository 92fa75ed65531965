"""Place the axis finely, from the sum and the difference of opposite views.

About the axis the sum is even and the difference is odd. Stripes are in the sum alone, and noise,
blur and motion each have a spectrum of their own. So each of the two is weighed, band by band, by
how much of it has the wrong symmetry: a generalised least-squares fit.
"""

import numpy as np
from scipy import fft

from recon.arrays import Array, ratio

_ROUNDS, _BLOCKS = 4, 8


def refine_center(sides: Array, center: float) -> tuple[float, float]:
    """The centre and its standard error, from (side, ..., column) and one within a few columns."""
    first, second = np.diff(sides.reshape(2, -1, sides.shape[-1]))
    slopes, places = np.array([first + second, first - second]), np.arange(first.shape[1]) + 0.5
    length = fft.next_fast_len(len(places), real=True)
    waves = 2 * np.pi * fft.rfftfreq(length)
    error = float(len(places))
    for _ in range(_ROUNDS):
        reach = min(center, len(places) - center)
        if reach < 4:
            break
        window = np.sin(np.pi / 2 * np.clip(8 * (1 - np.abs(places - center) / reach), 0, 1)) ** 2
        spectra = fft.rfft(slopes * window.astype(slopes.dtype), length)
        spectra *= np.exp(1j * waves * (center - 0.5)) * np.array([1j, 1])[:, None, None]
        right, wrong = spectra.real, spectra.imag  # The parts with each symmetry
        power, noise = (_by_bands(np.mean(part**2, axis=1, dtype=float)) for part in (right, wrong))
        noise += 1e-7 * power.max()
        weights = ratio(np.maximum(power - 1.5 * noise, 0), power * noise)[:, None]
        if (stiffness := float(np.sum(weights * waves**2 * (right**2 - wrong**2)))) <= 0:
            break
        step = -float(np.sum(weights * waves * right * wrong)) / stiffness
        center += float(np.clip(step, -2, 2))
        variance = np.sum((weights * waves * right) ** 2 * noise[:, None])
        scatter = _scatter(weights * waves * right, wrong + step * waves * right, length, reach)
        # A window narrower than the transform makes neighbouring frequencies agree.
        error = float(np.sqrt(max(variance * length / reach / 2, scatter))) / stiffness
        if abs(step) < 0.01:
            break
    return center, error


def _by_bands(power: Array) -> Array:
    """Running means, over wider bands at higher frequencies."""
    index = np.arange(power.shape[-1])
    half = np.maximum(5, index // 4)
    low, high = np.maximum(index - half, 0), np.minimum(index + half + 1, len(index))
    total = np.pad(power.cumsum(axis=-1), ((0, 0), (1, 0)))
    return (total[:, high] - total[:, low]) / (high - low)


def _scatter(lever: Array, residual: Array, length: int, reach: float) -> float:
    """How much blocks of columns disagree, which also counts faults that all slices share."""
    pulls = (fft.irfft(lever, length) * fft.irfft(residual, length)).sum(axis=(0, 1)) * length
    return sum(block.sum() ** 2 for block in np.array_split(pulls[: round(reach)], _BLOCKS))
