"""The history of each target's events: their ids, announcements and notes, which no fit could give again."""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from geotdoa.center_service.catalog.event_rules import Coverage, Span
from geotdoa.center_service.catalog.events_file import Event, EventList, OwnLine, joined_lists

TABLES = """
-- catalog.events_file.Event, with its other fields as JSON.
CREATE TABLE event (
    target TEXT NOT NULL, id TEXT NOT NULL, kind TEXT NOT NULL, time_s REAL NOT NULL, fields TEXT NOT NULL,
    PRIMARY KEY (target, id)
) WITHOUT ROWID;

-- The rest of catalog.events_file.EventList as JSON, and the checksum of the file that was written from it.
CREATE TABLE event_file (
    target TEXT PRIMARY KEY, columns TEXT NOT NULL, lines TEXT NOT NULL, checksum TEXT NOT NULL
) WITHOUT ROWID;

-- catalog.event_rules.Coverage of each entry whose events are in the list.
CREATE TABLE event_source (
    target TEXT NOT NULL, entry TEXT NOT NULL, checksum TEXT NOT NULL,
    seen_start_s REAL NOT NULL, seen_end_s REAL NOT NULL,
    judged_start_s REAL NOT NULL, judged_end_s REAL NOT NULL, is_sure INTEGER NOT NULL,
    PRIMARY KEY (target, entry)
) WITHOUT ROWID;
"""
TABLE_NAMES = ("event", "event_file", "event_source")


class EventTables:
    """`rows` runs a query with its values. Changes belong within a transaction of the caller's."""

    def __init__(self, rows: Callable[..., list[Any]], schema: str = "main") -> None:
        self._rows, self._schema = rows, schema

    def load(self, target: str) -> EventList:
        events = tuple(map(_event, self._select("id, kind, time_s, fields", "event", target)))
        for columns, lines in self._select("columns, lines", "event_file", target):
            return EventList(events, tuple(json.loads(columns)), tuple(map(OwnLine._make, json.loads(lines))))
        return EventList(events)

    def approaches(self, target: str, since_s: float) -> list[Event]:
        query = f"SELECT id, kind, time_s, fields FROM {self._schema}.event WHERE target = ? AND time_s >= ?"
        return list(map(_event, self._rows(f"{query} AND kind = 'approach'", target, since_s)))

    def file_checksum(self, target: str) -> str:
        """Of the `events.csv` that was last written. Empty if the list has changed since, or there is none."""
        return next((checksum for (checksum,) in self._select("checksum", "event_file", target)), "")

    def coverages(self, target: str) -> dict[str, Coverage]:
        """By the entry's name."""
        rows = self._select("*", "event_source", target)
        return {row[1]: Coverage(row[2], Span(*row[3:5]), Span(*row[5:7]), bool(row[7])) for row in rows}

    def save(self, target: str, listed: EventList, file_checksum: str = "") -> None:
        """Only the rows that differ are written."""
        before, after = set(self._select("*", "event", target)), {_row(target, e) for e in listed.events}
        for row in before - after:
            self._rows("DELETE FROM main.event WHERE target = ? AND id = ?", *row[:2])
        for row in after - before:
            self._rows("INSERT INTO main.event VALUES (?, ?, ?, ?, ?)", *row)
        layout = json.dumps(listed.columns), json.dumps(listed.lines)
        self._rows("REPLACE INTO main.event_file VALUES (?, ?, ?, ?)", target, *layout, file_checksum)

    def save_coverages(self, target: str, coverages: Mapping[str, Coverage]) -> None:
        for entry, (checksum, seen, judged, is_sure) in coverages.items() - self.coverages(target).items():
            values = target, entry, checksum, *seen, *judged, is_sure
            self._rows("REPLACE INTO main.event_source VALUES (?, ?, ?, ?, ?, ?, ?, ?)", *values)

    def rename(self, old: str, new: str) -> None:
        """If both names have a list, an event that is in both keeps the id that it had under the old name."""
        if not self._select("1", "event_file", old):
            return
        self.save(new, joined_lists(self.load(old), self.load(new)))
        self.save_coverages(new, self.coverages(old) | self.coverages(new))
        for table in TABLE_NAMES:
            self._rows(f"DELETE FROM main.{table} WHERE target = ?", old)

    def join(self, newer: "EventTables") -> None:
        """Add the lists of the store that this one replaces."""
        for (target,) in newer._rows(f"SELECT target FROM {newer._schema}.event_file"):
            self.save(target, joined_lists(self.load(target), newer.load(target)))
            self.save_coverages(target, newer.coverages(target))

    def _select(self, columns: str, table: str, target: str) -> list[Any]:
        return self._rows(f"SELECT {columns} FROM {self._schema}.{table} WHERE target = ?", target)


def _row(target: str, event: Event) -> tuple[str, str, str, float, str]:
    fields = {name: value for name, value in vars(event).items() if value is not None}
    return target, fields.pop("id"), fields.pop("kind"), fields.pop("time_s"), json.dumps(fields)


def _event(row: tuple[str, Any, float, str]) -> Event:
    event = Event(id=row[0], kind=row[1], time_s=row[2], **json.loads(row[3]))
    return replace(event, dv_rtn_m_s=(*event.dv_rtn_m_s,)) if event.dv_rtn_m_s else event
