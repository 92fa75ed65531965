"""Run a chosen method on a slab of slices: read its rows, pack them, iterate and unpack."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from recon.arrays import Array, spans
from recon.compute.threads import nested_map
from recon.engines.analytic.fdk import Fdk
from recon.engines.analytic.filtering import Window
from recon.engines.choice import Choice
from recon.engines.driver.checkpoint import CheckpointStore
from recon.engines.driver.log import Callback, Progress, SolverLog
from recon.engines.driver.loop import iterate
from recon.engines.driver.packing import Packing, without_repeats
from recon.engines.driver.setting_arrays import SettingArrays
from recon.engines.problem.measured import Measured, PackedFrames
from recon.engines.problem.problem import Box, Edges, Problem
from recon.engines.problem.solver import Solver
from recon.projector.cone.matrix import ConeMatrix
from recon.projector.matrix import SystemMatrix
from recon.projector.stacked import StackedMatrix
from recon.scan import Sinograms

_BANDS, _RAYS_IN_A_BAND = 8, 1 << 20

Read = Callable[[slice], Sinograms]


def band_to_pack(shape: tuple[int, ...]) -> int:
    """The rows of (views, rows, columns) that are read and cleaned at once."""
    views, rows, columns = shape
    return min(rows, max(-(-rows // _BANDS), _RAYS_IN_A_BAND // (views * columns)))


@dataclass(frozen=True)
class SlabSolver:
    """All that a slab needs besides its data."""

    matrix: SystemMatrix
    choice: Choice
    arrays: SettingArrays
    dtype: np.dtype
    # The slices of a matrix that takes them all at once. They may reach past the volume's ends.
    coupled: range | None = None
    slice_weight: float = 1.0  # Of a 3-D penalty's differences between slices
    edges: Edges = Edges.CLEAR
    band: int = 0  # Rows that FDK filters at once
    chosen: dict[str, float] = field(default_factory=dict)  # From the data, for all slabs alike

    @cached_property
    def _fdk(self) -> Fdk | None:
        """FDK is a sum over rows, so it alone need not hold all those that its slices see."""
        if not (self.band and isinstance(cone := self.matrix, ConeMatrix)):
            return None
        window = Window(self.choice.settings.filter, self.choice.settings.cutoff)
        return Fdk(cone.geometry, cone.grid, window, self.edges, self.band)

    @property
    def _packs_frames(self) -> bool:
        return self.coupled is not None and self.choice.method.packs_frames

    def rows_for(self, slices: slice) -> list[slice]:
        """The detector rows that `solve` will read, in order."""
        if self._fdk is not None:
            return [rows for _, rows in self._fdk.bands(range(slices.start, slices.stop))]
        if self.coupled is None:
            return [slices]
        rows = self.matrix.data_shape[1]
        return spans(rows, band_to_pack(self.matrix.data_shape) if self._packs_frames else rows)

    def solve(
        self,
        read: Read,
        slices: slice,
        callback: Callback | None = None,
        store: CheckpointStore | None = None,
    ) -> tuple[Array, SolverLog]:
        """At most 32 slices, unless they are coupled. Sinograms are let go once they are packed."""
        which, matrix = range(slices.start, slices.stop), self.matrix
        if self._fdk is not None:
            return self._stream(self._fdk, read, which, callback)
        if self.coupled is None and self.choice.settings.penalty_3d:
            matrix = StackedMatrix(matrix, len(which))
        packing = Packing(matrix, len(which), self.coupled is not None or matrix is not self.matrix)

        def watch(
            iteration: int, current: Callable[[], list[Array]], last: dict[str, Array]
        ) -> bool:
            assert callback is not None
            readings = {name: packing.per_slice(values) for name, values in last.items()}
            said = callback(Progress(iteration, which, readings, lambda: packing.unpack(current())))
            return isinstance(said, bool | np.bool_) and bool(said)

        def start(problem: Problem) -> Solver:
            return self.choice.method.solver(problem, self.choice.settings)

        bands = self.rows_for(slices)
        rows = slice(bands[0].start, bands[-1].stop)
        arrays = self.arrays.of_slab(rows, which if self.coupled is None else self.coupled)
        # The loop refuses a result that is not finite, which says more than NumPy's warnings would.
        with np.errstate(all="ignore"):
            solvers = nested_map(start, self._problems(packing, arrays, read, bands))
            batches, log = iterate(solvers, watch if callback else None, store)
        del solvers
        log = log.each(packing.per_slice)
        log.chosen = {name: np.full(len(which), v) for name, v in self.chosen.items()} | log.chosen
        return packing.unpack(batches), log

    def _stream(
        self, fdk: Fdk, read: Read, slices: range, callback: Callback | None
    ) -> tuple[Array, SolverLog]:
        def integrals(rows: slice) -> Array:
            seen = read(rows).less(self.arrays.of_slab(rows, slices).background)
            return seen.values if seen.valid.all() else seen.bridged()

        began = time.perf_counter()
        volume = fdk.reconstruct(integrals, slices, self.dtype)
        seconds = np.full(len(slices), time.perf_counter() - began)
        if callback is not None:
            callback(Progress(1, slices, {"seconds": seconds}, volume.copy))
        return volume, SolverLog.direct(seconds)

    def _problems(
        self, packing: Packing, arrays: SettingArrays, read: Read, bands: list[slice]
    ) -> list[Problem]:
        if self._packs_frames:
            return [self._problem(packing, arrays, self._frames(arrays.background, read, bands))]
        seen = read(*bands)

        def one(part: slice) -> Problem:
            own, given = replace(packing, count=part.stop - part.start), arrays.of_slab(part)
            return self._problem(own, given, self._batches(own, given.background, seen.part(part)))

        if len(packing.parts) == 1:
            return [self._problem(packing, arrays, self._batches(packing, arrays.background, seen))]
        return nested_map(one, packing.parts)

    def _frames(self, background: Array, read: Read, bands: list[slice]) -> PackedFrames:
        frames = PackedFrames(self.matrix.data_shape, self.dtype, background)
        for rows in bands:
            frames.fill(
                rows, read(rows).less(background[rows] if len(background) > 1 else background)
            )
        return frames

    def _batches(self, packing: Packing, background: Array, seen: Sinograms) -> Measured:
        data, none = partial(packing.data, dtype=self.dtype), np.zeros((1, 1))
        counts = blank = None
        # Only emission's multiplicative model needs the background on its own side.
        is_modelled = seen.counts is None and self.choice.method.family == "multiplicative"
        if not is_modelled:
            seen = seen.less(background)
        if seen.counts is not None and seen.blank is not None and self.choice.weighs_counts:
            counts, blank = data(seen.counts), data(np.broadcast_to(seen.blank, seen.counts.shape))
        return Measured(
            kind=seen.kind,
            columns=packing.matrix.data_shape[-1],
            data=data(seen.values),
            valid=data(without_repeats(seen.valid)),
            background=data(background if is_modelled else none),
            counts=counts,
            blank=blank,
            stray=data(none if counts is None else background),
        )

    def _problem(
        self, packing: Packing, arrays: SettingArrays, measured: Measured | PackedFrames
    ) -> Problem:
        image, settings = partial(packing.image, dtype=self.dtype), self.choice.settings
        bounds = (np.where(arrays.support, bound, 0) for bound in (arrays.lower, arrays.upper))
        slice_weight = self.slice_weight * bool(settings.penalty_3d)
        return Problem(
            matrix=packing.matrix,
            slices=1 if packing.is_whole else packing.count,
            measured=measured,
            box=Box(*(image(without_repeats(bound)) for bound in bounds)),
            support=image(without_repeats(arrays.support)),
            start=None if arrays.start is None else image(arrays.start),
            stated_noise=settings.noise,
            edges=self.edges,
            axis_weights=(slice_weight,) if packing.is_whole else (),
        )
