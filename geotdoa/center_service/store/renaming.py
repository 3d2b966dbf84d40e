"""Rows that stand under a former name of a station or a target, and their move to the present name."""

import sqlite3
from collections.abc import Mapping
from contextlib import closing

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.store.database import explained
from geotdoa.center_service.store.reader import StoreReader, read_store
from geotdoa.center_service.store.records import Counter, table_band
from geotdoa.common.errors import UsageError
from geotdoa.common.times import format_time

_OF_STATIONS = (
    *(Counter.FILES_ACCEPTED, Counter.FILES_REPEATED, Counter.HEARTBEATS),
    *(Counter.FILES_REJECTED, Counter.FILES_PUT_OFF, Counter.LOGINS_FAILED),
)
_OF_TARGETS = tuple(c for c in Counter if c.name.startswith(("MINUTES_", "FITS_")))


def read_present(config: CenterConfig) -> StoreReader:
    """As `read_store`, under the config's names. Until the writer has renamed the rows, it reads a copy."""
    store = read_store(config.data_dir)
    if not (config.former_stations or config.former_targets):
        return store
    try:
        is_behind = stored_stations(store, config) or stored_targets(store, config)
    except BaseException:
        store.close()
        raise
    if not is_behind:
        return store
    with closing(store), explained(store.path):
        copy = StoreReader(sqlite3.connect("", check_same_thread=False), store.path)  # in a temporary file
        store._connection.backup(copy._connection)
        rename_targets(copy, stored_targets(copy, config))
        rename_stations(copy, stored_stations(copy, config))
    return copy


def stored_stations(store: StoreReader, config: CenterConfig) -> dict[str, str]:
    """The former names that the store still holds, each with the present one."""
    query = (
        "SELECT 1 FROM station WHERE name = ?1 UNION ALL SELECT 1 FROM capture WHERE station = ?1"
        " UNION ALL SELECT 1 FROM imported_point WHERE ?1 IN (station, reference) LIMIT 1"
    )
    return {old: new for old, new in config.former_stations.items() if store._rows(query, old)}


def stored_targets(store: StoreReader, config: CenterConfig) -> dict[str, str]:
    selects = (f"SELECT 1 FROM {table} WHERE {column} IN (?1, ?2)" for table, column in _target_columns(store))
    query = f"{' UNION ALL '.join(selects)} LIMIT 1"
    return {old: new for old, new in config.former_targets.items() if store._rows(query, old, table_band(old))}


def require_mergeable(store: StoreReader, config: CenterConfig) -> None:
    """Raise UsageError if a former name belongs to another station or target."""
    for old, new in config.former_stations.items():
        _require_one(store, "station", old, new)
    for old, new in config.former_targets.items():
        _require_one(store, "target", old, new)


def rename_stations(store: StoreReader, names: Mapping[str, str]) -> None:
    """Within the caller's transaction. Raises UsageError if two names cannot be those of one station."""
    for old, new in names.items():
        _require_one(store, "station", old, new)
        for table in ("capture", "raw_point", "imported_point", "station_minute", "timing_change"):
            _move(store, table, "station", old, new)
        for table in ("raw_point", "imported_point"):
            _move(store, table, "reference", old, new)
            store._rows(f"DELETE FROM {table} WHERE station = ?1 AND reference = ?1", new)
        _merge_states(store, old, new)
        _add_counts(store, _OF_STATIONS, old, new)


def rename_targets(store: StoreReader, names: Mapping[str, str]) -> None:
    """As `rename_stations`. The target's band is renamed too, and a minute that gains files is queued."""
    for old, new in names.items():
        _require_one(store, "target", old, new)
        store._rows(
            "UPDATE minute SET revision = revision + 1, due_s = 0, kept_bytes = kept_bytes +"
            " (SELECT kept_bytes FROM minute AS o WHERE o.band = ?1 AND o.minute = minute.minute)"
            " WHERE band = ?2 AND minute IN (SELECT minute FROM (SELECT minute, second, station FROM capture"
            " WHERE band = ?1 EXCEPT SELECT minute, second, station FROM capture WHERE band = ?2))",
            *(old, new),
        )
        store._rows("DELETE FROM attempt WHERE target = ? AND outcome != 'lost'", new)
        # The stations that have been out of reach still follow the older priority and anchor.
        for table in ("seat", "anchor"):
            store._rows(f"UPDATE OR REPLACE {table} SET target = ?2 WHERE target = ?1", old, new)
        store.events.rename(old, new)
        store.traces.rename(old, new)
        for table, column in _target_columns(store):
            _move(store, table, column, old, new)
            if column == "band":
                _move(store, table, column, table_band(old), table_band(new))
        _add_counts(store, _OF_TARGETS, old, new)


def _target_columns(store: StoreReader) -> list[tuple[str, str]]:
    """Each table and column that holds the name of a target, or of the band that is named after it."""
    return store._rows(
        "SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c"
        " WHERE t.type = 'table' AND c.name IN ('band', 'target')"
    )


def _require_one(store: StoreReader, kind: str, old: str, new: str) -> None:
    """A merge cannot be undone, so a slip in `former_names` must not make one."""
    key, other_key = ("station", "band") if kind == "station" else ("band", "station")
    both = store._rows(
        f"SELECT minute FROM capture a JOIN capture b USING (minute, second, {other_key})"
        f" WHERE a.{key} = ? AND b.{key} = ? AND a.digest != b.digest LIMIT 1",
        *(old, new),
    )
    if both:
        raise UsageError(
            f"{old} and {new} both have a file of {format_time(both[0][0] * 60)}, so they are two {kind}s; "
            f"take {old} out of {kind}.{new}.former_names"
        )


def _move(store: StoreReader, table: str, column: str, old: str, new: str) -> None:
    """Where both names have a row of one key, that of the present name stays."""
    store._rows(f"UPDATE OR IGNORE {table} SET {column} = ?2 WHERE {column} = ?1", old, new)
    store._rows(f"DELETE FROM {table} WHERE {column} = ?", old)


def _merge_states(store: StoreReader, old: str, new: str) -> None:
    """Keep the newer report of the two names, with their first and last contact."""
    both = "FROM station WHERE name IN (?1, ?2)"
    store._rows(
        "UPDATE station SET (first_contact_s, last_contact_s, last_data_s) ="
        f" (SELECT min(first_contact_s), max(last_contact_s), max(last_data_s) {both}) WHERE name IN (?1, ?2)",
        *(old, new),
    )
    store._rows(f"DELETE {both} AND name != (SELECT name {both} ORDER BY reported_s DESC LIMIT 1)", old, new)
    _move(store, "station", "name", old, new)


def _add_counts(store: StoreReader, counters: tuple[Counter, ...], old: str, new: str) -> None:
    for counter in counters:
        store._rows(
            "INSERT INTO counter SELECT name, ?3, reason, value, changed_s FROM counter"
            " WHERE name = ?1 AND subject = ?2 ON CONFLICT DO UPDATE"
            " SET value = value + excluded.value, changed_s = max(changed_s, excluded.changed_s)",
            *(counter.value, old, new),
        )
        store._rows("DELETE FROM counter WHERE name = ? AND subject = ?", counter.value, old)
