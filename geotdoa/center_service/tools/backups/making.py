"""Writes a backup beside the running service. It never replaces an older backup that holds more."""

import json
import logging
import os
import re
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Set
from contextlib import nullcontext, suppress
from dataclasses import asdict
from functools import partial
from itertools import chain
from pathlib import Path
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

from geotdoa.center_service.catalog.events_file import forgotten
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.ingest.accounts import list_path
from geotdoa.center_service.store.folders import INBOX, alone_in
from geotdoa.center_service.store.reader import StoreReader
from geotdoa.center_service.store.records import entries_subject
from geotdoa.center_service.tools.backups import contents
from geotdoa.center_service.tools.backups.contents import (
    BadBackup,
    Manifest,
    checked_holdings,
    is_zip,
    named_paths,
    reading,
)
from geotdoa.common.atomic import PARTIAL_SUFFIX, remove_if_abandoned, scratch_folder, sync
from geotdoa.common.errors import GeotdoaError, UsageError

log = logging.getLogger(__name__)

_HALF_WRITTEN = re.compile(r"\..*\.part|\.(.*\.)?geotdoa-\w+")
# The center never deletes these files, so a backup that lacks one shows a loss.
_LASTING = re.compile(r"data/(tls/center\.\w+|accounts/.+)")
_ENTRY = re.compile(r"data/catalog/[^/]+/(\d{4}-\d\d-\d\d)/summary\.json")
_ZIP = "backup.zip"


def write_backup(config_path: Path, config: CenterConfig, store: StoreReader, path: Path, whole: bool) -> None:
    """The database alone, or with `whole` a zip of the center."""
    _remove_killed_backups(path.parent)
    named = named_paths(config_path, config)
    roots, needed_bytes = dict(named.values()), store.path.stat().st_size
    if whole:
        left_out = [*(config.data_dir / name for name in contents.LEFT_OUT), path, *_backups_beside(path)]
        members = partial(_members, {**roots, "data": config.data_dir}, set(map(_real, left_out)))
        needed_bytes = 2 * needed_bytes + sum(_size_bytes(file) for _, file in members())
    _require_room(path.parent, needed_bytes, config)
    with scratch_folder(path.parent, f".{path.name}.", PARTIAL_SUFFIX) as folder:
        new = database = folder / contents.STORE
        store.check()  # the copy of a damaged store can be sound and yet lack rows
        store.copy_to(database)
        holdings = checked_holdings(database)
        if whole:
            new = folder / _ZIP
            manifest = Manifest(holdings, named={key: name for key, (name, _) in named.items()})
            _write_zip(new, database, config_path, manifest, members())
        if path.exists() and path.stat().st_size:
            _make_way(path, new, holdings, roots, config)
        sync(new)
        new.replace(path)
    sync(path.parent)


def _size_bytes(path: Path) -> int:
    with suppress(FileNotFoundError):  # the service goes on meanwhile
        return path.stat().st_size
    return 0


def _require_room(folder: Path, needed_bytes: int, config: CenterConfig) -> None:
    """On the center's own disk, a backup must not make retention delete capture files."""
    spare_bytes = shutil.disk_usage(folder).free - config.retention.keep_free_gb * 1e9
    if folder.stat().st_dev == config.data_dir.stat().st_dev and needed_bytes > spare_bytes:
        raise GeotdoaError(
            f"{folder}: a backup may take {needed_bytes / 1e9:.1f} GB, and would leave the center less than "
            "retention.keep_free_gb; make room, or back up to another disk"
        )


def _remove_killed_backups(parent: Path) -> None:
    """Remove unfinished backups of any name. The folder may be shared, so those with other files stay."""
    for folder in parent.glob(f".*.????????{PARTIAL_SUFFIX}"):
        with suppress(OSError):
            if all(path.name.startswith((contents.STORE, _ZIP, "lock")) for path in folder.iterdir()):
                remove_if_abandoned(folder)


def _backups_beside(path: Path) -> Iterator[Path]:
    """The other backups in a folder. In the data folder, each would otherwise hold all the earlier ones."""
    for other in path.parent.iterdir():
        with suppress(OSError, BadZipFile):
            if other.is_file() and is_zip(other):
                with ZipFile(other) as backup:
                    if contents.MANIFEST in backup.namelist():
                        yield other


def _write_zip(
    path: Path, database: Path, config_path: Path, manifest: Manifest, members: Iterable[tuple[str, Path]]
) -> None:
    path.touch(0o600)  # it holds the secrets
    with ZipFile(path, "w", ZIP_DEFLATED, compresslevel=1, strict_timestamps=False) as backup:
        backup.write(database, contents.STORE)
        written = set()
        try:
            for true_name, file in chain([(contents.CONFIG, config_path)], members):
                name = os.fsencode(true_name).decode(errors="backslashreplace")
                if name in written:
                    continue
                written.add(name)
                with suppress(FileNotFoundError):  # the service goes on meanwhile
                    backup.write(file, name)
                    if name != true_name:
                        manifest.true_names[name] = true_name
                    if not name.startswith("data"):
                        manifest.owners[name] = _owners(file)
        except PermissionError as error:
            raise UsageError(f"{error.filename}: permission denied; put `sudo` before the command") from None
        backup.writestr(contents.MANIFEST, json.dumps(asdict(manifest)))


def _owners(path: Path) -> list[str | int]:
    """User and group, by name if possible, since another machine gives the service's user another number."""
    try:
        return [path.owner(), path.group()]
    except KeyError:
        return [path.stat().st_uid, path.stat().st_gid]


def _members(roots: Mapping[str, Path], left_out: Set[Path]) -> Iterator[tuple[str, Path]]:
    """Files and folders by their names in the zip, each folder before what it holds.

    Links are followed, but not in a circle, and not in the inbox, which others may write.
    """
    for name, path in roots.items():
        if _real(path) in left_out or (name.startswith(f"data/{INBOX}/") and path.is_symlink()):
            continue
        if path.is_file():
            yield name, path
        elif path.is_dir():
            yield name, path
            # A fit takes the lock of a target's folder to replace an entry, which thus is read whole.
            is_entry = re.fullmatch("data/catalog/[^/]+/[^/]+", name)
            with alone_in(path.parent) if is_entry else nullcontext(), suppress(FileNotFoundError):
                children = (
                    child for child in sorted(path.iterdir()) if not _HALF_WRITTEN.fullmatch(child.name)
                )
                yield from _members({f"{name}/{c.name}": c for c in children}, {*left_out, _real(path)})


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))  # `resolve` raises for a link that points to itself


def _make_way(
    old: Path, new: Path, holdings: Mapping[str, int], named: Mapping[str, Path], config: CenterConfig
) -> None:
    """Raises GeotdoaError if the old backup holds what the new one lacks."""
    try:
        with reading(old):
            old_holdings, old_names = _holdings_and_names(old)
            shorter_lists = list(_shorter_lists(old, new, config)) if old_names and is_zip(new) else []
    except BadBackup as error:
        handle, kept = tempfile.mkstemp(prefix=f"{old.name}.unreadable-", dir=old.parent)
        os.close(handle)
        log.warning("%s; it is kept as %s", error.cause, old.replace(kept))
        return
    new_names = _holdings_and_names(new)[1] if is_zip(new) else set()
    gone = {name for name in old_names - new_names if _after_renames(name, config) not in new_names}
    lacking = [what for what, count in old_holdings.items() if holdings.get(what, 0) < count]
    lacking += sorted(
        name for name in gone if name == contents.CONFIG or name in named or _LASTING.fullmatch(name)
    )
    lacking += _lost_entries(gone, old_holdings, holdings)
    lacking += shorter_lists
    if lacking:
        more = f" and {len(lacking) - 3} more" if lacking[3:] else ""
        raise GeotdoaError(
            f"{old} holds more than a new backup would ({', '.join(lacking[:3])}{more}), and stays. "
            f"Run `geotdoa-center restore {old}`; or, if nothing was lost, move that file away"
        )


def _lost_entries(gone: Set[str], before: Mapping[str, int], now: Mapping[str, int]) -> Iterator[str]:
    """The missing entries of each day that lacks more of them than the center has taken down meanwhile."""
    by_day = defaultdict(list)
    for match in filter(None, map(_ENTRY.fullmatch, sorted(gone))):
        by_day[entries_subject(match[1])].append(match[0])
    for day, names in by_day.items():
        if len(names) > now.get(day, 0) - before.get(day, 0):
            yield from names


def _shorter_lists(old: Path, new: Path, config: CenterConfig) -> Iterator[str]:
    """The lists of events that have lost some. A center makes one anew by itself, so the file is not missed."""
    with ZipFile(old) as older, ZipFile(new) as newer:
        for name in filter(contents.EVENT_LIST.fullmatch, older.namelist()):
            before = contents.saved_events(older, name) or []
            now = [
                e for n in {name, _after_renames(name, config)} for e in contents.saved_events(newer, n) or []
            ]
            if forgotten(before, now):
                yield f"events in {name}"


def _after_renames(name: str, config: CenterConfig) -> str:
    """Where a member of an older backup stands under the present names."""
    moves = {f"data/catalog/{old}/": f"data/catalog/{new}/" for old, new in config.former_targets.items()}
    for old, new in config.former_stations.items():
        moves[str(list_path(Path("data"), old))] = str(list_path(Path("data"), new))
    return next((new + name.removeprefix(old) for old, new in moves.items() if name.startswith(old)), name)


def _holdings_and_names(path: Path) -> tuple[dict[str, int], set[str]]:
    if not is_zip(path):
        return checked_holdings(path), set()
    with ZipFile(path) as backup:
        return contents.read_manifest(backup).holdings, {name.rstrip("/") for name in backup.namelist()}
