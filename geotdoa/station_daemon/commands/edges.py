"""Record pairs of PPS edges, to measure the scope's sample rate.

Connect this station's pulse to EXT and CH1, and to CH2 the pulse of a second receiver, delayed by a known
time (`geotdoa-station gps --port PORT --pps-delay-s 90e-6`). Use one delay of 90 us or more, or two that
differ by that. It prints one row a second, with each edge's place in fractional samples, for
`geotdoa-center calibrate`.

example:
  geotdoa-station edges --config station.toml --trials 300 > edges.csv
"""

import argparse
from contextlib import closing

from geotdoa.common.cli import positive_count, positive_number
from geotdoa.common.errors import UsageError
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.commands.options import add_config, require_idle
from geotdoa.station_daemon.config import load_station_config
from geotdoa.station_daemon.devices import make_scope
from geotdoa.station_daemon.probes.edges import record_edges, settings_for_edges


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--trials", type=positive_count, default=300, help="how many records (default: 300)")
    parser.add_argument(
        "--range-v", type=positive_number, default=4.6, help="the pulses' height (default: 4.6)"
    )


def run(args: argparse.Namespace) -> int:
    config, clock = load_station_config(args.config), Clock()
    if config.radio:
        raise UsageError(
            f"{args.config}: a radio measures its own rate; give it rate_error_ppm = 0 at the center"
        )
    require_idle(config)
    scope = make_scope(settings_for_edges(config.scope, args.range_v), clock)
    print("trial,first_edge_sample,second_edge_sample,sample_rate_hz")
    with closing(record_edges(scope, clock)) as pairs:
        for trial, (first, second) in zip(range(1, args.trials + 1), pairs, strict=False):
            print(f"{trial},{first:.3f},{second:.3f},{config.scope.sample_rate_hz:.0f}", flush=True)
    return 0
