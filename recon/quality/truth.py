"""What a reconstruction is measured against, and its place in a simulated scan's file."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from phantoms import Edge
from recon.arrays import Array
from recon.geometry import Grid
from recon.io.base.guard import first_bytes
from recon.io.base.paths import is_series
from recon.io.containers.hdf5 import as_text, opened
from recon.io.containers.hdf5_structure import is_hdf5
from recon.io.containers.hdf5_writing import writing


@dataclass(frozen=True, eq=False)
class Truth:
    volume: Array
    grid: Grid
    regions: dict[str, Array] = field(default_factory=dict)  # Masks, none of them empty
    backgrounds: dict[str, str] = field(default_factory=dict)  # Of regions that have a contrast
    edge: Edge | None = None
    attenuation: Array | None = None  # Of an attenuated emission scan
    recipe: str = ""  # The simulation that made it, if it was read from a file

    def rows(self, rows: slice) -> "Truth":
        """The edge lies in the middle slice, so it goes unless all are kept."""
        regions = {name: mask[rows] for name, mask in self.regions.items() if mask[rows].any()}
        whole = len(self.volume[rows]) == len(self.volume)
        return replace(
            self, volume=self.volume[rows], regions=regions, edge=self.edge if whole else None
        )


def write_truth(path: Path, truth: Truth, units: str, recipe: str) -> None:
    with writing(path, append=True) as file:
        group = file.create_group("truth")
        group.attrs.update(creator="recon", format_version=1, simulation=recipe)
        data = group.create_dataset("data", data=truth.volume, compression="gzip")
        data.attrs.update(units=units, voxel_size=truth.grid.voxel_size)
        if truth.attenuation is not None:
            group.create_dataset("attenuation", data=truth.attenuation, compression="gzip")
        regions = group.create_group("regions")
        # Numbered, because a region's name may be anything.
        for number, (name, mask) in enumerate(truth.regions.items()):
            region = regions.create_dataset(
                f"{number:03}", data=mask.astype(np.uint8), compression="gzip"
            )
            region.attrs.update(name=name, background=truth.backgrounds.get(name, ""))
        if (edge := truth.edge) is not None:
            group["edge"] = [*edge.center, edge.radius, edge.clearance]


def read_truth(path: Path) -> Truth | None:
    if is_series(path) or not is_hdf5(path, first_bytes(path)):
        return None
    with opened(path) as file:
        group = file.get("truth")
        if group is None or as_text(group.attrs.get("creator")) != "recon":
            return None
        volume, regions = group["data"], list(group["regions"].values())
        edge = None
        if "edge" in group:
            x, y, radius, clearance = group["edge"][:].tolist()
            edge = Edge((x, y), radius, clearance)
        return Truth(
            volume[:],
            Grid(volume.shape[2], float(volume.attrs["voxel_size"])),
            {region.attrs["name"]: region[:] > 0 for region in regions},
            {r.attrs["name"]: r.attrs["background"] for r in regions if r.attrs["background"]},
            edge,
            recipe=as_text(group.attrs.get("simulation")) or "",
        )
