"""A u-blox timing receiver, byte for byte. It shares no code with the driver that it tests."""

import math
import random
import struct
import time
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from geotdoa.common.wgs84 import LIGHT_M_S, Position, look_angles_deg, to_geodetic
from geotdoa.simulator.emulators import nmea
from geotdoa.simulator.emulators.pulsing import GPS_EPOCH_S, ON_TIME_S, WEEK_S, PulsingReceiver, SerialCable
from geotdoa.simulator.emulators.world import World

# The settings of an emulated u-blox receiver, and the commands that read and write them.

_USB_KEYS = {0x10780002, *(0x20910000 + n for n in (0x2C, 0x1D, 0x5E, 0x63, 0x180, 0x9A, 0x35C, 0x637))}
# A message's class and ID, and the key of its rate on UART1.
_RATE_KEYS = {
    "0102": 0x2091002A, "0103": 0x2091001B, "0121": 0x2091005C, "0126": 0x20910061,
    "0d01": 0x2091017E, "0d04": 0x20910098, "0a38": 0x2091035A, "2709": 0x20910635,
}  # fmt: skip
_SEC_SIG_KEYS, _ITFM_KEY = {0x20910635, 0x20910637}, 0x1041000D
_L2C_KEY, _L5_KEY, _L5_HEALTH_KEY = 0x10310003, 0x10310004, 0x10320001
_DEFAULTS = {
    0x10740002: 1, 0x10780002: 1, 0x30210001: 1000, 0x30210002: 1, 0x10310020: 1, 0x20110021: 0, 0x2011001C: 0,
    0x30050001: 50, 0x40050006: 0, 0x20050023: 0, 0x20050030: 1, 0x40050002: 10**6, 0x40050003: 10**6,
    0x40050004: 0, 0x40050005: 10**5, 0x10050007: 1, 0x10050008: 1, 0x10050009: 1, 0x1005000A: 1,
    0x1005000B: 1, 0x2005000C: 1, 0x20030001: 0, 0x20030002: 0, 0x40030003: 0, 0x40030004: 0, 0x40030005: 0,
    0x4003000F: 0, 0x40030010: 0, 0x40030011: 0, _ITFM_KEY: 0, _L5_KEY: 0, _L5_HEALTH_KEY: 0,
    **{key + port: 0 for key in _RATE_KEYS.values() for port in (0, 2)},
}  # fmt: skip


class State(NamedTuple):
    """What the settings come to, on the port in use."""

    nmea: bool
    messages: set[str]  # class and ID in hex
    cable_delay_ns: int
    utc_grid: bool
    jamming_monitor: bool
    time_mode: int  # 0 off, 1 survey, 2 fixed
    fixed_cm: tuple[int, ...]
    gps_bands: tuple[str, ...] = ("L1",)  # those that enter the solution


class Memory(Protocol):
    def obey(self, kind: str, payload: bytes) -> bytes | None:
        """The reply's payload, which is empty for a command. None is a refusal."""

    def state(self) -> State: ...


class OldMemory:
    """Up to the M8, each CFG message is read and written whole."""

    def __init__(self, usb: bool, has_time_mode: bool, protocol: float) -> None:
        self._has_timels = protocol >= 18
        self._port = 3 if usb else 1
        self._rates: dict[bytes, int] = {}
        self._blocks = {
            "0600": struct.pack("<BxHIIHHH2x", self._port, 0, 0x8C0, 9600, 7, 3, 0),
            "0608": struct.pack("<3H", 1000, 1, 1),
            "0616": struct.pack("<4BI", 1, 3, 3, 0, 0),
            "0624": struct.pack("<HBB32x", 0xFFFF, 0, 3),
            "0631": struct.pack("<BB2xhh4IiI", 0, 1, 50, 0, 10**6, 10**6, 0, 10**5, 0, 0xF7),
            "0639": struct.pack("<II", 0x2D62ACF3, 0x31E),
            "063d": bytes(28 * has_time_mode),
        }

    def obey(self, kind: str, payload: bytes) -> bytes | None:
        if kind == "0601" and payload[:2].hex() == "0126" and not self._has_timels:
            return None
        if kind == "0601" and len(payload) == 3:
            self._rates[payload[:2]] = payload[2]
            return b""
        if kind == "0601" and len(payload) == 2:
            return payload + bytes(self._rates.get(payload, 0) * (port == self._port) for port in range(6))
        if not (block := self._blocks.get(kind)):
            return None
        if len(payload) != len(block):
            return block if len(payload) <= 1 else None
        self._blocks[kind] = payload
        return b""

    def state(self) -> State:
        pulse = self._blocks["0631"]
        cable_delay_ns, flags = struct.unpack("<4xh22xI", pulse)
        time_mode, *fixed_cm = struct.unpack("<B3x3i12x", self._blocks["063d"] or bytes(28))
        return State(
            nmea=bool(self._blocks["0600"][14] & 2),
            messages={message.hex() for message, rate in self._rates.items() if rate},
            cable_delay_ns=cable_delay_ns,
            utc_grid=flags >> 7 & 15 == 0,
            jamming_monitor=self._blocks["0639"][3] >= 128,
            time_mode=time_mode,
            fixed_cm=tuple(fixed_cm),
        )


class KeyMemory:
    """From the F9 on there are keys. The F10 has no USB, and tells of jamming by SEC-SIG alone."""

    def __init__(self, usb: bool, is_f10: bool, uses_l2: bool) -> None:
        self._usb = usb
        lacking = {_ITFM_KEY, *_USB_KEYS} if is_f10 else _SEC_SIG_KEYS
        self._values = {key: value for key, value in _DEFAULTS.items() if key not in lacking}
        if not is_f10:
            self._values[_L2C_KEY] = int(uses_l2)

    def obey(self, kind: str, payload: bytes) -> bytes | None:
        if kind not in ("068a", "068b"):
            return None
        rest, items = payload[4:], {}
        while rest:
            key, rest = int.from_bytes(rest[:4], "little"), rest[4:]
            if key not in self._values:
                return None
            size = _size(key) if kind == "068a" else 0
            items[key], rest = int.from_bytes(rest[:size], "little", signed=True), rest[size:]
        if kind == "068a":
            self._values |= items if payload[1] & 1 else {}  # only RAM takes effect at once
            if self._values[_L5_KEY] and _L2C_KEY in self._values:  # an F9 has one second band
                self._values[_L2C_KEY] = 0
            return b""
        return b"\x01\x00\x00\x00" + b"".join(
            struct.pack("<I", key) + self._values[key].to_bytes(_size(key), "little", signed=True)
            for key in items
        )

    def state(self) -> State:
        values = self._values
        is_used = {"L1": 1, "L2": values.get(_L2C_KEY), "L5": values[_L5_KEY] and values[_L5_HEALTH_KEY]}
        return State(
            nmea=bool(values[0x10780002 if self._usb else 0x10740002]),
            messages={message for message, key in _RATE_KEYS.items() if values.get(key + 2 * self._usb)},
            cable_delay_ns=values[0x30050001],
            utc_grid=values[0x2005000C] == 0,
            jamming_monitor=bool(values.get(_ITFM_KEY)),
            time_mode=values[0x20030001],
            fixed_cm=(values[0x40030003], values[0x40030004], values[0x40030005]),
            gps_bands=tuple(band for band in is_used if is_used[band]),
        )


def _size(key: int) -> int:
    return (1, 1, 2, 4, 8)[(key >> 28) - 1]


# The receiver itself.


_LATENCY_S = 0.05
_ASTRAY_S = 2e-6
_NO_FIX_M = 20e3  # with a fixed position so far off. This is a guess: no source says what happens.


@dataclass(frozen=True)
class Model:
    name: str
    protocol: float
    baud: int | None  # None on USB
    sawtooth_s: float  # from end to end: a period of the clock that the pulse is tied to
    has_time_mode: bool = True
    survey_seconds: int = 2  # whatever it is told, so that nobody need wait
    range_noise_m: float = 1.0
    satellites: int = 12
    uses_l2: bool = True  # of an F9; the other kind has L5, which is off at first


MODELS = {
    "m8t": Model("NEO-M8T-0", 22.0, 9600, 1 / 48e6),
    "f9t": Model("ZED-F9T", 29.2, None, 1 / 128e6),
    "f10t": Model("NEO-F10T", 42.01, 38400, 1 / 64e6),
}


class UbloxEmulator(PulsingReceiver):
    def __init__(self, world: World, cable: SerialCable, model: Model, site: Position, cable_s: float) -> None:
        """`cable_s` is the delay of the antenna's cable, which makes the pulse late unless it is set."""
        super().__init__(world, cable, site)
        self._model = model
        self._cable_s = cable_s
        self._input = b""
        self._clock_phase, self._clock_drift = world.random.random(), world.random.uniform(0.1, 0.9)
        self._was_off = self._is_sky_asked = False
        self._restart(self._second - 3600)

    def _restart(self, second: int) -> None:
        model, usb = self._model, self._model.baud is None
        self.memory: Memory = (
            KeyMemory(usb, is_f10=model.protocol >= 40, uses_l2=model.uses_l2)
            if model.protocol >= 27
            else OldMemory(usb, model.has_time_mode, model.protocol)
        )
        self._started_s = second
        self._surveyed_seconds = 0
        self._surveyed = self._site
        self._planned = self.memory.state()

    def _listen(self, now: float) -> None:
        self._input += self._cable.exchange()
        while (start := self._input.find(b"\xb5\x62")) >= 0 and len(self._input) >= start + 8:
            end = start + 8 + int.from_bytes(self._input[start + 4 : start + 6], "little")
            if len(self._input) < end:
                return
            command, self._input = self._input[start:end], self._input[end:]
            kind, payload = command[2:4].hex(), command[6:-2]
            if command == _frame(kind, payload):
                self.commands.append(command)
                if reply := self._reply(kind, payload):
                    self._send(reply, now)

    def _reply(self, kind: str, payload: bytes) -> bytes:
        if kind == "0a04":
            texts = f"PROTVER={self._model.protocol:.2f}", f"MOD={self._model.name}"
            version = struct.pack("30s10s", b"EXT CORE" if self._model.protocol >= 18 else b"2.30", b"00080000")
            return _frame(kind, version + struct.pack("30s30s", *map(str.encode, texts)))
        if kind == "0135":  # a navigation message comes with the next solution
            self._is_sky_asked = True
            return b""
        reply = self.memory.obey(kind, payload)
        verdict = _frame("0500" if reply is None else "0501", bytes.fromhex(kind))
        return _frame(kind, reply) + verdict if reply else verdict

    def _tick(self, second: int) -> None:
        off = self._is_acquiring(second) or (self._model.baud is None and self._has(second, "gps-unplugged"))
        if off and not self._was_off:  # USB is also its power
            self._restart(second)
        self._was_off = off
        # A pulse is worked out a second ahead, by the settings of that time.
        planned, state = self._planned, self.memory.state()
        self._planned = state
        self._surveyed_seconds = self._surveyed_seconds + (not off) if state.time_mode == 1 else 0
        surveying = state.time_mode == 1 and self._surveyed_seconds <= self._model.survey_seconds
        if surveying:
            self._surveyed = self._survey_result()
        in_time_mode = state.time_mode > 0 and not surveying

        late_s = self._cable_s - planned.cable_delay_ns / 1e9 - self._q_err_ps(second) / 1e12
        # A fixed position that is wrong moves the pulse by about as much.
        error_m = math.dist(self._position(planned).fixed_m, self._antenna().fixed_m)
        late_s += error_m / LIGHT_M_S
        astray = self._has_no_sky(second) or self._has(second, "spoofing", "survey") or not in_time_mode
        # Trouble is reported a second after it has begun to spoil the pulse.
        has_fix = not off and not self._has_no_sky(second - 1) and error_m < _NO_FIX_M
        surveying |= self._has(second - 1, "survey")
        on_time = not astray and abs(late_s) < ON_TIME_S
        self._pulse(second, late_s + _ASTRAY_S * astray if has_fix else None, on_time)

        fix = 0 if not has_fix else 5 if in_time_mode and not surveying else 3
        payloads = {  # in the order of a real M8T
            "0d01": self._next_pulse(second + 1, state),
            **self._navigation(second, fix, off, state),
            "0d04": struct.pack("<24x??2x", fix == 5 and state.time_mode == 1, surveying),
            **self._monitors(second, state),
        }
        burst = [_frame(kind, payload) for kind, payload in payloads.items() if kind in state.messages]
        if self._is_sky_asked:
            self._is_sky_asked = False
            burst.insert(1, _frame("0135", self._sky(second, state)))
        if state.nmea:
            shown, site = None if off else self._shown(second), self._antenna() if has_fix else None
            burst += [
                nmea.framed("GN" + nmea.sentence(kind, shown, 0.0, site)) for kind in ("RMC", "GGA", "GSV")
            ]
        self._send_burst(burst, second + _LATENCY_S)

    def _has_no_sky(self, second: int) -> bool:
        return self._has(second, "holdover") or self._world.faults.size("jamming", second) >= 3

    def _q_err_ps(self, second: int) -> int:
        """The true second less the pulse, which can only fall on an edge of the receiver's clock."""
        phase = (self._clock_phase + second * self._clock_drift) % 1
        return round((phase - 0.5) * self._model.sawtooth_s * 1e12)

    def _position(self, state: State) -> Position:
        """Where the receiver takes its antenna to be."""
        if state.time_mode == 2:
            return Position(*map(float, to_geodetic([cm / 100 for cm in state.fixed_cm])))
        return self._surveyed if state.time_mode == 1 else self._antenna()

    def _sky(self, second: int, state: State) -> bytes:
        """Satellites in any places above the horizon, with their true ranges less those that it expects."""
        believed, antenna_m = self._position(state), self._antenna().fixed_m
        rng, rows = random.Random(second), list[tuple[int, int, float]]()
        while len(rows) < self._model.satellites:
            way = [rng.gauss(0, 1) for _ in range(3)]
            satellite_m = np.array(way) * 26.56e6 / math.hypot(*way)
            elevation_deg, azimuth_deg = look_angles_deg(believed, satellite_m)
            if elevation_deg > 5:
                residual_m = math.dist(satellite_m, antenna_m) - math.dist(satellite_m, believed.fixed_m)
                residual_m += rng.gauss(0, self._model.range_noise_m)
                rows.append((round(elevation_deg), round(azimuth_deg), residual_m))
        clock_m = sum(residual_m for *_, residual_m in rows) / max(1, len(rows))
        time_ms = (self._world.gps_s(second) - GPS_EPOCH_S) % WEEK_S * 1000
        payload = struct.pack("<IBB2x", time_ms, 1, len(rows))
        for number, (elevation, azimuth, residual_m) in enumerate(rows, 1):
            residual_dm = max(-32767, min(32767, round(10 * (residual_m - clock_m))))
            payload += struct.pack("<3BbhhI", 0, number, 45, elevation, azimuth, residual_dm, 0x191F)
        return payload

    def _utc_s(self, second: int) -> int:
        """As the receiver has it. A leap second shares its value with the second after it."""
        return self._world.label(second).time_s + self._guess_error_s(second)

    def _shown(self, second: int) -> tuple[int, ...]:
        in_leap = self._world.label(second).second == 60
        shown = time.gmtime(self._utc_s(second) - in_leap)
        return (*shown[:5], shown.tm_sec + in_leap)

    def _next_pulse(self, second: int, state: State) -> bytes:
        time_s = self._utc_s(second) if state.utc_grid else self._world.gps_s(second)
        week, time_of_week_s = divmod(time_s - GPS_EPOCH_S, WEEK_S)
        return struct.pack(
            "<IIiHBx", time_of_week_s * 1000, 0, self._q_err_ps(second), week, state.utc_grid | 2
        )

    def _navigation(self, second: int, fix: int, off: bool, state: State) -> dict[str, bytes]:
        world, gps_s = self._world, self._world.gps_s(second)
        time_ms = (gps_s - GPS_EPOCH_S) % WEEK_S * 1000
        spoofing = 2 if self._has(second - 1, "spoofing") else 1
        uptime_ms = (second - self._started_s) * 1000 % 2**32
        site = self._position(state)
        place = round(site.lon_deg * 1e7), round(site.lat_deg * 1e7), round(site.height_m * 1e3)
        source = 0 if off or self._has(second, "cold-start") else 2
        offset_s = world.utc_offset_s(gps_s) - self._guess_error_s(second)
        is_announced = abs(world.leap_gps_s - gps_s) < 180 * 86400
        until_leap_s = int(world.leap_gps_s - gps_s) if is_announced else 0
        return {
            "0103": struct.pack("<IBBxBII", time_ms, fix, 0b1101 * bool(fix), spoofing << 3, 0, uptime_ms),
            "0102": struct.pack("<I3i12x", time_ms, *place),
            "0121": struct.pack("<IIiH5BB", time_ms, 20, -119_216, *self._shown(second), 0 if off else 0x37),
            "0126": struct.pack("<I4xBbBbi7xB", time_ms, source, offset_s, 2, is_announced, until_leap_s, 3),
        }

    def _monitors(self, second: int, state: State) -> dict[str, bytes]:
        jamming = max(1, min(3, round(self._world.faults.size("jamming", second))))
        monitored = jamming if state.jamming_monitor else 0
        return {
            "0a09": struct.pack("<20xBBB37x", 2, 1, monitored << 2),
            "0a38": struct.pack("<xB2x4B20x4B20x", 2, 0, min(1, monitored), 2, 1, 1, monitored, 2, 1),
            "2709": struct.pack("<BB2x", 2, 0b1001 | jamming << 1 | 1 << 4),
        }


def _frame(kind: str, payload: bytes) -> bytes:
    body = bytes.fromhex(kind) + struct.pack("<H", len(payload)) + payload
    first = second = 0
    for byte in body:
        first += byte
        second += first
    return b"\xb5\x62" + body + bytes([first % 256, second % 256])
