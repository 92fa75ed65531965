"""Find the axis's tilt: opposite frames mirror each other about it."""

from dataclasses import replace

import numpy as np
from scipy import ndimage, optimize

from recon.arrays import Array, ratio, spans
from recon.errors import InputError
from recon.geometry import Coverage, Geometry, Panel
from recon.prepare.alignment.center import match_mirrors
from recon.prepare.alignment.opposites import Opposites, turn_covered
from recon.prepare.alignment.resampling import resampled
from recon.prepare.correction import correct
from recon.scan import Scan

WIDEST_TILT = 6.0
_MOST_SAMPLES, _SAMPLES_AT_FIRST = 384, 128
_WEAKEST_MATCH, _MOST_PAIRS, _VIEWS_IN_A_MEAN = 0.5, 4, 360
_RAYS_AT_ONCE = 1 << 23


def mirror_blends(geometry: Geometry) -> Array | None:
    """(side, pair, view): sums of views that mirror each other, if there are any.

    A cone has no opposite frames, but the mean of its full turn is its own mirror image.
    """
    turn = Coverage.of(geometry.angles, 360)
    if turn_covered(geometry) is None or not (geometry.pattern == "parallel" or turn.complete):
        return None
    along = (geometry.angles - turn.start) % 360
    distinct, views = np.unique(along.round(4), return_index=True)
    if geometry.pattern != "parallel":
        blends, few = np.zeros((2, 1, geometry.views)), views[:: -(-len(views) // _VIEWS_IN_A_MEAN)]
        blends[..., few] = Coverage.of(along[few], 360).shares / 360
        return blends
    spare = distinct[-1] - distinct[0] - 180
    count = int(np.clip(spare / 10, 1, _MOST_PAIRS))
    blends = np.zeros((2, count, geometry.views))
    for side, pair in np.ndindex(2, count):
        angle = distinct[0] + spare * (pair + 0.5) / count + 180 * side
        at = int(np.clip(np.searchsorted(distinct, angle), 1, len(distinct) - 1))
        share = (angle - distinct[at - 1]) / (distinct[at] - distinct[at - 1])
        blends[side, pair, views[at - 1 : at + 1]] = 1 - share, share
    return blends


def search_tilt(scan: Scan) -> float:
    """In degrees, from all the rows that the file has."""
    panel, blends = scan.geometry.panel(scan.rows), mirror_blends(scan.geometry)
    scan, before = scan.widened(1 << 15)
    if blends is None or scan.rows < 8:
        turn = "half" if scan.geometry.pattern == "parallel" else "full"
        raise InputError(f"--tilt auto needs a {turn} turn and 8 rows or more. Give the degrees.")
    if scan.origin.shifts is not None:
        scan = resampled(scan, replace(panel, row=panel.row + before, tilt=0.0))
    used = np.flatnonzero(blends.any(axis=(0, 1)))
    few, frames = (
        scan.select_views(used),
        np.empty((*blends.shape[:2], *scan.shape[1:]), np.float32),
    )
    for rows in spans(scan.rows, max(1, _RAYS_AT_ONCE // (len(used) * scan.shape[2]))):
        seen = correct(few, rows).bridged()
        frames[:, :, rows] = np.einsum("spv,rvc->sprc", blends[..., used].astype(np.float32), seen)

    panel = Panel((scan.rows - 1) / 2, (scan.shape[2] - 1) / 2, 0.0, panel.aspect)
    tilt, match = _refine(frames, _rough(frames, panel))
    if match < _WEAKEST_MATCH or abs(tilt) >= WIDEST_TILT:
        raise InputError("The tilt was not found. Check --angles, or give --tilt in degrees.")
    return round(tilt, 3)


def _strides(frames: Array, most: int) -> Array:
    return np.maximum(1, np.array(frames.shape[2:]) // most)


def _sample(images: Array, places: tuple[Array, Array], order: int = 1) -> Array:
    return np.array(
        [ndimage.map_coordinates(one, places, order=order, cval=np.nan) for one in images]
    )


def _rough(frames: Array, panel: Panel) -> Panel:
    """The tilt, to half a degree, at which the rows best share one axis."""
    down, across = _strides(frames, _SAMPLES_AT_FIRST)
    smooth = ndimage.uniform_filter(frames[:, 0], (1, down, across))
    rows, columns = np.mgrid[: frames.shape[2] : down, : frames.shape[3] : across]
    trials = []
    for tilt in sorted(np.arange(-5.5, 5.6, 0.5).tolist(), key=abs):
        turned = replace(panel, tilt=tilt)
        places = turned.untilt(rows, columns, inverse=True)
        sides = np.array(
            [ndimage.map_coordinates(a, places, order=1, mode="nearest") for a in smooth]
        )
        found = match_mirrors(
            Opposites(sides[:, :, None], np.ones((2, 1, 1, sides.shape[2]), bool))
        )
        trials.append((found.strength, replace(turned, column=found.center * across)))
    return max(trials, key=lambda trial: trial[0])[1]


def _refine(frames: Array, rough: Panel) -> tuple[float, float]:
    """The object may have risen between the two sides, so that is fitted too."""
    strides = _strides(frames, _MOST_SAMPLES)
    rows, columns = np.mgrid[: frames.shape[2] : strides[0], : frames.shape[3] : strides[1]]
    best = 0.0, -1.0
    for blur in 2, 4, 8:  # Only as much as noise and the steps between views demand
        width = (0, 0, *(blur * strides.max() / np.array([rough.aspect, 1])))
        narrow = ndimage.gaussian_filter(frames, width, mode="nearest")
        edges = narrow - ndimage.gaussian_filter(narrow, width, mode="nearest")
        margin = np.minimum(np.multiply(width[2:], 2), np.array(frames.shape[2:]) / 4).astype(int)
        edges[..., : margin[0], :] = edges[..., frames.shape[2] - margin[0] :, :] = np.nan
        edges[..., : margin[1]] = edges[..., frames.shape[3] - margin[1] :] = np.nan

        def mismatch(guess: Array, edges: Array = edges) -> float:
            center, tilt, rise = guess
            panel = replace(rough, column=center, tilt=tilt)
            a = _sample(edges[0], panel.untilt(rows - rise, columns, inverse=True))
            b = _sample(edges[1], panel.untilt(rows + rise, 2 * center - columns, inverse=True))
            misfit = 1 - ratio(
                2 * np.nansum(a * b, dtype=float), np.nansum(a * a + b * b, dtype=float)
            )
            return float(misfit) * (1 + 1e-3 * (rise / strides[0]) ** 2)

        start = np.array([rough.column, rough.tilt, 0.0])
        simplex = start + np.r_[np.zeros((1, 3)), np.diag([strides[1], 0.3, strides[0] / 2])]
        settings = {"initial_simplex": simplex, "xatol": 2e-3, "fatol": np.inf}
        fit = optimize.minimize(mismatch, start, method="Nelder-Mead", options=settings)
        best = float(fit.x[1]), 1 - float(fit.fun)
        if best[1] > 0.8:
            break
    return best
