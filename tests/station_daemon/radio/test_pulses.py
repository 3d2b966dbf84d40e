"""The latch's rounding, on pulses whose true place among the ticks is known."""

import math

import numpy as np
import pytest

from geotdoa.station_daemon.radio.pulses import Trim

TICK_M = 6.0


def run(crystal_error_at, minutes, phases, radio_rate_hz=lambda asked_hz: asked_hz):
    """The error of each whole minute at one rate, the number of trims, and the trim itself."""
    trim, errors_m, roundings, trims = Trim("kharkiv"), [], [], 0
    ticks = phases.random()
    for second in range(60 * minutes):
        rate_hz = radio_rate_hz(trim.rate_hz)
        ticks += rate_hz * (1 + crystal_error_at(second))
        roundings.append(math.ceil(ticks) - 0.5 - ticks)
        if trim.add(round(math.ceil(ticks) / rate_hz * 1e9), rate_hz, may_trim=True):
            trim.restart()
            ticks, roundings, trims = phases.random(), [], trims + 1
        if len(roundings) == 60:
            errors_m.append(TICK_M * np.mean(roundings))
            roundings = []
    return errors_m, trims, trim


def test_no_steady_crystal_leaves_a_bias():
    rng = np.random.default_rng(0)
    fraction = Trim("kharkiv").rate_hz % 1
    unlucky = [(simple - fraction) / 50e6 for simple in (0, 1 / 2, 1 / 3, 3 / 4, 2 / 5, 0.03)]
    for error in [0.0, *unlucky, *rng.uniform(-2e-6, 2e-6, 100)]:
        errors_m, trims, trim = run(lambda _, error=error: error, 7, rng)
        assert trims <= 4 and trim.is_tried and not trim.is_stuck
        assert np.abs(errors_m[-2:]).max() < 0.25, error


def test_a_locked_reference_needs_no_trim():
    rng = np.random.default_rng(0)
    assert sum(run(lambda _: 0.0, 2, rng)[1] for _ in range(20)) == 0


def test_a_wandering_crystal_is_left_alone():
    errors_m, trims, _ = run(lambda s: 1e-7 * math.sin(s / 3000), 300, np.random.default_rng(0))
    assert trims <= 5 and np.mean(errors_m) == pytest.approx(0, abs=0.1)


def test_a_radio_with_only_whole_rates_records_and_says_so():
    _, trims, trim = run(lambda _: 0.0, 25, np.random.default_rng(0), radio_rate_hz=round)
    assert trim.is_stuck and trim.is_tried and trims <= 6
