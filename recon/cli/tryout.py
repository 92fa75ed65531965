"""recon try"""

import shlex
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from recon.cli import show
from recon.cli.options import ScanPath, as_flags, picture_name, stem_of, takes
from recon.errors import InputError
from recon.notes import refuse_warnings
from recon.options import SOLVING, Options
from recon.options.kinds import parse_numbers

_VARY = (
    "Any option of recon run, once or twice. 2x is twice the value that the run would use, and "
    "default leaves it out. If values hold commas, part them with semicolons."
)
_ACROSS = 3


@takes("reading", "choice", *SOLVING, "config", "overwrite", "quiet")
def tryout(
    scan: ScanPath,
    /,
    *,
    vary: Annotated[list[str], Parameter(metavar="OPTION=A,B,C", help=_VARY)],
    output: Annotated[
        Path | None,
        Parameter(alias="-o", metavar="SHEET", help="Default: NAME_try.png, in this folder."),
    ] = None,
    index: Annotated[
        int | None,
        Parameter(name="--slice", metavar="N", help="Of the volume, from 0. Default: the middle."),
    ] = None,
    patch: Annotated[
        str | None,
        Parameter(
            metavar="X,Y",
            allow_leading_hyphen=True,
            help="Magnify here, on the sheet's axes. Default: where there is most detail.",
        ),
    ] = None,
    options: Options,
) -> None:
    """Solve one slice at each value of one or two options, and draw them side by side."""
    from recon.io.base.output import atomic, check_output
    from recon.pipeline.tryout.sheet import check_patch, label_of, save_sheet
    from recon.pipeline.tryout.slices import try_values
    from recon.pipeline.tryout.values import parse_varied
    from recon.stamps import Stamp

    varied, place = parse_varied(vary), None if patch is None else parse_numbers("patch", patch)
    if place is not None and len(place) != 2:
        raise InputError(f"--patch {patch} must be X,Y, like 1.5,-2.")
    output = picture_name(scan, output, "try", options.overwrite)
    check_output(output, options.overwrite, (scan,))

    panels, inputs = [], dict[Path, Stamp]()
    for panel in try_values(scan, options, varied, index):
        refuse_warnings(panel.notes, options.strict)
        if place is not None:
            check_patch(place, panel.grid)
        panels.append(panel)
        inputs |= panel.inputs
        if not options.quiet:
            show.show([(f"Slice {len(panels)}", f"{label_of(panel)}, in {panel.seconds:.1f} s")])

    counts = [len(values) for values in varied.values()]
    across = counts[1] if len(counts) == 2 else 2 if counts[0] == 4 else min(counts[0], _ACROSS)
    check_output(output, options.overwrite, inputs)
    with atomic(output, options.overwrite, inputs) as partial:
        save_sheet(partial, panels, across, scan.name, place)
    notes = list(dict.fromkeys(note for panel in panels for note in panel.notes))
    if not options.quiet:
        show.show([*show.notes(notes), ("Wrote", f"{output}. For the whole volume, run one of:")])
        shared = options.of("reading", "choice", *SOLVING).given
        for number, panel in enumerate(panels, start=1):
            words = ["recon", "run", str(scan), *as_flags(shared | panel.values)]
            print(f"{shlex.join([*words, '-o', f'{stem_of(scan)}_volume.h5'])}  # {number}")
    show.warn(notes, options.quiet)
