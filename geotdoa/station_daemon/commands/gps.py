"""Decode a receiver's stream of UBX, NMEA or TSIP, recorded or live, to one CSV row a second.

`time` is UTC, and empty while the receiver does not know it. `usable` is 1 if a record could be labelled with
that second. `height_m` is above the ellipsoid. `alarms` also lists notices that do no harm, such as
leap_pending. A live receiver is only listened to, unless --driver or --pps-delay-s is given.

example:
  geotdoa-station gps --replay receiver.log
  geotdoa-station gps --port /dev/geotdoa-gps --count 10
"""

import argparse
import math
import os
from collections.abc import Generator
from contextlib import closing
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

from geotdoa.common.cli import finite_number, positive_count, time_argument
from geotdoa.common.errors import UsageError
from geotdoa.common.times import parse_time
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.config import StationConfig
from geotdoa.station_daemon.drivers import make_gps
from geotdoa.station_daemon.gps.interface import Report
from geotdoa.station_daemon.gps.listening import Listener, follow
from geotdoa.station_daemon.gps.replay import replay
from geotdoa.station_daemon.gps.settings import GpsSettings

# For files. Most ThunderBolts have rolled over, while an old log of another make is more likely just old.
_REPLAY_NOT_BEFORE, _TSIP_REPLAY_NOT_BEFORE = datetime(2000, 1, 1, tzinfo=UTC), datetime(2012, 1, 1, tzinfo=UTC)
_DEFAULTS = GpsSettings()
_FASTEST_BAUD = 4_000_000  # that Linux has a name for


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "--replay", type=Path, metavar="FILE", help="the bytes that a receiver sent; may be packed"
    )
    source.add_argument("--port", type=Path, help="a receiver's serial port")
    parser.add_argument(
        "--not-before",
        type=time_argument,
        metavar="DATE",
        help="earlier dates are taken for week rollovers, and moved on by 1024 weeks "
        f"(default: {_DEFAULTS.not_before:%Y-%m-%d} for a port, {_TSIP_REPLAY_NOT_BEFORE:%Y-%m-%d} for a file "
        f"of TSIP, {_REPLAY_NOT_BEFORE:%Y-%m-%d} for other files)",
    )
    parser.add_argument("--count", type=positive_count, metavar="N", help="stop after N rows")
    parser.add_argument(
        "--baud",
        type=positive_count,
        default=_DEFAULTS.baud,
        help="the speed to try first (default: %(default)s)",
    )
    parser.add_argument(
        "--parity", choices=["auto", "none", "odd", "even"], default="auto", help="(default: %(default)s)"
    )
    parser.add_argument(
        "--driver",
        choices=["ublox", "nmea", "trimble"],
        help="set the receiver up and judge it as the daemon would with no position in its config",
    )
    parser.add_argument(
        "--pps-delay-s",
        type=finite_number,
        metavar="SECONDS",
        help="set a Trimble's pulse delay until it restarts; `usable` turns 1 when the pulse has moved",
    )


def run(args: argparse.Namespace) -> int:
    with closing(_reports(args)) as reports:
        for number, report in enumerate(islice(reports, args.count)):
            if number == 0:
                print("time,lat_deg,lon_deg,height_m,usable,alarms")
            print(_row(report), flush=bool(args.port))
    return 0


def _reports(args: argparse.Namespace) -> Generator[Report, None, None]:
    if args.pps_delay_s is not None and (args.replay or abs(args.pps_delay_s) > 0.05):
        raise UsageError("--pps-delay-s needs --port, and a delay in seconds within 0.05, such as 90e-6")
    if args.baud > _FASTEST_BAUD:
        raise UsageError(f"--baud must be at most {_FASTEST_BAUD}, such as 9600 or 115200")
    if args.driver and args.replay:
        raise UsageError("--driver needs --port; a file's protocol is told from its bytes")
    if args.not_before is not None and not 0 <= args.not_before < parse_time("2200-01-01"):
        raise UsageError("--not-before must be a date from 1970 to 2199")
    not_before = None if args.not_before is None else datetime.fromtimestamp(args.not_before, UTC)
    if args.replay:
        return replay(args.replay, not_before or _REPLAY_NOT_BEFORE, not_before or _TSIP_REPLAY_NOT_BEFORE)
    clock = Clock()
    settings = GpsSettings(
        driver=args.driver or _DEFAULTS.driver,
        port=args.port,
        baud=args.baud,
        parity=args.parity,
        not_before=not_before or _DEFAULTS.not_before,
    )
    if args.driver is None and args.pps_delay_s is None:
        return follow(Listener(settings, clock), clock)
    no_folder = Path(os.devnull)  # so that no station's survey is read or replaced
    config = StationConfig("any", "any", args.pps_delay_s or 0.0, no_folder, gps=settings)
    return follow(make_gps(config, clock), clock)


def _row(report: Report) -> str:
    position = ",,"
    if site := report.position:
        height = f"{site.height_m:.4f}" if math.isfinite(site.height_m) else ""
        position = f"{site.lat_deg:.9f},{site.lon_deg:.9f},{height}"
    return f"{report.label.iso if report.label else ''},{position},{report.usable:d},{' '.join(report.alarms)}"
