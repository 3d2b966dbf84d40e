"""A Trimble timing receiver, byte for byte. It shares no code with the driver that it tests."""

import math
import re
import struct
import time
from dataclasses import dataclass
from typing import Literal

from geotdoa.common.wgs84 import LIGHT_M_S, Position
from geotdoa.simulator.emulators.pulsing import GPS_EPOCH_S, ON_TIME_S, WEEK_S, PulsingReceiver, SerialCable
from geotdoa.simulator.emulators.world import World

_COMMAND = re.compile(rb"\x10([^\x10\x03](?:[^\x10]|\x10\x10)*)\x10\x03")
_SLEW_S = 50e-9  # a second
_QUESTIONABLE_M = 1500.0


@dataclass(frozen=True)
class Model:
    hardware_code: int | None
    odd_parity: bool
    latency_s: float  # from the pulse to the start of its time packet
    disciplined: bool
    first_week: int  # of the 1024 that its firmware can tell apart
    slews: bool = False  # to a new offset, until a jam sync
    # When the UTC offset changes, counted from the leap second; and what the date says during it.
    leap_offset_after_s: int = 1
    leap_shows: Literal["23:59:60", "23:59:59", "00:00:00"] = "23:59:60"
    stores_position: bool = True  # else it surveys at each start
    survey_seconds: int = 100  # a real one takes 2000


MODELS = {
    "thunderbolt": Model(None, False, 0.03, True, 936, slews=True),
    "thunderbolt-e": Model(3007, False, 0.02, True, 1800),
    "resolution-t": Model(3002, True, 0.075, False, 1300),
    "resolution-smt": Model(3009, True, 0.4, False, 1700),
}


class TrimbleEmulator(PulsingReceiver):
    def __init__(
        self, world: World, cable: SerialCable, model: Model, site: Position, cable_s: float, wanted_s: float
    ) -> None:
        """`cable_s` is the delay of the antenna's cable. A pulse is on time `wanted_s` after the second."""
        super().__init__(world, cable, site)
        self._model = model
        self._stored = site if model.stores_position else None
        self._cable_s = cable_s
        self._wanted_s = wanted_s
        self._input = b""
        self._restarting = False
        self._forget_settings()

    def _listen(self, now: float) -> None:
        self._input += self._cable.exchange(self._model.odd_parity)
        while match := _COMMAND.search(self._input):
            self._input = self._input[match.end() :]
            self.commands.append(match[1].replace(b"\x10\x10", b"\x10"))
            if reply := self._obey(self.commands[-1]):
                self._send_packet(reply, now)

    def _send_packet(self, packet: bytes, time_s: float) -> None:
        self._send(b"\x10" + packet.replace(b"\x10", b"\x10\x10") + b"\x10\x03", time_s)

    def _forget_settings(self) -> None:
        self._pps = struct.pack(">BxBdf", 1, 0, 0.0, 300.0)
        self._pulse_s = 0.0
        self._time_scale = 0
        self.position = self._stored  # None during a survey
        self._surveyed_seconds = 0

    @property
    def _offset_s(self) -> float:
        return float(struct.unpack_from(">d", self._pps, 3)[0])

    def _obey(self, command: bytes) -> bytes:
        kind, data = command[:2], command[2:]
        if kind == b"\x8e\x4a" and len(data) in (0, 15):
            self._pps = data or self._pps
            return b"\x8f\x4a" + self._pps
        if command[0] == 0x32 and len(command) == 13:
            lat_rad, lon_rad, height_m = struct.unpack(">3f", command[1:])
            self.position = Position(math.degrees(lat_rad), math.degrees(lon_rad), height_m)
            return b""
        if command == b"\x8e\xa6\x00":
            self.position, self._surveyed_seconds = None, 0
        elif kind == b"\x8e\xa2" and len(data) == 1:
            self._time_scale = data[0]
        elif command == b"\x8e\xa3\x00" and self._model.disciplined:
            self._pulse_s = self._offset_s + 45e-9
        elif command == b"\x1c\x03" and self._model.hardware_code:
            return struct.pack(">2BI2BHBHB", 0x1C, 0x83, 1234567, 1, 6, 2012, 9, self._model.hardware_code, 0)
        elif (kind, len(data)) not in ((b"\x8e\xa5", 4), (b"\x8e\x4e", 1)):
            return b"\x13" + command
        return b"\x8f" + command[1:]

    def _tick(self, second: int) -> None:
        faults = self._world.faults
        restarting = self._has(second, "gps-reset", "cold-start")
        if restarting and not self._restarting:
            self._forget_settings()
            self._output.clear()
            self._send_packet(b"\x45" + bytes([3, 0, 6, 27, 102, 10, 2, 12, 14, 101]), second)
        self._restarting = restarting
        step_s = _SLEW_S if self._model.slews else math.inf
        self._pulse_s += max(-step_s, min(step_s, self._offset_s - self._pulse_s))

        if self.position is None and not restarting and not self._has(second, "holdover"):
            self._surveyed_seconds += 1
            if self._surveyed_seconds > self._model.survey_seconds:
                self.position = self._survey_result()
                self._stored = self.position if self._model.stores_position else None

        astray = restarting or self._has(second, "holdover", "survey") or self.position is None
        late_s = self._cable_s + self._pulse_s + self._position_error_m() / LIGHT_M_S
        on_time = not astray and abs(late_s - self._wanted_s) < ON_TIME_S
        self._pulse(second, late_s if self._pps[0] else None, on_time)
        time_s = second + self._model.latency_s + faults.size("late-packets", second)
        self._send_packet(self._primary_timing(self._world.gps_s(second)), time_s)
        self._send_packet(self._supplemental_timing(second), time_s + 1e-6)

    def _position_error_m(self) -> float:
        """A fixed position that is wrong moves the pulse by about as much."""
        antenna = self._antenna()
        return 0.0 if self.position in (None, antenna) else math.dist(self.position.fixed_m, antenna.fixed_m)

    def _primary_timing(self, gps_s: int) -> bytes:
        world, model = self._world, self._model
        offset_s, flags = world.utc_offset_s(gps_s + 1 - model.leap_offset_after_s), self._time_scale
        if self._restarting:
            offset_s, flags = 0, flags | 0b1100
        week, time_of_week_s = divmod(gps_s - GPS_EPOCH_S, WEEK_S)
        week = model.first_week + (week - model.first_week) % 1024
        in_leap = flags & 1 and gps_s == world.leap_gps_s
        shown_s = GPS_EPOCH_S + week * WEEK_S + time_of_week_s
        if in_leap:
            shown_s -= world.utc_offset_s(gps_s) + (model.leap_shows != "00:00:00")
        elif flags & 1:
            shown_s -= offset_s
        year, month, day, hour, minute, second, *_ = time.gmtime(shown_s)
        second += in_leap and model.leap_shows == "23:59:60"
        fields = time_of_week_s, week, offset_s, flags, second, minute, hour, day, month, year
        return b"\x8f\xab" + struct.pack(">IHhBBBBBBH", *fields)

    def _supplemental_timing(self, second: int) -> bytes:
        world = self._world
        # Trouble is reported a second after it has begun to spoil the pulse.
        no_sky = world.faults.active("holdover", second - 1) is not None
        survey = world.faults.active("survey", second - 1) is not None or self.position is None
        leap_pending = -180 * 86400 < world.gps_s(second) - world.leap_gps_s < 3600
        packet = bytearray(68)
        packet[0:2] = 0xAC, 4 if survey else 7
        packet[3] = 50 if survey else 100
        questionable = self._position_error_m() > _QUESTIONABLE_M
        alarms = no_sky << 3 | survey << 5 | (not self._stored) << 6 | leap_pending << 7 | questionable << 9
        struct.pack_into(">H", packet, 10, alarms)
        packet[12] = 1 if self._restarting else 8 * no_sky
        if self._model.disciplined:
            packet[2], packet[13] = (1, 1) if self._restarting else (2, 5) if no_sky else (0, 0)
            error_ns = (self._pulse_s - self._offset_s) * 1e9 + world.random.uniform(-4, 4)
            struct.pack_into(">ffIf", packet, 16, error_ns, 0.01, 617_000, 0.89)
        else:
            struct.pack_into(">ff", packet, 16, world.random.uniform(-6e5, 6e5), 850.0)
        site = self.position or self._antenna()
        struct.pack_into(
            ">fddd", packet, 32, 41.5, *map(math.radians, (site.lat_deg, site.lon_deg)), site.height_m
        )
        return b"\x8f" + packet
