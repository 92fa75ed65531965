"""The options of a simulated scan. One that is not given follows the phantom."""

from typing import Annotated, TypedDict

from recon.options.kinds import (
    Angles,
    Beam,
    Blur,
    Collimator,
    Count,
    DataKind,
    File,
    Flag,
    Length,
    Number,
    NumberOrAuto,
    Offset,
    Positive,
    Text,
    Values,
    count_to,
    number_to,
)
from recon.options.table import Option, declare

_MOST_COUNTS = 1e12
Amount = Annotated[float | None, number_to(_MOST_COUNTS)]


# fmt: off
@declare("study", "")
class _StudyOptions(TypedDict):
    phantom: Annotated[File, Option("A name, a TOML file of shapes, or an image.")]
    name: Annotated[Text, Option("Of a method.")]
    support_margin: Annotated[Offset, Option("By which the true outline grows.")]


@declare("simulation", "Signal")
class _SignalOptions(TypedDict, total=False):
    kind: Annotated[DataKind, Option(
        "counts (transmitted, the default), emission, or exact line-integrals.", "KIND", "counts")]
    counts: Annotated[Amount, Option(
        "The dose: open-beam counts in a ray (default 1e4), or for emission the counts in a "
        "slice (default 3e5).", "N")]
    noise_free: Annotated[Flag, Option("Leave out the Poisson noise.")]
    background: Annotated[Amount, Option("Mean stray counts in a ray.", "COUNTS", 0.0)]
    electronic_noise: Annotated[Amount, Option(
        "Standard deviation of the read-out noise.", "COUNTS", 0.0)]
    gain_error: Annotated[Amount, Option(
        "Spread of pixel gains that the flat misses, like 0.01. It makes rings.", "SHARE", 0.0)]
    attenuated: Annotated[Flag, Option("Attenuate the emission, as in SPECT.")]
    blur: Annotated[Blur, Option(
        "A collimator's blur of the emission: sigma = SLOPE x depth + SIGMA0, in mm.")]
    seed: Annotated[int | None, number_to(_MOST_COUNTS, int), Option(
        "For the noise and the foams. Default: 0.", "N", 0)]


@declare("simulation", "SPECT")
class _CameraOptions(TypedDict, total=False):
    collimator: Annotated[Collimator, Option("The blur, as in recon run.", excludes=("blur",))]
    isotope: Annotated[Text, Option("Like Lu-177: sets the photopeak, and the decay.")]
    sensitivity: Annotated[Positive, Option(
        "Counts per second per MBq. The phantom's activity is then in Bq/mL.",
        needs=("frame_duration",), excludes=("counts",))]
    frame_duration: Annotated[Positive, Option("Of one view.", "SECONDS", needs=("sensitivity",))]
    scatter_fraction: Annotated[float | None, number_to(0.9), Option(
        "Of the photopeak's counts. The scan carries an estimate from two side windows.", "SHARE")]
    beds: Annotated[int | None, count_to(20), Option(
        "Bed positions that share the rows, and overlap by a fifth.")]


@declare("simulation", "Scanner")
class _ScannerOptions(TypedDict, total=False):
    geometry: Annotated[Beam, Option("parallel (default), fan or cone.", "BEAM")]
    views: Annotated[Count, Option("Default: 180; fan 360; SPECT 120.")]
    angles: Annotated[Angles, Option("0:180 (end excluded), 0..60 (end included) or FILE.")]
    rows: Annotated[Count, Option("Default: enough for the phantom.")]
    columns: Annotated[Count, Option("Default: 128.")]
    field: Annotated[Positive, Option(
        "Of the width that holds the phantom. Below 1 truncates it.", "SHARE",
        excludes=("pixel_size",))]
    pixel_size: Annotated[Length, Option("Default: to fit the field.")]
    center: Annotated[NumberOrAuto, Option("Of the axis. Default: the middle.", "COLUMN")]
    source_distance: Annotated[Length, Option("Source to axis.")]
    detector_distance: Annotated[Length, Option("Source to detector.")]
    radius: Annotated[Length, Option("Axis to collimator.")]
    curved: Annotated[Flag, Option("The detector is an arc about the source.", default=False)]
    center_row: Annotated[Number, Option("Cone: level with the source.", "ROW")]
    tilt: Annotated[Number, Option("Of the detector. Alone, it means a cone beam.", "DEGREES")]
    axis_offset: Annotated[Offset, Option("Cone: as in recon run.")]
    pitch: Annotated[Offset, Option("Of a helix, whose turns then cover the phantom.")]
    lean: Annotated[Number, Option("Of the axis towards the source.", "DEGREES")]
    vectors: Annotated[Values, Option(
        "As in recon run.", needs=("rows", "columns"), excludes=(
            "views", "angles", "field", "pixel_size", "center", "source_distance", "radius", "lean",
            "detector_distance", "curved", "center_row", "tilt", "axis_offset", "pitch"))]


@declare("simulation", "Truth")
class _TruthOptions(TypedDict, total=False):
    size: Annotated[Count, Option("Voxels across the stored truth.")]
    voxel_size: Annotated[Length, Option("Of the truth, and of an image that has none.")]
# fmt: on
