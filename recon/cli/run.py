"""recon run"""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from recon.cli import show
from recon.cli.config import gather
from recon.cli.options import Config, JobOptions, Overwrite, Quiet, ScanOptions
from recon.errors import InputError
from recon.summary import describe_settings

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
    config: Config = None,
    overwrite: Overwrite = None,
    quiet: Quiet = None,
) -> None:
    """Reconstruct a scan, and write the volume with a preview picture beside it."""
    began = time.perf_counter()
    request = gather(config, reading, solving, overwrite, quiet)

    from recon.io.options import ReadOptions
    from recon.io.reader import read_scan
    from recon.io.volume import is_volume
    from recon.pipeline.files import check_run_outputs, preview_path, run_to_file
    from recon.pipeline.plan import plan

    if is_volume(scan):
        raise InputError(f"{scan} is a reconstructed volume. Name the scan that it came from.")
    check_run_outputs(output, request.overwrite, (scan,))
    job = plan(read_scan(scan, ReadOptions(**request.scan)), **request.job)
    if not request.quiet:
        show.show(_before(job))
    record = run_to_file(job, output, request.overwrite, show_progress=not request.quiet)
    if not request.quiet:
        later_notes = show.notes(record.notes[len(job.notes) :])
        wrote = f"{output} and {preview_path(output)}, in {time.perf_counter() - began:.1f} s"
        show.show([*later_notes, *show.describe_outcome(record), ("Wrote", wrote)])


def _before(job: "Job") -> list[tuple[str, str]]:
    geometry, choice = job.scan.geometry, job.choice
    rows = [
        ("Scan", show.describe_scan(job.scan)),
        ("Geometry", show.describe_geometry(geometry)),
        ("Centre", f"column {job.settings['center']:g} ({job.axis_source.split(':')[0]})"),
        ("Volume", show.describe_volume(job.scan.rows, job.grid, geometry, job.units)),
        ("Method", f"{choice.method.name}: {describe_settings(choice.settings.given())}"),
    ]
    if physics := {k: v for k, v in job.settings.items() if k in ("attenuation", "blur")}:
        rows.append(("Model", describe_settings(physics)))
    if cleaning := job.preparation.given() | ({"smooth": job.smooth} if job.smooth else {}):
        rows.append(("Cleaning", describe_settings(cleaning)))
    return rows + show.notes(job.notes)
