"""recon study"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from recon.cli import show
from recon.cli.config import convert_value, option_types
from recon.cli.options import Folder, JobOptions, Overwrite, Quiet, Resume, Threads
from recon.cli.simulate import SimulateOptions
from recon.errors import InputError

if TYPE_CHECKING:
    from recon.quality.contest import Contest


def study(
    file: Annotated[Path, Parameter(help="A TOML file of scans and methods: see data/*.toml.")],
    /,
    *,
    output: Folder,
    threads: Threads = None,
    resume: Resume = None,
    overwrite: Overwrite = None,
    quiet: Quiet = None,
) -> None:
    """Run methods on simulated scans over several noise draws, and write a report."""
    from recon.compute.threads import using_threads
    from recon.quality.study import Vocabulary, read_study

    words = Vocabulary(option_types(SimulateOptions), option_types(JobOptions), convert_value)
    with using_threads(threads):
        hold(read_study(file, words), output, bool(resume), bool(overwrite), bool(quiet))


def hold(contest: "Contest", folder: Path, resume: bool, overwrite: bool, quiet: bool) -> None:
    from recon.quality import ranking
    from recon.quality.contest import prepare_folder, run_contest
    from recon.quality.report import write_report

    def tell(text: str) -> None:
        if not quiet:
            print(text, flush=True)

    prepare_folder(folder, contest.inputs, resume, overwrite)
    standings = run_contest(contest, folder, not overwrite, tell)
    write_report(contest, standings, folder)
    if not any(standing.images for standing in standings):
        raise InputError(f"Every method failed. The first said: {standings[0].outcomes[0].failure}")
    if not quiet:
        ranked = [row[0] for row in ranking.overall(standings, contest.rank_by) if any(row[2])]
        order = f"by {ranking.title_of(contest.rank_by)}, best first: {'; '.join(ranked)}"
        show.show(
            [
                ("Ranking", order),
                ("Wrote", f"{folder / 'report.html'} and {folder / 'metrics.csv'}"),
            ]
        )
