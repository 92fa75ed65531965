"""Solve a job's slabs, here or on a cluster, and hand each to one writer."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from recon.arrays import Array, within
from recon.compute.threads import using_threads
from recon.engines.driver.log import Callback, SolverLog
from recon.io.workspace import Checkpoints
from recon.notes import refuse_warnings
from recon.options import Options
from recon.pipeline.planning.job import Job
from recon.pipeline.planning.plan import plan
from recon.pipeline.running.cluster import Cluster, open_cluster
from recon.pipeline.running.progress import progress_bar
from recon.scan import Scan
from recon.stack import Stack

Write = Callable[[slice, Array, SolverLog], None]
# Told how many of the given slices are done.
Tell = Callable[[float], None]


@contextmanager
def planned(
    scan: Scan, options: Options, scheduler: str | None
) -> Iterator[tuple[Job, Cluster | None]]:
    """The job, within the memory of the cluster that it will run on, if there is one."""
    with open_cluster(scheduler, options.threads) as cluster:
        job = plan(scan, options, cluster.budget(options.memory) if cluster else None)
        refuse_warnings(job.notes, options.strict)
        yield job, cluster


def run_slabs(
    job: Job,
    slabs: list[slice],
    write: Write,
    cluster: Cluster | None,
    show_progress: bool,
    callback: Callback | None = None,
    checkpoints: Checkpoints | None = None,
) -> None:
    with progress_bar(job, sum(part.stop - part.start for part in slabs), show_progress) as tell:
        if cluster is None:
            run_here(job, slabs, write, tell, callback, checkpoints)
        elif slabs:
            _run_on(cluster, job, slabs, write, tell)


def run_here(
    job: Job,
    slabs: list[slice],
    write: Write,
    tell: Tell = lambda done: None,
    callback: Callback | None = None,
    checkpoints: Checkpoints | None = None,
) -> None:
    """While a slab is solved, the next is read and the last is written."""
    writing: Future[None] | None = None

    def advance(before: int, count: int, share: float) -> None:
        if writing is not None and writing.done():
            writing.result()  # A full disk should not wait for the end of the slab.
        tell(before + share * count)

    # Leaving the block waits for the writer, so Ctrl-C loses no finished slab.
    with using_threads(job.options.threads), ThreadPoolExecutor(2, "recon-io") as background:
        reads = [part for rows in slabs for part in job.reads(rows)]
        projections = _ReadAhead(job.scan.projections, reads, job.slabs.read, background)
        job, done = replace(job, scan=replace(job.scan, projections=projections)), 0
        for rows in slabs:
            if checkpoints is not None:
                checkpoints.begin(rows, len(slabs) > 1)
            count = rows.stop - rows.start
            solved = job.solve(rows, callback, checkpoints, partial(advance, done, count))
            if writing is not None:
                writing.result()
            writing, done = background.submit(write, rows, *solved), done + count
            del solved
    if writing is not None:
        writing.result()


def _run_on(cluster: Cluster, job: Job, slabs: list[slice], write: Write, tell: Tell) -> None:
    shared, threads, done = cluster.share(job), cluster.threads_for(len(slabs)), 0
    for index, solved in cluster.map((_solve, shared, rows, threads) for rows in slabs):
        write(slabs[index], *solved)
        done += len(solved[0])
        del solved
        tell(done)


def _solve(job: Job, rows: slice, threads: int) -> tuple[Array, SolverLog]:
    with using_threads(threads):
        return job.solve(rows)


class _ReadAhead(Stack):
    """Knows which rows will be asked for, and reads each block while the one before is in use.

    Files are slow to give a few rows of every frame, so a block joins up to `most` rows.
    """

    def __init__(
        self, parent: Stack, order: list[slice], most: int, pool: ThreadPoolExecutor
    ) -> None:
        super().__init__(parent.shape, parent.dtype)
        self._parent, self._order, self._pool = parent, deque(order), pool
        self._blocks = deque(_join(order, most))
        self._next: Future[list[Array]] | None = None
        self._ready = deque[Array]()

    def read(self, frames: slice, rows: slice) -> Array:
        if frames != slice(0, len(self)) or not self._order or self._order[0] != rows:
            return self._parent.read(frames, rows)
        if not self._ready:
            self._ready.extend(self._read_block() if self._next is None else self._next.result())
            self._next = self._pool.submit(self._read_block) if self._blocks else None
        self._order.popleft()
        return self._ready.popleft()

    def _read_block(self) -> list[Array]:
        parts = self._blocks.popleft()
        span = slice(parts[0].start, parts[-1].stop)
        block = self._parent.rows(span)
        return [block[:, within(rows, span)] for rows in parts]


def _join(order: list[slice], most: int) -> Iterator[list[slice]]:
    block: list[slice] = []
    for rows in order:
        follows = block and block[-1].start <= rows.start <= block[-1].stop <= rows.stop
        if block and not (follows and rows.stop - block[0].start <= most):
            yield block
            block = []
        block.append(rows)
    if block:
        yield block
