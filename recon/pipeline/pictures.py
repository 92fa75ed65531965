"""The preview of a volume, and the sheet of trial centres."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from recon.arrays import Array
from recon.io.record import Record
from recon.prepare.center import CenterSearch

_FEWEST_SLICES_FOR_SECTIONS = 8


class Sections:
    """The three middle planes of a volume, gathered as its slabs go by."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        self.middle = [size // 2 for size in shape]
        self.axial = np.zeros(shape[1:], np.float32)
        self.at_y, self.at_x = (np.zeros((shape[0], size), np.float32) for size in shape[:0:-1])

    def add(self, rows: slice, slab: Array) -> None:
        z, y, x = self.middle
        self.at_y[rows], self.at_x[rows] = slab[:, y], slab[:, :, x]
        if rows.start <= z < rows.stop:
            self.axial[:] = slab[z - rows.start]


def grey_window(*images: Array) -> dict[str, Any]:
    low, high = np.quantile(np.concatenate([image.ravel() for image in images]), [0.005, 0.999])
    return {"cmap": "gray", "vmin": low, "vmax": high if high > low else low + 1}


def save_figure(figure: Figure, path: Path, title: str) -> None:
    figure.suptitle(title.encode(errors="replace").decode(), parse_math=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A file name in a script that the font lacks.
        figure.savefig(path, format="png", dpi=110, pil_kwargs={"compress_level": 2})


def save_preview(path: Path, sections: Sections, record: Record, name: str) -> None:
    unit, half = record.geometry.length_unit, record.grid.size * record.grid.voxel_size / 2
    z, y, x = sections.middle
    panels = [(sections.axial, f"slice {z}", "x", "y", (-half, half, -half, half))]
    if record.shape[0] >= _FEWEST_SLICES_FOR_SECTIONS:
        edge = record.geometry.slice_spacing / 2
        extent = (-half, half, record.z[-1] + edge, record.z[0] - edge)
        panels.append((sections.at_y, f"y = {record.grid.y[y]:.3g}", "x", "z", extent))
        panels.append((sections.at_x[:, ::-1], f"x = {record.grid.x[x]:.3g}", "y", "z", extent))

    figure = Figure(figsize=(8.6, 7.6) if len(panels) == 1 else (13, 7.6), layout="constrained")
    mosaic = "A" if len(panels) == 1 else "AB;AC"
    widths = [1] if len(panels) == 1 else [1.7, 1]
    axes = list(figure.subplot_mosaic(mosaic, width_ratios=widths).values())
    window = grey_window(*(panel[0] for panel in panels))
    for axis, (image, title, across, up, extent) in zip(axes, panels, strict=True):
        shown = axis.imshow(image, extent=extent, **window)
        axis.set(title=title, xlabel=f"{across} ({unit})", ylabel=f"{up} ({unit})")
    figure.colorbar(shown, ax=axes, label=record.units, shrink=0.8)
    settings = record.settings
    save_figure(figure, path, f"{name}: {settings['method']}, centre {settings['center']:g}")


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
