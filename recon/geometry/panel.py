"""A detector that is turned in its own plane, so that the axis's image is not a column."""

import math
from dataclasses import dataclass

from recon.arrays import Array
from recon.errors import InputError, check_finite

MAX_TILT = 20


def check_tilt(tilt: float) -> None:
    if abs(check_finite("tilt", tilt)) > MAX_TILT:
        raise InputError(f"--tilt {tilt:g} is over {MAX_TILT} degrees. Check its unit.")


@dataclass(frozen=True)
class Panel:
    """Turned about a pixel by `tilt` degrees: positive if the axis's column grows with the row."""

    row: float
    column: float
    tilt: float
    aspect: float = 1.0  # A pixel's height over its width

    def untilt(self, rows: Array, columns: Array, *, inverse: bool = False) -> tuple[Array, Array]:
        """The row and column that these pixels would have on an upright panel, or the inverse."""
        turn = math.radians(-self.tilt if inverse else self.tilt)
        rise, run = rows - self.row, columns - self.column
        return (
            self.row + rise * math.cos(turn) + run * math.sin(turn) / self.aspect,
            self.column + run * math.cos(turn) - rise * math.sin(turn) * self.aspect,
        )
