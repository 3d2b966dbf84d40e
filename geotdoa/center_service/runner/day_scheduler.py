"""When the service looks at each day: at its start, when the day ends or gains data, and to revise or retry."""

import logging
import math
import threading
import time
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path

from geotdoa.center_service.catalog.versions import CHOICE_MARK
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.products.days import (
    days_using,
    due_s,
    fit_span,
    listed_days,
    overlapping_days,
    revision_s,
)
from geotdoa.center_service.runner.catalog_watch import CatalogWatch
from geotdoa.center_service.runner.publisher import INCOMPLETE, Publisher
from geotdoa.center_service.runner.worker import Runner
from geotdoa.center_service.store.database import StoreDamaged
from geotdoa.center_service.store.writer import Store
from geotdoa.common.times import day_of

log = logging.getLogger(__name__)

_POLL_S = 0.5
_WATCH_S = 10.0
_DAMAGE_RETRY_S = 6 * 3600.0
_TURN_S = 5.0
_PATIENCE_S = 3600.0  # a backlog that trickles in for days must not hold back every orbit
_RECENT_DAYS = 7  # these go before a long history that a new calibration has reopened

Key = tuple[str, date]


class DayScheduler:
    """Holds nothing that a restart cannot work out again from the store. One thread calls `step`.

    It looks after one target, or all. The service has one for each, so that they cannot hold each other up.
    """

    def __init__(self, config: CenterConfig, store: Store, worker: Runner, target: str | None = None) -> None:
        self._config, self._store, self._worker = config, store, worker
        self._targets = [target] if target else list(config.target)
        self._publisher = Publisher(config, store, worker)
        self._listed: set[Key] = set()
        self._listed_on: date | None = None
        self._today = date.min
        self._open: dict[Key, float] = {}  # days to look at now, and since when (monotonic)
        self._later: dict[Key, float] = {}  # days to look at again, and when
        self._stale_indexes = set(self._targets)
        self._news: set[tuple[str, int]] = set()  # minutes that have settled since the last step
        self._inputs_changed_s: dict[Path, float] = {}
        self._watches = {name: CatalogWatch(config.catalog_dir / name) for name in self._targets}
        self._watched_s = -math.inf  # monotonic
        self._is_working = True
        self._lock = threading.Lock()

    def note_minute(self, target: str, minute: int) -> None:
        """Any thread may say that a minute has changed."""
        with self._lock:
            self._news.add((target, minute))

    def is_idle(self) -> bool:
        """Whether every day that is due has its entry or its reason in the catalog."""
        with self._lock:
            return not (self._news or self._is_working)

    def step(self) -> float:
        """Work on the open days for a while, and return how long to wait before the next step."""
        self._open_days()
        if time.monotonic() > self._watched_s + _WATCH_S:
            self._reopen_deleted()
        deadline_s, today = time.monotonic() + _TURN_S, day_of(time.time())
        is_cut_short = False
        for key in sorted(self._open, key=lambda key: ((today - key[1]).days > _RECENT_DAYS, key[1])):
            if is_cut_short := self._look_past_damage(*key) or time.monotonic() > deadline_s:
                break
        for target in sorted(self._stale_indexes):
            self._publisher.write_index(target)
            if not self._watches[target].has_lost_files():  # else a deletion has overtaken the writing
                self._stale_indexes.remove(target)
        if is_cut_short:
            return 0.0
        self._worker.rest()
        self._is_working = bool(self._open)
        return _POLL_S

    def _open_days(self) -> None:
        now_s = time.time()
        with self._lock:
            news, self._news = self._news, set()
            days = {key for key, time_s in self._later.items() if time_s <= now_s}
            self._is_working |= bool(news or days)
        days |= {(target, day) for target, minute in news for day in days_using(minute, self._config.pipeline)}
        self._reopen(self._listed if self._has_new_inputs() else days & self._listed)
        if day_of(now_s) < self._today:  # the clock has stepped back
            self._listed, self._open, self._later = set(), {}, {}
        if day_of(now_s) != self._today:
            for target in self._targets:
                self._store.forget_empty_days(target, day_of(self._config.pipeline.earliest_s), day_of(now_s))
            self._stale_indexes.update(self._targets)
            self._today, self._listed_on = day_of(now_s), None
        if any((target, day_of(minute * 60)) not in self._listed for target, minute in news):
            self._listed_on = None
        if self._listed_on != day_of(now_s):
            listed = self._list_days(day_of(now_s))
            self._reopen(listed - self._listed)
            self._listed, self._listed_on = self._listed | listed, day_of(now_s)

    def _reopen_deleted(self) -> None:
        for target, watch in self._watches.items():
            days = self._store.days(target)
            published = {
                day: state for day, state in days.items() if state.state == "published" and state.basis
            }
            broken = watch.broken_entries(published)
            for day in broken:
                self._store.save_day(target, day, replace(published[day], basis=INCOMPLETE))
            self._reopen({(target, day) for day in broken})
            if watch.has_lost_files() or broken:
                log.warning(
                    "files of the catalog of %s were deleted; fitting %d days again", target, len(broken)
                )
                self._stale_indexes.add(target)
        self._watched_s = time.monotonic()

    def _has_new_inputs(self) -> bool:
        """Whether the operator has changed the burn plan, or put another entry in place."""
        before_s = self._inputs_changed_s.copy()
        marks = (self._config.catalog_dir / target / CHOICE_MARK for target in self._targets)
        for path in filter(None, (self._config.fit.burn_plan, *marks)):
            with suppress(OSError):
                self._inputs_changed_s[path] = path.stat().st_ctime
        return self._inputs_changed_s != before_s

    def _reopen(self, days: set[Key]) -> None:
        for key in days:
            self._is_working = True
            self._later.pop(key, None)
            self._open.setdefault(key, time.monotonic())

    def _list_days(self, today: date) -> set[Key]:
        contacts_s = [station.first_contact_s for station in self._store.stations().values()]
        in_service = (day_of(min(contacts_s)), today) if contacts_s else None
        first = day_of(self._config.pipeline.earliest_s)
        return {
            (target, day)
            for target in self._targets
            for day in listed_days([d for d in self._store.days_with_files(target) if d >= first], in_service)
        }

    def _look_past_damage(self, target: str, day: date) -> bool:
        """A damaged page holds up only the days that need it, and is no fault of their fits."""
        try:
            return self._look_at(target, day)
        except StoreDamaged as error:
            log.error("%s %s cannot be fitted: %s", target, day, error)
            self._store.damage = self._store.damage or str(error)
            self._open.pop((target, day), None)
            self._later[target, day] = time.time() + _DAMAGE_RETRY_S
            return False

    def _look_at(self, target: str, day: date) -> bool:
        """Update a day that is due and quiet. Returns whether that took a fit."""
        settings, now_s, is_fitted = self._config.pipeline, time.time(), False
        if now_s >= due_s(day, settings):
            activity = self._store.activity(
                target, *fit_span(day, settings, now_s, self._config.target[target])
            )
            is_busy = activity.waiting or abs(now_s - activity.changed_s) < settings.quiet_s
            if is_busy and time.monotonic() < self._open[target, day] + _PATIENCE_S:
                return False
            before = self._store.day(target, day)
            is_fitted = self._publisher.update(target, day, now_s)
            if self._store.day(target, day) != before:
                self._stale_indexes.add(target)
            if is_fitted:  # one of the next days is compared with this one
                self._reopen({(target, later) for later in overlapping_days(day, settings, 1)} & self._listed)
        del self._open[target, day]
        times_s = due_s(day, settings), revision_s(day, settings), self._publisher.retry_s(target, day)
        if (next_s := min((t for t in times_s if t > now_s), default=math.inf)) < math.inf:
            self._later[target, day] = next_s
        return is_fitted
