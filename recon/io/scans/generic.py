"""Scans in files with no standard layout, and the Helsinki `CtData` struct."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from recon.errors import InputError, MissingFact
from recon.io.base.archive import Archive, read_list, role
from recon.io.base.raw_scan import AngleList, RawScan, angles_from_array
from recon.io.containers.numbering import Numbering
from recon.io.containers.series import Series
from recon.notes import warnings_in
from recon.options import Options
from recon.units import mm_per

_ANGULAR = re.compile(
    r"(angle|theta|(?<![a-z])(ang|angs|rot|rotation|phi|omega|tilts?|deg|degrees)(?![a-z]))[^/]*$"
)


def read_generic(archive: Archive, options: Options) -> RawScan:
    """Arrays with the usual names for angles, keys, flats and darks are used, with a note."""
    dataset = options.dataset
    structs = [
        name.removesuffix(".sinogram")
        for name in archive.arrays
        if name.endswith(".sinogram") and dataset in (None, name, name.removesuffix(".sinogram"))
    ]
    if len(structs) == 1 and f"{structs[0]}.parameters.distanceSourceOrigin" in archive.arrays:
        return _read_helsinki(archive, structs[0])

    frames = archive.pick(dataset, "--dataset NAME")
    raw = RawScan(archive.format, frames, notes=list(archive.notes))
    for need in sorted({"flat", "dark", "keys"} - options.given.keys()):
        if (name := _find(archive, frames, need)) is None:
            continue
        raw.notes.append(f"Took {name} for --{need}.")
        array = archive.arrays[name]
        if need == "keys":
            raw.keys = read_list(array, "image keys")
        else:
            setattr(raw, f"{need}s", array)
    if isinstance(archive, Series) and archive.numbering and frames is archive.arrays["frames"]:
        _number_frames(raw, archive.path, archive.numbering, options)
    _find_angles(raw, archive, options)
    return raw


def _find(archive: Archive, frames: Any, need: str) -> str | None:
    names = [n for n, array in archive.arrays.items() if role(n) == need and array is not frames]
    if need == "keys":
        names = [name for name in names if archive.arrays[name].shape == frames.shape[:1]]
        lists = [read_list(archive.arrays[name], "image keys") for name in names]
        if all(np.array_equal(other, lists[0]) for other in lists):  # One for each detector.
            names = names[:1]
    if len(names) > 1:
        raise MissingFact(f"Say which to use with --{need} :NAME: {archive.listing(names)}.")
    return names[0] if names else None


def _number_frames(raw: RawScan, path: Path, numbering: Numbering, options: Options) -> None:
    if numbering.fault:
        raise InputError(f"{path} {numbering.fault}")
    raw.notes += numbering.notes
    if raw.frames.shape[0] == len(numbering.paths):
        raw.places = numbering.places
        if numbering.angles is not None and options.angles is None:
            raw.angles = AngleList(numbering.angles)
            raw.notes.append("Took the angles from the files' names (--angles).")
    elif numbering.places is not None:
        raise InputError(
            f"{path}: {warnings_in(numbering.notes)[-1].split('. ')[0]}. Restore them."
        )


def _find_angles(raw: RawScan, archive: Archive, options: Options) -> None:
    """Even when the user gives others, their number says which axis holds the views."""
    shape = raw.frames.shape
    lengths = {
        name: length
        for name, array in archive.arrays.items()
        if (length := max(array.shape, default=0)) == math.prod(array.shape) > 1
    }
    names = [name for name in lengths if role(name) == "angles"] or [
        name for name in lengths if lengths[name] in shape and _ANGULAR.search(name.lower())
    ]
    if options.angles is None and len(names) == 1:
        angles = angles_from_array(archive.arrays[names[0]])
        unit = re.search(r"deg|rad(?!i[^a])", names[0].rsplit("/", 1)[-1].lower())
        raw.angles = replace(angles, unit=angles.unit or (unit[0] if unit else ""))
        raw.notes.append(f"Took {names[0]} for --angles.")
    others = names or [name for name in lengths if lengths[name] in shape]
    if options.angles is None and raw.angles is None and others:
        raise MissingFact(
            f"Say which array of {archive.path} holds the angles with --angles :NAME, or give "
            f"them like --angles 0:180. It has: {archive.listing(others)}."
        )
    counts = {lengths[name] for name in names}
    if options.axes or len(counts) != 1 or (count := counts.pop()) not in shape[1:]:
        return
    if count != shape[0] and len(shape) == 2:
        raw.axes = "column,view"
        raw.notes.append(f"Took the views to be the second axis, to match {names[0]} (--axes).")
    elif count != shape[0]:
        orders = "row,view,column" if count == shape[1] else "row,column,view or column,row,view"
        raise MissingFact(
            f"{names[0]} lists {count} angles, so the views of {shape} are not its first axis. "
            f"Give their order with --axes, like {orders}."
        )


def _read_helsinki(archive: Archive, struct: str) -> RawScan:
    """`geometryType` says Cone even for one row, and `pixelSize` is that before binning."""
    prefix = f"{struct}.parameters."
    sinogram = archive.get(f"{struct}.sinogram")
    if len(sinogram.shape) != 2:
        raise InputError(f"{archive.path} is a cone-beam scan. Only its 2-D form can be read.")
    unit = archive.labels.get(prefix + "distanceUnit", "mm")
    scale = mm_per(unit)
    if scale is None:
        raise InputError(f"{archive.path} gives distances in {unit!r}. Save it with mm.")

    def length(name: str) -> float:
        return float(read_list(archive.get(prefix + name), name)[0]) * scale

    return RawScan(
        "Helsinki CtData",
        sinogram,
        angles=AngleList(read_list(archive.get(prefix + "angles"), "angles"), "deg"),
        kind="line-integrals",
        facts={
            "geometry": "fan",
            "pixel_size": length("pixelSizePost"),
            "source_distance": length("distanceSourceOrigin"),
            "detector_distance": length("distanceSourceDetector"),
        },
    )
