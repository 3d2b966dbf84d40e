"""The pattern in a target's burns, and whether a burn breaks it. Needs no Java.

A routine is a set of burns in one direction at one hour of the day. Burns that steer the inclination keep
their sidereal hour, and those that steer the eccentricity keep their solar hour, so a routine may follow either
clock. A chemical satellite's routines come every week or two, and an electric one has two to four each day.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np

from geotdoa.center_service.catalog.events_file import Event
from geotdoa.center_service.catalog.summary import Summary
from geotdoa.center_service.catalog.watch_file import Watch
from geotdoa.center_service.network.daily_track import SIDEREAL_DAY_S
from geotdoa.center_service.orbit.dynamics.burn import Triple
from geotdoa.center_service.words import counted, minute
from geotdoa.common.arrays import Floats
from geotdoa.common.times import DAY_S

# Judgements. `benchmarks/routine_burns.py` holds them against Telstar 11N and against simulated satellites.
_FEWEST_BURNS = 3  # two can agree by chance
_MEMORY_S = 100 * DAY_S  # enough for three burns of a monthly routine
_LEAST_LAPSE_S = 14 * DAY_S  # a daily routine outlasts a pause or an outage of this length
_SAME_HOUR_S = 3600.0
_SAME_DIRECTION = math.cos(math.radians(40))
_RECENT_BURNS = 9  # which give a routine's usual size and duration
# Operators set a new size for each cycle, so a burn is held against the last one as well as the usual one.
_MOST_OF_LAST, _MOST_OF_USUAL, _LEAST_OF_EITHER = math.sqrt(2), 1.8, 0.6
_MOST_SIDEWAYS = 0.5  # of the usual size
_SIGMAS = 1.5  # by which a provisional figure must pass a limit
_SETTLING_S = 4 * 3600.0  # so long after a burn, its errors can still carry points off the prediction
_DEPARTURE_TOLD_S = 3600.0  # so long the alert outlasts the last point that left the prediction

_DIRECTIONS = (("outward", "inward"), ("eastward", "westward"), ("northward", "southward"))


@dataclass(frozen=True)
class Routine:
    burns: tuple[Event, ...]  # the oldest first
    day_s: float  # the length of the day in which it keeps its hour

    @property
    def dv_m_s(self) -> float:
        """The usual size."""
        return median(burn.dv_m_s for burn in self.burns[-_RECENT_BURNS:])

    @property
    def duration_s(self) -> float:
        return median(burn.duration_s or 0.0 for burn in self.burns[-_RECENT_BURNS:])

    @property
    def direction(self) -> Floats:
        """A unit vector on R, T and N."""
        total = np.sum([_direction(burn) for burn in self.burns[-_RECENT_BURNS:]], axis=0)
        return np.asarray(total / np.linalg.norm(total))

    @property
    def gaps_s(self) -> list[float]:
        return [later.time_s - earlier.time_s for earlier, later in itertools.pairwise(self.burns)]

    @property
    def every_days(self) -> int:
        return max(round(median(self.gaps_s) / self.day_s), 1)

    def next_s(self, after_s: float) -> float:
        """The middle of the next burn that is due. One that is overdue may come at the next usual hour."""
        due_s = max(self.burns[-1].time_s + (self.every_days - 0.5) * self.day_s, after_s)
        return due_s + -self.late_s(due_s) % self.day_s

    def late_s(self, time_s: float) -> float:
        """How long after the nearest usual hour a time is. Negative if it is before."""
        usual = self.burns[-_FEWEST_BURNS:]
        last_late_s = median(math.remainder(usual[-1].time_s - burn.time_s, self.day_s) for burn in usual)
        return math.remainder(time_s - usual[-1].time_s + last_late_s, self.day_s)

    def holds_at(self, time_s: float) -> bool:
        """Whether enough of its burns are of about one size, and it has not lapsed by a time."""
        usual_m_s, idle_s = self.dv_m_s, time_s - self.burns[-1].time_s
        alike = sum(usual_m_s / 2 < burn.dv_m_s < 2 * usual_m_s for burn in self.burns)
        return alike >= _FEWEST_BURNS and idle_s < max(3 * max(self.gaps_s), _LEAST_LAPSE_S)

    def is_too_soon(self, time_s: float) -> bool:
        return time_s - self.burns[-1].time_s < min(self.gaps_s) / 2

    def words(self, after_s: float) -> str:
        """A sentence on how large, how often, and when the next burn after a time is due."""
        axis = int(np.argmax(np.abs(self.direction)))
        way = _DIRECTIONS[axis][int(self.direction[axis] < 0)]
        often = "every day" if self.every_days == 1 else f"every {self.every_days} days"
        has_pauses = max(self.gaps_s) > 1.5 * self.every_days * self.day_s
        seen = counted(len(self.burns), "burn") + ", with pauses" * has_pauses
        return (
            f"About {self.dv_m_s:.2g} m/s {way}, {often} ({seen}). "
            f"The next is due near {minute(self.next_s(after_s))} UTC."
        )

    def fits(self, burn: Event, sigma_rtn_m_s: Triple) -> bool:
        """Whether a later burn may be one of this routine.

        A provisional burn may still be under way, so that it looks smaller and earlier than it will be. It gets
        the benefit of that, and of its errors.
        """
        is_open, last_m_s = burn.status == "provisional", self.burns[-1].dv_m_s
        dv_m_s, slack_m_s = np.array(burn.dv_rtn_m_s), is_open * _SIGMAS * np.array(sigma_rtn_m_s)
        slack_s = _SAME_HOUR_S + _SIGMAS * (burn.sigma_time_s or 0.0) * is_open

        def at_least_m_s(vector_m_s: Floats) -> float:
            return float(np.linalg.norm(np.maximum(np.abs(vector_m_s) - slack_m_s, 0)))

        sideways_m_s = dv_m_s - max(dv_m_s @ self.direction, 0) * self.direction
        return (
            -slack_s - is_open * self.duration_s / 2 <= self.late_s(burn.time_s) <= slack_s
            and not self.is_too_soon(burn.time_s)
            and at_least_m_s(dv_m_s) <= min(_MOST_OF_LAST * last_m_s, _MOST_OF_USUAL * self.dv_m_s)
            and at_least_m_s(sideways_m_s) <= _MOST_SIDEWAYS * self.dv_m_s
            and (is_open or burn.dv_m_s >= _LEAST_OF_EITHER * min(last_m_s, self.dv_m_s))
        )


def routines(events: Iterable[Event], at_s: float) -> list[Routine]:
    """Those that the burns before a time show, and that have not lapsed by then. The largest come first."""
    burns = (e for e in events if e.kind == "burn" and e.status != "withdrawn" and e.dv_m_s)
    recent = sorted((b for b in burns if 0 < at_s - b.time_s < _MEMORY_S), key=lambda burn: burn.time_s)
    kept = (routine for routine in _grouped(recent) if routine.holds_at(at_s))
    return sorted(kept, key=lambda routine: -routine.dv_m_s)


def is_routine(burn: Event, events: Iterable[Event], sigma_rtn_m_s: Triple | None = None) -> bool:
    """Whether a burn keeps to the pattern of those before it. With no pattern yet, none does."""
    return any(routine.fits(burn, sigma_rtn_m_s or (0, 0, 0)) for routine in routines(events, burn.time_s))


def is_departure_news(watch: Watch, current: Summary | None, events: Sequence[Event], now_s: float) -> bool:
    """Whether points have lately left the prediction, and no routine explains that.

    A burn's size is unknown when its points first leave the prediction. If a routine burn is due then, or a
    listed burn has raised no alert, the judgement is left to the fits that follow, unless those fail.
    """
    departed_s, data = watch.departed_s, current.data if current else None
    if departed_s is None or now_s - departed_s > _DEPARTURE_TOLD_S:
        return False
    if not data or (watch.is_off_prediction and watch.attempt and watch.attempt.failure):
        return True
    spacing_s = (data.end_s - data.start_s) / max(data.epochs, 1)  # a burn shows only with the next points

    def is_near(late_s: float, duration_s: float, after_s: float) -> bool:
        return -_SAME_HOUR_S - duration_s / 2 <= late_s <= duration_s / 2 + after_s + spacing_s

    quiet = (e for e in events if e.kind == "burn" and e.status != "withdrawn" and not e.announced_s)
    due = (routine for routine in routines(events, departed_s) if not routine.is_too_soon(departed_s))
    return not (
        any(is_near(departed_s - burn.time_s, burn.duration_s or 0.0, _SETTLING_S) for burn in quiet)
        or any(is_near(routine.late_s(departed_s), routine.duration_s, _SAME_HOUR_S) for routine in due)
    )


def _grouped(burns: Sequence[Event]) -> Iterator[Routine]:
    """The burn with the most others like it gathers them, and so on with the rest. They keep their order."""
    times_s = np.array([burn.time_s for burn in burns])
    directions = np.reshape([_direction(burn) for burn in burns], (-1, 3))
    days_s = np.array([SIDEREAL_DAY_S, DAY_S])[:, None, None]
    apart_s = np.abs((times_s[:, None] - times_s + days_s / 2) % days_s - days_s / 2)
    is_like = (apart_s <= _SAME_HOUR_S) & (directions @ directions.T >= _SAME_DIRECTION)  # (clock, burn, burn)
    while is_like.any():
        # Of groups of one size, the tightest wins. That tells the clock within a few days.
        scores = is_like.sum(axis=2) - (apart_s * is_like).sum(axis=2) / (len(burns) * _SAME_HOUR_S + 1)
        clock, seed = np.unravel_index(scores.argmax(), scores.shape)
        if len(members := np.flatnonzero(is_like[clock, seed])) < _FEWEST_BURNS:
            return
        yield Routine(tuple(burns[index] for index in members.tolist()), float(days_s.flat[clock]))
        is_like[:, members] = is_like[:, :, members] = False


def _direction(burn: Event) -> Floats:
    return np.asarray(np.array(burn.dv_rtn_m_s) / burn.dv_m_s)
