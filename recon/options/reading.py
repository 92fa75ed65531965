"""The options that override what a scan file says. Rows and columns count the file's own."""

from typing import Annotated, TypedDict

from recon.options.kinds import (
    Angles,
    Beam,
    Count,
    DataKind,
    FrameSize,
    Length,
    Number,
    NumberOrAuto,
    Numbers,
    Offset,
    Positive,
    Span,
    Switch,
    Text,
    Values,
    Windows,
    Words,
    one_of,
)
from recon.options.table import Option, declare

_TURN = ("angles",)
_IN_VECTORS = (
    "angles", "angle_unit", "reverse", "pixel_size", "source_distance", "detector_distance",
    "curved", "center_row", "tilt", "axis_offset", "pitch", "lean", "radius", "start_angle", "arc",
    "direction",
)  # fmt: skip


# fmt: off
@declare("reading", "Input")
class InputOptions(TypedDict, total=False):
    dataset: Annotated[Text, Option(
        "The HDF5 path or MAT variable of the projections. recon info lists them.")]
    flat: Annotated[Values, Option(
        "Open-beam frames, or a blank scan. :NAME alone is in the scan's file.", alias="blank")]
    flat_scale: Annotated[Positive, Option("The projections' exposure over the flats'.", "RATIO")]
    dark: Annotated[Values, Option("Frames taken with no beam.")]
    keys: Annotated[Values, Option("For each frame: 0 projection, 1 flat, 2 dark, 3 skip.")]
    kind: Annotated[DataKind, Option("counts (transmitted), line-integrals or emission.", "KIND")]
    axes: Annotated[Words, Option(
        "The file's order of view,row,column; or of view,column for one sinogram.", "ORDER")]
    rows: Annotated[Span, Option("Detector rows, from 0, without the last: A:B.")]
    columns: Annotated[Span, Option("Detector columns to keep.")]
    views: Annotated[Span, Option("Views to keep, like 0:360:2 or 0:141,226:360.", "A:B[:STEP]")]
    bin: Annotated[Count, Option("Join N x N detector pixels.")]


@declare("reading", "Geometry")
class GeometryOptions(TypedDict, total=False):
    angles: Annotated[Angles, Option(
        "In degrees: 0:180 (end excluded), 0..360 (end included) or FILE[:NAME].")]
    angle_unit: Annotated[str | None, one_of("deg", "rad"), Option("deg or rad.", "UNIT")]
    reverse: Annotated[Switch, Option("The object turned the other way.")]
    flip: Annotated[Switch, Option("The detector is mirrored left to right.")]
    pixel_size: Annotated[Length, Option(
        "Of the detector, before binning: mm, or with a unit, like 6.5um.")]
    center: Annotated[NumberOrAuto, Option(
        "The file's column on which the axis falls, from 0, or auto.", "COLUMN")]
    geometry: Annotated[Beam, Option("parallel, fan or cone.", "BEAM")]
    source_distance: Annotated[Length, Option("Source to axis, in mm.")]
    detector_distance: Annotated[Length, Option("Source to detector, in mm.")]
    curved: Annotated[Switch, Option("The detector is an arc about the source.")]
    center_row: Annotated[Number, Option(
        "Cone: the file's row that is level with the source. Default: the middle.", "ROW")]
    tilt: Annotated[NumberOrAuto, Option(
        "Degrees, positive if the axis's column grows with the row; or auto.", "DEGREES")]
    shifts: Annotated[Values, Option(
        "The columns, and perhaps rows, by which each view has moved; auto to find them; or none. "
        "Default: the instrument's record.", words=("auto", "none"))]
    axis_offset: Annotated[Offset, Option(
        "Cone: from the ray that is square to the detector, to the axis, in mm.")]
    pitch: Annotated[Offset, Option("A helix: the source's rise in a turn, towards higher rows.")]
    lean: Annotated[Number, Option(
        "Laminography: of the axis's higher rows towards the source.", "DEGREES")]
    vectors: Annotated[Values, Option(
        "Any trajectory: (views, 12) in mm, as ASTRA's cone_vec or parallel3d_vec.",
        excludes=_IN_VECTORS)]


@declare("reading", "SPECT")
class CameraOptions(TypedDict, total=False):
    window: Annotated[Count, Option("The photopeak's energy window, from 1.")]
    scatter: Annotated[Windows, Option(
        "Scatter from one (dew) or two (tew) energy windows beside the photopeak; or name "
        "them, like tew:2,3 or dew:FILE.")]
    scatter_scale: Annotated[Positive, Option("Multiplies that estimate.", needs=("scatter",))]
    isotope: Annotated[Text, Option("Like Lu-177, for decay. Default: the file's.")]
    radius: Annotated[Length, Option("Axis to collimator, in mm.")]
    start_angle: Annotated[Numbers, Option(
        "Of each head, in degrees from the file's own zero.", excludes=_TURN)]
    arc: Annotated[Positive, Option("The degrees that a head covers.", "DEGREES", excludes=_TURN)]
    direction: Annotated[str | None, one_of("cw", "ccw"), Option(
        "cw or ccw, seen from the feet.", "WAY", excludes=_TURN)]
    heads: Annotated[Count, Option("How many there are, if the header is wrong.")]
    views_per_head: Annotated[Count, Option("If an Interfile header is wrong.")]
    frame_size: Annotated[FrameSize, Option("Rows and columns, if an Interfile header is wrong.")]
# fmt: on


class ReadOptions(InputOptions, GeometryOptions, CameraOptions):
    """The keywords of `recon.read`."""
