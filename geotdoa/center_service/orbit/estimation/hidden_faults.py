"""What a faulty station, or a config that claims too much, may have done to the orbit without showing plainly.

Each part of the timing error (the constants, the daily waves, the drifts) moves the orbit in some mixes of the
stations, and shows in the residuals in the others. The fit widens a part for all stations alike. That is too
little if the one station whose error shows least is the one at fault.

So each part is weighed anew under many hypotheses: that it is as stated, that one station's is 2, 4, 8... times
larger, and that every station's is at the adopted level or above. The data are linear in the part's values x,
and a hypothesis is a Gaussian prior on x. With the data's normal matrix N and pull b, and the prior's sigmas on
the diagonal of S,

    P = (N + S^-2)^-1,    mean = P b,    log Bayes factor = (b^T P b - log det(S N S + I)) / 2

The adopted orbit's mean square error is then an average over the hypotheses. A rare large error adds little to
a mean square, so the sigma is widened further until an error of `_TAIL_SIGMAS` is rarer than `_TAIL_CHANCE`.

The less a station's fault would show, the larger it could be, without end. A margin for all of those would make
a sound network's sigma many times its error. So at a station that the others can hardly check, only small
faults are allowed for unseen. A fault of f times the stated size counts there once the data favour it by odds
of f, which by Markov's inequality sound data do less than once in f times. Such stations are named.

All of this is plain linear algebra, with x counted in the sigmas that the fit adopted.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaincc, softmax

from geotdoa.center_service.orbit.model.timing import Part
from geotdoa.common.arrays import Bools, Floats, Ints

# All are judgements.
_STATION_ODDS = 0.1  # that one of the stations is at fault in a part
_STATION_FACTORS = 2.0 ** np.arange(1, 15)  # by which it then exceeds its stated sigma; each is as likely
_NETWORK_ODDS = {1.0: 0.01, 2.0: 0.005, 4.0: 0.001}  # that all stations have this factor on the adopted level
_TAIL_SIGMAS, _TAIL_CHANCE = 4.0, 3e-4
# The largest fault that counts unseen falls between these two values of a station's blindness. Larger faults
# fade out by this power. A step in either would make the sigma jump from one day to the next.
_BLINDNESS, _UNSEEN_FACTORS, _FADING = (8.0, 16.0), (64.0, 3.0), 6
_REST_FREEDOM = 3.0  # the error from all other causes is taken as a sum of so many like squares

_NO_STATION = -1


@dataclass(frozen=True, eq=False)
class PartEstimate:
    """One part of the timing error as the fit left it, with all other parameters integrated out."""

    values: Floats  # (m,)
    covariance: Floats  # (m, m)
    stated: Floats  # (m,): the sigmas that the config gives, which are 1 unless the fit has widened them
    station: Ints  # (m,)
    metric_m2: Floats  # (m, m): an error d of the values gives the orbit a mean square error of d^T metric d
    rest_m2: float  # the orbit's mean square error if the values were known


class _Posterior(NamedTuple):
    """Its covariance is base + root root^T. A station's hypotheses share the base, which keeps them small."""

    mean: Floats
    base: Floats  # (m, m)
    root: Floats  # (m, a few)
    log_factor: float


def _under_prior(normal: Floats, pull: Floats, sigmas: Floats) -> _Posterior:
    scale = np.outer(sigmas, sigmas)
    scaled_normal = normal * scale + np.eye(len(pull))
    covariance = np.linalg.inv(scaled_normal) * scale
    mean = covariance @ pull
    log_factor = (mean @ pull - np.linalg.slogdet(scaled_normal)[1]) / 2
    return _Posterior(mean, covariance, np.empty((len(pull), 0)), float(log_factor))


def _under_faults(
    as_stated: _Posterior, normal: Floats, pull: Floats, stated: Floats, is_own: Bools
) -> Iterator[_Posterior]:
    """For each of `_STATION_FACTORS` f on the values of one station.

    The fault is a further term z of the variance f^2 - 1 in each of those values, counted in stated sigmas. Let
    the columns E add it to x. Once the rest of x has adjusted, z moves x by U = E - P N E = P S^-2 E, and has
    the normal matrix E^T N U and the pull U^T b. On that matrix's own axes the parts of z are independent.
    """
    moves = as_stated.base[:, is_own] / stated[is_own]  # U
    strengths, axes = np.linalg.eigh((stated[is_own, None] * normal[is_own]) @ moves)
    strengths, moves = np.maximum(strengths, 0), moves @ axes
    pulls = pull @ moves
    for prior_variance in _STATION_FACTORS**2 - 1:
        variances = prior_variance / (1 + prior_variance * strengths)
        log_gain = (variances @ pulls**2 - np.log1p(prior_variance * strengths).sum()) / 2
        mean = as_stated.mean + moves @ (variances * pulls)
        yield _Posterior(mean, as_stated.base, moves * np.sqrt(variances), as_stated.log_factor + log_gain)


class Hypotheses:
    """Arrays have one row for each hypothesis. The first is that all is as stated."""

    def __init__(self, part: PartEstimate) -> None:
        self.part = part
        size = len(part.values)
        posterior_normal = np.linalg.inv(part.covariance)
        strengths, axes = np.linalg.eigh(posterior_normal - np.eye(size))
        normal = (axes * np.maximum(strengths, 0)) @ axes.T  # rounding must not make it negative
        pull = posterior_normal @ part.values

        self.station, factors, log_priors = _priors(part)
        scales = [part.stated, *(np.full(size, factor) for factor in _NETWORK_ODDS)]
        self._posteriors = [_under_prior(normal, pull, sigmas) for sigmas in scales]
        as_stated = self._posteriors[0]
        for station in np.unique(part.station):
            self._posteriors += _under_faults(as_stated, normal, pull, part.stated, part.station == station)
        self._shift = np.array([each.mean for each in self._posteriors]) - part.values

        log_factors = np.array([each.log_factor for each in self._posteriors])
        log_unseen = np.interp(self._blindness, _BLINDNESS, np.log(_UNSEEN_FACTORS))
        fading = _FADING * np.maximum(np.log(factors) - log_unseen, 0)
        is_shown = log_factors > log_factors[0] + np.log(factors)
        self.probability = softmax(log_priors + log_factors - np.where(is_shown, 0, fading))

    @cached_property
    def _spread_m2(self) -> Floats:
        """tr(M P): what the covariance P of the values adds to the orbit's mean square error."""
        metric_m2 = self.part.metric_m2
        return np.array(
            [np.vdot(metric_m2, p.base) + np.vdot(metric_m2 @ p.root, p.root) for p in self._posteriors]
        )

    @cached_property
    def _blindness(self) -> Floats:
        """The factor by which the sigma would grow if the orbit had to do without the blamed station's part.

        Under its widest prior a station's part counts for nothing.
        """
        error_m2 = self.part.rest_m2 + self._spread_m2
        widest_m2 = np.array([error_m2[self.station == station].max() for station in self.station])
        return np.where(self.station == _NO_STATION, 1.0, np.sqrt(widest_m2 / error_m2[0]))

    @property
    def unchecked(self) -> Ints:
        """The stations whose faults the others can hardly see."""
        return np.unique(self.station[self._blindness > _BLINDNESS[0]])

    @property
    def values(self) -> Floats:
        """The part's values, averaged over the hypotheses."""
        return np.asarray(self.part.values + self.probability @ self._shift)

    @property
    def fault_probability(self) -> float:
        return float(1 - self.probability[0])

    def probability_of(self, station: int) -> float:
        """The probability that this station alone is at fault."""
        return float(self.probability[self.station == station].sum())

    def extra_root(self) -> Floats:
        """A root (m, k) of what must be added to the covariance of the values. It takes nothing away."""
        part = self.part
        root = self._root(self._mean_square(self.probability) - part.covariance)

        have_m2 = part.rest_m2 + np.sum(part.metric_m2 * (part.covariance + root @ root.T))
        limit_m2 = _TAIL_SIGMAS**2 * have_m2
        if self._chance_beyond(limit_m2).sum() <= _TAIL_CHANCE:
            return root
        log_widening = brentq(
            lambda x: self._chance_beyond(limit_m2 * np.exp(x)).sum() - _TAIL_CHANCE, 0, 50, xtol=0.01
        )
        # The margin goes in the directions in which the rare large errors lie.
        tail = self._mean_square(self._chance_beyond(limit_m2 * np.exp(log_widening)))
        margin_m2 = have_m2 * np.expm1(log_widening)
        return np.hstack([root, self._root(tail * margin_m2 / np.sum(part.metric_m2 * tail))])

    def _mean_square(self, weights: Floats) -> Floats:
        """The weighted sum over the hypotheses of the mean square (m, m) of the values' error."""
        total = (self._shift.T * weights) @ self._shift
        for weight, each in zip(weights, self._posteriors, strict=True):
            total += weight * (each.base + each.root @ each.root.T)
        return np.asarray(total)

    def _root(self, covariance: Floats) -> Floats:
        """A root of the positive part of a covariance, on the axes that the orbit's error gives it."""
        weights_m2, axes = np.linalg.eigh(self.part.metric_m2)
        weights_m = np.sqrt(np.maximum(weights_m2, 1e-12 * weights_m2[-1]) + 1e-30)
        to_metres = weights_m[:, None] * axes.T
        variances_m2, turn = np.linalg.eigh(to_metres @ covariance @ to_metres.T)
        return np.asarray((axes / weights_m) @ turn * np.sqrt(np.maximum(variances_m2, 0)))

    def _chance_beyond(self, limit_m2: float) -> Floats:
        """The chance that each hypothesis holds and the orbit's mean square error is past a limit."""
        mean_m2, variance_m4 = self._moments
        # A sum of squared Gaussians is near the gamma distribution of the same mean and variance.
        return np.asarray(
            self.probability * gammaincc(mean_m2**2 / variance_m4, limit_m2 * mean_m2 / variance_m4)
        )

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """With d ~ N(s, P), d^T M d has the mean s^T M s + tr(M P) and variance 4 s^T M P M s + 2 tr(MPMP)."""
        part, weighted_shift = self.part, self._shift @ self.part.metric_m2
        mean_m2 = np.sum(weighted_shift * self._shift, axis=1) + self._spread_m2
        variance_m4, base = np.empty(len(mean_m2)), None
        for i, (each, shift) in enumerate(zip(self._posteriors, weighted_shift, strict=True)):
            if each.base is not base:
                base, weighted_base = each.base, part.metric_m2 @ each.base
            weighted = weighted_base + (part.metric_m2 @ each.root) @ each.root.T  # M P
            variance_m4[i] = 4 * shift @ (self._shift[i] @ weighted) + 2 * np.sum(weighted * weighted.T)
        return mean_m2 + part.rest_m2, variance_m4 + 2 * part.rest_m2**2 / _REST_FREEDOM


@dataclass(frozen=True, eq=False)
class PartRows:
    """One part of the timing error in a least-squares problem whose errors are a root L times unit errors."""

    root: Floats  # (m, unit errors): the part's rows of L
    values: Floats
    stated: Floats
    station: Ints


def margin(
    parts: Mapping[Part, PartRows], state_root: Floats, weights: Floats, total_m2: float
) -> tuple[dict[Part, Hypotheses], list[Floats]]:
    """Each part's hypotheses, and the roots of what they add to the covariance of the state.

    `state_root` (n, 3 or 6, unit errors) is the state's share of L. `weights` (n,) take the mean over the arc,
    in which the position has the mean square error `total_m2`.
    """
    hypotheses, roots = {}, []
    for name, part in parts.items():
        covariance = part.root @ part.root.T
        by_values = state_root @ np.linalg.solve(covariance, part.root).T  # the regression on the part's values
        metric_m2 = np.einsum("n,nsi,nsj->ij", weights, by_values[:, :3], by_values[:, :3])
        rest_m2 = max(total_m2 - float(np.sum(metric_m2 * covariance)), 1e-6 * total_m2)
        estimate = PartEstimate(part.values, covariance, part.stated, part.station, metric_m2, rest_m2)
        hypotheses[name] = Hypotheses(estimate)
        extra = hypotheses[name].extra_root()
        roots.append(by_values @ extra)
        total_m2 += float(np.sum(metric_m2 * (extra @ extra.T)))
    return hypotheses, roots


def unchecked_stations(hypotheses: Mapping[Part, Hypotheses]) -> list[int]:
    return sorted({int(station) for weighed in hypotheses.values() for station in weighed.unchecked})


def _priors(part: PartEstimate) -> tuple[Ints, Floats, Floats]:
    """For each hypothesis: the one station that it blames, its factor, and its log prior odds."""
    stations = np.unique(part.station)
    each_odds = _STATION_ODDS / len(stations) / len(_STATION_FACTORS)
    hypotheses = [(_NO_STATION, 1.0, 1.0)]
    hypotheses += [(_NO_STATION, factor, odds) for factor, odds in _NETWORK_ODDS.items()]
    hypotheses += [(station, factor, each_odds) for station, factor in product(stations, _STATION_FACTORS)]
    blamed, factors, odds = map(np.array, zip(*hypotheses, strict=True))
    return blamed, factors, np.log(odds)
