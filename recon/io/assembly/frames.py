"""Sort a file's frames into projections, flats and darks."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.errors import InputError, check_finite
from recon.io.assembly.axes import as_stack, parse_axes
from recon.io.base.archive import read_list
from recon.io.base.paths import exists, matches, split_reference
from recon.io.base.raw_scan import DARK, FLAT, PROJECTION, RawScan, Reoriented
from recon.io.base.tables import Quantity, read_column
from recon.io.formats import holds_arrays, open_archive, open_reference
from recon.options import Options
from recon.scan import reference_frames
from recon.stack import ArrayStack, Stack
from recon.words import parse_number

_KEYS = Quantity("image key", ("key", "type"))


@dataclass(frozen=True)
class Frames:
    projections: Stack
    flats: Stack | None
    darks: Stack | None
    flat_times: Array | None
    is_projection: Array | None  # Of all the frames in the file, if it has keys


def sort_frames(raw: RawScan, path: Path, options: Options) -> Frames:
    names = parse_axes(options.axes or raw.axes, raw.frames.shape)
    projections: Stack = as_stack(raw.frames, names, path)

    def supplied(name: str) -> Any:
        value = options.given[name]
        if not isinstance(value, str | os.PathLike):
            return np.asarray(value)
        if (
            name != "keys"
            and (level := parse_number(os.fspath(value))) is not None
            and not exists(value)
        ):
            return np.asarray(check_finite(name, level))
        source, _ = split_reference(value, path)
        if name != "keys" and not matches(source):
            raise InputError(f"--{name} {value} is neither a number, like 60000, nor a file.")
        if name == "keys" and not holds_arrays(source):
            return read_column(source, _KEYS).values
        array = open_reference(value, f"--{name}", path, 1 if name == "keys" else None)
        if name == "flat" and raw.camera.seconds and (seconds := open_archive(source).seconds):
            raw.flat_scale = raw.camera.seconds / seconds
        return array

    keys = read_list(supplied("keys"), "image keys") if "keys" in options.given else raw.keys
    found: dict[str, Stack | None] = {"flat": None, "dark": None}
    times, is_projection = None, None
    if keys is not None:
        is_projection = _check_keys(keys, len(projections), path)
        for name, key in ("flat", FLAT), ("dark", DARK):
            found[name] = projections.select(keys == key) if (keys == key).any() else None
        times = np.cumsum(is_projection)[keys == FLAT].astype(float)
        projections = projections.select(is_projection)
    if raw.flat_times is not None:
        times = raw.flat_times

    for name, in_file in ("flat", raw.flats), ("dark", raw.darks):
        array = supplied(name) if name in options.given else in_file
        if array is not None:
            found[name] = _reference(name, array, names, projections.shape)
    flats = found["flat"]
    if "flat" in options.given and flats is not None:
        # A blank scan has a frame for each view.
        times = np.arange(len(flats)) + 0.5 if len(flats) == len(projections) else None
    if times is not None and (flats is None or times.shape != (len(flats),)):
        times = None
    return Frames(projections, flats, found["dark"], times, is_projection)


def _check_keys(keys: Array, frames: int, path: Path) -> Array:
    if len(keys) != frames:
        raise InputError(
            f"There are {len(keys)} image keys for the {frames} frames of {path}. "
            "Give one for each frame with --keys."
        )
    if not np.isin(keys, (-1, 0, 1, 2, 3)).all() or not (keys == PROJECTION).any():
        raise InputError(
            "The image keys must be 0 (projection), 1 (flat), 2 (dark), or 3 or -1 (skip), and "
            "some must be 0. Give sound ones with --keys."
        )
    return keys == PROJECTION


def _reference(
    name: str, array: Any, names: list[str], shape: tuple[int, int, int]
) -> Stack | None:
    """Flats and darks have the projections' axes, or those without the views."""
    if isinstance(array, Reoriented):
        array, names = array.array, array.axes.split(",")
    if isinstance(array, float):
        array = np.asarray(array)
    if array.dtype.kind not in "biuf":
        raise InputError(f"--{name} must be a file, a number or an array of numbers.")
    if np.prod(array.shape, dtype=object) == 1:
        return ArrayStack(np.broadcast_to(read_list(array, name)[0], (1, *shape[1:])))
    rank = len(array.shape)
    if rank == 1:
        return reference_frames(name, read_list(array, name), shape)
    if rank == 2 and len(names) == 2 and 1 in array.shape:
        return reference_frames(name, read_list(array, name), shape)
    if rank == len(names) - 1:
        names = [axis for axis in names if axis != "view"]
    elif rank != len(names):
        names = parse_axes(None, array.shape)
    return reference_frames(name, as_stack(array, names, f"The {name}"), shape)
