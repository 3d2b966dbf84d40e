"""Adds the rows of the present store to a restored one. The present store may be damaged in places."""

import sqlite3
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from geotdoa.center_service.store import events, traces

_MINUTE_TABLES = ("minute", "source", "raw_point", "station_minute")
_FILES = "(SELECT count(*) FROM {}.capture c WHERE c.band = m.band AND c.minute = m.minute)"
_DAY = "band = :name AND minute BETWEEN :first AND :first + 1439"
_GAINED = "(band, minute) IN (SELECT * FROM gained)"

# A minute of the present store is taken only if it has more files, so a backup undoes a bad correlation.
_MERGE_FILES = (
    "DELETE FROM with_new_files",
    "INSERT INTO with_new_files SELECT band, minute FROM ("
    f"SELECT band, minute, station, second FROM other.capture WHERE {_DAY}"
    f" EXCEPT SELECT band, minute, station, second FROM main.capture WHERE {_DAY})",
    "DELETE FROM gained",
    f"INSERT INTO gained SELECT band, minute FROM other.minute m WHERE {_DAY}"
    f" AND {_FILES.format('other')} > {_FILES.format('main')}",
    *(f"DELETE FROM main.{table} WHERE {_GAINED}" for table in _MINUTE_TABLES),
    *(f"INSERT INTO main.{table} SELECT * FROM other.{table} WHERE {_GAINED}" for table in _MINUTE_TABLES),
    f"INSERT OR IGNORE INTO main.capture SELECT * FROM other.capture WHERE {_DAY}",
    # A minute is correlated again if each store had files of it that the other lacked.
    f"UPDATE main.minute AS m SET revision = revision + 1, due_s = 0 WHERE {_DAY}"
    f" AND (band, minute) IN (SELECT * FROM with_new_files)"
    f" AND {_FILES.format('main')} > {_FILES.format('other')}",
)
# The newer imported points replace those of the same minute and stations, as a newer table does.
_HEARD = " UNION ".join(
    f"SELECT minute, {end} FROM other.imported_point WHERE {_DAY}" for end in ("station", "reference")
)
_MERGE_IMPORTED = (
    f"DELETE FROM main.imported_point WHERE {_DAY}"
    f" AND (minute, station) IN ({_HEARD}) AND (minute, reference) IN ({_HEARD})",
    f"INSERT INTO main.imported_point SELECT * FROM other.imported_point WHERE {_DAY}",
    f"REPLACE INTO main.source SELECT * FROM other.source WHERE {_DAY}",
)
_MERGE_REST = (
    traces.ALL_STALE,
    "REPLACE INTO main.counter SELECT * FROM other.counter o WHERE value > coalesce((SELECT value"
    " FROM main.counter WHERE name = o.name AND subject = o.subject AND reason = o.reason), 0)",
    "CREATE TEMP TABLE first_contact AS SELECT name, first_contact_s AS time_s FROM main.station",
    "REPLACE INTO main.station SELECT * FROM other.station o"
    " WHERE last_contact_s > coalesce((SELECT last_contact_s FROM main.station WHERE name = o.name), 0)",
    "UPDATE main.station AS s SET first_contact_s = min(first_contact_s, time_s)"
    " FROM first_contact f WHERE f.name = s.name",
    # The schedules that the stations follow were made from the present priorities and anchors.
    *(f"REPLACE INTO main.{table} SELECT * FROM other.{table}" for table in ("seat", "anchor")),
    "INSERT INTO main.timing_change SELECT * FROM other.timing_change WHERE true"
    " ON CONFLICT DO UPDATE SET minute = min(minute, excluded.minute)",
)


def merge_into(connection: sqlite3.Connection, other: Path) -> int:
    """Both stores must have today's schema. Returns how many days and tables could not be read."""
    connection.execute("ATTACH ? AS other", (f"{other.absolute().as_uri()}?mode=ro",))
    for table in "gained", "with_new_files":
        connection.execute(f"CREATE TEMP TABLE {table} (band, minute)")
    lost = _merge_days(connection, _MERGE_FILES, "minute", "capture")
    lost += _merge_days(connection, _MERGE_IMPORTED, "imported_point")
    tables = {
        name for (name,) in connection.execute("SELECT name FROM main.sqlite_master WHERE type = 'table'")
    }
    small = sorted(tables - {"capture", "imported_point", *_MINUTE_TABLES, *events.TABLE_NAMES})
    for query in (*_MERGE_REST, *(f"INSERT OR IGNORE INTO main.{t} SELECT * FROM other.{t}" for t in small)):
        lost += not _try(connection, [query])
    lost += not _merge_events(connection)
    connection.execute("DETACH other")
    return lost


def _merge_days(connection: sqlite3.Connection, queries: Sequence[str], *tables: str) -> int:
    """Run the queries for each band and day in the other store's tables. Returns how many failed."""
    days: set[tuple[str, int]] = set()
    lost = 0
    for table in tables:
        try:
            for day in connection.execute(f"SELECT DISTINCT band, minute / 1440 * 1440 FROM other.{table}"):
                days.add(day)  # one at a time, so that the days before any damage count
        except sqlite3.DatabaseError as error:
            _raise_unless_damage(error)
            lost += 1
    return lost + sum(not _try(connection, queries, name=name, first=first) for name, first in sorted(days))


def _merge_events(connection: sqlite3.Connection) -> bool:
    """Returns whether the other store's events could be read."""

    def rows(query: str, *values: object) -> list[Any]:
        return connection.execute(query, values).fetchall()

    try:
        with connection:
            events.EventTables(rows).join(events.EventTables(rows, "other"))
    except sqlite3.DatabaseError as error:
        _raise_unless_damage(error)
        return False
    return True


def _try(connection: sqlite3.Connection, queries: Sequence[str], **values: object) -> bool:
    """Run all of the queries, or none if they meet damage. Returns whether they ran."""
    try:
        with connection:
            for query in queries:
                connection.execute(query, values)
    except sqlite3.DatabaseError as error:
        _raise_unless_damage(error)
        return False
    return True


def _raise_unless_damage(error: sqlite3.DatabaseError) -> None:
    if not getattr(error, "sqlite_errorname", "").startswith(("SQLITE_CORRUPT", "SQLITE_CONSTRAINT")):
        raise error
