"""Simulated scans of a phantom."""

import json
import math
from functools import cached_property
from pathlib import Path

import numpy as np

from phantoms import Phantom
from phantoms.noise import Detector
from recon.arrays import Array
from recon.compute.memory import available_bytes
from recon.errors import InputError
from recon.geometry import ConeBeam, Grid
from recon.io.exchange import write_exchange
from recon.io.nxtomo import write_nxtomo
from recon.pipeline.emission import parse_blur
from recon.pipeline.layout import output_grid
from recon.projector import build_matrix
from recon.projector.spect import SpectMatrix
from recon.quality.phantom_files import load_phantom
from recon.quality.recipe import Recipe
from recon.quality.scanner import scanner_for
from recon.quality.truth import Truth, write_truth
from recon.scan import Origin, Scan
from recon.units import format_bytes, parse_length

_FINER = 3
_DEFAULT_COUNTS = {"counts": 1e4, "emission": 3e5, "line-integrals": 1.0}


class Simulation:
    """Everything is checked when one is made, and computed when it is first asked for."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        voxel_size = parse_length("voxel_size", recipe.voxel_size)
        self.phantom, self.notes = load_phantom(recipe.phantom, recipe.seed, voxel_size)
        self.geometry, self.rows = scanner_for(recipe, self.phantom, self.notes)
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
        self.check_draws(1)

    def check_draws(self, draws: int) -> None:
        if draws > 1 and isinstance(self.geometry, ConeBeam):
            raise InputError("A cone beam takes one noise draw. Set draws = 1, and list seeds.")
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
