"""The schedule, by which the center tells one station's radio what to record. docs/formats.md describes it."""

import hashlib
import json
import math
import re
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any

from geotdoa.common import limits
from geotdoa.common.capture import POLARISATIONS, Share
from geotdoa.common.errors import InputError
from geotdoa.common.names import check_name
from geotdoa.common.nesting import parse_json
from geotdoa.common.times import DAY_S, Label
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S, LIGHT_M_S

# A schedule has format 2 only if it has bands. A station of release 0.2.0 refuses that, and keeps its last one.
CARRIERS_FORMAT, BANDS_FORMAT = 1, 2
FILE_NAME = "schedule"  # in the top folder of the station's FTP account
DIGEST_COMMAND = "SITE SCHEDULE"  # answered by 213 and the file's `digest`
MAX_BYTES = limits.SCHEDULE.most
TURN_S = 15
TURNS_A_MINUTE = 60 // TURN_S
_OLD_S = 7 * DAY_S  # a schedule with less time left has missed a week of daily renewals
_MAX_DELAY_US = 250_000  # light crosses the Earth in 43 ms
_MAX_TERMS = 64
_END_OF_TIME_S = 1 << 37
_HEADER = re.compile(rb"geotdoa-schedule ([1-9][0-9]{0,5}) ([^\n]*)\n")


class ScheduleError(InputError):
    """A schedule that cannot be used. The one that the station has stays in force."""


@dataclass(frozen=True)
class ScheduledCarrier:
    """One target's carrier, and its delay at this station as factors of `delay_terms`.

    With no target it is a band for I,Q, and `frequency_hz` is the band's middle.
    """

    target: str | None
    frequency_hz: float
    polarisation: str | None
    delay_us: tuple[float, ...]


@dataclass(frozen=True)
class Period:
    """What holds from a whole minute on, until the next period. With no tunings, nothing is asked for.

    Its tunings are all carriers, or all bands. A band's turn is a whole minute, since the weakest sources need
    all the records that a minute's upload can hold.
    """

    start_s: int
    tunings: tuple[ScheduledCarrier, ...]
    turns: tuple[int, ...]  # indices of `tunings`, one for each TURN_S or for each minute, repeated since 1970

    @property
    def has_bands(self) -> bool:
        return bool(self.tunings) and self.tunings[0].target is None

    @property
    def cycle_minutes(self) -> int:
        return len(self.turns) if self.has_bands else len(self.turns) // TURNS_A_MINUTE

    def turns_of(self, minute: int) -> tuple[int, ...]:
        """The index of the tuning in each TURN_S of a minute."""
        if self.has_bands:
            return (self.turns[minute % len(self.turns)],) * TURNS_A_MINUTE
        first = minute * TURNS_A_MINUTE % len(self.turns)
        return self.turns[first : first + TURNS_A_MINUTE]


@dataclass(frozen=True)
class Assignment:
    """What to record in one second. All seconds of one target and minute have the same."""

    target: str | None  # None asks for the I,Q of a band
    frequency_hz: float
    polarisation: str | None
    pps_delay_s: float
    share: Share  # this and the next go into the capture file
    drift_m_s: float = 0.0  # how fast the delay grows, as a path


@dataclass(frozen=True)
class Schedule:
    station: str
    start_s: int
    end_s: int
    periods: tuple[Period, ...]  # in time order, at least one

    def at(self, second: Label) -> Assignment | None:
        """What to record; None leaves that to the station's own config.

        A schedule that has run out still answers. Its turns go on, and so does the daily swing of its delays,
        so the station still meets the others for as long as the satellite stays where it was.
        """
        period = self.period_at(second.minute)
        if not period.tunings:
            return None
        turns = period.turns_of(second.minute)
        index = turns[min(second.second, 59) // TURN_S]
        cycle = range(period.cycle_minutes)
        minutes_ratio = sum(index in period.turns_of(minute) for minute in cycle) / len(cycle)
        tuning = period.tunings[index]
        before_s, after_s = (self.pps_delay_s(tuning, second.minute + step) for step in (-1, 1))
        return Assignment(
            target=tuning.target,
            frequency_hz=tuning.frequency_hz,
            polarisation=tuning.polarisation,
            pps_delay_s=self.pps_delay_s(tuning, second.minute),
            share=Share(TURN_S * turns.count(index), minutes_ratio),
            drift_m_s=round((after_s - before_s) / 120 * LIGHT_M_S, 1),
        )

    def period_at(self, minute: int) -> Period:
        begun = [period for period in self.periods if period.start_s <= minute * 60]
        return begun[-1] if begun else self.periods[0]

    def pps_delay_s(self, tuning: ScheduledCarrier, minute: int) -> float:
        """The delay for a whole minute, to 0.1 us."""
        terms = delay_terms(minute * 60 + 30 - self.start_s, self.end_s - self.start_s, len(tuning.delay_us))
        return round(sum(factor * term for factor, term in zip(tuning.delay_us, terms, strict=True)) / 1e6, 7)

    def is_old(self, now_s: float) -> bool:
        return self.end_s - now_s < _OLD_S


def delay_terms(since_s: float, length_s: float, count: int) -> list[float]:
    """1, the share of the schedule that has passed, and cos and sin of each multiple of the Earth's turn."""
    angle_rad = EARTH_RATE_RAD_S * since_s
    waves = (wave(k * angle_rad) for k in range(1, count // 2) for wave in (math.cos, math.sin))
    return [1.0, min(max(since_s / length_s, 0.0), 1.0), *waves]


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def encode_schedule(schedule: Schedule) -> bytes:
    """Equal schedules give equal bytes."""
    body = json.dumps(asdict(schedule), allow_nan=False, separators=(",", ":")).encode() + b"\n"
    version = BANDS_FORMAT if any(period.has_bands for period in schedule.periods) else CARRIERS_FORMAT
    return f"geotdoa-schedule {version} {digest(body)}\n".encode() + body


def decode_schedule(data: bytes, station: str) -> Schedule:
    """Check all of a file that is meant for `station`. Raises ScheduleError."""
    header = _HEADER.match(data)
    if not header or len(data) > MAX_BYTES:
        raise ScheduleError("this is no schedule, or it is cut short; fetch it again")
    if int(header[1]) > BANDS_FORMAT:
        raise ScheduleError(
            f"schedule format {int(header[1])} is newer than format {BANDS_FORMAT}; upgrade geotdoa"
        )
    body = data[header.end() :]
    if header[2] != digest(body).encode():
        raise ScheduleError("the schedule is cut or damaged, as its checksum shows; fetch it again")
    try:
        schedule = _schedule(parse_json(body))
    except KeyError as error:
        raise ScheduleError(f"the schedule lacks the key {error}; have the center make it again") from None
    except (ValueError, TypeError) as error:
        raise ScheduleError(f"the schedule is unsound ({error}); have the center make it again") from None
    if schedule.station != station:
        raise ScheduleError(f"this is the schedule of {schedule.station}, not of {station}; check uplink.user")
    return schedule


def _schedule(table: Any) -> Schedule:
    start_s, end_s = _minute_s(table["start_s"]), _minute_s(table["end_s"])
    periods = tuple(map(_period, _list(table["periods"])))
    times_s = [*(period.start_s for period in periods), end_s]
    if not periods or times_s[0] != start_s or any(after <= before for before, after in pairwise(times_s)):
        raise ValueError("the periods must follow each other from start_s to end_s")
    return Schedule(check_name(table["station"]), start_s, end_s, periods)


def _period(table: Any) -> Period:
    tunings, turns = tuple(map(_tuning, _list(table["tunings"]))), tuple(_list(table["turns"]))
    period = Period(_minute_s(table["start_s"]), tunings, turns)
    if len({tuning.target is None for tuning in tunings}) > 1:
        raise ValueError("a period has both targets and bands")
    if len({tuning.target or tuning.frequency_hz for tuning in tunings}) < len(tunings):
        raise ValueError("a target or a band has two tunings in one period")
    if any(type(turn) is not int for turn in turns) or set(turns) != set(range(len(tunings))):
        raise ValueError("each turn must name a tuning, and each tuning must have a turn")
    if not period.has_bands and len(turns) % TURNS_A_MINUTE:
        raise ValueError("the turns must fill whole minutes")
    return period


def _tuning(table: Any) -> ScheduledCarrier:
    delay_us = tuple(_number(factor, -_MAX_DELAY_US, _MAX_DELAY_US) for factor in _list(table["delay_us"]))
    if len(delay_us) not in range(2, _MAX_TERMS + 1, 2) or sum(map(abs, delay_us)) > _MAX_DELAY_US:
        raise ValueError(f"delay_us must hold pairs of factors that add up to at most {_MAX_DELAY_US}")
    if table["polarisation"] not in (None, *POLARISATIONS):
        raise ValueError(f"the polarisation must be null or one of {', '.join(POLARISATIONS)}")
    frequency_hz = _number(table["frequency_hz"], 1e8, 1e11)
    target = None if table["target"] is None else check_name(table["target"])
    return ScheduledCarrier(target, frequency_hz, table["polarisation"], delay_us)


def _list(value: object) -> list[Any]:
    if not isinstance(value, list):
        raise ValueError(f"{value!r:.40} is no list")
    return value


def _number(value: Any, low: float, high: float) -> float:
    if type(value) not in (int, float) or not low <= value <= high:
        raise ValueError(f"{value!r:.40} is no number from {low:g} to {high:g}")
    return float(value)


def _minute_s(value: object) -> int:
    if type(value) is not int or value % 60 or not 0 <= value < _END_OF_TIME_S:
        raise ValueError(f"{value!r:.40} is not the Unix time of a whole minute")
    return value
