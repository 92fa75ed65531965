"""What a user asks of a scan, checked as far as it can be without reading any data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from recon.engines.choice import Choice, choose
from recon.engines.settings import SETTING_NAMES
from recon.errors import InputError, check_choice, check_positive
from recon.geometry import ConeBeam
from recon.pipeline.constraints import CONSTRAINT_NAMES, Constraints
from recon.pipeline.emission import PHYSICS_NAMES, Physics
from recon.prepare.steps import PREPARATION_NAMES, Preparation
from recon.projector import settle_model
from recon.scan import Scan
from recon.units import parse_length


@dataclass(frozen=True, kw_only=True)
class Request:
    choice: Choice
    preparation: Preparation
    physics: Physics
    constraints: Constraints
    center: float | str | None
    size: int | None
    voxel_size: float | None
    pad: bool | None
    smooth: float | None
    projector: str
    model: str
    dtype: np.dtype[Any]


def check_request(
    scan: Scan,
    method: str | None,
    *,
    center: float | str | None = None,
    size: int | None = None,
    voxel_size: float | str | None = None,
    pad: bool | None = None,
    smooth: float | str | None = None,
    projector: str = "streamed",
    model: str = "auto",
    dtype: Any = np.float32,
    **settings: Any,
) -> Request:
    for name in settings:
        check_choice(
            "setting", name, (*SETTING_NAMES, *PREPARATION_NAMES, *PHYSICS_NAMES, *CONSTRAINT_NAMES)
        )
    check_choice("dtype", np.dtype(dtype).name, ("float32", "float64"))
    if (fwhm := parse_length("smooth", smooth)) is not None:
        check_positive("smooth", fwhm)

    def take(names: tuple[str, ...]) -> dict[str, Any]:
        return {name: settings.pop(name) for name in names if name in settings}

    preparation, physics = Preparation(**take(PREPARATION_NAMES)), Physics(**take(PHYSICS_NAMES))
    constraints = Constraints(**take(CONSTRAINT_NAMES))
    preparation.check(scan)
    if np.any(scan.origin.background) and settings.get("background") is None:
        settings["background"] = scan.origin.background
    choice = choose(method, settings, scan.kind, scan.geometry.views)
    constraints.check(choice.method.name, choice.method.settings, choice.settings)
    voxel_size = parse_length("voxel_size", voxel_size)
    model = "joseph" if physics.given() and model == "auto" else choice.model(model)
    solved = scan.geometry.grid(size, voxel_size).size
    if not choice.is_direct:  # A small grid is widened to hold the object.
        solved = max(solved, scan.geometry.grid(None, voxel_size).size)
    model = settle_model(model, projector, scan.geometry, solved)
    if physics.given() and (choice.is_direct or projector != "streamed" or model == "fourier"):
        raise InputError(
            "--attenuation and --blur need an iterative --method on the default projector "
            "and model."
        )
    is_one_volume = physics.given() or isinstance(scan.geometry, ConeBeam)
    if (
        is_one_volume
        and "penalty_3d" not in settings
        and choice.settings.penalty not in (None, "none")
    ):
        choice = replace(choice, settings=replace(choice.settings, penalty_3d=True))
    return Request(
        choice=choice,
        preparation=preparation,
        physics=physics,
        constraints=constraints,
        center=center,
        size=size,
        voxel_size=voxel_size,
        pad=pad,
        smooth=fwhm,
        projector=projector,
        model=model,
        dtype=np.dtype(dtype),
    )
