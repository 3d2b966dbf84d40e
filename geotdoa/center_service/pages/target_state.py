"""What the pages say of a target at their top: its newest orbit, the doubts about it, and what comes next."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from geotdoa.center_service.catalog.events_file import Event
from geotdoa.center_service.catalog.history import DayRow
from geotdoa.center_service.catalog.summary import Outlook, Summary, data_span_s, read_summary
from geotdoa.center_service.catalog.watch_file import CURRENT, CURRENT_LEAD_S, WATCH_FILE, Watch, read_watch
from geotdoa.center_service.pages.templating import DAILY_FRESH_S
from geotdoa.center_service.words import metres, minute
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import DAY_S, to_unix


class Coming(NamedTuple):
    time_s: float
    words: str


@dataclass(frozen=True, kw_only=True)
class TargetState:
    name: str
    has_page: bool = True
    orbit: Summary | None = None
    source: str = ""  # the orbit's folder
    fresh_for_s: float = DAILY_FRESH_S
    cautions: tuple[str, ...] = ()  # what has happened since the orbit was fitted
    outlook: Outlook | None = None  # the orbit's, unless the satellite has left its prediction
    coming: tuple[Coming, ...] = ()  # the next of each kind, in time order
    last_burn: Event | None = None
    current_cautions: tuple[str, ...] = ()  # against the current entry, also where `orbit` is a newer day's
    is_off_prediction: bool = False

    @property
    def data_end_s(self) -> float | None:
        return _data_end_s(self.orbit) if self.orbit else None

    @property
    def source_words(self) -> str:
        return "the current orbit" if self.source == CURRENT else self.source

    @property
    def tone(self) -> str:
        """A good orbit is not shown as such while something speaks against it."""
        is_doubted = self.orbit and self.orbit.status == "good" and self.cautions
        return self.orbit.status if self.orbit and not is_doubted else "none"

    @property
    def is_outside(self) -> bool:
        box = self.orbit.box if self.orbit else None
        return bool(self.orbit and box and box.exit_s is not None and box.exit_s - self.orbit.epoch_s < 60)


def target_state(
    folder: Path, days: Sequence[DayRow], events: Sequence[Event], current_fresh_s: float
) -> TargetState:
    """From the current entry, unless a day's entry has much newer data."""
    sources = (day.date.isoformat() for day in reversed(days) if day.has_orbit)
    newest_day = next(((source, orbit) for source in sources if (orbit := _orbit_in(folder / source))), None)
    current, watch = _orbit_in(folder / CURRENT), read_watch(folder / WATCH_FILE)
    if current and not (newest_day and _data_end_s(newest_day[1]) > _data_end_s(current) + CURRENT_LEAD_S):
        source, orbit = CURRENT, current
    elif newest_day:
        source, orbit = newest_day
    else:
        return TargetState(name=folder.name, cautions=(*_on_last_day(days, None), *watch_cautions(watch)))
    return TargetState(
        name=folder.name,
        orbit=orbit,
        source=source,
        fresh_for_s=current_fresh_s if source == CURRENT else DAILY_FRESH_S,
        cautions=(*watch_cautions(watch, _data_end_s(orbit)), *_on_last_day(days, orbit)),
        outlook=None if watch.is_off_prediction else orbit.outlook,
        coming=tuple(sorted(_coming(orbit, events))),
        last_burn=next(reversed(flown_burns(events)), None),
        current_cautions=tuple(watch_cautions(watch, _data_end_s(current))) if current else (),
        is_off_prediction=watch.is_off_prediction,
    )


def flown_burns(events: Sequence[Event]) -> list[Event]:
    burns = (event for event in events if event.kind == "burn" and event.status != "withdrawn")
    return sorted(burns, key=lambda burn: burn.time_s)


def watch_cautions(watch: Watch, since_s: float = 0.0) -> Iterator[str]:
    """What the data after `since_s` have shown, although no orbit has come of them."""
    if (departure := watch.departure) and (watch.looked_s or 0.0) > since_s:
        yield f"From {minute(departure.since_s)} UTC the data leave the prediction: {departure.cause_words}."
    if (attempt := watch.attempt) and attempt.failure and attempt.data_end_s > since_s + 60:
        why = attempt.failure.rstrip(".")
        yield f"The data up to {minute(attempt.data_end_s)} UTC gave no new orbit: {why}."


def _on_last_day(days: Sequence[DayRow], orbit: Summary | None) -> Iterator[str]:
    if days and not days[-1].has_orbit and (not orbit or _data_end_s(orbit) < to_unix(days[-1].date) + DAY_S):
        yield f"{days[-1].date} has no orbit: {days[-1].reason.rstrip('.')}."


def _coming(orbit: Summary, events: Sequence[Event]) -> Iterator[Coming]:
    end_s, box = _data_end_s(orbit), orbit.box
    if box and box.exit_s is not None and box.exit_s - orbit.epoch_s >= 60:
        yield Coming(box.exit_s, f"Leaves its box to the {box.exit_side}, if left alone")
    if burn := min((b for b in orbit.manoeuvres if b.time_s > end_s), key=lambda b: b.time_s, default=None):
        yield Coming(burn.time_s, f"{'Planned burn' if burn.planned else 'Burn'} of {burn.dv_m_s:.3f} m/s")
    approaches = (e for e in events if (e.kind, e.status) == ("approach", "predicted") and e.time_s > end_s)
    if approach := min(approaches, key=lambda event: event.time_s, default=None):
        yield Coming(approach.time_s, f"Passes {approach.other} at {metres(approach.distance_m)}")


def _data_end_s(orbit: Summary) -> float:
    return data_span_s(orbit)[1]


def _orbit_in(folder: Path) -> Summary | None:
    with suppress(GeotdoaError):  # a damaged entry has its alert
        if (summary := read_summary(folder)).has_orbit:
            return summary
    return None
