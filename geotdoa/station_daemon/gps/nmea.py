"""NMEA 0183 from any talker: the sentences that give time, fix and position, and one report a second."""

import math
import re
from datetime import date
from typing import NamedTuple

from geotdoa.common.times import DAY_S, Label, to_unix
from geotdoa.common.wgs84 import Position
from geotdoa.station_daemon.gps.interface import Report
from geotdoa.station_daemon.gps.stream import Gatherer, Second, whole_second
from geotdoa.station_daemon.gps.utc import unroll

_TIME = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-5]\d(?:\.\d*)?)|(23)(59)(60(?:\.\d*)?)")
_ANGLE = re.compile(r"(\d{1,3})([0-5]\d(?:\.\d*)?)")
_FIELDS = {"RMC": 10, "GGA": 12, "GNS": 11, "GLL": 7, "ZDA": 5}  # the fewest, with the address
_MODES_WITHOUT_FIX = set("NES")  # none, estimated, simulated
_QUALITIES_WITHOUT_FIX = (0, 6, 8)  # the same three in GGA
# GPS sends its leap seconds every 12.5 minutes. Until then a receiver uses its firmware's, and NMEA does not
# say so. One more frame of 30 s is the margin.
COLD_START_SECONDS = 780
_AFTER_CORRECTION_SECONDS = 60
_LEAP_SECOND = DAY_S  # as a second of the day


class Sentence(NamedTuple):
    """Whatever a sentence does not hold, or leaves empty, is None."""

    kind: str
    time_of_day_s: float | None  # from 86400 in a leap second
    midnight_s: int | None = None  # the date, as Unix time
    has_fix: bool | None = None
    position: Position | None = None  # its height is NaN unless the sentence gives that above the ellipsoid


def parse(text: str) -> Sentence | None:
    """`text` lies between `$` and `*`. None for a sentence of another kind, or one that makes no sense."""
    fields = text.split(",")
    kind = fields[0][2:]
    # A P begins a maker's own sentence: Garmin's PGRMC is no RMC.
    if text.startswith("P") or len(fields) < _FIELDS.get(kind, math.inf):
        return None
    try:
        return _sentence(kind, [field.strip() for field in fields] + [""] * 3)
    except (ValueError, OverflowError):
        return None


def _sentence(kind: str, fields: list[str]) -> Sentence:
    time_s = _time_of_day_s(fields[5 if kind == "GLL" else 1])
    if kind == "RMC":
        has_fix = fields[2] == "A" and fields[12] not in _MODES_WITHOUT_FIX
        return Sentence(kind, time_s, _short_date_s(fields[9]), has_fix, _position(fields[3:7]))
    if kind == "GLL":
        has_fix = fields[6] == "A" and fields[7] not in _MODES_WITHOUT_FIX
        return Sentence(kind, time_s, None, has_fix, _position(fields[1:5]))
    if kind == "GGA":  # some GPSDOs leave the quality empty
        by_quality = int(fields[6]) not in _QUALITIES_WITHOUT_FIX if fields[6] else None
        return Sentence(kind, time_s, None, by_quality, _position(fields[2:6], fields[9], fields[11]))
    if kind == "GNS":  # a mode for each system of satellites
        has_fix = not _MODES_WITHOUT_FIX.issuperset(fields[6])
        return Sentence(kind, time_s, None, has_fix, _position(fields[2:6], fields[9], fields[10]))
    return Sentence(kind, time_s, _date_s(fields[4], fields[3], fields[2]))


def _time_of_day_s(text: str) -> float | None:
    if not text:
        return None
    if not (match := _TIME.fullmatch(text)):
        raise ValueError(text)
    hour, minute, second = (float(part) for part in match.groups() if part)
    return 3600 * hour + 60 * minute + second


def _short_date_s(ddmmyy: str) -> int | None:
    return _date_s(ddmmyy[4:], ddmmyy[2:4], ddmmyy[:2]) if len(ddmmyy) == 6 else None


def _date_s(year: str, month: str, day: str) -> int | None:
    """None for the blanks and zeros of a receiver that has no date. GPS began in 1980."""
    try:
        full_year = int(year) if len(year) > 2 else 1980 + (int(year) - 80) % 100
        return int(to_unix(date(full_year, int(month), int(day)))) if 1980 <= full_year < 2200 else None
    except ValueError:
        return None


def _position(fields: list[str], altitude_m: str = "", geoid_m: str = "") -> Position | None:
    """The altitude is above the geoid, which lies up to 100 m from the ellipsoid."""
    lat, north, lon, east = fields
    lat_parts, lon_parts = _ANGLE.fullmatch(lat), _ANGLE.fullmatch(lon)
    if not (lat_parts and lon_parts and north in ("N", "S") and east in ("E", "W")):
        return None
    lat_deg, lon_deg = (int(parts[1]) + float(parts[2]) / 60 for parts in (lat_parts, lon_parts))
    if lat_deg > 90 or lon_deg > 180 or not (lat_deg or lon_deg):
        return None
    height_m = float(altitude_m) + float(geoid_m) if altitude_m and geoid_m else math.nan
    return Position(lat_deg if north == "N" else -lat_deg, lon_deg if east == "E" else -lon_deg, height_m)


class NmeaDecoder:
    """A receiver that has a fix from the start is trusted. After a cold start it must wait for the almanac."""

    def __init__(self, not_before_s: float) -> None:
        self._not_before_s = not_before_s
        self._gatherer: Gatherer[str, Sentence] = Gatherer(lambda seen: {"RMC", "GGA"} <= seen.keys())
        self._dated_s: float | None = None  # a recent time, which dates the sentences that have no date
        self._zda_is_in_step = True
        self._has_had_fix = False
        self._timeless_kind = ""
        self._timeless_heard_s = -math.inf
        self._leap_seconds = self._last_count = self._seconds_to_wait = 0
        self.rolled_over = False

    def feed(self, text: str, heard_s: float) -> list[Report]:
        """Take any sentence, and return the reports that it completes."""
        if (sentence := parse(text)) is None:
            return []
        if (time_s := sentence.time_of_day_s) is None:
            return self._timeless(sentence, heard_s)
        if sentence.midnight_s is not None:
            self._dated_s = sentence.midnight_s + time_s
        whole_s = whole_second(time_s)
        fraction_s = time_s - whole_s
        if not time_s >= whole_s == _LEAP_SECOND:
            whole_s %= DAY_S
        if sentence.kind == "ZDA" and not self._takes_zda(whole_s):
            return []
        return self._reports(self._gatherer.add(whole_s, fraction_s, sentence.kind, sentence, heard_s))

    def flush(self, now: float = math.inf) -> list[Report]:
        """Give up waiting for the rest of the last second, if that is overdue by now."""
        return self._reports(self._gatherer.close(now))

    def wait_for_almanac(self, started_ago_s: float = 0.0) -> None:
        self._seconds_to_wait = math.ceil(max(0, COLD_START_SECONDS - started_ago_s))

    def note_step(self) -> None:
        """The time has jumped. During the wait for the almanac, that is the expected correction."""
        is_waiting = self._seconds_to_wait > 0
        wait_seconds = _AFTER_CORRECTION_SECONDS if is_waiting else COLD_START_SECONDS
        self._seconds_to_wait = max(self._seconds_to_wait, wait_seconds)

    def _takes_zda(self, whole_s: int) -> bool:
        """Some receivers' ZDA names the pulse to come, and must then give nothing but the date."""
        latest, was_in_step = self._gatherer.latest, self._zda_is_in_step
        self._zda_is_in_step = latest is None or latest.whole_s == whole_s or latest.messages.keys() == {"ZDA"}
        return was_in_step and (self._zda_is_in_step or self._last_count > 0)

    def _timeless(self, sentence: Sentence, heard_s: float) -> list[Report]:
        """A receiver with no time has started cold. One kind of its sentences then counts the seconds."""
        if sentence.has_fix is not False or (self._gatherer.latest and sentence.kind == "GLL"):
            return []  # an old receiver's GLL never has a time
        reports = self.flush()
        self._has_had_fix = False
        self.wait_for_almanac()
        self._timeless_kind = self._timeless_kind or sentence.kind
        if sentence.kind != self._timeless_kind or 0 < heard_s - self._timeless_heard_s < 0.9:
            return reports
        self._timeless_heard_s = heard_s
        return [*reports, Report(0, None, heard_s, None, False, True, ("time_not_set", "no_fix"))]

    def _reports(self, seconds: list[Second[str, Sentence]]) -> list[Report]:
        return [self._report(second) for second in seconds]

    def _report(self, second: Second[str, Sentence]) -> Report:
        verdicts = [s.has_fix for s in second.messages.values() if s.has_fix is not None]
        has_fix = bool(verdicts) and all(verdicts)
        alarms = [] if has_fix else ["no_fix" if verdicts else "no_status"]
        self._has_had_fix |= has_fix
        if "no_fix" in alarms and not self._has_had_fix:
            self.wait_for_almanac()
        # Before its first fix a receiver shows any time at all.
        label = self._label(second) if self._has_had_fix or not verdicts else None
        count = self._count(label) if label else 0
        if label is None:
            alarms.append("no_date" if self._dated_s is None else "time_not_set")
        if self._seconds_to_wait:
            alarms.append("cold_start")
            self._seconds_to_wait -= has_fix
        return Report(
            count=count,
            label=label,
            heard_s=second.heard_s,
            position=_best_position(second) if "no_fix" not in alarms else None,
            locked=not alarms,
            settled=not second.is_off,
            alarms=(*alarms, "off_second") if second.is_off else tuple(alarms),
        )

    def _label(self, second: Second[str, Sentence]) -> Label | None:
        near_s, own = self._dated_s, second.messages.get("RMC")
        if own and own.midnight_s is not None and own.time_of_day_s is not None:
            near_s = own.midnight_s + own.time_of_day_s
        if near_s is None:
            return None
        shown_s = round((near_s - second.whole_s) / DAY_S) * DAY_S + second.whole_s
        if near_s == self._dated_s:
            self._dated_s = shown_s
        unix_s = unroll(shown_s, self._not_before_s)
        self.rolled_over = unix_s != shown_s
        return Label(unix_s // 60 - 1, 60) if second.whole_s == _LEAP_SECOND else Label.from_unix(unix_s)

    def _count(self, label: Label) -> int:
        """Unix time plus the leap seconds that the stream has shown."""
        count = label.time_s + self._leap_seconds
        self._leap_seconds += label.second == 60
        if count <= self._last_count:
            self.note_step()
        self._last_count = count
        return count


def _best_position(second: Second[str, Sentence]) -> Position | None:
    positions = [sentence.position for sentence in second.messages.values() if sentence.position]
    return min(positions, key=lambda position: math.isnan(position.height_m), default=None)
