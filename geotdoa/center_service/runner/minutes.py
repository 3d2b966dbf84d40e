"""From a queued minute to its job, and from the job's result to the store."""

import logging
import sqlite3
import threading
from collections import defaultdict

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.correlation.jobs import MinuteJob, run_configured
from geotdoa.center_service.correlation.results import FaultLog, MinuteResult
from geotdoa.center_service.quiet_log import QuietLog
from geotdoa.center_service.runner.worker import Worker, WorkFailed
from geotdoa.center_service.store.folders import archive_path
from geotdoa.center_service.store.records import Counter, Minute
from geotdoa.center_service.store.writer import Store
from geotdoa.common.times import format_time

log = logging.getLogger(__name__)

MINUTE_TIMEOUT_S = 120.0  # thirty stations take about a second
ATTEMPTS = 3


class Minutes:
    """Threads may share it."""

    def __init__(self, config: CenterConfig, store: Store) -> None:
        self._config, self._store = config, store
        self._faults: dict[str, FaultLog] = defaultdict(FaultLog)
        self._faults_lock = threading.Lock()
        self._log = QuietLog(log)

    def correlate(self, minute: Minute, worker: Worker) -> None:
        """Settle a minute. A crash may be the machine's fault, so it takes several to set the minute aside."""
        for attempt in range(1, ATTEMPTS + 1):
            try:
                result = worker.call(run_configured, self.job(minute), self._config, timeout_s=MINUTE_TIMEOUT_S)
                return self.save(minute, result)
            except WorkFailed as failure:
                if failure.cause != "crash" or attempt == ATTEMPTS:
                    return self._give_up(minute, str(failure))

    def job(self, minute: Minute) -> MinuteJob:
        """Those of the minute's files that the archive still has."""
        files = self._store.files_of(minute.target, minute.minute)
        paths = (archive_path(self._config.data_dir, minute.target, *file) for file in files)
        return MinuteJob(minute.target, minute.minute, tuple(path for path in paths if path.is_file()))

    def save(self, minute: Minute, result: MinuteResult) -> None:
        """Store a result, unless it lacks files that the stored points were made from."""
        lost = len(self._store.files_of(minute.target, minute.minute)) - len(self.job(minute).paths)
        lost += sum(file.reason != "unknown_station" for file in result.skipped)
        if lost and self._store.has_points(minute.target, minute.minute):
            self._log.warn(
                ("late", minute.target),
                f"{_name(minute)} keeps its earlier points: {lost} of its files are deleted or damaged. "
                "Send those again to have it correlated anew",
            )
            self._store.settle_minute(minute, Counter.MINUTES_TOO_LATE)
            return
        try:
            self._store.save_minute(minute, result)
        except sqlite3.IntegrityError as error:  # SQLite takes NaN for NULL
            self._give_up(minute, f"its result cannot be stored ({error})")
        with self._faults_lock:
            self._faults[minute.target].note(result)

    def _give_up(self, minute: Minute, cause: str) -> None:
        self._log.warn(
            ("failed", minute.target),
            f"{_name(minute)} is set aside for a day, or until the next start: {cause}",
        )
        self._store.settle_minute(minute, Counter.MINUTES_FAILED, cause)


def _name(minute: Minute) -> str:
    return f"the minute {format_time(minute.minute * 60)} of {minute.target}"
