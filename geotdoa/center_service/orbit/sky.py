"""Where a satellite stands in an observer's sky.

A geometric direction runs from the observer when the light arrives to the satellite when it left, in the
Earth-centred frame that does not turn (GCRF). It holds no aberration and no refraction.

A plate direction is the satellite's place among the catalog places of the stars. A plate solution takes the
stars' annual aberration out of the satellite too, which moves with the Earth and has none.
"""

from dataclasses import dataclass

import numpy as np

from geotdoa.center_service.measurements.range_difference import PositionAt
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.arrays import Floats
from geotdoa.common.times import DAY_S
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S, LIGHT_M_S, Position, up_direction

ARCSEC_RAD = np.radians(1 / 3600)


@dataclass(frozen=True, eq=False)
class View:
    """The sigmas are arcs on the sky, so that of the azimuth holds cos(elevation), and that of RA cos(dec)."""

    azimuth_deg: Floats  # from north through east
    elevation_deg: Floats  # above the ellipsoid's horizon
    ra_deg: Floats
    dec_deg: Floats
    range_m: Floats  # the light's path
    sigma_azimuth_arcsec: Floats
    sigma_elevation_arcsec: Floats
    sigma_ra_arcsec: Floats
    sigma_dec_arcsec: Floats
    sigma_range_m: Floats


def line_of_sight_m(position_at: PositionAt, times_s: Floats, site: Position) -> Floats:
    """The geometric direction times the range (n, 3), on the Earth-fixed axes of the light's arrival."""
    # One pass gives the light time to 0.2 us, in which the satellite flies under a millimetre.
    light_s = np.linalg.norm(position_at(times_s) - site.fixed_m, axis=1) / LIGHT_M_S
    sent_m = position_at(times_s - light_s)
    earth_turn_rad = np.outer(light_s, [0, 0, EARTH_RATE_RAD_S])
    return np.asarray(sent_m - np.cross(earth_turn_rad, sent_m) - site.fixed_m)


def view_from(site: Position, times_s: Floats, sight_m: Floats, covariance_m2: Floats, on_plate: bool) -> View:
    """The view along Earth-fixed lines of sight (n, 3), to positions of that covariance (n, 3, 3)."""
    lat_deg, lon_deg = site.lat_deg, site.lon_deg
    north_east_up = up_direction([lat_deg + 90, 0, lat_deg], [lon_deg, lon_deg + 90, lon_deg])
    to_celestial = jvm.fixed_to_celestial(times_s)
    range_m = np.linalg.norm(sight_m, axis=1)
    arcsec_m = range_m * ARCSEC_RAD

    azimuth_deg, elevation_deg = _angles_deg(sight_m @ north_east_up.T)
    local_axes = _sphere_axes(azimuth_deg, elevation_deg) @ north_east_up
    sigma_range_m, sigma_azimuth_m, sigma_elevation_m = _sigmas_m(local_axes, covariance_m2)

    geometric = _unit(np.einsum("nij,nj->ni", to_celestial, sight_m))
    ra_deg, dec_deg = _angles_deg(geometric_to_plate(geometric, times_s) if on_plate else geometric)
    _, sigma_ra_m, sigma_dec_m = _sigmas_m(_sphere_axes(ra_deg, dec_deg) @ to_celestial, covariance_m2)
    return View(
        azimuth_deg=azimuth_deg,
        elevation_deg=elevation_deg,
        ra_deg=ra_deg,
        dec_deg=dec_deg,
        range_m=range_m,
        sigma_azimuth_arcsec=sigma_azimuth_m / arcsec_m,
        sigma_elevation_arcsec=sigma_elevation_m / arcsec_m,
        sigma_ra_arcsec=sigma_ra_m / arcsec_m,
        sigma_dec_arcsec=sigma_dec_m / arcsec_m,
        sigma_range_m=sigma_range_m,
    )


def plate_to_geometric(directions: Floats, times_s: Floats) -> Floats:
    return _unit(directions + _earth_velocity_by_c(times_s))


def geometric_to_plate(directions: Floats, times_s: Floats) -> Floats:
    return _unit(directions - _earth_velocity_by_c(times_s))


def _earth_velocity_by_c(times_s: Floats) -> Floats:
    """On J2000 axes, from the Earth's mean Kepler orbit: good to 0.02 arcsec of aberration."""
    days = (times_s - 946_728_000) / DAY_S
    anomaly, perigee, tilt = np.radians(357.529 + 0.98560028 * days), np.radians(282.937), np.radians(23.4393)
    sun = np.radians(280.466 + 0.98560910 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    x, y = np.sin(sun) + 0.0167 * np.sin(perigee), -np.cos(sun) - 0.0167 * np.cos(perigee)
    return np.asarray(20.4955 * ARCSEC_RAD * np.stack([x, y * np.cos(tilt), y * np.sin(tilt)], axis=1))


def _angles_deg(vectors: Floats) -> tuple[Floats, Floats]:
    """The angle around the third axis, from the first through the second, and the angle above their plane."""
    x, y, z = vectors.T
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def _sphere_axes(around_deg: Floats, above_deg: Floats) -> Floats:
    """Matrices (n, 3, 3) whose rows point outward, and to where each of the two angles grows."""
    rows = (above_deg, around_deg), (0, around_deg + 90), (above_deg + 90, around_deg)
    return np.stack([up_direction(*row) for row in rows], axis=1)


def _sigmas_m(axes: Floats, covariance_m2: Floats) -> Floats:
    """(3, n): the root of a^T P a for each row a of `axes`."""
    return np.asarray(np.sqrt(np.einsum("nai,nij,naj->an", axes, covariance_m2, axes).clip(0)))


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
