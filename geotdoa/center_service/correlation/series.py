"""One station's seconds against the reference, with the minute's trend fitted and outliers removed."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from geotdoa.center_service.correlation.recording import Recording
from geotdoa.center_service.correlation.solve import Arrivals
from geotdoa.center_service.correlation.weighting import UNALIASED_RATE_HZ
from geotdoa.common.arrays import Bools, Floats, Ints
from geotdoa.common.wgs84 import LIGHT_M_S

_OUTLIER_SIGMAS = 4.5  # a judgement: Gaussian noise passes it in one second of 150 000
# Two triggers put a good second up to one sample off the line. The further quarter is a margin.
_JITTER_REACH_SAMPLES = 1.25
_MIN_SECONDS_TO_SCREEN = 4  # among fewer, no line has a majority to show up an outlier
# The median absolute deviation of Gaussian noise is Phi^-1(3/4) = 0.6745 sigma.
_MAD_TO_SIGMA = 1.4826
# How far the aliases of F pull a peak, in samples: the RMS over where it may fall between two. Empirical round
# figures, for a rate that is badly aliased and for one at which `weighting.for_timing` cancels the pull.
_ALIASED_PULL, _CANCELLED_PULL = 0.1, 0.001
# F takes its amplitude from the later of two samples, which moves it in time by more the cleaner the signal is.
# This is the usual bias for a unit of difference in kurtosis. It is empirical, and its sign and size vary with
# the transponder, so it widens sigma and corrects nothing. Clean against noisy, 0.8 units, comes to 0.15 m.
_SKEW_M = 0.18


@dataclass(frozen=True)
class Series:
    """Every field has one value for each second kept."""

    seconds: Ints
    raw_diff_m: Floats
    residual_m: Floats  # from the trend
    freedom: Floats  # the second's share of the residuals' degrees of freedom
    noise_m: Floats  # expected of the receivers' noise
    jitter_m: Floats  # expected of the two triggers
    latch_m: Floats  # the part of that which is certain, since it is a radio's
    alias_m: Floats  # the bias to expect where no jitter averages it out
    skew_m: Floats  # the bias to expect of stations with unlike signal to noise
    drift_m_s: Floats
    station_at_s: Floats
    reference_at_s: Floats
    rate_ppm: Floats
    rate_noise_ppm: Floats


def series_of(recording: Recording, reference: Recording, arrivals: Arrivals) -> Series:
    """A station's raw range differences: c times how much later after the pulse it saw the same signal."""
    station_at_s, reference_at_s = recording.at_s(arrivals.index), reference.at_s(arrivals.reference_index)
    diff_m = LIGHT_M_S * (recording.pps_delay_s - reference.pps_delay_s + station_at_s - reference_at_s)
    noise_m = LIGHT_M_S / recording.grid_hz * np.sqrt(arrivals.index_variance)
    sample_lengths_m = LIGHT_M_S / np.array([recording.native_hz, reference.native_hz])

    reach_m = np.maximum(_JITTER_REACH_SAMPLES * sample_lengths_m.mean(), _OUTLIER_SIGMAS * noise_m)
    kept = _inliers(arrivals.seconds, diff_m, reach_m)
    drift_m_s, residual_m = _trend(arrivals.seconds[kept], diff_m[kept])
    # A value is measured when the signal reaches the reference, but is dated on the whole second before.
    after_second_s = reference.pps_delay_s + reference_at_s
    raw_diff_m = diff_m[kept] - drift_m_s * after_second_s

    # A trigger falls anywhere within a sample, and an even spread over a length L has the variance L**2 / 12.
    jitter_m = np.sqrt(sample_lengths_m @ sample_lengths_m / 12)
    latch_m = np.sqrt(sample_lengths_m**2 @ [recording.is_radio, reference.is_radio] / 12)
    is_aliased = max(recording.native_hz, reference.native_hz) < UNALIASED_RATE_HZ
    alias_m = sample_lengths_m.min() * (_ALIASED_PULL if is_aliased else _CANCELLED_PULL)
    skew_m = _SKEW_M * abs(recording.probe_kurtosis - reference.probe_kurtosis)
    # The station counts 1 + stretch samples for each of the reference's. Its nominal rate explains some of it.
    rate_ratio = (1 + arrivals.stretch[kept]) * reference.grid_hz / recording.grid_hz

    count = len(raw_diff_m)
    return Series(
        seconds=arrivals.seconds[kept],
        raw_diff_m=raw_diff_m,
        residual_m=residual_m,
        freedom=np.full(count, max(0.0, 1 - 2 / count)),  # the trend takes two
        noise_m=noise_m[kept],
        jitter_m=np.full(count, jitter_m),
        latch_m=np.full(count, latch_m),
        alias_m=np.full(count, alias_m),
        skew_m=np.full(count, skew_m),
        drift_m_s=np.full(count, drift_m_s),
        station_at_s=station_at_s[kept],
        reference_at_s=np.full(count, reference_at_s),
        rate_ppm=1e6 * (rate_ratio - 1),
        rate_noise_ppm=1e6 * np.sqrt(arrivals.stretch_variance[kept]),
    )


def joined(parts: Sequence[Series]) -> Series:
    """The parts of a minute in which settings changed, as one."""
    return Series(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Series)))


def _inliers(seconds: Ints, values: Floats, reach: Floats) -> Bools:
    """The values near the line that most follow. None within its `reach` of that line is an outlier."""
    keep_all = np.ones(len(values), bool)
    if len(values) < _MIN_SECONDS_TO_SCREEN:
        return keep_all
    _, residuals = _trend(seconds, values)
    if np.all(np.abs(residuals) <= reach):  # the usual case, and a cheap one
        return keep_all
    intercepts = values - _repeated_median_slope(seconds, values) * seconds
    distances = np.abs(intercepts - np.median(intercepts))
    scatter_limit = _OUTLIER_SIGMAS * _MAD_TO_SIGMA * np.median(distances)
    return np.asarray(distances <= np.maximum(reach, scatter_limit))


def _repeated_median_slope(seconds: Ints, values: Floats) -> float:
    """The median over i of the median over j != i of the slope from point i to point j.

    It stands until nearly half the values are wrong (Siegel, "Robust regression using repeated medians",
    Biometrika 69, 1982).
    """
    count = len(values)
    is_other = ~np.eye(count, dtype=bool)
    rises, runs = values[:, None] - values, seconds[:, None] - seconds
    slopes = (rises[is_other] / runs[is_other]).reshape(count, count - 1)
    return float(np.median(np.median(slopes, axis=1)))


def _trend(seconds: Ints, values: Floats) -> tuple[float, Floats]:
    """The least-squares slope, sum(t y) / sum(t t) with both centred on their means, and the residuals."""
    times_s, offsets = seconds - seconds.mean(), values - values.mean()
    slope = float(times_s @ offsets / (times_s @ times_s)) if len(seconds) > 1 else 0.0
    return slope, offsets - slope * times_s
