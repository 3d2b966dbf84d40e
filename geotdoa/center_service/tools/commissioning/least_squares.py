"""Residuals of normal points, averaged and weighed by their true noise. All delays are found from these."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import solve_triangular

from geotdoa.center_service.measurements.median_screen import near_running_median
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.orbit.model.timing import TimingError, slow_covariance
from geotdoa.common.arrays import Bools, Floats, Ints

UNKNOWN_M = 1e6  # the prior of what is not known at all
FLOOR_M = 0.05  # no delay is known better: the weather and the correlator's own bias do not average out
DOUBTFUL_EXCESS = 2.0  # a judgement: residuals this many times the expected ones deserve a warning
_MAX_MEANS = 800  # their covariance is a full matrix
_FEWEST_FOR_SCATTER = 5
_SIGMAS_A_MEDIAN_DEVIATION = 1.4826  # of a Gaussian, half of which lies within 0.6745 sigmas


def screened(values: Floats, stated_sigma: Floats) -> tuple[Bools, Floats]:
    """Which values of a slow series are no blunders, and their white noise: as stated, or as seen."""
    if len(values) < _FEWEST_FOR_SCATTER:
        return np.ones(len(values), bool), stated_sigma
    steps = np.diff(values)
    step_sigma = _SIGMAS_A_MEDIAN_DEVIATION * np.median(np.abs(steps - np.median(steps)))
    sigma = np.maximum(stated_sigma, step_sigma / 2**0.5)  # a step holds the noise of two values
    usual_step = np.median(np.abs(steps))  # on a slope, the median lags at the ends
    return near_running_median(values, scatter=sigma + usual_step), sigma


@dataclass(frozen=True, eq=False)
class Means:
    """Weighted means of each pair over short spans, few enough for a full covariance matrix."""

    times_s: Floats
    span: Ints  # the means of one span share their reference's white noise
    signs: Floats  # (n, stations): +1 for the station, -1 for the reference
    values_m: Floats
    white_m: Floats
    slopes: Floats  # (n, k): the means of the caller's partials

    @classmethod
    def of(
        cls,
        points: Sequence[NormalPoint],
        names: Sequence[str],
        values_m: Floats,
        slopes: Floats,
        part: Ints | int = 0,
    ) -> Self:
        """`points` are in time order within each `part`, and no mean reaches across two parts."""
        number = {name: i for i, name in enumerate(names)}
        station, reference = np.array([(number[p.station], number[p.reference]) for p in points]).T
        times_s, sigma_m = np.array([(p.time_s, p.sigma_m) for p in points], float).T

        # A series is one pair within one part. The station is the last digit of its number.
        series = (part * len(names) + reference) * len(names) + station
        weight = np.zeros(len(points))
        for own in (series == key for key in np.unique(series)):
            good, white_m = screened(values_m[own], sigma_m[own])
            weight[own] = np.where(good, 1 / white_m**2, 0.0)
        rows = np.flatnonzero(weight)

        # Double the spans from a minute until the means are few enough.
        for width_s in 60 * 2 ** np.arange(30):
            interval = (times_s[rows] // width_s).astype(np.int64)
            keys = interval * (series.max() + 1) + series[rows]
            _, first, mean_of_row = np.unique(keys, return_index=True, return_inverse=True)
            if len(first) <= _MAX_MEANS:
                break

        columns = np.column_stack([np.ones(len(points)), times_s, values_m, slopes])
        sums = np.zeros((len(first), columns.shape[1]))
        np.add.at(sums, mean_of_row, (weight[:, None] * columns)[rows])
        total_weight = sums[:, 0]
        means = sums / total_weight[:, None]

        own_station, own_reference = station[rows[first]], reference[rows[first]]
        identity = np.eye(len(names))
        return cls(
            times_s=means[:, 1],
            span=keys[first] - own_station,  # what is left is the interval, the part and the reference
            signs=identity[own_station] - identity[own_reference],
            values_m=means[:, 2],
            white_m=total_weight**-0.5,
            slopes=means[:, 3:],
        )

    def fading(self, time_constant_s: float) -> Floats:
        """The correlation of Gauss-Markov noise between the means: exp(-|dt| / time constant)."""
        return np.asarray(np.exp(-np.abs(self.times_s[:, None] - self.times_s) / time_constant_s))

    def covariance_m2(self, errors: Sequence[TimingError]) -> Floats:
        """Of the white noise and the slow timing error. `errors` are the stations', in the order of `signs`."""
        white = self.signs * self.white_m[:, None] / 2**0.5  # each end of a pair has half of its variance
        slow = self.signs * [error.slow_m for error in errors]
        same_span = self.span[:, None] == self.span
        white_m2 = np.where(same_span, white @ white.T, 0.0)
        return np.asarray(white_m2 + slow @ slow.T * slow_covariance(self.times_s))


class LinearFit(NamedTuple):
    values: Floats
    covariance: Floats
    excess: float  # how many times the expected scatter is left; `covariance` is already widened by it


def fit_linear(design: Floats, values: Floats, covariance: Floats, prior_sigmas: Floats) -> LinearFit:
    """Generalised least squares, with a prior of zero on each unknown.

    With the covariance C = L L^T and the prior sigmas on the diagonal of S, it makes the least of

        |L^-1 (values - design x)|^2 + |S^-1 x|^2

    by [L^-1 design; S^-1] = Q R. Then x = R^-1 Q^T L^-1 values, and its covariance is R^-1 R^-T.
    """
    covariance = covariance + 1e-11 * np.diag(np.diag(covariance))  # or kilometres would swamp millimetres
    whitened = solve_triangular(np.linalg.cholesky(covariance), np.column_stack([design, values]), lower=True)
    white_design, white_values = whitened[:, :-1], whitened[:, -1]
    q, r = np.linalg.qr(np.vstack([white_design, np.diag(1 / prior_sigmas)]))
    data_q, root = q[: len(values)], np.linalg.inv(r)
    found = root @ (data_q.T @ white_values)

    # The trace of Q Q^T over the data's rows counts the unknowns that the data fix, and not the priors.
    freedom = max(len(values) - np.sum(data_q**2), 1)
    # A slow error hides among whitened residuals, and a quick one beside a large wander; so look at both.
    quick = white_values - white_design @ found
    slow = (values - design @ found) / np.sqrt(np.diag(covariance))
    excess = max(1.0, *(float(np.sqrt(left @ left / freedom)) for left in (quick, slow)))
    return LinearFit(found, excess**2 * root @ root.T, excess)
