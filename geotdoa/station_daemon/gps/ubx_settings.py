"""What a u-blox receiver is set to, and the dialogue that sets it and reads it back.

Models up to the M8 take the old CFG messages, and those from the F9 on take keys. All of it goes to RAM only,
so a power cycle undoes it.
"""

import logging
import math
import struct
from collections import Counter, deque
from collections.abc import Callable, Mapping
from typing import NamedTuple

from geotdoa.station_daemon.devices import UnfitDeviceError
from geotdoa.station_daemon.gps import ubx
from geotdoa.station_daemon.gps.settings import GpsSettings

log = logging.getLogger(__name__)

_FIRST_PROTOCOL_WITH_KEYS, _FIRST_PROTOCOL_WITHOUT_L2 = 27, 40  # the F9, and the F10
_CFG_PRT, _CFG_MSG, _CFG_RATE, _CFG_SBAS = b"\x06\x00", b"\x06\x01", b"\x06\x08", b"\x06\x16"
_CFG_NAV5, _CFG_TP5, _CFG_ITFM, _CFG_TMODE2 = b"\x06\x24", b"\x06\x31", b"\x06\x39", b"\x06\x3d"
_CFG_VALSET, _CFG_VALGET = b"\x06\x8a", b"\x06\x8b"
_VALUE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4}  # by a key's top digit

_SURVEY, _FIXED = 1, 2
_STATIONARY, _UTC_OF_GPS = 2, 3  # the UTC of each system differs by nanoseconds, so all stations take one
_PERIOD_US, _PULSE_US = 1_000_000, 100_000
_FIXED_ACCURACY_M = 0.1
# Each message, with the key of its rate on UART1. That for USB is two higher.
_MESSAGES = {
    ubx.NAV_POSLLH: 0x2091002A,
    ubx.NAV_STATUS: 0x2091001B,
    ubx.NAV_TIMEUTC: 0x2091005C,
    ubx.NAV_TIMELS: 0x20910061,
    ubx.TIM_TP: 0x2091017E,
    ubx.TIM_SVIN: 0x20910098,
}
_MON_RF_KEY, _SEC_SIG_KEY = 0x2091035A, 0x20910635
_GPS_L2C_KEY, _GPS_L5_KEY, _L5_HEALTH_KEY = 0x10310003, 0x10310004, 0x10320001
# No second is usable without these.
_NEEDED_MESSAGES = {
    ubx.NAV_STATUS: "NAV-STATUS",
    ubx.NAV_TIMEUTC: "NAV-TIMEUTC",
    ubx.NAV_TIMELS: "NAV-TIMELS",
    ubx.TIM_TP: "TIM-TP",
}
_OTHER_MODEL = 'use a timing model such as the M8T, F9T or F10T, or gps.driver = "nmea"'
_NEWER_FIRMWARE = 'upgrade its firmware to one with protocol 18 or later, or set gps.driver = "nmea"'

_PROMPT_REPLY_S = 0.5
_LOST_REPLY_S = 1.4
_MAX_FAILURES = 5  # in a row, of one setting
_MAX_SILENCES = 3  # in a row, of one that can be done without


class Setting(NamedTuple):
    name: str
    query: tuple[bytes, ...]
    is_reply: Callable[[bytes], bool]
    mend: Callable[[bytes], bytes | None]  # from the reply to the command that puts it right, if it is wrong
    needed: bool = False  # else some models or firmware lack it
    cure: str = _OTHER_MODEL  # if it is needed, and refused


def cable_delay_ns(settings: GpsSettings) -> int:
    return round(settings.cable_delay_s * 1e9)


def settings_for(protocol: float, settings: GpsSettings) -> list[Setting]:
    """In the order to set them. NMEA goes off first, since it can fill a slow line."""
    return _by_keys(protocol, settings) if protocol >= _FIRST_PROTOCOL_WITH_KEYS else _by_messages(settings)


def _by_messages(settings: GpsSettings) -> list[Setting]:
    pack = struct.pack
    if position := settings.position:
        fixed_cm = [round(100 * metres) for metres in position.fixed_m]
        time_mode = {0: pack("<B", _FIXED), 2: pack("<H3iI", 0, *fixed_cm, round(_FIXED_ACCURACY_M * 1e3))}
    else:
        time_mode = {0: pack("<B", _SURVEY), 20: pack("<II", settings.survey_s, round(settings.survey_m * 1e3))}
    # On, locked to GNSS, with its own length when locked, by period and length, on the UTC second, rising.
    pulse_flags = 0b111_0111
    pulse = {
        4: pack("<h", cable_delay_ns(settings)),
        8: pack("<4IiI", _PERIOD_US, _PERIOD_US, 0, _PULSE_US, 0, pulse_flags),
    }
    return [
        _fields("NMEA off", _CFG_PRT, 20, {14: pack("<H", 1)}),
        _fields("one epoch a second", _CFG_RATE, 6, {0: pack("<HH", 1000, 1)}, needed=True),
        _fields("SBAS off", _CFG_SBAS, 8, {0: bytes(2)}),
        _fields(
            "a fixed site and GPS's UTC", _CFG_NAV5, 36, {2: bytes([_STATIONARY]), 30: bytes([_UTC_OF_GPS])}
        ),
        _fields("the jamming monitor", _CFG_ITFM, 8, {0: pack("<I", 0xAD62ACF3)}),  # the defaults, and bit 31
        _fields("the pulse", _CFG_TP5, 32, pulse, needed=True),
        _fields("time mode", _CFG_TMODE2, 28, time_mode, needed=True),
        *map(_message_on, [*_MESSAGES, ubx.MON_HW]),
    ]


def _fields(name: str, kind: bytes, size: int, fields: Mapping[int, bytes], needed: bool = False) -> Setting:
    """Some fields of a CFG message, by their offsets. The others are sent back as read."""

    def mend(reply: bytes) -> bytes | None:
        payload = bytearray(reply[2:])
        for offset, value in fields.items():
            payload[offset : offset + len(value)] = value
        return None if payload == reply[2:] else kind + payload

    query = kind + b"\x00" if kind == _CFG_TP5 else kind  # the first of its two pulses
    return Setting(name, (query,), lambda reply: reply[:2] == kind and len(reply) == 2 + size, mend, needed)


def _message_on(message: bytes) -> Setting:
    """The reply gives the rates on all ports and not which is ours, so this one is set each time."""
    query = _CFG_MSG + message
    command = query + b"\x01"
    return Setting(
        f"message {_NEEDED_MESSAGES.get(message, message.hex('-'))}",
        (command, query),
        is_reply=lambda reply: reply.startswith(query) and reply != query,
        mend=lambda reply: None if 1 in reply[4:] else command,
        needed=message in _NEEDED_MESSAGES,
        cure=_NEWER_FIRMWARE if message == ubx.NAV_TIMELS else _OTHER_MODEL,
    )


def _by_keys(protocol: float, settings: GpsSettings) -> list[Setting]:
    """One unknown key fails a whole command, so each group stands for something that a model may lack."""
    if position := settings.position:
        x_cm, y_cm, z_cm = (round(100 * metres) for metres in position.fixed_m)
        time_mode = {
            0x20030001: _FIXED,  # TMODE-MODE
            0x20030002: 0,  # POS_TYPE: Earth-fixed
            0x40030003: x_cm,
            0x40030004: y_cm,
            0x40030005: z_cm,
            0x4003000F: round(_FIXED_ACCURACY_M * 1e4),
        }
    else:
        time_mode = {
            0x20030001: _SURVEY,
            0x40030010: settings.survey_s,
            0x40030011: round(settings.survey_m * 1e4),
        }
    pulse = {
        0x30050001: cable_delay_ns(settings),  # TP-ANT_CABLEDELAY
        0x40050006: 0,  # USER_DELAY_TP1
        0x20050023: 0,  # PULSE_DEF: by period
        0x20050030: 1,  # PULSE_LENGTH_DEF: by length
        0x40050002: _PERIOD_US,  # PERIOD_TP1
        0x40050003: _PERIOD_US,  # PERIOD_LOCK_TP1
        0x40050004: 0,  # LEN_TP1: no pulse until locked
        0x40050005: _PULSE_US,  # LEN_LOCK_TP1
        0x10050007: 1,  # TP1_ENA
        0x10050008: 1,  # SYNC_GNSS_TP1
        0x10050009: 1,  # USE_LOCKED_TP1
        0x1005000A: 1,  # ALIGN_TO_TOW_TP1
        0x1005000B: 1,  # POL_TP1: rising
        0x2005000C: 0,  # TIMEGRID_TP1: UTC
    }
    rate_keys = [*_MESSAGES.values(), _MON_RF_KEY]
    return [
        _keys("NMEA off on UART1", {0x10740002: 0}),
        _keys("NMEA off on USB", {0x10780002: 0}),
        _keys("one epoch a second", {0x30210001: 1000, 0x30210002: 1}, needed=True),
        _keys("SBAS off", {0x10310020: 0}),
        # GPS flags L5 as unhealthy while that signal is on trial. This key gives it the health of L1 instead
        # (u-blox's application note UBX-21038688).
        _keys("the health of GPS L5", {_L5_HEALTH_KEY: 1}),
        _gps_l5_on(protocol),
        _keys("a fixed site and GPS's UTC", {0x20110021: _STATIONARY, 0x2011001C: _UTC_OF_GPS}),
        _keys("the jamming monitor", {0x1041000D: 1}),  # newer firmware has it always on, and tells by SEC-SIG
        _keys("the pulse", pulse, needed=True),
        _keys("time mode", time_mode, needed=True),
        _keys("SEC-SIG on UART1", {_SEC_SIG_KEY: 1}),
        _keys("SEC-SIG on USB", {_SEC_SIG_KEY + 2: 1}),
        _keys("messages on UART1", dict.fromkeys(rate_keys, 1), needed=True),
        _keys("messages on USB", {key + 2: 1 for key in rate_keys}),
    ]


def _gps_l5_on(protocol: float) -> Setting:
    """An F9 that uses L2 is left so. It has one second band, and its antenna may lack L5."""
    l5_on = _keys("GPS L5", {_GPS_L5_KEY: 1})
    if protocol >= _FIRST_PROTOCOL_WITHOUT_L2:
        return l5_on
    l2_key = struct.pack("<I", _GPS_L2C_KEY)
    return l5_on._replace(
        query=(l5_on.query[0] + l2_key,),
        is_reply=lambda reply: reply.startswith(_CFG_VALGET + b"\x01") and l2_key in reply[6:],
        mend=lambda reply: None if l2_key + b"\x01" in reply[6:] else l5_on.mend(reply),
    )


def _keys(name: str, values: Mapping[int, int], needed: bool = False) -> Setting:
    keys = [struct.pack("<I", key) for key in values]
    items = [
        struct.pack("<I", key) + value.to_bytes(_VALUE_BYTES[key >> 28], "little", signed=True)
        for key, value in values.items()
    ]
    command = _CFG_VALSET + b"\x00\x01\x00\x00" + b"".join(items)  # version 0, to RAM
    return Setting(
        name,
        (_CFG_VALGET + bytes(4) + b"".join(keys),),  # version 0, from RAM, from the first key
        is_reply=lambda reply: reply.startswith(_CFG_VALGET + b"\x01") and reply[6:10] in keys,
        mend=lambda reply: None if all(item in reply[6:] for item in items) else command,
        needed=needed,
    )


class Setup:
    """Asks for the receiver's model, mends its settings, and then reads one of them back each second.

    There is one question at a time, and each differs from the last. So a prompt reply cannot be the late reply
    to an earlier question, and proves that the time messages before it were not held up on their way.

    Methods return the packets to send, and raise UnfitDeviceError if the receiver cannot do the job.
    """

    def __init__(self, settings: GpsSettings) -> None:
        self._gps_settings = settings
        self._settings: deque[Setting] = deque()  # the first is the one in question
        self._unread: set[str] = set()
        self._failures: Counter[str] = Counter()
        self._silences: Counter[str] = Counter()
        self._asked_s: float | None = None
        self._replies_lag = False  # a refusal does not name its question, so a late one may be another's
        self._firmware = ""
        self.model: str | None = None
        self.confirmed_s = -math.inf  # when a setting was last read back right, and promptly

    @property
    def is_done(self) -> bool:
        return self.model is not None and not self._unread

    def ask(self, now: float, second_has_passed: bool) -> list[bytes]:
        if self._asked_s is not None:
            if now - self._asked_s < _LOST_REPLY_S:
                return []
            self._give_up_on_reply()
        if self.is_done and not second_has_passed:
            return []
        self._asked_s = now
        return list(self._settings[0].query) if self.model else [ubx.MON_VER]

    def hear(self, packet: bytes, now: float) -> list[bytes]:
        if self.model is None:
            if isinstance(version := ubx.parse(packet), ubx.Version):
                self._settings = deque(settings_for(version.protocol, self._gps_settings))
                self._unread = {setting.name for setting in self._settings}
                self.model, self._asked_s = version.model, None
                self._firmware = f"firmware {version.firmware}, protocol {version.protocol:g}"
            return []
        setting = self._settings[0]
        if self._asked_s is not None and packet == ubx.ACK_NAK + setting.query[-1][:2]:
            self._fail(for_good=not setting.needed and not self._replies_lag)
        if self._asked_s is None or not setting.is_reply(packet):
            return []
        self._silences[setting.name] = 0
        if command := setting.mend(packet):
            log.debug("setting %s", setting.name)
            self._unread.add(setting.name)
            self._fail(for_good=False)
            return [command]
        if now - self._asked_s < _PROMPT_REPLY_S:
            self.confirmed_s, self._replies_lag = now, False
        self._failures[setting.name] = 0
        self._unread.discard(setting.name)
        self._settings.rotate(-1)
        self._asked_s = None
        return []

    def _give_up_on_reply(self) -> None:
        self._asked_s = None
        if self.model is None:
            return
        setting = self._settings[0]
        self._silences[setting.name] += 1
        self._replies_lag = True
        if setting.name not in self._unread:
            self._settings.rotate(-1)
        elif not setting.needed and self._silences[setting.name] >= _MAX_SILENCES:
            self._fail(for_good=True)

    def _fail(self, for_good: bool) -> None:
        """The setting in question is wrong, or was refused. It is asked for again, unless that is no use."""
        setting, self._asked_s = self._settings[0], None
        self._failures[setting.name] += 1
        if not for_good and self._failures[setting.name] < _MAX_FAILURES:
            return
        if setting.needed:
            raise UnfitDeviceError(
                f"the u-blox {self.model} does not take the settings for {setting.name} ({self._firmware}); "
                f"{setting.cure}"
            )
        log.info("the u-blox %s does without the settings for %s", self.model, setting.name)
        self._unread.discard(self._settings.popleft().name)
