"""Simulated scans of a phantom."""

import json
import math
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from phantoms import Phantom
from phantoms.camera import camera_views
from phantoms.noise import Detector
from phantoms.voxels import VoxelPhantom
from recon.arrays import Array
from recon.compute.memory import available_bytes
from recon.errors import InputError, check_count, check_positive, option
from recon.geometry import Grid, ParallelBeam, Volume
from recon.io.assembly.beam import beam_of
from recon.io.base.guard import MAX_COLUMNS, MAX_FRAMES, MAX_ROWS
from recon.io.formats import write_scan
from recon.options import Options
from recon.pipeline.planning.layout import output_grid
from recon.projector import build_matrix
from recon.quality.simulation.gamma_camera import physics_of, record_study
from recon.quality.simulation.phantom_files import load_phantom
from recon.quality.simulation.scanner import is_camera, scanner_for
from recon.quality.truth import Truth, write_truth
from recon.scan import Origin, Scan
from recon.units import format_bytes

_FINER = 3
_FOR_CAMERAS = (
    "attenuated",
    "blur",
    "collimator",
    "beds",
    "scatter_fraction",
    "isotope",
    "sensitivity",
)
_DEFAULT_COUNTS = {"counts": 1e4, "emission": 3e5, "line-integrals": 1.0}


class Simulation:
    """Everything is checked when one is made, and computed when it is first asked for."""

    def __init__(self, phantom: str, options: Options) -> None:
        self.name, self.options, voxel_size = phantom, options.of("simulation"), options.voxel_size
        _check(options)
        self.phantom, self.notes = load_phantom(phantom, options.seed, voxel_size)
        self.geometry, self.rows = scanner_for(options, self.phantom, self.notes)
        grid = output_grid(self.geometry, options.size, voxel_size)
        if options.size is None:  # A truncated phantom is still measured whole.
            short = math.ceil(self.phantom.radius / grid.voxel_size - grid.size / 2 - 1e-9)
            grid = Grid(grid.size + 2 * max(0, short), grid.voxel_size)
        self.geometry.check_grid(grid)
        self.geometry.check_volume(volume := self.geometry.volume(grid, self.rows))
        self.slices = len(volume.slices)
        self.grid, self._activity = grid, options.kind == "emission"
        if isinstance(self.phantom, Phantom) and not any(
            shape.activity if self._activity else shape.value for shape in self.phantom.shapes
        ):
            lack = "activity" if self._activity else "attenuation"
            raise InputError(f"{phantom} has no {lack}. Give its shapes some, or change --kind.")
        self.check_draws(1)

    def check_draws(self, draws: int) -> None:
        if draws > 1 and self.geometry.couples_slices:
            raise InputError("A cone beam takes one noise draw. Set draws = 1, and list seeds.")
        if draws > 1 and self._is_a_study:
            raise InputError("Beds, scatter and decay take one noise draw. List seeds instead.")
        elements = self.rows * (self.geometry.views * self.geometry.columns + self.grid.size**2)
        needed = elements * (48 + 16 * draws)
        if needed > available_bytes():
            raise InputError(
                f"This simulation needs about {format_bytes(needed)} of memory. "
                "Ask for fewer rows, columns, views or draws."
            )

    @cached_property
    def _integrals(self) -> Array:
        return self._project(self.phantom)

    def _project(self, phantom: Phantom | VoxelPhantom) -> Array:
        if is_camera(self.options):
            return self._through_a_camera(phantom)
        if isinstance(phantom, Phantom):
            return phantom.project(self.geometry, self.rows, activity=self._activity)
        # Another model on a finer grid, so that no method inverts the matrix that made its data.
        fine = Grid(_FINER * self.grid.size, self.grid.voxel_size / _FINER)
        image = phantom.render(fine, self.slices, self.geometry.slice_spacing, samples=2)
        model = "length" if self.geometry.pattern else "joseph"
        matrix = build_matrix(self.geometry, Volume(fine, range(self.slices)), model=model)
        return matrix.forward(image.astype(np.float32))

    def _through_a_camera(self, phantom: Phantom | VoxelPhantom) -> Array:
        """Attenuated and blurred projections have no closed form, so they use a finer grid."""
        fine = Grid(2 * self.grid.size, self.grid.voxel_size / 2)
        place = fine, self.rows, self.geometry.slice_spacing
        attenuation = phantom.render(*place) if self.options.attenuated else None
        activity, sigma = phantom.render(*place, activity=True), physics_of(self.options).sigma
        assert isinstance(self.geometry, ParallelBeam)
        return camera_views(activity, attenuation, fine, self.geometry, sigma)

    @cached_property
    def _dose(self) -> float:
        """Open-beam counts in a ray; for emission, counts for each unit of projected activity."""
        counts = self.options.counts or _DEFAULT_COUNTS[self.options.kind]
        total, peak = self._integrals.sum(), self._integrals.max()
        if peak <= 0 or self._integrals.min() < -1e-6 * peak:
            raise InputError(
                f"{self.name} is negative along some rays, or is not in view. "
                "Check its shapes and --rows."
            )
        if self.options.sensitivity:  # The phantom's activity is then in Bq/mL.
            area = self.geometry.pitch * self.geometry.slice_spacing
            return 1e-9 * self.options.sensitivity * self.options.frame_duration * area
        return counts * self.rows / total if self._activity else counts

    @property
    def has_noise(self) -> bool:
        return not (self.options.noise_free or self.options.kind == "line-integrals")

    @property
    def _is_a_study(self) -> bool:
        return bool(self.options.values("beds", "scatter_fraction", "isotope", "sensitivity"))

    def scan(self, draws: int = 1, first: int = 0, instead: Sequence[Phantom] = ()) -> Scan:
        """Noise draws follow each other along the rows, so that they are solved as one batch.

        Each may be of another phantom `instead`, at this one's dose.
        """
        options, dose = self.options, self._dose
        flats = np.float32(dose) if options.kind == "counts" else None
        detector = Detector(
            options.background, options.electronic_noise, options.gain_error, self.has_noise
        )

        def signal(integrals: Array) -> Array:
            return dose * (integrals.clip(0) if flats is None else np.exp(-integrals))

        if self._is_a_study:
            return record_study(signal(self._integrals), self.geometry, detector, options, first)
        parts = [
            detector.record(signal(self._project(phantom)), options.seed, 1, first + draw)
            for draw, phantom in enumerate(instead)
        ] or [detector.record(signal(self._integrals), options.seed, draws, first)]
        frames = np.concatenate(parts, axis=1).reshape(
            self.geometry.views, -1, self.geometry.columns
        )
        origin = Origin(format="Simulation", background=options.background, notes=tuple(self.notes))
        return Scan(frames, self.geometry, kind=options.kind, flats=flats, origin=origin)

    @cached_property
    def truth(self) -> Truth:
        place = self.grid, self.slices, self.geometry.slice_spacing
        volume = self.phantom.render(*place, samples=8, activity=self._activity)
        masks = {region.name: region.mask(*place) for region in self.phantom.regions}
        return Truth(
            (
                volume * (self._dose if self._activity and not self.options.sensitivity else 1)
            ).astype(np.float32),
            self.grid,
            {name: mask for name, mask in masks.items() if mask.any()},
            {r.name: r.background for r in self.phantom.regions if r.background},
            self.phantom.edge,
            self.phantom.render(*place, samples=8).astype(np.float32)
            if self.options.attenuated
            else None,
        )

    def write(self, path: Path, final: Path) -> Scan:
        scan = self.scan()
        write_scan(path, final, scan)
        units = "Bq/mL" if self.options.sensitivity else "counts/mm" if self._activity else "1/mm"
        write_truth(
            path,
            self.truth,
            units,
            json.dumps({"phantom": self.name, **self.options.values()}, default=str),
        )
        return scan


def simulation_of(recipe: str) -> Simulation | None:
    """From the text that `write` stores, if that is enough and its phantom is still there."""
    try:
        given = json.loads(recipe)
        return Simulation(given.pop("phantom"), Options(("simulation",), given))
    except (ValueError, TypeError, KeyError):
        return None


def _check(options: Options) -> None:
    for name, most in {"views": MAX_FRAMES, "rows": MAX_ROWS, "columns": MAX_COLUMNS}.items():
        check_count(name, getattr(options, name) or 1, most)
    if options.counts is not None:
        check_positive("counts", options.counts)
    for name in ("background", "electronic_noise", "gain_error", "counts"):
        if options.kind == "line-integrals" and getattr(options, name):
            raise InputError(f"Line integrals are exact, so {option(name)} needs another --kind.")
    is_parallel = beam_of(options, "parallel") == "parallel"
    asked = [name for name in _FOR_CAMERAS if getattr(options, name)]
    if asked and not (options.kind == "emission" and is_parallel):
        raise InputError(f"{option(asked[0])} needs --kind emission, in parallel geometry.")
    if options.radius and not is_parallel:
        raise InputError("--radius belongs to a parallel-hole collimator. Leave it out.")
