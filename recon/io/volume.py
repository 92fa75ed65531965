"""recon's own volume file: NeXus HDF5, as docs/output.md describes it."""

import datetime
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from recon.errors import InputError
from recon.geometry import ConeBeam, FanBeam, Grid, ParallelBeam
from recon.io.detect import sniff
from recon.io.hdf5 import Hdf5Array, as_text, opened
from recon.io.record import Record

FORMAT_VERSION = 1
DATA = "/entry/reconstruction/data"
_TABLES = ("source", "read_options", "settings", "chosen", "history", "versions")
_GEOMETRIES = {geometry.name: geometry for geometry in (ParallelBeam, FanBeam, ConeBeam)}


@contextmanager
def creating(path: Path | io.RawIOBase, shape: tuple[int, int, int]) -> Iterator[h5py.Dataset]:
    """The empty volume of a new file, which is marked incomplete until `write_record`."""
    with h5py.File(path, "w") as file:
        file.attrs.update(
            format_version=FORMAT_VERSION, creator="recon", complete=False, default="entry"
        )
        entry = _group(file, "entry", "NXentry")
        entry.attrs["default"] = "reconstruction"
        group = _group(entry, "reconstruction", "NXdata")
        group.attrs.update(
            signal="data", axes=["z", "y", "x"], z_indices=0, y_indices=1, x_indices=2
        )
        placed_now = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        placed_now.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        data = group.create_dataset(
            "data", shape, np.float32, chunks=(1, *shape[1:]), dcpl=placed_now, fill_time="never"
        )
        data.attrs["interpretation"] = "image"
        yield data


def write_record(file: h5py.File, record: Record, job_digest: str | None = None) -> None:
    data, unit = file[DATA], record.geometry.length_unit
    data.attrs["units"] = record.units
    spacing = [record.geometry.slice_spacing, record.grid.voxel_size, record.grid.voxel_size]
    if unit == "mm":
        data.attrs["element_size_um"] = 1000 * np.array(spacing)  # For Fiji's HDF5 plug-in.
    for axis, places in {"z": record.z, "y": record.grid.y, "x": record.grid.x}.items():
        data.parent[axis] = places
        data.parent[axis].attrs["units"] = unit

    entry = file["entry"]
    _write_table(entry, "geometry", record.geometry.describe())
    for name, item in entry["geometry"].items():
        if name in ("angles", "tilt"):
            item.attrs["units"] = "degree"
        elif name.endswith(("size", "height", "distance", "offset", "radii")):
            item.attrs["units"] = unit
    _write_table(entry, "grid", {**vars(record.grid), "first_slice": record.first_slice})
    process = {
        "program": "recon",
        "version": record.versions["bregman-recon"],
        "date": datetime.datetime.now().astimezone().isoformat(timespec="seconds"),
        "stop_reason": record.stop_reason,
        "stop_reasons": record.stop_reasons,
        "iterations": record.iterations,
        "notes": record.notes,
    }
    _write_table(entry, "process", process, "NXprocess")
    for name in _TABLES:
        _write_table(entry["process"], name, getattr(record, name))
    if job_digest is not None:
        entry["process"].attrs["job_digest"] = job_digest
    file.attrs["complete"] = True


def _group(parent: h5py.Group, name: str, nexus_class: str) -> h5py.Group:
    group = parent.create_group(name)
    group.attrs["NX_class"] = nexus_class
    return group


def _storable(text: object) -> str:
    """A file's name may hold bytes that are not UTF-8."""
    return str(text).encode(errors="backslashreplace").decode()


def _write_table(
    parent: h5py.Group, name: str, values: dict[str, Any], nexus_class: str = "NXcollection"
) -> None:
    group = _group(parent, name, nexus_class)
    for key, value in values.items():
        if isinstance(value, slice):
            value = (
                ":".join(
                    "" if n is None else str(n) for n in (value.start, value.stop, value.step)
                ).rstrip(":")
                or ":"
            )
        if isinstance(value, str | Path):
            group[key] = _storable(value)
        elif isinstance(value, tuple | list) and all(
            isinstance(part, str | Path) for part in value
        ):
            group[key] = np.array([_storable(part) for part in value], h5py.string_dtype())
        else:
            array = np.asarray(value)
            group.create_dataset(key, data=array, compression="gzip" if array.size > 4096 else None)


def _read_table(group: h5py.Group) -> dict[str, Any]:
    table = {}
    for key, item in group.items():
        if isinstance(item, h5py.Dataset) and h5py.check_string_dtype(item.dtype):
            table[key] = tuple(item.asstr()) if item.ndim else item.asstr()[()]
        elif isinstance(item, h5py.Dataset):
            table[key] = item[()] if item.ndim else item[()].item()
    return table


def is_volume(path: Path) -> bool:
    if sniff(path) != "hdf5":
        return False
    with opened(path) as file:
        return "format_version" in file.attrs and as_text(file.attrs.get("creator")) == "recon"


def job_digest_of(path: Path) -> str:
    """What tells the run that wrote this volume from any other, or "" if nothing does."""
    if not (path.is_file() and is_volume(path)):
        return ""
    with opened(path) as file:
        return (
            as_text(file["entry/process"].attrs.get("job_digest")) if file.attrs["complete"] else ""
        )


def open_volume(path: Path) -> tuple[Hdf5Array, Record]:
    with opened(path) as file:
        if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
            raise InputError(f"{path} has format version {version}, from a newer recon. Upgrade.")
        if not file.attrs["complete"]:
            raise InputError(f"{path} is from a run that did not finish. Repeat it with --resume.")
        entry = file["entry"]
        geometry, grid, process = (
            _read_table(entry[name]) for name in ("geometry", "grid", "process")
        )
        record = Record(
            geometry=_GEOMETRIES[geometry.pop("type")](**geometry),
            grid=Grid(grid["size"], grid["voxel_size"]),
            units=as_text(file[DATA].attrs["units"]),
            first_slice=grid["first_slice"],
            iterations=process["iterations"],
            stop_reasons=process["stop_reasons"],
            notes=process["notes"],
            **{name: _read_table(entry["process"][name]) for name in _TABLES},
        )
        if file[DATA].shape != record.shape:
            raise ValueError("its volume does not match its grid")
        return Hdf5Array(file[DATA]), record
