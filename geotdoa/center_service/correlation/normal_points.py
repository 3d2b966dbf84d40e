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
from bisect import bisect, bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby, pairwise
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from geotdoa.center_service.measurements.points import NormalPoint, RawPoint, RawSecond
from geotdoa.center_service.network.stations import Site, Station
from geotdoa.common.arrays import Bools, Floats, Ints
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

_REACH = RINGS[-1]
_AROUND = np.outer(np.arange(1, _REACH + 1), [-1, 1])  # minutes from the one in question, by distance and side
_UNSTATED = Site()
_MOST_EPOCHS = 512  # that are calibrated at once
_numbers_of = attrgetter(
    "raw_diff_m", "sigma_m", "station_at_s", "reference_at_s", "rate_ppm", "rate_sigma_ppm"
)


class LogRates(NamedTuple):
    """Logs of ratios of rates, in ppm, so that ratios add even where a nominal rate is per cents off.

    One that nothing has measured is 0, with an infinite variance.
    """

    value: Floats
    variance: Floats


class _Epoch(NamedTuple):
    """A minute's points against one reference. A target that is heard in two bands may have two a minute."""

    minute: int
    reference: str
    points: list[RawPoint]


def normal_points(
    raw_points: Iterable[RawPoint], stations: Mapping[str, Station], reference: str | None = None
) -> Iterator[NormalPoint]:
    """One normal point for each of one target's raw points, which must come in time order.

    Where no station has a `rate_error_ppm`, the crystal of `reference`, the preferred one, counts as right,
    also while another station stands in. If that is None, each minute's own reference does.
    """
    # A block of epochs waits until all the minutes within reach after it have been seen. The blocks grow, so
    # that the first points come soon.
    held: list[_Epoch] = []
    first, size = 0, 1
    for epoch in _epochs(raw_points):
        held.append(epoch)
        if len(held) > (end := first + size) and held[end - 1].minute + _REACH < epoch.minute:
            yield from _calibrated(held, range(first, end), stations, reference)
            needless = bisect_left(held, held[end].minute - _REACH, key=attrgetter("minute"))
            held, first, size = held[needless:], end - needless, min(2 * size, _MOST_EPOCHS)
    if held:
        yield from _calibrated(held, range(first, len(held)), stations, reference)


def _epochs(raw_points: Iterable[RawPoint]) -> Iterator[_Epoch]:
    for minute, group in groupby(raw_points, key=attrgetter("minute")):
        by_reference = defaultdict(list)
        for point in group:
            by_reference[point.reference].append(point)
        for reference, points in by_reference.items():
            yield _Epoch(minute, reference, points)


def _calibrated(
    epochs: Sequence[_Epoch], due: range, stations: Mapping[str, Station], preferred: str | None
) -> Iterator[NormalPoint]:
    """The points of the epochs that are `due`. The other epochs only lend their rates."""
    points = [point for epoch in epochs for point in epoch.points]
    names = list({point.station for point in points} | {epoch.reference for epoch in epochs})
    column = {name: number for number, name in enumerate(names)}
    epoch_of = np.repeat(np.arange(len(epochs)), [len(epoch.points) for epoch in epochs])
    station_of = np.array([column[point.station] for point in points])
    diff_m, sigma_m, station_at_s, reference_at_s, rate_ppm, sigma_ppm = np.array(
        list(map(_numbers_of, points)), dtype=float
    ).T

    shape = len(epochs), len(names)
    measured = LogRates(np.zeros(shape), np.full(shape, np.inf))  # against each epoch's own reference
    measured.value[epoch_of, station_of] = _log_ppm(rate_ppm)
    measured.variance[epoch_of, station_of] = sigma_ppm**2
    measured.variance[np.arange(len(epochs)), [column[epoch.reference] for epoch in epochs]] = 0
    minutes = np.array([epoch.minute for epoch in epochs])

    for rows in _alike(epochs, due, stations):
        _, reference, (first, *_) = epochs[rows[0]]
        sites = {name: station.at(first.time_s) for name, station in stations.items()}
        known_ppm = {name: s.rate_error_ppm for name, s in sites.items() if s.rate_error_ppm is not None}
        ratios = _smoothed(measured, minutes, rows, column[reference])
        trusted_ppm = known_ppm or {preferred or reference: 0.0}
        of_reference = _reference_rates(ratios, column, reference, trusted_ppm)

        row_of = np.searchsorted(rows, epoch_of).clip(max=len(rows) - 1)
        own = np.flatnonzero(rows[row_of] == epoch_of)
        row, station, at_s, reference_s = row_of[own], station_of[own], station_at_s[own], reference_at_s[own]
        ratio = _shrunk_to_nominal(LogRates(ratios.value[row, station], ratios.variance[row, station]))
        stated_ppm = _log_ppm(np.array([known_ppm.get(name, math.nan) for name in names]))[station]
        is_known, reference_ppm = ~np.isnan(stated_ppm), of_reference.value[row]

        # An error of a rate acts on the time into the record: that time is its lever. 1 ppm over 1 s is 1 us.
        # A rate that is not known is the reference's plus their ratio. So an error of the reference's then acts
        # at both ends, and cancels but for the difference of the two times.
        variance_us2 = np.where(is_known, 0.0, ratio.variance * at_s**2)
        variance_us2 += of_reference.variance[row] * np.where(is_known, reference_s, at_s - reference_s) ** 2
        sigma_m[own] = np.hypot(sigma_m[own], LIGHT_M_S * np.sqrt(variance_us2) / 1e6)

        delays_m = np.array([sites.get(name, _UNSTATED).hardware_delay_m or 0.0 for name in names])
        late_m = _late_m(delays_m[station], at_s, np.where(is_known, stated_ppm, reference_ppm + ratio.value))
        diff_m[own] -= late_m - _late_m(delays_m[column[reference]], reference_s, reference_ppm)

    part = slice(*np.searchsorted(epoch_of, [due.start, due.stop]))
    for p, value_m, error_m in zip(points[part], diff_m[part].tolist(), sigma_m[part].tolist(), strict=True):
        is_leap = isinstance(p, RawSecond) and p.label.second == 60
        yield NormalPoint(p.time_s, p.station, p.reference, value_m, error_m, p.count, p.misclosure_m, is_leap)


def _alike(epochs: Sequence[_Epoch], due: range, stations: Mapping[str, Station]) -> Iterator[Ints]:
    """The numbers of the due epochs, in sets that have one reference and one state of the config."""
    changes_s = sorted(change.since.timestamp() for station in stations.values() for change in station.change)
    sets = defaultdict(list)
    for number in due:
        _, reference, points = epochs[number]
        sets[reference, bisect(changes_s, points[0].time_s)].append(number)
    return map(np.array, sets.values())


def _reference_rates(
    ratios: LogRates, column: Mapping[str, int], reference: str, known_ppm: Mapping[str, float]
) -> LogRates:
    """The reference's own rate error by row: as known, or measured against the stations whose errors are."""
    count = len(ratios.value)
    if reference in known_ppm:
        return LogRates(_log_ppm(np.full(count, known_ppm[reference])), np.zeros(count))
    sums = np.zeros((2, count))
    for name in (name for name in known_ppm if name in column):
        # ratio = station - reference, so each known station gives reference = station - ratio.
        estimate_ppm = _log_ppm(known_ppm[name]) - ratios.value[:, column[name]]
        sums += _sums(LogRates(estimate_ppm, ratios.variance[:, column[name]]))
    value, variance = _mean(sums)
    return LogRates(value, np.where(np.isfinite(variance), variance, _CRYSTAL_PPM**2))


def _smoothed(measured: LogRates, minutes: Ints, rows: Ints, reference: int) -> LogRates:
    """Each station's rate against one reference (rows, stations), from the minutes within reach that have both.

    Past and future are widened each by itself, so that a step costs only the side on which it lies.
    """
    value, variance = measured  # each epoch's own reference cancels in the next line
    of_epochs = _sums(LogRates(value - value[:, [reference]], variance + variance[:, [reference]]))
    if len(minutes) == 1:  # as for each source that is followed
        return _mean(of_epochs)
    # A line for each minute. Gaps that are out of reach are shortened.
    lines = _REACH + np.cumsum(np.minimum(minutes - np.append(minutes[0], minutes[:-1]), _REACH + 1))
    of_minutes = np.zeros((2, lines[-1] + _REACH + 1, value.shape[1]))
    np.add.at(of_minutes.swapaxes(0, 1), lines, of_epochs.swapaxes(0, 1))

    # The axes are: the two sums, the ring, the side, the row and the station.
    now, around = of_minutes[:, lines[rows]], of_minutes.take(_AROUND[:, :, None] + lines[rows], axis=1)
    rings = _mean(np.stack([around[:, a:b].sum(axis=1) for a, b in pairwise((0, *RINGS))], axis=1))
    of_rings = _sums(rings)
    within = np.zeros_like(of_rings)
    within[:, 1:] = np.cumsum(of_rings[:, :-1], axis=1)
    is_beyond_step = np.logical_or.accumulate(_differ(rings, _mean(within + now[:, None, None])))
    sides = np.where(is_beyond_step, 0.0, of_rings).sum(axis=1)

    # A rate from other minutes only may be as far away as the last ring. Dividing both of a side's sums by
    # 1 + weight * wander**2 adds wander**2 to its variance.
    wander_ppm = np.where(now[0] > 0, 0.0, _WANDER_PPM_PER_MINUTE * _REACH)
    return _mean(now + (sides / (1 + sides[0] * wander_ppm**2)).sum(axis=1))


def _sums(rates: LogRates) -> Floats:
    """The weights w = 1 / variance, and w * value, on a new first axis. They add up to those of a mean."""
    weight = 1 / np.maximum(rates.variance, _LEAST_VARIANCE)
    return np.array([weight, weight * rates.value])


def _mean(sums: Floats) -> LogRates:
    """The weighted mean sum(w * value) / sum(w), which has the variance 1 / sum(w)."""
    weight, weighted = sums
    divisor = np.where(is_measured := weight > 0, weight, 1.0)
    return LogRates(weighted / divisor, np.where(is_measured, 1 / divisor, np.inf))


def _differ(a: LogRates, b: LogRates) -> Bools:
    """Whether two independent values lie more than _STEP_SIGMAS apart."""
    return (a.value - b.value) ** 2 > _STEP_SIGMAS**2 * (a.variance + b.variance)


def _shrunk_to_nominal(ratio: LogRates) -> LogRates:
    """A measured ratio, drawn towards the nominal rate the more, the noisier it is.

    It is the weighted mean of the measurement, of variance V, and a prior of 0, of variance P:

        value = trust * measured,    variance = trust * V,    trust = P / (P + V)

    P is that of two crystals. It is widened by as much of the measurement as its noise cannot explain, so that
    a scope that really is far off is believed.
    """
    beyond_noise = np.maximum(0.0, ratio.value**2 - _STEP_SIGMAS**2 * ratio.variance)
    prior_variance = 2 * _CRYSTAL_PPM**2 + beyond_noise
    trust = 1 / (1 + ratio.variance / prior_variance)
    return LogRates(trust * ratio.value, trust * ratio.variance)


def _log_ppm(error_ppm: Floats | float) -> Floats:
    return 1e6 * np.log1p(error_ppm / 1e6)


def _late_m(hardware_delay_m: Floats, at_s: Floats, log_rate_ppm: Floats) -> Floats:
    """How much later than it was an arrival looks, through a fast crystal and through cables."""
    return np.asarray(hardware_delay_m - LIGHT_M_S * at_s * np.expm1(-log_rate_ppm / 1e6))
