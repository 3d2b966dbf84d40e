"""Joins sightings into satellites, from as little as one place in each band.

The service links traces only on proof, which takes hours of points. A survey gives the likeliest account
of what it has. Each kind of satellite moves as a Gaussian process, and a sighting goes to the satellite that
predicts it best, or else begins a new one (Rasmussen and Williams, "Gaussian Processes for Machine Learning",
2006: equation 2.30 for the evidence, and 4.17 for the Matern covariance).
"""

import math
from bisect import insort
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from operator import itemgetter

import numpy as np
from scipy.optimize import linear_sum_assignment

from geotdoa.center_service.identity.evidence import log_evidence
from geotdoa.center_service.identity.track import DELAY_M
from geotdoa.center_service.tools.survey.sightings import M_PER_DEG, Sighting
from geotdoa.common.arrays import Floats
from geotdoa.common.times import DAY_S
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S

# All of these are judgements. The kinds are: kept in a box, burning, inclined, and drifting along the ring.
_KIND_SHARES = np.array([0.85, 0.03, 0.1, 0.02])
# The terms of their motion: slow, daily and half-daily to the east, and slow and daily to the north. Each has a
# sigma and the time in which it changes.
_AXES, _TURNS_A_DAY = np.array([0, 0, 0, 1, 1]), np.array([0, 1, 2, 0, 1])
_SIGMAS_M = 1e3 * np.array(
    [[20, 20, 0, 2, 25], [30, 20, 0, 2, 40], [50, 30, 100, 5, 3000], [1e4, 40, 0, 5, 100]]
)
_TIMES_S = DAY_S * np.array([[4, 10, 1, 1, 3], [1, 1, 1, 1, 0.5], [10, 10, 30, 1, 30], [20, 10, 1, 1, 10]])
_SLOT_M = 100e3  # a new satellite is expected within about this of any other, since slots are shared
_KNOWN_ODDS, _SAME_BAND_ODDS = 10.0, 100.0  # that a sighting is of a known satellite, and of one in its band
_BURNS_A_DAY = 0.3
_REMEMBERED = 10  # sightings from which the next is predicted
_NEAR_DEG, _FASTEST_DEG_A_DAY = 1.0, 5.0
_ON_EQUATOR_DEG = 0.3
_ONE_PEAK_M = 1000.0  # two samples of lag, on a baseline of 1000 km
_OFTEN = 3  # minutes; a ghost's place does not follow an orbit for so many


@dataclass(frozen=True, eq=False)
class Heard:
    """A satellite, as its sightings. The latest comes first."""

    sightings: Sequence[Sighting]

    @property
    def last(self) -> Sighting:
        return self.sightings[0]

    @cached_property
    def recent(self) -> list[Sighting]:
        """Those of its last day. Across a longer time, two satellites of one slot may have been confused."""
        return [each for each in self.sightings if each.time_s >= self.last.time_s - DAY_S]

    @property
    def longitude_deg(self) -> float:
        """The mean over a day, as far as the sightings show it."""
        return (self._mean_east_m[0] / M_PER_DEG + 180) % 360 - 180

    @property
    def longitude_sigma_deg(self) -> float:
        """Without the delays' errors, which move neighbours alike."""
        return self._mean_east_m[1] / M_PER_DEG

    @property
    def latitude_deg(self) -> float:
        """At the last of the times when the most stations heard it."""
        return max(self.recent, key=lambda each: min(each.stations, 3)).latitude_deg

    @cached_property
    def _mean_east_m(self) -> tuple[float, float]:
        """With its sigma. It is the slow term at the last sighting, by the likeliest kind."""
        offsets_m, covariances_m2, middle_m = _process(self.recent, delay_m=0.0)
        kind = int(np.argmax(_log_evidences(self.recent)))
        lags_s = np.array([each.time_s - self.last.time_s for each in self.recent])
        slow_m2 = _terms_m2(lags_s)[kind, 0] + _SLOT_M**2
        weights = np.linalg.solve(covariances_m2[kind], np.outer(slow_m2, [1, 0]).ravel())
        return middle_m + float(weights @ offsets_m), math.sqrt(max(slow_m2[0] - weights[::2] @ slow_m2, 0))


def grouped(sightings: Iterable[Sighting]) -> tuple[list[Heard], list[Sighting]]:
    """The satellites from west to east, and the sightings that may be ghosts."""
    groups: list[list[Sighting]] = []
    for _, batch in groupby(sorted(sightings, key=_batch), key=_batch):
        together = _distinct(list(batch))
        odds = np.array([[max(_log_odds(group, each), 0) for group in groups] for each in together])
        partners = {
            n: k for n, k in zip(*linear_sum_assignment(odds, maximize=True), strict=True) if odds[n, k]
        }
        for n, each in enumerate(together):
            if n in partners:
                groups[partners[n]].append(each)
            else:
                groups.append([each])
    groups = _dissolved(groups)
    satellites = [Heard(group) for group in groups if _is_sure(group)]
    doubted = [each for group in groups if not _is_sure(group) for each in group]
    return sorted(satellites, key=lambda each: each.longitude_deg), doubted


def _distinct(together: Sequence[Sighting]) -> list[Sighting]:
    """Of one band and minute, without any that lies on the peak of a stronger one."""
    return [
        each
        for each in together
        if all(math.dist(each.place_m, o.place_m) > _ONE_PEAK_M for o in together if o.number < each.number)
    ]


def _is_sure(group: Sequence[Sighting]) -> bool:
    """Any three lags fit some place, but a ghost's hardly one on the equator. No ghost is the strongest."""
    return len({each.minute for each in group}) >= _OFTEN or any(
        each.number == 0 or (each.closes and (each.stations > 3 or abs(each.latitude_deg) < _ON_EQUATOR_DEG))
        for each in group
    )


def _dissolved(groups: Sequence[list[Sighting]]) -> list[list[Sighting]]:
    """Without each group whose sightings all suit others, now that those have their later sightings too."""
    kept = sorted(groups, key=len)
    for group in list(kept):
        others, homes = [each for each in kept if each is not group], []
        for sighting in group:
            free = (each for each in others if all(_batch(own) != _batch(sighting) for own in each))
            odds, home = max(((_log_odds(e, sighting), e) for e in free), key=itemgetter(0), default=(0, group))
            if odds <= 0:
                break
            homes.append(home)
        else:
            for sighting, home in zip(group, homes, strict=True):
                insort(home, sighting, key=_batch)
            kept = others
    return kept


def _batch(sighting: Sighting) -> tuple[int, str]:
    """The sources of one band and minute are of different satellites. The latest minute sorts first."""
    return -sighting.minute, sighting.band.name


def _log_odds(group: Sequence[Sighting], new: Sighting) -> float:
    """That a sighting is of the group's satellite, and not of one that has not been heard yet."""
    known = sorted(group, key=lambda each: abs(each.time_s - new.time_s))[:_REMEMBERED]
    pause_days = abs(known[0].time_s - new.time_s) / DAY_S
    if abs(_east_of_m(new, known[0])) > M_PER_DEG * (_NEAR_DEG + _FASTEST_DEG_A_DAY * pause_days):
        return -math.inf

    def evidence(*sightings: Sighting) -> float:
        return float(np.logaddexp.reduce(_log_evidences(sightings)))

    # After a large burn, only the nearest sighting still tells where the satellite is.
    burnt = evidence(known[0], new) - evidence(known[0]) + math.log(min(_BURNS_A_DAY * pause_days, 1) + 1e-9)
    factor = np.logaddexp(evidence(*known, new) - evidence(*known), burnt) - evidence(new)
    is_in_band = any(each.band.name == new.band.name for each in group)
    return float(factor) + math.log(_KNOWN_ODDS * _SAME_BAND_ODDS**is_in_band)


def _log_evidences(sightings: Sequence[Sighting]) -> Floats:
    """That they are of one satellite of each kind."""
    offsets_m, covariances_m2, _ = _process(sightings, DELAY_M)
    # Where a satellite is says nothing of its kind, so a slow term's own breadth must not count against it.
    anywhere = np.log1p((_SIGMAS_M[:, 0] / _SLOT_M) ** 2) / 2
    return np.asarray(np.log(_KIND_SHARES) + anywhere + log_evidence(offsets_m, covariances_m2))


def _process(sightings: Sequence[Sighting], delay_m: float) -> tuple[Floats, Floats, float]:
    """East and north of each sighting in turn, their covariance for each kind, and where east counts from."""
    count, first = len(sightings), sightings[0]
    offsets_m = np.array([(_east_of_m(each, first), each.place_m[1]) for each in sightings])
    middle_m = float(offsets_m[:, 0].mean())
    times_s = np.array([each.time_s for each in sightings])
    terms_m2 = _terms_m2(times_s[:, None] - times_s)
    covariances_m2 = np.zeros((len(_KIND_SHARES), count, 2, count, 2))
    covariances_m2[:, :, 0, :, 0] = terms_m2[:, _AXES == 0].sum(axis=1) + _SLOT_M**2
    covariances_m2[:, :, 1, :, 1] = terms_m2[:, _AXES == 1].sum(axis=1)
    for n, each in enumerate(sightings):
        covariances_m2[:, n, :, n, :] += each.noise_m2
    names = sorted({name for each in sightings for name in each.by_delay})
    by_delays = np.array([[each.by_delay.get(name, (0, 0)) for each in sightings] for name in names])
    by_delays_m = delay_m * by_delays.reshape(len(names), -1)
    whole_m2 = covariances_m2.reshape(-1, 2 * count, 2 * count) + by_delays_m.T @ by_delays_m
    return (offsets_m - [middle_m, 0]).ravel(), whole_m2, float(first.place_m[0]) + middle_m


def _terms_m2(lags_s: Floats) -> Floats:
    """The covariance at some lags, by kind and term."""
    lags = np.abs(lags_s)[..., None, None]
    scaled = math.sqrt(3) * lags / _TIMES_S
    terms_m2 = _SIGMAS_M**2 * (1 + scaled) * np.exp(-scaled) * np.cos(_TURNS_A_DAY * EARTH_RATE_RAD_S * lags)
    return np.asarray(np.moveaxis(terms_m2, (-2, -1), (0, 1)))


def _east_of_m(one: Sighting, other: Sighting) -> float:
    half_turn_m = 180 * M_PER_DEG
    return float((one.place_m[0] - other.place_m[0] + half_turn_m) % (2 * half_turn_m) - half_turn_m)
