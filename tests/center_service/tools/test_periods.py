import numpy as np
import pytest
from scipy.signal import lombscargle

from geotdoa.center_service.tools.periods import find_lines, periodogram
from geotdoa.common.times import DAY_S

RNG = np.random.default_rng(1)
ALL_S = 1.4e9 + np.arange(0, 224 * DAY_S, 1800.0)
# Lost days, and the same eight hours lost each day, which mirrors a slow line to either side of the daily one.
TIMES_S = ALL_S[(RNG.random(225)[((ALL_S - ALL_S[0]) // DAY_S).astype(int)] > 0.3) & (ALL_S % DAY_S > 8 * 3600)]
NOISE_M = RNG.normal(0, 2, len(TIMES_S))


def wave(period_s, amplitude_m):
    return amplitude_m * np.sin(2 * np.pi * TIMES_S / period_s)


def test_the_published_periods_are_found_and_their_aliases_are_not():
    values_m = 65_650 + 1e-6 * TIMES_S + wave(23.934 * 3600, 80) + wave(15.9 * DAY_S, 30) + NOISE_M
    daily, slow = find_lines(TIMES_S, values_m, 3 * 3600, 6)
    assert (daily.period_s / 3600, slow.period_s / DAY_S) == pytest.approx((23.934, 15.9), abs=0.02)
    assert (daily.amplitude_m, slow.amplitude_m) == pytest.approx((80, 30), rel=0.02)


def test_noise_and_a_constant_have_no_period():
    assert find_lines(TIMES_S, NOISE_M, 3 * 3600, 6) == []
    assert find_lines(TIMES_S[:500], np.full(500, 7e5), 3 * 3600, 6) == []
    assert find_lines(TIMES_S[:3], NOISE_M[:3], 3 * 3600, 6) == []


def test_the_periodogram_peaks_where_scipys_lomb_scargle_does():
    values_m = wave(5.3 * 3600, 4) + NOISE_M
    frequencies_hz, amplitudes_m = periodogram(TIMES_S, values_m, 3 * 3600)
    near = np.argsort(amplitudes_m)[-100:]
    power = lombscargle(TIMES_S - TIMES_S[0], values_m, 2 * np.pi * frequencies_hz[near])
    assert power.argmax() == len(near) - 1
    assert amplitudes_m.max() == pytest.approx(4, rel=0.05)
