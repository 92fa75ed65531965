"""The functions that `recon` exports for scans."""

import os
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array, spans
from recon.engines.driver import Account, Callback
from recon.errors import InputError, check_choice
from recon.geometry import Geometry
from recon.io.options import ReadOptions
from recon.io.reader import read_scan
from recon.io.result import Result, read_result
from recon.io.volume import is_volume
from recon.pipeline.cluster import open_cluster
from recon.pipeline.emission import PHYSICS_NAMES, Physics, emission_matrix
from recon.pipeline.layout import output_grid, settle_axis
from recon.pipeline.plan import plan
from recon.pipeline.progress import progress_bar
from recon.pipeline.runner import run_here, run_on
from recon.projector import build_matrix
from recon.projector.matrix import SystemMatrix
from recon.scan import Scan
from recon.units import parse_length


def read(path: str | os.PathLike[str], **options: Any) -> Any:
    """Open a scan as a `Scan`, or a volume that recon wrote as a `Result`.

    The options are the input and geometry options of `recon run`, with underscores:
    `read("frames/", flat="flat.tif", angles="0:180", pixel_size="6.5um")`. Those that name an
    array also take the array itself. Projections are read only when they are needed.
    """
    for name in options:
        check_choice("option", name, (field.name for field in fields(ReadOptions)))
    if not is_volume(Path(path)):
        return read_scan(path, ReadOptions(**options))
    if options:
        raise InputError(f"{path} is a volume, so options for reading a scan do not apply.")
    return read_result(Path(path))


def reconstruct(
    scan: Scan,
    method: str | None = None,
    *,
    callback: Callback | None = None,
    progress: bool = False,
    scheduler: str | None = None,
    **settings: Any,
) -> Result:
    """Reconstruct every row of a scan, in memory.

    With no method, one is chosen to suit the data. The settings are the cleaning, grid, method
    and running options of `recon run`, with underscores, and also `center` and `dtype`.
    `callback` is given a `Progress` after each iteration, and may return True to stop that batch
    of slices. `progress` shows a bar.
    """
    if scheduler is not None and callback is not None:
        raise InputError("A callback cannot watch the workers of a scheduler. Leave one out.")
    with open_cluster(scheduler, settings.get("threads")) as cluster:
        if cluster is not None:
            settings["memory"] = cluster.budget(settings.get("memory"))
        job = plan(_as_scan(scan), method, **settings)
        volume: Array = np.empty(job.shape, job.dtype)
        slabs, accounts = spans(job.scan.rows, job.slabs.rows), {}

        def write(rows: slice, slab: Array, account: Account) -> None:
            volume[rows], accounts[rows.start] = slab, account

        with progress_bar(job, job.scan.rows, progress) as tell:
            if cluster is None:
                run_here(job, slabs, write, tell, callback)
            else:
                run_on(cluster, job, slabs, write, tell)
    record = job.record(Account.join([accounts[rows.start] for rows in slabs]))
    return Result(volume=volume, **vars(record))


def system_matrix(
    scan: Scan | Geometry,
    *,
    size: int | None = None,
    voxel_size: float | str | None = None,
    center: float | str | None = None,
    projector: str = "streamed",
    model: str = "joseph",
    **physics: Any,
) -> SystemMatrix:
    """The matrix that takes a slice to its sinogram, on the grid that `reconstruct` returns.

    A scan's unknown centre is found from its data; a bare geometry's is the middle column.
    `projector` is "streamed", "stored" or "astra". `model` is "joseph" (interpolation),
    "length" (the exact length of each ray in each voxel) or, for a parallel beam, "fourier". For a
    cone beam, or with a scan's `attenuation` or `blur`, it is the matrix of the whole volume.
    """
    if not isinstance(scan, Geometry):
        geometry = settle_axis(_as_scan(scan), center).geometry
    elif center is None:
        geometry = scan
    else:
        raise InputError("A geometry holds its own centre. Give center= when you make it.")
    grid = output_grid(geometry, size, parse_length("voxel_size", voxel_size))
    if not physics:
        return build_matrix(geometry, grid, projector, model)
    if model == "fourier":
        raise InputError('attenuation and blur have no Fourier model. Leave out model="fourier".')
    for name in physics:
        check_choice("setting", name, PHYSICS_NAMES)
    return emission_matrix(replace(_as_scan(scan), geometry=geometry), grid, Physics(**physics))[0]


def find_center(scan: Scan) -> float:
    """The column on which the rotation axis falls, counted in the file before any crop or bin."""
    geometry = settle_axis(_as_scan(scan), "auto").geometry
    return scan.origin.to_file_column(geometry.axis_column)


def _as_scan(scan: object) -> Scan:
    if not isinstance(scan, Scan):
        raise InputError(
            f"Expected a Scan, not {type(scan).__name__}. Get one from recon.read(path) or "
            "recon.Scan(projections, geometry)."
        )
    return scan
