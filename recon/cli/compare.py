"""recon compare"""

import shlex
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from recon.cli.config import gather
from recon.cli.options import (
    Config,
    Folder,
    JobOptions,
    Overwrite,
    Quiet,
    Resume,
    ScanOptions,
    Scheduler,
)
from recon.cli.study import hold
from recon.errors import option


def compare(
    scan: Annotated[Path, Parameter(help="A simulated or a measured scan.")],
    /,
    *,
    methods: Annotated[
        str, Parameter(metavar="A,B,C", help="Each gets those of the settings below that it takes.")
    ],
    output: Folder,
    reference: Annotated[
        str | None, Parameter(metavar="VOLUME", help="Measure against this volume.")
    ] = None,
    segmentation: Annotated[
        str | None, Parameter(metavar="IMAGE", help="Rank by Matthews correlation with this mask.")
    ] = None,
    hold_out: Annotated[
        int | None,
        Parameter(
            metavar="N", help="Measure on every Nth view, unseen. Default with no truth: 10."
        ),
    ] = None,
    reading: ScanOptions | None = None,
    solving: JobOptions | None = None,
    scheduler: Scheduler = None,
    config: Config = None,
    resume: Resume = None,
    overwrite: Overwrite = None,
    quiet: Quiet = None,
) -> None:
    """Reconstruct one scan with several methods, and write a report that ranks them."""
    from recon.quality.compare import comparison

    request = gather(config, reading, solving, overwrite, quiet, resume=resume, scheduler=scheduler)
    judging = {"reference": reference, "segmentation": segmentation, "hold_out": hold_out}
    words = ["recon", "compare", str(scan), "--methods", methods, "-o", str(output)]
    for name, value in {**judging, **request.scan, **request.job}.items():
        if isinstance(value, bool):
            words.append(option(name if value else f"no_{name}"))
        elif value is not None:
            words += [
                option(name),
                ",".join(map(str, value)) if isinstance(value, list) else str(value),
            ]
    contest = comparison(
        scan, methods, request.scan, request.job, reference=reference, segmentation=segmentation,
        hold_out=hold_out, command=shlex.join(words),
    )  # fmt: skip
    hold(contest, output, request)
