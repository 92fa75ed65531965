"""Slices reconstructed about several trial centres, to check the automatic one by eye."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from recon.arrays import Array
from recon.engines.solve import solve
from recon.errors import InputError
from recon.geometry import VectorBeam
from recon.pipeline.planning.axis import find_axis, in_recorded_frames
from recon.pipeline.planning.layout import output_grid
from recon.pipeline.preview import grey_range
from recon.pipeline.sheets import save_titled
from recon.prepare.alignment.center import CenterNotFound, CenterSearch
from recon.prepare.alignment.resampling import aligned
from recon.prepare.survey import rows_for_axis
from recon.projector import slice_matrix
from recon.scan import Scan

_OFFSETS = np.arange(-3, 4)


@dataclass(frozen=True)
class Trials:
    """Centres count the file's columns. If the search failed, `failure` says why."""

    slices: dict[float, Array]
    search: CenterSearch | None
    failure: CenterNotFound | None


def try_centers(scan: Scan, around: float | None, step: float) -> Trials:
    if isinstance(scan.geometry, VectorBeam):
        raise InputError("Trial slices need a circular scan. recon run --dry-run prints the axis.")
    sample, origin = rows_for_axis(aligned(scan)), scan.origin
    search = failure = None
    try:
        found = find_axis(sample, scan.geometry)
        center = round(origin.to_file_column(in_recorded_frames(scan, found.center)), 2)
        candidates = origin.first_column + found.candidates * origin.column_step
        search = CenterSearch(
            center, found.error * abs(origin.column_step), candidates, found.match
        )
    except CenterNotFound as error:
        failure = error
    if around is None:
        around = search.center if search else origin.to_file_column(scan.geometry.axis_column)

    sinogram = sample[sample.std(axis=(1, 2)).argmax()]
    grid = output_grid(replace(scan.geometry, center=origin.from_file_column(around)), None, None)
    slices = {}
    for center in (round(around + offset * step, 2) for offset in _OFFSETS.tolist()):
        if 0 <= (column := origin.from_file_column(center)) <= scan.geometry.columns - 1:
            matrix = slice_matrix(replace(scan.geometry.plane(), center=column), grid)
            slices[center] = solve(matrix, sinogram, "fbp", filter="hann").x
    return Trials(_zoom_to_object(slices), search, failure)


def _zoom_to_object(slices: dict[float, Array]) -> dict[float, Array]:
    mean = np.mean(list(slices.values()), axis=0)
    bright = np.argwhere(mean > 0.3 * np.quantile(mean, 0.999))
    if len(bright) < 16:
        return slices
    low, high = np.quantile(bright, [0.001, 0.999], axis=0)
    reach = 0.6 * (high - low).max() + 4
    window = tuple(slice(max(0, int(m - reach)), int(m + reach)) for m in (low + high) / 2)
    return {center: image[window] for center, image in slices.items()}


def save_center_sheet(path: Path, trials: Trials, name: str) -> None:
    figure, search = Figure(figsize=(15, 8.4), layout="constrained"), trials.search
    axes, (low, high) = figure.subplots(2, 4).ravel(), grey_range(*trials.slices.values())
    for axis, (center, image) in zip(axes, trials.slices.items(), strict=False):
        is_best = search is not None and center == search.center
        axis.imshow(image, cmap="gray", vmin=low, vmax=high)
        axis.set_title(f"{center:g}" + " (best)" * is_best, weight="bold" if is_best else None)
    for axis in axes[: None if search is None else -1]:
        axis.set_axis_off()
    if search is not None:
        axes[-1].plot(search.candidates, search.match, linewidth=1)
        axes[-1].set(xlabel="centre (column)", title="how well the views agree")
    title = f"{name}: a wrong centre doubles edges, or draws arcs and streaks from them"
    save_titled(figure, title, path, 110)
