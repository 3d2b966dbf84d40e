"""Keeps `catalog/index.html` and the targets' pages in step with the files that they show. Needs no Java."""

import logging
from contextlib import suppress
from pathlib import Path

from geotdoa.center_service.catalog.day_rows import CATALOG_FILE
from geotdoa.center_service.catalog.events_file import EVENTS_FILE
from geotdoa.center_service.catalog.file_cache import read_once
from geotdoa.center_service.catalog.summary import SUMMARY_FILE
from geotdoa.center_service.catalog.watch_file import CURRENT, WATCH_FILE, read_watch
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.pages.overview_page import SLOTS_PAGE, write_overview
from geotdoa.center_service.pages.target_pages import page_files, write_target_pages
from geotdoa.center_service.pages.target_state import TargetState, watch_cautions
from geotdoa.center_service.quiet_log import QuietLog
from geotdoa.common.secrets import changed_ns

log = logging.getLogger(__name__)

_POLL_S, _MOST_WAITS = 0.5, 20


class PageWriter:
    """One thread calls `step`. What could not be written is tried again at each."""

    def __init__(self, config: CenterConfig) -> None:
        self._config, self._catalog, self._log = config, config.catalog_dir, QuietLog(log)
        self._states: dict[str, TargetState] = {}
        self._versions: dict[str, object] = {}  # what each target's pages were made from
        self._shown: object = None  # and the page of all targets
        self._has_failed = False
        self._folders_ns: list[int] = []
        self._waits = 0

    def is_idle(self) -> bool:
        return self._has_failed or (not self._outdated() and self._shown == self._overview_version())

    def step(self) -> float:
        """Write once the folders are at rest, and so not into one that is being deleted."""
        folders = [self._catalog, *(self._catalog / name for name in self._config.target)]
        before_ns, self._folders_ns = self._folders_ns, [changed_ns(folder) for folder in folders]
        self._waits += 1
        if before_ns == self._folders_ns or self._waits > _MOST_WAITS:
            self._waits = 0
            self.write()
        return _POLL_S

    def write(self) -> None:
        """Cheap if nothing has changed. Raises OSError if the page of all targets cannot be written."""
        try:
            are_written = [self._write_target(name) for name in self._outdated()]
            if self._shown != (version := self._overview_version()):
                write_overview(self._catalog, [self._states[name] for name in self._config.target])
                self._shown = (*version[:-1], changed_ns(self._catalog / "index.html"))
        except BaseException:
            self._has_failed = True
            raise
        self._has_failed = not all(are_written)

    def _write_target(self, name: str) -> bool:
        folder = self._catalog / name
        try:
            inputs = _inputs(folder)  # first, so that a change in the meantime is noticed
            if folder.is_dir():
                self._states[name] = write_target_pages(folder, self._config.current.stale_s)
            else:
                self._states[name] = TargetState(name=name, has_page=False)
            self._versions[name] = inputs, _pages(folder)
        except OSError as error:  # it must not hold up the other targets
            self._log.warn(name, f"the pages of {name} cannot be written: {error}")
            caution = "Its pages cannot be brought up to date."
            self._states[name] = TargetState(name=name, has_page=False, cautions=(caution,))
            self._versions.pop(name, None)
        return name in self._versions

    def _outdated(self) -> list[str]:
        return [name for name in self._config.target if not self._is_written(name)]

    def _is_written(self, name: str) -> bool:
        with suppress(OSError):
            return self._versions.get(name) == (_inputs(self._catalog / name), _pages(self._catalog / name))
        return False

    def _overview_version(self) -> tuple[object, ...]:
        has_slots = (self._catalog / SLOTS_PAGE).is_file()
        return dict(self._states), has_slots, changed_ns(self._catalog / "index.html")


def _inputs(folder: Path) -> list[object]:
    files = (folder / CATALOG_FILE, folder / EVENTS_FILE, folder / CURRENT / SUMMARY_FILE)
    return [folder.is_dir(), *map(changed_ns, files), *watch_cautions(read_watch(folder / WATCH_FILE))]


def _pages(folder: Path) -> list[tuple[str, int]]:
    pages = read_once(page_files, folder) if folder.is_dir() else []  # years of entries are slow to list
    return [(path.name, changed_ns(path)) for path in pages]
