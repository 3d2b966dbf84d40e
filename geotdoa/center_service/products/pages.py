"""Each target's first page, a page for each of its years, and the page of all targets."""

import json
import logging
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from functools import cached_property
from itertools import islice
from pathlib import Path

from geotdoa.center_service.catalog.events_file import EVENTS_FILE, Event, read_events
from geotdoa.center_service.catalog.headline import causes_first
from geotdoa.center_service.catalog.history import DayRow, History
from geotdoa.center_service.catalog.latest_tle import LATEST_TLE
from geotdoa.center_service.catalog.reader import CATALOG_FILE, Published, newest_orbits, read_once, summary_in
from geotdoa.center_service.catalog.routines import routines
from geotdoa.center_service.catalog.screening_file import (
    APPROACHES,
    SLOT_LIST,
    Screening,
    read_screening,
    screening_path,
)
from geotdoa.center_service.catalog.watch_file import CURRENT, WATCH_FILE, read_watch
from geotdoa.center_service.config import ALL_TLE, FEED_FILE, INDEX_FILE
from geotdoa.center_service.findings import Finding
from geotdoa.center_service.identity.accounts import Heard
from geotdoa.center_service.identity.provenance import (
    handover_cure,
    handover_words,
    heard_words,
    present_doubts,
)
from geotdoa.center_service.network.hearing import obstacle
from geotdoa.center_service.pages.gaps import Attendance, Gap, attendance, covers, cure_for_lack_of_data
from geotdoa.center_service.pages.target_pages import CHART_DAYS, FirstPage, OverviewPage, Simulated, YearPage
from geotdoa.center_service.pages.target_state import (
    Alarms,
    FlownBurn,
    Known,
    Standing,
    TargetState,
    alarms_of,
    target_state,
)
from geotdoa.center_service.products.product import Files, Product, World, write_if_changed
from geotdoa.center_service.quiet_log import QuietLog
from geotdoa.center_service.words import longitude
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.nesting import parse_json
from geotdoa.common.times import DAY_S, day_of, noon_s, to_unix

_LOG = QuietLog(logging.getLogger(__name__), DAY_S)
_LISTS_KEPT = 32  # of events, one for each target
_GAPS_EXPLAINED = 62  # on one page, since each look at the page counts their points again
_SIMULATED_FILE = ".simulated"
_ROOT_FILES = f"{APPROACHES}/{SLOT_LIST}", FEED_FILE, INDEX_FILE, ALL_TLE


def mark_simulated(catalog_dir: Path, read_at_s: float | None) -> None:
    """Have every page say that its data are simulated, and take `read_at_s` for the present if it is given."""
    write_if_changed(catalog_dir / _SIMULATED_FILE, json.dumps({"format": 1, "read_at_s": read_at_s}).encode())


def simulation_mark(world: World) -> Simulated | None:
    path = world.config.catalog_dir / _SIMULATED_FILE
    return Simulated(parse_json(path.read_bytes())["read_at_s"]) if path.exists() else None


def standing_of(world: World, target: str) -> Standing:
    folder, account = world.config.catalog_dir / target, world.accounts.targets[target]
    doubts = present_doubts(target, world.config.target, account)
    if handover := account.open_handover:
        text = f"{handover_words(handover)} Since then {target} has not been tracked."
        doubts.insert(0, Finding("degraded", "handover", text, cure=handover_cure(target, handover)))
    return Standing(newest_orbits(folder), read_watch(folder / WATCH_FILE), doubts)


def _unassigned(heard: Heard) -> tuple[str, str]:
    """Where and when it was heard. The end is cut to the hour, or each minute would change the page."""
    heard = heard._replace(end_s=max(heard.start_s, heard.end_s // 3600 * 3600))
    return longitude(heard.longitude_deg, 2), heard_words(heard)


def state_of(world: World, target: str) -> TargetState:
    return _Shown(world, target).state()


class _Shown:
    """What the catalog and the store hold of one target."""

    def __init__(self, world: World, target: str) -> None:
        self._world, self._target, self._folder = world, target, world.config.catalog_dir / target
        self._unbuilt, self._account = world.store.unbuilt_days(target), world.accounts.targets[target]
        self.history = History(self._folder, self._unbuilt)
        self._events: Sequence[Event] = ()
        self._faults: list[str] = []
        try:
            self._events = read_once(read_events, self._folder / EVENTS_FILE, _LISTS_KEPT)
        except (GeotdoaError, OSError) as error:
            _LOG.warn(self._folder, f"the pages lack the burns and approaches: {error}")
            self._faults.append("The list of burns and approaches cannot be read, so they are missing here.")
        self._burns = sorted(
            (event for event in self._events if event.kind == "burn" and event.status != "withdrawn"),
            key=lambda burn: burn.time_s,
        )

    def years(self) -> tuple[int, ...]:
        days = [*self.history.days, *(day_of(burn.time_s) for burn in self._burns)]
        return tuple(sorted({day.year for day in days}))

    def burns(self, first: date = date.min, last: date = date.max) -> tuple[FlownBurn, ...]:
        return tuple(self._flown(burn) for burn in self._burns if first <= day_of(burn.time_s) <= last)

    def changes(self, first: date, last: date = date.max) -> tuple[Event, ...]:
        """Its handovers and relocations, the oldest first."""
        listed = (e for e in self._events if e.kind in ("handover", "relocation") and e.status != "withdrawn")
        return tuple(sorted((e for e in listed if first <= day_of(e.time_s) <= last), key=lambda e: e.time_s))

    def state(self) -> TargetState:
        return target_state(self._known, [self._flown(burn) for burn in self._burns[-1:]])

    def pattern(self) -> tuple[str, ...]:
        """A sentence for each routine in its burns, as they stand at the end of the newest orbit's data."""
        ends_s = [newest.data_end_s for newest in self._known.own.orbits[:1]]
        return tuple(routine.words(end_s) for end_s in ends_s for routine in routines(self._burns, end_s))

    def news(self, gaps: Mapping[date, Gap]) -> dict[str, Alarms]:
        """For each report that the center now knows more about."""
        known, kept = self._known, self.history.kept
        news = {str(day): Alarms((f"It is kept in spite of a refit: {why}",)) for day, why in kept.items()}
        news |= {str(day): Alarms(gap=gap) for day, gap in gaps.items() if self.history.row(day).has_entry}
        return news | {entry.name: alarms_of(known, entry) for entry in known.own.orbits}

    def gaps(self, days: Sequence[DayRow]) -> dict[date, Gap]:
        rows = islice((row for row in reversed(days) if not row.has_orbit), _GAPS_EXPLAINED)
        return {row.date: self._gap(row) for row in rows}

    @cached_property
    def _known(self) -> Known:
        config, history, faults, screening = self._world.config, self.history, [*self._faults], Screening()
        try:
            if config.approaches.screen:
                screening = read_once(read_screening, screening_path(config.catalog_dir))
        except (GeotdoaError, OSError) as error:
            _LOG.warn(config.catalog_dir, f"the pages lack the screening: {error}")
            faults.append("The screening cannot be read, so a close approach may be missing here.")
        if history.kept:
            day, why = max(history.kept.items())
            faults.append(
                f"Entries kept in spite of a refit: {len(history.kept)}. The newest is of {day}: {why}"
            )
        pairs = (pair for pair in screening.pairs if pair.is_of(self._target) and not pair.file)
        neighbours = sorted({pair.other_than(self._target) for pair in pairs} & config.target.keys())
        last_day = history.row(history.days[-1]) if history.days else None
        own, target = standing_of(self._world, self._target), config.target[self._target]
        verdict = self._account.verdict(target, own.orbits[0].data_end_s) if own.orbits else None
        return Known(
            name=self._target,
            own=own,
            neighbours={name: standing_of(self._world, name) for name in neighbours},
            events=self._events,
            screening=screening,
            last_day=last_day,
            last_gap=self._gap(last_day) if last_day and not last_day.has_orbit else None,
            faults=faults,
            is_contradicted=bool(verdict and verdict.identity == "contradicted"),
            current_fresh_s=config.current.stale_s,
            box_warning_s=config.current.alert_box_days * DAY_S,
        )

    def _flown(self, burn: Event) -> FlownBurn:
        is_degraded = self._status_of(burn.source) in ("degraded", "failed")
        return FlownBurn(burn.time_s, burn.dv_rtn_m_s or (0, 0, 0), burn.status == "provisional", is_degraded)

    def _status_of(self, source: str) -> str:
        """Of the entry that an event has its values from. The days' rows are remembered for years."""
        if source == CURRENT:
            return summary.status if (summary := summary_in(self._folder / CURRENT)) else ""
        return self.history.row(day).status if (day := self._days_by_name.get(source)) else ""

    @cached_property
    def _days_by_name(self) -> dict[str, date]:
        return {str(day): day for day in self.history.days}

    def _gap(self, row: DayRow) -> Gap:
        served = covers(row.date, list(self._orbits_near(row.date)))
        if row.reason.startswith(("handover:", "another satellite:")):  # the second holds its own cure
            handover = self._account.open_handover
            is_open = handover and day_of(handover.time_s) <= row.date
            cure = handover_cure(self._target, handover) if handover and is_open else ""
            return Gap(row.date, row.reason, None, cure, served)
        stations, attempt = self._attendance(row.date), self._unbuilt.get(row.date)
        if row.has_entry and (failed := summary_in(self._folder / str(row.date))):
            cures = [finding.cure for finding in causes_first(failed)[:1]]
            cure = " ".join([*cures, "The day is fitted again when its data or the config change."]).strip()
        elif attempt and attempt.outcome == "lacking":
            cure = cure_for_lack_of_data(stations)
        else:
            cure = "Read the center's log."
        return Gap(row.date, row.reason, stations, cure, served)

    def _attendance(self, day: date) -> Attendance:
        config, store, span_s = self._world.config, self._world.store, (to_unix(day), to_unix(day) + DAY_S)
        target = config.target[self._target].at(noon_s(day))
        expected = [
            name
            for name, station in config.station.items()
            if not station.is_retired(noon_s(day))
            if station.targets is None or self._target in map(config.target_name, station.targets)
            if not obstacle(station, station.at(noon_s(day)).position, target)
        ]
        senders = [name for name in expected if store.has_files(name, *span_s)]
        return attendance(expected, senders, store.tally(self._target, *span_s))

    def _orbits_near(self, day: date) -> Iterator[Published]:
        """Those whose arc or prediction can reach a day, the newest first."""
        settings = self._world.config.pipeline
        offsets = range(settings.arc_days, -3 - int(settings.revise_hours // 24), -1)
        names = CURRENT, *(str(day + timedelta(offset)) for offset in offsets)
        for folder in (self._folder / name for name in names):
            if (summary := summary_in(folder)) and summary.has_orbit:
                yield Published(folder, summary)


class TargetPages(Product):
    name = "pages"

    @cached_property
    def inputs(self) -> FirstPage:
        shown = _Shown(self.world, self.target)
        history = shown.history
        # From the start of a month, so that each month's count of days is whole.
        since = (history.days[-1] - timedelta(CHART_DAYS)).replace(day=1) if history.days else day_of(0)
        days = tuple(history.row(day) for day in history.days if day >= since)
        gaps = shown.gaps(days)
        return FirstPage(
            shown.state(),
            days=days,
            gaps=gaps,
            burns=shown.burns(since),
            changes=shown.changes(since),
            pattern=shown.pattern(),
            years=shown.years(),
            files=tuple(n for n in (LATEST_TLE, CATALOG_FILE, EVENTS_FILE) if (self.folder / n).exists()),
            news=shown.news(gaps),
            simulated=simulation_mark(self.world),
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
        span = date(year, 1, 1), date(year, 12, 31)
        return YearPage(
            self.target,
            year,
            shown.years(),
            days,
            shown.gaps(days),
            shown.burns(*span),
            shown.changes(*span),
            simulation_mark(self.world),
        )

    def build(self) -> Files:
        return _files(self.folder, {f"{self.part}.html": self.inputs.html()})


class Overview(Product):
    name, is_shared = "overview", True

    @cached_property
    def inputs(self) -> OverviewPage:
        states = tuple(state_of(self.world, target) for target in self.world.config.target)
        files = tuple(name for name in _ROOT_FILES if (self.folder / name).is_file())
        unassigned = sorted(self.world.accounts.unassigned, key=lambda heard: heard.longitude_deg)
        return OverviewPage(states, tuple(map(_unassigned, unassigned)), files, simulation_mark(self.world))

    def build(self) -> Files:
        return _files(self.folder, {"index.html": self.inputs.html()})


def _files(folder: Path, texts: Mapping[str, str]) -> Files:
    return {folder / name: text.encode(errors="replace") for name, text in texts.items()}
