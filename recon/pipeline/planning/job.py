"""A reconstruction with every choice made and every input checked, ready to run."""

import platform
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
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
from recon.pipeline.planning.memory import Slabs
from recon.pipeline.planning.request import Request
from recon.prepare.cleaning.steps import clean_rows, cleaning_asked, halo
from recon.prepare.survey import spread_rows
from recon.scan import Scan, Sinograms
from recon.stamps import Stamps
from recon.units import FWHM_PER_SIGMA

_PACKAGES = ("bregman-recon", "numpy", "scipy", "numba", "h5py")

# Told what share of a slab is done.
Advance = Callable[[float], None]


@dataclass(frozen=True, kw_only=True)
class Job(Request):
    arrays: SettingArrays
    slabs: Slabs
    inputs: Stamps

    @property
    def units(self) -> str:
        amount = "counts" if self.scan.kind == "emission" else "1"
        return f"{amount}/{self.scan.geometry.length_unit}"

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Those that repeat the run. Labels are recorded as the bounds that they became."""
        options, grid = self.options, self.layout.kept.grid
        settings = {
            "method": self.choice.method.name,
            **self.choice.settings.values(),
            **options.values("support_from", "support_window", "physics"),
            **cleaning_asked(options),
            "center": self.scan.origin.to_file_column(self.scan.geometry.axis_column),
            **vars(grid),
            **options.values("pad", "smooth", "projector", "model", "dtype"),
        }
        if isinstance(options.support_from, Scan):  # It has no name, so its outline stands for it.
            del settings["support_from"]
        elif is_word(options.support, "auto", "disc"):
            settings["support"] = options.support
        return anchored(settings, options_of(*SOLVING), Path.cwd())

    def reads(self, slices: slice) -> list[slice]:
        """The detector rows that `solve` will read for these slices, in order."""
        parts = self._solver.rows_for(widen(slices, self.slabs.overlap, self.slices))
        return [widen(rows, halo(self.scan, self.options), self.scan.rows) for rows in parts]

    def solve(
        self,
        slices: slice,
        callback: Callback | None = None,
        store: CheckpointStore | None = None,
        advance: Advance = lambda share: None,
    ) -> tuple[Array, SolverLog]:
        wide, solver = widen(slices, self.slabs.overlap, self.slices), self._shared_solver
        own, tallies, bands = within(slices, wide), Counter[str](), solver.rows_for(wide)
        untallied = slice(0, self.scan.rows) if slices == slice(0, self.slices) else slices
        shares = iter(np.linspace(0, 1, len(bands), endpoint=False))

        def read(rows: slice) -> Sinograms:
            nonlocal untallied
            advance(next(shares))
            sinograms, found = clean_rows(self.scan, self.options, rows, untallied)
            tallies.update(found)
            untallied = slice(min(max(untallied.start, rows.stop), untallied.stop), untallied.stop)
            return sinograms

        def watch(now: Progress) -> object:
            advance(min(now.iteration / self.choice.likely_iterations, 1))
            readings = {name: values[own] for name, values in now.readings.items()}
            which = range(slices.start, slices.stop)
            told = Progress(now.iteration, which, readings, lambda: self._finish(now.volume)[own])
            return None if callback is None else callback(told)

        volume, log = solver.solve(read, wide, watch, store)
        log.tallies += tallies
        return self._finish(volume)[own], log.each(lambda values: values[..., own])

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
        if not self.slabs.overlap or self.choice.is_direct:
            return self._solver
        rows = spread_rows(self.scan.rows)
        trial = self.choice.changed(iterations=1)
        pilot = replace(self._solver, choice=trial, arrays=self.arrays.of_slab(rows))

        def sample(_: slice) -> Sinograms:
            spans = (slice(row, row + 1) for row in rows.tolist())
            return Sinograms.join([clean_rows(self.scan, self.options, span)[0] for span in spans])

        chosen = pilot.solve(sample, slice(0, len(rows)))[1].chosen
        shared = {k: float(v[0]) for k, v in chosen.items() if k in ("strength", "delta") and v[0]}
        return replace(self._solver, choice=self.choice.changed(**shared), chosen=shared)

    def _finish(self, volume: Array) -> Array:
        if self.options.smooth is not None:
            sigma = self.options.smooth / FWHM_PER_SIGMA
            coupled = self.matrix.couples_slices or self.choice.settings.penalty_3d
            along_z = sigma / self.scan.geometry.slice_spacing if coupled else 0
            across = sigma / self.layout.kept.grid.voxel_size
            volume = scipy.ndimage.gaussian_filter(
                volume, np.minimum([along_z, across, across], volume.shape[1])
            )
        return self.layout.solved.crop(volume, self.layout.kept)

    def provenance(self, log: SolverLog) -> Provenance:
        origin = self.scan.origin
        source: dict[str, Any] = {"kind": self.scan.kind, "shape": np.array(self.scan.shape)}
        if origin.shifts is not None:
            source["shifts"] = origin.shifts * [origin.column_step, origin.row_step]
        if origin.files:
            source.update(file=str(origin.files[0]), format=origin.format)
            if origin.patient_origin is not None:
                source["patient_origin"] = origin.patient_origin
        # A clinical header may name its data file after the patient.
        if origin.files and not origin.format.startswith(("DICOM", "Interfile")):
            source["all_files"] = tuple(map(str, dict.fromkeys((*origin.files, *self.inputs))))
        return Provenance(
            geometry=self.scan.geometry,
            grid=self.layout.kept.grid,
            units=self.units,
            first_slice=origin.first_slice,
            source=source,
            read_options=origin.options,
            settings=self.settings,
            chosen=log.chosen,
            history=log.history,
            iterations=log.iterations,
            stop_reasons=tuple(log.stop_reasons.tolist()),
            notes=self.notes + describe_tallies(log.tallies),
            versions={"python": platform.python_version(), **{k: version(k) for k in _PACKAGES}},
        )
