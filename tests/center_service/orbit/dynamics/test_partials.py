"""Our partials against differences of two Orekit flights."""

from dataclasses import replace

import numpy as np
import pytest

from geotdoa.center_service.orbit.dynamics import propagation, slot
from geotdoa.center_service.orbit.dynamics.partials import FlightPartials
from geotdoa.center_service.orbit.orekit import jvm
from support.orbit_cases import HOUR_S, START_S, burn, rms

OFFSETS = np.array([-8e3, 1e4, 5e5, 0.3, 0.1, 20.0])


@pytest.fixture(scope="module")
def nodes_s():
    return propagation.grid(*jvm.to_atomic([START_S, START_S + 30 * HOUR_S]))


def flown(nodes_s, offsets=OFFSETS, radiation_m2_kg=0.04, burns=()):
    propagator = propagation.propagator(
        nodes_s[0], slot.to_state(offsets, 13), propagation.sphere(radiation_m2_kg)
    )
    return propagation.fly(propagator, nodes_s, burns)


def test_partials_are_good_to_a_part_in_a_few_hundred(nodes_s):
    flight, nudge, push = (
        flown(nodes_s),
        np.array([30, 50, -40, 0.004, 0.01, 0.003]),
        burn(9, 0.01, 0.004, -0.02, 7200),
    )
    response = FlightPartials(flight, nodes_s, propagation.sun_positions(nodes_s))
    smooth, middle_s = response.smooth(nodes_s), float(jvm.to_atomic(push.time_s))
    for other, expected in (
        (flown(nodes_s, offsets=OFFSETS + nudge), smooth[:, :, :6] @ slot.state_partials(OFFSETS, 13) @ nudge),
        (flown(nodes_s, radiation_m2_kg=0.05), smooth[:, :, 6] * 0.01),
        (
            flown(nodes_s, burns=[push]),
            response.burn(nodes_s, middle_s - 3600, middle_s + 3600) @ push.dv_rtn_m_s,
        ),
    ):
        change_m = other.position(nodes_s) - flight.position(nodes_s)
        assert rms(change_m - expected[:, :3]) < 0.003 * rms(change_m)


@pytest.mark.parametrize("hour", [9, 0.5])  # the second is under way as the flight starts
def test_partials_by_a_burns_time_and_duration(nodes_s, hour):
    push = burn(hour, 0.05, 0.02, -0.1, 7200)
    flight, middle_s = flown(nodes_s, burns=[push]), float(jvm.to_atomic(push.time_s))
    response = FlightPartials(flight, nodes_s, propagation.sun_positions(nodes_s))
    timed = response.burn(nodes_s, middle_s - 3600, middle_s + 3600, timed=True)[:, :3]
    for other, expected in (
        (replace(push, dv_rtn_m_s=(0, 0, 0)), -timed[:, :, :3]),
        (replace(push, time_s=push.time_s + 20), 20 * timed[:, :, 3:6]),
        (replace(push, duration_s=7200 * 1.005), 0.005 * timed[:, :, 6:]),
    ):
        change_m = flown(nodes_s, burns=[other]).position(nodes_s) - flight.position(nodes_s)
        assert rms(change_m - expected @ push.dv_rtn_m_s) < 0.02 * rms(change_m)


def test_a_burn_along_the_track_makes_the_satellite_drift_west(nodes_s):
    """By Hill's equations, three times the velocity change, once the daily loop has closed."""
    after_s = jvm.to_atomic([START_S + 2 * HOUR_S + 86164.0])
    plain, pushed = (flown(nodes_s, burns=burns).state(after_s)[0] for burns in ([], [burn(2, t=0.1)]))
    east_m = slot.to_offsets(pushed, 13)[1] - slot.to_offsets(plain, 13)[1]
    assert east_m == pytest.approx(-3 * 0.1 * 86164, rel=0.01)


def test_offsets_come_back_across_the_date_line():
    assert slot.to_offsets(slot.to_state(OFFSETS, 179.999), -180.001) == pytest.approx(OFFSETS)
