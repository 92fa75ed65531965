"""Write a volume as HDF5, a TIFF stack or NIfTI, one slice at a time."""

import gzip
import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.errors import InputError
from recon.io.clinical_export import write_dicom, write_interfile
from recon.io.record import Record
from recon.io.volume import creating, write_record

_FORMATS = {
    ".h5": "hdf5", ".hdf5": "hdf5", ".hdf": "hdf5", ".nxs": "hdf5", ".nx": "hdf5",
    ".tif": "tiff", ".tiff": "tiff", ".nii": "nifti", ".nii.gz": "nifti.gz",
    ".dcm": "dicom", ".hv": "interfile", ".h33": "interfile",
}  # fmt: skip


def split_suffix(path: Path) -> tuple[str, str]:
    """The name without its ending, and the format that the ending means."""
    for suffix, name in _FORMATS.items():
        if path.name.lower().endswith(suffix):
            return path.name[: -len(suffix)], name
    raise InputError(
        f"The format of {path} is not known. End it with .h5, .tif, .nii, .dcm or .hv."
    )


def write_volume(path: Path, final: Path, volume: Any, record: Record) -> None:
    """Write to `path` what will be named `final`. `volume` is an array, or a lazy one."""
    _, format = split_suffix(final)
    planes = (np.asarray(volume[z : z + 1, :, :][0], np.float32) for z in range(record.shape[0]))
    if format == "hdf5":
        with creating(path, record.shape) as data:
            for z, plane in enumerate(planes):
                data[z] = plane
            write_record(data.file, record)
    elif format == "dicom":
        write_dicom(path, planes, record)
    elif format == "interfile":
        write_interfile(path, final.name, planes, record)
    elif format == "tiff":
        _write_tiff(path, planes, record)
    else:
        _write_nifti(path, planes, record, compressed=format.endswith("gz"))


def _provenance(record: Record) -> str:
    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.size > 16:
            return f"array of shape {value.shape}"
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)

    names = ("units", "source", "read_options", "settings", "stop_reason", "notes", "versions")
    return json.dumps({name: getattr(record, name) for name in names}, default=plain, indent=1)


def _write_tiff(path: Path, planes: Iterator[Array], record: Record) -> None:
    import tifffile

    metadata = {
        "axes": "ZYX",
        "spacing": record.geometry.slice_spacing,
        "unit": record.geometry.length_unit,
        "Info": _provenance(record),
    }
    per_unit = 1 / record.grid.voxel_size
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*truncating ImageJ")  # Its own layout past 4 GB.
        tifffile.imwrite(
            path, planes, shape=record.shape, dtype=np.float32, imagej=True,
            resolution=(per_unit, per_unit), metadata=metadata,
        )  # fmt: skip


def _write_nifti(path: Path, planes: Iterator[Array], record: Record, compressed: bool) -> None:
    """NIfTI's first axis is x and varies fastest, which is C order for (z, y, x)."""
    from nibabel.nifti1 import Nifti1Extension, Nifti1Header

    voxel = record.grid.voxel_size
    affine = np.diag([voxel, -voxel, record.geometry.slice_spacing, 1.0])
    affine[:3, 3] = record.grid.x[0], record.grid.y[0], record.z[0]
    header = Nifti1Header()
    header.set_data_shape(record.shape[::-1])
    header.set_data_dtype(np.float32)
    header.set_slope_inter(1, 0)
    header.set_qform(affine, "scanner")
    header.set_sform(affine, "scanner")
    header.set_xyzt_units("mm" if record.geometry.length_unit == "mm" else "unknown")
    header["descrip"] = f"recon, {record.units}"
    header.extensions.append(Nifti1Extension("comment", _provenance(record).encode()))
    with gzip.open(path, "wb", compresslevel=1) if compressed else path.open("wb") as file:
        header.write_to(file)
        file.write(bytes(header.get_data_offset() - file.tell()))
        for plane in planes:
            file.write(plane.tobytes())
