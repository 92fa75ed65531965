"""recon's own volume file: NeXus HDF5, as docs/output.md describes it."""

import datetime
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from recon.errors import InputError
from recon.geometry import GEOMETRIES, Grid, VectorBeam
from recon.io.base.format import Format, Image, read_whole
from recon.io.base.guard import first_bytes
from recon.io.base.paths import is_series
from recon.io.base.planes import Planes
from recon.io.base.provenance import Provenance, places_of
from recon.io.containers.hdf5 import Hdf5Array, as_text, opened
from recon.io.containers.hdf5_structure import is_hdf5
from recon.io.containers.hdf5_writing import writing

FORMAT_VERSION = 1
DATA = "/entry/reconstruction/data"
_TABLES = ("source", "read_options", "settings", "chosen", "history", "versions")


@contextmanager
def creating(path: Path | io.RawIOBase, shape: tuple[int, int, int]) -> Iterator[h5py.Dataset]:
    """The empty volume of a new file, which is marked incomplete until `write_provenance`."""
    with writing(path) if isinstance(path, Path) else h5py.File(path, "w") as file:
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


def write_provenance(
    file: h5py.File, provenance: Provenance, job_digest: str | None = None
) -> None:
    data, unit = file[DATA], provenance.geometry.length_unit
    data.attrs["units"] = provenance.units
    spacing = [
        provenance.geometry.slice_spacing,
        provenance.grid.voxel_size,
        provenance.grid.voxel_size,
    ]
    if unit == "mm":
        data.attrs["element_size_um"] = 1000 * np.array(spacing)  # For Fiji's HDF5 plug-in.
    for axis, places in {"z": provenance.z, "y": provenance.grid.y, "x": provenance.grid.x}.items():
        data.parent[axis] = places
        data.parent[axis].attrs["units"] = unit

    entry = file["entry"]
    _write_table(entry, "geometry", provenance.geometry.describe())
    if isinstance(provenance.geometry, VectorBeam):
        entry["geometry/vectors"] = provenance.geometry.vectors()
    for name, item in entry["geometry"].items():
        if name in ("angles", "tilt"):
            item.attrs["units"] = "degree"
        elif name.endswith(("size", "height", "distance", "offset", "radii", "vectors")):
            item.attrs["units"] = unit
    _write_table(entry, "grid", {**vars(provenance.grid), "first_slice": provenance.first_slice})
    process = {
        "program": "recon",
        "version": provenance.versions["bregman-recon"],
        "date": datetime.datetime.now().astimezone().isoformat(timespec="seconds"),
        "stop_reason": provenance.stop_reason,
        "stop_reasons": provenance.stop_reasons,
        "iterations": provenance.iterations,
        "notes": provenance.notes,
        "warnings": provenance.warnings,
    }
    _write_table(entry, "process", process, "NXprocess")
    for name in _TABLES:
        _write_table(entry["process"], name, getattr(provenance, name))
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
        key = key.replace("-", "_")  # NeXus allows no dash in a name.
        if isinstance(value, slice):
            ends = ("" if n is None else str(n) for n in (value.start, value.stop, value.step))
            value = ":".join(ends).removesuffix(":")
        if isinstance(value, str | os.PathLike):
            group[key] = _storable(os.fspath(value))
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
        key = key.replace("bregman_recon", "bregman-recon")
        if isinstance(item, h5py.Dataset) and h5py.check_string_dtype(item.dtype):
            table[key] = tuple(item.asstr()) if item.ndim else item.asstr()[()]
        elif isinstance(item, h5py.Dataset):
            table[key] = item[()] if item.ndim else item[()].item()
    return table


def is_volume(path: Path) -> bool:
    if is_series(path) or not is_hdf5(path, first_bytes(path)):
        return False
    with opened(path) as file:
        return "format_version" in file.attrs and as_text(file.attrs.get("creator")) == "recon"


def job_digest_of(path: Path) -> str:
    """What tells the run that wrote this volume from any other, or "" if nothing does."""
    with suppress(InputError):  # A damaged file is no job's.
        if path.is_file() and is_volume(path):
            with opened(path) as file:
                is_whole = file.attrs["complete"]
                return as_text(file["entry/process"].attrs.get("job_digest")) if is_whole else ""
    return ""


def open_volume(path: Path) -> tuple[Hdf5Array, Provenance]:
    with opened(path) as file:
        if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
            raise InputError(f"{path} has format version {version}, from a newer recon. Upgrade.")
        if not file.attrs["complete"]:
            raise InputError(f"{path} is from a run that did not finish. Repeat it with --resume.")
        entry = file["entry"]
        geometry, grid, process = (
            _read_table(entry[name]) for name in ("geometry", "grid", "process")
        )
        geometry.pop("vectors", None)  # They follow from the rest.
        if (kind := geometry.pop("type")) not in GEOMETRIES:
            raise InputError(f"{path} has a geometry of type {kind!r}. Import its class first.")
        x, y = grid.get("middle", (0, 0))
        provenance = Provenance(
            geometry=GEOMETRIES[kind](**geometry),
            grid=Grid(grid["size"], grid["voxel_size"], (float(x), float(y))),
            units=as_text(file[DATA].attrs["units"]),
            first_slice=grid["first_slice"],
            iterations=process["iterations"],
            stop_reasons=process["stop_reasons"],
            notes=process["notes"],
            **{name: _read_table(entry["process"][name]) for name in _TABLES},
        )
        if file[DATA].shape != provenance.shape:
            raise ValueError("its volume does not match its grid")
        return Hdf5Array(file[DATA]), provenance


def _read_image(path: Path) -> Image | None:
    if not is_volume(path):
        return None
    volume, provenance = open_volume(path)
    sizes = provenance.grid.voxel_size, provenance.geometry.slice_spacing
    frame = provenance.source.get("patient_frame")
    places = places_of(provenance) if frame else None
    return Image(read_whole(path, volume), *sizes, provenance.units, places=places, frame=frame)


def _write(path: Path, name: str, planes: Planes) -> None:
    with creating(path, planes.provenance.shape) as data:
        for z, plane in enumerate(planes):
            data[z] = plane
        write_provenance(data.file, planes.provenance)


FORMAT = Format(
    name="HDF5",
    recognise=is_hdf5,
    read_image=_read_image,
    suffixes=(".h5", ".hdf5", ".hdf", ".nxs", ".nx"),
    write_volume=_write,
)
