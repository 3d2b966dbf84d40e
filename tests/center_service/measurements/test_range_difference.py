"""Our range difference against Orekit's own TDOA and troposphere."""

import numpy as np
import pytest

from geotdoa.center_service.measurements.range_difference import range_difference, troposphere_m
from geotdoa.center_service.orbit.dynamics import propagation
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.wgs84 import EQUATOR_RADIUS_M, LIGHT_M_S, look_angles_deg
from geotdoa.simulator.network import PUBLISHED, SimulatedNetwork
from support.orbit_cases import SLOT, START_S, truth
from support.orekit_dates import to_date


def orekit_tdoa_s(prime, second, time_s, state):
    from org.orekit.bodies import GeodeticPoint, OneAxisEllipsoid
    from org.orekit.estimation.measurements import TDOA, GroundStation, ObservableSatellite
    from org.orekit.frames import TopocentricFrame

    earth, date = OneAxisEllipsoid(EQUATOR_RADIUS_M, 1 / 298.257223563, jvm.frame("ITRF")), to_date(time_s)
    stations = []
    for station in (prime, second):
        place = station.position
        point = GeodeticPoint(np.radians(place.lat_deg), np.radians(place.lon_deg), place.height_m)
        stations.append(GroundStation(TopocentricFrame(earth, point, station.name)))
    tdoa = TDOA(*stations, date, 0.0, 1.0, 1.0, ObservableSatellite(0))
    for driver in tdoa.getParametersDrivers():
        driver.setReferenceDate(date)
    return tdoa.estimateWithoutDerivatives([state]).getEstimatedValue()[0]


@pytest.mark.parametrize("inclination_deg", [0.04, 3.0])
def test_agrees_with_orekit_to_a_millimetre(inclination_deg):
    orbit, reference = truth(inclination_deg=inclination_deg), PUBLISHED[0]
    for hour, station in enumerate(PUBLISHED[1:]):
        time_s = START_S + 5 * 3600 * hour
        atomic_s = jvm.to_atomic([time_s])
        state = propagation.propagator(atomic_s[0], orbit.flight.state(atomic_s)[0], None).getInitialState()
        sites_m = station.position.fixed_m, reference.position.fixed_m
        ours_m = range_difference(orbit.position_at, np.array([time_s]), *sites_m, troposphere=False)[0][0]
        # Orekit gives the prime station minus the second, dated at the prime.
        assert ours_m == pytest.approx(-LIGHT_M_S * orekit_tdoa_s(reference, station, time_s, state), abs=1e-3)


def test_troposphere_agrees_with_orekit():
    jvm.start()
    from org.orekit.bodies import GeodeticPoint
    from org.orekit.models.earth.troposphere import ModifiedSaastamoinenModel
    from org.orekit.utils import TrackingCoordinates

    model = ModifiedSaastamoinenModel.getStandardModel()
    for place in (station.position for station in PUBLISHED):
        elevation, azimuth = np.radians(look_angles_deg(place, SLOT.slot_m))
        point = GeodeticPoint(np.radians(place.lat_deg), np.radians(place.lon_deg), place.height_m)
        delay = model.pathDelay(TrackingCoordinates(azimuth, elevation, 0.0), point, [], to_date(START_S))
        assert troposphere_m(place.fixed_m, SLOT.slot_m) == pytest.approx(delay.getDelay(), abs=0.06)


def test_agrees_with_the_signal_simulator():
    network, reference = SimulatedNetwork(), PUBLISHED[0]
    for station in PUBLISHED[1:]:
        sites_m = station.position.fixed_m, reference.position.fixed_m
        ours_m = range_difference(network.position_at, np.array([START_S]), *sites_m)[0][0]
        assert ours_m == pytest.approx(
            network.true_range_diff_m(station.name, reference.name, START_S), abs=0.06
        )
