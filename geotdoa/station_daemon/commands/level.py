"""Show the level at the radio, live, to point the dish.

Turn the dish for the highest level, and then the LNB for the highest Es/N0. Where carriers overlap, as in a
small dish, the contrast between the band's high and low parts stands in for that. The bar spans 30 dB, and `|`
marks the best so far. It needs no GPS. Ctrl-C ends it.

example:
  geotdoa-station level --config station.toml
"""

import argparse
import contextlib
import math
import sys

from geotdoa.common.cli import positive_number
from geotdoa.station_daemon.capture.signal_meter import CLIPPING_RATIO
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.commands.options import add_config, idle_radio
from geotdoa.station_daemon.commands.radio_readings import Reading, decibels, opened, readings
from geotdoa.station_daemon.config import load_station_config
from geotdoa.station_daemon.drivers import make_radio

_BAR_DB = 30
_BELOW_FIRST_DB = 10  # where the bar begins
_CLEAR_REST_OF_LINE = "\033[K"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--seconds", type=positive_number, default=math.inf, help="stop after so long")


def run(args: argparse.Namespace) -> int:
    config, clock = load_station_config(args.config), Clock()
    settings = idle_radio(config, args.config)
    before, after = ("\r", _CLEAR_REST_OF_LINE) if sys.stdout.isatty() else ("", "\n")
    with opened(radio := make_radio(settings)), contextlib.suppress(KeyboardInterrupt):
        end_s, bar_from_db, best_db = clock.now() + args.seconds, None, -math.inf
        for reading in readings(radio, settings, clock):
            level_db = 2 * decibels(reading.level_ratio)
            bar_from_db = level_db - _BELOW_FIRST_DB if bar_from_db is None else bar_from_db
            best_db = max(best_db, level_db)
            bar = _bar(level_db - bar_from_db, best_db - bar_from_db)
            print(f"{before}{level_db:5.1f} dB [{bar}] {_remark(reading)}", end=after, flush=True)
            if clock.now() >= end_s:
                break
    if before:
        print()
    return 0


def _bar(level_db: float, best_db: float) -> str:
    filled, best = (min(max(round(db), 0), _BAR_DB) for db in (level_db, best_db))
    return (("#" * filled).ljust(best) + "|").ljust(_BAR_DB + 1)


def _remark(reading: Reading) -> str:
    if reading.clipping_ratio > CLIPPING_RATIO:
        return "clipping: lower radio.gain_db"
    if (carrier := reading.carrier) is None:
        return f"no carrier's edges; contrast {decibels(reading.contrast_ratio):.1f} dB"
    return f"Es/N0 {decibels(carrier.es_n0):4.1f} dB, {carrier.symbol_rate_hz / 1e6:.0f} Msym/s"
