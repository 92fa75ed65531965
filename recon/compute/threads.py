"""One pool of threads for kernels and NumPy calls that release the GIL.

Numba's own threading layers either abort when two Python threads call them or break after a
fork. Work is always split so that the result does not depend on the number of threads.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import TypeVar

from recon.arrays import spans
from recon.errors import check_count

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

MAX_THREADS = 1024
# For fewer elements than this, waking a thread costs more than it saves.
_ELEMENTS_WORTH_A_THREAD = 1 << 17

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


def thread_count() -> int:
    """The limit set by `using_threads`, or else the cores that this process may use."""
    if limit := _limit.get():
        return limit
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    if count is not None:
        check_count("threads", count, most=MAX_THREADS)
    token = _limit.set(count or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Keyed by process, because a forked child inherits the pool but not its threads."""
    return ThreadPoolExecutor(MAX_THREADS, thread_name_prefix="recon")


def thread_map(work: Callable[[Task], Outcome], tasks: Sequence[Task]) -> list[Outcome]:
    """`[work(task) for task in tasks]`, shared between the caller and the pool."""
    helpers = min(thread_count(), len(tasks)) - 1
    if helpers < 1:
        return [work(task) for task in tasks]

    waiting = iter(range(len(tasks)))
    outcomes: dict[int, Outcome] = {}

    def drain() -> None:
        try:
            with using_threads(1):
                for index in waiting:
                    outcomes[index] = work(tasks[index])
        finally:  # After an error or Ctrl-C, leave the other threads nothing to start.
            for _ in waiting:
                pass

    # The context carries NumPy's error state.
    futures = [_pool(os.getpid()).submit(copy_context().run, drain) for _ in range(helpers)]
    try:
        drain()
    finally:
        wait(futures)
    for future in futures:
        future.result()
    return [outcomes[index] for index in range(len(tasks))]


def threads_for(elements: int) -> int:
    return min(thread_count(), 1 + elements // _ELEMENTS_WORTH_A_THREAD)


def shares(count: int, elements: int) -> list[slice]:
    """Spans of `count` items, which hold this many elements in all: a few for each thread."""
    return spans(count, max(1, -(-count // (3 * threads_for(elements) - 2))))


def nested_map(work: Callable[[Task], Outcome], tasks: Sequence[Task]) -> list[Outcome]:
    """For equal tasks that can use threads themselves. Those too few for a round share them."""
    threads = thread_count()
    spare = len(tasks) % threads

    def with_a_share(task: Task) -> Outcome:
        with using_threads(threads // spare):
            return work(task)

    whole = len(tasks) - spare
    return thread_map(work, tasks[:whole]) + thread_map(with_a_share, tasks[whole:])
