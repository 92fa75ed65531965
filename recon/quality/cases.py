"""A simulated case of a study: its noise draws, and each entry's settings on its truth."""

import hashlib
import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from recon.engines.methods import find_method
from recon.errors import InputError
from recon.io.images import load_setting
from recon.quality.contest import Case
from recon.quality.simulation.lesions import Lesions
from recon.quality.simulation.simulate import Simulation
from recon.quality.subject import Subject, rehearsed_on_views
from recon.summary import describe_settings
from recon.units import parse_length


@dataclass(frozen=True)
class Design:
    draws: int
    rank_by: str
    is_tuned: bool
    lesions: Lesions | None

    @property
    def error_region(self) -> str | None:
        return self.rank_by.removeprefix("rmse_") if self.rank_by.startswith("rmse_") else None


def simulated_case(
    simulation: Simulation, chosen: dict[str, Any], varied: dict[str, Any], design: Design
) -> Case:
    name, options, phantom = simulation.name, simulation.options, simulation.phantom
    others = describe_settings({k: v for k, v in varied.items() if k != "phantom"}, with_off=True)
    label = ", ".join(filter(None, (Path(name).name, others)))
    content = phantom.volume.tobytes() if hasattr(phantom, "volume") else repr(phantom).encode()
    content += getattr(simulation.geometry, "table", simulation.geometry.angles).tobytes()
    digest = hashlib.sha256(content).hexdigest()
    identity = [name, options.values(), design.draws, design.error_region, digest]
    if design.is_tuned:
        identity.append(design.rank_by)
    if design.lesions is not None:
        identity.append([design.lesions.diameter, design.lesions.contrast])

    def load() -> Subject:  # Afresh, so that a finished case's arrays are let go.
        return _subject(Simulation(name, options), design)

    def complete(subject: Subject, written: dict[str, Any]) -> dict[str, Any]:
        return _complete(subject, written) | options.values("sensitivity")

    facts = {**chosen, "phantom": Path(name).name}
    return Case(label, facts, json.dumps(identity), design.rank_by, load, complete)


def _subject(simulation: Simulation, design: Design) -> Subject:
    draws, lesions, region = design.draws, design.lesions, design.error_region
    if region is not None and region not in simulation.truth.regions:
        raise InputError(
            f"The region {region} of {simulation.name} holds no voxel. Use a finer grid."
        )

    def drawn(first: int) -> Subject:
        return Subject(
            simulation.scan(draws, first),
            draws,
            simulation.truth,
            error_region=region,
            lesions=lesions,
            with_lesions=lesions.scans(simulation, draws, first + draws) if lesions else (),
        )

    subject = drawn(0)
    if not design.is_tuned:
        return subject
    if simulation.has_noise:
        return replace(subject, rehearsal=drawn(3 * draws))
    return rehearsed_on_views(subject)


def _complete(subject: Subject, written: dict[str, Any]) -> dict[str, Any]:
    """Put an entry on the truth's grid, and turn its outline and regions into voxels."""
    truth, settings = subject.truth, dict(written)
    assert truth is not None
    grid = truth.grid
    margin = parse_length("support_margin", settings.pop("support_margin", 0)) or 0.0
    if settings.get("attenuation") == "true":
        settings["attenuation"] = truth.attenuation
    if settings.get("support") == "outline":
        settings["support"] = np.array(
            [_outline(plane, margin / grid.voxel_size) for plane in truth.volume]
        )
    for side, (name, default) in enumerate({"lower": -np.inf, "upper": np.inf}.items()):
        for region, pair in written.get("region_bounds", {}).items():
            given = settings.get(name, find_method(settings["method"]).settings[name])
            value = (
                default if given is None else load_setting(name, given, subject.scan, grid).values
            )
            settings[name] = np.where(truth.regions.get(region, False), pair[side], value)
    settings.pop("region_bounds", None)
    for name in ("support", "lower", "upper"):
        if np.ndim(settings.get(name, 0)) == 3 and len(truth.volume) > 1:
            settings[name] = np.tile(settings[name], (subject.draws, 1, 1))
    return {**settings, "size": grid.size, "voxel_size": grid.voxel_size}


def _outline(plane: np.ndarray, margin: float) -> np.ndarray:
    """Every voxel that the phantom touches, holes included, grown or shrunk by `margin` voxels."""
    inside = ndimage.binary_fill_holes(plane > 0)
    # The outline lies half a voxel from the centres on each side of it.
    if margin >= 0:
        return ndimage.distance_transform_edt(~inside) <= margin + 0.5 if inside.any() else inside
    return ndimage.distance_transform_edt(inside) > 0.5 - margin
