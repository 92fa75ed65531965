"""Recognise a file by its content, and find what `FILE[:NAME]` refers to."""

import glob
import os
import re
from pathlib import Path
from typing import Any

from recon.errors import InputError
from recon.io import hdf5, hdf5_probe, npy
from recon.io.archive import Archive
from recon.io.guard import first_bytes, reading

_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def exists(name: str | Path) -> bool:
    return os.path.exists(name)  # noqa: PTH110  Path.exists raises on names that are too long.


def is_dicom(path: Path) -> bool:
    with reading(path), path.open("rb") as file:
        return file.read(132)[128:] == b"DICM"


def read_camera_file(path: Path, options: dict[str, Any]) -> Any:
    """The `Acquisition` in a DICOM or Interfile file."""
    if sniff(path) == "dicom":
        from recon.io.dicom import read_dicom

        return read_dicom(path, options)
    from recon.io.interfile import read_interfile

    return read_interfile(path, options)


def sniff(path: Path) -> str | None:
    if os.path.isdir(path) or (not exists(path) and glob.has_magic(str(path))):  # noqa: PTH112
        return "series"
    head = first_bytes(path, 8200)
    if head[128:132] == b"DICM":
        return "dicom"
    if re.match(rb"\W*(;.*\n\W*)*interfile", head.replace(b"\0", b"").lower()):
        return "interfile"
    # HDF5 may follow a user block, which is how MATLAB 7.3 marks its files.
    if any(head.startswith(hdf5.SIGNATURE, at) for at in (0, 512, 1024, 2048, 4096, 8192)):
        hdf5_probe.check(path)
        return "mat73" if head.startswith(b"MATLAB") else "hdf5"
    if head.startswith(_TIFF_SIGNATURES):
        return "tiff"
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith(b"PK"):
        return "npz"
    return "mat5" if head[124:128] in (b"\0\1IM", b"\1\0MI") else None


def open_archive(path: Path) -> Archive:
    kind = sniff(path)
    if kind is None:
        raise InputError(
            f"{path} is not an HDF5, TIFF, MAT, NumPy, DICOM or Interfile file, nor a Nikon "
            ".xtekct or Bruker .log. Name the file that the scanner wrote, or export it in "
            "one of those formats."
        )
    if kind in ("dicom", "interfile"):
        scan = read_camera_file(path, {})
        arrays = {str(number): frames for number, frames in enumerate(scan.frames, start=1)}
        return Archive(path, scan.format, arrays, files=scan.files, seconds=scan.seconds)
    if kind in ("series", "tiff"):
        from recon.io import tiff

        if kind == "tiff":
            return tiff.open_tiff(path)
        if path.is_dir():
            return tiff.open_series(path, tiff.tiffs_in(path))
        matches = [Path(name) for name in glob.glob(str(path))]  # noqa: PTH207
        if not matches:
            raise InputError(f"No file matches {path}. Check the name.")
        return tiff.open_series(path, matches)
    if kind in ("mat5", "mat73"):
        from recon.io import mat

        return mat.open_mat5(path) if kind == "mat5" else mat.open_mat73(path)
    return {"hdf5": hdf5.open_hdf5, "npy": npy.open_npy, "npz": npy.open_npz}[kind](path)


def split_reference(
    text: str | os.PathLike[str], home: Path | None = None
) -> tuple[Path, str | None]:
    """`FILE`, `FILE:NAME`, or `:NAME` in the file `home`. File names may hold colons."""
    text = os.fspath(text)
    if exists(text):
        return Path(text), None
    if home is not None and text.startswith(":"):
        return home, text[1:]
    colons = [at for at, letter in enumerate(text) if letter == ":" and at > 1]
    at = next((at for at in colons if exists(text[:at])), colons[-1] if colons else None)
    return (Path(text), None) if at is None else (Path(text[:at]), text[at + 1 :])


def open_reference(
    text: str | os.PathLike[str], option: str, home: Path | None = None, rank: int | None = None
) -> tuple[Any, tuple[Path, ...]]:
    """The array that an option names, and the files that hold it."""
    path, name = split_reference(text, home)
    archive = open_archive(path)
    return archive.pick(name, f"{option} FILE:NAME", rank), (path, *archive.files)
