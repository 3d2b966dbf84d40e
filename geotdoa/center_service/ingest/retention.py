"""Keeps `archive/` and `rejected/` within their limits. The store's points and the catalog are never touched.

Age counts from a file's arrival, so that an old backlog gets the same time to meet its partners as live data.

A limit that the config states applies to every file. By default, what never reached the store goes only when
the disk is short. The cheapest loss then comes first: damaged rejected files, correlated minutes, sound
rejected files, and last the minutes that are still of use.
"""

import heapq
import json
import logging
import os
import shutil
import time
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.ingest.archive import NOTE_SUFFIX, Archive, Rejected, reserve_bytes
from geotdoa.center_service.ingest.settings import ARCHIVE_DAYS, ARCHIVE_GB
from geotdoa.center_service.network.beam import BEAM
from geotdoa.center_service.quiet_log import QuietLog
from geotdoa.center_service.store.folders import REJECTED, RETENTION_CLOCK, archive_path
from geotdoa.center_service.store.records import Counter, KeptMinute
from geotdoa.center_service.store.writer import Store
from geotdoa.common.atomic import PARTIAL_SUFFIX, write_atomic
from geotdoa.common.times import DAY_S, format_time

log = logging.getLogger(__name__)

_BATCH_MINUTES = 50  # uploads wait while a batch is deleted
_BATCH_REJECTED = 100_000  # bounds the memory that a flood of tiny files can take
_FAILED_SHARE = 0.1  # of a stated `archive_gb`, for minutes that could not be correlated
_BLOCK_BYTES = 4096
_FREE_INODE_SHARE = 0.02
_USUAL_BACKLOG_FILES = 8  # a station that keeps up reports no more than two minutes' files
_NEVER = 1 << 40  # a minute
_DAMAGED = ("cut", "corrupt", "too_large")  # reasons for which no edit of the config and no upgrade helps
_CLOCK_FORMAT = 1
_DOUBT_S = 7 * DAY_S  # a step of the clock that has lasted so long is believed
_SAVE_S = 3600.0


def trim_archive(config: CenterConfig, store: Store, archive: Archive, now_s: float) -> bool:
    """Delete a batch of whole minutes that are past a limit. Returns whether there may be more."""
    with archive.lock:
        deleted, folders = [], set()
        for (band, minute, *_), limit in islice(_past_limits(config, store, now_s), _BATCH_MINUTES):
            paths = [archive_path(config.data_dir, band, *file) for file in store.files_of(band, minute)]
            deleted.append((band, minute, limit, sum(map(_delete, paths))))
            folders.add(paths[0].parent)
        for folder in folders:
            _remove_if_spent(folder)
        with store.transaction():  # this comes last, since a full disk has no room for it before
            for band, minute, limit, files in deleted:
                store.note_deleted(band, minute)
                store.count(Counter.FILES_DELETED, "archive", limit, files)
    if lost := sum(files for *_, limit, files in deleted if limit in ("unused", "failed")):
        log.warning("deleted %d capture files that gave no points, to make room", lost)
    return len(deleted) == _BATCH_MINUTES


def _past_limits(config: CenterConfig, store: Store, now_s: float) -> Iterator[tuple[KeptMinute, str]]:
    """Minutes, each with the limit that it has passed. The caller deletes each before it asks for the next."""
    limits, gone = config.retention, set[KeptMinute]()
    unused = _unused(config, store, now_s)
    excess_bytes = (
        store.archive_bytes() - (ARCHIVE_GB if limits.archive_gb is None else limits.archive_gb) * 1e9
    )
    if limits.archive_gb is None and excess_bytes > 0:  # spared minutes must not crowd out the newest
        excess_bytes -= store.spared_bytes(unused)
    old_s = now_s - (ARCHIVE_DAYS if limits.archive_days is None else limits.archive_days) * DAY_S

    def take(minutes: list[KeptMinute], limit: str) -> Iterator[tuple[KeptMinute, str]]:
        nonlocal excess_bytes
        for kept in minutes:
            if (limit == "size" and excess_bytes <= 0) or (
                limit in ("disk", "unused") and not _is_short(config)
            ):
                return
            if kept not in gone:
                gone.add(kept)
                excess_bytes -= kept.size_bytes
                yield kept, limit

    awaited = unused | _unsent_since(config, store, unused) if limits.archive_days is None else None
    yield from take(store.oldest_kept(_BATCH_MINUTES, old_s, awaited), "age")
    if excess_bytes > 0:
        spare = unused if limits.archive_gb is None else None
        yield from take(store.oldest_kept(_BATCH_MINUTES, spare=spare), "size")
    if _is_short(config):  # while the disk is full, the partners of young files wait at their stations
        yield from take(store.oldest_kept(_BATCH_MINUTES, now_s - DAY_S, unused), "disk")
        yield from take(store.oldest_kept(_BATCH_MINUTES, now_s - DAY_S), "unused")
    failed = store.failed_kept()
    failed_bytes = sum(kept.size_bytes for kept in failed)
    for kept in failed:
        is_past_share = limits.archive_gb is not None and failed_bytes > _FAILED_SHARE * limits.archive_gb * 1e9
        is_past_limit = is_past_share and (kept.arrived_s < old_s or excess_bytes > 0)
        if not is_past_limit and not (kept.arrived_s < now_s - DAY_S and _is_short(config)):
            return
        failed_bytes -= kept.size_bytes
        yield from take([kept], "failed")


def _unused(config: CenterConfig, store: Store, now_s: float) -> dict[str, int]:
    """A value for `spare` in `Store.oldest_kept` that spares only the minutes which gave the store nothing."""
    return dict.fromkeys(config.in_service(now_s) if config.station else store.senders(), _NEVER)


def _unsent_since(config: CenterConfig, store: Store, stations: Collection[str]) -> dict[str, int]:
    """For each station, the first minute of which it may still hold files. It sends the newest first.

    Files that were rejected for an unknown name may be any station's, and are of no use without their partners.
    """
    if any(names for _, _, names in os.walk(config.data_dir / REJECTED / "foreign")):
        return dict.fromkeys(stations, 0)
    return {
        name: 0
        if state.health.values.get("backlog_files", 0) > _USUAL_BACKLOG_FILES
        else int(since_s // 60) + 1
        for name, state in store.stations().items()
        if name in stations and (since_s := state.reported_s) is not None
    }


def _is_short(config: CenterConfig) -> bool:
    return shutil.disk_usage(config.data_dir).free < config.retention.keep_free_gb * 1e9


class _RejectedFile(NamedTuple):
    arrived_s: float
    path: str  # there may be millions, and a Path takes several times as long
    size_bytes: int  # with its note
    reason: str


def trim_rejected(config: CenterConfig, store: Store, rejected: Rejected, now_s: float) -> None:
    """Delete the oldest rejected files. Those of a newer format wait for an upgrade, and go last."""
    for limit, past in ("age", _too_old), ("size", _too_many), ("disk", _in_the_way):
        count, folders = 0, set()
        for file in past(config, store, now_s):
            with rejected.lock:
                count += _delete(Path(file.path))
                _delete(Path(file.path + NOTE_SUFFIX))
            folders.add(Path(file.path).parent)
        with rejected.lock:
            for folder in sorted(folders, reverse=True):
                _remove_if_spent(folder)
        if count:
            log.warning("deleted %d rejected files (limit: %s)", count, limit)
            store.count(Counter.FILES_DELETED, "rejected", limit, count)


def _rejected_files(config: CenterConfig) -> Iterator[_RejectedFile]:
    """A file and its note are one. A note may stand alone, for a file that was too large to copy."""
    root = config.data_dir / REJECTED
    for folder, _, names in os.walk(root):
        reason, present = os.path.relpath(folder, root).partition("/")[0], set(names)
        for name in names:
            owner = name.removesuffix(NOTE_SUFFIX) or name
            if owner == name or owner not in present:
                with suppress(OSError):
                    status = os.lstat(f"{folder}/{name}")
                    size_bytes = max(status.st_size, _BLOCK_BYTES) + _BLOCK_BYTES * (owner == name)
                    yield _RejectedFile(status.st_ctime, f"{folder}/{owner}", size_bytes, reason)


def _too_old(config: CenterConfig, store: Store, now_s: float) -> list[_RejectedFile]:
    if (days := config.retention.rejected_days) is None:
        return []
    files = _rejected_files(config)
    return [file for file in files if file.reason != "newer_format" and file.arrived_s < now_s - days * DAY_S]


def _too_many(config: CenterConfig, store: Store, now_s: float) -> Iterator[_RejectedFile]:
    if config.retention.rejected_gb is not None:
        files = sorted(_rejected_files(config), key=lambda file: (file.reason == "newer_format", file))
        yield from _first(files, sum(file.size_bytes for file in files) - config.retention.rejected_gb * 1e9)


def _in_the_way(config: CenterConfig, store: Store, now_s: float) -> Iterator[_RejectedFile]:
    """The rejected files that take the room for uploads or the last inodes, whatever `keep_free_gb` is."""
    disk, inodes = shutil.disk_usage(config.data_dir), os.statvfs(config.data_dir)
    lacking_bytes = max(config.retention.keep_free_gb * 1e9, 2 * reserve_bytes(disk.total)) - disk.free
    lacking_inodes = _FREE_INODE_SHARE * inodes.f_files - inodes.f_favail
    if lacking_bytes <= 0 and lacking_inodes <= 0:
        return
    can_archive_give = _is_short(config) and bool(
        store.oldest_kept(1, now_s - DAY_S, _unused(config, store, now_s))
    )
    files = heapq.nsmallest(
        _BATCH_REJECTED,
        (file for file in _rejected_files(config) if file.reason in _DAMAGED or not can_archive_give),
        key=lambda file: (file.reason not in _DAMAGED, file.reason == "newer_format", file),
    )
    yield from _first(files, lacking_bytes, lacking_inodes / 2)


def _first(files: list[_RejectedFile], size_bytes: float, count: float = 0) -> Iterator[_RejectedFile]:
    """The first files, up to the one with which both a size and a count are reached."""
    for file in files:
        if size_bytes <= 0 and count <= 0:
            return
        yield file
        size_bytes, count = size_bytes - file.size_bytes, count - 1


def _delete(path: Path) -> bool:
    with suppress(FileNotFoundError):
        path.unlink()
        return True
    return False


def _remove_if_spent(folder: Path) -> None:
    """Remove a folder that holds nothing, or only what a crash left half written."""
    with suppress(FileNotFoundError):
        if all(path.name.startswith(".") and path.suffix == PARTIAL_SUFFIX for path in folder.iterdir()):
            shutil.rmtree(folder)


class RetentionClock:
    """The time by which retention judges age. A clock that jumps ahead must not empty the archive.

    It is the center's clock, but at most a day past the time that GPS labels and the running time prove.
    """

    def __init__(self, data_dir: Path, store: Store) -> None:
        self._path, self._store = data_dir / RETENTION_CLOCK, store
        self._proven_s, self._saved_s = time.time(), 0.0
        with suppress(OSError, ValueError, KeyError, TypeError):
            self._proven_s = float(json.loads(self._path.read_bytes())["vouched_s"])
        self._asked_s = self._agreed_s = time.monotonic()
        self._log = QuietLog(log, DAY_S)

    def now_s(self, config: CenterConfig) -> float:
        clock_s, running_s = time.time(), time.monotonic()
        newest_s = 60 * max(self._store.last_minute(target) or 0 for target in (*config.target, BEAM))
        self._proven_s = max(self._proven_s + running_s - self._asked_s, newest_s)
        self._asked_s = running_s
        if running_s > self._agreed_s + _DOUBT_S:
            self._proven_s = clock_s
        if abs(clock_s - self._proven_s) <= DAY_S:
            self._agreed_s = running_s
            # Files that came while the clock was ahead would otherwise not age.
            self._store.limit_arrivals(clock_s + DAY_S)
        else:
            expected = format_time(round(self._proven_s))
            self._log.warn("step", f"the clock has stepped, or the center was down: {expected} was expected")
        if abs(self._proven_s - self._saved_s) > _SAVE_S:
            with suppress(OSError):  # a full disk must not stop retention
                state = {"format": _CLOCK_FORMAT, "vouched_s": self._proven_s}
                write_atomic(self._path, json.dumps(state).encode())
                self._saved_s = self._proven_s
        return min(clock_s, self._proven_s + DAY_S)
