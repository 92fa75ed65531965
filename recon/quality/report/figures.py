"""The figures of one case. Colours are Okabe and Ito's, and lines differ in dash as well."""

import math
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from recon.arrays import Array
from recon.quality.contest import CaseResult
from recon.quality.report import ranking

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osD^vPX"
_WIDTH = 11.0
STYLE = {
    "text.parse_math": False,  # Labels are users' text.
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 5),
    "pdf.fonttype": 42,
}


def draw(case: CaseResult, order: list[str]) -> Iterator[tuple[str, str, Figure]]:
    """Each figure's name and caption, with methods in the order of their ranking."""
    images = {label: case.images[label] for label in order if label in case.images}
    if not images:
        return
    truth, first = case.truth, next(iter(images))
    base = images[first] if truth is None else truth
    low, high = np.quantile(base, [0.001, 0.999])
    high = high if high > low else low + 1
    row = int(np.abs(np.diff(base, axis=1)).sum(axis=1).argmax())
    panels = [*([("truth", truth)] if truth is not None else []), *images.items()]
    window = {"cmap": "gray", "vmin": low, "vmax": high + 0.05 * (high - low)}
    which = "The middle slice" + " of the first noise draw" * (case.draws > 1)
    yield "images", f"{which}, in one grey window.", _panels(case, panels, window, row)

    errors = [(label, image - base) for label, image in images.items() if image is not base]
    against = first if truth is None else "the truth"
    if errors:
        limit = float(np.median([np.quantile(np.abs(error), 0.995) for _, error in errors])) or 1
        window = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
        yield (
            "errors",
            f"Each image minus {against}. Red is too high.",
            _panels(case, errors, window),
        )
    yield (
        "profiles",
        "Values along the row marked on the first image.",
        _profiles(case, images, row),
    )
    caption = (
        "Error against iteration, and against time for one scan, with compilation and scoring off "
        "the clock. A filled marker is where a method stopped, and an open one its best iteration."
    )
    yield "convergence", caption, _convergence(case)
    caption = (
        "Each line follows a method through its iterations to the marker, where it stopped. "
        "Compare methods along a vertical line, at matched noise."
    )
    yield "trade-off", caption, _trade_off(case)


def _panels(
    case: CaseResult,
    panels: list[tuple[str, Array]],
    window: dict[str, Any],
    row: int | None = None,
) -> Figure:
    assert case.grid is not None
    rows = math.ceil(len(panels) / 5)
    columns = max(3, math.ceil(len(panels) / rows))
    side = (_WIDTH - 1.1) / columns
    figure = Figure(figsize=(_WIDTH, rows * (side + 0.4)), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for axis in axes:
        axis.set_axis_off()
    for axis, (label, image) in zip(axes, panels, strict=False):
        shown = axis.imshow(image, interpolation="none", **window)
        axis.set_title(textwrap.fill(label, int(12.5 * side), max_lines=3), fontsize=9.5)
    figure.colorbar(
        shown, ax=list(axes), label=case.units, shrink=0.85 if rows == 1 else 0.6, pad=0.01
    )

    size, voxel = case.grid.size, case.grid.voxel_size
    decade = 10 ** math.floor(math.log10(size * voxel / 4))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= size * voxel / 4)
    ink = "white" if window["cmap"] == "gray" else "black"
    axes[0].plot(
        [0.03 * size, 0.03 * size + length / voxel],
        [0.965 * size] * 2,
        color=ink,
        scalex=False,
        scaley=False,
    )
    axes[0].text(0.03 * size, 0.94 * size, f"{length:g} {case.length_unit}", color=ink, size=8)
    if row is not None:
        axes[0].axhline(row, color=_COLOURS[4], linewidth=0.8, linestyle=":")
    return figure


def _styles(case: CaseResult) -> Iterator[tuple[Any, dict[str, Any]]]:
    """By place in the list of methods, so that a method looks the same in every case."""
    for index, outcome in enumerate(case.outcomes):
        if not outcome.failure:
            dash = _DASHES[(index + index // len(_COLOURS)) % len(_DASHES)]
            yield (
                outcome,
                {
                    "color": _COLOURS[index % 7],
                    "linestyle": dash,
                    "marker": _MARKERS[(index + index // 7) % 7],
                },
            )


def _chart(case: CaseResult, columns: int = 1, extra: tuple[Any, ...] = ()) -> tuple[Figure, Any]:
    handles = [
        *extra,
        *(Line2D([], [], label=o.label, **style) for o, style in _styles(case)),
    ]
    figure = Figure(figsize=(_WIDTH, max(3.7, 0.33 * len(handles))), layout="constrained")
    # A legend drops labels that start with an underscore.
    labels = [" " + textwrap.fill(str(handle.get_label()), 34, max_lines=2) for handle in handles]
    figure.legend(handles, labels, loc="outside right upper", frameon=False, handlelength=3)
    return figure, figure.subplots(1, columns, sharey=True)


def _profiles(case: CaseResult, images: dict[str, Array], row: int) -> Figure:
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
    title = ranking.title_of(case.error_name)
    return title if case.truth is None else f"{title} ({case.units})"


def _convergence(case: CaseResult) -> Figure:
    figure, axes = _chart(case, columns=2)
    for outcome, style in _styles(case):
        errors = outcome.curves["error"]
        places = np.arange(1, len(errors) + 1), outcome.curves["seconds"]
        for axis, x in zip(axes, places, strict=True):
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


def _trade_off(case: CaseResult) -> Figure:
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
