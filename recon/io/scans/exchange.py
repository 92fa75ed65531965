"""Data Exchange, the HDF5 layout of the Advanced Photon Source and TomoPy."""

import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from recon.arrays import Array
from recon.errors import InputError
from recon.io.base.archive import read_list
from recon.io.base.format import Format
from recon.io.base.guard import MAX_FRAMES
from recon.io.base.raw_scan import AngleList, RawScan, Reoriented, angles_from_array
from recon.io.containers.hdf5 import Hdf5Array, as_number, as_text, lookup, numeric, opened
from recon.io.containers.hdf5_structure import is_hdf5
from recon.io.containers.hdf5_writing import writing
from recon.io.scans.extras import copy_frames, length_in_mm, read_extras, seconds_of, write_extras
from recon.notes import warning
from recon.options import Options
from recon.scan import Scan
from recon.words import parse_number

_INSTRUMENT, _ACQUISITION = "/measurement/instrument/", "/process/acquisition/"
_DETECTOR = _INSTRUMENT + "detector/"


def read_exchange(path: Path, options: Options) -> RawScan | None:
    name = (options.dataset or "exchange").strip("/").removesuffix("/data")
    with opened(path) as file:
        group = lookup(file, name) if name.startswith("exchange") and "/" not in name else None
        is_scan = isinstance(group, h5py.Group) and group.get("data", getlink=True)
        return _read_group(group, options) if is_scan else None


def _read_group(group: h5py.Group, options: Options) -> RawScan:
    """What options replace is not looked at, so that a broken link there does not matter."""
    file, frames = group.file, numeric(lookup(group, "data"))
    if frames is None:
        raise InputError(f"{group.name}/data in {file.filename} is not numbers. Use --dataset.")
    axes = _axes(group["data"])
    raw = RawScan("Data Exchange", frames, axes, likely_kind="counts", default_angles="0..180")
    if options.flat is None:
        raw.flats = _reference(group, "data_white", "flat_fields/flat_field_value", axes)
        raw.flat_scale = _exposure_ratio(file)
    if options.dark is None:
        raw.darks = _reference(group, "data_dark", "dark_fields/dark_field_value", axes)
    if options.angles is None:
        theta = numeric(lookup(group, "theta"))
        raw.angles = angles_from_array(theta) if theta else _planned_angles(file)
    if options.pixel_size is None:
        raw.facts["pixel_size"] = _pixel_size(file, "x", raw.notes)
        raw.facts["pixel_height"] = _pixel_size(file, "y", [])
    if options.shifts is None:
        raw.shifts = _shifts(group)
    if isinstance(process := file.get("process"), h5py.Group):
        read_extras(process, raw)
    return raw


def _shifts(group: h5py.Group) -> Array | None:
    arrays = [numeric(lookup(group, f"data_shift_{axis}")) for axis in "xy"]
    lists = [np.zeros(1) if one is None else read_list(one, "shifts") for one in arrays]
    if len({len(one) for one in lists} - {1}) != 1:
        return None
    return np.array(np.broadcast_arrays(*lists)).T


def _axes(dataset: h5py.Dataset) -> str | None:
    """From the `axes` attribute, or else from dimension labels or scales."""
    names = as_text(dataset.attrs.get("axes")).split(":")
    if len(names) != dataset.ndim:
        names = [d.label or (d[0].name.rsplit("/", 1)[-1] if len(d) else "") for d in dataset.dims]
    roles = [
        "view" if name.startswith(("theta", "angle")) else {"y": "row", "x": "column"}.get(name, "")
        for name in (name.strip().lower() for name in names)
    ]
    if len(roles) == 3 and roles.count("view") == 1:
        others = iter(role for role in ("row", "column") if role not in roles)
        roles = [role or next(others, "") for role in roles]
    return ",".join(roles) if all(roles) and len(set(roles)) == len(roles) else None


def _reference(group: h5py.Group, name: str, constant: str, data_axes: str | None) -> Any:
    frames = numeric(lookup(group, name))
    if frames is None or _is_placeholder(frames):
        return as_number(group.file.get(_ACQUISITION + constant)) or None
    if len(frames.shape) == 3 and (own := _axes(group[name])):
        return Reoriented(frames, own)
    if len(frames.shape) == 3 and data_axes and len(group["data"].shape) == 3:
        # Undeclared, they are in the default order, unless only the data's order fits.
        order, shape = data_axes.split(","), group["data"].shape
        if frames.shape[1:] == (shape[order.index("row")], shape[order.index("column")]):
            return Reoriented(frames, "view,row,column")
    return frames


def _is_placeholder(frames: Hdf5Array) -> bool:
    if frames.unwritten:
        return True
    single = len(frames.shape) < 3 or 1 in frames.shape[:2]
    if not single or math.prod(frames.shape) > 1 << 28:
        return False
    return not np.any(frames[(slice(None),) * len(frames.shape)])


def _planned_angles(file: h5py.File) -> AngleList | None:
    start, step, count = (
        as_number(file.get(f"{_ACQUISITION}rotation/{name}"))
        for name in ("rotation_start", "rotation_step", "num_angles")
    )
    if start is None or not step or not count or not 0 < count <= MAX_FRAMES:
        return None
    return AngleList(start + step * np.arange(int(count)), "deg")


def _pixel_size(file: h5py.File, axis: str, notes: list[str]) -> float | None:
    """At the sample."""
    for name in (
        _INSTRUMENT + "detection_system/objective/resolution",
        f"{_DETECTOR}actual_pixel_size_{axis}",
    ):
        if size := length_in_mm(file.get(name), notes, "um"):
            return size
    if not (size := length_in_mm(file.get(f"{_DETECTOR}pixel_size_{axis}"), notes, "um")):
        return None
    if (binning := as_number(file.get(f"{_DETECTOR}binning_{axis}")) or 1) > 1:
        size *= binning
        notes.append(f"The detector's pixel was multiplied by its binning, {binning:g}.")
    for name in ("detection_system/objective/magnification", "objective/magnification"):
        if (item := file.get(_INSTRUMENT + name)) is not None:
            power = as_number(item) or parse_number(as_text(item).lower().strip("x\u00d7 ")) or 0
            if power <= 0:
                notes.append(warning("The objective's magnification is no number (--pixel-size)."))
            return size / power if power > 0 else None
    return size


def _exposure_ratio(file: h5py.File) -> float:
    switches = (
        _DETECTOR + "different_flat_exposure",
        _ACQUISITION + "flat_fields/different_flat_exposure",
    )
    if any(as_text(file.get(name)).lower() == "same" for name in switches):
        return 1.0
    own = seconds_of(file.get(_DETECTOR + "exposure_time"))
    for name in (
        _DETECTOR + "exposure_time_flat",
        _ACQUISITION + "flat_fields/flat_exposure_time",
        _DETECTOR + "brightfield_exposure_time",
    ):
        if own and (flat := seconds_of(file.get(name))):
            return own / flat
    return 1.0


def write_exchange(path: Path, scan: Scan) -> None:
    with writing(path) as file:
        file["implements"] = "exchange:measurement:process"
        stacks = {"": scan.projections, "_white": scan.flats, "_dark": scan.darks}
        for suffix, stack in stacks.items():
            if stack is not None:
                dataset = file.create_dataset(f"exchange/data{suffix}", stack.shape, stack.dtype)
                dataset.attrs["axes"] = f"theta{suffix}:y:x"
                dataset.attrs["units"] = "1" if scan.kind == "line-integrals" else "counts"
                copy_frames(stack, dataset)
        file["exchange/theta"] = scan.geometry.angles
        file["exchange/theta"].attrs["units"] = "degrees"
        file.require_group("measurement")
        if scan.geometry.pixel_size is not None:
            name = _DETECTOR + "actual_pixel_size_x"
            file[name] = 1000 * scan.geometry.pixel_size / scan.geometry.magnification
            file[name].attrs["units"] = "um"
        write_extras(file.create_group("process"), scan)


FORMAT = Format(
    name="Data Exchange",
    recognise=is_hdf5,
    read_scan=read_exchange,
    options=("dataset",),
    suffixes=(".h5", ".hdf5", ".hdf"),
    write_scan=write_exchange,
)
