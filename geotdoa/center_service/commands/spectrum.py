"""Find the periods in a long TDOA series, which may have gaps.

Prints station,reference,period_h,period_days,amplitude_m,strength: for each baseline the periods that stand
out, the largest first. Strength is the amplitude over that of the frequencies around it. A period shows only
if the series holds it twice.

example:
  geotdoa-center spectrum --config center.toml tdoa.csv --station kharkiv
"""

import argparse
import csv
import logging
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

from geotdoa.center_service.commands.measurements import add_table, points_of
from geotdoa.center_service.commands.options import config_of, target_of
from geotdoa.center_service.tools.periods import FEWEST_VALUES, find_lines, main_part, periodogram
from geotdoa.common import limits
from geotdoa.common.arrays import Floats
from geotdoa.common.cli import count_within, positive_number
from geotdoa.common.config import suggestion
from geotdoa.common.errors import GeotdoaError, UsageError
from geotdoa.common.times import DAY_S, format_time

log = logging.getLogger(__name__)

_SHORTEST_H = 2 / 60  # two normal points


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_table(parser)
    parser.add_argument("--station", metavar="NAME", help="only this station's baselines")
    parser.add_argument(
        "--peaks",
        type=count_within(limits.PEAKS),
        default=6,
        metavar="N",
        help="most periods a baseline (default: 6)",
    )
    parser.add_argument(
        "--shortest", type=positive_number, default=3.0, metavar="HOURS", help="shortest period (default: 3)"
    )
    parser.add_argument("--all", action="store_true", help="print the amplitude at every period, for a plot")


def run(args: argparse.Namespace) -> int:
    config = config_of(args)
    series = defaultdict(list)
    for point in points_of(args, config, target_of(args, config)):
        series[point.station, point.reference].append((point.time_s, point.range_diff_m))
    if args.station not in (None, *(names := {name for pair in series for name in pair})):
        raise UsageError(f"{args.table} has no station {args.station!r}; {suggestion(args.station, names)}")
    wanted = [pair for pair in sorted(series) if args.station in (None, *pair)]
    if not (long := [pair for pair in wanted if len(series[pair]) >= FEWEST_VALUES]):
        raise GeotdoaError(f"{args.table}: a spectrum needs {FEWEST_VALUES} points on one baseline")
    if short := [" against ".join(pair) for pair in wanted if pair not in long]:
        log.info("left out, with fewer than %d points: %s", FEWEST_VALUES, ", ".join(short))
    table, shortest_s = csv.writer(sys.stdout, lineterminator="\n"), max(args.shortest, _SHORTEST_H) * 3600
    kept = {pair: _without_strays(args.table, pair, np.array(series[pair])) for pair in long}
    first_s, last_s = min(each[0, 0] for each in kept.values()), max(each[-1, 0] for each in kept.values())
    span = f"{args.table}, from {format_time(first_s)} to {format_time(last_s)}"
    limits.SPECTRUM.check(span, (last_s - first_s) / shortest_s, UsageError)
    table.writerow(
        ["station", "reference", "period_h", "period_days", "amplitude_m", *["strength"] * (not args.all)]
    )
    for pair in long:
        times_s, values_m = kept[pair].T
        if args.all:
            frequencies_hz, sizes_m = periodogram(times_s, values_m, shortest_s)
            rows = [_cells(1 / hz, size_m) for hz, size_m in zip(frequencies_hz, sizes_m, strict=True)]
        else:
            lines = find_lines(times_s, values_m, shortest_s, args.peaks)
            rows = [[*_cells(line.period_s, line.amplitude_m), f"{line.strength:.1f}"] for line in lines]
        if not rows:
            log.info("%s against %s: no period stands out", *pair)
        table.writerows([*pair, *row] for row in rows)
    return 0


def _without_strays(path: Path, pair: tuple[str, str], series: Floats) -> Floats:
    """A baseline's rows of time and value."""
    part = main_part(series[:, 0])
    if len(strays_s := np.delete(series[:, 0], part)):
        log.warning(
            "%s: %s against %s at %s is far from its other points, and is left out (%d in all); check the year",
            *(path, *pair, format_time(strays_s[0]), len(strays_s)),
        )
    return series[part]


def _cells(period_s: float, amplitude_m: float) -> list[str]:
    return [f"{period_s / 3600:.4f}", f"{period_s / DAY_S:.5f}", f"{amplitude_m:.3f}"]
