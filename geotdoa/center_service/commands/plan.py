"""Work out each station's PPS delay and dish pointing, and the accuracy to expect.

The table goes to standard output. `delay_swing_us` is how far either way the true delay strays from
`pps_delay_us` while the satellite stays in its box. Azimuth counts from true north through east. The accuracy,
as 1 sigma, and any warnings go to standard error; they rest on each station's hardware_delay_sigma_m and
clock_wander_m.

With [beam] in the config it plans for the beam's middle, unless --target is given. With [beam] or --dish-m it
also tells which slots the dishes hear, with F or with I,Q, and what `calibrate from-sky` would leave.

example:
  geotdoa-center plan --config center.toml --add-site odesa 46.56 30.81
  geotdoa-center plan --config center.toml --dish-m 0.3 --slots 7 9 10 13 16 19.2
"""

import argparse
import csv
import logging
import math
import sys
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from geotdoa.center_service.commands.options import add_config, config_of, placed_stations, target_of
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.network.coordinate_typos import site_warnings
from geotdoa.center_service.network.hearing import degrees_apart
from geotdoa.center_service.network.pps_delays import delay_swing_s, pps_delay_s
from geotdoa.center_service.network.stations import Site, uncalibrated_finding
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.store.positions import misplaced_stations
from geotdoa.center_service.store.renaming import read_present
from geotdoa.center_service.tools.commissioning.calibration_inputs import DISH_SIGMA_M, dish_sigmas_m
from geotdoa.center_service.tools.commissioning.expected_accuracy import ExpectedAccuracy
from geotdoa.center_service.tools.commissioning.expected_beam import IQ_RECORD_S, Dish, ExpectedBeam
from geotdoa.common import limits
from geotdoa.common.arrays import Floats
from geotdoa.common.cli import finite_number, positive_number, time_argument
from geotdoa.common.errors import InputError, UsageError
from geotdoa.common.names import check_name
from geotdoa.common.times import DAY_S, format_time
from geotdoa.common.wgs84 import Position, look_angles_deg, to_geodetic

_F_RECORD_S, _WIDE_SWING = 205e-6, 0.25  # the second is a share of a record
_F_SCATTER_M = 2.6  # the observatory's
_DISH_M, _EIRP_DBW, _KU_BAND_HZ = 0.3, 51.0, 11.5e9
_USUAL_SLOTS_DEG = (-6, -3, 0, 3, 6)  # from where the dishes point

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
        metavar="M",
        help=f"scatter of one second's range difference (default: the observatory's {_F_SCATTER_M}, or with "
        "[beam] what a minute of I,Q amounts to)",
    )
    add = parser.add_argument_group("the dishes").add_argument
    add("--dish-m", type=positive_number, metavar="M", help=f"their diameter (default: {_DISH_M})")
    add(
        "--eirp-dbw",
        type=finite_number,
        metavar="DBW",
        help=f"each satellite's power toward the stations, from its footprint map (default: {_EIRP_DBW:g})",
    )
    add(
        "--slots",
        nargs="+",
        type=finite_number,
        metavar="LON_DEG",
        help="the slots to try (default: the targets', if those are several, or else one every 3 degrees)",
    )
    add(
        "--position-sigma-m",
        type=positive_number,
        metavar="M",
        help=f"error of each dish's position on each axis, for from-sky (default: {DISH_SIGMA_M:g})",
    )


def run(args: argparse.Namespace) -> int:
    limits.SLOTS.check("--slots", len(args.slots or ()), UsageError)
    config = config_of(args)
    time_s = time.time() if args.date is None else args.date
    if config.beam and args.target is None:
        target = Target(config.beam.longitude_deg)
    else:
        target = config.target[target_of(args, config)].at(time_s)
    dish = _dish(args, config, target)
    sites = _sites(config, args.config, time_s)
    candidates = dict(_candidate(words, sites) for words in args.add_site)
    positions = {name: site.position for name, site in (sites | candidates).items() if site.position}
    track_m = _track_m(args, config, target) if args.tle else target.slot_m[None]
    satellite_m = track_m.mean(axis=0)
    _print_table(positions, track_m, target.box_deg, IQ_RECORD_S if config.beam else _F_RECORD_S)

    seeing = {name for name, position in positions.items() if look_angles_deg(position, satellite_m)[0] > 0}
    in_sight = {name: site for name, site in sites.items() if name in seeing}
    beam = None
    if dish and len(in_sight) >= 2:
        aim_deg = config.beam.longitude_deg if config.beam else target.longitude_deg
        slots_deg = _slots_deg(args, config, aim_deg, time_s)
        eirp_dbw = _EIRP_DBW if args.eirp_dbw is None else args.eirp_dbw
        beam = ExpectedBeam(in_sight, dish, Target(aim_deg).slot_m, slots_deg, eirp_dbw)
    scatter_m = args.scatter_m or (beam.scatter_m if beam and config.beam else _F_SCATTER_M)
    carrier_hz = dish.frequency_hz if dish else target.carrier_hz
    expected = ExpectedAccuracy(in_sight, satellite_m, scatter_m, config.pipeline.arc_days, carrier_hz)
    for line in (*expected.accuracy(), *expected.gains({n: s for n, s in candidates.items() if n in seeing})):
        print(line, file=sys.stderr)
    if beam:
        place_sigmas_m = dish_sigmas_m(config, in_sight, time_s, args.position_sigma_m)
        calibration = beam.calibration(place_sigmas_m, scatter_m, config.pipeline.arc_days)
        print(*beam.reception(), *calibration, sep="\n", file=sys.stderr)
    for warning in (*site_warnings(positions, satellite_m), *expected.weaknesses(config.fit.good_sigma_m)):
        log.warning("%s", warning)
    if uncalibrated := [name for name, site in sites.items() if site.is_uncalibrated]:
        log.warning("%s", uncalibrated_finding(uncalibrated))
    return 0


def _dish(args: argparse.Namespace, config: CenterConfig, target: Target) -> Dish | None:
    """None if neither the config nor an option asks about the dishes."""
    options = args.dish_m, args.eirp_dbw, args.slots, args.position_sigma_m
    if not config.beam and all(option is None for option in options):
        return None
    if not 0.05 <= (size_m := args.dish_m or _DISH_M) <= 15:
        raise UsageError(f"--dish-m {size_m:g} is no dish; give its diameter in metres, such as 0.3")
    if args.eirp_dbw is not None and not 0 <= args.eirp_dbw <= 80:
        raise UsageError(f"--eirp-dbw {args.eirp_dbw:g} is no satellite's power; give it in dBW, such as 51")
    bands_hz = config.beam.at(math.inf).bands_hz if config.beam else ()
    return Dish(size_m, float(np.median(bands_hz)) if bands_hz else target.carrier_hz or _KU_BAND_HZ)


def _slots_deg(args: argparse.Namespace, config: CenterConfig, aim_deg: float, time_s: float) -> list[float]:
    own_deg = {target.at(time_s).longitude_deg for target in config.target.values()}
    usual_deg = {aim_deg + east_deg for east_deg in _USUAL_SLOTS_DEG}
    slots_deg = args.slots or (own_deg if len(own_deg) > 1 else own_deg | usual_deg)
    return sorted(set(slots_deg), key=lambda slot_deg: (slot_deg - aim_deg + 180) % 360)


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
    if degrees_apart(lon_deg, target.longitude_deg) > 1:
        log.warning(
            "%s puts the satellite at %.1f degrees east, not in its slot; is it the right one?",
            args.tle,
            lon_deg,
        )
    return track_m


def _print_table(positions: Mapping[str, Position], track_m: Floats, box_deg: float, record_s: float) -> None:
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
        if swing_s > _WIDE_SWING * record_s:
            log.warning(
                "%s: the delay strays by %.0f us, so records of %.0f us will at times hardly overlap; "
                "choose a satellite that is held in its box, or record longer",
                name,
                1e6 * swing_s,
                1e6 * record_s,
            )
