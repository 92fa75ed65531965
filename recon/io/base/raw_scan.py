"""What a file says of a scan, before the user's options are applied."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from recon.arrays import Array
from recon.camera import Camera
from recon.io.base.archive import read_list

PROJECTION, FLAT, DARK = 0, 1, 2


@dataclass(frozen=True)
class AngleList:
    values: Array
    unit: str = ""  # As the file spells it
    typed: bool = False  # By the user, who means degrees unless --angle-unit says otherwise
    source: Path | None = None  # If it is not the scan's own file


def angles_from_array(array: Any, source: Path | None = None) -> AngleList:
    return AngleList(read_list(array, "angles"), getattr(array, "unit", ""), source=source)


@dataclass(frozen=True)
class Reoriented:
    """Flats or darks that declare an order of their own."""

    array: Any
    axes: str


@dataclass
class RawScan:
    """Arrays are lazy, and in the file's own axis order. None means that the file does not say."""

    format: str
    frames: Any
    axes: str | None = None
    flats: Any = None
    darks: Any = None
    keys: Array | None = None  # For each frame, if flats and darks are among them
    angles: AngleList | None = None
    # Where frames are missing: the place of each in the whole scan, and that scan's length.
    places: Array | None = None
    planned: int = 0
    default_angles: str | None = None
    kind: str | None = None
    likely_kind: str | None = None
    flat_scale: Any = 1.0  # One ratio of exposures, or one for each projection
    background: Any = 0.0  # A number, or (view, row, column)
    camera: Camera = field(default_factory=Camera)
    photopeak: float | None = None
    flat_times: Array | None = None
    # (view, 2): the columns and rows by which each picture has moved. The data settle the signs.
    shifts: Array | None = None
    unsure: tuple[str, ...] = ()  # Options that it gives with a sign that nobody has confirmed
    flipped: bool = False
    upside_down: bool = False
    # Keyword arguments for the geometry, and its name under "geometry".
    facts: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
