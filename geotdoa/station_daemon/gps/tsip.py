"""Trimble's TSIP: framing, the timing packets, and one report a second. docs/devices.md names the sources.

A frame is DLE, the packet's ID, its data with each DLE doubled, and DLE ETX. Numbers are big-endian. There is
no checksum, so the decoder checks ranges, and holds the week and the time of week against the date.
"""

import calendar
import math
import struct
from dataclasses import dataclass
from functools import reduce
from operator import xor
from typing import Any, NamedTuple, Self

from geotdoa.common.times import DAY_S
from geotdoa.common.wgs84 import Position
from geotdoa.station_daemon.gps.interface import Report
from geotdoa.station_daemon.gps.settings import GpsSettings
from geotdoa.station_daemon.gps.utc import GPS_EPOCH_S, ROLLOVER_S, WEEK_S, Labeller, unroll

_DLE, _ETX = 0x10, 0x03
_MAX_PACKET_BYTES = 256

# A packet here is its ID and its data, without framing. These are the ways that packets begin.
PRIMARY_TIMING = b"\x8f\xab"
SUPPLEMENTAL_TIMING = b"\x8f\xac"
PPS_REPLY = b"\x8f\x4a"
HARDWARE_REPLY = b"\x1c\x83"
SOFTWARE_VERSION = b"\x45"  # comes unasked after a reset

ASK_PPS = b"\x8e\x4a"
ASK_HARDWARE = b"\x1c\x03"
USE_UTC = b"\x8e\xa2\x03"
BROADCAST_TIMING = b"\x8e\xa5\x00\x05\x00\x00"
PULSE_EVERY_SECOND = b"\x8e\x4e\x02"
JAM_SYNC = b"\x8e\xa3\x00"
START_SURVEY = b"\x8e\xa6\x00"


def hold_position(site: Position) -> bytes:
    """0x32, which also ends a survey. Of its two forms this is the older, in 32 bits: good to 0.8 m."""
    return b"\x32" + struct.pack(">3f", math.radians(site.lat_deg), math.radians(site.lon_deg), site.height_m)


def frame(packet: bytes) -> bytes:
    return b"\x10" + packet.replace(b"\x10", b"\x10\x10") + b"\x10\x03"


class Framer:
    """Finds the packets in a stream that may start anywhere, hold noise and come in any pieces."""

    def __init__(self) -> None:
        self._packet: bytearray | None = None
        self._escaped = False

    def feed(self, data: bytes) -> list[bytes]:
        packets = []
        for byte in data:
            if byte == _DLE and not (self._escaped and self._packet is not None):
                self._escaped = True
                continue
            if self._escaped and byte == _ETX:
                if self._packet:
                    packets.append(bytes(self._packet))
                self._packet = None
            elif self._escaped and byte != _DLE:  # a start; inside a packet it means that bytes were lost
                self._packet = bytearray([byte])
            elif self._packet is not None:
                self._packet.append(byte)
                if len(self._packet) > _MAX_PACKET_BYTES:
                    self._packet = None
            self._escaped = False
        return packets


class PrimaryTiming(NamedTuple):
    """0x8F-AB, which names the pulse before it."""

    time_of_week_s: int
    week: int
    utc_offset_s: int
    flags: int
    second: int
    minute: int
    hour: int
    day: int
    month: int
    year: int

    @classmethod
    def parse(cls, packet: bytes) -> Self | None:
        fields = _unpack(packet, PRIMARY_TIMING, ">IHh6BH")
        return cls(*fields) if fields else None


class SupplementalTiming(NamedTuple):
    """0x8F-AC, which follows 0x8F-AB. The Resolution family leaves the oscillator's fields at zero."""

    receiver_mode: int
    disciplining_mode: int
    critical_alarms: int
    minor_alarms: int
    decoding_status: int
    disciplining_activity: int
    pps_error_ns: float  # on a Resolution the bias of a free-running clock, and no error at all
    dac_code: int
    temperature_c: float
    lat_rad: float
    lon_rad: float
    height_m: float

    @classmethod
    def parse(cls, packet: bytes) -> Self | None:
        fields = _unpack(packet, SUPPLEMENTAL_TIMING, ">2B5x2H2B2xf4xI4xf3d8x")
        return cls(*fields) if fields else None


class PpsSettings(NamedTuple):
    """0x8F-4A. A positive offset makes the pulse later."""

    enabled: int
    polarity: int
    offset_s: float
    threshold_m: float

    @classmethod
    def parse(cls, packet: bytes) -> Self | None:
        fields = _unpack(packet, PPS_REPLY, ">BxBdf")
        return cls(*fields) if fields else None

    @property
    def command(self) -> bytes:
        return ASK_PPS + struct.pack(">BxBdf", *self)


def hardware_code(packet: bytes) -> int | None:
    return int.from_bytes(packet[11:13]) if packet.startswith(HARDWARE_REPLY) and len(packet) >= 13 else None


def is_version_1(packet: bytes) -> bool:
    """Whether it is TSIP v1: an ID from 0x90, a sub-ID, the length of the rest, and an XOR checksum last."""
    has_length = len(packet) >= 6 and int.from_bytes(packet[2:4]) == len(packet) - 4
    return has_length and packet[0] >= 0x90 and reduce(xor, packet) == 0


def _unpack(packet: bytes, start: bytes, layout: str) -> tuple[Any, ...]:
    """The fields after `start`; none if the packet is of another kind or length."""
    if packet.startswith(start) and len(packet) == len(start) + struct.calcsize(layout):
        return struct.unpack_from(layout, packet, len(start))
    return ()


# From a Trimble receiver's two timing packets to one report a second.

# By bit, from bit 0.
_TIME_FLAGS = ("", "", "time_not_set", "utc_unknown", "test_time")
_CRITICAL_ALARMS = ("rom_fault", "ram_fault", "fpga_fault", "power_fault", "dac_at_rail")
_MINOR_ALARMS = (
    "dac_near_rail", "antenna_open", "antenna_shorted", "no_satellites", "not_disciplining", "survey",
    "no_stored_position", "leap_pending", "test_mode", "position_questionable", "eeprom_reset",
    "almanac_incomplete", "no_pps",
)  # fmt: skip
_DISCIPLINING_MODES = {1: "power_up", 2: "holdover", 3: "holdover", 4: "recovery"}
_IN_UTC = 1
_OVERDETERMINED_CLOCK = 7
# A locked receiver can show these. An open antenna is normal behind a splitter.
_NOTICES = {
    "dac_near_rail",
    "antenna_open",
    "no_stored_position",
    "leap_pending",
    "eeprom_reset",
    "almanac_incomplete",
}
_MAX_STATUS_LAG_S = 0.6  # a later 0x8F-AC may belong to the next second


@dataclass(frozen=True)
class _Second:
    timing: PrimaryTiming
    heard_s: float


class TimingDecoder:
    def __init__(self, settings: GpsSettings) -> None:
        self._not_before_s = settings.not_before.timestamp()
        self._max_pps_error_s = settings.max_pps_error_s
        self._labeller = Labeller()
        self._open: _Second | None = None
        self._last_offset_s: int | None = None
        self._leap_pending = False
        self.seconds = self.damaged_packets = 0
        self.rolled_over = False

    def feed(self, packet: bytes, heard_s: float) -> list[Report]:
        """Take any packet, and return the report that it completes, if any."""
        if timing := PrimaryTiming.parse(packet):
            reports = self.flush()
            if _is_consistent(timing):
                self._open = _Second(timing, heard_s)
                self.seconds += 1
            else:
                self.damaged_packets += 1
            return reports
        if (status := SupplementalTiming.parse(packet)) and self._open:
            return self._close(self._open, status if heard_s - self._open.heard_s < _MAX_STATUS_LAG_S else None)
        return []

    def flush(self) -> list[Report]:
        """Give up waiting for the status of the last second."""
        return self._close(self._open, None) if self._open else []

    def _close(self, second: _Second, status: SupplementalTiming | None) -> list[Report]:
        self._open = None
        timing = second.timing
        doubts = _set_bits(timing.flags, _TIME_FLAGS)
        gps_s = unroll(_gps_s(timing), self._not_before_s + timing.utc_offset_s)
        alarms = _status_alarms(status) if status else ["no_status"]
        if status:
            self._leap_pending = "leap_pending" in alarms
        label = None
        if not doubts:
            self.rolled_over = gps_s != _gps_s(timing)
            shown_second = timing.second if timing.flags & _IN_UTC else 0
            label = self._labeller.label(gps_s, timing.utc_offset_s, self._leap_pending, shown_second)
            stepped = self._last_offset_s not in (None, timing.utc_offset_s) and not _near_midnight(timing)
            self._last_offset_s = timing.utc_offset_s
            if stepped or label is None:
                label, doubts = None, ["utc_uncertain"]
        # Only a receiver that steers an oscillator has a DAC, and only such a one measures its pulse.
        error_s = status.pps_error_ns * 1e-9 if status and status.dac_code else None
        settled = error_s is None or abs(error_s) <= self._max_pps_error_s
        report = Report(
            count=gps_s,
            label=label,
            heard_s=second.heard_s,
            position=_position(status) if status else None,
            locked=not doubts and _NOTICES.issuperset(alarms),
            settled=settled,
            alarms=(*doubts, *alarms, *(() if settled else ("pps_error",))),
            pps_error_s=error_s,
            temperature_c=status.temperature_c if status else None,
        )
        return [report]


def _gps_s(timing: PrimaryTiming) -> int:
    """By the week, but in no later span of 1024 weeks than the date: `unroll` mends only what is too early."""
    gps_s = GPS_EPOCH_S + timing.week * WEEK_S + timing.time_of_week_s
    return gps_s - ROLLOVER_S * max(0, round((gps_s - _shown_s(timing)) / ROLLOVER_S))


def _shown_s(timing: PrimaryTiming) -> int:
    return calendar.timegm((timing.year, timing.month, timing.day, timing.hour, timing.minute, timing.second))


def _near_midnight(timing: PrimaryTiming) -> bool:
    return (timing.time_of_week_s - timing.utc_offset_s + 2) % DAY_S <= 4


def _is_consistent(timing: PrimaryTiming) -> bool:
    """TSIP has no checksum, but this packet gives the time twice."""
    if timing.time_of_week_s >= WEEK_S or not 0 <= timing.utc_offset_s < 100:
        return False
    if not (1980 <= timing.year < 2200 and 1 <= timing.month <= 12):
        return False
    in_utc = timing.flags & _IN_UTC
    if timing.second > 59 and (timing.hour, timing.minute, timing.second, in_utc) != (23, 59, 60, 1):
        return False
    difference_s = _shown_s(timing) - _gps_s(timing) + in_utc * timing.utc_offset_s
    # In a leap second the date and the offset need not change together.
    return abs(math.remainder(difference_s, ROLLOVER_S)) <= (1 if in_utc and _near_midnight(timing) else 0)


def _status_alarms(status: SupplementalTiming) -> list[str]:
    alarms = _set_bits(status.critical_alarms, _CRITICAL_ALARMS) + _set_bits(status.minor_alarms, _MINOR_ALARMS)
    if status.critical_alarms >> len(_CRITICAL_ALARMS):
        alarms.append("critical_alarm")
    if status.receiver_mode != _OVERDETERMINED_CLOCK:
        alarms.append("not_timing_mode")
    if status.decoding_status and "no_satellites" not in alarms:
        alarms.append("no_fix")
    if status.disciplining_mode:
        alarms.append(_DISCIPLINING_MODES.get(status.disciplining_mode, "disciplining_off"))
    elif status.disciplining_activity:
        alarms.append("not_phase_locked")
    if _position(status) is None:
        alarms.append("no_position")
    return alarms


def _position(status: SupplementalTiming) -> Position | None:
    lat_deg, lon_deg = math.degrees(status.lat_rad), math.degrees(status.lon_rad)
    if abs(lat_deg) <= 90 and abs(lon_deg) <= 180 and -1e3 <= status.height_m <= 1e4 and (lat_deg or lon_deg):
        return Position(lat_deg, lon_deg, status.height_m)
    return None


def _set_bits(value: int, names: tuple[str, ...]) -> list[str]:
    return [name for bit, name in enumerate(names) if name and value >> bit & 1]
