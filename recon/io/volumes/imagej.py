"""A volume as a TIFF stack, with ImageJ's calibration."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile

from recon.arrays import Array
from recon.io.base.format import Format
from recon.io.base.provenance import Provenance


def _write_tiff(path: Path, name: str, planes: Iterator[Array], provenance: Provenance) -> None:
    metadata = {
        "axes": "ZYX",
        "spacing": provenance.geometry.slice_spacing,
        "unit": provenance.geometry.length_unit,
        "Info": provenance.as_json(),
    }
    per_unit = 1 / provenance.grid.voxel_size
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*truncating ImageJ")  # Its own layout past 4 GB.
        tifffile.imwrite(
            path, planes, shape=provenance.shape, dtype=np.float32, imagej=True,
            resolution=(per_unit, per_unit), metadata=metadata,
        )  # fmt: skip


FORMAT = Format(name="TIFF", suffixes=(".tif", ".tiff"), write_volume=_write_tiff)
