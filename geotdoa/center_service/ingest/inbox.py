"""Takes the files that rsync, another FTP server or a person puts into `inbox/`, at any depth.

Scans do the work. Watch events only start one early, and tell which files a writer still has open.
"""

import errno
import logging
import os
import stat
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from watchdog.events import (
    FileClosedEvent,
    FileCreatedEvent,
    FileModifiedEvent,
    FileMovedEvent,
    FileSystemEvent,
    FileSystemEventHandler,
)
from watchdog.observers import Observer
from watchdog.observers.api import BaseObserver

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.ingest.archive import Archive, Rejected
from geotdoa.center_service.ingest.checks import PutOff, Refusal, has_zip_end, is_temporary
from geotdoa.center_service.quiet_log import QuietLog
from geotdoa.center_service.store.folders import INBOX
from geotdoa.common import limits
from geotdoa.common.capture_file import read_bounded

log = logging.getLogger(__name__)
_deep_log = QuietLog(log)

ABANDONED_S = 3600.0
_STILL_S = 1.0  # rsync and cp set the date and mode after the last byte, and fail if the file is gone
_PUT_OFF_S = 30.0
_TURN_S = 1.0  # a scan of a large backlog pauses this often, so that the service can stop


def files_below(folder: Path) -> Iterator[tuple[Path, os.stat_result]]:
    """Regular files at any depth. Links are not followed, and what vanishes meanwhile is skipped."""
    for parent, folders, names in os.walk(folder):
        if folders and len(Path(parent).parts) - len(folder.parts) >= limits.FOLDER_DEPTH.most:
            _deep_log.warn(folder, f"skipped {Path(parent, folders[0])}: {limits.FOLDER_DEPTH.fault}")
            folders.clear()
        for name in names:
            with suppress(OSError):
                if stat.S_ISREG((status := Path(parent, name).lstat()).st_mode):
                    yield Path(parent, name), status


@dataclass
class _Sighting:
    """A file that is still in the inbox after a scan."""

    version: tuple[int, int, int]
    since_s: float  # monotonic, since a copied file's own times mean nothing
    is_tried: bool = False
    is_taken: bool = False  # it is in the archive, but could not be deleted here
    retry_s: float = 0.0  # monotonic, for a file that was put off


def _version(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_ino, status.st_size, status.st_mtime_ns


class _Watch(FileSystemEventHandler):
    """Runs in watchdog's thread, which one exception would end."""

    def __init__(self, wake: Callable[[], None]) -> None:
        self._wake = wake
        self.closed_bytes: dict[Path, int | None] = {}  # of each file written to: its size when last closed

    def on_any_event(self, event: FileSystemEvent) -> None:
        path = Path(os.fsdecode(event.src_path))
        if isinstance(event, FileModifiedEvent):
            self.closed_bytes.setdefault(path, None)
            return
        with suppress(OSError):
            if isinstance(event, FileClosedEvent):
                self.closed_bytes[path] = path.stat().st_size
            elif isinstance(event, FileCreatedEvent) and not path.stat().st_size:  # so it was not moved here
                self.closed_bytes.setdefault(path, None)
        self._wake()

    def is_open(self, path: Path, size_bytes: int) -> bool:
        return self.closed_bytes.get(path, size_bytes) != size_bytes


class Inbox:
    def __init__(self, config: CenterConfig, archive: Archive, rejected: Rejected, wake: Callable[[], None]):
        self._settings, self._archive, self._rejected = config.pipeline, archive, rejected
        self._folder = config.data_dir / INBOX
        self._watch = _Watch(wake)
        self._observer: BaseObserver | None = None
        self._seen: dict[Path, _Sighting] = {}
        self._has_fresh = False  # whether the last scan met a file that had only just changed
        self._turns: Iterator[None] | None = None
        self._log = QuietLog(log)
        self._folder.mkdir(exist_ok=True)

    def step(self) -> float:
        """Scan for a while, and return how long to wait before the next step."""
        turns, self._turns = self._turns or self._scan(), None
        deadline_s = time.monotonic() + _TURN_S
        for _ in turns:
            if time.monotonic() > deadline_s:
                self._turns = turns
                return 0.0
        return min(self._settings.scan_s, _STILL_S / 2) if self._has_fresh else self._settings.scan_s

    def is_idle(self) -> bool:
        """Whether no file with a final name waits to be taken or rejected."""
        return all(
            self._is_temporary(path) or ((seen := self._seen.get(path)) is not None and seen.is_taken)
            for path, _ in files_below(self._folder)
        )

    def close(self) -> None:
        if self._observer:
            self._observer.stop()
            self._observer.join()
            self._observer = None

    def _keep_watching(self) -> None:
        if self._observer and all(thread.is_alive() for thread in (self._observer, *self._observer.emitters)):
            return
        self.close()
        self._folder.mkdir(exist_ok=True)
        kinds = [FileCreatedEvent, FileModifiedEvent, FileClosedEvent, FileMovedEvent]
        observer = Observer()
        try:
            observer.schedule(self._watch, str(self._folder), recursive=True, event_filter=list(kinds))
            observer.start()
            self._observer = observer
        except (OSError, RecursionError) as error:
            self._log.warn("watch", f"{self._folder}: cannot be watched ({error}); scans alone find its files")

    def _scan(self) -> Iterator[None]:
        """Look at every file, yielding after each. The files of one minute go together."""
        self._keep_watching()
        self._has_fresh = False
        written = set(self._watch.closed_bytes.copy())
        paths = sorted((path for path, _ in files_below(self._folder)), key=lambda path: path.name[-20:])
        self._seen = {path: self._seen[path] for path in paths if path in self._seen}
        for gone in written.difference(paths):
            self._watch.closed_bytes.pop(gone, None)
        for path in paths:
            try:
                self._look_at(path)
            except OSError as error:
                if path.exists():
                    self._log.warn(error.errno, f"{path} stays in the inbox for now: {error}")
                if error.errno == errno.ENOSPC:  # the other files would not fit either
                    return
            yield

    def _look_at(self, path: Path) -> None:
        status = path.lstat()
        seen = self._seen.get(path)
        if seen is None or seen.version != _version(status):
            seen = self._seen[path] = _Sighting(_version(status), time.monotonic())
        is_temporary, is_open = self._is_temporary(path), self._watch.is_open(path, status.st_size)
        still_s, settle_s = time.monotonic() - seen.since_s, self._settings.settle_s
        self._has_fresh |= still_s < _STILL_S
        if still_s < _STILL_S or (is_open and still_s < settle_s):
            return
        is_settled = still_s >= (ABANDONED_S if is_temporary or is_open else settle_s)
        if seen.is_taken or (not is_settled and (seen.is_tried or is_temporary)):
            return
        if time.monotonic() >= seen.retry_s:
            self._take(path, seen, is_open=is_open, is_settled=is_settled)

    def _take(self, path: Path, seen: _Sighting, *, is_open: bool, is_settled: bool) -> None:
        data = read_bounded(path)
        try:
            self._archive.accept(path.name, data)
        except PutOff as error:
            self._log.warn("future", f"{path} stays in the inbox for now: {error}")
            seen.retry_s = time.monotonic() + _PUT_OFF_S
            return
        except Refusal as refusal:
            is_whole = has_zip_end(data) and not is_open
            if (is_settled or is_whole) and _version(path.lstat()) == seen.version:
                self._rejected.add(path, refusal, move=True)
            seen.is_tried = not has_zip_end(data)
            return
        if _version(path.lstat()) == seen.version:
            try:
                path.unlink()
            except OSError:
                seen.is_taken = True
                raise

    def _is_temporary(self, path: Path) -> bool:
        folders = path.relative_to(self._folder).parts[:-1]
        return is_temporary(path.name) or any(folder.startswith(".") for folder in folders)
