"""Hold a catalog entry against another orbit: elements, an ephemeris or another entry.

It reads TLE, OMM, OEM, SP3 and STK files, 11-parameter ephemerides, Space-Track's forms for operators, GMAT's
reports and operators' tables, packed or not.

Prints the other orbit minus the entry's at each time of the entry's arc: time,radial_m,along_track_m,
cross_track_m, then the difference in range difference for each station against the reference. The mean,
scatter, RMS and largest value of each column go to standard error.

example:
  geotdoa-center compare --config center.toml var/catalog/eutelsat-13b/2016-06-11 history.tle
"""

import argparse
import csv
import logging
import math
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from geotdoa.center_service.catalog.summary import SUMMARY_FILE, read_summary
from geotdoa.center_service.commands.options import (
    add_config,
    add_span,
    config_of,
    placed_stations,
    span_of,
    target_of,
)
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.orbits.ephemeris import read_ephemeris
from geotdoa.center_service.formats.orbits.known_burns import OrbitWithBurns, read_orbit_with_burns
from geotdoa.center_service.formats.orbits.orbit_files import Orbit
from geotdoa.center_service.orbit.comparison import baseline_difference_m, rtn_difference_m
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import InputError
from geotdoa.common.times import format_time

log = logging.getLogger(__name__)

_OTHER_SATELLITE_M = 2e5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("entry", type=Path, metavar="ENTRY", help="the folder of a catalog entry")
    parser.add_argument(
        "other", type=Path, nargs="+", metavar="ORBIT", help="the other orbit, in one or more files"
    )
    add_config(parser)
    add_span(parser)
    parser.add_argument("--satellite", metavar="NAME", help="its name or number, if ORBIT holds several")
    parser.add_argument("--predicted", action="store_true", help="include the day that entries predict")
    parser.add_argument("--summary", action="store_true", help="print the statistics as the table")


def run(args: argparse.Namespace) -> int:
    config, summary = config_of(args), read_summary(args.entry)
    if not summary.has_orbit:
        raise InputError(f"{args.entry}: this fit failed, so there is no orbit to compare")
    name = (
        config.target_name(summary.target)
        if args.target is None and config.target_name(summary.target) in config.target
        else target_of(args, config)
    )
    jvm.start(config.fit.orekit_data, config.data_dir)
    samples = read_ephemeris(args.entry / "ephemeris.csv")
    orbit, other = (
        OrbitWithBurns(str(args.entry), samples, summary.burns),
        read_orbit_with_burns(args.other, config.target[name].at(summary.epoch_s), args.satellite),
    )
    times_s = _shared_times(args, samples.times_s, other)
    rtn_m = rtn_difference_m(orbit.position_at, other.position_at, times_s)
    columns = dict(zip(("radial_m", "along_track_m", "cross_track_m"), rtn_m.T, strict=True))
    columns |= _baselines(config, orbit, other, times_s)
    log.info("%s minus %s, %s to %s", args.other[0], args.entry, *map(format_time, times_s[[0, -1]]))
    if (apart_m := np.median(np.linalg.norm(rtn_m, axis=1))) > _OTHER_SATELLITE_M:
        log.warning("the orbits lie %.0f km apart; are they of the same satellite?", apart_m / 1000)
    table, statistics = csv.writer(sys.stdout, lineterminator="\n"), _statistics(columns)
    if args.summary:
        table.writerows(statistics)
        return 0
    table.writerow(["time", *columns])
    for time_s, *values_m in zip(times_s, *columns.values(), strict=True):
        table.writerow([format_time(time_s), *(f"{value:.3f}" for value in values_m)])
    width = max(map(len, columns))
    for label, *cells in statistics:
        print(label.ljust(width), *(cell.rjust(11) for cell in cells), file=sys.stderr)
    return 0


def _shared_times(args: argparse.Namespace, times_s: Floats, other: Orbit) -> Floats:
    start_s, end_s = span_of(args)
    last_s = math.inf if args.predicted else min(_arc_end_s(args.entry), max(map(_arc_end_s, args.other)))
    wanted = (times_s >= start_s) & (times_s < end_s) & (times_s <= last_s) & other.covers(times_s)
    if not wanted.any():
        raise InputError(
            f"no time to compare: {args.entry} runs from {format_time(times_s[0])} to "
            f"{format_time(times_s[-1])}, and {args.other[0]} from {format_time(other.start_s)} to "
            f"{format_time(other.end_s)}; see --start, --end and --predicted"
        )
    return times_s[wanted]


def _arc_end_s(path: Path) -> float:
    data = read_summary(path).data if (path / SUMMARY_FILE).is_file() else None
    return data.end_s if data else math.inf


def _baselines(config: CenterConfig, orbit: Orbit, other: Orbit, times_s: Floats) -> dict[str, Floats]:
    stations = placed_stations(config, times_s[0], times_s[-1])
    names = dict.fromkeys(name for name in (*config.reference_order, *stations) if name in stations)
    sites_m = {name: place.fixed_m for name in names if (place := stations[name].at(times_s[-1]).position)}
    if unplaced := [name for name in names if name not in sites_m]:
        log.warning("no position for %s, so no range difference", ", ".join(unplaced))
    reference = next(iter(sites_m), "")
    return {
        f"{name}_minus_{reference}_m": baseline_difference_m(
            orbit.position_at, other.position_at, times_s, site_m, sites_m[reference]
        )
        for name, site_m in sites_m.items()
        if name != reference
    }


def _statistics(columns: Mapping[str, Floats]) -> list[list[str]]:
    rows = [["quantity", "mean_m", "std_m", "rms_m", "max_m"]]
    for label, values in columns.items():
        figures = values.mean(), values.std(), np.sqrt(np.mean(values**2)), np.abs(values).max()
        rows.append([label, *(f"{figure:.2f}" for figure in figures)])
    return rows
