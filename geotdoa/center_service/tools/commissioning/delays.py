"""Hardware delays from TDOA and outside knowledge of where the satellite was, by generalised least squares.

The residuals of the normal points are averaged, and weighed by the whole timing error of their stations.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from geotdoa.center_service.measurements.blunders import near_running_median
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.measurements.range_difference import PositionAt, range_difference
from geotdoa.center_service.network.stations import Site
from geotdoa.center_service.orbit.dynamics.hill import ring_axes
from geotdoa.center_service.orbit.model.timing import TimingError, slow_covariance
from geotdoa.center_service.tools.commissioning.expected_accuracy import sight_lines
from geotdoa.common.arrays import Bools, Floats, Ints

UNKNOWN_M = 1e6  # the prior of what is not known at all
LONGEST_CABLE_M = 1000.0  # more than any delay, or any distance between dishes side by side
FLOOR_M = 0.05  # no delay is known better: the weather and the correlator's own bias do not average out
DOUBTFUL_EXCESS = 2.0  # a judgement: residuals this many times the expected ones deserve a warning
_MAX_MEANS = 800  # their covariance is a full matrix
_FEWEST_FOR_SCATTER = 5
_SIGMAS_A_MEDIAN_DEVIATION = 1.4826  # of a Gaussian, half of which lies within 0.6745 sigmas

# At worst an orbit's stated error is all constant. A changing part is allowed for besides.
_CHANGING_SHARE, _CHANGING_TIME_S = 0.5, 6 * 3600.0
_DOUBLINGS = 11


def without_blunders(values: Floats, stated_sigma: Floats) -> tuple[Bools, Floats]:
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
    part: Ints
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
        most: int = _MAX_MEANS,
    ) -> Self:
        """`points` are in time order within each `part`, and no mean reaches across two parts."""
        number = {name: i for i, name in enumerate(names)}
        station, reference = np.array([(number[p.station], number[p.reference]) for p in points]).T
        times_s, sigma_m = np.array([(p.time_s, p.sigma_m) for p in points], float).T

        # A series is one pair within one part. The station is the last digit of its number.
        series = (part * len(names) + reference) * len(names) + station
        weight = np.zeros(len(points))
        for own in (series == key for key in np.unique(series)):
            good, white_m = without_blunders(values_m[own], sigma_m[own])
            weight[own] = np.where(good, 1 / white_m**2, 0.0)
        rows = np.flatnonzero(weight)

        # Double the spans from a minute until the means are few enough.
        for width_s in 60 * 2 ** np.arange(30):
            interval = (times_s[rows] // width_s).astype(np.int64)
            keys = interval * (series.max() + 1) + series[rows]
            _, first, mean_of_row = np.unique(keys, return_index=True, return_inverse=True)
            if len(first) <= most:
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
            part=series[rows[first]] // len(names) ** 2,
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


class Sightings(NamedTuple):
    """Other measurements, which pin down an orbit that is itself only a first guess."""

    modes_rtn: Floats  # (points, 3, k): the ways in which that orbit may be wrong, by any amount
    design: Floats  # (m, k)
    values: Floats  # measured minus modelled
    covariance: Floats


@dataclass(frozen=True, eq=False)
class Delays:
    """What to add to each station's configured delay. The first station is the reference, and keeps its own."""

    names: tuple[str, ...]
    corrections_m: Floats
    covariance_m2: Floats
    excess: float  # as in `LinearFit`
    like_east: Floats  # the corrections that look like one metre of longitude, so that no TDOA can fix them

    @property
    def sigmas_m(self) -> Floats:
        """Against the reference."""
        return np.asarray(np.hypot(np.sqrt(np.diag(self.covariance_m2)), FLOOR_M))

    @property
    def independent_sigmas_m(self) -> Floats:
        """Errors for a fit, which takes them as independent: no difference of delays comes out too sure."""
        centring = np.eye(len(self.names)) - 1 / len(self.names)
        centred_m2 = centring @ self.covariance_m2 @ centring
        own_m = np.sqrt(np.diag(centred_m2))
        widening = np.linalg.eigvalsh(centred_m2 / np.outer(own_m, own_m))[-1] ** 0.5
        return np.asarray(np.hypot(widening * own_m, FLOOR_M))

    @property
    def east_sigma_m(self) -> float:
        """The error of longitude that the remaining errors stand for."""
        gain = np.linalg.pinv((self.like_east - self.like_east.mean())[:, None])[0]
        return float(np.sqrt(gain @ self.covariance_m2 @ gain))


def like_east(sites: Mapping[str, Site], satellite_m: Floats) -> Floats:
    """The delays, against the first site's, that look like one metre of longitude."""
    east = sight_lines(list(sites.values()), satellite_m) @ ring_axes(satellite_m)[1]
    return np.asarray(east - east[0])


def linked_to(reference: str, points: Sequence[NormalPoint]) -> set[str]:
    """The stations that a chain of measured pairs ties to the reference; no other's delay can be found."""
    pairs, linked = {(p.station, p.reference) for p in points}, {reference}
    while more := {name for pair in pairs if linked.intersection(pair) for name in pair} - linked:
        linked |= more
    return linked


def against_orbit(
    points: Sequence[NormalPoint], sites: Mapping[str, Site], position_at: PositionAt
) -> tuple[Floats, Floats, Floats]:
    """Measured minus modelled, its partials (n, 3) by R, T and N, and the position at the middle point."""
    times_s = np.array([point.time_s for point in points], float)
    fixed_m = {name: site.position.fixed_m for name, site in sites.items() if site.position}
    ends_m = np.array([(fixed_m[p.station], fixed_m[p.reference]) for p in points])
    modelled_m, gradient = range_difference(position_at, times_s, ends_m[:, 0], ends_m[:, 1])
    satellite_m = position_at(times_s)
    by_rtn = np.einsum("nai,ni->na", ring_axes(satellite_m), gradient)
    return np.array([p.range_diff_m for p in points]) - modelled_m, by_rtn, satellite_m[len(points) // 2]


def find_delays(
    points: Sequence[NormalPoint],
    sites: Mapping[str, Site],
    position_at: PositionAt,
    accuracy_m: float,
    sightings: Sightings | None = None,
    *,
    frequency_hz: float | None = None,
    same_sky: bool = False,
) -> Delays:
    """Hold points in time order against an orbit that is good to `accuracy_m`, 1 sigma on each axis.

    `sites` all have a position; the first is the reference, and the points link every other to it. Sites under
    the `same_sky` share the weather, the ionosphere and the tides.
    """
    names = tuple(sites)
    residuals_m, by_rtn, satellite_m = against_orbit(points, sites, position_at)
    sightings = sightings or Sightings(
        np.zeros((len(points), 3, 0)), np.zeros((0, 0)), np.zeros(0), np.zeros((0, 0))
    )
    slopes = np.hstack([by_rtn, np.einsum("na,nak->nk", by_rtn, sightings.modes_rtn)])
    means = Means.of(points, names, residuals_m, slopes)

    errors = [
        TimingError.stated(site) if same_sky else TimingError.of(site, satellite_m, frequency_hz)
        for site in sites.values()
    ]
    noise_m2 = means.covariance_m2(errors)
    estimates = (
        _estimate(means, noise_m2, accuracy_m * 2**doubling, sightings) for doubling in range(_DOUBLINGS)
    )
    stated = next(estimates)
    # An orbit that sways more than it claims is likely to be off by as much, so believe the data.
    estimate = stated
    if stated.excess > DOUBTFUL_EXCESS:
        estimate = next((wider for wider in estimates if wider.excess < DOUBTFUL_EXCESS**0.5), stated)
    others = len(names) - 1
    return Delays(
        names,
        np.pad(estimate.values[:others], (1, 0)),
        np.pad(estimate.covariance[:others, :others], (1, 0)),
        stated.excess,
        like_east(sites, satellite_m),
    )


def _estimate(means: Means, noise_m2: Floats, accuracy_m: float, sightings: Sightings) -> LinearFit:
    """The unknowns are the delays but the reference's, the orbit's constant error, and its free modes."""
    by_error = accuracy_m * means.slopes[:, :3]
    changing_m2 = _CHANGING_SHARE**2 * by_error @ by_error.T * means.fading(_CHANGING_TIME_S)
    others, modes = means.signs.shape[1] - 1, sightings.design.shape[1]
    design = np.block(
        [
            [means.signs[:, 1:], by_error, means.slopes[:, 3:]],
            [np.zeros((len(sightings.values), others + 3)), sightings.design],
        ]
    )
    return fit_linear(
        design,
        np.concatenate([means.values_m, sightings.values]),
        block_diag(noise_m2 + changing_m2, sightings.covariance),
        np.repeat([UNKNOWN_M, 1, UNKNOWN_M], [others, 3, modes]),
    )
