"""A restore puts back what a backup holds and the center lacks. The loop then rebuilds whatever is stale.

Nothing changes until the backup has been checked. From then on a mark in the data folder keeps the service from
starting, until this run or a repeat of it has put everything in place. Each file and each entry appears whole,
and whatever it replaces is kept in `replaced/`.
"""

import logging
import os
import shutil
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from zipfile import BadZipFile, ZipFile

from geotdoa.center_service.catalog.entry_folder import ENTRY_FILES, recover
from geotdoa.center_service.catalog.events_file import EventList, joined_lists, list_csv, read_back
from geotdoa.center_service.catalog.summary import SUMMARY_FILE, read_summary
from geotdoa.center_service.catalog.versions import PROPOSED
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.runner.batch import Batch
from geotdoa.center_service.runner.catch_up import days_beyond_store
from geotdoa.center_service.runner.present_names import adopt_present_names, rename_rows
from geotdoa.center_service.store.database import StoreDamaged, database_path, explained, open_for_writing
from geotdoa.center_service.store.folders import (
    ACCOUNTS,
    OUTSIDE_ORBITS,
    RESTORING,
    SERVICE_STATE,
    STAGING,
    TLS,
    as_owner_of,
    lock_folder,
    new_aside_folder,
)
from geotdoa.center_service.store.merge import merge_into
from geotdoa.center_service.store.records import DAY, Attempt, Key
from geotdoa.center_service.store.writer import Store
from geotdoa.center_service.tools.backups import contents
from geotdoa.center_service.tools.backups.contents import (
    CONFIG,
    EVENT_LIST,
    LEFT_OUT,
    checked_holdings,
    is_zip,
    named_paths,
    read_manifest,
    reading,
)
from geotdoa.common.atomic import sync, write_atomic
from geotdoa.common.config import load_config
from geotdoa.common.errors import GeotdoaError, NewerFormat, UsageError

log = logging.getLogger(__name__)


class Aside:
    """One restore's folder in `replaced/`, which is made when first needed."""

    def __init__(self, data_dir: Path) -> None:
        self._data_dir = data_dir

    @cached_property
    def folder(self) -> Path:
        folder = new_aside_folder(self._data_dir)
        log.info("what the restore replaces is kept in %s", folder)
        return folder

    def keep(self, name: str, data: bytes) -> None:
        with as_owner_of(self._data_dir):
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            write_atomic(self.folder / name, data, 0o600)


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
                with Store(staged.parent) as older:  # the backup may be from before a rename
                    rename_rows(config, older)
            _add_present_store(staged, database_path(data_dir))
            write_atomic(data_dir / RESTORING, os.fsencode(path.absolute()) if path else b"")
        if unpacker := backup and Unpacker(backup, aside):
            unpacker.put_config(config_path, config, replace=in_use is None)
        with as_owner_of(data_dir):
            if unpacker:
                with Store(staged.parent) as store:
                    unpacker.put_data(config, store)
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
    """Of both stores' attempts, only the accepted losses stay. The loop finds any others again."""
    with closing(open_for_writing(staged)) as connection, explained(staged):
        if _can_open(present) and (lost := merge_into(connection, present)):
            log.warning("%s is damaged; %d of its parts could not be read", present, lost)
        with connection:
            connection.execute("DELETE FROM attempt WHERE outcome != 'lost'")


def _can_open(store: Path) -> bool:
    """Opening a store also brings it to today's schema."""
    if not store.exists():
        return False
    try:
        open_for_writing(store).close()
    except StoreDamaged:
        log.warning("nothing can be read of %s", store)
        return False
    return True


def _swap_store(staged: Path, present: Path, aside: Aside) -> None:
    """There is a store at every instant, and the new one never lies beside the old one's log."""
    sync(staged)
    if present.exists():
        os.link(present, aside.folder / present.name)
    for suffix in "-wal", "-shm":
        if (file := Path(f"{present}{suffix}")).exists():
            file.rename(aside.folder / file.name)
    sync(present.parent)
    staged.replace(present)


def _catch_up(config: CenterConfig, give_up_lost: bool) -> None:
    """Have the loop correlate what the archive holds beyond the store. The catalog is left to the service."""
    with Store(config.data_dir) as store:
        adopt_present_names(config, store)
        is_borrowed_user = os.geteuid() != os.getuid()  # that user may be unable to start a worker here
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


def config_in_use(path: Path) -> CenterConfig | None:
    """None for a config that is missing or bad, or has no enrolled station, as on a new machine."""
    with suppress(UsageError):
        config = load_config(path, CenterConfig)
        if any(station.password_file and station.password_file.exists() for station in config.station.values()):
            return config
    return None


def saved_config(backup: ZipFile, path: Path) -> CenterConfig:
    """The backup's config, as it would read at `path`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with _unpacked(backup, CONFIG, path.parent) as file:
        return load_config(file, CenterConfig)


@contextmanager
def _unpacked(backup: ZipFile, name: str, folder: Path) -> Iterator[Path]:
    """A member as a hidden file. Its name is fixed, so the repeat of a killed restore leaves none behind."""
    path = folder / ".geotdoa-restoring"
    try:
        path.unlink(missing_ok=True)
        with open(path, "xb", opener=partial(os.open, mode=0o600)) as file, backup.open(name) as member:
            shutil.copyfileobj(member, file)
        yield path
    finally:
        path.unlink(missing_ok=True)


class Unpacker:
    def __init__(self, backup: ZipFile, aside: Aside) -> None:
        self._backup, self._aside, self._manifest = backup, aside, read_manifest(backup)
        self._named_places: set[Path] = set()
        self.failures: list[str] = []  # of files that the center can run without

    def put_config(self, path: Path, config: CenterConfig, replace: bool) -> None:
        """Put back the config and the files that it names. Without `replace`, the present ones stay."""
        # The backup's own config may now lie in another folder, which changes the names of its files.
        is_saved_config = replace or self._holds(CONFIG, path)
        places = [(CONFIG, path)]
        for key, (root_name, root) in named_paths(path, config).items():
            places += self._below(
                self._manifest.named.get(key, root_name) if is_saved_config else root_name, root
            )
        for name, place in places:
            self._put(name, place, replace)
            self._named_places.add(place)
            if place.is_file() and not self._holds(name, place):
                log.info("%s differs from the backup's, and stays as it is", place)

    def put_data(self, config: CenterConfig, store: Store) -> None:
        members = {
            place: name
            for name, place in self._below("data", config.data_dir)
            if name.split("/")[1] not in LEFT_OUT and Path(os.path.normpath(place)) not in self._named_places
        }
        entries = {p.parent for p in members if p.name == SUMMARY_FILE and config.catalog_dir in p.parents}
        for target_folder in config.catalog_dir.glob("*/"):
            recover(target_folder)
        settled = self._put_entries(entries, members)
        for place, name in members.items():
            top, target = name.split("/")[1], config.target_name(place.parent.name)
            is_of_entry = place.name in ENTRY_FILES and (place.parent in entries or _has_summary(place.parent))
            if is_of_entry or not settled.isdisjoint([place, *place.parents]):
                continue
            if top in (TLS, ACCOUNTS):
                # The stations pin the certificate, and a start without it has made another.
                self._put(name, place, replace=top == TLS)
            elif EVENT_LIST.fullmatch(name) and (place.is_file() or store.events.load(target).events):
                self._add_events(name, place, store.events.load(target))
            else:
                try:
                    self._put(name, place, replace=False)
                except OSError as error:  # one file must not keep the whole center from coming back
                    self.failures.append(f"{place} ({error.strerror})")

    def _put_entries(self, folders: Collection[Path], members: Mapping[Path, str]) -> set[Path]:
        """Put back entries, versions and proposals. Returns the proposals that are left out.

        If an entry has survived and its proposal has not, the operator may have settled that proposal since.
        Proposals go first, so that a repeat cannot take an entry that was just restored for one that survived.
        """
        settled = set()
        for folder in sorted(folders, key=lambda folder: (folder.parent.name != PROPOSED, folder)):
            is_lost_proposal = folder.parent.name == PROPOSED and not folder.exists()
            if is_lost_proposal and _has_summary(folder.parents[1] / folder.name):
                settled.add(folder)
            else:
                saved = PurePosixPath(members[folder / SUMMARY_FILE]).parent
                self._put_entry(folder, saved, [file for file in ENTRY_FILES if folder / file in members])
        return settled

    def _put_entry(self, folder: Path, saved: PurePosixPath, files: Collection[str]) -> None:
        """From the backup's folder `saved`, which has these files. No folder may mix the files of two fits."""
        if _has_summary(folder):
            if self._holds(str(saved / SUMMARY_FILE), folder / SUMMARY_FILE):  # it is the same fit
                for file in files:
                    self._put(str(saved / file), folder / file, replace=False)
            return
        # A lost folder is filled out of sight. A damaged one stays, since it may hold the user's files.
        place = folder if folder.exists() else folder.with_name(f".{folder.name}.geotdoa-writing")
        for file in ENTRY_FILES:  # the summary comes last
            if file in files:
                self._put(str(saved / file), place / file, replace=True)
            elif (place / file).is_file():
                self._aside.keep(str(saved / file), (place / file).read_bytes())
                (place / file).unlink()
        if place != folder:
            place.rename(folder)
            sync(folder.parent)

    def _add_events(self, name: str, place: Path, stored: EventList) -> None:
        """Join the backup's list with the present one. The old file by itself would clear newer notes."""
        found = place.read_bytes() if place.is_file() else b""
        try:
            saved, fault = read_back(stored, Path(name), self._backup.read(name))
            data = list_csv(joined_lists(saved, read_back(stored, place, found)[0]))
        except NewerFormat as error:
            log.warning("%s, and restore again to add the backup's events", error)
            return
        if fault:
            log.warning("the backup's events are not all restored: %s", fault)
        if data != found:
            if found:
                self._aside.keep(name, found)
            _make_folder(place.parent)
            write_atomic(place, data)

    def _below(self, root_name: str, root: Path) -> Iterator[tuple[str, Path]]:
        """The members below `root_name`, each with its place. No place lies outside `root`."""
        for name in self._backup.namelist():
            path = PurePosixPath(self._manifest.true_names.get(name.rstrip("/"), name))
            if path.is_relative_to(root_name) and ".." not in path.parts:
                yield name, root / path.relative_to(root_name)

    def _holds(self, name: str, place: Path) -> bool:
        return not name.endswith("/") and place.read_bytes() == self._backup.read(name)

    def _put(self, name: str, place: Path, replace: bool) -> None:
        """An empty file counts as missing, since a power cut can leave one."""
        member = self._backup.getinfo(name)
        mode, owners = member.external_attr >> 16, self._manifest.owners.get(name.rstrip("/"))
        if member.is_dir():
            _make_folder(place, mode & 0o3777 | 0o700, owners)
            return
        if place.is_file() and place.stat().st_size:
            if not replace or self._holds(name, place):
                return
            self._aside.keep(name, place.read_bytes())
        _make_folder(place.parent)
        with _unpacked(self._backup, name, place.parent) as file:
            sync(file)
            file.chmod(mode & 0o777 or 0o600)
            # An old list of secrets must not look newer than the secret that has overruled it.
            os.utime(file, (time.time(), time.mktime((*member.date_time, 0, 0, -1))))
            _give_to(owners, file)
            file.replace(place)
        sync(place.parent)


def _make_folder(folder: Path, mode: int | None = None, owners: Sequence[str | int] | None = None) -> None:
    """Make a folder with its parents, which the service must be able to enter whatever root's umask is."""
    if not folder.is_dir():
        _make_folder(folder.parent)
        folder.mkdir(0o700)
        folder.chmod(mode or (0o700 if folder.name == "secrets" else 0o755))
        _give_to(owners, folder)


def _give_to(owners: Sequence[str | int] | None, path: Path) -> None:
    """Root gives a file to the user and group that had it or, if they are unknown here, to its folder's."""
    if os.geteuid() == 0:
        os.chown(path, path.parent.stat().st_uid, path.parent.stat().st_gid)
        if owners:
            with suppress(LookupError):
                shutil.chown(path, owners[0], owners[1])


def _has_summary(folder: Path) -> bool:
    try:
        read_summary(folder)
    except GeotdoaError:
        return False
    return True
