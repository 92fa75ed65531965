"""Several methods on one scan."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.engines.methods import find_method
from recon.errors import InputError, option
from recon.geometry import Grid, VectorBeam
from recon.io.base.format import Image
from recon.io.images import read_image
from recon.notes import warning
from recon.options import SOLVING, Options
from recon.pipeline.planning.axis import settle_axis
from recon.pipeline.planning.framing import FRAMING
from recon.pipeline.planning.layout import output_grid
from recon.quality.contest import Case, Contest, Entry
from recon.quality.outsiders import GivenFunction, GivenVolume, Outsider, fitted
from recon.quality.simulation.simulate import simulation_of
from recon.quality.subject import HOLD_OUT, Subject, holding_out, rehearsed_on_views
from recon.quality.truth import Truth, read_truth
from recon.scan import Scan
from recon.stamps import noting_files

# What an outsider's scan and matrix depend on.
_FOR_OUTSIDERS = ("physics", "calibration", "projector", "model", "threads", "memory")
_SAW_ALL_VIEWS = warning(
    "A volume from another program has probably seen the held-out views, which flatters it. "
    "Give --reference, or use a simulated scan."
)


@dataclass(frozen=True)
class Judging:
    """Images are files or arrays."""

    reference: Any = None
    segmentation: Any = None
    hold_out: int | None = None
    tune: bool = False


@dataclass(frozen=True)
class Entrants:
    """By their labels."""

    methods: Mapping[str, str | GivenFunction]
    volumes: Mapping[str, Any] = field(default_factory=dict)  # Files or arrays


def comparison(
    scan: Scan, name: str, entrants: Entrants, options: Options, judging: Judging, recipe: str
) -> Contest:
    entries = method_entries(entrants.methods, options)
    if asked_for := list(options.values(*FRAMING)):
        raise InputError(
            f"{option(asked_for[0])} is for recon run. Here, choose slices with --rows."
        )
    if judging.reference is not None and judging.hold_out is not None:
        raise InputError("--reference and --hold-out are two ways to judge a method. Give one.")
    if twice := entrants.methods.keys() & entrants.volumes.keys():
        raise InputError(f"Two entries are called {min(twice)}. Give the volume another name.")
    sources = {"--reference": judging.reference, "--segmentation": judging.segmentation}
    sources |= {f"The volume {label}": source for label, source in entrants.volumes.items()}
    with noting_files() as files:
        images = {k: _image(source, k) for k, source in sources.items() if source is not None}

    scan, is_told = settle_axis(scan).scan, judging.reference is not None or judging.hold_out
    truth = None if is_told else _own_truth(scan)
    grid = truth.grid if truth else _grid(scan, options, images)
    asked = Grid(options.size or grid.size, options.voxel_size or grid.voxel_size)
    if asked.size != grid.size or not np.isclose(asked.voxel_size, grid.voxel_size):
        raise InputError(
            f"The truth in {name} is {grid.size} voxels of {grid.voxel_size:g} mm across. "
            "Leave out --size and --voxel-size, or give them to recon simulate."
        )
    shape = len(scan.geometry.volume(grid, scan.rows).slices), *grid.shape
    volumes = {named: _on_grid(named, image, shape, grid) for named, image in images.items()}
    subject, basis = _subject(scan, truth, grid, volumes, judging)
    for label, source in entrants.volumes.items():
        given = GivenVolume(f"volume {_name(source)}", volumes[f"The volume {label}"])
        entries.append(_outsider_entry(label, given, options))

    inputs = {**scan.origin.stamps, **files}
    stamps = [stamp.content for stamp in inputs.values()]
    facts = [stamps, options.of("reading").given, judging.reference, judging.segmentation]
    identity = json.dumps([*facts, judging.hold_out, *["tuned"] * judging.tune], default=str)
    on_grid = {"size": grid.size, "voxel_size": grid.voxel_size}
    rank_by = subject.error_name if judging.segmentation is None else "mcc"
    case = Case(name, {}, identity, rank_by, lambda: subject, lambda _, given: given | on_grid)
    notes = (_SAW_ALL_VIEWS,) if entrants.volumes and subject.truth is None else ()
    title = f"Methods compared on {name}"
    return Contest(title, [case], entries, basis, recipe, inputs, notes, judging.tune)


def method_entries(methods: Mapping[str, str | GivenFunction], options: Options) -> list[Entry]:
    """A method's setting goes to each of recon's methods that take it."""
    ours = {label: find_method(one) for label, one in methods.items() if isinstance(one, str)}
    own, shared = options.of("solver").given, options.changed(strict=None).of(*SOLVING).given
    for name in own:
        if not any(name in method.settings for method in ours.values()):
            raise InputError(
                f"None of {', '.join(ours) or 'these'} takes {option(name)}. Leave it out."
            )

    def entry(label: str, one: str | GivenFunction) -> Entry:
        if isinstance(one, GivenFunction):
            return _outsider_entry(label, one, options)
        taken = {k: v for k, v in shared.items() if k in ours[label].settings or k not in own}
        return Entry(label, {"method": ours[label].name, **taken})

    return [entry(*pair) for pair in methods.items()]


def _outsider_entry(label: str, outsider: Outsider, options: Options) -> Entry:
    return Entry(label, {"method": outsider, **options.of(*_FOR_OUTSIDERS).given})


def _subject(
    scan: Scan, truth: Truth | None, grid: Grid, volumes: dict[str, Array], judging: Judging
) -> tuple[Subject, str]:
    """And what it is measured against, in words."""
    if judging.reference is not None:
        subject = Subject(scan, truth=Truth(volumes["--reference"], grid))
        basis = f"the reference volume {_name(judging.reference)}"
    elif truth is not None:
        subject, basis = Subject(scan, truth=truth), "the true phantom, stored in the scan"
    else:
        every = HOLD_OUT if judging.hold_out is None else judging.hold_out
        subject = holding_out(scan, every)
        unseen = scan.geometry.views - subject.scan.geometry.views
        basis = f"{unseen} views (one in {every}) that none of recon's methods was given"
    if (mask := volumes.get("--segmentation")) is not None:
        subject = replace(subject, segmentation=mask > mask.max() / 2)
        basis = f"the segmentation {_name(judging.segmentation)}; errors are against {basis}"
    if not judging.tune:
        return subject, basis
    if truth is not None and (again := _drawn_again(scan, truth)) is not None:
        return replace(subject, rehearsal=replace(subject, scan=again)), basis
    return rehearsed_on_views(subject), basis


def _drawn_again(scan: Scan, truth: Truth) -> Scan | None:
    """With other noise, if its recipe still gives the very frames that were read."""
    simulation = simulation_of(truth.recipe)
    if simulation is None or not simulation.has_noise or np.ndim(scan.origin.background):
        return None
    first = int(scan.origin.first_slice)
    same, other = (
        simulation.scan(first=k).projections[:, first : first + scan.rows] for k in (0, 1)
    )
    return replace(scan, projections=other) if np.array_equal(same, scan.projections) else None


def _own_truth(scan: Scan) -> Truth | None:
    reading, files = scan.origin.options, scan.origin.files
    truth = read_truth(files[0]) if files and files[0].is_file() else None
    if truth is None:
        return None
    if changed := [option(name) for name in ("bin", "pixel_size") if reading.get(name, 1) != 1]:
        raise InputError(
            f"With {changed[0]}, the scan no longer matches its truth. "
            "Simulate it that way, or use --hold-out."
        )
    if isinstance(scan.geometry, VectorBeam):
        if scan.geometry.slices != len(truth.volume):
            raise InputError("The scan no longer sees the slices of its truth. Use --hold-out.")
        return truth
    first = int(scan.origin.first_slice)
    return truth.rows(slice(first, first + scan.rows))


def _grid(scan: Scan, options: Options, images: dict[str, Image]) -> Grid:
    """That of the reference, where the options leave it open."""
    size, voxel_size = options.size, options.voxel_size
    for image in images.values():
        size, voxel_size = size or image.values.shape[-1], voxel_size or image.voxel_size
    return output_grid(scan.geometry, size, voxel_size)


def _is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _name(source: Any) -> str:
    return Path(source).name if _is_file(source) else "from Python"


def _image(source: Any, named: str) -> Image:
    image = read_image(source, named) if _is_file(source) else Image(np.asarray(source))
    if image.values.ndim not in (2, 3):
        raise InputError(
            f"{named} must be an image or a volume, not of shape {image.values.shape}."
        )
    return image


def _on_grid(named: str, image: Image, shape: tuple[int, ...], grid: Grid) -> Array:
    volume = fitted(image.values, shape, named, " Match them with --rows and --size.")
    is_entry = not named.startswith("--")  # A judge's voxels are taken as the user gives them.
    if is_entry and image.voxel_size and not np.isclose(image.voxel_size, grid.voxel_size, 1e-3):
        raise InputError(
            f"{named} has voxels of {image.voxel_size:g}, but these have {grid.voxel_size:g}. "
            "Make it on the same grid."
        )
    return volume
