"""The slices of a tryout, each beside a magnified patch, in one grey window."""

import math
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from scipy import ndimage

from recon.arrays import Array
from recon.errors import InputError
from recon.geometry import Grid
from recon.pipeline.preview import grey_range
from recon.pipeline.sheets import printable, save_titled
from recon.pipeline.tryout.slices import Panel
from recon.summary import describe_settings

_INCHES, _DOTS = 2.9, 120  # Of a picture's side, and in an inch
_MOST_VOXELS, _FEWEST_VOXELS = 160, 16  # Across a patch
_MARK = "#E69F00"


def label_of(panel: Panel) -> str:
    def word(name: str, value: Any) -> str:
        if value is not None:
            return describe_settings({name: value}, with_off=True)
        chosen = f" ({panel.chosen[name]:.3g})" if name in panel.chosen else ""
        return describe_settings({name: f"default{chosen}"})

    return ", ".join(word(*pair) for pair in panel.values.items())


def check_patch(patch: tuple[float, ...], grid: Grid) -> None:
    left, right, bottom, top = _extent(grid)
    if not (left <= patch[0] <= right and bottom <= patch[1] <= top):
        raise InputError(
            f"--patch is outside the slice, whose x runs from {left:.4g} to {right:.4g}, and y "
            f"from {bottom:.4g} to {top:.4g}."
        )


def save_sheet(
    path: Path, panels: list[Panel], across: int, name: str, patch: tuple[float, ...] | None
) -> None:
    first, rows = panels[0], math.ceil(len(panels) / across)
    side = min(max(_FEWEST_VOXELS, min(first.grid.size // 4, _MOST_VOXELS)), first.grid.size)
    middle = patch or _busiest(panels[len(panels) // 2], side * first.grid.voxel_size)
    half = side * first.grid.voxel_size / 2
    window = middle[0] - half, middle[0] + half, middle[1] - half, middle[1] + half
    overviews = [_shrunk(panel.image) for panel in panels]
    low, high = grey_range(*overviews)

    size = 2 * across * _INCHES + 1.4, rows * (_INCHES + 0.45) + 0.6
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, 2 * across, squeeze=False).reshape(-1, 2)
    for number, (panel, overview) in enumerate(zip(panels, overviews, strict=True)):
        whole, close = axes[number]
        greys = {"cmap": "gray", "vmin": low, "vmax": high}
        shown = whole.imshow(overview, extent=_extent(panel.grid), **greys)
        whole.add_patch(Rectangle(window[::2], 2 * half, 2 * half, fill=False, color=_MARK))
        part, extent = _cut(panel, window)
        close.imshow(part, extent=extent, interpolation="nearest", **greys)
        close.set(xlim=window[:2], ylim=window[2:], xticks=[], yticks=[])
        close.spines[:].set_color(_MARK)
        whole.tick_params(labelsize=8, labelleft=number == 0, labelbottom=number == 0)
        title = textwrap.fill(printable(f"{number + 1}: {label_of(panel)}"), 60, max_lines=2)
        whole.set_title(title, loc="left", fontsize=11, parse_math=False)
    for axis in axes[len(panels) :].ravel():
        axis.set_axis_off()
    figure.colorbar(shown, ax=axes.ravel().tolist(), label=first.units, shrink=0.8, pad=0.01)
    title = f"{name}, slice {first.index}: y against x ({first.length_unit})"
    save_titled(figure, title, path, _DOTS)


def _extent(grid: Grid) -> tuple[float, float, float, float]:
    half, (x, y) = grid.size * grid.voxel_size / 2, grid.middle
    return x - half, x + half, y - half, y + half


def _shrunk(image: Array) -> Array:
    """To about the picture's own pixels, by means, so that noise does not alias."""
    step = max(1, len(image) // round(_INCHES * _DOTS))
    count = len(image) // step
    own = slice(first := (len(image) - count * step) // 2, first + count * step)
    return image[own, own].reshape(count, step, count, step).mean(axis=(1, 3))


def _cut(panel: Panel, window: tuple[float, ...]) -> tuple[Array, tuple[float, ...]]:
    """The voxels in and about a window, and their extent."""
    grid, step = panel.grid, panel.grid.voxel_size
    left, right, bottom, top = window
    columns = np.flatnonzero((grid.x > left - step) & (grid.x < right + step))
    rows = np.flatnonzero((grid.y > bottom - step) & (grid.y < top + step))
    if not (columns.size and rows.size):
        return np.full((1, 1), np.nan), window
    x, y = grid.x[columns], grid.y[rows]
    extent = x[0] - step / 2, x[-1] + step / 2, y[-1] - step / 2, y[0] + step / 2
    return panel.image[np.ix_(rows, columns)], extent


def _busiest(panel: Panel, width: float) -> tuple[float, float]:
    """The middle of the patch with the most edges. Roots favour many over one that is strong."""
    image, (left, right, _, top) = _shrunk(panel.image), _extent(panel.grid)
    step = (right - left) / len(image)
    side = min(len(image), max(1, round(width / step)))
    edges = np.sqrt(ndimage.gaussian_gradient_magnitude(image, 1.5))
    inner = slice(side // 2, len(image) - (side - 1) // 2)
    busy = ndimage.uniform_filter(edges, side)[inner, inner]
    row, column = np.array(np.unravel_index(busy.argmax(), busy.shape)) + side / 2
    return left + column * step, top - row * step
