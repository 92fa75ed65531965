"""recon study"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from recon.cli import show
from recon.cli.options import Folder, Tune, takes
from recon.errors import InputError
from recon.options import Options

if TYPE_CHECKING:
    from recon.quality.contest import Contest


@takes("threads", "scheduler", "resume", "overwrite", "quiet", "strict")
def study(
    file: Annotated[Path, Parameter(help="A TOML file of scans and methods: see data/*.toml.")],
    /,
    *,
    output: Folder,
    tune: Tune = False,
    options: Options,
) -> None:
    """Run methods on simulated scans over several noise draws, and write a report."""
    from recon.compute.threads import using_threads
    from recon.quality.study import read_study

    with using_threads(options.threads):
        hold(read_study(file, tune), output, options)


def hold(contest: "Contest", folder: Path, options: Options) -> None:
    from recon.pipeline.running.cluster import open_cluster
    from recon.quality.contest import accept, prepare_folder, run_contest
    from recon.quality.metrics.names import title_of
    from recon.quality.report.page import write_report
    from recon.quality.report.ranking import best_first

    def tell(text: str) -> None:
        if not options.quiet:
            print(text, flush=True)

    with open_cluster(options.scheduler, options.threads) as cluster:
        prepare_folder(folder, contest.inputs, options.resume, options.overwrite)
        results = run_contest(contest, folder, not options.overwrite, tell, cluster)
    notes = accept(contest, results, options.strict)
    write_report(contest, results, folder)
    if not any(case_result.images for case_result in results):
        raise InputError(f"Every method failed. The first said: {results[0].outcomes[0].failure}")
    if not options.quiet:
        rows = [
            ("Ranking", f"by {title_of(metric)}, best first: {'; '.join(labels)}")
            for metric, labels in best_first(results).items()
        ]
        show.show([*rows, ("Wrote", f"{folder / 'report.html'} and {folder / 'metrics.csv'}")])
    show.warn(notes, options.quiet)
