"""Pictures, in one file or many, as a stack of frames."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.errors import InputError
from recon.io.base.guard import check_limits


@dataclass(frozen=True)
class Page:
    """One picture. It is `mapped` if its rows can be read alone, or else decoded whole."""

    path: Path
    index: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    decode: Callable[[Path, list[int]], Iterator[Array]] | None = None  # These pages of that file
    mapped: Any = None
    note: str = ""

    def __post_init__(self) -> None:
        if len(self.shape) != 2 or self.dtype.kind not in "biuf":
            raise InputError(f"{self.path} is not a greyscale image. Export one number per pixel.")
        check_limits(self.path, (1, self.shape[0], self.shape[1]))


@dataclass(frozen=True)
class Codec:
    name: str
    suffixes: tuple[str, ...]
    recognise: Callable[[bytes], bool]  # From a file's first bytes
    pages: Callable[[Path], list[Page]]


def begins_with(*signatures: bytes) -> Callable[[bytes], bool]:
    return lambda head: head.startswith(signatures)


class Pages:
    """(frame, row, column)."""

    def __init__(self, pages: list[Page]) -> None:
        first = pages[0]
        for page in pages:
            if page.shape != first.shape:
                raise InputError(
                    f"{page.path} holds a frame of {page.shape}, but {first.path.name} one of "
                    f"{first.shape}. Name only the projections, with a pattern like 'proj_*.tif'."
                )
        self._pages, self.shape = pages, (len(pages), *first.shape)
        self.dtype = np.result_type(*{page.dtype for page in pages})
        compressed = any(page.mapped is None for page in pages)
        self.compressed_chunks = (1, *first.shape) if compressed else None
        self.notes = list(dict.fromkeys(page.note for page in pages if page.note))

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        pages = self._pages[key[0]]
        sizes = (len(range(size)[part]) for size, part in zip(self.shape, key, strict=True))
        block = np.empty(tuple(sizes), self.dtype)
        packed: dict[Path, list[int]] = {}
        for place, page in enumerate(pages):
            if page.mapped is None:
                packed.setdefault(page.path, []).append(place)
            else:
                block[place] = page.mapped[key[1:]]
        for path, places in packed.items():
            decode = pages[places[0]].decode
            assert decode is not None
            decoded = decode(path, [pages[place].index for place in places])
            for place, values in zip(places, decoded, strict=True):
                if values.shape != self.shape[1:]:
                    raise InputError(f"{path} does not match its header. Copy it again.")
                block[place] = values[key[1:]]
        return block


class LonePage:
    """It is a sinogram or a flat, so it keeps two axes."""

    def __init__(self, stack: Pages) -> None:
        self._stack, self.shape, self.dtype = stack, stack.shape[1:], stack.dtype

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        return self._stack[(slice(None), *key)][0]
