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
from recon.pipeline.constraints import CONSTRAINT_NAMES, VOXEL_SETTINGS, Constraints
from recon.pipeline.emission import PHYSICS_NAMES, Physics, emission_matrix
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
        check_choice(
            "setting", name, (*SETTING_NAMES, *PREPARATION_NAMES, *PHYSICS_NAMES, *CONSTRAINT_NAMES)
        )
    check_choice("projector", projector, PROJECTORS)
    check_choice("model", model, MODELS)
    check_choice("dtype", np.dtype(dtype).name, ("float32", "float64"))

    def take(names: tuple[str, ...]) -> dict[str, Any]:
        return {name: settings.pop(name) for name in names if name in settings}

    preparation, physics = Preparation(**take(PREPARATION_NAMES)), Physics(**take(PHYSICS_NAMES))
    constraints = Constraints(**take(CONSTRAINT_NAMES))
    preparation.check(scan)
    if np.any(scan.origin.background) and settings.get("background") is None:
        settings["background"] = scan.origin.background
    choice = choose(method, settings, scan.kind, scan.geometry.views)
    constraints.check(choice.method.name, choice.method.settings, choice.settings)
    direct = choice.method.family == "direct"
    if physics.given() and (direct or projector != "streamed"):
        raise InputError(
            "--attenuation and --blur need an iterative --method on the default projector."
        )
    if physics.given() and "penalty_3d" in choice.method.settings and "penalty_3d" not in settings:
        choice = replace(choice, settings=replace(choice.settings, penalty_3d=True))
    voxel_size = parse_length("voxel_size", voxel_size)
    if (fwhm := parse_length("smooth", smooth)) is not None:
        check_positive("smooth", fwhm)
    coupled = bool(physics.given() or choice.settings.penalty_3d)
    sizing = choice, scan.rows, preparation.halo(scan), np.dtype(dtype).itemsize, memory, coupled
    slab_rows(scan.geometry, scan.geometry.grid(size, voxel_size), *sizing)

    with using_threads(threads):
        sample = sample_rows(scan)
        axis = settle_axis(scan, center, sample)
        scan, geometry = replace(scan, geometry=axis.geometry), axis.geometry
        if preparation.beam_hardening == "auto":
            preparation = replace(preparation, beam_hardening=fit_hardening(sample, geometry))
        grid = output_grid(geometry, size, voxel_size)
        if size is None and (other := constraints.other_scan) is not None:
            field = output_grid(other.geometry, None, grid.voxel_size).size
            grid = output_grid(
                geometry,
                max(grid.size, min(field, geometry.largest_grid(grid.voxel_size))),
                voxel_size,
            )
        loaded, files = constraints.load(choice.settings, scan, grid)

        extent = measure_extent(sample, geometry)
        if pad and not extent.truncated:
            extent = assumed_truncation(geometry)
        truncated = pad is not False if extent.truncated else None
        if pad is False:
            extent = Extent(0.0, truncated=False)
        grid_is_fixed = any(np.size(getattr(loaded, name)) > 1 for name in VOXEL_SETTINGS)
        grid_is_fixed |= bool(physics.given() or constraints.other_scan)
        if pad and grid_is_fixed:
            raise InputError(
                "--pad cannot widen bounds, a support or a map. Use a larger --size instead."
            )
        margin = 0 if direct or grid_is_fixed else margin_for(extent, geometry, grid)
        solved_grid = Grid(grid.size + 2 * margin, grid.voxel_size)
        rows = slab_rows(geometry, solved_grid, *sizing)
        matrix = build_matrix(geometry, solved_grid, projector, model)
        choice = replace(choice, settings=constraints.with_support(loaded, scan, solved_grid))
        whole, map_notes, map_files = None, list[str](), tuple[Path, ...]()
        if physics.given():
            whole, map_notes, map_files = emission_matrix(scan, grid, physics)

    resolved = {
        "method": choice.method.name,
        **loaded.given(),
        **constraints.recorded(),
        **physics.given(),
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
        whole_matrix=whole,
        grid=grid,
        margin=margin,
        truncated=truncated,
        smooth=fwhm,
        slab_rows=rows,
        dtype=np.dtype(dtype).type,
        threads=threads,
        settings=resolved,
        inputs=(*scan.origin.files, *files, *map_files),
        notes=(*_assumptions(scan, axis.how, choice, extent, margin), *map_notes),
    )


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
