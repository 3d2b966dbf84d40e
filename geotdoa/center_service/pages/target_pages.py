"""A target's first page, the pages of its years, and the page of all targets. It reads and writes no file."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

from geotdoa.center_service.catalog.events_file import Event
from geotdoa.center_service.catalog.headline import verdict, watch_cautions
from geotdoa.center_service.catalog.history import DayRow
from geotdoa.center_service.catalog.reader import Published
from geotdoa.center_service.catalog.screening_file import APPROACHES
from geotdoa.center_service.catalog.summary import Box, Outlook, Summary, data_span_s
from geotdoa.center_service.catalog.watch_file import CURRENT, Watch
from geotdoa.center_service.pages.templating import DAILY_FRESH_S, render
from geotdoa.center_service.words import longitude, metres
from geotdoa.common.times import DAY_S, day_of, to_unix

SLOTS_PAGE = f"{APPROACHES}/index.html"
# What the first page shows. The years' pages have the rest.
CHART_DAYS, _TABLE_DAYS, _MONTHS, _BURNS = 366, 31, 12, 12
_MOST_TICKS = 4  # what a phone has room for
_OTHER_SLOT_DEG = 1.0  # beyond the box

Tick = tuple[float, str]


class Coming(NamedTuple):
    time_s: float
    words: str


@dataclass(frozen=True, kw_only=True)
class TargetState:
    """The top of a target's page: its newest orbit, the doubts about that, and what comes next."""

    name: str
    orbit: Summary | None = None
    source: str = ""  # the orbit's folder
    fresh_for_s: float = DAILY_FRESH_S
    cautions: tuple[str, ...] = ()  # what has happened since the orbit was fitted
    outlook: Outlook | None = None  # the orbit's, unless the satellite has left its prediction
    coming: tuple[Coming, ...] = ()  # the next of each kind, in time order
    last_burn: Event | None = None
    current_cautions: tuple[str, ...] = ()  # for the current entry's report, even if `orbit` is a day's
    is_off_prediction: bool = False

    @property
    def data_end_s(self) -> float | None:
        return data_span_s(self.orbit)[1] if self.orbit else None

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


@dataclass(frozen=True)
class FirstPage:
    state: TargetState
    days: tuple[DayRow, ...]  # these and the burns are of the last year or so, the oldest first
    burns: tuple[Event, ...]
    kept: tuple[DayRow, ...]  # the days whose entry stands although a refit was due
    years: tuple[int, ...]
    files: tuple[str, ...]  # to link to

    def html(self) -> str:
        orbit, days = self.state.orbit, self.days
        charted = [day for day in days if (days[-1].date - day.date).days < CHART_DAYS]
        return render(
            "index.html",
            state=self.state,
            verdict=verdict(orbit) if orbit else "",  # release 0.1.0 stored one with relative times
            files=self.files,
            kept=self.kept,
            charts=_history_charts(charted, orbit.box if orbit else None),
            months=_burns_by_month(days, self.burns)[-_MONTHS:],
            burns=self.burns[-_BURNS:],
            years=self.years,
            days=days[-_TABLE_DAYS:],
        )

    def cautions_script(self) -> str:
        """The current entry's report loads it, to show what newer data say against that entry."""
        cautions = list(self.state.current_cautions)
        return f"showCautions({json.dumps(cautions)}, {json.dumps(self.state.is_off_prediction)});\n"


@dataclass(frozen=True)
class YearPage:
    target: str
    year: int
    years: tuple[int, ...]
    days: tuple[DayRow, ...]
    burns: tuple[Event, ...]

    def html(self) -> str:
        months = _burns_by_month(self.days, self.burns)
        return render("year.html", **vars(self), charts=_history_charts(self.days), months=months)


@dataclass(frozen=True)
class OverviewPage:
    states: tuple[TargetState, ...]
    has_slots_page: bool

    def html(self) -> str:
        return render("overview.html", states=self.states, approaches=self.has_slots_page and SLOTS_PAGE)


def target_state(
    name: str,
    orbits: Sequence[Published],
    watch: Watch,
    last_day: DayRow | None,
    events: Sequence[Event],
    current_fresh_s: float,
) -> TargetState:
    """`orbits` are the reader's newest, the best first."""
    if not orbits:
        return TargetState(name=name, cautions=(*_day_cautions(last_day, -math.inf), *watch_cautions(watch)))
    newest, current = orbits[0], next((entry for entry in orbits if entry.is_current), None)
    return TargetState(
        name=name,
        orbit=newest.summary,
        source=newest.name,
        fresh_for_s=current_fresh_s if newest.is_current else DAILY_FRESH_S,
        cautions=(*watch_cautions(watch, newest.data_end_s), *_day_cautions(last_day, newest.data_end_s)),
        outlook=None if watch.is_off_prediction else newest.summary.outlook,
        coming=tuple(sorted(_coming(newest.summary, events))),
        last_burn=next(reversed(flown_burns(events)), None),
        current_cautions=tuple(watch_cautions(watch, current.data_end_s)) if current else (),
        is_off_prediction=watch.is_off_prediction,
    )


def flown_burns(events: Sequence[Event]) -> list[Event]:
    burns = (event for event in events if event.kind == "burn" and event.status != "withdrawn")
    return sorted(burns, key=lambda burn: burn.time_s)


def _day_cautions(last: DayRow | None, data_end_s: float) -> Iterator[str]:
    if last and not last.has_orbit and data_end_s < to_unix(last.date) + DAY_S:
        yield f"{last.date} has no orbit: {last.reason}"


def _coming(orbit: Summary, events: Sequence[Event]) -> Iterator[Coming]:
    end_s, box = data_span_s(orbit)[1], orbit.box
    if box and box.exit_s is not None and box.exit_s - orbit.epoch_s >= 60:
        yield Coming(box.exit_s, f"Leaves its box to the {box.exit_side}, if left alone")
    if burn := min((b for b in orbit.manoeuvres if b.time_s > end_s), key=lambda b: b.time_s, default=None):
        yield Coming(burn.time_s, f"{'Planned burn' if burn.planned else 'Burn'} of {burn.dv_m_s:.3f} m/s")
    approaches = (e for e in events if (e.kind, e.status) == ("approach", "predicted") and e.time_s > end_s)
    if approach := min(approaches, key=lambda event: event.time_s, default=None):
        yield Coming(approach.time_s, f"Passes {approach.other} at {metres(approach.distance_m)}")


# The burns by month


@dataclass(frozen=True)
class Month:
    name: str
    days: int  # with an orbit
    burns: int
    has_provisional: bool
    dv_m_s: float
    along_m_s: float
    across_m_s: float


def _burns_by_month(days: Sequence[DayRow], burns: Sequence[Event]) -> list[Month]:
    """The months that have an orbit or a burn. Sizes add up whatever their sign, as fuel does."""
    orbits = Counter(day.date.isoformat()[:7] for day in days if day.has_orbit)
    by_month = defaultdict(list)
    for burn in burns:
        by_month[day_of(burn.time_s).isoformat()[:7]].append(burn)
    return [_month(name, orbits[name], by_month[name]) for name in sorted({*orbits, *by_month})]


def _month(name: str, days: int, burns: Sequence[Event]) -> Month:
    sizes_m_s = [burn.dv_rtn_m_s for burn in burns if burn.dv_rtn_m_s]
    return Month(
        name,
        days,
        burns=len(burns),
        has_provisional=any(burn.status == "provisional" for burn in burns),
        dv_m_s=sum(burn.dv_m_s for burn in burns),
        along_m_s=sum(abs(along) for _, along, _ in sizes_m_s),
        across_m_s=sum(abs(across) for _, _, across in sizes_m_s),
    )


# The elements by day, as SVG paths in a square of 100 that the page stretches


@dataclass(frozen=True)
class Chart:
    title: str
    first: date
    last: date
    line: str
    good_dots: str
    degraded_dots: str
    edges: str
    x_ticks: Sequence[Tick]
    y_ticks: Sequence[Tick]


def _history_charts(days: Sequence[DayRow], box: Box | None = None) -> list[Chart]:
    """Longitude, inclination and eccentricity. The box is drawn from the day that the satellite came to it."""
    lon_deg = {day.date: day.lon_deg for day in days if day.lon_deg is not None}
    if not lon_deg:
        return []
    middle_deg = box.slot_lon_deg if box else lon_deg[max(lon_deg)]
    lon_deg = {day: middle_deg + (lon - middle_deg + 180) % 360 - 180 for day, lon in lon_deg.items()}
    edges = {}
    if box:
        away = [day for day, lon in lon_deg.items() if abs(lon - middle_deg) > box.width_deg + _OTHER_SLOT_DEG]
        since = max(away, default=days[0].date - timedelta(1)) + timedelta(1)
        edges = {middle_deg + side * box.width_deg / 2: since for side in (-1, 1)}
    inclination_deg = {day.date: day.inclination_deg for day in days if day.inclination_deg is not None}
    eccentricity = {day.date: day.eccentricity for day in days if day.eccentricity is not None}
    series: list[tuple[str, Mapping[date, float], Callable[[float, int], str], Mapping[float, date], float]] = [
        ("Mean longitude", lon_deg, longitude, edges, 0.01),
        ("Inclination", inclination_deg, lambda value, digits: f"{value:.{digits}f}°", {}, 0.01),
        ("Eccentricity, osculating", eccentricity, lambda value, digits: f"{value:.{digits}f}", {}, 5e-5),
    ]
    return [_chart(days, *each) for each in series if each[1]]


def _chart(
    days: Sequence[DayRow],
    title: str,
    values: Mapping[date, float],
    label: Callable[[float, int], str],
    edges: Mapping[float, date],
    least_range: float,
) -> Chart:
    first, last = days[0].date, days[-1].date
    low, high = min(*values.values(), *edges, math.inf), max(*values.values(), *edges, -math.inf)
    step = _round_step(max(high - low, least_range) / _MOST_TICKS)
    lowest, highest = math.floor(low / step + 1e-6), math.ceil(high / step - 1e-6)
    highest = max(highest, lowest + 1)
    digits = max(0, -math.floor(math.log10(step) + 1e-6))

    def x(day: date) -> float:
        return round(100 * ((day - first).days + 0.5) / ((last - first).days + 1), 2)

    def y(value: float) -> float:
        return round(100 * (highest - value / step) / (highest - lowest), 1)

    def dots(status: str) -> str:
        own = (day.date for day in days if day.status == status and day.date in values)
        return "".join(f"M{x(day)} {y(values[day])}h0" for day in own)

    # Only a day's own neighbour is joined to it, so that no line crosses a gap.
    line = (f"{'L' if day - timedelta(1) in values else 'M'}{x(day)} {y(v)}" for day, v in values.items())
    return Chart(
        title,
        first,
        last,
        line="".join(line),
        good_dots=dots("good"),
        degraded_dots=dots("degraded"),
        edges="".join(f"M{x(since)} {y(value)}H100" for value, since in edges.items() if since <= last),
        x_ticks=[(x(day), text) for day, text in _date_ticks(first, last)],
        y_ticks=[(y(n * step), label(n * step, digits)) for n in range(lowest, highest + 1)],
    )


def _round_step(least: float) -> float:
    decade = 10.0 ** math.floor(math.log10(least))
    return next(size * decade for size in (1, 2, 5, 10) if size * decade >= least * 0.999)


def _date_ticks(first: date, last: date) -> list[tuple[date, str]]:
    days = [first + timedelta(n) for n in range((last - first).days + 1)]
    months = [day for day in days if day.day == 1]
    ticks, text = (months, slice(0, 7)) if len(months) >= 3 else (days, slice(5, 10))
    return [(day, day.isoformat()[text]) for day in ticks[:: math.ceil(len(ticks) / _MOST_TICKS)]]


# `catalog/index.html`: all targets on one page. Needs no Java.
