"""Bounds, supports and backgrounds that are given as files."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from recon.compute.memory import available_bytes
from recon.errors import InputError, option
from recon.geometry import Geometry, Grid
from recon.io.detect import exists, open_reference, split_reference
from recon.io.guard import reading
from recon.io.volume import is_volume, open_volume
from recon.units import parse_attenuation


def load_setting(
    name: str, value: Any, geometry: Geometry, grid: Grid
) -> tuple[Any, tuple[Path, ...]]:
    """A number or an array, and the files that it came from."""
    if not isinstance(value, str | os.PathLike):
        return value, ()
    text = os.fspath(value)
    if text.lower() in ("inf", "+inf", "-inf"):
        return float(text), ()
    if (number := parse_attenuation(text)) is not None:
        if "/" in text and geometry.pixel_size is None:
            raise InputError(
                f"{option(name)} {text} has a unit, but the scan has none. Give --pixel-size."
            )
        return number, ()

    path, dataset = split_reference(text)
    if not exists(path):
        raise InputError(f"{option(name)} {text} is neither a number (0.02, 0.2/cm) nor a file.")
    files: tuple[Path, ...] = (path,)
    if path.name.lower().endswith((".nii", ".nii.gz")):
        return _read_nifti(path), files
    if dataset is None and is_volume(path):
        array, record = open_volume(path)
        if not math.isclose(record.grid.voxel_size, grid.voxel_size, rel_tol=1e-3):
            raise InputError(
                f"{path} has voxels of {record.grid.voxel_size:g}, but this run has "
                f"{grid.voxel_size:g}. Match them with --voxel-size."
            )
    else:
        array, files = open_reference(text, option(name))
    _check_size(path, array.shape)
    return np.asarray(array[(slice(None),) * len(array.shape)]), files


def _check_size(path: Path, shape: tuple[int, ...]) -> None:
    if 8 * math.prod(shape) > available_bytes():
        raise InputError(f"{path} holds an array of {shape}, too large to hold. Give fewer slices.")


def _read_nifti(path: Path) -> Any:
    """Turned to recon's (z, y, x), with y downwards in the array, whatever the file's order."""
    import nibabel

    with reading(path):
        image = nibabel.load(path)
        _check_size(path, image.shape)  # type: ignore[attr-defined]
        upright = np.asarray(nibabel.as_closest_canonical(image).dataobj)
    return np.atleast_3d(upright).T[:, ::-1]
