"""The scanner that a simulation uses, sized to its phantom."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from phantoms import Phantom
from phantoms.voxels import VoxelPhantom
from recon.errors import InputError
from recon.geometry import ConeBeam, FanBeam, Geometry, ParallelBeam
from recon.geometry.orbits import as_vectors
from recon.io.assembly.angles import angles_from_option, in_degrees
from recon.io.assembly.beam import beam_of
from recon.io.assembly.trajectory import beam_of_vectors, read_vectors
from recon.options import Options
from recon.options.kinds import unless_auto

_AIR_AROUND = 1.1


def is_camera(options: Options) -> bool:
    return bool(options.attenuated or options.blur or options.collimator)


def scanner_for(
    options: Options, phantom: Phantom | VoxelPhantom, notes: list[str]
) -> tuple[Geometry, int]:
    """The geometry, and its rows."""
    if not options.values("vectors") and not (options.pitch or options.lean):
        return _circle(options, phantom, notes)
    if is_camera(options):
        raise InputError("A gamma camera goes in a circle. Leave out --pitch, --lean or --vectors.")
    if options.vectors is not None:
        size, table = (options.rows, options.columns), read_vectors(options.vectors)
        return beam_of_vectors(table, *size, options.geometry, notes), options.rows
    if options.pitch and options.angles is None:
        turns = math.ceil(2 * phantom.height / abs(options.pitch)) / 2 + 1
        options = options.changed(
            angles=f"0:{360 * turns:g}", views=options.views or round(180 * turns)
        )
    circle, rows = _circle(options.changed(angles=options.angles or "0:360"), phantom, notes)
    if options.rows is None:
        lean = math.radians(abs(options.lean or 0))
        height = (
            1.2 * abs(options.pitch)
            if options.pitch
            else rows * circle.slice_spacing * math.cos(lean)
        )
        rows = math.ceil((height + 2.4 * phantom.radius * math.sin(lean)) / circle.slice_spacing)
        circle = replace(circle, rows=rows) if isinstance(circle, ConeBeam) else circle
    return as_vectors(circle, rows, options.pitch or 0.0, options.lean or 0.0), rows


def _circle(
    options: Options, phantom: Phantom | VoxelPhantom, notes: list[str]
) -> tuple[Geometry, int]:
    plane = _plane(options, phantom, notes)
    height = phantom.height / plane.slice_spacing
    is_cone = isinstance(plane, FanBeam) and beam_of(options, "parallel") == "cone"
    if options.tilt and isinstance(plane, ParallelBeam):
        if isinstance(phantom, VoxelPhantom) or is_camera(options):
            raise InputError("--tilt on a parallel beam needs shapes, and no camera. Leave it out.")
        plane = replace(plane, tilt=options.tilt)
    if isinstance(phantom, VoxelPhantom) and not is_cone:
        return plane, options.rows or max(1, round(height))
    if not (is_cone and isinstance(plane, FanBeam)):
        # An odd number of rows puts one through the middle of the phantom.
        return plane, options.rows or 2 * math.ceil(height / 2) + 1
    nearest = 1 - phantom.radius / plane.source_distance
    rows = options.rows or 2 * math.ceil(height / nearest / 2) + 1
    offset = options.axis_offset or 0.0
    facts = {**vars(plane), "center_row": options.center_row, "tilt": options.tilt or 0.0}
    if options.center is None:
        facts["center"] += offset * plane.magnification / plane.pitch
    return ConeBeam(**facts, rows=rows, axis_offset=offset), rows


def _plane(options: Options, phantom: Phantom | VoxelPhantom, notes: list[str]) -> Geometry:
    source, detector, pixel = options.source_distance, options.detector_distance, options.pixel_size
    is_fan = beam_of(options, "parallel") != "parallel"
    # An attenuated view differs from its opposite, so a camera takes a full turn.
    given = options.angles or ("0:360" if is_fan or is_camera(options) else "0:180")
    views = options.views or (120 if is_camera(options) else 360 if is_fan else 180)
    listed = angles_from_option(given, views, Path())
    angles = in_degrees(listed, "deg" if listed.typed else None, notes)
    if options.views not in (None, len(angles)):
        raise InputError(
            f"--angles lists {len(angles)} angles, but --views is {options.views}. Drop it."
        )

    half_width = _AIR_AROUND * phantom.radius * (options.field or 1)
    facts: dict[str, Any] = {}
    if is_fan:
        source = 4 * phantom.radius if source is None else source
        detector = 1.5 * source if detector is None else detector
        if source <= max(half_width, phantom.radius):
            raise InputError(
                f"The source is too near for a phantom of radius {phantom.radius:.4g} mm. "
                "Raise --source-distance."
            )
        spread = math.asin(half_width / source)
        half_width = detector * (spread if options.curved else math.tan(spread))
        facts = {"source_distance": source, "detector_distance": detector, "curved": options.curved}
    elif options.blur or options.collimator or options.radius is not None:
        facts = {"radii": options.radius or round(_AIR_AROUND * phantom.radius)}
    columns = options.columns or (math.ceil(2 * half_width / pixel) if pixel else 128)
    if pixel is None:
        pixel = float(f"{2 * half_width / columns:.3g}")
    geometry = (FanBeam if is_fan else ParallelBeam)(angles, columns, pixel_size=pixel, **facts)
    center = unless_auto(options.center)
    return replace(geometry, center=geometry.axis_column if center is None else center)
