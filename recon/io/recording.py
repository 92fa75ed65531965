"""What a file says of a scan, before the user's options are applied."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from recon.arrays import Array
from recon.io.angles import AngleList
from recon.io.archive import read_list
from recon.io.hdf5 import as_number, as_text, numeric
from recon.scan import Scan
from recon.units import mm_per

PROJECTION, FLAT, DARK = 0, 1, 2
_GEOMETRY_FACTS = (
    "pixel_size",
    "pixel_height",
    "center",
    "source_distance",
    "detector_distance",
    "center_row",
    "tilt",
    "axis_offset",
)


@dataclass
class Recording:
    """Arrays are lazy, and in the file's own axis order. None means that the file does not say."""

    format: str
    frames: Any
    axes: str | None = None
    flats: Any = None
    darks: Any = None
    keys: Array | None = None  # For each frame, if flats and darks are among them
    angles: AngleList | None = None
    default_angles: str | None = None
    kind: str | None = None
    likely_kind: str | None = None
    flat_scale: float = 1.0
    background: Any = 0.0  # A number, or (view, row, column)
    seconds: float | None = None  # The exposure of a view
    photopeak: float | None = None
    flat_times: Array | None = None
    flipped: bool = False
    # Keyword arguments for the geometry, and its name under "geometry".
    facts: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    files: tuple[Path, ...] = ()


def length_in_mm(item: Any, assumed_unit: str = "") -> float | None:
    number = as_number(item)
    if number is None or number <= 0:
        return None
    scale = mm_per(as_text(item.attrs.get("units")) or assumed_unit)
    return None if scale is None else number * scale


def write_extras(parent: h5py.Group, scan: Scan) -> None:
    """What Data Exchange and NXtomo have no place for, in a group that other readers ignore."""
    group = parent.create_group("recon")
    group.attrs["NX_class"] = "NXcollection"
    facts = scan.geometry.describe()
    group["kind"], group["geometry"] = scan.kind, facts["type"]
    group["curved"], group["flat_scale"] = facts.get("curved", False), scan.origin.flat_scale
    group["background"] = scan.origin.background
    if scan.origin.photopeak:
        group["photopeak"] = scan.origin.photopeak
    for name in (*_GEOMETRY_FACTS, "radii"):
        if name in facts:
            group[name] = facts[name]
    if scan.origin.flat_times is not None:
        times = scan.origin.times_of_views(scan.geometry.views)
        stride = times[1] - times[0] if len(times) > 1 else 1
        group["flat_times"] = (scan.origin.flat_times - times[0]) / stride + 0.5


def read_extras(parent: h5py.Group, recording: Recording) -> None:
    group = parent.get("recon")
    if not isinstance(group, h5py.Group) or "geometry" not in group:
        return
    recording.kind = as_text(group.get("kind")) or None
    recording.flat_scale = as_number(group.get("flat_scale")) or 1.0
    background = numeric(group.get("background"))
    is_map = background is not None and len(background.shape) == 3
    recording.background = background if is_map else as_number(group.get("background")) or 0.0
    recording.photopeak = as_number(group.get("photopeak"))
    recording.facts = {name: as_number(group.get(name)) for name in _GEOMETRY_FACTS}
    recording.facts.update(
        geometry=as_text(group["geometry"]), curved=bool(as_number(group.get("curved")))
    )
    if radii := numeric(group.get("radii")):
        recording.facts["radii"] = read_list(radii, "radii")
    if "flat_times" in group and group["flat_times"].size < 1 << 22:
        recording.flat_times = np.asarray(group["flat_times"], np.float64)
