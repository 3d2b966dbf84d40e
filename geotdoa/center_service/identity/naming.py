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
from geotdoa.center_service.network.targets import GEOSTATIONARY_RADIUS_M, SLOT_REACH_M
from geotdoa.center_service.orbit.burns.habit import Habit, random_walk_rtn_m2
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import InputError
from geotdoa.common.times import DAY_S
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S

Verdict = Literal["match", "possible", "no"]


_STEP_S = 1800.0
_FEWEST_TIMES = 6
# The terms that tell satellites apart, each as its axis and its shape. The axes are radial, east and north.
# The shapes are a constant, a drift over a day, and the cosine and sine of the daily wave.
_AXES, _SHAPES = np.transpose([(0, 0), (0, 2), (0, 3), (1, 0), (1, 1), (2, 2), (2, 3)])
_ECCENTRICITY, _LONGITUDE, _INCLINATION = slice(1, 3), 3, slice(5, 7)

# Against our orbits, each of those terms of Telstar 11N's public TLEs of 2023 errs by up to this much, RMS.
TLE_SIGMA_M = np.array([1000.0, 7000.0, 10000.0])

# Judgements.
LEAST_SIGMA_M = 500.0  # stated errors are often too small, and no two satellites are kept this close
# Of each term, between two satellites anywhere in a box of 0.1 degrees, with eccentricities of about 0.0003.
_SLOT_SPREAD_M = np.array([0.0, 12e3, 12e3, 30e3, 0.0, 30e3, 30e3])
_APART_EAST_M, _APART_RADIALLY_M = 73e3, 12.6e3  # 0.1 degrees, and 0.0003 in eccentricity
_RIVAL_SIGMAS = 5.0  # seven normal terms pass this once in a thousand times
RULED_OUT_SIGMAS = 6.5  # further, since a burn may have spoilt the elements
_SHARPER = len(_AXES) * math.log(4)  # in the log of a covariance's determinant: half the error on each term
_LEAST_ODDS = 10.0  # for a match, against a satellite of the slot that the files lack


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
    def names_it(self) -> bool:
        """Whether it fits well, with errors that would rule out a satellite that is kept just apart."""
        sigmas_m = RULED_OUT_SIGMAS * np.sqrt(np.diag(self.covariance_m2))
        is_sharp = sigmas_m[_LONGITUDE] < _APART_EAST_M and sigmas_m[_ECCENTRICITY].max() < _APART_RADIALLY_M
        return bool(is_sharp) and self.log_odds >= math.log(_LEAST_ODDS)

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
    disputed_by: str = ""  # a file with a sharper orbit of the same satellite, which does not fit


def candidates(ours: UncertainOrbit, others: Iterable[UncertainOrbit]) -> list[Candidate]:
    """Each satellite once and the best first, by the last day of our data.

    A satellite is the `match` if no other fits, and its orbit is sharp enough to tell it from one that is not
    among `others`, and is 0.1 degrees or 0.0003 in eccentricity away.
    """
    end_s = ours.data_end_s or ours.path.end_s
    times_s = np.arange(end_s, max(end_s - DAY_S, ours.path.start_s), -_STEP_S)[::-1]
    day = _Day(times_s, ours.path.position_at(times_s), _variances_m2(ours.covariance_rtn_m2(times_s)))
    groups = _by_satellite(_each_candidate(day, list(others)))
    found = sorted(map(_of_satellite, groups), key=_rank)
    match [each for each in found if each.verdict != "no" and _sigmas(each, 0.0) <= _RIVAL_SIGMAS]:
        case [only] if only.difference and only.difference.names_it and not only.disputed_by:
            return [replace(only, verdict="match"), *(each for each in found if each is not only)]
    return found


@dataclass(frozen=True, eq=False)
class _Day:
    times_s: Floats
    fixed_m: Floats
    variances_m2: Floats  # on the three axes


def _each_candidate(day: _Day, orbits: Sequence[UncertainOrbit]) -> list[Candidate]:
    """The orbits that cover the same times are compared together, since a list has thousands."""
    found, by_times = [Candidate(orbit, "no", None) for orbit in orbits], defaultdict(list)
    for index, orbit in enumerate(orbits):
        with suppress(InputError):  # a long list has satellites that have decayed
            if len(times_s := day.times_s[covered := orbit.path.covers(day.times_s)]) >= _FEWEST_TIMES:
                flown = index, orbit.path.position_at(times_s), _own_variances_m2(orbit, times_s)
                by_times[covered.tobytes()].append(flown)
            elif _was_in_slot(day, orbit):
                found[index] = Candidate(orbit, "possible", None)
    for key, alike in by_times.items():
        covered, (indices, others_m, variances_m2) = np.frombuffer(key, bool), zip(*alike, strict=True)
        part = _Day(day.times_s[covered], day.fixed_m[covered], day.variances_m2)
        for index, apart in zip(
            indices, _differences(part, np.array(others_m), np.array(variances_m2)), strict=True
        ):
            found[index] = Candidate(
                orbits[index], "no" if apart.sigmas > RULED_OUT_SIGMAS else "possible", apart
            )
    return found


def _was_in_slot(day: _Day, orbit: UncertainOrbit) -> bool:
    """An orbit of other days cannot rule out a satellite that was then in this slot."""
    nearest_s = np.clip(day.times_s[-1:], orbit.path.start_s, orbit.path.end_s)
    if not orbit.path.covers(nearest_s).all():
        nearest_s = np.array([orbit.path.start_s])
    apart_m = orbit.path.position_at(nearest_s)[0] - day.fixed_m.mean(axis=0)
    return bool(np.hypot(*apart_m[:2]) < SLOT_REACH_M)


def _differences(day: _Day, others_m: Floats, own_variances_m2: Floats) -> Iterable[Difference]:
    """Of some orbits, from their positions (orbits, n, 3) and their variances (orbits, 3)."""
    variances_m2 = own_variances_m2 + day.variances_m2 + LEAST_SIGMA_M**2
    since_s = day.times_s - day.times_s.mean()
    angle_rad = EARTH_RATE_RAD_S * since_s
    shapes = np.column_stack([np.ones(len(since_s)), since_s / DAY_S, np.cos(angle_rad), np.sin(angle_rad)])
    inverse = np.linalg.inv(shapes.T @ shapes)
    terms_m = (inverse @ shapes.T @ _offsets_m(day.fixed_m, others_m))[:, _SHAPES, _AXES]
    # Each term may err as much as its axis. A part of a day adds to that, since it cannot part the shapes.
    by_fit = inverse[np.ix_(_SHAPES, _SHAPES)] * np.equal.outer(_AXES, _AXES)
    distances_m = np.sqrt(np.mean(np.sum((others_m - day.fixed_m) ** 2, axis=2), axis=1))
    covariances_m2 = (np.eye(len(_AXES)) + by_fit) * variances_m2[:, None, _AXES]
    return map(Difference, distances_m.tolist(), terms_m, covariances_m2)


def _offsets_m(ours_m: Floats, other_m: Floats) -> Floats:
    """Radial, east and north (..., n, 3). The last two are arcs, so the ring's far side is far in them too."""
    one, other = (np.linalg.norm(each_m, axis=-1) for each_m in (ours_m, other_m))
    east_rad = np.angle((other_m[..., :2] @ [1, 1j]) / (ours_m[:, :2] @ [1, 1j]))
    north_rad = np.arcsin(other_m[..., 2] / other) - np.arcsin(ours_m[:, 2] / one)
    return np.stack([other - one, np.unwrap(east_rad) * one, north_rad * one], axis=-1)


def _own_variances_m2(orbit: UncertainOrbit, times_s: Floats) -> Floats:
    if not isinstance(orbit.path, TleHistory):
        return _variances_m2(orbit.covariance_rtn_m2(times_s))
    # The measured error holds the burns of the day on either side of the epoch, and older elements miss more.
    beyond_h = max(abs(orbit.path.age_s(times_s)).max() - DAY_S, 0) / 3600
    return np.asarray(TLE_SIGMA_M**2 + _by_burns_m2(math.ceil(beyond_h)))


@cache
def _by_burns_m2(hours: int) -> Floats:
    """Of a satellite with the usual habit, over the day that ends so long after it was last known."""
    times_s = np.maximum(3600.0 * hours - np.arange(0, DAY_S, _STEP_S), 0)
    return _variances_m2(random_walk_rtn_m2(Habit.learnt().all_m2_s3, times_s, 0.0))


def _variances_m2(covariances_m2: Floats) -> Floats:
    return np.asarray(np.diagonal(covariances_m2.mean(axis=0)))


def _by_satellite(found: Iterable[Candidate]) -> list[list[Candidate]]:
    by_number: dict[int | None, list[list[Candidate]]] = defaultdict(list)  # so that long lists stay quick
    for each in found:
        names, number = Names.of(each.orbit), Satellite(norad_id=each.orbit.norad_id).real_norad_id
        groups = by_number[number] + by_number[None] if number else chain(*by_number.values())
        if own := next((g for g in groups if all(names.agree_with(Names.of(c.orbit)) for c in g)), None):
            own.append(each)
        else:
            by_number[number].append([each])
    return list(chain(*by_number.values()))


def _of_satellite(own: Sequence[Candidate]) -> Candidate:
    """By the orbit that fits best. One that does not fit may be an old prediction, so it rules nothing out."""
    known = [(each, each.difference) for each in own if each.difference]
    if len(own) == 1 or not known:
        return min(own, key=_rank)
    best, apart = max(known, key=lambda pair: (pair[0].verdict != "no", pair[1].log_odds))
    against = (c for c, d in known if c.verdict == "no" and d.log_volume < apart.log_volume - _SHARPER)
    norad_id = next(filter(None, (each.orbit.norad_id for each in (best, *own))), None)
    disputed_by = next((each.orbit.source for each in against), "")
    return replace(best, orbit=replace(best.orbit, norad_id=norad_id), disputed_by=disputed_by)


def _sigmas(each: Candidate, unknown: float) -> float:
    return each.difference.sigmas if each.difference else unknown


def _rank(each: Candidate) -> tuple[bool, float]:
    return each.verdict == "no", _sigmas(each, math.inf)
