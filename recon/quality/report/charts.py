"""The line charts of one case. Colours are Okabe and Ito's, and lines differ in dash as well."""

import math
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from recon.arrays import Array
from recon.quality.contest import CaseResult
from recon.quality.metrics.names import title_of
from recon.quality.report import ranking

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osD^vPX"
WIDTH = 11.0


def _styles(case: CaseResult) -> Iterator[tuple[Any, dict[str, Any]]]:
    """By place in the list of methods, so that a method looks the same in every case."""
    for index, outcome in enumerate(case.outcomes):
        if not outcome.failure:
            dash = _DASHES[(index + index // len(COLOURS)) % len(_DASHES)]
            yield (
                outcome,
                {
                    "color": COLOURS[index % 7],
                    "linestyle": dash,
                    "marker": _MARKERS[(index + index // 7) % 7],
                },
            )


def _chart(
    case: CaseResult, columns: int = 1, extra: tuple[Any, ...] = (), sharey: bool = True
) -> tuple[Figure, Any]:
    handles = [
        *extra,
        *(Line2D([], [], label=o.label, **style) for o, style in _styles(case)),
    ]
    figure = Figure(figsize=(WIDTH, max(3.7, 0.33 * len(handles))), layout="constrained")
    # A legend drops labels that start with an underscore.
    labels = [" " + textwrap.fill(str(handle.get_label()), 34, max_lines=2) for handle in handles]
    figure.legend(handles, labels, loc="outside right upper", frameon=False, handlelength=3)
    return figure, figure.subplots(1, columns, sharey=sharey)


def profiles(case: CaseResult, images: dict[str, Array], row: int) -> Figure:
    assert case.grid is not None
    true_style: dict[str, Any] = {"color": "black", "linewidth": 2.2, "alpha": 0.35}
    extra = () if case.truth is None else (Line2D([], [], label="truth", **true_style),)
    figure, axis = _chart(case, extra=extra)
    if case.truth is not None:
        axis.plot(case.grid.x, case.truth[row], **true_style)
    for outcome, style in _styles(case):
        axis.plot(case.grid.x, images[outcome.label][row], linewidth=1, **{**style, "marker": ""})
    axis.set(xlabel=f"x ({case.length_unit})", ylabel=case.units)
    return figure


def _error_label(case: CaseResult) -> str:
    title = title_of(case.error_name)
    return title if case.truth is None else f"{title} ({case.units})"


def convergence(case: CaseResult) -> Figure:
    figure, axes = _chart(case, columns=2)
    for outcome, style in _styles(case):
        errors = outcome.curves["error"]
        places = np.arange(1, len(errors) + 1), outcome.curves["seconds"]
        for axis, x in zip(axes, places, strict=True):
            if x[0] is not None:  # Another program's time is not known.
                axis.plot(x, errors, markevery=[len(errors) - 1], **style)
            if outcome.iterations is None:
                axis.axhline(errors[0], linewidth=0.7, **{**style, "marker": ""})
            elif (best := outcome.best_iteration or 1) < len(errors):
                axis.plot(x[best - 1], errors[best - 1], fillstyle="none", markersize=9, **style)
    positive = all(min(outcome.curves["error"]) > 0 for outcome, _ in _styles(case))
    axes[0].set(
        xlabel="iteration",
        ylabel=_error_label(case),
        xscale="log",
        yscale="log" if positive else "linear",
    )
    if not any(outcome.seconds for outcome, _ in _styles(case)):
        axes[1].set_xlim(1, 10)
    axes[1].set(xlabel="seconds", xscale="log")
    _plain_log_ticks(axes[0].xaxis, axes[1].xaxis, *([axes[0].yaxis] if positive else []))
    return figure


def _plain_log_ticks(*axes: Any) -> None:
    """The usual labels of a log axis are mathtext, which is switched off."""
    from matplotlib import ticker

    for axis in axes:
        low, high = axis.get_view_interval()
        steps = (1,) if high / low > 300 else (1, 2, 5) if high / low > 4 else tuple(range(1, 10))
        axis.set_major_locator(ticker.LogLocator(subs=steps))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axis.set_minor_locator(ticker.NullLocator())


def trade_off(case: CaseResult) -> Figure:
    figure, axis = _chart(case)
    done = [outcome for outcome, _ in _styles(case)]
    name = ranking.sharpness_name(done)
    for outcome, style in _styles(case):
        if path := ranking.trade_off(outcome, name):
            axis.plot(*zip(*path, strict=True), markevery=[len(path) - 1], **style)
    level, matched = ranking.at_matched_noise(done, name)
    if len(matched) > 1:
        axis.axvline(level, color="black", linewidth=0.6, alpha=0.5)
    titles = {
        "resolution": f"edge FWHM ({case.length_unit})",
        "contrast": "mean contrast recovery",
    }
    source = "noise in the background" if name else "roughness"
    axis.set(
        xlabel=f"{source} ({case.units})",
        ylabel=titles.get(name or "") or _error_label(case),
    )
    axis.set_xlim(left=0)
    return figure


def spectra(case: CaseResult, names: list[str]) -> Figure:
    """A panel for each of "nps" and "ttf" that is named."""
    assert case.grid is not None
    figure, axes = _chart(case, len(names), sharey=False)
    unit, nyquist = case.length_unit, 0.5 / case.grid.voxel_size
    labels = {"nps": f"noise power (({case.units})\u00b2 {unit}\u00b2)", "ttf": "edge transfer"}
    for name, axis in zip(names, np.atleast_1d(axes), strict=True):
        for outcome, style in _styles(case):
            if name in outcome.curves:
                axis.plot(*outcome.curves[name], markevery=0.15, markersize=4, **style)
        axis.set(xlabel=f"cycles per {unit}", ylabel=labels[name])
        axis.set(xlim=(0, nyquist * (1.5 if name == "ttf" else 1)), ylim=(0, None))
        if name == "ttf":
            axis.set_ylim(top=min(axis.get_ylim()[1], 1.5))
            axis.axvline(nyquist, color="black", linewidth=0.6, alpha=0.5)
    return figure


def tuning_curves(case: CaseResult) -> Figure:
    tuned = [(o.label, o.tuning, style) for o, style in _styles(case) if o.tuning is not None]
    rows = math.ceil(len(tuned) / 3)
    figure = Figure(figsize=(WIDTH, 2.9 * rows), layout="constrained")
    axes = figure.subplots(rows, min(3, max(2, len(tuned))), sharey=True, squeeze=False)
    for axis, (label, tuning, style) in zip(axes.ravel(), tuned, strict=False):
        axis.plot(tuning.rungs, np.array(tuning.scores, float), markersize=4, **style)
        best = tuning.rungs[tuning.best], tuning.scores[tuning.best]
        axis.plot(*best, "o", color="black", fillstyle="none", markersize=11)
        # Without the settings' names, which the axis has.
        values = [
            " ".join(part.partition(" ")[2] for part in s.split(", ")) for s in tuning.settings
        ]
        ticks = [textwrap.shorten(value, 14, placeholder="\u2026") for value in values]
        axis.set_xticks(tuning.rungs, ticks, rotation=90, fontsize=8)
        axis.set_xlabel(tuning.name)
        title = textwrap.fill(label, 40, max_lines=2) + ": best at the edge" * tuning.is_at_edge
        axis.set_title(title, fontsize=9.5)
    for axis in axes.ravel()[len(tuned) :]:
        axis.set_axis_off()
    for axis in axes[:, 0]:
        axis.set_ylabel(textwrap.fill(title_of(tuned[0][1].metric), 28))
    return figure
