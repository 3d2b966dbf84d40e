"""One direction to a satellite, as any of the formats gives it."""

import math
from dataclasses import dataclass

from geotdoa.center_service.orbit.orekit.jvm import FrameName
from geotdoa.center_service.orbit.sky import ARCSEC_RAD
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S


@dataclass(frozen=True)
class Observation:
    place: str  # in the file
    time_s: float  # at the telescope, in the middle of the exposure
    ra_deg: float
    dec_deg: float
    frame: FrameName = "GCRF"  # whose axes are those of today's star catalogs, and so what people call J2000
    sigma_arcsec: tuple[float, float] = (0.0, 0.0)  # arcs east and north, where the file states them
    rounding_arcsec: tuple[float, float] = (0.0, 0.0)  # likewise, but it may be the same in every row
    satellite: tuple[str, ...] = ()  # its names, where the file has any
    telescope: str = ""


def by_rounding(
    time_step_s: float, ra_step_h: float, dec_step_deg: float, dec_deg: float
) -> tuple[float, float]:
    """East and north in arcseconds. Rounding to a step errs by step / sqrt(12)."""
    ra_step_arcsec = math.hypot(15 * 3600 * ra_step_h, by_time_arcsec(time_step_s))
    return ra_step_arcsec * math.cos(math.radians(dec_deg)) / 12**0.5, 3600 * dec_step_deg / 12**0.5


def by_time_arcsec(error_s: float) -> float:
    """The satellite turns with the Earth, so a time's error acts on the right ascension alone."""
    return float(error_s * EARTH_RATE_RAD_S / ARCSEC_RAD)
