"""The folder OUTPUT.partial, which holds a run's finished slabs until the output is whole."""

import contextlib
import json
import os
import shutil
import time
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from recon.arrays import Array
from recon.errors import InputError
from recon.io.base.output import remove

# In the order of removal: without the manifest, the rest is known to be waste.
_OWN_FILES = ("job.json", "slab-*.npz", "checkpoint-*.npz", "*.writing", "volume.h5")
# A checkpoint is due after a tenth of the run so far, within these limits in seconds.
_SOONEST, _LATEST = 1.0, 600.0
_SOONEST_OF_MANY = 20.0  # A quick slab among many costs less to repeat than to save
_MOST_TIME_SAVING = 0.03


class Workspace:
    def __init__(self, output: Path) -> None:
        name = os.fsencode(output.name)
        stem = output.name if len(name) < 240 else f"{output.name[:50]}.{zlib.crc32(name):08x}"
        self.output, self.folder = output, output.with_name(f"{stem}.partial")
        self.volume = self.folder / "volume.h5"

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other runs out. Afterwards the folder goes, unless it holds work to resume."""
        import filelock

        try:
            self.folder.mkdir(exist_ok=True)
            lock = filelock.FileLock(self.folder / "lock", timeout=0)
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"Another run is writing {self.output}. Wait for it, or choose another name."
            ) from None
        except FileExistsError:
            raise InputError(
                f"{self.folder} is in the way. Move it, or choose another name."
            ) from None
        try:
            yield
        finally:
            if not (kept := self.holds_work()):
                self.discard()
                with contextlib.suppress(OSError):  # Windows cannot remove an open file.
                    (self.folder / "lock").unlink()
            lock.release()
            if not kept:
                with contextlib.suppress(OSError):  # Someone else's files, or the next run's.
                    self.folder.rmdir()

    def holds_work(self) -> bool:
        return (self.folder / "job.json").exists() and any(self.folder.glob("*.npz"))

    def discard(self) -> None:
        for pattern in _OWN_FILES:
            for path in self.folder.glob(pattern):
                remove(path)

    def make_room(self, needed: int) -> None:
        """Give up checkpoints, if that is what it takes."""
        checkpoints = list(self.folder.glob("checkpoint-*.npz"))
        lacking = needed - shutil.disk_usage(self.folder).free
        if 0 < lacking <= sum(path.stat().st_size for path in checkpoints):
            self.drop_checkpoints()

    def drop_checkpoints(self) -> None:
        for path in self.folder.glob("checkpoint-*.npz"):
            path.unlink()

    def scratch(self, name: str) -> Path:
        """A fresh file: an old one may be linked to an output."""
        path = self.folder / f"{name}.writing"
        remove(path)
        return path

    @contextmanager
    def replacing(self, name: str) -> Iterator[IO[bytes]]:
        path = self.scratch(name)
        try:
            with path.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            path.replace(self.folder / name)
        finally:
            path.unlink(missing_ok=True)

    @contextmanager
    def reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            raise self.damaged() from None

    def damaged(self) -> InputError:
        return InputError(
            f"{self.folder} is damaged. Start again, with --overwrite and no --resume."
        )

    def read_manifest(self) -> dict[str, Any]:
        with self.reading():
            return json.loads((self.folder / "job.json").read_bytes())

    def write_manifest(self, manifest: dict[str, Any]) -> None:
        with self.replacing("job.json") as file:
            file.write(json.dumps(manifest, indent=1).encode())

    def mark_finished(self, rows: slice, log: Mapping[str, Any]) -> None:
        """Call this once the slab itself is on disk."""
        with self.replacing(_name("slab", rows)) as file:
            np.savez(file, **log)
        (self.folder / _name("checkpoint", rows)).unlink(missing_ok=True)

    def finished(self) -> list[tuple[slice, dict[str, Array]]]:
        slabs = []
        for path in self.folder.glob("slab-*.npz"):
            with self.reading(), np.load(path) as arrays:
                slabs.append((slice(*map(int, path.stem.split("-")[1:])), dict(arrays)))
        return sorted(slabs, key=lambda slab: slab[0].start)


class Checkpoints:
    """The iterations so far of the slab in hand, `rows`. They leave `reserve` bytes of disk."""

    def __init__(self, workspace: Workspace, reserve: int) -> None:
        self._workspace, self.reserve, self.rows = workspace, reserve, slice(0, 0)
        self._began = self._saved = time.monotonic()
        self._saving_took, self._soonest = 0.0, _SOONEST

    def begin(self, rows: slice, is_one_of_many: bool) -> None:
        """The slabs before this one are safe, so the wait for a checkpoint starts again."""
        self.rows, self._saved = rows, time.monotonic()
        self._soonest = _SOONEST_OF_MANY if is_one_of_many else _SOONEST

    @contextmanager
    def load(self) -> Iterator[Mapping[str, Array]]:
        path = self._workspace.folder / _name("checkpoint", self.rows)
        if not path.exists():
            yield {}
            return
        with self._workspace.reading(), np.load(path) as arrays:
            yield arrays

    def is_due(self) -> bool:
        now = time.monotonic()
        usual = min(max((now - self._began) / 10, self._soonest), _LATEST)
        return now - self._saved >= max(usual, self._saving_took / _MOST_TIME_SAVING)

    def save(self, arrays: Mapping[str, Any]) -> None:
        began, name = time.monotonic(), _name("checkpoint", self.rows)
        # A disk with no room for a checkpoint may still have room for the result.
        size = sum(array.nbytes for array in arrays.values())
        if size + self.reserve < shutil.disk_usage(self._workspace.folder).free:
            with contextlib.suppress(OSError), self._workspace.replacing(name) as file:
                np.savez(file, **arrays)
        self._saved = time.monotonic()
        self._saving_took = self._saved - began


def _name(kind: str, rows: slice) -> str:
    return f"{kind}-{rows.start}-{rows.stop}.npz"
