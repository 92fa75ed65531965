"""How much of a volume to solve at once."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from recon.arrays import spans
from recon.compute.batch import LANE_COUNTS, MAX_LANES, lanes_for
from recon.compute.memory import available_bytes
from recon.compute.threads import thread_count
from recon.engines.analytic.filtering import widened
from recon.engines.driver.slab import band_to_pack
from recon.errors import InputError
from recon.geometry import ConeBeam
from recon.pipeline.planning.constraints import VOXEL_SETTINGS
from recon.pipeline.planning.request import Request
from recon.pipeline.planning.windows import Window, window_for
from recon.prepare.cleaning.steps import cleaning_asked, halo
from recon.projector.back_end import BackEnd
from recon.projector.cone.lines import line_pitch
from recon.projector.cone.matrix import VIEWS_TOGETHER, ConeMatrix
from recon.units import format_bytes

SHARE_OF_FREE = 0.7
INTERPRETER = 330e6  # Python, the libraries and the compiler
_BYTES_TO_TRACE_A_RAY, _BYTES_OF_A_RAY = 70, 17
_BYTES_TO_SURVEY_A_RAY = 110  # The rows in which the axis is found, and their spectra
# Arrays the size of the rows, while they are corrected, and while they are cleaned too.
_CORRECTING, _CLEANING = 4.0, 14.0
# A 3-D penalty's reach: on each side, slices that are solved and dropped.
PENALTY_OVERLAP = 12
_VOXELS_IN_A_SLAB, _ROWS_READ_TOGETHER = 1 << 23, 16
_THINNEST, _MOST_REPEATS = 8, 6.0  # Of slabs with windows
_BYTES_OF_PARTS = 10e6  # A thread's few lines of packed frames, unpacked
_BANDS = (128, 64, 32, 16, 8)


@dataclass(frozen=True)
class Budget:
    """`tasks` slabs in `processes` processes share `limit` bytes. `slots` slabs run at once."""

    limit: float
    processes: int = 1
    tasks: int = 1
    slots: int = 1

    @classmethod
    def of(cls, memory: float | None) -> "Budget":
        return cls(SHARE_OF_FREE * available_bytes() + INTERPRETER if memory is None else memory)


@dataclass(frozen=True)
class Slabs:
    rows: int
    overlap: int = 0  # Slices solved on each side of a slab, and dropped
    band: int = 0  # For FDK: detector rows filtered at once
    peak: float = 0.0  # Bytes, at most
    limit: float = 0.0  # Bytes that were allowed
    read: int = 0  # Detector rows read at once, where that is more than a slab's
    in_windows: bool = False  # Each is solved from its own `Window` of the scan
    repeats: float = 1.0  # Their work over that of one whole solve


class TooLarge(InputError):
    def __init__(self, needed: float, limit: float, remedy: str) -> None:
        super().__init__(
            f"This job needs about {format_bytes(needed)} of memory, and may use "
            f"{format_bytes(limit)}. {remedy} or a higher --memory."
        )
        self.needed, self._facts = needed, (needed, limit, remedy)

    def __reduce__(self) -> tuple[type, tuple[float, float, str]]:
        return TooLarge, self._facts


class MemoryEstimate:
    """An upper estimate of a job's memory: it allows for bad rays that differ in every slice."""

    def __init__(self, request: Request) -> None:
        scan, itemsize = request.scan, request.dtype.itemsize
        self._request, self._scan, self._choice = request, scan, request.choice
        self._matrix, self._halo = request.matrix, halo(scan, request.options)
        self._voxels, self._rays = math.prod(request.matrix.grid.shape), math.prod(scan.shape[::2])
        self._image, self._sinogram = self._voxels * itemsize, self._rays * itemsize
        self._streams = isinstance(request.matrix, ConeMatrix) and request.choice.is_direct
        self._is_whole = request.matrix.couples_slices and not self._streams
        self._has_windows = self._is_whole and scan.geometry.has_windows

    def fit(self, budget: Budget) -> Slabs:
        """The largest slabs that fit, and that leave no worker idle."""
        least, options = math.inf, self._options(-(-self._request.slices // budget.slots))
        for slabs in options:
            tasks = budget.tasks
            if self._is_whole:
                tasks = min(tasks, -(-self._request.slices // slabs.rows))
            peak = budget.processes * INTERPRETER + self._total(slabs.peak, tasks)
            if peak <= budget.limit:
                return replace(slabs, peak=peak, limit=budget.limit)
            least = min(least, peak)
        remedy = "Use --bin 2, a smaller --size, --no-pad"
        if self._is_whole:
            has_fbp = self._matrix.can_filter_back and not self._choice.is_direct
            remedy = "Use --bin 2, fewer --rows" + ", --method fbp" * has_fbp
        if self._has_windows:
            remedy = f"Its rays cross too many slices for thinner slabs to save memory. {remedy}"
        raise TooLarge(least, budget.limit, remedy)

    def _total(self, slab: float, tasks: int) -> float:
        settings = self._choice.settings
        given = [getattr(settings, name) for name in (*VOXEL_SETTINGS, "background")]
        held = sum(getattr(value, "nbytes", 0) for value in given)
        if settings.support is not None:  # Its mask, and an automatic one's making.
            held += 3 * self._request.slices * self._voxels
        if reach := self._request.smoothing_reach:
            slab += 3 * min(self._request.slices, MAX_LANES + 2 * reach) * self._image
        return held + max(tasks * slab, _BYTES_TO_SURVEY_A_RAY * self._rays)

    def _options(self, most: int) -> Iterator[Slabs]:
        """Best first. Their peaks are those of one slab alone."""
        rows, choice = self._request.slices, self._choice
        if self._streams and isinstance(self._matrix, ConeMatrix):
            yield from self._fdk_options(self._matrix.geometry, most)
        elif self._has_windows:
            yield from self._window_options()
        elif self._is_whole or choice.settings.penalty_3d:
            yield Slabs(rows, peak=self._coupled(rows))
            solved = range((rows - 1) // MAX_LANES * MAX_LANES, 0, -MAX_LANES)
            for count in () if self._is_whole else solved:
                kept = count - 2 * PENALTY_OVERLAP
                yield Slabs(kept, PENALTY_OVERLAP, peak=self._coupled(count), repeats=count / kept)
        elif self._matrix.widest_batch == 1:
            yield from self._threaded_options(most)
        else:
            widths = [
                lanes for lanes in reversed(LANE_COUNTS) if lanes <= lanes_for(min(most, MAX_LANES))
            ]
            for count in (min(rows, lanes) for lanes in widths):
                yield Slabs(count, peak=self._slab(count, lanes_for(count), lanes_for(count), 0))

    def _window_options(self) -> Iterator[Slabs]:
        """The whole comes first, unless the user's slices are only some of what the scan sees."""
        request, scan = self._request, self._scan
        slices, whole = request.slices, scan.shape[0] * len(request.layout.solved.slices)
        if not scan.geometry.is_upright and not self._choice.is_direct:
            yield Slabs(slices, peak=self._coupled(slices))
            return
        count = 1
        while count == 1 or slices / count >= _THINNEST:
            windows = [window_for(request, part) for part in spans(slices, -(-slices // count))]
            repeats = sum(window.work for window in windows) / whole
            if count == 1 and repeats > 0.8:
                yield Slabs(slices, peak=self._coupled(slices))
            elif repeats <= _MOST_REPEATS:
                peak = max(map(self._in_window, windows))
                yield Slabs(-(-slices // count), peak=peak, in_windows=True, repeats=repeats)
            else:
                return
            count = math.ceil(1.2 * count)

    def _in_window(self, window: Window) -> float:
        """The views are taken as fewer rows of them all."""
        rows, slices = window.rows.stop - window.rows.start, len(window.solved)
        rows = math.ceil(rows * len(window.views) / self._scan.shape[0])
        matrix = self._matrix.on(window.geometry)
        if self._choice.method.packs_frames:
            return self._packed(matrix, slices)
        return (
            self._slab(rows, slices, rows, self._projecting(slices, matrix)) + slices * self._image
        )

    def _threaded_options(self, most: int) -> Iterator[Slabs]:
        """Slices are solved one to a thread, so a thick slab saves only the cost of a slab."""
        threads, halo = thread_count(), self._halo
        rounds = max(1, _VOXELS_IN_A_SLAB // self._voxels // threads)
        # Each slab cleans its halo again.
        thickest = min(most, MAX_LANES, max(rounds, -(-4 * halo // threads)) * threads)
        for count in dict.fromkeys(max(1, thickest >> halvings) for halvings in range(6)):
            peak = self._slab(count, count, count, self._projecting(count))
            if count < (read := min(most, _ROWS_READ_TOGETHER)):
                yield Slabs(count, peak=peak + 2 * self._raw(read + 2 * halo), read=read + 2 * halo)
            yield Slabs(count, peak=peak)

    def _projecting(self, slices: int, matrix: BackEnd | None = None) -> float:
        matrix, dtype = matrix or self._matrix, self._request.dtype
        total = (
            0
            if self._choice.is_direct and not self._is_whole
            else matrix.working_bytes(slices, dtype)
        )
        if matrix.can_filter_back and self._choice.method.family in ("direct", "primal-dual"):
            total += matrix.filtering_bytes(widened(matrix.geometry, matrix.grid), slices, dtype)
        return total

    def _preparing(self, rows: int) -> float:
        arrays = _CLEANING if cleaning_asked(self._request.options) else _CORRECTING
        return min(self._scan.rows, rows + 2 * self._halo) * (
            arrays * self._sinogram + self._raw(1)
        )

    def _raw(self, rows: int) -> float:
        return rows * self._rays * self._scan.projections.dtype.itemsize

    def _slab(self, rows: int, image_lanes: float, data_lanes: int, projecting: float) -> float:
        choice, scan = self._choice, self._scan
        images, sinograms = choice.arrays(scan.geometry.views)
        images += self._images_given
        solving = images * image_lanes * self._image + sinograms * data_lanes * self._sinogram
        rays = 0 if choice.is_direct else self._matrix.traced_rays
        tables = _BYTES_OF_A_RAY * rays * (3 if (choice.settings.subsets or 1) > 1 else 1)
        solving += max(projecting, _BYTES_TO_TRACE_A_RAY * rays)
        # The next slab is read, and the last one written, meanwhile.
        waiting = (self._raw(rows + 2 * self._halo) + rows * self._image) * (rows < scan.rows)
        packing = self._preparing(rows) + 3 * data_lanes * self._sinogram * choice.weighs_counts
        return max(solving, packing) + tables + waiting

    @property
    def _images_given(self) -> int:
        given = (getattr(self._choice.settings, name) for name in VOXEL_SETTINGS)
        return 3 * any(isinstance(value, str) or getattr(value, "ndim", 0) for value in given)

    def _packed(self, matrix: BackEnd, slices: int) -> float:
        """For a method that packs its frames. Its start is made before its state is."""
        geometry, dtype, origin = matrix.geometry, self._request.dtype, self._scan.origin
        shape = matrix.data_shape
        volume, frames = slices * self._image, math.prod(shape) * dtype.itemsize
        images, copies = self._choice.packed_arrays(dtype)
        # Flats that change from view to view are as large as the frames.
        held = frames * (np.size(origin.flat_scale) > 1 or origin.flat_times is not None)
        band, share = band_to_pack(shape), shape[0] / self._scan.shape[0]
        reading = frames + share * (self._preparing(band) + 2 * self._raw(band))
        solving = images * volume + copies * frames + matrix.working_bytes(slices, dtype)
        starting = 5 * volume + 6 * frames + matrix.working_bytes(slices, dtype)
        if matrix.can_filter_back:
            starting = 3.2 * volume + 3.5 * frames
            starting += matrix.filtering_bytes(widened(geometry, matrix.grid), slices, dtype)
        parts = _BYTES_OF_PARTS * thread_count()
        return max(reading, solving, starting) + held + self._images_given * volume + parts

    def _coupled(self, count: int) -> float:
        if self._is_whole:
            slices = len(self._request.layout.solved.slices)
            if self._choice.method.packs_frames:
                return self._packed(self._matrix, slices)
            return self._slab(self._scan.rows, slices, self._scan.rows, self._projecting(slices))
        at_once = thread_count() if self._matrix.widest_batch == 1 else MAX_LANES
        packing = 2 * at_once * (self._image + self._sinogram)
        return self._slab(count, count, count, self._projecting(count) + packing)

    def _fdk_options(self, cone: ConeBeam, most: int) -> Iterator[Slabs]:
        """Tall slabs filter the fewest rows twice, and tall bands fill the kernel's vectors."""
        overlap = self._request.smoothing_slices
        heights = {-(-most // 2**halvings) for halvings in range(most.bit_length() + 1)}
        pairs = [(rows, band) for rows in heights for band in _BANDS if band < 2 * cone.rows + 16]
        for rows, band in sorted(pairs, key=lambda pair: 64 / pair[0] + 24 / pair[1]):
            slices, read = min(cone.rows, rows + 2 * overlap), band + 2 * cone.tilt_reach + 1
            filtering = self._preparing(read) + self._raw(read) + band * self._sinogram
            filtering += 5 * line_pitch(band) * VIEWS_TOGETHER * self._sinogram / cone.views
            volumes = line_pitch(slices) + slices * (rows < cone.rows)
            peak = volumes * self._image + max(filtering, slices * self._image)
            yield Slabs(rows, overlap, band, peak, repeats=1 + 2 * overlap / rows)
