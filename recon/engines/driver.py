"""Run a chosen method on a slab of sinograms: pack them into a batch, iterate, unpack."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from recon.arrays import Array, spans
from recon.compute import batch
from recon.compute.threads import nested_map
from recon.engines.checkpoint import Keeper, under
from recon.engines.choice import Choice
from recon.engines.extension import Edges
from recon.engines.fields import Fields
from recon.engines.loop import iterate
from recon.engines.problem import Problem, Solver
from recon.errors import InputError
from recon.projector.matrix import SystemMatrix
from recon.projector.stacked import StackedMatrix
from recon.scan import Sinograms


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

    def part(self, slices: slice) -> "Account":
        return Account(
            {name: table[:, slices] for name, table in self.history.items()},
            self.iterations[slices],
            self.stop_reasons[slices],
            {name: values[slices] for name, values in self.chosen.items()},
            self.tallies,
        )

    def as_arrays(self) -> dict[str, Array]:
        tables: dict[str, Any] = {
            "history": self.history,
            "chosen": self.chosen,
            "tallies": self.tallies,
        }
        return {
            "iterations": self.iterations,
            "stop_reasons": np.array(self.stop_reasons, str),
            **{
                f"{kind}/{name}": np.asarray(values)
                for kind, table in tables.items()
                for name, values in table.items()
            },
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Account":
        tallies = Counter({rule: int(n) for rule, n in under("tallies", arrays).items()})
        return cls(
            under("history", arrays),
            arrays["iterations"],
            arrays["stop_reasons"].tolist(),
            under("chosen", arrays),
            tallies,
        )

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
    if not matrix.nonnegative and choice.needs in ("entries", "sums" * (not matrix.ringing)):
        raise InputError(f"{name} needs a matrix with no negative entries. Use cgls, cq or art.")
    if (
        settings.penalty not in (None, "none")
        and len(matrix.image_shape) + bool(settings.penalty_3d) > 3
    ):
        raise InputError("A penalty works on an image of up to three axes. Check image_shape.")


@dataclass(frozen=True)
class Setup:
    """All that a slab needs besides its data."""

    plane: SystemMatrix  # Of one slice
    choice: Choice
    fields: Fields  # Of this slab alone
    whole: SystemMatrix | None = None  # Of all its slices, where the physics couples them
    slice_weight: float = 1.0  # Of a 3-D penalty's differences between slices
    edges: Edges = Edges.CLEAR
    chosen: dict[str, float] = field(default_factory=dict)  # From the data, for all slabs alike


def solve_slab(
    setup: Setup,
    read: Callable[[], Sinograms],
    slices: slice,
    callback: Callback | None = None,
    keeper: Keeper | None = None,
) -> tuple[Array, Account]:
    """`slices` places these among the job's: at most 32, unless they are coupled.

    The sinograms come from a function, so that they are let go once they are packed.
    """
    count, choice, whole = slices.stop - slices.start, setup.choice, setup.whole
    if whole is None and choice.settings.penalty_3d:
        whole = StackedMatrix(setup.plane, count)
    packing = _Packing(setup.plane, count, whole)

    def watch(
        iteration: int, current: Callable[[], list[Array]], history: dict[str, list[Array]]
    ) -> bool:
        assert callback is not None
        readings = {name: packing.per_slice(values[-1]) for name, values in history.items()}
        which = range(slices.start, slices.stop)
        return bool(
            callback(Progress(iteration, which, readings, lambda: packing.unpack(current())))
        )

    def start(problem: Problem) -> Solver:
        return choice.method.solver(problem, choice.settings)

    # The loop refuses a result that is not finite, which says more than NumPy's warnings would.
    with np.errstate(all="ignore"):
        solvers = nested_map(start, _problems(setup, packing, read()))
        outcome = iterate(solvers, watch if callback else None, keeper)
    chosen = {name: np.full(count, value) for name, value in setup.chosen.items()}
    for name in dict.fromkeys(name for solver in solvers for name in solver.chosen):
        # A slice may have had no need to choose what another did.
        values = [solver.chosen.get(name, np.zeros(1, solver.x.dtype)) for solver in solvers]
        chosen[name] = packing.per_slice(np.concatenate(values, axis=None))
    account = Account(
        {name: packing.per_slice(table) for name, table in outcome.history.items()},
        packing.per_slice(outcome.iterations),
        list(packing.per_slice(np.array(outcome.stop_reasons, object))),
        chosen,
        sum((solver.tallies for solver in solvers), Counter()),
    )
    del solvers
    return packing.unpack(outcome.batches), account


@dataclass(frozen=True)
class _Packing:
    """Free slices go one to a lane, in batches as wide as the matrix likes. Coupled slices are one
    long image, in one lane.

    Arrays of shape (slices or 1, elements or 1) become batches, which stay shared where they can.
    """

    plane: SystemMatrix
    count: int
    whole: SystemMatrix | None

    @property
    def parts(self) -> list[slice]:
        return spans(self.count, self.count if self.whole else self.plane.widest_batch)

    def image(self, values: Array, dtype: np.dtype) -> Array:
        if values.size == 1 or self.whole is None:
            return batch.pack(values, dtype)
        shape = self.whole.image_shape[0], self.plane.shape[1]
        return batch.full(shape, values, dtype).reshape(-1, 1)

    def data(self, values: Array, dtype: np.dtype) -> Array:
        values = values.reshape(len(values), -1)
        if values.size == 1 or self.whole is None:
            return batch.pack(values, dtype)
        spread = np.broadcast_to(values, (self.count, self.plane.shape[0]))
        by_view = spread.reshape(self.count, self.plane.views, -1).swapaxes(0, 1)
        return batch.full(by_view.shape, by_view, dtype).reshape(-1, 1)

    def unpack(self, batches: list[Array]) -> Array:
        if self.whole is not None:
            return batches[0].reshape(self.whole.image_shape).copy()
        volume = np.empty((self.count, *self.plane.image_shape), batches[0].dtype)
        for part, x in zip(self.parts, batches, strict=True):
            batch.unpack(x, part.stop - part.start, volume.shape[1:], volume[part])
        return volume

    def per_slice(self, values: Array) -> Array:
        return values.repeat(self.count, axis=-1) if self.whole else values[..., : self.count]


def _problems(setup: Setup, packing: _Packing, sinograms: Sinograms) -> list[Problem]:
    if len(packing.parts) == 1:
        return [_problem(setup, packing, sinograms)]

    def one(part: slice) -> Problem:
        own = replace(setup, fields=setup.fields.of_slab(part))
        return _problem(own, replace(packing, count=part.stop - part.start), sinograms.part(part))

    return nested_map(one, packing.parts)


def _shared(values: Array) -> Array:
    """Drop what does not vary, which makes row and column sums 32 times cheaper."""
    values = values.reshape(len(values), -1)
    if values.dtype == bool and values.all():
        return values[:1, :1]
    if (values == values[:1]).all():
        values = values[:1]
    return values[:, :1] if (values == values[:, :1]).all() else values


def _problem(setup: Setup, packing: _Packing, sinograms: Sinograms) -> Problem:
    choice, fields, dtype = setup.choice, setup.fields, sinograms.values.dtype
    data, image = (partial(pack, dtype=dtype) for pack in (packing.data, packing.image))
    background, none = fields.background, np.zeros((1, 1))
    counts = blank = None
    # Only emission's multiplicative model needs the background on its own side.
    is_modelled = sinograms.counts is None and choice.method.family == "multiplicative"
    if not is_modelled:
        sinograms = sinograms.less(background)
    if sinograms.counts is not None and sinograms.blank is not None and choice.weighs_counts:
        counts = data(sinograms.counts)
        blank = data(np.broadcast_to(sinograms.blank, sinograms.counts.shape))
    lower, upper = (np.where(fields.support, bound, 0) for bound in (fields.lower, fields.upper))
    slice_weight = setup.slice_weight * bool(choice.settings.penalty_3d)
    return Problem(
        matrix=packing.whole or packing.plane,
        kind=sinograms.kind,
        slices=1 if packing.whole else packing.count,
        data=data(sinograms.values),
        valid=data(_shared(sinograms.valid)),
        background=data(background if is_modelled else none),
        counts=counts,
        blank=blank,
        stray=data(none if counts is None else background),
        lower=image(_shared(lower)),
        upper=image(_shared(upper)),
        support=image(_shared(fields.support)),
        start=None if fields.start is None else image(fields.start),
        stated_noise=choice.settings.noise,
        edges=setup.edges,
        axis_weights=(slice_weight,) if packing.whole else (),
    )
