"""A Kepler orbit through range differences: good to a kilometre over a day, in milliseconds, from far off."""

from dataclasses import dataclass

import numpy as np

from geotdoa.center_service.network.targets import GEOSTATIONARY_RADIUS_M
from geotdoa.common.arrays import Floats
from geotdoa.common.times import DAY_S
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S

# The elements are the longitude, its drift a day, and k, h, q, p of `kepler_positions_m`, all in radians.
# Their priors only settle what the data leave open, and are judgements far wider than any kept station:
# 6 degrees, 0.6 degrees a day, an eccentricity of 0.002 and an inclination of 6 degrees.
_PRIOR_SIGMAS = np.array([0.1, 0.01, 0.002, 0.002, 0.05, 0.05])
_NOISE_M = 300.0  # a judgement of what this model leaves out; smaller residuals count in full
_NUDGE = 1e-7  # of an element, for finite differences: about 4 m
_SETTLED = 1e-5  # a step of about 400 m
_MAX_STEP, _MAX_PASSES = 0.2, 25
_MAX_DRIFT_AND_ECCENTRICITY = 0.5  # keeps the formulas finite under wrong input


@dataclass(frozen=True, eq=False)
class RoughOrbit:
    elements: Floats  # in the middle of the times
    residuals_m: Floats  # measured minus modelled

    @property
    def longitude_deg(self) -> float:
        """The daily mean, from -180 to 180."""
        return float((np.degrees(self.elements[0]) + 180) % 360 - 180)

    @property
    def drift_deg_day(self) -> float:
        return float(np.degrees(self.elements[1]))

    @property
    def eccentricity(self) -> float:
        return float(np.hypot(*self.elements[2:4]))

    @property
    def inclination_deg(self) -> float:
        return float(np.degrees(2 * np.arctan(np.hypot(*self.elements[4:]))))


def rough_orbit(
    times_s: Floats, diffs_m: Floats, station_m: Floats, reference_m: Floats, longitude_deg: float
) -> RoughOrbit:
    """The orbit of least absolute residuals, so blunders do not move it, starting from `longitude_deg`.

    Each pass is a Gauss-Newton step with the weights 1 / (noise sqrt(noise^2 + residual^2)). A small residual
    then counts as in least squares, and a large one pulls no harder however large it is.
    """
    since_s = times_s - np.median(times_s)
    start = np.array([np.radians(longitude_deg), 0, 0, 0, 0, 0])
    nudges = np.vstack([np.zeros(6), _NUDGE * np.eye(6)])  # none, and then each element in turn
    elements = start
    for _ in range(_MAX_PASSES):  # with wrong input it need not settle, and the residuals then say so
        satellite_m = kepler_positions_m(elements + nudges, since_s)
        to_station_m = np.linalg.norm(satellite_m - station_m, axis=-1)
        to_reference_m = np.linalg.norm(satellite_m - reference_m, axis=-1)
        model_m = to_station_m - to_reference_m
        residuals_m = diffs_m - model_m[0]
        slopes = (model_m[1:] - model_m[0]) / _NUDGE

        weighted = slopes / (_NOISE_M * np.hypot(_NOISE_M, residuals_m))
        normal = weighted @ slopes.T + np.diag(_PRIOR_SIGMAS**-2)
        pull = weighted @ residuals_m + (start - elements) / _PRIOR_SIGMAS**2
        step = np.linalg.solve(normal, pull)
        if (largest := np.abs(step).max()) < _SETTLED:
            break
        elements = elements + step * min(1, _MAX_STEP / largest)
        elements[1:4] = np.clip(elements[1:4], -_MAX_DRIFT_AND_ECCENTRICITY, _MAX_DRIFT_AND_ECCENTRICITY)
    return RoughOrbit(elements, residuals_m)


def slack_m(station_m: Floats, reference_m: Floats) -> Floats:
    """How far a sound range difference may lie from a Kepler orbit, which lacks burns and other forces."""
    return np.asarray(2000.0 + 0.003 * np.linalg.norm(station_m - reference_m, axis=-1))


def kepler_positions_m(elements: Floats, since_s: Floats) -> Floats:
    """Earth-fixed (sets, times, 3) for sets of equinoctial elements, to first order in eccentricity.

    (k, h) = e (cos, sin) of the perigee's longitude, and (q, p) = tan(i / 2) (cos, sin) of the node: Broucke
    and Cefola (1972), "On the equinoctial orbit elements". The inertial axes are the Earth's at `since_s` = 0.
    """
    longitude, drift, k, h, q, p = elements.T[..., None]
    turn = EARTH_RATE_RAD_S * since_s

    # With M the mean anomaly, the true anomaly is M + 2 e sin M, and the radius is a (1 - e cos M).
    mean_longitude = longitude + turn + drift * since_s / DAY_S
    true_longitude = mean_longitude + 2 * (k * np.sin(mean_longitude) - h * np.cos(mean_longitude))
    axis_m = GEOSTATIONARY_RADIUS_M * (1 + drift / DAY_S / EARTH_RATE_RAD_S) ** (-2 / 3)  # Kepler's third law
    radius_m = axis_m * (1 - k * np.cos(mean_longitude) - h * np.sin(mean_longitude))

    # Tilt the orbit's plane about its line of nodes.
    cos, sin = np.cos(true_longitude), np.sin(true_longitude)
    scale_m = radius_m / (1 + p**2 + q**2)
    x = scale_m * ((1 - p**2 + q**2) * cos + 2 * p * q * sin)
    y = scale_m * (2 * p * q * cos + (1 + p**2 - q**2) * sin)
    z = scale_m * 2 * (q * sin - p * cos)

    # And turn with the Earth.
    return np.stack([x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn), z], axis=-1)
