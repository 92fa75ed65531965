"""The options that take a scan to a volume, and those of the commands that run them."""

import math
from typing import Annotated, TypedDict

from recon.options.kinds import (
    Bits,
    Blur,
    Bytes,
    Collimator,
    Count,
    Curve,
    File,
    Flag,
    Length,
    NumberOrAuto,
    Numbers,
    Positive,
    Precision,
    Prior,
    Range,
    ScanOrFile,
    Share,
    Switch,
    Text,
    Values,
    count_to,
    number_to,
    one_of,
)
from recon.options.table import Option, declare

FILTERS = ("ramp", "shepp-logan", "cosine", "hamming", "hann")
_STOP_RULES = ("count", "change", "discrepancy", "objective")
_PAGANIN = ("delta_beta", "energy", "propagation_distance")
Passes = Annotated[int | None, count_to(10**7)]


# fmt: off
@declare("cleaning", "Cleaning")
class CleaningOptions(TypedDict, total=False):
    remove_outliers: Annotated[Switch, Option("Replace zingers and dead pixels.")]
    remove_rings: Annotated[Switch, Option("Suppress ring artefacts.")]
    subtract_air: Annotated[Switch, Option(
        "Level each view so that its edge columns, which must be air, read 0.")]
    beam_hardening: Annotated[Curve, Option(
        "Replace each line integral p by p + C2 p^2 + C3 p^3. auto fits one material.")]
    delta_beta: Annotated[Positive, Option(
        "Paganin phase retrieval for a material with this delta / beta.", "RATIO", needs=_PAGANIN)]
    energy: Annotated[Positive, Option(
        "Of the beam, in keV, for phase retrieval.", "KEV", needs=_PAGANIN)]
    propagation_distance: Annotated[Length, Option(
        "Object to detector, in mm, for phase retrieval.", needs=_PAGANIN)]


@declare("grid", "Grid")
class GridOptions(TypedDict, total=False):
    size: Annotated[Count, Option("Voxels across a slice.")]
    voxel_size: Annotated[Length, Option(
        "In mm. Default: the detector pixel over the magnification.")]
    slices: Annotated[Count, Option("Default: as many as the scan sees.")]
    slice_spacing: Annotated[Length, Option("Default: the detector's row over the magnification.")]
    volume_center: Annotated[Numbers, Option("In mm. Default: the origin.", "X,Y[,Z]")]
    pad: Annotated[Switch, Option(
        "Allow for an object wider than the detector. Default: if it is.")]
    smooth: Annotated[Length, Option("Blur the result with a Gaussian this many mm wide.", "FWHM")]
    smooth_z: Annotated[Length, Option("The same, between slices.", "FWHM")]


@declare("choice", "Method")
class _MethodOption(TypedDict, total=False):
    method: Annotated[Text, Option("See recon methods. Default: one that suits the data.")]


@declare("solver", "Method")
class SolverOptions(TypedDict, total=False):
    iterations: Annotated[Passes, Option(
        "Exactly this many passes through the data, or at most this many with --stop.")]
    stop: Annotated[str | None, one_of(*_STOP_RULES), Option(
        "count, change (the image settles), discrepancy (it fits to the noise) or objective.",
        "RULE")]
    tolerance: Annotated[Positive, Option("The threshold of --stop.")]
    noise: Annotated[Positive, Option(
        "Standard deviation of a line integral, as a root mean square over the rays. "
        "Default: measured from the data.", "SIGMA")]
    subsets: Annotated[Passes, Option("Update after each of this many groups of views.")]
    step: Annotated[Positive, Option(
        "The length of each update, as a multiple of the method's safe one.")]
    accelerate: Annotated[Switch, Option("Use momentum: far fewer iterations.")]
    fit: Annotated[str | None, one_of("data", "band", "ball"), Option(
        "What to match: data (exactly), band (each ray, within its noise) or ball (all rays "
        "together, within theirs).", "SET")]
    fit_width: Annotated[Positive, Option(
        "Half-width of the band or ball, in standard deviations of the noise.")]
    penalty: Annotated[Prior, Option(
        "On roughness: none, quadratic, huber (keeps edges), tv (flat regions) or rdp (emission).")]
    strength: Annotated[float | None, number_to(math.inf), Option(
        "Of the penalty. Default: chosen from the noise, and printed.")]
    delta: Annotated[Positive, Option(
        "Differences above this (1/mm) are edges to the huber penalty.")]
    binary: Annotated[Positive, Option(
        "For tv on one material and air: pushes each voxel to a bound. Try 1.")]
    penalty_3d: Annotated[Switch, Option("Penalise differences between slices too.")]
    filter: Annotated[str | None, one_of(*FILTERS), Option(
        f"For fbp, sharpest first: {', '.join(FILTERS)}.")]
    cutoff: Annotated[Share, Option(
        "Where that filter ends, as a share of the Nyquist frequency. Default: 1.")]
    lower: Annotated[Values, Option(
        "Least value: 1/mm, with a unit like 0.15/cm, or a volume.", "BOUND")]
    upper: Annotated[Values, Option(
        "Greatest value, like --lower; or solid, to measure the one material in --support.",
        "BOUND", words=("solid",))]
    support: Annotated[Values, Option(
        "An image or volume that is 0 outside the object; auto to find its outline; or disc to "
        "fit a circle.", "FILE", words=("auto", "disc"))]
    start: Annotated[Values, Option("First guess: a number (1/mm) or a volume.", "IMAGE")]
    background: Annotated[Values, Option(
        "Mean stray counts in each ray: a number, or one for each ray.", "COUNTS")]


@declare("constraints", "Method")
class ConstraintOptions(TypedDict, total=False):
    labels: Annotated[Values, Option(
        "A whole number for each tissue.", "VOLUME", needs=("label_bounds",))]
    label_bounds: Annotated[Text, Option(
        "Bounds for each label, like 0=0:0,1=0.014:0.016.", "RANGES", needs=("labels",))]
    support_from: Annotated[ScanOrFile, Option(
        "For --support auto on a truncated scan: an emission scan of the whole body.",
        heading="SPECT")]
    support_window: Annotated[Count, Option(
        "The window of that scan's file to use.", needs=("support_from",), heading="SPECT")]


@declare("physics", "SPECT")
class PhysicsOptions(TypedDict, total=False):
    attenuation: Annotated[Values, Option(
        "A volume in 1/mm or a folder of CT; or, inside the body's outline, a number or "
        "uniform (water).", "MAP", words=("uniform",))]
    attenuation_energy: Annotated[Positive, Option(
        "The keV at which the map was measured. It is scaled to the photopeak.", "KEV",
        needs=("attenuation",))]
    photopeak: Annotated[Positive, Option("In keV. Default: the window's middle.", "KEV")]
    blur: Annotated[Blur, Option("The collimator's blur: sigma = SLOPE x depth + SIGMA0, in mm.")]
    collimator: Annotated[Collimator, Option(
        "The blur, from a data sheet: hole diameter, hole length and intrinsic FWHM at 140 keV, in "
        "mm. Or a SIMIND header, or auto for the scan's own.", words=("auto",), excludes=("blur",))]


@declare("calibration", "SPECT")
class CalibrationOptions(TypedDict, total=False):
    sensitivity: Annotated[Positive, Option(
        "Counts per second per MBq, for one head and this window. Gives Bq/mL.")]
    frame_duration: Annotated[Positive, Option(
        "Of one view, if the file does not say.", "SECONDS", needs=("sensitivity",))]


@declare("running", "Running")
class RunningOptions(TypedDict, total=False):
    projector: Annotated[Text, Option("streamed (default), stored or astra.", default="streamed")]
    model: Annotated[Text, Option(
        "fourier (parallel beams), joseph (interpolated rays) or length (exact rays). "
        "Default: auto, the fastest that suits the method.", default="auto")]
    threads: Annotated[Count, Option("Default: all cores.")]
    strict: Annotated[Flag, Option("Stop at any warning that the result may be wrong.")]
    memory: Annotated[Bytes, Option("The most to use, like 2GB. Default: 70% of what is free.")]


@declare("python", "")
class PythonOptions(TypedDict, total=False):
    center: Annotated[NumberOrAuto, Option(
        "The file's column on which the axis falls, or auto. Default: the scan's, or else found.")]
    dtype: Annotated[Precision, Option("float32 or float64.", default="float32")]


@declare("writing", "Output")
class WriteOptions(TypedDict, total=False):
    bits: Annotated[Bits, Option(
        "8 or 16, to store whole-number levels with their window. Default: 32, floats.",
        default=32)]
    value_range: Annotated[Range, Option(
        "The values of the least and greatest level, in the volume's units. Default: all but "
        "far outliers.", needs=("bits",))]


@declare("command", "Running")
class _CommandOptions(TypedDict, total=False):
    scheduler: Annotated[Text, Option(
        "Work on this Dask scheduler. local starts one here.", "ADDRESS")]
    config: Annotated[File, Option("A TOML file of these options. Those typed here win.")]
    dry_run: Annotated[Flag, Option("Print the plan, memory, disk and time, and stop.")]
    resume: Annotated[Flag, Option("Keep the finished parts of an earlier run.", default=False)]
    overwrite: Annotated[Flag, Option("Replace outputs that exist.", default=False)]
    quiet: Annotated[Flag, Option("Print only warnings and errors.")]
# fmt: on


class CompareOptions(
    CleaningOptions, GridOptions, SolverOptions, ConstraintOptions, PhysicsOptions, RunningOptions,
    CalibrationOptions,
):  # fmt: skip
    """The keywords of `recon.compare`."""


class ReconstructOptions(CompareOptions, PythonOptions):
    """The keywords of `recon.reconstruct`."""
