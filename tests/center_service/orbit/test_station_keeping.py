import numpy as np
import pytest

from geotdoa.center_service.orbit.station_keeping import GroundTrack, box_exit, mean_motion, time_outside_s
from geotdoa.common.times import DAY_S
from geotdoa.common.wgs84 import to_fixed

TIMES_S = np.arange(0, 20 * DAY_S, 1800.0)
DAYS, TURN = TIMES_S / DAY_S, TIMES_S * 2 * np.pi / 86164.1


def track(east_deg, north_deg, slot_deg=180.0):
    return GroundTrack.of(TIMES_S, to_fixed(north_deg, slot_deg + east_deg, 35_786e3), slot_deg)


def test_the_daily_swing_does_not_leak_into_the_drift_even_across_the_date_line():
    flight = track(0.01 - 0.004 * DAYS + 0.0007 * DAYS**2 + 0.03 * np.sin(TURN + 1), 0.04 * np.cos(TURN + 2))
    assert mean_motion(flight) == pytest.approx((0.01, -0.004, 0.04), abs=1e-6)


def test_the_time_outside_counts_both_edges():
    assert time_outside_s(track(0.1 * np.sin(TURN), 0 * DAYS), 0.1) == pytest.approx(
        20 * DAY_S * 2 / 3, rel=0.01
    )


def test_the_exit_has_its_time_and_side():
    assert box_exit(track(-0.007 * DAYS, 0 * DAYS), 0.1) == (pytest.approx(DAY_S * 50 / 7, abs=1), "west")
    assert box_exit(track(0 * DAYS, 0.1 * np.sin(TURN)), 0.1) == (pytest.approx(86164 / 12, abs=20), "north")
    assert box_exit(track(0.06 + 0 * DAYS, 0 * DAYS), 0.1) == (0, "east")
    assert box_exit(track(0.06 + 0 * DAYS, 0 * DAYS), 0.2) is None
