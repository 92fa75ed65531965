"""A picture of a scan's source, detector and volume, as the object sees them."""

from itertools import combinations, product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from recon.arrays import Array
from recon.geometry import Geometry, Grid
from recon.geometry.rays import rays_to

_LOOKS = {"": (22, -50), "from above": (90, -90), "from the side": (0, 0)}
_OUTLINES = 8


def save_geometry_plot(path: Path, geometry: Geometry, rows: int, grid: Grid) -> None:
    is_cone = getattr(geometry, "is_cone", geometry.pattern != "parallel")
    parts, slices = geometry.vectors().reshape(-1, 4, 3), len(geometry.volume(grid, rows).slices)
    sides = np.array([grid.size * grid.voxel_size] * 2 + [slices * geometry.slice_spacing])
    middle = np.array([*grid.middle, getattr(geometry, "level", 0)])
    if not is_cone:  # Its detector may stand anywhere along the rays.
        ways = parts[:, 0] / np.linalg.norm(parts[:, 0], axis=1, keepdims=True)
        parts[:, 1] += 1.2 * sides.max() * ways
        parts[:, 0] = parts[:, 1] - 2.4 * sides.max() * ways
    down, across = np.array([[-1, -1, 1, 1, -1], [-1, 1, 1, -1, -1]]) * [
        [rows / 2],
        [geometry.columns / 2],
    ]
    corners = rays_to(parts, True, down, across)[0]

    figure = Figure(figsize=(15, 5.6), layout="constrained")
    for place, (title, look) in enumerate(_LOOKS.items(), 1):
        axis: Any = figure.add_subplot(1, 3, place, projection="3d", proj_type="ortho")
        _draw(axis, parts[:, 0], corners, is_cone)
        for a, b in combinations(product((-0.5, 0.5), repeat=3), 2):
            if np.count_nonzero(np.subtract(a, b)) == 1:
                axis.plot(*(middle + sides * np.array([a, b])).T, color="black", linewidth=1)
        axis.view_init(*look)
        axis.set(
            title=title,
            aspect="equal",
            **{f"{a}label": f"{a} ({geometry.length_unit})" for a in "xyz"},
        )
        axis.set_box_aspect(np.ptp(np.reshape(axis.get_w_lims(), (3, 2)), axis=1), zoom=0.88)
        axis.locator_params(nbins=4)
        if title:  # That axis is seen end on.
            axis.set(**({"zticks": [], "zlabel": ""} if look[0] else {"xticks": [], "xlabel": ""}))
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig(path, format="png", dpi=100)


def _draw(axis: Any, sources: Array, corners: Array, is_cone: bool) -> None:
    name = "source" if is_cone else "where the rays come from"
    axis.plot(*sources.T, ".", color="tab:orange", markersize=2, label=name)
    axis.plot(*sources[: max(2, len(sources) // 16)].T, color="tab:red", label="its first views")
    for outline in corners[:: -(-len(corners) // _OUTLINES)]:
        axis.plot(*outline.T, color="tab:blue", alpha=0.25, linewidth=0.8)
    axis.plot(*corners[0].T, color="tab:blue", label="first detector")
    axis.plot(*corners[0, :2].T, color="tab:green", linewidth=3, label="its row 0")
    axis.plot(*corners[0, :1].T, "o", color="tab:green", label="its column 0")
    for corner in corners[0, :4]:
        start = sources[0] if is_cone else corner + sources[0] - corners[0, :4].mean(axis=0)
        axis.plot(*np.array([start, corner]).T, color="tab:red", alpha=0.4, linewidth=0.6)
