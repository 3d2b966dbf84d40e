"""The center's one way to run work in other processes: on this machine, or on a Dask cluster.

Workers are spawned: a fork would copy the locks of the parent's threads, and Java hangs in a forked child.
"""

import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any, Literal, NamedTuple, Protocol, TypeVar

import pebble

from geotdoa.center_service.findings import NoOrbit
from geotdoa.center_service.products.product import Job
from geotdoa.common.cli import stop_interning_where_it_leaks
from geotdoa.common.errors import GeotdoaError, UsageError
from geotdoa.common.notify import log_to_journal

log = logging.getLogger(__name__)

T = TypeVar("T")

_BLAS_THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
_FIT_BYTES = 1 << 30  # with room to spare
_LIGHT_JOBS_PER_WORKER = 25  # fewer are done before a worker has started
_CLUSTER_QUEUE = 8  # light jobs for each of its threads, to cover the way there and back
_CONNECT_S = 15


class Outcome(NamedTuple):
    """`refused` is the function's own verdict, which trying again would not change."""

    failure: Literal["refused", "crash", "timeout"] | None
    value: Any  # the function's result, or else the message


class Items(Protocol):
    def __iter__(self) -> Iterator[Any]: ...

    def __len__(self) -> int: ...


class Room(NamedTuple):
    """How many jobs of each place should run at once."""

    light: int
    java: int


class Pool(Protocol):
    """One thread uses it, and starts no more jobs than it has `room` for."""

    room: Room

    def start(self, job: Job, needs_java: bool = False) -> Future[Outcome]: ...

    def outcome(self, future: Future[Outcome]) -> Outcome:
        """Wait for a job's end, and free its worker."""

    def rest(self) -> None:
        """End the idle workers that have started Java, since each holds half a gigabyte."""

    def close(self) -> None:
        """End all workers, and with them the jobs under way."""


class Processes:
    """Each worker is a Pebble pool of one process, so that it can be started and ended by itself."""

    def __init__(self, room: Room, light_jobs_here: bool = False) -> None:
        self.room, self._light_jobs_here = room, light_jobs_here
        self._idle: dict[bool, list[pebble.ProcessPool]] = {False: [], True: []}  # by `needs_java`
        self._busy: dict[Future[Outcome], tuple[pebble.ProcessPool, bool, float | None]] = {}

    def start(self, job: Job, needs_java: bool = False) -> Future[Outcome]:
        if self._light_jobs_here and not needs_java:
            return run_here(job)
        idle = self._idle[needs_java]
        while idle and not idle[-1].active:  # it was killed while it had no job
            _end([idle.pop()])
        with _inherited_by_workers():
            worker = idle.pop() if idle else _new_worker()
            future = worker.schedule(outcome_of, [job], timeout=job.timeout_s)
        self._busy[future] = worker, needs_java, job.timeout_s
        return future

    def outcome(self, future: Future[Outcome]) -> Outcome:
        if future not in self._busy:
            return future.result()
        worker, needs_java, timeout_s = self._busy[future]
        try:
            outcome = future.result()
        except TimeoutError:
            outcome = Outcome("timeout", f"it was stopped after {timeout_s:g} s")
        except (pebble.ProcessExpired, BrokenProcessPool) as error:
            outcome = Outcome("crash", f"its process died (status {getattr(error, 'exitcode', 'unknown')})")
        del self._busy[future]
        if outcome.failure:  # the next job must not inherit what broke this one
            _end([worker])
        else:
            self._idle[needs_java].append(worker)
        return outcome

    def rest(self) -> None:
        idle, self._idle[True] = self._idle[True], []
        _end(idle)

    def close(self) -> None:
        _end([*self._idle[False], *self._idle[True], *(worker for worker, _, _ in self._busy.values())])
        self._idle, self._busy = {False: [], True: []}, {}


@contextmanager
def batch_pool(light_jobs: int, workers: int | None = None, scheduler: str | None = None) -> Iterator[Pool]:
    """For a command: the Dask cluster at `scheduler`, or else processes, by default one for each core."""
    if scheduler:
        with _connected(scheduler) as client, closing(_Cluster(client)) as cluster:
            yield cluster
        return
    cores, memory_bytes = len(os.sched_getaffinity(0)), os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    light = workers or min(cores, 1 + light_jobs // _LIGHT_JOBS_PER_WORKER)
    room = Room(light, workers or max(1, min(cores, memory_bytes // _FIT_BYTES)))
    with closing(Processes(room, light_jobs_here=light == 1)) as processes:
        yield processes


def ordered_map(
    function: Callable[..., T],
    items: Items,
    arguments: tuple[Any, ...],
    workers: int | None,
    scheduler: str | None = None,
) -> Iterator[T]:
    """`function(item, *arguments)` for each item, with only a few results held at a time."""
    count, jobs = len(items), (Job(function, (item, *arguments), None) for item in items)
    with batch_pool(count, workers and min(workers, count), scheduler) as pool:
        running = deque(map(pool.start, islice(jobs, pool.room.light)))
        while running:
            failure, value = pool.outcome(running.popleft())
            if failure:
                raise GeotdoaError(f"a job failed: {value}. If memory is short, try fewer --workers")
            running += map(pool.start, islice(jobs, 1))
            yield value


def run_here(job: Job) -> Future[Outcome]:
    """In this process, and so with no time limit."""
    future: Future[Outcome] = Future()
    future.set_result(outcome_of(job))
    return future


def outcome_of(job: Job) -> Outcome:
    """The pages show its message, so what may hold a path of the center's disk goes only to the log."""
    try:
        return Outcome(None, job.function(*job.arguments))
    except NoOrbit as error:
        return Outcome("refused", str(error))
    except (OSError, GeotdoaError) as error:
        log.error("%s", error)
        if isinstance(error, OSError):
            return Outcome("crash", f"{error.strerror}; the center's log names the file")
        return Outcome("refused", "the center's log has the cause")
    except Exception as error:
        log.exception("unexpected error in %s", job.function.__name__)
        return Outcome("crash", f"{type(error).__name__}; the center's log has the cause")


def _new_worker() -> pebble.ProcessPool:
    context = multiprocessing.get_context("spawn")
    return pebble.ProcessPool(1, initializer=_prepare, initargs=[log.getEffectiveLevel()], context=context)


def _end(workers: list[pebble.ProcessPool]) -> None:
    for worker in workers:
        worker.stop()  # type: ignore[no-untyped-call]
    for worker in workers:
        worker.join()


@contextmanager
def _inherited_by_workers() -> Iterator[None]:
    """What a worker must have from its first instant: SIGHUP is the parent's, and BLAS gets one thread."""
    added = [name for name in _BLAS_THREAD_LIMITS if name not in os.environ]
    os.environ.update(dict.fromkeys(added, "1"))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        for name in added:
            os.environ.pop(name, None)


def _prepare(log_level: int) -> None:
    """A worker's start."""
    stop_interning_where_it_leaks()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # a handler would wait for numpy to return
    threading.Thread(target=_end_with_parent, daemon=True).start()
    logging.basicConfig(level=log_level, format="%(levelname)s %(message)s")
    log_to_journal("geotdoa-center")


def _end_with_parent() -> None:
    """Even if that is killed with no chance to end its workers."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


# Dask


class _Cluster:
    """A lost worker's jobs go to another. To repeat one does no harm."""

    def __init__(self, client: Any) -> None:
        threads = max(sum(client.nthreads().values()), 1)
        self._client, self.room = client, Room(_CLUSTER_QUEUE * max(threads, _CLUSTER_QUEUE), threads)

    def start(self, job: Job, needs_java: bool = False) -> Future[Outcome]:
        task = _Task(job, needs_java)
        future: Future[Outcome] = self._client.submit(task.run, pure=False)
        return future

    def outcome(self, future: Future[Outcome]) -> Outcome:
        return future.result()

    def rest(self) -> None:
        """Java stays warm until the command ends."""

    def close(self) -> None:
        if self._client.status == "running":
            self._client.run(_end_children, on_error="ignore")


_children: list[Processes] = []  # the idle ones of a Dask worker


class _Task(NamedTuple):
    job: Job
    needs_java: bool

    def run(self) -> Outcome:
        """A fit runs in a child process, so that it can be stopped, and its crash costs no other job."""
        if not self.needs_java:
            return outcome_of(self.job)
        # Dask marks its workers as daemons, which may have no children. Ours end with their parent anyway.
        multiprocessing.current_process().daemon = False
        try:
            child = _children.pop()
        except IndexError:
            child = Processes(Room(0, 1))
        try:
            return child.outcome(child.start(self.job, needs_java=True))
        finally:
            _children.append(child)


def _end_children() -> None:
    while _children:
        _children.pop().close()


@contextmanager
def _connected(address: str) -> Iterator[Any]:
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
