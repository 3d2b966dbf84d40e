"""The true orbit of a simulated TV satellite, under richer forces than the fit knows.

It adds gravity to degree 12, relativity, Venus and Jupiter, and is a box with wings instead of a sphere.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from geotdoa.center_service.network.targets import GEOSTATIONARY_RADIUS_M
from geotdoa.center_service.orbit.dynamics import propagation, slot
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.orbit.model.events import ORBIT_S
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.arrays import Floats
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S

_MARGIN_S = 1200.0
_BODY_M = (1.6, 1.2, 2.2)  # a 3-tonne satellite with 80 m2 of wings, scaled to the propagator's 1000 kg
_WINGS_M2 = 27.0


@dataclass(frozen=True, eq=False)
class TrueOrbit:
    """Plain arrays, so that it can be pickled for a process that has no Java."""

    flight: propagation.Flight
    time_scale: jvm.OrekitData
    burns: tuple[Burn, ...]

    def position_at(self, times_s: Floats) -> Floats:
        """Earth-fixed (n, 3) at Unix times (n,)."""
        return self.flight.position(self.time_scale.to_atomic(times_s))

    def error_rtn_m(self, times_s: Floats, fixed_m: Floats) -> Floats:
        """Earth-fixed positions minus the true ones, as R, T and N (n, 3)."""
        states = self.flight.state(self.time_scale.to_atomic(times_s))
        return np.asarray(np.einsum("nij,nj->ni", slot.rtn_axes(states), fixed_m[:, :3] - states[:, :3]))


def true_orbit(
    longitude_deg: float,
    start_s: float,
    end_s: float,
    burns: Sequence[Burn] = (),
    *,
    inclination_deg: float = 0.04,
    eccentricity: float = 2e-4,
) -> TrueOrbit:
    """A satellite that loops about its slot from a little before `start_s` to a little after `end_s`."""
    propagation.check_dates(start_s, end_s)
    nodes_s = propagation.grid(*jvm.to_atomic(np.array([start_s - _MARGIN_S, end_s + _MARGIN_S])))
    swing_m, tilt_m = (
        eccentricity * GEOSTATIONARY_RADIUS_M,
        np.radians(inclination_deg) * GEOSTATIONARY_RADIUS_M,
    )
    up_m, north_m = -swing_m, tilt_m * np.sin(1)
    offsets = np.array([up_m, 0, north_m, 0, 0, tilt_m * EARTH_RATE_RAD_S * np.cos(1)])
    offsets[4] -= _drift_m_s(float(nodes_s[0]), offsets, longitude_deg)
    state = slot.to_state(offsets, longitude_deg)
    flight = propagation.fly(_propagator(float(nodes_s[0]), state), nodes_s, burns)
    return TrueOrbit(flight, jvm.start(), tuple(burns))


def _drift_m_s(atomic_s: float, offsets: Floats, longitude_deg: float) -> float:
    """How fast the Earth's bulge, the Sun and the Moon would carry the satellite east in its first day."""
    bare = propagation.propagator(atomic_s, slot.to_state(offsets, longitude_deg), None)
    later = propagation.sample(bare, np.array([atomic_s + ORBIT_S]))[0]
    return float(slot.to_offsets(later, longitude_deg)[1] - offsets[1]) / ORBIT_S


def _propagator(atomic_s: float, fixed_state: Floats) -> Any:
    from org.hipparchus.geometry.euclidean.threed import Vector3D
    from org.orekit.attitudes import LofOffset
    from org.orekit.bodies import CelestialBodyFactory
    from org.orekit.forces import BoxAndSolarArraySpacecraft
    from org.orekit.forces.gravity import Relativity, ThirdBodyAttraction
    from org.orekit.frames import LOFType

    sun = CelestialBodyFactory.getSun()
    absorbed, mirrored = 0.7, 0.2
    body = BoxAndSolarArraySpacecraft(*_BODY_M, sun, _WINGS_M2, Vector3D.PLUS_J, 0.0, 0.0, absorbed, mirrored)
    propagator = propagation.propagator(atomic_s, fixed_state, body, degree=12)
    propagator.setAttitudeProvider(LofOffset(jvm.frame("GCRF"), LOFType.VVLH))  # wings north and south
    propagator.addForceModel(Relativity(propagation.GM_M3_S2))
    for planet in (CelestialBodyFactory.getVenus(), CelestialBodyFactory.getJupiter()):
        propagator.addForceModel(ThirdBodyAttraction(planet))
    return propagator
