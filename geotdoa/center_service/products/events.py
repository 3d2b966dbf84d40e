"""Brings a target's `events.csv` up to date with its entries and the screening. Needs no Java."""

import itertools
import logging
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from geotdoa.center_service.catalog.event_rules import (
    NEVER,
    Span,
    announced,
    doubts,
    judged_span,
    seen_span,
    with_approaches,
    with_burns_of,
    with_coming_exit,
    with_left_over_burns,
    with_past_exit,
)
from geotdoa.center_service.catalog.events_file import (
    EVENTS_FILE,
    Event,
    merged_events,
    read_events,
    write_events,
)
from geotdoa.center_service.catalog.reader import entry_folders, summary_in
from geotdoa.center_service.catalog.screening_file import CloseApproach, read_screening, screening_path
from geotdoa.center_service.catalog.summary import SUMMARY_FILE, Summary, data_span_s
from geotdoa.center_service.catalog.watch_file import CURRENT, WATCH_FILE, read_watch
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.products.product import Files, Product
from geotdoa.common.errors import InputError, NewerFormat
from geotdoa.common.secrets import changed_ns
from geotdoa.common.times import DAY_S, format_time

log = logging.getLogger(__name__)

_NEWS_S = 3 * DAY_S  # an older burn, as from old files, raises no alert
_ARC_DAYS = range(-15, 4)  # from its own day, all that an entry's arc can touch


class _Heard(NamedTuple):
    """Of a day's entry."""

    version: int
    seen: Span
    judged: Span
    is_sure: bool
    is_done: bool = False  # it has spoken of all its arc


class EventKeeper:
    """A day's entry has the last word on its day, and the current entry on the rest of its arc.

    What neither has settled is left to any day's entry that has seen it.
    """

    def __init__(self, config: CenterConfig, target: str) -> None:
        self._config, self._target, self._folder = config, target, config.catalog_dir / target
        self._path, self._screening = self._folder / EVENTS_FILE, screening_path(config.catalog_dir)
        self._inputs_ns: tuple[int, ...] = ()
        self._written_ns = -1
        self._heard: dict[date, _Heard] = {}

    def update(self, now_s: float) -> None:
        """Cheap if nothing has changed. Raises NewerFormat or OSError."""
        is_ours = changed_ns(self._path) == self._written_ns
        inputs_ns = changed_ns(self._folder), changed_ns(self._screening)
        if not self._folder.is_dir() or (is_ours and inputs_ns == self._inputs_ns):
            return
        heard = self._heard if is_ours else {}
        before = _known_events(self._path)
        events, heard, newest = self._with_days(before, heard)
        current = summary_in(self._folder / CURRENT)
        events = self._with_left_overs(events, heard, self._left_to(current))
        if current and current.has_orbit:
            doubted_s = read_watch(self._folder / WATCH_FILE).doubted_s or math.inf
            settled = [day.judged for day in heard.values() if day.judged.end_s > data_span_s(current)[0]]
            events = with_burns_of(events, current, CURRENT, settled, lambda time_s: time_s < doubted_s)
            events = with_past_exit(events, current, CURRENT)
            newest = current if not newest or current.epoch_s >= newest.epoch_s else newest
        if newest:
            events = with_coming_exit(events, newest, str(newest.day or CURRENT))
        with suppress(InputError):  # it has its own alert, and the approaches stay as they were
            events = with_approaches(events, list(self._approaches()))
        old = {event.id: event for event in before}
        events = [_following(old[event.id], event) if event.id in old else event for event in events]
        events = list(announced(events, self._config.current.alert_burn_m_s, now_s - _NEWS_S, now_s))
        write_events(self._path, events)
        self._inputs_ns, self._written_ns, self._heard = inputs_ns, changed_ns(self._path), heard
        self._tell(before, events, now_s)

    def _with_days(
        self, events: list[Event], heard: dict[date, _Heard]
    ) -> tuple[list[Event], dict[date, _Heard], Summary | None]:
        """Only the entries that have changed are read, and the newest that has an orbit, which is returned."""
        folders, now_heard = entry_folders(self._folder), {}
        for day, folder in folders.items():
            version = changed_ns(folder / SUMMARY_FILE)
            if day in heard and heard[day].version == version:
                now_heard[day] = heard[day]
            elif summary := summary_in(folder):
                summary = replace(summary, day=day)
                events = with_past_exit(with_burns_of(events, summary, str(day)), summary, str(day))
                now_heard[day] = _Heard(version, seen_span(summary), judged_span(summary), not doubts(summary))
        summaries = (summary_in(folder) for folder in reversed(folders.values()))
        return events, now_heard, next((each for each in summaries if each and each.has_orbit), None)

    def _left_to(self, current: Summary | None) -> Span:
        """Also the time that it has yet to reach: only its fits wait for a station's step to show."""
        seen = seen_span(current) if current else NEVER
        return seen._replace(end_s=math.inf) if self._config.current.fit else seen

    def _with_left_overs(self, events: list[Event], heard: dict[date, _Heard], current: Span) -> list[Event]:
        """Marks the days in `heard` that are done. One is read only if part of its arc is left over."""
        for day, own in heard.items():
            if own.is_done:
                continue
            near = (heard.get(day + timedelta(days)) for days in _ARC_DAYS)
            taken = [current, *(other.judged for other in near if other and other.is_sure)]
            if not own.seen.is_within(taken) and (summary := summary_in(self._folder / str(day))):
                events = with_left_over_burns(events, replace(summary, day=day), str(day), taken)
            heard[day] = own._replace(is_done=own.seen.end_s <= current.start_s)
        return events

    def _approaches(self) -> Iterator[tuple[str, CloseApproach]]:
        present = self._config.target_name
        for close in read_screening(self._screening).close_approaches:
            if present(close.target) == self._target:
                yield close.other if close.file else present(close.other), close
            elif not close.file and present(close.other) == self._target:
                yield present(close.target), close

    def _tell(self, before: list[Event], events: list[Event], now_s: float) -> None:
        known = {(event.id, event.status) for event in before}
        for event in events:
            if (
                event.kind == "burn"
                and (event.id, event.status) not in known
                and event.time_s > now_s - _NEWS_S
            ):
                when = format_time(event.time_s)
                log.info("%s: the burn of %.3f m/s at %s is %s", self._target, event.dv_m_s, when, event.status)


@dataclass(frozen=True)
class EventInputs:
    versions: tuple[int, ...]


class Events(Product):
    name = "events"

    @cached_property
    def inputs(self) -> EventInputs:
        entries = [*entry_folders(self.folder).values(), self.folder / CURRENT]
        paths = [*(entry / SUMMARY_FILE for entry in entries), screening_path(self.world.config.catalog_dir)]
        return EventInputs(tuple(map(changed_ns, paths)))

    def build(self) -> Files:
        self.folder.mkdir(parents=True, exist_ok=True)
        EventKeeper(self.world.config, self.target).update(self.world.now_s)
        return {self.folder / EVENTS_FILE: (self.folder / EVENTS_FILE).read_bytes()}


def merge_events(old: Path, new: Path) -> None:
    """After a rename: move the rows of one file into another. An event that is in both keeps its older id."""
    if old.exists() and new.exists():
        with suppress(NewerFormat):
            write_events(new, merged_events(_known_events(old), _known_events(new)))
            old.unlink(missing_ok=True)


def _following(old: Event, new: Event) -> Event:
    """It keeps the user's notes. A burn that comes back after it was withdrawn is news again."""
    is_back = old.status == "withdrawn" and new.status != "withdrawn"
    return replace(new, notes=old.notes, announced_s=None if is_back else new.announced_s)


def _known_events(path: Path) -> list[Event]:
    """A damaged file is set aside, and the list is made anew from the entries."""
    try:
        return read_events(path)
    except NewerFormat:
        raise
    except InputError as error:
        names = (path.with_name(f"{path.stem}.damaged-{n}{path.suffix}") for n in itertools.count(1))
        kept = path.rename(next(name for name in names if not name.exists()))
        log.warning("%s. It is kept as %s, and the events are listed anew", error, kept.name)
        return []
