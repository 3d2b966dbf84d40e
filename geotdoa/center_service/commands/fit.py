"""Fit an orbit to a TDOA table or a TDM, and write one catalog entry into a folder.

The fit looks for burns by itself. Other files in the folder are kept. The exit status is 0 for a good or a
degraded orbit, and 1 if the fit failed; a failed entry holds the report and the measurements, but no orbit.

example:
  geotdoa-center fit --config center.toml tdoa.csv --start 2023-01-06 --end 2023-01-09 --out entry
"""

import argparse
import logging
import os
import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from geotdoa.center_service.catalog.entry_folder import ENTRY_FILES
from geotdoa.center_service.catalog.headline import result_lines
from geotdoa.center_service.catalog.plan_faults import require_sound_plan
from geotdoa.center_service.catalog.summary import SUMMARY_FILE, read_summary
from geotdoa.center_service.commands.measurements import add_table, points_of, stations_of
from geotdoa.center_service.commands.options import config_of, target_of
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.findings import Finding
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.orbit.settings import FitSettings
from geotdoa.center_service.products.fitting.entry import make_entry
from geotdoa.center_service.store.database import StoreError
from geotdoa.center_service.store.positions import Misplaced, allowing_for_places, misplaced_stations
from geotdoa.center_service.store.renaming import read_present
from geotdoa.common import limits
from geotdoa.common.errors import UsageError
from geotdoa.common.times import DAY_S, format_time

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_table(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="FOLDER", help="where the entry goes")
    parser.add_argument("--model", choices=("numerical", "sgp4"), help="the motion (default: fit.model)")
    parser.add_argument(
        "--plan",
        type=Path,
        metavar="FILE",
        help="known burns, as an OPM or as CSV: time, and if known dv_r_m_s, dv_t_m_s, dv_n_m_s, duration_s",
    )
    parser.add_argument("--no-burns", action="store_true", help="look for no burns beyond the plan")
    parser.add_argument(
        "--published", action="store_true", help="the observatory's model: no radiation pressure, no burns"
    )
    parser.add_argument(
        "--previous", type=Path, metavar="FOLDER", help="an earlier entry, to start from and to compare with"
    )


def run(args: argparse.Namespace) -> int:
    config = config_of(args)
    if args.target is None and len(config.target) > 1:
        args.target = _target_of_entry(args.table)
    config, target = replace(config, fit=_settings(args, config.fit)), target_of(args, config)
    _check_folder(args.out)
    if args.previous and config.target_name(read_summary(args.previous).target) != target:
        raise UsageError(f"--previous {args.previous} is not an entry of {target}")
    points = points_of(args, config, target)
    stations = stations_of(args, config, points)
    span = f"{format_time(points[0].time_s)} to {format_time(points[-1].time_s)}"
    limits.ARC.check(
        f"{args.table} runs from {span}", (points[-1].time_s - points[0].time_s) / DAY_S, UsageError
    )
    require_sound_plan(config, target, points[0].time_s, points[-1].time_s + DAY_S)
    log.info("fitting %d points of %d stations, %s", len(points), len(stations), span)
    spare = next(
        (n for n in ENTRY_FILES if (args.out / n).exists() and (args.out / n).samefile(args.table)), None
    )
    if spare:
        log.info("%s is the table being read, so it stays as it is", args.out / spare)
    stations, remarks, misplaced = _against_gps(config, stations, points[0].time_s, points[-1].time_s)
    summary = make_entry(
        config,
        target,
        points,
        args.out,
        stations=stations,
        previous=args.previous,
        findings=remarks,
        misplaced=misplaced,
        spare=spare,
    )
    print(*result_lines(summary), f"  report     {args.out / 'report.html'}", sep="\n", file=sys.stderr)
    return 0 if summary.has_orbit else 1


def _against_gps(
    config: CenterConfig, stations: Mapping[str, Station], start_s: float, end_s: float
) -> tuple[Mapping[str, Station], list[Finding], list[Misplaced]]:
    """A table needs no store, so one that cannot be read does not stop the fit."""
    stated = {name: config.station.get(name, Station()) for name in stations}
    tolerance_m = config.pipeline.position_tolerance_m
    try:
        with read_present(config) as store:
            widened, remarks = allowing_for_places(store, stated, tolerance_m, start_s, end_s)
            return widened, remarks, misplaced_stations(store, stated, tolerance_m, start_s, end_s)
    except (StoreError, OSError) as error:
        log.warning("the positions are not checked against GPS: %s", error)
        return stations, [], []


def _target_of_entry(table: Path) -> str | None:
    """A table that is part of an entry needs no --target."""
    is_in_entry = table.name in ENTRY_FILES and (table.parent / SUMMARY_FILE).is_file()
    return read_summary(table.parent).target if is_in_entry else None


def _settings(args: argparse.Namespace, settings: FitSettings) -> FitSettings:
    if args.published and args.plan:
        raise UsageError("the observatory's model has no burns; leave out --plan or --published")
    settings = replace(
        settings,
        model=args.model or settings.model,
        find_burns=settings.find_burns and not args.no_burns,
        burn_plan=args.plan or settings.burn_plan,
    )
    return settings.published() if args.published else settings


def _check_folder(folder: Path) -> None:
    """Before the fit, so that a slip costs no waiting."""
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise UsageError(f"--out {folder}: {nearest} is a file; name a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise UsageError(f"--out {folder}: {nearest} cannot be written to; name another folder")
