"""Run every method on every case into a folder, picking up where an earlier run stopped."""

import hashlib
import json
import re
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

from recon.arrays import Array
from recon.errors import InputError
from recon.geometry import Grid
from recon.io.output import atomic, check_output
from recon.io.volume import open_volume
from recon.quality.ensemble import Estimate
from recon.quality.trial import Outcome, Subject, run_trial
from recon.summary import describe_settings

_FINISHED = ("report.html", "metrics.csv")


@dataclass(frozen=True)
class Entry:
    label: str
    settings: dict[str, Any]  # As the user wrote them, "method" included


@dataclass(frozen=True)
class Case:
    label: str
    facts: dict[str, Any]  # Columns of the CSV
    identity: str  # Changes whenever the data do
    load: Callable[[], Subject]
    # An entry's settings, with whatever this case adds or fills in.
    complete: Callable[[Subject, dict[str, Any]], dict[str, Any]]


@dataclass(frozen=True)
class Contest:
    title: str
    cases: list[Case]
    entries: list[Entry]
    rank_by: str
    basis: str  # A sentence on what the methods are measured against
    recipe: str  # The text that repeats it
    inputs: tuple[Path, ...] = ()


@dataclass
class Standing:
    """A finished case, with only what its figures need."""

    case: Case
    description: str
    error_name: str
    draws: int
    units: str = ""
    length_unit: str = "mm"
    grid: Grid | None = None
    truth: Array | None = None  # The middle slice, like `images`
    outcomes: list[Outcome] = field(default_factory=list)
    images: dict[str, Array] = field(default_factory=dict)


def prepare_folder(folder: Path, inputs: tuple[Path, ...], resume: bool, overwrite: bool) -> None:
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
    contest: Contest, folder: Path, reuse: bool, tell: Callable[[str], None]
) -> list[Standing]:
    standings, total = [], len(contest.cases) * len(contest.entries)
    for number, case in enumerate(contest.cases):
        subject = case.load()
        standing = _empty_standing(case, subject)
        for place, entry in enumerate(contest.entries, start=number * len(contest.entries) + 1):
            name = _file_name(case, entry)
            outcome = _kept(folder, name) if reuse else None
            state = "kept from an earlier run"
            if outcome is None:
                outcome = _attempt(case, subject, entry, folder, name)
                state = f"failed: {outcome.failure}" if outcome.failure else "done"
            tell(f"[{place}/{total}] {case.label}: {entry.label}: {state}")
            standing.outcomes.append(outcome)
            if not outcome.failure:
                volume, record = open_volume(folder / outcome.volume_file)
                middle = subject.scan.rows // subject.draws // 2
                standing.images[entry.label] = volume[middle : middle + 1, :, :][0]
                standing.grid, standing.units = record.grid, record.units
        standings.append(standing)
    return standings


def _empty_standing(case: Case, subject: Subject) -> Standing:
    scan, truth = subject.scan, subject.truth
    views, rows, columns = scan.shape
    frame = f"{rows // subject.draws} x {columns} pixels"
    description = f"{scan.geometry.name} beam, {views} views of {frame}, {scan.kind}"
    standing = Standing(
        case, description, subject.error_name, subject.draws, length_unit=scan.geometry.length_unit
    )
    if truth is not None:
        standing.truth = truth.volume[len(truth.volume) // 2]
    return standing


def _file_name(case: Case, entry: Entry) -> str:
    """Safe on any file system, and different whenever the result could be."""
    files = [Path(value) for value in entry.settings.values() if isinstance(value, str)]
    stamps = [stamp(path) for path in files if len(str(path)) < 250 and path.is_file()]
    facts = [case.identity, entry.label, entry.settings, stamps, version("bregman-recon")]
    digest = hashlib.sha256(json.dumps(facts, sort_keys=True, default=str).encode()).hexdigest()
    words = re.sub(r"[^a-z0-9]+", "-", f"{case.label[:40]} {entry.label[:40]}".lower()).strip("-")
    return f"{words or 'trial'}-{digest[:8]}"


def stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _kept(folder: Path, name: str) -> Outcome | None:
    try:
        values = json.loads((folder / "results" / f"{name}.json").read_text())
        values["scores"] = {key: Estimate(**score) for key, score in values["scores"].items()}
        outcome = Outcome(**values)
        open_volume(folder / outcome.volume_file)
    except (OSError, ValueError, KeyError, TypeError):  # Never finished, or damaged since.
        return None
    return outcome


def _attempt(case: Case, subject: Subject, entry: Entry, folder: Path, name: str) -> Outcome:
    try:
        outcome, result = run_trial(subject, entry.label, case.complete(subject, entry.settings))
    except (InputError, ArithmeticError, MemoryError) as error:
        return Outcome(
            entry.label, entry.settings["method"], failure=str(error) or "Out of memory."
        )
    outcome.volume_file = f"volumes/{name}.h5"
    chosen = {key: float(values.mean()) for key, values in result.chosen.items()}
    outcome.settings = describe_settings(result.settings)
    if chosen:
        outcome.settings += f"; chosen from the data, on average: {describe_settings(chosen)}"
    result.save(folder / outcome.volume_file, overwrite=True)
    with atomic(folder / "results" / f"{name}.json", overwrite=True) as partial:
        partial.write_text(json.dumps(asdict(outcome)))
    return outcome
