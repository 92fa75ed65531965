"""Images and volumes that users supply: bounds, supports, references and phantoms."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.compute.memory import available_bytes
from recon.errors import InputError, option
from recon.geometry import Geometry, Grid
from recon.io.detect import exists, open_reference, sniff, split_reference
from recon.io.guard import first_bytes, reading
from recon.io.interfile import Header, is_image, read_interfile_image
from recon.io.volume import is_volume, open_volume
from recon.units import parse_attenuation


@dataclass(frozen=True)
class Image:
    values: Array
    files: tuple[Path, ...]
    voxel_size: float | None = None
    spacing: float | None = None
    unit: str = ""


def read_image(text: str | os.PathLike[str], named: str) -> Image:
    """recon's own volume, NIfTI, PNG, or any array that `FILE[:NAME]` can name."""
    path, dataset = split_reference(text)
    if path.name.lower().endswith((".nii", ".nii.gz")):
        first_bytes(path, 1)
        return _read_nifti(path)
    if path.is_file() and first_bytes(path, 4) == b"\x89PNG":
        return _read_png(path)
    if path.is_file() and sniff(path) == "interfile" and is_image(Header(path)):
        values, data, voxel, spacing, unit = read_interfile_image(path)
        # Maps in Interfile are in 1/cm unless they say otherwise.
        return Image(values, (path, data), voxel, spacing, unit or "1/cm")
    sizes: tuple[Any, ...] = ()
    files: tuple[Path, ...] = (path,)
    if dataset is None and is_volume(path):
        array, record = open_volume(path)
        sizes = record.grid.voxel_size, record.geometry.slice_spacing, record.units
    else:
        array, files = open_reference(text, named)
    _check_size(path, array.shape)
    return Image(np.asarray(array[(slice(None),) * len(array.shape)]), files, *sizes)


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
    if not exists(split_reference(text)[0]):
        raise InputError(f"{option(name)} {text} is neither a number (0.02, 0.2/cm) nor a file.")
    image = read_image(text, option(name))
    if image.voxel_size and not math.isclose(image.voxel_size, grid.voxel_size, rel_tol=1e-3):
        raise InputError(
            f"{text} has voxels of {image.voxel_size:g}, but this run has {grid.voxel_size:g}. "
            "Match them with --voxel-size."
        )
    return image.values, image.files


def _check_size(path: Path, shape: tuple[int, ...]) -> None:
    if 8 * math.prod(shape) > available_bytes():
        raise InputError(f"{path} holds an array of {shape}, too large to hold. Give fewer slices.")


def _read_nifti(path: Path) -> Image:
    """Turned to recon's (z, y, x), with y downwards in the array, whatever the file's order."""
    import nibabel

    with reading(path):
        image: Any = nibabel.load(path)
        _check_size(path, image.shape)
        upright = nibabel.as_closest_canonical(image)
        values = np.atleast_3d(np.asarray(upright.dataobj)).T[:, ::-1]
        zooms = [float(zoom) for zoom in upright.header.get_zooms()]
        in_mm = upright.header.get_xyzt_units()[0] == "mm"
    return Image(values, (path,), zooms[0], zooms[-1]) if in_mm else Image(values, (path,))


def _read_png(path: Path) -> Image:
    from matplotlib.image import imread

    with reading(path):
        values = imread(path, format="png")
    return Image(values if values.ndim == 2 else values[..., :3].mean(axis=2), (path,))
