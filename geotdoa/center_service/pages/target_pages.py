"""A target's first page, the pages of its years, and the page of all targets. It reads and writes no file."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

from geotdoa.center_service.catalog.events_file import Event
from geotdoa.center_service.catalog.headline import verdict
from geotdoa.center_service.catalog.history import DayRow
from geotdoa.center_service.catalog.summary import Box
from geotdoa.center_service.catalog.watch_file import CURRENT
from geotdoa.center_service.pages.gaps import Gap
from geotdoa.center_service.pages.target_state import Alarms, FlownBurn, TargetState
from geotdoa.center_service.pages.templating import render
from geotdoa.center_service.words import longitude
from geotdoa.common.times import day_of

# What the first page shows. The years' pages have the rest.
CHART_DAYS, _TABLE_DAYS, _MONTHS, _BURNS = 366, 31, 12, 12
_MOST_TICKS = 4  # what a phone has room for
_OTHER_SLOT_DEG = 1.0  # beyond the box

Tick = tuple[float, str]


class Simulated(NamedTuple):
    """The mark of a demo's catalog."""

    read_at_s: float | None  # the pages take this for the present; with None they go by the reader's clock


@dataclass(frozen=True)
class FirstPage:
    state: TargetState
    days: tuple[DayRow, ...]  # these and the burns are of the last year or so, the oldest first
    gaps: Mapping[date, Gap]
    burns: tuple[FlownBurn, ...]
    changes: tuple[Event, ...]  # handovers and relocations
    pattern: tuple[str, ...]  # a sentence for each routine in the burns
    years: tuple[int, ...]
    files: tuple[str, ...]  # to link to
    news: Mapping[str, Alarms]  # for the reports, which never change, by their entries' names
    simulated: Simulated | None

    def html(self) -> str:
        orbit, days = self.state.orbit, self.days
        charted = [day for day in days if (days[-1].date - day.date).days < CHART_DAYS]
        return render(
            "index.html",
            state=self.state,
            verdict=verdict(orbit) if orbit else "",  # release 0.1.0 stored one with relative times
            files=self.files,
            charts=_history_charts(charted, orbit.box if orbit else None),
            months=_burns_by_month(days, self.burns)[-_MONTHS:],
            burns=self.burns[-_BURNS:],
            changes=self.changes,
            pattern=self.pattern,
            years=self.years,
            days=days[-_TABLE_DAYS:],
            gaps=self.gaps,
            simulated=self.simulated,
        )

    def cautions_script(self) -> str:
        """The reports load it. A report of release 0.2.0 reads the first two arguments."""
        current, simulated = self.news.get(CURRENT, Alarms()), self.simulated
        news = {
            "alarms": {key: render("news.html", alarms=each, entry=key) for key, each in self.news.items()},
            "mark": render("simulated.html", simulated=simulated) if simulated else "",
        }
        arguments = current.cautions, any(each.is_off_prediction for each in self.news.values()), news
        return f"showCautions({', '.join(map(json.dumps, arguments))});\n"


@dataclass(frozen=True)
class YearPage:
    target: str
    year: int
    years: tuple[int, ...]
    days: tuple[DayRow, ...]
    gaps: Mapping[date, Gap]
    burns: tuple[FlownBurn, ...]
    changes: tuple[Event, ...]
    simulated: Simulated | None

    def html(self) -> str:
        months = _burns_by_month(self.days, self.burns)
        return render("year.html", **vars(self), charts=_history_charts(self.days), months=months)


@dataclass(frozen=True)
class OverviewPage:
    states: tuple[TargetState, ...]
    unassigned: tuple[tuple[str, str], ...]  # where each source is, and when it was heard
    files: tuple[str, ...]  # to link to
    simulated: Simulated | None

    def html(self) -> str:
        states = sorted(self.states, key=lambda state: state.urgency)
        return render("overview.html", **vars(self) | {"states": states})


# The burns by month


@dataclass(frozen=True)
class Month:
    name: str
    days: int  # with an orbit
    burns: int
    is_provisional: bool  # these two hold if they do for any of its burns
    is_from_degraded_fit: bool
    dv_m_s: float
    dv_rtn_m_s: tuple[float, ...]


def _burns_by_month(days: Sequence[DayRow], burns: Sequence[FlownBurn]) -> list[Month]:
    """The months that have an orbit or a burn. Sizes add up whatever their sign, as fuel does."""
    orbits = Counter(day.date.isoformat()[:7] for day in days if day.has_orbit)
    by_month = defaultdict(list)
    for burn in burns:
        by_month[day_of(burn.time_s).isoformat()[:7]].append(burn)
    return [_month(name, orbits[name], by_month[name]) for name in sorted({*orbits, *by_month})]


def _month(name: str, days: int, burns: Sequence[FlownBurn]) -> Month:
    return Month(
        name,
        days,
        burns=len(burns),
        is_provisional=any(burn.is_provisional for burn in burns),
        is_from_degraded_fit=any(burn.is_from_degraded_fit for burn in burns),
        dv_m_s=sum(burn.dv_m_s for burn in burns),
        dv_rtn_m_s=tuple(sum(abs(burn.dv_rtn_m_s[axis]) for burn in burns) for axis in range(3)),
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
