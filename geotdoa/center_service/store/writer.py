"""Changes to the store, by the one process that holds the data folder."""

import json
import logging
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import astuple
from operator import attrgetter
from pathlib import Path

from geotdoa.center_service.correlation.results import MinuteResult
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.network.bands import iq_frequency_hz
from geotdoa.center_service.network.beam import BEAM
from geotdoa.center_service.network.pps_delays import Anchor
from geotdoa.center_service.store.database import StoreDamaged, StoreError, database_path, open_for_writing
from geotdoa.center_service.store.folders import RESTORING, lock_folder, new_aside_folder
from geotdoa.center_service.store.reader import StoreReader, read_store
from geotdoa.center_service.store.records import (
    IMPORTED_COLUMNS,
    POINT_COLUMNS,
    Attempt,
    CaptureRecord,
    Counter,
    Key,
    Minute,
    Report,
    table_band,
)
from geotdoa.common.times import DAY_S
from geotdoa.common.wgs84 import Position

log = logging.getLogger(__name__)

_NOWHERE = (None, None, None)
_raw_row, _imported_row = (attrgetter(*columns.split(", ")) for columns in (POINT_COLUMNS, IMPORTED_COLUMNS))


class Store(StoreReader):
    """Opening it takes the data folder's lock. Each method is one transaction."""

    def __init__(self, data_dir: Path) -> None:
        self._folder_lock = lock_folder(data_dir)
        # Each lock is held while its folder's files are added or deleted. The store outlives a reload.
        self.archive_lock, self.rejected_lock = threading.Lock(), threading.Lock()
        try:
            if (data_dir / RESTORING).exists():
                raise StoreError(f"{data_dir}: a restore was cut short; run `geotdoa-center restore` again")
            super().__init__(open_for_writing(database_path(data_dir)), database_path(data_dir))
        except BaseException:
            self._folder_lock.close()
            raise

    def close(self) -> None:
        super().close()
        self._folder_lock.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Make several changes one, with one wait for the disk."""
        with self._using():
            if self._connection.in_transaction:
                yield
                return
            with self._connection:
                self._connection.execute("BEGIN IMMEDIATE")
                yield

    def _change(self, query: str, *values: object) -> None:
        with self.transaction():
            self._connection.execute(query, values)

    def count(self, counter: Counter, subject: str, reason: str = "", by: int = 1) -> None:
        self._change(
            "INSERT INTO counter VALUES (?1, ?2, ?3, ?4, ?5)"
            " ON CONFLICT DO UPDATE SET value = value + ?4, changed_s = ?5",
            *(counter.value, subject, reason, by, time.time()),
        )

    @contextmanager
    def dropping(self) -> Iterator[None]:
        """A transaction that may delete data on purpose. That is counted, so no backup takes it for a loss."""
        with self.transaction():
            before = self.holdings()
            yield
            after = self.holdings()
            for what, count in before.items():
                if (dropped := count - after.get(what, 0)) > 0:
                    self.count(Counter.DROPPED, what, by=dropped)

    # Stations

    def note_contact(self, station: str, now_s: float) -> None:
        self._change(
            "INSERT INTO station (name, first_contact_s, last_contact_s) VALUES (?1, ?2, ?2)"
            " ON CONFLICT DO UPDATE SET last_contact_s = ?2",
            *(station, now_s),
        )

    def note_report(self, report: Report, now_s: float, is_contact: bool = True) -> None:
        """Note the contact, and keep what the report says unless the store knows something newer."""
        with self.transaction():
            if is_contact:
                self.note_contact(report.station, now_s)
            else:  # the file is from the archive, so its own time stands in for that of the contact
                self._change(
                    "INSERT INTO station (name, first_contact_s, last_contact_s) VALUES (?1, ?2, ?2)"
                    " ON CONFLICT DO UPDATE SET last_contact_s = max(last_contact_s, ?2)",
                    *(report.station, report.time_s),
                )
            self._change(
                "UPDATE station SET target = ?3, reported_s = ?2, health = ?4, lat_deg = coalesce(?5, lat_deg),"
                " lon_deg = coalesce(?6, lon_deg), height_m = coalesce(?7, height_m),"
                " can_retune = ?8, fixed_delay_s = ?9"
                " WHERE name = ?1 AND coalesce(reported_s, ?2) <= ?2",
                *(report.station, report.time_s, report.target, json.dumps(report.health.to_json())),
                *(astuple(report.position) if report.position else _NOWHERE),
                *(report.can_retune, None if report.can_retune else report.pps_delay_s),
            )
            detail = report.health.problems.get("timing_changed")
            if detail is not None and (report.has_data or report.health.time_known):
                self._change(
                    "INSERT INTO timing_change VALUES (?1, ?2, ?3 / 1440, ?3)"
                    " ON CONFLICT DO UPDATE SET minute = min(minute, ?3)",
                    *(report.station, detail, int(report.time_s // 60)),
                )
            if report.has_data:
                self._change(
                    "UPDATE station SET last_data_s = max(coalesce(last_data_s, ?2), ?2) WHERE name = ?1",
                    *(report.station, report.time_s),
                )

    # Files

    def add_capture(
        self,
        record: CaptureRecord,
        position: Position | None,
        minutes_ratio: float = 1.0,
        frequency_hz: float | None = None,
    ) -> None:
        """A band that is new is meant for the target that it is named after, if any."""
        with self.transaction():
            target = None if iq_frequency_hz(record.band) else record.band
            self._change("INSERT OR IGNORE INTO band VALUES (?, ?)", record.band, target)
            self._change(
                "INSERT INTO capture VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                *(record.station, *record.first, record.band, record.size_bytes, record.digest),
                *(astuple(position) if position else _NOWHERE),
                *(minutes_ratio, frequency_hz),
            )

    def note_deleted(self, band: str, minute: int) -> None:
        self._change("UPDATE minute SET kept_bytes = 0 WHERE band = ? AND minute = ?", band, minute)

    def limit_arrivals(self, latest_s: float) -> None:
        self._change("UPDATE minute SET changed_s = ?1 WHERE kept_bytes > 0 AND changed_s > ?1", latest_s)

    # Minutes

    def queue_minute(self, band: str, minute: int, now_s: float, due_s: float) -> None:
        """Have a minute correlated, or correlated again, at `due_s`."""
        self._change(
            "INSERT INTO minute (band, minute, revision, changed_s, due_s, kept_bytes)"
            " SELECT ?1, ?2, 1, ?3, ?4, sum(size_bytes) FROM capture WHERE band = ?1 AND minute = ?2"
            " ON CONFLICT DO UPDATE SET revision = revision + 1, changed_s = ?3, due_s = ?4,"
            " kept_bytes = excluded.kept_bytes, failure = NULL",
            *(band, minute, now_s, due_s),
        )

    def queue_failed_minutes(self, now_s: float) -> None:
        self._change(
            "UPDATE minute INDEXED BY minute_failed SET due_s = ?, failure = NULL"
            " WHERE failure NOT NULL AND kept_bytes > 0",
            now_s,
        )

    def save_minute(self, minute: Minute, result: MinuteResult) -> None:
        """Replace a minute's points. Each source is taken for the band's target until it has been followed."""
        with self.transaction():
            target = self.bands().get(minute.band)
            levels_db = {number: source.level_db for number, source in enumerate(result.sources)}
            sources = [(n, target, levels_db.get(n)) for n in {point.source for point in result.points}]
            self._replace_rows(minute, "source", "source, target, level_db", sources)
            self._replace_rows(minute, "raw_point", POINT_COLUMNS, map(_raw_row, result.points))
            self._replace_rows(
                minute,
                "station_minute",
                "station, records, used, strength, faults, offset_hz",
                (
                    (s.station, s.records, s.used, s.strength, " ".join(s.faults), s.offset_hz)
                    for s in result.stations
                ),
            )
            self.traces.mark(minute.band, [minute.minute])
            self._change("UPDATE minute SET saved_revision = ?3 WHERE band = ?1 AND minute = ?2", *minute)
            self.settle_minute(minute, Counter.MINUTES_CORRELATED)

    def settle_minute(self, minute: Minute, outcome: Counter, failure: str | None = None) -> None:
        """Take a minute off the queue, unless it has gained a file since `minute.revision`."""
        with self.transaction():
            self._change(
                "UPDATE minute SET due_s = NULL, failure = ?4"
                " WHERE band = ?1 AND minute = ?2 AND revision = ?3",
                *(*minute, failure),
            )
            self.count(outcome, self.bands().get(minute.band) or BEAM)

    def _replace_rows(
        self, minute: Minute, table: str, columns: str, rows: Iterable[tuple[object, ...]]
    ) -> None:
        key = minute.band, minute.minute
        self._change(f"DELETE FROM {table} WHERE band = ? AND minute = ?", *key)
        insert = f"INSERT INTO {table} (band, minute, {columns}) VALUES (?, ?, ?{', ?' * columns.count(',')})"
        self._connection.executemany(insert, (key + row for row in rows))

    # Schedules

    def save_plan(self, priorities: Mapping[str, int], anchors: Mapping[str, Anchor]) -> None:
        """These priorities replace all earlier ones. An anchor is kept without its target, which may return."""
        with self.transaction():
            self._change("DELETE FROM seat")
            self._connection.executemany("INSERT INTO seat VALUES (?, ?)", priorities.items())
            rows = ((target, anchor.delay_s, *astuple(anchor.position)) for target, anchor in anchors.items())
            self._connection.executemany("REPLACE INTO anchor VALUES (?, ?, ?, ?, ?)", rows)

    def import_points(
        self, target: str, points: Sequence[NormalPoint], forget_s: tuple[float, float] = (0, 0)
    ) -> None:
        """The points replace those imported for the same minutes and stations, and all within `forget_s`."""
        minutes = json.dumps(list({int(p.time_s // 60) for p in points}))
        names = json.dumps(list({name for p in points for name in (p.station, p.reference)}))
        band, rows = table_band(target), "FROM imported_point WHERE band = ?1"
        with self.transaction():
            self._change(f"DELETE {rows} AND time_s >= ?2 AND time_s < ?3", band, *forget_s)
            self._change(
                f"WITH name AS (SELECT value FROM json_each(?3)) DELETE {rows}"
                " AND minute IN (SELECT value FROM json_each(?2)) AND station IN name AND reference IN name",
                *(band, minutes, names),
            )
            self._connection.executemany(
                f"REPLACE INTO imported_point (band, minute, {IMPORTED_COLUMNS}) VALUES (?{', ?' * 8})",
                ((band, int(p.time_s // 60), *_imported_row(p)) for p in points),
            )
            self._change(f"DELETE FROM source WHERE band = ?1 AND minute NOT IN (SELECT minute {rows})", band)
            self._change(
                "REPLACE INTO source (band, minute, source, target) SELECT ?, value, 0, ? FROM json_each(?)",
                *(band, target, minutes),
            )
            self.traces.mark(band, json.loads(minutes))
            self.traces.mark_span(band, *forget_s)

    # Attempts

    def save_attempt(self, key: Key, attempt: Attempt | None) -> None:
        if attempt:
            self._change("REPLACE INTO attempt VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", *key, *attempt)
        else:
            self._change("DELETE FROM attempt WHERE (kind, target, part) = (?, ?, ?)", *key)

    def expire_attempts(self) -> None:
        """Have each failed job tried once more."""
        self._change("UPDATE attempt SET retry_s = 0, tries = 0 WHERE tries > 0")

    def forget_lacking(self, kind: str, target: str, but: Sequence[str]) -> bool:
        """Returns whether there was such an attempt."""
        rows = (
            "FROM attempt WHERE kind = ? AND target = ? AND outcome = 'lacking'"
            " AND part NOT IN (SELECT value FROM json_each(?))"
        )
        values = kind, target, json.dumps(list(but))
        if found := bool(self._rows(f"SELECT 1 {rows}", *values)):
            self._change(f"DELETE {rows}", *values)
        return found


class StoreWatch:
    """Looks after the database's file while the service runs."""

    LIMIT_S = 6 * 3600.0  # for reading every page

    def __init__(self, store: Store) -> None:
        self._store, self._inode = store, store.path.stat().st_ino

    def step(self) -> float:
        """Look for damage, which in old data would otherwise show only when the backups have rotated out."""
        try:
            with read_store(self._store.path.parent) as reader:  # its own connection, so uploads need not wait
                reader.check()
        except StoreDamaged as error:
            log.error("%s", error)
            self._store.damage = str(error)
        return DAY_S

    def require_same_file(self) -> None:
        """Raise StoreError if the file was deleted or replaced, and first save what SQLite still holds."""
        path = self._store.path
        with suppress(FileNotFoundError):
            if path.stat().st_ino == self._inode:
                return
        copy = new_aside_folder(path.parent) / path.name
        self._store.copy_to(copy)
        raise StoreError(f"{path} was deleted or replaced; `geotdoa-center restore {copy}` brings it back")
