"""Filtered back projection on a helix or about a leaning axis: FDK, with weights to suit."""

import math
from dataclasses import replace

import numpy as np
import scipy

from recon.arrays import Array, ratio, spans
from recon.compute.threads import thread_map
from recon.engines.analytic.filtering import RampFilter, Window
from recon.engines.analytic.redundancy import detector_window, ray_weights, window
from recon.engines.problem.problem import Edges
from recon.geometry import Geometry, VectorBeam, Volume
from recon.geometry.rays import Screw, rays_to, shadows
from recon.projector.vectors.matrix import VectorMatrix

_VIEWS_TOGETHER = 64
_ROW_TAPER, _END_TAPER = 0.45, 20.0  # Of the detector's height; degrees
_STANDING_IN = 0.15  # Of that height: how far the end rows stand in for those past the panel
_KNOTS, _MOST_CORRECTED = 13, 1.25


def filter_back_screw(
    matrix: VectorMatrix, data: Array, apodise: Window, edges: Edges, out: Array
) -> None:
    """From (view, row, column), with no gaps, to (z, y, x)."""
    beam, screw = matrix.geometry, matrix.geometry.screw
    assert screw is not None
    if screw.first[2, 0] < 0:  # The detector is seen from behind.
        table = beam.table.reshape(-1, 4, 3) * np.array([1, 1, -1, 1])[:, None]
        beam = replace(beam, table=table, center=beam.columns - 1 - beam.axis_column)
        data, screw = data[..., ::-1], beam.screw
        assert screw is not None
    plane, helix = beam.plane(), _Helix(beam, screw) if screw.rise else None
    # The ramp is for a source that circles in the plane of the rows.
    slant = math.cos(math.radians(screw.lean(beam.is_cone)))
    shares = slant * (ray_weights(plane) if helix is None else helix.steps)
    climbs = _climbs(beam, screw).astype(data.dtype)
    more = int(_STANDING_IN * beam.rows) if helix is None else 0
    coverage = _Coverage(beam, matrix.volume) if helix is not None and beam.is_cone else None
    out[:] = 0
    for views in spans(beam.views, _VIEWS_TOGETHER):
        frames = data[views] * climbs
        if helix is not None:
            own = np.array(thread_map(helix.shares, range(beam.views)[views]))
            frames *= own
            if coverage is not None:
                coverage.add(views, own, helix.steps)
        lines = np.ascontiguousarray(
            np.pad(frames, ((0, 0), (more, more), (0, 0)), "edge").swapaxes(1, 2)
        )
        ramp = RampFilter(
            plane.select_views(views), matrix.grid, apodise, edges, shares=shares[views]
        )
        filtered = np.empty((len(lines), ramp.width, lines.shape[2]), data.dtype)
        ramp.apply(lines, ramp.tails(lines), slice(None), filtered)
        wide = replace(
            beam.select_views(views), rows=lines.shape[2], columns=ramp.width, center=ramp.center
        )
        matrix.on(wide).add_filtered(out, np.ascontiguousarray(filtered.swapaxes(1, 2)))
    if coverage is not None:
        coverage.divide(out)


def _climbs(beam: VectorBeam, screw: Screw) -> Array:
    """The cosine between each ray and the plane of the source and the rows' direction."""
    if not beam.is_cone:
        return np.ones((1, 1))
    places = (np.arange(count) - (count - 1) / 2 for count in (beam.rows, beam.columns))
    ways = rays_to(screw.first[None], True, *np.meshgrid(*places, indexing="ij"))[1][0]
    up = screw.first[3] / np.linalg.norm(screw.first[3])
    return np.sqrt(1 - (ways @ up) ** 2 / np.sum(ways**2, axis=-1))


class _Helix:
    """Seen from above, a ray is met again every half turn, by rows ever further from its own.

    Those rays share it by a smooth window over the rows, at the height where it passes the axis.
    """

    def __init__(self, beam: VectorBeam, screw: Screw) -> None:
        plane, columns = beam.plane(), np.arange(beam.columns)
        self._angles = beam.angles
        distinct, index, repeats = np.unique(beam.angles, return_inverse=True, return_counts=True)
        self.steps = np.radians(np.gradient(distinct) / repeats)[index, None]
        fan = np.degrees(plane.fan_angles_rad(columns))
        # The axis's magnification serves every column, as the ramp mixes a row into one voxel.
        rows_a_degree = screw.rise * beam.power / screw.first[3, 2]
        reach = math.ceil((beam.rows / abs(rows_a_degree) + np.ptp(fan)) / 180)
        reach = min(reach, math.ceil(np.ptp(distinct) / 180) + 1)
        halves = np.arange(-reach, reach + 1)[:, None]
        self._turns = 180 * halves - 2 * fan * (halves % 2)  # (half turn, column)
        rows = np.arange(beam.rows)[:, None] + 0.5 - (self._turns * rows_a_degree)[:, None]
        self._windows = (
            window(rows, beam.rows, _ROW_TAPER * beam.rows) * _sides(plane, halves)
        ).astype(np.float32)
        self._own, step = reach, np.ptp(distinct) / len(distinct)
        self._first, self._length = distinct[0] - step / 2, np.ptp(distinct) + step

    def shares(self, view: int) -> Array:
        taken = window(self._angles[view] + self._turns - self._first, self._length, _END_TAPER)
        weights = self._windows * taken[:, None].astype(np.float32)
        return ratio(weights[self._own], weights.sum(axis=0))


def _sides(plane: Geometry, halves: Array) -> Array:
    """(half turn, 1, column): an opposite ray falls on the mirror column, if there is one."""
    columns = np.arange(plane.columns)
    return detector_window(plane, np.where(halves % 2, 2 * plane.axis_column - columns, columns))[
        :, None
    ]


class _Coverage:
    """The half turns that each voxel got. A cone's shares add up to one only near the axis.

    It is smooth across a slice, so it is summed at a few knots.
    """

    def __init__(self, beam: VectorBeam, volume: Volume) -> None:
        self._beam, self._vectors, self._volume, grid = beam, beam.parts, volume, volume.grid
        z = (beam.first_slice() + np.array(volume.slices)) * beam.spacing
        y, x = (np.linspace(axis[0], axis[-1], _KNOTS) for axis in (grid.y, grid.x))
        self._knots = np.stack(np.meshgrid(z, y, x, indexing="ij")[::-1], axis=-1)
        self._sums = np.zeros(self._knots.shape[:3])
        self._squared_cosines = np.cos(beam.plane().fan_angles_rad(np.arange(beam.columns))) ** 2

    def add(self, views: slice, shares: Array, steps: Array) -> None:
        beam, seen_by = self._beam, self._beam.select_views(views)
        crossed = seen_by.slices_to_solve(self._volume, self._volume.grid.corner_radius)
        start = self._volume.slices.start
        slices = slice(max(crossed.start - start - 1, 0), max(crossed.stop - start + 1, 0))
        points, sums = self._knots[slices].reshape(1, -1, 3), self._sums[slices].reshape(-1)
        for vectors, own, step in zip(self._vectors[views], shares, steps[views], strict=True):
            down, across, power = (a[0] for a in shadows(vectors[None], True, points))
            seen = np.flatnonzero((np.abs(down) < beam.rows / 2) & (power > 0))
            rows = down[seen] + (beam.rows - 1) / 2
            columns = across[seen] + (beam.columns - 1) / 2
            found = scipy.ndimage.map_coordinates(
                own * self._squared_cosines, [rows, columns], order=1, mode="nearest"
            )
            # As seen from the voxel, the ray turns faster while the source is near.
            sums[seen] += found * power[seen] * (step / beam.power / np.pi)

    def divide(self, out: Array) -> None:
        places = np.linspace(0, _KNOTS - 1, out.shape[-1])
        spread = (1 - np.abs(places[:, None] - np.arange(_KNOTS))).clip(0)
        for image, sums in zip(
            out, self._sums.clip(1 / _MOST_CORRECTED, _MOST_CORRECTED), strict=True
        ):
            image /= spread @ sums @ spread.T
