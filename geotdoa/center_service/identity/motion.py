"""How a satellite near the ring moves, to about 100 m a day, in microseconds and with no Java.

A state is the six elements of `kepler_positions_m`, times the ring's radius: the mean longitude in m, its drift
in m a day, and k, h, q and p in m. Its axes are the Earth's at the state's own time. Forces act through Gauss's
equations for a circular orbit of small inclination (Soop, "Handbook of Geostationary Orbits", 1994, ch. 3).
"""

import math

import numpy as np

from geotdoa.center_service.network.targets import GEOSTATIONARY_RADIUS_M
from geotdoa.common.arrays import Floats
from geotdoa.common.times import DAY_S
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S

LONGITUDE, DRIFT = 0, 1

_STEP_S = 1800.0
_J2000_S = 946_728_000.0
_OBLIQUITY_RAD = math.radians(23.44)
_GM_M3_S2 = np.array([1.32712e20, 4.9028e12])[:, None, None]  # of the Sun and the Moon
_SUNLIGHT_M_S2 = 1.8e-7  # on a usual satellite, of 0.04 m2/kg
_BULGE_M_S2 = 1.67e-5  # J2 pulls toward the equator by this times the sine of the latitude
_TRIAXIAL_M_S2, _STABLE_RAD = 5.6e-8, math.radians(75.1)  # J22 makes a satellite swing about this longitude
# What the model leaves out moves each element by so much in a day, as a random walk. They are judgements, from
# flights of Orekit with other areas and masses.
_UNMODELLED_M = np.array([150.0, 250.0, 200.0, 200.0, 60.0, 60.0])


def transition(elapsed_s: float) -> Floats:
    """The matrix (6, 6) of a flight without forces. The elements only turn against the Earth."""
    cos, sin = math.cos(EARTH_RATE_RAD_S * elapsed_s), math.sin(EARTH_RATE_RAD_S * elapsed_s)
    matrix = np.eye(6)
    matrix[LONGITUDE, DRIFT] = elapsed_s / DAY_S
    matrix[2:4, 2:4] = matrix[4:, 4:] = [[cos, sin], [-sin, cos]]
    return matrix


def flown(state: Floats, start_s: float, end_s: float, thrust_m_s: float = 0.0) -> tuple[Floats, Floats]:
    """The state at another time, earlier or later, and the covariance that unmodelled forces add to it.

    `thrust_m_s` is what small burns add to the velocity on each axis in a day, as a random walk.
    """
    elapsed_s, coasted = end_s - start_s, transition(end_s - start_s) @ state
    before_s = middles_s(elapsed_s, _STEP_S)
    forces_m_s2 = _forces_rtn_m_s2(coasted, end_s, before_s)
    by_kicks = by_burns(coasted, before_s)
    change = np.einsum("nij,nj->i", by_kicks, forces_m_s2) * elapsed_s / len(before_s)
    days = elapsed_s / DAY_S
    covariance = np.diag(_UNMODELLED_M**2 * abs(days))
    covariance[:2, :2] += covariance[DRIFT, DRIFT] * np.array([[days**2 / 3, days / 2], [days / 2, 0]])
    covariance += np.einsum("nij,nkj->ik", by_kicks, by_kicks) * thrust_m_s**2 * abs(days) / len(before_s)
    return coasted + change, covariance


def middles_s(length_s: float, longest_s: float) -> Floats:
    """The middles of the fewest equal steps from 0 to a length, which may be negative."""
    steps = max(math.ceil(abs(length_s) / longest_s), 1)
    return (np.arange(steps) + 0.5) * (length_s / steps)


def by_burns(state: Floats, before_s: Floats) -> Floats:
    """The change (n, 6, 3) of a state by 1 m/s along R, T and N, at each of some times before it."""
    angle_rad = _angle_rad(state, before_s)
    cos, sin = np.cos(angle_rad) / EARTH_RATE_RAD_S, np.sin(angle_rad) / EARTH_RATE_RAD_S
    change = np.zeros((len(before_s), 6, 3))
    change[:, LONGITUDE, 0], change[:, LONGITUDE, 1] = -2 / EARTH_RATE_RAD_S, -3 * before_s
    change[:, DRIFT, 1] = -3 * DAY_S
    change[:, 2, 0], change[:, 2, 1], change[:, 4, 2] = sin, 2 * cos, cos / 2
    change[:, 3, 0], change[:, 3, 1], change[:, 5, 2] = -cos, 2 * sin, sin / 2
    return change


def offset_rtn(state: Floats) -> Floats:
    """The matrix (3, 6) from a small change of the state to that of the position."""
    angle_rad = state[LONGITUDE] / GEOSTATIONARY_RADIUS_M
    cos, sin = math.cos(angle_rad), math.sin(angle_rad)
    radial = [0, -2 / 3 / EARTH_RATE_RAD_S / DAY_S, -cos, -sin, 0, 0]
    return np.array([radial, [1, 0, 2 * sin, -2 * cos, 0, 0], [0, 0, 0, 0, 2 * sin, -2 * cos]])


def by_shift(state: Floats) -> Floats:
    """The change (6, 3) of a state by a metre along R, T and N, at the same Earth-fixed velocity."""
    angle_rad = state[LONGITUDE] / GEOSTATIONARY_RADIUS_M
    cos, sin = math.cos(angle_rad), math.sin(angle_rad)
    radial = [0, -6 * EARTH_RATE_RAD_S * DAY_S, 3 * cos, 3 * sin, 0, 0]
    return np.transpose([radial, [1, 0, 0, 0, 0, 0], [0, 0, 0, 0, sin / 2, -cos / 2]])


def _angle_rad(state: Floats, before_s: Floats) -> Floats:
    """The satellite's angle on the state's axes, at times before the state's own."""
    longitude_m = state[LONGITUDE] - state[DRIFT] * before_s / DAY_S
    return np.asarray(longitude_m / GEOSTATIONARY_RADIUS_M - EARTH_RATE_RAD_S * before_s)


def _forces_rtn_m_s2(state: Floats, time_s: float, before_s: Floats) -> Floats:
    q, p = state[4:] / GEOSTATIONARY_RADIUS_M
    # The axes of the orbit's plane, by Broucke and Cefola (1972), and its pole.
    plane = [[1 - p * p + q * q, 2 * p * q, -2 * p], [2 * p * q, 1 + p * p - q * q, 2 * q]]
    axes = np.array([*plane, [2 * p, -2 * q, 1 - p * p - q * q]]) / (1 + p * p + q * q)
    angle_rad = _angle_rad(state, before_s)
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    bodies_m = _sun_and_moon_m(time_s, before_s) @ axes.T
    x, y, z = bodies_m.transpose(2, 0, 1)
    bodies_m = np.stack([x * cos + y * sin, y * cos - x * sin, z], axis=-1)
    to_bodies_m = bodies_m - [GEOSTATIONARY_RADIUS_M, 0, 0]
    tides = to_bodies_m / _lengths(to_bodies_m) ** 3 - bodies_m / _lengths(bodies_m) ** 3
    forces = (_GM_M3_S2 * tides).sum(axis=0) - _SUNLIGHT_M_S2 * bodies_m[0] / _lengths(bodies_m[0])
    forces[:, 1] += _TRIAXIAL_M_S2 * math.sin(2 * (state[LONGITUDE] / GEOSTATIONARY_RADIUS_M - _STABLE_RAD))
    forces[:, 2] -= _BULGE_M_S2 * (axes[0, 2] * cos + axes[1, 2] * sin)
    return np.asarray(forces)


def _lengths(vectors: Floats) -> Floats:
    return np.asarray(np.sqrt((vectors * vectors).sum(axis=-1, keepdims=True)))


def _sun_and_moon_m(time_s: float, before_s: Floats) -> Floats:
    """(2, n, 3) on the Earth's axes of `time_s`, to half a degree.

    These are the largest terms in Meeus, "Astronomical Algorithms", 1998, chapters 12, 25 and 47.
    """
    days = (time_s - before_s - _J2000_S) / DAY_S
    at_epoch_deg = [[280.466], [357.529], [218.316], [134.963], [297.850], [93.272]]
    a_day_deg = [[0.9856474], [0.9856003], [13.1763965], [13.0649930], [12.1907491], [13.2293502]]
    sun, sun_anomaly, moon, anomaly, elongation, from_node = np.radians(at_epoch_deg + a_day_deg * days)
    terms = np.array([anomaly, 2 * elongation - anomaly, 2 * elongation])
    longitude = np.array([sun + 0.03342 * np.sin(sun_anomaly), moon + [0.1098, 0.0222, 0.0115] @ np.sin(terms)])
    latitude = np.array([0 * sun, 0.0895 * np.sin(from_node)])
    moon_m = 385_001e3 - [20_905e3, 3699e3, 2956e3] @ np.cos(terms)
    distance_m = np.array([1.496e11 - 2.5e9 * np.cos(sun_anomaly), moon_m])
    level_m = distance_m * np.cos(latitude)
    ecliptic_m = [level_m * np.cos(longitude), level_m * np.sin(longitude), distance_m * np.sin(latitude)]

    sidereal_rad = math.radians(280.46062 + 360.98564737 * (time_s - _J2000_S) / DAY_S)
    cos, sin = math.cos(sidereal_rad), math.sin(sidereal_rad)
    level, up = math.cos(_OBLIQUITY_RAD), math.sin(_OBLIQUITY_RAD)
    to_earth = np.array([[cos, sin * level, -sin * up], [-sin, cos * level, -cos * up], [0, up, level]])
    return np.asarray(np.stack(ecliptic_m, axis=-1) @ to_earth.T)
