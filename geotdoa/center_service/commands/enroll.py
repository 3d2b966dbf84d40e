"""Give a station its account, and print its config.

It makes the station's secret and, if there is none, the center's certificate, and it adds `password_file` to
the center's config. Running it again prints the same config and changes nothing.

If the target has a `frequency_hz`, a new station gets a radio and a u-blox, and `rate_error_ppm = 0` at the
center. A station that was enrolled before keeps its kind of hardware. With a `[beam]` and no --target,
a radio gets no target, since its schedule names the bands.

example:
  geotdoa-center enroll --config center.toml --address center.example.org kharkiv > station.toml
"""

import argparse
import json
import logging
import math
import socket
import time
from pathlib import Path

from geotdoa.center_service.commands.options import (
    add_config,
    config_of,
    placed_stations,
    position_of,
    target_of,
)
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.ingest.enrolment import has_had_stations, open_account, set_key, table_name
from geotdoa.center_service.ingest.tls import (
    certificate_files,
    fingerprint,
    is_self_signed,
    key_pin,
    names_host,
)
from geotdoa.center_service.network.pps_delays import pps_delay_s
from geotdoa.center_service.store.records import StationState
from geotdoa.center_service.store.renaming import read_present
from geotdoa.center_service.tools.commissioning import radio_station
from geotdoa.common.cli import finite_number, positive_number
from geotdoa.common.config import Address, parse_address
from geotdoa.common.errors import UsageError
from geotdoa.common.names import check_name
from geotdoa.common.times import day_of
from geotdoa.common.wgs84 import Position

log = logging.getLogger(__name__)

_STATION_CONFIG = """\
station = {name}
{tuning}
data_dir = {data_dir}

[uplink]
address = {address}
password_file = "station.secret"
tls = {tls}
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("name", metavar="NAME", help="the station")
    parser.add_argument(
        "--address",
        metavar="HOST[:PORT]",
        help="how the station reaches the center (default: from public_address and listen in [ftp])",
    )
    parser.add_argument(
        "--near",
        type=finite_number,
        nargs=2,
        metavar=("LAT", "LON"),
        help="the station's place to a kilometre, for the PPS delay, if neither the config nor GPS gives it",
    )
    parser.add_argument(
        "--new-secret", action="store_true", help="replace the secret; the old one works until the new is used"
    )
    parser.add_argument("--revoke-old", action="store_true", help="end all but the newest secret at once")
    parser.add_argument(
        "--hardware", choices=("radio", "scope"), help="what samples the signal (default: above)"
    )
    parser.add_argument(
        "--data-dir",
        default="/var/lib/geotdoa-station",
        metavar="FOLDER",
        help="the station's, if it does not run as the packaged service (default: %(default)s)",
    )
    add = parser.add_argument_group("with a radio").add_argument
    add("--gps", choices=("ublox", "nmea", "trimble"), help="the receiver's driver (default: ublox)")
    add(
        "--antenna",
        type=finite_number,
        nargs=3,
        metavar=("LAT_DEG", "LON_DEG", "HEIGHT_M"),
        help="the GNSS antenna's position, to decimetres, so that a u-blox need not survey",
    )
    add(
        "--lnb-oscillator-hz",
        type=positive_number,
        metavar="HZ",
        help="(default: that of the usual LNB for the carrier)",
    )


def run(args: argparse.Namespace) -> int:
    config = config_of(args)
    try:
        name, address = config.station_name(check_name(args.name)), _address(config, args.address)
        address.host.encode("idna")  # raises if no certificate could name it
    except ValueError as error:
        raise UsageError(str(error)) from None
    with read_present(config) as store:
        state = store.stations().get(name)
    is_radio = _may_be_a_radio(args, config, name, state)
    if config.beam and is_radio and args.target is None:
        tuning = "# It needs no target and no pps_delay_s: the center's schedule gives the bands."
        radio_tables = _radio_tables(args, _band_hz(config, name, args.lnb_oscillator_hz))
    elif not config.target:
        raise UsageError(
            f"{args.config} has only a [beam], which is for radios; add --hardware radio, or a target"
        )
    else:
        target = target_of(args, config)
        radio_tables = _carriers_tables(args, config, target) if is_radio else ""
        delay_s, delay_note = _delay(config, name, target, args.near or args.antenna)
        tuning = (
            f"target = {json.dumps(target, ensure_ascii=False)}\npps_delay_s = {delay_s:.7f}  # {delay_note}"
        )
    values = {"name": name, "address": str(address), "tls": config.ftp.tls, "data_dir": args.data_dir}
    quoted = {key: json.dumps(value, ensure_ascii=False) for key, value in values.items()}
    text = _STATION_CONFIG.format(tuning=tuning, **quoted)
    if config.ftp.tls == "required":
        text += _trust(args.config, config, address.host)
    secret = open_account(args.config, config, name, args.new_secret, args.revoke_old)
    _state_rate(args.config, config, name, state, is_radio=bool(radio_tables))
    print(text + radio_tables, end="")
    log.info("on the station, save this config as station.toml, and %s beside it as station.secret", secret)
    return 0


def _may_be_a_radio(
    args: argparse.Namespace, config: CenterConfig, name: str, state: StationState | None
) -> bool:
    if args.hardware == "scope":
        if _has_radio_options(args):
            raise UsageError("--gps, --antenna and --lnb-oscillator-hz are for a radio; leave them out")
        return False
    if _asks_for_a_radio(args) or radio_station.seems_a_radio(config.station.get(name), state, time.time()):
        return True
    log.info("%s stays a station with a scope; for a radio, add --hardware radio", name)
    return False


def _has_radio_options(args: argparse.Namespace) -> bool:
    return bool(args.gps or args.antenna or args.lnb_oscillator_hz)


def _asks_for_a_radio(args: argparse.Namespace) -> bool:
    return args.hardware == "radio" or _has_radio_options(args)


def _carriers_tables(args: argparse.Namespace, config: CenterConfig, target: str) -> str:
    """The tables of a radio for the target's carrier. If that is unknown, the station is left a scope."""
    frequency_hz = config.target[target].at(time.time()).carrier_hz
    if frequency_hz is not None:
        return _radio_tables(args, frequency_hz)
    cure = f"give [target.{target}] in {args.config} the frequency_hz of its carrier, such as 11541e6"
    if _asks_for_a_radio(args):
        raise UsageError(f"a radio must know what to tune to; {cure}")
    log.warning("this config is for a scope. For a radio, %s, and add --hardware radio", cure)
    return ""


def _band_hz(config: CenterConfig, name: str, oscillator_hz: float | None) -> float:
    """What a radio records until its first schedule. It also decides which LNB is the usual one."""
    passed_hz = config.station[name].band_hz if name in config.station else None
    low_hz, high_hz = passed_hz or (0.0, math.inf)
    listed_hz = [
        hz for hz in (config.beam.at(math.inf).bands_hz if config.beam else ()) if low_hz <= hz <= high_hz
    ]
    if listed_hz:
        return listed_hz[0]
    return (low_hz + high_hz) / 2 if passed_hz else radio_station.middle_hz(oscillator_hz)


def _radio_tables(args: argparse.Namespace, frequency_hz: float) -> str:
    """The tables that make the station a radio. A scope needs none."""
    antenna = position_of(args.antenna) if args.antenna else None
    radio = radio_station.radio_table(frequency_hz, args.lnb_oscillator_hz)
    return radio + radio_station.gps_table(args.gps or "ublox", antenna)


def _state_rate(
    path: Path, config: CenterConfig, name: str, state: StationState | None, is_radio: bool
) -> None:
    """A radio's records are at their nominal rate exactly. Measuring that from the signal only adds noise."""
    rate_ppm = config.station[name].at(math.inf).rate_error_ppm if name in config.station else None
    table = table_name(name)
    if not is_radio:
        if rate_ppm == 0:
            log.warning("[%s] has rate_error_ppm = 0, as a radio does; a scope's crystal is not exact", table)
    elif rate_ppm is None and not radio_station.has_sent_records(state):
        if set_key(path, name, "rate_error_ppm", 0):
            log.info("added rate_error_ppm = 0 to [%s], since a radio's rate is exact", table)
        else:
            log.warning("add rate_error_ppm = 0 to [%s] in %s, since a radio's rate is exact", table, path)
    elif rate_ppm != 0:  # undated, it would also apply to what a scope has recorded
        log.warning(
            "calibrate the radio, and add this to %s, with the time at which it starts:\n"
            "[[%s.change]]\nsince = %s\nrate_error_ppm = 0",
            *(path, table, day_of(time.time())),
        )


def _trust(config_path: Path, config: CenterConfig, host: str) -> str:
    """The line by which the station knows the center."""
    certificate, _ = certificate_files(config, host, may_replace=not has_had_stations(config_path, config))
    if not is_self_signed(certificate):
        return "# No pin, which would break at a renewal. For an authority of your own, add ca_file.\n"
    if not names_host(certificate, host):
        log.warning(
            "the certificate does not name %s, and stays since stations may pin it. They need no name; "
            "give curl `--insecure --pinnedpubkey %s` in place of --cacert",
            *(host, key_pin(certificate)),
        )
    return f'certificate_sha256 = "{fingerprint(certificate)}"\n'


def _address(config: CenterConfig, given: str | None) -> Address:
    listen = config.ftp.listen
    if given:
        has_port = given.count(":") == 1 or "]:" in given
        try:
            return parse_address(given if has_port else f"{given}:{listen.port}")
        except ValueError as error:
            raise ValueError(f"--address {error}") from None
    if listen.host.startswith(("127.", "::1", "localhost")):
        log.warning("the center listens on this machine only; set ftp.listen to let other machines in")
    host = config.ftp.public_address or listen.host
    if host in ("0.0.0.0", "::"):
        host = socket.gethostname()
        log.warning("assuming that the station reaches the center as %s; if not, set ftp.public_address", host)
    return Address(host, listen.port)


def _delay(config: CenterConfig, name: str, target: str, near: list[float] | None) -> tuple[float, str]:
    """The PPS delay that meets the radios, else the preferred reference, and a comment on it."""
    if near and not (abs(near[0]) <= 90 and -180 <= near[1] <= 360):
        raise UsageError("--near takes the latitude and then the east longitude, in degrees")
    reference, now_s = (*config.reference_order, name)[0], time.time()
    slot_m = config.target[target].at(now_s).slot_m
    places = {n: station.at(now_s).position for n, station in placed_stations(config, now_s, now_s).items()}
    site, origin = Position(near[0], near[1], 0.0) if near else places.get(name), places.get(reference)
    with read_present(config) as store:
        anchor = store.anchors().get(target)
    if site and anchor:
        return round(float(anchor.delay_at_s(site, slot_m)), 7), "from the geometry, to meet the schedule"
    if name == reference:
        return 0.0, "the reference"
    if site and origin:
        return pps_delay_s(site, origin, slot_m), f"from the geometry, against {reference}"
    unknown = reference if site else name
    log.warning(
        "pps_delay_s is NOT set, since the position of %s is not known, and without it nothing correlates. "
        "Put it in the config%s or let its GPS report it; then enroll %s again",
        *(unknown, "" if site else ", give --near,", name),
    )
    return 0.0, f"NOT SET: enroll again once the position of {unknown} is known"
