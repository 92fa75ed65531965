"""Tasks on Dask distributed. This is the one module that imports it."""

import logging
import pickle
import time
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from typing import Any

from recon.compute.threads import thread_count, using_threads
from recon.errors import ClusterError, InputError
from recon.pipeline.planning.memory import INTERPRETER, SHARE_OF_FREE, Budget

_SECONDS_TO_CONNECT, _SECONDS_FOR_WORKERS = 3, 60
_MOST_LOCAL_WORKERS = 4
_LOGGERS = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio")


@contextmanager
def open_cluster(address: str | None, threads: int | None) -> Iterator["Cluster | None"]:
    if address is None:
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. In a clone of recon, run: pip install ".[cluster]"'
        ) from None
    with ExitStack() as stack:
        stack.enter_context(_quiet())
        with using_threads(threads):
            cores = thread_count()
        if address == "local":
            workers = min(cores, _MOST_LOCAL_WORKERS)
            local = distributed.LocalCluster(
                host="127.0.0.1", n_workers=workers, threads_per_worker=1, memory_limit=None,
                dashboard_address=None, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.CRITICAL,
            )  # fmt: skip
            address, threads = stack.enter_context(local).scheduler_address, cores // workers
        else:
            workers = 0
        try:
            client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
        except (OSError, ValueError, AssertionError):
            raise InputError(
                f"No Dask scheduler answers at {address}. Give the address that `dask scheduler` "
                "printed, like tcp://HOST:8786, or use --scheduler local."
            ) from None
        stack.callback(client.close, timeout=_SECONDS_TO_CONNECT)
        yield Cluster(client, address, threads, workers)


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs tracebacks for faults that it then mends, or that are reported here."""
    levels = {name: logging.getLogger(name).level for name in _LOGGERS}
    for name in levels:
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            yield
    except ClusterError:
        levels.clear()  # A lost client goes on complaining from its own thread.
        raise
    finally:
        for name, level in levels.items():
            logging.getLogger(name).setLevel(level)


class Cluster:
    """Each thread of a worker is a slot for one task."""

    def __init__(self, client: Any, address: str, threads: int | None, own_workers: int) -> None:
        self._client, self.address = client, address
        self._threads, self._own_workers = threads, own_workers
        self._workers = self._wait_for_workers()

    def _wait_for_workers(self) -> list[dict[str, Any]]:
        deadline = time.monotonic() + _SECONDS_FOR_WORKERS
        while not (workers := self._client.sync(self._client.scheduler.identity)["workers"]):
            if time.monotonic() > deadline:
                raise ClusterError(
                    f"The scheduler has had no worker for {_SECONDS_FOR_WORKERS} s. "
                    f"Start some with: dask worker {self.address}"
                )
            time.sleep(0.2)
        return list(workers.values())

    @property
    def slots(self) -> int:
        return sum(worker["nthreads"] for worker in self._workers)

    def threads_for(self, tasks: int) -> int:
        """When tasks are few, each takes the cores of the slots that stay empty."""
        widest = min(worker["nthreads"] for worker in self._workers)
        return self._threads or max(1, widest // -(-tasks // len(self._workers)))

    def budget(self, memory: float | None) -> Budget:
        """`memory` covers the whole of a local cluster, or else each worker."""
        limit = Budget.of(memory).limit
        if count := self._own_workers:
            return Budget(
                limit + (memory is None) * count * INTERPRETER, count + 1, count + 1, count
            )
        if memory is None and (
            limits := [w["memory_limit"] for w in self._workers if w["memory_limit"]]
        ):
            limit = SHARE_OF_FREE * min(limits)
        return Budget(limit, 1, max(worker["nthreads"] for worker in self._workers), self.slots)

    def share(self, value: Any) -> Any:
        """Stands for `value` in tasks. Unlike scattered data, it outlives any worker."""

        def unpack(release: str, packed: bytes) -> Any:  # Nested, so it needs no recon to load.
            from importlib.metadata import distributions

            found = next((d.version for d in distributions(name="bregman-recon")), "none")
            if found != release:
                raise ImportError(f"A worker has version {found} of recon, not {release}")
            return pickle.loads(packed)

        return self._client.submit(
            unpack, version("bregman-recon"), pickle.dumps(value), pure=False
        )

    def map(self, tasks: Iterable[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        """Each task's index and result, as they finish. A task is a function and its arguments.

        One task more than there are slots is out at a time, so results cannot pile up.
        """
        import distributed

        waiting, running = enumerate(tasks), dict[Any, int]()
        while True:
            with self._translating():
                self._workers = self._wait_for_workers()
            while len(running) <= self.slots and (task := next(waiting, None)):
                with self._translating():
                    running[self._client.submit(*task[1], pure=False)] = task[0]
            if not running:
                return
            with self._translating(), self._client.as_current():
                try:
                    distributed.wait(list(running), timeout=2, return_when="FIRST_COMPLETED")
                except TimeoutError:
                    continue
            future = next((future for future in running if future.done()), None)
            if future is not None:
                with self._translating():
                    result = [future.result()]
                yield running.pop(future), result.pop()

    @contextmanager
    def _translating(self) -> Iterator[None]:
        import distributed

        try:
            yield
        except InputError as error:
            raise InputError(
                f"On a worker, which must see the same paths: {error.message}"
            ) from None
        except ImportError as error:
            raise InputError(f"{error}. Install this version of recon on every worker.") from None
        except distributed.KilledWorker:
            raise ClusterError("Workers keep dying on one task. Try a lower --memory.") from None
        except (OSError, CancelledError, AttributeError, RuntimeError):
            if self._client.status == "running" and self._is_reachable():
                raise
            raise ClusterError(
                f"The scheduler at {self.address} was lost. Start it again."
            ) from None

    def _is_reachable(self) -> bool:
        try:
            self._client.sync(self._client.scheduler.identity, callback_timeout=_SECONDS_TO_CONNECT)
        except (OSError, AttributeError, RuntimeError):
            return False
        return True
