"""A reconstruction with every choice made and every input checked, ready to run."""

import platform
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array, spans
from recon.compute.threads import using_threads
from recon.engines.choice import Choice
from recon.engines.driver import Account, Callback, solve_slab
from recon.engines.fields import Fields
from recon.geometry import Grid
from recon.io.record import Record
from recon.prepare.steps import Preparation
from recon.projector.matrix import SystemMatrix
from recon.scan import Scan
from recon.summary import describe_tallies
from recon.units import FWHM_PER_SIGMA

_PACKAGES = ("bregman-recon", "numpy", "scipy", "numba", "h5py")


@dataclass(frozen=True, kw_only=True)
class Job:
    scan: Scan
    axis_source: str
    choice: Choice
    preparation: Preparation
    fields: Fields
    matrix: SystemMatrix
    whole_matrix: SystemMatrix | None  # Where attenuation and blur couple the slices
    grid: Grid
    margin: int
    truncated: bool | None
    smooth: float | None
    slab_rows: int
    dtype: type
    threads: int | None
    settings: dict[str, Any]
    inputs: tuple[Path, ...]
    notes: tuple[str, ...]

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.scan.rows, *self.grid.shape

    @property
    def units(self) -> str:
        amount = "counts" if self.scan.kind == "emission" else "1"
        return f"{amount}/{self.scan.geometry.length_unit}"

    def crop(self, volume: Array) -> Array:
        kept = slice(self.margin, self.margin + self.grid.size)
        return volume[:, kept, kept]

    def finish(self, volume: Array) -> Array:
        if self.smooth is not None:
            from scipy.ndimage import gaussian_filter

            sigma = self.smooth / FWHM_PER_SIGMA
            coupled = self.whole_matrix is not None or self.choice.settings.penalty_3d
            along_z = sigma / self.scan.geometry.slice_spacing if coupled else 0
            sigmas = np.minimum([along_z, *[sigma / self.grid.voxel_size] * 2], volume.shape[1])
            volume = gaussian_filter(volume, sigmas)
        return self.crop(volume)

    def run(
        self, write: Callable[[slice, Array], None], callback: Callback | None = None
    ) -> Record:
        accounts = []
        with using_threads(self.threads):
            for rows in spans(self.scan.rows, self.slab_rows):
                volume, account = self.solve(rows, callback)
                write(rows, volume)
                accounts.append(account)
        return self.record(Account.join(accounts))

    def solve(self, rows: slice, callback: Callback | None) -> tuple[Array, Account]:
        sinograms, tallies = self.preparation.sinograms(self.scan, rows, self.dtype)
        watch: Callback | None = None
        if callback is not None:

            def watch(progress: Any) -> bool | None:
                return callback(replace(progress, _volume=lambda: self.finish(progress.volume)))

        volume, account = solve_slab(
            self.matrix,
            replace(sinograms, truncated=self.truncated),
            self.choice,
            self.fields,
            rows,
            watch,
            slice_weight=self.grid.voxel_size / self.scan.geometry.slice_spacing,
            whole=self.whole_matrix,
        )
        account.tallies += tallies
        return self.finish(volume), account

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
            grid=self.grid,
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
