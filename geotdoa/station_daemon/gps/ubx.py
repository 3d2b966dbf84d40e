"""u-blox's UBX: frames, and the messages that bear on time. docs/devices.md names the sources.

A packet here is the class, the ID and the payload, without framing.
"""

import calendar
import re
import struct
from collections.abc import Callable
from itertools import accumulate
from typing import NamedTuple

from geotdoa.common.wgs84 import Position, to_geodetic

SYNC = b"\xb5\x62"
NAV_POSECEF, NAV_POSLLH, NAV_STATUS = b"\x01\x01", b"\x01\x02", b"\x01\x03"
NAV_SOL, NAV_PVT = b"\x01\x06", b"\x01\x07"
NAV_TIMEGPS, NAV_TIMEUTC, NAV_TIMELS = b"\x01\x20", b"\x01\x21", b"\x01\x26"
NAV_SAT = b"\x01\x35"
ACK_NAK = b"\x05\x00"
MON_VER, MON_HW, MON_RF = b"\x0a\x04", b"\x0a\x09", b"\x0a\x38"
TIM_TP, TIM_SVIN = b"\x0d\x01", b"\x0d\x04"
SEC_SIG = b"\x27\x09"

FIX_3D, FIX_TIME_ONLY = 3, 5
_FIRMWARE_GUESS = 0  # as the source of the leap seconds. A sound M8T can give 255, which means unknown
_RF_BLOCK_BYTES, _SATELLITE_BYTES = 24, 12


def checksum(body: bytes) -> bytes:
    """Fletcher's two sums, over the class, the ID, the length and the payload."""
    return bytes([sum(body) & 255, sum(accumulate(body)) & 255])


def frame(packet: bytes) -> bytes:
    body = packet[:2] + struct.pack("<H", len(packet) - 2) + packet[2:]
    return SYNC + body + checksum(body)


class Utc(NamedTuple):
    """The date and time as shown. Second 60 shares its `unix_s` with the second after it."""

    unix_s: int
    second: int
    fraction_s: float  # to be added; it can be negative


class Leap(NamedTuple):
    offset_s: int | None  # GPS minus UTC; None while the receiver only guesses it
    pending: bool = False


class Navigation(NamedTuple):
    """What one NAV message says about its epoch. Whatever it does not hold, or marks invalid, is None."""

    time_of_week_s: float
    week: int | None = None
    utc: Utc | None = None
    leap: Leap | None = None
    fix: int | None = None  # 0 for any fix that the receiver does not mark as good
    position: Position | None = None
    spoofing: bool = False
    uptime_s: float | None = None


class NextPulse(NamedTuple):
    """TIM-TP. The pulse that it names is still to come, and the true second is that pulse plus `q_err_s`."""

    time_of_week_s: int
    in_utc: bool  # else in the satellites' time
    q_err_s: float | None
    locked: bool


class Survey(NamedTuple):
    active: bool


class Satellite(NamedTuple):
    elevation_deg: int
    azimuth_deg: int
    residual_m: float  # of its range; 0 if that was not measured
    is_used: bool


class Sky(NamedTuple):
    satellites: list[Satellite]


class Interference(NamedTuple):
    jamming: int  # 0 unknown, 1 none, 2 warning, 3 critical
    antenna: int = 0  # 3 shorted, 4 open
    spoofing: bool = False


class Version(NamedTuple):
    model: str
    protocol: float
    firmware: str


Message = Navigation | NextPulse | Survey | Sky | Interference | Version


def parse(packet: bytes) -> Message | None:
    """None for a message of another kind, or one that is too short. Newer firmware may append fields."""
    parser = _PARSERS.get(packet[:2])
    try:
        return parser(packet[2:]) if parser else None
    except struct.error:
        return None


def _posecef(payload: bytes) -> Navigation:
    time_ms, *fixed_cm = struct.unpack_from("<I3i", payload)
    return Navigation(time_ms / 1e3, position=_from_fixed(fixed_cm))


def _posllh(payload: bytes) -> Navigation:
    time_ms, lon, lat, height_mm = struct.unpack_from("<I3i", payload)
    return Navigation(time_ms / 1e3, position=_position(lat / 1e7, lon / 1e7, height_mm / 1e3))


def _status(payload: bytes) -> Navigation:
    time_ms, fix, flags, flags2, uptime_ms = struct.unpack_from("<IBBxB4xI", payload)
    return Navigation(
        time_ms / 1e3, fix=fix if flags & 1 else 0, spoofing=flags2 >> 3 & 3 >= 2, uptime_s=uptime_ms / 1e3
    )


def _sol(payload: bytes) -> Navigation:
    time_ms, week, fix, flags, *fixed_cm = struct.unpack_from("<I4xhBB3i", payload)
    return Navigation(
        time_ms / 1e3,
        week=week if flags & 0b1100 == 0b1100 else None,
        fix=fix if flags & 1 else 0,
        position=_from_fixed(fixed_cm),
    )


def _pvt(payload: bytes) -> Navigation:
    time_ms, *shown, valid, nano, fix, flags, lon, lat, height_mm = struct.unpack_from(
        "<IH5BB4xiBB2x3i", payload
    )
    return Navigation(
        time_ms / 1e3,
        utc=_utc(shown, nano) if valid & 0b111 == 0b111 else None,
        fix=fix if flags & 1 else 0,
        position=_position(lat / 1e7, lon / 1e7, height_mm / 1e3),
    )


def _timegps(payload: bytes) -> Navigation:
    time_ms, week, offset_s, valid = struct.unpack_from("<I4xhbB", payload)
    return Navigation(
        time_ms / 1e3, week=week if valid & 0b11 == 0b11 else None, leap=Leap(offset_s if valid & 4 else None)
    )


def _timeutc(payload: bytes) -> Navigation:
    time_ms, nano, *shown, valid = struct.unpack_from("<I4xiH5BB", payload)
    return Navigation(time_ms / 1e3, utc=_utc(shown, nano) if valid & 0b111 == 0b111 else None)


def _timels(payload: bytes) -> Navigation:
    time_ms, source, offset_s, change_s, until_s, valid = struct.unpack_from("<I4xBbxbi7xB", payload)
    known = valid & 1 and source != _FIRMWARE_GUESS
    pending = bool(valid & 2 and change_s and 0 <= until_s < 86400)
    return Navigation(time_ms / 1e3, leap=Leap(offset_s if known else None, pending))


def _sat(payload: bytes) -> Sky:
    (count,) = struct.unpack_from("<5xB", payload)
    rows = [struct.unpack_from("<3xbhhI", payload, 8 + row * _SATELLITE_BYTES) for row in range(count)]
    return Sky([Satellite(up, around, residual / 10, bool(flags & 8)) for up, around, residual, flags in rows])


def _tim_tp(payload: bytes) -> NextPulse:
    time_ms, q_err_ps, flags = struct.unpack_from("<I4xi2xB", payload)
    # Rounded, since a whole second can come as 999 ms and a fraction just under 1 ms.
    return NextPulse(
        round(time_ms / 1e3), bool(flags & 1), None if flags & 16 else q_err_ps / 1e12, not flags & 32
    )


def _tim_svin(payload: bytes) -> Survey:
    return Survey(*struct.unpack_from("<25x?", payload))


def _mon_hw(payload: bytes) -> Interference:
    antenna, flags = struct.unpack_from("<20xBxB", payload)
    return Interference(flags >> 2 & 3, antenna)


def _mon_rf(payload: bytes) -> Interference:
    """The worst of the bands."""
    (count,) = struct.unpack_from("<xB", payload)
    bands = [struct.unpack_from("<xBB", payload, 4 + band * _RF_BLOCK_BYTES) for band in range(count)]
    jamming = max((flags & 3 for flags, _ in bands), default=0)
    return Interference(jamming, max((antenna for _, antenna in bands), default=0))


def _sec_sig(payload: bytes) -> Interference:
    version, flags = struct.unpack_from("<BB", payload)
    if version >= 2:
        return Interference(flags >> 1 & 3, spoofing=flags >> 4 & 7 >= 2)
    jam_flags, spoof_flags = struct.unpack_from("<4xB3xB", payload)
    return Interference(jam_flags >> 1 & 3, spoofing=spoof_flags >> 1 & 7 >= 2)


def _mon_ver(payload: bytes) -> Version | None:
    if not payload:  # our own query, from a line that echoes
        return None
    model = re.search(rb"MOD=([\w-]+)", payload)
    protocol = re.search(rb"PROTVER[= ](\d+\.\d+)", payload)
    # Old firmware has no FWVER, and gives its version only in the first field.
    firmware = re.search(rb"FWVER=([ -~]{1,24})", payload) or re.match(rb"([ -~]{1,30})", payload)
    return Version(
        model[1].decode() if model else "receiver",
        float(protocol[1]) if protocol else 0.0,
        firmware[1].decode() if firmware else "unknown",
    )


def _utc(shown: list[int], nano: int) -> Utc | None:
    year, month, day, hour, minute, second = shown
    if not (1980 <= year < 2200 and 1 <= month <= 12 and hour < 24 and minute < 60 and second <= 60):
        return None
    return Utc(calendar.timegm((year, month, day, hour, minute, second)), second, nano / 1e9)


def _from_fixed(fixed_cm: list[int]) -> Position | None:
    return _position(*map(float, to_geodetic([cm / 100 for cm in fixed_cm]))) if any(fixed_cm) else None


def _position(lat_deg: float, lon_deg: float, height_m: float) -> Position | None:
    """A receiver with no position gives latitude and longitude 0."""
    is_real = abs(lat_deg) <= 90 and abs(lon_deg) <= 180 and (lat_deg or lon_deg)
    return Position(lat_deg, lon_deg, height_m) if is_real else None


_PARSERS: dict[bytes, Callable[[bytes], Message | None]] = {
    NAV_POSECEF: _posecef,
    NAV_POSLLH: _posllh,
    NAV_STATUS: _status,
    NAV_SOL: _sol,
    NAV_PVT: _pvt,
    NAV_TIMEGPS: _timegps,
    NAV_TIMEUTC: _timeutc,
    NAV_TIMELS: _timels,
    NAV_SAT: _sat,
    TIM_TP: _tim_tp,
    TIM_SVIN: _tim_svin,
    MON_HW: _mon_hw,
    MON_RF: _mon_rf,
    SEC_SIG: _sec_sig,
    MON_VER: _mon_ver,
}
