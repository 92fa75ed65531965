"""A progress bar with the time left."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from recon.pipeline.planning.job import Job


@contextmanager
def progress_bar(job: Job, slices: int, shown: bool) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes how many of `slices` are done. Only terminals get a bar."""
    if not shown or not (sys.stderr.isatty() or "ipykernel" in sys.modules):
        yield lambda done: None
        return
    from rich import progress as bars
    from rich.console import Console

    may_stop_early = job.choice.settings.stop and not job.choice.method.usual_iterations
    columns = (
        bars.TextColumn("{task.description}"),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
        bars.TextColumn("left at most" if may_stop_early else "left"),
    )
    with bars.Progress(
        *columns, console=Console(stderr=True), transient=True, speed_estimate_period=600
    ) as bar:
        task = bar.add_task(job.choice.method.name, total=slices)
        yield lambda done: bar.update(task, completed=done)
