from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geotdoa.common.times import Label
from geotdoa.simulator.signal import Dish
from geotdoa.station_daemon.capture.signal_meter import CARRIER_RECORDS, CARRIER_SCORE, RADIO_RANGE, SignalMeter
from geotdoa.station_daemon.radio.spectrum import (
    BIN_HZ,
    BURST_SAMPLES,
    LEAD_SAMPLES,
    Channel,
    block_spectrum,
    find_carriers,
)
from support.radio_network import network_of


def bursts(downlinks, count, oscillator_hz=9750e6):
    dish, rng = Dish(downlinks, oscillator_hz), np.random.default_rng(0)
    return (0.05 * dish.samples(Label(0, n), 0.0, 50e6, BURST_SAMPLES, 1791e6, rng) for n in range(count))


def downlink(offset_hz=0.0, **transponder):
    return network_of(**transponder).downlink("kharkiv", 11541e6 + offset_hz)


def test_a_record_lies_between_the_samples_at_the_rate_asked_for():
    def tones(at):
        return sum(np.exp(2j * np.pi * hz / 50e6 * at) for hz in (-11.3e6, 2.1e6, 14.7e6))

    start, step = LEAD_SAMPLES + 37.63, 1 + 5e-6
    record = Channel(None).record(block_spectrum(tones(np.arange(BURST_SAMPLES)) + 3, False), start, step)
    # 0.01 is a hundredth of a sample at these frequencies.
    assert np.abs(record - tones(start + step * np.arange(10240))).max() < 0.01


@pytest.mark.parametrize(("given_hz", "found_hz"), [(None, (-2.5e6, 8e6)), (3e6, (4.5e6, 3e6))])
def test_the_nearest_carrier_is_taken_unless_a_symbol_rate_says_otherwise(given_hz, found_hz):
    channel = Channel(given_hz)
    sky = [downlink(-2.5e6, symbol_rate_hz=8e6, roll_off=0.2), downlink(4.5e6, symbol_rate_hz=3e6, payload=1)]
    for burst in bursts(sky, 8):
        channel.follow(block_spectrum(burst, False))
    assert (channel.carrier.centre_hz, channel.carrier.symbol_rate_hz) == pytest.approx(found_hz, abs=0.3e6)


@pytest.mark.parametrize(
    ("symbol_rate_hz", "es_n0_db"), [(5e6, 2), (25e6, -3), (45e6, 0), (5e6, -np.inf), (45e6, -np.inf)]
)
def test_narrow_and_wide_carriers_are_told_from_noise(symbol_rate_hz, es_n0_db):
    channel, meter = Channel(symbol_rate_hz if es_n0_db < -9 else None), SignalMeter(RADIO_RANGE)
    for burst in bursts([downlink(2e6, symbol_rate_hz=symbol_rate_hz, es_n0_db=es_n0_db)], CARRIER_RECORDS):
        channel.follow(spectrum := block_spectrum(burst, False))
        assert meter.inspect(burst, channel.record(spectrum, LEAD_SAMPLES, 1.0)) is None
        if meter.carrier_score is not None:
            break
    assert (meter.carrier_score > CARRIER_SCORE) == (es_n0_db > -9)


def test_a_carrier_that_fades_keeps_its_filter():
    channel, narrow = Channel(None), downlink(3e6, symbol_rate_hz=5e6)
    for burst in *bursts([narrow], 4), *bursts([replace(narrow, es_n0_db=-6)], 60):
        channel.follow(spectrum := block_spectrum(burst, False))
    power = np.abs(np.fft.fft(channel.record(spectrum, LEAD_SAMPLES, 1.0))) ** 2
    assert channel.carrier is None
    assert power[np.abs(np.fft.fftfreq(10240, 1 / 50e6)) < 4e6].sum() > 0.99 * power.sum()


@given(st.lists(st.floats(0, 1e6), min_size=1, max_size=80))
def test_the_search_ends_on_any_spectrum_and_stays_within_it(values):
    for carrier in find_carriers(np.arange(len(values)) * BIN_HZ, np.array(values), 0.35):
        assert 0 <= carrier.centre_hz <= len(values) * BIN_HZ and carrier.es_n0 >= 0.35
