"""One method on one scan: reconstruct it, follow its error, and score the result."""

import time
from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from recon.arrays import Array, ratio, spans
from recon.compute.threads import thread_map, using_threads
from recon.engines.driver.log import Progress, SolverLog
from recon.errors import InputError
from recon.io.result import Result
from recon.options import Options
from recon.pipeline.planning.calibration import calibrated
from recon.pipeline.planning.job import Job
from recon.pipeline.planning.plan import plan
from recon.pipeline.planning.request import JOB_OPTIONS
from recon.pipeline.running.forecast import compile_kernels
from recon.prepare.cleaning.steps import clean_rows
from recon.projector import build_matrix
from recon.quality.metrics import image as metrics
from recon.quality.metrics.ensemble import Estimate, bias_and_variance, mean_of
from recon.quality.truth import Truth
from recon.scan import Scan

_CHECKPOINTS = np.unique(np.geomspace(1, 1e7, 48).round().astype(int))


@dataclass(frozen=True, eq=False)
class Subject:
    """A scan and what to judge it by. Noise draws follow each other along its rows."""

    scan: Scan
    draws: int = 1
    truth: Truth | None = None
    held_out: Scan | None = None
    segmentation: Array | None = None
    error_region: str | None = None  # Where the error is followed. None is everywhere

    @property
    def error_name(self) -> str:
        if self.truth is None:
            return "held_out_error"
        return f"rmse_{self.error_region}" if self.error_region else "rmse"


@dataclass
class Outcome:
    """Plain values, so that a finished trial can be kept as JSON."""

    label: str
    method: str
    failure: str = ""
    scores: dict[str, Estimate] = field(default_factory=dict)
    # "error" and "seconds" for each iteration; the others for each of "checkpoints".
    curves: dict[str, list[Any]] = field(default_factory=dict)
    iterations: float | None = None
    stop_reason: str = ""
    seconds: float | None = None  # For one draw
    settings: str = ""
    notes: list[str] = field(default_factory=list)
    volume_file: str = ""
    inputs: dict[str, str] = field(default_factory=dict)  # The content of each file that it read

    @property
    def best_iteration(self) -> int | None:
        errors = self.curves.get("error", [])
        return int(np.argmin(errors)) + 1 if len(errors) > 1 else None


def run_trial(subject: Subject, label: str, settings: dict[str, Any]) -> tuple[Outcome, Result]:
    job = plan(subject.scan, Options(JOB_OPTIONS, settings))
    rows = job.slices // subject.draws
    if job.slabs.in_windows and job.slabs.rows < job.slices:
        raise InputError("A comparison needs the whole volume in memory. Use --bin 2.")
    if (subject.draws > 1 and job.choice.settings.penalty_3d) or job.matrix.couples_slices:
        job = replace(job, slabs=replace(job.slabs, rows=rows, overlap=0, in_windows=False))
    with using_threads(job.options.threads):
        compile_kernels(job)
        watcher = _Watcher(subject, job)
        volume, log = watcher.solve()
        result = Result(volume=volume, **vars(job.provenance(log)))
        scores = _score(subject, volume.reshape(subject.draws, rows, *job.shape[1:]))
    curves = watcher.curves()
    if subject.truth is None:
        scores["held_out_error"] = Estimate(curves["error"][-1])
    outcome = Outcome(
        label,
        job.choice.method.name,
        scores=scores,
        curves=curves,
        iterations=None if job.choice.is_direct else float(np.median(result.iterations)),
        stop_reason=result.stop_reason,
        seconds=curves["seconds"][-1],
        notes=list(result.notes),
    )
    return outcome, result


class _Watcher:
    """Solves slab by slab, and measures each iterate while the clock is stopped."""

    def __init__(self, subject: Subject, job: Job) -> None:
        self.subject, self.job = subject, job
        self.rows = job.slices // subject.draws
        # Held-out views see all that was solved, so the margin is kept until the end.
        kept, solved = job.layout.kept, job.layout.solved
        self.wide = replace(kept, grid=solved.grid)
        self.whole = replace(job, layout=replace(job.layout, kept=self.wide))
        self.crop = partial(self.wide.crop, inner=kept)
        self.slabs: list[list[tuple[float, Array]]] = []  # Seconds and squared errors by iteration
        self.snapshots: dict[int, dict[str, float | None]] = {}
        self.sizes = np.zeros(job.slices if subject.truth else subject.scan.rows)

    def solve(self) -> tuple[Array, SolverLog]:
        volume, logs = np.empty(self.job.shape, np.float32), []
        for rows in spans(self.job.slices, self.job.slabs.rows):
            self._prepare(rows)
            self.slabs.append([])
            self.began = time.perf_counter()
            slab, log = self.whole.solve(rows, self._watch)
            volume[rows] = self.crop(slab)
            logs.append(log)
        return volume, SolverLog.join(logs)

    def _prepare(self, rows: slice) -> None:
        truth, held_out = self.subject.truth, self.subject.held_out
        self.planes = np.arange(rows.start, rows.stop) % self.rows
        if truth is not None:
            self.mask = truth.regions.get(self.subject.error_region or "")
            self.sizes[rows] = (
                truth.grid.size**2 if self.mask is None else self.mask.sum(axis=(1, 2))[self.planes]
            )
        elif held_out is not None:
            rows = slice(0, held_out.rows) if self.job.matrix.couples_slices else rows
            held_out = calibrated(held_out, self.job.options)[0]
            origin, physics = (
                replace(held_out.origin, live=self.job.scan.origin.live),
                self.job.physics,
            )
            if physics is not None and physics.radii is not None:
                physics = physics._replace(radii=origin.camera.radii)
            self.matrix = build_matrix(held_out.geometry, self.wide, physics)
            # Filters that look across views would not treat these few like the rest.
            steps = self.job.options.changed(remove_rings=None, remove_outliers=None)
            # Methods explain the data less the background, so held-out views must lose it too.
            stray = np.asarray(origin.background)
            if origin.gain is not None:
                stray = np.broadcast_to(stray * origin.gain[..., None], held_out.shape)
            self.unseen = clean_rows(replace(held_out, origin=origin), steps, rows)[0].less(
                stray[:, rows].swapaxes(0, 1) if stray.ndim else stray
            )
            self.sizes[rows] = np.sum(self.unseen.values**2, axis=(1, 2), dtype=float)

    def _watch(self, progress: Progress) -> None:
        stopped = time.perf_counter()
        whole = progress.volume
        self.slabs[-1].append((stopped - self.began, self._squared_errors(whole)))
        last = progress.iteration == self.job.choice.settings.iterations
        if self.rows // 2 in progress.slices:
            self.latest = progress.iteration, progress.slices.start, self.crop(whole)
            if last or progress.iteration in _CHECKPOINTS:
                self._snapshot(*self.latest)
        self.began += time.perf_counter() - stopped

    def _squared_errors(self, whole: Array) -> Array:
        truth = self.subject.truth
        if truth is None:
            misfit = (
                self.matrix.forward(whole).swapaxes(0, 1) - self.unseen.values
            ) * self.unseen.valid
            return np.sum(misfit**2, axis=(1, 2), dtype=float)
        volume = self.crop(whole)

        def squared(index: int) -> float:
            plane = self.planes[index]
            error = volume[index] - truth.volume[plane]
            error = error.ravel() if self.mask is None else error[self.mask[plane]]
            return float(np.square(error).sum())

        return np.array([squared(index) for index in range(len(volume))])

    def _snapshot(self, iteration: int, first: int, volume: Array) -> None:
        """Noise, resolution and contrast in the middle slice, over this slab's draws."""
        middle = self.rows // 2
        images, truth = volume[middle - first :: self.rows], self.subject.truth
        if (
            truth is None
            or not truth.regions.get("background", np.zeros((self.rows, 1)))[middle].any()
        ):
            self.snapshots[iteration] = {"noise": metrics.roughness(images[:1])}
            return
        plane, mean = truth.rows(slice(middle, middle + 1)), images.mean(axis=0, keepdims=True)
        uniform = plane.regions["background"][0]
        contrasts = [
            v for name, v in metrics.regional(mean, plane).items() if name.startswith("crc_")
        ]
        # Across draws, the spread is noise alone. Within one, early blur counts too.
        errors = images[:, uniform] - plane.volume[0, uniform]
        variance = errors.var(axis=0, ddof=1).mean() if len(errors) > 1 else errors.var()
        self.snapshots[iteration] = {
            "noise": float(np.sqrt(variance)),
            "resolution": metrics.edge_resolution(mean[0], truth.grid, truth.edge)
            if truth.edge
            else None,
            "contrast": float(np.mean(contrasts)) if contrasts else None,
        }

    def curves(self) -> dict[str, list[Any]]:
        self._snapshot(*self.latest)
        longest, draws = max(map(len, self.slabs)), self.subject.draws
        padded = [slab + slab[-1:] * (longest - len(slab)) for slab in self.slabs]
        seconds = np.sum([[entry[0] for entry in slab] for slab in padded], axis=0) / draws
        squares = np.hstack([[entry[1] for entry in slab] for slab in padded])
        by_draw = ratio(
            squares.reshape(longest, draws, -1).sum(axis=2),
            self.sizes[: len(self.sizes) // draws].sum(),
        )
        curves = {"error": np.sqrt(by_draw).mean(axis=1).tolist(), "seconds": seconds.tolist()}
        curves["checkpoints"] = sorted(self.snapshots)
        for name in ("noise", "resolution", "contrast"):
            curves[name] = [self.snapshots[k].get(name) for k in curves["checkpoints"]]
        return curves


def _score(subject: Subject, volumes: Array) -> dict[str, Estimate]:
    truth, wanted = subject.truth, subject.segmentation
    if wanted is None and truth is not None:
        wanted = metrics.segment(truth.volume)

    def score(volume: Array) -> dict[str, float]:
        found = {}
        if truth is not None:
            found = {**metrics.fidelity(volume, truth.volume), **metrics.regional(volume, truth)}
            middle = volume[len(volume) // 2]
            if truth.edge and (width := metrics.edge_resolution(middle, truth.grid, truth.edge)):
                found["resolution"] = width
        if wanted is not None:
            found["mcc"] = metrics.matthews(metrics.segment(volume), wanted)
        return found

    by_name = defaultdict(list)
    for scores in thread_map(score, list(volumes)):
        for name, value in scores.items():
            by_name[name].append(value)
    # A metric that some draws lack would be a mean of the lucky ones.
    estimates = {
        name: mean_of(values) for name, values in by_name.items() if len(values) == len(volumes)
    }
    return estimates if truth is None else {**estimates, **bias_and_variance(volumes, truth.volume)}
