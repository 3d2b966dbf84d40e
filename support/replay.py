"""The current orbit in virtual time: the service's rules, looks, fits and events, with no store or reports."""

from bisect import bisect_left, bisect_right
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta

from geotdoa.center_service.catalog.departure import CONTEXT_S, find_departure
from geotdoa.center_service.catalog.summary import SUMMARY_FILE, summary_json
from geotdoa.center_service.catalog.watch_file import CURRENT, WATCH_FILE, LastFit, Watch, write_watch
from geotdoa.center_service.formats.orbits.known_burns import OrbitWithBurns
from geotdoa.center_service.formats.orbits.sampled import Samples
from geotdoa.center_service.products import current as rules
from geotdoa.center_service.products.day import first_fit_s, fit_span, revision_s
from geotdoa.center_service.products.events import Events, updated
from geotdoa.center_service.products.fitting.entry import bare_entry
from geotdoa.center_service.products.fitting.setup import Setup
from geotdoa.center_service.products.product import World
from geotdoa.center_service.store.reader import read_store
from geotdoa.common.atomic import write_atomic
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import day_of, noon_s


class Fitted:
    """An entry in memory. Its orbit is read from the samples, as that of its files would be."""

    def __init__(self, summary, solution):
        self.summary, self.track, self.quiet_end = summary, solution.track, solution.sensitivity.quiet_end
        self.orbit = OrbitWithBurns(
            "entry", Samples(self.track.times_s, self.track.fixed[:, :3]), summary.burns
        )


class Replay:
    """`points` are in time order, and each is known from its own time on. `folder` gets the summaries."""

    def __init__(self, config, points, folder):
        # The first day of a prediction does not depend on the rest, which nothing here would look at.
        self.config = replace(config, data_dir=folder, current=replace(config.current, days=1.0))
        self._points = points
        [self._target] = config.target
        self._times_s = [point.time_s for point in points]
        self._folder = self.config.catalog_dir / self._target
        self._folder.mkdir(parents=True)
        self._setup = Setup.of(self.config, self._target)
        self._store, self.events, self._coverages = read_store(folder), [], {}
        self.watch, self.current, self.fits, self.kept = Watch(), None, 0, 0
        self.daily = self.unrevised = None
        self._spans = set()

    def publish(self, now_s):
        """Yesterday's entry, or its revision, if that is due."""
        day, settings = day_of(now_s) - timedelta(1), self.config.pipeline
        span = fit_span(day, settings, now_s, self._setup.target.stay(noon_s(day)))
        if now_s >= first_fit_s(day, settings) and span not in self._spans:
            self._spans.add(span)
            with suppress(GeotdoaError):
                summary, solution = bare_entry(self._setup, self._between(*span), day)
                if summary.has_orbit:
                    self.daily = self._put(summary, solution, str(day))
                    if now_s < revision_s(day, settings):
                        self.unrevised = self.daily

    def advance(self, now_s):
        """Look and fit if that is due."""
        config, end_s = self.config, self._times_s[bisect_right(self._times_s, now_s) - 1]
        if self.current and rules.is_check_due(self.watch, end_s):
            entry, target = self.current, config.target[self._target]
            points = self._between(entry.summary.data.end_s - CONTEXT_S, end_s + 1)
            departure = find_departure(
                entry.summary, entry.orbit, entry.quiet_end, points, config.station, target
            )
            self.watch = rules.after_check(self.watch, departure, end_s)
        if rules.is_fit_due(self.watch, end_s, config.current):
            attempt = LastFit(time_s=now_s, data_end_s=end_s, failure=self._fit(end_s))
            self.watch = rules.after_fit(self.watch, attempt)
            self.fits, self.kept = self.fits + 1, self.kept + bool(attempt.failure)
            write_watch(self._folder / WATCH_FILE, self.watch)
        inputs = Events(World(config, self._store, now_s), self._target).inputs
        events, self._coverages = updated(inputs, self.events, self._coverages, now_s)
        self.events = sorted(events, key=lambda event: event.time_s)

    def _fit(self, end_s):
        points = self._between(
            *rules.current_span(self._setup.target.stay(end_s)[0], self.config.pipeline.arc_days, end_s)
        )
        if why := rules.too_little(sorted({point.time_s // 60 for point in points}), self.config.current):
            return why
        try:
            summary, solution = bare_entry(self._setup, points, None, self.config.current)
        except GeotdoaError as error:
            return str(error)
        may_stand = self.current and rules.may_stand(self.current.summary, summary, self.watch)
        if not (why := rules.why_worse(summary, self.current.summary if may_stand else None)):
            self.current = self._put(summary, solution, CURRENT)
        return why

    def _between(self, start_s, end_s):
        return self._points[bisect_left(self._times_s, start_s) : bisect_left(self._times_s, end_s)]

    def _put(self, summary, solution, name):
        (self._folder / name).mkdir(exist_ok=True)
        write_atomic(self._folder / name / SUMMARY_FILE, summary_json(summary).encode())
        return Fitted(summary, solution)
