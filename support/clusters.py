"""Random clusters of satellites in one slot, with a carrier that may pass from one to another.

Orekit flies the middle of a cluster. Its members differ from that by Hill's equations, with their own radiation
pressure and burns. So nothing here comes from the motion that `identity/` assumes.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.identity.accounts import read_accounts
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.orbit.dynamics.hill import burn_response_rtn, modes_rtn, ring_axes
from geotdoa.center_service.runner.identifying import Identifier
from geotdoa.common.times import DAY_S, parse_time
from geotdoa.simulator.measurements import MINUTE_NOISE_M, gauss_markov
from geotdoa.simulator.network import PUBLISHED
from geotdoa.simulator.truth import true_orbit
from support.random_networks import log_uniform, points_from

START_S, DAYS, HOUR_S = parse_time("2024-03-10"), 4, 3600.0
PLACES = {station.name: station.position for station in PUBLISHED}
_MIDDLES = ((13.0, 0.04, 2e-4), (39.0, 0.02, 3e-4), (-5.0, 0.06, 1e-4), (28.2, 2.0, 4e-4))
_KEPT_APART_M = 1500.0


@cache
def _middle(longitude_deg, inclination_deg, eccentricity):
    end_s = START_S + (DAYS + 1) * DAY_S
    return true_orbit(longitude_deg, START_S, end_s, inclination_deg=inclination_deg, eccentricity=eccentricity)


@dataclass(frozen=True, eq=False)
class Member:
    """`modes_m` are the sizes of the first seven of `modes_rtn`."""

    modes_m: tuple = (0.0,) * 7
    burns: tuple = ()
    middle: tuple = _MIDDLES[0]

    def offset_rtn_m(self, times_s):
        ends_s = [START_S - DAY_S, START_S + (DAYS + 1) * DAY_S]  # they fix the origin of the modes
        offset_m = modes_rtn(np.append(times_s, ends_s))[:-2] @ self.modes_m
        for burn in self.burns:
            offset_m += burn_response_rtn(times_s, burn.time_s, burn.duration_s) @ burn.dv_rtn_m_s
        return offset_m

    def position_at(self, times_s):
        middle_m = _middle(*self.middle).position_at(times_s)
        offset_m, radius_m = self.offset_rtn_m(times_s), np.linalg.norm(middle_m, axis=1, keepdims=True)
        place_m = middle_m + np.einsum("nij,ni->nj", ring_axes(middle_m), offset_m * [0, 1, 1])
        return place_m * (radius_m + offset_m[:, :1]) / np.linalg.norm(place_m, axis=1, keepdims=True)


def neighbour(east_m=0.0, eccentricity_m=0.0, north_m=0.0, burns=()):
    return Member((east_m, 0.0, eccentricity_m, 0.0, north_m, 0.0, 0.0), tuple(burns))


def minutes_s(start_h, end_h, step_min=5):
    return START_S + 30 + np.arange(start_h * HOUR_S, end_h * HOUR_S, 60.0 * step_min)


def heard(member, times_s, places=PLACES, delays_m=0.0, seed=0):
    """With the white noise of a minute on top of `delays_m`, which may be (times, stations)."""
    noise_m = np.random.default_rng([24, seed, len(times_s)]).normal(
        0, MINUTE_NOISE_M, (len(times_s), len(places))
    )
    return points_from(member.position_at, times_s, places, noise_m + delays_m, MINUTE_NOISE_M * 2**0.5)


def center(data_dir, places=PLACES, **targets):
    stated = {"hardware_delay_m": 0.0, "hardware_delay_sigma_m": 1.0, "clock_wander_m": 1.0}
    stations = {name: Station(**vars(place), **stated) for name, place in places.items()}
    return CenterConfig(data_dir=data_dir, target=targets or {"a": Target(13.0)}, station=stations)


def identified(config, store):
    Identifier(config, store).finish()
    return read_accounts(config, store)


@dataclass(frozen=True, eq=False)
class Cluster:
    """The target `a` is the first member. If there is a target `b`, it is the second."""

    places: dict
    targets: dict
    points: dict  # by target
    handover_s: float  # the first minute in which the carrier of `a` holds another; infinite if it never does
    handover_m: float
    outage_s: float  # the pause before that minute, beyond the usual step
    innocent_s: list  # the burns of `a`, and the stations' steps


def random_cluster(seed):
    rng = np.random.default_rng([24, seed])
    members = _members(rng)
    places = {name: PLACES[name] for name in rng.permutation(list(PLACES))[: rng.choice([3, 4, 5, 5])].tolist()}
    step_min = rng.choice([1, 2, 4])
    times_s, end_s = minutes_s(0, 24 * DAYS, step_min), START_S + DAYS * DAY_S
    moved_s = rng.uniform(START_S + DAY_S, end_s - DAY_S / 2) if rng.random() < 0.7 else math.inf
    # Outages of half an hour to a day and a half. Some hide a burn, and some the handover.
    hidden_s = [burn.time_s for burn in members[0].burns[:1]] + [moved_s] * (rng.random() < 0.3)
    for time_s in [*hidden_s, *rng.uniform(START_S, end_s, rng.integers(3))]:
        length_s = log_uniform(rng, 0.5, 36) * HOUR_S
        begin_s = max(time_s - rng.random() * length_s, START_S + DAY_S / 2)
        times_s = times_s[(times_s < begin_s) | (times_s > min(begin_s + length_s, end_s - DAY_S / 4))]

    is_calibrated = rng.random() < 0.7
    delays_m = gauss_markov(
        times_s, 3 * HOUR_S, rng.normal(0, log_uniform(rng, 0.1, 2), (len(times_s), len(places)))
    )
    delays_m += rng.normal(0, 1 if is_calibrated else 30, len(places))
    steps_s = rng.uniform(START_S + HOUR_S, end_s, rng.integers(3)).tolist()
    for step_s in steps_s:
        delays_m[times_s > step_s, rng.integers(len(places))] += rng.choice([-1, 1]) * log_uniform(rng, 3, 1000)

    def points(member, chosen):
        return heard(member, times_s[chosen], places, delays_m[chosen], seed) if chosen.any() else []

    other, is_moved = members[rng.integers(1, len(members))], times_s > moved_s
    by_target = {"a": points(members[0], ~is_moved) + points(other, is_moved)}
    if rng.random() < 0.3:
        by_target["b"] = points(members[1], times_s > 0)
    first_s = times_s[is_moved][:1]
    return Cluster(
        places=places,
        targets={name: Target(members[0].middle[0]) for name in by_target},
        points=by_target,
        handover_s=float(first_s[0] - 30) if len(first_s) else math.inf,
        handover_m=float(np.linalg.norm(other.offset_rtn_m(first_s) - members[0].offset_rtn_m(first_s))),
        outage_s=float(first_s[0] - times_s[~is_moved][-1] - 60 * step_min) if len(first_s) else 0.0,
        innocent_s=sorted(t for t in (*steps_s, *(b.time_s for b in members[0].burns)) if t < moved_s),
    )


def _members(rng):
    """Two to five, which stay apart as their operators would keep them."""
    middle, count = _MIDDLES[rng.choice(4, p=[0.4, 0.25, 0.25, 0.1])], rng.integers(2, 6)
    times_s, members = minutes_s(0, 24 * DAYS, 15), []
    while len(members) < count:
        size_m = log_uniform(rng, 2e3, 20e3)
        # Some are kept apart by their longitudes alone, which is the hardest to tell from a pair of burns.
        shares = [1, 0.01, 0.02, 0.02, 0.02, 0.02] if rng.random() < 0.25 else [1, 0.02, 0.5, 0.5, 1, 1]
        modes_m = (*(size_m * rng.normal(0, shares) * bool(members)), rng.normal(0, 20))
        member = Member(modes_m, _burns(rng), middle)
        apart_m = (member.offset_rtn_m(times_s) - other.offset_rtn_m(times_s) for other in members)
        if all(np.linalg.norm(each_m, axis=1).min() > _KEPT_APART_M for each_m in apart_m):
            members.append(member)
    return members


def _burns(rng):
    """Electric ones at the same hours of each day, or a few chemical ones."""
    if rng.random() < 0.35:
        a_day, first_s = rng.choice([2, 4]), START_S + rng.uniform(0, DAY_S / 4)
        dv_m_s = np.array([rng.uniform(0, 0.15), 0, rng.uniform(0.1, 0.16)]) / a_day
        burn = Burn(0.0, (0, 0, 0), rng.uniform(0.5, 2) * HOUR_S)
        turns = [[1, 0, 1 - 2 * (n % a_day * 2 // a_day)] for n in range(a_day * DAYS)]
        return tuple(
            replace(
                burn,
                time_s=first_s + n * 86164 / a_day,
                dv_rtn_m_s=tuple(dv_m_s * turn + rng.normal(0, 0.002, 3)),
            )
            for n, turn in enumerate(turns)
        )
    burns = []
    for time_s in rng.uniform(START_S + HOUR_S, START_S + DAYS * DAY_S, rng.integers(4)):
        sign = rng.choice([-1, 1])
        if rng.random() < 0.6:
            burns.append(Burn(time_s, (0.0, sign * log_uniform(rng, 0.02, 0.15), 0.0), 60.0))
        else:
            dv_m_s = sign * rng.uniform(0.5, 2.5) * np.array([*rng.normal(0, 0.015, 2), 1])
            burns.append(Burn(time_s, tuple(dv_m_s), rng.uniform(120, 1200)))
    return tuple(burns)
