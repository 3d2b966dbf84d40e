"""One station's schedule: which seconds go to which target or band, and with which PPS delay.

Time is cut into turns of 15 s, numbered since 1970. Each target has a priority, a small number that it keeps
while it is in the config. A turn goes to the priority that shares the most trailing bits with its number.
So every turn ranks all targets in an order that never changes. It follows that:

- adding or removing a target never moves a turn between two other targets;
- the turn whose number is a target's priority is that target's in every schedule, of any age and any station.

With a beam there are no targets in it. Its bands have a minute each, in rising order since 1970.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import count

import numpy as np

from geotdoa.center_service.network.beam import Beam
from geotdoa.center_service.network.daily_track import DailyTrack
from geotdoa.center_service.network.hearing import OTHER_SLOT_DEG, degrees_apart, obstacle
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
_BASIS = np.array([delay_terms(since_s, LENGTH_S, _TERMS) for since_s in _SINCE_S])
_STRAIGHT_RAD = np.radians(4)  # over a longer drift, the delay no longer grows in a straight line


@dataclass(frozen=True)
class TrackedTarget:
    target: Target
    priority: int
    anchor: Anchor
    tracks: Sequence[DailyTrack]  # the most trusted first
    beam_deg: float = 0.0  # the widest of the dishes that are meant for it

    def track_at(self, time_s: float) -> DailyTrack:
        """The most trusted track that is in the dishes' beam at that time, or else the slot's middle.

        A drifting satellite that has just been heard is in the beam, however narrow the config says that is.
        An `accept` keeps the track, since what it accepts was heard with that track's delays.
        """
        target = self.target.at(time_s)
        came_s = max((moved_s for moved_s in self.target.moved_s if moved_s <= time_s), default=-math.inf)
        reach_deg = max(OTHER_SLOT_DEG, self.beam_deg / 2) + target.box_deg
        for track in self.tracks:
            is_near = degrees_apart(track.longitude_at_deg(time_s), target.longitude_deg) < reach_deg
            is_on_its_way = track.drift_rad_s and time_s < track.end_s + DAY_S
            if (is_near or is_on_its_way) and track.end_s > came_s:
                return track
        return DailyTrack.at_rest("the slot", target.slot_m)


@dataclass(frozen=True)
class TrackedBeam:
    beam: Beam
    bands_hz: Sequence[float]
    anchor: Anchor


def make_schedule(
    name: str, station: Station, gps: Position | None, targets: Mapping[str, TrackedTarget], now_s: float
) -> Schedule | None:
    """For F-arrays. Returns None while the station's position is unknown."""
    start_s = _midnight_s(now_s)

    def period(since_s: int, position: Position, hardware_s: float) -> Period:
        tunings, priorities = [], []
        for target_name, tracked in sorted(targets.items(), key=lambda item: item[1].priority):
            target = tracked.target.at(since_s)
            if target.carrier_hz and not obstacle(station, position, target):
                track, times_s = tracked.track_at(since_s), start_s + _SINCE_S
                delays_s = tracked.anchor.delay_at_s(position, track.position_at(times_s)) + hardware_s
                delay_us = _fitted_us(delays_s, track.drift_rad_s * (times_s - since_s))
                tunings.append(ScheduledCarrier(target_name, target.carrier_hz, target.polarisation, delay_us))
                priorities.append(tracked.priority)
        return Period(since_s, tuple(tunings), turns(priorities))

    dates = [change.since for tracked in targets.values() for change in tracked.target.change]
    return _schedule(name, station, gps, start_s, dates, period)


def make_beam_schedule(
    name: str, station: Station, gps: Position | None, tracked: TrackedBeam, now_s: float
) -> Schedule | None:
    """For I,Q. A record is long enough for the whole beam, so the delay is that of its middle."""
    beam, passed_hz = tracked.beam, [hz for hz in tracked.bands_hz if station.passes(hz)]

    def period(since_s: int, position: Position, hardware_s: float) -> Period:
        if not passed_hz or obstacle(station, position, beam.middle):
            return Period(since_s, (), ())
        delay_us = round(1e6 * float(tracked.anchor.delay_at_s(position, beam.middle_m) + hardware_s), 1) + 0.0
        tunings = tuple(ScheduledCarrier(None, hz, beam.polarisation, (delay_us, 0.0)) for hz in passed_hz)
        # Each band has the same minute at all stations. A radio that cannot hear one stays on the band before.
        minutes = tuple((bisect_right(passed_hz, hz) - 1) % len(passed_hz) for hz in tracked.bands_hz)
        return Period(since_s, tunings, minutes)

    return _schedule(name, station, gps, _midnight_s(now_s), (), period)


def _midnight_s(now_s: float) -> int:
    return int(now_s // DAY_S) * DAY_S


def _schedule(
    name: str,
    station: Station,
    gps: Position | None,
    start_s: int,
    dates: Iterable[datetime],
    period: Callable[[int, Position, float], Period],
) -> Schedule | None:
    """A new period begins at each of the dates, and at each of the station's dated changes."""
    changes_s = {math.ceil(date.timestamp() / 60) * 60 for date in (*dates, *(c.since for c in station.change))}
    periods = []
    for since_s in (start_s, *sorted(t for t in changes_s if start_s < t < start_s + LENGTH_S)):
        site = station.at(since_s)
        if not (position := site.position or gps):
            return None
        periods.append(period(since_s, position, (site.hardware_delay_m or 0.0) / LIGHT_M_S))
    return Schedule(name, start_s, start_s + LENGTH_S, tuple(periods))


def _fitted_us(delays_s: Floats, drifted_rad: Floats) -> tuple[float, ...]:
    """The factors of `delay_terms`, by least squares. Where the satellite has drifted far, it hardly counts."""
    weights = 1 / (1 + (drifted_rad / _STRAIGHT_RAD) ** 6)
    factors_s = np.linalg.lstsq(_BASIS * weights[:, None], delays_s * weights, rcond=None)[0]
    return tuple(round(float(factor_s) * 1e6, 1) + 0.0 for factor_s in factors_s)  # no -0.0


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
