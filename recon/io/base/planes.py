"""A volume's slices on their way to a file, as floats or as whole-number levels."""

import json
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.io.base.provenance import Provenance, places_of

_SAMPLES = 1 << 21
_OUTLIERS = 0.001  # At each end
# How far beyond the bulk of the values the window may reach, in widths of that bulk. 16 bits have
# levels to spare for a speck of metal.
_REACH = {8: 0.25, 16: 15.0}


class Planes:
    """A level n stands for `offset + n * slope`. `clipped` counts voxels as they go by."""

    def __init__(
        self,
        volume: Any,
        provenance: Provenance,
        bits: int = 32,
        limits: tuple[float, float] | None = None,
    ) -> None:
        self._volume, self.provenance, self.bits, self._limits = volume, provenance, bits, limits
        self.is_float, self.clipped = bits == 32, 0
        self.dtype = np.dtype("f4" if self.is_float else f"u{bits // 8}")

    def floats(self) -> Iterator[Array]:
        for z in range(self.provenance.shape[0]):
            yield np.asarray(self._volume[z : z + 1, :, :][0], np.float32)

    def __iter__(self) -> Iterator[Array]:
        return map(self.stored, map(self.counted, self.floats()))

    def counted(self, plane: Array) -> Array:
        if not self.is_float:
            low, high = self.window
            self.clipped += int(np.count_nonzero((plane < low) | (plane > high)))
        return plane

    def stored(self, values: Array) -> Array:
        if self.is_float:
            return values
        levels = np.rint((np.asarray(values, float) - self.offset) / self.slope)
        return levels.clip(0, 2**self.bits - 1).astype(self.dtype)

    @cached_property
    def _survey(self) -> tuple[float, float, float, float]:
        """The least value, the ends of the bulk, and the greatest."""
        least, most, samples = math.inf, -math.inf, []
        step = math.prod(self.provenance.shape) // _SAMPLES + 1
        while math.gcd(step, self.provenance.shape[2]) > 1:
            step += 1
        for z, plane in enumerate(self.floats()):
            least, most = min(least, float(plane.min())), max(most, float(plane.max()))
            few = plane.ravel()[z % step :: step]
            samples.append(few[few != 0])  # A bound or a support may leave little else.
        sample = np.concatenate(samples)
        most = most if most > least else least + (abs(least) or 1)
        low, high = np.quantile(sample, [_OUTLIERS, 1 - _OUTLIERS]) if len(sample) else (0, 0)
        low, high = max(least, min(float(low), 0)), min(most, max(float(high), 0))
        return (least, low, high, most) if high > low else (least, least, most, most)

    @property
    def display_range(self) -> Array:
        return np.array(self._limits or self._survey[1:3])

    @property
    def window(self) -> tuple[float, float]:
        """The whole range of the values, unless a few would take most of the levels."""
        if self._limits is not None:
            return self._limits
        least, low, high, most = self._survey
        reach = _REACH[self.bits] * (high - low)
        return max(least, low - reach), min(most, high + reach)

    @property
    def offset(self) -> float:
        return 0.0 if self.is_float else self.window[0]

    @property
    def slope(self) -> float:
        return 1.0 if self.is_float else (self.window[1] - self.offset) / (2**self.bits - 1)

    def record(self) -> dict[str, Any]:
        """The provenance, with what turns levels back into values."""
        record = json.loads(self.provenance.as_json())
        if places_of(self.provenance) is not None:
            record["source"].setdefault("patient_frame", "")  # Older volumes did not name theirs.
        if not self.is_float:
            record["levels"] = {"window": self.window, "offset": self.offset, "slope": self.slope}
        return record

    def as_json(self) -> str:
        return json.dumps(self.record(), indent=1)

    def notes(self) -> tuple[str, ...]:
        """Once it is written."""
        if self.is_float:
            return ()
        (low, high), share = self.window, self.clipped / math.prod(self.provenance.shape)
        clipped = f"{100 * share:.2g}% of the voxels were" if share else "No voxel was"
        return (
            f"The {self.bits}-bit levels run from {low:.6g} to {high:.6g} {self.provenance.units}. "
            f"{clipped} clipped (--value-range).",
        )
