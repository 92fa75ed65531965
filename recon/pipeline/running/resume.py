"""Tell one job from another, and find what is left of an interrupted one."""

import hashlib
import json
import math
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

import numpy as np

from recon.arrays import spans
from recon.errors import InputError, option
from recon.io.workspace import Workspace
from recon.pipeline.planning.job import Job
from recon.pipeline.planning.memory import Slabs


def digest(facts: Any) -> str:
    def plain(value: Any) -> str:
        if isinstance(value, np.ndarray):
            return f"{value.shape} {hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()}"
        return str(value)

    return hashlib.sha256(json.dumps(facts, sort_keys=True, default=plain).encode()).hexdigest()


def identity(job: Job) -> dict[str, str]:
    """Digests of all that shapes the result. Hashing every frame would cost a pass through them."""
    projections = job.scan.projections
    frames = [projections[view] for view in (0, len(projections) // 2, -1)]
    files = [(path.name, stamp.content) for path, stamp in job.inputs.items()]
    options = {**job.scan.origin.options, **job.settings}
    return {
        "the version of recon": version("bregman-recon"),
        "the input": digest([sorted(set(files)), frames]),
        **{option(name): digest(value)[:16] for name, value in options.items()},
    }


def manifest_of(job: Job, offsets: list[int], overwrite: bool) -> dict[str, Any]:
    return {
        "identity": identity(job),
        "layout": digest(offsets),
        "end": max(offsets) + 4 * math.prod(job.shape[1:]),
        "slabs": asdict(job.slabs),
        "overwrite": overwrite,
    }


def continuing(job: Job, work: Workspace, now: dict[str, Any]) -> tuple[Job, bool]:
    """The job with the earlier run's slabs, and whether that run could replace its output."""
    earlier = work.read_manifest()
    with work.reading():
        then, slabs, overwrite = (
            dict(earlier["identity"]),
            Slabs(**earlier["slabs"]),
            earlier["overwrite"],
        )
    changed = [key for key in now["identity"] | then if then.get(key) != now["identity"].get(key)]
    if changed and not changed[0].startswith("--"):
        changed = changed[:1]  # Settings found from the data change with it.
    if changed or earlier["layout"] != now["layout"]:
        raise InputError(
            f"Cannot resume from {work.folder}: {', '.join(changed) or 'the HDF5 library'} "
            "changed. Repeat the first command, or start again with --overwrite and no --resume."
        )
    if not work.volume.exists() or work.volume.stat().st_size < now["end"]:
        raise work.damaged()
    # The same slabs give the same bits, and fit the checkpoints.
    return job if slabs.peak > job.slabs.limit else replace(job, slabs=slabs), overwrite


def remaining(job: Job, finished: list[slice]) -> list[slice]:
    slabs, start = [], 0
    for done in [*finished, slice(job.slices, job.slices)]:
        gap = spans(done.start - start, job.slabs.rows)
        slabs += [slice(start + part.start, start + part.stop) for part in gap]
        start = done.stop
    return slabs
