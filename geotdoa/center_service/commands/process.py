"""Run the service's pipeline once over a folder of capture files: into the archive, the store and the catalog.

The folder is only read. Files that the store has seen are skipped, and days whose calibration has changed are
fitted again. It prints `target,date,status,reason` for each day that it dealt with.

example:
  geotdoa-center process --config center.toml captures/
"""

import argparse
import csv
import logging
import sys
from datetime import date
from pathlib import Path

from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.center_service.catalog.versions import proposal_folder
from geotdoa.center_service.commands.correlate import add_workers
from geotdoa.center_service.commands.options import add_config, config_of, target_of
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.products.fitting.arc import entry_folder
from geotdoa.center_service.runner.batch import Batch, find_files
from geotdoa.center_service.runner.present_names import READMITTED, adopt_present_names
from geotdoa.center_service.store.database import database_path
from geotdoa.center_service.store.folders import ARCHIVE, REJECTED
from geotdoa.center_service.store.leftovers import remove_leftovers
from geotdoa.center_service.store.records import Counter
from geotdoa.center_service.store.writer import Store
from geotdoa.common.errors import GeotdoaError, UsageError

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="holds capture files, at any depth")
    parser.add_argument(
        "--again", action="store_true", help="correlate known files too, as after a change in [correlation]"
    )
    add_workers(parser)


def run(args: argparse.Namespace) -> int:
    config, folder = config_of(args), args.folder
    targets = list(config.target) if args.target is None else [target_of(args, config)]
    if not folder.is_dir():
        raise UsageError(f"{folder} is not a folder; name the one that holds the capture files")
    paths = find_files(folder, config.data_dir)
    nothing = GeotdoaError(f"{folder} holds no usable capture file, named <station>_<YYYYMMDDTHHMMSSZ>.zip")
    if not paths and not database_path(config.data_dir).exists():
        raise nothing
    with Store(config.data_dir) as store:
        remove_leftovers(config.data_dir)
        adopt_present_names(config, store)
        if config.former_stations or config.former_targets:  # the folder may be the archive, or hold the inbox
            paths = find_files(folder, config.data_dir)
        waiting = config.data_dir / READMITTED
        readmitted = find_files(waiting, config.data_dir) if waiting.is_dir() else []
        paths = list(dict.fromkeys([*readmitted, *paths])) if readmitted else paths
        batch = Batch(config, store, targets, args.workers, args.scheduler)
        batch.catch_up()
        batch.correlate(paths, again=args.again, trim=not _is_under_retention(folder, config))
        for path in () if batch.outcomes[None] else readmitted:
            Path(path).unlink()
        usable = _tell_counts(batch)
        batch.publish()
        is_incomplete = batch.outcomes[None] > 0 or any(store.backlog(target).failed for target in targets)
        is_incomplete |= not batch.is_catalog_whole
        rows = [(target, day, *_outcome(config, store, target, day)) for target, day in sorted(batch.days)]
    if not rows and not usable:
        raise nothing
    csv.writer(sys.stdout, lineterminator="\n").writerows([("target", "date", "status", "reason"), *rows])
    return int(is_incomplete or any(status == "failed" for _, _, status, _ in rows))


def _is_under_retention(folder: Path, config: CenterConfig) -> bool:
    return any(
        folder.resolve().is_relative_to((config.data_dir / name).resolve()) for name in (ARCHIVE, REJECTED)
    )


def _tell_counts(batch: Batch) -> int:
    """Log what became of the files, and return how many were usable."""
    counts = [batch.outcomes[c] for c in (Counter.FILES_ACCEPTED, Counter.FILES_REPEATED, Counter.HEARTBEATS)]
    log.info(
        "files: %d new, %d known, %d heartbeats, %d not used", *counts, batch.outcomes.total() - sum(counts)
    )
    return sum(counts)


def _outcome(config: CenterConfig, store: Store, target: str, day: date) -> tuple[str, str]:
    """The day's status as `catalog.csv` words it, and the reason if it is not good."""
    state = store.day(target, day)
    if state and state.reason:
        return "failed" if state.state == "fit_failed" else "none", state.reason
    if not entry_folder(config, target, day).is_dir():
        return "none", "the day is not over yet"
    summary = read_summary(entry_folder(config, target, day))
    if (proposal := proposal_folder(config.catalog_dir / target, day)).is_dir():
        return summary.status, f"kept: {read_summary(proposal).held_back}"
    return summary.status, "" if summary.status == "good" else next(iter(summary.warnings), "")
