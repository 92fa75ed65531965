"""Check a request, and settle everything that it leaves open."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from recon.compute.threads import using_threads
from recon.engines.choice import Choice, choose
from recon.engines.fields import check_fields
from recon.engines.settings import SETTING_NAMES
from recon.errors import InputError, check_choice, check_positive
from recon.geometry import Grid
from recon.io.images import load_setting
from recon.pipeline.hardening import fit_hardening
from recon.pipeline.job import Job
from recon.pipeline.layout import margin_for, output_grid, settle_axis
from recon.pipeline.memory import slab_rows
from recon.prepare.correction import air_columns
from recon.prepare.steps import PREPARATION_NAMES, Preparation
from recon.prepare.survey import Extent, assumed_truncation, is_offset, measure_extent, sample_rows
from recon.projector import MODELS, PROJECTORS, build_matrix
from recon.scan import Scan
from recon.units import parse_length

_VOXEL_SETTINGS = ("lower", "upper", "support", "start")


def plan(
    scan: Scan,
    method: str | None = None,
    *,
    center: float | str | None = None,
    size: int | None = None,
    voxel_size: float | str | None = None,
    pad: bool | None = None,
    smooth: float | str | None = None,
    projector: str = "streamed",
    model: str = "joseph",
    dtype: Any = np.float32,
    threads: int | None = None,
    memory: float | str | None = None,
    **settings: Any,
) -> Job:
    """Cheap checks come first, so that a slip in an option costs no reading."""
    for name in settings:
        check_choice("setting", name, (*SETTING_NAMES, *PREPARATION_NAMES))
    check_choice("projector", projector, PROJECTORS)
    check_choice("model", model, MODELS)
    check_choice("dtype", np.dtype(dtype).name, ("float32", "float64"))
    preparation = Preparation(**{n: settings.pop(n) for n in PREPARATION_NAMES if n in settings})
    preparation.check(scan)
    if scan.origin.background and settings.get("background") is None:
        settings["background"] = scan.origin.background
    choice = choose(method, settings, scan.kind, scan.geometry.views)
    voxel_size = parse_length("voxel_size", voxel_size)
    if (fwhm := parse_length("smooth", smooth)) is not None:
        check_positive("smooth", fwhm)
    sizing = choice, scan.rows, preparation.halo(scan), np.dtype(dtype).itemsize, memory
    slab_rows(scan.geometry, scan.geometry.grid(size, voxel_size), *sizing)

    with using_threads(threads):
        sample = sample_rows(scan)
        axis = settle_axis(scan, center, sample)
        scan, geometry = replace(scan, geometry=axis.geometry), axis.geometry
        if preparation.beam_hardening == "auto":
            preparation = replace(preparation, beam_hardening=fit_hardening(sample, geometry))
        grid = output_grid(geometry, size, voxel_size)
        choice, files = _load_files(choice, scan, grid)

        extent = Extent(0.0, truncated=False) if pad is False else measure_extent(sample, geometry)
        if pad and not extent.truncated:
            extent = assumed_truncation(geometry)
        direct = choice.method.family == "direct"
        grid_is_fixed = any(np.size(getattr(choice.settings, name)) > 1 for name in _VOXEL_SETTINGS)
        if pad and grid_is_fixed:
            raise InputError("--pad cannot widen bounds or a support. Use a larger --size instead.")
        margin = 0 if direct or grid_is_fixed else margin_for(extent, geometry, grid)
        solved_grid = Grid(grid.size + 2 * margin, grid.voxel_size)
        rows = slab_rows(geometry, solved_grid, *sizing)
        matrix = build_matrix(geometry, solved_grid, projector, model)

    resolved = {
        "method": choice.method.name,
        **choice.settings.given(),
        **preparation.given(),
        "center": scan.origin.to_file_column(geometry.axis_column),
        "size": grid.size,
        "voxel_size": grid.voxel_size,
        **({} if pad is None else {"pad": pad}),
        **({} if fwhm is None else {"smooth": fwhm}),
        "projector": projector,
        "model": model,
        "dtype": np.dtype(dtype).name,
    }
    return Job(
        scan=scan,
        axis_source=axis.how,
        choice=choice,
        preparation=preparation,
        fields=check_fields(choice, matrix, scan.rows),
        matrix=matrix,
        grid=grid,
        margin=margin,
        truncated=extent.truncated or pad,
        smooth=fwhm,
        slab_rows=rows,
        dtype=np.dtype(dtype).type,
        threads=threads,
        settings=resolved,
        inputs=(*scan.origin.files, *files),
        notes=_assumptions(scan, axis.how, choice, extent, margin),
    )


def _load_files(choice: Choice, scan: Scan, grid: Grid) -> tuple[Choice, list[Path]]:
    loaded, files = {}, list[Path]()
    for name in (*_VOXEL_SETTINGS, "background"):
        loaded[name], sources = load_setting(
            name, getattr(choice.settings, name), scan.geometry, grid
        )
        files += sources
    return replace(choice, settings=replace(choice.settings, **loaded)), files


def _assumptions(
    scan: Scan, axis_source: str, choice: Choice, extent: Extent, margin: int
) -> tuple[str, ...]:
    geometry, method = scan.geometry, choice.method
    edge = air_columns(geometry.columns)
    cases = {
        f"Chose {method.name} because {choice.reason} (--method).": choice.reason,
        f"The axis was {axis_source}.": axis_source.startswith("assumed"),
        "The pixel size is not known, so lengths are in pixels (--pixel-size).": (
            geometry.pixel_size is None
        ),
        f"There is no flat: took the brighter {edge} edge columns for air (--flat).": (
            scan.kind == "counts" and scan.flats is None
        ),
        "The axis is near an edge of a full turn: took it for an offset scan.": is_offset(geometry),
        "The object is wider than the detector: padded the views, so values are approximate "
        "(--no-pad).": extent.truncated and method.family == "direct",
        f"The object is wider than the {'detector' if extent.truncated else 'grid'}: solved on a "
        f"grid {2 * margin} voxels wider, then cropped (--no-pad).": margin,
    }
    return (*scan.origin.notes, *(note for note, applies in cases.items() if applies))
