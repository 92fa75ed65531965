"""Follow a reconstruction's error, noise and resolution through its iterations."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from recon.arrays import Array, ratio, spans
from recon.engines.driver.log import Callback, Progress, SolverLog
from recon.pipeline.planning.calibration import calibrated
from recon.pipeline.planning.job import Job
from recon.prepare.cleaning.steps import clean_rows
from recon.projector import build_matrix
from recon.quality.metrics import image as metrics
from recon.quality.subject import Subject

_CHECKPOINTS = np.unique(np.geomspace(1, 1e7, 48).round().astype(int))

SolveSlices = Callable[[slice, Callback | None], tuple[Array, SolverLog]]


class Watcher:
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

    def solve(self, follow: bool, instead: SolveSlices | None = None) -> tuple[Array, SolverLog]:
        """Unless it is to `follow` the iterations, it measures only the last one's error."""
        volume, logs = np.empty(self.job.shape, np.float32), []
        for rows in spans(self.job.slices, self.job.slabs.rows):
            self._prepare(rows)
            self.slabs.append([])
            self.began = time.perf_counter()
            slab, log = (instead or self.whole.solve)(rows, self._watch if follow else None)
            if not follow:
                self.slabs[-1].append((0.0, self._squared_errors(slab)))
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
            held_out = replace(held_out, origin=origin)
            self.unseen = clean_rows(held_out, steps, rows)[0].less(held_out.stray_counts(rows))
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

    def _by_iteration(self) -> tuple[Array, Array]:
        """The seconds for one draw, and the error of each."""
        longest, draws = max(map(len, self.slabs)), self.subject.draws
        padded = [slab + slab[-1:] * (longest - len(slab)) for slab in self.slabs]
        seconds = np.sum([[entry[0] for entry in slab] for slab in padded], axis=0) / draws
        squares = np.hstack([[entry[1] for entry in slab] for slab in padded])
        by_draw = ratio(
            squares.reshape(longest, draws, -1).sum(axis=2),
            self.sizes[: len(self.sizes) // draws].sum(),
        )
        return seconds, np.sqrt(by_draw)

    def last_errors(self) -> list[float]:
        return self._by_iteration()[1][-1].tolist()

    def curves(self) -> dict[str, list[Any]]:
        self._snapshot(*self.latest)
        seconds, errors = self._by_iteration()
        curves = {"error": errors.mean(axis=1).tolist(), "seconds": seconds.tolist()}
        curves["checkpoints"] = sorted(self.snapshots)
        for name in ("noise", "resolution", "contrast"):
            curves[name] = [self.snapshots[k].get(name) for k in curves["checkpoints"]]
        return curves
