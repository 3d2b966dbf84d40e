"""Finished files that wait for upload. The folder is the whole queue, so a crash cannot spoil it."""

import contextlib
import logging
import math
import os
import shutil
import threading
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from geotdoa.common.atomic import PARTIAL_SUFFIX, write_atomic
from geotdoa.common.capture import parse_file_name
from geotdoa.common.capture_file import CaptureError, decode_meta
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.config import OutboxSettings

log = logging.getLogger(__name__)

_MAX_IN_MEMORY = 10
_TWIN_MARK = "+"  # after the name of a file that another target's has too


def upload_name(name: str) -> str:
    """What a file of the outbox is called at the center."""
    return name.rstrip(_TWIN_MARK)


class Outbox:
    """Shared by the loop and the uplink's thread. Its lock is never held across a network call.

    A file that cannot be written waits in memory, so a station with a dead disk still reaches the center.
    Refused files are set aside within the same limits of size, and are the first to be deleted.
    """

    def __init__(self, data_dir: Path, settings: OutboxSettings, clock: Clock) -> None:
        self._folder, self._refused_folder = data_dir / "outbox", data_dir / "refused"
        self.settings = settings
        self._clock = clock
        self._lock = threading.RLock()
        self._waiting: dict[str, int] = {}  # name: size, oldest first
        self._refused: dict[str, int] = {}
        self._in_memory: dict[str, bytes] = {}
        self._stuck: set[str] = set()  # done with, but the disk would not let them go
        self._allowance_bytes: int | None = None  # all that it may hold while the disk is at its floor
        self.arrival = threading.Event()
        self.backlog_bytes = self.lost = 0
        self.last_loss_s = -math.inf
        self.error = ""
        with contextlib.suppress(OSError):  # `put` reports it
            self._folder.mkdir(parents=True, exist_ok=True)
        for name in _names(self._folder):
            if name.startswith(".") and name.endswith(PARTIAL_SUFFIX):
                _delete(self._folder / name)
        self.rescan()

    def __len__(self) -> int:
        return len(self._waiting)

    def __contains__(self, name: str) -> bool:
        return name in self._waiting

    def free_bytes(self) -> int | None:
        try:
            return shutil.disk_usage(self._folder).free
        except OSError:
            return None

    def is_below_floor(self) -> bool:
        free = self.free_bytes()
        return free is not None and free < self.settings.min_free_bytes

    def rescan(self) -> None:
        """Take up files that others have put into the folders, or taken out of the refused."""
        # Counted outside the lock: a month of refused files takes seconds, and the loop must not wait for that.
        known, counted = len(self._refused), sum(1 for _ in _finished_names(self._refused_folder))
        with self._lock:
            is_count_current = known == len(self._refused)  # the loop may have made room meanwhile
            if is_count_current and counted != known:
                self._refused.clear()
                self._refused.update(_sizes(self._refused_folder))
            for name, size in _sizes(self._folder):
                if name not in self._waiting and name not in self._stuck:
                    self._enter(name, size)
                    try:
                        parse_file_name(upload_name(name))
                    except ValueError as error:
                        log.warning("%s; moving it to %s", error, self._refused_folder)
                        self.set_aside(name)

    def put(self, name: str, data: bytes) -> None:
        """Add a file as the newest. It never raises, and never replaces a fuller file of the same name,
        nor the records of another target.
        """
        with self._lock:
            while (waiting := self.read(name)) and _hold_two_targets(waiting, data):
                name += _TWIN_MARK
            if self._waiting.get(name, 0) >= len(data):
                return
            self._forget(name)
            self._make_room(len(data))
            self._enter(name, len(data))
            self._in_memory[name] = data
            self._write_out()
        self.arrival.set()

    def newest_first(self, most: int | None = None) -> list[str]:
        with self._lock:
            return list(islice(reversed(self._waiting), most))

    def read(self, name: str) -> bytes | None:
        """A waiting file; None if it is gone or unreadable, and then it waits no longer."""
        with self._lock:
            if name not in self._waiting:
                return None
            try:
                return self._in_memory.get(name) or (self._folder / name).read_bytes()
            except FileNotFoundError:
                self._forget(name)
            except OSError as error:
                log.error("%s cannot be read (%s); moving it to %s", name, error.strerror, self._refused_folder)
                self._count_loss()
                self.set_aside(name)
            return None

    def settle(self, name: str, sent: bytes, is_refused: bool = False) -> None:
        """Be done with a file that was sent. One that has taken its name meanwhile goes on waiting."""
        with self._lock:
            if self.read(name) != sent:
                return
            if is_refused:
                self.set_aside(name)
            else:
                self.remove(name)

    def remove(self, name: str) -> None:
        with self._lock:
            self._forget(name)
            if not _delete(self._folder / name):
                self._stuck.add(name)

    def set_aside(self, name: str) -> None:
        with self._lock:
            size = self._forget(name)
            try:
                self._refused_folder.mkdir(exist_ok=True)
                (self._folder / name).replace(self._refused_folder / name)
                self._refused[name] = size
            except OSError:
                if os.path.lexists(self._folder / name):
                    self._stuck.add(name)

    def refused_names(self) -> list[str]:
        """The newest first."""
        with self._lock:
            return list(reversed(self._refused))

    def read_refused(self, name: str) -> bytes | None:
        """None if it is unreadable, or is not named as a capture: what others have left may have any size."""
        with contextlib.suppress(OSError, ValueError):
            parse_file_name(upload_name(name))
            return (self._refused_folder / name).read_bytes()
        return None

    def remove_refused(self, name: str) -> None:
        with self._lock:
            self._refused.pop(name, None)
            _delete(self._refused_folder / name)

    def _enter(self, name: str, size: int) -> None:
        self._waiting[name] = size
        self.backlog_bytes += size

    def _forget(self, name: str) -> int:
        self._in_memory.pop(name, None)
        size = self._waiting.pop(name, 0)
        self.backlog_bytes -= size
        return size

    def _count_loss(self) -> None:
        self.lost += 1
        self.last_loss_s = self._clock.now()

    def _make_room(self, size: int) -> None:
        held = self.backlog_bytes + sum(self._refused.values())
        excess = max(held + size - self.settings.max_bytes, self._excess_at_floor(held, size))
        while excess > 0 and self._refused:
            oldest = next(iter(self._refused))
            excess -= self._refused.pop(oldest)
            _delete(self._refused_folder / oldest)
        # The newest stays, whatever else has filled the disk: it may be on its way to the center.
        while excess > 0 and len(self._waiting) > 1:
            oldest = next(iter(self._waiting))
            excess -= self._waiting[oldest]
            self.remove(oldest)
            self._count_loss()

    def _excess_at_floor(self, held: int, size: int) -> float:
        """The bytes to delete for the sake of free space.

        At the floor the outbox stops growing, but does not shrink: whatever else fills the disk would take all
        that it gave up. Nothing is deleted where even all would not restore the floor, or while writes fail.
        """
        free = self.free_bytes()
        shortfall = 0 if free is None else self.settings.min_free_bytes - (free - size)
        if not 0 < shortfall <= held:
            self._allowance_bytes = None
            return 0
        if self._allowance_bytes is None:
            self._allowance_bytes = held
        return 0 if self.error else min(shortfall, held + size - self._allowance_bytes)

    def _write_out(self) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            for name in list(self._in_memory):
                write_atomic(self._folder / name, self._in_memory[name])
                del self._in_memory[name]
            self.error = ""
        except OSError as error:
            self.error = f"{self._folder}: {error.strerror}"
        if len(self._in_memory) > _MAX_IN_MEMORY:
            self._forget(next(iter(self._in_memory)))
            self._count_loss()


def _hold_two_targets(*files: bytes) -> bool:
    try:
        metas = [decode_meta(data) for data in files]
    except CaptureError:
        return False
    return len({str(meta.get("target")) for meta in metas if meta.get("seconds")}) > 1


def _names(folder: Path) -> Iterator[str]:
    """Of all its files. A glob would hold a kilobyte for each at once, too much for a long backlog."""
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            with contextlib.suppress(OSError):
                if entry.is_file():
                    yield entry.name


def _finished_names(folder: Path) -> Iterator[str]:
    return (name for name in _names(folder) if not name.startswith("."))


def _sizes(folder: Path) -> Iterator[tuple[str, int]]:
    """Each finished file's name and size, in the order of the times in the names."""
    for name in sorted(_finished_names(folder), key=lambda name: name.rpartition("_")[2]):
        with contextlib.suppress(OSError):
            yield name, os.path.getsize(f"{folder}/{name}")  # noqa: PTH202 - a Path would intern each name


def _delete(path: Path) -> bool:
    """Whether the file is gone."""
    with contextlib.suppress(OSError):
        path.unlink()
    return not os.path.lexists(path)
