"""Single-distance phase retrieval for an object of one material (Paganin et al. 2002)."""

import math

import numpy as np
from scipy import fft

from recon.arrays import Array
from recon.compute.threads import thread_map
from recon.geometry import Geometry

_WAVELENGTH_MM_AT_1_KEV = 1.23984198e-6
# The filter falls as exp(-distance / blur length), so this many lengths leave 1e-5 of it.
_REACH = 11


def blur_lengths(
    geometry: Geometry, delta_beta: float, energy: float, distance: float
) -> tuple[float, float]:
    """In rows and in columns. A diverging beam shortens the distance by its magnification."""
    wavelength = _WAVELENGTH_MM_AT_1_KEV / energy
    length = math.sqrt(wavelength * distance / geometry.magnification * delta_beta / (4 * math.pi))
    return length / geometry.slice_spacing, length / geometry.pitch_at_axis


def reach(length: float) -> int:
    return math.ceil(_REACH * length) + 8


def retrieve_phase(values: Array, lengths: tuple[float, float]) -> Array:
    """-log of the transmission (slice, view, column), filtered by 1 / (1 + (k length)^2)."""
    sizes = values.shape[0], values.shape[2]
    margins = [min(reach(length), 2 * n - 2) for length, n in zip(lengths, sizes, strict=True)]
    shape = [fft.next_fast_len(n + 2 * m, real=True) for n, m in zip(sizes, margins, strict=True)]
    pads = [(m, full - n - m) for n, m, full in zip(sizes, margins, shape, strict=True)]
    # The Laplacian of the pixel grid, and not k^2, whose filter would ring far across slab edges.
    down = 2 * np.sin(np.pi * fft.fftfreq(shape[0]))[:, None] * lengths[0]
    across = 2 * np.sin(np.pi * fft.rfftfreq(shape[1])) * lengths[1]
    response = 1 / (1 + down**2 + across**2)
    retrieved = np.empty_like(values)

    def run(view: int) -> None:
        frame = np.pad(np.exp(-values[:, view], dtype=np.float64), pads, mode="edge")
        smooth = fft.irfft2(fft.rfft2(frame) * response, shape)
        smooth = smooth[margins[0] :, margins[1] :][: sizes[0], : sizes[1]]
        retrieved[:, view] = -np.log(np.maximum(smooth, 1e-12))

    thread_map(run, range(values.shape[1]))
    return retrieved
