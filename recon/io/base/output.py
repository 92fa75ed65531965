"""Outputs appear whole or not at all, and replace nothing unless told to."""

import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from recon.errors import InputError
from recon.io.base.guard import reading
from recon.stamps import Stamps, check_unchanged
from recon.units import format_bytes

Owns = Callable[[Path], bool] | None  # See `Format.owns_folder`
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")


def contents(folder: Path) -> list[Path]:
    """Without what file browsers leave."""
    with reading(folder, glance=True):
        return sorted(path for path in folder.iterdir() if path.name not in _LITTER)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _check_folder(path: Path, overwrite: bool, inputs: Iterable[Path], owns: Owns) -> None:
    if owns is None:
        raise InputError(f"{path} is a folder. Name a file to write.")
    place = path.resolve()
    if any(one.resolve().is_relative_to(place) for one in (Path.cwd(), *inputs)):
        raise InputError(f"{path} is the current folder, or holds an input. Name a new folder.")
    if contents(path) and not owns(path):
        raise InputError(f"{path} holds other files, and is never replaced. Name a new folder.")
    if contents(path) and not overwrite:
        raise _exists(path)


def check_output(
    path: Path, overwrite: bool, inputs: Iterable[Path] = (), owns: Owns = None
) -> None:
    """Refuse now what would otherwise fail after the work is done."""
    try:
        if path.is_dir():
            _check_folder(path, overwrite, inputs, owns)
            _new_partial(path).unlink()
            return
        if owns is not None and path.exists():
            raise InputError(f"{path} is a file, and this output is a folder. Choose another name.")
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


def _partial_name(path: Path) -> Path:
    return path.with_name(f"{path.name[:60]}.{secrets.token_hex(4)}.partial")


def _new_partial(path: Path) -> Path:
    partial = _partial_name(path)
    partial.touch(exist_ok=False)
    return partial


class NameTaken(InputError):
    pass


@contextmanager
def atomic(
    path: Path, overwrite: bool, inputs: Stamps | None = None, owns: Owns = None
) -> Iterator[Path]:
    """Yields a name to write to, which becomes `path` if the block succeeds and `inputs` stay."""
    partial = _new_partial(path)
    try:
        yield partial
        check_unchanged(inputs or {})
        publish(partial, path, overwrite, owns)
    except NameTaken:
        kept = partial.replace(partial.with_suffix(path.suffix))
        raise InputError(f"{path} appeared during the run, so the result is in {kept}.") from None
    finally:
        remove(partial)


def publish(finished: Path, path: Path, overwrite: bool, owns: Owns = None) -> None:
    """Give a finished file or folder its name. A file may keep its old one too."""
    for part in filter(Path.is_file, finished.rglob("*") if owns else [finished]):
        with part.open("rb+") as file:
            os.fsync(file.fileno())
    if owns is not None:
        is_published = _publish_folder(finished, path, overwrite, owns)
    else:
        is_published = (
            bool(finished.replace(path)) if overwrite else _publish_if_absent(finished, path)
        )
    if not is_published:
        raise NameTaken(f"{path} appeared during the run. Move it away.")


def _publish_folder(
    finished: Path, path: Path, overwrite: bool, owns: Callable[[Path], bool]
) -> bool:
    """No rename replaces a folder that holds files, so the old one is moved aside first."""
    if not os.path.lexists(path):
        return bool(finished.rename(path))
    if not path.is_dir() or (contents(path) and not (overwrite and owns(path))):
        return False
    old = path.rename(_partial_name(path))
    try:
        finished.rename(path)
    except BaseException:
        old.rename(path)
        raise
    remove(old)
    return True


def _publish_if_absent(partial: Path, path: Path) -> bool:
    """A hard link fails if the name is taken, where a rename would replace it."""
    try:
        path.hardlink_to(partial)
    except OSError:  # Taken, or a file system with no links.
        if path.exists():
            return False
        partial.rename(path)
    return True
