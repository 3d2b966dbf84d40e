"""A GPSDO that sends NMEA and takes no commands. It shares no code with the driver that it tests."""

import time
from dataclasses import dataclass
from typing import Literal

from geotdoa.common.wgs84 import Position
from geotdoa.simulator.emulators.pulsing import WEEK_S, PulsingReceiver, SerialCable
from geotdoa.simulator.emulators.world import World

_GEOID_M = 17.3  # above the ellipsoid
_ASTRAY_S = 2e-6
_LATE_LEAP_S = 200


@dataclass(frozen=True)
class Model:
    baud: int | None  # None on USB
    talker: str
    sentences: tuple[str, ...]
    rate_hz: int = 1
    latency_s: float = 0.06
    rollovers: int = 0  # how often its date has fallen back by 1024 weeks
    leap_shows: Literal["23:59:60", "23:59:59", "00:00:00", "late"] = "23:59:60"
    holds_position: bool = True  # that of a survey at each start; else it navigates


MODELS = {
    "gpsdo": Model(None, "GN", ("RMC", "GGA", "GSV")),
    "gpsdo-10hz": Model(115200, "GN", ("RMC", "GGA"), rate_hz=10, latency_s=0.03),
    "gpsdo-old": Model(4800, "GP", ("GGA", "ZDA"), latency_s=0.15, rollovers=1),
}


class NmeaEmulator(PulsingReceiver):
    def __init__(self, world: World, cable: SerialCable, model: Model, site: Position, cable_s: float) -> None:
        """`cable_s` is the delay of the antenna's cable, which makes every pulse late."""
        super().__init__(world, cable, site)
        self._model = model
        self._cable_s = cable_s
        self._position = site

    def _listen(self, now: float) -> None:
        if received := self._cable.exchange():
            self.commands.append(received)

    def _tick(self, second: int) -> None:
        model, acquiring = self._model, self._is_acquiring(second)
        if acquiring or not model.holds_position:
            self._position = self._survey_result()
        astray = acquiring or self._has(second, "holdover", "survey")
        self._pulse(second, self._cable_s + _ASTRAY_S * astray, on_time=not astray)
        # Trouble is reported a second after it has begun to spoil the pulse.
        has_fix = not acquiring and not self._has(second - 1, "holdover", "survey")
        has_time = not (acquiring and self._has(second, "cold-start"))
        shown = self._shown(second) if has_time else None
        for epoch in range(model.rate_hz):
            fraction_s = epoch / model.rate_hz
            fix = self._position if has_fix else None
            texts = [sentence(kind, shown, fraction_s, fix) for kind in model.sentences]
            self._send_burst(
                [framed(model.talker + text) for text in texts], second + fraction_s + model.latency_s
            )

    def _shown(self, second: int) -> tuple[int, ...]:
        """Year, month, day, hour, minute and second."""
        world, model = self._world, self._model
        gps_s = world.gps_s(second)
        in_leap = gps_s == world.leap_gps_s
        utc_s = gps_s - world.utc_offset_s(gps_s - _LATE_LEAP_S if model.leap_shows == "late" else gps_s)
        utc_s += self._guess_error_s(second) - model.rollovers * 1024 * WEEK_S
        if in_leap and model.leap_shows.startswith("23:59"):
            return (*time.gmtime(utc_s - 1)[:5], int(model.leap_shows[-2:]))
        return tuple(time.gmtime(utc_s)[:6])


def sentence(kind: str, shown: tuple[int, ...] | None, fraction_s: float, fix: Position | None) -> str:
    """Without its talker."""
    clock = short_date = ""
    long_date = ",,"
    if shown:
        year, month, day, hour, minute, second = shown
        clock = f"{hour:02d}{minute:02d}{second + fraction_s:05.2f}"
        short_date, long_date = f"{day:02d}{month:02d}{year % 100:02d}", f"{day:02d},{month:02d},{year}"
    place = f"{_angle(fix.lat_deg, 2, 'NS')},{_angle(fix.lon_deg, 3, 'EW')}" if fix else ",,,"
    if kind == "RMC":
        return f"RMC,{clock},{'A' if fix else 'V'},{place},0.0,,{short_date},,,{'A' if fix else 'N'}"
    if kind == "GGA":
        quality = f"1,12,0.6,{fix.height_m - _GEOID_M:.1f},M,{_GEOID_M},M" if fix else "0,00,99.9,,,,"
        return f"GGA,{clock},{place},{quality},,"
    if kind == "ZDA":
        return f"ZDA,{clock},{long_date},00,00"
    return "GSV,1,1,02,07,38,351,44,08,60,306,41"


def framed(text: str) -> bytes:
    check = 0
    for byte in text.encode():
        check ^= byte
    return f"${text}*{check:02X}\r\n".encode()


def _angle(angle_deg: float, digits: int, sides: str) -> str:
    degrees, minutes = divmod(round(abs(angle_deg) * 60, 5), 60)
    return f"{degrees:0{digits}.0f}{minutes:08.5f},{sides[angle_deg < 0]}"
