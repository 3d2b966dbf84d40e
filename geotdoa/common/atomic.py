"""Files that appear whole, and temporary folders. The next run removes what a killed process has left."""

import fcntl
import os
import re
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PARTIAL_SUFFIX = ".part"
_PARTIAL = re.compile(rf"\..+\.(\d+){re.escape(PARTIAL_SUFFIX)}", re.S)  # as `write_atomic` names it
_LONGEST_WRITE_S = 3600.0
_LOCK = "lock"


def sync(path: Path) -> None:
    """Flush a file, or a folder's list of names, to the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_atomic(path: Path, data: bytes, mode: int = 0o666) -> None:
    """Replace `path` in one step. A crash can leave a hidden `*.part` file beside it, never half a file."""
    partial = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL_SUFFIX}")
    try:
        with open(partial, "wb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    sync(path.parent)


@contextmanager
def scratch_folder(parent: Path, prefix: str, suffix: str) -> Iterator[Path]:
    """A temporary folder that holds a lock while it is in use, so that `remove_if_abandoned` spares it."""
    while True:  # another process may remove the folder in the instant before it is locked
        folder = Path(tempfile.mkdtemp(suffix, prefix, parent))
        try:
            lock = (folder / _LOCK).open("ab")
        except FileNotFoundError:
            continue
        try:
            with lock:
                with suppress(OSError):  # some network file systems have no locks
                    fcntl.flock(lock, fcntl.LOCK_EX)
                if (folder / _LOCK).exists():
                    yield folder
                    return
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def remove_if_abandoned(folder: Path) -> None:
    """Remove a `scratch_folder` of this user's, unless its process is still alive."""
    with suppress(OSError):
        if not folder.is_symlink() and folder.stat().st_uid == os.geteuid():
            with (folder / _LOCK).open("ab") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                shutil.rmtree(folder)


def remove_partial_files(folder: Path) -> None:
    """Remove what a killed `write_atomic` has left in a folder."""
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            if found := _PARTIAL.fullmatch(entry.name):
                with suppress(OSError):
                    is_old = time.time() - entry.stat().st_mtime > _LONGEST_WRITE_S  # the pid may be reused
                    if is_old or not Path("/proc", found[1]).exists():
                        Path(entry).unlink()
