"""Run the daemon: record on every pulse, keep the files, and upload them.

It reloads its config on SIGHUP. It stops on SIGTERM or Ctrl-C, after writing the open minute. It exits
with 1 when only a restart can bring the scope or radio back, and with 2 when the config is wrong.

example:
  geotdoa-station run --config station.toml
"""

import argparse

from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.commands.options import add_config
from geotdoa.station_daemon.config import load_station_config
from geotdoa.station_daemon.daemon import run_daemon
from geotdoa.station_daemon.drivers import make_gps, make_radio, make_scope


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)


def run(args: argparse.Namespace) -> int:
    config, clock = load_station_config(args.config), Clock()
    device = make_radio(config.radio) if config.radio else make_scope(config.scope, clock)
    run_daemon(config, make_gps(config, clock), device, clock, lambda: load_station_config(args.config))
    return 0
