"""Nikon, Bruker and Waygate (GE phoenix) cone-beam scans.

No maker publishes its format. Keys and signs follow CIL's, TIGRE's and tomviz's readers.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.errors import InputError
from recon.io.base.format import Format
from recon.io.base.raw_scan import AngleList, RawScan
from recon.io.base.tables import ANGLES, read_column
from recon.io.base.text import read_text
from recon.io.containers.series import holds_pictures
from recon.io.scans.sidecar import Sidecar, find_sidecar, maker_of
from recon.notes import warning
from recon.options import Options
from recon.units import mm_per
from recon.words import SENSES, parse_number, squeezed

_SWITCH = {"on": True, "yes": True, "off": False, "no": False}


def read_laboratory(path: Path, options: Options) -> RawScan | None:
    if (found := find_sidecar(path)) is None:
        return None
    return _READERS[found[0].maker](*found, options)


def _stepped(raw: RawScan, start: float, step: float | None) -> AngleList | None:
    return AngleList(start + step * np.asarray(raw.places), "deg") if step else None


def _recorded(raw: RawScan, record: Path | None, start: float, step: float) -> AngleList | None:
    """The stage's own angles. Records differ in sign and origin, so the header gives those."""
    if record is None:
        return _stepped(raw, start, step)
    listed: Array = read_column(record, ANGLES).values
    if len(listed) <= max(np.asarray(raw.places).max(), 1):
        raw.notes.append(warning(f"{record.name} lists too few angles, and was not used."))
        return _stepped(raw, start, step)
    sense = np.sign(np.median((np.diff(listed) + 180) % 360 - 180) * (step or -1)) or 1
    raw.notes.append(f"Took the steps between views from {record.name} (--angles).")
    return AngleList(start + sense * (listed[raw.places] - listed[0]), "deg")


def _beside(sidecar: Sidecar, *names: str) -> Path | None:
    return next(filter(Path.is_file, (sidecar.path.parent / name for name in names)), None)


def _read_nikon(sidecar: Sidecar, paths: list[Path] | None, options: Options) -> RawScan:
    raw, number = sidecar.scan("Nikon XTek", paths, first_number=1), sidecar.number
    sidecar.check_frames(raw, *map(number, ("Projections", "DetectorPixelsY", "DetectorPixelsX")))
    if (unit := mm_per(sidecar.text("Units") or "mm")) is None:
        raise InputError(f"{sidecar.path}: Units is {sidecar.text('Units')!r}, not a length.")

    def length(key: str) -> float:
        return (number(key) or 0.0) * unit

    (_, rows, columns), width = raw.frames.shape, length("DetectorPixelSizeX")
    source, detector = length("SrcToObject"), length("SrcToDetector")
    height = length("DetectorPixelSizeY") or width
    raw.facts = _cone(source, detector, width, height)
    if source and detector and width:
        top, bottom = (length(f"CentreOfRotation{end}") for end in ("Top", "Bottom"))
        offset = length("ObjectOffsetX") or (top + bottom) / 2 * source / detector
        across, down = (length(f"DetectorOffset{axis}") for axis in "XY")
        raw.facts.update(
            axis_offset=offset,
            tilt=number("ObjectRoll") or math.degrees(math.atan2(bottom - top, rows * height)),
            center_row=(rows - 1) / 2 - down / height,
        )
        # An offset of 0 means that nobody has looked for the axis yet.
        if offset and not across:
            raw.facts["center"] = (columns - 1) / 2 + offset * detector / source / width
        if down:
            raw.unsure += ("center_row",)
            raw.notes.append("DetectorOffsetY was taken to run with the rows (--center-row).")
    # A lean that moves no edge by a quarter of a pixel is not worth the slower back end.
    lean = number("ObjectTilt") or 0
    if options.lean is None and abs(math.radians(lean)) * columns > 0.5:
        raw.facts["lean"] = lean
        raw.notes.append(
            warning("ObjectTilt was taken for --lean, with a sign that is unconfirmed.")
        )
    if any(map(number, ("CoefX2", "CoefX3", "CoefX4"))):
        raw.notes.append(
            "The header's curve for beam hardening was not applied (--beam-hardening)."
        )
    raw.flats = number("WhiteLevel") or None
    if options.angles is None:
        name = sidecar.prefix
        record = _beside(sidecar, f"{name}_ctdata.txt", "_ctdata.txt", f"{name}.ang")
        start, step = (-(number(key) or 0) for key in ("InitialAngle", "AngularStep"))
        raw.angles = _recorded(raw, record, start, step)
    raw.unsure += ("reverse",)
    return raw


def _read_bruker(sidecar: Sidecar, paths: list[Path] | None, options: Options) -> RawScan:
    raw, number = sidecar.scan("Bruker SkyScan", paths, first_number=0), sidecar.number
    sidecar.check_frames(
        raw, *(number(f"Number of {what}") for what in ("Files", "Rows", "Columns"))
    )
    if squeezed(trajectory := sidecar.text("Scanning Trajectory")) not in ("", "round"):
        raise InputError(f"{sidecar.path} is a {trajectory} scan. Only round ones can be read.")
    source, detector = number("Object to Source (mm)"), number("Camera to Source (mm)")
    # The size at the object allows for binning, and for any optics in the camera.
    if (at_object := number("Image Pixel Size (um)")) and source and detector:
        microns = at_object * detector / source
    else:
        binning = parse_number(sidecar.text("Camera binning").lower().partition("x")[0] or "1")
        microns = (number("Camera Pixel Size (um)", "System") or 0) * (binning or 0)
    raw.facts = _cone(source, detector, microns / 1000, None)
    if (line := number("Optical Axis (line)")) is not None:  # Counted from the bottom.
        raw.facts["center_row"] = raw.frames.shape[1] - 1 - line
    if abs((number("Camera X/Y Ratio", "System") or 1) - 1) > 0.01:
        raw.notes.append(warning("The camera's pixels are not square, but were taken so."))
    if sidecar.word("Flat Field Correction", _SWITCH, True):
        raw.flats = number("Reference Intensity") or None
    is_clockwise = sidecar.word("Rotation Direction", SENSES, False)
    raw.angles = _stepped(raw, 0, (number("Rotation Step (deg)") or 0) * (-1) ** is_clockwise)
    raw.unsure = ("reverse", "center_row")
    if options.shifts is None and (record := _beside(sidecar, f"{sidecar.prefix}_TS.csv")):
        raw.shifts = _thermal_shifts(raw, record)
    if (parts := number("Number of connected scans") or 1) > 1:
        raw.notes.append(
            warning(
                f"This is part {number('Current scan number') or 1:g} of {parts:g} of a connected "
                "scan. Reconstruct each other part from its own .log file."
            )
        )
    return raw


def _thermal_shifts(raw: RawScan, record: Path) -> Array | None:
    """NRecon lists each frame's name, and the columns and rows by which to move it back."""
    lines = (
        [cell.strip(' \t"') for cell in line.split(",")] for line in read_text(record).split("\n")
    )
    pairs = [list(map(parse_number, cells[1:3])) for cells in lines if len(cells) >= 3]
    if not (listed := [pair for pair in pairs if None not in pair]):
        raw.notes.append(warning(f"{record.name} lists no shifts, and was not used (--shifts)."))
    return -np.array(listed, float) if listed else None


def _read_waygate(sidecar: Sidecar, paths: list[Path] | None, options: Options) -> RawScan:
    raw, number = sidecar.scan("Waygate phoenix", paths, first_number=1), sidecar.number
    views = number("NumberImages", "CT")
    sidecar.check_frames(raw, views, number("DimY", "Image"), number("DimX", "Image"))
    if number("Active", "Trajectory"):
        raise InputError(f"{sidecar.path} is a scan on a trajectory. Only round ones can be read.")
    source, detector = number("FOD"), number("FDD")
    power = detector / source if source and detector else 0
    raw.facts = _cone(source, detector, *(power * (number(f"VoxelSize{a}") or 0) for a in "XY"))
    raw.facts["center_row"] = number("cy")
    for key in filter(number, ("Tilt", "DetectorRot")):
        if options.tilt is None:
            raw.notes.append(warning(f"The header's {key} was not applied. Try --tilt auto."))
    if number("Active", "Multiscan"):
        raw.notes.append(
            warning("This is one part of a multiscan. Reconstruct each from its own .pca file.")
        )
    raw.flats = number("FreeRay", "Image") or None
    if options.angles is None:
        step = (number("RotationSector", "CT") or 0) / views if views else 0
        raw.angles = _recorded(raw, _beside(sidecar, f"{sidecar.path.stem}.pcp"), 0, step)
    raw.unsure = ("reverse", "center_row")
    return raw


def _cone(*lengths: float | None) -> dict[str, Any]:
    names = "source_distance", "detector_distance", "pixel_size", "pixel_height"
    return {"geometry": "cone"} | {k: v or None for k, v in zip(names, lengths, strict=True)}


_READERS = {"nikon": _read_nikon, "bruker": _read_bruker, "waygate": _read_waygate}

FORMAT = Format(
    name="Laboratory",
    recognise=lambda path, head: holds_pictures(path, head) or maker_of(path) is not None,
    read_scan=read_laboratory,
)
