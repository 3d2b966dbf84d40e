"""One station's schedule: which seconds go to which target, and with which PPS delay.

Time is cut into turns of 15 s, numbered since 1970. Each target has a priority, a small number that it keeps
while it is in the config. A turn goes to the priority that shares the most trailing bits with its number.
So every turn ranks all targets in an order that never changes. It follows that:

- adding or removing a target never moves a turn between two other targets;
- the turn whose number is a target's priority is that target's in every schedule, of any age and any station.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import count

import numpy as np

from geotdoa.center_service.network.daily_track import DailyTrack
from geotdoa.center_service.network.hearing import degrees_apart, obstacle
from geotdoa.center_service.network.pps_delays import Anchor
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.network.targets import Target
from geotdoa.common.arrays import Floats
from geotdoa.common.schedule import TURNS_A_MINUTE, Period, Schedule, ScheduledCarrier, delay_terms
from geotdoa.common.times import DAY_S
from geotdoa.common.wgs84 import LIGHT_M_S, Position

LENGTH_S = 15 * DAY_S  # from the last midnight, so that 14 days are always left
_TERMS = 10  # up to the fourth harmonic of the day
_SINCE_S = np.arange(0, LENGTH_S + 1, 3600.0)  # where the delay is fitted
OTHER_SLOT_DEG = 2.0  # a dish hears no satellite that is farther than this beyond the target's box


@dataclass(frozen=True)
class TrackedTarget:
    target: Target
    priority: int
    anchor: Anchor
    tracks: Sequence[DailyTrack]  # the most trusted first

    def track_at(self, time_s: float) -> DailyTrack:
        """The most trusted track that lies in the target's slot at that time, or else the slot's middle."""
        target = self.target.at(time_s)
        came_s, _ = self.target.stay(time_s)
        for track in self.tracks:
            is_near = degrees_apart(track.longitude_deg, target.longitude_deg) < OTHER_SLOT_DEG + target.box_deg
            if is_near and track.end_s > came_s:
                return track
        return DailyTrack.at_rest("the slot", target.slot_m)


def make_schedule(
    name: str, station: Station, gps: Position | None, targets: Mapping[str, TrackedTarget], now_s: float
) -> Schedule | None:
    """A new period begins at each dated change. Returns None while the station's position is unknown."""
    start_s = int(now_s // DAY_S) * DAY_S
    dates = [change.since for tracked in targets.values() for change in tracked.target.change]
    dates += [change.since for change in station.change]
    changes_s = {math.ceil(date.timestamp() / 60) * 60 for date in dates}
    periods = []
    for since_s in (start_s, *sorted(t for t in changes_s if start_s < t < start_s + LENGTH_S)):
        site = station.at(since_s)
        if not (position := site.position or gps):
            return None
        hardware_s = (site.hardware_delay_m or 0.0) / LIGHT_M_S
        tunings, priorities = [], []
        for target_name, tracked in sorted(targets.items(), key=lambda item: item[1].priority):
            target = tracked.target.at(since_s)
            if target.carrier_hz and not obstacle(station, position, target):
                satellite_m = tracked.track_at(since_s).position_at(start_s + _SINCE_S)
                delay_us = _fitted_us(tracked.anchor.delay_at_s(position, satellite_m) + hardware_s)
                tunings.append(ScheduledCarrier(target_name, target.carrier_hz, target.polarisation, delay_us))
                priorities.append(tracked.priority)
        periods.append(Period(since_s, tuple(tunings), turns(priorities)))
    return Schedule(name, start_s, start_s + LENGTH_S, tuple(periods))


def _fitted_us(delays_s: Floats) -> tuple[float, ...]:
    """The factors of `delay_terms`, by least squares."""
    return tuple(round(float(factor), 1) + 0.0 for factor in _fitting_matrix() @ delays_s * 1e6)  # no -0.0


@cache
def _fitting_matrix() -> Floats:
    return np.asarray(np.linalg.pinv([delay_terms(since_s, LENGTH_S, _TERMS) for since_s in _SINCE_S]))


def with_priorities(targets: Iterable[str], before: Mapping[str, int]) -> dict[str, int]:
    """Each target's priority: the one that it had, else the lowest that is free."""
    names = list(targets)
    taken = {before[name] for name in names if name in before}
    free = (priority for priority in count() if priority not in taken)
    return {name: before[name] if name in before else next(free) for name in names}


def cycle_minutes(priorities: Iterable[int]) -> int:
    """The number of minutes after which the turns repeat, which is a power of two."""
    return 1 << (max(priorities, default=0) // TURNS_A_MINUTE).bit_length()


def turns(priorities: Sequence[int]) -> tuple[int, ...]:
    """For each turn of one cycle, the index in `priorities` of the priority that has the turn."""
    if not priorities:
        return ()
    length = TURNS_A_MINUTE * cycle_minutes(priorities)
    return tuple(priorities.index(_holder(turn, priorities)) for turn in range(length))


def _holder(turn: int, priorities: Sequence[int]) -> int:
    bit = 1
    while len(priorities) > 1:
        priorities = [priority for priority in priorities if priority & bit == turn & bit] or priorities
        bit <<= 1
    return priorities[0]
