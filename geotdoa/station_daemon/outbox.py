"""Finished files that wait for upload. The folder is the whole queue, so a crash cannot spoil it."""

import contextlib
import copy
import logging
import math
import os
import shutil
import threading
from itertools import chain, islice
from pathlib import Path

from geotdoa.common.atomic import PARTIAL_SUFFIX, write_atomic
from geotdoa.common.capture_file import CaptureError, decode_meta
from geotdoa.station_daemon.backlog import Backlog
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.config import OutboxSettings

log = logging.getLogger(__name__)

_MAX_IN_MEMORY_BYTES = 8e6  # 45 minutes of records, and what the station can spare of its 100 MB
_ENTRY_BYTES = 250  # what a file in memory takes beside its content
_MOST_WRITES, _MOST_DELETIONS = 100, 1000  # for one new file, so that the loop is never held up for long
_MOST_RESCANNED = 3000  # more refused files take too long to count again each minute
_INODE_BYTES = 65536  # what a free inode counts for: small files use up a disk's inodes before its bytes
_TWIN_MARK = "+"  # added to a file's name if another target's file has the same name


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
        self._changes = 0  # counts the loop's new files, so that a scan can tell that it is out of date
        self._has_stuck_files = False  # which were done with, but could not leave the folder
        self._in_memory: dict[str, bytes] = {}  # the oldest first, and all newer than those on the disk
        self._in_memory_bytes = 0
        self._allowance_bytes: int | None = None  # all that it may hold while the disk is at its floor
        self.arrival = threading.Event()
        self.lost = 0
        self.last_loss_s = -math.inf
        self.error = ""
        with contextlib.suppress(OSError):  # `put` reports it
            self._folder.mkdir(parents=True, exist_ok=True)
        self._waiting = Backlog.read(self._folder, self._clear_away)
        self._refused = Backlog.read(self._refused_folder)
        self._to_offer = copy.deepcopy(self._refused)  # the refused files that the center may yet take

    def __len__(self) -> int:
        return len(self._waiting) + len(self._in_memory)

    def __contains__(self, name: str) -> bool:
        with self._lock:
            return name in self._in_memory or name in self._waiting

    @property
    def backlog_bytes(self) -> int:
        return self._waiting.size_bytes + self._in_memory_bytes

    def free_bytes(self) -> int | None:
        try:
            return shutil.disk_usage(self._folder).free
        except OSError:
            return None

    def is_below_floor(self) -> bool:
        return self._room_bytes() < self.settings.min_free_bytes

    def rescan(self) -> None:
        """Take up files that someone has moved into or out of the folders. The uplink's thread calls it.

        The folders are read without the lock, so that the loop is not held up.
        """
        if self._has_stuck_files:
            return  # a scan would find and send them again each minute, so they wait for the next start
        with self._lock:
            changes = self._changes
        waiting = Backlog.read(self._folder, self._set_other_file_aside)
        refused = Backlog.read(self._refused_folder) if len(self._refused) <= _MOST_RESCANNED else self._refused
        with self._lock:
            if changes == self._changes:
                self._waiting, self._refused = waiting, refused

    def put(self, name: str, data: bytes) -> None:
        """Add a file as the newest. It never replaces a larger file, or the records of another target."""
        with self._lock:
            self._changes += 1
            while (waiting := self.read(name)) and _hold_two_targets(waiting, data):
                name += _TWIN_MARK
            if len(waiting or b"") >= len(data):
                return
            self._make_room(len(data))
            self._forget(name)
            self._in_memory[name] = data
            self._in_memory_bytes += len(data)
            self._write_out()
        self.arrival.set()

    def newest_first(self, most: int | None = None) -> list[str]:
        with self._lock:
            return list(islice(chain(reversed(self._in_memory), reversed(self._waiting)), most))

    def read(self, name: str) -> bytes | None:
        """A waiting file; None if it is gone or unreadable, and then it waits no longer."""
        with self._lock:
            if name in self._in_memory or name not in self._waiting:
                return self._in_memory.get(name)
            try:
                return (self._folder / name).read_bytes()
            except FileNotFoundError:
                self._forget(name)
            except OSError as error:
                log.error("%s cannot be read (%s); moving it to %s", name, error.strerror, self._refused_folder)
                self._count_loss()
                self.set_aside(name)
            return None

    def settle(self, name: str, sent: bytes, is_refused: bool = False, offer_again: bool = False) -> None:
        """Be done with a file that was sent. A file that has replaced it meanwhile goes on waiting."""
        with self._lock:
            if self.read(name) != sent:
                return
            if is_refused:
                self.set_aside(name, offer_again)
            else:
                self.remove(name)

    def remove(self, name: str) -> None:
        with self._lock:
            self._forget(name)
            if not _delete(self._folder / name):
                self._has_stuck_files = True

    def set_aside(self, name: str, offer_again: bool = True) -> None:
        with self._lock:
            if self._take_from_memory(name):
                self._count_loss()
                return
            size_bytes = self._waiting.discard(name)
            if (new_name := self._move_to_refused(name)) is None:
                self._has_stuck_files = True
                return
            self._refused.add(new_name, size_bytes)
            if offer_again:
                self._to_offer.add(new_name)

    def next_offer(self) -> tuple[str, bytes] | None:
        """The name and content of the refused file that has waited longest for another try.

        It moves to the back of the queue, so that a file which keeps failing cannot block the others.
        """
        while len(self._to_offer):
            with self._lock, contextlib.suppress(OSError):
                self._to_offer.discard(name := self._to_offer[0])
                data = (self._refused_folder / name).read_bytes()
                self._to_offer.add(name)
                return name, data
        return None

    def stop_offering(self, name: str) -> None:
        with self._lock:
            self._to_offer.discard(name)

    def remove_refused(self, name: str) -> None:
        with self._lock:
            self.stop_offering(name)
            self._refused.discard(name)
            _delete(self._refused_folder / name)

    def _clear_away(self, name: str) -> None:
        """At the start, a partial file is what a crash has left."""
        if name.startswith(".") and name.endswith(PARTIAL_SUFFIX):
            _delete(self._folder / name)
        self._set_other_file_aside(name)

    def _set_other_file_aside(self, name: str) -> None:
        """A file that is no capture is somebody's own, so it is neither sent nor ever deleted."""
        if not name.startswith(".") and self._move_to_refused(name):
            log.warning("%s is not named as a capture file; moved it to %s", name, self._refused_folder)

    def _move_to_refused(self, name: str) -> str | None:
        """Returns the file's name there, or None if it could not be moved."""
        new_name = name
        while os.path.lexists(self._refused_folder / new_name):
            new_name += _TWIN_MARK
        try:
            self._refused_folder.mkdir(exist_ok=True)
            (self._folder / name).replace(self._refused_folder / new_name)
        except OSError:
            return None
        return new_name

    def _forget(self, name: str) -> None:
        if not self._take_from_memory(name):
            self._waiting.discard(name)

    def _take_from_memory(self, name: str) -> bytes | None:
        data = self._in_memory.pop(name, None)
        self._in_memory_bytes -= len(data or b"")
        return data

    def _count_loss(self) -> None:
        self.lost += 1
        self.last_loss_s = self._clock.now()

    def _held_bytes(self) -> int:
        return self._waiting.size_bytes + self._refused.size_bytes

    def _room_bytes(self) -> float:
        """Infinite if the disk does not say."""
        try:
            disk = os.statvfs(self._folder)
            inodes_bytes = disk.f_favail * _INODE_BYTES if disk.f_files else math.inf
            return min(shutil.disk_usage(self._folder).free, inodes_bytes)
        except OSError:
            return math.inf

    def _make_room(self, size: int) -> None:
        """Nothing is deleted while writes fail, since the outbox then takes no more of the disk."""
        held = self._held_bytes()
        excess = max(held + size - (self.settings.max_bytes or math.inf), self._excess_at_floor(held, size))
        for _ in range(0 if self.error else _MOST_DELETIONS):
            backlog = self._refused if len(self._refused) else self._waiting
            # The newest file is never deleted, since it may be on its way to the center.
            if held - self._held_bytes() >= excess or (backlog is self._waiting and len(backlog) <= 1):
                return
            backlog.discard(oldest := backlog[0])
            if _delete((self._folder if backlog is self._waiting else self._refused_folder) / oldest):
                self._count_loss()

    def _excess_at_floor(self, held: int, size: int) -> float:
        """The bytes to delete for the sake of free space.

        At the floor the outbox stops growing, but does not shrink: whatever else fills the disk would take all
        that it gave up. Nothing is deleted if deleting everything would not restore the floor.
        """
        shortfall = self.settings.min_free_bytes - (self._room_bytes() - size)
        if not 0 < shortfall <= held:
            self._allowance_bytes = None
            return 0
        if self._allowance_bytes is None:
            self._allowance_bytes = held
        return min(shortfall, held + size - self._allowance_bytes)

    def _write_out(self) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            for name, data in list(islice(self._in_memory.items(), _MOST_WRITES)):
                write_atomic(self._folder / name, data)
                self._waiting.add(name, len(data))
                self._take_from_memory(name)
            self.error = ""
        except OSError as error:
            self.error = f"{self._folder}: {error.strerror}"
        while self._in_memory_bytes + _ENTRY_BYTES * len(self._in_memory) > _MAX_IN_MEMORY_BYTES:
            self._take_from_memory(next(iter(self._in_memory)))
            self._count_loss()


def _delete(path: Path) -> bool:
    """Whether the file is gone."""
    with contextlib.suppress(OSError):
        path.unlink()
    return not os.path.lexists(path)


def _hold_two_targets(*files: bytes) -> bool:
    try:
        metas = [decode_meta(data) for data in files]
    except CaptureError:
        return False
    return len({str(meta.get("target")) for meta in metas if meta.get("seconds")}) > 1
