"""What stands between a damaged file and a traceback or a huge allocation."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from recon.errors import InputError

MAX_FRAMES = 1_000_000
MAX_ROWS = 32_768
MAX_COLUMNS = 32_768
# Lists of angles and keys are read whole.
MAX_LIST = 4 * MAX_FRAMES
# Deflate's limit is 1032.
MAX_COMPRESSION = 1100


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Format libraries raise every kind of exception on damaged bytes."""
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


def first_bytes(path: Path, count: int) -> bytes:
    if not os.path.exists(path):  # noqa: PTH110  Path.exists raises on names that are too long.
        raise InputError(f"{path} does not exist. Check the name.")
    if not path.is_file():
        raise InputError(f"{path} is not a file. Name one.")
    with reading(path), path.open("rb") as file:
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
