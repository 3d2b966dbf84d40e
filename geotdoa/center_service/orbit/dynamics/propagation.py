"""Orekit's numerical propagation, sampled into Earth-fixed arrays. An `atomic_s` is from `jvm.to_atomic`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from geotdoa.center_service.findings import NoOrbit
from geotdoa.center_service.orbit.dynamics.burn import SHORTEST_BURN_S, Burn
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import day_of
from geotdoa.common.wgs84 import EQUATOR_RADIUS_M

GM_M3_S2 = 3.986004415e14  # that of the shipped gravity field, EIGEN-6S
STEP_S = 600.0  # cubic interpolation is then good to 1e-8 of the daily swing over the ground
ASTRONOMICAL_UNIT_M = 1.495978707e11
SUNLIGHT_N_M2 = 4.56e-6  # the pressure at that distance, as in Orekit's SolarRadiationPressure
_SHADOW_CHECK_S = 600.0  # an eclipse lasts up to about 70 minutes; only a grazing one falls between two checks
_SHADOW_EDGE_S, _SHADOW_ITERATIONS = 0.01, 100  # of the search for its start and end
_SHORTEST_STEP_S, _LONGEST_STEP_S = 1e-3, 3600.0  # of the integrator
_TOLERANCE = 1e-11  # of a step, on equinoctial elements: 1e-11 rad is 0.4 mm of the ring
_CLOSEST_SAMPLES_S = 0.01  # closer ones would upset the spline
_BEYOND_S = 1.0  # a flight goes on for so long, so that its last sample is well inside
_MOST_TRIED_M_S = 300.0  # in one step; 1270 m/s along the track is an escape
_GRAVITY_DEGREE = 8  # higher terms move the satellite by under a millimetre a day
_MASS_KG = 1000.0  # any will do: forces are given per kilogram
_ENDLESS_FUEL_S = 1e15  # a specific impulse that keeps the mass as it is


@dataclass(frozen=True, eq=False)
class Flight:
    """A satellite's Earth-fixed position and velocity, from samples that include each burn's start and end."""

    atomic_s: Floats
    states: Floats  # (n, 6)

    @cached_property
    def _spline(self) -> Any:
        return scipy.interpolate.CubicHermiteSpline(self.atomic_s, self.states[:, :3], self.states[:, 3:])

    def position(self, atomic_s: Floats) -> Floats:
        return np.asarray(self._spline(atomic_s))

    def state(self, atomic_s: Floats) -> Floats:
        return np.concatenate([self._spline(atomic_s), self._spline(atomic_s, 1)], axis=-1)


def grid(first_s: float, last_s: float) -> Floats:
    """Even times from `first_s` to `last_s`, at most STEP_S apart."""
    return np.linspace(first_s, last_s, int(np.ceil(abs(last_s - first_s) / STEP_S)) + 1)


def check_dates(start_s: float, end_s: float) -> None:
    """Raise NoOrbit unless the Sun and the Moon are known over a span."""
    try:
        with jvm.orekit_errors("place the Sun"):
            sun_positions(jvm.to_atomic(np.array([start_s, end_s])))
    except GeotdoaError:
        raise NoOrbit(
            f"There are no positions of the Sun and the Moon for {day_of(start_s)} to {day_of(end_s)}.",
            "Check the dates. The shipped ones cover 2010 to 2049, and fit.orekit_data can hold a longer JPL "
            "ephemeris.",
        ) from None


def sun_positions(atomic_s: Floats) -> Floats:
    """Earth-fixed (n, 3)."""
    origin, fixed = jvm.atomic_date(0.0), jvm.frame("ITRF")
    from org.orekit.bodies import CelestialBodyFactory

    sun = CelestialBodyFactory.getSun()
    return np.array(
        [memoryview(sun.getPosition(origin.shiftedBy(float(t)), fixed).toArray()) for t in atomic_s]
    )


def propagator(atomic_s: float, fixed_state: Floats, surface: Any, degree: int = _GRAVITY_DEGREE) -> Any:
    """A NumericalPropagator with gravity, Sun, Moon, and light on `surface`, a RadiationSensitive or None."""
    date, fixed, inertial = jvm.atomic_date(atomic_s), jvm.frame("ITRF"), jvm.frame("GCRF")
    from org.hipparchus.geometry.euclidean.threed import Vector3D
    from org.hipparchus.ode.nonstiff import DormandPrince853Integrator
    from org.orekit.bodies import CelestialBodyFactory, OneAxisEllipsoid
    from org.orekit.forces.gravity import HolmesFeatherstoneAttractionModel, ThirdBodyAttraction
    from org.orekit.forces.gravity.potential import GravityFieldFactory
    from org.orekit.forces.radiation import SolarRadiationPressure
    from org.orekit.orbits import CartesianOrbit, OrbitType
    from org.orekit.propagation import SpacecraftState
    from org.orekit.propagation.events import EventDetectionSettings
    from org.orekit.propagation.numerical import NumericalPropagator
    from org.orekit.utils import PVCoordinates

    given = PVCoordinates(Vector3D(*map(float, fixed_state[:3])), Vector3D(*map(float, fixed_state[3:])))
    inertial_state = fixed.getTransformTo(inertial, date).transformPVCoordinates(given)
    orbit = CartesianOrbit(inertial_state, inertial, date, GM_M3_S2)
    integrator = DormandPrince853Integrator(_SHORTEST_STEP_S, _LONGEST_STEP_S, _TOLERANCE, _TOLERANCE)
    result = NumericalPropagator(integrator)
    result.setOrbitType(OrbitType.EQUINOCTIAL)
    result.setInitialState(SpacecraftState(orbit).withMass(_MASS_KG))

    field = GravityFieldFactory.getNormalizedProvider(degree, degree)
    result.addForceModel(HolmesFeatherstoneAttractionModel(fixed, field))
    sun = CelestialBodyFactory.getSun()
    result.addForceModel(ThirdBodyAttraction(sun))
    result.addForceModel(ThirdBodyAttraction(CelestialBodyFactory.getMoon()))
    if surface is not None:
        earth = OneAxisEllipsoid(EQUATOR_RADIUS_M, 0.0, inertial)
        shadow = EventDetectionSettings(_SHADOW_CHECK_S, _SHADOW_EDGE_S, _SHADOW_ITERATIONS)
        result.addForceModel(
            SolarRadiationPressure(ASTRONOMICAL_UNIT_M, SUNLIGHT_N_M2, sun, earth, surface, shadow)
        )
    return result


def add_burns(propagator: Any, burns: Sequence[Burn]) -> Floats:
    """Add burns as steady thrust along R, T and N, and return the atomic times at which they start and end."""
    from org.hipparchus.geometry.euclidean.threed import Vector3D
    from org.orekit.attitudes import LofOffset
    from org.orekit.forces.maneuvers import ConstantThrustManeuver
    from org.orekit.frames import LOFType

    axes = LofOffset(jvm.frame("GCRF"), LOFType.QSW)  # Orekit's name for R, T and N
    edges_s = []
    for burn in burns:
        dv = Vector3D(*map(float, burn.dv_rtn_m_s))
        duration_s = max(float(burn.duration_s), SHORTEST_BURN_S)
        first_s = float(jvm.to_atomic(burn.time_s)) - duration_s / 2
        if dv.getNorm() > 0:
            thrust_n = _MASS_KG * dv.getNorm() / duration_s
            date = jvm.atomic_date(first_s)
            propagator.addForceModel(
                ConstantThrustManeuver(date, duration_s, thrust_n, _ENDLESS_FUEL_S, axes, dv.normalize())
            )
            edges_s += [first_s, first_s + duration_s]
    return np.array(edges_s)


def sample(propagator: Any, atomic_s: Floats) -> Floats:
    """Earth-fixed states (n, 6) at times that all lie on one side of the propagator's start."""
    origin, fixed = jvm.atomic_date(0.0), jvm.frame("ITRF")
    states = np.empty((len(atomic_s), 6))
    with jvm.orekit_errors("propagate the orbit"):
        start_s = propagator.getInitialState().getDate().durationFrom(origin)
        far_s = atomic_s[np.argmax(abs(atomic_s - start_s))]
        beyond_s = far_s + np.copysign(_BEYOND_S, far_s - start_s)
        generator = propagator.getEphemerisGenerator()
        propagator.propagate(origin.shiftedBy(float(beyond_s)))
        ephemeris = generator.getGeneratedEphemeris()
        for state, time_s in zip(states, atomic_s, strict=True):
            found = ephemeris.getPVCoordinates(origin.shiftedBy(float(time_s)), fixed)
            state[:3] = memoryview(found.getPosition().toArray())
            state[3:] = memoryview(found.getVelocity().toArray())
    return states


def fly(propagator: Any, nodes_s: Floats, burns: Sequence[Burn]) -> Flight:
    """Run a propagator that starts at the first of the rising atomic times `nodes_s`."""
    edges_s = add_burns(propagator, burns)
    times_s = np.union1d(nodes_s, edges_s[(edges_s > nodes_s[0]) & (edges_s < nodes_s[-1])])
    times_s = times_s[np.diff(times_s, prepend=-np.inf) > _CLOSEST_SAMPLES_S]
    legs_s = np.split(times_s, _stops(times_s, burns))
    return Flight(times_s, np.concatenate([sample(propagator, leg_s) for leg_s in legs_s]))


def _stops(times_s: Floats, burns: Sequence[Burn]) -> list[int]:
    """The first of the times after each strong burn, before which the propagator must stop.

    The integrator tries a whole step under thrust, and only then finds the cut-off within it. An hour at
    2 m/s^2 is an escape from the Earth, which equinoctial elements cannot hold. A stop keeps that step short.
    """
    free = np.flatnonzero(np.diff(times_s) > _BEYOND_S + _CLOSEST_SAMPLES_S)  # a leg may end at these times
    stops: set[int] = set()
    for burn in burns:
        duration_s = max(burn.duration_s, SHORTEST_BURN_S)
        if np.linalg.norm(burn.dv_rtn_m_s) / duration_s * _LONGEST_STEP_S > _MOST_TRIED_M_S:
            end_s = float(jvm.to_atomic(burn.time_s)) + duration_s / 2
            stops.update(free[times_s[free] > end_s - 2 * _CLOSEST_SAMPLES_S][:1] + 1)
    return sorted(stops)


def sphere(radiation_m2_kg: float | None) -> Any:
    """The fit's satellite, as sunlight sees it."""
    jvm.start()
    from org.orekit.forces.radiation import IsotropicRadiationSingleCoefficient

    if not radiation_m2_kg:
        return None
    area_m2, reflection = _MASS_KG * radiation_m2_kg, 1.0  # only Cr A / m counts
    return IsotropicRadiationSingleCoefficient(area_m2, reflection)


def coast(time_s: float, state: Floats, radiation_m2_kg: float | None, times_s: Floats) -> Floats:
    """Earth-fixed states (n, 6) of a flight with no burns from an EME2000 `state`, all later or all earlier."""
    fixed_state = jvm.convert(np.array([time_s]), np.asarray(state, dtype=float)[None], "EME2000", "ITRF")[0]
    with jvm.orekit_errors("propagate the orbit"):
        free = propagator(float(jvm.to_atomic(time_s)), fixed_state, sphere(radiation_m2_kg))
    return sample(free, jvm.to_atomic(times_s))
