"""What a center holds at the end, read with no code of its own, and how two of them differ."""

import csv
import json
import math
import sqlite3
from contextlib import closing
from datetime import datetime
from itertools import zip_longest

import numpy as np

TOLERANCE_M = 0.01  # between two orbits of one day
_TOLERANCE_S = 60  # between two times of one event

# Without the times of arrival and the counts of work done, which the mishaps rightly change.
_TABLES = {
    "capture": "*",
    "raw_point": "*",
    "station_minute": "*",
    "source": "*",
    "minute": "band, minute, due_s, kept_bytes, failure",
    "attempt": "kind, target, part, outcome, reason",
}


def read_rows(data_dir, table, columns="*"):
    with closing(sqlite3.connect(data_dir / "store.sqlite")) as store:
        return set(store.execute(f"SELECT {columns} FROM {table}"))


def differences(one, other):
    """A sentence for each way in which two data folders differ."""
    found = []
    for table, columns in _TABLES.items():
        found += _only_in_one(table, *(read_rows(folder, table, columns) for folder in (one, other)))
    found += _unlike_events(events_of(one), events_of(other))
    names = [_file_names(folder) for folder in (one, other)]
    found += _only_in_one("files", *names)
    for name in sorted(names[0] & names[1]):
        if name.endswith("/ephemeris.csv"):
            if not (apart_m := _apart_m(one / name, other / name)) <= TOLERANCE_M:
                found.append(f"{name}: {apart_m:.3f} m apart")
        elif name.endswith(("/catalog.csv", "/latest.tle")):
            lines = (set((folder / name).read_text().splitlines()) for folder in (one, other))
            found += _only_in_one(name, *lines)
        elif name.endswith("/approaches.json"):
            found += _only_in_one(name, _pairs(one / name), _pairs(other / name))
        elif name.endswith("/summary.json"):
            found += _only_in_one(name, _verdict(one / name), _verdict(other / name))
    return found


def events_of(data_dir):
    """Kind, status and time of those that stand. Ids and withdrawn rows follow the order of the fits."""
    rows = []
    for path in sorted(data_dir.glob("catalog/*/events.csv")):
        rows += csv.DictReader(path.read_text().splitlines())
    times_s = (datetime.fromisoformat(row["time"]).timestamp() for row in rows)
    events = ((row["kind"], row["status"], time_s) for row, time_s in zip(rows, times_s, strict=True))
    return sorted(event for event in events if event[1] != "withdrawn")


def _unlike_events(ones, others):
    pairs = zip_longest(ones, others, fillvalue=("", "", 0))
    return [f"events: {a} and {b}" for a, b in pairs if a[:2] != b[:2] or abs(a[2] - b[2]) > _TOLERANCE_S][:1]


def _only_in_one(what, ones, others):
    sides = ("first", ones - others), ("second", others - ones)
    return [f"{what}: {len(odd)} only in the {side}, as {min(odd, key=str)}" for side, odd in sides if odd]


def _file_names(data_dir):
    """Without earlier fits, and CDMs, whose names are ids. Both follow the order of the fits."""
    folders = "catalog", "archive", "rejected", "inbox"
    paths = (path.relative_to(data_dir) for folder in folders for path in (data_dir / folder).rglob("*"))
    return {
        str(path)
        for path in paths
        if (data_dir / path).is_file() and not {"versions", "cdm", ".current.geotdoa-previous"} & {*path.parts}
    }


def _apart_m(one, other):
    tracks = []
    for path in one, other:
        with path.open() as file:
            tracks.append({row["time"]: [float(row[f"{x}_m"]) for x in "xyz"] for row in csv.DictReader(file)})
    if tracks[0].keys() != tracks[1].keys():
        return math.inf
    return np.linalg.norm(np.subtract(*(list(track.values()) for track in tracks)), axis=1).max()


def _pairs(path):
    pairs = json.loads(path.read_text())["pairs"]
    return {
        (p["other"], p["start"], p["end"], *(round(a["distance_m"]) for a in p["approaches"])) for p in pairs
    }


def _verdict(path):
    summary = json.loads(path.read_text())
    data = summary.get("data") or {}
    return {("status", summary["status"]), *((key, data.get(key)) for key in ("start", "end", "points"))}
