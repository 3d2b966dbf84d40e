"""Raw points to normal points: sample rates and hardware delays, as they stood on each point's date.

A raw point times each arrival by counting samples at the nominal rate. A crystal that is fast by the share e
makes an arrival `at_s` into the record look late, as do the station's cables:

    late_m       = hardware_delay_m + c * at_s * (1 - 1 / (1 + e))
    range_diff_m = raw_diff_m - (late_m of the station - late_m of the reference)

Rates are held as logs, L = ln(1 + e), in which 1 - 1 / (1 + e) = -expm1(-L). A rate comes from the
config if that has one, and else from the signal.

The correlator measures each station's rate against the reference's in every minute, but noisily. Crystals
change slowly, so those measurements are averaged over rings of minutes around the one in question: the next
minute, the one after, the next two, and so on. A ring is taken in only while it agrees with those inside it.
So a steady rate is averaged for long, a drifting one for less, and a step is not averaged across.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby, pairwise
from typing import NamedTuple

from geotdoa.center_service.measurements.points import NormalPoint, RawPoint, RawSecond
from geotdoa.center_service.network.stations import Site, Station
from geotdoa.common.wgs84 import LIGHT_M_S

# These four constants are judgements.
# The rings' outer edges, in minutes. Each about doubles the data, so it is as precise as all those inside it.
# The last is also how long an exported point can still change.
RINGS = (1, 2, 4, 8, 16, 30)
# A larger difference is real. Noise passes it once in 2000 tests, and then only shortens an average.
_STEP_SIGMAS = 3.5
_CRYSTAL_PPM = 40.0  # how far off an ordinary crystal is taken to be, as a sigma, where nothing else is known
_WANDER_PPM_PER_MINUTE = 0.05  # how fast it may change unseen, as with the room's temperature

_LEAST_VARIANCE = 1e-12  # keeps a weight finite

CONTEXT_S = 60 * (RINGS[-1] + 1)
"""With this much raw data either side of a span, its normal points do not depend on where it was cut."""


class LogRate(NamedTuple):
    """The log of a ratio of rates, in ppm, so that ratios add even where a nominal rate is per cents off."""

    value: float
    variance: float


MinuteRates = list[dict[str, LogRate]]
"""For each reference of one minute: each station's rate against it."""


def log_ppm(error_ppm: float) -> float:
    return 1e6 * math.log1p(error_ppm / 1e6)


def _rates_of(points: list[RawPoint]) -> dict[str, LogRate]:
    rates = {point.station: LogRate(log_ppm(point.rate_ppm), point.rate_sigma_ppm**2) for point in points}
    return rates | {points[0].reference: LogRate(0.0, 0.0)}


def _reference_rate(
    history: Mapping[int, MinuteRates], minute: int, reference: str, known_ppm: Mapping[str, float]
) -> LogRate:
    """The reference's own rate error: as known, or measured against the stations whose errors are."""
    if reference in known_ppm:
        return LogRate(log_ppm(known_ppm[reference]), 0.0)
    # ratio = station - reference, so each known station gives reference = station - ratio.
    estimates = [
        LogRate(log_ppm(error_ppm) - ratio.value, ratio.variance)
        for name, error_ppm in known_ppm.items()
        if (ratio := smoothed(history, minute, name, reference))
    ]
    return _weighted_mean(estimates) if estimates else LogRate(0.0, _CRYSTAL_PPM**2)


def smoothed(history: Mapping[int, MinuteRates], minute: int, station: str, reference: str) -> LogRate | None:
    """One station's rate against another's, or None if no minute within reach has both.

    Past and future are widened each by itself, so that a step costs only the side on which it lies.
    """
    now = _ratios(history, [minute], station, reference)
    past = _agreeing_rings(history, minute, -1, now, station, reference)
    future = _agreeing_rings(history, minute, +1, now, station, reference)
    if now:
        return _weighted_mean(now + past + future)
    sides = [_with_wander(_weighted_mean(rings)) for rings in (past, future) if rings]
    return _weighted_mean(sides) if sides else None


def shrunk_to_nominal(ratio: LogRate) -> LogRate:
    """A measured ratio, drawn towards the nominal rate the more, the noisier it is.

    It is the weighted mean of the measurement, of variance V, and a prior of 0, of variance P:

        value = trust * measured,    variance = trust * V,    trust = P / (P + V)

    P is that of two crystals. It is widened by as much of the measurement as its noise cannot explain, so that
    a scope that really is far off is believed.
    """
    beyond_noise = max(0.0, ratio.value**2 - _STEP_SIGMAS**2 * ratio.variance)
    prior_variance = 2 * _CRYSTAL_PPM**2 + beyond_noise
    trust = 1 / (1 + ratio.variance / prior_variance)
    return LogRate(trust * ratio.value, trust * ratio.variance)


def _agreeing_rings(
    history: Mapping[int, MinuteRates],
    minute: int,
    direction: int,
    now: list[LogRate],
    station: str,
    reference: str,
) -> list[LogRate]:
    """The means of the rings in the past (-1) or the future (+1), out to the first that disagrees."""
    taken: list[LogRate] = []
    for inner, outer in pairwise((0, *RINGS)):
        minutes = range(minute + direction * (inner + 1), minute + direction * (outer + 1), direction)
        ratios = _ratios(history, minutes, station, reference)
        if not ratios:
            continue
        ring, inside = _weighted_mean(ratios), now + taken
        if inside and _differ(ring, _weighted_mean(inside)):
            break
        taken.append(ring)
    return taken


def _differ(a: LogRate, b: LogRate) -> bool:
    """Whether two independent values lie more than _STEP_SIGMAS apart."""
    return (a.value - b.value) ** 2 > _STEP_SIGMAS**2 * (a.variance + b.variance)


def _with_wander(rate: LogRate) -> LogRate:
    """A rate from other minutes only, which may be as far away as the last ring."""
    wander_ppm = _WANDER_PPM_PER_MINUTE * RINGS[-1]
    return LogRate(rate.value, rate.variance + wander_ppm**2)


def _ratios(
    history: Mapping[int, MinuteRates], minutes: Iterable[int], station: str, reference: str
) -> list[LogRate]:
    """The ratio in each minute that has both stations. That minute's own reference cancels."""
    ratios = []
    for rates in (rates for minute in minutes for rates in history.get(minute, ())):
        if station in rates and reference in rates:
            own, other = rates[station], rates[reference]
            ratios.append(LogRate(own.value - other.value, own.variance + other.variance))
    return ratios


def _weighted_mean(rates: list[LogRate]) -> LogRate:
    """With weights w = 1 / variance: sum(w * value) / sum(w), which has the variance 1 / sum(w)."""
    weights = [1 / max(rate.variance, _LEAST_VARIANCE) for rate in rates]
    total = sum(weights)
    value = sum(weight * rate.value for weight, rate in zip(weights, rates, strict=True)) / total
    return LogRate(value, variance=1 / total)


def normal_points(
    raw_points: Iterable[RawPoint], stations: Mapping[str, Station], reference: str | None = None
) -> Iterator[NormalPoint]:
    """One normal point for each of one target's raw points, which must come in time order.

    Where no station has a `rate_error_ppm`, the crystal of `reference`, the preferred one, counts as right,
    also while another station stands in. If that is None, each minute's own reference does.
    """
    # A minute waits until the rates of all the minutes within reach after it have been seen.
    history: dict[int, MinuteRates] = {}
    waiting: deque[tuple[int, list[RawPoint]]] = deque()
    reach = RINGS[-1]
    for minute, group in groupby(raw_points, key=lambda point: point.minute):
        while waiting and waiting[0][0] + reach < minute:
            ready_minute, ready_points = waiting.popleft()
            yield from _calibrated(ready_minute, ready_points, history, stations, reference)
        # A target that is heard in two bands of one minute may have another reference in each.
        by_reference: dict[str, list[RawPoint]] = defaultdict(list)
        for point in group:
            by_reference[point.reference].append(point)
        waiting.extend((minute, points) for points in by_reference.values())
        oldest_needed = waiting[0][0] - reach
        history = {past: rates for past, rates in history.items() if past >= oldest_needed}
        history[minute] = [_rates_of(points) for points in by_reference.values()]
    for minute, points in waiting:
        yield from _calibrated(minute, points, history, stations, reference)


def _calibrated(
    minute: int,
    points: list[RawPoint],
    history: Mapping[int, MinuteRates],
    stations: Mapping[str, Station],
    preferred: str | None,
) -> Iterator[NormalPoint]:
    reference = points[0].reference
    sites = {name: station.at(points[0].time_s) for name, station in stations.items()}
    known_ppm = {name: site.rate_error_ppm for name, site in sites.items() if site.rate_error_ppm is not None}
    trusted_ppm = known_ppm or {preferred or reference: 0.0}
    reference_rate = _reference_rate(history, minute, reference, trusted_ppm)
    ratios = {
        name: shrunk_to_nominal(ratio)
        for name in {point.station for point in points} - known_ppm.keys()
        if (ratio := smoothed(history, minute, name, reference))
    }
    for point in points:
        # An error of a rate acts on the time into the record: that time is its lever.
        if point.station in known_ppm:
            rate_ppm = log_ppm(known_ppm[point.station])
            variance_us2 = _timing_variance_us2(reference_rate, lever_s=point.reference_at_s)
        else:
            # The station's rate is the reference's plus their ratio. So an error of the reference's acts at
            # both ends, and cancels but for the difference of the two times.
            ratio = ratios[point.station]
            rate_ppm = reference_rate.value + ratio.value
            variance_us2 = _timing_variance_us2(ratio, lever_s=point.station_at_s)
            variance_us2 += _timing_variance_us2(reference_rate, point.station_at_s - point.reference_at_s)
        rate_sigma_m = LIGHT_M_S * math.sqrt(variance_us2) / 1e6
        late_m = _late_m(sites, point.station, point.station_at_s, rate_ppm)
        late_m -= _late_m(sites, reference, point.reference_at_s, reference_rate.value)
        yield NormalPoint(
            point.time_s,
            point.station,
            reference,
            range_diff_m=point.raw_diff_m - late_m,
            sigma_m=math.hypot(point.sigma_m, rate_sigma_m),
            count=point.count,
            misclosure_m=point.misclosure_m,
            leap_second=isinstance(point, RawSecond) and point.label.second == 60,
        )


def _timing_variance_us2(rate: LogRate, lever_s: float) -> float:
    """1 ppm over 1 s is 1 us."""
    return rate.variance * lever_s**2


def _late_m(sites: Mapping[str, Site], station: str, at_s: float, log_rate_ppm: float) -> float:
    """How much later than it was an arrival looks, through a fast crystal and through cables."""
    hardware_delay_m = sites.get(station, Site()).hardware_delay_m or 0.0
    return hardware_delay_m - LIGHT_M_S * at_s * math.expm1(-log_rate_ppm / 1e6)
