"""report.html, with metrics.csv and the figures beside it."""

import base64
import warnings
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import matplotlib

from recon.compute.threads import thread_count
from recon.io.base.output import atomic
from recon.quality.contest import CaseResult, Contest
from recon.quality.metrics.ensemble import Estimate
from recon.quality.metrics.names import HEADLINE, sign_of, title_of
from recon.quality.report import figures, ranking
from recon.quality.report.table import write_metrics
from recon.quality.tuning import TRIES

_REGIONAL = {
    "bias_": "Bias",
    "rmse_": "RMSE",
    "recovery_": "Activity recovery",
    "crc_": "Contrast recovery",
    "cnr_": "Contrast-to-noise",
}


def number(value: Estimate | float | None) -> str:
    if value is None:
        return "\u2013"
    if not isinstance(value, Estimate):
        return f"{value:.3g}" if abs(value) < 1000 else f"{value:,.0f}"
    margin = "" if value.margin is None else f" \u00b1 {value.margin:.2g}"
    return f"{value.value:.4g}{margin}"


def write_report(contest: Contest, results: list[CaseResult], folder: Path) -> None:
    cases = [_case(result, folder, index) for index, result in enumerate(results, start=1)]
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("recon.quality.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["number"] = number
    page = templates.get_template("page.html").render(
        contest=contest,
        title_of=title_of,
        sign_of=sign_of,
        tries=TRIES,
        draws=results[0].draws,
        overall=ranking.overall(results),
        cases=cases,
        versions=", ".join(
            f"{name} {version(name)}" for name in ("bregman-recon", "numpy", "numba")
        ),
        threads=thread_count(),
    )
    with (
        atomic(folder / "metrics.csv", overwrite=True) as table,
        atomic(folder / "report.html", overwrite=True) as html,
    ):
        write_metrics(table, results)
        html.write_text(page, encoding="utf-8", errors="backslashreplace")


def _case(result: CaseResult, folder: Path, index: int) -> dict[str, Any]:
    places = ranking.rank(result)
    done = [place.outcome for place in places if not place.outcome.failure]
    names = list(dict.fromkeys(name for outcome in done for name in outcome.scores))
    sharpness = ranking.sharpness_name(done)
    level, matched = ranking.at_matched_noise(done, sharpness)
    regional = {
        title: {name: name.removeprefix(prefix) for name in names if name.startswith(prefix)}
        for prefix, title in _REGIONAL.items()
    }
    return {
        "index": index,
        "result": result,
        "places": places,
        "done": done,
        "headline": {name: title for name, title in HEADLINE.items() if name in names},
        "regional": {title: columns for title, columns in regional.items() if columns},
        "sharpness": {"resolution": "Edge FWHM", "contrast": "Contrast recovery"}.get(
            sharpness or "", "Error"
        ),
        "level": level,
        "matched": matched if len(matched) > 1 else {},
        "figures": _save_figures(result, [outcome.label for outcome in done], folder, index),
    }


def _save_figures(
    result: CaseResult, order: list[str], folder: Path, index: int
) -> list[dict[str, str]]:
    saved = []
    with matplotlib.rc_context(figures.STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph")  # A label in a script that the font lacks.
        for name, caption, figure in figures.draw(result, order):
            stem = f"figures/case{index}-{name}"
            for format in ("png", "pdf"):
                with atomic(folder / f"{stem}.{format}", overwrite=True) as partial:
                    figure.savefig(partial, format=format, dpi=130)
                figure.set_layout_engine("none")  # Laying out takes as long as drawing.
            data = base64.b64encode((folder / f"{stem}.png").read_bytes()).decode()
            saved.append({"name": name, "stem": stem, "caption": caption, "data": data})
    return saved
