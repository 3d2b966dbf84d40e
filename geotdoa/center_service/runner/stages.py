"""All that the service builds from one config. A reload ends these stages and starts new ones.

FTP sessions, inbox -> archive -> dispatcher -> correlator processes -> day schedulers, trackers -> fits
"""

import logging
import threading
import time
from collections.abc import Callable
from functools import partial

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.ingest.archive import Archive
from geotdoa.center_service.ingest.inbox import Inbox
from geotdoa.center_service.ingest.rejected import Rejected
from geotdoa.center_service.ingest.retention import trim_archive, trim_rejected
from geotdoa.center_service.ingest.retention_clock import RetentionClock
from geotdoa.center_service.ingest.uploads import Uploads
from geotdoa.center_service.products.pages import PageWriter
from geotdoa.center_service.products.schedules import ScheduleWriter
from geotdoa.center_service.quiet_log import QuietLog
from geotdoa.center_service.runner.catch_up import CatchUp
from geotdoa.center_service.runner.day_scheduler import DayScheduler
from geotdoa.center_service.runner.dispatcher import Dispatcher
from geotdoa.center_service.runner.fit_queue import FitQueue, TargetFitter
from geotdoa.center_service.runner.loop import Loop
from geotdoa.center_service.runner.minutes import ATTEMPTS, MINUTE_TIMEOUT_S
from geotdoa.center_service.runner.screener import SCREENING_TIMEOUT_S, Screener
from geotdoa.center_service.runner.tracker import Tracker
from geotdoa.center_service.runner.worker import Worker
from geotdoa.center_service.store.leftovers import remove_leftovers
from geotdoa.center_service.store.positions import position_warnings
from geotdoa.center_service.store.writer import Store
from geotdoa.common.times import DAY_S

log = logging.getLogger(__name__)

STUCK_S = 300.0  # beyond any time limit of the step's own
_CHORES_S = 60.0
_POLL_S = 0.1


class Stages:
    """Each stage is a loop in its own thread, and they meet in the store. Nothing runs before `start`."""

    def __init__(self, config: CenterConfig, store: Store, clock: RetentionClock) -> None:
        self.config, self._store, self._clock = config, store, clock
        self.loops: list[Loop] = []
        self._position_log = QuietLog(log, DAY_S)
        self._fits, self._correlators = FitQueue(), [Worker() for _ in range(config.pipeline.workers)]
        self._screening_worker = Worker()
        self._new_file, self._new_minutes = threading.Event(), [threading.Event() for _ in self._correlators]
        self._archive, self._rejected = Archive(config, store, self._wake_correlators), Rejected(config, store)
        self.uploads = Uploads(config, self._archive, self._rejected)
        self.catch_up = CatchUp(config, store, self._archive)
        self._inbox = Inbox(config, self._archive, self._rejected, self._new_file.set)
        self._day_schedulers = {
            name: DayScheduler(config, store, TargetFitter(self._fits), name) for name in config.target
        }
        self._trackers = {
            name: Tracker(config, store, TargetFitter(self._fits, is_current=True), name)
            for name in config.target
        }
        self.screener, self._pages = Screener(config, self._screening_worker), PageWriter(config)
        self._dispatcher = Dispatcher(config, store, self._note_minute)

    def start(self) -> None:
        config = self.config
        self._run("catching up", self.catch_up.step)
        self._run("the schedules", ScheduleWriter(config, self._store).step)
        self._run("the inbox", self._inbox.step, wake=self._new_file)
        for worker, wake in zip(self._correlators, self._new_minutes, strict=True):
            self._run("correlation", partial(self._dispatcher.step, worker), ATTEMPTS * MINUTE_TIMEOUT_S, wake)
        limit_s = config.pipeline.fit_timeout_s * len(config.target)  # each may have to wait for all the others
        for name, scheduler in self._day_schedulers.items():
            self._run(f"publishing {name}", partial(self._once_caught_up, scheduler.step), limit_s)
        for name, tracker in self._trackers.items():
            self._run(f"tracking {name}", partial(self._once_caught_up, tracker.step), 2 * limit_s)
        self._run("screening", self.screener.step, SCREENING_TIMEOUT_S)
        self._run("the pages", self._pages.step)
        self._run("retention", self._do_chores)
        self._run("retrying", self._retry_minutes)
        self._run("tidying", self._tidy)

    def stop(self, timeout_s: float) -> list[str]:
        """Returns the stages that did not end. Work that is cut short is taken up by the next ones."""
        for loop in self.loops:
            loop.ask_to_stop()
        self._fits.close()
        for worker in (*self._correlators, self._screening_worker):
            worker.close()
        deadline_s = time.monotonic() + timeout_s
        hung = [loop.name for loop in self.loops if not loop.join(deadline_s - time.monotonic())]
        self._inbox.close()
        return hung

    def is_idle(self) -> bool:
        are_minutes_done = self.catch_up.is_done and self._inbox.is_idle() and self._dispatcher.is_idle()
        are_days_done = all(scheduler.is_idle() for scheduler in self._day_schedulers.values())
        are_fits_done = are_days_done and all(each.is_idle() for each in self._trackers.values())
        return are_minutes_done and are_fits_done and self._pages.is_idle()

    def _run(
        self, name: str, step: Callable[[], float], limit_s: float = 0.0, wake: threading.Event | None = None
    ) -> None:
        self.loops.append(Loop(name, step, limit_s + STUCK_S, wake))

    def _once_caught_up(self, step: Callable[[], float]) -> float:
        return step() if self.catch_up.is_done else _POLL_S

    def _wake_correlators(self) -> None:
        for event in self._new_minutes:
            event.set()

    def _note_minute(self, target: str, minute: int) -> None:
        self._day_schedulers[target].note_minute(target, minute)
        self._trackers[target].note_minute()

    def _retry_minutes(self) -> float:
        self._store.queue_failed_minutes(time.time())
        return DAY_S

    def _tidy(self) -> float:
        remove_leftovers(self.config.data_dir)
        return DAY_S

    def _do_chores(self) -> float:
        now_s, trusted_s = time.time(), self._clock.now_s(self.config)
        trim_rejected(self.config, self._store, self._rejected, trusted_s)
        if trim_archive(self.config, self._store, self._archive, trusted_s):
            return 0.05  # lets uploads in between batches
        self.uploads.sweep()
        for station, warning in position_warnings(self.config, now_s - 3600, now_s).items():
            self._position_log.warn(station, warning)
        return _CHORES_S
