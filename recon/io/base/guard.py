"""What stands between a damaged file and a traceback or a huge allocation."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from recon.errors import InputError
from recon.io.base.paths import exists

MAX_FRAMES = 1_000_000
MAX_ROWS = 32_768
MAX_COLUMNS = 32_768
# Lists of angles and keys are read whole.
MAX_LIST = 4 * MAX_FRAMES
# Deflate's limit is 1032.
MAX_COMPRESSION = 1100


_FILES_READ: ContextVar[dict[Path, None] | None] = ContextVar("files read", default=None)


@contextmanager
def noting_files() -> Iterator[dict[Path, None]]:
    """Yields the files that are read in the block, in order. No output may replace one."""
    outer, files = _FILES_READ.get(), dict[Path, None]()
    token = _FILES_READ.set(files)
    try:
        yield files
    finally:
        _FILES_READ.reset(token)
        if outer is not None:
            outer.update(files)


def note_file(path: Path) -> Path:
    path = path.absolute()
    if (files := _FILES_READ.get()) is not None and path not in files and path.is_file():
        files[path] = None
    return path


@contextmanager
def reading(path: Path, glance: bool = False) -> Iterator[None]:
    """Format libraries raise every kind of exception on damaged bytes."""
    if not glance:
        note_file(path)
    try:
        yield
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"{path} cannot be read: permission denied. Check its owner.") from None
    except BlockingIOError:
        raise InputError(f"{path} is locked by a program that is writing it. Wait.") from None
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"{path} is cut off or damaged ({cause}). Copy it again from its source."
        ) from None


def first_bytes(path: Path, count: int = 8200) -> bytes:
    """A glance, which does not make the file an input."""
    if not exists(path):
        raise InputError(f"{path} does not exist. Check the name.")
    if not path.is_file():
        raise InputError(f"{path} is not a file. Name one.")
    with reading(path, glance=True), path.open("rb") as file:
        head = file.read(count)
    if not head:
        raise InputError(f"{path} is empty. Copy it again from its source.")
    return head


def check_limits(what: object, shape: tuple[int, int, int]) -> None:
    limits = {"frames": MAX_FRAMES, "rows": MAX_ROWS, "columns": MAX_COLUMNS}
    for (name, limit), size in zip(limits.items(), shape, strict=True):
        if size == 0:
            raise InputError(f"{what} has no {name}. Check that the scan was recorded.")
        if size > limit:
            raise InputError(
                f"{what} claims {size:,} {name}, over the limit of {limit:,}. "
                "The header is damaged, or the order of the axes needs --axes."
            )


def check_claim(path: Path, shape: tuple[int, ...], itemsize: int, held: int) -> None:
    """Refuse a header that claims more bytes than `held`, the most that its file can yield."""
    claimed = math.prod(int(size) for size in shape) * itemsize
    if claimed > held or min(shape, default=0) < 0:
        raise InputError(
            f"{path} is cut off or damaged: its header claims {claimed:,} bytes of data, more "
            "than the file can hold. Copy it again from its source."
        )
