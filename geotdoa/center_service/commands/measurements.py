"""The table argument of `fit`, `locate` and `spectrum`: a TDOA table or a TDM, and the stations it needs."""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path

from geotdoa.center_service.commands.options import add_config, add_span, placed_stations, span_of
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.tdoa.point_files import read_point_file
from geotdoa.center_service.formats.tdoa.tdm import DEFAULT_SIGMA_M
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.network.stations import Station
from geotdoa.common.cli import positive_number
from geotdoa.common.config import suggestion
from geotdoa.common.errors import InputError, UsageError
from geotdoa.common.times import format_time


def add_table(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", type=Path, metavar="TABLE", help="a TDOA table, or a CCSDS TDM in KVN or XML")
    add_config(parser)
    add_table_options(parser)


def add_table_options(parser: argparse.ArgumentParser) -> None:
    add_span(parser)
    parser.add_argument(
        "--sigma",
        type=positive_number,
        metavar="METRES",
        help=f"error of each value in a TDM that states none (default: {DEFAULT_SIGMA_M:g})",
    )


def points_of(args: argparse.Namespace, config: CenterConfig, target: str) -> list[NormalPoint]:
    """The table's points from `--start` up to `--end`, in time order: one at least."""
    if inside := read_point_file(args.table, config, target, *span_of(args), args.sigma):
        return inside
    if not (points := read_point_file(args.table, config, target, sigma_m=DEFAULT_SIGMA_M)):
        raise InputError(f"{args.table} holds no measurements")
    raise InputError(
        f"{args.table} has nothing between --start and --end; it runs from "
        f"{format_time(points[0].time_s)} to {format_time(points[-1].time_s)}"
    )


def stations_of(
    args: argparse.Namespace, config: CenterConfig, points: Sequence[NormalPoint]
) -> Mapping[str, Station]:
    """The stations of the points, each with a position from the config or from the store."""
    known = placed_stations(config, points[0].time_s, points[-1].time_s + 60)
    first_s = {name: p.time_s for p in reversed(points) for name in (p.station, p.reference)}
    if unknown := sorted(first_s.keys() - known.keys()):
        spare = known.keys() - first_s.keys()
        raise UsageError(
            f"{args.table} names {', '.join(unknown)}, but {args.config} has no such [station.NAME]; add it"
            + (f", or correct the name ({suggestion(unknown[0], spare)})" if spare else "")
        )
    if unplaced := sorted(name for name, time_s in first_s.items() if known[name].at(time_s).position is None):
        raise UsageError(
            f"{args.config}: no position for {', '.join(unplaced)}, and the store has none from GPS; "
            "add lat_deg, lon_deg and height_m to each [station.NAME] table"
        )
    return {name: known[name] for name in known if name in first_s}
