"""The Kepler ellipse that touches an orbit at one state."""

import math
from typing import NamedTuple

from geotdoa.center_service.orbit.dynamics.propagation import GM_M3_S2
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.arrays import Floats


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
