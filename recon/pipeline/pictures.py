"""The sheet of trial centres."""

import warnings
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from recon.arrays import Array
from recon.pipeline.preview import grey_range
from recon.prepare.center import CenterSearch


def grey_window(*images: Array) -> dict[str, Any]:
    low, high = grey_range(*images)
    return {"cmap": "gray", "vmin": low, "vmax": high}


def save_figure(figure: Figure, path: Path, title: str) -> None:
    figure.suptitle(title.encode(errors="replace").decode(), parse_math=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A file name in a script that the font lacks.
        figure.savefig(path, format="png", dpi=110, pil_kwargs={"compress_level": 2})


def save_center_sheet(
    path: Path,
    trials: dict[float, Array],
    best: float | None,
    search: CenterSearch | None,
    name: str,
) -> None:
    """Columns, the search's among them, are the file's."""
    figure = Figure(figsize=(15, 8.4), layout="constrained")
    axes = figure.subplots(2, 4).ravel()
    window = grey_window(*trials.values())
    for axis, (center, image) in zip(axes, trials.items(), strict=False):
        axis.imshow(image, **window)
        axis.set_title(
            f"{center:g}" + " (best)" * (center == best), weight="bold" if center == best else None
        )
    for axis in axes[: None if search is None else -1]:
        axis.set_axis_off()
    if search is not None:
        axes[-1].plot(search.candidates, search.match, linewidth=1)
        axes[-1].set(xlabel="centre (column)", title="match with the opposite views")
    save_figure(
        figure, path, f"{name}: a wrong centre doubles edges, or draws arcs and streaks from them"
    )
