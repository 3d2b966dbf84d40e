"""The one reader of the catalog."""

import re
from contextlib import suppress
from datetime import date
from pathlib import Path


def entry_folders(target_folder: Path) -> dict[date, Path]:
    """A target's entries, the oldest first."""
    folders = {}
    for path in sorted(target_folder.iterdir()) if target_folder.is_dir() else ():
        if re.fullmatch(r"\d{4}-\d\d-\d\d", path.name) and path.is_dir():
            with suppress(ValueError):
                folders[date.fromisoformat(path.name)] = path
    return folders
