"""Find the rotation axis: a view is the mirror image, about the axis, of the view opposite."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from recon.arrays import Array, ratio
from recon.errors import InputError
from recon.geometry import Coverage, FanBeam, Geometry

_MOST_ANGLES = 1024
# A half turn must overlap its mirror image widely. An offset full turn need not.
_MARGINS = {"half": 0.1, "full": 0.02}
_BLURRED_AWAY = 5.5  # Standard deviations past which a Gaussian is lost in rounding
_CLOSE_MATCH = 0.65
_WEAKEST_MATCH = 0.25


class CenterNotFound(InputError):
    pass


@dataclass(frozen=True)
class CenterSearch:
    center: float
    candidates: Array
    match: Array  # Correlation with the mirror image, at each candidate


def turn_covered(geometry: Geometry) -> str | None:
    """A "full" or a "half" turn, or None if no view has an opposite."""
    turn = Coverage.of(geometry.angles, 360)
    if geometry.views < 4:
        return None
    if turn.complete:
        return "full"
    fan = np.ptp(np.degrees(geometry.fan_angles_rad(np.array([0, geometry.columns - 1]))))
    return "half" if turn.arc >= 177 + fan else None


def search_center(sinograms: Array, geometry: Geometry) -> CenterSearch:
    """`sinograms` is (slice, view, column), of line integrals with no gaps."""
    turn = turn_covered(geometry)
    if turn is None:
        raise CenterNotFound(
            "The axis cannot be found from less than a half turn (plus the fan angle). "
            "Give its column with --center."
        )
    search = _search(sinograms, replace(geometry, center=None), turn)
    if isinstance(geometry, FanBeam):  # Which rays are opposite depends a little on the axis.
        search = _search(sinograms, replace(geometry, center=search.center), turn)
    return search


def _search(sinograms: Array, geometry: Geometry, turn: str) -> CenterSearch:
    """Fine detail places the axis best, so blur only as much as the noise demands."""
    parallel = [_as_parallel(sinogram, geometry, turn) for sinogram in sinograms]
    trials = []
    for blur in max(1.5, geometry.columns / 400) * 2.0 ** np.arange(4):
        match, best = _mirror_match(parallel, turn, blur)
        trials.append((match[best], best, match))
        if match[best] >= _CLOSE_MATCH or blur > geometry.columns / 32:
            break
    peak, best, match = max(trials, key=lambda trial: trial[0])

    margin = max(2, round(2 * geometry.columns * _MARGINS[turn]))
    if peak < _WEAKEST_MATCH:
        raise CenterNotFound(
            "The axis was not found: the views match their opposites about no column. "
            "Check --angles, or give the axis with --center."
        )
    if not margin < best < len(match) - 1 - margin:
        raise CenterNotFound(
            "The axis was not found: the best match is at the edge of the search. "
            "Check --angles, or give the axis with --center."
        )
    before, after = match[best - 1], match[best + 1]
    nudge = np.clip(ratio(after - before, 2 * (2 * peak - before - after)), -1, 1)
    return CenterSearch(round(float(best + nudge) / 2, 2), np.arange(len(match)) / 2, match)


def _mirror_match(sinograms: list[Array], turn: str, blur: float) -> tuple[Array, int]:
    """The correlation with the mirror image about each half column, and the best of them."""
    columns = sinograms[0].shape[1]
    length = fft.next_fast_len(2 * columns, real=True)
    spectrum, energy = np.zeros(length // 2 + 1, complex), np.zeros(columns)
    for sinogram in sinograms:
        halves = _opposite_halves(sinogram, turn, blur)
        first, second = (fft.rfft(half, length) for half in halves)
        spectrum += (first * second).sum(axis=0)
        energy += np.square(halves, dtype=np.float64).sum(axis=(0, 1))

    # Entry k compares column t with column k - t, as the mirror about column k / 2 would.
    products = fft.irfft(spectrum, length)[: 2 * columns - 1]
    window = np.ones(columns)
    overlap, total = np.convolve(window, window), np.convolve(energy, window)
    match = ratio(2 * products, total + 1e-4 * energy.sum())
    # A close match over few columns and a fair one over many are weighed as evidence would be.
    evidence = -np.log1p(-np.minimum(match, 0.999)) * np.sqrt(overlap)
    return match, int(evidence.argmax())


def _as_parallel(sinogram: Array, geometry: Geometry, turn: str) -> Array:
    """Resample to evenly spaced parallel views over exactly a half or a full turn."""
    cover = Coverage.of(geometry.angles, 360)
    span = 360 if turn == "full" else 180
    along, index, repeats = np.unique(
        np.round((geometry.angles - cover.start) % 360, 4), return_inverse=True, return_counts=True
    )
    merged = np.zeros((len(along), geometry.columns), np.float32)
    for place, view in zip(index, sinogram, strict=True):
        merged[place] += view / np.float32(repeats[place])
    per_half = min(max(2, round(len(along) * 180 / cover.arc)), _MOST_ANGLES)
    fan = np.degrees(geometry.fan_angles_rad(np.arange(geometry.columns)))
    wanted = along[0] - fan.min() + np.arange(per_half * span // 180) * 180 / per_half
    period = 360 if turn == "full" else None
    if not fan.any():  # All columns take the same two views.
        known = np.append(along, along[0] + 360) if period else along
        first, share = np.divmod(np.interp(wanted, known, np.arange(len(known))), 1)
        before, after = (merged[(first.astype(int) + k) % len(along)] for k in (0, 1))
        return before + (after - before) * share[:, None].astype(np.float32)
    resampled = [
        np.interp(wanted + shift, along, column, period=period)
        for shift, column in zip(fan, merged.T, strict=True)
    ]
    return np.array(resampled, np.float32).T


def _opposite_halves(sinogram: Array, turn: str, blur: float) -> Array:
    """Two arrays that are mirror images about the axis, with edges stressed and noise damped.

    A half turn has opposites only at its seam. Joined to its mirror image it must make a
    sinogram, whose 2-D spectrum is empty outside a double wedge (Vo et al. 2014). So what the
    half turn alone puts outside the wedge must cancel what its mirror image puts there.
    """
    views, columns = sinogram.shape
    length = fft.next_fast_len(2 * columns, real=True)
    frequency = fft.rfftfreq(length) * 2 * np.pi
    frequency = frequency[frequency * blur < _BLURRED_AWAY]
    slopes = np.gradient(sinogram, axis=1)
    spectrum = fft.rfft(slopes, length)[:, : len(frequency)]
    spectrum *= np.exp(-((frequency * blur) ** 2) / 2).astype(np.float32)
    if turn == "half":
        harmonic = np.abs(fft.fftfreq(2 * views, 1 / (2 * views)))[:, None]
        # A jump at the seam falls off as 1 / harmonic and noise does not, so weigh by that.
        wedge = frequency * columns / 2 + 2
        outside = ratio((harmonic > wedge) * np.sqrt(wedge), harmonic).astype(np.float32)
        spectrum = fft.ifft(fft.fft(spectrum, 2 * views, axis=0) * outside, axis=0)
    first, second = np.split(fft.irfft(spectrum, length)[:, :columns], 2)
    # Mirroring turns a slope's sign, and so does cancelling.
    return np.array([first, second if turn == "half" else -second])
