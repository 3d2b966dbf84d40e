"""Put an entry in place: whole or not at all, and never at the cost of a file that is not ours.

A file is ours if the summary beside it holds its checksum. A new folder, or a catalog's day that holds only
our files, is renamed into place. Any other folder stays where it is and is filled from a complete copy inside
it, the summary last, so that a folder with a summary always holds that summary's files.
"""

import ctypes
import errno
import fcntl
import hashlib
import itertools
import logging
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from geotdoa.center_service.catalog.summary import SUMMARY_FILE, read_summary
from geotdoa.common.atomic import PARTIAL_SUFFIX, sync, write_atomic
from geotdoa.common.errors import GeotdoaError

log = logging.getLogger(__name__)

SENSITIVITY_FILE = "sensitivity.json"
ORBIT_FILES = ("ephemeris.csv", "orbit.tle", "orbit.omm", "orbit.opm", "orbit.oem", SENSITIVITY_FILE)
INPUTS_FILE = "inputs.json"  # the loop's record of what a day's entry was built from
ENTRY_FILES = (*ORBIT_FILES, "tdoa.csv", "tdoa.tdm", "report.html", INPUTS_FILE, SUMMARY_FILE)
_WRITING, _READY, _OLD = ".geotdoa-writing", ".geotdoa-ready", ".geotdoa-old"
_PREVIOUS = ".geotdoa-previous"
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2  # from fcntl.h and linux/fs.h


def checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def put_entry(folder: Path, files: Mapping[str, bytes], *, swap: bool, spare: str | None = None) -> None:
    """Make `files` the entry in `folder`, in the place of any older one.

    `swap` lets the folder itself be replaced. The file named `spare` is left as it is.
    """
    folder = folder.resolve()
    folder.parent.mkdir(parents=True, exist_ok=True)
    if swap or not folder.exists():
        with _locked(folder.parent):
            _recover_swap(folder)
            if not folder.exists() or (swap and {p.name for p in folder.iterdir()} <= _ours(folder)):
                return _swap(folder, files)
    with _locked(folder):
        _recover_fill(folder)
        for name in set(ENTRY_FILES) - _ours(folder) - {spare}:
            _set_aside(folder / name)
        _write_folder(folder / _WRITING, files)
        if spare:
            (folder / _WRITING / f"{spare}.spare").touch()
        (folder / _WRITING).rename(folder / _READY)
        sync(folder)
        _recover_fill(folder)


def exchange_entry(folder: Path, files: Mapping[str, bytes]) -> None:
    """Replace an entry that is read at any time: its path is never missing, and no folder ever holds two fits.

    The old folder lasts until the next exchange, for a reader that is within it. Others' files are taken along.
    """
    folder = folder.resolve()
    folder.parent.mkdir(parents=True, exist_ok=True)
    with _locked(folder.parent):
        _recover_swap(folder)
        if not folder.exists():
            return _swap(folder, files)
        new, previous = _beside(folder, _WRITING), _beside(folder, _PREVIOUS)
        _write_folder(new, files)
        for path in folder.iterdir():
            if path.name not in ENTRY_FILES:
                _copy(path, new / path.name)
        shutil.rmtree(previous, ignore_errors=True)
        if not _exchanged(new, folder):
            folder.rename(_beside(folder, _OLD))
            new.rename(folder)
            new = _beside(folder, _OLD)
        new.rename(previous)
        sync(folder.parent)


def _copy(path: Path, place: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.copytree(path, place, symlinks=True)
    else:
        shutil.copy2(path, place, follow_symlinks=False)


def _exchanged(one: Path, other: Path) -> bool:
    """Swap two names in one step, by renameat2(2). False where the system cannot, as on NFS."""
    if not (renameat2 := getattr(ctypes.CDLL(None, use_errno=True), "renameat2", None)):
        return False
    if renameat2(_AT_FDCWD, bytes(one), _AT_FDCWD, bytes(other), _RENAME_EXCHANGE) == 0:
        return True
    if (code := ctypes.get_errno()) in (errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP):
        return False
    raise OSError(code, os.strerror(code), str(other))


def recover(target_folder: Path) -> None:
    """Finish or undo whatever a crash interrupted among a target's entries."""
    with _locked(target_folder):
        for suffix in (_WRITING, _OLD):
            for path in target_folder.glob(f".*{suffix}"):
                _recover_swap(path.with_name(path.name[1:].removesuffix(suffix)))
    for path in [*target_folder.glob(f"*/{_READY}"), *target_folder.glob(f"*/{_WRITING}")]:
        with _locked(path.parent):
            _recover_fill(path.parent)


def _swap(folder: Path, files: Mapping[str, bytes]) -> None:
    new = _beside(folder, _WRITING)
    _write_folder(new, files)
    try:
        if folder.exists():
            folder.rename(_beside(folder, _OLD))
        new.rename(folder)
        sync(folder.parent)
    finally:
        _recover_swap(folder)


def _recover_swap(folder: Path) -> None:
    old = _beside(folder, _OLD)
    if old.exists() and not folder.exists():
        old.rename(folder)
    for leftover in (old, _beside(folder, _WRITING)):
        shutil.rmtree(leftover, ignore_errors=True)


def _recover_fill(folder: Path) -> None:
    """Bring the complete copy into the folder. It stays complete until the end, so this can be repeated."""
    ready = folder / _READY
    shutil.rmtree(folder / _WRITING, ignore_errors=True)
    if ready.is_dir():
        (folder / SUMMARY_FILE).unlink(missing_ok=True)
        for name in ENTRY_FILES:
            for partial in folder.glob(f".{name}.*{PARTIAL_SUFFIX}"):
                partial.unlink()
            if (ready / name).exists():
                write_atomic(folder / name, (ready / name).read_bytes())
            elif not (ready / f"{name}.spare").exists():
                (folder / name).unlink(missing_ok=True)
        shutil.rmtree(ready.rename(folder / _WRITING))


def _beside(folder: Path, suffix: str) -> Path:
    return folder.with_name(f".{folder.name}{suffix}")


def _write_folder(folder: Path, files: Mapping[str, bytes]) -> None:
    folder.mkdir()
    try:
        for name, data in files.items():
            write_atomic(folder / name, data)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise


def _ours(folder: Path) -> set[str]:
    try:
        listed = read_summary(folder).files
    except GeotdoaError:
        return set()
    present = [name for name in ENTRY_FILES if (folder / name).is_file()]
    return {
        SUMMARY_FILE,
        INPUTS_FILE,
        *(n for n in present if listed.get(n) == checksum((folder / n).read_bytes())),
    }


def _set_aside(path: Path) -> None:
    if os.path.lexists(path):
        names = (path.with_name(f"{path.stem}.kept-{n}{path.suffix}") for n in itertools.count(1))
        kept = path.rename(next(name for name in names if not os.path.lexists(name)))
        log.warning("%s is not as geotdoa wrote it, so it is kept as %s", path, kept.name)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems cannot lock a folder
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
