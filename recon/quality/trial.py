"""One method on one scan: reconstruct it, follow its error, and score the result."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.compute.threads import using_threads
from recon.engines.driver.log import Callback, Progress, SolverLog
from recon.errors import InputError
from recon.io.result import Result
from recon.options import Options
from recon.pipeline.planning.job import Job
from recon.pipeline.planning.plan import plan
from recon.pipeline.planning.request import JOB_OPTIONS
from recon.pipeline.running.forecast import compile_kernels
from recon.quality.metrics.ensemble import Estimate, mean_of
from recon.quality.outsiders import VALUE, Outsider
from recon.quality.scoring import Scores, score_images, score_lesions, score_spectra
from recon.quality.subject import Subject
from recon.quality.tuning import Tuning
from recon.quality.watcher import Watcher


@dataclass
class Outcome:
    """Plain values, so that a finished trial can be kept as JSON."""

    label: str
    method: str
    failure: str = ""
    scores: dict[str, Estimate] = field(default_factory=dict)
    # "error" and "seconds" for each iteration; "nps" and "ttf" by frequency; and the others for
    # each of "checkpoints".
    curves: dict[str, list[Any]] = field(default_factory=dict)
    iterations: float | None = None
    stop_reason: str = ""
    seconds: float | None = None  # For one draw
    settings: str = ""
    notes: list[str] = field(default_factory=list)
    volume_file: str = ""
    inputs: dict[str, str] = field(default_factory=dict)  # The content of each file that it read
    tuning: Tuning | None = None

    @property
    def best_iteration(self) -> int | None:
        errors = self.curves.get("error", [])
        return int(np.argmin(errors)) + 1 if len(errors) > 1 else None


def run_trial(subject: Subject, label: str, settings: dict[str, Any]) -> tuple[Outcome, Result]:
    """The "method" among the settings is a name, or an `Outsider`."""
    solved = _solve(subject, settings, follow=True)
    result, curves = solved.result, solved.watcher.curves()
    with using_threads(settings.get("threads")):
        scores = _scores(subject, solved) | _lesion_scores(subject, settings)
    if subject.truth is not None:
        spectral, spectra = score_spectra(subject.truth, solved.volumes)
        scores, curves = scores | spectral, curves | spectra
    if isinstance(settings["method"], Outsider):
        curves["seconds"] = [solved.seconds]
    is_direct = result.stop_reason == "direct"
    outcome = Outcome(
        label,
        result.settings["method"],
        scores=scores,
        curves=curves,
        iterations=None if is_direct else float(np.median(result.iterations)),
        stop_reason=result.stop_reason,
        seconds=curves["seconds"][-1],
        notes=list(result.notes),
    )
    return outcome, result


def rehearse(subject: Subject, settings: dict[str, Any], metric: str) -> float | None:
    """One score, without the rest of a trial."""
    if metric == "detectability":
        score = _lesion_scores(subject, settings).get(metric)
    else:
        score = _scores(subject, _solve(subject, settings, follow=False), only=metric).get(metric)
    return None if score is None else score.value


def automatic_strength(subject: Subject, settings: dict[str, Any]) -> float:
    chosen = _solve(subject, {**settings, "iterations": 1}, follow=False).result.chosen
    strengths = np.asarray(chosen.get("strength", []))
    return float(np.median(strengths[strengths > 0])) if (strengths > 0).any() else 0.0


@dataclass(frozen=True)
class _Solved:
    watcher: Watcher
    result: Result
    seconds: float | None = None  # Of an outsider, for one draw

    @property
    def volumes(self) -> Array:
        volume = self.result.volume
        return volume.reshape(self.watcher.subject.draws, -1, *volume.shape[1:])


def _scores(subject: Subject, solved: _Solved, only: str | None = None) -> Scores:
    scores = score_images(subject, solved.volumes, only)
    if subject.truth is None:
        scores["held_out_error"] = mean_of(solved.watcher.last_errors())
    return scores


def _lesion_scores(subject: Subject, settings: dict[str, Any]) -> Scores:
    others = [replace(subject, scan=scan) for scan in subject.with_lesions]
    pair = [_solve(other, settings, follow=False).volumes for other in others]
    return score_lesions(subject, pair) if pair else {}


def _solve(subject: Subject, settings: dict[str, Any], follow: bool) -> _Solved:
    if isinstance(settings["method"], Outsider):
        return _solve_outside(subject, settings, follow)
    job = _planned(subject, settings, doubts=follow)
    with using_threads(job.options.threads):
        if follow:
            compile_kernels(job)
        watcher = Watcher(subject, job)
        volume, log = watcher.solve(follow)
    return _Solved(watcher, Result(volume=volume, **vars(job.provenance(log))))


def _planned(subject: Subject, settings: dict[str, Any], doubts: bool) -> Job:
    job = plan(subject.scan, Options(JOB_OPTIONS, settings), doubts=doubts)
    if job.slabs.in_windows and job.slabs.rows < job.slices:
        raise InputError("A comparison needs the whole volume in memory. Use --bin 2.")
    if (subject.draws > 1 and job.choice.settings.penalty_3d) or job.matrix.couples_slices:
        rows = job.slices // subject.draws
        job = replace(job, slabs=replace(job.slabs, rows=rows, overlap=0, in_windows=False))
    return job


def _solve_outside(subject: Subject, settings: dict[str, Any], follow: bool) -> _Solved:
    """A job of ours settles the scan, the grid and the units, and is never run."""
    outsider: Outsider = settings["method"]
    own = {name: value for name, value in settings.items() if name == VALUE}
    shared = {name: value for name, value in settings.items() if name != VALUE}
    job = _planned(subject, {**shared, "method": "cgls", "pad": False}, doubts=False)
    with using_threads(job.options.threads):
        made, seconds = outsider.reconstruct(job, subject.draws, list(own.values()))

    def hand_over(rows: slice, callback: Callback | None) -> tuple[Array, SolverLog]:
        slices = range(rows.start, rows.stop)
        if callback is not None:
            callback(Progress(1, slices, {}, made[rows].copy))
        return made[rows], SolverLog.direct(np.zeros(len(slices)))

    watcher = Watcher(subject, job)
    volume, log = watcher.solve(follow, hand_over)
    stored = {"method": outsider.name, **{name: str(value) for name, value in own.items()}}
    provenance = replace(job.provenance(log), settings=stored, notes=(), history={})
    return _Solved(watcher, Result(volume=volume, **vars(provenance)), seconds)
