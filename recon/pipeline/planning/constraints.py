"""Turn what a user knows of the object into bounds on its voxels."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.engines.driver.setting_arrays import as_rows
from recon.errors import InputError, option
from recon.io.images import load_setting
from recon.options import SOLVING, Options, options_of
from recon.options.kinds import is_word
from recon.pipeline.planning.axis import open_scan
from recon.pipeline.planning.framing import grid_asked
from recon.pipeline.planning.layout import Layout, output_grid
from recon.pipeline.planning.one_material import disc_support, material_value
from recon.pipeline.planning.outlines import automatic_support
from recon.pipeline.planning.request import Request
from recon.prepare.alignment.resampling import aligned
from recon.scan import Scan
from recon.units import parse_attenuation

VOXEL_SETTINGS = ("lower", "upper", "support", "start")


def open_outline_scan(request: Request) -> Request:
    """A truncated scan takes the field of the scan that gives its outline."""
    geometry, options = request.scan.geometry, request.options
    grid, other = output_grid(geometry, options.size, options.voxel_size), options.support_from
    if other is not None and not isinstance(other, Scan):
        other = open_scan(other, Options(("reading",), {"window": options.support_window}))
    other = None if other is None else aligned(other)
    if other is not None and options.size is None:
        field = output_grid(other.geometry, None, grid.voxel_size).size
        grid = replace(
            grid, size=max(grid.size, min(field, geometry.largest_grid(grid.voxel_size)))
        )
    return replace(
        request, layout=Layout.on(request.scan, grid_asked(grid, options)), outline_scan=other
    )


def load_images(request: Request) -> Request:
    """With arrays in the place of files and labels."""
    given, known, loaded = request.choice.settings.values(), options_of(*SOLVING), {}
    given["labels"] = request.options.labels
    for name in (*VOXEL_SETTINGS, "background", "labels"):
        if given.get(name) is not None and not is_word(given[name], *known[name].words):
            image = load_setting(name, given[name], request.scan, request.layout.kept.grid)
            amounts = {"Bq/mL", "counts/mm"}
            if name in ("lower", "upper", "start") and {image.unit, request.units} == amounts:
                raise InputError(
                    f"{option(name)} is in {image.unit}, but this run is in {request.units}. "
                    "Give --sensitivity to both runs, or to neither."
                )
            loaded[name], request = image.values, request.noting(*image.notes)
    if (labels := loaded.pop("labels", None)) is not None:
        box = loaded.get("lower", -np.inf), loaded.get("upper", np.inf)
        bounds = _label_bounds(np.asarray(labels), request.options.label_bounds, *box)
        loaded["lower"], loaded["upper"] = bounds
    return replace(request, choice=request.choice.changed(**loaded))


def find_bounds(request: Request) -> Request:
    """With the support and the bound that are to be found from the scan."""
    scan, choice, grid = request.scan, request.choice, request.layout.solved.grid
    if is_word(choice.settings.support, "auto"):
        choice = choice.changed(support=automatic_support(scan, grid, request.outline_scan))
    elif is_word(choice.settings.support, "disc"):
        choice = choice.changed(support=disc_support(scan, request.options, grid))
    if is_word(choice.settings.upper, "solid"):
        support = as_rows("support", choice.settings.support, (request.slices, *grid.shape), 0) > 0
        choice = choice.changed(upper=material_value(scan, request.options, grid, support))
    return replace(request, choice=choice)


def _label_bounds(labels: Array, ranges: Any, lower: Any, upper: Any) -> tuple[Array, Array]:
    """`ranges` is like "0=0:0,1=0.014:0.016". Other labels keep `lower` and `upper`."""
    present = np.unique(labels)
    if not np.array_equal(present, present.round()):
        raise InputError("--labels must hold whole numbers, one for each tissue.")
    for entry in str(ranges).split(","):
        match = re.fullmatch(r"\s*(-?\d+)\s*=([^:]+):([^:]+)", entry)
        low, high = (parse_attenuation(match[k]) if match else None for k in (2, 3))
        if match is None or low is None or high is None:
            raise InputError(f"--label-bounds has {entry!r}. Write it like 0=0:0,1=0.014:0.016.")
        if int(match[1]) not in present:
            raise InputError(
                f"--label-bounds names label {match[1]}, which --labels does not hold."
            )
        try:
            lower, upper = (
                np.where(labels == int(match[1]), new, old)
                for new, old in ((low, lower), (high, upper))
            )
        except ValueError:
            raise InputError("--labels and the bounds have different shapes. Match them.") from None
    return lower, upper
