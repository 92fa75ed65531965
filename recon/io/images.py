"""Images and volumes that users supply: bounds, supports, maps, references and phantoms."""

import math
import os
from dataclasses import replace
from typing import Any

from recon.errors import InputError, option
from recon.geometry import Grid
from recon.io.base.format import Image, read_whole
from recon.io.base.paths import exists, split_reference
from recon.io.formats import formats_of, open_reference
from recon.io.placing import has_a_patient, nearest_on_voxels
from recon.scan import Scan
from recon.units import mm_in_denominator, parse_attenuation
from recon.words import parse_number


def read_image(text: str | os.PathLike[str], named: str, is_attenuation: bool = False) -> Image:
    """A format of volumes, or any array that `FILE[:NAME]` can name. Values are per mm."""
    path, dataset = split_reference(text)
    readers = (format.read_image for format in formats_of(path) if dataset is None)
    image = next(filter(None, (read(path) for read in readers if read)), None)
    if image is None:
        array = open_reference(text, named)
        image = Image(read_whole(path, array), unit=getattr(array, "unit", ""))
    if is_attenuation and not image.unit and image.usual_unit:
        note = f"Took {named} to be in {image.usual_unit}, as is usual in its format."
        image = replace(image, unit=image.usual_unit, notes=(note,))
    if scale := mm_in_denominator(image.unit):
        unit = "counts/mm" if image.unit.startswith("counts") else "1/mm"
        image = replace(
            image, values=image.values / scale if scale != 1 else image.values, unit=unit
        )
    return image


def load_setting(name: str, value: Any, scan: Scan, grid: Grid) -> Image:
    """A number or an array as it is, or from the text or the file that gives it."""
    if not isinstance(value, str | os.PathLike):
        return Image(value)
    text, has_unit = os.fspath(value), name in ("lower", "upper", "start")
    is_infinite = text.lower() in ("inf", "+inf", "-inf")
    number: Any = float(text) if is_infinite else parse_attenuation(text)
    if number is not None:
        image = Image(number, unit="" if is_infinite or parse_number(text) is not None else "1/mm")
    elif exists(split_reference(text)[0]):
        image = read_image(text, option(name), has_unit and scan.kind != "emission")
    else:
        raise InputError(f"{option(name)} {text} is neither a number (0.02, 0.2/cm) nor a file.")
    per = image.unit.rpartition("/")[2]
    if has_unit and per == "mm" and scan.geometry.pixel_size is None:
        raise InputError(
            f"{option(name)} {text} has a unit, but the scan has none. Give --pixel-size."
        )
    if has_unit and per == "pixel" and scan.geometry.pixel_size is not None:
        raise InputError(f"{option(name)} {text} is in {image.unit}. Make it with a --pixel-size.")
    if name != "background" and has_a_patient(image, scan):
        notes = list(image.notes)
        values = nearest_on_voxels(image, scan, grid, option(name), notes)
        return Image(values, unit=image.unit, notes=tuple(notes))
    if image.voxel_size and not math.isclose(image.voxel_size, grid.voxel_size, rel_tol=1e-3):
        raise InputError(
            f"{text} has voxels of {image.voxel_size:g}, but this run has {grid.voxel_size:g}. "
            "Match them with --voxel-size."
        )
    return image
