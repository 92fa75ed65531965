"""Run a chosen method on a slab of sinograms: pack them into a batch, iterate, unpack."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from recon.arrays import Array
from recon.compute import batch
from recon.engines.choice import Choice
from recon.engines.fields import Fields
from recon.engines.loop import iterate
from recon.engines.problem import Problem
from recon.errors import InputError
from recon.projector.matrix import SystemMatrix
from recon.projector.stacked import StackedMatrix
from recon.scan import Sinograms, line_integrals


@dataclass(frozen=True)
class Progress:
    """What a callback is given after each iteration of each batch of slices."""

    iteration: int
    slices: range
    readings: dict[str, Array]  # The newest entry of the history, for each slice
    _volume: Callable[[], Array] = field(repr=False)

    @property
    def volume(self) -> Array:
        """A copy of these slices as they are now. Ask for it during the callback."""
        return self._volume()


# Return True to stop the batch.
Callback = Callable[[Progress], bool | None]


@dataclass
class Account:
    """How each slice was solved."""

    history: dict[str, Array]  # (iteration, slice)
    iterations: Array
    stop_reasons: list[str]
    chosen: dict[str, Array]
    tallies: Counter[str]

    @classmethod
    def join(cls, parts: list["Account"]) -> "Account":
        history = {}
        for name in parts[0].history:
            tables = [part.history[name] for part in parts]
            longest = max(len(table) for table in tables)
            padded = [np.pad(t, ((0, longest - len(t)), (0, 0)), mode="edge") for t in tables]
            history[name] = np.hstack(padded)
        return cls(
            history,
            np.concatenate([part.iterations for part in parts]),
            [reason for part in parts for reason in part.stop_reasons],
            {name: np.concatenate([p.chosen[name] for p in parts]) for name in parts[0].chosen},
            sum((part.tallies for part in parts), Counter()),
        )


def check_matrix(choice: Choice, matrix: SystemMatrix) -> None:
    name, settings = choice.method.name, choice.settings
    if name == "fbp" and matrix.geometry is None:
        raise InputError("fbp needs a scan's geometry, not just a matrix. Use an iterative method.")
    if not matrix.nonnegative and not choice.method.allows_negative_entries:
        raise InputError(f"{name} needs a matrix with no negative entries. Use cgls, cq or art.")
    if (
        settings.penalty not in (None, "none")
        and len(matrix.image_shape) + bool(settings.penalty_3d) > 3
    ):
        raise InputError("A penalty works on an image of up to three axes. Check image_shape.")


def solve_slab(
    matrix: SystemMatrix,
    sinograms: Sinograms,
    choice: Choice,
    fields: Fields,
    slices: slice,
    callback: Callback | None = None,
    slice_weight: float = 1.0,
    whole: SystemMatrix | None = None,
) -> tuple[Array, Account]:
    """`slices` places these among the job's: at most 32, unless they are coupled.

    `matrix` is that of one slice. `whole` is that of all of them, where the physics couples them.
    """
    count = slices.stop - slices.start
    if whole is None and choice.settings.penalty_3d:
        whole = StackedMatrix(matrix, count)
    packing = _Packing(matrix, count, sinograms.values.dtype, whole)
    problem = _problem(packing, sinograms, choice, fields, slices, slice_weight)
    del sinograms

    def watch(
        iteration: int, current: Callable[[], Array], history: dict[str, list[Array]]
    ) -> bool:
        assert callback is not None
        readings = {name: packing.per_slice(values[-1]) for name, values in history.items()}
        which = range(slices.start, slices.stop)
        return bool(
            callback(Progress(iteration, which, readings, lambda: packing.unpack(current())))
        )

    # The loop refuses a result that is not finite, which says more than NumPy's warnings would.
    with np.errstate(all="ignore"):
        solver = choice.method.solver(problem, choice.settings)
        outcome = iterate(solver, watch if callback else None)
    return packing.unpack(outcome.x), Account(
        {name: packing.per_slice(table) for name, table in outcome.history.items()},
        packing.per_slice(outcome.iterations),
        list(packing.per_slice(np.array(outcome.stop_reasons, object))),
        {name: packing.per_slice(np.ravel(values)) for name, values in solver.chosen.items()},
        solver.tallies,
    )


@dataclass(frozen=True)
class _Packing:
    """Free slices go one to a lane. Coupled slices are one long image, in one lane."""

    plane: SystemMatrix
    count: int
    dtype: np.dtype
    whole: SystemMatrix | None

    def pack(self, values: Array, elements: int, groups: int = 1) -> Array:
        """(slices or 1, elements or 1) as a batch, which stays shared wherever it can.

        In a whole volume, the slices lie within each of `groups`: rows within each view.
        """
        values = values.reshape(len(values), -1)
        if values.size > 1 and self.whole is not None:
            spread = np.broadcast_to(values, (self.count, elements)).reshape(self.count, groups, -1)
            spread = spread.swapaxes(0, 1)
            return batch.full(spread.shape, spread, self.dtype).reshape(-1, 1)
        return batch.pack(values, self.dtype)

    def image(self, values: Array) -> Array:
        return self.pack(values, self.plane.shape[1])

    def data(self, values: Array) -> Array:
        return self.pack(values, self.plane.shape[0], self.plane.views)

    def unpack(self, x: Array) -> Array:
        if self.whole is not None:
            return x.reshape(self.whole.image_shape).copy()
        return batch.unpack(x, self.count, self.plane.image_shape)

    def per_slice(self, values: Array) -> Array:
        return values.repeat(self.count, axis=-1) if self.whole else values[..., : self.count]


def _shared(values: Array) -> Array:
    """Drop what does not vary, which makes row and column sums 32 times cheaper."""
    values = values.reshape(len(values), -1)
    if (values == values[:1]).all():
        values = values[:1]
    return values[:, :1] if (values == values[:, :1]).all() else values


def _problem(
    packing: _Packing,
    sinograms: Sinograms,
    choice: Choice,
    fields: Fields,
    slices: slice,
    slice_weight: float,
) -> Problem:
    plane = packing.plane
    rays = plane.shape[0]

    def own(values: Array) -> Array:
        return values if len(values) == 1 else values[slices]

    support = own(fields.support)
    lower, upper = (np.where(support, own(bound), 0) for bound in (fields.lower, fields.upper))
    values, background, stray = sinograms.values, own(fields.background), np.zeros((1, 1))
    counts = blank = None
    if sinograms.counts is not None and sinograms.blank is not None:
        background, stray = stray, background
        if stray.any():
            flat = packing.count, rays
            net = (sinograms.counts.reshape(flat) - stray).astype(packing.dtype)
            open_beam = np.broadcast_to(sinograms.blank, values.shape).reshape(flat)
            values, _ = line_integrals(net, open_beam, sinograms.valid.reshape(flat))
        if choice.method.name != "fbp":
            counts = packing.data(sinograms.counts)
            blank = packing.data(np.broadcast_to(sinograms.blank, sinograms.counts.shape))
    elif background.any() and choice.method.family != "multiplicative":
        # A sum of squares is the same with the background on either side.
        values = (values.reshape(packing.count, rays) - background) * sinograms.valid.reshape(
            -1, rays
        )
        background = np.zeros((1, 1))

    return Problem(
        matrix=packing.whole or plane,
        kind=sinograms.kind,
        slices=1 if packing.whole else packing.count,
        data=packing.data(values),
        valid=packing.data(_shared(sinograms.valid)),
        background=packing.data(background),
        counts=counts,
        blank=blank,
        stray=packing.data(stray),
        lower=packing.image(_shared(lower)),
        upper=packing.image(_shared(upper)),
        support=packing.image(_shared(support)),
        start=None if fields.start is None else packing.image(own(fields.start)),
        stated_noise=choice.settings.noise,
        truncated=sinograms.truncated,
        axis_weights=(slice_weight * bool(choice.settings.penalty_3d),) if packing.whole else (),
    )
