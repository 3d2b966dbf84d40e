"""Finds what has been deleted from a target's catalog folder."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import date
from pathlib import Path

from geotdoa.center_service.catalog.summary import SUMMARY_FILE, read_summary
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.secrets import changed_ns


class CatalogWatch:
    """Tells of each loss once. A folder is read only when it has changed."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._seen_ns: dict[date, int] = {}
        self._files: set[str] = set()

    def has_lost_files(self) -> bool:
        """Whether a file beside the entries, such as `catalog.csv`, has gone since the last call."""
        before, self._files = self._files, {path.name for path in self._folder.glob("[!.]*.*")}
        return bool(before - self._files)

    def broken_entries(self, published: Iterable[date]) -> list[date]:
        before = self._seen_ns
        self._seen_ns = {day: changed_ns(self._folder / day.isoformat()) for day in published}
        changed = (day for day, time_ns in self._seen_ns.items() if before.get(day) != time_ns)
        return [day for day in changed if _lacks_files(self._folder / day.isoformat())]


def _lacks_files(entry: Path) -> bool:
    names = [SUMMARY_FILE]
    with suppress(GeotdoaError):  # a damaged summary has its alert, and is left for the admin to look at
        names += read_summary(entry).files
    return not all((entry / name).exists() for name in names)
