"""Small stand-ins for a job: to compile its kernels, and to estimate its time."""

import math
import time

import numpy as np

from recon.arrays import spans
from recon.compute.batch import MAX_LANES
from recon.compute.threads import using_threads
from recon.options import Options
from recon.pipeline.planning.job import Job
from recon.pipeline.planning.memory import Budget
from recon.pipeline.planning.plan import plan
from recon.pipeline.planning.request import JOB_OPTIONS
from recon.scan import Scan

_SHAPES_THE_WORK = ("method", "penalty", "penalty_3d", "accelerate", "projector", "model", "dtype")
_TRIAL_COLUMNS, _TRIAL_VIEWS, _TRIAL_ITERATIONS = 256, 128, 3
_FOURIER_TRIAL_COLUMNS = 768
_BYTES_PER_SECOND = 400e6


def _stand_in(job: Job, views: int, rows: int, columns: int, iterations: int) -> Job:
    """The same method on a scan of this size, with the same field of view."""
    geometry, solved = job.scan.geometry.coarsened(views, rows, columns), job.layout.solved.grid
    size = max(1, round(solved.size * columns / job.scan.geometry.columns))
    settings = {name: job.settings[name] for name in _SHAPES_THE_WORK if name in job.settings}
    if callable(job.choice.settings.penalty):
        settings["penalty"] = "tv"
    if "iterations" in job.settings:
        settings["iterations"] = iterations
    if "subsets" in job.settings:
        settings["subsets"] = min(job.settings["subsets"], max(1, views // 8))
    if job.physics is not None:
        settings["blur"] = (job.physics.blur or (0, 0))[:2]
    frames = np.random.default_rng(0).uniform(0.4, 0.6, (views, rows, columns)).astype(np.float32)
    scan = Scan(
        frames, geometry, kind=job.scan.kind, flats=1.0 if job.scan.kind == "counts" else None
    )
    settings.update(size=size, voxel_size=solved.voxel_size * solved.size / size, pad=False)
    if any(solved.middle):
        settings["volume_center"] = solved.middle
    return plan(scan, Options(JOB_OPTIONS, settings), Budget(math.inf), doubts=False)


def compile_kernels(job: Job) -> None:
    """Run a toy with the job's batch widths, so that no clock sees a compiler."""
    for rows in {part.stop - part.start for part in spans(job.slices, job.slabs.rows)}:
        toy = _stand_in(job, 16, min(rows, MAX_LANES + rows % MAX_LANES), 8, 1)
        for part in spans(toy.slices, toy.slabs.rows):
            toy.solve(part)


def estimate_seconds(job: Job) -> float:
    """On this machine, for the likely iterations. Files are taken to move at a common speed."""
    views, _, columns = job.scan.shape
    is_fourier = job.settings["model"] == "fourier"
    if is_fourier:  # Its cost depends on the shape of the scan, and on the cache.
        coarser = max(1, columns / _FOURIER_TRIAL_COLUMNS)
        shape = max(1, round(views / coarser)), min(job.slabs.rows, 8), round(columns / coarser)
    else:
        shape = (
            min(views, _TRIAL_VIEWS),
            min(job.slabs.rows, MAX_LANES),
            min(columns, _TRIAL_COLUMNS),
        )
    with using_threads(job.options.threads):
        trial = _stand_in(job, *shape, _TRIAL_ITERATIONS)
        compile_kernels(trial)
        for _ in range(1 + is_fourier):  # The first makes the tables, which all slabs share.
            began = time.perf_counter()
            stepping = float(trial.solve(slice(0, trial.slices))[1].history["seconds"].max())
            setting_up = time.perf_counter() - began - stepping

    def steps(of: Job) -> float:
        size = of.matrix.grid.size
        return size**2 if is_fourier else of.scan.geometry.views * of.scan.geometry.columns * size

    slices = len(job.layout.solved.slices) * job.slabs.repeats
    scale = slices / trial.slices * steps(job) / steps(trial)
    moved = math.prod(job.scan.shape) * job.scan.projections.dtype.itemsize + 4 * math.prod(
        job.shape
    )
    if job.choice.is_direct and not is_fourier:  # Preparing the data grows with their size alone.
        setting_up *= trial.matrix.grid.size / job.matrix.grid.size
    elif not job.choice.is_direct:
        stepping *= job.choice.likely_iterations / _TRIAL_ITERATIONS
    return scale * (setting_up + stepping) + moved / _BYTES_PER_SECOND
