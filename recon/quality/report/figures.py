"""The figures of one case, with their captions."""

import math
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from recon.arrays import Array
from recon.quality.contest import CaseResult
from recon.quality.report import charts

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
    if any(outcome.tuning for outcome in case.outcomes):
        caption = f"Each method's tries, on {case.tuned_on}. The circled one was used."
        yield "tuning", caption, charts.tuning_curves(case)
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
        charts.profiles(case, images, row),
    )
    caption = (
        "Error against iteration, and against time for one scan, with compilation and scoring off "
        "the clock. A filled marker is where a method stopped, and an open one its best iteration."
    )
    yield "convergence", caption, charts.convergence(case)
    caption = (
        "Each line follows a method through its iterations to the marker, where it stopped. "
        "Compare methods along a vertical line, at matched noise."
    )
    yield "trade-off", caption, charts.trade_off(case)
    if captions := _spectral_captions(case):
        yield "spectra", " ".join(captions.values()), charts.spectra(case, list(captions))


def _spectral_captions(case: CaseResult) -> dict[str, str]:
    captions = {}
    for outcome in case.outcomes:
        if "nps" in outcome.curves:
            captions["nps"] = "The noise power spectrum in the background."
        if "ttf" in outcome.curves:
            captions["ttf"] = (
                "The transfer function of an edge with a contrast of "
                f"{outcome.scores['edge_contrast'].value:.3g} {case.units}. "
                "The vertical line is the voxels' Nyquist frequency."
            )
    return dict(sorted(captions.items()))


def _panels(
    case: CaseResult,
    panels: list[tuple[str, Array]],
    window: dict[str, Any],
    row: int | None = None,
) -> Figure:
    assert case.grid is not None
    rows = math.ceil(len(panels) / 5)
    columns = max(3, math.ceil(len(panels) / rows))
    side = (charts.WIDTH - 1.1) / columns
    figure = Figure(figsize=(charts.WIDTH, rows * (side + 0.4)), layout="constrained")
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
        axes[0].axhline(row, color=charts.COLOURS[4], linewidth=0.8, linestyle=":")
    return figure
