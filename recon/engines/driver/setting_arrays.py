"""Settings that may vary from voxel to voxel or from ray to ray, checked before any work."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.engines.choice import Choice
from recon.errors import InputError, option


@dataclass(frozen=True)
class SettingArrays:
    """Each is (slices, elements), with a 1 in either place where it does not vary."""

    lower: Array
    upper: Array
    support: Array
    start: Array | None
    background: Array

    def of_slab(self, rows: slice | Array, slices: range | None = None) -> "SettingArrays":
        """Rays follow `rows`, and so do voxels unless `slices` is given. Those may reach past the
        volume's ends, where they repeat its end slices."""

        def own(name: str, values: Array | None) -> Any:
            if values is None or len(values) == 1:
                return values
            if slices is None or name == "background":
                return values[rows]
            if slices.start >= 0 and slices.stop <= len(values):
                return values[slices.start : slices.stop]
            return values.take(slices, axis=0, mode="clip")

        return SettingArrays(**{name: own(name, values) for name, values in vars(self).items()})


def check_arrays(choice: Choice, volume: tuple[int, ...], data: tuple[int, ...]) -> SettingArrays:
    """`volume` and `data` are shapes, with slices first and with rows second."""
    settings, method = choice.settings, choice.method

    def voxels(name: str, default: float) -> Array:
        value = getattr(settings, name)
        return as_rows(name, default if value is None else value, volume, 0)

    lower, upper = voxels("lower", -np.inf), voxels("upper", np.inf)
    support = voxels("support", 1) > 0
    start = None if settings.start is None else voxels("start", 0)
    given = 0 if settings.background is None else settings.background
    background = as_rows("background", given, data, 1)

    if (crossed := (lower > upper) & support).any():
        where = f" in {np.count_nonzero(crossed):,} voxels" if crossed.size > 1 else ""
        raise InputError(f"The bounds cross: --lower is above --upper{where}. Correct one of them.")
    if (lower == np.inf).any() or (upper == -np.inf).any():
        raise InputError("--lower cannot be +infinity, nor --upper -infinity. Leave it out.")
    is_interior = "lower" in method.settings and method.family in (
        "multiplicative",
        "interior point",
    )
    if is_interior and np.isinf(lower).any():
        raise InputError(f"{method.name} works inside a box, so --lower must be finite.")
    if settings.binary and not (np.isfinite(lower).all() and np.isfinite(upper).all()):
        raise InputError(
            "--binary pushes voxels to their bounds. Give a finite --lower and --upper."
        )
    if not support.any():
        raise InputError("--support is empty. It must be above 0 inside the object.")
    if not np.isfinite(background).all() or (background < 0).any():
        raise InputError("--background must be finite, and 0 or more.")
    if start is not None and not np.isfinite(start).all():
        raise InputError("--start must be finite.")
    positive = method.family == "multiplicative" and "lower" not in method.settings
    if start is not None and positive and ((start < 0).any() or not start.any()):
        raise InputError(f"{method.name} multiplies its start, so --start must be positive.")
    return SettingArrays(lower, upper, support, start, background)


def as_rows(name: str, value: object, stacked: tuple[int, ...], slice_axis: int) -> Array:
    """(slices or 1, elements or 1), from a number, one slice or an array of shape `stacked`."""
    shape = (*stacked[:slice_axis], *stacked[slice_axis + 1 :])
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{option(name)} must be a number or an array of numbers, not {value!r}.")
    if np.isnan(array).any():
        raise InputError(f"{option(name)} holds NaN. Replace it with a number.")
    if array.size == 1:
        return array.reshape(1, 1)
    if array.shape == shape:
        return array.reshape(1, -1)
    if array.shape in (stacked, (*shape[:slice_axis], 1, *shape[slice_axis:])):
        return np.moveaxis(array, slice_axis, 0).reshape(array.shape[slice_axis], -1)
    hint = "" if slice_axis else " Or match the grid to it with --size and --rows."
    raise InputError(
        f"{option(name)} has shape {array.shape}. Give a number, or an array of shape {shape} or "
        f"{stacked}.{hint}"
    )
