"""The `[gps]` table of the station config."""

from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, Self

from geotdoa.common.config import setting
from geotdoa.common.errors import UsageError
from geotdoa.common.wgs84 import Position
from geotdoa.station_daemon.devices import check_driver
from geotdoa.station_daemon.gps import drivers


@dataclass(frozen=True)
class GpsSettings:
    driver: str = setting(
        "trimble",
        "The receiver: `ublox` (M8T, F9T, F10T), `nmea` (a GPSDO) or `trimble` (ThunderBolt, Resolution).",
    )
    port: Path = setting(Path("/dev/geotdoa-gps"), "The serial port, by a name that survives replugging.")
    baud: int = setting(
        9600, "The port's speed. `ublox` and `nmea` try it first, and then the usual others.", 1200, 921600
    )
    parity: Literal["auto", "none", "odd", "even"] = setting(
        "auto", "The port's parity. `auto` is none, and for a Trimble also odd if it does not answer."
    )
    cable_delay_s: float = setting(
        0.0,
        "Delay of the GPS antenna's cable, about 4e-9 a metre. It is taken off the pulse's time.",
        0,
        1e-5,
    )
    max_pps_error_s: float = setting(
        50e-9, "Records are dropped while a ThunderBolt reports a larger error.", 1e-9, 1e-5
    )
    not_before: datetime = setting(
        datetime(2026, 1, 1, tzinfo=UTC),
        "A date known to be past, by less than 19 years. It undoes the receiver's week rollover.",
    )
    lat_deg: float | None = setting(
        None,
        "The GPS antenna's latitude, for a u-blox or a Trimble. Default: the first survey, which is kept.",
        -90,
        90,
    )
    lon_deg: float | None = setting(None, "Its longitude, east positive.", -180, 180)
    height_m: float | None = setting(
        None, "Its height above the WGS84 ellipsoid, not above the sea.", -1e3, 1e4
    )
    survey_s: int = setting(
        1800, "A u-blox's survey lasts at least so long. No record is kept meanwhile.", 1, 604800
    )
    survey_m: float = setting(3.0, "It also lasts until the receiver puts its error below this.", 0.01, 100)

    def __post_init__(self) -> None:
        check_driver(self.driver, drivers)
        missing = [key for key in ("lat_deg", "lon_deg", "height_m") if getattr(self, key) is None]
        if 0 < len(missing) < 3:
            raise ValueError(f"{missing[0]} is missing; give lat_deg, lon_deg and height_m, or none of them")
        if not missing and self.driver == "nmea":
            raise ValueError("the nmea driver cannot set a position; remove lat_deg, lon_deg and height_m")

    @property
    def position(self) -> Position | None:
        if self.lat_deg is None or self.lon_deg is None or self.height_m is None:
            return None
        return Position(self.lat_deg, self.lon_deg, self.height_m)

    def at(self, position: Position | None) -> Self:
        keys = asdict(position) if position else dict.fromkeys(("lat_deg", "lon_deg", "height_m"))
        return replace(self, **keys)


def refuse_delay(pps_delay_s: float, reason: str) -> None:
    """For a driver whose pulse is always on the second. With a radio it is asked for no delay."""
    if pps_delay_s:
        raise UsageError(
            f"pps_delay_s is {pps_delay_s:g}, but {reason}; "
            "use a [radio], which delays the record itself, or a Trimble receiver, or a delay of 0"
        )
