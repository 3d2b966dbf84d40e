"""An ordered map in bounded memory, over worker processes or a Dask cluster."""

import logging
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from queue import SimpleQueue
from typing import Any, TypeVar

from geotdoa.center_service.runner.worker import BLAS_THREAD_LIMITS, Worker, WorkerDied
from geotdoa.common.errors import GeotdoaError, UsageError

T = TypeVar("T")
log = logging.getLogger(__name__)
_AHEAD = 8  # tasks a worker, so that one slow minute does not leave the others idle
_CONNECT_S = 15


def ordered_map(
    function: Callable[..., T],
    items: Iterable[Any],
    arguments: tuple[Any, ...],
    workers: int,
    scheduler: str | None,
) -> Iterator[T]:
    """`function(item, *arguments)` for each item. One worker means this process."""
    if not scheduler and workers <= 1:
        yield from (function(item, *arguments) for item in items)
        return
    with _on_cluster(scheduler) if scheduler else _processes(workers) as (submit, width):
        pending: deque[Any] = deque()
        for item in items:
            pending.append(submit(function, item, *arguments))
            if len(pending) >= _AHEAD * width:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


@contextmanager
def _processes(count: int) -> Iterator[tuple[Callable[..., Any], int]]:
    """So many workers, and as many threads that each hand a call to an idle one and wait for its result."""
    workers = [Worker() for _ in range(count)]
    idle: SimpleQueue[Worker] = SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def call(function: Callable[..., object], *arguments: object) -> object:
        worker = idle.get()
        try:
            return worker.call(function, *arguments, timeout_s=None)
        finally:
            idle.put(worker)

    with blas_limits_inherited(), ThreadPoolExecutor(count) as threads:
        try:
            yield (lambda *arguments: threads.submit(call, *arguments)), count
        except WorkerDied:
            raise GeotdoaError("a worker was killed, perhaps for lack of memory; try fewer --workers") from None
        finally:
            for worker in workers:
                worker.close()  # calls that are under way or queued end at once


@contextmanager
def blas_limits_inherited() -> Iterator[None]:
    """A worker first imports the caller's main module. If that loads numpy, its own limits come too late."""
    added = [name for name in BLAS_THREAD_LIMITS if name not in os.environ]
    os.environ.update(dict.fromkeys(added, "1"))
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)


@contextmanager
def _on_cluster(address: str) -> Iterator[tuple[Callable[..., Any], int]]:
    with cluster(address) as client:
        threads = sum(client.nthreads().values())
        yield (lambda *call: client.submit(*call, pure=False)), max(threads, _AHEAD)


@contextmanager
def cluster(address: str) -> Iterator[Any]:
    """A Dask client. A lost worker's tasks go to another; to repeat one does no harm."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise UsageError("--scheduler needs Dask; install it with: pip install 'dask[distributed]'") from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise GeotdoaError(f"no Dask scheduler at {address} ({error}); check that it runs there") from None
    with client:
        if not client.nthreads():
            log.warning("the cluster at %s has no workers yet; waiting for them", address)
        try:
            yield client
        except (KilledWorker, CancelledError) as error:
            raise GeotdoaError(f"the Dask cluster at {address} gave up ({error}); see its logs") from None
