import numpy as np
import pytest

from geotdoa.common.capture import IQ_SECONDS
from geotdoa.station_daemon.radio.band import narrowed, resampled
from geotdoa.station_daemon.radio.course import fit_course

SECONDS = np.arange(60)
RECORDED = list(IQ_SECONDS)
ONE_LATCH_NS = 20 / 12**0.5
# Each gives the crystal's phase in ns, and the most that may be left in a minute's mean.
CRYSTALS = {
    "calm": (lambda rng: 0 * SECONDS, 0.9),
    "warming": (lambda rng: rng.normal(0, 2) * SECONDS**2, 0.9),
    "jittery": (lambda rng: rng.normal(0, 1, 60).cumsum(), 1.1),
    "in-a-draught": (lambda rng: 200 * np.sin(SECONDS / 5 + rng.uniform(0, 7)), 1.3),
    "wild": (lambda rng: rng.normal(0, 30, 60).cumsum().cumsum(), 1.2 * ONE_LATCH_NS / 6**0.5),
}


@pytest.mark.parametrize("kind", CRYSTALS)
def test_the_course_beats_single_latches_and_knows_its_error(kind):
    rng, (phase_ns, limit_ns) = np.random.default_rng(1), CRYSTALS[kind]
    errors_ns, sigmas_ns = [], []
    for _ in range(60):
        true_ns = SECONDS * (1e9 + rng.uniform(-2e4, 2e4)) + phase_ns(rng)
        latches_ns = true_ns + rng.uniform(-10, 10, 60)
        course = fit_course(latches_ns)
        errors_ns.append((latches_ns - course.errors_ns - true_ns)[RECORDED].mean())
        sigmas_ns.append(course.covariance_ns2[np.ix_(RECORDED, RECORDED)].sum() ** 0.5 / 6)
    assert np.sqrt(np.mean(np.square(errors_ns))) < limit_ns
    assert np.std(np.divide(errors_ns, sigmas_ns)) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("pulses_ns", [[7.0], [7.0, 3e9 + 500]])
def test_one_or_two_pulses_keep_their_own_latches(pulses_ns):
    course = fit_course(pulses_ns)
    assert not course.errors_ns.any()
    assert course.covariance_ns2 == pytest.approx(ONE_LATCH_NS**2 * np.eye(len(pulses_ns)))


@pytest.mark.parametrize("step", [1, 1 + 1e-4, 1 - 2e-3])
def test_resampling_agrees_with_the_sum_of_the_tones(step):
    cycles = np.array([-499, -123, 1, 310, 499, 700])  # the last is outside the band
    samples = np.exp(2j * np.pi * np.outer(np.arange(2000), cycles) / 2000).sum(axis=1)
    places = 20.37 + step * np.arange(900)
    expected = np.exp(2j * np.pi * np.outer(places, cycles[:-1]) / 1000).sum(axis=1)
    found = resampled(narrowed(np.fft.fft(samples), 1000), 20.37, step, 900) / 2
    assert np.abs(found - expected).max() < 0.02
