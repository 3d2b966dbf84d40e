"""Brings the data folder to the config's present names. If a crash cuts that short, the next start goes on."""

import filecmp
import logging
import os
import shutil
from contextlib import suppress
from pathlib import Path

from geotdoa.center_service.catalog.events_file import EVENTS_FILE, join_files
from geotdoa.center_service.catalog.reader import entry_folders
from geotdoa.center_service.catalog.versions import PROPOSED, VERSIONS, keep_version, move_versions
from geotdoa.center_service.catalog.watch_file import CURRENT, WATCH_FILE
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.ingest.accounts import list_path
from geotdoa.center_service.ingest.archive import NOTE_SUFFIX, refused_names
from geotdoa.center_service.ingest.checks import Names, Refusal, check_names
from geotdoa.center_service.products.index import index_files
from geotdoa.center_service.store import renaming
from geotdoa.center_service.store.folders import ARCHIVE, INBOX, REJECTED
from geotdoa.center_service.store.writer import Store

log = logging.getLogger(__name__)

READMITTED = Path(INBOX, "readmitted")


def adopt_present_names(config: CenterConfig, store: Store) -> None:
    """Raises UsageError, and changes nothing, if a former name is that of another station or target."""
    if not (config.former_stations or config.former_targets):
        return
    rename_rows(config, store)
    archive = config.data_dir / ARCHIVE
    for old, new in config.former_targets.items():
        _merge(archive / old, archive / new)
        _merge_catalog(config.catalog_dir / old, config.catalog_dir / new)
    for old, new in config.former_stations.items():
        _merge(list_path(config.data_dir, old), list_path(config.data_dir, new))
    if config.former_stations:
        _rename_captures(config, archive)
    _readmit(config)


def rename_rows(config: CenterConfig, store: Store) -> None:
    targets, stations = renaming.stored_targets(store, config), renaming.stored_stations(store, config)
    if not (targets or stations):
        return
    with store.dropping():  # of two rows that come to have one key, only one stays
        renaming.rename_targets(store, targets)
        renaming.rename_stations(store, stations)
    for old, new in (*targets.items(), *stations.items()):
        log.info("the data of %s now stand under %s", old, new)


def _merge(old: Path, new: Path) -> None:
    """Move a file or a tree. A file whose new place is taken by another stays where it is."""
    if not os.path.lexists(old):
        return
    if not os.path.lexists(new):
        old.rename(new)
    elif old.is_file() and not old.samefile(new) and filecmp.cmp(old, new, shallow=False):
        old.unlink()
    elif old.is_dir() and new.is_dir() and not old.samefile(new):
        for path in list(old.iterdir()):
            _merge(path, new / path.name)
        with suppress(OSError):
            old.rmdir()


def _merge_catalog(old: Path, new: Path) -> None:
    """Both folders exist if the center ran without the former name. A day in both gains a version."""
    if old.is_dir() and new.is_dir() and not old.samefile(new):
        for day, entry in entry_folders(old).items():
            if (new / entry.name).exists():
                keep_version(old, day)
                shutil.rmtree(entry)
        move_versions(old / VERSIONS, new / VERSIONS)
        shutil.rmtree(old / PROPOSED, ignore_errors=True)
        _merge_current(old, new)
        for path in (*index_files(old), *old.glob(".*.inputs")):
            path.unlink(missing_ok=True)
    _merge(old, new)


def _merge_current(old: Path, new: Path) -> None:
    """Two fits must not mix in one folder. The next one is made under the new name anyway."""
    if (new / CURRENT).exists():
        for folder in (old / CURRENT, *old.glob(f".{CURRENT}.*")):
            shutil.rmtree(folder, ignore_errors=True)
    (old / WATCH_FILE).unlink(missing_ok=True)
    join_files(old / EVENTS_FILE, new / EVENTS_FILE)


def _rename_captures(config: CenterConfig, archive: Path) -> None:
    """Only the names change. The bytes stay as they came, so that a repeat is still known."""
    for folder in archive.glob("*/*/"):
        for path in list(folder.iterdir()):
            station, _, rest = path.name.rpartition("_")
            if station in config.former_stations:
                _merge(path, folder / f"{config.former_stations[station]}_{rest}")


def _readmit(config: CenterConfig) -> None:
    """Put into the inbox the files that were rejected for a name that is now a former one."""
    rejected, count = config.data_dir / REJECTED / "foreign", 0
    for note in sorted(rejected.rglob(f"*{NOTE_SUFFIX}")):
        path = note.with_name(note.name.removesuffix(NOTE_SUFFIX))
        if path.is_file() and (names := refused_names(note)) and _is_mended(config, names):
            place = config.data_dir / READMITTED / path.relative_to(rejected)
            place.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(path, place)
            note.unlink()
            count += 1
    if count:
        log.info("%d rejected files have a former name, and are taken in again", count)


def _is_mended(config: CenterConfig, names: Names) -> bool:
    try:
        check_names(names, config)
    except Refusal:
        return False
    return names.target in config.former_targets or bool(
        {names.sender, names.station} & {*config.former_stations}
    )
