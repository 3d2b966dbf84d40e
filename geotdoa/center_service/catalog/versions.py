"""What stands beside a day's entry: its earlier versions, and a worse refit that waits for the operator.

`versions/<day>/<number>/` and `proposed/<day>/` are whole entries, which every command reads. Needs no Java.
"""

import shutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

from geotdoa.center_service.catalog.entry_folder import ENTRY_FILES, exchange_entry, put_entry, recover
from geotdoa.center_service.catalog.summary import SUMMARY_FILE, Summary, read_summary, summary_json
from geotdoa.center_service.catalog.watch_file import CURRENT
from geotdoa.center_service.config import CenterConfig
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import DAY_S

VERSIONS, PROPOSED = "versions", "proposed"


class Entry(NamedTuple):
    summary: Summary
    files: Mapping[str, bytes]  # but for the summary's

    def put(self, folder: Path, *, swap: bool = True, spare: str | None = None) -> None:
        files = {**self.files, SUMMARY_FILE: summary_json(self.summary).encode()}
        put_entry(folder, files, swap=swap, spare=spare)

    def exchange(self, folder: Path) -> None:
        exchange_entry(folder, {**self.files, SUMMARY_FILE: summary_json(self.summary).encode()})


def proposal_folder(target_folder: Path, day: date) -> Path:
    return target_folder / PROPOSED / day.isoformat()


def proposals(target_folder: Path) -> dict[date, Path]:
    """The oldest day first."""
    folders = {}
    for path in sorted((target_folder / PROPOSED).glob("[0-9]*")):
        with suppress(ValueError):
            folders[date.fromisoformat(path.name)] = path
    return folders


def versions(target_folder: Path, day: date) -> dict[int, Path]:
    """By their numbers, which rise."""
    return _numbered(target_folder / VERSIONS / day.isoformat())


def newest_fit_folder(target_folder: Path, day: date) -> Path:
    """That of the proposal if there is one, and else the entry's."""
    proposal = proposal_folder(target_folder, day)
    return proposal if proposal.is_dir() else target_folder / day.isoformat()


def withdraw_proposal(target_folder: Path, day: date) -> None:
    _delete(proposal_folder(target_folder, day))


def take_down(target_folder: Path, day: date | None) -> None:
    """Make a day's entry a version, or delete the current orbit if there is no day. Its proposal goes too."""
    if day:
        keep_version(target_folder, day)
    for parent in (target_folder / PROPOSED, target_folder):
        _delete(parent / str(day or CURRENT))


def _delete(folder: Path) -> None:
    if folder.exists():  # out of sight at once, so that no half of it is ever offered
        doomed = folder.with_name(".withdrawn")
        shutil.rmtree(doomed, ignore_errors=True)
        shutil.rmtree(folder.rename(doomed))


def replace_entry(target_folder: Path, day: date, entry: Entry) -> None:
    """Make it the day's entry. The one that stood there becomes a version first."""
    keep_version(target_folder, day)
    Entry(replace(entry.summary, held_back=""), entry.files).put(target_folder / day.isoformat())
    withdraw_proposal(target_folder, day)


def keep_version(target_folder: Path, day: date) -> None:
    """Copy the day's entry, if it has an orbit: failed ones must not crowd out those that do."""
    folder = target_folder / day.isoformat()
    try:
        if not read_summary(folder).has_orbit:
            return
    except GeotdoaError:
        return
    files = {name: (folder / name).read_bytes() for name in ENTRY_FILES if (folder / name).is_file()}
    kept = versions(target_folder, day)
    with suppress(OSError):  # a crash after the copy has the fit repeated
        if kept and (kept[max(kept)] / SUMMARY_FILE).read_bytes() == files[SUMMARY_FILE]:
            return
    put_entry(target_folder / VERSIONS / day.isoformat() / str(max(kept, default=0) + 1), files, swap=True)


def move_versions(old_root: Path, new_root: Path) -> None:
    """From one `versions/` folder into another, under new numbers."""
    for folder in old_root.glob("*/"):
        (new_root / folder.name).mkdir(parents=True, exist_ok=True)
        for path in _numbered(folder).values():
            path.rename(new_root / folder.name / str(max(_numbered(new_root / folder.name), default=0) + 1))
    shutil.rmtree(old_root, ignore_errors=True)


def tidy_catalog(config: CenterConfig, now_s: float) -> None:
    """Finish what a crash has cut short, and drop the versions that are past their time."""
    for folder in (config.catalog_dir / target for target in config.target):
        with suppress(OSError):  # the loop reports a folder that cannot be written
            recover(folder)
            trim_versions(folder, config.pipeline.keep_versions, config.pipeline.keep_versions_days, now_s)


def trim_versions(target_folder: Path, most: int, days: float, now_s: float) -> None:
    """Keep the `most` newest versions of each day, each for so many `days` after it was replaced."""
    for folder in (target_folder / VERSIONS).glob("*/"):
        for newer, path in enumerate(reversed(_numbered(folder).values())):
            if newer >= most or now_s - path.stat().st_mtime > days * DAY_S:
                shutil.rmtree(path)
        with suppress(OSError):  # it holds some
            folder.rmdir()


def _numbered(folder: Path) -> dict[int, Path]:
    return dict(sorted((int(path.name), path) for path in folder.glob("*/") if path.name.isdecimal()))
