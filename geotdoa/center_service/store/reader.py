"""Questions to the store. Any process may ask them while the service runs."""

import json
import math
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from datetime import date
from pathlib import Path
from typing import Any, Self

from geotdoa.center_service.correlation.results import StationMinute
from geotdoa.center_service.measurements.points import NormalPoint, RawPoint
from geotdoa.center_service.network.beam import BEAM
from geotdoa.center_service.network.pps_delays import Anchor
from geotdoa.center_service.store import schema
from geotdoa.center_service.store.carriers import CarrierTables
from geotdoa.center_service.store.database import (
    StoreDamaged,
    damaged,
    database_path,
    explained,
    open_for_reading,
)
from geotdoa.center_service.store.events import EventTables
from geotdoa.center_service.store.records import (
    DAY,
    IMPORTED_COLUMNS,
    POINT_COLUMNS,
    TABLE_PREFIX,
    Activity,
    Attempt,
    Backlog,
    CaptureRecord,
    Count,
    Counter,
    KeptMinute,
    Key,
    Minute,
    StationState,
    StoredSource,
    Tally,
    raw_point,
    table_band,
)
from geotdoa.center_service.store.traces import TraceTables
from geotdoa.common.health import Health
from geotdoa.common.times import Label, day_of
from geotdoa.common.wgs84 import Position

_CHUNK_MINUTES = 360
_END_OF_TIME_S = 1e12
_NEAR_DEG = 6e-4  # some 50 m
_CHANGE_SHOWS_MINUTES = 8 * 1440  # a station reports one change of its timing for a week
_MEANT_BANDS = f"band WHERE coalesce(target, '{BEAM}') = ?1"
_MEANT = f"band IN (SELECT band FROM {_MEANT_BANDS})"
_MAY_HOLD = "band IN (SELECT band FROM band WHERE target = ?1 OR target IS NULL)"
# CROSS JOIN makes SQLite find a target's sources first, and then the points of each by their key. Without the
# plus sign it would apply a span's limits to the points too, and read the whole span for each source.
# If a target is heard in several bands in one minute, only one counts, since they share their timing errors.
_RAW = f"""(
    SELECT target, s.minute, {", ".join(f"p.{f.name}" for f in fields(RawPoint))} FROM source AS s
    CROSS JOIN raw_point AS p ON p.band = s.band AND p.minute = +s.minute AND p.source = s.source
    WHERE NOT EXISTS (
        SELECT 1 FROM source AS o INDEXED BY source_by_target WHERE o.target = s.target AND o.minute = +s.minute
        AND o.band NOT LIKE '{TABLE_PREFIX}%'
        AND (o.band != o.target, o.band, o.source) < (s.band != s.target, s.band, s.source)
    )
)"""
_IMPORTED = f"""(
    SELECT target, s.minute, {IMPORTED_COLUMNS} FROM source AS s
    CROSS JOIN imported_point AS p ON p.band = s.band AND p.minute = +s.minute
    WHERE NOT EXISTS (
        SELECT 1 FROM source AS o INDEXED BY source_by_target WHERE o.target = s.target AND o.minute = +s.minute
        AND o.band LIKE '{TABLE_PREFIX}%'
        AND (o.band != '{TABLE_PREFIX}' || o.target, o.band) < (s.band != '{TABLE_PREFIX}' || s.target, s.band)
    )
)"""
_KEPT = "band, minute, changed_s, kept_bytes"
_OF_USE = """(saved_revision < revision OR EXISTS (
    SELECT 1 FROM json_each(?1) AS spare
    WHERE (m.minute >= spare.value
        OR NOT EXISTS (SELECT 1 FROM source WHERE band = m.band AND minute = m.minute))
    AND NOT EXISTS (SELECT 1 FROM capture WHERE station = spare.key AND minute = m.minute)
))"""


def read_store(data_dir: Path, as_stored: bool = False) -> "StoreReader":
    """The store in a data folder, read-only. If there is none yet it reads as empty, and nothing is made.

    `as_stored` leaves a store of an older schema as it is, for a copy that the older release can open.
    """
    path = database_path(data_dir)
    connection = open_for_reading(path, as_stored)
    if connection is None:
        empty = sqlite3.connect(":memory:", check_same_thread=False)
        empty.executescript(schema.TABLES)
        return StoreReader(empty, path, exists=False)
    return StoreReader(connection, path)


def _minutes(start_s: float, end_s: float) -> tuple[int, int]:
    """The first and the last minute that a span touches. Its ends may be infinite."""
    start_s, end_s = (min(max(time_s, -_END_OF_TIME_S), _END_OF_TIME_S) for time_s in (start_s, end_s))
    return math.floor(start_s / 60), math.ceil(end_s / 60) - 1


class StoreReader:
    """Threads may share one. Spans hold their start and not their end. Methods raise StoreError.

    A target's files and minutes are those of the bands in which the stations meant to record it. BEAM stands
    for a target there, and means the bands of I,Q. A target's raw points
    are those of the sources that are taken for it, in any band.
    """

    def __init__(self, connection: sqlite3.Connection, path: Path, exists: bool = True) -> None:
        self.path, self.exists = path, exists
        self._connection = connection
        self._lock = threading.RLock()
        self.damage = ""  # the message, once a damaged page has been met

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    def copy_to(self, path: Path) -> None:
        """Write the database as it is at one instant to a new file."""
        self._rows("VACUUM INTO ?", str(path))

    def check(self) -> None:
        """Read every page. Raises StoreDamaged."""
        if (verdict := self._rows("PRAGMA quick_check(1)")[0][0]) != "ok":
            raise damaged(self.path, f"it is damaged ({verdict.splitlines()[-1]})")

    @contextmanager
    def _using(self) -> Iterator[None]:
        try:
            with self._lock, explained(self.path):
                yield
        except StoreDamaged as error:
            self.damage = self.damage or str(error)
            raise

    def _rows(self, query: str, *values: object) -> list[Any]:
        with self._using():
            return self._connection.execute(query, values).fetchall()

    @property
    def events(self) -> EventTables:
        return EventTables(self._rows)

    @property
    def traces(self) -> TraceTables:
        return TraceTables(self._rows)

    # Stations

    def stations(self) -> dict[str, StationState]:
        """The stations that were ever heard from."""
        rows = self._rows(
            "SELECT name, first_contact_s, last_contact_s, last_data_s, target, reported_s, health,"
            " can_retune, fixed_delay_s, lat_deg, lon_deg, height_m FROM station"
        )
        return {
            name: StationState(
                first_s,
                last_s,
                data_s,
                target,
                reported_s,
                Health.from_json(json.loads(health or "{}")),
                None if None in place else Position(*place),
                bool(can_retune),
                delay_s,
            )
            for name, first_s, last_s, data_s, target, reported_s, health, can_retune, delay_s, *place in rows
        }

    def senders(self) -> dict[str, tuple[str | None, float]]:
        """The target and the last contact of each station: cheaper than `stations`."""
        rows = self._rows("SELECT name, target, last_contact_s FROM station")
        return {name: (target, contact_s) for name, target, contact_s in rows}

    def radios(self) -> set[str]:
        """The stations whose files state a share, and that therefore follow schedules."""
        query = "SELECT name FROM station WHERE can_retune"
        return {name for (name,) in self._rows(query)}

    def gps_fixes(self, station: str, start_s: float, end_s: float) -> list[tuple[int, float, float, float]]:
        """Minute, latitude, longitude and height from a station's files in a span, else from the nearest."""
        first, last = _minutes(start_s, end_s)
        query = "SELECT minute, lat_deg, lon_deg, height_m FROM capture WHERE station = ? AND lat_deg NOT NULL"
        return (
            self._rows(f"{query} AND minute BETWEEN ? AND ? ORDER BY minute", station, first, last)
            or self._rows(f"{query} AND minute < ? ORDER BY minute DESC LIMIT 60", station, first)[::-1]
            or self._rows(f"{query} AND minute > ? ORDER BY minute LIMIT 60", station, last)
        )

    def first_gps_fixes(
        self, station: str, start_s: float, near: Position | None = None
    ) -> list[tuple[int, float, float, float]]:
        """As `gps_fixes`, from a station's first files since a time; with `near`, only those from that site."""
        lat_deg, lon_deg, reach_deg = (near.lat_deg, near.lon_deg, _NEAR_DEG) if near else (0.0, 0.0, 720.0)
        return self._rows(
            "SELECT minute, lat_deg, lon_deg, height_m FROM capture WHERE station = ?1 AND minute >= ?2"
            " AND abs(lat_deg - ?3) < ?5 AND abs(lon_deg - ?4) < ?5 ORDER BY minute LIMIT 240",
            *(station, _minutes(start_s, start_s)[0], lat_deg, lon_deg, reach_deg),
        )

    def timing_changes_s(self, station: str) -> list[float]:
        """When a station first reported each change of its GPS receiver or its fixed position, in order."""
        began: list[tuple[str, int]] = []
        query = "SELECT detail, minute FROM timing_change WHERE station = ? ORDER BY detail, day"
        for detail, minute in self._rows(query, station):
            if not (began and began[-1][0] == detail and minute < began[-1][1] + _CHANGE_SHOWS_MINUTES):
                began.append((detail, minute))
        return sorted({minute * 60.0 for _, minute in began})

    def counts(self) -> list[Count]:
        """The counters that are above zero."""
        return [Count(Counter(name), *rest) for name, *rest in self._rows("SELECT * FROM counter")]

    # Files

    def bands(self) -> dict[str, str | None]:
        """Each band with the target that the stations meant to record in it, if any."""
        return dict(self._rows("SELECT band, target FROM band"))

    def meant_targets(self) -> dict[str, str | None]:
        """As `bands`, with those of the imported tables."""
        return self.bands() | {band: band.removeprefix(TABLE_PREFIX) for band in self.traces.table_bands()}

    def captures(self, station: str, first: Label) -> list[CaptureRecord]:
        """The files of one name: at most one for each band."""
        query = "SELECT band, size_bytes, digest FROM capture WHERE station = ? AND minute = ? AND second = ?"
        return [CaptureRecord(station, first, *row) for row in self._rows(query, station, *first)]

    def capture(self, station: str, first: Label, band: str | None = None) -> CaptureRecord | None:
        """The file of a name in a band, or in any band."""
        return next((record for record in self.captures(station, first) if band in (None, record.band)), None)

    def minutes_ratios(self, target: str, start_s: float, end_s: float) -> dict[tuple[int, str], float]:
        """By minute and station: the share of all minutes that the target then had there, if not all."""
        rows = self._rows(
            "SELECT minute, station, max(minutes_ratio) FROM capture"
            f" WHERE {_MEANT} AND minute BETWEEN ? AND ? AND minutes_ratio < 1 GROUP BY minute, station",
            target,
            *_minutes(start_s, end_s),
        )
        ratios = {(minute, station): ratio for minute, station, ratio in rows}
        return ratios | self._ratios_in_beam(target, *_minutes(start_s, end_s))

    def _ratios_in_beam(self, target: str, first: int, last: int) -> dict[tuple[int, str], float]:
        """Bands of I,Q take turns. A target has the share of the recorded minutes that its own bands have."""
        own = "band IN (SELECT band FROM source WHERE target = ?4 AND minute BETWEEN ?2 AND ?3)"
        files = f"FROM capture WHERE {_MEANT} AND minute BETWEEN ?2 AND ?3"
        held = self._rows(f"SELECT DISTINCT minute, station {files} AND {own}", BEAM, first, last, target)
        recorded = self._value(f"SELECT count(DISTINCT minute) {files}", BEAM, first, last)
        return dict.fromkeys(held, len({minute for minute, _ in held}) / (recorded or 1))

    def files_of(self, band: str, minute: int) -> list[tuple[str, Label]]:
        """The station and first second of each file that a minute ever had."""
        rows = self._rows("SELECT station, second FROM capture WHERE band = ? AND minute = ?", band, minute)
        return sorted((station, Label(minute, second)) for station, second in rows)

    def has_files(self, station: str, start_s: float, end_s: float) -> bool:
        query = "SELECT 1 FROM capture WHERE station = ? AND minute BETWEEN ? AND ? LIMIT 1"
        return bool(self._rows(query, station, *_minutes(start_s, end_s)))

    def count_files(self, target: str, start_s: float, end_s: float) -> int:
        """With those of I,Q, which may hold any target."""
        query = f"SELECT count(*) FROM capture WHERE {_MAY_HOLD} AND minute BETWEEN ? AND ?"
        return self._value(query, target, *_minutes(start_s, end_s)) or 0

    def holdings(self) -> dict[str, int]:
        """For each day, counts that only grow, since they include what was dropped on purpose.

        The store may be a backup of any schema.
        """
        counted = {"files": "capture", "correlated minutes": "minute WHERE saved_revision > 0"}
        if self._rows("SELECT 1 FROM sqlite_master WHERE name = 'imported_point'"):
            # A new table may replace a pair's points in a minute by fewer, so those count as one.
            pair = "min(station, reference), max(station, reference)"
            counted["imported points"] = f"(SELECT DISTINCT band, minute, {pair} FROM imported_point)"
        query = "SELECT '{} of ' || date(minute * 60, 'unixepoch'), count(*) FROM {} GROUP BY minute / 1440"
        held = dict(row for each in counted.items() for row in self._rows(query.format(*each)))
        dropped = self._rows("SELECT subject, value FROM counter WHERE name = ?", Counter.DROPPED.value)
        return held | {what: held.get(what, 0) + count for what, count in dropped}

    def lacks_files(self, band: str, minute: int) -> bool:
        """Whether retention has emptied a minute, or it was settled without all of its files."""
        query = "SELECT 1 FROM minute WHERE band = ? AND minute = ? AND due_s IS NULL"
        return bool(self._rows(f"{query} AND (kept_bytes = 0 OR saved_revision < revision)", band, minute))

    def archive_bytes(self) -> int:
        return int(self._rows("SELECT total(kept_bytes) FROM minute WHERE kept_bytes > 0")[0][0])

    def oldest_kept(
        self, limit: int, before_s: float = math.inf, spare: Mapping[str, int] | None = None
    ) -> list[KeptMinute]:
        """The settled minutes that came into the archive first, and before a time.

        With `spare`, the minutes that are still of use are left out. It maps each station to the first minute
        of which the station may have unsent files. A minute is of use if one of its files came too late to be
        correlated. It is also of use if it lacks a station's file, and that file may yet come or the minute
        has no points.
        """
        rows = self._rows(
            f"SELECT {_KEPT} FROM minute AS m INDEXED BY minute_kept WHERE kept_bytes > 0 AND changed_s < ?2"
            f" AND due_s IS NULL AND failure IS NULL AND (?1 = 'null' OR NOT {_OF_USE})"
            " ORDER BY changed_s LIMIT ?3",
            *(json.dumps(spare), before_s, limit),
        )
        return [KeptMinute(*row) for row in rows]

    def spared_bytes(self, spare: Mapping[str, int]) -> int:
        """The size of the minutes that `oldest_kept` leaves out."""
        query = f"SELECT total(kept_bytes) FROM minute AS m WHERE kept_bytes > 0 AND {_OF_USE}"
        return int(self._rows(query, json.dumps(spare))[0][0])

    def failed_kept(self) -> list[KeptMinute]:
        """The minutes that the correlator gave up on, the oldest first."""
        rows = self._rows(
            f"SELECT {_KEPT} FROM minute INDEXED BY minute_failed"
            " WHERE failure NOT NULL AND kept_bytes > 0 ORDER BY changed_s"
        )
        return [KeptMinute(*row) for row in rows]

    # Minutes

    def due_minutes(self, bands: Iterable[str], now_s: float, limit: int = -1) -> list[Minute]:
        """Minutes to correlate, the newest first. If the clock has stepped back, later arrivals are due."""
        rows = self._rows(
            "SELECT band, minute, revision FROM minute INDEXED BY minute_waiting"
            " WHERE due_s NOT NULL AND (due_s <= ?1 OR changed_s > ?1 + 60)"
            " AND band IN (SELECT value FROM json_each(?2)) ORDER BY minute DESC LIMIT ?3",
            *(now_s, json.dumps(list(bands)), limit),
        )
        return [Minute(*row) for row in rows]

    def backlog(self, target: str) -> Backlog:
        query = "SELECT count(*), min(due_s) FROM minute INDEXED BY {} WHERE {} NOT NULL AND " + _MEANT
        waiting, due_s = self._rows(query.format("minute_waiting", "due_s"), target)[0]
        return Backlog(waiting, due_s, self._rows(query.format("minute_failed", "failure"), target)[0][0])

    def activity(self, target: str, start_s: float, end_s: float) -> Activity:
        """With the minutes of I,Q, which may hold any target."""
        query = f"SELECT count(due_s), max(changed_s) FROM minute WHERE {_MAY_HOLD} AND minute BETWEEN ? AND ?"
        waiting, changed_s = self._rows(query, target, *_minutes(start_s, end_s))[0]
        return Activity(waiting, changed_s or 0.0)

    def last_minute(self, target: str) -> int | None:
        """The newest minute that has been correlated."""
        newest = "SELECT max(minute) FROM station_minute WHERE station_minute.band = band.band"
        return self._value(f"SELECT max(({newest})) FROM {_MEANT_BANDS}", target)

    def station_minutes(self, target: str, start_s: float, end_s: float) -> list[tuple[int, StationMinute]]:
        """How each station fared in each minute of a span, in time order."""
        rows = self._rows(
            "SELECT minute, station, records, used, strength, faults, offset_hz FROM station_minute"
            f" WHERE {_MEANT} AND minute BETWEEN ? AND ? ORDER BY minute, station",
            target,
            *_minutes(start_s, end_s),
        )
        return [(r[0], StationMinute(r[1], r[2], r[3], r[4], tuple(r[5].split()), r[6])) for r in rows]

    def count_beam_bands(self, start_s: float) -> int:
        """How many bands of I,Q have had a file since a time."""
        newer = "SELECT 1 FROM minute WHERE minute.band = band.band AND minute >= ?2"
        return (
            self._value(f"SELECT count(*) FROM {_MEANT_BANDS} AND EXISTS ({newer})", BEAM, start_s // 60) or 0
        )

    def beam_sources(self, start_s: float, end_s: float) -> list[StoredSource]:
        """The sources in the bands of I,Q, in time order, and each minute's strongest first."""
        rows = self._rows(
            "SELECT band, minute, source, target, level_db FROM source"
            f" WHERE {_MEANT} AND minute BETWEEN ? AND ? ORDER BY minute, band, source",
            *(BEAM, *_minutes(start_s, end_s)),
        )
        return [StoredSource(*row) for row in rows]

    def points_of(self, source: StoredSource) -> list[RawPoint]:
        query = (
            f"SELECT {POINT_COLUMNS} FROM raw_point WHERE (band, minute, source) = (?, ?, ?) ORDER BY time_s"
        )
        return [raw_point(row) for row in self._rows(query, *source[:3])]

    def targets_in(self, band: str, minute: int) -> list[str | None]:
        """The target of each source that has points in a minute, or None if it has none."""
        rows = self._rows("SELECT target FROM source WHERE band = ? AND minute = ?", band, minute)
        return [target for (target,) in rows]

    # Points. The first three count the raw and the imported ones alike.

    def last_point_s(self, target: str, before_s: float = math.inf) -> float | None:
        """The time of the newest point in the minutes that begin before a time."""
        newest = "SELECT max(minute) FROM source WHERE target = ?1 AND minute <= ?2"
        query = f"SELECT max(time_s) FROM {{points}} WHERE target = ?1 AND minute = ({newest})"
        rows = self._of_both_tables(query, target, _minutes(before_s, before_s)[1])
        return max((time_s for (time_s,) in rows if time_s is not None), default=None)

    def minutes_with_points(self, target: str, start_s: float, end_s: float) -> list[int]:
        query = "SELECT DISTINCT minute FROM source WHERE target = ? AND minute BETWEEN ? AND ? ORDER BY minute"
        return [minute for (minute,) in self._rows(query, target, *_minutes(start_s, end_s))]

    def tally(self, target: str, start_s: float, end_s: float) -> Tally:
        """Its checksums are sums of whole numbers, so they do not depend on the order of the rows."""
        query = (
            "SELECT station, reference, count(*),"
            " sum(CAST({value} * 1e4 AS INTEGER) % 1000003 * (minute % 997 + 1)"
            " + CAST(sigma_m * 1e4 AS INTEGER))"
            " FROM {points} WHERE target = ?1 AND minute BETWEEN ?2 AND ?3"
            " AND time_s >= ?4 AND time_s < ?5 GROUP BY station, reference"
        )
        by_pair: dict[tuple[str, ...], tuple[int, int]] = {}
        for *pair, count, checksum in self._of_both_tables(
            query, target, *_minutes(start_s, end_s), start_s, end_s
        ):
            before = by_pair.get(tuple(pair), (0, 0))
            by_pair[tuple(pair)] = before[0] + count, before[1] + checksum
        return Tally(by_pair)

    def _of_both_tables(self, query: str, *values: object) -> list[Any]:
        raw = query.format(points=_RAW, value="raw_diff_m")
        imported = query.format(points=_IMPORTED, value="range_diff_m")
        return self._rows(f"{raw} UNION ALL {imported}", *values)

    def imported_points(self, target: str, start_s: float, end_s: float) -> Iterator[NormalPoint]:
        rows = self._points(_IMPORTED, IMPORTED_COLUMNS, target, start_s, end_s)
        return (NormalPoint(*row) for row in rows)

    def raw_points(
        self, target: str, start_s: float = -math.inf, end_s: float = math.inf
    ) -> Iterator[RawPoint]:
        return map(raw_point, self._points(_RAW, POINT_COLUMNS, target, start_s, end_s))

    def _points(self, table: str, columns: str, target: str, start_s: float, end_s: float) -> Iterator[Any]:
        """A span's rows in time order, read in pieces so that a slow consumer holds nothing up."""
        minute, last = _minutes(start_s, end_s)
        while (first := self._next_minute("source", "target", target, minute)) is not None and first <= last:
            minute = first + _CHUNK_MINUTES
            yield from self._rows(
                f"SELECT {columns} FROM {table} WHERE target = ? AND minute >= ? AND minute < ?"
                " AND time_s >= ? AND time_s < ? ORDER BY time_s, station, reference",
                *(target, first, minute, start_s, end_s),
            )

    # Schedules

    @property
    def carriers(self) -> CarrierTables:
        return CarrierTables(self._rows)

    def priorities(self) -> dict[str, int]:
        return dict(self._rows("SELECT target, seat FROM seat"))

    def anchors(self) -> dict[str, Anchor]:
        rows = self._rows("SELECT * FROM anchor")
        return {target: Anchor(Position(*place), delay_s) for target, delay_s, *place in rows}

    # Days

    def days_with_data(self, target: str) -> Sequence[date]:
        """The days with files or points, in rising order."""
        days = set()
        bands = [("minute", "band", band) for band, meant in self.bands().items() if meant == target]
        for rows in (*bands, ("source", "target", target), ("source", "band", table_band(target))):
            minute = _minutes(-math.inf, math.inf)[0]
            while (first := self._next_minute(*rows, minute)) is not None:
                days.add(day_of(first * 60))
                minute = (first // 1440 + 1) * 1440
        return sorted(days)

    def attempt(self, key: Key) -> Attempt | None:
        rows = self._rows("SELECT * FROM attempt WHERE (kind, target, part) = (?, ?, ?)", *key)
        return Attempt(*rows[0][3:]) if rows else None

    def unbuilt_days(self, target: str) -> dict[date, Attempt]:
        """The days that have no entry, or whose refit has failed. The oldest comes first."""
        query = "SELECT * FROM attempt WHERE kind = ? AND target = ? AND outcome != 'lost' ORDER BY part"
        return {date.fromisoformat(row[2]): Attempt(*row[3:]) for row in self._rows(query, DAY, target)}

    def _next_minute(self, table: str, column: str, name: str, minute: int) -> int | None:
        query = f"SELECT minute FROM {table} WHERE {column} = ? AND minute >= ? ORDER BY minute LIMIT 1"
        return self._value(f"SELECT ({query})", name, minute)

    def _value(self, query: str, *values: object) -> int | None:
        value: int | None = self._rows(query, *values)[0][0]
        return value
