"""The matrix of a circular cone-beam scan on a flat panel."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
import scipy
from numpy.typing import DTypeLike

from recon.arrays import Array, Csr, spans
from recon.compute import batch
from recon.compute.memory import available_bytes
from recon.compute.threads import shares, thread_count, thread_map
from recon.errors import InputError
from recon.geometry import ConeBeam, Geometry
from recon.projector.back_end import BackEnd, Physics
from recon.projector.cone import kernels
from recon.projector.cone.lines import line_pitch, make_lines
from recon.projector.rays.matrix import RayMatrix
from recon.projector.tracing import Rays, trace

# At least this many views cross a strip of this many steps while it is in cache.
VIEWS_TOGETHER = 32
_STEPS = 8
# A block is about this part of the volume, in whole cache lines; and so are a group's frames.
_BLOCKS, _BLOCK_UNIT = 8, 16
_BYTES_TO_TILT_A_PIXEL = 130


class ConeMatrix(BackEnd):
    """Its slices are counted like the rows, and may reach past both ends."""

    geometry: ConeBeam
    couples_slices = True

    @classmethod
    def accepts(cls, geometry: Geometry, physics: Physics | None) -> bool:
        return geometry.pattern == "cone" and physics is None

    def working_bytes(self, slices: int, dtype: np.dtype) -> float:
        cone = self.geometry
        frames = self._views_together * cone.columns * line_pitch(cone.rows + 2 * cone.tilt_reach)
        elements = line_pitch(slices) * self._block_steps * (self.grid.size + 2) + 1.2 * frames
        return elements * dtype.itemsize + _BYTES_TO_TILT_A_PIXEL * cone.rows * cone.columns

    def _panel(self, dtype: DTypeLike) -> "_Panel":
        if np.dtype(dtype) not in self._of_all_views:
            self._of_all_views[np.dtype(dtype)] = _Panel.of(self.geometry, dtype)
        return self._of_all_views[np.dtype(dtype)]

    def _trace(self, upright: ConeBeam, views: slice) -> tuple[Rays, Array]:
        geometry = replace(upright, angles=self.geometry.angles[views])
        scale = self.grid.voxel_size / geometry.source_distance
        return trace(geometry, self.grid, self.model == "length"), scale * turns_of(geometry)

    def _heights(self, upright: ConeBeam) -> tuple[tuple[int, int], tuple[float, float]]:
        levels = self.geometry.source_row - self.volume.slices.start + 0.5, upright.source_row + 0.5
        return (len(self.volume.slices), int(upright.rows)), levels

    def _project(self, image: Array, data: Array, adjoint: bool) -> None:
        """The kernels want z fastest, so the volume is turned for them, a block at a time."""
        size, image = self.grid.size, np.require(image, requirements=["C", "W"])
        block = make_lines((self._block_steps, size + 2), len(image), image.dtype)
        if adjoint:
            batch.fill(image.reshape(-1, 1), 0)
        for views in spans(self.views, self._views_together):
            self._project_views(image, block, data[views], views, adjoint)

    @property
    def _block_steps(self) -> int:
        return min(self.grid.size, -(-self.grid.size // (_BLOCKS * _BLOCK_UNIT)) * _BLOCK_UNIT)

    @property
    def _views_together(self) -> int:
        return max(VIEWS_TOGETHER, self.grid.size // _BLOCKS)

    def _project_views(
        self, image: Array, block: Array, data: Array, views: slice, adjoint: bool
    ) -> None:
        """Threads own views going forward and strips going back, so sums have one order."""
        panel, count, size = self._panel(data.dtype), len(data), self.grid.size
        upright = panel.upright
        frames = make_lines((count, upright.columns), upright.rows, data.dtype)
        shown, traced = frames[..., : upright.rows], self._trace(upright, views)
        heights = self._heights(upright)

        def exchange(axis: int, steps: slice, back: bool) -> None:
            first, lines = steps.start, block[: steps.stop - steps.start]
            top, rows = (first, len(lines)) if axis == 0 else (0, size)
            parts = [(top + y.start, top + y.stop) for y in shares(rows, lines.size)]
            thread_map(lambda y: kernels.exchange(image, axis, first, lines, y, back), parts)

        def cross(axis: int, first: int, own: slice, strips: list[slice]) -> None:
            for strip in strips:
                span, steps = (own.start, own.stop), (first + strip.start, first + strip.stop)
                kernels.project(*traced, span, axis, steps, *heights, block[strip], frames, adjoint)

        if adjoint:
            thread_map(lambda v: np.copyto(shown[v], panel.spread(data[v]).T), range(count))
        for axis, steps in product(np.unique(traced[0].axes).tolist(), spans(size, len(block))):
            exchange(axis, steps, False)
            work = partial(cross, axis, steps.start)
            if adjoint:
                strips = spans(
                    steps.stop - steps.start, min(_STEPS, -(-len(block) // thread_count()))
                )
                thread_map(partial(work, slice(0, count)), [[strip] for strip in strips])
                exchange(axis, steps, True)
            else:
                groups = spans(count, max(1, count // (4 * thread_count())))
                thread_map(partial(work, strips=spans(steps.stop - steps.start, _STEPS)), groups)
        if not adjoint:
            thread_map(lambda v: np.copyto(data[v], panel.record(shown[v].T)), range(count))

    def squared_entries(self) -> float:
        """That of the fan beam, which keeps a penalty's automatic strength the same as there."""
        plane = RayMatrix(self.geometry, self.volume, "joseph")
        return plane.squared_entries() * len(self.volume.slices)

    def _check_room(self, views: int, remedy: str) -> None:
        entries = 5 * views * math.prod(self.data_shape[1:]) * self.grid.size
        if 48 * entries * (3 if self.geometry.tilt else 1) > available_bytes():
            raise InputError(f"This cone-beam matrix is too large to list its entries. {remedy}")

    def row_blocks(self, dtype: DTypeLike) -> Iterator[tuple[slice, Csr]]:
        self._check_room(1, "Use sart, rbi-emml or rbi-smart with many --subsets.")
        panel, per_view = self._panel(dtype), self.shape[0] // self.views
        starts = np.zeros(panel.secants.size + 1, np.int64)
        for view in range(self.views):
            traced = self._trace(panel.upright, slice(view, view + 1))
            fill = partial(kernels.list_entries, *traced, *self._heights(panel.upright), starts)
            count = fill(np.empty(0, np.int64), np.empty(0, dtype))
            voxels, entries = np.empty(count, np.int64), np.empty(count, dtype)
            fill(voxels, entries)
            rows = scipy.sparse.csr_array(
                (entries, voxels, starts), (len(starts) - 1, self.shape[1])
            )
            # The product also merges a voxel that a row holds twice.
            rows = scipy.sparse.diags_array(panel.secants.ravel(), format="csr") @ rows
            rows = rows if panel.tilting is None else panel.tilting @ rows
            yield slice(view * per_view, (view + 1) * per_view), rows

    def tocsr(self, dtype: DTypeLike = np.float32) -> Csr:
        self._check_room(self.views, "Use forward and adjoint, or a block of its views.")
        matrix = scipy.sparse.vstack([rows for _, rows in self.row_blocks(dtype)], format="csr")
        matrix.sort_indices()
        return matrix


@dataclass(frozen=True)
class _Panel:
    """The upright panel that the kernels see. A tilted one interpolates a larger upright one."""

    upright: ConeBeam
    shape: tuple[int, int]
    secants: Array
    tilting: "Csr | None"

    @classmethod
    def of(cls, geometry: ConeBeam, dtype: DTypeLike) -> "_Panel":
        upright, shape, tilting = geometry, (geometry.rows, geometry.columns), None
        if geometry.tilt:
            rows, columns = geometry.untilt(*np.indices(shape))
            top = math.floor(rows.min())
            left = math.floor(min(columns.min(), geometry.axis_column))
            upright = replace(
                geometry,
                tilt=0.0,
                rows=int(rows.max() - top) + 2,
                columns=int(max(columns.max(), geometry.axis_column) - left) + 2,
                center=geometry.axis_column - left,
                center_row=geometry.source_row - top,
            )
            tilting = bilinear(rows - top, columns - left, (upright.rows, upright.columns), dtype)
        return cls(upright, shape, upright.secants(np.arange(upright.rows)).astype(dtype), tilting)

    def record(self, upright: Array) -> Array:
        frame = upright * self.secants
        return frame if self.tilting is None else (self.tilting @ frame.ravel()).reshape(self.shape)

    def spread(self, frame: Array) -> Array:
        """The adjoint of `record`."""
        if self.tilting is not None:
            frame = (self.tilting.T @ frame.ravel()).reshape(self.secants.shape)
        return frame * self.secants


def bilinear(rows: Array, columns: Array, shape: tuple[int, int], dtype: DTypeLike) -> Csr:
    """The matrix that samples a frame at these places. Past an edge it takes the edge's value."""

    def neighbours(places: Array, count: int) -> tuple[Array, Array]:
        below, share = np.divmod(places.reshape(-1, 1), 1)
        indices = (below + np.arange(2)).clip(0, count - 1).astype(np.int32)
        return indices, np.hstack([1 - share, share]).astype(dtype)

    (row, down), (column, across) = neighbours(rows, shape[0]), neighbours(columns, shape[1])
    pixels = (row[:, :, None] * shape[1] + column[:, None]).ravel()
    weights = (down[:, :, None] * across[:, None]).ravel()
    starts = np.arange(0, len(pixels) + 1, 4)
    return scipy.sparse.csr_array((weights, pixels, starts), (rows.size, math.prod(shape)))


def turns_of(geometry: ConeBeam) -> Array:
    angles = np.radians(geometry.angles % 360)
    return np.stack([np.cos(angles), np.sin(angles)], axis=1)


def transpose_planes(target: Array, source: Array) -> None:
    """target[k] = source[k].T, by way of a compact plane, whose columns share no cache set."""

    def copy(planes: slice) -> None:
        compact = np.empty((source.shape[1], source.shape[2] | 1), source.dtype)
        compact = compact[:, : source.shape[2]]
        for plane in range(planes.start, planes.stop):
            compact[:] = source[plane]
            target[plane] = compact.T

    thread_map(copy, spans(len(source), 8))
