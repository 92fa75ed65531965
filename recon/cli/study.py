"""recon study"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from recon.cli import show
from recon.cli.config import Request, convert_value, gather, option_types
from recon.cli.options import Folder, JobOptions, Overwrite, Quiet, Resume, Scheduler, Threads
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
    scheduler: Scheduler = None,
    resume: Resume = None,
    overwrite: Overwrite = None,
    quiet: Quiet = None,
) -> None:
    """Run methods on simulated scans over several noise draws, and write a report."""
    from recon.compute.threads import using_threads
    from recon.quality.study import Vocabulary, read_study

    words = Vocabulary(option_types(SimulateOptions), option_types(JobOptions), convert_value)
    running = JobOptions(threads=threads)
    request = gather(None, None, running, overwrite, quiet, resume=resume, scheduler=scheduler)
    with using_threads(threads):
        hold(read_study(file, words), output, request)


def hold(contest: "Contest", folder: Path, request: Request) -> None:
    from recon.pipeline.cluster import open_cluster
    from recon.quality import ranking
    from recon.quality.contest import prepare_folder, run_contest
    from recon.quality.report import write_report

    def tell(text: str) -> None:
        if not request.quiet:
            print(text, flush=True)

    with open_cluster(request.scheduler, request.job.get("threads")) as cluster:
        prepare_folder(folder, contest.inputs, request.resume, request.overwrite)
        standings = run_contest(contest, folder, not request.overwrite, tell, cluster)
    write_report(contest, standings, folder)
    if not any(standing.images for standing in standings):
        raise InputError(f"Every method failed. The first said: {standings[0].outcomes[0].failure}")
    if not request.quiet:
        ranked = [row[0] for row in ranking.overall(standings, contest.rank_by) if any(row[2])]
        order = f"by {ranking.title_of(contest.rank_by)}, best first: {'; '.join(ranked)}"
        show.show(
            [
                ("Ranking", order),
                ("Wrote", f"{folder / 'report.html'} and {folder / 'metrics.csv'}"),
            ]
        )
