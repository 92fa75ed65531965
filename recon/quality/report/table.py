"""metrics.csv: one row for each method in each case."""

import csv
from pathlib import Path
from typing import Any

from recon.quality.contest import CaseResult
from recon.quality.metrics.names import HEADLINE
from recon.quality.report.ranking import rank


def metric_rows(results: list[CaseResult]) -> list[dict[str, Any]]:
    rows = []
    for result in results:
        places = {place.outcome.label: place for place in rank(result)}
        for outcome in result.outcomes:
            row: dict[str, Any] = {"case": result.case.label, **result.case.facts}
            place = places[outcome.label]
            row.update(label=outcome.label, method=outcome.method, rank=place.rank)
            row.update(status="failed" if outcome.failure else "ok", failure=outcome.failure)
            row.update(units=result.units, draws=result.draws, iterations=outcome.iterations)
            row.update(best_iteration=outcome.best_iteration, stop_reason=outcome.stop_reason)
            row.update(seconds=outcome.seconds, volume=outcome.volume_file)
            for name in sorted(outcome.scores, key=lambda name: (*HEADLINE, name).index(name)):
                row[name] = outcome.scores[name].value
                if outcome.scores[name].margin is not None:
                    row[f"{name}_ci95"] = outcome.scores[name].margin
            row.update(rank_by=result.case.rank_by, not_told_apart_from="; ".join(place.alike))
            if outcome.tuning is not None:
                row.update(tuned=outcome.tuning.chosen, tuned_at_edge=outcome.tuning.is_at_edge)
            rows.append(row)
    return rows


def write_metrics(path: Path, results: list[CaseResult]) -> None:
    rows = metric_rows(results)
    columns = list(dict.fromkeys(name for row in rows for name in row))
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        csv.writer(file).writerows(
            [columns, *([_cell(row.get(name)) for name in columns] for row in rows)]
        )


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.7g}"
    # A spreadsheet would run text that starts like a formula.
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value
    return value
