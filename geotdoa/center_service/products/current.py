"""The current orbit, and the check of new points against its prediction.

Both keep their state in `current.json`. Their cadence goes by the data's own time, as a replay needs.
"""

import logging
import math
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from geotdoa import __version__
from geotdoa.center_service.catalog.departure import CONTEXT_S, Departure, find_departure
from geotdoa.center_service.catalog.error_to_come import habit_level
from geotdoa.center_service.catalog.event_rules import STEP_SHOWS_S, doubts
from geotdoa.center_service.catalog.reader import whole_entry
from geotdoa.center_service.catalog.sensitivity_file import read_sensitivity
from geotdoa.center_service.catalog.summary import Summary, data_span_s
from geotdoa.center_service.catalog.versions import PROPOSED, Entry
from geotdoa.center_service.catalog.watch_file import (
    CURRENT,
    WATCH_FILE,
    LastFit,
    Watch,
    read_watch,
    write_watch,
)
from geotdoa.center_service.formats.orbits.ephemeris import read_ephemeris
from geotdoa.center_service.formats.orbits.known_burns import OrbitWithBurns
from geotdoa.center_service.identity.provenance import Provenance, provenance
from geotdoa.center_service.products.fitting.arc import Arc, fit_arc, lacks_data_of, load_arc, points_text
from geotdoa.center_service.products.fitting.regressions import held_back, understates_error
from geotdoa.center_service.products.fitting.setup import FitSpan, Setup, setup_in
from geotdoa.center_service.products.product import Job, Product, Record, World, digest
from geotdoa.center_service.products.settings import CurrentSettings
from geotdoa.center_service.store.points import stored_points
from geotdoa.center_service.store.positions import located_stations
from geotdoa.center_service.store.records import Attempt, Tally
from geotdoa.center_service.words import metres
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import DAY_S

log = logging.getLogger(__name__)

_ALL_TIME = FitSpan(0.0, 1e11)
CHECK_S = 300.0  # of new data, between two checks for a departure

# Judgements.
_EARLY_S = 30.0  # a point is dated anywhere within its minute
_SOUND_FOR_S = 6 * 3600.0  # so long a sound orbit that the data still follow beats a doubtful fit
_HELD_FOR_S = DAY_S  # and so long one that an edit of the config has made worse
_FEWEST_EPOCHS = 4
_LULL_S = 5.0  # between two old files that pour in
_BUSY_MINUTES = 10  # fewer that wait for the correlator are the usual flow
_AHEAD_S = 3600.0  # points that are further ahead show that the clock has stepped back


class _OfNewestData(Product):
    """What the check and the fit share."""

    queue, reads_points = CURRENT, True

    def is_settling(self) -> bool:
        """An arc has holes until it is all correlated, and while old files pour in, no fit lasts."""
        world, store = self.world, self.world.store
        arrived_s = store.activity(self.target, *self._span).changed_s
        is_old = self._end_s < world.now_s - world.config.current.every_s
        is_pouring = is_old and abs(world.now_s - arrived_s) < _LULL_S
        return world.is_catching_up or is_pouring or store.backlog(self.target).waiting > _BUSY_MINUTES

    def is_held(self) -> bool:
        return self.world.store.traces.is_stale(*self._span)

    @classmethod
    def parts(cls, world: World, target: str) -> Sequence[str]:
        is_wanted = world.config.current.fit and target in world.fitted_targets
        end_s = world.store.last_point_s(target, world.now_s + _AHEAD_S) if is_wanted else None
        return [""] if end_s and end_s >= world.config.pipeline.earliest_s else []

    @cached_property
    def _end_s(self) -> float:
        """The time of the newest point."""
        return self.world.store.last_point_s(self.target, self.world.now_s + _AHEAD_S) or 0.0

    @property
    def _span(self) -> FitSpan:
        return self._span_to(self._end_s)

    def _span_to(self, end_s: float) -> FitSpan:
        came_s, _ = self.world.accounts.targets[self.target].tenure(
            self.world.config.target[self.target], end_s
        )
        return current_span(came_s, self.world.config.pipeline.arc_days, end_s)

    @cached_property
    def _standing(self) -> Summary | None:
        return whole_entry(self.folder / CURRENT)

    @cached_property
    def _watch(self) -> Watch:
        """What it says of the last fit is dropped if the entry was deleted since, or put back from a backup."""
        watch = read_watch(self.folder / WATCH_FILE)
        last = watch.attempt
        is_foreign = last and (
            last.entry != _entry_digest(self._standing) or last.data_end_s > self._end_s + 60
        )
        return Watch(departed_s=watch.departed_s) if is_foreign else watch

    def _save(self, watch: Watch) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        write_watch(self.folder / WATCH_FILE, watch)


@dataclass(frozen=True)
class CheckInputs:
    entry: Summary | None
    end_s: float


class Check(_OfNewestData):
    name = "check"

    @cached_property
    def inputs(self) -> CheckInputs:
        return CheckInputs(self._standing, self._end_s)

    def wanted(self) -> Record:
        return {"newest point": f"{self._end_s:.0f}"}

    def recorded(self) -> Record | None:
        """A fit resets `looked`, so that time is of a check against the entry that stands."""
        return {"newest point": f"{self._watch.looked_s:.0f}"} if self._watch.looked_s else None

    def due_s(self, built: Record | None) -> float:
        has_news = self._standing and self._end_s > data_span_s(self._standing)[1]
        is_due = self.world.is_batch or is_check_due(self._watch, self._end_s)
        return self.world.now_s if has_news and is_due else math.inf

    def build(self) -> Departure | None:
        config, entry, end_s = self.world.config, self.inputs.entry, self.inputs.end_s
        target, path = config.target[self.target], self.folder / CURRENT / "ephemeris.csv"
        if not entry or target.stay(end_s)[0] > (fitted_s := data_span_s(entry)[1]):
            return None  # the config says that it has moved
        try:
            orbit = OrbitWithBurns(str(path), read_ephemeris(path), entry.burns)
            sensitivity = read_sensitivity(path.parent, entry)
        except GeotdoaError as error:
            log.warning("new points cannot be held against the current orbit: %s", error)
            return None
        # An orbit that no fit could renew for a day is far astray by then, or has nothing more to tell.
        span = fitted_s - CONTEXT_S, min(end_s + 1, fitted_s + DAY_S)
        points = list(stored_points(config, self.world.store, self.target, *span))
        stations = located_stations(self.world.store, config.station, *span)
        quiet_end = sensitivity.quiet_end if sensitivity else None
        return find_departure(entry, orbit, quiet_end, points, stations, target.at(end_s))

    def finish(self, result: Departure | None) -> None:
        known = self._watch.departure
        if result and not (known and known.cause_words == result.cause_words):
            log.warning("the points of %s leave the prediction: %s", self.target, result.cause_words)
        self._save(after_check(self._watch, result, self._end_s))


@dataclass(frozen=True)
class CurrentInputs:
    setup: Setup
    settings: CurrentSettings
    span: FitSpan
    tally: Tally
    habit: str  # of burning, as the days before the arc show it
    provenance: Provenance


class Current(_OfNewestData):
    name, needs_java = "current orbit", True

    @cached_property
    def inputs(self) -> CurrentInputs:
        world, span = self.world, self._span
        tally, habit = (
            world.store.tally(self.target, *span),
            habit_level(self.folder, self.target, span.start_s),
        )
        account = world.accounts.targets[self.target]
        of_satellite = provenance(
            self.target, world.config.target, account, span.start_s, self._end_s, math.inf
        )
        return CurrentInputs(
            setup_in(world, self.target), world.config.current, span, tally, habit, of_satellite
        )

    def wanted(self) -> Record:
        """The setup is taken over all time, so that it changes with an edit, and not as the arc moves on."""
        setup, settings = self.inputs.setup, self.inputs.settings
        terms = setup.record(_ALL_TIME, 0.0, setup.stations)
        others = (
            __version__,
            setup.name,
            replace(setup.target, tle_file=None),
            settings.days,
            settings.min_hours,
            self.inputs.provenance.record,
            self.inputs.provenance.identity,
        )
        return {
            "setup": digest((sorted(terms.items()), others)),
            "points": points_text(self.inputs.tally),
            "habit": self.inputs.habit,
        }

    def recorded(self) -> Record | None:
        return (self._watch.attempt.inputs or None) if self._watch.attempt else None

    def due_s(self, built: Record | None) -> float:
        world, settings, last = self.world, self.inputs.settings, self._watch.attempt
        fitted_s = data_span_s(self._standing)[1] if self._standing else -math.inf
        if self._end_s - 60 < fitted_s < world.now_s + _AHEAD_S and (
            self._end_s + 60 < fitted_s or lacks_data_of(world.store, self.target, self._standing)
        ):
            return math.inf  # the store has lost data, as by a restore, and could only make a poorer one
        if not (built and last) or world.is_batch or built.get("setup") != self.wanted()["setup"]:
            return world.now_s
        has_filled_up = 60 * (self._minutes_in(last.data_end_s) - last.minutes) >= settings.every_s
        if has_filled_up or is_fit_due(self._watch, self._end_s, settings):
            return world.now_s
        if "points" not in built:  # its worker crashed or hung
            return self._after(last.time_s, settings.soonest_s)
        stopped_s = self._after(world.store.activity(self.target, *self._span).changed_s, settings.soonest_s)
        has_only_late_data = self._end_s <= last.data_end_s
        return min(stopped_s, self._after(last.time_s, settings.every_s)) if has_only_late_data else stopped_s

    def lacks(self) -> str:
        minutes = self.world.store.minutes_with_points(self.target, *self._span)
        return too_little(minutes, self.inputs.settings)

    def build(self) -> Job:
        inputs = self.inputs
        arc = load_arc(self.world, inputs.setup, inputs.span, inputs.tally, inputs.provenance)
        return Job(fit_current, (arc, inputs.settings, self._watch), self.world.config.pipeline.fit_timeout_s)

    def finish(self, result: str) -> None:
        if result:
            log.warning("the current orbit of %s stays as it is: %s", self.target, result)
        else:
            log.info("renewed %s", self.folder / CURRENT)
        self._note_fit(result, self.wanted())

    def fail(self, attempt: Attempt) -> None:
        if attempt.outcome == "lacking":
            self._note_fit(attempt.reason, {}, is_fault=False)
        else:  # a crash says nothing of the points, so it is tried again with the same
            record = self.wanted() if attempt.outcome == "refused" else {"setup": self.wanted()["setup"]}
            self._note_fit(f"the fit failed: {attempt.reason}", record)

    def _note_fit(self, failure: str, record: Record, is_fault: bool = True) -> None:
        last = LastFit(
            time_s=round(self.world.now_s),
            data_end_s=self._end_s,
            inputs=record,
            minutes=self._minutes,
            failure=failure,
            is_fault=bool(failure) and is_fault,
            entry=_entry_digest(whole_entry(self.folder / CURRENT)),
        )
        self._save(after_fit(self._watch, last))

    @cached_property
    def _minutes(self) -> int:
        return self._minutes_in(self._end_s)

    def _minutes_in(self, end_s: float) -> int:
        return len(self.world.store.minutes_with_points(self.target, *self._span_to(end_s)))

    def _after(self, time_s: float, wait_s: float) -> float:
        """A time far ahead was noted before the clock stepped back, and is not waited for."""
        return self.world.now_s if time_s > self.world.now_s + wait_s else time_s + wait_s


def fit_current(arc: Arc, settings: CurrentSettings, watch: Watch) -> str:
    """Replace the current entry, or return why it stays. Raises GeotdoaError if there is nothing to fit."""
    folder, proposal = arc.setup.folder / CURRENT, proposed_current(arc.setup.folder)
    new, files = fit_arc(arc, FitSpan(arc.points.start_s, arc.points.end_s), current=settings)
    old = whole_entry(folder)
    if old and (understates_error(old, arc.setup) or not may_stand(old, new, watch)):
        old = None
    shutil.rmtree(proposal, ignore_errors=True)
    is_recent = old and data_span_s(new)[1] < data_span_s(old)[1] + _HELD_FOR_S
    if old and is_recent and new.has_orbit and (why := held_back(old, new, arc.setup)):
        Entry(replace(new, held_back=why), files).put(proposal)
        return f"{why} Mend the config, or run `geotdoa-center versions --accept`"
    if not (why := why_worse(new, old)):
        Entry(new, files).exchange(folder)
    return why


def proposed_current(target_folder: Path) -> Path:
    return target_folder / PROPOSED / CURRENT


def current_span(came_s: float, arc_days: int, data_end_s: float) -> FitSpan:
    """The arc that ends with the newest point. It begins no sooner than `came_s`, as after a move."""
    end_s = (data_end_s // 60 + 1) * 60
    return FitSpan(max(end_s - arc_days * DAY_S, came_s), end_s)


def too_little(minutes: Sequence[int], settings: CurrentSettings) -> str:
    """Why an arc with points in these rising minutes is not worth a fit. Empty if it is."""
    hours = (minutes[-1] - minutes[0]) / 60 if minutes else 0.0
    if hours >= settings.min_hours and len(minutes) >= _FEWEST_EPOCHS:
        return ""
    return f"too little data: {len(minutes)} epochs over {hours:.1f} h, and it takes {settings.min_hours:g} h"


def is_check_due(watch: Watch, data_end_s: float) -> bool:
    return data_end_s >= (watch.looked_s or -math.inf) + CHECK_S - _EARLY_S


def after_check(watch: Watch, departure: Departure | None, data_end_s: float) -> Watch:
    departed_s = data_end_s if departure and departure.cause == "satellite" else watch.departed_s
    return replace(watch, looked_s=data_end_s, departure=departure, departed_s=departed_s)


def is_fit_due(watch: Watch, data_end_s: float, settings: CurrentSettings) -> bool:
    if not watch.attempt:
        return True
    new_s, departure = data_end_s - watch.attempt.data_end_s + _EARLY_S, watch.departure
    if watch.is_off_prediction:
        return new_s >= min(settings.soonest_s, settings.every_s)
    if departure and data_end_s < departure.since_s + STEP_SHOWS_S:
        return new_s >= settings.every_s + STEP_SHOWS_S
    return new_s >= settings.every_s


def after_fit(watch: Watch, last: LastFit) -> Watch:
    """If the fit could not wait for a station's step to show, a burn that it finds there is `doubted`."""
    if last.failure:
        return replace(watch, attempt=last)
    if watch.attempt and (step := watch.departure) and step.cause == "station":
        doubted_s = min(watch.doubted_s or math.inf, watch.attempt.data_end_s, step.since_s)
        watch = replace(watch, doubted_s=doubted_s, doubted_until_s=step.since_s + STEP_SHOWS_S)
    if last.data_end_s >= (watch.doubted_until_s or -math.inf):
        watch = replace(watch, doubted_s=None, doubted_until_s=None)
    return replace(watch, attempt=last, looked_s=last.data_end_s, departure=None)


def may_stand(old: Summary, new: Summary, watch: Watch) -> bool:
    """Whether the last entry can still be better: the satellite is the same, and has not burned or moved."""
    has_moved = old.box and new.box and old.box.slot_lon_deg != new.box.slot_lon_deg
    return not (watch.is_off_prediction or has_moved or new.is_identity_in_doubt)


def why_worse(new: Summary, old: Summary | None) -> str:
    """Why the data do not let a new fit take the place of `old`. Empty if they do."""
    if not new.has_orbit:
        return f"the fit failed: {next(iter(new.warnings), new.verdict)}"
    if not (old and old.outlook and new.outlook) or new.is_sound or not old.is_sound:
        return ""
    age_s = data_span_s(new)[1] - data_span_s(old)[1]
    old_m, new_m = old.outlook.sigma_at_m(age_s), new.outlook.sigma_at_m(0)
    if new_m > 2 * old_m:
        return f"the fit is uncertain by {metres(new_m)}, and the last one's prediction by {metres(old_m)}"
    if (doubt := next(iter(doubts(new)), "")) and age_s < _SOUND_FOR_S:
        return f"the fit is degraded: {doubt}"
    return ""


def _entry_digest(summary: Summary | None) -> str:
    return summary.files.get("orbit.oem", "")[:16] if summary else ""
