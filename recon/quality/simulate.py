"""Simulated scans of a phantom."""

import json
import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from phantoms import Phantom
from phantoms.noise import Detector
from phantoms.voxels import VoxelPhantom
from recon.arrays import Array
from recon.compute.memory import available_bytes
from recon.errors import InputError, check_choice, check_count, check_finite, check_positive, option
from recon.geometry import FanBeam, Geometry, Grid, ParallelBeam
from recon.io.angles import angles_from_option, in_degrees
from recon.io.exchange import write_exchange
from recon.io.guard import MAX_COLUMNS, MAX_FRAMES, MAX_ROWS
from recon.io.nxtomo import write_nxtomo
from recon.io.options import parse_center
from recon.pipeline.emission import parse_blur
from recon.pipeline.layout import output_grid
from recon.projector import build_matrix
from recon.projector.spect import SpectMatrix
from recon.quality.phantom_files import load_phantom
from recon.quality.truth import Truth, write_truth
from recon.scan import KINDS, Origin, Scan
from recon.units import format_bytes, parse_length

_AIR_AROUND = 1.1
_FINER = 3
_DEFAULT_COUNTS = {"counts": 1e4, "emission": 3e5, "line-integrals": 1.0}
_MOST_COUNTS = 1e12


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """The options of `recon simulate`. `None` leaves one to follow the phantom."""

    phantom: str
    kind: str = "counts"
    counts: float | None = None
    noise_free: bool = False
    background: float = 0.0
    electronic_noise: float = 0.0
    gain_error: float = 0.0
    seed: int = 0
    geometry: str | None = None
    views: int | None = None
    angles: Any = None
    rows: int | None = None
    columns: int | None = None
    field: float | None = None
    pixel_size: float | str | None = None
    center: float | str | None = None
    source_distance: float | str | None = None
    detector_distance: float | str | None = None
    curved: bool = False
    attenuated: bool = False
    blur: Any = None
    radius: float | str | None = None
    size: int | None = None
    voxel_size: float | str | None = None

    def __post_init__(self) -> None:
        check_choice("--kind", self.kind, KINDS)
        check_choice("--geometry", self.geometry or "parallel", ("parallel", "fan"))
        for name, most in {"views": MAX_FRAMES, "rows": MAX_ROWS, "columns": MAX_COLUMNS}.items():
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), most)
        for name in ("counts", "field"):
            if getattr(self, name) is not None:
                check_positive(name, getattr(self, name))
        for name in ("background", "electronic_noise", "gain_error", "seed", "counts"):
            if not 0 <= check_finite(name, getattr(self, name) or 0) <= _MOST_COUNTS:
                raise InputError(f"{option(name)} must be from 0 to {_MOST_COUNTS:g}.")
            if self.kind == "line-integrals" and name != "seed" and getattr(self, name):
                raise InputError(
                    f"Line integrals are exact, so {option(name)} needs another --kind."
                )
        if (self.attenuated or self.blur) and (self.kind != "emission" or self.geometry == "fan"):
            raise InputError("--attenuated and --blur need --kind emission, in parallel geometry.")
        if self.field is not None and self.pixel_size is not None:
            raise InputError("--field and --pixel-size both set the detector's width. Give one.")


class Simulation:
    """Everything is checked when one is made, and computed when it is first asked for."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        voxel_size = parse_length("voxel_size", recipe.voxel_size)
        self.phantom, self.notes = load_phantom(recipe.phantom, recipe.seed, voxel_size)
        self.geometry = _geometry(recipe, self.phantom, self.notes)
        # An odd number of rows puts one through the middle of the phantom.
        self.rows = (
            recipe.rows or 2 * math.ceil(self.phantom.height / self.geometry.slice_spacing / 2) + 1
        )
        if isinstance(self.phantom, VoxelPhantom) and not recipe.rows:
            self.rows = max(1, round(self.phantom.height / self.geometry.slice_spacing))
        grid = output_grid(self.geometry, recipe.size, voxel_size)
        if recipe.size is None:  # A truncated phantom is still measured whole.
            short = math.ceil(self.phantom.radius / grid.voxel_size - grid.size / 2 - 1e-9)
            grid = Grid(grid.size + 2 * max(0, short), grid.voxel_size)
        self.geometry.check_grid(grid)
        self.grid, self._activity = grid, recipe.kind == "emission"
        if isinstance(self.phantom, Phantom) and not any(
            shape.activity if self._activity else shape.value for shape in self.phantom.shapes
        ):
            lack = "activity" if self._activity else "attenuation"
            raise InputError(
                f"{recipe.phantom} has no {lack}. Give its shapes some, or change --kind."
            )
        self.check_memory(draws=1)

    def check_memory(self, draws: int) -> None:
        elements = self.rows * (self.geometry.views * self.geometry.columns + self.grid.size**2)
        needed = elements * (48 + 16 * draws)
        if needed > available_bytes():
            raise InputError(
                f"This simulation needs about {format_bytes(needed)} of memory. "
                "Ask for fewer rows, columns, views or draws."
            )

    @cached_property
    def _integrals(self) -> Array:
        if self.recipe.attenuated or self.recipe.blur:
            return self._through_a_camera()
        if isinstance(self.phantom, Phantom):
            return self.phantom.project(self.geometry, self.rows, activity=self._activity)
        # Another model on a finer grid, so that no method inverts the matrix that made its data.
        fine = Grid(_FINER * self.grid.size, self.grid.voxel_size / _FINER)
        image = self.phantom.render(fine, self.rows, self.geometry.slice_spacing, samples=2)
        return build_matrix(self.geometry, fine, model="length").forward(image.astype(np.float32))

    def _through_a_camera(self) -> Array:
        """Attenuated and blurred projections have no closed form, so they use a finer grid."""
        fine = Grid(2 * self.grid.size, self.grid.voxel_size / 2)
        place = fine, self.rows, self.geometry.slice_spacing
        attenuation = self.phantom.render(*place) if self.recipe.attenuated else None
        camera = SpectMatrix(
            self.geometry, fine, self.rows, attenuation, parse_blur(self.recipe.blur)
        )
        return camera.forward(self.phantom.render(*place, activity=True).astype(np.float32))

    @cached_property
    def _dose(self) -> float:
        """Open-beam counts in a ray; for emission, counts for each unit of projected activity."""
        counts = self.recipe.counts or _DEFAULT_COUNTS[self.recipe.kind]
        total, peak = self._integrals.sum(), self._integrals.max()
        if peak <= 0 or self._integrals.min() < -1e-6 * peak:
            raise InputError(
                f"{self.recipe.phantom} is negative along some rays, or is not in view. "
                "Check its shapes and --rows."
            )
        return counts * self.rows / total if self._activity else counts

    def scan(self, draws: int = 1) -> Scan:
        """Noise draws follow each other along the rows, so that they are solved as one batch."""
        recipe, dose = self.recipe, self._dose
        signal, flats = self._integrals.clip(0) * dose, None
        if recipe.kind == "counts":
            signal, flats = dose * np.exp(-self._integrals), np.float32(dose)
        exact = recipe.noise_free or recipe.kind == "line-integrals"
        detector = Detector(
            recipe.background, recipe.electronic_noise, recipe.gain_error, not exact
        )
        frames = detector.record(signal, recipe.seed, draws).reshape(
            len(signal), -1, signal.shape[2]
        )
        origin = Origin(format="Simulation", background=recipe.background, notes=tuple(self.notes))
        return Scan(frames, self.geometry, kind=recipe.kind, flats=flats, origin=origin)

    @cached_property
    def truth(self) -> Truth:
        place = self.grid, self.rows, self.geometry.slice_spacing
        volume = self.phantom.render(*place, samples=8, activity=self._activity)
        masks = {region.name: region.mask(*place) for region in self.phantom.regions}
        return Truth(
            (volume * (self._dose if self._activity else 1)).astype(np.float32),
            self.grid,
            {name: mask for name, mask in masks.items() if mask.any()},
            {r.name: r.background for r in self.phantom.regions if r.background},
            self.phantom.edge,
            self.phantom.render(*place, samples=8).astype(np.float32)
            if self.recipe.attenuated
            else None,
        )

    def write(self, path: Path, as_nexus: bool) -> Scan:
        scan = self.scan()
        (write_nxtomo if as_nexus else write_exchange)(path, scan)
        units = "counts/mm" if self._activity else "1/mm"
        write_truth(path, self.truth, units, json.dumps(vars(self.recipe), default=str))
        return scan


def _geometry(recipe: Recipe, phantom: Phantom | VoxelPhantom, notes: list[str]) -> Geometry:
    source, detector, pixel = (
        parse_length(name, getattr(recipe, name))
        for name in ("source_distance", "detector_distance", "pixel_size")
    )
    fan_options = recipe.curved or source is not None or detector is not None
    if recipe.geometry == "parallel" and fan_options:
        raise InputError("Distances and --curved belong to --geometry fan. Drop them, or use that.")
    is_fan = recipe.geometry == "fan" or fan_options
    # An attenuated view differs from its opposite, so a camera takes a full turn.
    is_camera = bool(recipe.attenuated or recipe.blur)
    given = recipe.angles or ("0:360" if is_fan or is_camera else "0:180")
    views = recipe.views or (120 if is_camera else 360 if is_fan else 180)
    listed = angles_from_option(given, views, Path())
    angles = in_degrees(listed, "deg" if listed.typed else None, notes)
    if recipe.views not in (None, len(angles)):
        raise InputError(
            f"--angles lists {len(angles)} angles, but --views is {recipe.views}. Drop it."
        )

    half_width = _AIR_AROUND * phantom.radius * (recipe.field or 1)
    facts: dict[str, Any] = {}
    if is_fan:
        source = 4 * phantom.radius if source is None else source
        detector = 1.5 * source if detector is None else detector
        if source <= max(half_width, phantom.radius):
            raise InputError(
                f"The source is too near for a phantom of radius {phantom.radius:.4g} mm. "
                "Raise --source-distance."
            )
        spread = math.asin(half_width / source)
        half_width = detector * (spread if recipe.curved else math.tan(spread))
        facts = {"source_distance": source, "detector_distance": detector, "curved": recipe.curved}
    elif recipe.blur or recipe.radius is not None:
        facts = {
            "radii": parse_length("radius", recipe.radius) or round(_AIR_AROUND * phantom.radius)
        }
    columns = recipe.columns or (math.ceil(2 * half_width / pixel) if pixel and pixel > 0 else 128)
    if pixel is None:
        pixel = float(f"{2 * half_width / columns:.3g}")
    geometry = (FanBeam if is_fan else ParallelBeam)(angles, columns, pixel_size=pixel, **facts)
    center = parse_center(recipe.center)
    return replace(geometry, center=geometry.axis_column if center is None else center)
