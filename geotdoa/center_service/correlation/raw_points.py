"""A minute's raw points: each station's seconds against a reference, their mean, its error, and the gates."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from geotdoa.center_service.correlation.baselines import Recording
from geotdoa.center_service.correlation.settings import CorrelationSettings
from geotdoa.center_service.correlation.solve import Arrivals, SolvedGroup, Triangle
from geotdoa.center_service.measurements.points import RawPoint, RawSecond
from geotdoa.common.arrays import Bools, Floats, Ints
from geotdoa.common.times import Label
from geotdoa.common.wgs84 import LIGHT_M_S

_OUTLIER_SIGMAS = 4.5  # a judgement: Gaussian noise passes it in one second of 150 000
# Two triggers put a good second up to one sample off the line. The further quarter is a margin.
_JITTER_REACH_SAMPLES = 1.25
_MIN_SECONDS_FOR_OUTLIERS = 4  # among fewer, no line has a majority to show up an outlier
# The median absolute deviation of Gaussian noise is Phi^-1(3/4) = 0.6745 sigma.
_MAD_TO_SIGMA = 1.4826

_JITTER_VARIANCE = 2 / 12  # of two triggers that each fall anywhere within a sample, in samples squared

# The limits below are judgements.
# With fewer degrees of freedom a measured scatter says little, and the expected one is used.
_MIN_FREEDOM = 3
# With fewer than this, as in six records, it is too often far too small. It then counts only where it exceeds
# the expected scatter, and that of the other stations.
_AMPLE_FREEDOM = 5
# A scatter below this share of the receivers' noise is chance, and must not make a point look precise.
_LEAST_SCATTER_SHARE = 0.5
# A scatter below this share of the triggers' jitter shows that there is no jitter to average out a bias.
_NO_JITTER_SHARE = 0.5
# The gate allows so many times the receivers' noise. Rain widens a sigma, and drops no point.
_NOISE_ROOM = 1.5
# Stations within this share of the best one's weight count as equal, so that the config's order decides.
_AS_GOOD = 0.97
# How many times more precise another reference must be, to stand in. It is large, so that the reference does
# not change with every shower.
_STAND_IN_GAIN = 3.0


@dataclass(frozen=True)
class Series:
    """One station's seconds against the reference, without outliers. Each field has a value for each second."""

    seconds: Ints
    raw_diff_m: Floats
    residual_m: Floats  # from the trend
    freedom: Floats  # the second's share of the residuals' degrees of freedom
    noise_m: Floats  # expected of the receivers' noise
    jitter_m: Floats  # expected of the two triggers
    rounding_m: Floats  # the part of the jitter that the captures state, and that is therefore certain
    steady_bias_m: Floats  # see `Bias`
    bias_without_jitter_m: Floats
    drift_m_s: Floats
    station_at_s: Floats
    reference_at_s: Floats
    rate_ppm: Floats
    rate_noise_ppm: Floats


def _series_of(recording: Recording, reference: Recording, arrivals: Arrivals) -> Series:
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
    steps = np.array([recording.start_rounding_samples, reference.start_rounding_samples])
    rounding_m = np.sqrt(sample_lengths_m**2 @ steps**2 / 12)
    bias = recording.bias_against(reference)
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
        rounding_m=np.full(count, rounding_m),
        bias_without_jitter_m=np.full(count, bias.without_jitter_m),
        steady_bias_m=np.full(count, bias.steady_m),
        drift_m_s=np.full(count, drift_m_s),
        station_at_s=station_at_s[kept],
        reference_at_s=np.full(count, reference_at_s),
        rate_ppm=1e6 * (rate_ratio - 1),
        rate_noise_ppm=1e6 * np.sqrt(arrivals.stretch_variance[kept]),
    )


def _joined(parts: Sequence[Series]) -> Series:
    """The parts of a minute in which settings changed, as one."""
    return Series(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Series)))


def _inliers(seconds: Ints, values: Floats, reach: Floats) -> Bools:
    """Which values lie near the line that most of them follow. A value within its `reach` always does."""
    keep_all = np.ones(len(values), bool)
    if len(values) < _MIN_SECONDS_FOR_OUTLIERS:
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


@dataclass(frozen=True)
class MinutePoints:
    """The minute as seen from one reference. The mappings are by station."""

    reference: str
    series: dict[str, Series]
    points: dict[str, RawPoint]  # before the gates
    passed: tuple[RawPoint, ...]
    scattered: frozenset[str]

    def used(self, station: str) -> int:
        """How many of the station's seconds went into a point that passed."""
        series = [self.series[p.station] for p in self.passed if station in (p.station, p.reference)]
        return len({second for one in series for second in one.seconds.tolist()})

    def single_seconds(self, minute: int) -> list[RawSecond]:
        """The seconds behind all the points, also behind those that did not pass the gates."""
        rows = (row for name in self.series for row in _seconds(minute, self.points[name], self.series[name]))
        return sorted(rows, key=lambda row: (row.label, row.station))


def best_points(
    minute: int,
    solved_groups: Sequence[SolvedGroup],
    order: Sequence[str],
    doubt_s: int,
    settings: CorrelationSettings,
) -> MinutePoints:
    """Against the first station in `order` that costs the others neither points nor much precision."""

    @cache
    def against(reference: str) -> MinutePoints:
        return _points_against(minute, solved_groups, reference, doubt_s, settings)

    weights = _weights(solved_groups)
    candidates = [name for name in order if name in weights]
    best_heard = next(name for name in candidates if weights[name] >= _AS_GOOD * max(weights.values()))
    best = against(best_heard)

    def is_good_enough(other: MinutePoints) -> bool:
        # Points that pass the gates count first, and all points break a tie.
        has_as_many = (len(other.passed), len(other.points)) >= (len(best.passed), len(best.points))
        return has_as_many and _least_sigma_m(other) <= _STAND_IN_GAIN * _least_sigma_m(best)

    return next(filter(is_good_enough, map(against, candidates)))  # `best` itself always is


def _weights(solved_groups: Sequence[SolvedGroup]) -> dict[str, float]:
    """The weight of each station's baselines: the sum of 1 / variance over all their seconds."""
    weights: dict[str, float] = defaultdict(float)
    for solved in solved_groups:
        for baseline in solved.baselines:
            weight = len(baseline.seconds) / (baseline.lag_variance + _JITTER_VARIANCE)
            weights[baseline.a.station] += weight
            weights[baseline.b.station] += weight
    return weights


def _least_sigma_m(minute_points: MinutePoints) -> float:
    return min((point.sigma_m for point in minute_points.passed), default=math.inf)


def _points_against(
    minute: int,
    solved_groups: Sequence[SolvedGroup],
    reference: str,
    doubt_s: int,
    settings: CorrelationSettings,
) -> MinutePoints:
    parts = defaultdict(list)  # a station has several if its settings or the reference's changed
    for solved in solved_groups:
        for origin, recording in product(solved.group, repeat=2):
            if origin.station == reference and recording.station != reference:
                arrivals = solved.arrivals(recording, origin)
                if len(arrivals.seconds):
                    parts[recording.station].append(_series_of(recording, origin, arrivals))
    series = {name: _joined(parts[name]) for name in sorted(parts)}
    triangles = [triangle for solved in solved_groups for triangle in solved.triangles]
    usual_m, pooled_freedom = _usual_jitter_m(series.values(), settings.max_scatter_m)
    may_be_triggered = any(each.may_be_triggered for solved in solved_groups for each in solved.group)
    is_pooled = not may_be_triggered and round(pooled_freedom) >= _MIN_FREEDOM
    points = {
        name: _with_closure(_point(minute, name, reference, one, doubt_s, usual_m, is_pooled), triangles)
        for name, one in series.items()
    }
    scattered = frozenset(
        name for name, point in points.items() if _too_scattered(point, series[name], settings.max_scatter_m)
    )
    passed = tuple(p for name, p in points.items() if p.count >= settings.min_count and name not in scattered)
    return MinutePoints(reference, series, points, passed, scattered)


def _usual_jitter_m(all_series: Iterable[Series], limit_m: float) -> tuple[float, float]:
    """The scatter beyond the receivers' noise, pooled over the stations within a limit, and its freedom."""
    freedom = excess = 0.0
    for series in all_series:
        own_excess = float(series.residual_m @ series.residual_m - series.freedom @ series.noise_m**2)
        if own_excess <= series.freedom.sum() * limit_m**2 and _rms(series.noise_m) < limit_m / 2:
            freedom, excess = freedom + float(series.freedom.sum()), excess + own_excess
    return math.sqrt(max(excess, 0) / freedom) if freedom else 0.0, freedom


def _too_scattered(point: RawPoint, series: Series, limit_m: float) -> bool:
    return point.scatter_m > math.hypot(limit_m, _NOISE_ROOM * _rms(series.noise_m))


def _point(
    minute: int, station: str, reference: str, series: Series, doubt_s: int, usual_m: float, is_pooled: bool
) -> RawPoint:
    """The mean of the values at the mean of their times. The trend passes through it, so it adds no bias.

    The scatter averages down with the count. The three biases are the same in every second, and do not:

        sigma**2 = scatter**2 / count + bias without jitter**2 + steady bias**2 + (doubt_s * drift)**2

    `doubt_s` is how wrong the labels of the seconds may be. `usual_m` is the jitter of all the stations. If
    it `is_pooled` from enough records with no trigger, it makes up for a station that has few.
    """
    count, freedom = len(series.seconds), float(series.freedom.sum())
    noise_m, jitter_m = _rms(series.noise_m), _rms(series.jitter_m)
    rate_noise_ppm = _rms(series.rate_noise_ppm)
    if round(freedom) < (1 if is_pooled else _MIN_FREEDOM):
        scatter_m, rate_scatter_ppm = math.hypot(noise_m, jitter_m), rate_noise_ppm
    else:
        measured_m = math.sqrt(series.residual_m @ series.residual_m / freedom)
        # Two radios' roundings can keep in step for some seconds: then they do not scatter, but still err.
        scatter_m = max(measured_m, _LEAST_SCATTER_SHARE * noise_m, _rms(series.rounding_m))
        rate_scatter_ppm = max(float(series.rate_ppm.std(ddof=1)), _LEAST_SCATTER_SHARE * rate_noise_ppm)
        if round(freedom) < _AMPLE_FREEDOM:
            scatter_m = max(scatter_m, math.hypot(noise_m, max(usual_m, _rms(series.rounding_m))))
            rate_scatter_ppm = max(rate_scatter_ppm, rate_noise_ppm)
    unaveraged_m = _rms(series.bias_without_jitter_m) if scatter_m < _NO_JITTER_SHARE * jitter_m else 0.0
    mislabelling_m = doubt_s * _rms(series.drift_m_s)
    sigma_m = math.hypot(scatter_m / math.sqrt(count), unaveraged_m, _rms(series.steady_bias_m), mislabelling_m)
    return RawPoint(
        time_s=minute * 60 + float(series.seconds.mean()),
        station=station,
        reference=reference,
        raw_diff_m=float(series.raw_diff_m.mean()),
        sigma_m=sigma_m,
        count=count,
        scatter_m=scatter_m,
        misclosure_m=None,
        station_at_s=float(series.station_at_s.mean()),
        reference_at_s=float(series.reference_at_s.mean()),
        rate_ppm=float(series.rate_ppm.mean()),
        rate_sigma_ppm=rate_scatter_ppm / math.sqrt(count),
    )


def _with_closure(point: RawPoint, triangles: Sequence[Triangle]) -> RawPoint:
    """With the RMS misclosure of the station's triangles, and a wider sigma if a triangle is open.

    An open triangle's gap may lie on any of its three sides, so each side's mean square error is gap**2 / 3.
    """
    own_m = [triangle.misclosure_m for triangle in triangles if point.station in triangle.stations]
    ends = {point.station, point.reference}
    gaps_m = [abs(t.misclosure_m) for t in triangles if t.is_open and ends & t.stations]
    return replace(
        point,
        misclosure_m=_rms(np.array(own_m)) if own_m else None,
        sigma_m=math.hypot(point.sigma_m, max(gaps_m, default=0.0) / math.sqrt(3)),
    )


def _seconds(minute: int, point: RawPoint, series: Series) -> Iterator[RawSecond]:
    """A point's seconds. Each has the whole scatter, and the part of the point's error that all share."""
    common_variance = max(point.sigma_m**2 - point.scatter_m**2 / point.count, 0)
    for i, second in enumerate(series.seconds.tolist()):
        own: dict[str, Any] = {
            "time_s": float(minute * 60 + second),
            "raw_diff_m": float(series.raw_diff_m[i]),
            "sigma_m": math.sqrt(point.scatter_m**2 + common_variance),
            "count": 1,
            "station_at_s": float(series.station_at_s[i]),
            "reference_at_s": float(series.reference_at_s[i]),
        }
        yield RawSecond(**vars(point) | own, label=Label(minute, second))


def _rms(values: Floats) -> float:
    return math.sqrt(values @ values / len(values))
