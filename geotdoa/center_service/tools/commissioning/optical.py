"""Hardware delays from a telescope's right ascension and declination, which fix what TDOA cannot: longitude."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from geotdoa.center_service.findings import ranked
from geotdoa.center_service.formats.angles.angle_files import read_observations
from geotdoa.center_service.formats.orbits.sampled import SampledOrbit, Samples
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.measurements.range_difference import PositionAt
from geotdoa.center_service.network.stations import Site, Station
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.dynamics.hill import modes_rtn, ring_axes
from geotdoa.center_service.orbit.estimation.fit import fit_orbit
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.orbit.settings import FitSettings
from geotdoa.center_service.orbit.sky import ARCSEC_RAD, line_of_sight_m, plate_to_geometric
from geotdoa.center_service.tools.commissioning.delays import Delays, Sightings, find_delays, without_blunders
from geotdoa.center_service.tools.commissioning.outside_identity import check_angles
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import GeotdoaError, InputError
from geotdoa.common.times import format_time
from geotdoa.common.wgs84 import Position, up_direction

_UNCALIBRATED_M = 50.0
_FORCES_ERROR_M = 3.0  # how well the fit's forces follow a real satellite over some days
_MAX_ANGLES = 500
_NO_NEIGHBOUR_M = 1e6  # a miss of over a degree comes from a misread file

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Angles:
    """Topocentric directions on ICRF (J2000) axes, dated at the telescope."""

    path: Path
    times_s: Floats
    directions: Floats  # (n, 3)
    observer: Position
    accuracy_arcsec: float  # of what all of them share, on each axis
    stated_arcsec: Floats  # (n, 2): the file's error of each, east and north; zero if it states none
    rounding_arcsec: Floats  # (n, 2)


def read_angles(
    path: Path, observer: Position, accuracy_arcsec: float, from_plate: bool, target: Sequence[str] = ()
) -> Angles:
    """Read a table, an IOD report or a TDM as geometric directions. Raises InputError.

    `target` holds the names that the satellite may go by, to choose among several.
    """
    seen = read_observations(path, target, from_plate)
    times_s, frames = np.array([o.time_s for o in seen]), np.array([o.frame for o in seen])
    directions = up_direction([o.dec_deg for o in seen], [o.ra_deg for o in seen])
    for frame in {o.frame for o in seen if o.frame != "GCRF"}:
        own = frames == frame
        directions[own] = jvm.convert(times_s[own], directions[own], frame, "GCRF")
    if from_plate:
        directions = plate_to_geometric(directions, times_s)
    stated, rounding = np.array([o.sigma_arcsec for o in seen]), np.array([o.rounding_arcsec for o in seen])
    return Angles(path, times_s, directions, observer, accuracy_arcsec, stated, rounding)


def delays_from_angles(
    points: Sequence[NormalPoint],
    sites: Mapping[str, Site],
    angles: Angles,
    target: Target,
    settings: FitSettings,
) -> Delays:
    """Fit an orbit to the TDOA alone, then correct it and the delays together.

    Raises OtherSatellite if the sigmas of `sites` rule the angles out, and GeotdoaError.
    """
    angles = _within(angles, points[0].time_s, points[-1].time_s)
    loose = {n: Station(**vars(replace(s, hardware_delay_sigma_m=_UNCALIBRATED_M))) for n, s in sites.items()}
    solution = fit_orbit(points, target, loose, replace(settings, model="numerical"))
    if solution.status == "failed":
        raise GeotdoaError(f"no orbit fits the TDOA; choose a quieter span. {ranked(solution.findings)[0]}")
    orbit = SampledOrbit("the first orbit", [Samples(solution.track.times_s, solution.track.fixed[:, :3])])
    points = [point for point, used in zip(solution.points, solution.used, strict=True) if used]
    times_s = np.concatenate([[point.time_s for point in points], angles.times_s])
    modes = modes_rtn(times_s, [burn.time_s for burn in solution.burns])

    rows = _rows(angles, points, sites, orbit.position_at, modes[len(points) :], solution.sigma_rtn_m)
    sightings = Sightings(modes[: len(points)], *rows)
    return find_delays(
        points, sites, orbit.position_at, _FORCES_ERROR_M, sightings, frequency_hz=target.carrier_hz
    )


def _rows(
    angles: Angles,
    points: Sequence[NormalPoint],
    sites: Mapping[str, Site],
    position_at: PositionAt,
    modes: Floats,
    sigma_rtn_m: Sequence[float],
) -> tuple[Floats, Floats, Floats]:
    """Design, residuals and covariance of the angles that are no blunders, against a first orbit."""
    residuals_m, by_rtn, arcsec_m = _residuals(angles, position_at)
    shared_m = angles.accuracy_arcsec * arcsec_m
    count = len(angles.times_s)
    # A few rows do not show their scatter, so it has a floor.
    least_m = np.maximum(angles.stated_arcsec.T * arcsec_m, shared_m / count**0.5)
    rounding_m = angles.rounding_arcsec.T * arcsec_m
    _, seen_m = map(np.array, zip(*map(without_blunders, residuals_m, 0 * least_m), strict=True))
    least_m = np.hypot(least_m, rounding_m)
    good, white_m = map(np.array, zip(*map(without_blunders, residuals_m, least_m), strict=True))
    # Exposures at even steps can all be rounded alike. So rounding that the scatter does not show is shared.
    alike_m = np.sqrt(np.maximum(rounding_m**2 - seen_m**2, 0))
    miss_m = np.abs(np.median(residuals_m, axis=1))
    first_sigma_m = np.linalg.norm(by_rtn * sigma_rtn_m, axis=2).mean(axis=1) + _FORCES_ERROR_M
    if miss_m.max() > _NO_NEIGHBOUR_M + 5 * first_sigma_m.max():
        raise InputError(
            f"{angles.path}: the angles miss the satellite by {miss_m.max() / arcsec_m:.0f} arcsec. They "
            "must be of this satellite, on J2000 axes and in UTC. A right ascension is read in degrees (not "
            "hours) if it is decimal and in hours if not, unless it is marked; check --observer too"
        )
    common_m = math.hypot(shared_m, alike_m.mean(axis=1).max())
    check_angles(points, sites, position_at, sigma_rtn_m, residuals_m.T, common_m, float(white_m.mean()))
    # TDOA knows the declination by itself, and so can put the telescope's claim to the test.
    if miss_m[1] > 3 * math.hypot(
        shared_m, alike_m[1].mean(), first_sigma_m[1], white_m[1].mean() / count**0.5
    ):
        shared_m = float(np.linalg.norm(miss_m))
        log.warning(
            "%s: the declinations disagree with the TDOA by %.1f arcsec, so the angles are taken as good to "
            "only %.1f arcsec; check --directions and --observer",
            *(angles.path, miss_m[1] / arcsec_m, shared_m / arcsec_m),
        )
    axis = np.nonzero(good)[0]
    shared_m2 = shared_m**2 + np.outer(alike_m[good], alike_m[good])
    covariance = np.diag(white_m[good] ** 2) + shared_m2 * (axis[:, None] == axis)
    return np.einsum("anb,nbk->ank", by_rtn, modes)[good], residuals_m[good], covariance


def _within(angles: Angles, start_s: float, end_s: float) -> Angles:
    inside = np.flatnonzero((angles.times_s >= start_s) & (angles.times_s <= end_s))
    if not len(inside):
        raise InputError(
            f"{angles.path}: no time lies within the TDOA's, {format_time(start_s)} to {format_time(end_s)}; "
            "take a day or more of TDOA around the night"
        )
    if outside := len(angles.times_s) - len(inside):
        log.warning("%s: %d rows lie outside the span of the TDOA, and are left out", angles.path, outside)
    inside = inside[:: math.ceil(len(inside) / _MAX_ANGLES)]
    return replace(
        angles,
        times_s=angles.times_s[inside],
        directions=angles.directions[inside],
        stated_arcsec=angles.stated_arcsec[inside],
        rounding_arcsec=angles.rounding_arcsec[inside],
    )


def _residuals(angles: Angles, position_at: PositionAt) -> tuple[Floats, Floats, float]:
    """Seen minus modelled in metres east and north (2, n), its partials by R, T, N, and metres an arcsecond."""
    times_s = angles.times_s
    to_celestial = jvm.transforms(times_s, "ITRF", "GCRF")[:, :3, :3]
    sight_m = np.einsum("nij,nj->ni", to_celestial, line_of_sight_m(position_at, times_s, angles.observer))
    range_m, axes = float(np.linalg.norm(sight_m, axis=1).mean()), ring_axes(sight_m)
    ahead, east, north = np.einsum("nai,ni->an", axes, angles.directions)
    by_rtn = (axes[:, 1:] @ to_celestial @ ring_axes(position_at(times_s)).transpose(0, 2, 1)).transpose(
        1, 0, 2
    )
    return range_m * np.arctan2([east, north], ahead), by_rtn, range_m * ARCSEC_RAD
