"""NXtomo, the NeXus layout of ESRF and Diamond: all frames in one stack, told apart by keys."""

from pathlib import Path

import h5py
import numpy as np

from recon.errors import InputError
from recon.io.base.archive import read_list
from recon.io.base.format import Format
from recon.io.base.raw_scan import DARK, FLAT, PROJECTION, RawScan, angles_from_array
from recon.io.containers.hdf5 import Hdf5Array, as_text, lookup, numeric, opened
from recon.io.containers.hdf5_structure import is_hdf5
from recon.io.containers.hdf5_writing import writing
from recon.io.scans.extras import copy_frames, read_extras, write_extras
from recon.io.scans.nxtomo_facts import check_translations, read_beam, read_exposures, read_flips
from recon.options import Options
from recon.scan import Scan

_DETECTOR = "instrument/detector/"


def find_entries(group: h5py.Group, depth: int = 2) -> dict[str, h5py.Group]:
    """By path in this file. Diamond nests its entry inside another."""
    entries = {}
    for name in group:
        child = group.get(name)
        if not isinstance(child, h5py.Group):
            continue
        if "NXtomo" in (as_text(child.get("definition")), as_text(child.attrs.get("definition"))):
            entries[f"/{name}"] = child
        elif depth > 1:
            entries.update(
                {f"/{name}{k}": entry for k, entry in find_entries(child, depth - 1).items()}
            )
    return entries


def _first(entry: h5py.Group, *names: str) -> Hdf5Array | None:
    return next((array for name in names if (array := numeric(lookup(entry, name)))), None)


def read_nxtomo(path: Path, options: Options) -> RawScan | None:
    wanted = "/" + (options.dataset or "").strip("/")
    with opened(path) as file:
        for name, entry in (entries := find_entries(file)).items():
            if wanted in ("/", name, f"{name}/{_DETECTOR}data", f"{name}/data/data"):
                raw = _read_entry(entry, options)
                if len(entries) > 1 and wanted == "/":
                    raw.notes.append(
                        f"Took the first of the entries {', '.join(entries)} (--dataset)."
                    )
                return raw
    return None


def _read_entry(entry: h5py.Group, options: Options) -> RawScan:
    frames = _first(entry, _DETECTOR + "data", "data/data")
    if frames is None:
        raise InputError(
            f"{entry.name} in {entry.file.filename} has no detector data. Use --dataset."
        )
    raw = RawScan("NXtomo", frames, likely_kind="counts")
    # Alignment frames are -1 in image_key_control, but pass for projections in image_key.
    key_names = _DETECTOR + "image_key_control", _DETECTOR + "image_key", "data/image_key"
    if options.keys is None and (keys := _first(entry, *key_names)):
        raw.keys = read_list(keys, "image keys")
    if options.angles is None and (
        angles := _first(entry, "sample/rotation_angle", "data/rotation_angle")
    ):
        raw.angles = angles_from_array(angles)

    read_beam(entry, raw, options)
    read_flips(entry, raw)
    read_exposures(entry, raw, options)
    check_translations(entry, raw)
    read_extras(entry, raw)
    return raw


def write_nxtomo(path: Path, scan: Scan) -> None:
    geometry = scan.geometry
    parts = [(scan.darks, DARK), (scan.flats, FLAT), (scan.projections, PROJECTION)]
    present = [(stack, key) for stack, key in parts if stack is not None]
    keys = np.concatenate([np.full(len(stack), key) for stack, key in present])
    with writing(path) as file:
        file.attrs["default"] = "entry"
        classes = {
            "": "entry",
            "/instrument": "instrument",
            "/instrument/detector": "detector",
            "/sample": "sample",
            "/data": "data",
        }
        for name, kind in classes.items():
            file.create_group("entry" + name).attrs["NX_class"] = "NX" + kind
        entry = file["entry"]
        entry.attrs["default"], entry["data"].attrs["signal"] = "data", "data"
        entry["definition"], entry["sample/name"] = "NXtomo", ""

        dtype = np.result_type(*(stack.dtype for stack, _ in present))
        frames = entry.create_dataset(_DETECTOR + "data", (len(keys), *scan.shape[1:]), dtype)
        for stack, key in present:
            copy_frames(stack, frames, int(np.argmax(keys == key)))
        entry[_DETECTOR + "image_key"] = keys
        entry["sample/rotation_angle"] = np.pad(
            geometry.angles, (len(keys) - geometry.views, 0), "edge"
        )
        entry["sample/rotation_angle"].attrs["units"] = "degree"
        for name in (_DETECTOR + "data", _DETECTOR + "image_key", "sample/rotation_angle"):
            entry["data"][name.rsplit("/", 1)[1]] = h5py.SoftLink(f"/entry/{name}")
        if geometry.pixel_size is not None:
            for axis, size in (
                ("x", geometry.pixel_size),
                ("y", geometry.pixel_height or geometry.pixel_size),
            ):
                entry[f"{_DETECTOR}{axis}_pixel_size"] = size
                entry[f"{_DETECTOR}{axis}_pixel_size"].attrs["units"] = "mm"
        write_extras(entry, scan)


FORMAT = Format(
    name="NXtomo",
    recognise=is_hdf5,
    read_scan=read_nxtomo,
    options=("dataset",),
    suffixes=(".nx", ".nxs"),
    write_scan=write_nxtomo,
)
