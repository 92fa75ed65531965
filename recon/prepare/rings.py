"""Stripes in a sinogram, which become rings in the slice."""

import numpy as np
from scipy import ndimage

from recon.arrays import Array

_WINDOW = 11


def remove_stripes(sinogram: Array, center: float) -> Array:
    """Sorting lines up the responses of neighbouring columns (Vo, Atwood and Drakopoulos 2018).

    After it, a column's departure from its neighbours' median is its fault. A true ring about the
    axis looks the same, but shows on both sides of the axis, so what the mirror column shares is
    kept. Takes (view, column).
    """
    order = np.argsort(sinogram, axis=0, kind="stable")
    ranked = np.take_along_axis(sinogram, order, axis=0)
    faults = ranked - ndimage.median_filter(ranked, (1, _WINDOW), mode="mirror")
    faults -= _shared_with_mirror(faults, center)
    cleaned = np.empty_like(sinogram)
    np.put_along_axis(cleaned, order, ranked - faults, axis=0)
    return _bridge_erratic(cleaned)


def _shared_with_mirror(faults: Array, center: float) -> Array:
    columns = faults.shape[1]
    mirrors = 2 * center - np.arange(columns)
    # The mirror falls between columns, so either of them may vouch for a feature.
    sides = [side.astype(int) for side in (np.floor(mirrors), np.ceil(mirrors))]
    opposite = [faults[:, side % columns] * ((side >= 0) & (side < columns)) for side in sides]
    highest = 1.5 * np.maximum(np.maximum(*opposite), 0)
    lowest = 1.5 * np.minimum(np.minimum(*opposite), 0)
    shared = np.clip(faults, lowest, highest)
    # Two faults may mirror each other by chance, so only strong features count as rings.
    strength = np.abs(shared.mean(axis=0))
    usual = np.quantile(np.abs(faults.mean(axis=0)), 0.75)
    return shared * ndimage.maximum_filter1d(strength > 3 * usual, 3)


def _bridge_erratic(sinogram: Array) -> Array:
    """Sorting cannot mend a column whose response is not monotone: interpolate over it."""
    middle = ndimage.median_filter(sinogram, (1, 5), mode="mirror")
    departure = (sinogram - middle).std(axis=0)
    usual = ndimage.median_filter(departure, 21, mode="mirror")
    erratic = departure > 4 * usual + 0.01 * np.abs(middle).max()
    return np.where(erratic, middle, sinogram)
