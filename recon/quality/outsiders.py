"""Other people's methods: a Python function, or a volume that another program made."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from recon.arrays import Array, spans
from recon.errors import InputError
from recon.pipeline.planning.job import Job
from recon.projector import build_matrix
from recon.scan import Scan
from recon.summary import describe_function

# The setting that holds a function's own value, where it is tuned.
VALUE = "value"


def fitted(values: ArrayLike, shape: tuple[int, ...], named: str, remedy: str = "") -> Array:
    """As float32, if it is a volume of this shape, or the one slice of one."""
    volume = np.asarray(values)
    volume = volume[None] if volume.ndim == 2 else volume
    if volume.dtype.kind not in "biuf":
        raise InputError(f"{named} must be an array of real numbers, of shape {shape}.")
    if volume.shape != shape:
        raise InputError(
            f"{named} has shape {volume.shape}, but the volumes will be {shape}.{remedy}"
        )
    if not (np.abs(volume) <= np.finfo(np.float32).max).all():
        raise InputError(f"{named} holds NaN or infinity. Replace those values.")
    return volume.astype(np.float32)


@dataclass(frozen=True, eq=False)
class GivenVolume:
    name: str
    volume: Array
    values = ()

    def reconstruct(self, job: Job, draws: int, given: list[Any]) -> tuple[Array, float | None]:
        return self.volume, None


@dataclass(frozen=True, eq=False)
class GivenFunction:
    """It takes a scan and its system matrix, and one of `values` if there are any."""

    function: Callable[..., ArrayLike]
    values: Sequence[Any] = ()

    @property
    def name(self) -> str:
        return describe_function(self.function)

    def reconstruct(self, job: Job, draws: int, given: list[Any]) -> tuple[Array, float | None]:
        """The volumes of all the draws, and the seconds for one."""
        options, kept = job.options, job.layout.kept
        matrix = build_matrix(
            job.scan.geometry, kept, job.physics, options.projector, options.model
        )
        shape, volumes, seconds = (job.slices // draws, *kept.grid.shape), [], []
        for rows in spans(job.scan.rows, job.scan.rows // draws):
            scan, began = _copy(job.scan, rows), time.perf_counter()
            found = self.function(scan, matrix, *given)
            seconds.append(time.perf_counter() - began)
            volumes.append(fitted(found, shape, f"The result of {self.name}"))
        return np.concatenate(volumes), float(np.median(seconds))


Outsider = GivenVolume | GivenFunction


def _copy(scan: Scan, rows: slice) -> Scan:
    """So that a function which works in place does not change what the next is given."""
    stacks = {name: getattr(scan, name) for name in ("projections", "flats", "darks")}
    frames: dict[str, Any] = {k: np.array(stack.rows(rows)) for k, stack in stacks.items() if stack}
    return replace(scan, **frames)
