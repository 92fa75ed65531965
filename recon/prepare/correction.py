"""Flat and dark correction, and bad rays."""

from collections import Counter
from collections.abc import Callable
from itertools import product

import numpy as np

from recon.arrays import Array, spans
from recon.compute.threads import thread_map
from recon.scan import Scan, Sinograms, air_columns, line_integrals
from recon.stack import Stack

BAD_RAYS = "bad rays (not finite, or flat not above dark) were given zero weight"
STARVED_RAYS = (
    "rays had no counts; where a logarithm is needed they get half the least transmission"
)

# Values past this are markers for missing data, and their squares would overflow.
ABSURD = 1e15
_RAYS_AT_ONCE = 1 << 16

_Tile = tuple[slice, slice]


def correct(scan: Scan, rows: slice, dtype: type = np.float32) -> Sinograms:
    """Everything is floating point before the dark comes off, so unsigned counts cannot wrap."""
    sinograms = _normalised(scan, rows, dtype)
    for array in sinograms.values, sinograms.valid, sinograms.counts:
        if array is not None and scan.origin.blocked is not None:
            array[:, scan.origin.blocked] = 0
        if array is not None and scan.origin.live is not None:
            array *= scan.origin.live[rows, None]
    if scan.origin.gain is not None:
        sinograms.values[:] *= scan.origin.gain[:, rows].T[..., None]
    return sinograms


def _normalised(scan: Scan, rows: slice, dtype: type) -> Sinograms:
    frames = scan.projections.rows(rows).swapaxes(0, 1)
    values: Array = np.empty(frames.shape, dtype)
    valid = np.empty(frames.shape, bool)
    with np.errstate(invalid="ignore", over="ignore"):
        if scan.kind != "counts":

            def copy(tile: _Tile) -> None:
                values[tile] = frames[tile]
                _drop_bad_rays(values[tile], True, valid[tile])

            _by_tiles(copy, frames.shape)
            return Sinograms(scan.kind, values, valid)

        dark, blank = _references(scan, frames, rows, dtype)
        usable = (blank > 0) & (blank < ABSURD)
        blank, counts = np.where(usable, blank, 0), np.empty_like(values)
        darks, blanks, usable = (np.broadcast_to(a, frames.shape) for a in (dark, blank, usable))
        is_starved = np.zeros(len(frames), bool)

        def normalise(tile: _Tile) -> None:
            own = counts[tile]
            own[:] = frames[tile]
            own -= darks[tile]
            _drop_bad_rays(own, usable[tile], valid[tile])
            np.maximum(own, 0, out=own)
            values[tile], starved = line_integrals(own, blanks[tile], valid[tile])
            is_starved[tile[0]][starved.any(axis=(1, 2))] = True

        _by_tiles(normalise, frames.shape)
        for row in np.flatnonzero(is_starved)[:, None]:  # These need their whole slice.
            values[row] = line_integrals(counts[row], blanks[row], valid[row])[0]
        return Sinograms("counts", values, valid, counts, blank)


def _by_tiles(work: Callable[[_Tile], None], shape: tuple[int, ...]) -> None:
    """All the steps on a tile of (slice, view, column) cross memory once."""
    slices, views, columns = shape
    lines = max(1, _RAYS_AT_ONCE // columns)
    thread_map(work, list(product(spans(slices, max(1, lines // views)), spans(views, lines))))


def _drop_bad_rays(values: Array, usable: Array | bool, valid: Array) -> None:
    valid[:] = usable
    if not (values.min() > -ABSURD and values.max() < ABSURD):
        valid &= np.abs(values) < ABSURD
    if not valid.all():
        values[~valid] = 0


def _references(scan: Scan, frames: Array, rows: slice, dtype: type) -> tuple[Array, Array]:
    """The dark, and the open beam above it."""
    dark: Array = np.zeros((1, 1, frames.shape[2]), dtype)
    if scan.darks is not None:
        dark = _finite_mean(_frames(scan.darks, rows, dtype))
    if scan.flats is None:
        return dark, _air_level(frames, dark)
    times = scan.origin.flat_times, scan.origin.times_of_views(frames.shape[1])
    blank = _flat(_frames(scan.flats, rows, dtype), *times) - dark
    return dark, blank * np.asarray(scan.origin.flat_scale, dtype).reshape(-1, 1)


def tally_rays(sinograms: Sinograms, slices: slice, blocked: Array | None) -> Counter[str]:
    valid = sinograms.valid[slices]
    good = int(np.count_nonzero(valid))
    unused = 0 if blocked is None else valid[:, blocked].size
    tallies = Counter({BAD_RAYS: valid.size - good - unused})
    if sinograms.counts is not None:  # Bad rays have no counts either.
        tallies[STARVED_RAYS] = good - sum(
            int(np.count_nonzero(counts > 0)) for counts in sinograms.counts[slices]
        )
    return tallies


def _frames(stack: Stack, rows: slice, dtype: type) -> Array:
    return np.asarray(stack.rows(rows), dtype).swapaxes(0, 1)


def mean_frame(stack: Stack, rows: slice) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):
        return np.ascontiguousarray(_finite_mean(_frames(stack, rows, np.float32))[:, 0])


def _finite_mean(values: Array, axis: int = 1) -> Array:
    finite = np.abs(values) < ABSURD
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


def _air_level(frames: Array, dark: Array) -> Array:
    """For each slice, the brighter edge in a typical view, so the object may cross an edge."""
    edge = air_columns(frames.shape[2])
    sides = [
        _finite_mean(frames[side].astype(dark.dtype, order="C") - dark[side], axis=2)
        for side in (np.s_[..., :edge], np.s_[..., -edge:])
    ]
    return np.median(np.nan_to_num(np.fmax(*sides)), axis=1, keepdims=True)
