"""A minute's raw points, their errors and gates, and the choice of its reference."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from geotdoa.center_service.correlation.closure import Triangle
from geotdoa.center_service.correlation.series import Series, joined, series_of
from geotdoa.center_service.correlation.settings import CorrelationSettings
from geotdoa.center_service.correlation.solve import SolvedGroup
from geotdoa.center_service.measurements.points import RawPoint, RawSecond
from geotdoa.common.arrays import Floats
from geotdoa.common.times import Label

_JITTER_VARIANCE = 2 / 12  # of two triggers that each fall anywhere within a sample, in samples squared

# The rest are judgements.
# With fewer degrees of freedom a measured scatter says little, and the expected one is used.
_MIN_FREEDOM = 3
# A scatter below this share of the receivers' noise is chance, and must not make a point look precise.
_LEAST_SCATTER_SHARE = 0.5
# A scatter below this share of the triggers' jitter shows that there is none to average out the alias.
_NO_JITTER_SHARE = 0.5
# The gate allows so many times the receivers' noise. Rain is no reason to drop a point: its sigma tells.
_NOISE_ROOM = 1.5
# Stations within this share of the best one's weight count as equal, so that the config's order decides.
_AS_GOOD = 0.97
# How many times more precise another reference must be, to stand in. It is large, so that the reference does
# not change with every shower.
_STAND_IN_GAIN = 3.0


@dataclass(frozen=True)
class MinutePoints:
    """The minute as seen from one reference. The stations are keys."""

    reference: str
    series: dict[str, Series]
    points: dict[str, RawPoint]  # before the gates
    passed: tuple[RawPoint, ...]
    scattered: frozenset[str]

    def single_seconds(self, minute: int) -> list[RawSecond]:
        """The seconds behind the points, whatever the gates say of those."""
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

    def will_do(other: MinutePoints) -> bool:
        # Points that pass the gates count first, and all points break a tie.
        has_as_many = (len(other.passed), len(other.points)) >= (len(best.passed), len(best.points))
        return has_as_many and _least_sigma_m(other) <= _STAND_IN_GAIN * _least_sigma_m(best)

    return next(filter(will_do, map(against, candidates)))  # `best` itself will, if none before it does


def _weights(solved_groups: Sequence[SolvedGroup]) -> dict[str, float]:
    """How much each station's baselines tell: the sum of 1 / variance over all their seconds."""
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
                    parts[recording.station].append(series_of(recording, origin, arrivals))
    series = {name: joined(parts[name]) for name in sorted(parts)}
    triangles = [triangle for solved in solved_groups for triangle in solved.triangles]
    points = {
        name: _with_closure(_point(minute, name, reference, one, doubt_s), triangles)
        for name, one in series.items()
    }
    scattered = frozenset(
        name for name, point in points.items() if _too_scattered(point, series[name], settings.max_scatter_m)
    )
    passed = tuple(p for name, p in points.items() if p.count >= settings.min_count and name not in scattered)
    return MinutePoints(reference, series, points, passed, scattered)


def _too_scattered(point: RawPoint, series: Series, limit_m: float) -> bool:
    return point.scatter_m > math.hypot(limit_m, _NOISE_ROOM * _rms(series.noise_m))


def _point(minute: int, station: str, reference: str, series: Series, doubt_s: int) -> RawPoint:
    """The mean of the values at the mean of their times. The trend passes through it, so it adds no bias.

    The scatter averages down with the count. The three biases are the same in every second, and do not:

        sigma**2 = scatter**2 / count + alias**2 + skew**2 + (doubt_s * drift)**2

    `doubt_s` is how wrong the labels of the seconds may be.
    """
    count, freedom = len(series.seconds), float(series.freedom.sum())
    noise_m, jitter_m = _rms(series.noise_m), _rms(series.jitter_m)
    rate_noise_ppm = _rms(series.rate_noise_ppm)
    if round(freedom) < _MIN_FREEDOM:
        scatter_m, rate_scatter_ppm = math.hypot(noise_m, jitter_m), rate_noise_ppm
    else:
        measured_m = math.sqrt(series.residual_m @ series.residual_m / freedom)
        # Two radios' roundings can keep in step for some seconds: then they do not scatter, but still err.
        scatter_m = max(measured_m, _LEAST_SCATTER_SHARE * noise_m, _rms(series.latch_m))
        rate_scatter_ppm = max(float(series.rate_ppm.std(ddof=1)), _LEAST_SCATTER_SHARE * rate_noise_ppm)
    alias_m = _rms(series.alias_m) if scatter_m < _NO_JITTER_SHARE * jitter_m else 0.0
    mislabelling_m = doubt_s * _rms(series.drift_m_s)
    sigma_m = math.hypot(scatter_m / math.sqrt(count), alias_m, _rms(series.skew_m), mislabelling_m)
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
