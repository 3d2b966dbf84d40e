"""Find the satellite at each epoch from that epoch's range differences alone, with no orbit model.

Prints Earth-fixed time,x_m,y_m,z_m,sigma_x_m,sigma_y_m,sigma_z_m. An epoch needs four stations. The sigmas
follow from the table's sigma_m; the error that unknown delays add to all fixes alike is told on standard error.

example:
  geotdoa-center locate --config center.toml tdoa.csv --start 2023-01-06 > fixes.csv
"""

import argparse
import logging

import numpy as np

from geotdoa.center_service.commands.measurements import add_table, points_of, stations_of
from geotdoa.center_service.commands.options import config_of, target_of
from geotdoa.center_service.measurements.table_check import check_table
from geotdoa.center_service.tools.multilateration import FEWEST_STATIONS, locate
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import GeotdoaError, InputError
from geotdoa.common.times import format_time

log = logging.getLogger(__name__)

_SPANS_NAMED = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_table(parser)


def run(args: argparse.Namespace) -> int:
    config = config_of(args)
    target = target_of(args, config)
    points = points_of(args, config, target)
    stations = stations_of(args, config, points)
    satellite = config.target[target].at(points[len(points) // 2].time_s if points else 0.0)
    try:
        for finding in check_table(points, satellite, stations):
            log.warning("%s: %s", args.table, finding)
    except InputError as error:
        raise InputError(f"{args.table}: {error}") from None
    fixes = locate(points, stations, satellite.slot_m, satellite.carrier_hz)
    all_s = np.sort(np.concatenate([fixes.times_s, fixes.too_few_s, fixes.unsolved_s]))
    for times_s, problem in (
        (fixes.too_few_s, f"are left out, having fewer than {FEWEST_STATIONS} stations"),
        (fixes.unsolved_s, "are left out, as their range differences meet in no one point"),
        (fixes.inconsistent_s, "have stations that disagree, so their sigmas are too small"),
    ):
        if len(times_s):
            log.warning("%d of %d epochs %s: %s", len(times_s), len(all_s), problem, _spans(times_s, all_s))
    if not len(fixes.times_s):
        raise GeotdoaError(f"{args.table}: no epoch gives a position; `fit` needs only two stations")
    print("time,x_m,y_m,z_m,sigma_x_m,sigma_y_m,sigma_z_m")
    for time_s, values in zip(fixes.times_s, np.hstack([fixes.fixed_m, fixes.sigma_m]), strict=True):
        print(format_time(time_s), *(f"{value:.1f}" for value in values), sep=",")
    shared_m = np.median(fixes.systematic_m, axis=0)
    log.info("unknown delays and clock wander add about %.0f, %.0f, %.0f m to X, Y, Z", *shared_m)
    return 0


def _spans(times_s: Floats, all_s: Floats) -> str:
    """The times, with each run of neighbouring epochs as one span."""
    runs = np.split(times_s, np.flatnonzero(np.diff(np.searchsorted(all_s, times_s)) > 1) + 1)
    spans = [" to ".join(dict.fromkeys(map(format_time, run[[0, -1]]))) for run in runs[:_SPANS_NAMED]]
    return ", ".join(spans) + f" and {len(runs) - len(spans)} more spans" * (len(runs) > len(spans))
