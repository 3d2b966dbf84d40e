"""The stations, whose positions and calibrations change on known dates."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from datetime import UTC, datetime
from pathlib import Path

from geotdoa.center_service.findings import Finding, Status
from geotdoa.center_service.network.targets import Polarisation
from geotdoa.common.config import REQUIRED, setting
from geotdoa.common.wgs84 import Position

# The Mykolaiv observatory's five stations had delays from -37 to +14 m, which scatter by 19 m. Five are too few
# to rule out half as much again.
UNCALIBRATED_SIGMA_M = 30.0
DEFAULT_DELAY_SIGMA_M = 3.0  # of a delay that is given without its error
DEFAULT_WANDER_M = 1.0  # that of a plain timing receiver
DEFAULT_CARRIER_SIGMA_M = 0.3
USUAL_ANTENNA_DISTANCE_M = 10.0  # a judgement: a roof's width, and the error of a receiver's own survey
_NUDGE_M = 1e-9  # the fit estimates a station's delay anew wherever its stated sigma changes at all


@dataclass(frozen=True, kw_only=True)
class Site:
    """A station's place and calibration at one time. None means not stated."""

    lat_deg: float | None = setting(None, "Latitude of the dish. Default: the GPS position.", -90, 90)
    lon_deg: float | None = setting(None, "Longitude of the dish, east positive.", -180, 360)
    height_m: float | None = setting(None, "Height of the dish above the WGS84 ellipsoid.", -500, 9000)
    rate_error_ppm: float | None = setting(
        None, "Error of the sample rate. Default: measured from the signal, against the reference.", -5e4, 5e4
    )
    hardware_delay_m: float | None = setting(
        None, "Positive when the station sees the signal late. Default: 0.", -1e5, 1e5
    )
    hardware_delay_sigma_m: float | None = setting(
        None,
        f"How well the delay is known, 1 sigma. Default: {DEFAULT_DELAY_SIGMA_M:g}, or "
        f"{UNCALIBRATED_SIGMA_M:g} with no `hardware_delay_m`.",
        0,
        1e5,
    )
    clock_wander_m: float | None = setting(
        None, f"All slow timing error, its daily wave included, 1 sigma. Default: {DEFAULT_WANDER_M:g}.", 0, 1e3
    )
    carrier_delay_sigma_m: float | None = setting(
        None,
        "The part of the delay that differs from one carrier to another, 1 sigma. "
        f"Default: {DEFAULT_CARRIER_SIGMA_M:g}.",
        0,
        1e3,
    )
    antenna_distance_m: float | None = setting(
        None,
        "From the dish to its GPS antenna; see [positions](center.md#positions).",
        0,
        1e3,
    )

    @property
    def position(self) -> Position | None:
        if self.lat_deg is None or self.lon_deg is None or self.height_m is None:
            return None
        return Position(self.lat_deg, self.lon_deg, self.height_m)

    @property
    def delay_sigma_m(self) -> float:
        if self.hardware_delay_sigma_m is not None:
            return self.hardware_delay_sigma_m
        return UNCALIBRATED_SIGMA_M if self.hardware_delay_m is None else DEFAULT_DELAY_SIGMA_M

    @property
    def is_uncalibrated(self) -> bool:
        """Whether the config says nothing of the delay. This still holds after its sigma is widened."""
        return self.hardware_delay_m is None and self.delay_sigma_m >= UNCALIBRATED_SIGMA_M

    @property
    def wander_m(self) -> float:
        return DEFAULT_WANDER_M if self.clock_wander_m is None else self.clock_wander_m

    @property
    def carrier_sigma_m(self) -> float:
        return DEFAULT_CARRIER_SIGMA_M if self.carrier_delay_sigma_m is None else self.carrier_delay_sigma_m


_SITE_KEYS = [field.name for field in fields(Site)]


@dataclass(frozen=True, kw_only=True)
class Change(Site):
    """New values from a date on. Keys that it leaves out keep their earlier values."""

    since: datetime = setting(REQUIRED, "When these values begin to hold.")


@dataclass(frozen=True, kw_only=True)
class Station(Site):
    password_file: Path | None = setting(None, "Holds the station's FTP password.")
    targets: tuple[str, ...] | None = setting(None, "The targets that its radio is to record. Default: all.")
    band_hz: tuple[float, ...] | None = setting(
        None, "The lowest and the highest carrier that its LNB passes. Default: any.", 1e8, 1e11
    )
    polarisation: Polarisation | None = setting(None, "The one that its LNB is set to. Default: any.")
    dish_longitude_deg: float | None = setting(
        None, "The slot that its dish points at. Default: any.", -180, 360
    )
    beam_deg: float = setting(
        2.0, "Full width of the dish's beam, in degrees of the slots' longitude.", 0.01, 360
    )
    change: tuple[Change, ...] = setting((), "A move, a repair or a new calibration, with its date.")
    former_names: tuple[str, ...] = setting((), "Data, files and logins under these names are this station's.")
    retired: datetime | None = setting(None, "From then on it raises no alert, and its records are refused.")

    def __post_init__(self) -> None:
        if self.band_hz is not None and (len(self.band_hz) != 2 or self.band_hz[0] >= self.band_hz[1]):
            raise ValueError("band_hz must be the lowest and the highest carrier, such as [10.7e9, 11.7e9]")
        for site in (self, *(self.at(change.since.timestamp()) for change in self.change)):
            if site.position is None and {site.lat_deg, site.lon_deg, site.height_m} != {None}:
                raise ValueError("give lat_deg, lon_deg and height_m together, or none to use the GPS position")

    def passes(self, frequency_hz: float) -> bool:
        return self.band_hz is None or self.band_hz[0] <= frequency_hz <= self.band_hz[1]

    def is_retired(self, time_s: float) -> bool:
        return self.retired is not None and self.retired.timestamp() <= time_s

    def calibrated_s(self, time_s: float) -> float:
        """The date of the calibration that holds at a time, or minus infinity if it is undated."""
        dated = (c for c in self.change if (c.hardware_delay_m, c.hardware_delay_sigma_m) != (None, None))
        return max((at_s for c in dated if (at_s := c.since.timestamp()) <= time_s), default=-math.inf)

    def at(self, time_s: float) -> Site:
        """The values that hold at a time."""
        changes = sorted((c for c in self.change if c.since.timestamp() <= time_s), key=lambda c: c.since)
        stated = ((key, getattr(layer, key)) for layer in (self, *changes) for key in _SITE_KEYS)
        return Site(**{key: value for key, value in stated if value is not None})


def uncalibrated_finding(names: Sequence[str], severity: Status = "good") -> Finding:
    return Finding(
        severity,
        "uncalibrated",
        f"Nobody has calibrated {', '.join(names)}, so each delay may be tens of metres off. "
        "The sigma allows for that.",
        cure="Run `geotdoa-center calibrate from-sky` on the entries of several slots, or calibrate in another "
        "way, and put the result in the config. If the other delays already count from such a station, set its "
        "hardware_delay_m to 0.",
    )


# Some errors act as an unknown delay. The fit is told of them as a wider `hardware_delay_sigma_m` by date.


def unexplained_distance_m(site: Site, gps_apart_m: float | None) -> float:
    """How far the dish may be from where the fit puts it. `gps_apart_m` is None if GPS alone places it.

    A stated `hardware_delay_sigma_m` is taken to cover this, as a calibration in place does, unless
    `antenna_distance_m` is stated too.
    """
    if site.antenna_distance_m is None and site.hardware_delay_sigma_m is not None:
        return 0.0
    if gps_apart_m is None:
        return USUAL_ANTENNA_DISTANCE_M if site.antenna_distance_m is None else site.antenna_distance_m
    return max(gps_apart_m - (site.antenna_distance_m or 0.0), 0.0)


def with_distance(station: Station, distance_m: Callable[[float], float], steps_s: Iterable[float]) -> Station:
    """Widen the delay's sigma for a misplacement of the dish in an unknown direction.

    On average a third of the squared distance lies along the line of sight. The distance may change at
    the station's dated changes, and at `steps_s`.
    """

    def sigma_m(time_s: float) -> float:
        return math.hypot(station.at(time_s).delay_sigma_m, distance_m(time_s) / math.sqrt(3))

    return _with_sigmas(station, sigma_m, steps_s)


def across_carriers(station: Station, changes_s: Sequence[float]) -> Station:
    """Give the station a delay of its own on each of an arc's carriers.

    The k delays share all of their variance s^2 but the carrier's part c^2. The fit takes them as independent,
    which would average the shared part down. The largest eigenvalue of their true covariance,
    k (s^2 - c^2) + c^2, is the least variance for each with which it understates no error.
    """

    def sigma_m(time_s: float) -> float:
        site = station.at(time_s)
        whole_m = max(site.delay_sigma_m, site.carrier_delay_sigma_m or 0.0)
        if not (own_m := min(site.carrier_sigma_m, whole_m)):
            return site.delay_sigma_m
        each_m = math.sqrt((len(changes_s) + 1) * (whole_m**2 - own_m**2) + own_m**2)
        return each_m + _NUDGE_M * sum(change_s <= time_s for change_s in changes_s)

    return _with_sigmas(station, sigma_m, changes_s) if changes_s else station


def _with_sigmas(station: Station, sigma_m: Callable[[float], float], steps_s: Iterable[float]) -> Station:
    """Add a dated change wherever the station's own sigma differs from the wanted one."""
    widened = station
    if sigma_m(-math.inf) != station.delay_sigma_m:
        widened = replace(station, hardware_delay_sigma_m=sigma_m(-math.inf))
    for time_s in sorted({*steps_s, *(change.since.timestamp() for change in station.change)}):
        if sigma_m(time_s) != widened.at(time_s).delay_sigma_m:
            change = Change(since=datetime.fromtimestamp(time_s, UTC), hardware_delay_sigma_m=sigma_m(time_s))
            widened = replace(widened, change=(*widened.change, change))
    return widened
