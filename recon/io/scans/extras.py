"""What the HDF5 layouts share: lengths with units, and recon's own additions."""

from typing import Any

import h5py
import numpy as np

from recon.arrays import Array
from recon.camera import Camera
from recon.geometry import VectorBeam
from recon.io.base.archive import read_list
from recon.io.base.raw_scan import RawScan
from recon.io.containers.hdf5 import as_number, as_text, numeric, unit_of
from recon.notes import warning, warnings_in
from recon.scan import Scan
from recon.stack import Stack
from recon.units import mm_per, seconds_per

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
# A pixel that is given with no unit.
_MOST_IN_METRES, _LEAST_IN_MICRONS = 1e-3, 1e-2


def length_in_mm(item: Any, notes: list[str], usual_unit: str = "") -> float | None:
    """Its size. With no unit, a small one is in metres, as NeXus and Data Exchange say."""
    if not (number := abs(as_number(item) or 0)):
        return None
    name, unit = item.name.rsplit("/", 1)[-1], unit_of(item)
    if not unit and (number < _LEAST_IN_MICRONS or usual_unit):
        unit = "m" if number < _LEAST_IN_MICRONS else usual_unit
        note = f"The file's {name}, {number:g}, has no unit: took it to be in {unit}"
        is_doubtful = _MOST_IN_METRES < number < _LEAST_IN_MICRONS
        notes.append(warning(f"{note} (--pixel-size).") if is_doubtful else f"{note}.")
    if (scale := mm_per(unit)) is None:
        fault = f"is in {unit!r}, which is not a length" if unit else "has no unit"
        notes.append(warning(f"The file's {name}, {number:g}, {fault}, so it was not used."))
    return None if scale is None else number * scale


def seconds_of(item: Any) -> float | None:
    number = as_number(item)
    return number * (seconds_per(unit_of(item)) or 1) if number and number > 0 else None


def write_extras(parent: h5py.Group, scan: Scan) -> None:
    """What Data Exchange and NXtomo have no place for, in a group that other readers ignore."""
    group = parent.create_group("recon")
    group.attrs["NX_class"] = "NXcollection"
    facts = scan.geometry.describe()
    if "is_cone" in facts:
        facts["type"] = "cone" if facts["is_cone"] else "parallel"
    group["kind"], group["geometry"] = scan.kind, facts["type"]
    if isinstance(beam := scan.geometry, VectorBeam):
        group["vectors"] = beam.vectors()
    group["curved"], group["flat_scale"] = facts.get("curved", False), scan.origin.flat_scale
    group["background"] = scan.origin.background
    group["warnings"] = np.array(warnings_in(scan.origin.notes), h5py.string_dtype())
    if scan.origin.photopeak:
        group["photopeak"] = scan.origin.photopeak
    for name in (*_GEOMETRY_FACTS, "radii"):
        if name in facts:
            group[name] = facts[name]
    if scan.origin.flat_times is not None:
        times = scan.origin.times_of_views(scan.geometry.views)
        times = np.r_[times[0] - 1e9, times, times[-1] + 1e9]
        first, last = np.diff(times[1:-1])[[0, -1]] if len(times) > 3 else (1, 1)
        places = np.r_[-1e9 / first, np.arange(len(times) - 2), len(times) - 3 + 1e9 / last]
        group["flat_times"] = np.interp(scan.origin.flat_times, times, places).round(4) + 0.5
    if scan.origin.shifts is not None:
        group["shifts"] = scan.origin.shifts
    if scan.origin.patient_origin is not None:
        dropped = scan.origin.first_slice * scan.geometry.slice_spacing
        group["patient_origin"] = np.subtract(scan.origin.patient_origin, (0, 0, dropped))
        group["patient_frame"] = scan.origin.patient_frame
    for name, value in vars(scan.origin.camera).items():
        if isinstance(value, np.ndarray) or value:
            group[f"camera_{name}"] = value


def read_extras(parent: h5py.Group, raw: RawScan) -> None:
    group = parent.get("recon")
    if not isinstance(group, h5py.Group) or "geometry" not in group:
        return
    raw.kind = as_text(group.get("kind")) or None
    scale = numeric(group.get("flat_scale"))
    raw.flat_scale = (
        read_list(scale, "flat scales")
        if scale and scale.shape
        else as_number(group.get("flat_scale")) or 1.0
    )
    background = numeric(group.get("background"))
    is_map = background is not None and len(background.shape) == 3
    raw.background = background if is_map else as_number(group.get("background")) or 0.0
    if isinstance(kept := group.get("warnings"), h5py.Dataset) and 0 < kept.size < 100:
        raw.notes += [warning(as_text(text)) for text in kept[:]]
    raw.photopeak = as_number(group.get("photopeak"))
    raw.facts = {name: as_number(group.get(name)) for name in _GEOMETRY_FACTS}
    raw.facts.update(
        geometry=as_text(group["geometry"]), curved=bool(as_number(group.get("curved")))
    )
    if vectors := numeric(group.get("vectors")):
        raw.facts["vectors"] = vectors[(slice(1 << 20),) * len(vectors.shape)]
    if radii := numeric(group.get("radii")):
        raw.facts["radii"] = read_list(radii, "radii")
    if (shifts := numeric(group.get("shifts"))) and shifts.shape == (shifts.shape[0], 2):
        raw.shifts = np.asarray(shifts[: 1 << 22, :], np.float64)
    if "flat_times" in group and group["flat_times"].size < 1 << 22:
        raw.flat_times = np.asarray(group["flat_times"], np.float64)
    if origin := numeric(group.get("patient_origin")):
        raw.facts["patient_origin"] = read_list(origin, "patient's origin").reshape(3)
        raw.facts["patient_frame"] = as_text(group.get("patient_frame"))
    raw.camera = _read_camera(group)


def _read_camera(group: h5py.Group) -> Camera:
    def array(name: str) -> Array | None:
        item = numeric(group.get(f"camera_{name}"))
        return (
            None if item is None else np.asarray(item[(slice(1 << 12),) * len(item.shape)], float)
        )

    holes = array("collimator")
    return Camera(
        as_number(group.get("camera_seconds")),
        as_text(group.get("camera_isotope")),
        array("decay"),
        array("radii"),
        None if holes is None else tuple(holes.tolist()),
        "camera_has_several_peaks" in group,
    )


def copy_frames(stack: Stack, target: h5py.Dataset, first: int = 0) -> None:
    for part in stack.frame_spans(stack.shape[1]):
        target[first + part.start : first + part.stop] = stack.read(part, slice(0, stack.shape[1]))
