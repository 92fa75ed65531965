"""recon run"""

import shutil
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from recon.cli import show
from recon.cli.options import ScanPath, takes
from recon.options import SOLVING, Options
from recon.summary import describe_seconds, describe_settings, plural
from recon.units import format_bytes

if TYPE_CHECKING:
    from recon.pipeline.planning.job import Job

_OUTPUT = "Ends in .h5, .tif, .zarr, .nii, .dcm or .hv. With no ending, a folder of TIFFs."


@takes("reading", "choice", *SOLVING, "writing", "command")
def run(
    scan: ScanPath,
    /,
    *,
    output: Annotated[Path, Parameter(alias="-o", metavar="VOLUME", help=_OUTPUT)],
    options: Options,
) -> None:
    """Reconstruct a scan, and write the volume with a preview picture beside it."""
    began = time.perf_counter()

    from recon.pipeline.planning.axis import open_scan
    from recon.pipeline.running.files import FileRun, check_room, check_run_outputs, preview_path
    from recon.pipeline.running.slabs import planned

    may_exist = bool(options.overwrite or options.resume or options.dry_run)
    check_run_outputs(output, options, may_exist, (scan,))
    with planned(open_scan(scan, options), options, options.scheduler) as (job, cluster):
        if options.dry_run or not options.quiet:
            show.show(_before(job))
        if options.dry_run:
            slots = cluster.slots if cluster else 1
            show.show(_forecast(job, output, slots, time.perf_counter() - began))
            show.warn(job.notes)
            check_room(job, output)
            return
        if sys.stdout.isatty() and not options.quiet:  # Someone may stop a doomed run.
            show.warn(job.notes)
        work = FileRun(job, output, options)
        provenance = work.run(cluster, show_progress=not options.quiet)
    if not options.quiet:
        rows = [
            *show.notes(n for n in provenance.notes if n not in job.notes),
            *show.describe_outcome(provenance),
        ]
        if work.resumed:
            rows.append(("Resumed", f"kept {plural(work.resumed, 'slice')} from the earlier run"))
        wrote = f"{output} and {preview_path(output)}, in {time.perf_counter() - began:.1f} s"
        show.show([*rows, ("Wrote", wrote)])
    show.warn(provenance.notes, options.quiet)


def _before(job: "Job") -> list[tuple[str, str]]:
    from recon.prepare.cleaning.steps import cleaning_asked

    geometry, choice = job.scan.geometry, job.choice
    center = f"column {job.settings['center']:g} ({job.axis_source.split(':')[0]})"
    rows = [
        ("Scan", show.describe_scan(job.scan)),
        ("Geometry", show.describe_geometry(geometry)),
        ("Centre", center + show.give_or_take(job.axis_error)),
        ("Volume", show.describe_volume(job, job.layout.kept.grid)),
        ("Method", f"{choice.method.name}: {describe_settings(choice.settings.values())}"),
    ]
    physics = job.options.values("attenuation", "blur", "collimator", "sensitivity")
    rows.append(("Model", describe_settings(physics) or job.settings["model"]))
    if cleaning := cleaning_asked(job.options) | job.options.values("smooth", "smooth_z"):
        rows.append(("Cleaning", describe_settings(cleaning)))
    return rows + show.notes(job.notes)


def _forecast(job: "Job", output: Path, slots: int, spent: float) -> list[tuple[str, str]]:
    """`spent` is the time so far, which the run would take again."""
    from recon.pipeline.running.files import disk_needed
    from recon.pipeline.running.forecast import estimate_seconds

    slabs, free = job.slabs, format_bytes(shutil.disk_usage(output.parent).free)
    count = -(-job.slices // slabs.rows)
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
