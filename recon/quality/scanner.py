"""The scanner that a simulation uses, sized to its phantom."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from phantoms import Phantom
from phantoms.voxels import VoxelPhantom
from recon.errors import InputError
from recon.geometry import ConeBeam, FanBeam, Geometry, ParallelBeam
from recon.io.angles import angles_from_option, in_degrees
from recon.io.beam import beam_of
from recon.io.options import parse_center
from recon.quality.recipe import Recipe
from recon.units import parse_length

_AIR_AROUND = 1.1


def scanner_for(
    recipe: Recipe, phantom: Phantom | VoxelPhantom, notes: list[str]
) -> tuple[Geometry, int]:
    """The geometry, and its rows."""
    plane = _plane(recipe, phantom, notes)
    height = phantom.height / plane.slice_spacing
    is_cone = isinstance(plane, FanBeam) and beam_of(recipe, "parallel") == "cone"
    if isinstance(phantom, VoxelPhantom) and not is_cone:
        return plane, recipe.rows or max(1, round(height))
    if not (is_cone and isinstance(plane, FanBeam)):
        # An odd number of rows puts one through the middle of the phantom.
        return plane, recipe.rows or 2 * math.ceil(height / 2) + 1
    nearest = 1 - phantom.radius / plane.source_distance
    rows = recipe.rows or 2 * math.ceil(height / nearest / 2) + 1
    offset = parse_length("axis_offset", recipe.axis_offset) or 0.0
    facts = {**vars(plane), "center_row": recipe.center_row, "tilt": recipe.tilt or 0.0}
    if recipe.center is None:
        facts["center"] += offset * plane.magnification / plane.pitch
    return ConeBeam(**facts, rows=rows, axis_offset=offset), rows


def _plane(recipe: Recipe, phantom: Phantom | VoxelPhantom, notes: list[str]) -> Geometry:
    source, detector, pixel = (
        parse_length(name, getattr(recipe, name))
        for name in ("source_distance", "detector_distance", "pixel_size")
    )
    is_fan = beam_of(recipe, "parallel") != "parallel"
    # An attenuated view differs from its opposite, so a camera takes a full turn.
    is_camera = bool(recipe.attenuated or recipe.blur)
    given = recipe.angles or ("0:360" if is_fan or is_camera else "0:180")
    views = recipe.views or (120 if is_camera else 360 if is_fan else 180)
    listed = angles_from_option(given, views, Path())
    angles = in_degrees(listed, "deg" if listed.typed else None, notes)
    if recipe.views not in (None, len(angles)):
        raise InputError(
            f"--angles lists {len(angles)} angles, but --views is {recipe.views}. Drop it."
        )

    half_width = _AIR_AROUND * phantom.radius * (recipe.field or 1)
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
        half_width = detector * (spread if recipe.curved else math.tan(spread))
        facts = {"source_distance": source, "detector_distance": detector, "curved": recipe.curved}
    elif recipe.blur or recipe.radius is not None:
        facts = {
            "radii": parse_length("radius", recipe.radius) or round(_AIR_AROUND * phantom.radius)
        }
    columns = recipe.columns or (math.ceil(2 * half_width / pixel) if pixel and pixel > 0 else 128)
    if pixel is None:
        pixel = float(f"{2 * half_width / columns:.3g}")
    geometry = (FanBeam if is_fan else ParallelBeam)(angles, columns, pixel_size=pixel, **facts)
    center = parse_center(recipe.center)
    return replace(geometry, center=geometry.axis_column if center is None else center)
