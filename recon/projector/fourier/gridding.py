"""Interpolation between an image's spectrum and the samples on its views' radii.

The spectrum is never held whole. It is made one panel of columns at a time, and the samples that
fall in the panel are taken while it is in cache. Neighbouring panels overlap, so that each sample
has all its taps in one. Four complex numbers fill a vector, so there are four taps across.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from recon.arrays import Array
from recon.compute import batch, simd
from recon.compute.fft import LANES, VECTOR
from recon.compute.jit import inline, kernel

ROW_TAPS, COLUMN_TAPS = 6, 4
PANEL_COLUMNS = 4 * LANES
PANEL_PITCH, PANEL_STEP = 2 * PANEL_COLUMNS, PANEL_COLUMNS - COLUMN_TAPS + 1
# Weights are tabulated at this many offsets, whose rounding adds about 1e-4 of error.
_OFFSETS = 2048
# A panel's samples are taken from this many stretches in turn. Successive ones then do not
# overlap, which would stall each store.
_STRETCHES = 8
_AHEAD = 48
_PAIR = simd.width(2)


class Window(NamedTuple):
    """A Kaiser-Bessel window, with the beta that leaves the least error at this padding."""

    taps: int
    padding: float
    beta: float

    def scales(self, places: Array) -> Array:
        """What undoes its taper, at these shares of the padded length from the origin."""
        z = np.sqrt(self.beta**2 - (np.pi * self.taps * places) ** 2)
        return z / np.sinh(z) * (np.sinh(self.beta) / self.beta)

    def weights(self) -> Array:
        """(offset, tap): those of least error, for each offset past the middle taps' first."""
        places = np.linspace(-0.5, 0.5, 41) / self.padding

        def waves(frequencies: Array, heights: Array | float) -> Array:
            phases = 2 * np.pi * np.outer(places, frequencies)
            return np.vstack([heights * np.cos(phases), heights * np.sin(phases)])

        taps = waves(np.arange(self.taps) - (self.taps // 2 - 1), self.scales(places)[:, None])
        return (np.linalg.pinv(taps) @ waves(np.arange(_OFFSETS) / _OFFSETS, 1.0)).T


@cache
def weight_tables(down: Window, across: Window, dtype: np.dtype) -> tuple[Array, Array]:
    """A vector for each offset. Across, a second half conjugates."""
    pairs = across.weights().repeat(2, axis=1)
    tables = (
        np.pad(down.weights(), ((0, 0), (0, LANES - down.taps))),
        np.vstack([pairs, pairs * np.tile([1, -1], across.taps)]),
    )
    return batch.full(tables[0].shape, tables[0], dtype), batch.full(
        tables[1].shape, tables[1], dtype
    )


class Samples(NamedTuple):
    """Sorted by panel."""

    starts: Array  # Of each panel's
    places: Array  # (sample, 2): the offsets of its first tap in the panel, and in the radii
    offsets: Array  # (sample, 2): into the tables of weights, down and across


def list_samples(steps: Array, frequencies: int, lengths: tuple[int, int], panels: int) -> Samples:
    """`steps` is (eight views, down or across, view): along each radius, in cycles a voxel."""
    count = len(steps) * frequencies * LANES
    starts = np.zeros(panels + 1, np.int64)
    # The last samples look ahead too.
    places, offsets = np.zeros((count + _AHEAD, 2), np.uint32), np.empty((count, 2), np.uint16)
    samples = Samples(starts, places, offsets)
    _list_samples(steps, frequencies, lengths, samples, starts[1:], False)
    np.cumsum(starts, out=starts)
    _list_samples(steps, frequencies, lengths, samples, np.zeros(panels, np.int64), True)
    return samples


@kernel
def _list_samples(
    steps: Array,
    frequencies: int,
    lengths: tuple[int, int],
    samples: Samples,
    counts: Array,
    fill: bool,
) -> None:
    """The spectrum repeats, and its left half is the conjugate of its right half."""
    for views in range(len(steps)):
        for frequency in range(frequencies):
            for lane in range(LANES):
                across = steps[views, 1, lane] * frequency
                across -= np.floor(across + 0.5)
                column = np.uint64(abs(across) * (lengths[1] * _OFFSETS) + 0.5)
                panel = column // np.uint64(_OFFSETS * PANEL_STEP)
                rank = np.uint64(counts[panel])
                counts[panel] += 1
                if not fill:
                    continue
                down = steps[views, 0, lane] * frequency * math.copysign(1.0, across)
                row = int((down - np.floor(down + 0.5) + 0.5) * (lengths[0] * _OFFSETS) + 0.5)
                first = samples.starts[panel]
                stretch = np.uint64(samples.starts[int(panel) + 1] - first) // np.uint64(_STRETCHES)
                if rank < stretch * np.uint64(_STRETCHES):
                    rank = rank % stretch * np.uint64(_STRETCHES) + rank // stretch
                at, within = (
                    np.uint64(first) + rank,
                    int(column) // _OFFSETS - int(panel) * PANEL_STEP,
                )
                samples.places[at, 0] = row // _OFFSETS * PANEL_PITCH + 2 * within
                samples.places[at, 1] = 2 * ((views * frequencies + frequency) * LANES + lane)
                samples.offsets[at, 0] = row % _OFFSETS * LANES
                samples.offsets[at, 1] = (int(column) % _OFFSETS + _OFFSETS * (across < 0)) * LANES


@inline
def interpolate(
    samples: Samples,
    index: int,
    tables: tuple[Array, Array],
    panel: Array,
    radii: Array,
    adjoint: bool,
) -> None:
    """Set this panel's samples in the radii, or add their adjoint to the panel."""
    places, offsets = samples.places, samples.offsets
    for sample in range(samples.starts[index], samples.starts[index + 1]):
        simd.prefetch(radii, simd.item(places, 2 * (sample + _AHEAD) + 1))
        at, own = simd.item(places, 2 * sample), simd.item(places, 2 * sample + 1)
        down = simd.item(offsets, 2 * sample)
        across = simd.load(tables[1], simd.item(offsets, 2 * sample + 1), VECTOR)
        if adjoint:
            value = simd.repeat(simd.load(radii, own, _PAIR), VECTOR) * across
            for tap in range(ROW_TAPS):
                held = simd.load(panel, at + tap * PANEL_PITCH, VECTOR)
                weight = simd.item(tables[0], down + tap)
                simd.store(panel, at + tap * PANEL_PITCH, simd.fma(value, weight, held))
        else:
            value = simd.load(panel, at, VECTOR) * simd.item(tables[0], down)
            for tap in range(1, ROW_TAPS):
                held = simd.load(panel, at + tap * PANEL_PITCH, VECTOR)
                value = simd.fma(held, simd.item(tables[0], down + tap), value)
            simd.store(radii, own, simd.fold(value * across, _PAIR))
