"""A target's `index.html`, a page for each of its years, and the scripts that its reports load. Needs no Java.

They are made from `catalog.csv`, `events.csv` and two summaries, so years of entries cost little.
"""

import hashlib
import json
import logging
import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from geotdoa import __version__
from geotdoa.center_service.catalog.events_file import EVENTS_FILE, Event, read_events
from geotdoa.center_service.catalog.headline import verdict
from geotdoa.center_service.catalog.history import CATALOG_FILE, KEPT, DayRow, read_day_rows
from geotdoa.center_service.catalog.latest_tle import LATEST_TLE, latest_tle
from geotdoa.center_service.pages.history_charts import history_charts
from geotdoa.center_service.pages.target_state import TargetState, flown_burns, target_state
from geotdoa.center_service.pages.templating import render
from geotdoa.common.atomic import write_atomic
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import day_of

log = logging.getLogger(__name__)

T = TypeVar("T")

_YEAR_PAGES = "[0-9][0-9][0-9][0-9].html"
# What the first page shows. The years' pages have the rest.
_CHART_DAYS, _TABLE_DAYS, _MONTHS, _BURNS = 366, 31, 12, 12
_writing = threading.Lock()  # the daily fit and the page writer both come here


@dataclass(frozen=True)
class Month:
    name: str
    days: int  # with an orbit
    burns: int
    has_provisional: bool
    dv_m_s: float
    along_m_s: float
    across_m_s: float


def page_files(folder: Path) -> list[Path]:
    return [
        folder / "index.html",
        folder / "days.js",
        folder / "cautions.js",
        *sorted(folder.glob(_YEAR_PAGES)),
    ]


def write_target_pages(folder: Path, current_fresh_s: float) -> TargetState:
    """With `latest.tle`, which follows the same entries. Only the files that change are written."""
    with _writing:
        if tle := latest_tle(folder):
            write_if_changed(folder / LATEST_TLE, tle)
        else:
            (folder / LATEST_TLE).unlink(missing_ok=True)
        cautions: list[str] = []
        days = _read(read_day_rows, folder / CATALOG_FILE, "days", cautions)
        events = _read(read_events, folder / EVENTS_FILE, "burns and approaches", cautions)
        state, burns = target_state(folder, days, events, current_fresh_s), flown_burns(events)
        state = replace(state, cautions=(*state.cautions, *cautions))
        years = sorted({day.date.year for day in days} | {day_of(burn.time_s).year for burn in burns})
        _write_years(folder, years, days, burns)
        dates = [day.date.isoformat() for day in days if day.has_entry]
        write_if_changed(folder / "days.js", f"catalogDays({json.dumps(dates)});\n")
        write_if_changed(folder / "cautions.js", _cautions_script(state))
        charted = [day for day in days if (days[-1].date - day.date).days < _CHART_DAYS]
        page = render(
            "index.html",
            state=state,
            verdict=verdict(state.orbit) if state.orbit else "",  # release 0.1.0 stored relative times
            files=[name for name in (CATALOG_FILE, EVENTS_FILE, LATEST_TLE) if (folder / name).exists()],
            kept=[day for day in days if day.reason.startswith(KEPT)],
            charts=history_charts(charted, state.orbit.box if state.orbit else None),
            months=burns_by_month(days, burns)[-_MONTHS:],
            burns=burns[-_BURNS:],
            years=years,
            days=days[-_TABLE_DAYS:],
        )
        write_if_changed(folder / "index.html", page)
    return state


def burns_by_month(days: Sequence[DayRow], burns: Sequence[Event]) -> list[Month]:
    """The months that have an orbit or a burn. Sizes add up whatever their sign, as fuel does."""
    orbits = Counter(day.date.isoformat()[:7] for day in days if day.has_orbit)
    by_month = defaultdict(list)
    for burn in burns:
        by_month[day_of(burn.time_s).isoformat()[:7]].append(burn)
    return [_month(name, orbits[name], by_month[name]) for name in sorted({*orbits, *by_month})]


def write_if_changed(path: Path, text: str) -> None:
    data = text.encode(errors="replace")
    if not path.is_file() or path.read_bytes() != data:
        write_atomic(path, data)


def _cautions_script(state: TargetState) -> str:
    """What the current entry's report cannot know, since it came later."""
    cautions = list(state.current_cautions)
    return f"showCautions({json.dumps(cautions)}, {json.dumps(state.is_off_prediction)});\n"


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


def _write_years(folder: Path, years: Sequence[int], days: Sequence[DayRow], burns: Sequence[Event]) -> None:
    """A page holds a digest of what it was made from, and is not made again from the same."""
    burn_years = [day_of(burn.time_s).year for burn in burns]
    for year in years:
        own_days = [day for day in days if day.date.year == year]
        own_burns = [burn for burn, its_year in zip(burns, burn_years, strict=True) if its_year == year]
        made_from = __version__, folder.name, years, own_days, own_burns
        basis, path = hashlib.sha256(repr(made_from).encode()).hexdigest()[:32], folder / f"{year}.html"
        if not path.is_file() or basis.encode() not in path.read_bytes():
            page = render(
                "year.html",
                target=folder.name,
                year=year,
                years=years,
                charts=history_charts(own_days),
                months=burns_by_month(own_days, own_burns),
                burns=own_burns,
                days=own_days,
                basis=basis,
            )
            write_if_changed(path, page)


def _read(read: Callable[[Path], list[T]], path: Path, what: str, cautions: list[str]) -> list[T]:
    try:
        return read(path)
    except (GeotdoaError, OSError) as error:
        log.warning("the pages lack the %s: %s", what, error)
        cautions.append(f"The list of {what} cannot be read, so they are missing here.")
        return []
