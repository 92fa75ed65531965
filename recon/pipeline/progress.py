"""A progress bar with the time left."""

from collections.abc import Iterator
from contextlib import contextmanager

from recon.engines.driver import Callback, Progress
from recon.pipeline.job import Job


@contextmanager
def progress_bar(
    job: Job, shown: bool, callback: Callback | None = None
) -> Iterator[Callback | None]:
    """Yields a callback that moves the bar and then calls `callback`. Only terminals get a bar."""
    if not shown:
        yield callback
        return
    from rich import progress as bars
    from rich.console import Console

    console, most = Console(stderr=True), job.choice.settings.iterations or 1
    columns = (
        bars.TextColumn("{task.description}"),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
        bars.TextColumn("left at most" if job.choice.settings.stop else "left"),
    )
    hidden = not (console.is_terminal or console.is_jupyter)
    with bars.Progress(
        *columns, console=console, transient=True, disable=hidden, speed_estimate_period=600
    ) as bar:
        task = bar.add_task(job.choice.method.name, total=job.scan.rows * most)

        def advance(progress: Progress) -> bool | None:
            done = progress.slices.start * most + len(progress.slices) * progress.iteration
            bar.update(task, completed=done)
            return None if callback is None else callback(progress)

        yield advance
