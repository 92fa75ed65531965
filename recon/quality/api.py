"""`recon.compare`."""

import logging
import os
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

from numpy.typing import ArrayLike

from recon.errors import InputError, in_python
from recon.notes import warnings_in
from recon.options import SOLVING, Options
from recon.options.solving import CompareOptions
from recon.options.table import documented
from recon.pipeline.planning.axis import open_scan
from recon.quality.compare import Entrants, Judging, comparison, method_entries
from recon.quality.contest import Contest, accept, prepare_folder, run_contest
from recon.quality.outsiders import GivenFunction
from recon.quality.report.page import write_report
from recon.quality.report.ranking import best_first
from recon.quality.report.table import metric_rows
from recon.quality.study import read_study
from recon.scan import Scan
from recon.summary import function_name


@dataclass(frozen=True)
class Comparison:
    """What `recon.compare` returns.

    Attributes
    ----------
    ranking
        For each metric that ranks the methods, their labels, best first.
    table
        The rows of metrics.csv, as dictionaries.
    report
        The path of report.html, if there was an `output`.
    """

    ranking: dict[str, list[str]]
    table: list[dict[str, Any]]
    report: Path | None

    def __repr__(self) -> str:
        orders = (f"by {metric}: {', '.join(labels)}" for metric, labels in self.ranking.items())
        return f"<Comparison {'; '.join(orders)}>"


@documented(*SOLVING)
def compare(
    scan: Scan | str | os.PathLike[str],
    methods: Iterable[Any] | Mapping[str, Any],
    *,
    output: str | os.PathLike[str] | None = None,
    tune: bool = False,
    reference: ArrayLike | os.PathLike[str] | None = None,
    segmentation: ArrayLike | os.PathLike[str] | None = None,
    hold_out: int | None = None,
    overwrite: bool = False,
    **options: Unpack[CompareOptions],
) -> Comparison:
    """Rank methods, recon's and your own, on a scan or in a study.

    Parameters
    ----------
    scan
        A scan, its file, or a study file (.toml), whose own methods these then join.
    methods
        A list, or a dictionary by label. Each is the name of one of recon's; a function
        `f(scan, matrix)` that returns the volume; a pair `(f, values)`, for which tuning finds the
        best of `f(scan, matrix, value)`; or a finished volume.
    output, overwrite
        A folder for the report, and whether one that is there may be replaced.
    tune
        Give each method its best main setting, found on other data than those that are scored.
    reference, segmentation, hold_out
        What to judge a scan by, as in `recon compare`. The first two are files or arrays.
    **options

    Examples
    --------
    >>> def nothing(scan, matrix):
    ...     return np.zeros((scan.shape[1], *matrix.image_shape))
    >>> recon.compare(recon.read("data/sample.h5", rows=4), [nothing, "fbp"])
    <Comparison by held_out_error: fbp, nothing>
    """
    checked, judging = Options(SOLVING, options), Judging(reference, segmentation, hold_out, tune)
    contest = _contest(scan, _entrants(methods), checked, judging)
    with tempfile.TemporaryDirectory(prefix="recon-") as scratch:
        folder = Path(scratch if output is None else output)
        prepare_folder(folder, contest.inputs, resume=False, overwrite=overwrite)
        # An array or a function may have changed since an earlier run, and nothing would show it.
        results = run_contest(contest, folder, reuse=False, tell=logging.getLogger("recon").info)
        notes = accept(contest, results, checked.strict)
        if output is not None:
            write_report(contest, results, folder)
    for text in warnings_in(notes):
        logging.getLogger("recon").warning("Warning: %s", in_python(text))
    rows = [row | ({"volume": ""} if output is None else {}) for row in metric_rows(results)]
    return Comparison(best_first(results), rows, None if output is None else folder / "report.html")


def _contest(source: Any, entrants: Entrants, options: Options, judging: Judging) -> Contest:
    if not isinstance(source, Scan | str | os.PathLike):
        raise InputError(f"Expected a Scan or a file's name, not {type(source).__name__}.")
    if isinstance(source, Scan) or Path(source).suffix.lower() != ".toml":
        scan = source if isinstance(source, Scan) else open_scan(source, Options(("reading",), {}))
        if not (entrants.methods or entrants.volumes):
            raise InputError('There are no methods to compare. Give some, like ["fbp", "sirt"].')
        name = scan.origin.files[0].name if scan.origin.files else "a scan"
        contest = comparison(scan, name, entrants, options, judging, "Made by recon.compare.")
    else:
        contest = _joined(Path(source), entrants, options, judging)
    for label, method in entrants.methods.items():
        if isinstance(method, GivenFunction) and method.values and not contest.is_tuned:
            raise InputError(f"{label} comes with values to choose from. Give tune=True.")
    return contest


def _joined(path: Path, entrants: Entrants, options: Options, judging: Judging) -> Contest:
    judges = judging.reference, judging.segmentation, judging.hold_out
    if entrants.volumes or any(judge is not None for judge in judges):
        raise InputError(
            "A study makes its own scans and truths. Give it only names and functions."
        )
    if others := sorted(options.given.keys() - {"threads", "strict"}):
        raise InputError(f"A study's settings go in its file. Leave out {others[0]}.")
    contest = read_study(path, judging.tune, needs_methods=not entrants.methods)
    if twice := entrants.methods.keys() & {entry.label for entry in contest.entries}:
        raise InputError(f"{path} has a method called {min(twice)} already. Use another label.")
    return replace(contest, entries=contest.entries + method_entries(entrants.methods, options))


def _entrants(methods: Any) -> Entrants:
    if isinstance(methods, str) or callable(methods):
        methods = methods.replace(",", " ").split() if isinstance(methods, str) else [methods]
    pairs = methods.items() if isinstance(methods, Mapping) else [(_label(m), m) for m in methods]
    runnable: dict[str, str | GivenFunction] = {}
    volumes = {}
    for label, method in ((str(label), method) for label, method in pairs):
        if label in runnable or label in volumes:
            raise InputError(f"Two methods are called {label}. Label them in a dictionary.")
        if isinstance(method, str):
            runnable[label] = method
        elif callable(method):
            runnable[label] = GivenFunction(method)
        elif _has_values(method):
            if not isinstance(method[1], Iterable) or not (values := list(method[1])):
                raise InputError(f"{label} needs a list of values to choose from, in order.")
            runnable[label] = GivenFunction(method[0], values)
        else:
            volumes[label] = getattr(method, "volume", method)
    return Entrants(runnable, volumes)


def _has_values(method: Any) -> bool:
    return isinstance(method, tuple) and len(method) == 2 and callable(method[0])


def _label(method: Any) -> str:
    method = method[0] if _has_values(method) else method
    if callable(method):
        return function_name(method)
    return method if isinstance(method, str) else "volume"
