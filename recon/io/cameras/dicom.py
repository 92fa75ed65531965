"""DICOM NM projections (PS3.3 section C.8.4). No patient's identifier is ever looked at."""

from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.camera import Isotope, isotope_in
from recon.errors import InputError
from recon.io.cameras.acquisition import Acquisition, Orbit, Window
from recon.io.cameras.dicom_files import opened, pixels_of, value_of, values_of, words_of
from recon.io.cameras.patient import place
from recon.options import Options
from recon.words import SENSES, parse_word

_VECTORS = ("EnergyWindowVector", "DetectorVector", "RotationVector", "AngularViewVector")


def holds_projections(path: Path) -> bool:
    with opened(path, pixels=False) as file:
        return "TOMO" in words_of(file, "ImageType")


def read_dicom(path: Path, options: Options) -> Acquisition:
    with opened(path) as file:
        kinds = words_of(file, "ImageType")
        heads = list(file.get("DetectorInformationSequence") or [{}])
        _refuse_other_scans(path, file, kinds, heads)
        frames = pixels_of(file, path)
        order, orbits, owners = _frame_table(path, file, heads, len(frames), options)
        windows = [_window(item) for item in file.get("EnergyWindowInformationSequence") or ()]
        scan = Acquisition(
            "DICOM NM",
            frames[order],
            orbits,
            windows if len(windows) == len(order) else [Window()] * len(order),
            zero_at_back=True,
            kind="counts" if "TRANSMISSION" in kinds else "emission",
            started=_started(file),
            isotope=_isotope(file),
        )
        _add_radial_offsets(scan, file)
        slope, intercept = (
            value_of(file, "RescaleSlope") or 1,
            value_of(file, "RescaleIntercept") or 0,
        )
        if (slope, intercept) != (1, 0):
            scan.frames = scan.frames * slope + intercept
            scan.notes.append(
                "The file's rescaling was applied, so its values are not plain counts."
            )
        if heads[0].get("CollimatorType") == "FANB":
            scan.focal_length = value_of(heads[0], "FocalDistance")
            scan.facts["geometry"] = "fan"
        place(scan, file, heads, owners)
    return scan


def _refuse_other_scans(path: Path, file: Any, kinds: list[str], heads: list[Any]) -> None:
    collimators = {head.get("CollimatorType") for head in heads}
    what = None
    if file.get("Modality") == "CT":
        raise InputError(f"{path} is a CT image. Give its folder as --attenuation.")
    if any("GATED" in kind for kind in kinds) or "TimeSlotVector" in file:
        what = "a gated scan"
    elif "RECON TOMO" in kinds:
        what = "a reconstructed volume"
    elif "TOMO" not in kinds:
        what = "not a tomographic nuclear medicine scan"
    elif collimators & {"PINH", "CONE", "SLNT", "ASTG", "DIVG"}:
        what = (
            "a pinhole scan"
            if "PINH" in collimators
            else "from a cone, slant or diverging collimator"
        )
    if what:
        raise InputError(
            f"{path} is {what}. Give ungated projections from a parallel or fan collimator."
        )


def _window(item: Any) -> Window:
    ranges = [
        (value_of(part, "EnergyWindowLowerLimit"), value_of(part, "EnergyWindowUpperLimit"))
        for part in item.get("EnergyWindowRangeSequence") or ()
    ]
    known = [
        (low, high) for low, high in ranges if low is not None and high is not None and high > low
    ]
    if not known:
        return Window()
    return Window(min(known)[0], max(known)[1], sum(high - low for low, high in known))


def _frame_table(
    path: Path, file: Any, heads: list[Any], count: int, options: Options
) -> tuple[Array, list[Orbit], Array]:
    """The frame for each (window, view), the orbits of those views, and each view's head."""
    vectors = {name: values_of(file, name) for name in _VECTORS}
    if options.heads:  # The user knows better than the vectors.
        windows = max(1, len(set(vectors["EnergyWindowVector"])))
        if count % (windows * options.heads):
            raise InputError(
                f"The {count} frames of {path} do not divide among --heads {options.heads}."
            )
        indices = np.unravel_index(
            np.arange(count), (windows, options.heads, 1, count // windows // options.heads)
        )
        vectors = {name: list(index + 1) for name, index in zip(_VECTORS, indices, strict=True)}
    for name, vector in vectors.items():
        if vector and len(vector) != count:
            raise InputError(
                f"{path} has {count} frames, but its {name} lists {len(vector)}. Give --heads."
            )
    table = np.array([vector or [1] * count for vector in vectors.values()], int).T
    if not vectors["AngularViewVector"]:
        table[:, 3] = np.arange(count) + 1
    order = np.lexsort(table.T[::-1])
    by_window = [table[order][table[order, 0] == window, 1:] for window in np.unique(table[:, 0])]
    if len(np.unique(table, axis=0)) < count or any(
        not np.array_equal(w, by_window[0]) for w in by_window
    ):
        raise InputError(
            f"The frame vectors of {path} repeat or omit views. Give --heads to ignore them."
        )

    turns = list(file.get("RotationInformationSequence") or [{}])
    pairs, sizes = np.unique(by_window[0][:, :2], axis=0, return_counts=True)
    several = len(np.unique(pairs[:, 0])) > 1
    orbits, clocks = [], dict[int, float]()
    for (head, turn), views in zip(pairs.tolist(), sizes.tolist(), strict=True):
        own, rotation = (
            heads[head - 1] if head <= len(heads) else {},
            turns[min(turn, len(turns)) - 1],
        )
        if len(turns) > 1 and pairs[:, 1].max() == 1 and "RadialPosition" not in own:
            radii = turns[min(head, len(turns)) - 1].get("RadialPosition")  # Mediso's way
            own = {"StartAngle": own.get("StartAngle"), "RadialPosition": radii}
        orbit = _orbit(own, rotation, turns[0], views, several, head)
        orbits.append(replace(orbit, begins=clocks.get(head, 0.0)))  # Heads count side by side.
        clocks[head] = orbits[-1].begins + views * (orbit.seconds or 0)
    return order.reshape(len(by_window), -1), orbits, by_window[0][:, 0] - 1


def _orbit(
    head: Any, turn: Any, first_turn: Any, views: int, several_heads: bool, number: int
) -> Orbit:
    """The standard puts angles and radii on the rotation, but cameras put them on each head."""
    start = value_of(head, "StartAngle")
    if start is not None:
        start += (value_of(turn, "StartAngle") or 0) - (value_of(first_turn, "StartAngle") or 0)
    elif not several_heads:
        start = value_of(turn, "StartAngle")
    step, arc, doubt = value_of(turn, "AngularStep"), value_of(turn, "ScanArc"), ""
    stated = value_of(turn, "NumberOfFramesInRotation")
    if step and arc and min(abs(step * n - arc) for n in (views, views - 1)) > abs(step) / 2:
        doubt = (
            f"The header gives {views} views of {step:g} degrees per head, but an arc of {arc:g}"
        )
    elif stated and stated != views:
        doubt = f"The header gives {stated:g} frames in a rotation, but a head has {views}"
    radii = values_of(head, "RadialPosition") or values_of(turn, "RadialPosition")
    if len(radii) not in (1, views):
        radii = radii[number - 1 : number] if several_heads and len(radii) < 5 else []
    clockwise = parse_word("".join(words_of(turn, "RotationDirection")), SENSES)
    step = abs(step or (arc or 0) / views) or None
    known = np.array(radii) if radii and min(radii) > 0 else None
    seconds = max(value_of(turn, "ActualFrameDuration") or 0, 0) / 1000 or None
    table = value_of(turn, "TableTraverse") or 0.0
    return Orbit(views, start, step, clockwise, known, doubt, seconds, table=table)


def _add_radial_offsets(scan: Acquisition, file: Any) -> None:
    """GE keeps a head's moves along the body's contour in a private element, three to a view."""
    try:
        offsets = np.array(file[0x0055, 0x1022][0][0x0013, 0x101E].value, float).reshape(-1, 3)[
            :, 2
        ]
    except (KeyError, IndexError, TypeError, ValueError):
        return
    radii = scan.of_views("radii")
    if radii is None or len(offsets) != len(radii) or not (radii + offsets > 0).all():
        return
    parts = np.split(radii + offsets, np.cumsum([orbit.views for orbit in scan.orbits])[:-1])
    scan.orbits = [replace(o, radii=part) for o, part in zip(scan.orbits, parts, strict=True)]
    scan.notes.append("Added GE's private offsets to the radii (--radius).")


def _started(file: Any) -> float | None:
    from pydicom.valuerep import DA, TM

    try:
        day, clock = DA(file.get("AcquisitionDate") or "20000101"), TM(file.AcquisitionTime)
        return (datetime.combine(day, clock) - datetime(2000, 1, 1)).total_seconds()
    except (AttributeError, TypeError, ValueError):
        return None


def _isotope(file: Any) -> Isotope | None:
    drugs = file.get("RadiopharmaceuticalInformationSequence") or ()
    codes = (code for drug in drugs for code in drug.get("RadionuclideCodeSequence") or ())
    windows = file.get("EnergyWindowInformationSequence") or ()
    for names in (
        (c.get("CodeMeaning") for c in codes),
        (w.get("EnergyWindowName") for w in windows),
    ):
        if found := {isotope_in(str(name)) for name in names} - {None}:
            return found.pop() if len(found) == 1 else None
    return None
