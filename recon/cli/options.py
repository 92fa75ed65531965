"""The options that commands share. `None` means not given, so that a config file can speak."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Group, Parameter

_INPUT, _GEOMETRY, _CLEANING, _GRID, _METHOD, _SPECT, _RUNNING = (
    Group(name, sort_key=order)
    for order, name in enumerate(
        ("Input", "Geometry", "Cleaning", "Grid", "Method", "SPECT", "Running"), 1
    )
)


def valued(group: Group, metavar: str, text: str, **more: Any) -> Parameter:
    return Parameter(group=group, metavar=metavar, help=text, **more)


def signed(group: Group, metavar: str, text: str) -> Parameter:
    return valued(group, metavar, text, allow_leading_hyphen=True)


def switch(group: Group, text: str, off: str = "") -> Parameter:
    return Parameter(group=group, help=text, negative=off or ())


Text = str | None
Count = int | None
Number = float | None
Switch = bool | None

Overwrite = Annotated[Switch, switch(_RUNNING, "Replace outputs that exist.")]
Quiet = Annotated[Switch, switch(_RUNNING, "Print only errors.")]
Config = Annotated[
    Path | None, valued(_RUNNING, "FILE", "A TOML file of these options. Those typed here win.")
]
Resume = Annotated[Switch, switch(_RUNNING, "Keep the finished parts of an earlier run.")]
DryRun = Annotated[Switch, switch(_RUNNING, "Print the plan, memory, disk and time, and stop.")]
Scheduler = Annotated[
    Text, valued(_RUNNING, "ADDRESS", "Work on this Dask scheduler. local starts one here.")
]
Threads = Annotated[Count, valued(_RUNNING, "N", "Default: all cores.")]
Folder = Annotated[
    Path, Parameter(alias="-o", metavar="FOLDER", help="For the report and volumes.")
]
Json = Annotated[bool, Parameter(help="Print JSON.")]


# fmt: off
@Parameter(name="*")
@dataclass(kw_only=True)
class ScanOptions:
    dataset: Annotated[Text, valued(_INPUT, "NAME",
        "The HDF5 path or MAT variable of the projections. recon info lists them.")] = None
    flat: Annotated[Text, valued(_INPUT, "FILE[:NAME]",
        "Open-beam frames, or a blank scan. :NAME alone is in the scan's file.",
        alias="--blank")] = None
    flat_scale: Annotated[Number, valued(_INPUT, "RATIO",
        "The projections' exposure over the flats'.")] = None
    dark: Annotated[Text, valued(_INPUT, "FILE[:NAME]", "Frames taken with no beam.")] = None
    keys: Annotated[Text, valued(_INPUT, "FILE[:NAME]",
        "For each frame: 0 projection, 1 flat, 2 dark, 3 skip.")] = None
    kind: Annotated[Text, valued(_INPUT, "KIND",
        "counts (transmitted), line-integrals or emission.")] = None
    axes: Annotated[Text, valued(_INPUT, "ORDER",
        "The file's order of view,row,column; or of view,column for one sinogram.")] = None
    rows: Annotated[Text, signed(_INPUT, "A:B", "Detector rows, from 0, without B.")] = None
    columns: Annotated[Text, signed(_INPUT, "A:B", "Detector columns to keep.")] = None
    views: Annotated[Text, signed(_INPUT, "A:B[:STEP]", "Views to keep.")] = None
    bin: Annotated[Count, valued(_INPUT, "N", "Join N x N detector pixels.")] = None

    angles: Annotated[Text, signed(_GEOMETRY, "ANGLES",
        "0:180 (end excluded), 0..360 (end included) or FILE[:NAME].")] = None
    angle_unit: Annotated[Text, valued(_GEOMETRY, "UNIT", "deg or rad.")] = None
    reverse: Annotated[Switch, switch(_GEOMETRY,
        "The object turned the other way.", "--no-reverse")] = None
    flip: Annotated[Switch, switch(_GEOMETRY,
        "The detector is mirrored left to right.", "--no-flip")] = None
    pixel_size: Annotated[Text, signed(_GEOMETRY, "LENGTH",
        "Of the detector, before binning: mm, or with a unit, like 6.5um.")] = None
    center: Annotated[Text, signed(_GEOMETRY, "COLUMN",
        "The file's column on which the axis falls, from 0, or auto.")] = None
    geometry: Annotated[Text, valued(_GEOMETRY, "BEAM", "parallel, fan or cone.")] = None
    source_distance: Annotated[Text, signed(_GEOMETRY, "LENGTH", "Source to axis.")] = None
    detector_distance: Annotated[Text, signed(_GEOMETRY, "LENGTH", "Source to detector.")] = None
    curved: Annotated[Switch, switch(_GEOMETRY,
        "The detector is an arc about the source.", "--no-curved")] = None
    center_row: Annotated[Number, signed(_GEOMETRY, "ROW",
        "Cone: the file's row that is level with the source. Default: the middle.")] = None
    tilt: Annotated[Text, signed(_GEOMETRY, "DEGREES",
        "Cone: positive if the axis's column grows with the row; or auto.")] = None
    axis_offset: Annotated[Text, signed(_GEOMETRY, "LENGTH",
        "Cone: from the ray that is square to the detector, to the axis.")] = None

    window: Annotated[Count, valued(_SPECT, "N", "The photopeak's energy window, from 1.")] = None
    scatter: Annotated[Text, valued(_SPECT, "HOW",
        "Scatter from one (dew) or two (tew) energy windows beside the photopeak; or name "
        "them, like tew:2,3.")] = None
    scatter_scale: Annotated[Number, valued(_SPECT, "X", "Multiplies that estimate.")] = None
    radius: Annotated[Text, valued(_SPECT, "LENGTH", "Axis to collimator.")] = None
    start_angle: Annotated[Text, signed(_SPECT, "A[,B]",
        "Of each head, from the file's own zero.")] = None
    arc: Annotated[Number, valued(_SPECT, "DEGREES", "That each head covers.")] = None
    direction: Annotated[Text, valued(_SPECT, "WAY", "cw or ccw, seen from the feet.")] = None
    heads: Annotated[Count, valued(_SPECT, "N", "If the header has it wrong.")] = None
    views_per_head: Annotated[Count, valued(_SPECT, "N", "If an Interfile header is wrong.")] = None
    frame_size: Annotated[Text, valued(_SPECT, "ROWS,COLUMNS", "Likewise.")] = None


@Parameter(name="*")
@dataclass(kw_only=True)
class JobOptions:
    remove_outliers: Annotated[Switch, switch(_CLEANING,
        "Replace zingers and dead pixels.", "--no-remove-outliers")] = None
    remove_rings: Annotated[Switch, switch(_CLEANING,
        "Suppress ring artefacts.", "--no-remove-rings")] = None
    subtract_air: Annotated[Switch, switch(_CLEANING,
        "Level each view so that its edge columns, which must be air, read 0.",
        "--no-subtract-air")] = None
    beam_hardening: Annotated[Text, signed(_CLEANING, "C2[,C3]",
        "Replace each line integral p by p + C2 p^2 + C3 p^3. auto fits one material.")] = None
    delta_beta: Annotated[Number, valued(_CLEANING, "RATIO",
        "Paganin phase retrieval for a material with this delta / beta.")] = None
    energy: Annotated[Number, valued(_CLEANING, "KEV", "Of the beam, for phase retrieval.")] = None
    propagation_distance: Annotated[Text, valued(_CLEANING, "LENGTH",
        "Object to detector, for phase retrieval.")] = None

    size: Annotated[Count, valued(_GRID, "N", "Voxels across a slice.")] = None
    voxel_size: Annotated[Text, signed(_GRID, "LENGTH",
        "Default: the detector pixel over the magnification.")] = None
    pad: Annotated[Switch, switch(_GRID,
        "Allow for an object wider than the detector. Default: if it is.", "--no-pad")] = None

    method: Annotated[Text, valued(_METHOD, "NAME",
        "See recon methods. Default: one that suits the data.")] = None
    iterations: Annotated[Count, valued(_METHOD, "N",
        "Exactly N passes through the data, or at most N with --stop.")] = None
    stop: Annotated[Text, valued(_METHOD, "RULE",
        "count, change (the image settles), discrepancy (it fits to the noise) "
        "or objective.")] = None
    tolerance: Annotated[Number, valued(_METHOD, "X", "The threshold of --stop.")] = None
    noise: Annotated[Number, valued(_METHOD, "SIGMA",
        "Standard deviation of a line integral. Default: measured from the data.")] = None
    subsets: Annotated[Count, valued(_METHOD, "N",
        "Update after each of N groups of views.")] = None
    step: Annotated[Number, valued(_METHOD, "X",
        "The length of each update, as a multiple of the method's safe one.")] = None
    accelerate: Annotated[Switch, switch(_METHOD,
        "Use momentum: far fewer iterations.", "--no-accelerate")] = None
    lower: Annotated[Text, signed(_METHOD, "BOUND",
        "Least value: 1/mm, with a unit like 0.15/cm, or a volume file.")] = None
    upper: Annotated[Text, signed(_METHOD, "BOUND",
        "Greatest value, likewise; or solid, to measure the one material in --support.")] = None
    support: Annotated[Text, valued(_METHOD, "FILE",
        "An image or volume that is 0 outside the object; auto to find its outline; "
        "or disc to fit a circle.")] = None
    labels: Annotated[Text, valued(_METHOD, "VOLUME", "A whole number for each tissue.")] = None
    label_bounds: Annotated[Text, valued(_METHOD, "RANGES",
        "Bounds for each label, like 0=0:0,1=0.014:0.016.")] = None
    start: Annotated[Text, signed(_METHOD, "IMAGE",
        "First guess: a number or a volume file.")] = None
    background: Annotated[Text, signed(_METHOD, "COUNTS",
        "Mean stray counts in each ray: a number or a file.")] = None
    fit: Annotated[Text, valued(_METHOD, "SET",
        "What to match: data (exactly), band (each ray, within its noise) or ball (all "
        "rays together, within theirs).")] = None
    fit_width: Annotated[Number, valued(_METHOD, "X",
        "Half-width of the band or ball, in standard deviations of the noise.")] = None
    penalty: Annotated[Text, valued(_METHOD, "NAME",
        "On roughness: none, quadratic, huber (keeps edges), tv (flat regions) "
        "or rdp (emission).")] = None
    strength: Annotated[Number, valued(_METHOD, "X",
        "Of the penalty. Default: chosen from the noise, and printed.")] = None
    delta: Annotated[Number, valued(_METHOD, "X",
        "Differences above this (1/mm) are edges to the huber penalty.")] = None
    binary: Annotated[Number, valued(_METHOD, "X",
        "For tv on one material and air: pushes each voxel to a bound. Try 1.")] = None
    penalty_3d: Annotated[Switch, switch(_METHOD,
        "Penalise differences between slices too.", "--no-penalty-3d")] = None
    smooth: Annotated[Text, signed(_METHOD, "FWHM",
        "Blur the result with a Gaussian of this width.")] = None
    filter: Annotated[Text, valued(_METHOD, "NAME",
        "For fbp, sharpest first: ramp, shepp-logan, cosine, hamming, hann.")] = None

    attenuation: Annotated[Text, valued(_SPECT, "MAP",
        "A volume in 1/mm or a folder of CT; or, inside the body's outline, a number or "
        "uniform (water).")] = None
    attenuation_energy: Annotated[Number, valued(_SPECT, "KEV",
        "At which the map was measured. It is scaled to the photopeak.")] = None
    photopeak: Annotated[Number, valued(_SPECT, "KEV", "Default: the window's middle.")] = None
    blur: Annotated[Text, valued(_SPECT, "SLOPE,SIGMA0",
        "The collimator's blur: sigma = SLOPE x depth + SIGMA0, in mm.")] = None
    support_from: Annotated[Text, valued(_SPECT, "SCAN",
        "For --support auto on a truncated scan: an emission scan of the whole body.")] = None
    support_window: Annotated[Count, valued(_SPECT, "N", "The window of that scan to use.")] = None

    projector: Annotated[Text, valued(_RUNNING, "NAME",
        "streamed (default), stored or astra.")] = None
    model: Annotated[Text, valued(_RUNNING, "NAME",
        "fourier (parallel beams), joseph (interpolated rays) or length (exact rays). "
        "Default: auto, the fastest that suits the method.")] = None
    threads: Threads = None
    memory: Annotated[Text, valued(_RUNNING, "SIZE",
        "The most to use, like 2GB. Default: 70% of what is free.")] = None
# fmt: on


def given(options: object) -> dict[str, Any]:
    values = {} if options is None else vars(options)
    return {name: value for name, value in values.items() if value is not None}
