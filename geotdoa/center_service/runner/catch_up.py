"""A store that was emptied, deleted or put back from an old copy is behind its archive and its catalog.

The archive's files are taken in again. An entry whose data is still missing stays, and raises an alert.
"""

import logging
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from pathlib import Path

from geotdoa.center_service.catalog.reader import entry_folders, summary_in
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.ingest.archive import Archive
from geotdoa.center_service.ingest.checks import PutOff, Refusal
from geotdoa.center_service.network.bands import IQ_PREFIX
from geotdoa.center_service.products.fitting.arc import lacks_data_of
from geotdoa.center_service.quiet_log import QuietLog
from geotdoa.center_service.store.database import StoreDamaged
from geotdoa.center_service.store.folders import ARCHIVE
from geotdoa.center_service.store.reader import StoreReader
from geotdoa.center_service.store.records import DAY, Key
from geotdoa.center_service.store.writer import Store
from geotdoa.common.capture import parse_file_name
from geotdoa.common.capture_file import read_bounded
from geotdoa.common.times import DAY_S

log = logging.getLogger(__name__)

_TURN_S = 1.0  # the work pauses this often, so that the service can stop


def days_beyond_store(config: CenterConfig, store: StoreReader) -> list[tuple[str, date]]:
    """The entries whose data the store lacks, but for those whose loss `restore` has accepted."""
    found = []
    for target in config.target:
        for day, entry in entry_folders(config.catalog_dir / target).items():
            is_given_up = (attempt := store.attempt(Key(DAY, target, str(day)))) and attempt.outcome == "lost"
            if not is_given_up and lacks_data_of(store, target, summary_in(entry)):
                found.append((target, day))
    return found


class CatchUp:
    def __init__(self, config: CenterConfig, store: Store, archive: Archive) -> None:
        self._config, self._store, self._archive = config, store, archive
        self._turns: Iterator[None] | None = None
        self._log = QuietLog(log)
        self.is_done = False
        self.fault = ""  # what the archive could not make up for

    def step(self) -> float:
        """Work for a while, and return how long to wait before the next step."""
        if self.is_done:
            return DAY_S
        turns, self._turns = self._turns or self._take_in(), None
        deadline_s = time.monotonic() + _TURN_S
        with suppress(StoreDamaged):  # the store reports it, and the sound days must still be published
            for _ in turns:
                if time.monotonic() > deadline_s:
                    self._turns = turns
                    return 0.0
            self._note_fault()
        self.is_done = True
        return DAY_S

    def _note_fault(self) -> None:
        if days := [day for _, day in days_beyond_store(self._config, self._store)]:
            self.fault = (
                f"{self._store.path} is behind its catalog: it lacks the data of {len(days)} entries from "
                f"{min(days)} to {max(days)}, which stay as they are; run `geotdoa-center restore`"
            )
            log.error("%s", self.fault)

    def _take_in(self) -> Iterator[None]:
        """Yields after each of the archive's files."""
        taken = 0
        iq_bands = sorted(path.name for path in (self._config.data_dir / ARCHIVE).glob(f"{IQ_PREFIX}*"))
        for band in *self._config.target, *iq_bands:
            for folder in sorted((self._config.data_dir / ARCHIVE / band).glob("*/")):
                for path in sorted(folder.glob("[!.]*.zip"), key=lambda path: path.name[-20:]):
                    taken += self._take_if_unknown(band, path)
                    yield
        if taken:
            log.warning("%s was behind its archive; took in %d files again", self._store.path, taken)

    def _take_if_unknown(self, band: str, path: Path) -> bool:
        try:
            if self._store.capture(*parse_file_name(path.name), band):
                return False
            self._archive.take(path.name, read_bounded(path), is_contact=False)
        except (Refusal, PutOff, OSError, ValueError) as error:
            self._log.warn(type(error).__name__, f"{path} is not in the store, and cannot be taken in: {error}")
            return False
        return True
