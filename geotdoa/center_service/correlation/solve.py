"""From baselines to one arrival for each recording in each second.

Let t count samples of the signal, from the origin of the group's locks. A recording holds t at the index

    t + lock + lag + stretch * t

Its lock is known. Its small `lag` beyond that and its `stretch` are found in each second by `adjust`, from
the differences that the baselines measured: first the stretches, and then the lags at t = 0.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from geotdoa.center_service.correlation.baselines import AnyRecording, Baseline, Lock, Recording, lock_between
from geotdoa.common.arrays import Bools, Floats, Ints
from geotdoa.common.wgs84 import LIGHT_M_S

# These three constants only keep the equations solvable, and their exact values do not matter.
_RIDGE = 1e-6  # of the least weight
_LEAST_VARIANCE = 1e-5  # of the largest; with the ridge, it keeps the condition of N near 1e11 at worst
_LINKED_VARIANCE = 1e-3  # of 1 / ridge: a thousand times a baseline's, and a thousandth of an unlinked one's

# A blunder is a residual beyond so many sigmas plus a floor. Judgements: it is to catch a wrong peak, which is
# samples away. The floor keeps small biases of a strong signal, whose sigma is tiny, from counting.
_BLUNDER_SIGMAS = 6.0
_BLUNDER_FLOOR_SAMPLES = 0.3

# A triangle is open if its mean is beyond so many standard errors plus a floor. Judgements: each triangle is
# tested 1440 times a day, so chance must be rare. The floor, 0.3 m at 50 MS/s, is twice the bias that F has
# between stations of unlike signal.
_OPEN_SIGMAS = 6.0
_OPEN_FLOOR_SAMPLES = 0.05
_MIN_SECONDS = 3  # to give a misclosure at all
_SECONDS_TO_TRUST = 10  # with fewer, the standard error is too uncertain to go below the expected one

_SECONDS = np.arange(61)  # with room for a leap second


@dataclass(frozen=True)
class Adjustment:
    values: Floats  # (second, recording)
    covariance: Floats  # (second, recording, recording)
    linked_below: float  # a difference with a larger variance was not measured

    def difference(self, i: int, j: int) -> tuple[Floats, Floats]:
        """Value `i` less value `j` in each second, and its variance."""
        c = self.covariance
        return self.values[:, i] - self.values[:, j], c[:, i, i] + c[:, j, j] - 2 * c[:, i, j]


def adjust(design: Floats, differences: Floats, variance: Floats, held: Bools) -> Adjustment:
    """Weighted least squares in each second: one value for each recording, from measured differences of them.

    A baseline from a to b measures d = x[b] - x[a]. The design matrix A has a row for each baseline, with -1 at
    a and +1 at b. W holds the baselines' weights, 1 / variance, or 0 in a second that lacks the baseline.
    Setting the gradient of (d - A x)' W (d - A x) + ridge * x'x to zero gives

        x = N^-1 A' W d,    covariance = N^-1,    N = A' W A + ridge * I

    Differences leave a common offset of all x free, so A' W A alone has no inverse. The ridge is a very weak
    prior of x = 0 that fixes the offset. It drops out of a difference that baselines link. One that they do not
    link gets a variance near 1 / ridge, which is how it is recognised.

    `differences` and `held` are by (second, baseline), and `variance` is by baseline.
    """
    weights = held / np.maximum(variance, _LEAST_VARIANCE * variance.max())
    ridge = _RIDGE / variance.max()
    weighted_transpose = design.T * weights[:, None, :]  # A' W, by (second, recording, baseline)
    normal = weighted_transpose @ design + ridge * np.eye(design.shape[1])
    right_side = (weights * differences) @ design
    values = np.linalg.solve(normal, right_side[..., None])[..., 0]
    return Adjustment(values, covariance=np.linalg.inv(normal), linked_below=_LINKED_VARIANCE / ridge)


def adjust_without_blunders(
    design: Floats, lags: Floats, variance: Floats, held: Bools
) -> tuple[Adjustment, Bools]:
    """In each second with a blunder, drop the worst baseline and fit again. Also returns what is still held.

    One blunder spreads into the other residuals, so only one is dropped at a time.
    """
    held = held.copy()
    limit = _BLUNDER_SIGMAS * variance**0.5 + _BLUNDER_FLOOR_SAMPLES
    while True:  # each round drops a baseline, so it ends
        adjusted = adjust(design, lags, variance, held)
        residuals = np.where(held, lags - adjusted.values @ design.T, 0.0)
        share_of_limit = np.abs(residuals) / limit
        bad_seconds = np.flatnonzero(share_of_limit.max(axis=1) > 1)
        if not len(bad_seconds):
            return adjusted, held
        held[bad_seconds, share_of_limit[bad_seconds].argmax(axis=1)] = False


@dataclass(frozen=True)
class Triangle:
    stations: frozenset[str]
    misclosure_m: float  # the minute's mean
    is_open: bool  # the misclosure is larger than noise explains


def triangles_of(baselines: Sequence[Baseline], lags: Floats, held: Bools) -> list[Triangle]:
    """Each triangle whose three sides were measured. `lags` and `held` are by (second, baseline).

    Whatever belongs to a station, such as its clock, trigger and cables, cancels in lag(a, b) + lag(b, c) +
    lag(c, a). What is left is noise, or an error of a baseline itself, such as an echo.
    """
    lag: dict[Recording, dict[Recording, Floats]] = defaultdict(dict)  # [from][to], NaN where it is not held
    variance = {frozenset((baseline.a, baseline.b)): baseline.lag_variance for baseline in baselines}
    for baseline, its_lags in zip(baselines, np.where(held, lags, np.nan).T, strict=True):
        lag[baseline.a][baseline.b] = its_lags
        lag[baseline.b][baseline.a] = -its_lags
    triangles = []
    for a, b, c in combinations(lag, 3):
        if not (b in lag[a] and c in lag[b] and a in lag[c]):
            continue
        misclosures = lag[a][b] + lag[b][c] + lag[c][a]
        misclosures = misclosures[~np.isnan(misclosures)]
        count = len(misclosures)
        if count < _MIN_SECONDS:
            continue
        mean, standard_error = float(misclosures.mean()), misclosures.std(ddof=1) / count**0.5
        if count < _SECONDS_TO_TRUST:
            expected = sum(variance[frozenset(side)] for side in combinations((a, b, c), 2)) / count
            standard_error = max(standard_error, expected**0.5)
        limit = _OPEN_SIGMAS * standard_error + _OPEN_FLOOR_SAMPLES
        triangles.append(
            Triangle(
                stations=frozenset((a.station, b.station, c.station)),
                misclosure_m=mean * LIGHT_M_S / a.grid_hz,
                is_open=bool(abs(mean) > limit),
            )
        )
    return triangles


@dataclass(frozen=True)
class Arrivals:
    """Sample `reference_index` of one recording is sample `index` of another, in each of some seconds."""

    seconds: Ints
    reference_index: float
    index: Floats
    index_variance: Floats
    stretch: Floats
    stretch_variance: Floats


@dataclass(frozen=True)
class SolvedGroup:
    """Recordings that hold the same signal, with the lag and the stretch of each in each second."""

    group: Mapping[Recording, Lock]
    baselines: Sequence[Baseline]
    triangles: list[Triangle]
    _lags: Adjustment  # beyond the locks, at t = 0
    _stretches: Adjustment

    def strength(self, station: str) -> float:
        """That of the station's best baseline."""
        return max((b.strength for b in self.baselines if station in (b.a.station, b.b.station)), default=0.0)

    def arrivals(self, recording: Recording, reference: Recording) -> Arrivals:
        """Taken in the middle of the two recordings' overlap, where an error of the rate matters least."""
        members = list(self.group)
        i, j = members.index(recording), members.index(reference)
        lag, lag_variance = self._lags.difference(i, j)
        stretch, stretch_variance = self._stretches.difference(i, j)

        lock = lock_between(self.group, reference, recording)
        overlap_start, overlap_end = max(0, -lock.lag), min(reference.length, recording.length - lock.lag)
        middle = (overlap_start + overlap_end) / 2  # an index into the reference
        middle_t = middle - self.group[reference].lag
        index = middle + lock.lag_at(_SECONDS) + lag + stretch * middle_t

        linked = lag_variance < self._lags.linked_below
        return Arrivals(
            seconds=_SECONDS[linked],
            reference_index=middle,
            index=index[linked],
            index_variance=lag_variance[linked],
            stretch=stretch[linked],
            stretch_variance=stretch_variance[linked],
        )


def solve(locks: Mapping[AnyRecording, Lock], baselines: Sequence[Baseline]) -> SolvedGroup:
    """Solve the recordings that hold one signal, from their locks and at least one baseline between them."""
    group: dict[Recording, Lock] = dict(locks.items())
    column = {recording: i for i, recording in enumerate(group)}
    design = np.zeros((len(baselines), len(group)))
    held = np.zeros((len(_SECONDS), len(baselines)), bool)
    lags, stretches = np.zeros(held.shape), np.zeros(held.shape)
    for k, baseline in enumerate(baselines):
        design[k, column[baseline.a]] = -1
        design[k, column[baseline.b]] = 1
        seconds = baseline.seconds
        held[seconds, k] = True
        stretches[seconds, k] = baseline.stretch
        lags[seconds, k] = baseline.lag - lock_between(group, baseline.a, baseline.b).lag_at(seconds)

    stretch_variance = np.array([baseline.stretch_variance for baseline in baselines])
    adjusted_stretches = adjust(design, stretches, stretch_variance, held)

    # Each lag was measured in the middle of its own overlap. They close only once all are moved to t = 0.
    middles_t = [baseline.middle - group[baseline.a].lag for baseline in baselines]
    lags -= (adjusted_stretches.values @ design.T) * middles_t
    lag_variance = np.array([baseline.lag_variance for baseline in baselines])
    adjusted_lags, held = adjust_without_blunders(design, lags, lag_variance, held)
    return SolvedGroup(group, baselines, triangles_of(baselines, lags, held), adjusted_lags, adjusted_stretches)
