"""Solve one slice as the whole run would, for each combination of some options' values."""

import itertools
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.compute.threads import using_threads
from recon.engines.driver.log import SolverLog
from recon.errors import InputError, option
from recon.geometry import Grid
from recon.notes import describe_tallies
from recon.options import Options, options_of
from recon.pipeline.planning.axis import open_scan
from recon.pipeline.planning.job import Job
from recon.pipeline.planning.memory import PENALTY_OVERLAP
from recon.pipeline.planning.plan import plan
from recon.pipeline.planning.request import JOB_OPTIONS, check_request
from recon.pipeline.tryout.values import Multiple
from recon.scan import Scan
from recon.stamps import Stamps


@dataclass(frozen=True)
class Panel:
    values: dict[str, Any]  # As the run is given them. None leaves one to its default
    chosen: dict[str, float]  # From the data
    image: Array
    index: int
    grid: Grid
    units: str
    length_unit: str
    seconds: float
    notes: tuple[str, ...]
    inputs: Stamps


def try_values(
    path: Path, options: Options, varied: dict[str, list[Any]], index: int | None
) -> Iterator[Panel]:
    """The last option varies fastest. Every combination is checked before any is solved."""
    scans: dict[str, Scan] = {}

    def scan_for(asked: Options) -> Scan:
        if (key := repr(asked.of("reading").given)) not in scans:
            scans[key] = open_scan(path, asked)
        return scans[key]

    combinations = [
        dict(zip(varied, one, strict=True)) for one in itertools.product(*varied.values())
    ]
    for values in combinations:
        asked = options.changed(**_without_multiples(values))
        check_request(scan_for(asked), asked.of(*JOB_OPTIONS))

    found: dict[str, Any] = {}
    checked: list[Scan] = []
    usuals: dict[str, dict[str, Any]] = {}  # By the values that are not multiples
    for values in combinations:
        began, fixed = time.perf_counter(), _without_multiples(values)
        scan = scan_for(asked := options.changed(**fixed))
        if multiples := {k: v for k, v in values.items() if isinstance(v, Multiple)}:
            if (key := repr(fixed)) not in usuals:
                usuals[key] = _usual(plan(scan, asked.changed(**found), doubts=False), index)
            values = values | {k: times.of(k, usuals[key]) for k, times in multiples.items()}
        job = plan(scan, options.changed(**values | found), doubts=scan not in checked)
        checked.append(scan)
        if job.axis_source == "found" and not varied.keys() & options_of("reading"):
            found = {"center": job.settings["center"]}
        image, log = _one_slice(job, own := _checked(index, job))
        yield Panel(
            values,
            _chosen(log),
            image,
            own,
            job.layout.kept.grid,
            job.units,
            job.scan.geometry.length_unit,
            time.perf_counter() - began,
            job.notes + describe_tallies(log.tallies),
            job.inputs,
        )


def _without_multiples(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if not isinstance(value, Multiple)}


def _checked(index: int | None, job: Job) -> int:
    if index is not None and not 0 <= index < job.slices:
        raise InputError(f"{option('slice')} must be from 0 to {job.slices - 1}, not {index}.")
    return job.slices // 2 if index is None else index


def _chosen(log: SolverLog) -> dict[str, float]:
    return {name: float(np.median(values)) for name, values in log.chosen.items()}


def _usual(job: Job, index: int | None) -> dict[str, Any]:
    """The settings that this job would use. One pass shows those that it takes from the data."""
    if job.choice.is_direct:
        return job.settings
    brief = replace(job, choice=job.choice.changed(iterations=1))
    return _chosen(_one_slice(brief, _checked(index, job))[1]) | job.settings


def _one_slice(job: Job, index: int) -> tuple[Array, SolverLog]:
    """With as few of its neighbours as leave it the same."""
    slabs, geometry, part = job.slabs, job.scan.geometry, slice(index, index + 1)
    if not job.matrix.couples_slices:
        reach = PENALTY_OVERLAP * bool(job.choice.settings.penalty_3d)
        slabs = replace(slabs, rows=1, overlap=reach)
    elif geometry.has_windows and geometry.is_upright and not (slabs.band or slabs.in_windows):
        slabs = replace(slabs, rows=max(1, job.slices // 4), in_windows=True)
    elif slabs.rows >= job.slices and (not slabs.band or job.options.smooth_z):
        part = slice(0, job.slices)
    with using_threads(job.options.threads):
        volume, log = replace(job, slabs=slabs).solve(part)
    return volume[index - part.start].copy(), log
