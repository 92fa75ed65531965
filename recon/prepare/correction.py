"""Flat and dark correction, and bad rays."""

from collections import Counter

import numpy as np

from recon.arrays import Array
from recon.scan import Scan, Sinograms, air_columns, line_integrals
from recon.stack import Stack

BAD_RAYS = "bad rays (not finite, or flat not above dark) were given zero weight"
STARVED_RAYS = (
    "rays had no counts; where a logarithm is needed they get half the least transmission"
)

# Values past this are markers for missing data, and their squares would overflow.
_ABSURD = 1e15


def correct(scan: Scan, rows: slice, dtype: type = np.float32) -> Sinograms:
    """Everything is floating point before the dark comes off, so unsigned counts cannot wrap."""
    with np.errstate(invalid="ignore", over="ignore"):
        raw: Array = np.array(scan.projections.rows(rows).swapaxes(0, 1), dtype, order="C")
        if scan.kind != "counts":
            valid = np.abs(raw) < _ABSURD
            raw[~valid] = 0
            return Sinograms(scan.kind, raw, valid)

        dark: Array | float = 0.0
        if scan.darks is not None:
            dark = _finite_mean(_frames(scan.darks, rows, dtype))
        raw -= dark
        if scan.flats is None:
            blank = _air_level(raw)
        else:
            times = scan.origin.flat_times, scan.origin.times_of_views(raw.shape[1])
            blank = _flat(_frames(scan.flats, rows, dtype), *times) - dark
            blank *= scan.origin.flat_scale
        usable = (blank > 0) & (blank < _ABSURD)
        valid = (np.abs(raw) < _ABSURD) & usable
        raw[~valid] = 0
        counts, blank = np.maximum(raw, 0, out=raw), np.where(usable, blank, 0)
        return Sinograms("counts", line_integrals(counts, blank, valid)[0], valid, counts, blank)


def tally_rays(sinograms: Sinograms, slices: slice) -> Counter[str]:
    valid = sinograms.valid[slices]
    good = int(np.count_nonzero(valid))
    tallies = Counter({BAD_RAYS: valid.size - good})
    if sinograms.counts is not None:  # Bad rays have no counts either.
        tallies[STARVED_RAYS] = good - int(np.count_nonzero(sinograms.counts[slices] > 0))
    return tallies


def _frames(stack: Stack, rows: slice, dtype: type) -> Array:
    return np.asarray(stack.rows(rows), dtype).swapaxes(0, 1)


def _finite_mean(values: Array, axis: int = 1) -> Array:
    finite = np.abs(values) < _ABSURD
    total = values.sum(axis, np.float64, where=finite, keepdims=True)
    return (total / finite.sum(axis, keepdims=True)).astype(values.dtype)


def _flat(frames: Array, times: Array | None, view_times: Array) -> Array:
    """The mean of each series of flats, interpolated between series for each view."""
    if times is None or np.ptp(times) == 0:
        return _finite_mean(frames)
    moments = np.unique(times)
    place = np.interp(view_times, moments, np.arange(len(moments)))
    if np.array_equal(moments, times) and np.allclose(place, place.round()):  # A blank scan.
        return frames[:, place.round().astype(int)]
    series = np.concatenate(
        [_finite_mean(frames[:, times == moment]) for moment in moments], axis=1
    )
    before = np.minimum(place.astype(int), len(moments) - 2)
    share = (place - before).astype(frames.dtype)[:, None]
    return series[:, before] * (1 - share) + series[:, before + 1] * share


def _air_level(counts: Array) -> Array:
    """For each slice, the brighter edge in a typical view, so the object may cross an edge."""
    edge = air_columns(counts.shape[2])
    sides = [_finite_mean(side, axis=2) for side in (counts[..., :edge], counts[..., -edge:])]
    return np.median(np.nan_to_num(np.fmax(*sides)), axis=1, keepdims=True)
