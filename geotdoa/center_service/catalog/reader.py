"""The one reader of the catalog."""

import re
from contextlib import suppress
from datetime import date
from pathlib import Path

from geotdoa.center_service.catalog.file_cache import read_once
from geotdoa.center_service.catalog.summary import SUMMARY_FILE, Summary, read_summary
from geotdoa.common.errors import GeotdoaError


def entry_folders(target_folder: Path) -> dict[date, Path]:
    """A target's entries, the oldest first."""
    folders = {}
    for path in sorted(target_folder.iterdir()) if target_folder.is_dir() else ():
        if re.fullmatch(r"\d{4}-\d\d-\d\d", path.name) and path.is_dir():
            with suppress(ValueError):
                folders[date.fromisoformat(path.name)] = path
    return folders


def summary_in(folder: Path) -> Summary | None:
    """None where there is no entry, or a damaged one, which the index reports."""
    with suppress(GeotdoaError, OSError):
        return read_once(_summary_at, folder / SUMMARY_FILE)
    return None


def whole_entry(folder: Path) -> Summary | None:
    """Its summary, if it has an orbit and all its files."""
    summary = summary_in(folder)
    is_whole = summary and summary.has_orbit and all((folder / name).is_file() for name in summary.files)
    return summary if is_whole else None


def _summary_at(path: Path) -> Summary:
    return read_summary(path.parent)
