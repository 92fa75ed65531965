"""Nikon and Bruker cone-beam scans.

Neither maker publishes its format. Keys and signs follow CIL's and TIGRE's readers.
"""

import math
from pathlib import Path

import numpy as np

from recon.io.base.format import Format
from recon.io.base.raw_scan import AngleList, RawScan
from recon.io.containers.tiff import is_tiff
from recon.io.scans.sidecar import Sidecar, find_sidecar, maker_of
from recon.options import Options


def read_laboratory(path: Path, options: Options) -> RawScan | None:
    if (found := find_sidecar(path)) is None:
        return None
    return (_read_nikon if found[0].maker == "nikon" else _read_bruker)(*found)


def _angles(start: float, step: float | None, places: list[int]) -> AngleList | None:
    return AngleList(start + step * np.array(places), "deg") if step else None


def _read_nikon(sidecar: Sidecar, paths: list[Path] | None) -> RawScan:
    frames, places = sidecar.frames(paths)
    notes = sidecar.check_frames(
        frames, ("DetectorPixelsY", "DetectorPixelsX"), places, "Projections"
    )
    number, (_, rows, columns) = sidecar.number, frames.shape
    source, detector = number("SrcToObject"), number("SrcToDetector")
    width = number("DetectorPixelSizeX")
    height = number("DetectorPixelSizeY") or width
    facts = {
        "geometry": "cone",
        "source_distance": source,
        "detector_distance": detector,
        "pixel_size": width,
        "pixel_height": height,
    }
    if source and detector and width and height:
        top, bottom = (number(f"CentreOfRotation{end}") or 0.0 for end in ("Top", "Bottom"))
        offset = number("ObjectOffsetX") or (top + bottom) / 2 * source / detector
        shifts = [number(f"DetectorOffset{axis}") or 0.0 for axis in "XY"]
        facts.update(
            axis_offset=offset,
            tilt=number("ObjectRoll") or math.degrees(math.atan2(bottom - top, rows * height)),
            center_row=(rows - 1) / 2 - shifts[1] / height,
        )
        # An offset of 0 means that nobody has looked for the axis yet.
        if offset and not shifts[0]:
            facts["center"] = (columns - 1) / 2 + offset * detector / source / width
        if shifts[1]:
            notes.append("DetectorOffsetY was taken to run with the rows (--center-row).")
    if number("ObjectTilt"):
        notes.append("ObjectTilt, a lean of the axis towards the source, was not applied.")
    return RawScan(
        "Nikon XTek",
        frames,
        flats=number("WhiteLevel") or None,
        angles=_angles(-(number("InitialAngle") or 0), -(number("AngularStep") or 0), places),
        kind="counts",
        facts=facts,
        notes=notes,
    )


def _read_bruker(sidecar: Sidecar, paths: list[Path] | None) -> RawScan:
    frames, places = sidecar.frames(paths)
    sizes = "Number of Rows", "Number of Columns"
    notes = sidecar.check_frames(frames, sizes, places, "Number of Files")
    number = sidecar.number
    source, detector = number("Object to Source (mm)"), number("Camera to Source (mm)")
    # The size at the object allows for binning, and for any optics in the camera.
    if (at_object := number("Image Pixel Size (um)")) and source and detector:
        microns = at_object * detector / source
    else:
        binning = sidecar.text("Camera binning").lower().partition("x")[0].strip()
        microns = (number("Camera Pixel Size (um)", "System") or 0) * (
            int(binning) if binning.isdecimal() else 1
        )
    line = number("Optical Axis (line)")  # Counted from the bottom.
    is_clockwise = sidecar.text("Rotation Direction").upper() == "CW"
    step = (number("Rotation Step (deg)") or 0) * (-1 if is_clockwise else 1)
    return RawScan(
        "Bruker SkyScan",
        frames,
        angles=_angles(0, step, places),
        kind="counts",
        facts={
            "geometry": "cone",
            "source_distance": source,
            "detector_distance": detector,
            "pixel_size": microns / 1000 or None,
            "center_row": None if line is None else frames.shape[1] - 1 - line,
        },
        notes=notes,
    )


FORMAT = Format(
    name="Nikon or Bruker",
    recognise=lambda path, head: is_tiff(path, head) or maker_of(path) is not None,
    read_scan=read_laboratory,
)
