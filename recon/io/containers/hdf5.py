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
from recon.io.base.guard import MAX_COLUMNS, MAX_LIST, MAX_ROWS, check_claim, reading
from recon.io.containers import hdf5_holes as holes
from recon.io.containers.hdf5_structure import DEEPEST, is_hdf5, walk
from recon.stamps import note_file
from recon.summary import describe_runs
from recon.words import parse_local_number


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
    if item.dtype.kind not in "biuf":
        return parse_local_number(as_text(first), set())
    return float(first) if math.isfinite(first) else None


def unit_of(item: h5py.Dataset) -> str:
    """Older writers spell the attribute `unit`."""
    return as_text(item.attrs.get("units")) or as_text(item.attrs.get("unit"))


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

    def __init__(self, dataset: h5py.Dataset, depth: int = 0) -> None:
        self.path, self.name = note_file(Path(dataset.file.filename)), dataset.name
        self.shape, self._dtype, self._depth = dataset.shape, dataset.dtype, depth
        self.unit = unit_of(dataset)
        self._filtered = dataset.id.get_create_plist().get_nfilters() > 0
        self._chunks, self._virtual = dataset.chunks, dataset.is_virtual
        self._raw_names = [name for name, _, _ in dataset.external or ()]
        self.unwritten = not (self._virtual or self._raw_names or dataset.id.get_storage_size())

    @property
    def dtype(self) -> np.dtype[Any]:
        """Pixels that no frame has are read as NaN, and so become bad rays."""
        has_gaps = self._virtual and self._stored.gaps is not None
        return np.promote_types(self._dtype, np.float32) if has_gaps else self._dtype

    @property
    def compressed_chunks(self) -> tuple[int, ...] | None:
        if any(source.compressed_chunks for source in self._sources.values()):
            return (1, *self.shape[1:])
        return self._chunks if self._filtered else None

    @cached_property
    def _sources(self) -> dict[tuple[str, str], "Hdf5Array"]:
        if not self._virtual:
            return {}
        with opened(self.path) as file:
            named = [(s.file_name, s.dset_name) for s in file[self.name].virtual_sources()]
        return {names: self._open_source(*names) for names in dict.fromkeys(named)}

    def _open_source(self, file_name: str, name: str) -> "Hdf5Array":
        file_name, name = (text.replace("%b", "0").replace("%%", "%") for text in (file_name, name))
        path = self.path if file_name == "." else self._locate(file_name, "HDF5_VDS_PREFIX")
        if path is not None and self._depth < DEEPEST:
            with opened(path) as file:
                if isinstance(item := lookup(file, name), h5py.Dataset):
                    return Hdf5Array(item, self._depth + 1)
        raise InputError(
            f"{self.name} in {self.path} is a virtual data set, and its source "
            f"{file_name} (at {name}) is missing. Copy that file beside this one."
        )

    def _locate(self, file_name: str, variable: str) -> Path | None:
        given = Path(file_name)
        relative = Path(given.name) if given.is_absolute() else given
        prefixes = os.environ.get(variable, "").split(os.pathsep)
        folders = [Path(prefix) for prefix in prefixes if prefix] + [self.path.parent, Path()]
        paths = [given] * given.is_absolute() + [folder / relative for folder in folders]
        return next((note_file(path) for path in paths if path.is_file()), None)

    @cached_property
    def _raw_files(self) -> list[Path]:
        paths = [self._locate(name, "HDF5_EXTFILE_PREFIX") for name in self._raw_names]
        if None in paths:
            raise InputError(
                f"{self.name} in {self.path} is stored in {self._raw_names[paths.index(None)]}, "
                "which is missing. Copy that file beside this one."
            )
        return [path for path in paths if path]

    @cached_property
    def _stored(self) -> holes.Stored:
        count = self.shape[0] if self.shape else 1
        with opened(self.path) as file:
            dataset = file[self.name]
            if count > MAX_LIST or math.prod(self.shape[1:]) > MAX_ROWS * MAX_COLUMNS:
                raise ValueError(f"{self.name} claims the shape {self.shape}")
            if self.unwritten or not self.shape:
                return holes.Stored(np.full(count, not self.unwritten))
            if self._virtual:
                mappings = [(s.file_name, s.dset_name) for s in dataset.virtual_sources()]
                found = {k: (v._stored.frames, v.shape or (1,)) for k, v in self._sources.items()}
                # Numbered sources end where the first is missing.
                sources = [None if "%b" in "".join(names) else found[names] for names in mappings]
                return holes.in_sources(dataset, sources)
            if self._raw_files:
                return holes.Stored(holes.in_raw_files(dataset, self._raw_files))
            if self._chunks is not None:
                return holes.Stored(holes.in_chunks(dataset))
            check_claim(self.path, self.shape, self._dtype.itemsize, self.path.stat().st_size)
            return holes.Stored(np.ones(count, bool))

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        frames, gaps = self._stored
        with opened(self.path) as file:
            dataset = self._open(file)
            if not frames[key[:1]].all() and not self._has_chunks_for(dataset, key):
                raise InputError(
                    f"{self.name} in {self.path} claims shape {self.shape}, but nothing was "
                    f"written at {describe_runs(np.flatnonzero(~frames).tolist())} of its first "
                    "axis. If the scan was cut short, choose what it holds with --views."
                )
            values = dataset[key]
        return values if gaps is None else np.where(gaps[key[1:]], np.float32(np.nan), values)

    def _open(self, file: h5py.File) -> h5py.Dataset:
        """HDF5 looks for raw files in the working folder, unless it is told of another."""
        if not self._raw_files:
            return file[self.name]
        access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
        folder = str(self._raw_files[0]).removesuffix(str(Path(self._raw_names[0])))
        access.set_efile_prefix(os.fsencode(folder))
        return h5py.Dataset(h5py.h5d.open(file.id, self.name.encode(), access))

    def _has_chunks_for(self, dataset: h5py.Dataset, key: tuple[slice, ...]) -> bool:
        """The views need not be the first axis, so a part of a broken frame may be whole."""
        if self._chunks is None or self.unwritten:
            return False
        wanted = [range(size)[part] for part, size in zip(key, self.shape, strict=True)]
        starts = [
            range(r.start // c * c, r.stop, c) for r, c in zip(wanted, self._chunks, strict=True)
        ]
        return all(dataset.id.get_chunk_info_by_coord(at).size for at in itertools.product(*starts))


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
