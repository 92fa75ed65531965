"""Everything known about a reconstruction, apart from its voxels."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.geometry import Geometry, Grid
from recon.summary import describe_stops


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    geometry: Geometry
    grid: Grid
    units: str
    first_slice: float
    # `recon.reconstruct(recon.read(source["file"], **read_options), **settings)` repeats the run.
    source: dict[str, Any]
    read_options: dict[str, Any]
    settings: dict[str, Any]
    chosen: dict[str, Array]  # Settings picked from the data, for each slice
    history: dict[str, Array]  # (iteration, slice). A slice that has stopped repeats its last value
    iterations: Array
    stop_reasons: tuple[str, ...]
    notes: tuple[str, ...]
    versions: dict[str, str]

    @property
    def stop_reason(self) -> str:
        return describe_stops(self.stop_reasons)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.iterations), *self.grid.shape

    @property
    def z(self) -> Array:
        return (self.first_slice + np.arange(self.shape[0])) * self.geometry.slice_spacing
