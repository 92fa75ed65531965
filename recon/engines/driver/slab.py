"""Run a chosen method on a slab of slices: read its rows, pack them, iterate and unpack."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from recon.arrays import Array
from recon.compute.threads import nested_map
from recon.engines.analytic.fdk import Fdk
from recon.engines.choice import Choice
from recon.engines.driver.checkpoint import CheckpointStore
from recon.engines.driver.log import Callback, Progress, SolverLog
from recon.engines.driver.loop import iterate
from recon.engines.driver.packing import Packing, without_repeats
from recon.engines.driver.setting_arrays import SettingArrays
from recon.engines.problem.problem import Box, Edges, Problem
from recon.engines.problem.solver import Solver
from recon.projector.cone.matrix import ConeMatrix
from recon.projector.matrix import SystemMatrix
from recon.projector.stacked import StackedMatrix
from recon.scan import Sinograms

Read = Callable[[slice], Sinograms]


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
        return Fdk(cone.geometry, cone.grid, self.choice.settings.filter, self.edges, self.band)

    def rows_for(self, slices: slice) -> list[slice]:
        """The detector rows that `solve` will read, in order."""
        if self._fdk is not None:
            return [rows for _, rows in self._fdk.bands(range(slices.start, slices.stop))]
        return [slices if self.coupled is None else slice(0, self.matrix.data_shape[1])]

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

        [rows] = self.rows_for(slices)
        arrays = self.arrays.of_slab(rows, which if self.coupled is None else self.coupled)
        # The loop refuses a result that is not finite, which says more than NumPy's warnings would.
        with np.errstate(all="ignore"):
            solvers = nested_map(start, self._problems(packing, arrays, read(rows)))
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

        began, ones = time.perf_counter(), np.ones(len(slices), int)
        volume = fdk.reconstruct(integrals, slices, self.dtype)
        seconds = (time.perf_counter() - began) * ones
        if callback is not None:
            callback(Progress(1, slices, {"seconds": seconds}, volume.copy))
        reasons = np.full(len(slices), "direct")
        return volume, SolverLog({"seconds": seconds[None]}, ones, reasons, {}, Counter())

    def _problems(self, packing: Packing, arrays: SettingArrays, seen: Sinograms) -> list[Problem]:
        def one(part: slice) -> Problem:
            own = replace(packing, count=part.stop - part.start)
            return self._problem(own, arrays.of_slab(part), seen.part(part))

        if len(packing.parts) == 1:
            return [self._problem(packing, arrays, seen)]
        return nested_map(one, packing.parts)

    def _problem(self, packing: Packing, arrays: SettingArrays, seen: Sinograms) -> Problem:
        choice, background, none = self.choice, arrays.background, np.zeros((1, 1))
        data, image = (partial(pack, dtype=self.dtype) for pack in (packing.data, packing.image))
        counts = blank = None
        # Only emission's multiplicative model needs the background on its own side.
        is_modelled = seen.counts is None and choice.method.family == "multiplicative"
        if not is_modelled:
            seen = seen.less(background)
        if seen.counts is not None and seen.blank is not None and choice.weighs_counts:
            counts, blank = data(seen.counts), data(np.broadcast_to(seen.blank, seen.counts.shape))
        bounds = (np.where(arrays.support, bound, 0) for bound in (arrays.lower, arrays.upper))
        slice_weight = self.slice_weight * bool(choice.settings.penalty_3d)
        return Problem(
            matrix=packing.matrix,
            kind=seen.kind,
            slices=1 if packing.is_whole else packing.count,
            data=data(seen.values),
            valid=data(without_repeats(seen.valid)),
            background=data(background if is_modelled else none),
            counts=counts,
            blank=blank,
            stray=data(none if counts is None else background),
            box=Box(*(image(without_repeats(bound)) for bound in bounds)),
            support=image(without_repeats(arrays.support)),
            start=None if arrays.start is None else image(arrays.start),
            stated_noise=choice.settings.noise,
            edges=self.edges,
            axis_weights=(slice_weight,) if packing.is_whole else (),
        )
