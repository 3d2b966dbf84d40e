"""Whether an outside orbit or a telescope's angles are of the satellite that the stations hear.

A calibration against a neighbour would move every orbit to that neighbour. The TDOA fixes the daily motion by
itself, and the longitude as well as the configured delays allow. `identity/naming.py` judges the difference.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import chdtri

from geotdoa.center_service.formats.orbits.orbit_files import Orbit, TleHistory
from geotdoa.center_service.identity.naming import LEAST_SIGMA_M, RULED_OUT_SIGMAS, TLE_SIGMA_M, Difference
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.measurements.range_difference import PositionAt
from geotdoa.center_service.network.stations import Site
from geotdoa.center_service.orbit.dynamics.hill import modes_rtn
from geotdoa.center_service.orbit.model.timing import TimingError
from geotdoa.center_service.tools.commissioning.delays import UNKNOWN_M, Means, against_orbit, fit_linear
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import InputError
from geotdoa.common.times import DAY_S
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S

# The terms of a `Difference`: radially a constant and a wave, east a constant and a day's drift, north a wave.
_AXES, _EAST, _NORTH = [0, 0, 0, 1, 1, 2, 2], 3, 5
_TERMS_OF_MODES = np.array(  # the six free modes of `modes_rtn`
    [
        [0, 1, 0, 0, 0, 0],
        [0, 0, -1, 0, 0, 0],
        [0, 0, 0, 1, 0, 0],
        [1, 0, 0, 0, 0, 0],
        [0, -1.5 * EARTH_RATE_RAD_S * DAY_S, 0, 0, 0, 0],
        [0, 0, 0, 0, 1, 0],
        [0, 0, 0, 0, 0, 1],
    ]
)

# All are judgements.
_MODE_SIGMAS_M = (UNKNOWN_M, *[3e4] * 5)  # the longitude is free, and the others may be anywhere in a box
_DELAY_SIGMAS = 4.0  # cables end, so a delay is ruled out sooner than an outside orbit with its burns
_DISAGREEING_CHANCE, _MOST_WIDENINGS = 0.01, 10
_MOST_MEANS = 200
_ANGLES_A_PART, _MOST_PARTS = 5, 3  # a neighbour can pass in front, so the parts of a night are judged alone


class OtherSatellite(InputError):
    """The outside data are ruled out. They lie `east_m` farther east than the satellite, on average."""

    def __init__(self, distance_m: float, east_m: float) -> None:
        super().__init__(distance_m, east_m)
        self.distance_m, self.east_m = distance_m, east_m


def check_orbit(
    points: Sequence[NormalPoint], sites: Mapping[str, Site], orbit: Orbit, accuracy_m: float
) -> None:
    """Raises OtherSatellite. As in `identify`, the last day counts."""
    last_day = [point for point in points if point.time_s >= points[-1].time_s - DAY_S]
    modes_m, covariance_m2 = _heard(last_day, sites, orbit.position_at)
    off_m = -modes_rtn(np.array([point.time_s for point in last_day], float))[:, 1:, :6] @ modes_m
    own_m = np.maximum(accuracy_m, TLE_SIGMA_M if isinstance(orbit, TleHistory) else np.zeros(3))
    _judge(
        off_m,
        -_TERMS_OF_MODES @ modes_m,
        _TERMS_OF_MODES @ covariance_m2 @ _TERMS_OF_MODES.T + np.diag(own_m[_AXES] ** 2),
    )


def check_angles(
    points: Sequence[NormalPoint],
    sites: Mapping[str, Site],
    position_at: PositionAt,
    sigma_rtn_m: Sequence[float],
    misses_m: Floats,
    shared_m: float,
    white_m: float,
) -> None:
    """Raises OtherSatellite.

    The orbit was fitted to the points, and has the error `sigma_rtn_m`. `misses_m` (n, 2) are the angles less
    that orbit, east and north and in time order. They share the error `shared_m`, and each adds `white_m`.
    """
    modes_m, covariance_m2 = _heard(points, sites, position_at)
    # The delays alone set the error of the longitude. An eccentricity's error swings twice as far to the east.
    orbit_m2 = np.array([0, covariance_m2[0, 0] + (2 * sigma_rtn_m[0]) ** 2, sigma_rtn_m[2] ** 2])
    for part_m in np.array_split(misses_m, np.clip(len(misses_m) // _ANGLES_A_PART, 1, _MOST_PARTS)):
        terms_m = np.zeros(len(_AXES))
        terms_m[[_EAST, _NORTH]] = off_m = np.median(part_m, axis=0) - [modes_m[0], 0]
        _judge(off_m[None], terms_m, np.diag(orbit_m2[_AXES] + shared_m**2 + white_m**2 / len(part_m)))


def _judge(off_m: Floats, terms_m: Floats, covariance_m2: Floats) -> None:
    """`off_m` (n, 2) is how far east and north the outside data lie."""
    distance_m = float(np.sqrt(np.mean(np.sum(off_m**2, axis=1))))
    difference = Difference(distance_m, terms_m, covariance_m2 + LEAST_SIGMA_M**2 * np.eye(len(terms_m)))
    if difference.sigmas > RULED_OUT_SIGMAS:
        raise OtherSatellite(distance_m, float(off_m[:, 0].mean()))


def _heard(
    points: Sequence[NormalPoint], sites: Mapping[str, Site], position_at: PositionAt
) -> tuple[Floats, Floats]:
    """The free modes by which the points and the configured delays move an orbit, and their covariance.

    If the stations disagree by more than the config states, all their sigmas are widened to match. So a long
    cable that the config lacks is not taken for another satellite.
    """
    residuals_m, by_rtn, satellite_m = against_orbit(points, sites, position_at)
    modes = modes_rtn(np.array([point.time_s for point in points], float))[:, :, :6]
    means = Means.of(points, list(sites), residuals_m, np.einsum("na,nak->nk", by_rtn, modes), most=_MOST_MEANS)
    errors = [TimingError.of(site, satellite_m, None) for site in sites.values()]
    design, noise_m2 = np.hstack([means.slopes, means.signs]), means.covariance_m2(errors)
    sigmas_m = np.array([error.constant_m for error in errors])
    freedom = max(len(sites) - 2, 1)  # neither a common delay nor the longitude shows
    for _ in range(_MOST_WIDENINGS):
        delays_m = fit_linear(design, means.values_m, noise_m2, np.r_[_MODE_SIGMAS_M, sigmas_m]).values[6:]
        if (chi_square := np.sum((delays_m / sigmas_m) ** 2)) < chdtri(freedom, _DISAGREEING_CHANCE):
            break
        sigmas_m = sigmas_m * np.sqrt(chi_square / freedom)
    priors_m = np.r_[_MODE_SIGMAS_M, sigmas_m * _DELAY_SIGMAS / RULED_OUT_SIGMAS]
    fit = fit_linear(design, means.values_m, noise_m2, priors_m)
    # What the modes cannot follow, such as a neighbour's own burn, is no reason to be lenient.
    return fit.values[:6], fit.covariance[:6, :6] / fit.excess**2
