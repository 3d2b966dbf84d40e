"""Correlate the capture files in a folder, at any depth, and print their TDOA table. Nothing is stored.

Files that cannot be used and faults of the stations are named on standard error, and the rest goes on. Of
several satellites in F-arrays it follows the one nearest the target's slot. Of I,Q it prints the source in the
target's box, or with no target the one where the dishes point.

example:
  geotdoa-center correlate --config center.toml captures > tdoa.csv
"""

import argparse
import logging
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from geotdoa.center_service.commands.options import add_config, config_of, target_of
from geotdoa.center_service.correlation.f_arrays.choice import one_satellite
from geotdoa.center_service.correlation.jobs import find_jobs
from geotdoa.center_service.correlation.normal_points import normal_points
from geotdoa.center_service.correlation.results import FaultLog, MinuteResult
from geotdoa.center_service.formats.tdoa.tdoa_table import write_tdoa
from geotdoa.center_service.measurements.points import RawPoint
from geotdoa.center_service.runner.minutes import run_jobs
from geotdoa.common import limits
from geotdoa.common.cli import count_within
from geotdoa.common.errors import InputError

log = logging.getLogger(__name__)

_MIDDLE = "middle-of-beam"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="holds the capture files")
    add_config(parser)
    parser.add_argument("--seconds", action="store_true", help="a row for each second, not for each minute")
    add_workers(parser)


def add_workers(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers",
        type=count_within(limits.WORKERS),
        metavar="N",
        help="processes to use (default: all cores)",
    )
    where.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="use the Dask cluster at this address, whose workers see the folder under the same path",
    )


def run(args: argparse.Namespace) -> int:
    config = config_of(args)
    if config.beam and not config.target:
        config = replace(config, target={_MIDDLE: config.beam.middle})
    target = target_of(args, config)
    jobs = find_jobs(args.folder, target)
    if not jobs:
        raise InputError(
            f"{args.folder} holds no capture files (<station>_<YYYYMMDDTHHMMSSZ>.zip); check the path"
        )
    results = run_jobs(jobs, config, workers=args.workers, scheduler=args.scheduler, seconds=args.seconds)
    preferred = next(iter(config.reference_order), None)
    raw_points = _raw_points(one_satellite(results, config, target), args.folder)
    write_tdoa(normal_points(raw_points, config.station, preferred), sys.stdout)
    return 0


def _raw_points(results: Iterable[MinuteResult], folder: Path) -> Iterator[RawPoint]:
    faults, any_records, any_points = FaultLog(), False, False
    passed_over: list[float] = []  # the longitudes in the last minute that had sources and gave no points
    unclear_minutes = 0
    for result in results:
        if result.sources and not result.points:
            passed_over = sorted(s.longitude_deg for s in result.sources if s.longitude_deg is not None)
            unclear_minutes += 1
        faults.note(result)
        any_records, any_points = any_records or bool(result.stations), any_points or bool(result.points)
        yield from result.points
    if not any_records:
        raise InputError(f"{folder} holds no usable records of this target from the config's stations")
    if unclear_minutes:
        log.warning(
            "%d minutes have sources, but not exactly one in the target's box that is nearer to it than to "
            "another target (the last at longitudes: %s); "
            "check its longitude_deg and box_deg, or use `process`, which tells satellites by their orbits",
            *(unclear_minutes, ", ".join(f"{deg:.2f}" for deg in passed_over) or "unknown"),
        )
    elif not any_points:
        log.warning(
            "no points: no two stations share a signal for long enough; `inspect` shows two files' peak"
        )
