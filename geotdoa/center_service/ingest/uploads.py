"""`uploads/<station>/`: an FTP account's home, which holds only transfers that are not yet accepted."""

import errno
import io
import time
from contextlib import suppress
from pathlib import Path

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.ingest.archive import Archive, Rejected, require_room
from geotdoa.center_service.ingest.checks import PutOff, Refusal, is_temporary
from geotdoa.center_service.ingest.inbox import ABANDONED_S, files_below
from geotdoa.center_service.store.folders import UPLOADS, schedule_path
from geotdoa.common import schedule
from geotdoa.common.capture_file import MAX_FILE_BYTES, read_bounded
from geotdoa.common.times import DAY_S

MAX_UNFINISHED_FILES = 64
MAX_FOLDERS = 256


class UploadFile(io.FileIO):
    """A file being received. A write that fails sets `fault`, since pyftpdlib's TLS would answer nothing."""

    fault: OSError | None = None
    is_too_large = False

    def write(self, data: bytes) -> int:  # type: ignore[override]
        rest = memoryview(data)
        try:
            while rest and self.tell() <= MAX_FILE_BYTES:
                rest = rest[super().write(rest) :]
            self.is_too_large = self.tell() > MAX_FILE_BYTES
        except OSError as error:
            self.fault = error
        return len(data)


class Uploads:
    """Methods raise OSError or StoreError where the client should try again later."""

    def __init__(self, config: CenterConfig, archive: Archive, rejected: Rejected) -> None:
        self._config, self._rejected = config, rejected
        self.archive = archive

    def home(self, station: str) -> Path:
        home = (self._config.data_dir / UPLOADS / station).resolve()
        home.mkdir(parents=True, exist_ok=True)
        return home

    def is_schedule(self, station: str, path: Path) -> bool:
        """Whether a path stands for the station's schedule, which lies elsewhere and out of its reach."""
        return path.name == schedule.FILE_NAME and path.parent == self.home(station)

    def read_schedule(self, station: str) -> bytes | None:
        with suppress(FileNotFoundError):
            return schedule_path(self._config.data_dir, station).read_bytes()
        return None

    def open(self, station: str, path: Path, mode: str) -> UploadFile:
        """Begin or resume a transfer. Past the limit, the oldest unfinished ones make way."""
        require_room(self._config.data_dir)
        others = sorted((status.st_mtime, p) for p, status in files_below(self.home(station)) if p != path)
        for _, oldest in others[: -MAX_UNFINISHED_FILES + 1]:
            oldest.unlink(missing_ok=True)
        return UploadFile(str(path), mode)

    def make_folder(self, station: str, path: Path) -> None:
        if sum(p.is_dir() for p in self.home(station).rglob("*")) >= MAX_FOLDERS:
            raise OSError(errno.EDQUOT, "Too many folders; upload into the top one")
        path.mkdir()

    def deliver(self, station: str, path: Path, name: str) -> int:
        """Hand a received file to the archive under `name`, and return its size. Raises Refusal.

        A cut file that already has its final name stays as well, so that the client can resume.
        """
        data = read_bounded(path)
        try:
            self.archive.accept(name, data, station)
        except Refusal as refusal:
            may_resume = refusal.reason == "cut" and name == path.name
            self._rejected.add(path, refusal, move=not may_resume, name=name, sender=station)
            raise
        path.unlink(missing_ok=True)
        return len(data)

    def sweep(self) -> None:
        """Clear what clients left behind. None of it was ever confirmed, so its sender still has it."""
        for station in (*self._config.station, *self._config.former_stations):
            home = self._config.data_dir / UPLOADS / station
            for path, status in files_below(home):
                if time.time() - status.st_mtime > ABANDONED_S:
                    if not is_temporary(path.name):
                        with suppress(Refusal, PutOff, FileNotFoundError):
                            self.deliver(station, path, path.name)
                    path.unlink(missing_ok=True)
            for folder in sorted(home.rglob("*"), reverse=True):
                with suppress(OSError):  # it is a file, or holds one
                    if time.time() - folder.stat().st_mtime > DAY_S:
                        folder.rmdir()
