"""Write synthetic capture files, with a config and the true TDOA.

The stations are the observatory's five, or with --center your own. FOLDER gets captures/<station>/*.zip,
center.toml and truth.csv.

With --beam the files hold I,Q from small dishes, with six satellites within 5 degrees of the slot. The truth is
then in truth/<satellite>.csv.

example:
  geotdoa-sim captures --out sim --minutes 5
  geotdoa-center correlate --config sim/center.toml sim/captures
"""

import argparse
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from statistics import fmean

from geotdoa.center_service.formats.tdoa.tdoa_table import write_tdoa
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.common import limits
from geotdoa.common.capture import IQ_SECONDS
from geotdoa.common.cli import count_within, finite_number, positive_count, time_argument
from geotdoa.common.errors import UsageError
from geotdoa.common.times import Label
from geotdoa.simulator.commands.options import add_center_option, add_dish_option, configured_network
from geotdoa.simulator.crowded_sky import BANDS_HZ, Orbit, crowded_satellites
from geotdoa.simulator.network import DISH_M, SimulatedNetwork, in_the_field, thinned
from geotdoa.simulator.signal import Lnb, Transponder
from geotdoa.simulator.sky import Records, Sky, with_small_dishes
from geotdoa.simulator.truth import true_orbit

log = logging.getLogger(__name__)

_ONLY_F = {"seconds": 60, "es_n0_db": 8.0, "modulation": "qpsk"}  # the options, with their defaults
_BAND_RANGE_HZ = 10.7e9, 11.9e9  # of the stations' LNBs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    def option(name: str, kind: Callable[[str], object], default: object, metavar: str, about: str) -> None:
        parser.add_argument(
            name, type=kind, default=default, metavar=metavar, help=f"{about} (default: {default})"
        )

    parser.add_argument("--out", type=Path, required=True, metavar="FOLDER", help="a new or empty folder")
    add_center_option(parser)
    option("--start", time_argument, "2024-06-11", "T", "UTC time of the first minute")
    option("--minutes", count_within(limits.SIMULATED_MINUTES), 5, "N", "length of the span")
    option("--every", positive_count, 1, "N", "record only every Nth minute")
    option("--seconds", positive_count, _ONLY_F["seconds"], "N", "record only the first N seconds of a minute")
    option("--es-n0-db", finite_number, _ONLY_F["es_n0_db"], "DB", "signal level at every station")
    option("--seed", positive_count, 1, "N", "draws the noise and each station's flaws")
    parser.add_argument(
        "--modulation", choices=["qpsk", "8psk"], default=_ONLY_F["modulation"], help="DVB-S or DVB-S2"
    )
    parser.add_argument("--ideal", action="store_true", help="stations with no flaw but noise")
    parser.add_argument(
        "--beam",
        nargs="*",
        type=finite_number,
        metavar="BAND_HZ",
        help="write I,Q of these bands, a minute each in turn (default: three that hold all the satellites)",
    )
    add_dish_option(parser)


def run(args: argparse.Namespace) -> int:
    _check(args)
    start = Label.from_unix(int(args.start))
    network = configured_network(args.center, args.start) if args.center else SimulatedNetwork()
    if args.beam is None:
        _write_f_arrays(args, network, thinned(start, args.minutes, args.seconds, args.every))
    else:
        _write_iq(args, network, range(start.minute, start.minute + args.minutes, args.every))
    return 0


def _check(args: argparse.Namespace) -> None:
    if args.seconds > 60:
        raise UsageError("--seconds must be at most 60")
    if args.beam is None and args.dish_m:
        raise UsageError("--dish-m needs --beam; without it, give the signal's level with --es-n0-db")
    for name, default in _ONLY_F.items():
        if args.beam is not None and getattr(args, name) != default:
            raise UsageError(f"--{name.replace('_', '-')} is for F-arrays; leave it out, or leave out --beam")
    if not all(_BAND_RANGE_HZ[0] <= band_hz <= _BAND_RANGE_HZ[1] for band_hz in args.beam or ()):
        raise UsageError("--beam takes the middles of bands in Hz, from {:g} to {:g}".format(*_BAND_RANGE_HZ))
    if args.out.exists() and any(args.out.iterdir()):
        raise UsageError(f"{args.out} is not empty; choose a new folder")


def _write_f_arrays(args: argparse.Namespace, network: SimulatedNetwork, seconds: list[Label]) -> None:
    network = replace(
        network,
        stations=network.stations if args.ideal else [in_the_field(s, args.seed) for s in network.stations],
        transponder=Transponder(args.modulation),
        seed=args.seed,
    ).with_receivers(es_n0_db=args.es_n0_db)
    orbit = true_orbit(network.longitude_deg, seconds[0].time_s - 60, seconds[-1].time_s + 60)
    network = replace(network, position_at=orbit.position_at)
    minutes = [list(group) for _, group in groupby(seconds, key=lambda second: second.minute)]
    for minute in _logged(minutes, network):
        network.write_captures(args.out / "captures", minute)
    (args.out / "center.toml").write_text(network.center_toml())
    _write_truth(args.out / "truth.csv", network, minutes)


def _write_iq(args: argparse.Namespace, network: SimulatedNetwork, minutes: range) -> None:
    def orbit(longitude_deg: float, inclination_deg: float, eccentricity: float) -> Orbit:
        span_s = 60 * (minutes[0] - 1), 60 * (minutes[-1] + 2)
        shape = {"inclination_deg": inclination_deg, "eccentricity": eccentricity}
        return true_orbit(longitude_deg, *span_s, (), **shape).position_at

    flawed = with_small_dishes(
        [in_the_field(station, args.seed) for station in network.stations], seed=args.seed
    )
    sky = Sky(
        crowded_satellites(network.longitude_deg, orbit=orbit), flawed, network.longitude_deg, seed=args.seed
    )
    sky = sky.with_stations(dish_m=args.dish_m or DISH_M)
    if args.ideal:
        sky = sky.with_stations(lnb=Lnb(), crystal_error_ppm=0.0, clock_wander_m=0.0)
        sky = replace(sky, records=Records(start_rounding_samples=0.0))
    bands_hz, seconds = args.beam or BANDS_HZ, [[Label(minute, s) for s in IQ_SECONDS] for minute in minutes]
    sky.write_captures(
        args.out / "captures", bands_hz, (minute[0].minute for minute in _logged(seconds, network))
    )
    (args.out / "center.toml").write_text(sky.center_toml(bands_hz))
    (args.out / "truth").mkdir()
    for satellite in sky.satellites:
        _write_truth(args.out / "truth" / f"{satellite.name}.csv", sky.network(satellite.name), seconds)


def _logged(minutes: Sequence[list[Label]], network: SimulatedNetwork) -> Iterator[list[Label]]:
    for done, minute in enumerate(minutes, 1):
        yield minute
        if done % 60 == 0:
            log.info("written up to %s", minute[-1].iso)
    log.info("wrote %d records for each of %d stations", sum(map(len, minutes)), len(network.stations))


def _write_truth(path: Path, network: SimulatedNetwork, minutes: Sequence[list[Label]]) -> None:
    reference, *others = (station.name for station in network.stations)
    truth = []
    for minute in minutes:
        time_s = fmean(second.time_s for second in minute)
        for name in others:
            diff_m = network.true_range_diff_m(name, reference, time_s)
            truth.append(NormalPoint(time_s, name, reference, diff_m, 0.01, len(minute)))
    with path.open("w") as file:
        write_tdoa(truth, file)
