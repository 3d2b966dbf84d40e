"""The fits of `process`, on this machine or a cluster.

Targets are fitted side by side. A target's days stay in order, since each is held against the one before.
"""

import logging
import multiprocessing
import os
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from datetime import date
from queue import Empty, SimpleQueue
from typing import Any, Literal, NamedTuple, TypeVar

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.orbit.orekit.iers import RENEWED
from geotdoa.center_service.products.days import listed_days
from geotdoa.center_service.runner.parallel_map import blas_limits_inherited, cluster
from geotdoa.center_service.runner.publisher import Publisher
from geotdoa.center_service.runner.tracker import Tracker
from geotdoa.center_service.runner.worker import Runner, Worker, WorkFailed
from geotdoa.center_service.store.database import database_path
from geotdoa.center_service.store.folders import CLUSTER
from geotdoa.center_service.store.writer import Store
from geotdoa.common.times import day_of

log = logging.getLogger(__name__)

T = TypeVar("T")

_FIT_BYTES = 1 << 30  # with room to spare
_idle_workers: SimpleQueue[Worker] = SimpleQueue()  # of a Dask worker, which keeps Java warm between its tasks


class Published(NamedTuple):
    fitted: list[date]
    is_whole: bool  # false if the target's catalog folder could not be written


def publish_targets(
    config: CenterConfig, store: Store, targets: Sequence[str], workers: int | None, scheduler: str | None
) -> dict[str, Published]:
    """Bring every day of these targets, and their current orbits, up to date."""
    idle: SimpleQueue[Runner] = SimpleQueue()
    threads = ThreadPoolExecutor(len(targets))

    def publish(target: str) -> Published:
        runner = idle.get()
        try:
            tracker = Tracker(config, store, runner, target)
            return _publish(config, Publisher(config, store, runner), tracker, store, target)
        finally:
            idle.put(runner)

    # Workers close before the threads are waited for, so that Ctrl-C ends the fits under way.
    with threads, ExitStack() as stack:
        if scheduler:
            config = stack.enter_context(_with_still_store(config, store))
            client = stack.enter_context(cluster(scheduler))
            stack.callback(_end_workers_of, client)
            for _ in targets:
                idle.put(_ClusterRunner(client))
        else:
            stack.enter_context(blas_limits_inherited())
            for _ in range(min(len(targets), workers or _room_for_fits())):
                idle.put(stack.enter_context(closing(Worker())))
        return dict(zip(targets, threads.map(publish, targets), strict=True))


def _publish(
    config: CenterConfig, publisher: Publisher, tracker: Tracker, store: Store, target: str
) -> Published:
    fitted = []
    try:
        try:
            first, today = day_of(config.pipeline.earliest_s), day_of(time.time())
            store.forget_empty_days(target, first, today)
            for day in sorted(listed_days([day for day in store.days_with_files(target) if day >= first])):
                if day < today and publisher.update(target, day, time.time()):
                    fitted.append(day)
        finally:
            publisher.write_index(target)
        tracker.run_once()
    except OSError as error:
        log.error(
            "the catalog of %s cannot be written (%s); check the folder and its permissions", target, error
        )
        return Published(fitted, is_whole=False)
    return Published(fitted, is_whole=True)


def _room_for_fits() -> int:
    memory_bytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return max(1, min(len(os.sched_getaffinity(0)), memory_bytes // _FIT_BYTES))


@contextmanager
def _with_still_store(config: CenterConfig, store: Store) -> Iterator[CenterConfig]:
    """A config with the same catalog and a copy of the store. Other machines cannot read a live SQLite log."""
    folder = config.data_dir / CLUSTER
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    try:
        store.copy_to(database_path(folder))
        config.catalog_dir.mkdir(exist_ok=True)
        (folder / config.catalog_dir.name).symlink_to(config.catalog_dir.absolute())
        (folder / RENEWED.parent).symlink_to((config.data_dir / RENEWED.parent).absolute())
        yield replace(config, data_dir=folder)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


class _ClusterRunner:
    def __init__(self, client: Any) -> None:
        self._client = client

    def call(self, function: Callable[..., T], *arguments: object, timeout_s: float | None) -> T:
        call = _Call(function, arguments, timeout_s)
        cause, value = self._client.submit(call.run, pure=False).result()
        if cause:
            raise WorkFailed(cause, value)
        result: T = value
        return result

    def rest(self) -> None:
        """A process that failed has been ended where it ran."""


class _Call(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple[object, ...]
    timeout_s: float | None

    def run(self) -> tuple[Literal["refused", "crash", "timeout"] | None, Any]:
        """In a process beside the Dask worker, so that it can be stopped, and its crash costs no other task."""
        # Dask marks its workers as daemons, which may have no children. Ours end with their parent anyway.
        multiprocessing.current_process().daemon = False
        try:
            worker = _idle_workers.get_nowait()
        except Empty:
            worker = Worker()
        try:
            return None, worker.call(self.function, *self.arguments, timeout_s=self.timeout_s)
        except WorkFailed as failure:
            worker.rest()
            return failure.cause, str(failure)
        finally:
            _idle_workers.put(worker)


def _end_workers_of(client: Any) -> None:
    if client.status == "running":
        client.run(_end_idle_workers, on_error="ignore")


def _end_idle_workers() -> None:
    while not _idle_workers.empty():
        _idle_workers.get().close()
