"""One direction to a satellite, as any of the formats gives it."""

from dataclasses import dataclass

from geotdoa.center_service.orbit.orekit.jvm import FrameName


@dataclass(frozen=True)
class Observation:
    place: str  # in the file
    time_s: float  # at the telescope, in the middle of the exposure
    ra_deg: float
    dec_deg: float
    frame: FrameName = "GCRF"  # whose axes are those of today's star catalogs, and so what people call J2000
    sigma_arcsec: tuple[float, float] = (0.0, 0.0)  # arcs east and north, where the file states them
    satellite: tuple[str, ...] = ()  # its names, where the file has any
    telescope: str = ""
