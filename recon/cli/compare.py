"""recon compare"""

import re
import shlex
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from recon.cli import show
from recon.cli.options import Folder, Tune, as_flags, takes
from recon.cli.study import hold
from recon.errors import InputError
from recon.notes import describe_unused
from recon.options import SOLVING, Options


@takes("reading", "choice", *SOLVING, "scheduler", "config", "resume", "overwrite", "quiet")
def compare(
    scan: Annotated[Path, Parameter(help="A simulated or a measured scan.")],
    /,
    *,
    methods: Annotated[
        str, Parameter(metavar="A,B,C", help="Each gets those of the settings below that it takes.")
    ] = "",
    output: Folder,
    tune: Tune = False,
    volumes: Annotated[
        list[str] | None,
        Parameter(metavar="NAME=FILE,...", help="Results of other programs, to rank beside these."),
    ] = None,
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
    from recon.engines.methods import find_method
    from recon.pipeline.planning.axis import open_scan
    from recon.quality.compare import Entrants, Judging, comparison

    names = [find_method(name).name for name in methods.replace(",", " ").split()]
    entrants = Entrants({name: name for name in names}, _named_files(volumes or []))
    if not (entrants.methods or entrants.volumes):
        raise InputError("--methods is empty. Give names like fbp,sirt,ipa.")
    judging = Judging(reference, segmentation, hold_out, tune)
    given = {"methods": methods or None, "volumes": volumes, **vars(judging), "tune": tune or None}
    flags = as_flags(given | options.of("reading", *SOLVING).given)
    command = shlex.join(["recon", "compare", str(scan), *flags, "-o", str(output)])
    contest = comparison(open_scan(scan, options), scan.name, entrants, options, judging, command)
    if options.method and not options.quiet:
        show.show(show.notes([describe_unused("method", "--methods names those to compare")]))
    hold(contest, output, options)


def _named_files(texts: list[str]) -> dict[str, str]:
    """A comma starts another entry only if NAME= follows it, so a file's name may hold commas."""
    files: dict[str, str] = {}
    for entry in (part for text in texts for part in re.split(r",(?=[^,=/\\]+=)", text)):
        name, _, file = (part.strip() for part in entry.partition("="))
        if not (name and file) or name in files:
            raise InputError(f"--volumes {entry} must be NAME=FILE, with a name of its own.")
        files[name] = file
    return files
