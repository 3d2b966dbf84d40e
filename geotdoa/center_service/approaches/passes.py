"""Each pass of two satellites, with its errors and its probability of collision, with and without burns."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from geotdoa.center_service.approaches.collision import RelativeMotion, collision_probability
from geotdoa.center_service.approaches.separation import (
    Separation,
    closest_times,
    closing_ends,
    common_runs,
    separation,
)
from geotdoa.center_service.approaches.uncertain_orbit import UncertainOrbit
from geotdoa.center_service.catalog.screening_file import Approach
from geotdoa.common.arrays import Floats

_STEP_S = 900.0  # a spline through such steps follows a swing of 10 km to a centimetre
_LEAST_STEP_S = 1.0
_FINE_WHOLE_FROM = 0.01  # the fine figure of a whole week takes most of a second


class Passes(NamedTuple):
    approaches: list[Approach]
    probability: float  # of a collision at any time after the data; the graver of the two cases


def passes(one: UncertainOrbit, other: UncertainOrbit, radius_m: float, digits: int = 1) -> Passes:
    """Each minimum of the distance, and each end of an orbit at which the two are still closing.

    A pass lasts from the greatest distance before it to the greatest after it. `radius_m` is for a satellite
    that states none, and lengths are rounded to `digits`.
    """
    ends_s = closing_ends(one.path, other.path)
    all_s = np.union1d(closest_times(one.path, other.path), ends_s)
    radii_m = (one.radius_m or radius_m) + (other.radius_m or radius_m)
    data_end_s = min((orbit.data_end_s for orbit in (one, other) if orbit.data_end_s), default=-np.inf)
    approaches, to_come = list[Approach](), [0.0]
    for run_s in common_runs(one.path, other.path):
        closest_s = all_s[(all_s >= run_s[0]) & (all_s <= run_s[-1])]
        found = separation(one, other, _times_through(closest_s, run_s[0], run_s[-1]))
        stretch, places = _Stretch(found, radii_m), np.searchsorted(found.times_s, closest_s).tolist()
        approaches += stretch.approaches(places, ends_s, digits)
        if run_s[-1] > data_end_s:
            to_come.append(
                max(stretch.probabilities(max(data_end_s, run_s[0]), run_s[-1], fine_from=_FINE_WHOLE_FROM))
            )
    # Both figures are drawn by chance, and the whole must not come out below one of its parts.
    parts = [each.probability or 0.0 for each in approaches if each.time_s > data_end_s]
    return Passes(approaches, _rounded(min(max([sum(to_come), *parts]), 1.0)))


def _times_through(closest_s: Floats, first_s: float, last_s: float) -> Floats:
    """The closest times, and even ones between that do not hang on where the orbits begin and end."""
    even_s = np.r_[
        first_s, np.arange(np.ceil(first_s / _STEP_S + 0.1), last_s / _STEP_S - 0.1) * _STEP_S, last_s
    ]
    is_apart = abs(even_s[:, None] - closest_s).min(axis=1, initial=np.inf) > _LEAST_STEP_S
    return np.union1d(even_s[is_apart], closest_s)


class _Stretch:
    """The separation over a time that both orbits cover without a gap."""

    def __init__(self, found: Separation, radii_m: float) -> None:
        self._found, self._radii_m = found, radii_m
        self._no_burn = RelativeMotion(found.times_s, found.rtn_m, found.no_burn)
        self._others = [RelativeMotion(found.times_s, found.rtn_m, c) for c in (found.quiet, found.with_habits)]

    def probabilities(self, start_s: float, end_s: float, **options: float) -> tuple[float, float]:
        """If neither burns, and with their habits.

        The allowance for a burn that hides in the data can thin out a near pass, as the habits do. So the first
        figure is the graver of those with and without that allowance.
        """

        def of(motion: RelativeMotion) -> float:
            return _rounded(collision_probability(motion, self._radii_m, start_s, end_s, **options))

        no_burn, so_far = of(self._no_burn), slice(np.searchsorted(self._found.times_s, end_s) + 1)
        quiet, with_habits = (
            no_burn if np.array_equal(each.covariance[so_far], self._found.no_burn[so_far]) else of(each)
            for each in self._others
        )
        return max(quiet, no_burn), with_habits

    def approaches(self, places: list[int], closing_ends_s: Floats, digits: int) -> Iterator[Approach]:
        """At these indices of its times."""
        found = self._found
        times_s, distance_m = found.times_s, found.distance_m
        farthest_s = [
            times_s[a + 1 + distance_m[a + 1 : b].argmax()] if b > a + 1 else (times_s[a] + times_s[b]) / 2
            for a, b in pairwise(places)
        ]
        edges_s = [times_s[0], *farthest_s, times_s[-1]]
        sigmas_m, least_m = (found.sigmas_m(each).round(digits) for each in (found.with_habits, found.no_burn))
        for place, span_s in zip(places, pairwise(edges_s), strict=False):
            no_burn, with_habits = self.probabilities(*span_s)
            yield Approach(
                time_s=float(times_s[place]),
                distance_m=round(float(distance_m[place]), digits),
                sigma_m=float(sigmas_m[place, 0]),
                rtn_m=tuple(found.rtn_m[place].round(digits).tolist()),
                sigma_rtn_m=tuple(sigmas_m[place, 1:].tolist()),
                covariance_rtn_m2=tuple(map(tuple, found.with_habits[place, :3, :3].round(4).tolist())),
                is_closing=times_s[place] in closing_ends_s,
                no_burn_sigma_m=float(least_m[place, 0]),
                no_burn_sigma_rtn_m=tuple(least_m[place, 1:].tolist()),
                no_burn_probability=no_burn,
                habit_probability=with_habits,
                probability=max(no_burn, with_habits),
            )


def _rounded(probability: float) -> float:
    return float(f"{probability:.3e}")
