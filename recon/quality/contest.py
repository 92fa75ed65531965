"""Run every method on every case into a folder, picking up where an earlier run stopped."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

from recon.arrays import Array
from recon.compute.threads import using_threads
from recon.errors import InputError
from recon.geometry import Grid
from recon.io.base.output import atomic, check_output
from recon.io.base.paths import anchored
from recon.io.result import Result
from recon.io.volumes.nexus import open_volume
from recon.notes import refuse_warnings, warning
from recon.options import SOLVING, options_of
from recon.pipeline.running.cluster import Cluster
from recon.pipeline.running.resume import digest
from recon.quality.ladders import ladder_for
from recon.quality.metrics.ensemble import Estimate
from recon.quality.metrics.names import sign_of
from recon.quality.outsiders import Outsider
from recon.quality.subject import Subject
from recon.quality.trial import Outcome, automatic_strength, rehearse, run_trial
from recon.quality.tuning import Tuning, tune
from recon.stamps import InputChanged, Stamps, check_unchanged, noting_files, stamp
from recon.summary import describe_settings, plural

_FINISHED = ("report.html", "metrics.csv")


@dataclass(frozen=True)
class Entry:
    label: str
    settings: dict[str, Any]  # As the user wrote them, "method" included

    @property
    def is_outsider(self) -> bool:
        return isinstance(self.settings["method"], Outsider)

    @property
    def method(self) -> str:
        return getattr(method := self.settings["method"], "name", method)


@dataclass(frozen=True)
class Case:
    label: str
    facts: dict[str, Any]  # Columns of the CSV
    identity: str  # Changes whenever the data do, or what is tuned on them
    rank_by: str
    load: Callable[[], Subject]
    # An entry's settings, with whatever this case adds or fills in.
    complete: Callable[[Subject, dict[str, Any]], dict[str, Any]]


@dataclass(frozen=True)
class Contest:
    title: str
    cases: list[Case]
    entries: list[Entry]
    basis: str  # A sentence on what the methods are measured against
    recipe: str  # The text that repeats it
    inputs: Stamps = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    is_tuned: bool = False


@dataclass
class CaseResult:
    """A finished case, with only what its figures need."""

    case: Case
    description: str
    error_name: str
    draws: int
    tuned_on: str = ""
    lesions: str = ""
    units: str = ""
    length_unit: str = "mm"
    grid: Grid | None = None
    truth: Array | None = None  # The middle slice, like `images`
    outcomes: list[Outcome] = field(default_factory=list)
    images: dict[str, Array] = field(default_factory=dict)


def prepare_folder(folder: Path, inputs: Stamps, resume: bool, overwrite: bool) -> None:
    """Unfinished work is always picked up. A finished report is replaced only on request."""
    if resume and overwrite:
        raise InputError("--resume keeps finished work and --overwrite discards it. Give one.")
    if not (resume or overwrite) and any((folder / name).exists() for name in _FINISHED):
        raise InputError(
            f"{folder} holds a report. Choose another folder, or give --resume to add to it or "
            "--overwrite to start again."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in ("figures", "volumes", "results"):
            (folder / name).mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be made ({error.strerror}). Choose another.") from None
    for name in _FINISHED:
        check_output(folder / name, overwrite=True, inputs=inputs)


def run_contest(
    contest: Contest,
    folder: Path,
    reuse: bool,
    tell: Callable[[str], None],
    cluster: Cluster | None = None,
) -> list[CaseResult]:
    """Trials may run on a cluster, but only this process writes."""
    results: list[CaseResult] = []
    outcomes: dict[tuple[int, int], Outcome] = {}
    started: list[tuple[int, int, str]] = []
    total = len(contest.cases) * len(contest.entries)

    def finish(number: int, place: int, outcome: Outcome, state: str) -> None:
        outcomes[number, place] = outcome
        state = f"failed: {outcome.failure}" if outcome.failure else state
        if tuning := outcome.tuning:
            state += f", tuned to {tuning.chosen}" + " (the edge of the search)" * tuning.is_at_edge
        tell(f"[{len(outcomes)}/{total}] {contest.cases[number].label}: {outcome.label}: {state}")

    def trials() -> Iterator[tuple[Any, ...]]:
        for number, case in enumerate(contest.cases):
            subject, shared = case.load(), None
            results.append(_empty_result(case, subject))
            for place, entry in enumerate(contest.entries):
                name = _file_name(case, entry)
                if reuse and not entry.is_outsider and (kept := _kept(folder, name)):
                    finish(number, place, kept, "kept from an earlier run")
                    continue
                started.append((number, place, name))
                if cluster is None:
                    yield _attempt, case.complete, case.rank_by, subject, entry, None
                else:
                    shared = shared or cluster.share(subject)
                    # Workers run in other folders.
                    settings = anchored(entry.settings, options_of(*SOLVING), Path.cwd())
                    threads = cluster.threads_for(total)
                    moved = Entry(entry.label, settings)
                    yield _attempt, case.complete, case.rank_by, shared, moved, threads

    here = enumerate(work(*arguments) for work, *arguments in trials())
    for index, (outcome, result) in here if cluster is None else cluster.map(trials()):
        number, place, name = started[index]
        check_unchanged(contest.inputs)
        if result is not None:
            _keep(outcome, result, folder, name)
        finish(number, place, outcome, "done")
    for (number, _), outcome in sorted(outcomes.items()):
        _add(results[number], outcome, folder)
    return results


def accept(contest: Contest, results: list[CaseResult], strict: bool | None) -> list[str]:
    """The notes of results that may be reported. Any others are refused."""
    outcomes = [outcome for case in results for outcome in case.outcomes]
    failures = [warning(f"{one.label} failed: {one.failure}") for one in outcomes if one.failure]
    notes = [*contest.notes, *(note for one in outcomes for note in one.notes), *failures]
    refuse_warnings(notes, strict)
    check_unchanged(contest.inputs)
    return notes


def _add(finished: CaseResult, outcome: Outcome, folder: Path) -> None:
    finished.outcomes.append(outcome)
    if not outcome.failure:
        volume, provenance = open_volume(folder / outcome.volume_file)
        middle = provenance.shape[0] // finished.draws // 2
        finished.images[outcome.label] = volume[middle : middle + 1, :, :][0]
        finished.grid, finished.units = provenance.grid, provenance.units


def _empty_result(case: Case, subject: Subject) -> CaseResult:
    scan, truth = subject.scan, subject.truth
    views, rows, columns = scan.shape
    frame = f"{rows // subject.draws} x {columns} pixels"
    description = f"{scan.geometry.name} beam, {views} views of {frame}, {scan.kind}"
    finished = CaseResult(
        case, description, subject.error_name, subject.draws, length_unit=scan.geometry.length_unit
    )
    if truth is not None:
        finished.truth = truth.volume[len(truth.volume) // 2]
    if subject.lesions is not None:
        finished.lesions = subject.lesions.describe()
    if (rehearsal := subject.rehearsal) is not None and rehearsal.held_out is not None:
        finished.tuned_on = f"{rehearsal.held_out.geometry.views} of the views that it was given"
    elif rehearsal is not None:
        finished.tuned_on = plural(rehearsal.draws, "other noise draw")
    return finished


def _file_name(case: Case, entry: Entry) -> str:
    """Safe on any file system. Files that the settings name are known only once it has run."""
    facts = [
        case.identity,
        entry.label,
        {**entry.settings, "method": entry.method},
        version("bregman-recon"),
    ]
    words = re.sub(r"[^a-z0-9]+", "-", f"{case.label[:40]} {entry.label[:40]}".lower()).strip("-")
    return f"{words or 'trial'}-{digest(facts)[:8]}"


def _kept(folder: Path, name: str) -> Outcome | None:
    try:
        values = json.loads((folder / "results" / f"{name}.json").read_text())
        values["scores"] = {key: Estimate(**score) for key, score in values["scores"].items()}
        values["tuning"] = values.get("tuning") and Tuning(**values["tuning"])
        outcome = Outcome(**values)
        open_volume(folder / outcome.volume_file)
        is_stale = any(stamp(Path(k)).content != v for k, v in values["inputs"].items())
    except (OSError, ValueError, KeyError, TypeError):  # Never finished, or damaged since.
        return None
    return None if is_stale else outcome


def _attempt(
    complete: Callable[[Subject, dict[str, Any]], dict[str, Any]],
    rank_by: str,
    subject: Subject,
    entry: Entry,
    threads: int | None,
) -> tuple[Outcome, Result | None]:
    try:
        with using_threads(threads), noting_files() as files:
            settings = complete(subject, entry.settings)
            best, tuning = _tuned(subject.rehearsal, settings, rank_by)
            outcome, result = run_trial(subject, entry.label, settings | best)
        outcome.tuning = tuning
        check_unchanged(files)
        outcome.inputs = {str(path): found.content for path, found in files.items()}
        return outcome, result
    except InputChanged:
        raise
    except (InputError, ArithmeticError, MemoryError) as error:
        failure = getattr(error, "message", str(error)) or "Out of memory."
        return Outcome(entry.label, entry.method, failure=failure), None


def _tuned(
    rehearsal: Subject | None, settings: dict[str, Any], rank_by: str
) -> tuple[dict[str, Any], Tuning | None]:
    if rehearsal is None:
        return {}, None
    if (ladder := ladder_for(settings, lambda: automatic_strength(rehearsal, settings))) is None:
        return {}, None
    metric = rehearsal.error_name if rehearsal.truth is None else rank_by

    def score(rung: dict[str, Any]) -> float | None:
        try:
            return rehearse(rehearsal, settings | rung, metric)
        except InputChanged:
            raise
        except (InputError, ArithmeticError):  # If all fail, the trial itself says why.
            return None

    return tune(ladder, score, metric, sign_of(metric))


def _keep(outcome: Outcome, result: Result, folder: Path, name: str) -> None:
    # A volume from other files is not replaced.
    ending = f"-{digest(outcome.inputs)[:6]}" if outcome.inputs else ""
    outcome.volume_file = f"volumes/{name}{ending}.h5"
    chosen = {key: float(values.mean()) for key, values in result.chosen.items()}
    outcome.settings = describe_settings(result.settings)
    if chosen:
        outcome.settings += f"; chosen from the data, on average: {describe_settings(chosen)}"
    result.save(folder / outcome.volume_file, overwrite=True)
    with atomic(folder / "results" / f"{name}.json", overwrite=True) as partial:
        partial.write_text(json.dumps(asdict(outcome)))
