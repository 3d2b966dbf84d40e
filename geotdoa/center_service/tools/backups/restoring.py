"""A restore adds what a backup and the archive hold to what the center still has.

Nothing changes until the backup has been checked. From then on a mark in the data folder keeps the service from
starting, until this run or a repeat of it has put everything in place.
"""

import logging
import os
import shutil
import time
from contextlib import ExitStack, closing
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.ingest.ownership import as_owner_of
from geotdoa.center_service.runner.batch import Batch
from geotdoa.center_service.runner.catch_up import days_beyond_store
from geotdoa.center_service.runner.present_names import adopt_present_names, rename_rows
from geotdoa.center_service.store.database import StoreDamaged, database_path, explained, open_for_writing
from geotdoa.center_service.store.folders import OUTSIDE_ORBITS, RESTORING, SERVICE_STATE, STAGING
from geotdoa.center_service.store.lock import lock_folder
from geotdoa.center_service.store.merge import merge_into
from geotdoa.center_service.store.records import DAY, Attempt, Key
from geotdoa.center_service.store.writer import Store
from geotdoa.center_service.tools.backups import contents
from geotdoa.center_service.tools.backups.contents import checked_holdings, is_zip, reading
from geotdoa.center_service.tools.backups.files import Aside, Unpacker, config_in_use, saved_config
from geotdoa.common.atomic import sync, write_atomic
from geotdoa.common.config import load_config
from geotdoa.common.errors import GeotdoaError, UsageError

log = logging.getLogger(__name__)


def restore(config_path: Path, path: Path | None) -> None:
    """With no backup, the store is made from what can be read of it, and from the archive."""
    with ExitStack() as stack:
        backup = _open_zip(path, stack) if path and is_zip(path) else None
        in_use = config_in_use(config_path)
        config = in_use or (
            saved_config(backup, config_path) if backup else load_config(config_path, CenterConfig)
        )
        data_dir, aside = config.data_dir, Aside(config.data_dir)
        source = backup.open(contents.STORE) if backup else path.open("rb") if path else None
        if source:
            stack.enter_context(source)
        data_dir.mkdir(parents=True, exist_ok=True)
        staged = database_path(data_dir / STAGING)
        with as_owner_of(data_dir):
            stack.enter_context(lock_folder(data_dir))
            if not path and (data_dir / RESTORING).exists() and (data_dir / RESTORING).read_bytes():
                raise UsageError(f"a restore was cut short; name its file, which is in {data_dir / RESTORING}")
            shutil.rmtree(staged.parent, ignore_errors=True)
            staged.parent.mkdir()
            stack.callback(shutil.rmtree, staged.parent, ignore_errors=True)
            if source and path:
                with staged.open("wb") as file:
                    shutil.copyfileobj(source, file)
                with reading(path):
                    checked_holdings(staged)
                with Store(staged.parent) as older:  # it may be from before a rename
                    rename_rows(config, older)
            _add_present_store(staged, database_path(data_dir))
            write_atomic(data_dir / RESTORING, os.fsencode(path.absolute()) if path else b"")
        if unpacker := backup and Unpacker(backup, aside):
            unpacker.put_config(config_path, config, replace=in_use is None)
        with as_owner_of(data_dir):
            if unpacker:
                unpacker.put_data(config)
            _swap_store(staged, database_path(data_dir), aside)
            (data_dir / SERVICE_STATE).unlink(missing_ok=True)
            (data_dir / RESTORING).unlink()
            sync(data_dir)
    with as_owner_of(data_dir):
        _catch_up(config, give_up_lost=path is None)
    if backup and "data/" not in backup.namelist() and not any((data_dir / OUTSIDE_ORBITS).glob("*")):
        log.warning(
            "a backup of this age lacks %s/; if you had files there, put them back before you start the "
            "service, or their close approaches are withdrawn",
            OUTSIDE_ORBITS,
        )
    if unpacker and (failures := unpacker.failures):
        more = f" and {len(failures) - 3} more" if failures[3:] else ""
        raise GeotdoaError(
            f"all is restored but {', '.join(failures[:3])}{more}; clear the way and restore again"
        )


def _open_zip(path: Path, stack: ExitStack) -> ZipFile:
    with reading(path):
        backup = stack.enter_context(ZipFile(path))
        contents.read_manifest(backup)
        for name in contents.STORE, contents.CONFIG:
            backup.getinfo(name)
        if bad := backup.testzip():
            raise BadZipFile(f"{bad} fails its checksum")
    return backup


def _add_present_store(staged: Path, present: Path) -> None:
    with closing(open_for_writing(staged)) as connection:
        if not present.exists():
            return
        try:
            open_for_writing(present).close()  # to the same schema
        except StoreDamaged:
            log.warning("nothing can be read of %s", present)
            return
        with explained(staged):
            if lost := merge_into(connection, present):
                log.warning("%s is damaged; %d of its parts could not be read", present, lost)


def _swap_store(staged: Path, present: Path, aside: Aside) -> None:
    """At no instant is there no store, or the new one beside the old one's log."""
    sync(staged)
    if present.exists():
        os.link(present, aside.folder / present.name)
    for suffix in "-wal", "-shm":
        if (file := Path(f"{present}{suffix}")).exists():
            file.rename(aside.folder / file.name)
    sync(present.parent)
    staged.replace(present)


def _catch_up(config: CenterConfig, give_up_lost: bool) -> None:
    """Correlate what the archive holds beyond the store. The days are left to the service."""
    with Store(config.data_dir) as store:
        adopt_present_names(config, store)
        is_borrowed_user = os.geteuid() != os.getuid()  # who may be unable to start a worker from here
        batch = Batch(config, store, list(config.target), 1 if is_borrowed_user else None, None)
        batch.catch_up()
        batch.correlate([], again=False, trim=False)
        if (days := days_beyond_store(config, store)) and give_up_lost:
            for target, day in days:
                store.save_attempt(Key(DAY, target, str(day)), Attempt("lost", "its data is lost", time.time()))
            log.warning(
                "%d entries stay as they are, but their data is lost, so they cannot be refitted", len(days)
            )
        elif days:
            log.warning("restore a newer backup, or run `restore` with no file to go on without that data")
