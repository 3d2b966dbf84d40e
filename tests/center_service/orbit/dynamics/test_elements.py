import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from geotdoa.center_service.orbit.dynamics.elements import MeanElements, fit_mean_elements, keplerian
from geotdoa.center_service.orbit.dynamics.propagation import GM_M3_S2
from support.orbit_cases import START_S, rms, times_s, truth

TIMES_S = times_s(every_min=20)


# The Sun and Moon terms of SDP4 leave some planes within 0.03 degrees of the equator out of its reach.
@pytest.mark.parametrize(("inclination_deg", "misfit_m"), [(0.0, 1800), (0.02, 4500), (3.0, 1100)])
def test_elements_follow_a_numerical_orbit_at_any_inclination(inclination_deg, misfit_m):
    orbit = truth(inclination_deg=inclination_deg)
    elements = fit_mean_elements(START_S, TIMES_S, orbit.position_at(TIMES_S))
    assert elements.inclination_deg == pytest.approx(inclination_deg, abs=0.05)
    assert np.linalg.norm(rms(orbit.error_rtn_m(TIMES_S, elements.fixed(TIMES_S)), axis=0)) < misfit_m


def test_elements_are_recovered_from_their_own_positions():
    true = MeanElements(START_S, 1.00271, 3e-4, 0.06, 80.0, 200.0, 321.0)
    found = fit_mean_elements(START_S, TIMES_S, true.fixed(TIMES_S))
    assert list(vars(found).values()) == pytest.approx(list(vars(true).values()), rel=1e-4)


AXIS_M = 42_164e3


def state(eccentricity, inclination_deg, node_deg, perigee_deg, eccentric_anomaly):
    cos, sin, flattening = np.cos(eccentric_anomaly), np.sin(eccentric_anomaly), np.sqrt(1 - eccentricity**2)
    position = AXIS_M * np.array([cos - eccentricity, flattening * sin, 0])
    velocity = np.sqrt(GM_M3_S2 / AXIS_M) / (1 - eccentricity * cos) * np.array([-sin, flattening * cos, 0])
    turn = Rotation.from_euler("ZXZ", [node_deg, inclination_deg, perigee_deg], degrees=True)
    return turn.apply([position, velocity]).ravel()


def test_the_elements_of_a_known_ellipse_come_back():
    mean_anomaly_deg = np.degrees(4 - 0.01 * np.sin(4))
    assert keplerian(state(0.01, 3, 250, 200, 4)) == pytest.approx(
        (AXIS_M, 0.01, 3, 250, 200, mean_anomaly_deg)
    )


@pytest.mark.parametrize("anomaly", [0.0, 1.0, 4.0])
@pytest.mark.parametrize("small", [0, 1e-7])
def test_the_angles_add_up_on_a_flat_circle(small, anomaly):
    found = keplerian(state(small, small, 40, 30, anomaly))
    longitude_deg = found.raan_deg + found.arg_perigee_deg + found.mean_anomaly_deg
    assert longitude_deg % 360 == pytest.approx(70 + np.degrees(anomaly - small * np.sin(anomaly)), abs=1e-7)
