"""Keeps one target's current orbit fitted to the newest data, and its events up to date. No Java runs here."""

import logging
import math
import time
from dataclasses import replace
from pathlib import Path

from geotdoa import __version__
from geotdoa.center_service.catalog.departure import CONTEXT_S, Departure, find_departure
from geotdoa.center_service.catalog.screening_file import screening_path
from geotdoa.center_service.catalog.summary import Summary, data_span_s, read_summary
from geotdoa.center_service.catalog.terms import planned_burns
from geotdoa.center_service.catalog.watch_file import (
    CURRENT,
    TOO_LITTLE,
    WATCH_FILE,
    Attempt,
    Watch,
    read_watch,
    write_watch,
)
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.orbits.ephemeris import read_ephemeris
from geotdoa.center_service.formats.orbits.known_burns import OrbitWithBurns
from geotdoa.center_service.products import current as rules
from geotdoa.center_service.products.days import FitSpan, basis, stated
from geotdoa.center_service.products.events import EventKeeper
from geotdoa.center_service.products.fitting.arc import fit_current, whole_entry
from geotdoa.center_service.quiet_log import QuietLog
from geotdoa.center_service.runner.worker import Runner, WorkFailed
from geotdoa.center_service.store.points import stored_points
from geotdoa.center_service.store.positions import located_stations
from geotdoa.center_service.store.reader import StoreReader
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.secrets import changed_ns
from geotdoa.common.times import DAY_S

log = logging.getLogger(__name__)

_POLL_S, _CHECK_S = 0.5, 10.0
_BACKLOG_PATIENCE_S = 300.0  # for the correlator to work through minutes that came all at once
_LULL_S = 5.0
_BUSY_MINUTES = 10  # fewer are the usual flow
_AHEAD_S = 3600.0  # points beyond that outlived a step of the clock


class Tracker:
    """All that it knows is in the catalog, so it goes on after a restart. One thread calls `step`."""

    def __init__(self, config: CenterConfig, store: StoreReader, worker: Runner, target: str) -> None:
        self._config, self._store, self._worker, self._target = config, store, worker, target
        self._folder = config.catalog_dir / target
        self._events = EventKeeper(config, target)
        self._log = QuietLog(log)
        self._has_news = self._is_working = True
        self._checked_s, self._busy_since_s = -math.inf, math.inf  # monotonic
        self._news_s = -math.inf  # monotonic
        self._screening, self._screening_ns = screening_path(config.catalog_dir), 0

    def note_minute(self) -> None:
        """Any thread may say that a minute has changed."""
        self._has_news, self._news_s = True, time.monotonic()

    def is_idle(self) -> bool:
        """Whether the current orbit follows the newest minutes, and the events the newest screening."""
        has_new_screening = changed_ns(self._screening) != self._screening_ns
        return not (self._has_news or self._is_working or has_new_screening)

    def step(self) -> float:
        """Look and fit if that is due, and return how long to wait before the next step."""
        screening_ns = changed_ns(self._screening)
        try:
            if self._has_news or self._is_working or time.monotonic() > self._checked_s + _CHECK_S:
                self._is_working, self._has_news = True, False
                if self._config.current.fit and self._waits_for_backlog():
                    return _POLL_S
                self._checked_s = time.monotonic()
                self._update(time.time(), is_last_chance=False)
            self._events.update(time.time())
        except BaseException:
            self._is_working = False
            raise
        finally:
            self._screening_ns = screening_ns
        self._is_working = False
        self._worker.rest()
        return _POLL_S

    def run_once(self) -> None:
        """Fit now if anything is new."""
        self._update(time.time(), is_last_chance=True)

    def _waits_for_backlog(self) -> bool:
        """An arc has holes until it is all correlated, and while old files pour in, no fit lasts."""
        is_pouring = time.monotonic() < self._news_s + _LULL_S
        is_old = (
            self._store.last_point_s(self._target) or math.inf
        ) < time.time() - self._config.current.every_s
        is_busy = (is_pouring and is_old) or self._store.backlog(self._target).waiting > _BUSY_MINUTES
        self._busy_since_s = min(self._busy_since_s, time.monotonic()) if is_busy else math.inf
        if time.monotonic() < self._busy_since_s + _BACKLOG_PATIENCE_S:
            return is_busy
        self._busy_since_s = math.inf
        return False

    def _update(self, now_s: float, is_last_chance: bool) -> None:
        end_s = self._store.last_point_s(self._target, now_s + _AHEAD_S)
        if not self._config.current.fit or end_s is None or end_s < self._config.pipeline.earliest_s:
            return
        standing = whole_entry(self._folder / CURRENT)
        fitted_s = data_span_s(standing)[1] if standing else -math.inf
        if end_s + 60 < fitted_s < now_s + _AHEAD_S:
            return  # the store was restored from an older backup, and could only make a poorer one
        watch = read_watch(self._folder / WATCH_FILE)
        if watch.attempt and (
            watch.attempt.entry != _digest(standing) or watch.attempt.data_end_s > end_s + 60
        ):
            watch = Watch(departed_s=watch.departed_s)  # the entry was deleted, or put back from a backup
        if standing and end_s > fitted_s and (is_last_chance or rules.is_look_due(watch, end_s)):
            watch = self._save(rules.after_look(watch, self._departure(standing, end_s), end_s))

        span = rules.current_span(self._config, self._target, end_s)
        results = self._store.activity(self._target, *span).results
        attempt = Attempt(
            time_s=round(now_s),
            data_end_s=end_s,
            config=self._config_digest(),
            data=repr(results),
            minutes=results[0],
        )
        is_due = rules.is_fit_due(watch, end_s, self._config.current)
        if is_due or (watch.attempt and self._is_outdated(watch.attempt, attempt, is_last_chance)):
            self._save(rules.after_fit(watch, self._fit(span, watch, attempt)))

    def _is_outdated(self, last: Attempt, new: Attempt, is_last_chance: bool) -> bool:
        """Whether a fit is worth making although not much newer data have come."""
        settings, waited_s = self._config.current, abs(new.time_s - last.time_s)
        if new.config != last.config:
            return True
        if not last.data:  # it crashed or hung
            return is_last_chance or waited_s >= settings.soonest_s
        if new.data == last.data:
            return False
        then, now = (
            self._store.activity(self._target, *rules.current_span(self._config, self._target, each.data_end_s))
            for each in (last, new)
        )
        has_filled_up = 60 * (then.results[0] - last.minutes) >= settings.every_s
        has_stopped = abs(new.time_s - now.changed_s) >= settings.soonest_s
        is_overdue = waited_s >= settings.every_s and new.data_end_s <= last.data_end_s
        return (
            is_last_chance or has_filled_up or has_stopped or is_overdue or last.failure.startswith(TOO_LITTLE)
        )

    def _fit(self, span: FitSpan, watch: Watch, attempt: Attempt) -> Attempt:
        config, target = self._config, self._target
        points = list(stored_points(config, self._store, target, *span))
        if not (failure := rules.too_little(points, config.current)):
            try:
                failure = self._worker.call(
                    fit_current, config, target, span, watch, timeout_s=config.pipeline.fit_timeout_s
                )
            except WorkFailed as error:
                self._worker.rest()
                failure = f"the fit failed: {error}"
                if error.cause != "refused":  # it says nothing of the data, so it is tried again
                    attempt = replace(attempt, data="")
            if failure:
                log.warning("the current orbit of %s stays as it is: %s", target, failure)
            else:
                log.info("renewed %s", self._folder / CURRENT)
        return replace(attempt, failure=failure, entry=_digest(whole_entry(self._folder / CURRENT)))

    def _departure(self, standing: Summary, end_s: float) -> Departure | None:
        config, fitted_s = self._config, data_span_s(standing)[1]
        if config.target[self._target].stay(end_s)[0] > fitted_s:
            return None  # the config says that it has moved
        # An orbit that no fit could renew for a day is far astray by then, or has nothing more to tell.
        span = fitted_s - CONTEXT_S, min(end_s + 1, fitted_s + DAY_S)
        try:
            orbit = _read_orbit(self._folder / CURRENT / "ephemeris.csv")
        except GeotdoaError as error:
            self._log.warn("ephemeris", f"new points cannot be held against the current orbit: {error}")
            return None
        points = list(stored_points(config, self._store, self._target, *span))
        stations = located_stations(config, *span)
        departure = find_departure(standing, orbit, points, stations, config.target[self._target].at(end_s))
        if departure:
            text = f"the points of {self._target} leave the prediction: {departure.cause_words}"
            self._log.warn(departure.cause, text)
        return departure

    def _config_digest(self) -> str:
        config, plan = self._config, None
        try:
            plan = planned_burns(config, self._target)
        except GeotdoaError as error:
            self._log.warn("plan", str(error))
        fit = replace(config.fit, burn_plan=None, orekit_data=None)  # where a file lies changes no orbit
        own = (
            config.current.days,
            config.current.min_hours,
            config.pipeline.arc_days,
            config.reference_order[:1],
        )
        target = replace(config.target[self._target], tle_file=None)
        return basis(
            FitSpan(0.0, math.inf), config.station, __version__, self._target, target, stated(fit), plan, own
        )

    def _save(self, watch: Watch) -> Watch:
        self._folder.mkdir(parents=True, exist_ok=True)
        write_watch(self._folder / WATCH_FILE, watch)
        return watch


def _digest(summary: Summary | None) -> str:
    return summary.files.get("orbit.oem", "")[:16] if summary else ""


def _read_orbit(path: Path) -> OrbitWithBurns:
    return OrbitWithBurns(str(path), read_ephemeris(path), read_summary(path.parent).burns)
