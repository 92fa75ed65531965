"""The interface between projectors and engines."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike, DTypeLike

from recon.arrays import Array, Csr, spans
from recon.compute import batch
from recon.compute.threads import nested_map
from recon.errors import InputError
from recon.geometry import Geometry, Grid


@lru_cache(maxsize=256)
def _lock_for(*what: Any) -> threading.Lock:
    """Kept apart from the matrices, which must pickle."""
    return threading.Lock()


class SystemMatrix(ABC):
    """The matrix A that takes a slice to its sinogram. Get one from `recon.system_matrix`.

    Its entries are lengths in mm. Rows are in the C order of `data_shape`, which is (views,
    columns), and columns in that of `image_shape`. Where slices are coupled, it takes the whole
    volume to (views, rows, columns). SciPy's solvers accept it as a linear operator.

    Examples
    --------
    >>> from scipy.sparse.linalg import lsqr
    >>> A = recon.system_matrix(recon.ParallelBeam(np.arange(0, 180, 3), 16))
    >>> x = np.random.default_rng(0).random(A.shape[1])
    >>> (A.T @ (A @ x)).shape, np.allclose(lsqr(A, A @ x, atol=0, btol=0)[0], x, atol=0.01)
    ((256,), True)
    """

    geometry: Geometry | None = None
    grid: Grid | None = None
    dtype = np.dtype(np.float32)  # Float64 vectors are multiplied in float64 all the same
    __array_ufunc__ = None  # So that NumPy leaves y @ A to us

    # Traits, which engines and planning ask for. They and the methods after `tocsr` are not public.
    couples_slices = False
    can_filter_back = False
    nonnegative = True
    # Above 0 if entries are negative only by ringing. Row and column sums above this are sound.
    ringing = 0.0
    widest_batch = 1  # More slices than this at once are no faster

    def __init__(self, image_shape: tuple[int, ...], data_shape: tuple[int, ...]) -> None:
        self.image_shape = image_shape
        self.data_shape = data_shape
        self._remembered: dict[Any, Any] = {}

    def __repr__(self) -> str:
        return f"<SystemMatrix from {self.image_shape} to {self.data_shape}>"

    @property
    def shape(self) -> tuple[int, int]:
        return math.prod(self.data_shape), math.prod(self.image_shape)

    @property
    def views(self) -> int:
        return self.data_shape[0]

    def forward(self, x: ArrayLike) -> Array:
        """A x, of a slice (y, x) or a volume (z, y, x): (view, column) or (view, row, column)."""
        return self._apply(x, adjoint=False)

    def adjoint(self, y: ArrayLike) -> Array:
        """A'y, of a sinogram (view, column) or of projections (view, row, column)."""
        return self._apply(y, adjoint=True)

    def block(self, views: slice | ArrayLike) -> "SystemMatrix":
        """The rows of these views, in the order given."""
        try:
            chosen = np.arange(self.views)[views if isinstance(views, slice) else np.asarray(views)]
        except IndexError:
            chosen = np.arange(0)
        if chosen.size == 0:
            raise InputError(f"A block needs one or more of the views 0 to {self.views - 1}.")
        return self._block(chosen.ravel())

    @property
    def T(self) -> "SystemMatrix":
        """The transpose, which is the exact adjoint."""
        return _Transpose(self)

    def __matmul__(self, other: Any) -> Any:
        """With a flat vector, a matrix of columns, another operator, or what `forward` takes."""
        if hasattr(other, "matvec"):
            return scipy.sparse.linalg.aslinearoperator(
                self
            ) @ scipy.sparse.linalg.aslinearoperator(other)
        x = np.asarray(other)
        if x.ndim == 2 and len(x) == self.shape[1] and x.shape != self.image_shape:
            return np.stack([self.forward(column) for column in x.T], axis=1)
        return self.forward(x)

    def __rmatmul__(self, y: ArrayLike) -> Array:
        return (self.T @ np.transpose(y)).T

    matvec = __matmul__

    def rmatvec(self, y: ArrayLike) -> Array:
        return self.T @ y

    def tocsr(self, dtype: DTypeLike = np.float32) -> Csr:
        """The same matrix, stored as SciPy's CSR with entries of this `dtype`."""
        # A row is the back projection of one ray, so this suits only small problems.
        self._check_listable()
        count = self.shape[0] // self.views
        rows = [
            scipy.sparse.csr_array(single.adjoint_batch(np.eye(count, 1, -ray)).T, dtype=dtype)
            for single in map(self.block, range(self.views))
            for ray in range(count)
        ]
        return scipy.sparse.vstack(rows, format="csr")

    def _check_listable(self) -> None:  # noqa: B027
        """Refuse, if listing the rows would take too long."""

    @abstractmethod
    def _block(self, views: Array) -> "SystemMatrix": ...

    def _project(self, image: Array, data: Array, adjoint: bool) -> None:
        """Fill one from the other. A matrix that takes whole batches overrides the next two."""
        raise NotImplementedError

    def forward_into(self, x: Array, out: Array) -> None:
        """out = A x, for contiguous batches of one dtype."""
        batch.lane_by_lane(partial(self._project_lane, False), x, out)

    def adjoint_into(self, y: Array, out: Array) -> None:
        """out = A'y, for contiguous batches of one dtype."""
        batch.lane_by_lane(partial(self._project_lane, True), y, out)

    def _project_lane(self, adjoint: bool, source: Array, out: Array) -> None:
        image, data = (out, source) if adjoint else (source, out)
        self._project(image.reshape(self.image_shape), data.reshape(self.data_shape), adjoint)

    def for_one_slice(self) -> "SystemMatrix":
        """The same matrix, at its fastest for a single slice. Its sums may round differently."""
        return self

    def forward_batch(self, x: Array) -> Array:
        out = batch.empty((self.shape[0], x.shape[1]), x.dtype)
        self.forward_into(_dense(x, self.shape[1]), out)
        return out

    def adjoint_batch(self, y: Array) -> Array:
        out = batch.empty((self.shape[1], y.shape[1]), y.dtype)
        self.adjoint_into(_dense(y, self.shape[0]), out)
        return out

    def by_batches(self, apply: Callable[[Array], Array], slices: Array, out: Array) -> None:
        """Fill `out` from `slices`, both (slice, ...), with a function of batches."""

        def run(part: slice) -> None:
            result = apply(batch.pack(slices[part], out.dtype))
            batch.unpack(result, part.stop - part.start, out.shape[1:], out[part])

        parts = spans(len(slices), self.widest_batch)
        if self.widest_batch == 1:
            nested_map(run, parts)
        else:  # Wide batches use the threads well, and are large.
            for part in parts:
                run(part)

    def rows_of(self, views: Array) -> Array:
        per_view = self.shape[0] // self.views
        return (views[:, None] * per_view + np.arange(per_view)).ravel()

    def row_blocks(self, dtype: DTypeLike) -> Iterator[tuple[slice, Csr]]:
        """All rows in order, a few at a time, with no voxel twice in a row."""
        self._check_listable()
        per_view = self.shape[0] // self.views
        for views in spans(self.views, max(1, 256 // per_view)):
            rows = slice(views.start * per_view, views.stop * per_view)
            yield rows, self.block(views).tocsr(dtype)

    def squared_entries(self) -> float:
        return sum(float(rows.data @ rows.data) for _, rows in self.row_blocks(np.float64))

    def remember(self, key: Any, compute: Callable[[], Any]) -> Any:
        """Keep something that depends on the matrix alone, for every batch that uses it."""
        if key not in self._remembered:
            with _lock_for(id(self), key):  # Slices side by side all ask at once.
                if key not in self._remembered:
                    self._remembered[key] = compute()
        return self._remembered[key]

    def of_each(self, slices: Array, adjoint: bool) -> Array:
        """The product with each of (slice, ...), in the same layout."""
        dtype = np.float64 if slices.dtype == np.float64 else np.float32
        matrix = self.for_one_slice() if len(slices) == 1 else self
        result = np.empty((len(slices), *(self.image_shape if adjoint else self.data_shape)), dtype)
        matrix.by_batches(matrix.adjoint_batch if adjoint else matrix.forward_batch, slices, result)
        return result

    def _apply(self, values: ArrayLike, adjoint: bool) -> Array:
        array, given = np.asarray(values), self.data_shape if adjoint else self.image_shape
        result = self.of_each(as_slices(array, given, slice_axis=int(adjoint)), adjoint)
        if array.ndim > len(given):
            return result if adjoint else np.ascontiguousarray(result.swapaxes(0, 1))
        return result[0] if array.shape == given else result.ravel()


class _Transpose(SystemMatrix):
    def __init__(self, matrix: SystemMatrix) -> None:
        super().__init__(matrix.data_shape, matrix.image_shape)
        self._matrix, self.nonnegative = matrix, matrix.nonnegative

    def _apply(self, values: ArrayLike, adjoint: bool) -> Array:
        return self._matrix._apply(values, not adjoint)

    def of_each(self, slices: Array, adjoint: bool) -> Array:
        return self._matrix.of_each(slices, not adjoint)

    def _project(self, image: Array, data: Array, adjoint: bool) -> None:
        (image if adjoint else data)[...] = self._apply(data if adjoint else image, adjoint)

    def _block(self, views: Array) -> SystemMatrix:
        raise InputError("A transpose has no views. Take the block first.")

    def tocsr(self, dtype: DTypeLike = np.float32) -> Csr:
        return self._matrix.tocsr(dtype).T.tocsr()


def as_slices(array: Array, shape: tuple[int, ...], slice_axis: int) -> Array:
    """One slice (shaped or flat), or a stack of them along `slice_axis`, as (slice, *shape)."""
    if array.dtype.kind not in "biuf":
        raise InputError(f"Expected real numbers, not an array of {array.dtype}.")
    if array.shape in (shape, (math.prod(shape),)):
        return array.reshape(1, *shape)
    if array.ndim == len(shape) + 1:
        slices = np.moveaxis(array, slice_axis, 0)
        if slices.shape[1:] == shape:
            return slices
    stacked = ", ".join(map(str, (*shape[:slice_axis], "slices", *shape[slice_axis:])))
    raise InputError(
        f"This matrix takes an array of shape {shape} or ({stacked}), not {array.shape}."
    )


def _dense(values: Array, rows: int) -> Array:
    if len(values) == rows and values.flags.c_contiguous and values.flags.writeable:
        return values
    return batch.full((rows, values.shape[1]), values, values.dtype)
