"""Write synthetic capture files of the observatory's five stations, with a config and the true TDOA.

FOLDER gets captures/<station>/*.zip, center.toml and truth.csv.

example:
  geotdoa-sim captures --out sim --minutes 5
  geotdoa-center correlate --config sim/center.toml sim/captures
"""

import argparse
import logging
from collections.abc import Callable
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from statistics import fmean

from geotdoa.center_service.formats.tdoa.tdoa_table import write_tdoa
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.common.cli import finite_number, positive_count, time_argument
from geotdoa.common.errors import UsageError
from geotdoa.common.times import Label
from geotdoa.simulator.network import PUBLISHED, SimulatedNetwork, in_the_field, thinned
from geotdoa.simulator.signal import Transponder
from geotdoa.simulator.truth import true_orbit

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    def option(name: str, kind: Callable[[str], object], default: object, metavar: str, about: str) -> None:
        parser.add_argument(
            name, type=kind, default=default, metavar=metavar, help=f"{about} (default: {default})"
        )

    parser.add_argument("--out", type=Path, required=True, metavar="FOLDER", help="a new or empty folder")
    option("--start", time_argument, "2024-06-11", "T", "UTC time of the first minute")
    option("--minutes", positive_count, 5, "N", "length of the span")
    option("--every", positive_count, 1, "N", "record only every Nth minute")
    option("--seconds", positive_count, 60, "N", "record only the first N seconds of a minute")
    option("--es-n0-db", finite_number, 8.0, "DB", "signal level at every station")
    option("--seed", positive_count, 1, "N", "draws the noise and each station's flaws")
    parser.add_argument("--modulation", choices=["qpsk", "8psk"], default="qpsk", help="DVB-S or DVB-S2")
    parser.add_argument("--ideal", action="store_true", help="stations with no flaw but noise")


def run(args: argparse.Namespace) -> int:
    if args.seconds > 60:
        raise UsageError("--seconds must be at most 60")
    if args.out.exists() and any(args.out.iterdir()):
        raise UsageError(f"{args.out} is not empty; choose a new folder")
    seconds = thinned(Label.from_unix(int(args.start)), args.minutes, args.seconds, args.every)
    network = SimulatedNetwork(
        PUBLISHED if args.ideal else [in_the_field(station, args.seed) for station in PUBLISHED],
        transponder=Transponder(args.modulation),
        seed=args.seed,
    ).with_receivers(es_n0_db=args.es_n0_db)
    orbit = true_orbit(network.longitude_deg, seconds[0].time_s - 60, seconds[-1].time_s + 60)
    network = replace(network, position_at=orbit.position_at)

    reference, *others = (station.name for station in network.stations)
    truth: list[NormalPoint] = []
    for done, (_, group) in enumerate(groupby(seconds, key=lambda second: second.minute), 1):
        minute = list(group)
        network.write_captures(args.out / "captures", minute)
        time_s = fmean(second.time_s for second in minute)
        for name in others:
            diff_m = network.true_range_diff_m(name, reference, time_s)
            truth.append(NormalPoint(time_s, name, reference, diff_m, 0.01, len(minute)))
        if done % 60 == 0:
            log.info("written up to %s", minute[-1].iso)
    (args.out / "center.toml").write_text(network.center_toml())
    with (args.out / "truth.csv").open("w") as file:
        write_tdoa(truth, file)
    log.info("wrote %d records for each of %d stations into %s", len(seconds), len(PUBLISHED), args.out)
    return 0
