"""A day's entry: which days there are, the arc of each, the gate that it must meet, and its fit."""

import logging
import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from itertools import pairwise
from pathlib import Path

from geotdoa.center_service.catalog import versions
from geotdoa.center_service.catalog.entry_folder import INPUTS_FILE
from geotdoa.center_service.catalog.error_to_come import habit_level
from geotdoa.center_service.catalog.reader import is_whole, summary_in
from geotdoa.center_service.catalog.summary import SUMMARY_FILE, Summary
from geotdoa.center_service.catalog.versions import Entry
from geotdoa.center_service.findings import Finding
from geotdoa.center_service.identity.accounts import Account
from geotdoa.center_service.identity.provenance import Provenance, absence, provenance
from geotdoa.center_service.measurements.points import NormalPoint, RawPoint
from geotdoa.center_service.products.fitting.arc import Arc, fit_arc, lacks_data_of, load_arc, points_text
from geotdoa.center_service.products.fitting.regressions import (
    compared_terms,
    edits_since,
    held_back,
    understates_error,
)
from geotdoa.center_service.products.fitting.relocation import shows_travel
from geotdoa.center_service.products.fitting.setup import BURN_PLAN, FitSpan, Setup, setup_in
from geotdoa.center_service.products.product import (
    Job,
    Product,
    Record,
    World,
    differing,
    digest,
    read_record,
    record_json,
)
from geotdoa.center_service.products.settings import PipelineSettings
from geotdoa.center_service.store.records import DAY, Attempt, Counter, Tally
from geotdoa.common.atomic import write_atomic
from geotdoa.common.times import DAY_S, day_of, noon_s, to_unix

log = logging.getLogger(__name__)

_MAX_GAP_DAYS = 31  # between two recordings; a longer gap is not listed day by day
_RECENT_DAYS = 7  # these go before a long history that a new calibration has made stale
_CONFIRMED_S = 2.5 * DAY_S
_EOP_STEP_S = 90 * DAY_S  # a renewed IERS table refits only the days that had one so far out of date
_WIDEST_SPACING_MINUTES = 180  # a longer pause in a table is a gap, and counts only for so long


@dataclass(frozen=True)
class DayInputs:
    setup: Setup
    span: FitSpan
    tally: Tally
    earlier: Summary | None  # the entry that it is compared with
    habit: str  # of burning, as the days before the arc show it
    provenance: Provenance


class Day(Product):
    name, needs_java, reads_points = DAY, True, True
    patience_s = 3600.0  # a backlog that trickles in must not hold back every orbit
    counters = Counter.FITS_DONE, Counter.FITS_FAILED
    earlier_parts = 80  # the longest arc, and the history of the habit

    @classmethod
    def parts(cls, world: World, target: str) -> list[str]:
        if target not in world.fitted_targets:
            return []
        first = day_of(world.config.pipeline.earliest_s)
        contacts_s = [] if world.is_batch else [s.first_contact_s for s in world.store.stations().values()]
        in_service = (day_of(min(contacts_s)), day_of(world.now_s)) if contacts_s else None
        with_data = [day for day in world.store.days_with_data(target) if day >= first]
        return sorted(map(str, listed_days(with_data, in_service)))

    @property
    def day(self) -> date:
        return date.fromisoformat(self.part)

    @cached_property
    def inputs(self) -> DayInputs:
        world, setup = self.world, setup_in(self.world, self.target)
        # A clock that has stepped back must not undo a revision. The points have their times from GPS.
        is_revised = (
            self._newest and self._newest.terms and self._newest.terms.end_s > to_unix(self.day) + DAY_S
        )
        reached_s = math.inf if is_revised else max(world.now_s, world.store.last_point_s(self.target) or 0.0)
        span = fit_span(self.day, self._settings, reached_s, self._tenure)
        tally = world.store.tally(self.target, *span)
        habit = habit_level(self.folder, self.target, span.start_s) if tally.points else ""
        dates_s = span.start_s, noon_s(self.day), to_unix(self.day) + DAY_S
        of_satellite = provenance(self.target, world.config.target, self._account, *dates_s)
        return DayInputs(setup, span, tally, self._earlier(setup), habit, of_satellite)

    def is_changed_by(self, day: date) -> bool:
        return -math.ceil(self._settings.revise_hours / 24) <= (self.day - day).days < self._settings.arc_days

    def wanted(self) -> Record:
        inputs, earlier = self.inputs, self.inputs.earlier
        record = inputs.setup.record(inputs.span, noon_s(self.day), inputs.tally.stations)
        record |= {"points": points_text(inputs.tally), "habit": inputs.habit}
        record |= inputs.provenance.record | self._confirmation()
        if (steps := max(inputs.span.end_s - inputs.setup.eop_measured_s, 0) // _EOP_STEP_S) > 0:
            record["age of the Earth's orientation"] = str(steps)
        if earlier:
            # What that day was fitted from, and not its orbit, or each refit would run through all later days.
            fitted_from = compared_terms(earlier), earlier.data and earlier.data.points
            record["earlier"] = f"{earlier.day} {earlier.status} {digest(fitted_from)}"
        if inputs.setup.plan.error:  # while the plan cannot be read, what is published stays
            record |= {key: text for key, text in self._read_record().items() if key == BURN_PLAN}
        return record

    def recorded(self) -> Record | None:
        """The record is that of the newest fit, even if that is held back. A damaged summary has its alert."""
        folder, newest = self.folder / self.part, self._newest
        if not (is_whole(folder, self._entry) if self._entry else (folder / SUMMARY_FILE).exists()):
            return None
        if newest and not (self._newest_folder / INPUTS_FILE).exists() and self._is_as_fitted(newest):
            write_atomic(self._newest_folder / INPUTS_FILE, record_json(self.wanted()))
        return self._read_record() or None

    def changes_s(self) -> float:
        return revision_s(self.day, self._settings)

    def due_s(self, built: Record | None) -> float:
        if lacks_data_of(self.world.store, self.target, self._entry):
            return math.inf
        return to_unix(self.day) + DAY_S if self.world.is_batch else first_fit_s(self.day, self._settings)

    def is_settling(self) -> bool:
        activity = self.world.store.activity(self.target, *self.inputs.span)
        is_fresh = abs(self.world.now_s - activity.changed_s) < self._settings.quiet_s
        return self.world.is_catching_up or activity.waiting > 0 or is_fresh

    def is_held(self) -> bool:
        return self.world.store.traces.is_stale(*self.inputs.span)

    def lacks(self) -> str:
        if (self.folder / self.part).is_dir():  # an entry follows a new calibration even under a higher gate
            return ""
        arc, midnight_s = self.inputs.span, to_unix(self.day)
        span = max(midnight_s, arc.start_s), min(midnight_s + DAY_S, arc.end_s)
        if not (reason := self._shortfall(span)):
            return ""
        # A day that a handover cuts short is judged by the 24 hours before that.
        has_points = bool(self.world.store.minutes_with_points(self.target, *span))
        cuts_s = (time_s for time_s in self.inputs.provenance.handovers_s if has_points and time_s > span[0])
        if any(not self._shortfall((max(time_s - DAY_S, arc.start_s), time_s)) for time_s in cuts_s):
            return ""
        return absence(self.target, self.inputs.setup.target, self._account, *span) or reason

    def _shortfall(self, span: tuple[float, float]) -> str:
        store, arc = self.world.store, self.inputs.span
        imported = list(store.imported_points(self.target, *arc))
        own = [point for point in imported if span[0] <= point.time_s < span[1]]
        if not (own or store.activity(self.target, *span).changed_s):
            return "no data: no capture file of this day has come"
        ratios = store.minutes_ratios(self.target, *span) | _minutes_ratios_of_table(imported)
        return shortfall([*store.raw_points(self.target, *span), *own], self._settings, ratios) or ""

    def is_urgent(self, built: Record | None) -> bool:
        is_recent = (day_of(self.world.now_s) - self.day).days <= _RECENT_DAYS
        return is_recent and not (built and differing(built, self.wanted()) == ["habit"])

    def build(self) -> Job:
        inputs = self.inputs
        arc = load_arc(self.world, inputs.setup, inputs.span, inputs.tally, inputs.provenance)
        return Job(fit_day, (arc, self.day, inputs.earlier, self.wanted()), self._settings.fit_timeout_s)

    def finish(self, result: Summary) -> None:
        settings = self._settings
        versions.trim_versions(
            self.folder, settings.keep_versions, settings.keep_versions_days, self.world.now_s
        )
        if result.held_back:
            cure = "Mend the config, or run `geotdoa-center versions --accept`."
            log.warning(
                "%s is kept, since its refit is worse: %s %s", self.folder / self.part, result.held_back, cure
            )
        else:
            log.info("published %s: %s", self.folder / self.part, result.verdict)

    def fail(self, attempt: Attempt) -> None:
        versions.withdraw_proposal(self.folder, self.day)  # any is of another config, or of other data

    @property
    def _settings(self) -> PipelineSettings:
        return self.world.config.pipeline

    @property
    def _account(self) -> Account:
        return self.world.accounts.targets[self.target]

    @cached_property
    def _tenure(self) -> tuple[float, float]:
        return self._account.tenure(self.world.config.target[self.target], noon_s(self.day))

    def _confirmation(self) -> dict[str, str]:
        """Only the last days are fitted again when an outside orbit comes or goes that confirms them."""
        last_s = self.world.store.last_point_s(self.target) or 0.0
        if noon_s(self.day) < last_s - _CONFIRMED_S and (record := self._read_record()):
            return {key: text for key, text in record.items() if key == "identity"}
        return {"identity": "confirmed"} if self.inputs.provenance.identity == "confirmed" else {}

    @cached_property
    def _entry(self) -> Summary | None:
        return summary_in(self.folder / self.part)

    @cached_property
    def _newest_folder(self) -> Path:
        return versions.newest_fit_folder(self.folder, self.day)

    @cached_property
    def _newest(self) -> Summary | None:
        return summary_in(self._newest_folder)

    def _read_record(self) -> Record:
        with suppress(OSError, ValueError):
            record, _ = read_record(self._newest_folder / INPUTS_FILE)
            return self.inputs.setup.under_present_names(record)
        return {}

    def _earlier(self, setup: Setup) -> Summary | None:
        """The nearest entry before it that has an orbit in the same slot, and whose arc can overlap its own."""
        came_s, _ = self._tenure
        reach = max(self._settings.arc_days - 1 + math.ceil(self._settings.revise_hours / 24), 1)
        for day in (self.day - timedelta(n) for n in range(1, reach + 1)):
            if noon_s(day) >= came_s and (summary := summary_in(self.folder / str(day))) and summary.has_orbit:
                summary = replace(summary, day=day)
                if summary.terms or edits_since(summary, setup):
                    return summary
                # An entry of 0.1.0 has no terms. Without these, its refit would run through all later days.
                span = fit_span(day, self._settings, math.inf, setup.target.stay(noon_s(day)))
                return replace(summary, terms=setup.terms(span, noon_s(day)))
        return None

    def _is_as_fitted(self, summary: Summary) -> bool:
        """Whether an entry of a release up to 0.2.0 has today's inputs, and can get their record."""
        setup, tally = self.inputs.setup, self.inputs.tally
        if summary.burns_to_come or understates_error(summary, setup) or self.world.is_catching_up:
            return False
        is_astray = (
            summary.box and summary.is_sound and not shows_travel(summary, setup.target.at(noon_s(self.day)))
        )
        if is_astray or self.inputs.provenance.record or self.is_held():
            return False
        # If the operator has put a version back, the last fit is among the versions, so compare with that.
        paths = [p for p in versions.versions(self.folder, self.day).values() if not (p / INPUTS_FILE).exists()]
        last = max([summary, *filter(None, map(summary_in, paths))], key=lambda fit: fit.created_s or 0)
        return bool(last.data and last.data.points == tally.points) and not edits_since(last, setup)


def fit_day(arc: Arc, day: date, earlier: Summary | None, record: Record) -> Summary:
    """Write the day's entry, or only propose it if an edit of the config has made it worse."""
    folder, span = arc.setup.folder, FitSpan(arc.points.start_s, arc.points.end_s)
    previous, midnight_s = folder / str(earlier.day) if earlier else None, to_unix(day) + DAY_S
    summary, files = fit_arc(arc, span, day=day, previous=previous)
    if not summary.has_orbit and summary.data and summary.data.end_s > midnight_s:
        # Bad data in the next day must not cost this one its orbit.
        text = "The start of the next day does not fit this arc and is left out, so its end is less certain."
        note = Finding("good", "next_day", text)
        summary, files = fit_arc(arc, span._replace(end_s=midnight_s), note, day=day, previous=previous)
    summary = replace(summary, terms=summary.terms and replace(summary.terms, earlier=compared_terms(earlier)))
    if standing := summary_in(folder / str(day)):
        summary = replace(summary, held_back=held_back(standing, summary, arc.setup))
    entry = Entry(summary, {**files, INPUTS_FILE: record_json(record)})
    if summary.held_back:
        entry.put(versions.proposal_folder(folder, day))
    else:
        versions.replace_entry(folder, day, entry)
    return summary


def first_fit_s(day: date, settings: PipelineSettings) -> float:
    return to_unix(day) + DAY_S + settings.publish_delay_s


def revision_s(day: date, settings: PipelineSettings) -> float:
    """When a day is fitted again, with the start of the next."""
    return first_fit_s(day, settings) + settings.revise_hours * 3600


def fit_span(day: date, settings: PipelineSettings, now_s: float, tenure: tuple[float, float]) -> FitSpan:
    """A day's arc. It keeps to the `tenure` in which the target has that noon's slot and satellite."""
    end_s = to_unix(day) + DAY_S
    beyond_s = settings.revise_hours * 3600 if now_s >= revision_s(day, settings) else 0.0
    came_s, left_s = tenure
    return FitSpan(max(end_s - settings.arc_days * DAY_S, came_s), min(end_s + beyond_s, left_s))


def listed_days(with_data: Sequence[date], in_service: tuple[date, date] | None = None) -> set[date]:
    """The days that `catalog.csv` accounts for, given those with data in rising order.

    Days without data count between two nearby recordings, and from the first to the last day `in_service`.
    """
    days = set(with_data)
    for before, after in pairwise(with_data):
        if (after - before).days <= _MAX_GAP_DAYS:
            days.update(_days(before, after))
    if with_data and in_service:
        days.update(_days(max(with_data[0], in_service[0]), in_service[1]))
    return days


def _days(first: date, last: date) -> Iterator[date]:
    return (first + timedelta(n) for n in range((last - first).days + 1))


def shortfall(
    points: Iterable[RawPoint | NormalPoint],
    settings: PipelineSettings,
    minutes_ratios: Mapping[tuple[int, str], float] | None = None,
) -> str | None:
    """Why one day's points do not meet the gate; None if they do.

    `minutes_ratios` holds the target's share of the minutes, by minute and station. An epoch of a target that
    had every fourth minute stands for four minutes.
    """
    heard: dict[int, set[str]] = defaultdict(set)
    for point in points:
        heard[int(point.time_s // 60)] |= {point.station, point.reference}
    epochs = {}  # the minutes that each stands for
    for minute, stations in heard.items():
        ratios = sorted(((minutes_ratios or {}).get((minute, name), 1.0) for name in stations), reverse=True)
        if len(ratios) >= settings.min_stations:
            epochs[minute] = 1 / ratios[settings.min_stations - 1]  # so often were enough stations on it
    minutes = round(sum(epochs.values()))
    hours = (max(epochs) - min(epochs) + epochs[max(epochs)]) / 60 if epochs else 0.0
    if minutes >= settings.min_epochs and hours >= settings.min_hours:
        return None
    if epochs:
        worth = f", which count as {minutes} at the target's share," if minutes > len(epochs) else ""
        found = f"{len(epochs)} epochs{worth} over {hours * 100 // 1 / 100:g} h"
    elif heard:
        found = f"no epoch has more than {max(map(len, heard.values()))} stations"
    else:
        found = "its files gave no normal point"
    return (
        f"too little data: {found}; an orbit takes {settings.min_epochs} epochs "
        f"over {settings.min_hours:g} h from {settings.min_stations} stations"
    )


def _minutes_ratios_of_table(points: Sequence[NormalPoint]) -> dict[tuple[int, str], float]:
    """A table states no share, so each epoch stands for the mean pause between the arc's epochs."""
    minutes = sorted({int(point.time_s // 60) for point in points})
    pauses = [min(late - early, _WIDEST_SPACING_MINUTES) for early, late in pairwise(minutes)]
    ratio = 1 / statistics.fmean(pauses) if pauses else 1.0
    return {(int(p.time_s // 60), name): ratio for p in points for name in (p.station, p.reference)}
