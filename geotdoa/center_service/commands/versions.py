"""List the versions of the catalog's entries, accept the refits that were held back, or get a version back.

A refit that an edit of the config made worse waits as `proposed`. An entry that is replaced becomes a numbered
version, also when this command replaces it. With no --end, --accept takes the current orbit too.
It works while the service runs, and prints `date,version,status,sigma_m,created,folder,note`.

example:
  geotdoa-center versions --config center.toml --start 2027-03-01 --end 2027-03-02 --restore 1
"""

import argparse
import csv
import logging
import math
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from datetime import date
from pathlib import Path

from geotdoa.center_service.catalog import versions
from geotdoa.center_service.catalog.entry_folder import INPUTS_FILE, checksum
from geotdoa.center_service.catalog.reader import entry_folders
from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.center_service.catalog.watch_file import CURRENT
from geotdoa.center_service.commands.options import add_config, add_span, config_of, span_of, target_of
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.products.current import proposed_current
from geotdoa.center_service.products.fitting.regressions import edits_since
from geotdoa.center_service.products.fitting.setup import Setup
from geotdoa.center_service.products.kinds import VIEWS
from geotdoa.center_service.products.product import World
from geotdoa.center_service.store.folders import as_owner_of
from geotdoa.center_service.store.renaming import read_present
from geotdoa.common.cli import positive_count
from geotdoa.common.errors import GeotdoaError, InputError, UsageError
from geotdoa.common.times import format_time, to_unix

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    add_span(parser)
    action = parser.add_mutually_exclusive_group()
    action.add_argument("--accept", action="store_true", help="make each proposed refit its day's entry")
    action.add_argument(
        "--restore", type=positive_count, metavar="N", help="make version N the entry of the span's one day"
    )


def run(args: argparse.Namespace) -> int:
    config = config_of(args)
    target, (start_s, end_s) = target_of(args, config), span_of(args)
    folder = config.catalog_of(target)
    known = {*entry_folders(folder), *entry_folders(folder / versions.VERSIONS), *versions.proposals(folder)}
    days = sorted(day for day in known if start_s <= to_unix(day) < end_s)
    with as_owner_of(folder) if folder.is_dir() else nullcontext():
        if args.accept:
            _put_in_place(config, target, _accepted(config, target, days), with_current=end_s == math.inf)
        elif args.restore:
            _put_in_place(config, target, _restored(folder, days, args.restore))
    if proposed_current(folder).is_dir():
        log.info("a worse fit of the current orbit waits in %s", proposed_current(folder))
    table = csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(("date", "version", "status", "sigma_m", "created", "folder", "note"))
    table.writerows(row for day in days for row in _rows(folder, day))
    return 0


def _accepted(config: CenterConfig, target: str, days: list[date]) -> dict[date, Path]:
    waiting = {day: path for day, path in versions.proposals(config.catalog_of(target)).items() if day in days}
    if not waiting:
        log.info("no refit of %s waits in this span", target)
    for path in waiting.values():
        _require_present_terms(config, target, path)
    return waiting


def _require_present_terms(config: CenterConfig, target: str, proposal: Path) -> None:
    if edits := edits_since(read_summary(proposal), Setup.of(config, target)):
        raise UsageError(
            f"{proposal} was fitted under another config ({edits[0].words}); "
            "let `serve` or `process` fit it again"
        )


def _restored(folder: Path, days: list[date], number: int) -> dict[date, Path]:
    if len(days) != 1:
        raise UsageError(f"--restore is for one day, and the span has {len(days)}; set --start and --end")
    kept = versions.versions(folder, days[0])
    if number not in kept:
        raise UsageError(f"{days[0]} has no version {number}; it has: {', '.join(map(str, kept)) or 'none'}")
    return {days[0]: kept[number]}


def _put_in_place(
    config: CenterConfig, target: str, chosen: dict[date, Path], with_current: bool = False
) -> None:
    """A chosen entry takes over the record of the day's newest fit, so it stays until the inputs change."""
    folder, current = config.catalog_of(target), proposed_current(config.catalog_of(target))
    try:
        for day, path in chosen.items():
            (summary, files), record = _whole_entry(path), versions.newest_fit_folder(folder, day) / INPUTS_FILE
            records = {INPUTS_FILE: record.read_bytes()} if record.is_file() else {}
            versions.replace_entry(folder, day, versions.Entry(summary, {**files, **records}))
            log.info("%s is now the entry of %s", path, day)
        if with_current and current.is_dir():
            _require_present_terms(config, target, current)
            summary, files = _whole_entry(current)
            versions.Entry(replace(summary, held_back=""), files).exchange(folder / CURRENT)
            shutil.rmtree(current)
            log.info("%s is now the current orbit", current)
    finally:
        with read_present(config) as store:
            for kind in VIEWS if (config.catalog_dir / target).is_dir() else ():
                kind.update_all(World(config, store, time.time()), target)


def _whole_entry(folder: Path) -> versions.Entry:
    summary = read_summary(folder)
    files = {path.name: path.read_bytes() for path in folder.iterdir() if path.name in summary.files}
    for name, expected in summary.files.items():
        if name not in files or checksum(files[name]) != expected:
            raise InputError(f"{folder / name} is missing or damaged; choose another version")
    return versions.Entry(summary, files)


def _rows(folder: Path, day: date) -> Iterator[tuple[object, ...]]:
    places = {str(number): path for number, path in versions.versions(folder, day).items()}
    places |= {"entry": folder / day.isoformat(), "proposed": versions.proposal_folder(folder, day)}
    for version, path in places.items():
        if not path.is_dir():
            continue
        try:
            summary = read_summary(path)
        except GeotdoaError as error:
            yield day, version, "none", "", "", path, error
            continue
        sigma = "" if summary.sigma_m is None else f"{summary.sigma_m:.1f}"
        created = "" if summary.created_s is None else format_time(summary.created_s)
        yield day, version, summary.status, sigma, created, path, summary.held_back
