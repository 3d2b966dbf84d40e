"""`events.csv`: a target's burns, box exits and close approaches, one row each. Needs no Java.

The file is also the memory of their identities, so it is read back, however a spreadsheet has saved it.
Columns that a user has added stay with their rows.
"""

import csv
import io
import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, cast, get_args

from geotdoa.center_service.formats.text.csv_rows import Row, read_rows
from geotdoa.center_service.orbit.dynamics.burn import Triple
from geotdoa.common.atomic import write_atomic
from geotdoa.common.errors import InputError, NewerFormat
from geotdoa.common.times import DAY_S, format_time

FORMAT = 1
EVENTS_FILE = "events.csv"

Kind = Literal["burn", "box_exit", "approach"]
EventStatus = Literal["provisional", "confirmed", "predicted", "observed", "withdrawn"]

_DV_COLUMNS = ("dv_r_m_s", "dv_t_m_s", "dv_n_m_s")
_TEXTS = ("side", "other", "source")
_TIMES = ("until", "announced")
_DECIMALS = {"duration_s": 0, "sigma_time_s": 0, "distance_m": 1, "sigma_m": 1}
COLUMNS = (
    *("time", "kind", "status", "id", "dv_m_s", *_DV_COLUMNS, "duration_s", "sigma_time_s", "planned"),
    *("side", "until", "other", "distance_m", "sigma_m", "source", "announced", "format"),
)
_RUNS = re.compile(r"[-=+@'\s]")  # a spreadsheet would run a cell that starts so, or drop the character


@dataclass(frozen=True, kw_only=True)
class Event:
    id: str
    kind: Kind
    time_s: float
    status: EventStatus
    source: str = ""  # the entry that last spoke of it: a day, or `current`
    # Of a burn:
    dv_rtn_m_s: Triple | None = None
    duration_s: float | None = None
    sigma_time_s: float | None = None
    planned: bool = False
    announced_s: float | None = None  # when it raised the alert, by the center's clock
    # Of a box exit:
    side: str = ""
    until_s: float | None = None  # the last entry that still found it outside within a day
    # Of an approach:
    other: str = ""
    distance_m: float | None = None
    sigma_m: float | None = None
    notes: Mapping[str, str] = field(default_factory=dict, hash=False)  # the user's own cells, by column

    @property
    def dv_m_s(self) -> float:
        return float(sum(dv**2 for dv in self.dv_rtn_m_s or ()) ** 0.5)


def write_events(path: Path, events: Iterable[Event]) -> None:
    """In time order. A file that would not change is left alone."""
    events = sorted(events, key=lambda event: (event.time_s, event.id))
    added_columns = dict.fromkeys(column for event in events for column in event.notes)
    text = io.StringIO()
    writer = csv.DictWriter(text, [*COLUMNS, *added_columns], lineterminator="\n")
    writer.writeheader()
    writer.writerows(map(_cells, events))
    data = text.getvalue().encode(errors="surrogateescape")  # a note in a code page keeps its bytes
    if not path.is_file() or path.read_bytes() != data:
        write_atomic(path, data)


def read_events(path: Path) -> list[Event]:
    """Empty if there is no file. Raises InputError."""
    required = (*COLUMNS[:4], *_DV_COLUMNS, "format")
    rows = read_rows(path, required) if path.exists() else []
    if not rows:
        return []
    if rows[0].count("format") > FORMAT:
        raise NewerFormat(f"{path}: format {rows[0].text('format')} is newer than {FORMAT}; upgrade geotdoa")
    table = replace(rows[0].table, index=_each_column(rows[0].table.header))
    events = (_event(replace(row, table=table)) for row in rows)
    return list({event.id: event for event in events}.values())


def _each_column(titles: Iterable[str]) -> dict[str, int]:
    """Their places by name. A title that is empty or taken gets a number, so that no column hides another."""
    index: dict[str, int] = {}
    for place, title in enumerate(titles):
        stem = title or "column"
        names = itertools.chain([stem], (f"{stem}_{n}" for n in itertools.count(2)))
        index[next(name for name in names if name not in index)] = place
    return index


def _cells(event: Event) -> dict[str, object]:
    cells: dict[str, object] = {**event.notes, "kind": event.kind, "status": event.status, "format": FORMAT}
    cells |= {name: _as_text(getattr(event, name)) for name in ("id", *_TEXTS)}
    for name in ("time", *_TIMES):
        if (time_s := getattr(event, f"{name}_s")) is not None:
            cells[name] = format_time(round(time_s))
    for name, decimals in _DECIMALS.items():
        if (value := getattr(event, name)) is not None:
            cells[name] = f"{value:.{decimals}f}"
    if event.dv_rtn_m_s:
        cells |= {name: f"{dv:.5f}" for name, dv in zip(_DV_COLUMNS, event.dv_rtn_m_s, strict=True)}
        cells |= {"dv_m_s": f"{event.dv_m_s:.5f}", "planned": "yes" if event.planned else "no"}
    return cells


def _as_text(text: str) -> str:
    one_line = " ".join(text.split()).encode(errors="backslashreplace").decode()
    return f"'{one_line}" if _RUNS.match(one_line) else one_line


def _event(row: Row) -> Event:
    for column, allowed in (("kind", get_args(Kind)), ("status", get_args(EventStatus))):
        if row.text(column) not in allowed:
            raise InputError(f"{row.place}: {column} must be one of {', '.join(allowed)}; correct the row")
    if not row.text("id"):
        raise InputError(f"{row.place}: id is empty; fill it in or delete the row")
    values: dict[str, Any] = {name: row.text(name).removeprefix("'") for name in ("id", *_TEXTS)}
    values |= {f"{name}_s": row.time_s(name) for name in _TIMES if row.text(name)}
    values |= {name: row.number(name) for name in _DECIMALS if row.text(name)}
    if row.text("kind") == "burn":
        values |= {"dv_rtn_m_s": tuple(map(row.number, _DV_COLUMNS)), "planned": row.text("planned") == "yes"}
    values["notes"] = {
        name: row.text(name) for name in row.table.index if name not in COLUMNS and row.text(name)
    }
    kind, status = cast(Kind, row.text("kind")), cast(EventStatus, row.text("status"))
    return Event(kind=kind, status=status, time_s=row.time_s("time"), **values)


# Two lists of one target's events as one: after a rename, or when a backup meets a list that was made anew.

_SAME_EVENT_S = {"burn": 3600.0, "approach": 3 * 3600.0, "box_exit": DAY_S}
_OPEN, _SURE = ("provisional", "predicted"), ("confirmed", "observed")


def merged_events(older: Sequence[Event], newer: Sequence[Event]) -> list[Event]:
    """An event that is in both has one row, with its older id and its newer figures."""
    twins = _twins(older, newer)
    paired = {old.id for old in twins.values()}
    only_older = [old for old in older if old.id not in paired]
    return [*only_older, *(_as_one(twins[new.id], new) if new.id in twins else new for new in newer)]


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
    if (old.kind, old.other) != (new.kind, new.other):
        return False
    if old.kind == "box_exit" and old.status == new.status == "predicted":
        return old.side == new.side  # the next exit, however far it has moved
    pause_s = max(old.time_s, new.time_s) - min(old.until_s or old.time_s, new.until_s or new.time_s)
    return pause_s < _SAME_EVENT_S[old.kind]


def _as_one(old: Event, new: Event) -> Event:
    event = old if old.status in _SURE and new.status in _OPEN else new
    if old.kind == "box_exit" and old.status == new.status == "observed":
        until_s = max(old.until_s or -math.inf, new.until_s or new.time_s)
        event = replace(event, time_s=min(old.time_s, new.time_s), until_s=until_s)
    name = new.id if old.kind == "approach" else old.id  # the screening would list its own id again
    return replace(
        event, id=name, announced_s=old.announced_s or new.announced_s, notes={**old.notes, **new.notes}
    )
