"""A phantom from its name, a TOML file of shapes, or an image."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from phantoms import Cylinder, Edge, Ellipsoid, Phantom, Region
from phantoms.gallery import GALLERY
from phantoms.voxels import VoxelPhantom
from recon.errors import InputError, check_choice, check_finite, check_positive
from recon.io.base.paths import exists, split_reference
from recon.io.images import read_image
from recon.io.toml import checked_keys, read_toml, tables, typed
from recon.units import parse_attenuation, parse_length

_OUTLINE = ("type", "center", "radius", "semi_axes", "angle")
_TYPES = {"ellipse": 2, "ellipsoid": 3, "cylinder": 3}
# The largest line integral of an image that has no unit.
_IMAGE_OPACITY = 2.0


def load_phantom(
    name: str, seed: int, voxel_size: float | None
) -> tuple[Phantom | VoxelPhantom, list[str]]:
    """The phantom, and what was assumed. `voxel_size` serves an image that has none."""
    if name in GALLERY:
        return GALLERY[name](seed), []
    path, _ = split_reference(name)
    if not exists(path) and not path.suffix:
        check_choice("phantom", name, GALLERY)
    if path.suffix.lower() == ".toml":
        return _from_toml(path), []

    image = read_image(name, "PHANTOM")
    volume = np.asarray(image.values, np.float64)
    if (
        volume.ndim not in (2, 3)
        or not np.isfinite(volume).all()
        or volume.min() < 0
        or not volume.any()
    ):
        raise InputError(
            f"{path} must be a 2-D or 3-D image of finite values, 0 or more, and not all 0."
        )
    volume = volume.reshape(-1, *volume.shape[-2:])
    size, notes = image.voxel_size or voxel_size or 1.0, []
    if not image.voxel_size and not voxel_size:
        notes.append("The image has no voxel size: took 1 mm (--voxel-size).")
    thickest = size * max(volume.sum(axis=1).max(), volume.sum(axis=2).max())
    if thickest > 10 * _IMAGE_OPACITY:
        volume *= _IMAGE_OPACITY / thickest
        notes.append(
            f"As 1/mm, the image would stop the beam, "
            f"so it was scaled by {_IMAGE_OPACITY / thickest:.4g}."
        )
    return VoxelPhantom(volume, size, image.spacing or size), notes


def _from_toml(path: Path) -> Phantom:
    plurals = {"shapes": "shape", "regions": "region"}
    parts = checked_keys(path, read_toml(path).items(), ("shape", "region", "edge"), plurals)
    shapes, regions = [], []
    for kind, amounts in ("shape", ("attenuation", "activity")), ("region", ()):
        for number, table in enumerate(tables(path, kind, parts.get(kind, [])), start=1):
            where = f"{path}, {kind} {number}"
            keys = checked_keys(where, table.items(), (*_OUTLINE, *amounts, "name", "background"))
            shape = _shape(where, keys)
            if amounts:
                shapes.append(shape)
            if "name" in keys or not amounts:
                name, against = str(_needed(where, keys, "name")), keys.get("background")
                regions.append(
                    Region(
                        name, shape, background=against and str(against), fill=0.5 if against else 1
                    )
                )
    if not shapes:
        raise InputError(f"{path} has no shapes. Start each with a line [[shape]].")
    names = [region.name for region in regions]
    for region in regions:
        if names.count(region.name) > 1:
            raise InputError(f"{path} has two regions named {region.name!r}. Rename one.")
        if region.background is not None:
            check_choice(f"background region in {path}:", region.background, names)
    edges = [_edge(f"{path}, edge", table) for table in tables(path, "edge", parts.get("edge", []))]
    return Phantom(tuple(shapes), tuple(regions), edges[0] if edges else None)


def _needed(where: str, keys: dict[str, Any], name: str) -> Any:
    if name not in keys:
        raise InputError(f"{where} needs {name.replace('_', '-')}. Add it.")
    return keys[name]


def _lengths(where: str, name: str, value: Any, count: int) -> list[float]:
    if not isinstance(value, list) or len(value) != count:
        raise InputError(f"{where}: {name} must be a list of {count} lengths, not {value!r}.")
    return [parse_length(name, typed(where, name, part, str)) or 0.0 for part in value]


def _shape(where: str, keys: dict[str, Any]) -> Ellipsoid:
    kind = keys.get("type", "ellipse")
    check_choice(f"type in {where}:", kind, _TYPES)
    count = _TYPES[kind]
    if "radius" in keys and "semi_axes" in keys:
        raise InputError(f"{where} has both radius and semi-axes. Keep one.")
    sizes = [keys["radius"]] * count if "radius" in keys else _needed(where, keys, "semi_axes")
    a, b, c = (*_lengths(where, "semi-axes", sizes, count), math.inf)[:3]
    x, y, z = (*_lengths(where, "center", keys.get("center", [0] * count), count), 0.0)[:3]
    value = parse_attenuation(typed(where, "attenuation", keys.get("attenuation", 0), str))
    if value is None:
        raise InputError(f'{where}: attenuation must be like 0.02 or "0.2/cm".')
    angle, activity = (
        check_finite(n, typed(where, n, keys.get(n, 0), float)) for n in ("angle", "activity")
    )
    if min(a, b, c) <= 0:
        raise InputError(f"{where}: its size must be greater than 0.")
    return (Ellipsoid if kind == "ellipsoid" else Cylinder)(
        value, (x, y, z), (a, b, c), angle, activity
    )


def _edge(where: str, table: dict[str, Any]) -> Edge:
    keys = checked_keys(where, table.items(), ("center", "radius", "clearance"))
    x, y = _lengths(where, "center", keys.get("center", [0, 0]), 2)
    sizes = [_needed(where, keys, name) for name in ("radius", "clearance")]
    radius, clearance = _lengths(where, "radius and clearance", sizes, 2)
    check_positive("radius", radius)
    check_positive("clearance", clearance)
    return Edge((x, y), radius, clearance)
