"""Orbital elements: SGP4/SDP4 mean ones, down to zero inclination, and osculating Keplerian ones.

SGP4 is that of the `sgp4` package, which most readers of a TLE use. Orekit's differs near zero inclination.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy
from sgp4.api import WGS72, Satrec

from geotdoa.center_service.network.targets import GEOSTATIONARY_RADIUS_M
from geotdoa.center_service.orbit.dynamics.propagation import GM_M3_S2
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import DAY_S
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S

_UNIX_EPOCH_JD = 2440587.5
_SGP4_EPOCH_JD = 2433281.5  # `sgp4init` counts days from 31 December 1949
_MINUTES_A_DAY = 1440
_TILT = slice(3, 5)  # in `MeanElements.vector`
_NUDGE_KM = 1e-3

# Judgements: below this inclination the fit starts again from so many nodes, each at a fifth of it.
_SMALL_TILT_RAD = np.radians(0.1)
_NODES_TRIED = 8
_MOST_EVALUATIONS = 60


@dataclass(frozen=True)
class MeanElements:
    """What a TLE holds, with no drag terms."""

    epoch_s: float
    mean_motion_rev_day: float
    eccentricity: float
    inclination_deg: float
    node_deg: float
    perigee_deg: float
    anomaly_deg: float

    def teme(self, times_s: Floats) -> Floats:
        """Position and velocity (n, 6) in m and m/s, in the frame TEME."""
        satellite = Satrec()
        perigee, tilt, anomaly, node = np.radians(
            [self.perigee_deg, self.inclination_deg, self.anomaly_deg, self.node_deg]
        )
        motion_rad_min = self.mean_motion_rev_day * 2 * np.pi / _MINUTES_A_DAY
        epoch_days = self.epoch_s / DAY_S + (_UNIX_EPOCH_JD - _SGP4_EPOCH_JD)
        orbit = self.eccentricity, perigee, tilt, anomaly, motion_rad_min, node
        improved_mode, catalog_number, no_drag = "i", 0, (0.0, 0.0, 0.0)
        satellite.sgp4init(WGS72, improved_mode, catalog_number, epoch_days, *no_drag, *orbit)
        days, seconds = np.divmod(np.asarray(times_s, dtype=float), DAY_S)
        errors, position_km, velocity_km_s = satellite.sgp4_array(days + _UNIX_EPOCH_JD, seconds / DAY_S)
        if errors.any():
            raise GeotdoaError(f"SGP4 cannot follow this orbit (its error {errors.max()})")
        return np.asarray(np.hstack([position_km, velocity_km_s]) * 1e3)

    def fixed(self, times_s: Floats) -> Floats:
        """Earth-fixed position and velocity (n, 6)."""
        return jvm.convert(times_s, self.teme(times_s), "TEME", "ITRF")

    @property
    def vector(self) -> Floats:
        """Elements in about radians of orbit, which stay smooth on a circle in the equator.

        They are the equinoctial ones (Broucke and Cefola 1972, "On the equinoctial orbit elements"), with i in
        place of tan(i / 2): the mean motion's excess over the Earth's rate, as a share; e (cos, sin) of the
        perigee's longitude; i (cos, sin) of the node; and the mean longitude.
        """
        node, perigee_longitude = np.radians([self.node_deg, self.node_deg + self.perigee_deg])
        shape = self.eccentricity * np.exp(1j * perigee_longitude)
        tilt = np.radians(self.inclination_deg) * np.exp(1j * node)
        excess_motion = self.mean_motion_rev_day * 2 * np.pi / DAY_S / EARTH_RATE_RAD_S - 1
        mean_longitude = perigee_longitude + np.radians(self.anomaly_deg)
        return np.array([excess_motion, shape.real, shape.imag, tilt.real, tilt.imag, mean_longitude])

    @classmethod
    def from_vector(cls, epoch_s: float, vector: Floats) -> Self:
        excess_motion, mean_longitude = vector[0], vector[5]
        shape, tilt = complex(*vector[1:3]), complex(*vector[_TILT])
        node, perigee_longitude = np.angle(tilt), np.angle(shape)
        perigee, anomaly = perigee_longitude - node, mean_longitude - perigee_longitude
        angles_deg = np.degrees([abs(tilt), node, perigee, anomaly]) % 360
        motion_rev_day = float(1 + excess_motion) * EARTH_RATE_RAD_S * DAY_S / (2 * np.pi)
        return cls(epoch_s, motion_rev_day, abs(shape), *map(float, angles_deg))


def fit_mean_elements(epoch_s: float, times_s: Floats, fixed_m: Floats) -> MeanElements:
    """The elements at `epoch_s` that come closest to Earth-fixed positions (n, 3), best over a day or more."""
    teme_m = jvm.convert(times_s, fixed_m[:, :3], "ITRF", "TEME")

    def misfit_m(elements: MeanElements) -> Floats:
        return np.asarray(elements.teme(times_s)[:, :3] - teme_m).ravel()

    guess = _circle(epoch_s, times_s, teme_m)
    found = [adjust_elements(guess, misfit_m)]
    if np.hypot(*guess.vector[_TILT]) < _SMALL_TILT_RAD:
        # Here SDP4's Sun and Moon terms depend on the node in a way that leaves several minima.
        for node in np.linspace(0, 2 * np.pi, _NODES_TRIED, endpoint=False):
            vector = found[0].vector
            vector[_TILT] = _SMALL_TILT_RAD / 5 * np.array([np.cos(node), np.sin(node)])
            found.append(adjust_elements(MeanElements.from_vector(epoch_s, vector), misfit_m))
    return min(found, key=lambda elements: float(np.sum(misfit_m(elements) ** 2)))


def adjust_elements(start: MeanElements, misfit: Callable[[MeanElements], Floats]) -> MeanElements:
    """The elements near `start` with the least sum of squares of `misfit`, by Levenberg-Marquardt."""
    origin = start.vector

    def elements(step_km: Floats) -> MeanElements:
        return MeanElements.from_vector(start.epoch_s, origin + step_km * 1e3 / GEOSTATIONARY_RADIUS_M)

    def partials(step_km: Floats) -> Floats:
        here = misfit(elements(step_km))
        changes = [misfit(elements(step_km + nudge)) - here for nudge in _NUDGE_KM * np.eye(6)]
        return np.transpose(changes) / _NUDGE_KM

    found = scipy.optimize.least_squares(
        lambda step_km: misfit(elements(step_km)),
        x0=np.zeros(6),
        jac=partials,
        method="lm",
        x_scale=1.0,  # a kilometre of each element moves the satellite about as far
        max_nfev=_MOST_EVALUATIONS,
    )
    return elements(found.x)


def _circle(epoch_s: float, times_s: Floats, teme_m: Floats) -> MeanElements:
    """A geostationary circle through the positions."""
    angle = np.arctan2(teme_m[:, 1], teme_m[:, 0])
    angle_at_epoch = angle - EARTH_RATE_RAD_S * (times_s - epoch_s)
    mean_longitude = np.angle(np.mean(np.exp(1j * angle_at_epoch)))  # a mean that is safe across 180 degrees

    # z / r = i sin(angle - node), which is linear in i cos(node) and i sin(node).
    waves = np.stack([np.sin(angle), -np.cos(angle)], axis=1)
    tilt = np.linalg.lstsq(waves, teme_m[:, 2] / GEOSTATIONARY_RADIUS_M, rcond=None)[0]
    nearly_round = (1e-5, 0)  # SGP4 raises an eccentricity below 1e-6 to that, which would leave no slope
    return MeanElements.from_vector(epoch_s, np.array([0, *nearly_round, *tilt, mean_longitude]))


class KeplerianElements(NamedTuple):
    semi_major_axis_m: float
    eccentricity: float
    inclination_deg: float
    raan_deg: float
    arg_perigee_deg: float
    mean_anomaly_deg: float


def keplerian(state: Floats) -> KeplerianElements:
    """The elements of an EME2000 state. On a flat circle only the sum of the last three has a meaning."""
    with jvm.orekit_errors("find the orbit's elements"):
        from org.hipparchus.geometry.euclidean.threed import Vector3D
        from org.orekit.orbits import KeplerianOrbit
        from org.orekit.utils import PVCoordinates

        given = PVCoordinates(Vector3D(*map(float, state[:3])), Vector3D(*map(float, state[3:])))
        any_date = jvm.atomic_date(0.0)
        orbit = KeplerianOrbit(given, jvm.frame("EME2000"), any_date, GM_M3_S2)
    return KeplerianElements(
        semi_major_axis_m=float(orbit.getA()),
        eccentricity=float(orbit.getE()),
        inclination_deg=math.degrees(orbit.getI()),
        raan_deg=math.degrees(orbit.getRightAscensionOfAscendingNode()) % 360,
        arg_perigee_deg=math.degrees(orbit.getPerigeeArgument()) % 360,
        mean_anomaly_deg=math.degrees(orbit.getMeanAnomaly()) % 360,
    )
