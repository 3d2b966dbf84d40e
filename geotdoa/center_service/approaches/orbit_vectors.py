"""The eccentricity and inclination vectors, by which satellites in one slot are kept apart."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from geotdoa.center_service.approaches.uncertain_orbit import states_of
from geotdoa.center_service.formats.orbits.orbit_files import Orbit
from geotdoa.center_service.orbit.dynamics.propagation import GM_M3_S2
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.arrays import Floats
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S

_SAMPLES_AN_ORBIT = 25  # odd, so that a mean has a middle


class OrbitVectors(NamedTuple):
    """Means over an orbit, in the true equator. Their x is toward the equinox."""

    times_s: Floats
    eccentricity: Floats  # (n, 2), toward the perigee
    inclination_deg: Floats  # (n, 2), toward the ascending node


def orbit_vectors(orbit: Orbit, start_s: float, end_s: float) -> OrbitVectors:
    times_s = np.arange(start_s, end_s, 2 * np.pi / EARTH_RATE_RAD_S / _SAMPLES_AN_ORBIT)
    times_s = times_s[orbit.covers(times_s)]
    if not len(times_s):
        return OrbitVectors(times_s, np.empty((0, 2)), np.empty((0, 2)))
    position_m, velocity_m_s = np.hsplit(jvm.convert(times_s, states_of(orbit, times_s), "ITRF", "TEME"), 2)
    momentum = np.cross(position_m, velocity_m_s)
    outward = position_m / np.linalg.norm(position_m, axis=1, keepdims=True)
    eccentricity = np.cross(velocity_m_s, momentum) / GM_M3_S2 - outward
    node = np.cross([0, 0, 1], momentum)
    node_length = np.maximum(np.linalg.norm(node, axis=1, keepdims=True), 1e-30)
    inclination_deg = np.degrees(np.arctan2(node_length, momentum[:, 2:])) * node / node_length

    vectors = np.hstack([eccentricity[:, :2], inclination_deg[:, :2]])
    if len(times_s) < _SAMPLES_AN_ORBIT:
        times_s, means = times_s.mean(keepdims=True), vectors.mean(axis=0, keepdims=True)
    else:
        whole = slice(_SAMPLES_AN_ORBIT // 2, -(_SAMPLES_AN_ORBIT // 2))
        times_s, means = times_s[whole], uniform_filter1d(vectors, _SAMPLES_AN_ORBIT, axis=0)[whole]
    return OrbitVectors(times_s, means[:, :2], means[:, 2:])
