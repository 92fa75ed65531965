"""A reconstruction with every choice made and every input checked, ready to run."""

import platform
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from recon.arrays import Array, widen, within
from recon.engines.driver.checkpoint import CheckpointStore
from recon.engines.driver.log import Callback, Progress, SolverLog
from recon.engines.driver.setting_arrays import SettingArrays
from recon.engines.driver.slab import SlabSolver
from recon.io.base.paths import anchored
from recon.io.base.provenance import Provenance
from recon.notes import describe_tallies
from recon.options import SOLVING, options_of
from recon.options.kinds import is_word
from recon.pipeline.planning.framing import FRAMING
from recon.pipeline.planning.memory import Slabs
from recon.pipeline.planning.pilot import with_pilots_penalty
from recon.pipeline.planning.request import Request
from recon.pipeline.planning.windows import Piece, piece_for
from recon.prepare.cleaning.steps import clean_rows, cleaning_asked, halo
from recon.scan import Scan, Sinograms
from recon.stamps import Stamps
from recon.summary import describe_function
from recon.units import FWHM_PER_SIGMA

_PACKAGES = ("bregman-recon", "numpy", "scipy", "numba", "h5py")

# Told what share of a slab is done.
Advance = Callable[[float], None]


@dataclass(frozen=True, kw_only=True)
class Job(Request):
    arrays: SettingArrays
    slabs: Slabs
    inputs: Stamps

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Those that repeat the run. Labels are recorded as the bounds that they became."""
        options, grid = self.options, self.layout.kept.grid
        settings = {
            "method": self.choice.method.name,
            **self.choice.settings.values(),
            **options.values("support_from", "support_window", "physics", "calibration"),
            **cleaning_asked(options),
            "center": self.scan.origin.to_file_column(self.scan.geometry.axis_column),
            "size": grid.size,
            "voxel_size": grid.voxel_size,
            **options.values(*FRAMING),
            **options.values("pad", "smooth", "smooth_z", "projector", "model", "dtype"),
        }
        settings = {name: describe_function(value) for name, value in settings.items()}
        if isinstance(options.support_from, Scan):  # It has no name, so its outline stands for it.
            del settings["support_from"]
        elif is_word(options.support, "auto", "disc"):
            settings["support"] = options.support
        return anchored(settings, options_of(*SOLVING), Path.cwd())

    def reads(self, slices: slice) -> list[slice]:
        """The detector rows that `solve` will read for these slices, in order."""
        if self.slabs.in_windows:  # Those are other scans, with fewer views.
            return []
        solved = (widen(part, self.slabs.overlap, self.slices) for part in self._around(slices))
        parts = [rows for wide in solved for rows in self._solver.rows_for(wide)]
        return [widen(rows, halo(self.scan, self.options), self.scan.rows) for rows in parts]

    def solve(
        self,
        slices: slice,
        callback: Callback | None = None,
        store: CheckpointStore | None = None,
        advance: Advance = lambda share: None,
    ) -> tuple[Array, SolverLog]:
        own, *beside = self._around(slices)
        volume, log = self._solve(own, callback, store, advance)
        if self.options.smooth_z is None or self.slabs.rows >= self.slices:
            return volume, log
        parts = {own.start: volume} | {part.start: self._solve(part)[0] for part in beside}
        tall = np.concatenate([parts[start] for start in sorted(parts)])
        kept = slice(own.start - min(parts), own.stop - min(parts))
        return self._smoothed(tall, self.options.smooth_z, 0)[kept], log

    def _around(self, slices: slice) -> list[slice]:
        """These, and then the slabs beside them that smoothing draws on."""
        wide = widen(slices, self.smoothing_reach, self.slices)
        gaps = (wide.start, slices.start), (slices.stop, wide.stop)
        step = self.slabs.rows
        return [slices, *(slice(k, min(k + step, b)) for a, b in gaps for k in range(a, b, step))]

    def _solve(
        self,
        slices: slice,
        callback: Callback | None = None,
        store: CheckpointStore | None = None,
        advance: Advance = lambda share: None,
    ) -> tuple[Array, SolverLog]:
        wide, tallies = widen(slices, self.slabs.overlap, self.slices), Counter[str]()
        piece, own = self._piece(slices), within(slices, wide)
        untallied = slice(0, self.scan.rows) if slices == slice(0, self.slices) else slices
        shares = iter(np.linspace(0, 1, len(piece.solver.rows_for(wide)), endpoint=False))

        def read(rows: slice) -> Sinograms:
            nonlocal untallied
            advance(next(shares) * self.choice.is_direct)
            rows = slice(rows.start + piece.first_row, rows.stop + piece.first_row)
            sinograms, found = clean_rows(piece.scan, self.options, rows, untallied)
            tallies.update(found)
            untallied = slice(min(max(untallied.start, rows.stop), untallied.stop), untallied.stop)
            return sinograms

        def finished(volume: Array) -> Array:
            return piece.solved.crop(self._finish(volume), piece.kept)[own]

        def watch(now: Progress) -> object:
            advance(min(now.iteration / self.choice.likely_iterations, 1))
            readings = {name: values[own] for name, values in now.readings.items()}
            which = range(slices.start, slices.stop)
            told = Progress(now.iteration, which, readings, lambda: finished(now.volume))
            return None if callback is None else callback(told)

        volume, log = piece.solver.solve(read, wide, watch, store)
        log.tallies += tallies
        return finished(volume), log.each(lambda values: values[..., own])

    def _piece(self, slices: slice) -> Piece:
        whole = Piece(self.scan, 0, self._shared_solver, self.layout.solved, self.layout.kept)
        return piece_for(self, slices, whole) if self.slabs.in_windows else whole

    @cached_property
    def _solver(self) -> SlabSolver:
        solved, matrix = self.layout.solved, self.matrix
        return SlabSolver(
            matrix.for_one_slice() if self.slices == 1 else matrix,
            self.choice,
            self.arrays,
            self.dtype,
            coupled=solved.slices if matrix.couples_slices else None,
            slice_weight=solved.grid.voxel_size / self.scan.geometry.slice_spacing,
            edges=self.layout.edges,
            band=self.slabs.band,
        )

    @cached_property
    def _shared_solver(self) -> SlabSolver:
        """A penalty that each slab chose for itself would leave seams, so a pilot chooses one."""
        is_whole = self.slabs.rows >= self.slices
        is_cut = self.slabs.overlap or (self.slabs.in_windows and not is_whole)
        if not is_cut or self.choice.is_direct or self.choice.settings.penalty in (None, "none"):
            return self._solver
        return with_pilots_penalty(self, self._solver, self.slabs.rows)

    def _finish(self, volume: Array) -> Array:
        across, along = self.options.smooth or 0, self.options.smooth_z
        if along is None:
            along = across * bool(self.matrix.couples_slices or self.choice.settings.penalty_3d)
        elif self.slabs.rows < self.slices:
            along = 0  # That waits for the slabs on each side.
        if (live := self.scan.origin.live) is not None and len(volume) == len(live):
            volume = volume * live.max(axis=1)[:, None, None]  # Only blur reaches those slices.
        return self._smoothed(volume, along, across)

    def _smoothed(self, volume: Array, along: float, across: float) -> Array:
        """By these widths, in mm."""
        voxel = self.layout.kept.grid.voxel_size
        widths = np.array(
            [along / self.scan.geometry.slice_spacing, across / voxel, across / voxel]
        )
        sigmas = np.minimum(widths / FWHM_PER_SIGMA, volume.shape[1])
        return scipy.ndimage.gaussian_filter(volume, sigmas) if sigmas.any() else volume

    def provenance(self, log: SolverLog) -> Provenance:
        origin = self.scan.origin
        source: dict[str, Any] = {"kind": self.scan.kind, "shape": np.array(self.scan.shape)}
        if origin.shifts is not None:
            source["shifts"] = origin.shifts * [origin.column_step, origin.row_step]
        if origin.files:
            source.update(file=str(origin.files[0]), format=origin.format)
        if origin.patient_origin is not None:
            source.update(patient_origin=origin.patient_origin, patient_frame=origin.patient_frame)
        if origin.photopeak:
            source["photopeak"] = origin.photopeak
        if origin.gain is not None and origin.camera.decay is not None:
            source.update(isotope=origin.camera.isotope, decay_corrected_to="the start of the scan")
        # A clinical header may name its data file after the patient.
        if origin.files and not origin.format.startswith(("DICOM", "Interfile")):
            source["all_files"] = tuple(map(str, dict.fromkeys((*origin.files, *self.inputs))))
        return Provenance(
            geometry=self.scan.geometry,
            grid=self.layout.kept.grid,
            units=self.units,
            first_slice=self.scan.geometry.first_slice(origin.first_slice),
            source=source,
            read_options=origin.options,
            settings=self.settings,
            chosen=log.chosen,
            history=log.history,
            iterations=log.iterations,
            stop_reasons=tuple(log.stop_reasons.tolist()),
            notes=self.notes + describe_tallies(log.tallies),
            versions=dict(_versions()),
        )


@cache
def _versions() -> dict[str, str]:
    """Reading them takes longer than a small reconstruction."""
    return {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}}
