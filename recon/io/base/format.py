"""What a format can do."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.compute.memory import available_bytes
from recon.errors import InputError
from recon.io.base.archive import Archive
from recon.io.base.planes import Planes
from recon.io.base.provenance import Places
from recon.io.base.raw_scan import RawScan
from recon.options import Options
from recon.scan import Scan


@dataclass(frozen=True)
class Image:
    """An image (y, x) or a volume (z, y, x), with lengths in mm."""

    values: Array
    voxel_size: float | None = None
    spacing: float | None = None
    unit: str = ""
    usual_unit: str = ""  # Of attenuation, in a file of this format that states none
    notes: tuple[str, ...] = ()
    places: Places | None = None
    frame: str | None = None  # Of those places, if the file says. See `Origin.patient_frame`
    kev: float | None = None  # At which it shows attenuation


@dataclass(frozen=True, kw_only=True)
class Format:
    """A reader returns None for a file that turns out to be another format's."""

    name: str
    # From a path and the file's first bytes. A folder or a pattern has none.
    recognise: Callable[[Path, bytes], bool] = lambda path, head: False
    open_arrays: Callable[[Path], Archive] | None = None
    read_scan: Callable[[Path, Options], RawScan | None] | None = None
    options: tuple[str, ...] = ()  # Those that `read_scan` takes and some other format's does not
    read_image: Callable[[Path], Image | None] | None = None
    suffixes: tuple[str, ...] = ()  # Of the files that it writes; "" for a name with no ending
    write_scan: Callable[[Path, Scan], None] | None = None
    # To a path, what will be given this name.
    write_volume: Callable[[Path, str, Planes], None] | None = None
    has_levels: bool = False  # It can store 8 or 16 bits, with their window
    # Only if a volume is a folder: whether this one holds a volume of recon's, and nothing else.
    owns_folder: Callable[[Path], bool] | None = None
    # Refuses, from its length unit and its shape, a volume that it could not write.
    check_volume: Callable[[str, tuple[int, int, int]], None] = lambda unit, shape: None


def check_fits(path: Path, shape: tuple[int, ...]) -> None:
    if 8 * math.prod(shape) > available_bytes():
        raise InputError(f"{path} holds an array of {shape}, too large to hold. Give fewer slices.")


def read_whole(path: Path, array: Any) -> Array:
    check_fits(path, array.shape)
    return np.asarray(array[(slice(None),) * len(array.shape)])
