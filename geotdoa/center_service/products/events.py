"""A target's events. Their history is in the store, and `events.csv` is written from there. Needs no Java.

A day's entry decides the burns of its day, and the current orbit those in the rest of its arc. The times that
neither decides are left to any day's entry that has seen them.
"""

import itertools
import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from geotdoa.center_service.catalog import event_rules as rules
from geotdoa.center_service.catalog.entry_folder import checksum
from geotdoa.center_service.catalog.event_rules import NEVER, Coverage, Span
from geotdoa.center_service.catalog.event_words import headline
from geotdoa.center_service.catalog.events_file import EVENTS_FILE, Event, EventList, list_csv, read_back
from geotdoa.center_service.catalog.reader import entry_folders, read_once, summary_in
from geotdoa.center_service.catalog.screening_file import read_screening, screening_path
from geotdoa.center_service.catalog.summary import SUMMARY_FILE, Summary, data_span_s
from geotdoa.center_service.catalog.watch_file import CURRENT, WATCH_FILE, read_watch
from geotdoa.center_service.identity.accounts import Handover
from geotdoa.center_service.identity.event_rules import with_handovers, with_relocation
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.products.product import Product, Record
from geotdoa.center_service.products.screening import checksum_or_empty, orbit_to_predict_from
from geotdoa.common.atomic import write_atomic
from geotdoa.common.errors import InputError
from geotdoa.common.times import DAY_S, format_time

log = logging.getLogger(__name__)

_NEWS_S = 3 * DAY_S  # an older burn, as from old files, raises no alert
_ARC_DAYS = range(-15, 4)  # from its own day, all that an entry's arc can touch
_SAVING_S = 1.0  # a program that saves the file may not be done any sooner
_CHECKSUMS_KEPT = 12 * 3660  # twelve targets for ten years


@dataclass(frozen=True)
class EventInputs:
    folder: Path
    target: str
    entries: Mapping[str, str]  # the checksum of each one's summary, by its name; the days in rising order
    newest: str  # the entry that predicts; empty while it is awaited
    doubted_s: float  # a later burn of the current orbit may be a station's step
    screening: str  # its checksum
    present_names: Mapping[str, str]  # of targets, by their former ones
    fits_current: bool
    slots: Target
    handovers: Sequence[Handover]
    known_since_s: float  # the store could show no earlier handover
    alert_burn_m_s: float


class _Built(NamedTuple):
    listed: EventList
    coverages: dict[str, Coverage]
    found: bytes  # the file as it was read
    fault: str  # why a part of that could not be read


class Events(Product):
    name = "events"

    @cached_property
    def inputs(self) -> EventInputs:
        config, folders = self.world.config, [*entry_folders(self.folder).values(), self.folder / CURRENT]
        checksums = ((folder.name, _entry_checksum(folder)) for folder in folders)
        newest = orbit_to_predict_from(self.world, self.target)
        account = self.world.accounts.targets[self.target]
        return EventInputs(
            folder=self.folder,
            target=self.target,
            entries={name: checksum for name, checksum in checksums if checksum},
            newest=newest.name if newest else "",
            doubted_s=read_watch(self.folder / WATCH_FILE).doubted_s or math.inf,
            screening=checksum_or_empty(screening_path(config.catalog_dir)),
            present_names=config.former_targets,
            fits_current=config.current.fit,
            slots=config.target[self.target],
            handovers=account.handovers,
            known_since_s=account.known_since_s,
            alert_burn_m_s=config.current.alert_burn_m_s,
        )

    def recorded(self) -> Record | None:
        """None also if the file was not written from this store, as after a restore."""
        return super().recorded() if self._is_file_ours else None

    def is_held(self) -> bool:
        return self.world.store.traces.is_stale(self.world.now_s - _NEWS_S)

    def is_settling(self) -> bool:
        with suppress(OSError):
            return not self._is_file_ours and abs(self.world.now_s - self._path.stat().st_mtime) < _SAVING_S
        return False

    def build(self) -> _Built:
        tables, found, fault = self.world.store.events, self._file_bytes(), ""
        listed = tables.load(self.target)
        if checksum(found) != tables.file_checksum(self.target):
            listed, fault = read_back(listed, self._path, found)
        events, coverages = updated(self.inputs, listed.events, tables.coverages(self.target), self.world.now_s)
        _log_burns(self.target, listed.events, events, self.world.now_s)
        return _Built(replace(listed, events=tuple(events)), coverages, found, fault)

    def finish(self, result: _Built) -> None:
        """The store comes first. After a crash, the file that is left is read back again to the same effect."""
        store, data = self.world.writer, list_csv(result.listed)
        if result.fault:
            names = (self._path.with_suffix(f".damaged-{n}.csv") for n in itertools.count(1))
            write_atomic(copy := next(name for name in names if not name.exists()), result.found)
            log.warning("%s. The file is kept as %s, and written anew", result.fault, copy.name)
        with store.transaction():
            store.events.save(self.target, result.listed, checksum(data))
            store.events.save_coverages(self.target, result.coverages)
        if self._file_bytes() == result.found:  # or else a user has saved it just now, and it is stale again
            super().finish({self._path: data})

    @property
    def _path(self) -> Path:
        return self.folder / EVENTS_FILE

    @property
    def _is_file_ours(self) -> bool:
        written = self.world.store.events.file_checksum(self.target)
        return bool(written) and checksum_or_empty(self._path) == written

    def _file_bytes(self) -> bytes:
        return self._path.read_bytes() if self._path.exists() else b""


def updated(
    inputs: EventInputs, before: Sequence[Event], known: Mapping[str, Coverage], now_s: float
) -> tuple[list[Event], dict[str, Coverage]]:
    """The events and coverages after the entries that are new since the `known` ones, and the screening."""
    coverages, folder = dict(known), inputs.folder
    days = [name for name in inputs.entries if name != CURRENT]
    changed = [day for day in days if day not in known or known[day].checksum != inputs.entries[day]]
    events = _with_days(inputs, list(before), changed, coverages)
    if current := summary_in(folder / CURRENT) if CURRENT in inputs.entries else None:
        coverages[CURRENT] = Coverage.of(current, inputs.entries[CURRENT])
    elif not inputs.fits_current:
        coverages[CURRENT] = Coverage("", NEVER, NEVER, False)

    # The times that are left over change around a new day, and where the current orbit's arc has moved on.
    touched = {name for day in changed for name in _days_around(day, (-n for n in _ARC_DAYS))}
    moved_from_s = known[CURRENT].seen.start_s if CURRENT in known else math.inf
    for day in days:
        if day in coverages and (day in touched or coverages[day].seen.end_s > moved_from_s):
            events = _with_left_overs(inputs, events, day, coverages)

    if current and current.has_orbit:
        start_s = data_span_s(current)[0]
        settled = [c.judged for name, c in coverages.items() if name != CURRENT and c.judged.end_s > start_s]
        events = rules.with_burns_of(events, current, CURRENT, settled, lambda t: t < inputs.doubted_s)
        events = rules.with_past_exit(events, current, CURRENT)
    if newest := summary_in(folder / inputs.newest) if inputs.newest else None:
        events = rules.with_coming_exit(events, newest, inputs.newest)
        events = with_relocation(events, newest, inputs.newest, inputs.slots, is_newest=True)
    events = with_handovers(events, inputs.handovers, inputs.known_since_s, inputs.entries)
    with suppress(InputError, OSError):  # a damaged file has its own alert, and the approaches stay as they are
        screening = read_once(read_screening, screening_path(folder.parent)).renamed(inputs.present_names)
        data_end_s = data_span_s(newest)[1] if newest else math.inf
        events = rules.with_approaches(events, screening, inputs.target, data_end_s)
    old = {event.id: event for event in before}
    events = [_following(old[event.id], event) if event.id in old else event for event in events]
    burns = [burn for summary in (current, newest) if summary for burn in summary.manoeuvres]
    told = rules.announced(events, burns, inputs.alert_burn_m_s, now_s - _NEWS_S, now_s)
    return [_dated(old.get(event.id), event, round(now_s)) for event in told], coverages


def _with_days(
    inputs: EventInputs, events: list[Event], changed: Sequence[str], coverages: dict[str, Coverage]
) -> list[Event]:
    """Apply the days that have changed, and note their `coverages`.

    Two days judge the hour around their midnight. The later one prevails, in whichever order they are fitted.
    """
    is_changed = set(changed).__contains__
    for day in sorted(
        {name for each in changed for name in _days_around(each, (0, 1))} & inputs.entries.keys()
    ):
        if summary := _day_summary(inputs, day):
            [after] = _days_around(day, [1])
            is_next_applied = is_changed(day) and after in inputs.entries
            settled = [coverages[after].judged] if after in coverages and not is_next_applied else []
            events = rules.with_burns_of(events, summary, day, settled)
            if is_changed(day):
                events = rules.with_past_exit(events, summary, day)
                events = with_relocation(events, summary, day, inputs.slots, is_newest=False)
                coverages[day] = Coverage.of(summary, inputs.entries[day])
    return events


def _with_left_overs(
    inputs: EventInputs, events: list[Event], day: str, coverages: Mapping[str, Coverage]
) -> list[Event]:
    """The day's summary is read only if a part of its arc is left over."""
    of_current = coverages[CURRENT].seen if CURRENT in coverages else NEVER
    if inputs.fits_current:  # it also gets the time to come, since only its fits wait for a step to show
        of_current = Span(of_current.start_s, math.inf)
    near = (coverages.get(name) for name in _days_around(day, _ARC_DAYS))
    taken = [of_current, *(other.judged for other in near if other and other.is_sure)]
    if not coverages[day].seen.is_within(taken) and (summary := _day_summary(inputs, day)):
        return rules.with_left_over_burns(events, summary, day, taken)
    return events


def _day_summary(inputs: EventInputs, day: str) -> Summary | None:
    summary = summary_in(inputs.folder / day)
    return summary and replace(summary, day=date.fromisoformat(day))


def _days_around(day: str, offsets: Iterable[int]) -> list[str]:
    return [str(date.fromisoformat(day) + timedelta(days)) for days in offsets]


def _following(old: Event, new: Event) -> Event:
    """The new row keeps the user's notes. A burn that comes back after it was withdrawn is news again."""
    is_back = old.status == "withdrawn" and new.status != "withdrawn"
    return (
        new if new is old else replace(new, notes=old.notes, announced_s=None if is_back else new.announced_s)
    )


def _dated(old: Event | None, new: Event, now_s: float) -> Event:
    """With the time of its last change. An event from old files is no news, and is dated by its own time."""
    if not (old and old.changed_s):
        return replace(new, changed_s=new.time_s if new.time_s < now_s - _NEWS_S else now_s)
    if new is old:
        return new
    is_changed = headline(new) != headline(old)
    return replace(new, changed_s=max(now_s, old.changed_s + 1) if is_changed else old.changed_s)


def _log_burns(target: str, before: Sequence[Event], events: Sequence[Event], now_s: float) -> None:
    known = {(event.id, event.status) for event in before}
    for event in events:
        if event.kind == "burn" and (event.id, event.status) not in known and event.time_s > now_s - _NEWS_S:
            when = format_time(event.time_s)
            log.info("%s: the burn of %.3f m/s at %s is %s", target, event.dv_m_s, when, event.status)


def _entry_checksum(folder: Path) -> str:
    """Of its summary. Empty if that cannot be read."""
    try:
        return read_once(_read_entry_checksum, folder, _CHECKSUMS_KEPT, within=SUMMARY_FILE)
    except OSError:
        return ""


def _read_entry_checksum(folder: Path) -> str:
    return checksum((folder / SUMMARY_FILE).read_bytes())
