"""The slices that a user asks for, in the place of one for each row."""

from dataclasses import replace

from recon.errors import InputError, option
from recon.geometry import Geometry, Grid, ParallelBeam, VectorBeam
from recon.geometry.orbits import as_vectors
from recon.options import Options
from recon.scan import Scan

FRAMING = ("slices", "slice_spacing", "volume_center")


def grid_asked(grid: Grid, options: Options) -> Grid:
    middle = options.volume_center
    if middle is not None and len(middle) not in (2, 3):
        raise InputError("--volume-center must be X,Y or X,Y,Z in mm, like 10,-5.")
    return grid if middle is None else replace(grid, middle=middle[:2])


def check_framing(scan: Scan, options: Options) -> None:
    is_planar = scan.geometry.pattern not in ("parallel", "cone") and not isinstance(
        scan.geometry, VectorBeam
    )
    is_camera = options.values("physics", "calibration") or scan.origin.patient_origin is not None
    if (asked := list(options.values(*FRAMING))) and (is_planar or is_camera):
        raise InputError(
            f"{option(asked[0])} needs a cone or parallel beam that is no gamma camera's. Choose "
            "slices with --rows."
        )


def framed(geometry: Geometry, rows: int, options: Options) -> Geometry:
    """A parallel beam's frames must be upright by now, and any scan's axis known."""
    if not options.values(*FRAMING):
        return geometry
    if isinstance(geometry, ParallelBeam):
        geometry = replace(geometry, tilt=None, center_row=None)
    beam = geometry if isinstance(geometry, VectorBeam) else as_vectors(geometry, rows)
    spacing, level = (
        options.slice_spacing or beam.spacing,
        (*(options.volume_center or ()), 0, 0, 0)[2],
    )
    slices = options.slices or max(1, round(beam.slices * beam.spacing / spacing))
    return replace(beam, slices=slices, spacing=spacing, level=float(level))
