"""The options that override what a scan file says."""

import re
from dataclasses import dataclass
from typing import Any

from recon.errors import (
    InputError,
    check_choice,
    check_count,
    check_finite,
    check_positive,
    option,
)
from recon.scan import KINDS

FOR_CAMERAS = {
    "window", "scatter", "scatter_scale", "heads", "views_per_head", "frame_size", "start_angle",
    "arc", "direction",
}  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each overrides what the file says. Rows, columns and the centre count the file's own."""

    dataset: str | None = None
    flat: Any = None
    flat_scale: float | None = None
    dark: Any = None
    keys: Any = None
    kind: str | None = None
    axes: str | None = None
    rows: str | slice | None = None
    columns: str | slice | None = None
    views: str | slice | None = None
    bin: int | None = None
    flip: bool | None = None
    reverse: bool | None = None
    angles: Any = None
    angle_unit: str | None = None
    pixel_size: float | str | None = None
    center: float | str | None = None
    geometry: str | None = None
    curved: bool | None = None
    source_distance: float | str | None = None
    detector_distance: float | str | None = None
    center_row: float | None = None
    tilt: float | str | None = None
    axis_offset: float | str | None = None
    radius: float | str | None = None
    # For gamma cameras' files.
    window: int | None = None
    scatter: str | None = None
    scatter_scale: float | None = None
    heads: int | None = None
    views_per_head: int | None = None
    frame_size: str | None = None
    start_angle: Any = None
    arc: float | None = None
    direction: str | None = None

    def __post_init__(self) -> None:
        for name, choices in {
            "kind": KINDS,
            "angle_unit": ("deg", "rad"),
            "geometry": ("parallel", "fan", "cone"),
        }.items():
            if getattr(self, name) is not None:
                check_choice(option(name), getattr(self, name), choices)
        for name in ("bin", "window", "heads", "views_per_head"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name))
        if self.center_row is not None:
            check_finite("center_row", self.center_row)
        if self.flat_scale is not None:
            check_positive("flat_scale", self.flat_scale)

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}


def parse_span(name: str, value: str | slice | int | None, count: int) -> slice:
    """`A:B` as in Python, or one index. Only views take a step."""
    span = value if isinstance(value, slice) else slice(None)
    if value is not None and not isinstance(value, slice):
        match = re.fullmatch(r"(-?\d+)?(:(-?\d+)?(?::(\d+))?)?", str(value).replace(" ", ""))
        if match is None or not match[0]:
            raise InputError(
                f"--{name} {value} is not a range. Write it like 10:20 (end excluded)."
            )
        start, stop, step = (None if text is None else int(text) for text in match.group(1, 3, 4))
        span = slice(start, stop if match[2] or start is None else (start + 1 or None), step)
    if span.step not in (None, 1) and (name != "views" or span.step < 1):
        raise InputError(f"--{name} {value} cannot have that step. Write it like 10:20.")
    start, stop, step = span.indices(count)
    if start >= stop or any(
        end is not None and abs(end) > count for end in (span.start, span.stop)
    ):
        raise InputError(
            f"--{name} {value} is empty or out of range. The scan has {count} {name}, so choose "
            f"within 0:{count}."
        )
    return slice(start, stop, step)


def parse_tilt(value: float | str) -> float:
    """Degrees. `auto` is 0 until the tilt is found."""
    try:
        return 0.0 if value == "auto" else float(value)
    except (TypeError, ValueError):
        raise InputError(f"--tilt {value} is neither auto nor degrees, like -0.25.") from None


def parse_center(value: float | str | None) -> float | None:
    """A column, or None for `auto`."""
    if value is None or value == "auto":
        return None
    try:
        return check_finite("center", float(value))
    except (TypeError, ValueError):
        raise InputError(f"--center {value} is neither auto nor a column, like 295.5.") from None
