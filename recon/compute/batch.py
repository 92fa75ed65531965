"""Batches: arrays of shape (elements, lanes), with one slice in each lane.

With slices as the fastest axis, one matrix entry feeds a whole vector multiply-add. An array
that all slices share has one lane, and one that all elements share has one row.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from recon.arrays import Array, spans
from recon.compute import simd
from recon.compute.jit import kernel
from recon.compute.simd import Width
from recon.compute.threads import nested_map, thread_map

# Each width is compiled separately, so there are few.
LANE_COUNTS = (1, 8, 16, 32)
MAX_LANES = LANE_COUNTS[-1]

_CACHE_LINE, _HUGE_PAGE = 64, 1 << 21
_BLOCK_ELEMENTS = 1 << 16
_TILE, _RUN = 64, 8


def lanes_for(slices: int) -> int:
    return next(lanes for lanes in LANE_COUNTS if lanes >= slices)


def empty(shape: tuple[int, ...], dtype: DTypeLike, alignment: int = _CACHE_LINE) -> Array:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + alignment, np.uint8)
    start = -raw.__array_interface__["data"][0] % alignment
    return raw[start : start + size].view(dtype).reshape(shape)


def full(shape: tuple[int, ...], value: Array | float, dtype: DTypeLike) -> Array:
    array = empty(shape, dtype)
    array[...] = value
    return array


def zeros_in_huge_pages(count: int, dtype: DTypeLike) -> Array:
    """For a buffer that is crossed in long strides. NumPy asks for huge pages only from 4 MB."""
    if (pages := round(count * np.dtype(dtype).itemsize / _HUGE_PAGE)) == 0:
        return full((count,), 0, dtype)
    array = empty(((pages + 1) * _HUGE_PAGE // np.dtype(dtype).itemsize,), dtype, _HUGE_PAGE)[
        :count
    ]
    array[:] = 0
    return array


def pack(slices: Array, dtype: DTypeLike) -> Array:
    """(slice, ...) as a batch. Spare lanes repeat the last slice, so they need no special case.

    A lone slice may share its memory with the batch.
    """
    planes = np.require(slices, dtype, ["C", "W"]).reshape(len(slices), -1)
    if len(planes) == 1:
        return planes.reshape(-1, 1)
    batch = empty((planes.shape[1], lanes_for(len(planes))), dtype)
    _transpose(batch, planes, True)
    return batch


def unpack(batch: Array, count: int, shape: tuple[int, ...], out: Array | None = None) -> Array:
    """The first `count` lanes of a batch, as (slice, *shape)."""
    if batch.shape[1] == 1:
        slices = np.empty((1, *shape), batch.dtype) if out is None else out
        slices[...] = batch.reshape(shape)
        return slices
    is_direct = out is not None and out.flags.c_contiguous
    slices = out if out is not None and is_direct else np.empty((count, *shape), batch.dtype)
    _transpose(batch, slices.reshape(count, -1), False)
    if out is not None and not is_direct:
        out[...] = slices
    return slices


def _transpose(batch: Array, slices: Array, packing: bool) -> None:
    def run(part: slice) -> None:
        _transpose_rows(batch, slices, part.start, part.stop, packing)

    thread_map(run, spans(len(batch), 8 * _BLOCK_ELEMENTS // batch.shape[1]))


@kernel
def _transpose_rows(batch: Array, slices: Array, first: int, stop: int, packing: bool) -> None:
    """By tiles, because slices are often a power of two long, and then share the cache's sets."""
    for top in range(first, stop, _TILE):
        for lane in range(batch.shape[1] if packing else len(slices)):
            line = slices[min(lane, len(slices) - 1), top : min(top + _TILE, stop)]
            column = batch[top:, lane]
            for row in range(len(line)):
                if packing:
                    column[row] = line[row]
                else:
                    line[row] = column[row]


def lane_by_lane(apply: Callable[[Array, Array], None], source: Array, out: Array) -> None:
    """For work on one slice at a time: `apply` takes a contiguous slice, and fills another."""
    lanes = source.shape[1]
    if lanes == 1:
        apply(source, out)
        return
    slices, results = unpack(source, lanes, (len(source),)), empty((lanes, len(out)), out.dtype)
    nested_map(lambda lane: apply(slices[lane], results[lane]), range(lanes))
    _transpose(out, results, True)


def blockwise(formula: Callable[..., Any], *operands: Any, elements: int = _BLOCK_ELEMENTS) -> Any:
    """Apply a NumPy formula to cache-sized blocks of rows, on all threads.

    This fuses its steps: memory is crossed once, however many temporaries it makes. Operands as
    long as the first are cut into blocks; the others pass whole. The formula writes in place,
    and may return sums for each lane, which are added up in float64.
    """
    rows, lanes = operands[0].shape

    def run(block: slice) -> Any:
        return formula(*(cut(operand, block, rows) for operand in operands))

    sums = thread_map(run, spans(rows, max(1, elements // lanes)))
    return None if sums[0] is None else np.sum(sums, axis=0, dtype=np.float64)


def vectorwise(work: Callable[..., None], sums: int, *operands: Array) -> Array:
    """`blockwise` for a kernel, which is also given (sums, lanes) to fill, and the width."""
    rows, lanes = operands[0].shape
    if lanes == 1 and rows >= _BLOCK_ELEMENTS // 16:  # Neighbouring rows fill the vectors instead.
        parts = (slice(0, rows - rows % _RUN), _RUN), (slice(rows - rows % _RUN, rows), 1)
        return sum(
            vectorwise(work, sums, *(_folded(a, part, rows, width) for a in operands)).sum(
                axis=1, keepdims=True
            )
            for part, width in parts
            if part.start < part.stop
        )  # type: ignore[return-value]

    def run(*blocks: Array) -> Array:
        totals = np.zeros((sums, lanes))
        work(*blocks, totals, simd.width(lanes))
        return totals

    return blockwise(run, *operands, elements=8 * _BLOCK_ELEMENTS)


def _folded(operand: Array, part: slice, rows: int, width: int) -> Array:
    return operand[part].reshape(-1, width) if len(operand) == rows else operand


def cut(operand: Any, part: slice | Array, rows: int) -> Any:
    """Part of a batch of `rows` rows. Anything that all rows share passes unchanged."""
    is_batch = isinstance(operand, np.ndarray) and operand.ndim == 2 and len(operand) == rows
    return operand[part] if is_batch else operand


def dot(a: Array, b: Array) -> Array:
    """The inner product in each lane of one block.

    Summed in float64, so that no decision that rests on it depends on the width of the batch.
    """
    a, totals = np.ascontiguousarray(a), np.zeros(a.shape[1])
    b = np.ascontiguousarray(b if b.shape == a.shape else np.broadcast_to(b, a.shape), a.dtype)
    if len(totals) == 1 and len(a) % _RUN == 0 and len(a) > _RUN:
        return dot(a.reshape(-1, _RUN), b.reshape(-1, _RUN)).sum(keepdims=True)
    _add_products(a, b, totals, simd.width(len(totals)))
    return totals


@kernel
def _add_products(a: Array, b: Array, totals: Array, lanes: Width) -> None:
    total = simd.zeros(totals, lanes)
    for at in range(0, a.size, len(lanes)):
        total = total + simd.widen(simd.load(a, at, lanes) * simd.load(b, at, lanes))
    simd.store(totals, 0, total)


def fill(batch: Array, value: float) -> None:
    blockwise(lambda block: block.fill(value), batch, elements=8 * _BLOCK_ELEMENTS)
