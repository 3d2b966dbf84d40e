"""The ways in which one orbit near the geostationary ring can differ from another, by Hill's equations.

Count time as the angle a that the Earth has turned, and let ' be d/da. A small offset R, T, N from a circular
orbit, under a force f, then obeys (Hill 1878; Clohessy and Wiltshire 1960):

    R'' - 2 T' - 3 R = f_R        T'' + 2 R' = f_T        N'' + N = f_N

They are linear, so any offset is a sum of a few solutions, the modes.
"""

from collections.abc import Sequence

import numpy as np

from geotdoa.center_service.orbit.dynamics.burn import SHORTEST_BURN_S
from geotdoa.common.arrays import Floats
from geotdoa.common.times import DAY_S
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S

_Mode = tuple[Floats, Floats, Floats]  # R, T and N at each time


def modes_rtn(times_s: Floats, burns_s: Sequence[float] = ()) -> Floats:
    """R, T, N (n, 3, modes) of each way, for about a metre of it.

    They are longitude, drift, eccentricity (2), inclination (2), radiation pressure, and each burn (3).
    """
    middle_s = (times_s.min() + times_s.max()) / 2
    turn_rad = EARTH_RATE_RAD_S * (times_s - middle_s)
    modes = [*_free_modes(turn_rad), _sunlight_mode(turn_rad, times_s)]
    for burn_s in burns_s:
        modes += _burn_modes(EARTH_RATE_RAD_S * np.maximum(times_s - burn_s, 0))
    return np.array(modes).transpose(2, 1, 0)


def _free_modes(turn_rad: Floats) -> list[_Mode]:
    """The six solutions with no force."""
    zero, one = np.zeros_like(turn_rad), np.ones_like(turn_rad)
    cos, sin = np.cos(turn_rad), np.sin(turn_rad)
    longitude = (zero, one, zero)
    drift = (one, -1.5 * turn_rad, zero)  # a higher orbit falls behind
    eccentricity = [(-cos, 2 * sin, zero), (sin, 2 * cos, zero)]  # a daily ellipse, twice as long as high
    inclination = [(zero, zero, cos), (zero, zero, sin)]
    return [longitude, drift, *eccentricity, *inclination]


def _sunlight_mode(turn_rad: Floats, times_s: Floats) -> _Mode:
    """The solution for f = 2/3 (cos s, -sin s, 0), a steady push from the Sun: an eccentricity that grows."""
    sun_rad = 2 * np.pi * times_s / DAY_S  # s, the satellite's angle from the Sun; its phase matters little
    radial = turn_rad * np.sin(sun_rad)
    along = 2 * turn_rad * np.cos(sun_rad) - 4 / 3 * np.sin(sun_rad)
    return radial, along, np.zeros_like(turn_rad)


def _burn_modes(since_rad: Floats) -> list[_Mode]:
    """The solutions that start from no offset with R' = 1, with T' = 1, and with N' = 1."""
    zero, cos, sin = np.zeros_like(since_rad), np.cos(since_rad), np.sin(since_rad)
    radial_kick = (sin, 2 * (cos - 1), zero)
    along_kick = (2 * (1 - cos), 4 * sin - 3 * since_rad, zero)
    cross_kick = (zero, zero, sin)
    return [radial_kick, along_kick, cross_kick]


def transition_rtn(elapsed_s: Floats) -> Floats:
    """R, T, N (n, 3, 6) of a free flight, by its first offset in m and its first rate of change in m/s."""
    turn_rad = EARTH_RATE_RAD_S * elapsed_s
    zero, one, cos, sin = np.zeros_like(turn_rad), np.ones_like(turn_rad), np.cos(turn_rad), np.sin(turn_rad)
    by_offset = np.array([(4 - 3 * cos, 6 * (sin - turn_rad), zero), (zero, one, zero), (zero, zero, cos)])
    by_rate = np.array(_burn_modes(turn_rad)) / EARTH_RATE_RAD_S
    return np.concatenate([by_offset, by_rate]).transpose(2, 1, 0)


def thrust_rtn(since_s: Floats) -> Floats:
    """R, T, N (n, 3, 3) by a steady thrust of 1 m/s^2 along R, T and N: the integrals of `_burn_modes`."""
    since_rad = EARTH_RATE_RAD_S * np.maximum(since_s, 0)
    zero, cos, sin = np.zeros_like(since_rad), np.cos(since_rad), np.sin(since_rad)
    radial = (1 - cos, 2 * (sin - since_rad), zero)
    along = (2 * (since_rad - sin), 4 * (1 - cos) - 1.5 * since_rad**2, zero)
    cross = (zero, zero, 1 - cos)
    return np.asarray(np.transpose([radial, along, cross]) / EARTH_RATE_RAD_S**2)


def ring_axes(satellite_m: Floats) -> Floats:
    """Matrices (..., 3, 3) whose rows are up, east and north at Earth-fixed positions: nearly R, T and N."""
    east = np.cross([0, 0, 1], satellite_m)
    north = np.cross(satellite_m, east)
    axes = np.stack([satellite_m, east, north], axis=-2)
    return np.asarray(axes / np.linalg.norm(axes, axis=-1, keepdims=True))


def burn_response_rtn(times_s: Floats, middle_s: float, duration_s: float) -> Floats:
    """How far 1 m/s along R, T and N has moved the satellite along R, T and N: (n, 3 moves, 3 burns)."""
    since_s, duration_s = times_s - middle_s, max(duration_s, SHORTEST_BURN_S)
    return (thrust_rtn(since_s + duration_s / 2) - thrust_rtn(since_s - duration_s / 2)) / duration_s
