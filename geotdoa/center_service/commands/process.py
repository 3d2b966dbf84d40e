"""Do the service's work once: bring capture files, or a TDOA table or TDM, into the store and the catalog.

The input is only read. Files that the store has seen are skipped, and days whose calibration has changed are
fitted again. A table counts as calibrated, as it does for `fit`, and its points take the place of any that were
given before for the same minutes. It prints `target,date,status,reason` for each day that it dealt with.

example:
  geotdoa-center process --config center.toml captures/
  geotdoa-center process --config center.toml tdoa.csv --start 2023-01-03 --end 2023-01-08
"""

import argparse
import csv
import logging
import sys
import time
from datetime import date
from pathlib import Path

from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.center_service.catalog.versions import proposal_folder, tidy_catalog
from geotdoa.center_service.commands.correlate import add_workers
from geotdoa.center_service.commands.measurements import add_table_options, points_of, stations_of
from geotdoa.center_service.commands.options import add_config, config_of, span_of, target_of
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.network.beam import BEAM
from geotdoa.center_service.products.fitting.arc import lacks_data_of
from geotdoa.center_service.runner.batch import Batch, find_files
from geotdoa.center_service.runner.present_names import READMITTED, adopt_present_names
from geotdoa.center_service.store.database import database_path
from geotdoa.center_service.store.folders import ARCHIVE, REJECTED, remove_leftovers
from geotdoa.center_service.store.records import DAY, Counter, Key
from geotdoa.center_service.store.writer import Store
from geotdoa.common.capture import zip_files
from geotdoa.common.errors import GeotdoaError, InputError, UsageError
from geotdoa.common.times import DAY_S, format_time

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument(
        "table",
        nargs="?",
        type=Path,
        metavar="INPUT",
        help="a folder with capture files at any depth, a TDOA table, or a TDM",
    )
    parser.add_argument(
        "--again", action="store_true", help="correlate known files too, as after a change in [correlation]"
    )
    parser.add_argument(
        "--forget", action="store_true", help="first delete what earlier tables gave from --start to --end"
    )
    add_table_options(parser)
    add_workers(parser)


def run(args: argparse.Namespace) -> int:
    config, source = config_of(args), args.table
    if not (source.exists() if source else args.forget):
        fault = f"{source} does not exist" if source else "INPUT is missing"
        raise UsageError(f"{fault}; name a folder of capture files, a TDOA table or a TDM")
    is_folder = bool(source) and source.is_dir()
    targets = list(config.target) if is_folder and args.target is None else [target_of(args, config)]
    nothing = GeotdoaError(f"{source} holds no usable capture file, named <station>_<YYYYMMDDTHHMMSSZ>.zip")
    if is_folder and (args.forget or (args.start, args.end, args.sigma) != (None, None, None)):
        raise UsageError("--forget, --start, --end and --sigma are for a table; with a folder, leave them out")
    if is_folder and not database_path(config.data_dir).exists() and not any(zip_files(source)):
        raise nothing
    points = _checked_points(args, config, targets[0]) if source and not is_folder else []
    forget_s = span_of(args) if args.forget else (0, 0)
    with Store(config.data_dir) as store:
        remove_leftovers(config.data_dir)
        adopt_present_names(config, store)
        tidy_catalog(config, time.time())
        batch = Batch(config, store, targets, args.workers, args.scheduler)
        batch.catch_up()
        if not is_folder:
            batch.import_points(targets[0], points, forget_s)
        usable = not is_folder or _take_files(batch, config, source, args.again)
        batch.publish()
        is_incomplete = batch.outcomes[None] > 0 or any(
            store.backlog(target).failed for target in (*targets, BEAM)
        )
        is_incomplete |= not batch.is_catalog_whole
        rows = [(target, day, *_outcome(config, store, target, day)) for target, day in sorted(batch.days)]
    if not rows and not usable:
        raise nothing
    csv.writer(sys.stdout, lineterminator="\n").writerows([("target", "date", "status", "reason"), *rows])
    return int(is_incomplete or any(status == "failed" for _, _, status, _ in rows))


def _checked_points(args: argparse.Namespace, config: CenterConfig, target: str) -> list[NormalPoint]:
    """They stay in the store for good, so a table that cannot be right is refused whole."""
    if args.again:
        raise UsageError("--again is for capture files; with a table, leave it out")
    points = points_of(args, config, target)
    stations_of(args, config, points)
    if points[0].time_s < config.pipeline.earliest_s:
        cure = "set pipeline.not_before to an earlier date, or leave those rows out with --start"
        raise InputError(f"{args.table} begins at {format_time(points[0].time_s)}, which is too early; {cure}")
    if points[-1].time_s > time.time() + DAY_S:
        cure = "correct the date, or leave those rows out with --end"
        raise InputError(f"{args.table} runs to {format_time(points[-1].time_s)}, which is yet to come; {cure}")
    return points


def _take_files(batch: Batch, config: CenterConfig, folder: Path, again: bool) -> int:
    """Log what became of the files, and return how many were usable."""
    waiting = config.data_dir / READMITTED
    readmitted = find_files(waiting, config.data_dir) if waiting.is_dir() else []
    paths = list(dict.fromkeys([*readmitted, *find_files(folder, config.data_dir)]))
    batch.correlate(paths, again=again, trim=not _is_under_retention(folder, config))
    for path in () if batch.outcomes[None] else readmitted:
        Path(path).unlink()
    counts = [batch.outcomes[c] for c in (Counter.FILES_ACCEPTED, Counter.FILES_REPEATED, Counter.HEARTBEATS)]
    log.info(
        "files: %d new, %d known, %d heartbeats, %d not used", *counts, batch.outcomes.total() - sum(counts)
    )
    return sum(counts)


def _is_under_retention(folder: Path, config: CenterConfig) -> bool:
    return any(
        folder.resolve().is_relative_to((config.data_dir / name).resolve()) for name in (ARCHIVE, REJECTED)
    )


def _outcome(config: CenterConfig, store: Store, target: str, day: date) -> tuple[str, str]:
    """The day's status as `catalog.csv` words it, and the reason if it is not good."""
    attempt, entry = store.attempt(Key(DAY, target, str(day))), config.catalog_dir / target / str(day)
    if attempt and attempt.outcome != "lost":
        return "failed" if attempt.has_failed else "none", attempt.words
    if not entry.is_dir():
        return "none", "the day is not over yet" if day in store.days_with_data(target) else "no data"
    if lacks_data_of(store, target, summary := read_summary(entry)):
        return summary.status, "kept: the store lacks some of its data; delete its folder to fit it without"
    if (proposal := proposal_folder(config.catalog_dir / target, day)).is_dir():
        return summary.status, f"kept: {read_summary(proposal).held_back}"
    return summary.status, "" if summary.status == "good" else next(iter(summary.warnings), "")
