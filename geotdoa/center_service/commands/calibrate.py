"""Find hardware delays and sample rates, and print them as TOML for the center config.

  side-by-side DATA [DATA DATA]   two stations 10 to 20 m apart: as built, with the dishes swapped, and with the
                                  cables swapped; or as built alone, if the dishes' positions are known
  rate TABLE [TABLE]              the table of `geotdoa-station edges`; a second, at another offset, takes out
                                  any constant skew of the two pulses
  in-place DATA                   a working network, against an outside orbit or a telescope's angles
  from-sky ENTRY...               a working network, from the catalog entries of satellites in different slots

DATA is a folder of capture files, or a TDOA table or TDM that was made with this config: the delays that were
taken out of it are put back. The result replaces the values that held at the time of the data, and so corrects
the past too. For new equipment, date it with --since.

example:
  geotdoa-center calibrate side-by-side --config center.toml as-built dishes-swapped cables-swapped
  geotdoa-center calibrate rate --config center.toml edges.csv --station kharkiv --offset-s 90e-6
  geotdoa-center calibrate in-place --config center.toml tdoa.csv --orbit operator.oem --accuracy-m 5
  geotdoa-center calibrate from-sky --config center.toml var/catalog/*/2026-06-10
"""

import argparse
import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from geotdoa.center_service.commands.measurements import stations_of
from geotdoa.center_service.commands.options import (
    add_config,
    add_span,
    config_of,
    position_of,
    span_of,
    target_of,
)
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.orbits.known_burns import read_orbit_with_burns
from geotdoa.center_service.formats.text.participants import names_of
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.measurements.table_check import check_table
from geotdoa.center_service.network.stations import UNCALIBRATED_SIGMA_M, Site
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.store.positions import distance_m
from geotdoa.center_service.tools.commissioning import calibration_result, from_sky, optical
from geotdoa.center_service.tools.commissioning.calibration_inputs import (
    DISH_SIGMA_M,
    dish_sigmas_m,
    read_points,
    steady_sites,
)
from geotdoa.center_service.tools.commissioning.calibration_result import ConfigToml
from geotdoa.center_service.tools.commissioning.delays import (
    DOUBTFUL_EXCESS,
    LONGEST_CABLE_M,
    Delays,
    find_delays,
    linked_to,
)
from geotdoa.center_service.tools.commissioning.outside_identity import OtherSatellite, check_orbit
from geotdoa.center_service.tools.commissioning.sample_rate import measure_rate, read_spacing
from geotdoa.center_service.tools.commissioning.side_by_side import (
    from_one_set_up,
    from_three_set_ups,
    raw_pair,
)
from geotdoa.center_service.tools.commissioning.sky_entries import SkyEntry, as_last_built, read_entries
from geotdoa.center_service.words import metres
from geotdoa.common.cli import finite_number, positive_number, time_argument
from geotdoa.common.config import suggestion
from geotdoa.common.errors import InputError, UsageError
from geotdoa.common.times import format_time

_POSITION_SIGMA_M = 0.1
_OFFSET_SIGMA_S = 1e-9
_OPTIONS = {  # of each way, beyond those that all take
    "side-by-side": ("start", "end", "station", "dish", "partner_dish", "position_sigma_m"),
    "rate": ("station", "offset_s", "offset_sigma_s"),
    "in-place": (
        "start",
        "end",
        "orbit",
        "satellite",
        "accuracy_m",
        "angles",
        "observer",
        "directions",
        "accuracy_arcsec",
    ),
    "from-sky": ("position_sigma_m",),
}
_INPUT_COUNTS = {"side-by-side": (1, 3), "rate": (1, 2), "in-place": (1,)}

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    place = "LAT_DEG", "LON_DEG", "HEIGHT_M"
    parser.add_argument("way", choices=_OPTIONS, help="the procedure")
    parser.add_argument("inputs", nargs="+", type=Path, metavar="DATA", help="its measurements, as above")
    add_config(parser)
    add_span(parser)
    parser.add_argument("--station", metavar="NAME", help="whose rate; or whose delay, of two side by side")
    parser.add_argument(
        "--since", type=time_argument, metavar="T", help="the UTC date from which the result holds"
    )

    parser.add_argument(
        "--position-sigma-m",
        type=positive_number,
        metavar="M",
        help=f"error of each dish's position on each axis (default: {_POSITION_SIGMA_M:g} side by side, and "
        f"{DISH_SIGMA_M:g} from the sky)",
    )

    add = parser.add_argument_group("side by side, from one set-up").add_argument
    add(
        "--dish", nargs=3, type=finite_number, metavar=place, help="the station's dish (default: as configured)"
    )
    add("--partner-dish", nargs=3, type=finite_number, metavar=place, help="the other dish, likewise")

    add = parser.add_argument_group("rate").add_argument
    add(
        "--offset-s",
        nargs="+",
        type=positive_number,
        metavar="S",
        help="time between the edges, for each table",
    )
    add("--offset-sigma-s", type=positive_number, metavar="S", help=f"its error (default: {_OFFSET_SIGMA_S})")

    add = parser.add_argument_group("in place, against an orbit").add_argument
    add("--orbit", nargs="+", type=Path, metavar="FILE", help="orbit files, as for compare")
    add("--satellite", metavar="NAME", help="which satellite, if they or the angles hold several")
    add("--accuracy-m", type=positive_number, metavar="M", help="the orbit's error, 1 sigma on each axis")

    add = parser.add_argument_group("in place, against a telescope").add_argument
    add(
        "--angles",
        type=Path,
        metavar="FILE",
        help="a table time,ra_deg,dec_deg (topocentric, J2000), ADES, MPC 80 columns, IOD, or a RADEC TDM",
    )
    add("--observer", nargs=3, type=finite_number, metavar=place, help="where the telescope stands")
    add(
        "--directions",
        choices=("plate", "geometric"),
        help="as a plate solution against catalog stars gives them, or corrected for annual aberration; "
        "the two differ by up to 3.7 km",
    )
    add(
        "--accuracy-arcsec",
        type=positive_number,
        metavar="A",
        help="the error that does not average out, 1 sigma",
    )


def run(args: argparse.Namespace) -> int:
    for option in sorted(
        {option for options in _OPTIONS.values() for option in options} - {*_OPTIONS[args.way]}
    ):
        if getattr(args, option) is not None:
            raise UsageError(f"{_flag(option)} has no meaning for {args.way}; leave it out")
    if (counts := _INPUT_COUNTS.get(args.way)) and len(args.inputs) not in counts:
        raise UsageError(
            f"{args.way} takes {' or '.join(map(str, counts))} DATA, not {len(args.inputs)}; see --help"
        )
    config = config_of(args)
    if args.station is not None:
        _require_configured(args, config, [args.station])
    ways = {"side-by-side": _side_by_side, "rate": _rate, "in-place": _in_place, "from-sky": _from_sky}
    result = ways[args.way](args, config)
    for warning in result.warnings:
        log.warning("%s", warning)
    print(result.toml(config.station, args.since), end="")
    return 0


def _rate(args: argparse.Namespace, config: CenterConfig) -> ConfigToml:
    _require(args, "rate", "station", "offset_s")
    if len(set(args.offset_s)) != len(args.inputs) or len(args.offset_s) != len(args.inputs):
        raise UsageError("--offset-s needs one value for each table, and two must differ")
    spacings = [read_spacing(path) for path in args.inputs]
    rate = measure_rate(spacings, args.offset_s, args.offset_sigma_s or _OFFSET_SIGMA_S)
    warnings = list(calibration_result.rate_warnings(rate, config.station[args.station].at(math.inf)))
    return replace(calibration_result.of_sample_rate(rate, args.station), warnings=warnings)


def _side_by_side(args: argparse.Namespace, config: CenterConfig) -> ConfigToml:
    target = target_of(args, config)
    tables = [read_points(path, config, target, *span_of(args)) for path in args.inputs]
    partner, station = _pair(args, config, tables[0])
    set_ups = [raw_pair(points, station, partner, config.station) for points in tables]
    for path, points in zip(args.inputs, set_ups, strict=True):
        if not points or abs(np.median([point.range_diff_m for point in points])) > LONGEST_CABLE_M:
            raise InputError(f"{path} does not show {station} and {partner} side by side; check the path")
    if len({tuple(points) for points in set_ups}) < len(set_ups):
        raise UsageError("two of the set-ups hold the same data; record each by itself")
    time_s = set_ups[0][-1].time_s
    sites = {name: config.station[name].at(time_s) for name in (partner, station)}
    if len(set_ups) == 3:
        if args.dish or args.partner_dish:
            log.warning("three set-ups need no positions; they are not used")
        result = from_three_set_ups(set_ups, sites, config.target[target].at(time_s))
    else:
        sigma_m = args.position_sigma_m or _POSITION_SIGMA_M
        result = from_one_set_up(set_ups[0], _dishes(args, sites), config.target[target].at(time_s), sigma_m)
    _warn_of_excess(result.excess, "a loose cable, or more clock_wander_m than configured")
    toml = calibration_result.of_side_by_side(result, sites, partner == config.reference_order[0], time_s)
    return replace(toml, warnings=list(calibration_result.side_by_side_warnings(result, sites)))


def _pair(args: argparse.Namespace, config: CenterConfig, points: Sequence[NormalPoint]) -> tuple[str, str]:
    """The partner, and the station to calibrate: by default the one that is less wanted as the reference."""
    names = {
        name
        for p in points
        if args.station in (None, p.station, p.reference)
        for name in (p.station, p.reference)
    }
    _require_configured(args, config, sorted(names))
    ordered = [name for name in config.reference_order if name in names and name != args.station]
    if not ordered or (args.station is None and len(ordered) != 2):
        raise UsageError(f"{args.inputs[0]} does not hold just one pair; name a station in it with --station")
    return ordered[0], args.station or ordered[1]


def _dishes(args: argparse.Namespace, sites: Mapping[str, Site]) -> dict[str, Site]:
    placed = {
        name: replace(site, **vars(position_of(given))) if given else site
        for (name, site), given in zip(sites.items(), (args.partner_dish, args.dish), strict=True)
    }
    one, other = (site.position for site in placed.values())
    if not one or not other or distance_m(one, other) > LONGEST_CABLE_M:
        raise UsageError(
            f"one set-up needs to know where the dishes of {' and '.join(sites)} stood, side by side; "
            "give --dish and --partner-dish, or record all three set-ups"
        )
    return placed


def _in_place(args: argparse.Namespace, config: CenterConfig) -> ConfigToml:
    if bool(args.orbit) == bool(args.angles):
        raise UsageError("in-place needs either --orbit or --angles")
    _require(
        args,
        *(
            ("--orbit", "accuracy_m")
            if args.orbit
            else ("--angles", "observer", "directions", "accuracy_arcsec")
        ),
    )
    name = target_of(args, config)
    points = read_points(args.inputs[0], config, name, *span_of(args))
    target = config.target[name].at(points[len(points) // 2].time_s if points else 0.0)
    jvm.start(config.fit.orekit_data, config.data_dir)
    if args.orbit:
        orbit = read_orbit_with_burns(args.orbit, target, args.satellite)
        times_s = np.array([point.time_s for point in points])
        if not (points := [p for p, covered in zip(points, orbit.covers(times_s), strict=True) if covered]):
            raise InputError(
                f"{args.orbit[0]} runs from {format_time(orbit.start_s)} to {format_time(orbit.end_s)}, but "
                f"the TDOA from {format_time(times_s[0])} to {format_time(times_s[-1])}; they must overlap"
            )
    points, sites = _network(args, config, target, points)
    # After a change of equipment, the configured delays say nothing of where the satellite is.
    trusted = sites if args.since is None else {name: _as_uncalibrated(site) for name, site in sites.items()}
    try:
        if args.orbit:
            outside, causes = f"the orbit in {args.orbit[0].name!r}", calibration_result.orbit_causes
            source = f"{outside}, good to {args.accuracy_m:g} m"
            check_orbit(points, trusted, orbit, args.accuracy_m)
            delays = find_delays(
                points, sites, orbit.position_at, args.accuracy_m, frequency_hz=target.carrier_hz
            )
        else:
            observer, from_plate = position_of(args.observer), args.directions == "plate"
            outside = f"the angles in {args.angles.name!r}"
            source = f"{outside}, good to {args.accuracy_arcsec:g} arcsec"
            causes = partial(calibration_result.angle_causes, observer, target)
            names = [args.satellite] if args.satellite else names_of(name, target)
            angles = optical.read_angles(args.angles, observer, args.accuracy_arcsec, from_plate, names)
            delays = optical.delays_from_angles(points, trusted, angles, target, config.fit)
    except OtherSatellite as other:
        text = calibration_result.other_satellite(outside, name, other.distance_m, causes(other.east_m))
        raise InputError(text) from None
    _judge(delays, sites, "outside data that is worse than stated")
    toml = calibration_result.of_delays(delays, sites, source, "the outside data alone", points[-1].time_s)
    return replace(toml, warnings=list(calibration_result.delay_warnings(delays, sites, causes)))


def _as_uncalibrated(site: Site) -> Site:
    return replace(site, hardware_delay_sigma_m=max(site.delay_sigma_m, UNCALIBRATED_SIGMA_M))


def _network(
    args: argparse.Namespace, config: CenterConfig, target: Target, points: list[NormalPoint]
) -> tuple[list[NormalPoint], dict[str, Site]]:
    """The points and the sites, the reference first, of the stations whose delays the data can fix."""
    _require_configured(args, config, sorted({name for p in points for name in (p.station, p.reference)}))
    stations = stations_of(argparse.Namespace(table=args.inputs[0], config=args.config), config, points)
    for finding in check_table(points, target, stations):
        log.warning("%s", finding)
    linked = _linked(config, points)
    points = [point for point in points if point.station in linked]
    return points, steady_sites(linked, stations, points)


def _linked(config: CenterConfig, points: Sequence[NormalPoint]) -> list[str]:
    """The stations that the points tie to the most wanted reference among them, which comes first."""
    heard = {name for p in points for name in (p.station, p.reference)}
    linked = linked_to(next(name for name in config.reference_order if name in heard), points)
    if lacking := [name for name in config.reference_order if name not in linked]:
        log.warning("the data cannot fix the delay of %s: no pair ties it to the reference", ", ".join(lacking))
    return [name for name in config.reference_order if name in linked]


def _from_sky(args: argparse.Namespace, config: CenterConfig) -> ConfigToml:
    if args.target is not None:
        raise UsageError("--target has no meaning for from-sky; leave it out")
    entries, sites, time_s = _sky_network(args, config)
    place_sigmas_m = dish_sigmas_m(config, sites, time_s, args.position_sigma_m)
    sky = from_sky.delays_from_sky(entries, sites, place_sigmas_m)
    slots = ", ".join(map(str, sorted(entries, key=lambda entry: entry.longitude_deg)))
    suspects = ", or ".join(sky.suspects)
    if not sky.is_useful:
        left = f"{metres(sky.delays.east_sigma_m)} of error along the track"
        left += f", and no calibration leaves {metres(sky.uncalibrated_m)}"
        raise InputError(
            f"the entries disagree, so the delays would leave {left}; suspect {suspects}"
            if suspects
            else f"the slots are too close to tell the delays from a longitude: {slots} would leave {left}; "
            "add entries of slots some degrees farther away, or survey the dishes; `plan` tells what would do"
        )
    _judge(sky.delays, sites, "a burn that an entry lacks")
    rests_on = f"the dishes' positions, taken as good to {metres(max(place_sigmas_m))} or better"
    toml = calibration_result.of_delays(sky.delays, sites, f"the sky: {slots}", rests_on, time_s)
    warnings = list(calibration_result.delay_warnings(sky.delays, sites, calibration_result.sky_causes))
    if suspects:
        warnings.append(f"The entries disagree, and the errors allow for it. Suspect {suspects}.")
    return replace(toml, warnings=warnings)


def _sky_network(
    args: argparse.Namespace, config: CenterConfig
) -> tuple[list[SkyEntry], dict[str, Site], float]:
    """The entries, the sites whose delays they can fix with the reference first, and the end of the data."""
    entries = read_entries(args.inputs, config)
    points = sorted((point for entry in entries for point in entry.points), key=lambda point: point.time_s)
    _require_configured(args, config, sorted({name for p in points for name in (p.station, p.reference)}))
    stations = stations_of(argparse.Namespace(table="an entry", config=args.config), config, points)
    entries = as_last_built(entries, stations)
    linked = _linked(config, [point for entry in entries for point in entry.points]) if entries else []
    if len(linked) < from_sky.FEWEST_STATIONS:
        raise InputError(
            f"the sky calibrates {from_sky.FEWEST_STATIONS} stations or more, and the entries tie only "
            f"{len(linked)} together; name entries with more, or calibrate in another way"
        )
    entries = [kept for entry in entries if (kept := entry.among(dict.fromkeys(linked, -math.inf))).points]
    return entries, {name: stations[name].at(points[-1].time_s) for name in linked}, points[-1].time_s


def _judge(delays: Delays, sites: Mapping[str, Site], first_suspect: str) -> None:
    _warn_of_excess(delays.excess, f"{first_suspect}, a step in a delay, or more clock wander")
    for name, correction_m, sigma_m in zip(
        delays.names[1:], delays.corrections_m[1:], delays.sigmas_m[1:], strict=True
    ):
        if abs(correction_m) > LONGEST_CABLE_M + 5 * sigma_m:
            raise InputError(
                f"{name} would need {correction_m / 1e3:.1f} km of delay, which no cable has; "
                "check its position, and that any outside data is of this satellite"
            )
    for warning in calibration_result.accuracy_warnings(delays, sites):
        log.warning("%s", warning)


def _warn_of_excess(excess: float, causes: str) -> None:
    if excess > DOUBTFUL_EXCESS:
        log.warning(
            "the data scatter %.1f times as much as they should, and the errors allow for it; suspect %s",
            excess,
            causes,
        )


def _flag(option: str) -> str:
    return f"--{option.replace('_', '-')}"


def _require(args: argparse.Namespace, what: str, *options: str) -> None:
    if missing := [_flag(option) for option in options if getattr(args, option) is None]:
        raise UsageError(f"{what} needs {' and '.join(missing)}; see --help")


def _require_configured(args: argparse.Namespace, config: CenterConfig, names: Sequence[str]) -> None:
    if unknown := [name for name in names if name not in config.station]:
        hint = suggestion(unknown[0], config.station)
        raise UsageError(f"{args.config} has no [station.{unknown[0]}]; add it, or correct the name ({hint})")
