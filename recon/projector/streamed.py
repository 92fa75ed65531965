"""The default projector: entries are computed as they are used, and never stored."""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from recon.arrays import Array, spans
from recon.compute import batch, simd
from recon.compute.memory import available_bytes
from recon.compute.threads import thread_count, thread_map, using_threads
from recon.errors import InputError
from recon.geometry import Geometry, Grid
from recon.projector import kernels, lone
from recon.projector.matrix import SystemMatrix
from recon.projector.rays import Rays, split_into_runs, trace
from recon.projector.smear import can_gather, gather_adjoint

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ENTRIES_AT_ONCE = 1 << 19
# Below this many ray steps, waking a thread costs more than it saves.
_STEPS_WORTH_A_THREAD = 1 << 17
# Below this many, the kernel for a lone slice would not win back the time that it takes to compile.
_STEPS_WORTH_COMPILING = 1 << 23


class StreamedMatrix(SystemMatrix):
    geometry: Geometry
    grid: Grid

    def __init__(self, geometry: Geometry, grid: Grid, exact_lengths: bool = False) -> None:
        super().__init__(grid.shape, (geometry.views, geometry.columns))
        self.geometry, self.grid, self._exact_lengths = geometry, grid, exact_lengths
        self._traced: dict[str, Rays] = {}  # Filled on first use: FBP needs no rays
        self._tops = range(0, grid.size, kernels.STEPS)

    @property
    def _rays(self) -> Rays:
        if "rays" not in self._traced:
            self._traced["rays"] = trace(self.geometry, self.grid, self._exact_lengths)
        return self._traced["rays"]

    @cached_property
    def _runs(self) -> tuple[Array, Array]:
        return split_into_runs(self._rays, self.views)

    @property
    def _steps(self) -> int:
        return len(self._rays.axes) * self.grid.size

    def _block(self, views: Array) -> "StreamedMatrix":
        geometry = self.geometry.select_views(views)
        return type(self)(geometry, self.grid, self._exact_lengths)

    def for_one_slice(self) -> "StreamedMatrix":
        def twin() -> LoneMatrix:
            matrix = LoneMatrix(self.geometry, self.grid, self._exact_lengths)
            matrix._traced = self._traced
            return matrix

        is_large = self.shape[0] * self.grid.size >= _STEPS_WORTH_COMPILING
        return self.remember("for one slice", twin) if is_large else self

    def _threads(self, lanes: int) -> int:
        work = self._steps * max(1, lanes // 8)
        return max(1, min(thread_count(), work // _STEPS_WORTH_A_THREAD))

    def forward_into(self, x: Array, out: Array) -> None:
        """A share of the rays crosses its strips in order, whichever threads take it across, so
        each sum has one order. With more shares than threads, none waits for a slower one."""
        batch.fill(out, 0)
        rays, lanes, threads = self._rays, simd.width(x.shape[1]), self._threads(x.shape[1])
        shares = deque(
            (axis, runs[part], 0)
            for axis, runs in enumerate(self._runs)
            for part in spans(len(runs), len(runs) // (threads // 2 + 1) + 1)
        )

        def drain(_: int) -> None:
            scratch = kernels.make_scratch(rays, self.views, len(lanes), x.dtype)
            with suppress(IndexError):
                while True:
                    axis, runs, top = shares.popleft()
                    kernels.project(rays, runs, axis, top, x, out, scratch, False, lanes)
                    if top + kernels.STEPS < rays.size:
                        shares.append((axis, runs, top + kernels.STEPS))

        thread_map(drain, range(threads))

    def adjoint_into(self, y: Array, out: Array) -> None:
        """Threads own strips of the image, first its rows and then its columns."""
        is_joseph32 = y.dtype == np.float32 and not self._exact_lengths
        if is_joseph32 and can_gather(self.geometry, self.grid):
            gather_adjoint(y, self.geometry, self.grid, out)
            return
        batch.fill(out, 0)
        lanes = y.shape[1]
        scratches = [
            kernels.make_scratch(self._rays, self.views, lanes, y.dtype)
            for _ in range(min(self._threads(lanes), len(self._tops)))
        ]

        def project(axis: int) -> None:
            tops, runs = iter(self._tops), self._runs[axis]

            def drain(scratch: kernels.Scratch) -> None:
                for top in tops:
                    kernels.project(
                        self._rays, runs, axis, top, out, y, scratch, True, simd.width(lanes)
                    )

            if len(runs):
                thread_map(drain, scratches)

        project(0)
        project(1)

    def _rows(self, rows: slice, dtype: DTypeLike) -> "csr_array":
        from scipy.sparse import csr_array

        count = rows.stop - rows.start
        most = count * self._rays.per_pixel * 2 * self.grid.size
        starts = np.empty(count + 1, np.int32)
        voxels, entries = np.empty(most, np.int32), np.empty(most, dtype)
        kernels.list_entries(
            self._rays, rows.start, *kernels.slot_buffers(dtype), starts, voxels, entries
        )
        used = slice(starts[-1])
        block = csr_array((entries[used], voxels[used], starts), shape=(count, self.shape[1]))
        if self._rays.per_pixel > 1:
            block.sum_duplicates()
        return block

    def _row_spans(self) -> list[slice]:
        longest_row = self._rays.per_pixel * 2 * self.grid.size
        return spans(self.shape[0], max(1, _ENTRIES_AT_ONCE // longest_row))

    def row_blocks(self, dtype: DTypeLike) -> Iterator[tuple[slice, "csr_array"]]:
        for rows in self._row_spans():
            yield rows, self._rows(rows, dtype)

    def tocsr(self, dtype: DTypeLike = np.float32) -> "csr_array":
        from scipy.sparse import vstack

        if np.dtype(dtype) not in (np.float32, np.float64):
            raise InputError(f"A stored matrix is float32 or float64, not {np.dtype(dtype)}.")
        # Two entries a step, each with an index, held twice while the blocks are joined.
        needed = 4 * self._steps * (np.dtype(dtype).itemsize + 4)
        if needed > available_bytes():
            raise InputError(
                f"Storing this matrix needs about {needed / 1e9:.0f} GB, more than is free. "
                "Use --projector streamed, which is the same matrix."
            )
        blocks = thread_map(lambda rows: self._rows(rows, dtype), self._row_spans())
        matrix = vstack(blocks, format="csr")
        matrix.sort_indices()
        return matrix


class LoneMatrix(StreamedMatrix):
    """For batches of one lane."""

    @cached_property
    def _copies(self) -> Array:
        return lone.choose_copies(self._rays)

    def for_one_slice(self) -> "LoneMatrix":
        return self

    def forward_into(self, x: Array, out: Array) -> None:
        with using_threads(self._threads(1)):
            lone.project(self._rays, self._copies, x, out)

    def adjoint_into(self, y: Array, out: Array) -> None:
        with using_threads(self._threads(1)):
            lone.back_project(self._rays, self._copies, y, out)
