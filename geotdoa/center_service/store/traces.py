"""Which sources are of one satellite, and whose they are. `identity/` derives all of this from the points.

A *trace* is a run of one band's sources that are surely of one satellite. The sources are followed in blocks of
six hours, and a block is stale until that is done.
"""

import json
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

from geotdoa.center_service.measurements.points import NormalPoint, RawPoint
from geotdoa.center_service.store.records import (
    IMPORTED_COLUMNS,
    POINT_COLUMNS,
    TABLE_PREFIX,
    raw_point,
    table_band,
)

BLOCK_MINUTES = 360
_SOURCES_A_MINUTE = 1000  # at most

TABLES = """
CREATE TABLE block (
    band TEXT NOT NULL, block INTEGER NOT NULL,
    inputs TEXT NOT NULL, -- JSON: a digest of each of its stations as it was followed; empty while it is stale
    PRIMARY KEY (band, block)
) WITHOUT ROWID;
CREATE INDEX block_stale ON block (block) WHERE inputs = '';

-- store.traces.Trace, with its links and spells as JSON.
CREATE TABLE trace (
    band TEXT NOT NULL, trace INTEGER NOT NULL, last_minute INTEGER NOT NULL, last_deg REAL NOT NULL,
    links TEXT, spells TEXT, is_stale INTEGER NOT NULL,
    PRIMARY KEY (band, trace)
) WITHOUT ROWID;
CREATE INDEX trace_stale ON trace (trace) WHERE is_stale;
"""
ALL_STALE = f"REPLACE INTO main.block SELECT DISTINCT band, minute / {BLOCK_MINUTES}, '' FROM main.source"
_TO_LINK, _TO_ASSIGN = 2, 1  # the values of `is_stale`


class Source(NamedTuple):
    minute: int
    number: int  # within its band and minute
    points: Sequence[RawPoint] | Sequence[NormalPoint]

    @property
    def new_trace(self) -> int:
        """The number of the trace that would begin with it."""
        return self.minute * _SOURCES_A_MINUTE + self.number


class TraceKey(NamedTuple):
    """Keys sort by the time at which their traces begin."""

    number: int
    band: str


class Links(NamedTuple):
    """How a trace begins, and what it has to do with earlier ones."""

    longitude_deg: float  # the daily mean
    sigma_deg: float
    alone_s: float  # until its band had an earlier trace's source again; infinite if not on its first day
    same: tuple[TraceKey, ...] = ()  # of its own satellite
    maybe: TraceKey | None = None  # it may or may not be of this one's satellite
    jump_m: float | None = None  # from the satellite that the band held before


class Spell(NamedTuple):
    """A time in which a trace's sources are a target's."""

    target: str
    start_s: float = -math.inf
    end_s: float = math.inf
    doubt: str = ""  # a key of `identity.assigning.Doubt`


@dataclass(frozen=True)
class Trace:
    key: TraceKey
    last_minute: int
    last_deg: float
    links: Links | None = None  # these two are None until they are first worked out
    spells: tuple[Spell, ...] | None = None

    @property
    def first_minute(self) -> int:
        return self.key.number // _SOURCES_A_MINUTE

    @property
    def start_s(self) -> float:
        return 60.0 * self.first_minute

    @property
    def end_s(self) -> float:
        return 60.0 * (self.last_minute + 1)

    @property
    def first_deg(self) -> float:
        return self.links.longitude_deg if self.links else self.last_deg

    @property
    def is_brief(self) -> bool:
        """Then it may be a blunder."""
        return self.last_minute < self.first_minute + 2


class Move(NamedTuple):
    """Sources of one day that have gone from one target to another. Either may be None."""

    old: str | None
    new: str | None
    day_number: int


class TraceTables:
    """`rows` runs a query with its values. Changes belong within a transaction of the caller's."""

    def __init__(self, rows: Callable[..., list[Any]]) -> None:
        self._rows = rows

    # What is stale

    def mark(self, band: str, minutes: Iterable[int]) -> None:
        for block in {minute // BLOCK_MINUTES for minute in minutes}:
            self._rows("REPLACE INTO block VALUES (?, ?, '')", band, block)

    def mark_span(self, band: str, start_s: float, end_s: float) -> None:
        query = "UPDATE block SET inputs = '' WHERE band = ? AND block > ? AND block < ?"
        self._rows(query, band, start_s / 60 / BLOCK_MINUTES - 1, end_s / 60 / BLOCK_MINUTES)

    def mark_differing(self, inputs: Callable[[int, Iterable[str]], Mapping[str, str]]) -> None:
        """Mark the blocks that had other inputs than a function now gives for their stations."""
        for block, old in self._rows("SELECT DISTINCT block, inputs FROM block WHERE inputs != ''"):
            if (known := json.loads(old)) != inputs(block, known):
                self._rows("UPDATE block SET inputs = '' WHERE block = ? AND inputs = ?", block, old)

    def next_block(self, after: tuple[float, str]) -> tuple[int, str] | None:
        """The first stale one after a block and a band."""
        query = (
            "SELECT block, band FROM block INDEXED BY block_stale WHERE inputs = '' AND (block, band) > (?, ?)"
        )
        return next(iter(self._rows(f"{query} ORDER BY block, band LIMIT 1", *after)), None)

    def next_to_link(self) -> TraceKey | None:
        query = f"SELECT trace, band FROM trace WHERE is_stale AND is_stale = {_TO_LINK} ORDER BY trace, band"
        return next(map(TraceKey._make, self._rows(f"{query} LIMIT 1")), None)

    def is_stale(self, start_s: float = -math.inf, end_s: float = math.inf) -> bool:
        """Whether some sources of a span may yet go to another target."""
        blocks = "SELECT 1 FROM block INDEXED BY block_stale WHERE inputs = '' AND block > ? AND block < ?"
        query = f"{blocks} UNION ALL SELECT 1 FROM trace WHERE is_stale LIMIT 1"
        return bool(self._rows(query, start_s / 60 / BLOCK_MINUTES - 1, end_s / 60 / BLOCK_MINUTES))

    # Reading

    def all(self, first: float = -math.inf, last: float = math.inf) -> dict[TraceKey, Trace]:
        """Those that reach into the time from one minute to another, in the order of their keys."""
        query = "SELECT trace, band, last_minute, last_deg, links, spells FROM trace"
        rows = self._rows(
            f"{query} WHERE last_minute >= ? AND trace < ?", first, (last + 1) * _SOURCES_A_MINUTE
        )
        traces = (
            Trace(TraceKey(number, band), last_minute, last_deg, _links(links), _spells(spells))
            for number, band, last_minute, last_deg, links, spells in rows
        )
        return {trace.key: trace for trace in sorted(traces, key=lambda trace: trace.key)}

    def table_bands(self) -> list[str]:
        query = f"SELECT DISTINCT band FROM block WHERE band GLOB '{TABLE_PREFIX}*'"
        return [band for (band,) in self._rows(query)]

    def labels(self, band: str, first: int, last: int) -> dict[tuple[int, int], int | None]:
        """The trace of each source from one minute to another, by its minute and number, in time order."""
        query = "SELECT minute, source, trace FROM source WHERE band = ? AND minute BETWEEN ? AND ?"
        rows = self._rows(f"{query} ORDER BY minute, source", band, first, last)
        return {(minute, number): trace for minute, number, trace in rows}

    def sources(self, band: str, keys: Collection[tuple[int, int]]) -> list[Source]:
        """Those with these minutes and numbers, in time order."""
        is_table = band.startswith(TABLE_PREFIX)
        columns = (
            f"0, {IMPORTED_COLUMNS} FROM imported_point"
            if is_table
            else f"source, {POINT_COLUMNS} FROM raw_point"
        )
        rows = self._rows(
            f"SELECT minute, {columns} WHERE band = ? AND minute IN (SELECT value FROM json_each(?))"
            " ORDER BY 1, 2",
            *(band, json.dumps(list({minute for minute, _ in keys}))),
        )
        point: Callable[[Any], Any] = (lambda row: NormalPoint(*row)) if is_table else raw_point
        groups = groupby(rows, key=lambda row: row[:2])
        return [
            Source(key[0], key[1], [point(row[2:]) for row in group]) for key, group in groups if key in keys
        ]

    # Changing

    def save_labels(self, band: str, labels: Mapping[tuple[int, int], int | None]) -> None:
        query = "UPDATE source SET trace = ? WHERE band = ? AND minute = ? AND source = ?"
        for (minute, number), trace in labels.items():
            self._rows(query, trace, band, minute, number)

    def save_block(
        self, band: str, block: int, inputs: Mapping[str, str], longitudes_deg: Mapping[int, float]
    ) -> None:
        """Note that a block's labels are saved, with the last longitude of each trace in it."""
        first, last = block * BLOCK_MINUTES, (block + 1) * BLOCK_MINUTES - 1
        self._rows("REPLACE INTO block VALUES (?, ?, ?)", band, block, json.dumps(inputs))
        for number, last_deg in longitudes_deg.items():
            self._rows(
                f"INSERT INTO trace VALUES (?1, ?2, ?3, ?4, NULL, NULL, {_TO_LINK})"
                " ON CONFLICT DO UPDATE SET last_minute = ?3, last_deg = ?4 WHERE last_minute <= ?3",
                *(band, number, last, last_deg),
            )
        # A trace that began here is gone if its first source has another label now.
        begun = "trace BETWEEN ?2 AND ?3 AND trace NOT IN (SELECT value FROM json_each(?4))"
        numbers = first * _SOURCES_A_MINUTE, (last + 1) * _SOURCES_A_MINUTE - 1
        self._rows(
            f"DELETE FROM trace WHERE band = ?1 AND {begun}", band, *numbers, json.dumps(list(longitudes_deg))
        )
        self._rows(
            "UPDATE trace AS t SET is_stale = max(is_stale, ?4),"
            " last_minute = coalesce((SELECT minute FROM source"
            f" WHERE band = ?1 AND minute BETWEEN t.trace / {_SOURCES_A_MINUTE} AND ?3 AND trace = t.trace"
            f" ORDER BY minute DESC LIMIT 1), trace / {_SOURCES_A_MINUTE})"
            " WHERE band = ?1 AND last_minute BETWEEN ?2 AND ?3",
            *(band, first, last, _TO_ASSIGN),
        )

    def rename(self, old: str, new: str) -> None:
        """Follow a target's new name, and that of its bands, within the JSON."""
        for names in (old, new), (table_band(old), table_band(new)):
            query = "UPDATE trace SET links = replace(links, ?1, ?2), spells = replace(spells, ?3, ?4)"
            quoted = list(map(json.dumps, names))
            self._rows(query, *(f"{each}]" for each in quoted), *(f"[{each}" for each in quoted))
            if self._rows("SELECT 1 FROM block WHERE band = ? LIMIT 1", names[1]):  # two bands become one
                self._rows("UPDATE block SET inputs = '' WHERE band IN (?, ?)", *names)

    def mark_links(self, first_minute: int, last_minute: int) -> None:
        """Have the traces that begin within these minutes linked anew."""
        numbers = first_minute * _SOURCES_A_MINUTE, (last_minute + 1) * _SOURCES_A_MINUTE - 1
        self._rows(f"UPDATE trace SET is_stale = {_TO_LINK} WHERE trace BETWEEN ? AND ?", *numbers)

    def save_links(self, key: TraceKey, links: Links) -> None:
        query = f"UPDATE trace SET links = ?3, is_stale = {_TO_ASSIGN} WHERE trace = ?1 AND band = ?2"
        self._rows(query, *key, json.dumps(links))

    def save_spells(self, spells: Mapping[TraceKey, Sequence[Spell]]) -> None:
        """These have changed, and those of all other traces hold."""
        for key, own in spells.items():
            self._rows("UPDATE trace SET spells = ?3 WHERE trace = ?1 AND band = ?2", *key, json.dumps(own))
        self._rows(f"UPDATE trace SET is_stale = 0 WHERE is_stale AND is_stale = {_TO_ASSIGN}")

    def assign(self, band: str, trace: int | None, spells: Sequence[Spell], first: int, last: int) -> set[Move]:
        """Give a trace's sources from one minute to another to the targets of its spells, and else to none."""
        cases = "".join(
            f" WHEN minute * 60 + 59 >= ?{n} AND minute * 60 + 59 < ?{n + 1} THEN ?{n + 2}"
            for n in range(5, 5 + 3 * len(spells), 3)
        )
        new = f"CASE{cases} END" if spells else "NULL"
        which = f"band = ?1 AND trace IS ?2 AND minute BETWEEN ?3 AND ?4 AND target IS NOT {new}"
        values = (
            band,
            trace,
            first,
            last,
            *(v for each in spells for v in (each.start_s, each.end_s, each.target)),
        )
        moves = self._rows(f"SELECT DISTINCT target, {new}, minute / 1440 FROM source WHERE {which}", *values)
        self._rows(f"UPDATE source SET target = {new} WHERE {which}", *values)
        return set(map(Move._make, moves))


def _links(text: str | None) -> Links | None:
    if text is None:
        return None
    *place, same, maybe, jump_m = json.loads(text)
    return Links._make([*place, tuple(map(TraceKey._make, same)), maybe and TraceKey(*maybe), jump_m])


def _spells(text: str | None) -> tuple[Spell, ...] | None:
    return None if text is None else tuple(map(Spell._make, json.loads(text)))
