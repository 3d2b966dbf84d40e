"""A target's elements by day, as SVG paths in a square of 100 that the page stretches. Needs no matplotlib."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from geotdoa.center_service.catalog.history import DayRow
from geotdoa.center_service.catalog.summary import Box
from geotdoa.center_service.words import longitude

_MOST_TICKS = 4  # what a phone has room for
_OTHER_SLOT_DEG = 1.0  # beyond the box

Tick = tuple[float, str]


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


def history_charts(days: Sequence[DayRow], box: Box | None = None) -> list[Chart]:
    """Longitude, inclination and eccentricity. The box is drawn since the satellite came to it."""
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
