"""Correlate the capture files in a folder, at any depth, and print their TDOA table. Nothing is stored.

Files that cannot be used and faults of the stations are named on standard error, and the rest goes on.

example:
  geotdoa-center correlate --config center.toml captures > tdoa.csv
"""

import argparse
import logging
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from geotdoa.center_service.commands.options import add_config, config_of, target_of
from geotdoa.center_service.correlation.jobs import find_jobs
from geotdoa.center_service.correlation.normal_points import normal_points
from geotdoa.center_service.correlation.results import FaultLog, MinuteResult
from geotdoa.center_service.formats.tdoa.tdoa_table import write_tdoa
from geotdoa.center_service.measurements.points import RawPoint
from geotdoa.center_service.runner.minutes import run_jobs
from geotdoa.common.cli import positive_count
from geotdoa.common.errors import InputError

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="holds the capture files")
    add_config(parser)
    parser.add_argument("--seconds", action="store_true", help="a row for each second, not for each minute")
    add_workers(parser)


def add_workers(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=positive_count, metavar="N", help="processes to use (default: all cores)"
    )
    where.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="use the Dask cluster at this address, whose workers see the folder under the same path",
    )


def run(args: argparse.Namespace) -> int:
    config = config_of(args)
    jobs = find_jobs(args.folder, target_of(args, config))
    if not jobs:
        raise InputError(
            f"{args.folder} holds no capture files (<station>_<YYYYMMDDTHHMMSSZ>.zip); check the path"
        )
    results = run_jobs(jobs, config, workers=args.workers, scheduler=args.scheduler, seconds=args.seconds)
    preferred = next(iter(config.reference_order), None)
    write_tdoa(normal_points(_raw_points(results, args.folder), config.station, preferred), sys.stdout)
    return 0


def _raw_points(results: Iterable[MinuteResult], folder: Path) -> Iterator[RawPoint]:
    faults, any_records, any_points = FaultLog(), False, False
    for result in results:
        faults.note(result)
        any_records, any_points = any_records or bool(result.stations), any_points or bool(result.points)
        yield from result.points
    if not any_records:
        raise InputError(f"{folder} holds no usable records of this target from the config's stations")
    if not any_points:
        log.warning(
            "no points: no two stations share a signal for long enough; `inspect` shows two files' peak"
        )
