"""HDF5 arrays, with guards for the ways in which HDF5 invents data without saying so."""

import itertools
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin  # noqa: F401  Registers Blosc, LZ4, Zstandard and bitshuffle.
import numpy as np

from recon.arrays import Array
from recon.errors import InputError
from recon.io.base.archive import Archive
from recon.io.base.format import Format
from recon.io.base.guard import check_claim, note_file, reading
from recon.io.containers.hdf5_structure import DEEPEST, is_hdf5, walk


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    with reading(path), h5py.File(path, "r") as file:
        yield file


def as_text(value: Any) -> str:
    """A string however HDF5 stored it, or "" for anything else."""
    if isinstance(value, h5py.Dataset):
        value = value[()] if value.size and value.size <= 1024 else None
    if isinstance(value, np.ndarray) and value.dtype.kind in "iu" and value.dtype.itemsize == 1:
        value = value.tobytes()
    if isinstance(value, np.ndarray):
        return ":".join(as_text(part) for part in value.ravel())
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return value.split("\0")[0].strip() if isinstance(value, str) else ""


def as_number(item: Any) -> float | None:
    """The first value of a small data set, if that is a finite number, even one stored as text."""
    if not isinstance(item, h5py.Dataset) or not item.size:
        return None
    first = item[(0,) * item.ndim]
    try:
        number = float(first if item.dtype.kind in "biuf" else as_text(first))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def lookup(group: h5py.Group, name: str) -> Any:
    """The item, or None if there is none. A link to nowhere is an error that names its target."""
    here = group.file if name.startswith("/") else group
    for part in filter(None, name.split("/")):
        link = here.get(part, getlink=True) if isinstance(here, h5py.Group) else None
        if link is None:
            return None
        found = here.get(part)
        if found is None:
            raise InputError(
                f"{here.name.rstrip('/')}/{part} in {here.file.filename} is a link to "
                f"{_link_target(here, link)}, which is missing or unreadable. Restore that "
                "file, or put a copy beside this one."
            )
        here = found
    return here


def _link_target(group: h5py.Group, link: Any) -> str:
    for _ in range(DEEPEST):
        onward = group.get(link.path, getlink=True) if isinstance(link, h5py.SoftLink) else None
        if not isinstance(onward, h5py.SoftLink | h5py.ExternalLink):
            break
        link = onward
    if isinstance(link, h5py.ExternalLink):
        return f"{link.filename} (at {link.path})"
    return str(getattr(link, "path", "an object"))


class Hdf5Array:
    """A data set that is opened for each read, so that no file stays locked between reads."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self.path, self.name = note_file(Path(dataset.file.filename)), dataset.name
        self.shape, self.dtype = dataset.shape, dataset.dtype
        self.unit = as_text(dataset.attrs.get("units"))
        self._filtered = dataset.id.get_create_plist().get_nfilters() > 0
        self._chunks, self._virtual = dataset.chunks, dataset.is_virtual
        self.unwritten = not (self._virtual or dataset.external or dataset.id.get_storage_size())

    @property
    def compressed_chunks(self) -> tuple[int, ...] | None:
        if self._virtual and any(source.compressed_chunks for source in self.sources):
            return (1, *self.shape[1:])
        return self._chunks if self._filtered else None

    @cached_property
    def sources(self) -> list["Hdf5Array"]:
        return self._sources(depth=0)

    def _sources(self, depth: int) -> list["Hdf5Array"]:
        """HDF5 reads a virtual data set's missing sources as fill values, without a word."""
        if not self._virtual:
            return []
        with opened(self.path) as file:
            named = dict.fromkeys(
                (s.file_name, s.dset_name) for s in file[self.name].virtual_sources()
            )
        found = []
        for file_name, name in named:
            file_name, name = (
                text.replace("%b", "0").replace("%%", "%") for text in (file_name, name)
            )
            source = self._open_source(file_name, name) if depth < DEEPEST else None
            if source is None:
                raise InputError(
                    f"{self.name} in {self.path} is a virtual data set, and its source "
                    f"{file_name} (at {name}) is missing. Copy that file beside this one."
                )
            found += [source, *source._sources(depth + 1)]
        return found

    def _open_source(self, file_name: str, name: str) -> "Hdf5Array | None":
        given = self.path if file_name == "." else Path(file_name)
        relative = Path(given.name) if given.is_absolute() else given
        prefixes = os.environ.get("HDF5_VDS_PREFIX", "").split(os.pathsep)
        folders = [Path(prefix) for prefix in prefixes if prefix] + [self.path.parent, Path()]
        for path in [given] * given.is_absolute() + [folder / relative for folder in folders]:
            if path.is_file():
                with opened(path) as file:
                    item = lookup(file, name)
                    return Hdf5Array(item) if isinstance(item, h5py.Dataset) else None
        return None

    @cached_property
    def _has_holes(self) -> bool:
        if self.sources or self.unwritten:
            return self.unwritten
        with opened(self.path) as file:
            dataset = file[self.name]
            if self._chunks is None:
                if not dataset.external:
                    check_claim(
                        self.path, self.shape, self.dtype.itemsize, self.path.stat().st_size
                    )
                return False
            needed = math.prod(-(-n // c) for n, c in zip(self.shape, self._chunks, strict=True))
            return dataset.id.get_num_chunks() < needed

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        with opened(self.path) as file:
            dataset = file[self.name]
            if self._has_holes:
                self._refuse_holes(dataset, key)
            return dataset[key]

    def _refuse_holes(self, dataset: h5py.Dataset, key: tuple[slice, ...]) -> None:
        """Chunks that were never written would read as fill values."""
        hole: Any = (0,) * len(self.shape)
        if self._chunks is not None and not self.unwritten:
            wanted = [range(size)[part] for part, size in zip(key, self.shape, strict=True)]
            starts = [
                range(r.start // c * c, r.stop, c)
                for r, c in zip(wanted, self._chunks, strict=True)
            ]
            stored = dataset.id.get_chunk_info_by_coord
            hole = next((at for at in itertools.product(*starts) if not stored(at).size), None)
        if hole is not None:
            raise InputError(
                f"{self.name} in {self.path} claims shape {self.shape}, but nothing was written "
                f"at {hole}. If the scan was cut short, choose what it holds with --views."
            )


def numeric(item: Any) -> Hdf5Array | None:
    is_numbers = isinstance(item, h5py.Dataset) and item.dtype.kind in "biuf"
    return Hdf5Array(item) if is_numbers and item.shape is not None else None


class Hdf5Archive(Archive):
    def get(self, name: str) -> Any:
        with opened(self.path) as file:
            array = numeric(lookup(file, name))
        if array is None:
            raise self.missing(name)
        return array


def open_hdf5(path: Path) -> Archive:
    with opened(path) as file:
        arrays = {name: array for name, item in walk(file) if (array := numeric(item))}
    return Hdf5Archive(path, "HDF5", arrays)


FORMAT = Format(name="HDF5", recognise=is_hdf5, open_arrays=open_hdf5)
