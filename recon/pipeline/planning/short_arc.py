"""Find the axis where no view has an opposite, from trial slices.

About the true axis, the best non-negative slice fits the data most closely and has the least total
variation, so the penalised objective is least there. The search goes from coarse columns to fine.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from recon.arrays import Array, bridge_gaps, ratio
from recon.compute.threads import thread_map
from recon.engines.solve import Solution, solve
from recon.geometry import Geometry, Volume
from recon.prepare.alignment.center import CenterNotFound, CenterSearch
from recon.prepare.cleaning.rings import dead_columns
from recon.prepare.survey import measure_extent
from recon.projector import build_matrix

_COARSEST, _FINEST, _MOST_VIEWS = 32, 256, 120
_ITERATIONS = 80
_WEAKER = 0.3  # Than the penalty that gives the best picture, which would hide small doublings
_DOUBT = 0.02  # The axis is known to within where the objective has risen by this share
_WIDEST_DOUBT = 0.04  # Of the detector


def search_short_arc(sinograms: Array, geometry: Geometry) -> CenterSearch:
    """`sinograms` is (slice, view, column). `match` is the least objective over each one's."""
    views = np.argsort(geometry.angles)[:: -(-geometry.views // _MOST_VIEWS)]
    geometry, columns = replace(geometry.plane().select_views(views), center=None), geometry.columns
    sinogram = sinograms[sinograms.std(axis=1).mean(axis=1).argmax(), views]
    sinogram = bridge_gaps(sinogram[None], ~dead_columns(sinogram, -float(columns)))[0]
    is_cut = measure_extent(sinogram[None], geometry).truncated
    joined = max(1, columns // _COARSEST)
    candidates = geometry.axis_column + np.linspace(-0.3, 0.3, 13) * columns
    while True:
        trials = _Trials(sinogram, geometry, joined, is_cut)
        objectives = trials.objectives(candidates)
        if 0 < (best := int(objectives.argmin())) < len(candidates) - 1 or len(candidates) > 12:
            spacing = candidates[1] - candidates[0]
        else:  # Finer columns may put it a little further off.
            side = -1 if best == 0 else 1
            candidates = np.sort(
                np.r_[candidates, candidates[best] + side * spacing * np.arange(1, 4)]
            )
            candidates = candidates.clip(0, columns - 1)
            continue
        if not 0 < best < len(candidates) - 1:
            raise _not_found("the best slice is at the edge of the search")
        before, least, after = objectives[best - 1 : best + 2]
        bend = before - 2 * least + after
        center = float(candidates[best] + spacing * ratio(before - after, 2 * bend))
        if spacing < 1.01 * joined and (joined == 1 or columns // joined > _FINEST / 1.5):
            break
        joined = max(1, joined // 2)
        spacing = max(joined, spacing / 3)
        candidates = (center + spacing * np.arange(-2, 3)).clip(0, columns - 1)
    error = float(spacing * np.sqrt(2 * _DOUBT * least / max(bend, 1e-30)))
    if error > _WIDEST_DOUBT * columns:
        raise _not_found("trial slices fit about as well at any column")
    return CenterSearch(round(center, 2), error, candidates, ratio(least, objectives))


def _not_found(fault: str) -> CenterNotFound:
    return CenterNotFound(
        f"The axis was not found on this arc of less than a half turn: {fault}. Give --center."
    )


class _Trials:
    def __init__(self, sinogram: Array, geometry: Geometry, joined: int, is_cut: bool) -> None:
        columns = geometry.columns // joined
        data = sinogram[:, : columns * joined].reshape(-1, columns, joined).mean(axis=2)
        self._data, self._joined = data / (np.abs(data).max() or 1), joined
        self._geometry = replace(geometry, columns=columns, pixel_size=geometry.pitch * joined)
        voxel = self._geometry.pitch_at_axis
        size = min(round(columns * (1.7 if is_cut else 1.15)), geometry.largest_grid(voxel))
        self._volume = Volume(self._geometry.grid(size, voxel))

    def objectives(self, centers: Array) -> Array:
        pilot = self._solve(float(np.median(centers)), iterations=1)
        settings = {
            "strength": _WEAKER * pilot.chosen["strength"].item(),
            "iterations": _ITERATIONS,
        }
        solved = thread_map(lambda center: self._solve(center, **settings), centers.tolist())
        return np.array([one.history["objective"][-1, 0] for one in solved])

    def _solve(self, center: float, **settings: Any) -> Solution:
        column = min((center - (self._joined - 1) / 2) / self._joined, self._geometry.columns - 1)
        matrix = build_matrix(replace(self._geometry, center=column), self._volume, model="auto")
        return solve(matrix, self._data, "mbir", penalty="tv", **settings)
