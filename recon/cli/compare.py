"""recon compare"""

import shlex
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from recon.cli import show
from recon.cli.options import Folder, takes
from recon.cli.study import hold
from recon.errors import option
from recon.notes import describe_unused
from recon.options import SOLVING, Options


@takes("reading", "choice", *SOLVING, "scheduler", "config", "resume", "overwrite", "quiet")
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
    options: Options,
) -> None:
    """Reconstruct one scan with several methods, and write a report that ranks them."""
    from recon.quality.compare import comparison

    judging = {"reference": reference, "segmentation": segmentation, "hold_out": hold_out}
    words = ["recon", "compare", str(scan), "--methods", methods, "-o", str(output)]
    for name, value in {**judging, **options.of("reading", *SOLVING).given}.items():
        if isinstance(value, bool):
            words.append(option(name if value else f"no_{name}"))
        elif value is not None:
            words += [
                option(name),
                ",".join(map(str, value)) if isinstance(value, list) else str(value),
            ]
    contest = comparison(
        scan, methods, options, reference=reference, segmentation=segmentation,
        hold_out=hold_out, command=shlex.join(words),
    )  # fmt: skip
    if options.method and not options.quiet:
        show.show(show.notes([describe_unused("method", "--methods names those to compare")]))
    hold(contest, output, options)
