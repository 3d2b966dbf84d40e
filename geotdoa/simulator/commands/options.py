"""Options that several commands share."""

import argparse
from dataclasses import replace
from pathlib import Path

from geotdoa.common.cli import finite_number
from geotdoa.common.config import load_config
from geotdoa.common.errors import UsageError
from geotdoa.simulator.network import DISH_M, SimulatedNetwork, SimulatedStation, aimed_at, usual_station


def add_center_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--center",
        type=Path,
        metavar="FILE",
        help="a center's config, which gives the stations' sites and delays, and the slot of its beam or first "
        "target (default: the observatory's stations, and 13 E)",
    )


def configured_network(path: Path, time_s: float, target: str | None = None) -> SimulatedNetwork:
    """The stations of a center's config that are in service at a time, aimed at one of its slots."""
    from geotdoa.center_service.config import CenterConfig  # a station's PC may lack the center's libraries

    config = load_config(path, CenterConfig)
    in_service = config.in_service(time_s)
    stations: list[SimulatedStation] = []
    for name in filter(in_service.__contains__, config.reference_order):
        site, usual = in_service[name].at(time_s), usual_station(name)
        if site.position is None:
            raise UsageError(f"{path}: give [station.{name}] its lat_deg, lon_deg and height_m")
        delay_m = usual.hardware_delay_m if site.hardware_delay_m is None else site.hardware_delay_m
        stations.append(replace(usual, position=site.position, hardware_delay_m=delay_m))
    if not stations:
        raise UsageError(f"{path} has no station; add a [station.NAME] table with its position")
    if target and config.target_name(target) not in config.target:
        raise UsageError(f"{path} has no [target.{target}]; enroll the station with that config")
    name = config.target_name(target) if target else next(iter(config.target), SimulatedNetwork.target)
    slot = config.beam if config.beam and not target else config.target[name].at(time_s)
    try:
        return replace(aimed_at(slot.longitude_deg, stations), target=name)
    except ValueError as error:
        raise UsageError(f"{path}: {error}; check the longitudes, which are negative in the west") from None


def add_dish_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--dish-m", type=_diameter_m, metavar="M", help=f"the dish's diameter, with --beam (default: {DISH_M})"
    )


def _diameter_m(text: str) -> float:
    if not 0.05 <= (diameter_m := finite_number(text)) <= 10:
        raise argparse.ArgumentTypeError(f"{text} is not a diameter in metres, from 0.05 to 10")
    return diameter_m
