"""Several methods on one scan."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.engines.methods import find_method
from recon.errors import InputError, check_count, option
from recon.geometry import Grid, VectorBeam
from recon.io.base.format import Image
from recon.io.images import read_image
from recon.options import SOLVING, Options
from recon.pipeline.planning.axis import open_scan, settle_axis
from recon.pipeline.planning.framing import FRAMING
from recon.pipeline.planning.layout import output_grid
from recon.quality.contest import Case, Contest, Entry
from recon.quality.trial import Subject
from recon.quality.truth import Truth, read_truth
from recon.scan import Scan
from recon.stamps import noting_files

_HOLD_OUT = 10


def comparison(
    path: Path,
    methods: str,
    options: Options,
    *,
    reference: str | None = None,
    segmentation: str | None = None,
    hold_out: int | None = None,
    command: str = "",
) -> Contest:
    entries, reading = _entries(methods, options), options.of("reading").given
    scan = settle_axis(open_scan(path, options)).scan
    if asked_for := list(options.values(*FRAMING)):
        raise InputError(
            f"{option(asked_for[0])} is for recon run. Here, choose slices with --rows."
        )
    with noting_files() as files:
        images = {
            name: read_image(text, option(name))
            for name, text in {"reference": reference, "segmentation": segmentation}.items()
            if text is not None
        }
    if reference is not None and hold_out is not None:
        raise InputError("--reference and --hold-out are two ways to judge a method. Give one.")
    truth = None if reference or hold_out else _own_truth(path, scan, reading)
    grid = truth.grid if truth else _grid(scan, options, images)
    asked = Grid(options.size or grid.size, options.voxel_size or grid.voxel_size)
    if asked.size != grid.size or not np.isclose(asked.voxel_size, grid.voxel_size):
        raise InputError(
            f"The truth in {path} is {grid.size} voxels of {grid.voxel_size:g} mm across. "
            "Leave out --size and --voxel-size, or give them to recon simulate."
        )
    slices = len(scan.geometry.volume(grid, scan.rows).slices)
    volumes = {name: _fitted(name, image, slices, grid) for name, image in images.items()}

    basis = "the true phantom, stored in the scan"
    held_out = None
    if reference is not None:
        truth, basis = (
            Truth(volumes["reference"], grid),
            f"the reference volume {Path(reference).name}",
        )
    elif truth is None:
        every = hold_out if hold_out is not None else _HOLD_OUT
        scan, held_out = _split_views(scan, every)
        basis = f"{held_out.geometry.views} views (one in {every}) that no method was given"
    wanted = volumes["segmentation"] > volumes["segmentation"].max() / 2 if segmentation else None
    subject = Subject(scan, truth=truth, held_out=held_out, segmentation=wanted)

    inputs = {**scan.origin.stamps, **files}
    stamps = [stamp.content for stamp in inputs.values()]
    identity = json.dumps([stamps, reading, reference, segmentation, hold_out], default=str)
    on_grid = {"size": grid.size, "voxel_size": grid.voxel_size}
    case = Case(path.name, {}, identity, lambda: subject, lambda _, given: {**given, **on_grid})
    rank_by = "mcc" if segmentation else subject.error_name
    if segmentation:
        basis = f"the segmentation {Path(segmentation).name}; errors are against {basis}"
    return Contest(
        f"Methods compared on {path.name}", [case], entries, rank_by, basis, command, inputs
    )


def _entries(methods: str, options: Options) -> list[Entry]:
    """A method's setting goes to each of the methods that take it."""
    chosen = {method.name: method for method in map(find_method, methods.replace(",", " ").split())}
    if not chosen:
        raise InputError("--methods is empty. Give names like fbp,sirt,ipa.")
    own, shared = options.of("solver").given, options.changed(strict=None).of(*SOLVING).given
    for name in own:
        if not any(name in method.settings for method in chosen.values()):
            raise InputError(f"None of {', '.join(chosen)} takes {option(name)}. Leave it out.")
    taken = {
        name: {k: v for k, v in shared.items() if k in method.settings or k not in own}
        for name, method in chosen.items()
    }
    return [Entry(name, {"method": name, **settings}) for name, settings in taken.items()]


def _own_truth(path: Path, scan: Scan, reading: dict[str, Any]) -> Truth | None:
    truth = read_truth(path)
    if truth is None:
        return None
    if changed := [option(name) for name in ("bin", "pixel_size") if reading.get(name, 1) != 1]:
        raise InputError(
            f"With {changed[0]}, the scan no longer matches its truth. "
            "Simulate it that way, or use --hold-out."
        )
    if isinstance(scan.geometry, VectorBeam):
        if scan.geometry.slices != len(truth.volume):
            raise InputError("The scan no longer sees the slices of its truth. Use --hold-out.")
        return truth
    first = int(scan.origin.first_slice)
    return truth.rows(slice(first, first + scan.rows))


def _grid(scan: Scan, options: Options, images: dict[str, Image]) -> Grid:
    """That of the reference, where the options leave it open."""
    size, voxel_size = options.size, options.voxel_size
    for image in images.values():
        size, voxel_size = size or image.values.shape[-1], voxel_size or image.voxel_size
    return output_grid(scan.geometry, size, voxel_size)


def _fitted(name: str, image: Image, rows: int, grid: Grid) -> Array:
    values = image.values[None] if image.values.ndim == 2 else image.values
    if values.shape != (rows, *grid.shape):
        raise InputError(
            f"{option(name)} has shape {values.shape}, but the volumes will be "
            f"{(rows, *grid.shape)}. Match them with --rows and --size."
        )
    if not np.isfinite(values).all():
        raise InputError(f"{option(name)} holds NaN or infinity. Replace those values.")
    return values.astype(np.float32)


def _split_views(scan: Scan, every: int) -> tuple[Scan, Scan]:
    check_count("hold_out", every)
    if not 2 <= every <= scan.geometry.views:
        raise InputError(
            f"--hold-out must be from 2 to the number of views, {scan.geometry.views}."
        )
    unseen = np.arange(scan.geometry.views) % every == every // 2
    return scan.select_views(~unseen), scan.select_views(unseen)
