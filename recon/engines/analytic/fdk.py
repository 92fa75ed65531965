"""Filtered back projection for a cone beam (Feldkamp, Davis and Kress 1984)."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from recon.arrays import Array, spans
from recon.compute.threads import thread_map
from recon.engines.analytic.filtering import RampFilter, Window
from recon.engines.problem.problem import Edges
from recon.errors import InputError
from recon.geometry import ConeBeam, Grid
from recon.projector.cone import kernels
from recon.projector.cone.lines import make_lines
from recon.projector.cone.matrix import VIEWS_TOGETHER, bilinear, transpose_planes, turns_of

_TILE = 16


class Fdk:
    """FDK is a sum over detector rows, so a slab takes those that see it a band at a time.

    The first and last rows stand in for those past the panel, so that a tall object does not fade.
    """

    def __init__(
        self, geometry: ConeBeam, grid: Grid, window: Window, edges: Edges, band: int = 128
    ) -> None:
        self._geometry, self._grid, self._band = geometry, grid, band
        self._ramp = RampFilter(geometry, grid, window, edges)

    def bands(self, slices: range) -> list[tuple[range, slice]]:
        """The bands of upright rows that these slices need, each with the panel's rows to read."""
        geometry, size = self._geometry, self._band
        radius = min(self._grid.corner_radius, 0.9 * geometry.source_distance)
        wanted = geometry.rows_seeing(slices, radius)
        # Corners near the source throw shadows without end.
        limit = geometry.rows_seeing(
            range(geometry.rows), min(radius, geometry.source_distance / 2)
        )
        bands = []
        for top in range(limit.start, min(wanted.stop, limit.stop), size):
            if (band := range(top, min(top + size, limit.stop))).stop > wanted.start:
                rows = self._places(band)[0].clip(0, geometry.rows - 1)
                bands.append((band, slice(math.floor(rows.min()), math.ceil(rows.max()) + 1)))
        return bands

    def _places(self, band: range) -> tuple[Array, Array]:
        """Where on the panel each upright (column, row) is."""
        upright = np.meshgrid(np.array(band), np.arange(self._geometry.columns))
        if not self._geometry.tilt:
            return upright[0], upright[1]
        return self._geometry.untilt(*upright, inverse=True)

    def reconstruct(self, read: Callable[[slice], Array], slices: range, dtype: DTypeLike) -> Array:
        """`read` gives line integrals (row, view, column), with no gaps."""
        lines = make_lines(self._grid.shape, len(slices), dtype)
        for band, rows in self.bands(slices):
            self._add(self._upright(read(rows), rows, band), band, slices, lines)
        volume = np.empty((len(slices), *self._grid.shape), dtype)
        transpose_planes(volume.swapaxes(0, 1), lines[..., : len(slices)])
        if not all(np.isfinite(plane).all() for plane in volume):
            raise InputError("The numbers overflowed. Check --kind and --pixel-size.")
        return volume

    def _upright(self, sinograms: Array, rows: slice, band: range) -> Array:
        """(view, column, row) of the band, weighted by the cosine of each ray's climb."""
        geometry = self._geometry
        down, across = self._places(band)
        shape, dtype = (len(sinograms), geometry.columns), sinograms.dtype
        sampling = bilinear(down - rows.start, across, shape, dtype)
        sampling.eliminate_zeros()
        cosines = 1 / geometry.secants(np.array(band).clip(0, geometry.rows - 1)).T.astype(dtype)
        upright = np.empty((geometry.views, *down.shape), dtype)

        def sample(view: int) -> None:
            upright[view] = (sampling @ sinograms[:, view].ravel()).reshape(down.shape) * cosines

        thread_map(sample, range(geometry.views))
        return upright

    def _add(self, upright: Array, band: range, slices: range, lines: Array) -> None:
        geometry, grid, ramp = self._geometry, self._grid, self._ramp
        unit, level = geometry.pitch_at_axis, geometry.source_row + 0.5
        fixed = (
            grid.x / unit,
            (ramp.center, geometry.axis_offset / unit, geometry.source_distance / unit),
            (slices.start, slices.stop, len(band)),
            (level, level - band.start),
            lines,
        )
        edges = [(part.start, part.stop) for part in spans(grid.size, _TILE)]
        tiles = [(*down, *across) for down in edges for across in edges]
        tails, turns = ramp.tails(upright), turns_of(geometry)
        filtered = make_lines((VIEWS_TOGETHER, ramp.width), len(band), upright.dtype)
        for views in spans(geometry.views, VIEWS_TOGETHER):
            ramp.apply(upright, tails, views, filtered[: len(turns[views]), :, : len(band)])
            thread_map(partial(kernels.interpolate_views, filtered, turns[views], *fixed), tiles)
