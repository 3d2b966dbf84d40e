"""Sweep the LNB's band with the radio, and list the carriers.

It prints CSV, with each carrier's frequency in the sky, symbol rate and Es/N0. The frequencies rest on
radio.lnb_oscillator_hz, so they are off by as much as the LNB is. It needs no GPS, and takes about 20 s.

example:
  geotdoa-station scan --config station.toml --plot spectrum.svg
"""

import argparse
import logging
from pathlib import Path

from geotdoa.common.atomic import write_atomic
from geotdoa.common.cli import positive_number
from geotdoa.common.errors import UsageError
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.commands.options import add_config, idle_radio
from geotdoa.station_daemon.config import load_station_config
from geotdoa.station_daemon.devices import make_radio
from geotdoa.station_daemon.probes.level import decibels
from geotdoa.station_daemon.probes.scan import scan
from geotdoa.station_daemon.probes.scan_plot import scan_svg
from geotdoa.station_daemon.probes.snapshot import opened
from geotdoa.station_daemon.radio.settings import INPUT_RANGE_HZ, RadioSettings

log = logging.getLogger(__name__)

_MIN_SPAN_HZ = 10e6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--plot", type=Path, metavar="FILE.svg", help="also draw the spectrum")
    parser.add_argument(
        "--span-hz",
        nargs=2,
        type=positive_number,
        metavar=("FROM", "TO"),
        help="frequencies in the sky (default: those that the LNB puts within radio.lnb_output_hz)",
    )


def run(args: argparse.Namespace) -> int:
    config, clock = load_station_config(args.config), Clock()
    settings = idle_radio(config, args.config)
    if args.plot and (args.plot.suffix.lower() != ".svg" or not args.plot.parent.is_dir()):
        raise UsageError(f"--plot {args.plot}: give a name that ends in .svg, in a folder that exists")
    low_hz, high_hz = _span_hz(settings, args.span_hz)
    log.info("sweeping %.0f to %.0f MHz", low_hz / 1e6, high_hz / 1e6)
    with opened(radio := make_radio(settings)):
        found = scan(radio, settings, clock, low_hz, high_hz)
    print("frequency_hz,symbol_rate_hz,es_n0_db")
    for carrier in found.carriers:
        frequency_hz, symbol_rate_hz = round(carrier.centre_hz, -5), round(carrier.symbol_rate_hz, -4)
        print(f"{frequency_hz:.0f},{symbol_rate_hz:.0f},{decibels(carrier.es_n0):.1f}")
    if args.plot:
        title = f"{config.station}: {len(found.carriers)} carriers, at a gain of {settings.gain_db:g} dB"
        write_atomic(args.plot, scan_svg(found, title, settings.frequency_hz).encode())
    if not found.carriers:
        log.warning("no carrier; check the LNB's power, and point the dish with `geotdoa-station level`")
    return 0


def _span_hz(settings: RadioSettings, given_hz: list[float] | None) -> tuple[float, float]:
    side = -1 if settings.inverts(settings.frequency_hz) else 1
    band_hz = (min(max(hz, INPUT_RANGE_HZ[0]), INPUT_RANGE_HZ[1]) for hz in settings.lnb_output_hz)
    low_hz, high_hz = sorted(given_hz or (settings.lnb_oscillator_hz + side * hz for hz in band_hz))
    inputs_hz = [side * (hz - settings.lnb_oscillator_hz) for hz in (low_hz, high_hz)]
    if (
        high_hz - low_hz < _MIN_SPAN_HZ
        or min(inputs_hz) < INPUT_RANGE_HZ[0]
        or max(inputs_hz) > INPUT_RANGE_HZ[1]
    ):
        around = f"{settings.frequency_hz / 1e6 - 100:.0f}e6 {settings.frequency_hz / 1e6 + 100:.0f}e6"
        raise UsageError(f"--span-hz needs 10 MHz or more that the LNB brings to the radio, such as {around}")
    return low_hz, high_hz
