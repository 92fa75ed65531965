"""Outputs appear whole or not at all, and replace nothing unless told to."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from recon.errors import InputError
from recon.stamps import Stamps, check_unchanged
from recon.units import format_bytes


def check_output(path: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse now what would otherwise fail after the work is done."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file to write.")
        if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
            raise InputError(f"{path} is an input, and is never written to. Choose another name.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not an ordinary file. Choose another name.")
        if (path.exists() or path.is_symlink()) and not overwrite:
            raise _exists(path)
        if not path.parent.is_dir():
            raise InputError(
                f"{path} cannot be written: there is no folder {path.parent}. Create it."
            )
        _new_partial(path).unlink()
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror}). Choose another place."
        ) from None


def check_disk(path: Path, needed: int) -> None:
    if needed > (free := shutil.disk_usage(path.parent).free):
        raise InputError(
            f"{path} needs {format_bytes(needed)} of disk, and {format_bytes(free)} is free. "
            "Make room, write it elsewhere, or use --bin 2 or fewer --rows."
        )


def _exists(path: Path) -> InputError:
    return InputError(f"{path} exists. Choose another name, or give --overwrite.")


def _new_partial(path: Path) -> Path:
    partial = path.with_name(f"{path.name[:60]}.{secrets.token_hex(4)}.partial")
    partial.touch(exist_ok=False)
    return partial


class NameTaken(InputError):
    pass


@contextmanager
def atomic(path: Path, overwrite: bool, inputs: Stamps | None = None) -> Iterator[Path]:
    """Yields a name to write to, which becomes `path` if the block succeeds and `inputs` stay."""
    partial = _new_partial(path)
    try:
        yield partial
        check_unchanged(inputs or {})
        publish(partial, path, overwrite)
    except NameTaken:
        kept = partial.replace(partial.with_suffix(path.suffix))
        raise InputError(f"{path} appeared during the run, so the result is in {kept}.") from None
    finally:
        partial.unlink(missing_ok=True)


def publish(finished: Path, path: Path, overwrite: bool) -> None:
    """Give a finished file its name. It may keep its old one too."""
    with finished.open("rb+") as file:
        os.fsync(file.fileno())
    if overwrite:
        finished.replace(path)
    elif not _publish_if_absent(finished, path):
        raise NameTaken(f"{path} appeared during the run. Move it away.")


def _publish_if_absent(partial: Path, path: Path) -> bool:
    """A hard link fails if the name is taken, where a rename would replace it."""
    try:
        path.hardlink_to(partial)
    except OSError:  # Taken, or a file system with no links.
        if path.exists():
            return False
        partial.rename(path)
    return True
