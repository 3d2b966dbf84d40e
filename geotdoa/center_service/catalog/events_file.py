"""`events.csv`: a target's burns, box exits, close approaches, handovers and relocations. Needs no Java.

Users add columns, notes and lines of their own to the file, and save it from spreadsheets. It is read back by
its exact column names, and all that they have added is written out again.
"""

import csv
import io
import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args

from geotdoa.center_service.formats.text.cells import decimal_marks, parse_moment, parse_number
from geotdoa.center_service.formats.text.csv_rows import text_cell
from geotdoa.center_service.orbit.dynamics.burn import Triple
from geotdoa.common.atomic import write_atomic
from geotdoa.common.errors import InputError, NewerFormat
from geotdoa.common.text import decoded, read_bytes
from geotdoa.common.times import DAY_S, format_time

FORMAT = 1
EVENTS_FILE = "events.csv"

# A new kind needs a row in `_SAME_EVENT_S`, a rule that finds it, and its words in event_words.py.
Kind = Literal["burn", "box_exit", "approach", "handover", "relocation"]
EventStatus = Literal["provisional", "confirmed", "predicted", "observed", "withdrawn"]

# Rows of two lists with a shorter pause between them are one event.
_SAME_EVENT_S = {"burn": 3600, "approach": 3 * 3600, "box_exit": DAY_S, "handover": 3600, "relocation": DAY_S}
_OPEN, _SURE = ("provisional", "predicted"), ("confirmed", "observed")

_DV_COLUMNS = ("dv_r_m_s", "dv_t_m_s", "dv_n_m_s")
_TEXTS = ("id", "side", "other", "source")
_TIMES = ("time", "until", "announced")
_DECIMALS = {"duration_s": 0, "sigma_time_s": 0, "distance_m": 1, "sigma_m": 1}
_NUMBERS = ("dv_m_s", *_DV_COLUMNS, *_DECIMALS, "format")
_WORDS = {
    "kind": get_args(Kind),
    "status": get_args(EventStatus),
    "planned": ("yes", "no", ""),
    "side": ("east", "west", "north", "south", ""),
}
COLUMNS = (
    *("time", "kind", "status", "id", "dv_m_s", *_DV_COLUMNS, "duration_s", "sigma_time_s", "planned"),
    *("side", "until", "other", "distance_m", "sigma_m", "source", "announced", "format"),
)

_LOCAL_TIME = re.compile(r"[\d\W]+([AP]M)?")  # as a spreadsheet writes one, perhaps with two readings


@dataclass(frozen=True, kw_only=True)
class Event:
    id: str
    kind: Kind
    time_s: float
    status: EventStatus
    source: str = ""  # what last changed it: a day, `current` or `screening`
    changed_s: float | None = field(default=None, compare=False)  # for the feed; only the store keeps it
    # Of a burn:
    dv_rtn_m_s: Triple | None = None
    duration_s: float | None = None
    sigma_time_s: float | None = None
    planned: bool = False
    announced_s: float | None = None  # when it raised the alert, by the center's clock
    side: str = ""  # where a box exit leaves the box, or which way a relocation goes
    # Of a box exit, the last entry that still found the satellite outside within a day. Of a handover, when the
    # target's satellite came back. Of a relocation, when the satellite leaves the dishes' beam.
    until_s: float | None = None
    other: str = ""  # the neighbour in an approach, or the target that a handover's signal went to
    distance_m: float | None = None  # of an approach, or of a handover's jump
    sigma_m: float | None = None
    notes: Mapping[str, str] = field(default_factory=dict, hash=False)  # the user's own cells, by column

    @property
    def dv_m_s(self) -> float:
        return math.hypot(*self.dv_rtn_m_s or ())


class OwnLine(NamedTuple):
    """A user's line that is no event, such as a comment, a title or a row of totals."""

    after: str | None  # the id of the row above it; empty below the header, and None above the header
    text: str


@dataclass(frozen=True)
class EventList:
    """All that the file holds."""

    events: tuple[Event, ...] = ()
    columns: tuple[str, ...] = COLUMNS  # ours and the user's, in the user's order
    lines: tuple[OwnLine, ...] = ()


# Writing


def list_csv(listed: EventList) -> bytes:
    """The events come in time order."""
    events = sorted(listed.events, key=lambda event: (event.time_s, event.id))
    columns = dict.fromkeys([*listed.columns, *COLUMNS, *(name for event in events for name in event.notes)])
    below: dict[str | None, list[str]] = {None: [], "": []} | {event.id: [] for event in events}
    for line in listed.lines:
        below.get(line.after, below[""]).append(line.text)
    lines = [*below[None], _csv_line(columns), *below[""]]
    for event in events:
        cells = _cells(event)
        lines += [_csv_line(cells.get(column, "") for column in columns), *below[event.id]]
    return "\n".join([*lines, ""]).encode()


def _cells(event: Event) -> dict[str, str]:
    cells = {**event.notes, "kind": event.kind, "status": event.status, "format": str(FORMAT)}
    cells |= {name: text_cell(getattr(event, name)) for name in _TEXTS}
    for name in _TIMES:
        if (time_s := getattr(event, f"{name}_s")) is not None:
            cells[name] = format_time(round(time_s))
    for name, decimals in _DECIMALS.items():
        if (value := getattr(event, name)) is not None:
            cells[name] = f"{value:.{decimals}f}"
    if event.dv_rtn_m_s:
        cells |= {name: f"{dv:.5f}" for name, dv in zip(_DV_COLUMNS, event.dv_rtn_m_s, strict=True)}
        cells |= {"dv_m_s": f"{event.dv_m_s:.5f}", "planned": "yes" if event.planned else "no"}
    return cells


def _csv_line(cells: Iterable[str]) -> str:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerow(cells)
    return text.getvalue().removesuffix("\n")


# Reading


class _Row(NamedTuple):
    line: int
    ours: dict[str, str]
    notes: dict[str, str]

    @property
    def id(self) -> str:
        return self.ours["id"].removeprefix("'")


class _Table(NamedTuple):
    rows: list[_Row]
    layout: EventList  # without the events
    decimal_mark: str | None


def read_events(path: Path) -> list[Event]:
    """Empty if there is no file. Raises InputError."""
    return list(parse_list(path, read_bytes(path)).events) if path.exists() else []


def parse_list(path: Path, data: bytes) -> EventList:
    """Raises InputError."""
    listed, fault = read_back(EventList(), path, data)
    if fault:
        raise InputError(fault)
    return listed


def read_back(stored: EventList, path: Path, data: bytes) -> tuple[EventList, str]:
    """The stored list with what its file adds, and why a part of the file cannot be read. Raises NewerFormat.

    The user's columns, notes and lines become those of the file, so that one can be deleted. A file with events
    that the stored list lacks was not written from that list, so it deletes nothing.
    """
    try:
        if (table := _table(path, decoded(path, data))) is None:
            return stored, ""
    except NewerFormat:
        raise
    except InputError as error:
        return stored, str(error)
    known, fault = {event.id: event for event in stored.events}, ""
    found: dict[str, Event] = {}
    for row in table.rows:
        try:
            event = _event(row, table.decimal_mark, known.get(row.id))
        except ValueError as error:
            fault = fault or f"{path}, line {row.line}: {error}"
            if row.id not in known:
                continue
            event = known[row.id]
        of_copy = found[row.id].notes if row.id in found else {}
        found[row.id] = replace(event, notes=_both_notes(of_copy, row.notes))
    in_file = replace(table.layout, events=tuple(found.values()))
    joined, is_foreign = joined_lists(in_file, stored), not found.keys() <= known.keys()
    events = tuple(
        replace(event, notes={**(event.notes if is_foreign else {}), **found[event.id].notes})
        if event.id in found and event.id in known
        else event
        for event in joined.events
    )
    return replace(joined if is_foreign else in_file, events=events), fault


def _table(path: Path, text: str) -> _Table | None:
    """None for an empty file. Raises InputError."""
    if not text.strip():
        return None
    lines = text.split("\n")
    above, at, separator, titles = _header(path, lines)
    texts = (line.rstrip(separator) for line in lines[:above] if not line.startswith("sep="))
    columns, rows, own = (
        _distinct(titles),
        list[_Row](),
        [OwnLine(None, text) for text in texts if text.strip()],
    )
    while at < len(lines):
        cells, length = _record(lines, at, separator)
        wider = _distinct([*columns, *[""] * (len(cells) - len(columns))])
        named = dict(zip(wider, cells, strict=False))
        ours = {name: named.pop(name, "").strip() for name in COLUMNS}
        is_comment = lines[at].startswith("#")
        is_event = ours["id"] and (ours["kind"] in _WORDS["kind"] or ours["status"] in _WORDS["status"])
        if is_event and not (is_comment and columns[0] in COLUMNS):  # a note in the first column may begin so
            if ours["format"].isdecimal() and float(ours["format"]) > FORMAT:
                raise NewerFormat(f"{path}: format {ours['format']} is newer than {FORMAT}; upgrade geotdoa")
            columns = wider
            rows.append(_Row(at + 1, ours, {name: cell for name, cell in named.items() if cell.strip()}))
        elif is_comment:
            own.append(OwnLine(rows[-1].id if rows else "", lines[at].rstrip(separator)))
            length = 1
        elif cells:
            own.append(OwnLine(rows[-1].id if rows else "", _csv_line(cells)))
        at += length
    marks = decimal_marks({row.ours[name] for row in rows for name in _NUMBERS})
    return _Table(rows, EventList((), columns, tuple(own)), marks.pop() if len(marks) == 1 else None)


def _header(path: Path, lines: Sequence[str]) -> tuple[int, int, str, list[str]]:
    """The places of the header and of the line after it, its separator and its titles."""
    for at, separator in itertools.product(range(len(lines)), ",;\t"):
        cells, length = _record(lines, at, separator)
        titles = [" ".join(cell.split()) for cell in cells]
        if set(COLUMNS[:4]).issubset(titles) and not (length > 1 and lines[at].startswith("#")):
            return at, at + length, separator, titles
    raise InputError(f"{path}: no header with {', '.join(COLUMNS[:4])}; save it as CSV, and keep those titles")


def _record(lines: Sequence[str], at: int, separator: str) -> tuple[list[str], int]:
    """The cells from a line on, without empty ones at the end, and how many lines they take."""
    reader = csv.reader((f"{lines[n]}\n" for n in range(at, len(lines))), delimiter=separator, strict=True)
    try:
        cells, length = next(reader), reader.line_num
    except csv.Error:  # its quotes were typed by hand, and are plain text
        cells, length = lines[at].split(separator), 1
    while cells and not cells[-1].strip():
        cells.pop()
    return cells, length


def _distinct(titles: Sequence[str]) -> tuple[str, ...]:
    """An empty or repeated title gets a new one. Of two that are ours, the one in our order keeps it."""
    if len(set(titles)) == len(titles) and all(titles):
        return tuple(titles)
    places = {title: place for place, title in reversed(list(enumerate(titles))) if title}
    for place, pair in enumerate(itertools.pairwise(titles), 1):
        if pair in itertools.pairwise(COLUMNS):
            places |= {pair[0]: place - 1, pair[1]: place}
    for place in sorted(set(range(len(titles))).difference(places.values())):
        stem = titles[place] or "column"
        names = itertools.chain([stem], (f"{stem}_{n}" for n in itertools.count(2)))
        places[next(name for name in names if name not in places)] = place
    return tuple(sorted(places, key=places.__getitem__))


def _event(row: _Row, decimal_mark: str | None, known: Event | None) -> Event:
    """Raises ValueError."""
    cells = row.ours
    for name, words in _WORDS.items():
        if cells[name] not in words:
            raise ValueError(f"{name} must be one of {', '.join(filter(None, words))}; correct the row")
    if cells["other"] and cells["kind"] not in ("approach", "handover"):
        raise ValueError("only an approach or a handover has an other; put notes into a column of your own")
    numbers = {}
    for name in filter(cells.get, _NUMBERS):
        try:
            numbers[name] = parse_number(cells[name], decimal_mark)
        except ValueError as error:
            raise ValueError(f"{name} {error}") from None
    values: dict[str, Any] = {name: cells[name].removeprefix("'") for name in ("kind", "status", *_TEXTS)}
    values |= {name: numbers.get(name) for name in _DECIMALS}
    for name in _TIMES:
        try:
            values[f"{name}_s"] = parse_moment(cells[name]) if cells[name] or name == "time" else None
        except ValueError as error:
            if not (known and _LOCAL_TIME.fullmatch(cells[name])):
                raise ValueError(f"{name} {error}") from None
            values[f"{name}_s"] = getattr(known, f"{name}_s")
    if cells["kind"] == "burn":
        if lacking := [name for name in _DV_COLUMNS if name not in numbers]:
            raise ValueError(f"{lacking[0]} is empty; fill it in or delete the row")
        values |= {"dv_rtn_m_s": tuple(map(numbers.get, _DV_COLUMNS)), "planned": cells["planned"] == "yes"}
    return Event(**values)


# Two lists of one target as one: after a rename or a restore, or when a file meets the store.


def joined_lists(older: EventList, newer: EventList) -> EventList:
    """An event that is in both has one row, with its older id and its newer figures."""
    twins = _twins(older.events, newer.events)
    paired = {old.id for old in twins.values()}
    only_older = [old for old in older.events if old.id not in paired]
    events = (*only_older, *(_as_one(twins[new.id], new) if new.id in twins else new for new in newer.events))
    columns = dict.fromkeys((older.columns if newer.columns == COLUMNS else ()) + newer.columns + older.columns)
    texts = {line.text for line in newer.lines}
    lines = (*(line for line in older.lines if line.text not in texts), *newer.lines)
    return EventList(events, tuple(columns), lines)


def join_files(old: Path, new: Path) -> None:
    """Move the rows of one file into another. If either cannot be read, both stay as they are."""
    if old.exists() and new.exists():
        with suppress(InputError):
            write_atomic(new, list_csv(joined_lists(*(parse_list(p, read_bytes(p)) for p in (old, new)))))
            old.unlink()


def forgotten(older: Sequence[Event], newer: Sequence[Event]) -> list[Event]:
    """What has surely happened, and only the older list knows of."""
    paired = {old.id for old in _twins(older, newer).values()}
    return [old for old in older if old.status in _SURE and old.id not in paired]


def _twins(older: Sequence[Event], newer: Sequence[Event]) -> dict[str, Event]:
    """The older row of each newer one that has one, by the newer id. The likeliest pairs are made first."""
    unpaired = {old.id: old for old in older}
    twins = {new.id: unpaired.pop(new.id) for new in newer if new.id in unpaired}
    pairs = [
        ("withdrawn" in (old.status, new.status), abs(old.time_s - new.time_s), old.id, new.id)
        for new in newer
        if new.id not in twins
        for old in unpaired.values()
        if _may_be_one(old, new)
    ]
    for _, _, old_id, new_id in sorted(pairs):
        if old_id in unpaired and new_id not in twins:
            twins[new_id] = unpaired.pop(old_id)
    return twins


def _may_be_one(old: Event, new: Event) -> bool:
    if old.kind != new.kind or (old.kind == "approach" and old.other != new.other):
        return False
    if old.kind == "relocation" and old.side != new.side:
        return False
    if old.kind == "box_exit" and old.status == new.status == "predicted":
        return old.side == new.side  # the next exit, however far it has moved
    pause_s = max(old.time_s, new.time_s) - min(old.until_s or old.time_s, new.until_s or new.time_s)
    return pause_s < _SAME_EVENT_S[old.kind]


def _as_one(old: Event, new: Event) -> Event:
    event = old if old.status in _SURE and new.status in _OPEN else new
    if old.id == new.id:
        return replace(event, announced_s=new.announced_s or old.announced_s, notes={**old.notes, **new.notes})
    if old.kind == "box_exit" and old.status == new.status == "observed":
        until_s = max(old.until_s or -math.inf, new.until_s or new.time_s)
        event = replace(event, time_s=min(old.time_s, new.time_s), until_s=until_s)
    name = new.id if old.kind == "approach" else old.id  # the screening would list its own id again
    notes = _both_notes(old.notes, new.notes)
    return replace(event, id=name, announced_s=old.announced_s or new.announced_s, notes=notes)


def _both_notes(first: Mapping[str, str], second: Mapping[str, str]) -> dict[str, str]:
    differing = [name for name in first if name in second and first[name] not in second[name]]
    return {**first, **second} | {name: f"{first[name]} | {second[name]}" for name in differing}
