"""An orbit with its error, wherever it comes from. Times are Unix times, and axes Earth-fixed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from geotdoa.center_service.formats.orbits.orbit_files import Orbit
from geotdoa.center_service.network.targets import GEOSTATIONARY_RADIUS_M
from geotdoa.center_service.orbit.dynamics.burn import Triple
from geotdoa.center_service.orbit.dynamics.slot import rtn_axes
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.orbit.orientation_error import orientation_sigmas
from geotdoa.center_service.orbit.sensitivity import Sensitivity
from geotdoa.common.arrays import Floats
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S

CovarianceAt = Callable[[Floats], Floats]
"""That of the position (n, 3, 3), on the orbit's own R, T and N."""

_STEP_S = 0.25  # twice to either side, for a velocity


@dataclass(frozen=True, eq=False)
class StationSetup:
    """What a fit took a station to be, at its last point."""

    fixed_m: Floats
    delay_m: float  # as configured
    carrier_sigma_m: float
    bias_m: float  # the delay that the fit found beyond that


@dataclass(frozen=True, eq=False)
class Tracking:
    """What ties an orbit's error to that of others from the same stations."""

    sensitivity: Sensitivity
    stations: Mapping[str, StationSetup]


def no_error(times_s: Floats) -> Floats:
    return np.zeros((len(times_s), 3, 3))


@dataclass(frozen=True, eq=False, kw_only=True)
class UncertainOrbit:
    name: str
    source: str  # the entry or the file
    path: Orbit
    stated_rtn_m2: CovarianceAt  # as its source has it
    to_come_rtn_m2: CovarianceAt = no_error  # what burns to come add to that
    pole_rtn_m: Triple = (0.0, 0.0, 0.0)  # the further sigma of a fit that had no measured pole of the Earth
    is_outside: bool = False  # so it may have been turned here from an inertial frame
    tracking: Tracking | None = None
    is_calculated: bool = True  # the stated error, which is otherwise a round figure
    data_end_s: float | None = None  # later times are predicted
    remarks: tuple[str, ...] = ()  # what makes it doubtful
    norad_id: int | None = None  # or a stand-in
    cospar_id: str | None = None
    radius_m: float | None = None

    def covariance_rtn_m2(self, times_s: Floats) -> Floats:
        """Of this orbit alone."""
        by_pole_m2: Floats = np.diag(np.square(self.pole_rtn_m))
        return self.stated_rtn_m2(times_s) + self.to_come_rtn_m2(times_s) + by_pole_m2

    def axes(self, times_s: Floats) -> Floats:
        """Matrices (n, 3, 3) whose rows are R, T and N."""
        return rtn_axes(states_of(self.path, times_s))


def by_turning_rtn_m2(times_s: Floats) -> Floats:
    """The error (n, 3, 3) of a turn between Earth-fixed and inertial axes, by the age of the table in use."""
    ut1_s, pole_rad = orientation_sigmas(jvm.start(), times_s)
    turn_rad = np.column_stack([np.zeros(len(times_s)), ut1_s * EARTH_RATE_RAD_S, pole_rad])
    return np.asarray(np.eye(3) * np.square(turn_rad * GEOSTATIONARY_RADIUS_M)[:, None, :])


def states_of(orbit: Orbit, times_s: Floats) -> Floats:
    """Position and velocity (n, 6).

    An orbit jumps where one set of elements or one segment follows another, and the distance to a neighbour
    is often least just there. The median of four slopes leaves the jump out of the velocity.
    """
    positions_m = np.array([orbit.position_at(times_s + step * _STEP_S) for step in range(-2, 3)])
    return np.hstack([positions_m[2], np.median(np.diff(positions_m, axis=0), axis=0) / _STEP_S])


def turned(covariances: Floats, turn: Floats) -> Floats:
    """Covariances of x as those of `turn` x."""
    return np.asarray(turn @ covariances @ turn.swapaxes(-1, -2))
