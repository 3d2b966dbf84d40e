"""The service's work, done once: over a folder that stays as it is, or over a table."""

import collections
import logging
import os
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from itertools import groupby
from pathlib import Path

from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

from geotdoa.center_service.catalog.reader import entry_folders, summary_in
from geotdoa.center_service.catalog.watch_file import CURRENT
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.ingest.archive import Archive, Rejected
from geotdoa.center_service.ingest.checks import PutOff, Refusal
from geotdoa.center_service.ingest.retention import trim_archive, trim_rejected
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.network.beam import BEAM
from geotdoa.center_service.products.fitting.arc import lacks_data_of
from geotdoa.center_service.products.screening import Screening
from geotdoa.center_service.runner.catch_up import CatchUp
from geotdoa.center_service.runner.identifying import Identifier, take_down
from geotdoa.center_service.runner.loop import Loop
from geotdoa.center_service.runner.pool import batch_pool
from geotdoa.center_service.store import folders
from geotdoa.center_service.store.records import DAY, Counter, Key
from geotdoa.center_service.store.writer import Store
from geotdoa.common.capture import zip_files
from geotdoa.common.capture_file import read_bounded
from geotdoa.common.times import day_of

log = logging.getLogger(__name__)

_ROUND_FILES = 20_000  # are taken in, correlated and left to retention before the next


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

    def import_points(self, target: str, points: Sequence[NormalPoint], forget_s: tuple[float, float]) -> None:
        """The loop keeps an entry whose data are gone. So one that loses points here is taken down."""
        store, folder = self._store, self._config.catalog_dir / target
        paths = (*entry_folders(folder).items(), (None, folder / CURRENT))
        entries = ((day, summary_in(path)) for day, path in paths)
        with_data = [(day, entry) for day, entry in entries if not lacks_data_of(store, target, entry)]
        with store.dropping():
            store.import_points(target, points, forget_s)
        self.days |= {(target, day_of(point.time_s)) for point in points}
        for day in (day for day, entry in with_data if lacks_data_of(store, target, entry)):
            take_down(store, folder, day)
            self.days |= {(target, day)} if day else set()

    def publish(self) -> None:
        """Bring every product up to date: other files' days too, since their calibration may have changed."""
        identifier = Identifier(self._config, self._store)
        identifier.finish()
        # Sources that have gone to another target than the batch's are fitted too.
        self._targets = list(dict.fromkeys([*self._targets, *identifier.moved]))
        self.days |= {(target, day) for target, days in identifier.moved.items() for day in days}
        with logging_redirect_tqdm(), tqdm(unit=" days", disable=None, leave=False) as bar:

            def note(key: Key) -> None:
                if key.kind == DAY:
                    self.days.add((key.target, date.fromisoformat(key.part)))
                    bar.total = bar.n + 1 + loop.left(DAY)
                    bar.update()

            with batch_pool(0, self._workers, self._scheduler) as pool:
                loop = Loop(self._config, self._store, pool, batch_targets=self._targets, on_built=note)
                loop.run_until_idle()
        screening = self._store.attempt(Key(Screening.name, "", ""))
        self.is_catalog_whole = not (loop.errors or (screening and screening.has_failed))

    def _correlate_queue(self) -> None:
        if not (count := sum(self._store.backlog(target).waiting for target in (*self._targets, BEAM))):
            return
        with (
            batch_pool(count, self._workers, self._scheduler) as pool,
            logging_redirect_tqdm(),
            tqdm(total=count, unit=" minutes", disable=None, leave=False) as bar,
        ):
            loop = Loop(
                self._config,
                self._store,
                pool,
                batch_targets=self._targets,
                kinds=(),
                on_built=lambda _: bar.update(),
            )
            loop.run_until_idle()
        log.info("%d minutes correlated", count)

    def _take_in(self, groups: Sequence[Sequence[str]], total: int, again: bool) -> None:
        threads = self._workers or len(os.sched_getaffinity(0))
        pool = ThreadPoolExecutor(threads)  # zlib and the disk free the GIL
        try:
            with tqdm(
                total=total, initial=self.outcomes.total(), unit=" files", disable=None, leave=False
            ) as bar:
                for outcomes in pool.map(
                    lambda group: [self._take(Path(path), again) for path in group], groups
                ):
                    self.outcomes.update(outcomes)
                    bar.update(len(outcomes))
        finally:
            pool.shutdown(cancel_futures=True)

    def _take(self, path: Path, again: bool) -> Counter | None:
        try:
            data = read_bounded(path)
        except OSError as error:
            log.warning("skipped %s: %s", path, error.strerror)
            return None
        try:
            outcome, band, target, minute = self._archive.take(path.name, data)
        except PutOff as error:
            log.warning("skipped %s: %s", path, error)
            return None
        except Refusal as refusal:
            self._rejected.add(path, refusal, move=False)
            return Counter.FILES_REJECTED
        if outcome is not Counter.HEARTBEATS and target in (*self._targets, BEAM):
            self.days |= {(each, day_of(minute * 60)) for each in self._targets if target in (each, BEAM)}
            if again and outcome is Counter.FILES_REPEATED:
                self._store.queue_minute(band, minute, time.time(), time.time())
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
