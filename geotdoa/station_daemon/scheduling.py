"""The center's schedule at the station: it is fetched, kept, and turned into a tuning for each second."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from geotdoa.common.atomic import write_atomic
from geotdoa.common.schedule import (
    FILE_NAME,
    MAX_BYTES,
    Period,
    Schedule,
    ScheduledCarrier,
    ScheduleError,
    decode_schedule,
    digest,
)
from geotdoa.common.times import Label, format_time
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.config import StationConfig
from geotdoa.station_daemon.radio.settings import RadioSettings
from geotdoa.station_daemon.tuning import Tuning, carrier_name, few_of
from geotdoa.station_daemon.uplink.connection import UplinkError
from geotdoa.station_daemon.uplink.sender import Link

log = logging.getLogger(__name__)

_ASK_S = 110.0  # with every second file
_WITHDRAWN_S = 3600.0  # a center that was just restored has no schedule for a moment
_FAILURES_SHOWN = 3
_SAME_CARRIER_HZ = 1e6  # lists of transponders round to a megahertz


class ScheduleKeeper:
    """The uplink's thread renews `schedule` and `fault`. Both are replaced whole, so the loop may read them."""

    def __init__(self, station: str, data_dir: Path, clock: Clock) -> None:
        self._station = station
        self._path = data_dir / FILE_NAME
        self._clock = clock
        self._data = b""  # the bytes of `schedule`
        self._is_saved = True
        self._refused_digest = ""
        self._failures = 0
        self._ask_s, self._none_since_s = -math.inf, math.inf
        self.schedule: Schedule | None = None
        self.fault = ""  # why a newer schedule is not in use
        self._load()

    def is_due(self) -> bool:
        return self._clock.now() >= self._ask_s

    def run(self, link: Link) -> None:
        """Ask for the schedule on an open link. A failure may close the link, but must not hold up uploads."""
        self._ask_s = self._clock.now() + _ASK_S
        try:
            self._renew(link)
            self._failures = 0
        except UplinkError as error:
            self._failures += 1
            if self._failures >= _FAILURES_SHOWN:
                self.fault, self._refused_digest = str(error), ""
        if not self._is_saved:
            self._save()

    def _renew(self, link: Link) -> None:
        offered = link.schedule_digest()
        if offered is None:
            self._do_without()
            return
        self._none_since_s = math.inf
        if offered == digest(self._data):
            self.fault = self._refused_digest = ""
        elif offered != self._refused_digest:
            data = link.fetch_schedule()
            try:
                self._take(data)
            except ScheduleError as error:
                # A file that was damaged on its way has another digest, and so is fetched again.
                self.fault, self._refused_digest = str(error), digest(data)
            else:
                self._is_saved = False
                log.info("took a new schedule from the center")

    def _do_without(self) -> None:
        """Fall back on the config once the center has said for an hour that it has no schedule."""
        now = self._clock.now()
        self._none_since_s = min(self._none_since_s, now)
        self.fault = self._refused_digest = ""
        if now - self._none_since_s >= _WITHDRAWN_S and self.schedule:
            log.warning("the center has had no schedule for an hour; recording what the config names")
            self.schedule, self._data = None, b""
        if self.schedule is None:
            self._is_saved = False  # the disk may still hold an old schedule

    def _take(self, data: bytes) -> None:
        self.schedule, self._data = decode_schedule(data, self._station), data
        self.fault = self._refused_digest = ""

    def _load(self) -> None:
        try:
            with self._path.open("rb") as file:
                self._take(file.read(MAX_BYTES + 1))
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, ScheduleError) as error:
            self.fault = f"{self._path}: {error}"

    def _save(self) -> None:
        """If the disk fails, which the outbox reports, the schedule serves from memory until the next try."""
        try:
            if self._data:
                write_atomic(self._path, self._data)
            else:
                self._path.unlink(missing_ok=True)
            self._is_saved = True
        except OSError as error:
            log.debug("%s: %s", self._path, error.strerror)


class Planner:
    """A new schedule or config takes over with the next minute, so that each target has one file a minute."""

    def __init__(self, config: StationConfig, keeper: ScheduleKeeper | None) -> None:
        """`keeper` is None for a scope, which follows no schedule."""
        self.config = config
        self._keeper = keeper
        self._time_s: int | None = None  # the second that was last asked for
        self._in_force = config, self._reachable()

    def plan(self, time_s: int | None) -> Tuning:
        """A `Plan`. For an unknown time it names a scheduled target, since the center knows those."""
        if time_s is None:
            schedule = self._reachable()
            return _tuning(self.config, schedule, schedule.start_s if schedule else 0)
        if self._time_s is None or time_s // 60 != self._time_s // 60:
            self._in_force = self.config, self._reachable()
        self._time_s = time_s
        return _tuning(*self._in_force, time_s)

    def problems(self) -> dict[str, str]:
        """The schedule's problems, by their codes in `common.health`."""
        if self._keeper is None or self.config.radio is None:
            return {}
        problems = {"schedule_bad": self._keeper.fault} if self._keeper.fault else {}
        if schedule := self._keeper.schedule:
            now_s = self._time_s or schedule.start_s
            if schedule.is_old(now_s):
                problems["schedule_old"] = f"it was made for {format_time(schedule.start_s)}"
            if missed := out_of_reach(schedule.period_at(now_s // 60), self.config.radio):
                problems["cannot_tune"] = few_of([carrier_name(c.target, c.frequency_hz) for c in missed], ", ")
        return problems

    def period(self) -> Period | None:
        """What the radio can record of the schedule's present period. None if the config decides."""
        schedule = self._reachable()
        period = schedule.period_at((self._time_s or schedule.start_s) // 60) if schedule else None
        return period if period and period.tunings else None

    def describe(self) -> str:
        """What is being recorded, in a few words."""
        tunings: Sequence[Tuning | ScheduledCarrier] = [self.config.tuning]
        if period := self.period():
            tunings = period.tunings
        names = few_of([tuning.target or carrier_name(None, tuning.frequency_hz) for tuning in tunings], ", ")
        return f"{'F-arrays' if tunings[0].target else 'I,Q'} of {names}"

    def _reachable(self) -> Schedule | None:
        schedule = self._keeper.schedule if self._keeper else None
        return within_reach(schedule, self.config.radio) if schedule and self.config.radio else None


def _tuning(config: StationConfig, schedule: Schedule | None, time_s: int) -> Tuning:
    assignment = schedule.at(Label.from_unix(time_s)) if schedule else None
    if assignment is None or config.radio is None:
        return config.tuning
    is_own_carrier = abs(assignment.frequency_hz - config.radio.frequency_hz) <= _SAME_CARRIER_HZ
    return Tuning(
        target=assignment.target,
        pps_delay_s=assignment.pps_delay_s,
        frequency_hz=assignment.frequency_hz,
        symbol_rate_hz=config.radio.symbol_rate_hz if is_own_carrier else None,
        share=assignment.share,
        drift_m_s=assignment.drift_m_s,
        polarisation=assignment.polarisation,
    )


def within_reach(schedule: Schedule, radio: RadioSettings) -> Schedule:
    """Leave out the carriers that the radio cannot reach. Each of their turns goes to the carrier before."""
    return replace(schedule, periods=tuple(_within_reach(period, radio) for period in schedule.periods))


def out_of_reach(period: Period, radio: RadioSettings) -> list[ScheduledCarrier]:
    return [carrier for carrier in period.tunings if not radio.reaches(carrier.frequency_hz)]


def _within_reach(period: Period, radio: RadioSettings) -> Period:
    reached = (index for index, carrier in enumerate(period.tunings) if radio.reaches(carrier.frequency_hz))
    kept = {index: new_index for new_index, index in enumerate(reached)}
    if not kept:
        return Period(period.start_s, (), ())
    holder = next(turn for turn in reversed(period.turns) if turn in kept)  # the turns go round
    turns = []
    for turn in period.turns:
        holder = turn if turn in kept else holder
        turns.append(kept[holder])
    return Period(period.start_s, tuple(period.tunings[index] for index in kept), tuple(turns))
