"""DICOM NM projections (PS3.3 section C.8.4). No patient's identifier is ever looked at."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.errors import InputError
from recon.io.base.guard import MAX_COMPRESSION, check_claim, check_limits, first_bytes, other_fault
from recon.io.scans.camera import Acquisition, Orbit, Window, axis_column, camera_format
from recon.notes import warning
from recon.options import Options
from recon.stamps import note_file
from recon.words import SENSES, parse_word

_VECTORS = ("EnergyWindowVector", "DetectorVector", "RotationVector", "AngularViewVector")


def is_dicom(path: Path, head: bytes) -> bool:
    return head[128:132] == b"DICM"


def is_dicom_file(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0 and is_dicom(path, first_bytes(path, 132))


@contextmanager
def opened(path: Path, pixels: bool = True) -> Iterator[Any]:
    """pydicom quotes values in its warnings and errors, and those could be a patient's name."""
    import pydicom

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield pydicom.dcmread(note_file(path), stop_before_pixels=not pixels)
    except InputError:
        raise
    except Exception as error:
        damage = f"is cut off, damaged or lacks a required element ({type(error).__name__})."
        raise InputError(f"{path} {other_fault(error) or damage + ' Export it again.'}") from None


def pixels_of(file: Any, path: Path) -> Array:
    shape = int(file.get("NumberOfFrames") or 1), int(file.Rows), int(file.Columns)
    check_limits(path, shape)
    compressed = file.file_meta.TransferSyntaxUID.is_compressed
    held = len(file.PixelData) * (MAX_COMPRESSION if compressed else 1)
    check_claim(path, shape, file.BitsAllocated // 8, held)
    try:
        return file.pixel_array.reshape(shape)
    except RuntimeError:
        raise InputError(
            f"{path} is compressed in a way that cannot be read. Export it uncompressed."
        ) from None


def values_of(item: Any, name: str) -> list[float]:
    value = item.get(name)
    found = [] if value in (None, "") else [float(part) for part in np.ravel(value)]
    if not np.isfinite(found).all():
        raise ValueError(name)
    return found


def words_of(item: Any, name: str) -> list[str]:
    """pydicom gives one value bare, and several as a list."""
    return [str(word).strip().upper() for word in np.ravel(item.get(name) or [])]


def value_of(item: Any, name: str) -> float | None:
    return next(iter(values_of(item, name)), None)


def read_dicom(path: Path, options: Options) -> Acquisition:
    with opened(path) as file:
        kinds = words_of(file, "ImageType")
        heads = list(file.get("DetectorInformationSequence") or [{}])
        _refuse_other_scans(path, file, kinds, heads)
        frames = pixels_of(file, path)
        order, orbits = _frame_table(path, file, heads, len(frames), options)
        windows = [_window(item) for item in file.get("EnergyWindowInformationSequence") or ()]
        turn = (file.get("RotationInformationSequence") or [{}])[0]
        scan = Acquisition(
            "DICOM NM",
            frames[order],
            orbits,
            windows if len(windows) == len(order) else [Window()] * len(order),
            zero_at_back=True,
            kind="counts" if "TRANSMISSION" in kinds else "emission",
            seconds=(value_of(turn, "ActualFrameDuration") or 0) / 1000 or None,
        )
        turns = file.get("RotationInformationSequence") or ()
        if len({value_of(one, "ActualFrameDuration") for one in turns}) > 1:
            scan.notes.append(
                warning("The rotations' frames differ in duration, but were not scaled.")
            )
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
        _place(scan, file, heads)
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
) -> tuple[Array, list[Orbit]]:
    """The frame for each (window, view), and the orbits that those views belong to."""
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
    orbits = []
    for (head, turn), views in zip(pairs.tolist(), sizes.tolist(), strict=True):
        own = heads[head - 1] if head <= len(heads) else {}
        orbits.append(_orbit(own, turns[min(turn, len(turns)) - 1], turns[0], views, several, head))
    return order.reshape(len(by_window), -1), orbits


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
        doubt = f"The header gives {views} views of {step:g} degrees a head, but an arc of {arc:g}"
    elif stated and stated != views:
        doubt = f"The header gives {stated:g} frames in a rotation, but a head has {views}"
    radii = values_of(head, "RadialPosition") or values_of(turn, "RadialPosition")
    if len(radii) not in (1, views):
        radii = radii[number - 1 : number] if several_heads and len(radii) < 5 else []
    clockwise = parse_word("".join(words_of(turn, "RotationDirection")), SENSES)
    step = abs(step or (arc or 0) / views) or None
    return Orbit(
        views, start, step, clockwise, np.array(radii) if radii and min(radii) > 0 else None, doubt
    )


def _place(scan: Acquisition, file: Any, heads: list[Any]) -> None:
    """The axis on the detector, and in the patient. The first frame's plane is taken to hold it."""
    height, width = values_of(file, "PixelSpacing") or (None, None)
    shifts = [value_of(head, "CenterOfRotationOffset") or 0 for head in heads]
    is_corrected = "COR" in words_of(file, "CorrectedImage")
    center = axis_column(scan.frames.shape[3], [] if is_corrected else shifts, width, scan.notes)
    scan.facts.update(pixel_size=width, pixel_height=height, center=center)
    corner, cosines = (
        values_of(heads[0], f"Image{name}Patient") for name in ("Position", "Orientation")
    )
    if len(cosines) == 6 and cosines[5] > -0.9:
        scan.notes.append(
            warning("The file's frames are not head-up, but were taken so: check left and right.")
        )
    elif width and len(corner) == 3 and len(cosines) == 6:
        scan.facts["patient_origin"] = np.array(corner) + center * width * np.array(cosines[:3])


FORMAT = camera_format("DICOM", is_dicom, read_dicom)
