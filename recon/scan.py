"""A scan as the scanner gave it, and the sinograms that are prepared from it."""

from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from recon.arrays import Array, bridge_gaps
from recon.camera import Camera
from recon.errors import InputError, check_choice
from recon.geometry import Geometry
from recon.options.kinds import DATA_KINDS
from recon.stack import ArrayStack, Stack
from recon.stamps import Stamps
from recon.summary import plural


@dataclass(frozen=True)
class Origin:
    """Where a scan came from, and what was assumed or cut on the way."""

    files: tuple[Path, ...] = ()
    stamps: Stamps = field(default_factory=dict)  # Of those files, as they were read
    format: str = ""
    options: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    # The scan's column k is the file's column first_column + k * column_step.
    first_column: float = 0.0
    column_step: float = 1.0
    first_slice: float = 0.0  # In slices from the file's first row
    row_step: int = 1
    # The file's view k was taken at time k + 0.5. No flat times means that all were taken together.
    flat_times: Array | None = None
    view_times: Array | None = None
    middle_slice: float | None = None  # Of the file's detector
    background: Any = 0.0  # Mean stray counts in a ray, or in each, where the file gives them
    photopeak: float | None = None  # keV
    # DICOM's patient coordinates of the axis, at the file's first row.
    patient_origin: Array | None = None
    patient_frame: str = ""  # Tells one frame of reference from another
    camera: Camera = field(default_factory=Camera)
    gain: Array | None = None  # (view, row): takes counts to the volume's units
    live: Array | None = None  # (row, column): the pixels that have a crystal behind them
    flat_scale: Any = 1.0  # The projections' exposure over the flats', or each view's
    shifts: Array | None = None  # (view, 2): how many columns and rows each picture has moved
    blocked: Array | None = None  # For each view, whether its rays count for nothing
    is_aligned: bool = False  # The frames are already put back, and turned upright
    unsure: tuple[str, ...] = ()  # Options whose sign came from a header of unknown convention

    def times_of_views(self, views: int) -> Array:
        return np.arange(views) + 0.5 if self.view_times is None else self.view_times

    def to_file_row(self, row: float) -> float:
        return (self.first_slice + row) * self.row_step

    def to_file_column(self, column: float) -> float:
        return self.first_column + column * self.column_step

    def from_file_column(self, column: float) -> float:
        return (column - self.first_column) / self.column_step


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Scan:
    """Projections and their geometry. `recon.read` makes one from a file.

    Parameters
    ----------
    projections
        (view, row, column), or one sinogram (view, column).
    geometry
        With an angle for each view.
    kind
        "counts" (transmitted), "line-integrals" or "emission". Left out, it is counts if there are
        flats and line integrals if not.
    flats, darks
        Counts with no object, and with no beam: a number, a frame, or a stack of frames.
    origin
        What a file said of the scan. Leave it out.

    Examples
    --------
    >>> recon.Scan(np.ones((90, 2, 64)), recon.ParallelBeam(np.arange(90) * 2, 64), flats=1e4)
    <Scan: 90 views x 2 rows x 64 columns of counts, 1 flat
     ParallelBeam(90 views from 0 to 178 degrees, columns=64)>
    """

    projections: Stack
    geometry: Geometry
    _: KW_ONLY
    kind: str
    flats: Stack | None
    darks: Stack | None
    origin: Origin

    def __init__(
        self,
        projections: ArrayLike | Stack,
        geometry: Geometry,
        *,
        kind: str | None = None,
        flats: ArrayLike | Stack | None = None,
        darks: ArrayLike | Stack | None = None,
        origin: Origin | None = None,
    ) -> None:
        kind = kind or ("line-integrals" if flats is None else "counts")
        check_choice("--kind", kind, DATA_KINDS)
        stack = _projections(projections)
        if stack.shape[0] != geometry.views:
            raise InputError(
                f"There are {geometry.views} angles but {stack.shape[0]} views. Give one angle "
                "for each view with --angles, or the order of the axes with --axes."
            )
        for name, count in ("columns", stack.shape[2]), ("rows", stack.shape[1]):
            if (stated := getattr(geometry, name, count)) != count:
                raise InputError(
                    f"The geometry has {stated} {name} but the projections have {count}. "
                    "Projections are (view, row, column)."
                )
        if kind != "counts" and (flats is not None or darks is not None):
            raise InputError(f"Flats and darks apply to counts, not {kind}. Drop them or --kind.")
        vars(self).update(
            projections=stack,
            geometry=geometry,
            kind=kind,
            flats=reference_frames("flat", flats, stack.shape),
            darks=reference_frames("dark", darks, stack.shape),
            origin=origin or Origin(),
        )

    def __repr__(self) -> str:
        return f"<Scan: {self.summary()}\n {self.geometry}>"

    def summary(self) -> str:
        """Its size and what it holds, in a line."""
        sizes = map(plural, self.shape, ("view", "row", "column"))
        references = ((self.flats, "flat"), (self.darks, "dark"))
        holds = [self.kind, *(plural(len(stack), noun) for stack, noun in references if stack)]
        return f"{' x '.join(sizes)} of {', '.join(holds)}"

    def select_views(self, views: Array) -> "Scan":
        """By their indices, or a mask."""
        origin = self.origin
        for_each = {
            name: value[views]
            for name in ("background", "flat_scale", "shifts", "blocked", "gain")
            if np.ndim(value := getattr(origin, name))
        }
        times, camera = origin.times_of_views(self.shape[0])[views], origin.camera.select(views)
        origin = replace(origin, view_times=times, camera=camera, **for_each)
        projections, geometry = self.projections.select(views), self.geometry.select_views(views)
        return replace(self, projections=projections, geometry=geometry, origin=origin)

    def widened(self, margin: int) -> tuple["Scan", int]:
        """With up to `margin` rows on each side that a crop took off, and how many are before."""
        stacks = {name: getattr(self, name) for name in ("projections", "flats", "darks")}
        wide = {name: stack.widened(margin) for name, stack in stacks.items() if stack is not None}
        frames, before = wide["projections"]
        if any((one.shape[1], at) != (frames.shape[1], before) for one, at in wide.values()):
            return self, 0
        facts: dict[str, Any] = {"center_row": self.geometry.panel(self.rows).row + before}
        facts["rows"] = frames.shape[1]
        geometry = replace(
            self.geometry, **{k: v for k, v in facts.items() if k in vars(self.geometry)}
        )
        origin = replace(self.origin, first_slice=self.origin.first_slice - before)
        parts = {name: stack for name, (stack, _) in wide.items()}
        return replace(self, geometry=geometry, origin=origin, **parts), before

    def stray_counts(self, rows: slice) -> Array:
        """The file's background in these rows, as `Sinograms.less` takes it."""
        stray = np.asarray(self.origin.background)
        if self.origin.gain is not None:
            stray = np.broadcast_to(stray * self.origin.gain[..., None], self.shape)
        return stray[:, rows].swapaxes(0, 1) if stray.ndim else stray

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.projections.shape

    @property
    def rows(self) -> int:
        return self.shape[1]


def _numbers(what: str, values: ArrayLike) -> Array:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or array.size == 0:
        raise InputError(f"The {what} must be an array of real numbers, and not empty.")
    return array


def _projections(values: ArrayLike | Stack) -> Stack:
    if isinstance(values, Stack):
        return values
    array = _numbers("projections", values)
    if array.ndim not in (2, 3):
        raise InputError(
            f"Projections are (view, row, column) or (view, column), not shape {array.shape}."
        )
    return ArrayStack(array, (0, 1, 2) if array.ndim == 3 else (0, None, 1))


def reference_frames(
    name: str, values: ArrayLike | Stack | None, shape: tuple[int, int, int]
) -> Stack | None:
    """Flats or darks as frames of the projections' size. A number stands for a uniform frame."""
    if values is None:
        return None
    if isinstance(values, Stack):
        stack = values
    else:
        array = _numbers(f"{name}s", values)
        if array.ndim == 0 or array.shape == shape[2:]:
            array = np.broadcast_to(array, shape[1:])
        if array.ndim == 2:
            array = array[:, None] if shape[1] == 1 else array[None]
        if array.ndim != 3:
            raise InputError(f"The {name}s have shape {array.shape}, not (frame, row, column).")
        stack = ArrayStack(array)
    if stack.shape[1:] != shape[1:]:
        raise InputError(
            f"The {name} frames are {stack.shape[1]} x {stack.shape[2]} but the projections are "
            f"{shape[1]} x {shape[2]} (rows x columns). Give matching ones with --{name}."
        )
    return stack


@dataclass(frozen=True)
class Sinograms:
    """What an engine is given for some slices. Arrays are (slice, view, column)."""

    kind: str
    values: Array  # Line integrals, or emitted counts. 0 on bad rays
    valid: Array
    # For transmitted counts: the counts and the open beam, both with the dark taken off.
    counts: Array | None = None
    blank: Array | None = None

    @classmethod
    def join(cls, parts: list["Sinograms"]) -> "Sinograms":
        names = [name for name, value in vars(parts[0]).items() if isinstance(value, np.ndarray)]
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return cls(parts[0].kind, **arrays)

    def part(self, slices: slice) -> "Sinograms":
        arrays = {k: v[slices] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return Sinograms(self.kind, **arrays)

    def bridged(self) -> Array:
        """A copy of `values` with bad rays interpolated."""
        return bridge_gaps(self.values, self.valid)

    def less(self, background: Array) -> "Sinograms":
        """With stray counts (slices or 1, rays or 1) taken out of `values`, but not `counts`."""
        if not background.any():
            return self
        shape = (-1, *self.values.shape[1:]) if background.size > 1 else ()
        stray = background.reshape(shape).astype(self.values.dtype)
        if self.counts is None or self.blank is None:
            return replace(self, values=(self.values - stray) * self.valid)
        return replace(self, values=line_integrals(self.counts - stray, self.blank, self.valid)[0])


def air_columns(columns: int) -> int:
    """How many columns at each edge are taken to show air."""
    return max(1, columns // 25)


def line_integrals(counts: Array, blank: Array, valid: Array) -> tuple[Array, Array]:
    """-log(counts / blank) for (slice, ...) arrays, and which good rays had no counts.

    Those are given half of their slice's least transmission, which for photon counts is about
    half a photon.
    """
    passed = np.divide(counts, blank, out=np.ones_like(counts), where=bool(valid.all()) or valid)
    starved = passed <= 0
    if starved.any():
        within = tuple(range(1, passed.ndim))
        least = passed.min(axis=within, where=~starved, initial=1, keepdims=True)
        np.copyto(passed, np.maximum(least / 2, np.finfo(passed.dtype).tiny), where=starved)
    return np.negative(np.log(passed, out=passed), out=passed), starved
