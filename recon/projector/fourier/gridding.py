"""Interpolation between an image's spectrum and the radii on which its views' spectra lie.

Four complex numbers of a row fill a vector, so the kernel is four columns wide, and needs the
rows padded to twice their length. Down the columns a longer kernel is cheaper than padding. Each
way the error is about 2e-4. The weights are polynomials, and are not stored.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from recon.arrays import Array
from recon.compute import batch, fft, simd
from recon.compute.fft import LANES, POINT, VECTOR, Complex
from recon.compute.jit import inline, kernel
from recon.compute.simd import Vector

ROW_TAPS, COLUMN_TAPS = 6, 4
_TAPS, _TERMS = ROW_TAPS + COLUMN_TAPS, 6
# This many frequencies of eight views are placed, and then all fetched, which hides the latency.
RING = 16
_VIEWS_AHEAD = 2


class Window(NamedTuple):
    """A Kaiser-Bessel window, with the beta that leaves the least error at this padding."""

    taps: int
    padding: float
    beta: float

    def scales(self, places: Array) -> Array:
        """What undoes its taper, at these shares of the padded length from the origin."""
        z = np.sqrt(self.beta**2 - (np.pi * self.taps * places) ** 2)
        return z / np.sinh(z) * (np.sinh(self.beta) / self.beta)

    def polynomials(self) -> Array:
        """(tap, power): the weights of least error, at an offset from the middle of the taps."""
        places, offsets = np.linspace(-0.5, 0.5, 201) / self.padding, np.linspace(-0.5, 0.5, 41)
        taps = np.arange(self.taps) - (self.taps - 1) / 2

        def waves(frequencies: Array, heights: Array | float) -> Array:
            phases = 2 * np.pi * np.outer(places, frequencies)
            return np.vstack([heights * np.cos(phases), heights * np.sin(phases)])

        weights = np.linalg.lstsq(waves(taps, self.scales(places)[:, None]), waves(offsets, 1.0))[0]
        return np.polynomial.polynomial.polyfit(offsets, weights.T, _TERMS - 1).T


DOWN, ACROSS = Window(ROW_TAPS, 1.25, 10.74), Window(COLUMN_TAPS, 2.0, 8.54)


@cache
def polynomials(dtype: np.dtype) -> Array:
    return np.vstack([DOWN.polynomials(), ACROSS.polynomials()]).astype(dtype, order="C")


class Scratch(NamedTuple):
    corners: Array  # (frequency, row or column, lane): of the first tap
    weights: Array  # (frequency, tap, lane), and last the sign of the imaginary part
    sums: Array  # (frequency, lane, a row's taps)
    block: Array


def make_scratch(dtype: np.dtype) -> Scratch:
    return Scratch(
        batch.empty((RING, 2, LANES), np.int32),
        batch.empty((RING, _TAPS + 1, LANES), dtype),
        batch.empty((RING, LANES, LANES), dtype),
        batch.empty((LANES, LANES), dtype),
    )


@kernel
def interpolate(
    band: tuple[int, int],
    directions: Array,
    lengths: tuple[int, int],
    terms: Array,
    spectrum: Array,
    radii: Array,
    scratch: Scratch,
    adjoint: bool,
) -> None:
    """Set a band of frequencies of the radii, or add their adjoint to the spectrum.

    `directions` is the step along each radius, down and across, in cycles a voxel.
    """
    pitch, corners = spectrum.shape[1], scratch.corners
    for first in range(band[0], band[1], RING):
        count = min(RING, band[1] - first)
        for views in range(len(radii)):
            step, start = fft.load_point(directions, views * POINT), views * radii.shape[1] + first
            later = fft.load_point(directions, min(views + _VIEWS_AHEAD, len(radii) - 1) * POINT)
            for slot in range(count):
                down, across, side = _locate(step, first + slot, lengths)
                simd.store(scratch.weights, (slot * (_TAPS + 1) + _TAPS) * LANES, side)
                _weigh(down, 0, ROW_TAPS, terms, scratch, slot)
                _weigh(across, ROW_TAPS, COLUMN_TAPS, terms, scratch, slot)
                _store_corners(corners, slot * POINT, down, across, pitch)
                down, across, _ = _locate(later, first + slot, lengths)
                _store_corners(corners, slot * POINT + LANES, down + 2, across + 2, pitch)
                simd.prefetch(radii, (start + radii.shape[1] + slot) * POINT)
                if adjoint:
                    _spread_across(radii, (start + slot) * POINT, scratch, slot)
            for slot in range(count):
                for lane in range(LANES):
                    ahead = simd.item(corners, slot * POINT + LANES + lane)
                    simd.prefetch(spectrum, ahead)
                    simd.prefetch(spectrum, ahead + pitch)
                    at = simd.item(corners, slot * POINT + lane)
                    _sum_down(spectrum, at, scratch, slot, lane, adjoint)
            for slot in range(count * (not adjoint)):
                _sum_across(radii, (start + slot) * POINT, scratch, slot)


@inline
def _locate(step: Complex, frequency: int, lengths: tuple[int, int]) -> tuple[Vector, ...]:
    """The spectrum repeats, and its left half is the conjugate of its right half."""
    down, across = step[0] * frequency, step[1] * frequency
    across = across - simd.floor(across + 0.5)
    side = simd.sign(across)
    down = (down - simd.floor(down + 0.5)) * side
    return simd.fma(down, lengths[0], lengths[0] // 2), across * side * lengths[1], side


@inline
def _store_corners(corners: Array, at: int, down: Vector, across: Vector, pitch: int) -> None:
    row, column = simd.widen(simd.floor(down)), simd.widen(simd.floor(across))
    simd.store(corners, at, simd.fma(row, pitch, column + column))


@inline
def _weigh(place: Vector, first: int, taps: int, terms: Array, scratch: Scratch, slot: int) -> None:
    """Opposite taps share their even powers, and their odd ones but for the sign."""
    offset = place - simd.floor(place) - 0.5
    square, at = offset * offset, (slot * (_TAPS + 1) + first) * LANES
    for tap in range(taps // 2):
        highest = (first + tap + 1) * _TERMS - 2
        even, odd = simd.spread(terms, highest, VECTOR), simd.spread(terms, highest + 1, VECTOR)
        for lower in range(2, _TERMS, 2):
            even = simd.fma(even, square, simd.item(terms, highest - lower))
            odd = simd.fma(odd, square, simd.item(terms, highest - lower + 1))
        odd = odd * offset
        simd.store(scratch.weights, at + tap * LANES, even + odd)
        simd.store(scratch.weights, at + (taps - 1 - tap) * LANES, even - odd)


@inline
def _sum_down(
    spectrum: Array, at: int, scratch: Scratch, slot: int, lane: int, adjoint: bool
) -> None:
    pitch, weights = spectrum.shape[1], slot * (_TAPS + 1) * LANES + lane
    if adjoint:
        value = simd.load(scratch.sums, (slot * LANES + lane) * LANES, VECTOR)
        for tap in range(ROW_TAPS):
            weight = simd.item(scratch.weights, weights + tap * LANES)
            held = simd.load(spectrum, at + tap * pitch, VECTOR)
            simd.store(spectrum, at + tap * pitch, simd.fma(value, weight, held))
    else:
        value = simd.zeros(spectrum, VECTOR)
        for tap in range(ROW_TAPS):
            weight = simd.item(scratch.weights, weights + tap * LANES)
            value = simd.fma(simd.load(spectrum, at + tap * pitch, VECTOR), weight, value)
        simd.store(scratch.sums, (slot * LANES + lane) * LANES, value)


@inline
def _weight_across(scratch: Scratch, slot: int, tap: int) -> Vector:
    return simd.load(scratch.weights, (slot * (_TAPS + 1) + ROW_TAPS + tap) * LANES, VECTOR)


@inline
def _sum_across(radii: Array, at: int, scratch: Scratch, slot: int) -> None:
    simd.transpose(scratch.sums, slot * LANES * LANES, LANES, scratch.block, 0, LANES)
    real = imaginary = simd.zeros(radii, VECTOR)
    for tap in range(COLUMN_TAPS):
        z, weight = fft.load_point(scratch.block, tap * POINT), _weight_across(scratch, slot, tap)
        real, imaginary = simd.fma(z[0], weight, real), simd.fma(z[1], weight, imaginary)
    fft.store_point(radii, at, (real, imaginary * _weight_across(scratch, slot, COLUMN_TAPS)))


@inline
def _spread_across(radii: Array, at: int, scratch: Scratch, slot: int) -> None:
    real, imaginary = fft.load_point(radii, at)
    imaginary = imaginary * _weight_across(scratch, slot, COLUMN_TAPS)
    for tap in range(COLUMN_TAPS):
        weight = _weight_across(scratch, slot, tap)
        fft.store_point(scratch.block, tap * POINT, (real * weight, imaginary * weight))
    simd.transpose(scratch.block, 0, LANES, scratch.sums, slot * LANES * LANES, LANES)
