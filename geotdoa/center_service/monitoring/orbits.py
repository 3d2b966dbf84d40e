"""What the catalog says of the present: each target's newest day, current orbit and burn, and the screening."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from geotdoa.center_service.catalog.events_file import EVENTS_FILE, Event, read_events
from geotdoa.center_service.catalog.reader import Guard, newest_days, read_once, summary_of
from geotdoa.center_service.catalog.routines import is_departure_news
from geotdoa.center_service.catalog.screening_file import Approach, Screening, read_screening, screening_path
from geotdoa.center_service.catalog.summary import Summary, data_span_s
from geotdoa.center_service.catalog.versions import proposals
from geotdoa.center_service.catalog.watch_file import CURRENT, WATCH_FILE, read_watch
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.orbits.ephemeris import read_ephemeris
from geotdoa.center_service.formats.orbits.sampled import SampledOrbit
from geotdoa.center_service.monitoring.snapshot import CurrentOrbit, Kept, LastDay, NewestOrbit, ScreeningView
from geotdoa.center_service.store.records import Attempt
from geotdoa.common.times import format_time
from geotdoa.common.wgs84 import to_geodetic

_JUMP_SIGMAS = 3
_FILES_KEPT = 32  # of each kind, in memory
_MOST_FILES = 100  # each name becomes a label
_RUN_OUT = ("not_covered", "unreadable")  # the causes that a newer file would mend


def newest_entries(folder: Path, guard: Guard) -> dict[date, Summary]:
    """The newest first, down to the second that has an orbit. A damaged one is passed over."""
    entries: dict[date, Summary] = {}
    for entry in newest_days(folder, guard):
        entries[date.fromisoformat(entry.name)] = entry.summary
        if entry.summary.has_orbit and len(list(_with_orbit(entries))) == 2:
            break
    return entries


def last_day(entries: Mapping[date, Summary], decided: Mapping[date, Attempt]) -> LastDay | None:
    """As in `catalog.csv`, a day's entry gives its outcome, even if a later fit of it came to nothing."""
    days = {
        day: LastDay(day, "fit_failed" if attempt.has_failed else "too_little_data", attempt.words)
        for day, attempt in decided.items()
    }
    for day, summary in entries.items():
        reason = "" if summary.status == "good" else next(iter(summary.warnings), summary.verdict)
        days[day] = LastDay(day, summary.status, reason)
    return days[max(days)] if days else None


def newest_orbit(
    folder: Path, entries: Mapping[date, Summary], slot_deg: float, now_s: float, guard: Guard
) -> NewestOrbit | None:
    orbits = list(_with_orbit(entries))
    if not orbits:
        return None
    day, summary = orbits[0]
    lon_deg = lat_deg = overlap_m = overlap_sigmas = None
    with guard():
        lon_deg, lat_deg = _place_deg(folder / day.isoformat(), slot_deg, now_s)
    if summary.overlap:
        overlap_m = math.hypot(*summary.overlap.rms_rtn_m)
        sigma_m = math.hypot(*(either.sigma_m or 0.0 for _, either in orbits))
        overlap_sigmas = overlap_m / sigma_m if sigma_m else None
    _, data_end_s = data_span_s(summary)
    burns = sorted((burn for burn in summary.manoeuvres if burn.time_s <= now_s), key=lambda b: b.time_s)
    # The entry's own finding allows for the known causes of a distance. Release 0.1.0 wrote none.
    judged = [finding.severity != "good" for finding in summary.findings if finding.kind == "overlap"]
    is_jump = any(judged) if judged else summary.status == "good" and (overlap_sigmas or 0) > _JUMP_SIGMAS
    return NewestOrbit(
        day, summary, data_end_s, tuple(burns), overlap_m, overlap_sigmas, lon_deg, lat_deg, is_jump
    )


def _place_deg(entry: Path, slot_deg: float, now_s: float) -> tuple[float, float] | tuple[None, None]:
    """The longitude, within half a turn of the slot, and the latitude. None outside the entry's ephemeris."""
    track = read_once(_read_track, entry / "ephemeris.csv", _FILES_KEPT)
    if not track.covers(now := np.array(now_s)):
        return None, None
    lat_deg, east_deg, _ = map(float, to_geodetic(track.position_at(now)))
    return slot_deg + (east_deg - slot_deg + 180) % 360 - 180, lat_deg


def kept_entries(folder: Path, decided: Mapping[date, Attempt], guard: Guard) -> dict[str, Kept]:
    kept = {}
    failed = [day for day, row in decided.items() if row.has_failed and (folder / str(day)).is_dir()]
    if failed:
        kept["fit_failed"] = Kept(len(failed), max(failed), decided[max(failed)].words)
    with guard():
        if waiting := proposals(folder):
            why = summary_of(waiting[max(waiting)]).held_back
            kept["config"] = Kept(len(waiting), max(waiting), why)
    return kept


def as_of_now(summary: Summary, config: CenterConfig, now_s: float) -> Summary:
    """With its stations under their present names, and without those that have retired."""
    if not summary.data:
        return summary
    retired = config.station.keys() - config.in_service(now_s).keys()
    fits = {config.station_name(name): fit for name, fit in summary.data.stations.items()}
    data = replace(summary.data, stations={n: f for n, f in fits.items() if n not in retired})
    findings = tuple(replace(f, station=f.station and config.station_name(f.station)) for f in summary.findings)
    return replace(summary, data=data, findings=findings)


def _with_orbit(entries: Mapping[date, Summary]) -> Iterator[tuple[date, Summary]]:
    return ((day, summary) for day, summary in entries.items() if summary.has_orbit)


def _read_track(path: Path) -> SampledOrbit:
    return SampledOrbit(str(path), [read_ephemeris(path)])


# A target's current orbit and its newest burn, as they bear on the present.


def current_orbit(
    config: CenterConfig, name: str, events: Sequence[Event], now_s: float, guard: Guard
) -> CurrentOrbit | None:
    """None if the current orbit is turned off, or there have never been enough data for one."""
    folder = config.catalog_of(name)
    if not config.current.fit:
        return None
    view = None
    with guard():
        watch = read_watch(folder / WATCH_FILE)
        failure = watch.attempt.failure if watch.attempt else ""
        if (folder / CURRENT).is_dir() or (watch.attempt and watch.attempt.is_fault):
            view = CurrentOrbit(failure=failure, departure=watch.departure, departed_s=watch.departed_s)
        if view and (folder / CURRENT).is_dir():
            summary = summary_of(folder / CURRENT)
            end_s = data_span_s(summary)[1]
            outlook = None if watch.is_off_prediction else summary.outlook
            sigma_m = outlook.sigma_at_m(now_s - end_s) if outlook else math.inf
            view = replace(
                view, summary=summary, data_end_s=end_s, sigma_m=sigma_m if sigma_m < math.inf else None
            )
            slot_deg = config.target[name].at(now_s).longitude_deg
            lon_deg, lat_deg = _place_deg(folder / CURRENT, slot_deg, now_s)
            view = replace(view, lon_deg=lon_deg, lat_deg=lat_deg)
    return view and replace(view, is_departure_news=is_departure_news(watch, view.summary, events, now_s))


def announced_burn(events: Sequence[Event]) -> Event | None:
    """The last burn that raised the alert, and has not been withdrawn."""
    burns = (event for event in events if event.announced_s and event.status != "withdrawn")
    return max(burns, key=lambda event: (event.announced_s, event.time_s), default=None)


def events_in(folder: Path, guard: Guard) -> list[Event]:
    with guard():
        return read_once(read_events, folder / EVENTS_FILE, _FILES_KEPT)
    return []


# The last screening for close approaches, as it bears on the present.


def screening_view(config: CenterConfig, now_s: float) -> ScreeningView | None:
    """None if there has been no screening. Raises InputError."""
    path = screening_path(config.catalog_dir)
    if not config.approaches.screen or not path.exists():
        return None
    screening = read_once(read_screening, path, keep=1)
    coming: dict[str, dict[str, list[Approach]]] = {}
    for pair in (pair for pair in screening.pairs if pair.target in config.target):
        for approach in (approach for approach in pair.approaches if approach.time_s >= now_s):
            coming.setdefault(pair.target, {}).setdefault(pair.other, []).append(approach)

    def by_pair(rank: Callable[[Approach], Any]) -> dict[str, dict[str, Approach]]:
        return {name: {other: max(a, key=rank) for other, a in each.items()} for name, each in coming.items()}

    problems = {name: dict(_problems(screening, name, now_s)) for name in screening.outside}
    troubled = [name for name in problems if problems[name]][:_MOST_FILES]
    return ScreeningView(
        screening.created_s,
        screening.failures,
        closest=by_pair(lambda approach: -approach.distance_m),
        gravest=by_pair(lambda approach: (config.approaches.is_close(approach), approach.gravity)),
        outside_problems={name: problems[name] for name in troubled},
    )


def _problems(screening: Screening, name: str, now_s: float) -> Iterator[tuple[str, str]]:
    file = screening.outside[name]
    lacking = [
        gap.name
        for gap in screening.unscreened
        if gap.file == name and gap.cause in _RUN_OUT and gap.start_s <= now_s < gap.end_s
    ]
    if file.error:
        yield "unreadable", file.error
    elif file.end_s is not None and file.end_s < now_s:
        yield "stale", f"{name} ended at {format_time(round(file.end_s))}. Renew it, or take it away."
    elif lacking:
        yield "stale", f"{name} has no orbit of {', '.join(lacking)} for the present. Renew it."
    elif file.is_accuracy_assumed:
        yield "no_accuracy", f"{name} states no accuracy. Put `accuracy_m` in {name}.toml beside it."
