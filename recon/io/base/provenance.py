"""Everything known about a reconstruction, apart from its voxels."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.geometry import Geometry, Grid
from recon.notes import warnings_in
from recon.summary import describe_stops

# DICOM's patient coordinates along a volume's three axes: towards the head, the back and the left.
Places = tuple[Array, Array, Array]


def places_in_patient(origin: Array, grid: Grid, z: Array) -> Places:
    """`origin` is where the axis meets the file's first row, and `z` counts from that row."""
    return origin[2] - z, origin[1] - grid.y, origin[0] + grid.x


@dataclass(frozen=True, eq=False, kw_only=True)
class Provenance:
    """The fields are those of `recon.Result`."""

    geometry: Geometry
    grid: Grid
    units: str
    first_slice: float
    source: dict[str, Any]
    read_options: dict[str, Any]
    settings: dict[str, Any]
    chosen: dict[str, Array]
    history: dict[str, Array]
    iterations: Array
    stop_reasons: tuple[str, ...]
    notes: tuple[str, ...]
    versions: dict[str, str]

    @property
    def stop_reason(self) -> str:
        return describe_stops(self.stop_reasons)

    @property
    def warnings(self) -> tuple[str, ...]:
        return warnings_in(self.notes)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.iterations), *self.grid.shape

    @property
    def z(self) -> Array:
        return (self.first_slice + np.arange(self.shape[0])) * self.geometry.slice_spacing

    def as_json(self) -> str:
        """For formats that have room only for text."""

        def plain(value: Any) -> Any:
            if isinstance(value, np.ndarray) and value.size > 16:
                return f"array of shape {value.shape}"
            return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)

        names = ("units", "source", "read_options", "settings", "stop_reason", "notes", "versions")
        return json.dumps({name: getattr(self, name) for name in names}, default=plain, indent=1)


def places_of(volume: Provenance) -> Places | None:
    """None, unless the scan was a gamma camera's."""
    origin = volume.source.get("patient_origin")
    if origin is None and volume.source.get("format", "").startswith(("DICOM", "Interfile")):
        origin = np.zeros(3)
    return None if origin is None else places_in_patient(origin, volume.grid, volume.z)
