"""The service's stages, run once over a folder that stays as it is."""

import collections
import logging
import math
import os
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import date
from itertools import groupby
from pathlib import Path

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.ingest.archive import Archive
from geotdoa.center_service.ingest.checks import PutOff, Refusal
from geotdoa.center_service.ingest.rejected import Rejected
from geotdoa.center_service.ingest.retention import trim_archive, trim_rejected
from geotdoa.center_service.products.events import EventKeeper
from geotdoa.center_service.products.pages import PageWriter
from geotdoa.center_service.runner.batch_fits import publish_targets
from geotdoa.center_service.runner.catch_up import CatchUp
from geotdoa.center_service.runner.correlating import run_jobs
from geotdoa.center_service.runner.minutes import Minutes
from geotdoa.center_service.runner.screener import Screener
from geotdoa.center_service.runner.worker import Worker
from geotdoa.center_service.store import folders
from geotdoa.center_service.store.database import StoreError
from geotdoa.center_service.store.records import Counter
from geotdoa.center_service.store.writer import Store
from geotdoa.common.capture import zip_files
from geotdoa.common.capture_file import read_bounded
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import day_of

log = logging.getLogger(__name__)

_ROUND_FILES = 20_000  # are taken in, correlated and left to retention before the next
_PROGRESS_S = 5.0


def find_files(folder: Path, data_dir: Path) -> list[str]:
    """The zips at any depth, in the order of the times in their names. Years of them fit in memory as text."""
    own_folders = [data_dir / name for name in (folders.ARCHIVE, folders.REJECTED, folders.UPLOADS)]
    paths = (f"{parent}/{name}" for parent, name in zip_files(folder, except_in=own_folders))
    return sorted(paths, key=lambda path: (_minute_text(path), path))


def _minute_text(path: str) -> str:
    return path[-len("20160611T000000Z.zip") : -len("00Z.zip")]


class Batch:
    def __init__(
        self,
        config: CenterConfig,
        store: Store,
        targets: Sequence[str],
        workers: int | None,
        scheduler: str | None,
    ) -> None:
        self._config, self._store, self._targets = config, store, targets
        self._workers, self._scheduler = workers, scheduler
        self._archive, self._rejected = Archive(config, store), Rejected(config, store, log_period_s=0.0)
        self._minutes = Minutes(config, store)
        self.outcomes: collections.Counter[Counter | None] = collections.Counter()  # None: left out
        self.days: set[tuple[str, date]] = set()  # that the files belong to, or that were fitted
        self.is_catalog_whole = True

    def catch_up(self) -> None:
        """Take in the archive's files that the store does not know."""
        catch_up = CatchUp(self._config, self._store, self._archive)
        while not catch_up.is_done:
            catch_up.step()

    def correlate(self, paths: Sequence[str], *, again: bool, trim: bool) -> None:
        """Take files into the archive, and correlate what is new or, with `again`, all their minutes."""
        self._store.queue_failed_minutes(time.time())
        for groups in _rounds(paths):
            self._take_in(groups, len(paths), again)
            self._correlate_queue()
            if trim:
                trim_rejected(self._config, self._store, self._rejected, time.time())
                while trim_archive(self._config, self._store, self._archive, time.time()):
                    pass

    def publish(self) -> None:
        """Bring every day up to date: those of other files too, since their calibration may have changed."""
        results = publish_targets(self._config, self._store, self._targets, self._workers, self._scheduler)
        self.days |= {(target, day) for target, result in results.items() for day in result.fitted}
        self.is_catalog_whole = all(result.is_whole for result in results.values())
        with closing(Worker()) as worker:
            self.is_catalog_whole &= Screener(self._config, worker).run_once()
        for target in self._targets:
            try:
                EventKeeper(self._config, target).update(time.time())
            except (OSError, GeotdoaError) as error:
                log.error("the events of %s cannot be written: %s", target, error)
                self.is_catalog_whole = False
        try:
            PageWriter(self._config).write()
        except OSError as error:
            log.error("the page of all targets cannot be written: %s", error)
            self.is_catalog_whole = False

    def _correlate_queue(self) -> None:
        due = self._store.due_minutes(self._targets, math.inf)[::-1]
        jobs = [self._minutes.job(minute) for minute in due]
        results = run_jobs(jobs, self._config, workers=self._workers, scheduler=self._scheduler) if due else ()
        try:
            for minute, result in zip(due, results, strict=True):
                self._minutes.save(minute, result)
        except Exception as error:
            if self._scheduler or isinstance(error, StoreError):
                raise
            log.warning("correlation broke off (%s); going on a minute at a time", error)
            with closing(Worker()) as worker:
                for minute in self._store.due_minutes(self._targets, math.inf)[::-1]:
                    self._minutes.correlate(minute, worker)

    def _take_in(self, groups: Sequence[Sequence[str]], total: int, again: bool) -> None:
        told_s = time.monotonic()
        threads = self._workers or len(os.sched_getaffinity(0))
        pool = ThreadPoolExecutor(threads)  # zlib and the disk free the GIL
        try:
            for outcomes in pool.map(lambda group: [self._take(Path(path), again) for path in group], groups):
                self.outcomes.update(outcomes)
                if time.monotonic() > told_s + _PROGRESS_S:
                    log.info("checked %d of %d files", self.outcomes.total(), total)
                    told_s = time.monotonic()
        finally:
            pool.shutdown(cancel_futures=True)

    def _take(self, path: Path, again: bool) -> Counter | None:
        try:
            data = read_bounded(path)
        except OSError as error:
            log.warning("skipped %s: %s", path, error.strerror)
            return None
        try:
            outcome, target, minute = self._archive.take(path.name, data)
        except PutOff as error:
            log.warning("skipped %s: %s", path, error)
            return None
        except Refusal as refusal:
            self._rejected.add(path, refusal, move=False)
            return Counter.FILES_REJECTED
        if outcome is not Counter.HEARTBEATS and target in self._targets:
            self.days.add((target, day_of(minute * 60)))
            if again and outcome is Counter.FILES_REPEATED:
                self._store.queue_minute(target, minute, time.time(), time.time())
        return outcome


def _rounds(paths: Sequence[str]) -> Iterator[list[list[str]]]:
    """The files of each minute, in as many rounds as it takes and at least one."""
    groups: list[list[str]] = []
    count = 0
    for _, group in groupby(paths, _minute_text):
        if count >= _ROUND_FILES:
            yield groups
            groups, count = [], 0
        groups.append(list(group))
        count += len(groups[-1])
    yield groups
