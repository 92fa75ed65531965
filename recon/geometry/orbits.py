"""Between circular scans and vectors: helices and leaning axes from the one, and back."""

import math
from dataclasses import replace

import numpy as np

from recon.errors import InputError
from recon.geometry.beams import FanBeam, Geometry, ParallelBeam
from recon.geometry.cone import ConeBeam
from recon.geometry.rays import Screw, agree, shadows, turned
from recon.geometry.vectors import VectorBeam
from recon.geometry.volume import Volume


def as_vectors(circle: Geometry, rows: int, pitch: float = 0.0, lean: float = 0.0) -> VectorBeam:
    """The source rises by `pitch` in a turn, and the axis leans towards it by `lean` degrees.

    With either, z = 0 is where the axis is level with the source, half way through the scan.
    Without, it is the middle of the rows.
    """
    if circle.pattern not in ("parallel", "cone"):
        raise InputError("The rows of a fan beam have no common source. Give --geometry cone.")
    if abs(lean) >= 90:
        raise InputError(f"--lean {lean:g} must be less than 90 degrees. 0 is an upright axis.")
    is_cone, middle = circle.pattern == "cone", (circle.columns - 1) / 2
    first = (
        replace(circle.select_views(np.zeros(1, int)), angles=np.zeros(1)).vectors().reshape(4, 3)
    )
    if pitch or lean:
        first[:2, 2] -= first[0, 2] * is_cone
        first[1] += ((rows - 1) / 2 - circle.panel(rows).row) * first[3] * (not is_cone)
    first[1] += (circle.axis_column - middle) * first[2]
    cos, sin = math.cos(math.radians(lean)), math.sin(math.radians(lean))
    first = first @ np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]])
    angles = (
        np.unwrap(circle.angles, period=360)
        if np.ptp(circle.angles) <= 360 and pitch
        else circle.angles
    )
    table, travel = turned(first[None], angles), angles - (angles.min() + angles.max()) / 2
    table[:, 1 - is_cone : 2, 2] += (pitch * np.sign(angles[-1] - angles[0]) / 360 * travel)[
        :, None
    ]
    beam = VectorBeam(
        angles, circle.columns, pixel_size=circle.pixel_size, pixel_height=circle.pixel_height,
        center=circle.center, table=table, rows=rows, is_cone=is_cone,
        power=circle.magnification, slices=rows, spacing=circle.slice_spacing,
    )  # fmt: skip
    return beam.covering() if pitch or lean else beam


def as_circle(beam: VectorBeam, volume: Volume) -> tuple[Geometry, Volume] | None:
    """The same rays and voxels, if a circular scan's faster back ends can give them."""
    screw = beam.screw
    if screw is None or screw.rise or any(volume.grid.middle) or screw.first[3, 2] <= 0:
        return None
    try:
        circle = _cone(beam, screw) if beam.is_cone else _parallel(beam, screw)
    except InputError:  # It is too far from upright.
        return None
    # Slice k of a circular scan meets row k, and its z counts from their middle.
    height = (screw.first[0, 2] if beam.is_cone else screw.first[1, 2]) / beam.spacing
    rows = circle.panel(beam.rows).row - height + beam.first_slice()
    vectors = circle.vectors().reshape(-1, 4, 3)
    vectors[:, 1 - beam.is_cone : 2, 2] += (
        (beam.rows - 1) / 2 - rows + beam.first_slice()
    ) * beam.spacing
    slices = range(volume.slices.start + round(rows), volume.slices.stop + round(rows))
    fits = abs(rows - round(rows)) < 1e-3 and math.isclose(
        circle.slice_spacing, beam.spacing, rel_tol=1e-6
    )
    fits &= beam.is_cone or (slices == range(beam.rows) and not round(rows))
    if not (fits and agree(vectors, beam.parts, beam.is_cone, (beam.rows, beam.columns))):
        return None
    return circle, Volume(volume.grid, slices)


def _parallel(beam: VectorBeam, screw: Screw) -> Geometry:
    _, middle, u, v = screw.first
    center = (beam.columns - 1) / 2 - middle[0] / (u[0] or 1)
    return ParallelBeam(
        beam.angles, beam.columns, pixel_size=u[0], pixel_height=v[2], center=center
    )


def _cone(beam: VectorBeam, screw: Screw) -> FanBeam:
    source, middle, u, v = screw.first
    row, column, _ = shadows(screw.first[None], True, np.array([[[0, 0, source[2]]]]))
    return ConeBeam(
        beam.angles, beam.columns, rows=beam.rows, source_distance=-source[1],
        detector_distance=middle[1] - source[1], axis_offset=round(-source[0], 9),
        pixel_size=float(np.linalg.norm(u)), pixel_height=float(np.linalg.norm(v)),
        center=(beam.columns - 1) / 2 + column.item(), center_row=(beam.rows - 1) / 2 + row.item(),
        tilt=round(math.degrees(math.atan2(u[2], u[0])), 6),
    )  # fmt: skip
