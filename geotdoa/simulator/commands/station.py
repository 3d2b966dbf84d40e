"""Run the real station daemon, at real speed, on an emulated receiver and a scope or, with [radio], a radio.

It takes the config of `geotdoa-station run` and behaves alike, but for the GPS port, the firmware and
radio.device. A radio and its LNB get a crystal and an offset of their own, by the station's name.
Stations that are started apart all hear the same simulated satellite, so a center can correlate them.
With --center, the station's site and the satellite's slot are those of the center's config. A station named
after one of the observatory's (mykolaiv, kharkiv, mukacheve, rivne, ventspils) otherwise stands at its site,
and has its hardware delay.

With --beam, or with no target in its config, a radio has a small dish. It hears the six satellites of
`geotdoa-sim captures --beam` from 10.7 to 11.7 GHz, which suits a center whose config has a [beam].

example:
  geotdoa-sim station --config station.toml --center center.toml
  geotdoa-sim station --config station.toml --fault holdover:60:30
"""

import argparse
import random
import textwrap
import time
from dataclasses import replace
from functools import partial

from geotdoa.common.cli import finite_number
from geotdoa.common.errors import UsageError
from geotdoa.common.wgs84 import Position
from geotdoa.simulator.commands.options import add_center_option, add_dish_option, configured_network
from geotdoa.simulator.emulators.b200 import Board
from geotdoa.simulator.emulators.bench import MODELS, Bench, RadioBench
from geotdoa.simulator.emulators.world import KINDS, ONLY_RADIO, ONLY_SCOPE, Fault, World
from geotdoa.simulator.network import (
    DISH_M,
    DailyLoop,
    SimulatedNetwork,
    SimulatedStation,
    in_the_field,
    usual_station,
)
from geotdoa.simulator.signal import Dish
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.commands.options import add_config
from geotdoa.station_daemon.config import StationConfig, load_station_config
from geotdoa.station_daemon.daemon import run_daemon

_ES_N0_DB = 8.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    add_center_option(parser)
    parser.add_argument(
        "--site",
        nargs=3,
        type=finite_number,
        metavar=("LAT_DEG", "LON_DEG", "HEIGHT_M"),
        help="where the station stands (default: as --center says, else as [gps] says, else the observatory's "
        "site of its name, else at mykolaiv)",
    )
    parser.add_argument(
        "--longitude-deg", type=finite_number, help="the satellite's slot (default: as --center says, else 13)"
    )
    parser.add_argument(
        "--es-n0-db", type=finite_number, help=f"the signal's strength, without --beam (default: {_ES_N0_DB:g})"
    )
    parser.add_argument("--beam", action="store_true", help="hear six satellites about the slot, not one")
    add_dish_option(parser)
    parser.add_argument("--receiver", choices=MODELS, help="the GPS model (default: one that suits gps.driver)")
    parser.add_argument(
        "--fault",
        type=_fault,
        action="append",
        default=[],
        metavar="KIND[:START[:DURATION[:SIZE]]]",
        help="a fault, with times in seconds from the start; may be repeated",
    )
    kinds = [f"{kind:17} {what}" + f" (default: {size:g})" * bool(size) for kind, (what, size) in KINDS.items()]
    parser.epilog = "faults:\n" + textwrap.indent("\n".join(kinds), "  ")


def run(args: argparse.Namespace) -> int:
    config = load_station_config(args.config)
    args.beam |= config.target is None
    if args.beam and config.radio is None:
        raise UsageError(f"--beam: {args.config} has no [radio]")
    if args.beam and args.es_n0_db is not None:
        raise UsageError("--es-n0-db is for one satellite; with --beam or with no target, give --dish-m")
    if args.dish_m and not args.beam:
        raise UsageError("--dish-m needs --beam; without it, give the signal's level with --es-n0-db")
    world = World(time.time(), args.fault, clock=Clock(), seed=time.time_ns())
    for fault in args.fault:
        if fault.kind in (ONLY_SCOPE if config.radio else ONLY_RADIO):
            raise UsageError(
                f"--fault {fault.kind}: {args.config} has no {'scope' if config.radio else '[radio]'}"
            )
    with _bench(config, world, args) as bench:
        run_daemon(config, bench.gps, bench.device, bench.clock, lambda: load_station_config(args.config))
    return 0


def _bench(config: StationConfig, world: World, args: argparse.Namespace) -> Bench | RadioBench:
    station, longitude_deg = _site_and_slot(config, args)
    station, model = _with_receiver(station, config, args), MODELS.get(args.receiver)
    network = SimulatedNetwork([station], DailyLoop(longitude_deg))
    if config.radio is None:
        return Bench(config, world, partial(network.record, config.station), station.position, model)
    draw, oscillator_hz = random.Random(config.station).uniform, config.radio.lnb_oscillator_hz
    if args.beam:
        # Only these need scipy, which a station lacks.
        from geotdoa.simulator.crowded_sky import crowded_satellites
        from geotdoa.simulator.sky import Sky, with_small_dishes

        (station,) = with_small_dishes([replace(station, lnb_oscillator_hz=oscillator_hz)])
        sky = Sky(crowded_satellites(longitude_deg), [station], longitude_deg)
        dish = sky.with_stations(dish_m=args.dish_m or DISH_M).dish(config.station)
    else:
        downlink = network.downlink(config.station, config.radio.frequency_hz)
        dish = Dish([downlink], oscillator_hz + draw(-1e6, 1e6))
    board = Board(crystal_error_ppm=draw(-2, 2), has_10_mhz=config.radio.clock_source == "external")
    return RadioBench(config, world, dish, station.position, model, board)


def _fault(text: str) -> Fault:
    try:
        return Fault.parse(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _site_and_slot(config: StationConfig, args: argparse.Namespace) -> tuple[SimulatedStation, float]:
    if args.center:
        network = configured_network(args.center, time.time(), config.target)
        if config.station not in (each.name for each in network.stations):
            raise UsageError(f"{args.center} has no [station.{config.station}] that is in service; add one")
        station, longitude_deg = network.station(config.station), network.longitude_deg
    else:
        station, longitude_deg = usual_station(config.station), SimulatedNetwork.longitude_deg
        station = replace(station, position=config.gps.position or station.position)
    if args.site:
        site = Position(*args.site)
        if abs(site.lat_deg) > 90 or abs(site.lon_deg) > 180 or not -1e3 <= site.height_m <= 1e4:
            raise UsageError(
                "--site takes a latitude within 90, a longitude within 180, and a height in metres"
            )
        station = replace(station, position=site)
    return station, longitude_deg if args.longitude_deg is None else args.longitude_deg


def _with_receiver(
    station: SimulatedStation, config: StationConfig, args: argparse.Namespace
) -> SimulatedStation:
    es_n0_db = _ES_N0_DB if args.es_n0_db is None else args.es_n0_db
    receiver = replace(station.receiver, es_n0_db=es_n0_db, sample_rate_hz=config.scope.sample_rate_hz)
    return in_the_field(replace(station, pps_delay_s=config.pps_delay_s, receiver=receiver))
