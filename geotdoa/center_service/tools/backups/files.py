"""Puts a zip's files back. Each appears whole, and whatever it replaces is kept in `replaced/`."""

import logging
import os
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from zipfile import ZipFile

from geotdoa.center_service.catalog.entry_folder import ENTRY_FILES
from geotdoa.center_service.catalog.events_file import merged_events, read_events, write_events
from geotdoa.center_service.catalog.summary import SUMMARY_FILE, read_summary
from geotdoa.center_service.catalog.versions import PROPOSED
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.ingest.ownership import as_owner_of
from geotdoa.center_service.store.folders import ACCOUNTS, TLS, new_aside_folder
from geotdoa.center_service.tools.backups.contents import (
    CONFIG,
    EVENT_LIST,
    LEFT_OUT,
    named_paths,
    read_manifest,
    saved_events,
)
from geotdoa.common.atomic import sync, write_atomic
from geotdoa.common.config import load_config
from geotdoa.common.errors import GeotdoaError, InputError, NewerFormat, UsageError

log = logging.getLogger(__name__)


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


class Unpacker:
    def __init__(self, backup: ZipFile, aside: Aside) -> None:
        self._backup, self._aside, self._manifest = backup, aside, read_manifest(backup)
        self._named_places: set[Path] = set()
        self.failures: list[str] = []  # of files that the center can run without

    def put_config(self, path: Path, config: CenterConfig, replace: bool) -> None:
        """The config and the files that it names. Those in use are newer than the backup's, and stay."""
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

    def put_data(self, config: CenterConfig) -> None:
        catalog = []
        for name, place in self._below("data", config.data_dir):
            top = name.split("/")[1]
            if top in LEFT_OUT or Path(os.path.normpath(place)) in self._named_places:
                continue
            if top == config.catalog_dir.name:
                catalog.append((name, place))
            elif top in (TLS, ACCOUNTS):
                # The stations pin the certificate, and a start without it has made another.
                self._put(name, place, replace=top == TLS)
            else:
                self._put_if_possible(name, place)
        self._put_catalog(catalog)

    def _put_if_possible(self, name: str, place: Path) -> None:
        """One file of the user's must not keep the whole center from coming back."""
        try:
            self._put(name, place, replace=False)
        except OSError as error:
            self.failures.append(f"{place} ({error.strerror})")

    def _put_catalog(self, catalog: list[tuple[str, Path]]) -> None:
        # No entry may mix two fits. A summary goes last, so that a second try finishes what a cut left.
        catalog.sort(key=lambda member: member[1].name == SUMMARY_FILE)
        # Where the day's entry has survived, the operator may since have settled what was proposed for it.
        proposed = {place.parent for _, place in catalog if place.parent.parent.name == PROPOSED}
        settled = {folder for folder in proposed if _has_summary(folder.parents[1] / folder.name)}
        for name, place in catalog:
            if not settled.isdisjoint([place, *place.parents]):
                continue
            if EVENT_LIST.fullmatch(name) and place.is_file():
                self._add_events(name, place)
            elif place.name not in ENTRY_FILES:
                self._put_if_possible(name, place)
            elif not _has_summary(place.parent):
                self._put(name, place, replace=True)
            elif not place.exists() and self._is_same_entry(name, place.parent):
                self._put(name, place, replace=False)

    def _add_events(self, name: str, place: Path) -> None:
        """A center that lost the list has made it anew, with other ids and without much of its history."""
        if (saved := saved_events(self._backup, name)) is None:
            log.warning("the backup's %s cannot be read, so %s stays as it is", name, place)
            return
        try:
            present = read_events(place)
        except NewerFormat as error:
            log.warning("%s, and restore again to add the backup's events", error)
            return
        except InputError:
            self._put(name, place, replace=True)
            return
        if (events := merged_events(saved, present)) != present:
            self._aside.keep(name, place.read_bytes())
            write_events(place, events)

    def _is_same_entry(self, name: str, folder: Path) -> bool:
        with suppress(KeyError):
            summary = self._backup.read(str(PurePosixPath(name).with_name(SUMMARY_FILE)))
            return summary == (folder / SUMMARY_FILE).read_bytes()
        return False

    def _below(self, root_name: str, root: Path) -> Iterator[tuple[str, Path]]:
        """Members and their places. None leads out of `root`."""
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
    """With its parents, which the service must be able to enter whatever root's umask is."""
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
