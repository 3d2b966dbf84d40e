"""What a backup holds. It is a bare database, or a zip of the whole center with these members:

backup.json    a `Manifest`
store.sqlite
center.toml
config/...     `secrets/` and the files that the config names, by their path from the config's folder
elsewhere/...  those of them that lie outside that folder, by their whole path
data/...       all of `data_dir` but LEFT_OUT
"""

import os
import re
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from geotdoa.center_service.catalog.events_file import EVENTS_FILE, Event, parse_list
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.monitoring.backup_state import BACKUP_STATE
from geotdoa.center_service.store import folders
from geotdoa.center_service.store.database import StoreError, open_copy
from geotdoa.center_service.store.reader import StoreReader
from geotdoa.common import limits
from geotdoa.common.config import key_values
from geotdoa.common.errors import GeotdoaError, InputError
from geotdoa.common.nesting import parse_json

FORMAT = 1
MANIFEST, STORE, CONFIG = "backup.json", "store.sqlite", "center.toml"
EVENT_LIST = re.compile(f"data/catalog/[^/]+/{re.escape(EVENTS_FILE)}")
LEFT_OUT = (
    *(folders.ARCHIVE, folders.REPLACED),
    # The store is saved by itself. The rest has a meaning only to a running process, or to the file system.
    *(STORE + suffix for suffix in ("", "-wal", "-shm", "-journal")),
    *(folders.UPLOADS, folders.CLUSTER, folders.STAGING, folders.RESTORING, folders.SERVICE_STATE),
    *(BACKUP_STATE, "lock", "lost+found"),
)


@dataclass(frozen=True)
class Manifest:
    """Release 0.2.0 wrote only the first two keys, and passes over the others."""

    holdings: dict[str, int]  # see `StoreReader.holdings`
    format: int = FORMAT
    named: dict[str, str] = field(default_factory=dict)  # the member that each key of the config names
    owners: dict[str, list[str | int]] = field(default_factory=dict)  # user and group, outside `data/`
    true_names: dict[str, str] = field(default_factory=dict)  # of members whose names are not UTF-8


class BadBackup(GeotdoaError):
    def __init__(self, path: Path, error: Exception) -> None:
        cause = error.cause if isinstance(error, StoreError) else error
        self.cause = f"{path} is damaged, or is no backup ({cause})"
        super().__init__(f"{self.cause}; use another")


def named_paths(config_path: Path, config: CenterConfig) -> dict[str, tuple[str, Path]]:
    """The files and folders that a config needs: by its key, the name in the zip and the path."""
    home = Path(os.path.normpath(config_path.absolute().parent))
    named = {key: value for key, value in key_values(config) if isinstance(value, Path) and key != "data_dir"}
    paths = {key: Path(os.path.normpath(path)) for key, path in {"secrets": home / "secrets", **named}.items()}
    return {
        key: (str("config" / path.relative_to(home)) if path.is_relative_to(home) else f"elsewhere{path}", path)
        for key, path in paths.items()
    }


def is_zip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"PK"


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the signs of a bad backup into BadBackup."""
    try:
        yield
    except (
        BadZipFile,
        zlib.error,
        EOFError,
        RuntimeError,  # a password, or a compression that zipfile lacks
        KeyError,
        ValueError,
        TypeError,
        StoreError,
        sqlite3.Error,
    ) as error:
        raise BadBackup(path, error) from None


def read_manifest(backup: ZipFile) -> Manifest:
    """Raises GeotdoaError, also if the backup is past a limit."""
    limits.BACKUP.check(backup.filename, sum(member.file_size for member in backup.infolist()))
    limits.TEXT.check(f"{backup.filename}, {MANIFEST}", backup.getinfo(MANIFEST).file_size)
    manifest = parse_json(backup.read(MANIFEST))
    if manifest["format"] != FORMAT:
        raise GeotdoaError(f"{backup.filename}: a backup of format {manifest['format']}; upgrade geotdoa")
    keys = manifest.keys() & {"named", "owners", "true_names"}
    return Manifest(dict(manifest["holdings"]), FORMAT, **{key: dict(manifest[key]) for key in keys})


def saved_events(backup: ZipFile, name: str) -> list[Event] | None:
    """Those of a member. None if it is missing, damaged or of a newer format."""
    try:
        return list(parse_list(Path(name), backup.read(name)).events)
    except (KeyError, InputError):
        return None


def checked_holdings(database: Path) -> dict[str, int]:
    """The holdings of a copy of the store, after a check of every page. Raises StoreError."""
    with StoreReader(open_copy(database), database) as store:
        store.check()
        return store.holdings()
