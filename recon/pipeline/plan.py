"""Settle everything that a request leaves open."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from recon.compute.threads import using_threads
from recon.engines.extension import Edges
from recon.engines.fields import check_fields
from recon.errors import InputError
from recon.geometry import ConeBeam, Grid
from recon.pipeline.constraints import VOXEL_SETTINGS
from recon.pipeline.emission import emission_matrix
from recon.pipeline.job import Job
from recon.pipeline.layout import Layout, lay_out, output_grid, settle_axis
from recon.pipeline.memory import Budget, Demand, Slabs
from recon.pipeline.request import Request, check_request
from recon.prepare.survey import is_offset, rows_for_axis, sample_rows
from recon.projector import build_matrix
from recon.projector.matrix import SystemMatrix
from recon.scan import Scan, air_columns


def plan(
    scan: Scan,
    method: str | None = None,
    *,
    threads: int | None = None,
    memory: float | str | Budget | None = None,
    **settings: Any,
) -> Job:
    """Cheap checks come first, so that a slip in an option costs no reading."""
    request = check_request(scan, method, **settings)
    budget = memory if isinstance(memory, Budget) else Budget.of(memory)
    with using_threads(threads):
        least = Layout(scan.geometry.grid(request.size, request.voxel_size))
        Demand(scan, request, least).fit(budget)
        return _settle(scan, request, budget, threads)


def _settle(scan: Scan, request: Request, budget: Budget, threads: int | None) -> Job:
    sample = sample_rows(scan)
    axis = settle_axis(scan, request.center, sample)
    scan, geometry = replace(scan, geometry=axis.geometry), axis.geometry
    choice, constraints, physics = request.choice, request.constraints, request.physics
    if request.preparation.beam_hardening == "auto":
        from recon.pipeline.hardening import fit_hardening

        level = rows_for_axis(scan) if isinstance(geometry, ConeBeam) else sample
        curve = fit_hardening(level, geometry.plane())
        request = replace(request, preparation=replace(request.preparation, beam_hardening=curve))

    grid = _output_grid(scan, request)
    loaded, files = constraints.load(choice.settings, scan, grid)
    grid_is_fixed = any(np.size(getattr(loaded, name)) > 1 for name in VOXEL_SETTINGS)
    grid_is_fixed |= bool(physics.given() or constraints.other_scan)
    if request.pad and grid_is_fixed:
        raise InputError(
            "--pad cannot widen bounds, a support or a map. Use a larger --size instead."
        )
    layout = lay_out(
        scan, sample, grid, request.pad, iterative=not choice.is_direct, may_widen=not grid_is_fixed
    )
    del sample
    request = replace(request, choice=replace(choice, settings=loaded))
    slabs = Demand(scan, request, layout).fit(budget)

    whole: SystemMatrix | None = None
    solved, map_notes, map_files = layout.solved_grid, list[str](), tuple[Path, ...]()
    if physics.given():
        whole, map_notes, map_files = emission_matrix(scan, grid, physics)
    elif isinstance(geometry, ConeBeam):
        slices = layout.solved_slices(scan.rows)
        whole = build_matrix(geometry, solved, request.projector, request.model, slices)
    plane = build_matrix(geometry.plane(), solved, request.projector, request.model)
    choice = replace(choice, settings=constraints.find(loaded, scan, request.preparation, solved))
    if isinstance(loaded.upper, str):  # The number is worth more to a reader than the word.
        request = replace(
            request, choice=replace(choice, settings=replace(loaded, upper=choice.settings.upper))
        )
    return Job(
        scan=scan,
        axis_source=axis.how,
        choice=choice,
        preparation=request.preparation,
        fields=check_fields(choice, plane, scan.rows),
        plane=plane.for_one_slice() if scan.rows == 1 else plane,
        whole=whole,
        layout=layout,
        smooth=request.smooth,
        slabs=slabs,
        dtype=request.dtype.type,
        threads=threads,
        settings=_resolved(scan, request, grid),
        inputs=(*scan.origin.files, *files, *map_files),
        notes=(*_assumptions(scan, axis.how, request, layout, slabs), *map_notes),
    )


def _output_grid(scan: Scan, request: Request) -> Grid:
    """A truncated scan takes the field of the scan that gives its outline."""
    geometry, other = scan.geometry, request.constraints.other_scan
    grid = output_grid(geometry, request.size, request.voxel_size)
    if request.size is not None or other is None:
        return grid
    field = output_grid(other.geometry, None, grid.voxel_size).size
    return replace(grid, size=max(grid.size, min(field, geometry.largest_grid(grid.voxel_size))))


def _resolved(scan: Scan, request: Request, grid: Grid) -> dict[str, Any]:
    """The settings that repeat the run."""
    settings = {
        "method": request.choice.method.name,
        **request.choice.settings.given(),
        **request.constraints.recorded(),
        **request.physics.given(),
        **request.preparation.given(),
        "center": scan.origin.to_file_column(scan.geometry.axis_column),
        "size": grid.size,
        "voxel_size": grid.voxel_size,
        **{name: getattr(request, name) for name in ("pad", "smooth", "projector", "model")},
        "dtype": request.dtype.name,
    }
    return {name: value for name, value in settings.items() if value is not None}


def _assumptions(
    scan: Scan, axis_source: str, request: Request, layout: Layout, slabs: Slabs
) -> tuple[str, ...]:
    geometry, choice, truncated = scan.geometry, request.choice, layout.edges is Edges.EXTENDED
    edge = air_columns(geometry.columns)
    cases = {
        f"Chose {choice.method.name} because {choice.reason} (--method).": choice.reason,
        f"The axis was {axis_source}.": axis_source.startswith("assumed"),
        "The pixel size is not known, so lengths are in pixels (--pixel-size).": (
            geometry.pixel_size is None
        ),
        f"There is no flat: took the brighter {edge} edge columns for air (--flat).": (
            scan.kind == "counts" and scan.flats is None
        ),
        "The axis is near an edge of a full turn: took it for an offset scan.": is_offset(geometry),
        "The object is wider than the detector: padded the views, so values are approximate "
        "(--no-pad).": truncated and choice.is_direct,
        f"The object is wider than the {'detector' if truncated else 'grid'}: solved on a "
        f"grid {2 * layout.margin} voxels wider, then cropped (--no-pad).": layout.margin,
        f"The object is taller than the detector: solved {sum(layout.ends)} more slices, then "
        "cropped (--no-pad).": any(layout.ends),
        "The volume does not fit in memory whole, so the 3-D penalty works on slabs that overlap "
        f"by {2 * slabs.overlap} slices (--memory).": slabs.overlap and not choice.is_direct,
    }
    notes = [note for note, applies in cases.items() if applies]
    if isinstance(geometry, ConeBeam):
        notes += _cone_coverage(geometry, layout.grid)
    return *scan.origin.notes, *notes


def _cone_coverage(cone: ConeBeam, grid: Grid) -> list[str]:
    radius = grid.size * grid.voxel_size / 2
    shadows = [cone.rows_seeing(range(z, z + 1), radius) for z in range(cone.rows)]
    seen = [z for z, rows in enumerate(shadows) if rows.start >= -1 and rows.stop <= cone.rows + 1]
    if len(seen) == cone.rows:
        return []
    if not seen:
        return ["No slice lies wholly within these rows, so all are approximate. Take more --rows."]
    return [f"Slices {seen[0]} to {seen[-1]} are wholly in view. The rims of the rest are not."]
