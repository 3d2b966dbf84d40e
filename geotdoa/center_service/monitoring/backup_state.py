"""How the daily backup last went, in a file for `status` and the metrics."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from geotdoa.center_service.catalog.json_values import plain, read_typed
from geotdoa.center_service.store.folders import as_owner_of
from geotdoa.common.atomic import write_atomic
from geotdoa.common.errors import GeotdoaError

FORMAT = 1
BACKUP_STATE = "backup-state.json"


@dataclass(frozen=True)
class BackupState:
    format: int = FORMAT
    done_s: float = 0.0  # when the last good one ended
    failure: str = ""  # of the last try


def read_backup_state(data_dir: Path) -> BackupState | None:
    """None if no backup has ever reported. Raises GeotdoaError."""
    path = data_dir / BACKUP_STATE
    return read_typed(path, BackupState, FORMAT, "the next backup writes it anew") if path.exists() else None


@contextmanager
def reporting_backup(data_dir: Path) -> Iterator[None]:
    """Note how the backup within ends."""
    try:
        yield
    except BaseException as error:
        before = None
        with suppress(GeotdoaError):
            before = read_backup_state(data_dir)
        failure = str(error) if isinstance(error, GeotdoaError | OSError) else "it was cut short"
        with suppress(OSError):  # the first error is the one to show
            write_backup_state(data_dir, replace(before or BackupState(), failure=failure))
        raise
    write_backup_state(data_dir, BackupState(done_s=time.time()))


def write_backup_state(data_dir: Path, state: BackupState) -> None:
    with as_owner_of(data_dir):
        write_atomic(data_dir / BACKUP_STATE, json.dumps(plain(state)).encode())
