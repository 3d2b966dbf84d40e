"""What the age of the Earth-orientation data (EOP) does to an orbit. Needs no Java.

An error of UT1 turns the inertial orbit about the pole, by 3 m a millisecond, and leaves the Earth-fixed one
alone. An error of the pole moves the plane about which the satellite swings north or south, by 0.2 m a
milliarcsecond. The fit cannot follow that offset, and takes what it sees of it for a change of longitude.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from geotdoa.center_service.findings import Finding
from geotdoa.center_service.network.targets import GEOSTATIONARY_RADIUS_M
from geotdoa.center_service.orbit.dynamics.burn import Triple
from geotdoa.center_service.orbit.orekit.jvm import OrekitData
from geotdoa.common.arrays import Floats
from geotdoa.common.times import DAY_S, day_of
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S

# IERS Bulletin A states the error of its prediction for d days: 0.25 d^0.75 ms, and 0.68 d^0.8 mas an axis.
_UT1_S, _UT1_POWER = 0.25e-3, 0.75
_POLE_ARCSEC, _POLE_POWER = 0.68e-3, 0.8
# For UT1 that holds up to half a year. After a whole one, eight tables of 2023 to 2025 were 82 ms off (RMS),
# four times as much, as the length of the day had drifted. That error grows with the square of the age.
_UT1_AFTER_A_YEAR_S = 0.085
# Beyond a table's end its last values stand. These are the RMS changes since 2010.
_UT1_S_A_DAY, _POLE_ARCSEC_A_DAY, _MOST_POLE_ARCSEC = 0.75e-3, 1.4e-3, 0.16

_STALE_S = 90 * DAY_S


@dataclass(frozen=True, kw_only=True)
class OrientationError:
    """One sigma of each."""

    ut1_s: float
    pole_rtn_m: Triple  # in every frame

    @property
    def inertial_rtn_m(self) -> Triple:
        radial_m, along_m, across_m = self.pole_rtn_m
        return radial_m, math.hypot(along_m, self.ut1_s * EARTH_RATE_RAD_S * GEOSTATIONARY_RADIUS_M), across_m

    def by_ut1(self, inertial: Floats) -> Floats:
        """The covariance (n, 6, 6) that UT1 adds to inertial states (n, 6)."""
        turned = np.cross([0, 0, self.ut1_s * EARTH_RATE_RAD_S], inertial.reshape(-1, 2, 3)).reshape(-1, 6)
        return np.asarray(turned[:, :, None] * turned[:, None, :])


def orientation_sigmas(data: OrekitData, times_s: ArrayLike) -> tuple[Floats, Floats]:
    """The error of UT1 in seconds, and of each coordinate of the pole in radians."""
    predicted_days = np.maximum(np.minimum(times_s, data.eop_end_s) - data.measured_end_s, 0) / DAY_S
    held_days = np.maximum(np.subtract(times_s, data.eop_end_s), 0) / DAY_S
    ut1_s = np.hypot(_UT1_S * predicted_days**_UT1_POWER, _UT1_AFTER_A_YEAR_S * (predicted_days / 365) ** 2)
    held_arcsec = np.minimum(_POLE_ARCSEC_A_DAY * held_days, _MOST_POLE_ARCSEC)
    pole_arcsec = np.hypot(_POLE_ARCSEC * predicted_days**_POLE_POWER, held_arcsec)
    return np.hypot(ut1_s, _UT1_S_A_DAY * held_days), np.radians(pole_arcsec / 3600)


def orientation_error(data: OrekitData, time_s: float, by_north_rtn: Floats) -> OrientationError | None:
    """None if the orientation was measured. `by_north_rtn` is the fit's error for an offset of a metre."""
    if time_s <= data.measured_end_s:
        return None
    ut1_s, pole_rad = orientation_sigmas(data, time_s)
    radial_m, along_m, across_m = (by_north_rtn * pole_rad * GEOSTATIONARY_RADIUS_M).round(3).tolist()
    return OrientationError(ut1_s=round(float(ut1_s), 6), pole_rtn_m=(radial_m, along_m, across_m))


def on_earth_orientation(
    data: OrekitData, end_s: float, error: OrientationError | None, sigma_rtn_m: Triple, good_sigma_m: float
) -> Iterator[Finding]:
    """`sigma_rtn_m` is the fit's own."""
    if not error:
        return
    fixed_m, inertial_m = (math.hypot(*sigma_rtn_m, *more) for more in (error.pole_rtn_m, error.inertial_rtn_m))
    has_ended, is_too_wide = end_s > data.eop_end_s, math.hypot(*sigma_rtn_m) <= good_sigma_m < inertial_m
    if has_ended or is_too_wide or end_s > data.measured_end_s + _STALE_S:
        age = (
            f"ends on {day_of(data.eop_end_s)}"
            if has_ended
            else f"was predicted on {day_of(data.measured_end_s)}"
        )
        yield Finding(
            "degraded" if has_ended or is_too_wide else "good",
            "eop",
            f"The Earth-orientation data (EOP) is stale: it {age}. With that, inertial positions are known to "
            f"{inertial_m:.0f} m and Earth-fixed ones to {fixed_m:.0f} m.",
            cure="Renew the table with `geotdoa-center iers`.",
        )
