"""What stands between a damaged file and a traceback or a huge allocation."""

import errno
import logging
import math
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from recon.errors import InputError
from recon.io.base.paths import exists
from recon.stamps import note_file

MAX_FRAMES = 1_000_000
MAX_ROWS = 32_768
MAX_COLUMNS = 32_768
# Lists of angles and keys are read whole.
MAX_LIST = 4 * MAX_FRAMES
# Deflate's limit is 1032.
MAX_COMPRESSION = 1100
_FAULTS_OF_THE_SYSTEM = (
    errno.ENOENT, errno.EIO, errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.ESTALE, errno.EISDIR
)  # fmt: skip


@contextmanager
def reading(path: Path, glance: bool = False) -> Iterator[None]:
    """Format libraries raise every kind of exception on damaged bytes."""
    if not glance:
        note_file(path)
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        damage = f"is cut off or damaged ({cause}). Copy it again from its source."
        raise InputError(f"{path} {other_fault(error) or damage}") from None


@contextmanager
def failing_on_log(library: str, is_fault: Callable[[logging.LogRecord], bool]) -> Iterator[None]:
    """Some libraries log damage and carry on with fewer pages, or with zeros."""
    faults: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        if is_fault(record):
            faults.append(record.getMessage().split("> ")[-1])
        return False

    logger = logging.getLogger(library)
    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
    if faults:
        raise ValueError(faults[0])


def other_fault(error: Exception) -> str | None:
    """What kept a file from being read, if that was not damage."""
    code, text = getattr(error, "errno", None), str(error)
    if isinstance(error, PermissionError):
        return "cannot be read: permission denied. Check its owner."
    if isinstance(error, BlockingIOError) or "already open for write" in text:
        return "is locked by a program that is writing it. Wait, or run h5clear -s if that crashed."
    if isinstance(error, ImportError) or "requires the 'imagecodecs'" in text:
        return "is compressed in a way that needs: pip install imagecodecs"
    if isinstance(error, MemoryError):
        return "claims more than memory can hold. Save the scan as HDF5, which is read in parts."
    if re.search("required filter|open directory", text):
        return "needs an HDF5 filter that is not installed. Name its folder in HDF5_PLUGIN_PATH."
    if code in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
        return "is on a disk with no file locks. Set HDF5_USE_FILE_LOCKING=FALSE."
    if code in _FAULTS_OF_THE_SYSTEM:
        return f"cannot be read ({os.strerror(code)}). Check the file and its disk."
    return None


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
