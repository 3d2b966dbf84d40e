"""The fast code against plain sums, and the threshold against its stated rate."""

from dataclasses import replace

import numpy as np
import pytest

from geotdoa.center_service.correlation.baselines import Lock
from geotdoa.center_service.correlation.f_arrays import acquire
from geotdoa.center_service.correlation.f_arrays.peaks import OMEGA, near_lags
from geotdoa.center_service.correlation.f_arrays.recording import FRecording
from geotdoa.center_service.correlation.settings import CorrelationSettings


def noise(rng, seconds, length):
    rows = np.rint(10 * rng.standard_normal((len(seconds), length))).astype(np.float32)
    return FRecording("any", np.array(seconds), 0.0, 50e6, 50e6, 0.0, rows, 2048)


@pytest.mark.parametrize("lag", [-300, 0, 411])
def test_near_lags_are_the_plain_sums(lag):
    rng = np.random.default_rng(1)
    a, b = noise(rng, [0, 1, 2, 5, 40], 1000), noise(rng, [1, 2, 3, 5, 40], 900)
    near = near_lags(a, b, Lock(lag, drift=1.0, sign=-1))
    assert near.seconds.tolist() == [1, 2, 5, 40]
    first = round(near.middle + 0.5) - near.half_samples
    for halves, second in zip(near.halves, near.seconds, strict=True):
        row_a, row_b = a.rows[a.seconds == second][0], b.rows[b.seconds == second][0]
        for half, spectrum in enumerate(halves):
            j = first + half * near.half_samples + np.arange(near.half_samples)
            for beyond in (-7, 0, 7):
                plain = -row_a[j] @ row_b[j + lag + second - 30 + beyond]
                assert (spectrum @ np.exp(1j * OMEGA * beyond)).real / len(OMEGA) == pytest.approx(
                    plain, abs=0.1
                )


@pytest.mark.parametrize("drift", [-0.9, -0.2, 0.0, 0.5])
def test_summing_finds_a_moving_peak_through_gaps(drift):
    rng, seconds = np.random.default_rng(2), [s for s in range(60) if s % 7 and not 20 < s < 30]
    a, b = noise(rng, seconds, 1024), noise(rng, seconds, 1024)
    copies = [np.roll(row, round(100 + drift * (s - 30))) for row, s in zip(a.rows, seconds, strict=True)]
    lock = acquire.by_summing(a, replace(b, rows=b.rows - 0.12 * np.array(copies)), CorrelationSettings())
    assert (lock.lag, 30 * lock.drift, lock.sign) == pytest.approx((100, 30 * drift, -1), abs=1.2)


def test_false_alarms_come_no_more_often_than_stated():
    rng, settings = np.random.default_rng(3), CorrelationSettings(false_alarm_rate=0.5)
    pairs = ([noise(rng, range(4), 1024) for _ in "ab"] for _ in range(200))
    ways = acquire.by_probes, acquire.by_summing, acquire.label_error_s
    alarms = [any(way(a, b, settings) for way in ways) for a, b in pairs]
    assert 0.05 < np.mean(alarms) < 0.5
