"""Find how each view has moved, by matching it to the projection of a trial volume.

The volume and the shifts descend one misfit together, on a band of rows, from coarse columns to
fine ones. Shifts that a move of the whole object would explain cannot be known, and are left at 0.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from recon.arrays import Array, group_means, spans
from recon.errors import InputError
from recon.geometry import Coverage, Geometry, Volume
from recon.prepare.alignment.resampling import resampled
from recon.prepare.blocked import blocked_views
from recon.prepare.correction import correct
from recon.prepare.survey import measure_extent, sample_rows, shows_an_object, spread_rows
from recon.projector import build_matrix
from recon.scan import Scan

_COARSEST, _FINEST = 48, 512  # Columns
_BAND, _MOST_ROWS_JOINED = 28, 4
_WITNESSES = 48  # Views
_ITERATIONS = 40, 20  # On the coarsest columns, and on the others
_BLUR, _LONGEST_STEP = 1.0, 1.0  # Pixels


def search_shifts(scan: Scan) -> Array:
    """(view, 2): the columns and rows by which each has moved, about the geometry's axis."""
    sample = sample_rows(scan)
    if scan.shape[0] < 8 or scan.shape[2] < 16 or not shows_an_object(sample):
        raise InputError("--shifts auto needs an object in 8 views or more. Give them in a file.")
    clear = ~blocked_views(sample) if scan.kind != "emission" else np.ones(scan.shape[0], bool)
    geometry, columns = scan.geometry.plane().select_views(clear), scan.shape[2]
    radius = measure_extent(sample[:, clear], geometry).radius
    finest = -(-columns // _FINEST)
    down = min(finest, _MOST_ROWS_JOINED, max(1, scan.rows // _BAND))
    band = _band(scan.select_views(clear), sample[:, clear], down, finest)

    found, levels = np.zeros((geometry.views, 2)), max(0, int(np.log2(band.shape[2] / _COARSEST)))
    for level in range(levels, -1, -1):
        joined = np.array([2**level, min(2**level, max(1, len(band) // 12))])
        views = _binned(band, joined[1], joined[0]).swapaxes(0, 1)
        scale = joined * [finest, down]
        coarse = _coarser(geometry, int(scale[0]), views.shape[2])
        found = scale * _descend(views, coarse, radius, found / scale, _ITERATIONS[level < levels])

    found[:, 1] *= _steadies_the_rows(scan.select_views(clear), found[:, 1])
    panel, shifts = (
        replace(scan.geometry.panel(scan.rows), row=0, column=0),
        np.zeros((len(clear), 2)),
    )
    shifts[clear, 1], shifts[clear, 0] = panel.untilt(found[:, 1], found[:, 0], inverse=True)
    return shifts


def _steadies_the_rows(scan: Scan, downs: Array) -> bool:
    """In a band, a tapering opaque part passes for a rise and fall. The full height can tell."""
    if scan.rows <= _BAND:
        return True
    views = np.arange(0, len(downs), -(-len(downs) // _WITNESSES))
    few = scan.select_views(views)
    means = [correct(few, rows).bridged().mean(axis=2) for rows in spans(scan.rows, 64)]
    slopes = ndimage.gaussian_filter1d(np.concatenate(means).T, 1.5, order=1, mode="nearest")
    moved = _moved_back(slopes[..., None], np.c_[0 * views, downs[views]])[..., 0]
    before, after = (np.abs(one - np.median(one, axis=0)).mean() for one in (slopes, moved))
    return bool(after < 1.02 * before)


def _band(scan: Scan, sample: Array, down: int, across: int) -> Array:
    """(slice, view, column) about the row with the most detail, or that level with a source."""
    panel, blurred = scan.geometry.panel(scan.rows), group_means(sample, 128, axis=2)
    detail = np.square(np.diff(blurred, axis=2)).mean(axis=(1, 2))
    detail = np.convolve(detail, [0.5, 1, 0.5])[1:-1]
    middle = panel.row if scan.geometry.couples_slices else spread_rows(scan.rows)[detail.argmax()]
    height = min(scan.rows, _BAND * down) // down * down
    first = int(np.clip(middle - height // 2, 0, scan.rows - height))
    scan = resampled(scan, panel) if panel.tilt else scan
    parts = (slice(first + part.start, first + part.stop) for part in spans(height, 4 * down))
    return np.concatenate([_binned(correct(scan, rows).bridged(), down, across) for rows in parts])


def _binned(band: Array, down: int, across: int) -> Array:
    rows, columns = len(band) // down, band.shape[2] // across
    blocks = band[: rows * down, :, : columns * across].reshape(rows, down, -1, columns, across)
    return blocks.mean(axis=(1, 4))


def _coarser(geometry: Geometry, joined: int, columns: int) -> Geometry:
    center = min((geometry.axis_column - (joined - 1) / 2) / joined, columns - 0.5)
    return replace(geometry, columns=columns, center=center, pixel_size=geometry.pitch * joined)


def _descend(views: Array, geometry: Geometry, radius: float, shifts: Array, steps: int) -> Array:
    """FISTA on a non-negative volume, with a Gauss-Newton step in each view's shift."""
    _, rows, columns = views.shape
    size = int(np.clip(2.2 * radius / geometry.pitch_at_axis + 8, 16, 2 * columns))
    grid = geometry.grid(
        min(size, geometry.largest_grid(geometry.pitch_at_axis)), geometry.pitch_at_axis
    )
    matrix, metric = build_matrix(geometry, Volume(grid), model="auto"), _metric(geometry)
    shares = np.sqrt(Coverage.of(geometry.angles, 180).shares.astype(np.float32))[:, None, None]

    def weigh(residual: Array) -> Array:
        return shares * fft.irfft(fft.rfft(residual, 2 * columns) * metric)[..., :columns]

    probe = np.random.default_rng(0).random((1, *grid.shape), np.float32)
    for _ in range(8):
        probe = matrix.adjoint(weigh(weigh(matrix.forward(probe / np.linalg.norm(probe)))))
    step = 0.9 / np.linalg.norm(probe)

    views = ndimage.gaussian_filter1d(views, _BLUR, axis=1, mode="nearest")
    volume = ahead = np.zeros((rows, *grid.shape), np.float32)
    shifts_ahead = shifts
    for k in range(steps):
        trial, seen = matrix.forward(ahead), _on_the_detector(shifts_ahead, rows, columns)
        residual = weigh((_moved_back(views, shifts_ahead) - trial) * seen)
        before = volume, shifts
        volume = np.maximum(ahead + step * matrix.adjoint(weigh(residual) * seen), 0)
        if k >= 2:
            shifts = _gauged(shifts_ahead + _newton_step(trial, residual, seen, weigh), geometry)
        momentum = min(k / (k + 3), 0.85)
        ahead = volume + np.float32(momentum) * (volume - before[0])
        shifts_ahead = shifts + 0.5 * momentum * (shifts - before[1])
    return shifts


def _metric(geometry: Geometry) -> Array:
    """The root of a ramp, as far as the views can support one, and blurred."""
    f = fft.rfftfreq(2 * geometry.columns)
    supported = geometry.views / (np.pi * geometry.columns)
    ramp = np.clip(f, f[1], max(supported, 2 * f[1]))
    return (np.sqrt(ramp) * np.exp(-2 * (np.pi * _BLUR * f) ** 2)).astype(np.float32)


def _moved_back(views: Array, shifts: Array) -> Array:
    """By cubic convolution. Past the edges, the last pixel stands in."""
    for axis, shift in (2, shifts[:, 0]), (1, shifts[:, 1]):
        whole, x = np.floor(shift).astype(int), (shift % 1).astype(np.float32)[:, None, None]
        taps = [
            -x * (1 - x) ** 2,
            2 - 5 * x**2 + 3 * x**3,
            x + 4 * x**2 - 3 * x**3,
            -(x**2) * (1 - x),
        ]
        length = views.shape[axis]
        places = (whole[:, None] + np.arange(-1, length + 2)).clip(0, length - 1)
        wide = np.take_along_axis(views, np.expand_dims(places, 3 - axis), axis).swapaxes(axis, 2)
        total = sum(tap / 2 * wide[..., k : k + length] for k, tap in enumerate(taps))
        views = np.swapaxes(total, axis, 2)
    return views


def _on_the_detector(shifts: Array, rows: int, columns: int) -> Array:
    def inside(shift: Array, count: int) -> Array:
        places = shift[:, None] + np.arange(count)
        return np.clip(np.minimum(places, count - 1 - places) + 1, 0, 1).astype(np.float32)

    return inside(shifts[:, 1], rows)[:, :, None] * inside(shifts[:, 0], columns)[:, None]


def _newton_step(
    trial: Array, residual: Array, seen: Array, weigh: Callable[[Array], Array]
) -> Array:
    down = np.gradient(trial, axis=1) if trial.shape[1] >= 6 else np.zeros_like(trial)
    slopes = np.array([weigh(np.gradient(trial, axis=2) * seen), weigh(down * seen)])
    stiffness = np.einsum("avrc,bvrc->vab", slopes, slopes).astype(float)
    pulls = np.einsum("avrc,vrc->va", slopes, residual).astype(float)
    # An object that is the same in every row must not send them wandering.
    stiffness += np.eye(2) * (0.02 * np.trace(stiffness.mean(axis=0)) + 1e-30)
    return -np.linalg.solve(stiffness, pulls[..., None])[..., 0].clip(-_LONGEST_STEP, _LONGEST_STEP)


def _gauged(shifts: Array, geometry: Geometry) -> Array:
    angles = np.radians(geometry.angles)
    moves = np.array([np.cos(angles), np.sin(angles), np.ones_like(angles)]).T
    moved = moves[:, :2] @ np.linalg.lstsq(moves, shifts[:, 0])[0][:2]
    return shifts - np.array([moved, np.full_like(moved, shifts[:, 1].mean())]).T
