"""What a user asks of a scan, checked as far as it can be without reading any data."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from recon.engines.choice import Choice, choose
from recon.errors import InputError
from recon.geometry import VectorBeam, Volume
from recon.notes import describe_unused
from recon.options import SOLVING, Options
from recon.options.kinds import is_word
from recon.pipeline.planning.attenuation import check_physics
from recon.pipeline.planning.calibration import frame_seconds
from recon.pipeline.planning.framing import FRAMING, check_framing, framed, grid_asked
from recon.pipeline.planning.layout import Layout
from recon.prepare.cleaning.steps import check_cleaning
from recon.projector import build_matrix
from recon.projector.back_end import BackEnd, Physics
from recon.scan import Scan
from recon.units import FWHM_PER_SIGMA

# All that `reconstruct` takes.
JOB_OPTIONS = ("choice", *SOLVING, "python")


@dataclass(frozen=True, kw_only=True)
class Request:
    """Each step of `plan` returns one with more of it settled."""

    scan: Scan
    options: Options
    choice: Choice  # Its settings stand in for the solver's options
    layout: Layout
    physics: Physics | None
    outline_scan: Scan | None = None  # That of `support_from`
    axis_source: str = ""
    axis_error: float | None = None
    notes: tuple[str, ...] = ()

    @cached_property
    def matrix(self) -> BackEnd:
        """Of one slice, or of all that are solved if it couples them."""
        place = self.scan.geometry, self.layout.solved, self.physics
        return build_matrix(*place, self.options.projector, self.options.model)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.layout.kept.shape

    @property
    def slices(self) -> int:
        return self.shape[0]

    @property
    def units(self) -> str:
        if self.options.sensitivity:
            return "Bq/mL"
        amount = "counts" if self.scan.kind == "emission" else "1"
        return f"{amount}/{self.scan.geometry.length_unit}"

    @property
    def smoothing_slices(self) -> int:
        """How many slices on each side --smooth draws on, where they are coupled."""
        sigma = (self.options.smooth or 0) / FWHM_PER_SIGMA / self.scan.geometry.slice_spacing
        return math.ceil(4 * sigma)

    @property
    def smoothing_reach(self) -> int:
        """How many slices on each side --smooth-z draws on."""
        sigma = (self.options.smooth_z or 0) / FWHM_PER_SIGMA / self.scan.geometry.slice_spacing
        return min(int(4 * sigma + 0.5), self.slices)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.options.dtype)

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=(*self.notes, *notes))


def check_request(scan: Scan, options: Options) -> Request:
    check_cleaning(scan, options)
    frame_seconds(scan, options)
    if np.any(scan.origin.background) and options.background is None:
        options = options.changed(background=scan.origin.background)
    choice = choose(options.method, options, scan.kind, scan.geometry.views)
    _check_constraints(options, choice)
    check_framing(scan, options)
    grid = scan.geometry.grid(options.size, options.voxel_size)
    if isinstance(scan.geometry, VectorBeam):  # Any other is framed once its axis is known.
        scan, grid = (
            replace(scan, geometry=framed(scan.geometry, scan.rows, options)),
            grid_asked(grid, options),
        )
    layout = Layout.on(scan, grid)
    scan.geometry.check_volume(layout.kept)
    physics = check_physics(scan, options)

    size = layout.kept.grid.size
    if not choice.is_direct:  # A small grid is widened to hold the object.
        size = max(size, scan.geometry.grid(None, options.voxel_size).size)
    likely = Volume(replace(layout.kept.grid, size=size), layout.kept.slices)
    matrix = build_matrix(
        scan.geometry, likely, physics, options.projector, choice.model(options.model)
    )
    choice.check_matrix(matrix)
    if options.beam_hardening == "auto" and isinstance(scan.geometry, VectorBeam):
        raise InputError("--beam-hardening auto needs a circular scan. Give the coefficients.")
    if is_word(options.support, "auto", "disc") and (
        options.values(*FRAMING) or isinstance(scan.geometry, VectorBeam)
    ):
        raise InputError(
            "An outline is found only on a circular scan's own slices. Give --support FILE."
        )
    has_penalty = choice.settings.penalty not in (None, "none")
    if matrix.couples_slices and has_penalty and options.penalty_3d is None:
        choice = choice.changed(penalty_3d=True)

    notes, model = choice.unused(options), matrix.model
    if choice.is_direct and model == "length" and matrix.projector != "astra":
        model = "joseph"  # FBP interpolates, whatever the model of the rays.
    if options.model not in ("auto", model):
        notes.append(describe_unused("model", f"this method and projector have only {model}"))
    if choice.reason:
        notes.insert(0, f"Chose {choice.method.name} because {choice.reason} (--method).")
    return Request(
        scan=scan,
        options=options.changed(model=model),
        choice=choice,
        layout=layout,
        physics=physics,
        notes=(*scan.origin.notes, *notes),
    )


def _check_constraints(options: Options, choice: Choice) -> None:
    if options.labels is not None and "upper" not in choice.method.settings:
        raise InputError(
            f"{choice.method.name} takes no bounds, so no --labels. Use ipa, sirt or tv."
        )
    if is_word(options.upper, "solid") and (options.support is None or options.labels is not None):
        raise InputError("--upper solid needs an outline, and no --labels. Give --support.")
    if options.support_from is not None and not is_word(options.support, "auto"):
        raise InputError("--support-from is where --support auto looks. Give that too.")
    if options.support_window and isinstance(options.support_from, Scan):
        raise InputError(
            "--support-window picks from a file. Give `window` when you read the scan."
        )
