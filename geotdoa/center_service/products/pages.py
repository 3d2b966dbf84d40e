"""Each target's first page, a page for each of its years, and the page of all targets."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import cached_property
from pathlib import Path

from geotdoa.center_service.catalog.events_file import EVENTS_FILE, Event, read_events
from geotdoa.center_service.catalog.history import History
from geotdoa.center_service.catalog.latest_tle import LATEST_TLE
from geotdoa.center_service.catalog.reader import CATALOG_FILE, newest_orbits, read_once
from geotdoa.center_service.catalog.watch_file import WATCH_FILE, read_watch
from geotdoa.center_service.pages.target_pages import (
    CHART_DAYS,
    SLOTS_PAGE,
    FirstPage,
    OverviewPage,
    TargetState,
    YearPage,
    flown_burns,
    target_state,
)
from geotdoa.center_service.products.product import Files, Product, World
from geotdoa.center_service.quiet_log import QuietLog
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import DAY_S, day_of

_LOG = QuietLog(logging.getLogger(__name__), DAY_S)
_LISTS_KEPT = 32  # of events, one for each target


class _Shown:
    """What the catalog and the store hold of one target."""

    def __init__(self, world: World, target: str) -> None:
        self._folder, self._fresh_s = world.config.catalog_dir / target, world.config.current.stale_s
        self.history = History(self._folder, world.store.unbuilt_days(target))
        self._events: Sequence[Event] = ()
        self._cautions: tuple[str, ...] = ()
        try:
            self._events = read_once(read_events, self._folder / EVENTS_FILE, _LISTS_KEPT)
        except (GeotdoaError, OSError) as error:
            _LOG.warn(self._folder, f"the pages lack the burns and approaches: {error}")
            self._cautions = ("The list of burns and approaches cannot be read, so they are missing here.",)
        self.burns = flown_burns(self._events)

    def years(self) -> tuple[int, ...]:
        days = [*self.history.days, *(day_of(burn.time_s) for burn in self.burns)]
        return tuple(sorted({day.year for day in days}))

    def state(self) -> TargetState:
        folder, history = self._folder, self.history
        last_day = history.row(history.days[-1]) if history.days else None
        watch = read_watch(folder / WATCH_FILE)
        state = target_state(folder.name, newest_orbits(folder), watch, last_day, self._events, self._fresh_s)
        return replace(state, cautions=(*state.cautions, *self._cautions))


class TargetPages(Product):
    name = "pages"

    @cached_property
    def inputs(self) -> FirstPage:
        shown = _Shown(self.world, self.target)
        history = shown.history
        # From the start of a month, so that each month's count of days is whole.
        since = (history.days[-1] - timedelta(CHART_DAYS)).replace(day=1) if history.days else day_of(0)
        return FirstPage(
            shown.state(),
            days=tuple(history.row(day) for day in history.days if day >= since),
            burns=tuple(burn for burn in shown.burns if day_of(burn.time_s) >= since),
            kept=tuple(map(history.row, history.kept)),
            years=shown.years(),
            files=tuple(n for n in (CATALOG_FILE, EVENTS_FILE, LATEST_TLE) if (self.folder / n).exists()),
        )

    def build(self) -> Files:
        page = self.inputs
        return _files(self.folder, {"index.html": page.html(), "cautions.js": page.cautions_script()})


class YearPages(Product):
    name = "year"

    @classmethod
    def parts(cls, world: World, target: str) -> list[str]:
        return [f"{year:04}" for year in _Shown(world, target).years()]

    @cached_property
    def inputs(self) -> YearPage:
        shown, year = _Shown(self.world, self.target), int(self.part)
        days = tuple(shown.history.row(day) for day in shown.history.days if day.year == year)
        burns = tuple(burn for burn in shown.burns if day_of(burn.time_s).year == year)
        return YearPage(self.target, year, shown.years(), days, burns)

    def build(self) -> Files:
        return _files(self.folder, {f"{self.part}.html": self.inputs.html()})


class Overview(Product):
    name, is_shared = "overview", True

    @cached_property
    def inputs(self) -> OverviewPage:
        states = tuple(_Shown(self.world, target).state() for target in self.world.config.target)
        return OverviewPage(states, has_slots_page=(self.folder / SLOTS_PAGE).is_file())

    def build(self) -> Files:
        return _files(self.folder, {"index.html": self.inputs.html()})


def _files(folder: Path, texts: Mapping[str, str]) -> Files:
    return {folder / name: text.encode(errors="replace") for name, text in texts.items()}
