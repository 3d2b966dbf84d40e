"""From a u-blox receiver's UBX messages to one report a second."""

import math
from collections import deque
from typing import NamedTuple

from geotdoa.common.times import Label
from geotdoa.common.wgs84 import Position
from geotdoa.station_daemon.gps import ubx
from geotdoa.station_daemon.gps.interface import Report
from geotdoa.station_daemon.gps.stream import Gatherer, Second, whole_second
from geotdoa.station_daemon.gps.utc import GPS_EPOCH_S, WEEK_S, Labeller, unroll

_Messages = dict[bytes, ubx.Navigation]

_DATED = {ubx.NAV_TIMEUTC, ubx.NAV_PVT, ubx.NAV_TIMEGPS, ubx.NAV_SOL}
_NEEDED_TO_RECORD = {ubx.NAV_STATUS, ubx.NAV_TIMEUTC, ubx.NAV_TIMELS}
_ANTENNA_ALARMS = {3: "antenna_shorted", 4: "antenna_open"}
# A locked receiver can show these. The antenna's state is false wherever no supervisor is wired.
_NOTICES = {"jamming", "leap_pending", "qerr_invalid", *_ANTENNA_ALARMS.values()}
_MAX_OFFSET_S = 100
_SURVEY_LASTS_S = 10  # after its last message, since one that is cut off may never say that it has ended


class _Time(NamedTuple):
    gps_s: int
    offset_s: int
    shown_second: int = 0


class UbxDecoder:
    """Takes the time from whichever messages a stream has.

    `strict` is for a receiver that we have set up. It must then be in time mode, and give all that it was
    asked for, with each pulse's qErr.
    """

    def __init__(self, not_before_s: float, *, strict: bool = False) -> None:
        self._not_before_s = not_before_s
        self._strict = strict
        self._gatherer: Gatherer[bytes, ubx.Navigation] = Gatherer(_is_complete)
        self._labeller = Labeller()
        self._pulses: deque[ubx.NextPulse] = deque(maxlen=4)
        self._interference: dict[bytes, ubx.Interference] = {}
        self._leap: ubx.Leap | None = None
        self._has_timels = self.rolled_over = False
        self._survey_left_s = 0

    def feed(self, packet: bytes, heard_s: float) -> list[Report]:
        """Take any packet, and return the reports that it completes."""
        kind, message = packet[:2], ubx.parse(packet)
        if isinstance(message, ubx.Navigation):
            whole_s = whole_second(message.time_of_week_s)
            fraction_s = message.time_of_week_s - whole_s
            return self._reports(self._gatherer.add(whole_s % WEEK_S, fraction_s, kind, message, heard_s))
        if isinstance(message, ubx.NextPulse):
            self._pulses.append(message)
        elif isinstance(message, ubx.Interference):
            self._interference[kind] = message
        elif isinstance(message, ubx.Survey):
            self._survey_left_s = _SURVEY_LASTS_S if message.active else 0
        return []

    def flush(self, now: float = math.inf) -> list[Report]:
        """Give up waiting for the rest of the last second, if that is overdue by now."""
        return self._reports(self._gatherer.close(now))

    def _reports(self, seconds: list[Second[bytes, ubx.Navigation]]) -> list[Report]:
        return [self._report(second) for second in seconds if _DATED & second.messages.keys()]

    def _report(self, second: Second[bytes, ubx.Navigation]) -> Report:
        messages = second.messages
        self._note_leap(messages)
        pending = bool(self._leap and self._leap.pending)
        count, label, alarms = 0, None, ["utc_unknown"]
        if time := self._time(second):
            count = unroll(time.gps_s, self._not_before_s + time.offset_s)
            self.rolled_over = count != time.gps_s
            label = self._labeller.label(count, time.offset_s, pending, time.shown_second)
            alarms = [] if label else ["utc_uncertain"]
        alarms += self._fix_alarms(messages) + self._signal_alarms(messages)
        self._survey_left_s = max(0, self._survey_left_s - 1)
        if pending:
            alarms.append("leap_pending")
        pulse = self._pulse(count, label) if label else None
        if pulse and self._strict and not pulse.locked:
            alarms.append("pps_unlocked")
        if pulse and self._strict and pulse.q_err_s is None:
            alarms.append("qerr_invalid")
        unsettled = ["off_second"] if second.is_off else []
        if label and self._strict and pulse is None:
            unsettled.append("no_qerr")
        return Report(
            count=count,
            label=label,
            heard_s=second.heard_s,
            position=_position(messages),
            locked=_NOTICES.issuperset(alarms),
            settled=not unsettled,
            alarms=(*alarms, *unsettled),
            correction_s=(pulse.q_err_s or 0.0) if pulse else 0.0,
        )

    def _note_leap(self, messages: _Messages) -> None:
        """Only TIMELS tells a guess from knowledge, and warns of a leap second."""
        self._has_timels |= ubx.NAV_TIMELS in messages
        if source := messages.get(ubx.NAV_TIMELS if self._has_timels else ubx.NAV_TIMEGPS):
            self._leap = source.leap

    def _time(self, second: Second[bytes, ubx.Navigation]) -> _Time | None:
        """None while the receiver has no date, or only guesses the leap seconds."""
        messages, leap = second.messages, self._leap
        if self._has_timels and leap and leap.offset_s is None:
            return None
        if shown := messages.get(ubx.NAV_TIMEUTC) or messages.get(ubx.NAV_PVT):
            if shown.utc is None:
                return None
            carry_s = whole_second(shown.utc.fraction_s)
            unix_s = shown.utc.unix_s + carry_s
            # The time of week is GPS time, so the two together give the week and the leap seconds.
            offset_s = (GPS_EPOCH_S + second.whole_s - unix_s) % WEEK_S
            if offset_s > _MAX_OFFSET_S:
                return None
            is_leap_second = shown.utc.second == 60 and not carry_s
            return _Time(unix_s + offset_s, offset_s, 60 if is_leap_second else unix_s % 60)
        dated = next((message for message in messages.values() if message.week is not None), None)
        if dated is None or dated.week is None or leap is None or leap.offset_s is None:
            return None
        return _Time(GPS_EPOCH_S + dated.week * WEEK_S + whole_second(dated.time_of_week_s), leap.offset_s)

    def _fix_alarms(self, messages: _Messages) -> list[str]:
        fixes = [message.fix for message in messages.values() if message.fix is not None]
        if not fixes or (self._strict and not messages.keys() >= _NEEDED_TO_RECORD):
            return ["no_status"]
        if not ubx.FIX_3D <= min(fixes) <= ubx.FIX_TIME_ONLY:
            return ["no_fix"]
        if self._survey_left_s:
            return ["survey"]
        return ["not_timing_mode"] if self._strict and ubx.FIX_TIME_ONLY not in fixes else []

    def _signal_alarms(self, messages: _Messages) -> list[str]:
        monitors = self._interference.values()
        jamming = max((monitor.jamming for monitor in monitors), default=0)
        raised = {
            "spoofing": any(m.spoofing for m in messages.values()) or any(m.spoofing for m in monitors),
            "jamming": jamming >= 2,
            "jamming_critical": jamming == 3,
        }
        raised |= {name: any(m.antenna == state for m in monitors) for state, name in _ANTENNA_ALARMS.items()}
        return [name for name, is_raised in raised.items() if is_raised]

    def _pulse(self, gps_s: int, label: Label) -> ubx.NextPulse | None:
        """The TIM-TP that named this second. It came a second ago, and the next one may be here already."""
        named = [
            pulse
            for pulse in self._pulses
            if (GPS_EPOCH_S + pulse.time_of_week_s - (label.time_s if pulse.in_utc else gps_s)) % WEEK_S == 0
        ]
        # A time of week in UTC has no name for a leap second, so one of its neighbours' is used twice.
        if label.second == 60 or len(named) > 1:
            return self._pulses[-1]._replace(q_err_s=None) if self._pulses else None
        return named[0] if named else None


def _is_complete(messages: _Messages) -> bool:
    return messages.keys() >= _NEEDED_TO_RECORD and (ubx.NAV_POSLLH in messages or ubx.NAV_PVT in messages)


def _position(messages: _Messages) -> Position | None:
    kinds = ubx.NAV_PVT, ubx.NAV_POSLLH, ubx.NAV_POSECEF, ubx.NAV_SOL
    return next((messages[kind].position for kind in kinds if kind in messages), None)
