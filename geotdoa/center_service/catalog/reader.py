"""The one reader of the catalog: its cache, and the rule for the best entry at a time. Needs no Java.

A time goes to its own day's entry. Otherwise it goes to the entry in whose data it lies deepest, or to whose
data it lies nearest. Beyond the end of their data, the days count as `CURRENT_LEAD_S` farther off than
`current`, which also takes over from a day's own entry where that has no data and `current` is nearer.
The newest orbit is the one that this rule gives for a time after all data.
"""

import math
import os
import re
import threading
import time
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from datetime import date
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from geotdoa.center_service.catalog.entry_folder import checksum
from geotdoa.center_service.catalog.summary import SUMMARY_FILE, Summary, data_span_s, read_summary
from geotdoa.center_service.catalog.watch_file import CURRENT, CURRENT_LEAD_S
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import DAY_S, to_unix

T = TypeVar("T")
Guard = Callable[[], AbstractContextManager[object]]
"""Makes a context that notes a file that cannot be read, and goes on after the block."""

CATALOG_FILE = "catalog.csv"
_DAY_NAME = re.compile(r"\d{4}-\d\d-\d\d")
_SUMMARIES_KEPT = 2000  # twelve targets, each with the 80 days that a look at one day reads, twice over
_FOLDERS_KEPT = 64
_CLOCK_TICK_NS = 20_000_000  # a file's ctime moves in steps of up to 10 ms
_OWN_DAY_S = 1e9  # a head start that no other entry makes up

_cache: defaultdict[object, OrderedDict[Path, tuple[Hashable, Any]]] = defaultdict(OrderedDict)
_lock = threading.Lock()


def read_once(read: Callable[[Path], T], path: Path, keep: int = 500, within: str = "") -> T:
    """`read(path)`, remembered until the file or folder is changed or replaced. Errors are not remembered.

    For each function `read`, only the `keep` paths that were last asked for stay in memory. If `path` is a
    folder, `within` names a file in it whose changes count too.
    """
    version = _version(path), within and _version(f"{path}/{within}")
    with _lock:
        known = _cache[read].get(path)
    value = known[1] if known and known[0] == version else read(path)
    with _lock:
        values = _cache[read]
        values[path] = version, value
        values.move_to_end(path)
        while len(values) > keep:
            values.popitem(last=False)
    return cast(T, value)


def _version(path: Path | str) -> Hashable:
    """A value that differs after any change of a file, or of the names in a folder.

    A missing file has no lasting version, nor has one that is so new that a second change could get its ctime.
    """
    try:
        status = os.stat(path)  # noqa: PTH116 (a Path for each of thousands of days would cost more)
    except OSError:
        return object()
    is_settled = abs(time.time_ns() - status.st_ctime_ns) > _CLOCK_TICK_NS
    return (status.st_ino, status.st_ctime_ns, status.st_size) if is_settled else object()


class Published(NamedTuple):
    """An entry as it stands in its folder."""

    folder: Path
    summary: Summary

    @property
    def name(self) -> str:
        """Its day, or `current`."""
        return self.folder.name

    @property
    def is_current(self) -> bool:
        return self.folder.name == CURRENT

    @property
    def data_end_s(self) -> float:
        return data_span_s(self.summary)[1]


def entry_folders(target_folder: Path) -> dict[date, Path]:
    """A target's days, the oldest first."""
    return read_once(_list_days, target_folder, _FOLDERS_KEPT).copy() if target_folder.is_dir() else {}


def target_names(catalog_folder: Path) -> list[str]:
    return sorted(folder.name for folder in catalog_folder.iterdir() if is_target_folder(folder))


def is_target_folder(folder: Path) -> bool:
    """A target that has no entry yet has its `catalog.csv`."""
    with suppress(PermissionError):  # such as `lost+found`
        entries = chain([folder / CURRENT], entry_folders(folder).values())
        return (folder / CATALOG_FILE).exists() or any((entry / SUMMARY_FILE).exists() for entry in entries)
    return False


def summary_of(folder: Path) -> Summary:
    """Raises GeotdoaError if there is no entry, or a damaged one."""
    return read_once(_read_summary_file, folder / SUMMARY_FILE, _SUMMARIES_KEPT)


def summary_in(folder: Path) -> Summary | None:
    """None where there is no entry, or a damaged one, which the index reports."""
    with _ignoring_damage():
        return summary_of(folder)
    return None


def whole_entry(folder: Path) -> Summary | None:
    """Its summary, if it has an orbit and all its files."""
    summary = summary_in(folder)
    return summary if summary and summary.has_orbit and is_whole(folder, summary) else None


def is_whole(folder: Path, summary: Summary) -> bool:
    """Whether all its files are there, unchanged. The summary is written last, so only later files are read."""
    with suppress(OSError):
        written_ns = (folder / SUMMARY_FILE).stat().st_mtime_ns
        paths = ((folder / name, sha) for name, sha in summary.files.items())
        return all(path.stat().st_mtime_ns <= written_ns or checksum_of(path) == sha for path, sha in paths)
    return False


def checksum_of(path: Path) -> str:
    return read_once(_read_checksum, path)


def _ignoring_damage() -> AbstractContextManager[object]:
    return suppress(GeotdoaError, OSError)


def newest_days(target_folder: Path, guard: Guard = _ignoring_damage) -> Iterator[Published]:
    """The days' entries from the newest back, failed ones too. A damaged one goes to `guard`."""
    folders: list[Path] = []
    with guard():
        folders = list(entry_folders(target_folder).values())
    for folder in reversed(folders):
        summary = None
        with guard():
            summary = summary_of(folder)
        if summary:
            yield Published(folder, summary)


def newest_orbits(target_folder: Path, guard: Guard = _ignoring_damage) -> list[Published]:
    """The current orbit and the last two days that have one, the best for the present first."""
    entries = list(islice((day for day in newest_days(target_folder, guard) if day.summary.has_orbit), 2))
    with guard():
        if (folder := target_folder / CURRENT).is_dir() and (summary := summary_of(folder)).has_orbit:
            entries.insert(0, Published(folder, summary))
    present_s = max((entry.data_end_s for entry in entries), default=0.0) + 2 * DAY_S  # in no entry's day
    return [entries[index] for index in ranks(entries, np.array([present_s]))[:, 0].argsort(kind="stable")]


def newest_orbit(target_folder: Path, guard: Guard = _ignoring_damage) -> Published | None:
    return next(iter(newest_orbits(target_folder, guard)), None)


def ranks(entries: Sequence[Published], times_s: Floats) -> Floats:
    """(entries, times), the lowest for the best. List the newer entries first, since the first wins a tie."""
    spans_s = np.reshape([data_span_s(entry.summary) for entry in entries], (-1, 2))
    is_current = np.array([entry.is_current for entry in entries], dtype=bool)
    outside_s = np.maximum(spans_s[:, :1] - times_s, times_s - spans_s[:, 1:])  # negative within the data
    outside_s += CURRENT_LEAD_S * (~is_current[:, None] & (times_s > spans_s[:, 1:]))
    midnights_s = np.array([to_unix(entry.summary.day) if entry.summary.day else math.nan for entry in entries])
    is_own = (midnights_s[:, None] == times_s // DAY_S * DAY_S) & ~is_current[:, None]
    gives_way = (outside_s > 0) & (outside_s[is_current].min(axis=0, initial=math.inf) < outside_s)
    return np.asarray(np.where(is_own & ~gives_way, outside_s - _OWN_DAY_S, outside_s))


def _list_days(target_folder: Path) -> dict[date, Path]:
    folders = {}
    with os.scandir(target_folder) as found:
        for name in sorted(each.name for each in found if _DAY_NAME.fullmatch(each.name) and each.is_dir()):
            with suppress(ValueError):
                folders[date.fromisoformat(name)] = target_folder / name
    return folders


def _read_summary_file(path: Path) -> Summary:
    return read_summary(path.parent)


def _read_checksum(path: Path) -> str:
    return checksum(path.read_bytes())
