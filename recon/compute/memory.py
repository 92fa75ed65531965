"""How much memory a job may use."""

from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

# In cgroup versions 2 and 1: the files of limits, and the key of memory that cannot be reclaimed.
_LIMITS = {2: ("memory.max", "memory.high"), 1: ("memory.limit_in_bytes",)}
_IN_USE = {2: "anon", 1: "total_rss"}


def available_bytes() -> int:
    return min([psutil.virtual_memory().available, *room_in_cgroups(Path("/"))])


def room_in_cgroups(root: Path) -> Iterator[int]:
    """Under each limit on this process. SLURM sets it on the job, a few levels up."""
    for version, folder in _cgroups(root):
        for name in _LIMITS[version]:
            try:
                limit = int((folder / name).read_text())
            except (OSError, ValueError):  # No limit here.
                continue
            use = dict(line.split()[:2] for line in _lines(folder / "memory.stat"))
            yield max(0, limit - int(use.get(_IN_USE[version], use.get("rss", 0))))


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text().splitlines()
    except OSError:
        return []


def _cgroups(root: Path) -> Iterator[tuple[int, Path]]:
    """A container may see its own cgroup as the top one, so every level is tried."""
    for line in _lines(root / "proc/self/cgroup") or ["0::/", "1:memory:/"]:
        _, controllers, name = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            own = PurePosixPath(name.lstrip("/"))
            for level in (own, *own.parents):
                yield 1 if controllers else 2, root / "sys/fs/cgroup" / controllers / level
