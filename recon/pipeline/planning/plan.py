"""Settle everything that a request leaves open."""

from dataclasses import fields, replace

import numpy as np

from recon.arrays import Array
from recon.compute.threads import using_threads
from recon.engines.driver.setting_arrays import SettingArrays, check_arrays
from recon.engines.problem.problem import Edges
from recon.errors import InputError
from recon.notes import warning
from recon.options import Options
from recon.pipeline.planning.attenuation import model_physics
from recon.pipeline.planning.body_checks import check_body
from recon.pipeline.planning.calibration import calibrated, without_dead_pixels
from recon.pipeline.planning.constraints import (
    VOXEL_SETTINGS,
    find_bounds,
    load_images,
    open_outline_scan,
)
from recon.pipeline.planning.framing import FRAMING, framed
from recon.pipeline.planning.hardening import fit_hardening
from recon.pipeline.planning.inspection import inspect
from recon.pipeline.planning.job import Job
from recon.pipeline.planning.layout import lay_out
from recon.pipeline.planning.memory import Budget, MemoryEstimate, Slabs, TooLarge
from recon.pipeline.planning.request import JOB_OPTIONS, Request, check_request
from recon.prepare.survey import is_offset, rows_for_axis
from recon.scan import Scan
from recon.stamps import noting_files
from recon.units import format_bytes


def plan(scan: Scan, options: Options, budget: Budget | None = None, doubts: bool = True) -> Job:
    """Cheap checks come first, so that a slip in an option costs no reading.

    Without `doubts` it is the same job, less the warnings that take long to find.
    """
    options, budget = options.of(*JOB_OPTIONS), budget or Budget.of(options.memory)
    try:
        with using_threads(options.threads):
            return _plan(scan, options, budget, doubts)
    except TooLarge as refusal:
        return _plan_direct(scan, options, budget, doubts, refusal)


def _plan_direct(
    scan: Scan, options: Options, budget: Budget, doubts: bool, refusal: TooLarge
) -> Job:
    """FDK goes in slabs where the default cannot. But it would ignore a solver's settings."""
    is_free = options.method in (None, "auto") and not options.values("solver", "constraints")
    if not (is_free and scan.geometry.couples_slices and scan.kind != "emission"):
        raise refusal
    job = plan(scan, options.changed(method="fbp"), budget, doubts)
    note = (
        f"Chose fbp (FDK) because the default needs about {format_bytes(refusal.needed)} of "
        f"memory, and may use {format_bytes(budget.limit)} (--method, --memory, --bin, --rows)."
    )
    return replace(job, notes=(note, *job.notes))


def _plan(scan: Scan, options: Options, budget: Budget, doubts: bool) -> Job:
    with noting_files() as files:
        request = check_request(scan, options)
        if not options.values(*FRAMING):
            MemoryEstimate(request).fit(budget)

        request, sample = inspect(request, doubts)
        request = _fit_hardening(request, sample)
        request = _frame(request, options)
        request = _mask_dead_pixels(request)
        request = open_outline_scan(request)
        request = load_images(request)
        request = _widen(request, sample)
        del sample
        slabs = MemoryEstimate(request).fit(budget)
        request = _map_attenuation(request)
        request = find_bounds(request)
        request = _calibrate(request)

    other = request.outline_scan.origin.stamps if request.outline_scan else {}
    return Job(
        **{field.name: getattr(request, field.name) for field in fields(request)},
        arrays=_arrays(request),
        slabs=slabs,
        inputs={**files, **other, **scan.origin.stamps},
    ).noting(*_assumptions(request, slabs))


def _fit_hardening(request: Request, sample: Array) -> Request:
    if request.options.beam_hardening != "auto":
        return request
    geometry = request.scan.geometry
    level = rows_for_axis(request.scan) if geometry.couples_slices else sample
    curve = fit_hardening(level, geometry.plane())
    return replace(request, options=request.options.changed(beam_hardening=curve))


def _frame(request: Request, asked: Options) -> Request:
    """Other slices may need another back end, so the request is checked afresh."""
    if (
        geometry := framed(request.scan.geometry, request.scan.rows, asked)
    ) is request.scan.geometry:
        return request
    options = request.options.changed(model=asked.given.get("model"))
    fresh = check_request(replace(request.scan, geometry=geometry), options)
    return replace(
        fresh, axis_source=request.axis_source, axis_error=request.axis_error, notes=request.notes
    )


def _widen(request: Request, sample: Array) -> Request:
    settings, pad = request.choice.settings, request.options.pad
    is_fixed = any(np.size(getattr(settings, name)) > 1 for name in VOXEL_SETTINGS)
    is_fixed |= request.physics is not None or request.outline_scan is not None
    if pad and is_fixed:
        raise InputError(
            "--pad cannot widen bounds, a support or a map. Use a larger --size instead."
        )
    iterative, kept = not request.choice.is_direct, request.layout.kept
    layout = lay_out(request.scan, sample, kept, pad, iterative=iterative, may_widen=not is_fixed)
    return replace(request, layout=layout)


def _map_attenuation(request: Request) -> Request:
    physics, notes = model_physics(request.scan, request.layout.kept.grid, request.options)
    notes += check_body(request.scan, request.layout.kept.grid, physics)
    return replace(request, physics=physics).noting(*notes)


def _mask_dead_pixels(request: Request) -> Request:
    is_blurred = request.physics is not None and request.physics.blur is not None
    scan, notes = without_dead_pixels(request.scan, is_blurred)
    return replace(request, scan=scan).noting(*notes)


def _calibrate(request: Request) -> Request:
    scan, notes = calibrated(request.scan, request.options)
    return replace(request, scan=scan).noting(*notes)


def _arrays(request: Request) -> SettingArrays:
    """The background is given in counts, and goes with them into the volume's units."""
    scan, shape = request.scan, (request.slices, *request.layout.solved.grid.shape)
    arrays = check_arrays(request.choice, shape, scan.shape)
    if scan.origin.gain is None or not arrays.background.any():
        return arrays
    gains = scan.origin.gain.T.repeat(scan.shape[2], axis=1).astype(np.float32)
    return replace(arrays, background=arrays.background * gains)


def _assumptions(request: Request, slabs: Slabs) -> list[str]:
    scan, layout, is_direct = request.scan, request.layout, request.choice.is_direct
    geometry, truncated = scan.geometry, layout.edges is Edges.EXTENDED
    taller, wider, _ = np.subtract(layout.solved.shape, request.shape)
    remedy = "padded the views" if is_direct else f"solved on a grid {wider} voxels wider"
    remedy = f"{remedy} (--no-pad)" if is_direct or wider else "its outside was left out"
    is_cut_cone = slabs.in_windows and slabs.rows < request.slices and not is_direct
    cases = {
        warning(f"The axis was {request.axis_source}."): request.axis_source.startswith("assumed"),
        "The pixel size is not known, so lengths are in pixels (--pixel-size).": (
            geometry.pixel_size is None
        ),
        "The axis is near an edge of a full turn: took it for an offset scan.": is_offset(geometry),
        warning(
            f"The object seems wider than the detector: {remedy}, so values are approximate."
        ): (truncated and not request.options.pad),
        f"The object is wider than the grid: {remedy}.": wider and not truncated,
        f"The object is taller than the {'detector' if geometry.pattern else 'volume'}: solved "
        f"{taller} more slices, then cropped (--no-pad).": taller,
        f"The volume does not fit in memory whole, so it is solved in slabs of {slabs.rows} "
        f"slices, for {slabs.repeats:.1f} times the work (--memory).": is_cut_cone,
        "The volume does not fit in memory whole, so the 3-D penalty works on slabs that overlap "
        f"by {2 * slabs.overlap} slices (--memory).": slabs.overlap and not is_direct,
    }
    return [note for note, applies in cases.items() if applies] + geometry.limits_of_view(
        layout.kept
    )
