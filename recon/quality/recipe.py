"""What a simulated scan is to be."""

from dataclasses import dataclass
from typing import Any

from recon.errors import InputError, check_choice, check_count, check_finite, check_positive, option
from recon.io.beam import beam_of
from recon.io.guard import MAX_COLUMNS, MAX_FRAMES, MAX_ROWS
from recon.scan import KINDS

_MOST_COUNTS = 1e12


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """The options of `recon simulate`. `None` leaves one to follow the phantom."""

    phantom: str
    kind: str = "counts"
    counts: float | None = None
    noise_free: bool = False
    background: float = 0.0
    electronic_noise: float = 0.0
    gain_error: float = 0.0
    seed: int = 0
    geometry: str | None = None
    views: int | None = None
    angles: Any = None
    rows: int | None = None
    columns: int | None = None
    field: float | None = None
    pixel_size: float | str | None = None
    center: float | str | None = None
    source_distance: float | str | None = None
    detector_distance: float | str | None = None
    curved: bool = False
    center_row: float | None = None
    tilt: float | None = None
    axis_offset: float | str | None = None
    attenuated: bool = False
    blur: Any = None
    radius: float | str | None = None
    size: int | None = None
    voxel_size: float | str | None = None

    def __post_init__(self) -> None:
        check_choice("--kind", self.kind, KINDS)
        check_choice("--geometry", self.geometry or "parallel", ("parallel", "fan", "cone"))
        for name, most in {"views": MAX_FRAMES, "rows": MAX_ROWS, "columns": MAX_COLUMNS}.items():
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), most)
        for name in ("counts", "field"):
            if getattr(self, name) is not None:
                check_positive(name, getattr(self, name))
        for name in ("background", "electronic_noise", "gain_error", "seed", "counts"):
            if not 0 <= check_finite(name, getattr(self, name) or 0) <= _MOST_COUNTS:
                raise InputError(f"{option(name)} must be from 0 to {_MOST_COUNTS:g}.")
            if self.kind == "line-integrals" and name != "seed" and getattr(self, name):
                raise InputError(
                    f"Line integrals are exact, so {option(name)} needs another --kind."
                )
        if (self.attenuated or self.blur) and (
            self.kind != "emission" or beam_of(self, "parallel") != "parallel"
        ):
            raise InputError("--attenuated and --blur need --kind emission, in parallel geometry.")
        if self.field is not None and self.pixel_size is not None:
            raise InputError("--field and --pixel-size both set the detector's width. Give one.")
