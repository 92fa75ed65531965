"""A volume as OME-Zarr 0.4, the version that most viewers read, with a pyramid of means."""

import json
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.io.base.format import Format, Image, read_whole
from recon.io.base.guard import reading
from recon.io.base.output import contents
from recon.io.base.planes import Planes

_SMALLEST, _TILE, _DEEPEST = 256, 512, 32  # Voxels: of the last level, and of a chunk
_BUFFER = 1 << 25  # Bytes of slices that a level holds
_COMPRESSOR = {"id": "blosc", "cname": "zstd", "clevel": 1, "shuffle": 1}


def _shapes(shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    shapes = [shape]
    while max(shapes[-1]) > _SMALLEST:
        shapes.append(tuple((size + 1) // 2 for size in shapes[-1]))
    return shapes


def _halved(slices: Iterator[Array]) -> Iterator[Array]:
    """At an odd edge, the last voxel stands alone."""
    for first in slices:
        plane = np.pad(first + next(slices, first), [(0, size % 2) for size in first.shape], "edge")
        plane = plane[::2] + plane[1::2]
        yield (plane[:, ::2] + plane[:, 1::2]) / 8


def _storing(array: Any, slices: Iterable[Array], planes: Planes) -> Iterator[Array]:
    """Passes the slices on, once their chunks are written."""
    slices, depth = iter(slices), array.chunks[0]
    for start in range(0, array.shape[0], depth):
        slab = list(islice(slices, depth))
        array[start : start + depth] = np.array([planes.stored(plane) for plane in slab])
        yield from slab


def _attributes(name: str, planes: Planes, shapes: list[tuple[int, ...]]) -> dict[str, Any]:
    """OME's y grows with the array's row, so it is minus recon's."""
    provenance = planes.provenance
    grid, geometry = provenance.grid, provenance.geometry
    voxel = np.array([geometry.slice_spacing, grid.voxel_size, grid.voxel_size])
    first = np.array([provenance.z[0], -grid.y[0], grid.x[0]])
    unit = {"unit": "millimeter"} if geometry.length_unit == "mm" else {}
    datasets, factors = [], np.ones(3)
    for level, shape in enumerate(shapes):
        transforms = [
            {"type": "scale", "scale": (voxel * factors).tolist()},
            {"type": "translation", "translation": (first + voxel * (factors - 1) / 2).tolist()},
        ]
        datasets.append({"path": str(level), "coordinateTransformations": transforms})
        factors = factors * np.where(np.array(shape) > 1, 2, 1)
    start, end = planes.stored(planes.display_range).tolist()
    least, most = (start, end) if planes.is_float else (0, 2**planes.bits - 1)
    window = {"min": least, "max": most, "start": start, "end": end}
    axes = [{"name": axis, "type": "space", **unit} for axis in "zyx"]
    channel = {"label": name, "color": "FFFFFF", "active": True, "window": window}
    return {
        "multiscales": [
            {"version": "0.4", "name": name, "type": "mean", "axes": axes, "datasets": datasets}
        ],
        "omero": {"channels": [channel], "rdefs": {"model": "greyscale"}},
        "recon": planes.record(),
    }


def _write(folder: Path, name: str, planes: Planes) -> None:
    import zarr

    shapes = _shapes(planes.provenance.shape)
    group: Any = zarr.create_group(
        folder, zarr_format=2, attributes=_attributes(name, planes, shapes)
    )
    slices: Iterator[Array] = map(planes.counted, planes.floats())
    for level, shape in enumerate(shapes):
        depth = int(np.clip(_BUFFER // (4 * shape[1] * shape[2]), 1, _DEEPEST))
        array = group.create_array(
            str(level),
            shape=shape,
            dtype=planes.dtype,
            chunks=tuple(map(min, shape, (depth, _TILE, _TILE))),
            compressors=_COMPRESSOR,
            chunk_key_encoding={"name": "v2", "separator": "/"},
            fill_value=0,
        )
        slices = _storing(array, _halved(slices) if level else slices, planes)
    for _ in slices:  # Drawing on the last level drives the others.
        pass


def _record(folder: Path) -> dict[str, Any] | None:
    try:
        return dict(json.loads((folder / ".zattrs").read_bytes())["recon"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _holds_volume(folder: Path) -> bool:
    names = {path.name for path in contents(folder)} - {".zattrs", ".zgroup"}
    return _record(folder) is not None and all(name.isdigit() for name in names)


def _read(folder: Path) -> Image:
    import zarr

    with reading(folder / ".zattrs"):
        group: Any = zarr.open_group(folder, mode="r")
        record, values = group.attrs["recon"], read_whole(folder, group["0"])
        finest = group.attrs["multiscales"][0]["datasets"][0]
        spacing, _, voxel = finest["coordinateTransformations"][0]["scale"]
        if levels := record.get("levels"):
            values = levels["offset"] + levels["slope"] * values
        return Image(values, voxel, spacing, record["units"])


FORMAT = Format(
    name="OME-Zarr",
    recognise=lambda path, head: not head and _record(path) is not None,
    read_image=_read,
    suffixes=(".ome.zarr", ".zarr"),
    write_volume=_write,
    has_levels=True,
    owns_folder=_holds_volume,
)
