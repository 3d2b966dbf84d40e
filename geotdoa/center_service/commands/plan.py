"""Work out each station's PPS delay and dish pointing, and the accuracy to expect.

The table goes to standard output. `delay_swing_us` is how far either way the true delay strays from
`pps_delay_us` while the satellite stays in its box. Azimuth counts from true north through east. The accuracy,
as 1 sigma, and any warnings go to standard error; they rest on each station's hardware_delay_sigma_m and
clock_wander_m.

example:
  geotdoa-center plan --config center.toml --add-site odesa 46.56 30.81
"""

import argparse
import csv
import logging
import sys
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from geotdoa.center_service.commands.options import add_config, config_of, placed_stations, target_of
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.network.coordinate_typos import site_warnings
from geotdoa.center_service.network.pps_delays import delay_swing_s, pps_delay_s
from geotdoa.center_service.network.stations import Site, uncalibrated_finding
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.store.positions import misplaced_stations
from geotdoa.center_service.store.renaming import read_present
from geotdoa.center_service.tools.commissioning.expected_accuracy import ExpectedAccuracy
from geotdoa.common.arrays import Floats
from geotdoa.common.cli import finite_number, positive_number, time_argument
from geotdoa.common.errors import InputError, UsageError
from geotdoa.common.names import check_name
from geotdoa.common.times import DAY_S, format_time
from geotdoa.common.wgs84 import Position, look_angles_deg, to_geodetic

_WIDE_SWING_S = 50e-6  # a quarter of a record

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    add = parser.add_argument
    add(
        "--tle",
        "--orbit",
        type=Path,
        metavar="FILE",
        help="an orbit file, as for compare, to use in place of the slot",
    )
    add("--satellite", metavar="NAME", help="which satellite, if that file holds several")
    add(
        "--date",
        type=time_argument,
        metavar="T",
        help="the day to plan for (default: the stations as they are now, and the file's newest day)",
    )
    add(
        "--add-site",
        nargs=3,
        action="append",
        default=[],
        metavar=("NAME", "LAT_DEG", "LON_DEG"),
        help="show what a station there would gain; repeat it to compare sites",
    )
    add(
        "--scatter-m",
        type=positive_number,
        default=2.6,
        metavar="M",
        help="scatter of one second's range difference (default: %(default)s, the observatory's)",
    )


def run(args: argparse.Namespace) -> int:
    config = config_of(args)
    time_s = time.time() if args.date is None else args.date
    target = config.target[target_of(args, config)].at(time_s)
    sites = _sites(config, args.config, time_s)
    candidates = dict(_candidate(words, sites) for words in args.add_site)
    positions = {name: site.position for name, site in (sites | candidates).items() if site.position}
    track_m = _track_m(args, config, target) if args.tle else target.slot_m[None]
    satellite_m = track_m.mean(axis=0)
    _print_table(positions, track_m, target.box_deg)

    seeing = {name for name, position in positions.items() if look_angles_deg(position, satellite_m)[0] > 0}
    expected = ExpectedAccuracy(
        {name: site for name, site in sites.items() if name in seeing},
        satellite_m,
        args.scatter_m,
        config.pipeline.arc_days,
        target.carrier_hz,
    )
    for line in (*expected.accuracy(), *expected.gains({n: s for n, s in candidates.items() if n in seeing})):
        print(line, file=sys.stderr)
    for warning in (*site_warnings(positions, satellite_m), *expected.weaknesses(config.fit.good_sigma_m)):
        log.warning("%s", warning)
    if uncalibrated := [name for name, site in sites.items() if site.is_uncalibrated]:
        log.warning("%s", uncalibrated_finding(uncalibrated))
    return 0


def _sites(config: CenterConfig, path: Path, time_s: float) -> dict[str, Site]:
    """The stations that have a position, the reference first."""
    located = placed_stations(config, time_s - DAY_S, time_s)
    stations = {name: station for name, station in located.items() if not station.is_retired(time_s)}
    sites = {
        name: stations[name].at(time_s) for name in (*config.reference_order, *stations) if name in stations
    }
    if not sites:
        raise UsageError(f"{path} has no station; add a [station.NAME] table for each, with its position")
    for name in [name for name, site in sites.items() if not site.position]:
        message = f"{path}: {name} has sent no GPS position yet; give it lat_deg, lon_deg and height_m"
        if name == next(iter(sites)):
            raise UsageError(f"{message}, since all delays count from it")
        log.warning("%s, or it is left out", message)
        del sites[name]
    with read_present(config) as store:
        tolerance_m = config.pipeline.position_tolerance_m
        for misplaced in misplaced_stations(store, config.station, tolerance_m, time_s - DAY_S, time_s):
            log.warning("%s", misplaced.warning)
    return sites


def _candidate(words: list[str], sites: Mapping[str, Site]) -> tuple[str, Site]:
    """A new station, as well calibrated as the median one."""
    try:
        name, lat_deg, lon_deg = check_name(words[0]), finite_number(words[1]), finite_number(words[2])
        if name in sites or abs(lat_deg) > 90 or not -180 <= lon_deg <= 360:
            raise ValueError("give a new name, then the latitude, then the longitude")
    except (ValueError, argparse.ArgumentTypeError) as error:
        raise UsageError(f"--add-site {' '.join(words)}: {error}") from None
    median = sorted(sites.values(), key=lambda site: site.delay_sigma_m)[len(sites) // 2]
    return name, replace(median, lat_deg=lat_deg, lon_deg=lon_deg, height_m=0.0)


def _track_m(args: argparse.Namespace, config: CenterConfig, target: Target) -> Floats:
    """A day of the orbit in the file. Only this needs Java, which takes seconds to load."""
    from geotdoa.center_service.formats.orbits.orbit_files import TLE_REACH_S, TleHistory, read_orbit
    from geotdoa.center_service.orbit.orekit import jvm

    jvm.start(config.fit.orekit_data, config.data_dir)
    orbit = read_orbit(args.tle, target, args.satellite)
    newest_s = orbit.end_s - (TLE_REACH_S if isinstance(orbit, TleHistory) else DAY_S)
    times_s = (newest_s if args.date is None else args.date) + np.linspace(0, DAY_S, 48, endpoint=False)
    if not (covered := orbit.covers(times_s)).any():
        raise InputError(
            f"{args.tle} does not reach {format_time(times_s[0])}; get a newer one, or change --date"
        )
    track_m = orbit.position_at(times_s[covered])
    lon_deg = float(to_geodetic(track_m.mean(axis=0))[1])
    if abs((lon_deg - target.longitude_deg + 180) % 360 - 180) > 1:
        log.warning(
            "%s puts the satellite at %.1f degrees east, not in its slot; is it the right one?",
            args.tle,
            lon_deg,
        )
    return track_m


def _print_table(positions: Mapping[str, Position], track_m: Floats, box_deg: float) -> None:
    reference = next(iter(positions.values()))
    table = csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(["station", "pps_delay_us", "elevation_deg", "azimuth_deg", "delay_swing_us"])
    swings_s = {name: delay_swing_s(site, reference, track_m, box_deg) for name, site in positions.items()}
    for name, site in positions.items():
        angles = (f"{angle_deg:.2f}" for angle_deg in look_angles_deg(site, track_m.mean(axis=0)))
        delay_us = 1e6 * pps_delay_s(site, reference, track_m)
        table.writerow([name, f"{delay_us:z.1f}", *angles, f"{1e6 * swings_s[name]:.1f}"])
    sys.stdout.flush()
    for name, swing_s in swings_s.items():
        if swing_s > _WIDE_SWING_S:
            log.warning(
                "%s: the delay strays by %.0f us, so records of 205 us will at times hardly overlap; "
                "choose a satellite that is held in its box, or record longer",
                name,
                1e6 * swing_s,
            )
