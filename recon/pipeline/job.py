"""A reconstruction with every choice made and every input checked, ready to run."""

import platform
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array, bridge_gaps, widen, within
from recon.engines.checkpoint import Keeper
from recon.engines.choice import Choice
from recon.engines.driver import Account, Callback, Progress, Setup, solve_slab
from recon.engines.fdk import Fdk
from recon.engines.fields import Fields
from recon.geometry import ConeBeam
from recon.io.record import Record
from recon.pipeline.layout import Layout
from recon.pipeline.memory import Slabs
from recon.prepare.steps import Preparation
from recon.prepare.survey import spread_rows
from recon.projector.matrix import SystemMatrix
from recon.scan import Scan, Sinograms
from recon.summary import describe_tallies
from recon.units import FWHM_PER_SIGMA

_PACKAGES = ("bregman-recon", "numpy", "scipy", "numba", "h5py")

# Told what share of a slab is done.
Advance = Callable[[float], None]


@dataclass(frozen=True, kw_only=True)
class Job:
    scan: Scan
    axis_source: str
    choice: Choice
    preparation: Preparation
    fields: Fields
    plane: SystemMatrix  # Of one slice
    whole: SystemMatrix | None  # Where a cone or a collimator couples the slices
    layout: Layout
    smooth: float | None
    slabs: Slabs
    dtype: type
    threads: int | None
    settings: dict[str, Any]
    inputs: tuple[Path, ...]
    notes: tuple[str, ...]

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.scan.rows, *self.layout.grid.shape

    @property
    def units(self) -> str:
        amount = "counts" if self.scan.kind == "emission" else "1"
        return f"{amount}/{self.scan.geometry.length_unit}"

    def reads(self, rows: slice) -> list[slice]:
        """The detector rows that `solve` will read for these slices, in order."""
        wide = widen(rows, self.slabs.overlap, self.scan.rows)
        parts = [wide]
        if self._fdk is not None:
            parts = [part for _, part in self._fdk.bands(range(wide.start, wide.stop))]
        return [widen(part, self.preparation.halo(self.scan), self.scan.rows) for part in parts]

    def solve(
        self,
        rows: slice,
        callback: Callback | None = None,
        keeper: Keeper | None = None,
        advance: Advance = lambda share: None,
    ) -> tuple[Array, Account]:
        wide = widen(rows, self.slabs.overlap, self.scan.rows)
        own, tallies, untallied = within(rows, wide), Counter[str](), rows

        def prepare(part: slice) -> Sinograms:
            nonlocal untallied
            sinograms, found = self.preparation.sinograms(self.scan, part, self.dtype, untallied)
            tallies.update(found)
            untallied = slice(min(max(untallied.start, part.stop), rows.stop), rows.stop)
            return sinograms

        def watch(progress: Progress) -> bool | None:
            advance(min(progress.iteration / self.choice.likely_iterations, 1))
            if callback is None:
                return None
            readings = {name: values[own] for name, values in progress.readings.items()}
            which = range(rows.start, rows.stop)
            return callback(
                Progress(
                    progress.iteration, which, readings, lambda: self._finish(progress.volume)[own]
                )
            )

        if self._fdk is None:
            slices = self.layout.solved_slices(self.scan.rows) if any(self.layout.ends) else None
            setup = replace(self._setup, fields=self.fields.of_slab(wide, slices))
            volume, account = solve_slab(setup, lambda: prepare(wide), wide, watch, keeper)
        else:
            volume, account = self._filter_back(self._fdk, wide, prepare, advance)
            readings = {name: table[-1] for name, table in account.history.items()}
            watch(Progress(1, range(0), readings, volume.copy))
        account.tallies += tallies
        return self._finish(volume)[own], account.part(own)

    @cached_property
    def _fdk(self) -> Fdk | None:
        geometry, layout = self.scan.geometry, self.layout
        if not (isinstance(geometry, ConeBeam) and self.choice.is_direct):
            return None
        return Fdk(
            geometry, layout.grid, self.choice.settings.filter, layout.edges, self.slabs.band
        )

    def _filter_back(
        self, fdk: Fdk, rows: slice, prepare: Callable[[slice], Sinograms], advance: Advance
    ) -> tuple[Array, Account]:
        slices, began = range(rows.start, rows.stop), time.perf_counter()
        shares = iter(np.linspace(0, 1, len(fdk.bands(slices)), endpoint=False))

        def read(part: slice) -> Array:
            advance(next(shares))
            seen = prepare(part).less(self.fields.of_slab(part).background)
            return seen.values if seen.valid.all() else bridge_gaps(seen.values, seen.valid)

        volume, ones = fdk.reconstruct(read, slices, self.dtype), np.ones(len(slices), int)
        history = {"seconds": (time.perf_counter() - began) * ones[None]}
        return volume, Account(history, ones, ["direct"] * len(slices), {}, Counter())

    @cached_property
    def _setup(self) -> Setup:
        geometry, layout, settings = self.scan.geometry, self.layout, self.choice.settings
        weight = layout.grid.voxel_size / geometry.slice_spacing
        setup = Setup(self.plane, self.choice, self.fields, self.whole, weight, layout.edges)
        if not self.slabs.overlap:
            return setup
        # A penalty that each slab chose for itself would leave seams.
        rows = spread_rows(self.scan.rows)
        trial = replace(self.choice, settings=replace(settings, iterations=1))

        def sample() -> Sinograms:
            spans = (slice(row, row + 1) for row in rows.tolist())
            return Sinograms.join(
                [self.preparation.sinograms(self.scan, span, self.dtype)[0] for span in spans]
            )

        pilot = replace(setup, choice=trial, fields=self.fields.of_slab(rows))
        chosen = solve_slab(pilot, sample, slice(0, len(rows)))[1].chosen
        shared: dict[str, Any] = {
            name: float(chosen[name][0])
            for name in ("strength", "delta")
            if chosen.get(name, [0])[0]
        }
        return replace(
            setup, choice=replace(self.choice, settings=replace(settings, **shared)), chosen=shared
        )

    def _finish(self, volume: Array) -> Array:
        if self.smooth is not None:
            from scipy.ndimage import gaussian_filter

            sigma = self.smooth / FWHM_PER_SIGMA
            coupled = self.whole is not None or self.choice.settings.penalty_3d
            along_z = sigma / self.scan.geometry.slice_spacing if coupled else 0
            across = sigma / self.layout.grid.voxel_size
            volume = gaussian_filter(volume, np.minimum([along_z, across, across], volume.shape[1]))
        return self.layout.crop(volume)

    def record(self, account: Account) -> Record:
        origin = self.scan.origin
        source: dict[str, Any] = {"kind": self.scan.kind, "shape": np.array(self.scan.shape)}
        if origin.files:
            source.update(file=str(origin.files[0].absolute()), format=origin.format)
            if origin.patient_origin is not None:
                source["patient_origin"] = origin.patient_origin
        # A clinical header may name its data file after the patient.
        if origin.files and not origin.format.startswith(("DICOM", "Interfile")):
            source["all_files"] = tuple(dict.fromkeys(str(path.absolute()) for path in self.inputs))
        return Record(
            geometry=self.scan.geometry,
            grid=self.layout.grid,
            units=self.units,
            first_slice=origin.first_slice,
            source=source,
            read_options=origin.options,
            settings=self.settings,
            chosen=account.chosen,
            history=account.history,
            iterations=account.iterations,
            stop_reasons=tuple(account.stop_reasons),
            notes=self.notes + describe_tallies(account.tallies),
            versions={
                "python": platform.python_version(),
                **{name: version(name) for name in _PACKAGES},
            },
        )
