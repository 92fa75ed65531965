"""The matrix of a camera whose orbit differed from one bed position to the next."""

import math
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from recon.arrays import Array, widen, within
from recon.geometry import Geometry, Volume
from recon.projector.back_end import Physics
from recon.projector.spect.matrix import SpectMatrix

_SIGMAS = 3.0


class BedsMatrix(SpectMatrix):
    """Each run of rows with one orbit is projected from its own slices, and those that blur in."""

    @classmethod
    def accepts(cls, geometry: Geometry, physics: Physics | None) -> bool:
        return physics is not None and physics.radii is not None and geometry.pattern == "parallel"

    @property
    def _radii(self) -> Array:
        assert self.physics.radii is not None
        return self.physics.radii

    def _block(self, views: Array) -> Self:
        physics = self.physics._replace(radii=self._radii[views])
        block = type(self)(self.geometry.select_views(views), self.volume, self.model, physics)
        block._of_all_views = self._of_all_views | {"cuts": self._cuts}
        return block

    @property
    def _cuts(self) -> tuple[list[int], int, dict[int, dict[object, object]]]:
        """Where orbits change, how far blur reaches, and each run's tables. Blocks share these."""
        if "cuts" not in self._of_all_views:
            changes = np.flatnonzero(np.diff(self._radii, axis=1).any(axis=0)) + 1
            sigma = self.physics.sigma(self._radii.max() + np.array(self.grid.corner_radius / 2))
            reach = math.ceil(_SIGMAS * sigma / self.geometry.slice_spacing)
            self._of_all_views["cuts"] = [0, *changes.tolist(), self.image_shape[0]], reach, {}
        return self._of_all_views["cuts"]

    @cached_property
    def _runs(self) -> list[tuple[slice, slice, SpectMatrix]]:
        (cuts, reach, tables), runs, attenuation = self._cuts, [], self.physics.attenuation
        for start, stop in pairwise(cuts):
            slices = widen(rows := slice(start, stop), reach, self.image_shape[0])
            own = Physics(None if attenuation is None else attenuation[slices], self.physics.blur)
            volume = Volume(self.grid, range(slices.stop - slices.start))
            camera = replace(self.geometry, radii=self._radii[:, start])
            runs.append((rows, slices, SpectMatrix(camera, volume, self.model, own)))
            runs[-1][2]._of_all_views = tables.setdefault(start, {})
        return runs

    def _project(self, image: Array, data: Array, adjoint: bool) -> None:
        if adjoint:
            image[:] = 0
        for rows, slices, matrix in self._runs:
            seen, own = np.zeros(matrix.data_shape, data.dtype), within(rows, slices)
            if adjoint:
                seen[:, own], part = data[:, rows], np.empty(matrix.image_shape, data.dtype)
                matrix._project(part, seen, adjoint)
                image[slices] += part
            else:
                matrix._project(image[slices], seen, adjoint)
                data[:, rows] = seen[:, own]
