"""Minutes through the correlator: those that the store has queued, or those of a folder.

A minute is no `Product`, since its points are in the store. There its `revision` says whether it is stale.
"""

import collections
import logging
import sqlite3
from collections.abc import Collection, Iterator, Sequence

from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.correlation.jobs import Jobs, MinuteJob, run_configured
from geotdoa.center_service.correlation.results import FaultLog, MinuteResult
from geotdoa.center_service.network.beam import BEAM
from geotdoa.center_service.products.product import Job
from geotdoa.center_service.quiet_log import QuietLog
from geotdoa.center_service.runner.pool import Outcome, ordered_map
from geotdoa.center_service.store.folders import archive_path
from geotdoa.center_service.store.records import Counter, Minute
from geotdoa.center_service.store.writer import Store
from geotdoa.common.times import format_time

log = logging.getLogger(__name__)

_TIMEOUT_S = 120.0  # thirty stations take about a second
_TRIES = 3  # a crash may be the machine's fault, so it takes several to set a minute aside
_SLOW_S = 30.0  # a band whose last minute took so long is served only when no other waits


class MinuteQueue:
    """The bands of some targets, and all those of I,Q, take turns, each with its newest minute first."""

    def __init__(self, config: CenterConfig, store: Store, targets: Collection[str]) -> None:
        self._config, self._store, self._targets = config, store, {*targets, BEAM}
        self._served: set[str] = set()  # in this round
        self._slow: set[str] = set()
        self._crashes: collections.Counter[Minute] = collections.Counter()
        self._faults: dict[str, FaultLog] = collections.defaultdict(FaultLog)
        self._log = QuietLog(log)

    def waiting(self) -> int:
        return sum(self._store.backlog(target).waiting for target in self._targets)

    def next_due(self, now_s: float, in_hand: Collection[Minute]) -> Minute | None:
        taken = {minute[:2] for minute in in_hand}

        def newest(bands: set[str]) -> Minute | None:
            due = self._store.due_minutes(bands, now_s, len(taken) + 1) if bands else []
            return next((minute for minute in due if minute[:2] not in taken), None)

        bands = self._store.bands()
        quick = {band for band, target in bands.items() if (target or BEAM) in self._targets} - self._slow
        if not (minute := newest(quick - self._served)):
            self._served.clear()
            # A slow band gets one worker at most, so that another is there for the next quick minute.
            minute = newest(quick) or newest(self._slow - {band for band, _ in taken if quick})
        if minute:
            self._served.add(minute.band)
        return minute

    def job(self, minute: Minute) -> Job:
        return Job(run_configured, (self._files(minute), self._config), _TIMEOUT_S)

    def settle(self, minute: Minute, outcome: Outcome, took_s: float) -> None:
        """Take a minute off the queue, unless it is worth another try."""
        (self._slow.add if took_s > _SLOW_S else self._slow.discard)(minute.band)
        self._crashes[minute] += outcome.failure == "crash"
        if outcome.failure == "crash" and self._crashes[minute] < _TRIES:
            return
        del self._crashes[minute]
        if outcome.failure:
            self._give_up(minute, outcome.value)
        else:
            self._save(minute, outcome.value)

    def targets_of(self, minute: Minute) -> set[str]:
        """The targets whose points may change when the minute is settled."""
        if (meant := self._meant(minute)) == BEAM:
            return set(self._config.target)
        return {meant, *filter(None, self._store.targets_in(minute.band, minute.minute))}

    def _meant(self, minute: Minute) -> str:
        return self._store.bands().get(minute.band) or BEAM

    def _files(self, minute: Minute) -> MinuteJob:
        """Those of the minute's files that the archive still has."""
        files = self._store.files_of(minute.band, minute.minute)
        paths = (archive_path(self._config.data_dir, minute.band, *file) for file in files)
        return MinuteJob(self._meant(minute), minute.minute, tuple(path for path in paths if path.is_file()))

    def _save(self, minute: Minute, result: MinuteResult) -> None:
        """Store a result, unless it lacks files that the stored points were made from."""
        lost = len(self._store.files_of(minute.band, minute.minute)) - len(self._files(minute).paths)
        lost += sum(file.reason != "unknown_station" for file in result.skipped)
        if lost and self._store.targets_in(minute.band, minute.minute):
            self._log.warn(
                ("late", minute.band),
                f"{_name(minute)} keeps its earlier points: {lost} of its files are deleted or damaged. "
                "Send those again to have it correlated anew",
            )
            self._store.settle_minute(minute, Counter.MINUTES_TOO_LATE)
            return
        try:
            self._store.save_minute(minute, result)
        except sqlite3.IntegrityError as error:  # SQLite takes NaN for NULL
            self._give_up(minute, f"its result cannot be stored ({error})")
        self._faults[minute.band].note(result)

    def _give_up(self, minute: Minute, cause: str) -> None:
        self._log.warn(
            ("failed", minute.band),
            f"{_name(minute)} is set aside for a day, or until the next start: {cause}",
        )
        self._store.settle_minute(minute, Counter.MINUTES_FAILED, cause)


def _name(minute: Minute) -> str:
    return f"the minute {format_time(minute.minute * 60)} of {minute.band}"


def run_jobs(
    jobs: Jobs | Sequence[MinuteJob],
    config: CenterConfig,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    seconds: bool = False,
    progress: bool = True,
) -> Iterator[MinuteResult]:
    """The jobs' results in their order, with only a few held at a time. Nothing is stored."""
    results = ordered_map(run_configured, jobs, (config, seconds), workers, scheduler)
    with logging_redirect_tqdm():
        yield from tqdm(
            results, total=len(jobs), unit=" minutes", disable=None if progress else True, leave=False
        )
