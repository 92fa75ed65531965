"""The functions that `recon` exports for scans."""

import logging
import os
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from recon.arrays import Array, spans
from recon.engines.driver.log import Callback, SolverLog
from recon.errors import InputError, in_python
from recon.geometry import Geometry, ParallelBeam
from recon.io.result import Result, read_result
from recon.io.volumes.nexus import is_volume
from recon.notes import refuse_warnings, warning
from recon.options import Options
from recon.options.reading import ReadOptions
from recon.options.solving import PhysicsOptions, ReconstructOptions
from recon.options.table import documented
from recon.pipeline.planning.attenuation import model_physics
from recon.pipeline.planning.axis import open_scan, settle_axis
from recon.pipeline.planning.job import Job
from recon.pipeline.planning.layout import Layout, output_grid
from recon.pipeline.planning.request import JOB_OPTIONS
from recon.pipeline.running.slabs import planned, run_slabs
from recon.prepare.alignment.resampling import aligned
from recon.prepare.correction import correct
from recon.projector import build_matrix
from recon.projector.matrix import SystemMatrix
from recon.scan import Scan
from recon.stamps import changed, check_unchanged, stamp


@documented("reading")
def read_scan(path: str | os.PathLike[str], **options: Unpack[ReadOptions]) -> Scan:
    """Open a scan. Its projections are read only when they are needed.

    Parameters
    ----------
    path
        A file, a folder of TIFFs, or a pattern. The options override what it says, and those that
        name an array also take the array itself.
    **options

    Examples
    --------
    >>> recon.read_scan("data/sample.h5", rows="4:8").shape[1]
    4
    """
    return open_scan(path, Options(("reading",), options))


def read_volume(path: str | os.PathLike[str]) -> Result:
    """Open the HDF5 volume at `path`, which recon wrote, with all that was recorded of it."""
    if not is_volume(Path(path)):
        raise InputError(f"{path} is not a volume that recon wrote. For a scan, use read_scan.")
    return read_result(Path(path))


@documented("reading")
def read(path: str | os.PathLike[str], **options: Unpack[ReadOptions]) -> Any:
    """`read_scan` or `read_volume`, whichever suits the file at `path`.

    Parameters
    ----------
    **options
    """
    checked = Options(("reading",), options)
    if not is_volume(Path(path)):
        return open_scan(path, checked)
    if checked.given:
        raise InputError(f"{path} is a volume, so options for reading a scan do not apply.")
    return read_result(Path(path))


@documented(*JOB_OPTIONS)
def reconstruct(
    scan: Scan,
    method: str | None = None,
    *,
    callback: Callback | None = None,
    progress: bool = False,
    scheduler: str | None = None,
    **settings: Unpack[ReconstructOptions],
) -> Result:
    """Reconstruct every row of a scan, in memory.

    Parameters
    ----------
    scan
        From `read_scan`, or a `Scan` of arrays.
    method
        One that `recon methods` lists. Left out, one is chosen to suit the data.
    callback
        Is given a `Progress` after each iteration, and may return True to stop that batch.
    progress
        Show a bar.
    scheduler
        The address of a Dask scheduler, or "local".
    **options

    Examples
    --------
    >>> scan = recon.read_scan("data/sample.h5", rows="4:6")
    >>> result = recon.reconstruct(scan, "sirt", iterations=20, lower=0, size=64)
    >>> result.volume.shape, result.units
    ((2, 64, 64), '1/mm')
    """
    if scheduler is not None and callback is not None:
        raise InputError("A callback cannot watch the workers of a scheduler. Leave one out.")
    options = Options(JOB_OPTIONS, {**settings, "method": method})
    with planned(_as_scan(scan), options, scheduler) as (job, cluster):
        job = _with_files_as_they_are(job)
        volume: Array = np.empty(job.shape, job.dtype)
        slabs, logs = spans(job.slices, job.slabs.rows), {}

        def write(slices: slice, slab: Array, log: SolverLog) -> None:
            volume[slices], logs[slices.start] = slab, log

        run_slabs(job, slabs, write, cluster, progress, callback)
    check_unchanged(job.inputs)
    provenance = job.provenance(SolverLog.join([logs[slices.start] for slices in slabs]))
    refuse_warnings(provenance.notes, options.strict)
    for text in provenance.warnings:
        logging.getLogger("recon").warning("Warning: %s", in_python(text))
    return Result(volume=volume, **vars(provenance))


def _with_files_as_they_are(job: Job) -> Job:
    """A program may add to a file, or delete one that is held in memory, after it reads it."""
    stale = changed(job.inputs)
    notes = [warning(f"{path} has changed since it was read.") for path in stale if path.exists()]
    inputs = {**job.inputs, **{path: stamp(path) for path in stale}}
    return replace(job, inputs=inputs).noting(*notes[:1])


@documented("physics")
def system_matrix(
    scan: Scan | Geometry,
    *,
    size: int | None = None,
    voxel_size: float | str | None = None,
    center: float | str | None = None,
    projector: str = "streamed",
    model: str = "joseph",
    **physics: Unpack[PhysicsOptions],
) -> SystemMatrix:
    """The matrix that takes a slice to its sinogram, on the grid that `reconstruct` returns.

    For a cone beam, or with `attenuation` or `blur`, it is the matrix of the whole volume.

    Parameters
    ----------
    scan
        A scan's unknown centre is found from its data. A bare geometry's is the middle column.
    size, voxel_size, center, projector, model
        As in `reconstruct`.
    **options
    """
    given = {"size": size, "voxel_size": voxel_size, "center": center}
    options = Options(("size", "voxel_size", "center", "physics"), {**given, **physics})
    beam = scan if isinstance(scan, Geometry) else _as_scan(scan).geometry
    if isinstance(beam, ParallelBeam) and beam.tilt:
        raise InputError("A tilted parallel beam has no matrix of one slice. Leave out --tilt.")
    if isinstance(scan, Scan) and scan.origin.shifts is not None:
        logging.getLogger("recon").warning("Warning: The matrix leaves out the views' shifts.")
    if isinstance(scan, Geometry) and not options.values("physics"):
        if center is not None:
            raise InputError("A geometry holds its own centre. Give center= when you make it.")
        grid = output_grid(scan, options.size, options.voxel_size)
        volume = scan.volume(grid, getattr(scan, "rows", 1))
        return build_matrix(scan, volume, None, projector or "streamed", model or "joseph")
    scan = settle_axis(_as_scan(scan), options.center).scan
    grid = output_grid(scan.geometry, options.size, options.voxel_size)
    place = scan.geometry, Layout.on(scan, grid).kept, model_physics(scan, grid, options)[0]
    return build_matrix(*place, projector or "streamed", model or "joseph")


def sinogram(scan: Scan) -> Array:
    """What the system matrix should explain in `scan`, as (view, row, column).

    That is line integrals or emitted counts, after the flats, darks, background and any shifts.
    Bad rays are interpolated.

    Examples
    --------
    >>> recon.sinogram(recon.read("data/sample.h5", rows=4)).shape[1]
    1
    """
    scan = aligned(_as_scan(scan))
    seen = correct(scan, rows := slice(0, scan.rows)).less(scan.stray_counts(rows))
    return np.ascontiguousarray(seen.bridged().swapaxes(0, 1))


def find_center(scan: Scan) -> float:
    """The column on which the axis of `scan` falls, counted in the file before any crop or bin."""
    found = settle_axis(_as_scan(scan), "auto").scan
    return scan.origin.to_file_column(found.geometry.axis_column)


def _as_scan(scan: object) -> Scan:
    if not isinstance(scan, Scan):
        raise InputError(
            f"Expected a Scan, not {type(scan).__name__}. Get one from recon.read(path) or "
            "recon.Scan(projections, geometry)."
        )
    return scan
