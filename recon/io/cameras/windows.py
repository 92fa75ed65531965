"""Energy windows: which is the photopeak, and the scatter under it."""

from typing import NamedTuple

import numpy as np
import scipy

from recon.arrays import Array, ratio
from recon.camera import live_columns, live_rows
from recon.errors import InputError, MissingFact
from recon.io.cameras.acquisition import Acquisition, Window
from recon.notes import warning
from recon.units import FWHM_PER_SIGMA

_SMOOTHING_MM = 20.0
_WIDEST_GAP = 0.06  # Of the photopeak's energy, between windows that adjoin
_ANOTHER_PEAK = 0.3  # Of the photopeak's counts per keV


class Channel(NamedTuple):
    """One window of one file."""

    scan: Acquisition
    number: int

    @property
    def window(self) -> Window:
        return self.scan.windows[self.number]

    @property
    def frames(self) -> Array:
        return self.scan.frames[self.number]


def channels_of(scans: list[Acquisition]) -> list[Channel]:
    return [Channel(scan, number) for scan in scans for number in range(len(scan.windows))]


def adjoins(side: Window, peak: Window) -> bool:
    gaps = (peak.low or 0) - (side.high or 0), (side.low or 0) - (peak.high or 0)
    return min(map(abs, gaps)) <= _WIDEST_GAP * (peak.middle or 0)


def choose_peak(channels: list[Channel], asked: int | None, notes: list[str]) -> Channel:
    windows = [one.window for one in channels]
    listing = ", ".join(f"{n}" + f" ({w})" * bool(w.width) for n, w in enumerate(windows, 1))
    if asked is not None and not 1 <= asked <= len(windows):
        raise InputError(f"There is no --window {asked}. Choose from: {listing}.")
    if asked is not None or len(windows) == 1:
        return channels[(asked or 1) - 1]
    if not all(window.width for window in windows):
        raise MissingFact(f"Say which energy window is the photopeak with --window: {listing}.")
    density = np.array(
        [np.nansum(one.frames, dtype=float) / (one.window.width or 1) for one in channels]
    )
    peak = int(density.argmax())
    note = f"Took window {peak + 1}, which has the most counts per keV, of {listing} (--window)."
    rivals = [w for k, w in enumerate(windows) if density[k] > _ANOTHER_PEAK * density[peak]]
    has_rival = any(w is not windows[peak] and not adjoins(w, windows[peak]) for w in rivals)
    notes.append(warning(f"There are several photopeaks. {note}") if has_rival else note)
    return channels[peak]


def neighbours(channels: list[Channel], peak: Window, count: int) -> list[Channel]:
    """The nearest window below the photopeak, and if `count` is 2 the nearest above."""
    places = np.array([(one.window.low or 0) - (peak.low or 0) for one in channels])
    sides = (side for side in (-places, places)[:count] if (side > 0).any())
    return [channels[int(np.where(side > 0, side, np.inf).argmin())] for side in sides]


def scatter_from(sides: list[Channel], peak: Channel, scale: float | None) -> Array:
    notes, counts = peak.scan.notes, []
    if not all(one.window.width for one in (peak, *sides)):
        raise InputError(
            "--scatter needs each window's limits, which the file lacks. Use --background."
        )
    if any(one.window.has_gaps for one in (peak, *sides)):
        raise InputError(
            "A window sums several ranges of energy, and --scatter needs each apart. Export them "
            "apart, or give an estimate with --background."
        )
    for side in sides:
        if not adjoins(side.window, peak.window):
            fault = f"The window of {side.window} does not adjoin the photopeak's, {peak.window}"
            if scale is None:
                raise InputError(
                    f"{fault}, so it does not show its scatter. Name one that does, or give a "
                    "measured --scatter-scale."
                )
            notes.append(warning(f"{fault}."))
        turns = ([(o.views, o.start, o.clockwise) for o in one.scan.orbits] for one in (side, peak))
        if side.frames.shape != peak.frames.shape or next(turns) != next(turns):
            raise InputError(
                "The scatter window has other views than the photopeak. Check its file."
            )
        own, wanted = (one.scan.of_views("seconds") for one in (side, peak))
        longer = 1 if own is None or wanted is None else (wanted / own)[:, None, None]
        counts.append((np.nan_to_num(side.frames.astype(np.float32)) * longer, side.window))
    notes.append(f"Scatter is from {' and '.join(str(side.window) for side in sides)}, smoothed.")
    return (scale or 1) * trapezium(counts, peak.window, peak.scan.facts.get("pixel_size") or 4.0)


def trapezium(sides: list[tuple[Array, Window]], peak: Window, pixel: float) -> Array:
    """The scatter under the photopeak. With one side, the other is taken as 0."""
    estimate = sum(counts / (side.width or 1) for counts, side in sides) * (peak.width or 1) / 2
    sigma = _SMOOTHING_MM / FWHM_PER_SIGMA / pixel

    def smoothed(values: Array) -> Array:
        reach = min(64, int(4 * sigma) + 1)
        return scipy.ndimage.gaussian_filter(values, sigma, axes=(1, 2), radius=reach)

    # Dead rows and columns must not dilute their neighbours.
    estimate = np.clip(estimate, 0, None).astype(np.float32)
    live = np.outer(live_rows(estimate), live_columns(estimate))[None].astype(np.float32)
    return ratio(smoothed(estimate * live) * live, smoothed(live))
