"""The satellite's position at each epoch from that epoch's range differences alone."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.measurements.range_difference import range_difference
from geotdoa.center_service.network.stations import Site, Station
from geotdoa.center_service.orbit.model.timing import TimingError
from geotdoa.common.arrays import Floats, Ints

FEWEST_STATIONS = 4
_ITERATIONS = 12
_LONGEST_STEP_M = 5e6
_RATE_REACH_S = 900  # a range difference is straight over this time, to a few centimetres
_MOST_SLOPES = 100_000  # that are worked out at once

_TimingOf = Callable[[Site], TimingError]


@dataclass(frozen=True, eq=False)
class Fixes:
    times_s: Floats
    fixed_m: Floats  # (n, 3)
    sigma_m: Floats  # (n, 3), from the points' own errors: the scatter from one fix to the next
    systematic_m: Floats  # (n, 3), from the stations' timing errors, which neighbouring fixes share
    too_few_s: Floats  # epochs with too few stations
    unsolved_s: Floats  # epochs whose range differences meet in no one point
    inconsistent_s: Floats  # epochs among `times_s` whose spare stations disagree with the fix


def locate(
    points: Sequence[NormalPoint],
    stations: Mapping[str, Station],
    start_m: Floats,
    frequency_hz: float | None = None,
) -> Fixes:
    """Gauss-Newton from `start_m`, for all epochs at once. Every station must have a position."""
    epochs = _epochs(points)
    enough = [epoch for epoch in epochs if len(epoch) + 1 >= FEWEST_STATIONS]
    too_few_s = np.array([epoch[0].time_s for epoch in epochs if len(epoch) + 1 < FEWEST_STATIONS])
    rows = _PointColumns.of(enough, points, stations, lambda site: TimingError.of(site, start_m, frequency_hz))
    fixed_m = np.tile(start_m, (len(enough), 1))
    for _ in range(_ITERATIONS):
        modelled_m, gradient = rows.model(fixed_m)
        weighted = rows.weigh(gradient)
        normal = rows.total(weighted[:, :, None] * gradient[:, None, :])
        covariance = np.linalg.pinv(normal, rcond=1e-13, hermitian=True)
        gain = np.einsum("nij,nj->ni", covariance[rows.epoch], weighted)  # of the fix, by each measurement
        residual_m = rows.measured_m - modelled_m
        step_m = rows.total(gain * residual_m[:, None])
        length_m = np.linalg.norm(step_m, axis=1)
        fixed_m = fixed_m + step_m / np.maximum(length_m / _LONGEST_STEP_M, 1)[:, None]
        if (length_m < 1).all():
            break
    solved = (length_m < 1) & (np.linalg.matrix_rank(normal @ covariance, tol=0.5) == 3)
    shared = rows.total(gain * np.sqrt(rows.reference_slow_m2)[:, None]) ** 2
    systematic_m2 = rows.total(gain**2 * rows.station_slow_m2[:, None]) + shared
    allowed_m = 5 * np.sqrt(rows.variance_m2 + rows.station_slow_m2 + rows.reference_slow_m2)
    inconsistent = rows.total((np.abs(residual_m) > allowed_m) * 1.0) > 0
    return Fixes(
        rows.times_s[solved],
        fixed_m[solved],
        np.sqrt(np.diagonal(covariance[solved], axis1=1, axis2=2)),
        np.sqrt(systematic_m2[solved]),
        too_few_s,
        rows.times_s[~solved],
        rows.times_s[solved & inconsistent],
    )


def _epochs(points: Sequence[NormalPoint]) -> list[list[NormalPoint]]:
    """Points by minute and reference, or by time where a minute holds a station more than once."""
    minutes = defaultdict(list)
    for point in points:
        minutes[point.epoch].append(point)
    epochs: dict[tuple[object, float], dict[str, NormalPoint]] = defaultdict(dict)
    for key, members in minutes.items():
        repeated = len({p.station for p in members}) < len(members)
        for point in members:
            epochs[key, point.time_s * repeated][point.station] = point
    return sorted((list(epoch.values()) for epoch in epochs.values()), key=lambda epoch: epoch[0].time_s)


@dataclass(frozen=True, eq=False)
class _PointColumns:
    """All points as columns; only `times_s` has one value for each epoch."""

    times_s: Floats
    epoch: Ints
    measured_m: Floats
    variance_m2: Floats
    station_m: Floats
    reference_m: Floats
    station_slow_m2: Floats
    reference_slow_m2: Floats

    @classmethod
    def of(
        cls,
        epochs: list[list[NormalPoint]],
        points: Sequence[NormalPoint],
        stations: Mapping[str, Station],
        timing_of: _TimingOf,
    ) -> "_PointColumns":
        rows = [point for epoch in epochs for point in epoch]
        times_s = np.array([sum(p.time_s for p in epoch) / len(epoch) for epoch in epochs])
        index = np.repeat(np.arange(len(epochs)), np.array([len(epoch) for epoch in epochs], dtype=int))
        station_m, station_m2 = _sites(stations, [p.station for p in rows], times_s[index], timing_of)
        reference_m, reference_m2 = _sites(stations, [p.reference for p in rows], times_s[index], timing_of)
        measured_m = _brought_to(times_s[index], rows, points)
        variance_m2 = np.array([p.sigma_m**2 for p in rows])
        return cls(times_s, index, measured_m, variance_m2, station_m, reference_m, station_m2, reference_m2)

    def model(self, fixed_m: Floats) -> tuple[Floats, Floats]:
        times_s = self.times_s[self.epoch]
        return range_difference(lambda _: fixed_m[self.epoch], times_s, self.station_m, self.reference_m)

    def total(self, values: Floats) -> Floats:
        """The sum over each epoch's rows."""
        sums = np.zeros((len(self.times_s), *values.shape[1:]))
        np.add.at(sums, self.epoch, values)
        return sums

    def weigh(self, values: Floats) -> Floats:
        """The inverse covariance times `values` (n, 3), by the Sherman-Morrison formula.

        The reference's noise is in every row of an epoch. It is taken as half the quietest row's variance.
        """
        shared_m2 = np.full(len(self.times_s), np.inf)
        np.minimum.at(shared_m2, self.epoch, self.variance_m2 / 2)
        own = 1 / (self.variance_m2 - shared_m2[self.epoch])[:, None]
        common = self.total(own * values) / (1 / shared_m2[:, None] + self.total(own))
        return np.asarray(own * (values - common[self.epoch]))


def _sites(
    stations: Mapping[str, Station], names: list[str], times_s: Floats, timing_of: _TimingOf
) -> tuple[Floats, Floats]:
    """Each row's Earth-fixed site, and the variance of its timing error."""
    fixed_m, slow_m2, labels = np.zeros((len(names), 3)), np.zeros(len(names)), np.array(names)
    for name in set(names):
        for since_s in sorted([-np.inf, *(change.since.timestamp() for change in stations[name].change)]):
            site, rows = stations[name].at(since_s), (labels == name) & (times_s >= since_s)
            if site.position:
                fixed_m[rows], slow_m2[rows] = site.position.fixed_m, timing_of(site).total_m ** 2
    return fixed_m, slow_m2


def _brought_to(times_s: Floats, rows: list[NormalPoint], points: Sequence[NormalPoint]) -> Floats:
    """Range differences at the epoch's time. Half a minute moves one by a metre, and a fix by kilometres."""
    baselines = defaultdict(list)
    for point in points:
        baselines[point.station, point.reference].append((point.time_s, point.range_diff_m))
    values_m, own_s = np.array([(row.range_diff_m, row.time_s) for row in rows]).reshape(-1, 2).T
    off_epoch = defaultdict(list)
    for index in np.flatnonzero(np.abs(times_s - own_s) > 0.01).tolist():
        off_epoch[rows[index].station, rows[index].reference].append(index)
    for baseline, indices in off_epoch.items():
        rates_m_s = _rates_m_s(np.array(sorted(baselines[baseline])), own_s[indices])
        values_m[indices] += rates_m_s * (times_s[indices] - own_s[indices])
    return np.asarray(values_m)


def _rates_m_s(series: Floats, times_s: Floats) -> Floats:
    """Of rows of time and value, near some times. The median of slopes keeps one blunder from spreading."""
    firsts, lasts = (np.searchsorted(series[:, 0], times_s + side * _RATE_REACH_S) for side in (-1, 1))
    halves, rates_m_s = (lasts - firsts) // 2, np.zeros(len(times_s))
    for half in np.unique(halves[halves > 0]):
        alike = np.flatnonzero(halves == half)
        for own in np.array_split(alike, 1 + len(alike) * half // _MOST_SLOPES):
            steps = (
                series[lasts[own, None] - half + np.arange(half)] - series[firsts[own, None] + np.arange(half)]
            )
            rates_m_s[own] = np.median(steps[..., 1] / np.maximum(steps[..., 0], 1e-3), axis=1)
    return rates_m_s
