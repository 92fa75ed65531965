"""A volume as a TIFF stack, or a folder with a TIFF for each slice, with ImageJ's calibration."""

import re
import warnings
from pathlib import Path
from typing import Any

import tifffile

from recon.errors import InputError
from recon.io.base.format import Format, Image, read_whole
from recon.io.base.output import contents
from recon.io.base.planes import Planes
from recon.io.containers import tiff
from recon.io.containers.series import frames_of

_SLICE = re.compile(r"slice_\d+\.tif")
_SOFTWARE = "recon"
_STRAIGHT_LINE = 0  # ImageJ's calibration functions


def _write(path: Path, data: Any, shape: tuple[int, ...], planes: Planes, **more: str) -> None:
    provenance = planes.provenance
    metadata = {
        "axes": "ZYX"[-len(shape) :],
        "spacing": provenance.geometry.slice_spacing,
        "unit": provenance.geometry.length_unit,
        "vunit": provenance.units,
        **more,
    }
    if not planes.is_float:
        low, high = planes.stored(planes.display_range).tolist()
        metadata.update(cf=_STRAIGHT_LINE, c0=planes.offset, c1=planes.slope)
        metadata.update(min=low, max=high)
    per_unit = 1 / provenance.grid.voxel_size
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*truncating ImageJ")  # Its own layout past 4 GB.
        tifffile.imwrite(
            path, data, shape=shape, dtype=planes.dtype, imagej=True,
            resolution=(per_unit, per_unit), metadata=metadata, software=_SOFTWARE,
        )  # fmt: skip


def _write_stack(path: Path, name: str, planes: Planes) -> None:
    _write(path, iter(planes), planes.provenance.shape, planes, Info=planes.as_json())


def _write_slices(folder: Path, name: str, planes: Planes) -> None:
    digits = max(4, len(str(planes.provenance.shape[0] - 1)))
    for z, plane in enumerate(planes):
        record = {} if z else {"Info": planes.as_json()}
        _write(folder / f"slice_{z:0{digits}}.tif", plane, plane.shape, planes, **record)


def _holds_slices(folder: Path) -> bool:
    paths = contents(folder)
    if not paths or not all(_SLICE.fullmatch(path.name) and path.is_file() for path in paths):
        return False
    try:
        with tiff.opened(paths[0]) as file:
            return file.pages.first.software == _SOFTWARE
    except InputError:
        return False


def _read(path: Path) -> Image | None:
    """Only where levels stand for other values: any other TIFF is a plain array."""
    paths = contents(path) if path.is_dir() else [path]
    with tiff.opened(paths[0]) as file:
        facts = file.imagej_metadata or {}
        if facts.get("cf") != _STRAIGHT_LINE or "c1" not in facts:
            return None
        offset, slope = float(facts.get("c0", 0)), float(facts["c1"])
    return Image(
        offset + slope * read_whole(path, frames_of(paths)), unit=str(facts.get("vunit", ""))
    )


FORMAT = Format(
    name="TIFF",
    recognise=lambda path, head: tiff.CODEC.recognise(head),
    read_image=_read,
    suffixes=(".tif", ".tiff"),
    write_volume=_write_stack,
    has_levels=True,
)
FOLDER_FORMAT = Format(
    name="a folder of TIFFs",
    recognise=lambda path, head: path.is_dir() and _holds_slices(path),
    read_image=_read,
    suffixes=("",),
    write_volume=_write_slices,
    has_levels=True,
    owns_folder=_holds_slices,
)
