"""Opening the database file, for its one writer or for any number of readers."""

import logging
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from geotdoa.center_service.store import schema
from geotdoa.common.errors import GeotdoaError

log = logging.getLogger(__name__)

_BUSY_TIMEOUT_S = 30.0


class StoreError(GeotdoaError):
    """The database cannot be read or written."""

    def __init__(self, cause: str, cure: str = "") -> None:
        super().__init__(f"{cause}; {cure}" if cure else cause)
        self.cause = cause


class StoreDamaged(StoreError):
    """The file itself is at fault, so trying again does not help."""


def damaged(path: Path, how: object) -> StoreDamaged:
    return StoreDamaged(f"{path}: {how}", "put a backup in its place with `geotdoa-center restore`")


def database_path(data_dir: Path) -> Path:
    return data_dir / "store.sqlite"


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn SQLite's errors into StoreError."""
    try:
        yield
    except sqlite3.IntegrityError:  # the values are at fault, not the database
        raise
    except sqlite3.Error as error:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
            raise damaged(path, error) from None
        if name.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_PERM")):
            cure = "run this as the user who owns the folder"
        else:
            cure = "check the disk and its free space"
        raise StoreError(f"{path}: {error}", cure) from None


def open_for_writing(path: Path) -> sqlite3.Connection:
    """Open the database, making or migrating it if need be. Each commit is on the disk when it returns."""
    with explained(path), _connection(path, "mode=rwc") as connection:
        is_new = not _has_schema(connection, path)
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA journal_size_limit = 16777216")
        if is_new:
            connection.executescript(
                f"BEGIN; {schema.TABLES} PRAGMA application_id = {schema.APPLICATION_ID};"
                f"PRAGMA user_version = {schema.VERSION}; COMMIT;"
            )
        if (version := _version(connection)) < schema.VERSION:
            log.info("%s: migrating from schema %d to schema %d", path, version, schema.VERSION)
            _migrate(connection)
        return connection


def _version(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def _migrate(connection: sqlite3.Connection) -> None:
    """All steps are one transaction, so a kill or a full disk leaves the old version whole."""
    steps = "".join(schema.MIGRATIONS[step] for step in range(_version(connection), schema.VERSION))
    connection.execute("PRAGMA secure_delete = FAST")  # or each page of a dropped table is written again
    connection.executescript(f"BEGIN IMMEDIATE; {steps} PRAGMA user_version = {schema.VERSION}; COMMIT;")


def open_for_reading(path: Path, as_stored: bool = False) -> sqlite3.Connection | None:
    """Open the database beside its writer or without it; None if there is none yet."""
    try:
        owner = path.stat().st_uid
    except FileNotFoundError:
        return None
    except PermissionError:
        raise StoreError(f"{path}: permission denied", "run this as the user who owns the folder") from None
    # With no writer there is no log file. If another user made one, the owner would be locked out.
    may_make_log = os.geteuid() in (0, owner) and os.access(path.parent, os.W_OK)
    options = "mode=ro" if may_make_log or Path(f"{path}-wal").exists() else "immutable=1"
    with explained(path), _connection(path, options) as connection:
        if not _has_schema(connection, path):
            connection.close()
            return None
        return connection if as_stored else _at_this_schema(connection)


def _at_this_schema(connection: sqlite3.Connection) -> sqlite3.Connection:
    """Only the writer migrates. Until it has, a reader gets a migrated copy in a temporary file."""
    if _version(connection) == schema.VERSION:
        return connection
    with closing(connection):
        connection.backup(copy := sqlite3.connect("", check_same_thread=False))
    _migrate(copy)
    return copy


def open_copy(path: Path) -> sqlite3.Connection:
    """Open a backup, which nobody writes, and leave no file beside it."""
    with explained(path), _connection(path, "immutable=1") as connection:
        if not _has_schema(connection, path):
            raise StoreError(f"{path}: it is empty", "use another")
        return connection


@contextmanager
def _connection(path: Path, options: str) -> Iterator[sqlite3.Connection]:
    """A connection that is closed only if setting it up fails."""
    uri = f"{path.absolute().as_uri()}?{options}"
    connection = sqlite3.connect(uri, timeout=_BUSY_TIMEOUT_S, uri=True, check_same_thread=False)
    try:
        yield connection
    except BaseException:
        connection.close()
        raise


def _has_schema(connection: sqlite3.Connection, path: Path) -> bool:
    """False for an empty database. Raises StoreError for one that this version must not touch."""
    tables, application, version = connection.execute(
        "SELECT (SELECT count(*) FROM sqlite_master), * FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if tables and (application != schema.APPLICATION_ID or version < 1):
        raise StoreError(f"{path}: another program's database", "move it away, or choose another data_dir")
    if version > schema.VERSION:
        raise StoreError(f"{path}: schema {version} is newer than schema {schema.VERSION}", "upgrade geotdoa")
    return bool(tables)
