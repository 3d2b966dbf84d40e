"""The rules for days: which are listed, what arc each is fitted over, and whether it meets the gate."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from datetime import date, timedelta
from itertools import pairwise
from typing import Any, Literal, NamedTuple

from geotdoa.center_service.measurements.points import RawPoint
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.products.settings import PipelineSettings
from geotdoa.common.times import DAY_S, day_of, noon_s, to_unix

_MAX_GAP_DAYS = 31  # between two recordings; a longer gap is not listed day by day


class FitSpan(NamedTuple):
    start_s: float
    end_s: float


def due_s(day: date, settings: PipelineSettings) -> float:
    """When a day is first fitted."""
    return to_unix(day) + DAY_S + settings.publish_delay_s


def revision_s(day: date, settings: PipelineSettings) -> float:
    """When a day is fitted again, with the start of the next."""
    return due_s(day, settings) + settings.revise_hours * 3600


def fit_span(day: date, settings: PipelineSettings, now_s: float, target: Target) -> FitSpan:
    """A day's arc. It stops at a move of the target, and keeps to the slot that holds at the day's noon."""
    end_s = to_unix(day) + DAY_S
    beyond_s = settings.revise_hours * 3600 if now_s >= revision_s(day, settings) else 0.0
    came_s, left_s = target.stay(noon_s(day))
    return FitSpan(max(end_s - settings.arc_days * DAY_S, came_s), min(end_s + beyond_s, left_s))


def as_fitted(target: Target, day: date) -> Target:
    """A target's values on a day, without those that bear on no fit."""
    return replace(target.at(noon_s(day)), frequency_hz=None, polarisation=None, tle_file=None, former_names=())


def days_using(minute: int, settings: PipelineSettings) -> list[date]:
    """The days whose arc holds a minute, now or after their revision."""
    last = day_of(minute * 60) + timedelta(settings.arc_days - 1)
    return list(_days(day_of(minute * 60 - settings.revise_hours * 3600), last))


def overlapping_days(day: date, settings: PipelineSettings, direction: Literal[-1, 1]) -> list[date]:
    """The days before or after one whose arcs can overlap its own, the nearest first; one at least."""
    reach = max(settings.arc_days - 1 + math.ceil(settings.revise_hours / 24), 1)
    return [day + timedelta(direction * n) for n in range(1, reach + 1)]


def listed_days(with_files: Sequence[date], in_service: tuple[date, date] | None = None) -> set[date]:
    """The days that `catalog.csv` accounts for, given those with files in rising order.

    Days without files count between two nearby recordings, and from the first to the last day `in_service`.
    """
    days = set(with_files)
    for before, after in pairwise(with_files):
        if (after - before).days <= _MAX_GAP_DAYS:
            days.update(_days(before, after))
    if with_files and in_service:
        days.update(_days(max(with_files[0], in_service[0]), in_service[1]))
    return days


def _days(first: date, last: date) -> Iterator[date]:
    return (first + timedelta(n) for n in range((last - first).days + 1))


def shortfall(
    points: Iterable[RawPoint],
    settings: PipelineSettings,
    minutes_ratios: Mapping[tuple[int, str], float] | None = None,
) -> str | None:
    """Why one day's points do not meet the gate; None if they do.

    `minutes_ratios` holds the target's share of the minutes, by minute and station. The files tell it, so it
    is that of their day. An epoch of a target that had every fourth minute stands for four minutes.
    """
    heard: dict[int, set[str]] = defaultdict(set)
    for point in points:
        heard[point.minute] |= {point.station, point.reference}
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


def basis(span: FitSpan, stations: Mapping[str, Station], *more: object) -> str:
    """A digest of the stations' values within an arc and of all else that a fit depends on."""
    sites = []
    for name, station in sorted(stations.items()):
        changes_s = (change.since.timestamp() for change in station.change)
        times_s = sorted({span.start_s, *(t for t in changes_s if span.start_s < t < span.end_s)})
        sites.append((name, times_s[1:], [stated(station.at(time_s)) for time_s in times_s]))
    return hashlib.sha256(repr((sites, more)).encode()).hexdigest()[:32]


def stated(table: Any) -> list[tuple[str, Any]]:
    """The keys of a config table that are not at their default, so that an upgrade's new keys do not count."""
    values = ((f.name, getattr(table, f.name), f.default) for f in fields(table))
    return sorted((name, value) for name, value, default in values if value != default)
