"""The matrix of a cone or a parallel beam on any trajectory."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy
from numpy.typing import DTypeLike

from recon.arrays import Array, Csr, spans
from recon.compute import batch
from recon.compute.memory import available_bytes
from recon.compute.threads import thread_count, thread_map
from recon.errors import InputError
from recon.geometry import Geometry, VectorBeam, Volume
from recon.projector.back_end import BackEnd, Physics
from recon.projector.cone.matrix import bilinear
from recon.projector.rays.matrix import RayMatrix
from recon.projector.vectors import kernels
from recon.projector.vectors.patches import SCREEN_AXES, Patch, patches_of

# This many screens meet a strip of this many planes, which is copied for them.
_SCREENS, _PLANES = 32, 16
_MOST_TILT = 5.0  # Degrees. FBP filters along the rows


class VectorMatrix(BackEnd):
    """A voxel's share of a screen's pixel is the overlap of their areas. Rays interpolate those."""

    geometry: VectorBeam
    models = ("joseph",)
    couples_slices = True

    @classmethod
    def accepts(cls, geometry: Geometry, physics: Physics | None) -> bool:
        return isinstance(geometry, VectorBeam) and physics is None

    @cached_property
    def can_filter_back(self) -> bool:  # type: ignore[override]
        """On a circle, a helix or a leaning axis, with rows that lie across it."""
        if (screw := self.geometry.screw) is None or np.ptp(self.geometry.angles) == 0:
            return False
        is_across = (
            abs(screw.first[2, 0]) > math.cos(math.radians(_MOST_TILT)) * self.geometry.pitch
        )
        return is_across and not (screw.rise and screw.lean(self.geometry.is_cone) > 1)

    @cached_property
    def _patches(self) -> list[Patch]:
        if "patches" not in self._of_all_views:
            return patches_of(self.geometry, self.volume)
        return self._of_all_views["patches"]

    def _block(self, views: Array) -> "VectorMatrix":
        by_view: dict[int, list[Patch]] = {}
        for patch in self._patches:
            by_view.setdefault(patch.view, []).append(patch)
        block = self.on(self.geometry.select_views(views))
        own = [p._replace(view=k) for k, view in enumerate(views.tolist()) for p in by_view[view]]
        block._of_all_views = {"patches": own}
        return block

    @property
    def traced_rays(self) -> int:
        return 20 * self.views

    def working_bytes(self, slices: int, dtype: np.dtype) -> float:
        screens = 6 * _SCREENS * (self.geometry.rows + 16) * (self.geometry.columns + 16)
        strips = (thread_count() + 1) * _PLANES * self.grid.size * max(slices, self.grid.size)
        return (screens + strips) * dtype.itemsize

    def filtering_bytes(self, wide: Geometry, slices: int, dtype: np.dtype) -> float:
        return 16 * _SCREENS * self.geometry.rows * wide.columns * dtype.itemsize

    def _project(self, image: Array, data: Array, adjoint: bool) -> None:
        def warp(patch: Patch, screen: Array) -> None:
            how = patch.pixels, patch.samples, patch.warp, patch.ways
            kernels.warp(screen, data[patch.view], *how, adjoint)

        if adjoint:
            batch.fill(image.reshape(-1, 1), 0)
        self._sweep(image, warp, adjoint)

    def add_filtered(self, image: Array, filtered: Array) -> None:
        """FDK's back projection of (view, row, column), weighted by each voxel's magnification."""
        is_cone = self.geometry.is_cone

        def sample(patch: Patch, screen: Array) -> None:
            weight = float(np.prod(_usual_pitches(patch)))
            weight /= (patch.depth * self.geometry.power) ** 2 if is_cone else 1
            frame, back = filtered[patch.view], np.linalg.inv(patch.warp)
            kernels.sample(screen, patch.shape, frame, patch.pixels, back, weight, is_cone)

        self._sweep(image, sample, True)

    def _sweep(self, image: Array, warp: Callable[[Patch, Array], None], adjoint: bool) -> None:
        for axis, others in enumerate(SCREEN_AXES):
            patches = [patch for patch in self._patches if patch.axis == axis]
            for part in spans(len(patches), _SCREENS):
                _Group(patches[part], image.transpose(axis, *others)).run(warp, adjoint)

    def squared_entries(self) -> float:
        """From that of the fan beam, so that a penalty's automatic strength is as it is there."""
        beam, plane = self.geometry, self.geometry.plane()
        squares = RayMatrix(
            plane, Volume(replace(self.grid, middle=(0, 0))), "joseph"
        ).squared_entries()
        rays = beam.spacing * beam.power / beam.row_pitch  # That cross a voxel, one above another
        seen = len(self.volume.slices)
        return (
            squares
            * rays
            * min(rays, 1)
            * (min(seen, beam.rows / rays * 1.2) if beam.is_upright else seen)
        )

    def row_blocks(self, dtype: DTypeLike) -> Iterator[tuple[slice, Csr]]:
        per_view = self.shape[0] // self.views
        if 800 * per_view * max(self.image_shape) > available_bytes():
            raise InputError(
                "This matrix is too large to list its entries. Use sart, rbi-emml or rbi-smart "
                "with many --subsets."
            )
        for view in range(self.views):
            parts = [self._entries(patch) for patch in self._patches if patch.view == view]
            yield (
                slice(view * per_view, (view + 1) * per_view),
                sum(parts[1:], parts[0]).astype(dtype),
            )

    def tocsr(self, dtype: DTypeLike = np.float32) -> Csr:
        if 300 * self.shape[0] * max(self.image_shape) > available_bytes():
            raise InputError(
                "This matrix is too large to list. Use forward and adjoint, or a block."
            )
        matrix = scipy.sparse.vstack([rows for _, rows in self.row_blocks(dtype)], format="csr")
        matrix.sort_indices()
        return matrix

    def _entries(self, patch: Patch) -> Csr:
        """(pixel of the view, voxel)."""
        voxels = np.arange(self.shape[1]).reshape(self.image_shape)
        voxels = voxels.transpose(patch.axis, *SCREEN_AXES[patch.axis])
        planes = [_overlaps(patch, plane, voxels.shape[1:]) for plane in range(len(voxels))]
        screen = scipy.sparse.hstack(planes, format="csr")
        screen = scipy.sparse.csr_array(
            (screen.data, voxels.ravel()[screen.indices], screen.indptr), screen.shape
        )
        top, bottom, left, right = patch.pixels
        rows, columns = (a.ravel() for a in np.mgrid[top:bottom, left:right])
        middles, count = np.array([rows, columns, np.ones(len(rows))]), math.prod(patch.samples)
        lengths = np.linalg.norm(patch.ways @ middles, axis=0) / np.abs(patch.warp[2] @ middles)
        warps = []
        for sample in np.ndindex(patch.samples):
            y, x, scale = patch.warp @ (
                middles + np.r_[np.add(sample, 0.5) / patch.samples - 0.5, 0][:, None]
            )
            warps.append(bilinear(y / scale, x / scale, patch.shape, float))
        places = rows * self.geometry.columns + columns, np.arange(len(rows))
        placed = scipy.sparse.csr_array(
            (lengths / count, places), (self.shape[0] // self.views, len(rows))
        )
        return placed @ sum(warps[1:], warps[0]) @ screen


def _usual_pitches(patch: Patch) -> Array:
    """Of the screen's pixels, in voxels of the plane where it stands."""
    return patch.placing[:, 3] * patch.depth if patch.placing[0, 3] else patch.placing[:, 2]


def _overlaps(patch: Patch, plane: int, shape: tuple[int, ...]) -> Csr:
    starts, widths = (patch.placing[:, k] + plane * patch.placing[:, k + 1] for k in (0, 2))
    if widths[1] * kernels.MOST_MAGNIFIED <= _usual_pitches(patch)[1]:
        return scipy.sparse.csr_array((math.prod(patch.shape), math.prod(shape)))
    sides = []
    for start, width, pixels, voxels in zip(starts, widths, patch.shape, shape, strict=True):
        edges = start + width * np.arange(pixels + 1)[:, None]
        sides.append(
            scipy.sparse.csr_array(np.diff((edges - np.arange(voxels)).clip(0, 1), axis=0) / width)
        )
    return scipy.sparse.kron(*sides, format="csr")


def _padded(count: int, rows: int, columns: int, dtype: DTypeLike) -> Array:
    """Zeros, with room for whole bands and vectors, and rows that share no cache set."""
    return batch.full(
        (count, rows + kernels.BAND, (-(-columns // kernels.LANES) | 1) * kernels.LANES), 0, dtype
    )


class _Group:
    """Screens that face the same planes: the first axis of `planes`, a view of the volume."""

    def __init__(self, patches: list[Patch], planes: Array) -> None:
        self._patches, self._shapes = patches, np.array([patch.shape for patch in patches])
        self._placings = np.array([np.c_[one.placing, _usual_pitches(one)] for one in patches])
        down, across = self._shapes.max(axis=0)
        self._screens = _padded(len(patches), down, across, planes.dtype)
        ends = self._placings[..., :4].reshape(-1, 2, 2, 2) @ np.array([[1, 1], [0, len(planes)]])
        starts, widths = ends[:, :, 0], ends[:, :, 1]  # (screen, axis, first or last plane)
        seen = np.array([starts[:, 0], starts[:, 0] + widths[:, 0] * self._shapes[:, :1]])
        self._top = int(np.clip(seen.min(), 0, planes.shape[1]))
        self._planes = planes[:, self._top : max(0, math.ceil(seen.max()))]
        narrowest = np.maximum(
            widths[:, 1].min(axis=1), self._placings[:, 1, 4] / kernels.MOST_MAGNIFIED
        )
        self._stride = max(widths[:, 1].max(), 1 / narrowest.min(), 1)

    def _cross(self, strip: Array, planes: slice, own: slice, adjoint: bool) -> None:
        source, target = (self._screens, strip) if adjoint else (strip, self._screens)
        taps, blocks = (
            math.ceil(kernels.LANES * self._stride) + kernels.LANES,
            target.shape[2] // kernels.LANES,
        )
        margin = (2 * taps // kernels.LANES + 2) * kernels.LANES
        scratch = (
            batch.empty((blocks * taps * kernels.LANES,), strip.dtype),
            np.empty(blocks, np.int64),
            batch.full((kernels.BAND, source.shape[2] + 2 * margin), 0, strip.dtype),
        )
        screens = self._screens[own], self._shapes[own], self._placings[own]
        kernels.cross(
            strip, (planes.start, self._top), self._planes[planes].shape, *screens, scratch, adjoint
        )

    def run(self, warp: Callable[[Patch, Array], None], adjoint: bool) -> None:
        """Threads own screens going forward and strips going back, so sums have one order."""
        count, (depth, rows, columns) = len(self._patches), self._planes.shape
        strips = spans(depth, _PLANES) if rows else []

        def back(planes: slice) -> None:
            own = self._planes[planes]
            strip = _padded(len(own), rows, columns, own.dtype)
            self._cross(strip, planes, slice(0, count), True)
            kernels.exchange(own, strip, True)

        def forward(screens: slice) -> None:
            strip = _padded(_PLANES, rows, columns, self._planes.dtype)
            for planes in strips:
                kernels.exchange(self._planes[planes], strip, False)
                self._cross(strip, planes, screens, False)

        if not adjoint:
            thread_map(forward, spans(count, -(-count // thread_count())))
        thread_map(lambda k: warp(self._patches[k], self._screens[k]), range(count))
        if adjoint:
            thread_map(back, strips)
