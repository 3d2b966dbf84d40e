"""Raw points to normal points: sample rates and hardware delays, as they stood on each point's date.

A raw point times each arrival by counting samples at the nominal rate. A crystal that is fast by the share e
makes an arrival `at_s` into the record look late, as do the station's cables:

    late_m       = hardware_delay_m + c * at_s * (1 - 1 / (1 + e))
    range_diff_m = raw_diff_m - (late_m of the station - late_m of the reference)

Rates are held as logs, L = ln(1 + e), in which 1 - 1 / (1 + e) = -expm1(-L).
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby

from geotdoa.center_service.correlation import sample_rates
from geotdoa.center_service.correlation.sample_rates import LogRate, MinuteRates
from geotdoa.center_service.measurements.points import NormalPoint, RawPoint, RawSecond
from geotdoa.center_service.network.stations import Site, Station
from geotdoa.common.wgs84 import LIGHT_M_S

CONTEXT_S = 60 * (sample_rates.RINGS[-1] + 1)
"""With this much raw data either side of a span, its normal points do not depend on where it was cut."""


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
    reach = sample_rates.RINGS[-1]
    for minute, group in groupby(raw_points, key=lambda point: point.minute):
        while waiting and waiting[0][0] + reach < minute:
            ready_minute, ready_points = waiting.popleft()
            yield from _calibrated(ready_minute, ready_points, history, stations, reference)
        points = list(group)
        waiting.append((minute, points))
        oldest_needed = waiting[0][0] - reach
        history = {past: rates for past, rates in history.items() if past >= oldest_needed}
        history[minute] = sample_rates.minute_rates(points)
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
    yardsticks_ppm = known_ppm or {preferred or reference: 0.0}
    reference_rate = sample_rates.reference_rate(history, minute, reference, yardsticks_ppm)
    ratios = {
        name: sample_rates.shrunk_to_nominal(ratio)
        for name in {point.station for point in points} - known_ppm.keys()
        if (ratio := sample_rates.smoothed(history, minute, name, reference))
    }
    for point in points:
        # An error of a rate acts on the time into the record: that time is its lever.
        if point.station in known_ppm:
            rate_ppm = sample_rates.log_ppm(known_ppm[point.station])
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
