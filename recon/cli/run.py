"""recon run"""

import shutil
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from recon.cli import show
from recon.cli.config import gather
from recon.cli.options import (
    Config,
    DryRun,
    JobOptions,
    Overwrite,
    Quiet,
    Resume,
    ScanOptions,
    Scheduler,
)
from recon.errors import InputError
from recon.summary import describe_seconds, describe_settings, plural
from recon.units import format_bytes

if TYPE_CHECKING:
    from recon.pipeline.job import Job


def run(
    scan: Annotated[Path, Parameter(help="A file, a folder of TIFFs, or a pattern in quotes.")],
    /,
    *,
    output: Annotated[
        Path, Parameter(alias="-o", metavar="VOLUME", help="Ends in .h5, .tif, .nii, .dcm or .hv.")
    ],
    reading: ScanOptions | None = None,
    solving: JobOptions | None = None,
    scheduler: Scheduler = None,
    config: Config = None,
    dry_run: DryRun = None,
    resume: Resume = None,
    overwrite: Overwrite = None,
    quiet: Quiet = None,
) -> None:
    """Reconstruct a scan, and write the volume with a preview picture beside it."""
    began = time.perf_counter()
    request = gather(config, reading, solving, overwrite, quiet, resume=resume, scheduler=scheduler)

    from recon.io.options import ReadOptions
    from recon.io.reader import read_scan
    from recon.io.volume import is_volume
    from recon.pipeline.cluster import open_cluster
    from recon.pipeline.files import FileRun, check_room, check_run_outputs, preview_path
    from recon.pipeline.plan import plan

    if is_volume(scan):
        raise InputError(f"{scan} is a reconstructed volume. Name the scan that it came from.")
    check_run_outputs(output, request.overwrite or request.resume or bool(dry_run), (scan,))
    source = read_scan(scan, ReadOptions(**request.scan))
    with open_cluster(request.scheduler, request.job.get("threads")) as cluster:
        budget = {"memory": cluster.budget(request.job.get("memory"))} if cluster else {}
        job = plan(source, **{**request.job, **budget})
        if dry_run or not request.quiet:
            show.show(_before(job))
        if dry_run:
            show.show(
                _forecast(job, output, cluster.slots if cluster else 1, time.perf_counter() - began)
            )
            check_room(job, output)
            return
        work = FileRun(job, output, overwrite=request.overwrite, resume=request.resume)
        record = work.run(cluster, show_progress=not request.quiet)
    if not request.quiet:
        rows = [*show.notes(record.notes[len(job.notes) :]), *show.describe_outcome(record)]
        if work.resumed:
            rows.append(("Resumed", f"kept {plural(work.resumed, 'slice')} from the earlier run"))
        wrote = f"{output} and {preview_path(output)}, in {time.perf_counter() - began:.1f} s"
        show.show([*rows, ("Wrote", wrote)])


def _before(job: "Job") -> list[tuple[str, str]]:
    geometry, choice = job.scan.geometry, job.choice
    rows = [
        ("Scan", show.describe_scan(job.scan)),
        ("Geometry", show.describe_geometry(geometry)),
        ("Centre", f"column {job.settings['center']:g} ({job.axis_source.split(':')[0]})"),
        ("Volume", show.describe_volume(job.scan.rows, job.layout.grid, geometry, job.units)),
        ("Method", f"{choice.method.name}: {describe_settings(choice.settings.given())}"),
    ]
    physics = {k: v for k, v in job.settings.items() if k in ("attenuation", "blur")}
    rows.append(("Model", describe_settings(physics) or job.settings["model"]))
    if cleaning := job.preparation.given() | ({"smooth": job.smooth} if job.smooth else {}):
        rows.append(("Cleaning", describe_settings(cleaning)))
    return rows + show.notes(job.notes)


def _forecast(job: "Job", output: Path, slots: int, spent: float) -> list[tuple[str, str]]:
    """`spent` is the time so far, which the run would take again."""
    from recon.pipeline.files import disk_needed
    from recon.pipeline.forecast import estimate_seconds

    slabs, free = job.slabs, format_bytes(shutil.disk_usage(output.parent).free)
    count = -(-job.scan.rows // slabs.rows)
    duration = f"about {describe_seconds(spent + estimate_seconds(job))} on this machine"
    if (likely := job.choice.likely_iterations) < (job.choice.settings.iterations or 1):
        duration += f", at the usual {likely} iterations"
    elif job.choice.settings.stop:
        duration += ", or less if it stops early"
    if slots > 1:
        duration += f"; the cluster runs {plural(min(slots, count), 'slab')} at once"
    return [
        ("Plan", f"{plural(count, 'slab')} of {plural(slabs.rows, 'slice')}"),
        ("Memory", f"{format_bytes(slabs.peak)} at most, of {format_bytes(slabs.limit)} allowed"),
        ("Disk", f"{format_bytes(disk_needed(job, output))}, of {free} free"),
        ("Time", duration),
    ]
