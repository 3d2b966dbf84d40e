"""Holds other people's orbits against one of ours, to find the name of the satellite that we hear.

Public elements are as far off as neighbours are apart, so the distance alone tells little. But they are good
radially, where a difference in eccentricity shows as a daily wave. So the difference of two orbits is split
into the terms of the Clohessy-Wiltshire solution, and each term is weighed by the error on its own axis.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import chain
from typing import Literal

import numpy as np

from geotdoa.center_service.approaches.history import Names
from geotdoa.center_service.approaches.uncertain_orbit import UncertainOrbit
from geotdoa.center_service.formats.orbits.orbit_files import TleHistory
from geotdoa.center_service.formats.orbits.satellites import Satellite
from geotdoa.center_service.network.targets import GEOSTATIONARY_RADIUS_M
from geotdoa.center_service.orbit.burns.habit import Habit, random_walk_rtn_m2
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import InputError
from geotdoa.common.times import DAY_S
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S

Verdict = Literal["match", "possible", "no"]
_BEST_FIRST: tuple[Verdict, ...] = ("match", "possible", "no")

_STEP_S = 1800.0
_FEWEST_TIMES = 6
# The terms that tell satellites apart, each as its axis and its shape. The axes are radial, east and north.
# The shapes are a constant, a drift over a day, and the cosine and sine of the daily wave.
_AXES, _SHAPES = np.transpose([(0, 0), (0, 2), (0, 3), (1, 0), (1, 1), (2, 2), (2, 3)])
_ECCENTRICITY, _LONGITUDE, _INCLINATION = slice(1, 3), 3, slice(5, 7)

# Against our orbits, each of those terms of Telstar 11N's public TLEs of 2023 errs by up to this much, RMS.
_TLE_SIGMA_M = np.array([1000.0, 7000.0, 10000.0])

# Judgements.
_LEAST_SIGMA_M = 500.0  # stated errors are often too small, and no two satellites are kept this close
# Of each term, between two satellites anywhere in a box of 0.1 degrees, with eccentricities of about 0.0003.
_SLOT_SPREAD_M = np.array([0.0, 12e3, 12e3, 30e3, 0.0, 30e3, 30e3])
_APART_EAST_M, _APART_RADIALLY_M = 73e3, 12.6e3  # 0.1 degrees, and 0.0003 in eccentricity
_RIVAL_SIGMAS = 5.0  # seven normal terms pass this once in a thousand times
_RULED_OUT_SIGMAS = 6.5  # with no match at hand, allow for elements that a burn has spoilt
_LEAST_ODDS = 10.0  # for a match, against a satellite of the slot that the files lack
_NEAR_M = 1.5e6  # two degrees of longitude


@dataclass(frozen=True, eq=False)
class Difference:
    """Another orbit minus ours."""

    distance_m: float  # RMS
    terms_m: Floats
    covariance_m2: Floats  # of the terms, if both orbits are of one satellite

    @cached_property
    def sigmas(self) -> float:
        """The Mahalanobis distance. It is near 2 for two orbits of one satellite."""
        return float(np.sqrt(self.terms_m @ np.linalg.solve(self.covariance_m2, self.terms_m)))

    @property
    def log_odds(self) -> float:
        """How much likelier the terms are for one satellite than for two in one slot: a Bayes factor."""
        of_two = replace(self, covariance_m2=self.covariance_m2 + np.diag(_SLOT_SPREAD_M**2))
        return (of_two.sigmas**2 + of_two.log_volume - self.sigmas**2 - self.log_volume) / 2

    @property
    def is_sharp(self) -> bool:
        """Whether the errors are small enough to rule out a satellite that is kept just apart."""
        sigmas_m = _RULED_OUT_SIGMAS * np.sqrt(np.diag(self.covariance_m2))
        return bool(sigmas_m[_LONGITUDE] < _APART_EAST_M and sigmas_m[_ECCENTRICITY].max() < _APART_RADIALLY_M)

    @property
    def log_volume(self) -> float:
        return float(np.linalg.slogdet(self.covariance_m2)[1])

    @property
    def east_deg(self) -> float:
        return float(np.degrees(self.terms_m[_LONGITUDE] / GEOSTATIONARY_RADIUS_M))

    @property
    def eccentricity(self) -> float:
        """The distance between the two eccentricity vectors."""
        return float(np.linalg.norm(self.terms_m[_ECCENTRICITY]) / GEOSTATIONARY_RADIUS_M)

    @property
    def inclination_deg(self) -> float:
        """The angle between the two planes."""
        return float(np.degrees(np.linalg.norm(self.terms_m[_INCLINATION]) / GEOSTATIONARY_RADIUS_M))


@dataclass(frozen=True, eq=False)
class Candidate:
    orbit: UncertainOrbit
    verdict: Verdict
    difference: Difference | None  # None if its orbit gives no positions on that day


def candidates(ours: UncertainOrbit, others: Iterable[UncertainOrbit]) -> list[Candidate]:
    """Each satellite once and the best first, by the last day of our data.

    A satellite is the `match` if it alone fits, and its orbit is sharp enough to tell it from a neighbour that
    is not among `others`.
    """
    end_s = ours.data_end_s or ours.path.end_s
    times_s = np.arange(end_s, max(end_s - DAY_S, ours.path.start_s), -_STEP_S)[::-1]
    day = _Day(times_s, ours.path.position_at(times_s), _variances_m2(ours.covariance_rtn_m2(times_s)))
    found = sorted(_sharpest([_candidate(day, orbit) for orbit in others]), key=_rank)
    fitting = [each.difference for each in found if each.verdict != "no"]
    match [apart for apart in fitting if not apart or apart.sigmas <= _RIVAL_SIGMAS]:
        case [Difference() as only] if only.is_sharp and only.log_odds >= math.log(_LEAST_ODDS):
            return [replace(each, verdict="match" if each.difference is only else "no") for each in found]
    return found


@dataclass(frozen=True, eq=False)
class _Day:
    times_s: Floats
    fixed_m: Floats
    variances_m2: Floats  # on the three axes


def _candidate(day: _Day, orbit: UncertainOrbit) -> Candidate:
    with suppress(InputError):  # a long list has satellites that have decayed
        if (covered := orbit.path.covers(day.times_s)).sum() >= _FEWEST_TIMES:
            difference = _difference(_Day(day.times_s[covered], day.fixed_m[covered], day.variances_m2), orbit)
            return Candidate(orbit, "no" if difference.sigmas > _RULED_OUT_SIGMAS else "possible", difference)
        # An orbit of other days cannot rule out a satellite that was then in this slot.
        nearest_s = np.clip(day.times_s[-1:], orbit.path.start_s, orbit.path.end_s)
        if not orbit.path.covers(nearest_s).all():
            nearest_s = np.array([orbit.path.start_s])
        apart_m = orbit.path.position_at(nearest_s)[0] - day.fixed_m.mean(axis=0)
        if np.hypot(*apart_m[:2]) < _NEAR_M:
            return Candidate(orbit, "possible", None)
    return Candidate(orbit, "no", None)


def _difference(day: _Day, orbit: UncertainOrbit) -> Difference:
    times_s, other_m = day.times_s, orbit.path.position_at(day.times_s)
    variances_m2 = _own_variances_m2(orbit, times_s) + day.variances_m2 + _LEAST_SIGMA_M**2
    since_s = times_s - times_s.mean()
    angle_rad = EARTH_RATE_RAD_S * since_s
    shapes = np.column_stack([np.ones(len(times_s)), since_s / DAY_S, np.cos(angle_rad), np.sin(angle_rad)])
    inverse = np.linalg.inv(shapes.T @ shapes)
    terms_m = (inverse @ shapes.T @ _offsets_m(day.fixed_m, other_m))[_SHAPES, _AXES]
    # Each term may err as much as its axis. A part of a day adds to that, since it cannot part the shapes.
    by_fit = inverse[np.ix_(_SHAPES, _SHAPES)] * np.equal.outer(_AXES, _AXES)
    distance_m = np.sqrt(np.mean(np.sum((other_m - day.fixed_m) ** 2, axis=1)))
    return Difference(float(distance_m), terms_m, (np.eye(len(_AXES)) + by_fit) * variances_m2[_AXES])


def _offsets_m(ours_m: Floats, other_m: Floats) -> Floats:
    """Radial, east and north (n, 3). The last two are arcs, so the far side of the ring is far in them too."""
    one, other = (np.linalg.norm(each_m, axis=1) for each_m in (ours_m, other_m))
    east_rad = np.angle((other_m[:, :2] @ [1, 1j]) / (ours_m[:, :2] @ [1, 1j]))
    north_rad = np.arcsin(other_m[:, 2] / other) - np.arcsin(ours_m[:, 2] / one)
    return np.column_stack([other - one, np.unwrap(east_rad) * one, north_rad * one])


def _own_variances_m2(orbit: UncertainOrbit, times_s: Floats) -> Floats:
    if not isinstance(orbit.path, TleHistory):
        return _variances_m2(orbit.covariance_rtn_m2(times_s))
    # The measured error holds the burns of the day on either side of the epoch, and older elements miss more.
    beyond_h = max(abs(orbit.path.age_s(times_s)).max() - DAY_S, 0) / 3600
    return np.asarray(_TLE_SIGMA_M**2 + _by_burns_m2(math.ceil(beyond_h)))


@cache
def _by_burns_m2(hours: int) -> Floats:
    """Of a satellite with the usual habit, over the day that ends so long after it was last known."""
    times_s = np.maximum(3600.0 * hours - np.arange(0, DAY_S, _STEP_S), 0)
    return _variances_m2(random_walk_rtn_m2(Habit.learnt().all_m2_s3, times_s, 0.0))


def _variances_m2(covariances_m2: Floats) -> Floats:
    return np.asarray(np.diagonal(covariances_m2.mean(axis=0)))


def _sharpest(found: Sequence[Candidate]) -> list[Candidate]:
    """Of the orbits of one satellite, the one with the least error."""
    kept: list[Candidate] = []
    by_number: dict[int | None, list[Names]] = defaultdict(list)  # so that a list of thousands stays quick
    for each in sorted(found, key=lambda each: each.difference.log_volume if each.difference else np.inf):
        names, number = Names.of(each.orbit), Satellite(norad_id=each.orbit.norad_id).real_norad_id
        alike = by_number[number] + by_number[None] if number else chain(*by_number.values())
        if not any(map(names.agree_with, alike)):
            kept.append(each)
            by_number[number].append(names)
    return kept


def _rank(each: Candidate) -> tuple[int, float]:
    return _BEST_FIRST.index(each.verdict), each.difference.sigmas if each.difference else np.inf
