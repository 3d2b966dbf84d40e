"""Options that several center commands share."""

import argparse
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.store.positions import located_stations
from geotdoa.center_service.store.renaming import read_present
from geotdoa.common.cli import time_argument
from geotdoa.common.config import load_config, suggestion
from geotdoa.common.errors import UsageError
from geotdoa.common.wgs84 import Position

DEFAULT_CONFIG = Path("/etc/geotdoa/center.toml")


def add_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        type=Path,
        default=DEFAULT_CONFIG,
        metavar="FILE",
        help="center config (default: %(default)s)",
    )
    parser.add_argument("--target", metavar="NAME", help="which target, if the config has several")


def add_span(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--start", type=time_argument, metavar="T", help="first UTC date or time to use")
    parser.add_argument("--end", type=time_argument, metavar="T", help="first UTC date or time to leave out")


def config_of(args: argparse.Namespace) -> CenterConfig:
    return load_config(args.config, CenterConfig)


def target_of(args: argparse.Namespace, config: CenterConfig) -> str:
    """The name of the one target that the command works on."""
    if not config.target:
        raise UsageError(f"{args.config} has no target; add a [target.NAME] table with its longitude_deg")
    if args.target is None:
        if len(config.target) > 1:
            raise UsageError(
                f"{args.config} has several targets; add --target with one of: {', '.join(config.target)}"
            )
        return next(iter(config.target))
    if config.target_name(args.target) not in config.target:
        raise UsageError(
            f"{args.config} has no target {args.target!r}; {suggestion(args.target, config.target)}"
        )
    return config.target_name(args.target)


def span_of(args: argparse.Namespace) -> tuple[float, float]:
    """`--start` and `--end` as Unix times, infinite where not given."""
    start_s = -math.inf if args.start is None else args.start
    end_s = math.inf if args.end is None else args.end
    if start_s >= end_s:
        raise UsageError("--start must come before --end")
    return start_s, end_s


def position_of(values: Sequence[float]) -> Position:
    """The place that an option gives as LAT LON HEIGHT."""
    position = Position(*values)
    if abs(position.lat_deg) > 90 or abs(position.lon_deg) > 360 or not -500 <= position.height_m <= 9000:
        raise UsageError(
            f"{' '.join(map(str, values))} is no place; give latitude, longitude, and height in metres"
        )
    return position


def placed_stations(config: CenterConfig, start_s: float, end_s: float) -> Mapping[str, Station]:
    """The stations with their positions. The store is opened only if the config lacks one."""
    if config.station and all(station.position for station in config.station.values()):
        return config.station
    with read_present(config) as store:
        return located_stations(store, config.station, start_s, end_s)


def optional_config(args: argparse.Namespace) -> CenterConfig | None:
    """For a command that needs none: the one that is named, or else the default one if the user can read it."""
    return config_of(args) if args.config != DEFAULT_CONFIG or os.access(DEFAULT_CONFIG, os.R_OK) else None


def check_entry_target(args: argparse.Namespace, target: str) -> None:
    """For a command whose ENTRY is of this target, so that `--target` can only agree with it."""
    if args.target not in (None, target):
        raise UsageError(f"{args.entry} is an entry of {target}; leave --target out")
