"""Which frames of a data set are really stored. HDF5 reads the rest as fill values."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from recon.arrays import Array


class Stored(NamedTuple):
    frames: Array  # For each index of the first axis, whether it is whole
    gaps: Array | None = None  # Pixels that no frame has, as between a detector's modules


def in_chunks(dataset: h5py.Dataset) -> Array:
    (count, *sizes), (depth, *chunk) = dataset.shape, dataset.chunks
    found = np.zeros(-(-count // depth), int)
    dataset.id.chunk_iter(lambda at: np.add.at(found, at.chunk_offset[0] // depth, 1))
    needed = math.prod(-(-size // part) for size, part in zip(sizes, chunk, strict=True))
    return (found >= needed)[np.arange(count) // depth]


def in_raw_files(dataset: h5py.Dataset, paths: list[Path]) -> Array:
    frames, start = np.ones(dataset.shape[0], bool), 0
    frame_bytes = max(1, dataset.nbytes // len(frames))
    for path, (_, offset, size) in zip(paths, dataset.external, strict=True):
        size = min(size, dataset.nbytes - start)
        if (held := max(0, path.stat().st_size - offset)) < size:
            frames[(start + held) // frame_bytes : -(-(start + size) // frame_bytes)] = False
        start += size
    return frames


def _boxes(space: Any, shape: tuple[int, ...]) -> list[list[Array]]:
    """A selection as boxes, each with its indices along every axis."""
    if space.get_select_type() != h5py.h5s.SEL_HYPERSLABS:
        return [[np.arange(size) for size in shape]]
    if not space.is_regular_hyperslab():
        return [
            [np.arange(low, high + 1) for low, high in zip(*corners, strict=True)]
            for corners in space.get_select_hyper_blocklist().astype(int)
        ]
    box = []
    for size, start, stride, count, block in zip(
        shape, *space.get_regular_hyperslab(), strict=True
    ):
        if h5py.h5s.UNLIMITED not in (count, block):
            size = start + (count - 1) * stride + block
        along = np.arange(max(0, size - start))
        box.append(start + (along if count == 1 else along[along % stride < block]))
    return [box]


def in_sources(
    dataset: h5py.Dataset, sources: list[tuple[Array, tuple[int, ...]] | None]
) -> Stored:
    """`sources` has, for each mapping, its source's whole frames and shape. None trusts it."""
    pieces = []
    for mapping, source in zip(dataset.virtual_sources(), sources, strict=True):
        boxes = _boxes(mapping.vspace, dataset.shape)
        for frames, *rest in boxes:
            is_whole = np.ones(len(frames), bool)
            if source is not None:
                is_whole &= _taken(
                    mapping.src_space, *source, len(frames), len(boxes), dataset.ndim
                )
            pieces.append((frames[is_whole & (frames < dataset.shape[0])], rest))

    # Pieces share a few patterns of pixels, such as one for each module.
    patterns: dict[tuple[bytes, ...], tuple[list[Array], Array]] = {}
    for frames, rest in pieces:
        key = tuple(indices.tobytes() for indices in rest)
        patterns.setdefault(key, (rest, np.zeros(dataset.shape[0], bool)))[1][frames] = True
    if not patterns:
        return Stored(np.zeros(dataset.shape[0], bool))
    kinds, kind_of = np.unique([has for _, has in patterns.values()], axis=1, return_inverse=True)

    def pixels(present: Array) -> Array:
        mask = np.zeros(dataset.shape[1:], bool)
        for (rest, _), is_present in zip(patterns.values(), present, strict=True):
            mask[np.ix_(*(i[i < n] for i, n in zip(rest, mask.shape, strict=True)))] |= is_present
        return mask

    ever = pixels(np.ones(len(patterns), bool))
    is_whole = np.array([np.array_equal(pixels(kind), ever) for kind in kinds.T])
    return Stored(is_whole[kind_of.ravel()], None if ever.all() else ~ever)


def _taken(
    space: Any, whole: Array, shape: tuple[int, ...], frames: int, boxes: int, rank: int
) -> Array:
    """Whether each of `frames` is whole in the source; or all are, if they cannot be paired."""
    taken = np.unique(np.concatenate([box[0] for box in _boxes(space, shape)]))
    found = np.append(whole, False)[np.minimum(taken, len(whole))]
    if len(shape) == rank and boxes == 1 and len(found) <= frames:
        return np.pad(found, (0, frames - len(found)))
    return found.all()
