"""What an NXtomo entry says besides its frames and angles."""

import math
from typing import Any

import h5py
import numpy as np

from recon.arrays import Array
from recon.io.base.archive import read_list
from recon.io.base.raw_scan import DARK, FLAT, PROJECTION, RawScan
from recon.io.containers.hdf5 import as_number, as_text, numeric, unit_of
from recon.io.scans.extras import length_in_mm
from recon.notes import warning
from recon.options import Options
from recon.units import mm_per
from recon.words import parse_word

_DETECTOR = "instrument/detector/"
# A beam is a cone if it is this wide, and moves the rim of the field by a pixel.
_NARROWEST_CONE = math.radians(1)
_STEADY = 0.01


def read_beam(entry: h5py.Group, raw: RawScan, options: Options) -> None:
    source, detector = (
        _distance(entry.get(f"instrument/{part}/distance")) for part in ("source", "detector")
    )
    power = 1 + detector / source if source and detector else 1
    for fact, name in ("pixel_size", "x_pixel_size"), ("pixel_height", "y_pixel_size"):
        notes = raw.notes if fact == "pixel_size" and options.pixel_size is None else []
        at_sample = length_in_mm(entry.get(f"sample/{name}"), notes)
        raw.facts[fact] = (
            at_sample * power if at_sample else length_in_mm(entry.get(_DETECTOR + name), notes)
        )
    if not (source and detector):
        return
    raw.facts.update(source_distance=source, detector_distance=source + detector)
    columns = raw.frames.shape[-1]
    fan = columns * (options.pixel_size or raw.facts["pixel_size"] or 0) / (source + detector)
    if fan > _NARROWEST_CONE and fan * columns / 4 > 1:
        raw.facts["geometry"] = "cone"
        raw.notes.append("The file's distances make a cone beam (--geometry).")


def _distance(item: Any) -> float | None:
    """The source's is negative. With no unit it is metres, as for ESRF's writer."""
    number = as_number(item)
    return abs(number) * (mm_per(unit_of(item) or "m") or 0) or None if number else None


def read_flips(entry: h5py.Group, raw: RawScan) -> None:
    """A flip is a flag, or a half turn of the detector about an axis in its plane."""
    flips = np.array([_flag(entry.get(f"{_DETECTOR}{axis}_flipped")) for axis in "xy"])
    by_axis = (False, True), (True, False), (True, True)  # NeXus has y up, and z along the beam.
    system = as_text(entry.attrs.get("NeXus_Coordinate_System"))
    version = np.ravel(entry.attrs.get("version", 2))[0]
    if system == "ESRF" or (not system and isinstance(version, float) and version < 2):
        by_axis = (True, True), (False, True), (True, False)  # ESRF had z up, and x along it.
    turned, group = np.zeros(2, bool), entry.get(_DETECTOR + "transformations")
    for name in group if isinstance(group, h5py.Group) else ():
        item = group.get(name)
        if not (angle := as_number(item)) or as_text(item.attrs.get("transformation_type")) not in (
            "",
            "rotation",
        ):
            continue
        angle = math.degrees(angle) if unit_of(item).startswith("rad") else angle
        axis = np.flatnonzero(item.attrs.get("vector", [name == f"r{a}" for a in "xyz"]))
        if len(axis) == 1 and axis[0] < 3 and abs(angle % 360 - 180) < 0.01:
            turned ^= by_axis[axis[0]]
        elif abs((angle + 180) % 360 - 180) > 0.01:
            raw.notes.append(
                warning(
                    f"The detector's turn {name}, of {angle:g} degrees, was not applied (--tilt)."
                )
            )
    raw.flipped, raw.upside_down = (flips | turned).tolist()


def _flag(item: Any) -> bool:
    return bool(as_number(item) or parse_word(as_text(item), {"true": True}))


def _for_each_frame(item: Any, raw: RawScan) -> Array | None:
    array = numeric(item)
    if array is None or array.unwritten or array.shape != raw.frames.shape[:1]:
        return None
    return read_list(array, "values of each frame")


def read_exposures(entry: h5py.Group, raw: RawScan, options: Options) -> None:
    """Each projection's share of its flat's beam, from the counting times and the monitor."""
    if raw.keys is None or raw.keys.shape != raw.frames.shape[:1] or options.flat_scale:
        return
    views, flats, darks = (raw.keys == key for key in (PROJECTION, FLAT, DARK))
    lit = views | flats

    def usable(name: str) -> Array:
        values = _for_each_frame(entry.get(name), raw)
        if values is None or not lit.any() or not (np.isfinite(values) & (values > 0))[lit].all():
            return np.ones(len(lit))
        return values

    seconds, monitor = usable(_DETECTOR + "count_time"), usable("control/data")
    if not views.any():
        return
    beam = seconds
    if _varies(monitor[lit]):  # It may give a rate, or a total that holds the time already.
        is_total = np.std(np.log(monitor[lit] / seconds[lit])) < np.std(np.log(monitor[lit]))
        beam = monitor if is_total else monitor * seconds
        raw.notes.append(
            "The beam monitor, control/data, was used to level the views (--flat-scale)."
        )
    if darks.any() and _varies(np.array([seconds[darks].mean(), seconds[views].mean()])):
        raw.notes.append(
            warning("The darks' count_time is not the projections', and was not scaled.")
        )
    if flats.any() and options.flat is None:
        times = np.cumsum(views)[flats]
        moments, series = np.unique(times, return_inverse=True)
        levels = np.bincount(series, beam[flats]) / np.bincount(series)
        scale = beam[views] / np.interp(np.arange(views.sum()) + 0.5, moments, levels)
    else:
        scale = beam[views] / np.median(beam[views])
    raw.flat_scale = scale if np.ptp(scale) > 1e-6 else float(np.round(scale[0], 9))


def _varies(values: Array) -> bool:
    return bool(np.ptp(values) > _STEADY * values.max())


def check_translations(entry: h5py.Group, raw: RawScan) -> None:
    """The sample is moved out for flats, but should stay still for projections."""
    pixel = (raw.facts["pixel_size"] or 0) * raw.facts.get("source_distance", 1)
    pixel /= raw.facts.get("detector_distance", 1)
    for axis in "xyz":
        item = entry.get(f"sample/{axis}_translation")
        if (places := _for_each_frame(item, raw)) is None:
            continue
        if raw.keys is not None and raw.keys.shape == places.shape:
            places = places[raw.keys == PROJECTION]
        travel = np.ptp(places) * (mm_per(unit_of(item) or "m") or 1) if len(places) else 0
        if travel > (pixel or 1e-3):
            raw.notes.append(
                warning(
                    f"The sample's {axis}_translation changes by {travel:.3g} mm during the scan, "
                    "which was not applied."
                )
            )
