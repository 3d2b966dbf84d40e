"""Removes from the data folder what killed processes have left there."""

import os
import re
import shutil
import time
from contextlib import suppress
from pathlib import Path

from geotdoa.center_service.store.database import database_path
from geotdoa.center_service.store.folders import CLUSTER, INBOX, STAGING, UPLOADS
from geotdoa.common.atomic import remove_partial_files
from geotdoa.common.times import DAY_S

# Entries in the making, which only the next write of the same entry would remove. See catalog/entry_folder.py.
_UNFINISHED = re.compile(r"\..+\.geotdoa-writing|\.withdrawn")


def remove_leftovers(data_dir: Path) -> None:
    """The caller holds the folder's lock, and has no fits on a cluster."""
    shutil.rmtree(data_dir / STAGING, ignore_errors=True)
    if database_path(data_dir / CLUSTER).exists():
        shutil.rmtree(data_dir / CLUSTER, ignore_errors=True)
    # Those two hold other programs' unfinished files. A folder may be a link to another disk.
    tops = [path for path in data_dir.iterdir() if path.name not in (INBOX, UPLOADS)]
    for folder in [data_dir, *(Path(folder) for top in tops for folder, _, _ in os.walk(top))]:
        remove_partial_files(folder)
        with suppress(OSError):
            if _UNFINISHED.fullmatch(folder.name) and time.time() - folder.stat().st_mtime > DAY_S:
                shutil.rmtree(folder)
