"""Burns that come again in every orbit, as those of electric thrusters do.

A train is one burn at the same place of each orbit. What repeats so looks much like a station's delay and its
daily waves, and two opposite trains half an orbit apart look much like one of twice the size. A search that
adds one short burn at a time ends at that one, and blames the stations for the rest. So whole trains are tried.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.special import logsumexp

from geotdoa.center_service.orbit.burns.candidates import (
    BurnCandidates,
    columns_of,
    evidence,
    fit_sets,
    normal_equations,
)
from geotdoa.center_service.orbit.model.burn_priors import (
    NORTH_SOUTH_ION,
    TWIN_ODDS,
    TWIN_TIME_SIGMA_S,
    BurnKind,
)
from geotdoa.center_service.orbit.model.events import ORBIT_S, SIZES, TIME, Likeness, Thrust
from geotdoa.center_service.orbit.model.trial import Trial
from geotdoa.common.arrays import Floats, Ints

# The trains that are tried: at every 40 minutes of the orbit, with burns from 40 minutes to nine hours long.
_PHASES = 36
_PHASE_S = ORBIT_S / _PHASES
_WIDTHS = np.array([1, 3, 5, 9, 13])  # in phases
_PHASE, _WIDTH = np.tile(np.arange(_PHASES), len(_WIDTHS)), np.repeat(_WIDTHS, _PHASES)  # of each train
_SIGMAS_M_S = np.array(NORTH_SOUTH_ION.sigma_rtn_m_s)

# Judgements.
_SMALLEST_M_S, _LARGEST_M_S = 0.02, 0.8  # of an electric burn; two may have been taken for one
_TWINS_WITHIN_S = 2 * TWIN_TIME_SIGMA_S  # of half an orbit
_OTHER_TRAIN_ODDS = 0.3  # that an electric satellite has one more train, which is no twin
_LOG_DURATION_SIGMA = 0.6  # of such a train against the burns that were found
_BALANCING_SHARES_RTN, _LEAST_SIGMA_M_S = (0.7, 0.0, 0.2), 1e-4  # the sigmas of a steady thrust
_ALIKE_SHARE = 0.7  # of a burn, by which one that is worth tying to it may differ
_LEAST_SEEN_S = 600.0  # of a burn at an end of the arc


def _around(apart: Floats | Ints, period: float) -> Floats:
    """The shorter way around a circle."""
    return np.asarray(abs((apart + period / 2) % period - period / 2))


_SHARES = (_around(np.arange(_PHASES)[:, None] - _PHASE, _PHASES) < _WIDTH / 2) / _WIDTH
"""The share of each train's burn that falls in each phase, (phases, trains)."""
_PAIRS = np.argwhere(
    np.triu(_WIDTH[:, None] == _WIDTH) & (_around(_PHASE[:, None] - _PHASE, _PHASES) >= _WIDTH)
)
"""The trains of one width that do not overlap."""


def may_be_electric(thrust: Thrust) -> bool:
    """Whether an unplanned burn could be, or stand in for, a part of such a pattern."""
    radial_m_s, along_m_s, across_m_s = abs(thrust.dv_m_s)
    is_east_west = along_m_s > max(np.hypot(radial_m_s, across_m_s), _SMALLEST_M_S)
    return not thrust.plan and not is_east_west and bool(np.linalg.norm(thrust.dv_m_s) < _LARGEST_M_S)


def electric_burns(trial: Trial) -> list[Thrust]:
    """The trial's burns that give reason to look for a pattern."""
    return [
        t for t in trial.thrusts.values() if may_be_electric(t) and np.linalg.norm(t.dv_m_s) > _SMALLEST_M_S
    ]


def tied_together(trial: Trial) -> dict[int, Thrust]:
    """By index, the free burns that are like an earlier one, as followers, and those earlier ones.

    It finds a pattern that starts, stops or pauses within the arc. All start at the longest of their durations,
    since a short burn has no slope towards a long one.
    """
    electric = electric_burns(trial)
    burns = {i: thrust for i, thrust in trial.thrusts.items() if thrust in electric}
    tied: dict[int, Thrust] = {}
    for is_twin, (i, burn), (j, leader) in product((True, False), burns.items(), burns.items()):
        likeness = Likeness(is_twin, float(np.linalg.norm(leader.dv_m_s)))
        if i not in trial.leaders and _follows(burn, leader, likeness):
            tied |= {j: tied.get(j, leader), i: replace(burn, likeness=likeness)}
    duration_s = max((burn.duration_s for burn in tied.values()), default=0.0)
    return {i: replace(burn, duration_s=duration_s) for i, burn in tied.items()}


def _follows(burn: Thrust, leader: Thrust, likeness: Likeness) -> bool:
    mean, _ = likeness.prior(leader)
    is_alike = np.linalg.norm(burn.dv_m_s - mean[SIZES]) < _ALIKE_SHARE * likeness.size_m_s
    return bool(is_alike and abs(burn.atomic_s - mean[TIME]) < _TWINS_WITHIN_S)


def trains_in(trial: Trial) -> list[list[int]]:
    """The trial's patterned burns, one list for each train."""
    trains: dict[int, list[int]] = {}
    for i in sorted(trial.patterned):
        first = i
        while first in trial.leaders and not trial.leaders[first][1].is_twin:
            first = trial.leaders[first][0]
        trains.setdefault(first, []).append(i)
    return list(trains.values())


class Trains:
    """Candidates for a train, each a weighted sum of the short burns that tile the arc."""

    def __init__(self, burns: BurnCandidates) -> None:
        self._arc, first_s = burns.arc, burns.arc.first_s
        self._times_s = first_s + _PHASE_S * _PHASE
        # A tile's thrust is shared between the two nearest phases, and each phase has a unit of it in an orbit.
        apart = _around((burns.times_s[:, None] - first_s) / _PHASE_S - np.arange(_PHASES), _PHASES)
        self._in_phase = np.maximum(1 - apart, 0) * burns.spacing_s / _PHASE_S
        tiles = burns.columns.reshape(len(burns.columns), -1, 3)
        self._columns = (self._in_phase.T @ tiles * _SIGMAS_M_S).reshape(len(tiles), -1)

    def _normal_equations(self, trial: Trial, shares: Floats) -> tuple[Floats, Floats]:
        """The normal equations of thrusts with these shares of each phase, in sigmas of a train's prior."""
        normal, pull = normal_equations(trial, self._columns)
        shares = np.kron(shares, np.eye(3))
        return shares.T @ normal @ shares, shares.T @ pull

    def best(self, trial: Trial) -> Iterator[tuple[list[Thrust], float]]:
        """The best train, the best twins and the best two of any kind, with their log Bayes factors."""
        normal, pull = self._normal_equations(trial, _SHARES)
        singles = np.arange(len(_PHASE))[:, None]
        log_factors, sizes = fit_sets(normal, pull, singles)
        best = int(np.argmax(log_factors))
        yield self._burns(singles[best], sizes[best]), float(log_factors[best])

        log_factors, sizes = fit_sets(normal, pull, _PAIRS)
        twins = _around(np.diff(self._times_s[_PAIRS])[:, 0] - ORBIT_S / 2, ORBIT_S) < _PHASE_S / 2
        for pair in dict.fromkeys([np.argmax(np.where(twins, log_factors, -np.inf)), np.argmax(log_factors)]):
            yield self._burns(_PAIRS[pair], sizes[pair]), float(log_factors[pair])

    def _burns(self, trains: Ints, sizes: Floats) -> list[Thrust]:
        """The trains' burns within the data. Each follows the burn an orbit before it, or else its twin."""
        size_m_s = max(float(np.linalg.norm(sizes * _SIGMAS_M_S, axis=1).max()), _SMALLEST_M_S)
        burns = []
        for train, size in zip(trains, sizes, strict=True):
            duration_s = float(_WIDTH[train] * _PHASE_S)
            reach_s = duration_s / 2 - _LEAST_SEEN_S
            times_s = np.arange(self._times_s[train] - ORBIT_S, self._arc.last_s + reach_s, ORBIT_S)
            burns += [
                Thrust(
                    time_s, duration_s, NORTH_SOUTH_ION, size * _SIGMAS_M_S, likeness=Likeness(False, size_m_s)
                )
                for time_s in times_s[times_s > self._arc.first_s - reach_s].tolist()
            ]
        burns.sort(key=lambda burn: burn.atomic_s)
        if len(burns) > 1 and _are_twins(*burns[:2]):
            burns[1] = replace(burns[1], likeness=Likeness(True, size_m_s))
        return burns

    def unseen(self, trial: Trial) -> tuple[Floats, Floats, Floats]:
        """More thrust that a trial's electric burns may hide: one more train, or a steady thrust.

        For each train, and then for the steady thrust, it gives the weights of the tiles, the probability, and
        the mean square of the dv in an orbit.
        """
        burns = electric_burns(trial)
        shares = np.column_stack([_SHARES, np.full(_PHASES, 1 / _PHASES)])
        normal, pull = self._normal_equations(trial, shares)
        own = columns_of(np.arange(shares.shape[1]))
        normals = normal[own[:, :, None], own[:, None, :]] / np.outer(_SIGMAS_M_S, _SIGMAS_M_S)
        pulls = pull[own] / _SIGMAS_M_S
        trains = evidence(normals[:-1], pulls[:-1], [replace(NORTH_SOUTH_ION, per_day=1)], np.zeros(3))
        steady = evidence(normals[-1:], pulls[-1:], [_balancing(burns)], np.zeros(3))

        odds = self._prior_odds(burns)
        log_factors = np.where(odds > 0, np.append(trains.log_odds, steady.log_odds), -np.inf)
        total = logsumexp(np.append(log_factors, 0), b=np.append(odds, 1))
        mean_squares = np.concatenate([trains.mean_square, steady.mean_square])[:, 0]
        return self._in_phase @ shares, odds * np.exp(log_factors - total), mean_squares

    def _prior_odds(self, burns: Sequence[Thrust]) -> Floats:
        """The odds of each further train beside these burns, and then those of a steady thrust."""
        times_s, durations_s = np.transpose([(burn.atomic_s, burn.duration_s) for burn in burns])
        apart_s = _around(self._times_s[:, None] - times_s, ORBIT_S)
        is_free = apart_s.min(axis=1) > _TWINS_WITHIN_S  # a train on top of the burns is no other explanation
        # One satellite's thrusters fire about equally long.
        widths = np.clip(durations_s / _PHASE_S, _WIDTHS[0], _WIDTHS[-1])
        alike = np.exp(-((np.log(_WIDTH[:, None] / widths) / _LOG_DURATION_SIGMA) ** 2) / 2)
        others = alike.max(axis=1)
        twins = (alike * (apart_s > ORBIT_S / 2 - TWIN_TIME_SIGMA_S)).max(axis=1)
        odds = is_free * (_OTHER_TRAIN_ODDS * others / others.sum() + TWIN_ODDS * twins / twins.sum())
        is_one_sided = len({np.sign(burn.dv_m_s[2]) for burn in burns}) == 1
        return np.append(odds, TWIN_ODDS * is_one_sided * others[-1])


def _balancing(burns: Sequence[Thrust]) -> BurnKind:
    """The steady thrust by which a balanced pattern differs from long burns to one side.

    Several short burns, half to the north and half to the south, can look like one long burn a day. No single
    train is then the missing part. Only the thrust's mean over an orbit is wrong, which no angle can show.
    """
    times_s, each_m_s = np.transpose([(burn.atomic_s, burn.dv_m_s[2]) for burn in burns])
    later_s = times_s - times_s[:, None]
    within_an_orbit = (later_s >= 0) & (later_s < ORBIT_S - _TWINS_WITHIN_S)
    across_m_s = max(within_an_orbit @ each_m_s, key=abs)
    r, t, n = abs(across_m_s) * np.array(_BALANCING_SHARES_RTN) + _LEAST_SIGMA_M_S
    return BurnKind(per_day=1, sigma_rtn_m_s=(r, t, n), mean_rtn_m_s=(0, 0, -across_m_s))


def _are_twins(first: Thrust, second: Thrust) -> bool:
    is_opposite = first.dv_m_s[2] * second.dv_m_s[2] < 0
    return bool(is_opposite and abs(second.atomic_s - first.atomic_s - ORBIT_S / 2) < _TWINS_WITHIN_S)
