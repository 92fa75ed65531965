"""The table of formats. A file is known by its content, and an output by its name."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from recon.errors import InputError
from recon.io.base.archive import Archive
from recon.io.base.format import Format
from recon.io.base.guard import first_bytes
from recon.io.base.output import check_output
from recon.io.base.paths import is_series, split_reference
from recon.io.base.planes import Planes
from recon.io.base.provenance import Provenance
from recon.io.cameras import reader as cameras
from recon.io.containers import hdf5, mat, npy, series
from recon.io.scans import exchange, laboratory, nxtomo, tilt_series, zeiss
from recon.io.volumes import ct, imagej, nexus, nifti, ome_zarr, png
from recon.io.volumes import dicom as dicom_volume
from recon.io.volumes import interfile as interfile_volume
from recon.options import Options
from recon.scan import Scan

# The first that can read a file does.
FORMATS = [
    *cameras.FORMATS,
    ct.FORMAT,
    exchange.FORMAT,
    nxtomo.FORMAT,
    zeiss.FORMAT,
    tilt_series.FORMAT,
    laboratory.FORMAT,
    nexus.FORMAT,
    imagej.FORMAT,
    nifti.FORMAT,
    png.FORMAT,
    dicom_volume.FORMAT,
    interfile_volume.FORMAT,
    ome_zarr.FORMAT,
    imagej.FOLDER_FORMAT,
    mat.FORMAT_73,
    hdf5.FORMAT,
    series.FORMAT,
    npy.FORMAT,
    npy.ZIPPED_FORMAT,
    mat.FORMAT_5,
]


def formats_of(path: Path) -> Iterator[Format]:
    head = b"" if is_series(path) else first_bytes(path)
    return (format for format in FORMATS if format.recognise(path, head))


def holds_arrays(path: Path) -> bool:
    return any(format.open_arrays for format in formats_of(path))


def open_archive(path: Path) -> Archive:
    for format in formats_of(path):
        if format.open_arrays:
            return format.open_arrays(path)
    raise InputError(
        f"{path} is not an HDF5, TIFF, MAT or NumPy file, nor in another format that recon reads. "
        "Name the file that the scanner wrote, or export it in one of those."
    )


def open_reference(
    text: str | os.PathLike[str], option: str, home: Path | None = None, rank: int | None = None
) -> Any:
    """The array that an option names."""
    path, name = split_reference(text, home)
    return open_archive(path).pick(name, f"{option} FILE:NAME", rank)


def output_format(path: Path, of_scan: bool = False) -> tuple[str, Format]:
    """The name without its ending, and the format that the ending means."""
    able = [one for one in FORMATS if (one.write_scan if of_scan else one.write_volume)]
    has_ending = bool(re.fullmatch(r"\.[a-z]\w*", path.suffix.lower()))
    for format in able:
        for suffix in format.suffixes:
            if path.name.lower().endswith(suffix) if suffix else not has_ending:
                return path.name[: len(path.name) - len(suffix)], format
    *endings, last = (f"{format.suffixes[0] or 'nothing'} ({format.name})" for format in able)
    what = "scan" if of_scan else "volume"
    raise InputError(
        f"{path} names no format for a {what}. End it with {', '.join(endings)} or {last}."
    )


def check_volume_output(
    path: Path, writing: Options, overwrite: bool, inputs: Iterable[Path]
) -> Format:
    format = output_format(path)[1]
    if writing.bits != 32 and not format.has_levels:
        *others, last = (one.name for one in FORMATS if one.has_levels)
        raise InputError(
            f"--bits is for {', '.join(others)} or {last}. Write one, or leave it out."
        )
    if writing.bits == 32 and writing.value_range:
        raise InputError("--value-range needs --bits 8 or 16. Floats are never clipped.")
    check_output(path, overwrite, inputs, format.owns_folder)
    return format


def write_scan(path: Path, final: Path, scan: Scan) -> None:
    """Write to `path` what will be named `final`."""
    write = output_format(final, of_scan=True)[1].write_scan
    assert write is not None
    write(path, scan)


def write_volume(
    path: Path, final: Path, volume: Any, provenance: Provenance, writing: Options
) -> tuple[str, ...]:
    """The same for a volume, which is an array or a lazy one. Returns notes."""
    format = output_format(final)[1]
    format.check_volume(provenance.geometry.length_unit, provenance.shape)
    if format.owns_folder:
        path.unlink(missing_ok=True)
        path.mkdir()
    planes = Planes(volume, provenance, writing.bits, writing.value_range)
    assert format.write_volume is not None
    format.write_volume(path, final.name, planes)
    return planes.notes()
