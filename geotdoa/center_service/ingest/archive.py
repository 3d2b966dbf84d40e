"""FTP, the inbox and `process` all put good files in `archive/`, and refused ones in `rejected/`."""

import errno
import hashlib
import json
import logging
import os
import re
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.ingest.checks import FUTURE_TOLERANCE_S, Names, PutOff, Refusal, check_file
from geotdoa.center_service.network.bands import band_of, meant_for
from geotdoa.center_service.network.beam import BEAM
from geotdoa.center_service.quiet_log import QuietLog, printable
from geotdoa.center_service.store.folders import REJECTED, archive_path
from geotdoa.center_service.store.records import CaptureRecord, Counter, Report
from geotdoa.center_service.store.writer import Store
from geotdoa.common.atomic import sync, write_atomic
from geotdoa.common.capture import AnyCapture, Share, parse_file_name
from geotdoa.common.capture_file import CaptureError, read_bounded, read_capture
from geotdoa.common.health import Health
from geotdoa.common.times import Label, format_time

log = logging.getLogger(__name__)

NOTE_SUFFIX = ".reason.txt"
_NOTE_FORMAT = 1
_SENDER = re.compile(r"\.zip from (\S+): ")
_MAX_NAME_BYTES = 200  # leaves room for the note's suffix and a temporary name
_SILENT_S = 3600.0  # no minute waits for a station that has been away for longer
_UNDATED_S = 180.0  # a live station's newest file is never older
_RESERVE_BYTES, _RESERVE_SHARE = 256 << 20, 0.02  # the smaller is kept for the database and the catalog


def reserve_bytes(disk_bytes: int) -> float:
    """With less free space, no file is taken."""
    return min(_RESERVE_BYTES, _RESERVE_SHARE * disk_bytes)


def require_room(folder: Path) -> None:
    """Raise OSError if the disk is too full to take more files."""
    disk = shutil.disk_usage(folder)
    if disk.free < reserve_bytes(disk.total):
        raise OSError(errno.ENOSPC, "The disk is nearly full", str(folder))


class Receipt(NamedTuple):
    outcome: Counter
    band: str
    target: str  # that the station meant to record, or BEAM
    minute: int


class Archive:
    """Threads may share it. `on_queued` is called when a minute has gained a file."""

    def __init__(
        self, config: CenterConfig, store: Store, on_queued: Callable[[], None] = lambda: None
    ) -> None:
        self._config, self._store, self._on_queued = config, store, on_queued
        self._opened_s = time.time()
        self._undated: dict[str, tuple[Label, float]] = {}  # see `_date_by_arrival`
        self.lock = store.archive_lock

    def accept(self, name: str, data: bytes, sender: str | None = None) -> Counter:
        """As `take`, and return only what the file counts as."""
        return self.take(name, data, sender).outcome

    def take(self, name: str, data: bytes, sender: str | None = None, is_contact: bool = True) -> Receipt:
        """Check a file and keep it. After that its source may be deleted.

        Raises Refusal for a bad file, and PutOff, OSError or StoreError if it should be offered again later.
        """
        try:
            capture = check_file(name, data, self._config, time.time(), sender)
        except PutOff as error:
            self._store.count(Counter.FILES_PUT_OFF, error.station)
            raise
        station, first = capture.station, parse_file_name(name)[1]
        band, target = band_of(capture), meant_for(capture)
        record = CaptureRecord(station, first, band, len(data), hashlib.sha256(data).digest()[:16])
        with self.lock:
            known = self._store.capture(station, first, band)
            # A heartbeat is not kept: its name may come from a wrong clock, and must block no real file.
            is_news = not capture.is_heartbeat and self._write(record, data, known)
            outcome = Counter.FILES_REPEATED if known else Counter.FILES_ACCEPTED
            outcome = Counter.HEARTBEATS if capture.is_heartbeat else outcome
            with self._store.transaction():
                now_s = time.time()
                self._store.note_report(self._report(capture, first, now_s), now_s, is_contact)
                self._store.count(outcome, station)
                if outcome is Counter.FILES_ACCEPTED:
                    self._store.add_capture(
                        record, capture.position, (capture.share or Share()).minutes_ratio, capture.frequency_hz
                    )
                if is_news:
                    self._queue(band, target, first.minute, now_s)
        if is_news:
            self._on_queued()
        return Receipt(outcome, band, target, first.minute)

    def size_of(self, name: str, sender: str) -> int | None:
        """The size of a file of the sender's that was accepted.

        A client takes the size for a receipt. So a station with several targets or bands gets None, since a
        file of another band may yet come under the same name. Sending a file again does no harm.
        """
        try:
            station, first = parse_file_name(name)
        except ValueError:
            return None
        station, sender = self._config.station_name(station), self._config.station_name(sender)
        is_certain = station == sender and len(self._config.targets_of(station)) == 1 and not self._config.beam
        record = (
            self._store.capture(station, first, self._config.targets_of(station)[0]) if is_certain else None
        )
        return record.size_bytes if record else None

    def _write(self, record: CaptureRecord, data: bytes, known: CaptureRecord | None) -> bool:
        """See that the file is on the disk. Returns whether its minute must be correlated anew."""
        path = archive_path(self._config.data_dir, record.band, record.station, record.first)
        kept = read_bounded(path) if path.is_file() else None  # the store may be a backup that never knew it
        is_different = known != record if known else kept not in (None, data)
        if is_different:
            raise Refusal("conflict", "a different file of this name and band was accepted before, and stays")
        if kept == data:  # a repeat, perhaps because a crash came between the file and its row
            sync(path.parent)
            return known is None or self._store.lacks_files(record.band, record.first.minute)
        if not path.parent.is_dir():
            path.parent.mkdir(parents=True)
            for folder in path.parents[1:4]:
                sync(folder)
        require_room(path.parent)
        write_atomic(path, data)
        return True

    def _report(self, capture: AnyCapture, first: Label, now_s: float) -> Report:
        health = Health.from_json(capture.health)
        time_s: float = (capture.seconds or (first,))[-1].time_s
        if capture.is_heartbeat and (not health.time_known or time_s > now_s + FUTURE_TOLERANCE_S):
            time_s = self._date_by_arrival(capture.station, first, now_s)
        return Report(
            station=capture.station,
            target=meant_for(capture),
            time_s=time_s,
            has_data=not capture.is_heartbeat,
            health=health,
            position=capture.position,
            can_retune=capture.share is not None,
            pps_delay_s=capture.pps_delay_s,
        )

    def _date_by_arrival(self, station: str, stamp: Label, now_s: float) -> float:
        """Date a heartbeat from a wrong clock: before any fresh file, and long ago if it is of a backlog."""
        newest, arrived_s = self._undated.get(station, (stamp, now_s))
        if stamp < newest and now_s < arrived_s + _UNDATED_S:
            return 0.0
        self._undated[station] = stamp, now_s
        return now_s - _UNDATED_S

    def _queue(self, band: str, target: str, minute: int, now_s: float) -> None:
        """A minute is due at once, or after the grace time if another station should still send a file."""
        senders = self._store.senders()
        expected = self._config.in_service(minute * 60) if self._config.station else senders
        missing = set(expected) - {s for s, _ in self._store.files_of(band, minute)}
        radios = self._store.radios()

        def is_awaited(station: str) -> bool:
            last_target, heard_s = senders.get(station, (None, self._opened_s))
            if target == BEAM or last_target == BEAM:
                sends = last_target in (None, target)
            elif last_target is None or station in radios:
                sends = target in self._config.targets_of(station)
            else:
                sends = target == last_target
            return sends and now_s < heard_s + _SILENT_S

        due_s = now_s + self._config.pipeline.grace_s if any(map(is_awaited, missing)) else now_s
        self._store.queue_minute(band, minute, now_s, due_s)


class Rejected:
    """`rejected/<reason>/`, where each refused file has a note that says why. Threads may share it.

    The log names a file of each station and reason once in `log_period_s`.
    """

    def __init__(self, config: CenterConfig, store: Store, log_period_s: float = 600.0) -> None:
        self._config, self._store = config, store
        self._log = QuietLog(log, log_period_s)
        self.lock = store.rejected_lock

    def add(
        self, source: Path, refusal: Refusal, *, move: bool, name: str | None = None, sender: str | None = None
    ) -> None:
        """Move or copy a refused file here. The same file for the same reason is kept and counted once.

        Raises OSError or StoreError, and then leaves the source where it is.
        """
        name = name or source.name
        claimed = self._config.station_name(sender or name.rpartition("_")[0])
        station = claimed if claimed in self._config.station else ""
        data = read_bounded(source)
        origin = f"{name} from {sender}" if sender else str(source)
        self._log.warn((station, refusal.reason), f"rejected {origin} ({refusal.reason}): {refusal}")
        with self.lock:
            path = self._place(name, data, refusal.reason)
            if path.exists():
                if move:
                    source.unlink()
                return
            require_room(self._config.data_dir)
            path.parent.mkdir(parents=True, exist_ok=True)
            note = f"{format_time(round(time.time()))} {refusal.reason}: {origin}: {refusal}"
            names = json.dumps({"format": _NOTE_FORMAT, **refusal.names._asdict()}) if refusal.names else ""
            text = "".join(f"{line}\n" for line in (printable(note), names) if line)
            write_atomic(path.with_name(path.name + NOTE_SUFFIX), text.encode())
            if move:  # a writer that has only paused then goes on into the same file
                shutil.move(source, path)
                sync(path.parent)
            elif refusal.reason != "too_large":
                write_atomic(path, data)
        with self._store.transaction():
            self._store.count(Counter.FILES_REJECTED, station, refusal.reason)
            if station:
                self._store.note_contact(station, time.time())

    def _place(self, name: str, data: bytes, reason: str) -> Path:
        """A file keeps its name, so that it can go back into the inbox. A namesake gets a folder."""
        name = os.fsdecode(os.fsencode(name)[:_MAX_NAME_BYTES])
        path = self._config.data_dir / REJECTED / reason / name
        if path.is_dir() or (path.exists() and read_bounded(path) != data):
            return path.parent / hashlib.sha256(data).hexdigest()[:12] / name
        return path


def refused_names(note: Path) -> Names | None:
    """The names for which a file was refused. A note has them as JSON in its second line.

    One of release 0.2.0 has only its first line, with any sender after the file's name. The file has the rest.
    """
    first, _, second = note.read_text(errors="replace").partition("\n")
    with suppress(ValueError):
        match json.loads(second):
            case {"format": 1, "sender": str(sender), "station": str(station), "target": str(target)}:
                return Names(sender, station, target)
    with suppress(CaptureError, OSError):
        capture = read_capture(note.with_name(note.name.removesuffix(NOTE_SUFFIX)))
        found = _SENDER.search(first)
        return Names(found[1] if found else capture.station, capture.station, meant_for(capture))
    return None
