"""The default projector: entries are computed as they are used, and never stored."""

from collections import deque
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import DTypeLike

from recon.arrays import Array, Csr, spans
from recon.compute import batch, simd
from recon.compute.memory import available_bytes
from recon.compute.threads import thread_count, thread_map, using_threads
from recon.errors import InputError
from recon.projector.back_end import BackEnd
from recon.projector.gather import can_gather, gather_adjoint
from recon.projector.rays import single_slice, strips
from recon.projector.stored import StoredMatrix
from recon.projector.tracing import Rays, split_into_runs, trace

_ENTRIES_AT_ONCE = 1 << 19
# Below this many ray steps, waking a thread costs more than it saves.
_STEPS_WORTH_A_THREAD = 1 << 17
# Below this many, the kernel for one slice would not win back the time that it takes to compile.
_STEPS_WORTH_COMPILING = 1 << 23


class RayMatrix(BackEnd):
    widest_batch = batch.MAX_LANES

    @property
    def _rays(self) -> Rays:
        return self.remember(
            "rays", lambda: trace(self.geometry, self.grid, self.model == "length")
        )

    @cached_property
    def _runs(self) -> tuple[Array, Array]:
        return split_into_runs(self._rays, self.views)

    @property
    def _steps(self) -> int:
        return self.traced_rays * self.grid.size

    def for_one_slice(self) -> "RayMatrix":
        def twin() -> SingleSliceMatrix:
            matrix = SingleSliceMatrix(self.geometry, self.volume, self.model)
            matrix.remember("rays", lambda: self._rays)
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
            scratch = strips.make_scratch(rays, self.views, len(lanes), x.dtype)
            while True:
                try:
                    axis, runs, top = shares.popleft()
                except IndexError:
                    return
                strips.project(rays, runs, axis, top, x, out, scratch, False, lanes)
                if top + strips.STEPS < rays.size:
                    shares.append((axis, runs, top + strips.STEPS))

        thread_map(drain, range(threads))

    def adjoint_into(self, y: Array, out: Array) -> None:
        """Threads own strips of the image, first its rows and then its columns."""
        is_joseph32 = y.dtype == np.float32 and self.model == "joseph"
        if is_joseph32 and can_gather(self.geometry, self.grid):
            gather_adjoint(y, self.geometry, self.grid, out)
            return
        batch.fill(out, 0)
        lanes, all_tops = y.shape[1], range(0, self.grid.size, strips.STEPS)
        scratches = [
            strips.make_scratch(self._rays, self.views, lanes, y.dtype)
            for _ in range(min(self._threads(lanes), len(all_tops)))
        ]

        def project(axis: int) -> None:
            tops, runs = iter(all_tops), self._runs[axis]

            def drain(scratch: strips.Scratch) -> None:
                for top in tops:
                    strips.project(
                        self._rays, runs, axis, top, out, y, scratch, True, simd.width(lanes)
                    )

            if len(runs):
                thread_map(drain, scratches)

        project(0)
        project(1)

    def _rows(self, rows: slice, dtype: DTypeLike) -> Csr:
        count = rows.stop - rows.start
        most = count * self._rays.per_pixel * 2 * self.grid.size
        starts = np.empty(count + 1, np.int32)
        voxels, entries = np.empty(most, np.int32), np.empty(most, dtype)
        strips.list_entries(
            self._rays, rows.start, *strips.slot_buffers(dtype), starts, voxels, entries
        )
        used = slice(starts[-1])
        block = scipy.sparse.csr_array(
            (entries[used], voxels[used], starts), shape=(count, self.shape[1])
        )
        if self._rays.per_pixel > 1:
            block.sum_duplicates()
        return block

    def _row_spans(self) -> list[slice]:
        longest_row = self._rays.per_pixel * 2 * self.grid.size
        return spans(self.shape[0], max(1, _ENTRIES_AT_ONCE // longest_row))

    def row_blocks(self, dtype: DTypeLike) -> Iterator[tuple[slice, Csr]]:
        for rows in self._row_spans():
            yield rows, self._rows(rows, dtype)

    def _check_room(self, dtype: DTypeLike) -> None:
        # Two entries a step, each with an index, held twice while the blocks are joined.
        needed = 4 * self._steps * (np.dtype(dtype).itemsize + 4)
        if needed > available_bytes():
            raise InputError(
                f"Storing this matrix needs about {needed / 1e9:.0f} GB, more than is free. "
                "Use --projector streamed, which is the same matrix."
            )

    def tocsr(self, dtype: DTypeLike = np.float32) -> Csr:
        if np.dtype(dtype) not in (np.float32, np.float64):
            raise InputError(f"A stored matrix is float32 or float64, not {np.dtype(dtype)}.")
        self._check_room(dtype)
        blocks = thread_map(lambda rows: self._rows(rows, dtype), self._row_spans())
        matrix = scipy.sparse.vstack(blocks, format="csr")
        matrix.sort_indices()
        return matrix


class SingleSliceMatrix(RayMatrix):
    """For batches of one lane."""

    @cached_property
    def _copies(self) -> Array:
        return single_slice.choose_copies(self._rays)

    def for_one_slice(self) -> "SingleSliceMatrix":
        return self

    def forward_into(self, x: Array, out: Array) -> None:
        with using_threads(self._threads(1)):
            single_slice.project(self._rays, self._copies, x, out)

    def adjoint_into(self, y: Array, out: Array) -> None:
        with using_threads(self._threads(1)):
            single_slice.back_project(self._rays, self._copies, y, out)


class StoredRayMatrix(RayMatrix):
    projector = "stored"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._check_room(np.float32)

    @cached_property
    def _stored(self) -> StoredMatrix:
        return StoredMatrix(self.tocsr(), self.image_shape, self.data_shape)

    def for_one_slice(self) -> "StoredRayMatrix":
        return self

    def forward_into(self, x: Array, out: Array) -> None:
        self._stored.forward_into(x, out)

    def adjoint_into(self, y: Array, out: Array) -> None:
        self._stored.adjoint_into(y, out)
