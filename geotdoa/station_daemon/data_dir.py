"""The station's data folder: its format mark, its lock, and the daemon's last status."""

import contextlib
import fcntl
import json
import os
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from geotdoa.common.atomic import PARTIAL_SUFFIX, write_atomic
from geotdoa.common.errors import GeotdoaError, UsageError
from geotdoa.common.health import Health
from geotdoa.common.nesting import parse_json

FORMAT = 1
STATUS_EVERY_S = 60.0
_STATUS = "status.json"


@dataclass(frozen=True)
class Status:
    health: Health
    age_s: float  # means nothing if the PC has been restarted since
    config: Mapping[str, str]  # the `value_texts` of the config in use; empty in a file of 0.1.0
    recording: str  # what is being recorded, in words; empty in a file of 0.2.0

    @property
    def is_stale(self) -> bool:
        return not 0 <= self.age_s < 2 * STATUS_EVERY_S


@contextlib.contextmanager
def claim(data_dir: Path) -> Iterator[None]:
    """Make the folder this process's alone. It works on a full disk, since the lock is the folder itself."""
    data_dir.mkdir(parents=True, exist_ok=True)
    with _opened(data_dir) as folder:
        if not any(_try_lock(folder, fcntl.LOCK_EX, wait_s) for wait_s in (0, 0.2)):  # `status` locks briefly
            raise GeotdoaError(f"{data_dir}: another station daemon uses it; stop that, or change data_dir")
        mark = data_dir / "format"
        if mark.exists() and (found := mark.read_text(errors="replace").strip()) != str(FORMAT):
            raise UsageError(f"{mark}: says {found[:20]!r}, and this version knows {FORMAT}; upgrade geotdoa")
        with contextlib.suppress(OSError):
            for leftover in data_dir.glob(f".*{PARTIAL_SUFFIX}"):
                leftover.unlink()
            if not mark.exists():
                write_atomic(mark, f"{FORMAT}\n".encode())
        yield


def is_claimed(data_dir: Path) -> bool:
    if not data_dir.is_dir():
        return False
    with _opened(data_dir) as folder:
        return not _try_lock(folder, fcntl.LOCK_SH, 0)


def write_status(
    data_dir: Path, health: Health, config: Mapping[str, str] | None = None, recording: str = ""
) -> None:
    """Not synced: it is worth nothing after a power cut, and the loop must not wait for the disk."""
    document = {
        "format": FORMAT,
        "monotonic_s": time.monotonic(),
        "health": health.to_json(),
        "config": config or {},
        "recording": recording,
    }
    partial = data_dir / f".{_STATUS}{PARTIAL_SUFFIX}"
    partial.write_text(json.dumps(document))
    partial.replace(data_dir / _STATUS)


def read_status(data_dir: Path) -> Status | None:
    try:
        document = parse_json((data_dir / _STATUS).read_bytes())
        age_s = time.monotonic() - document["monotonic_s"]
        config, recording = dict(document.get("config", {})), str(document.get("recording", ""))
        return Status(Health.from_json(document["health"]), age_s, config, recording)
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None


@contextlib.contextmanager
def _opened(folder: Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _try_lock(descriptor: int, kind: int, wait_s: float) -> bool:
    time.sleep(wait_s)
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
