"""How much memory a job may use."""

from pathlib import Path

import psutil

# The limit and the use of a container's memory, in cgroup versions 2 and 1.
_CGROUP_FILES = (
    ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory.stat", "anon"),
    ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "/sys/fs/cgroup/memory/memory.stat", "rss"),
)


def available_bytes() -> int:
    free = psutil.virtual_memory().available
    for limit_file, use_file, use_key in _CGROUP_FILES:
        try:
            limit = int(Path(limit_file).read_text())
            use = dict(line.split() for line in Path(use_file).read_text().splitlines())
            free = min(free, limit - int(use[use_key]))
        except (OSError, ValueError, KeyError):  # No such cgroup, or no limit.
            continue
    return free
