"""The model of a station's timing error, for the fit, `plan`, `calibrate`, `locate` and the simulator.

Besides the white noise of each point, a station's arrival times err by

    constant + daily wave + half-daily wave + drift + wander

The last four are its slow error, whose size the config calls `clock_wander_m`. The waves and the drift are the
smooth terms: fixed shapes in time, of unknown size. The wander is a first-order Gauss-Markov process.

The split matters because an orbit has a constant, a drift and two daily waves of its own. A metre of daily wave
at each station moves a three-day orbit three times as far as a metre of wander, and leaves less in the
residuals.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np

from geotdoa.center_service.network.stations import Site
from geotdoa.common.arrays import Floats, Ints
from geotdoa.common.times import DAY_S
from geotdoa.common.wgs84 import EQUATOR_RADIUS_M, look_angles_deg

Part = Literal["constant", "daily", "half_daily", "drift"]

# Shares of the slow error's variance. On two days of real GPS timing at 14 European stations, with one
# frequency and with two, the daily wave held up to 0.7 and the half-daily one up to 0.3.
DAILY_SHARE, HALF_DAILY_SHARE, WANDER_SHARE = 0.5, 0.15, 0.35
_DRIFT_A_DAY = 0.15  # of the slow error; a judgement, for ageing and the weather of a week
WANDER_TIME_S = 3 * 3600.0  # assumed, not measured; the fit moves it if the residuals ask for that
BEST_RECEIVER_M = 0.07  # the slow error of dual-frequency receivers of one model, on those days

# A day's wave is not quite the last one's: GPS satellites come round in a sidereal day, and the Sun in a solar
# one. A fit that took it to be would tell it from the orbit by those four minutes. The change is a part of the
# wave, so a faulty station's large wave changes in proportion.
_DAILY_CHANGE_A_DAY = 0.1  # of the daily wave; a judgement, six times what that difference makes


class SmoothTerm(NamedTuple):
    name: str
    part: Part
    sigma: float  # for a metre of slow error


SMOOTH_TERMS = (
    SmoothTerm("daily_cos", "daily", DAILY_SHARE**0.5),
    SmoothTerm("daily_sin", "daily", DAILY_SHARE**0.5),
    SmoothTerm("half_daily_cos", "half_daily", HALF_DAILY_SHARE**0.5),
    SmoothTerm("half_daily_sin", "half_daily", HALF_DAILY_SHARE**0.5),
    SmoothTerm("daily_cos_drift", "daily", _DAILY_CHANGE_A_DAY * DAILY_SHARE**0.5),
    SmoothTerm("daily_sin_drift", "daily", _DAILY_CHANGE_A_DAY * DAILY_SHARE**0.5),
    SmoothTerm("drift", "drift", _DRIFT_A_DAY),
)
SMOOTH_SIGMAS = np.array([term.sigma for term in SMOOTH_TERMS])

# What the model of a range difference leaves out, as far as it differs between stations. They are judgements.
_WEATHER_LASTING_M, _WEATHER_SLOW_M = 0.025, 0.015  # at the zenith; 10 hPa of pressure are 0.023 m
_ELECTRONS_M2 = 4e16  # at the zenith; a column holds 5e16 by night and up to 1e18 by day
_IONOSPHERE_M3_S2 = 40.3  # the delay is this times the electrons over the frequency squared
_IONOSPHERE_HEIGHT_M = 350e3
_TIDES_M = 0.02  # the ground moves by up to 0.3 m, but much alike over a thousand kilometres
_USUAL_CARRIER_HZ = 11e9
_LOWEST_DEG = 3.0


@dataclass(frozen=True)
class TimingError:
    """The sigmas of one station."""

    constant_m: float
    slow_m: float

    @classmethod
    def stated(cls, site: Site) -> Self:
        """The station's own error, which is all that counts between dishes that stand side by side."""
        # What differs between carriers is a part of the constant, which cannot be smaller than its part.
        return cls(max(site.delay_sigma_m, site.carrier_delay_sigma_m or 0.0), site.wander_m)

    @classmethod
    def floor(cls, site: Site, satellite_m: Floats, frequency_hz: float | None) -> Self:
        """The error that every station has, from the weather, the ionosphere and the tides of the ground."""
        elevation_deg = look_angles_deg(site.position, satellite_m)[0] if site.position else 90.0
        elevation_rad = np.radians(max(elevation_deg, _LOWEST_DEG))
        through_air = 1 / np.sin(elevation_rad)
        # The ionosphere is taken as a thin shell, which the path crosses more steeply than the horizon.
        sin_at_shell = np.cos(elevation_rad) * EQUATOR_RADIUS_M / (EQUATOR_RADIUS_M + _IONOSPHERE_HEIGHT_M)
        electrons_m2 = _ELECTRONS_M2 / np.sqrt(1 - sin_at_shell**2)
        ionosphere_m = _IONOSPHERE_M3_S2 * electrons_m2 / (frequency_hz or _USUAL_CARRIER_HZ) ** 2
        return cls(
            constant_m=float(np.hypot(_WEATHER_LASTING_M * through_air, ionosphere_m)),
            slow_m=float(np.linalg.norm([_WEATHER_SLOW_M * through_air, ionosphere_m, _TIDES_M])),
        )

    @classmethod
    def of(cls, site: Site, satellite_m: Floats, frequency_hz: float | None) -> Self:
        """The whole error on the way from a satellite. An unknown carrier is taken to be in Ku band."""
        own, floor = cls.stated(site), cls.floor(site, satellite_m, frequency_hz)
        return cls(float(np.hypot(own.constant_m, floor.constant_m)), float(np.hypot(own.slow_m, floor.slow_m)))

    @property
    def total_m(self) -> float:
        """The sigma at any one time."""
        return float(np.hypot(self.constant_m, self.slow_m))


def smooth_part(part: Part, stations: int) -> tuple[Ints, Ints]:
    """A part's places among the `SMOOTH_TERMS` of one station after the other, and the station of each."""
    places = np.flatnonzero(np.tile([term.part == part for term in SMOOTH_TERMS], stations))
    return places, places // len(SMOOTH_TERMS)


def smooth_shapes(times_s: Floats, drift_zero_s: float) -> Floats:
    """What a unit of each of `SMOOTH_TERMS` adds (n, terms) at Unix times. The waves start at midnight UTC."""
    turn_rad = 2 * np.pi * (times_s % DAY_S) / DAY_S
    waves = [wave(cycles * turn_rad) for cycles in (1, 2) for wave in (np.cos, np.sin)]
    days = (times_s - drift_zero_s) / DAY_S
    return np.column_stack([*waves, waves[0] * days, waves[1] * days, days])


def wander_correlation(times_s: Floats, wander_time_s: float = WANDER_TIME_S) -> Floats:
    return np.asarray(np.exp(-abs(times_s[:, None] - times_s) / wander_time_s))


def slow_covariance(times_s: Floats) -> Floats:
    """The covariance of a metre of slow error between Unix times (n, n). The drifts are 0 in their middle."""
    smooth = smooth_shapes(times_s, (times_s.min() + times_s.max()) / 2) * SMOOTH_SIGMAS
    return np.asarray(smooth @ smooth.T + WANDER_SHARE * wander_correlation(times_s))


def like_usual_wander(wander_m: Floats, wander_time_s: float) -> Floats:
    """The wander of the usual correlation time T that is as strong at one cycle a day.

    At the angular frequency w, the power of a Gauss-Markov process goes as sigma^2 T / (1 + (w T)^2).
    """
    times_s = np.array([wander_time_s, WANDER_TIME_S])
    power, usual_power = times_s / (1 + (2 * np.pi * times_s / DAY_S) ** 2)
    return np.asarray(wander_m * np.sqrt(power / usual_power))
