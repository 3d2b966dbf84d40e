"""Record pairs of PPS edges, to measure the scope's sample rate.

Connect this station's pulse to EXT and CH1, and to CH2 the pulse of a second receiver, delayed by a known
time (`geotdoa-station gps --port PORT --pps-delay-s 90e-6`). Use one delay of 90 us or more, or two that
differ by that. It prints one row a second, with each edge's place in fractional samples, for
`geotdoa-center calibrate`.

example:
  geotdoa-station edges --config station.toml --trials 300 > edges.csv
"""

import argparse
import logging
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace

import numpy as np

from geotdoa.common.arrays import Complexes, Floats
from geotdoa.common.cli import positive_count, positive_number
from geotdoa.common.errors import GeotdoaError, UsageError
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.commands.options import add_config, require_idle
from geotdoa.station_daemon.config import load_station_config
from geotdoa.station_daemon.drivers import make_scope
from geotdoa.station_daemon.scope.interface import Scope, await_trigger

log = logging.getLogger(__name__)

_SAMPLES_BEFORE = 256  # so that the edge that triggers is in the record whole
_MIN_SWING = 0.04  # of full scale; noise spans about 0.015
_MAX_MISSES = 10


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
    settings = replace(config.scope, coupling="dc", range_v=args.range_v, pre_trigger_samples=_SAMPLES_BEFORE)
    scope = make_scope(settings, clock)
    print("trial,first_edge_sample,second_edge_sample,sample_rate_hz")
    with closing(record_edges(scope, clock)) as pairs:
        for trial, (first, second) in zip(range(1, args.trials + 1), pairs, strict=False):
            print(f"{trial},{first:.3f},{second:.3f},{config.scope.sample_rate_hz:.0f}", flush=True)
    return 0


def record_edges(scope: Scope, clock: Clock) -> Generator[tuple[float, float], None, None]:
    """The two edges of each record that shows both. Raises GeotdoaError after ten in a row that do not."""
    with closing(scope):
        scope.open()
        misses = 0
        while misses < _MAX_MISSES:
            if not await_trigger(scope, clock, 2.5):
                cause = "the scope does not trigger; connect the first pulse to EXT, and run `check --sweep`"
            elif edges := edge_pair(scope.read()):
                misses = 0
                yield edges
                continue
            else:
                cause = "the record does not show two pulses; check CH1, CH2 and the second receiver's delay"
            misses += 1
            log.warning("%s", cause.partition(";")[0])
    raise GeotdoaError(cause)


def edge_pair(samples: Complexes) -> tuple[float, float] | None:
    """Where the two rising edges are, in samples and in time order, on whichever channels they came."""
    edges = sorted(_rising_edges(samples.real) + _rising_edges(samples.imag))
    return (edges[0], edges[1]) if len(edges) == 2 and edges[1] - edges[0] > 10 else None


def _rising_edges(trace: Floats) -> list[float]:
    """Half-way crossings. The trace must fall to a quarter between two, so ringing counts once."""
    low = float(np.median(trace[: _SAMPLES_BEFORE // 2]))
    if trace.max() - low < _MIN_SWING:
        return []
    top = float(np.median(trace[trace > (low + trace.max()) / 2]))  # not the overshoot
    share = (trace - low) / (top - low)
    decided = np.flatnonzero((share < 0.25) | (share > 0.75))
    edges = []
    for start in decided[:-1][np.diff((share[decided] > 0.5).astype(int)) == 1]:
        after = start + int(np.argmax(share[start:] >= 0.5))
        edges.append(float(after - (share[after] - 0.5) / (share[after] - share[after - 1])))
    return edges
