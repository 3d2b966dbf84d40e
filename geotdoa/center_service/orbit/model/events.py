"""What may happen within an arc: burns, and jumps in a station's delay.

Each event has parameters (`values`), a Gaussian prior on them (`prior`), and prior odds of happening at all.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np

from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.orbit.model import burn_priors
from geotdoa.center_service.orbit.model.burn_priors import KINDS, SHORTEST_S, USUAL_DURATION_S, BurnKind
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.arrays import Floats
from geotdoa.common.times import DAY_S
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S

ORBIT_S = 2 * np.pi / EARTH_RATE_RAD_S

# Places in an event's `values`. The data are linear in the sizes: a burn's R/T/N dv, or a jump's metres.
SIZES, TIME, LOG_DURATION = slice(0, 3), 3, 4
_HELD_SIGMA = 1e-9
_LEADER_WITHIN_S = ORBIT_S / 8

JumpShape = Literal["blunder", "step", "recovery", "offset"]
STEPS: tuple[JumpShape, ...] = ("step", "recovery")  # away from the calibrated delay, and back to it
MANY_STEPS = 4  # in an arc; a judgement: more of them are likelier to be the stairs of a drift or a wave
TELLS_AN_OFFSET = 4  # stations: the orbit takes up one bias, and it needs three sound ones to tell which is off

# Prior odds of jumps. They are judgements, with no record of real faults behind them.
_BLUNDER_ODDS = 1e-3  # for each station and bin
_STEP_ODDS = 0.01  # for each station and arc, shared among the bins
_OFFSET_ODDS = 0.003  # for each station and arc


@dataclass(frozen=True)
class ExpectedBurn:
    """A reason to look for a burn at one time: the operator's plan, or the same burn on another day."""

    atomic_s: float
    sigma_time_s: float
    duration_s: float  # 0 if unknown
    kinds: tuple[BurnKind, ...]
    odds: float
    plan: Burn | None = None

    @classmethod
    def planned(cls, plan: Burn, atomic_s: float) -> Self:
        sigma_time_s = plan.sigma_time_s or (burn_priors.EXPECTED_TIME_SIGMA_S + plan.duration_s / 2)
        kinds: tuple[BurnKind, ...] = burn_priors.STATION_KEEPING  # if its size is unknown
        if any(plan.dv_rtn_m_s):
            kinds = (burn_priors.kind_around(plan.dv_rtn_m_s, plan.sigma_dv_rtn_m_s),)
        return cls(atomic_s, sigma_time_s, plan.duration_s, kinds, burn_priors.PLAN_ODDS, plan)

    def thrust(self) -> "Thrust":
        """The burn from which the search starts."""
        duration_s = max(self.duration_s or USUAL_DURATION_S, SHORTEST_S)
        kind = self.kinds[-1]  # the only one, or that of any direction
        return Thrust(self.atomic_s, duration_s, kind, dv_m_s=np.array(kind.mean_rtn_m_s), expected=self)


@dataclass(frozen=True)
class Likeness:
    """How a burn is like its leader, which is an orbit before it, or for a twin half an orbit."""

    is_twin: bool
    size_m_s: float  # of the pattern's burns, which sets the spread

    @property
    def lag_s(self) -> float:
        return ORBIT_S / 2 if self.is_twin else ORBIT_S

    @property
    def signs(self) -> Floats:
        """The factors on the leader's values."""
        return np.array([1, 1, -1 if self.is_twin else 1, 1, 1])

    @property
    def log_odds(self) -> float:
        return float(np.log(burn_priors.TWIN_ODDS)) if self.is_twin else 0.0

    def prior(self, leader: "Thrust") -> tuple[Floats, Floats]:
        """The means and sigmas of the follower's parameters."""
        mean = self.signs * leader.values
        mean[TIME] += self.lag_s
        spread, sigma_time_s = burn_priors.EXPECTED_SPREAD, burn_priors.EXPECTED_TIME_SIGMA_S
        if self.is_twin:
            spread, sigma_time_s = burn_priors.TWIN_SPREAD, burn_priors.TWIN_TIME_SIGMA_S
        sigmas_m_s = spread * self.size_m_s * np.array(burn_priors.LIKENESS_SHARES_RTN)
        return mean, np.array([*sigmas_m_s, sigma_time_s, spread])


@dataclass(frozen=True, eq=False)
class Thrust:
    """A burn as the search holds it. Its parameters are dv in R, T and N, its time, and its log duration."""

    atomic_s: float  # its middle
    duration_s: float
    kind: BurnKind
    dv_m_s: Floats
    expected: ExpectedBurn | None = None
    held: bool = False  # at its duration
    likeness: Likeness | None = None  # while its leader is there, this takes the place of its own prior

    @classmethod
    def like(cls, burn: Burn) -> Self:
        """A burn that another fit has found, of the kind that is likeliest for it."""
        dv_m_s = np.array(burn.dv_rtn_m_s)

        def log_density(kind: BurnKind) -> float:
            sigmas = np.array(kind.sigma_rtn_m_s)
            return float(np.log(kind.per_day / sigmas.prod()) - np.sum((dv_m_s / sigmas) ** 2) / 2)

        atomic_s = float(jvm.to_atomic(burn.time_s))
        return cls(atomic_s, max(burn.duration_s, SHORTEST_S), max(KINDS, key=log_density), dv_m_s)

    @property
    def plan(self) -> Burn | None:
        return self.expected.plan if self.expected else None

    @property
    def span_s(self) -> tuple[float, float]:
        return self.atomic_s - self.duration_s / 2, self.atomic_s + self.duration_s / 2

    @property
    def kinds(self) -> tuple[BurnKind, ...]:
        """The kinds that this burn may have."""
        return self.expected.kinds if self.expected else KINDS

    @cached_property
    def values(self) -> Floats:
        return np.array([*self.dv_m_s, self.atomic_s, np.log(self.duration_s)])

    @cached_property
    def prior(self) -> tuple[Floats, Floats]:
        """The parameters' means and sigmas."""
        time_s, sigma_time_s = self._time_prior()
        log_duration, sigma_log_duration = self._log_duration_prior()
        return (
            np.array([*self.kind.mean_rtn_m_s, time_s, log_duration]),
            np.array([*self.kind.sigma_rtn_m_s, sigma_time_s, sigma_log_duration]),
        )

    def _time_prior(self) -> tuple[float, float]:
        """Any time is as likely for an unexpected burn, so its prior moves along with it."""
        if self.expected:
            return self.expected.atomic_s, self.expected.sigma_time_s
        return self.atomic_s, burn_priors.FREE_TIME_SIGMA_S

    def _log_duration_prior(self) -> tuple[float, float]:
        if self.held:
            return np.log(self.duration_s), _HELD_SIGMA
        if self.expected and self.expected.duration_s:
            return np.log(max(self.expected.duration_s, SHORTEST_S)), burn_priors.EXPECTED_SPREAD
        return np.log(USUAL_DURATION_S), burn_priors.LOG_DURATION_SIGMA

    @property
    def log_odds(self) -> float:
        """The log prior odds of such a burn against none."""
        if self.expected:  # its odds are shared among its kinds by their rates
            all_per_day = sum(kind.per_day for kind in self.kinds)
            return float(np.log(self.expected.odds * self.kind.per_day / all_per_day))
        # The odds times the peak of the time's Gaussian prior, 1 / (sqrt(2 pi) sigma), must be the kind's rate.
        return float(np.log(self.kind.per_day * np.sqrt(2 * np.pi) * burn_priors.FREE_TIME_SIGMA_S / DAY_S))

    def repeated(self, orbits: int, duration_known: bool) -> ExpectedBurn:
        """The same burn at the same place of another orbit, which is how stations are kept."""
        return ExpectedBurn(
            atomic_s=self.atomic_s + orbits * ORBIT_S,
            sigma_time_s=burn_priors.EXPECTED_TIME_SIGMA_S,
            duration_s=self.duration_s if duration_known else 0.0,
            kinds=(burn_priors.kind_around(self.dv_m_s.tolist()),),
            odds=burn_priors.REPEAT_ODDS,
        )

    def as_burn(self) -> Burn:
        r, t, n = map(float, self.dv_m_s)
        time_s = float(jvm.from_atomic(self.atomic_s))
        return Burn(time_s, (r, t, n), float(self.duration_s), planned=self.plan is not None)


@dataclass(frozen=True, eq=False)
class Jump:
    """A change of one station's delay: in one bin, from a bin on, until a bin, or over the whole arc."""

    shape: JumpShape
    station: int
    bin: int  # 0 for an offset
    scale_m: float = 1.0  # the sigma of its prior; any size is likely, so it is set from the data
    size_m: float = 0.0

    @property
    def values(self) -> Floats:
        return np.array([self.size_m])

    @property
    def prior(self) -> tuple[Floats, Floats]:
        return np.zeros(1), np.array([self.scale_m])

    def log_odds(self, bins: int) -> float:
        """The log prior odds of such a jump against none, in an arc of so many bins."""
        if self.shape in STEPS:
            return float(np.log(_STEP_ODDS / bins))
        return float(np.log(_BLUNDER_ODDS if self.shape == "blunder" else _OFFSET_ODDS))

    def table(self, shape: tuple[int, int]) -> Floats:
        """What a metre of it adds to each bin and station."""
        table = np.zeros(shape)
        if self.shape == "blunder":
            table[self.bin, self.station] = 1
        elif self.shape == "recovery":  # the delay rises by a metre here too, but ends at its calibration
            table[: self.bin, self.station] = -1
        else:
            table[self.bin :, self.station] = 1
        return table


Event = Thrust | Jump


def leaders_of(events: Sequence[Event], first_s: float, last_s: float) -> dict[int, tuple[int, Likeness]]:
    """For each burn that follows another, the index of its leader, and how it follows.

    Only burns that reach into the data count, or a pattern would gain odds from burns that nobody saw.
    """
    thrusts = {
        i: event
        for i, event in enumerate(events)
        if isinstance(event, Thrust) and event.span_s[0] < last_s and event.span_s[1] > first_s
    }
    leaders = {}
    for i, thrust in thrusts.items():
        if likeness := thrust.likeness:
            apart_s = {
                j: abs(other.atomic_s + likeness.lag_s - thrust.atomic_s) for j, other in thrusts.items()
            }
            if apart_s[leader := min(apart_s, key=apart_s.__getitem__)] < _LEADER_WITHIN_S:
                leaders[i] = leader, likeness
    return leaders
