"""The data folder: what lies where, who may write in it, and what killed processes leave there."""

import fcntl
import os
import pwd
import re
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from geotdoa.center_service.store.database import database_path
from geotdoa.common.atomic import remove_partial_files
from geotdoa.common.capture import file_name
from geotdoa.common.errors import GeotdoaError, UsageError
from geotdoa.common.times import DAY_S, Label, day_of

INBOX = "inbox"  # for other programs to drop files into
UPLOADS = "uploads"  # FTP transfers under way, in a folder for each station
ARCHIVE = "archive"
REJECTED = "rejected"
TLS = "tls"
SCHEDULES = "schedules"
ACCOUNTS = "accounts"  # which secrets count, for each station that has had a new one
OUTSIDE_ORBITS = "outside-orbits"  # for the operator to drop other satellites' orbits into
CLUSTER = "cluster"  # a copy of the store that a killed `process` of release 0.2.0 may have left
REPLACED = "replaced"  # what a restore found in its way
STAGING = ".restore"  # the store that a restore is putting together
RESTORING = "restoring"  # a file that is there until a restore has put everything in place
SERVICE_STATE = "service.json"
RETENTION_CLOCK = "clock.json"

# Entries in the making, which only the next write of the same entry would remove. See catalog/entry_folder.py.
_UNFINISHED = re.compile(r"\..+\.geotdoa-writing|\.withdrawn")


def archive_path(data_dir: Path, band: str, station: str, first: Label) -> Path:
    return data_dir / ARCHIVE / band / day_of(first.minute * 60).isoformat() / file_name(station, first)


def schedule_path(data_dir: Path, station: str) -> Path:
    return data_dir / SCHEDULES / station


def new_aside_folder(data_dir: Path) -> Path:
    """A new folder in `replaced/`, named after the time."""
    (data_dir / REPLACED).mkdir(exist_ok=True)
    return Path(
        tempfile.mkdtemp(prefix=time.strftime("%Y%m%dT%H%M%SZ-", time.gmtime()), dir=data_dir / REPLACED)
    )


def lock_folder(data_dir: Path) -> BinaryIO:
    """Make the folder if need be, and be its one writer until the returned file is closed."""
    try:
        _check_owner(data_dir)
        data_dir.mkdir(parents=True, exist_ok=True)
        file = (data_dir / "lock").open("a+b", buffering=0)
    except (PermissionError, FileExistsError, NotADirectoryError) as error:
        raise UsageError(
            f"{data_dir}: {error.strerror}; set data_dir to a folder that this user may write"
        ) from None
    if not _acquire(file):
        with file:
            holder = os.pread(file.fileno(), 20, 0).decode(errors="replace").strip()
        raise GeotdoaError(
            f"{data_dir} is in use by another geotdoa-center that is already running (process {holder}). "
            f"Stop that one first; or, to give files to a running service, copy them into {data_dir / 'inbox'}"
        )
    with suppress(OSError):  # a full disk must not keep retention from starting
        file.truncate(0)
        file.write(f"{os.getpid()}\n".encode())
    return file


def _acquire(file: BinaryIO) -> bool:
    """It takes a few tries, since `status` holds the lock for an instant to see whether it is free."""
    for _ in range(5):
        with suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        time.sleep(0.05)
    return False


def _check_owner(data_dir: Path) -> None:
    """Root would leave files that the service's user can neither replace nor delete."""
    with suppress(FileNotFoundError):
        owner = database_path(data_dir).stat().st_uid
        if os.geteuid() == 0 and owner != 0:
            name = next((user.pw_name for user in pwd.getpwall() if user.pw_uid == owner), f"'#{owner}'")
            raise UsageError(f"{data_dir} belongs to the user {name}; put `sudo -u {name}` before the command")


def remove_leftovers(data_dir: Path) -> None:
    """Remove what killed processes have left. The caller holds the folder's lock."""
    shutil.rmtree(data_dir / STAGING, ignore_errors=True)
    if database_path(data_dir / CLUSTER).exists():
        shutil.rmtree(data_dir / CLUSTER, ignore_errors=True)
    # The inbox and the uploads hold other programs' unfinished files. A folder may be a link to another disk.
    tops = [path for path in data_dir.iterdir() if path.name not in (INBOX, UPLOADS)]
    for folder in [data_dir, *(Path(folder) for top in tops for folder, _, _ in os.walk(top))]:
        remove_partial_files(folder)
        with suppress(OSError):
            if _UNFINISHED.fullmatch(folder.name) and time.time() - folder.stat().st_mtime > DAY_S:
                shutil.rmtree(folder)


@contextmanager
def alone_in(folder: Path) -> Iterator[None]:
    """Hold a lock on a folder, so that a command and the service do not change the same files at once."""
    folder.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


@contextmanager
def as_owner_of(folder: Path) -> Iterator[None]:
    """Make root act as the folder's owner, in all threads, so that the service can read the new files."""
    owner, group = folder.stat(), os.getegid()
    must_switch = os.geteuid() == 0 and owner.st_uid != 0
    try:
        if must_switch:
            os.setegid(owner.st_gid)
            os.seteuid(owner.st_uid)
        yield
    finally:
        if must_switch:
            os.seteuid(0)
            os.setegid(group)
