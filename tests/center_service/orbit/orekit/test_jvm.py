import subprocess
import sys

import numpy as np
import pytest

from geotdoa.center_service.orbit.orekit import iers, jvm
from geotdoa.common.errors import UsageError
from geotdoa.common.times import parse_time
from support.orekit_dates import to_date, to_time_s


def test_dates_run_through_a_leap_second():
    before_s, after_s = parse_time("2016-12-31T23:59:59Z"), parse_time("2017-01-01T00:00:00Z")
    assert to_date(after_s).durationFrom(to_date(before_s)) == 2
    assert str(to_date(before_s)) == "2016-12-31T23:59:59.000Z"
    assert [to_time_s(to_date(time_s)) for time_s in (before_s, after_s)] == [before_s, after_s]


def test_the_frames_know_the_earths_orientation():
    """IERS Bulletin B gives UT1 - UTC = -0.4078 s for 2016-12-31."""
    history = jvm.frame("ITRF").getTransformProvider().getEOPHistory()
    assert history.getUT1MinusUTC(to_date(parse_time("2016-12-31"))) == pytest.approx(-0.4078, abs=1e-4)


def test_the_earth_does_not_jump_where_its_orientation_ends():
    data, history = jvm.start(), jvm.frame("ITRF").getTransformProvider().getEOPHistory()
    assert 300 < (data.eop_end_s - data.measured_end_s) / 86400 < 400  # the IERS predicts a year ahead
    at_end_s, later_s = (history.getUT1MinusUTC(to_date(data.eop_end_s + 86400 * d)) for d in (0, 200))
    assert later_s == pytest.approx(at_end_s, abs=1e-6) != 0


def test_conversion_carries_the_earths_turn_into_the_velocity():
    times_s = parse_time("2023-01-06") + np.array([-1.0, 0, 1])
    inertial = jvm.convert(times_s, np.tile([42e6, 1e6, 1e5, 0, 0, 0], (3, 1)), "ITRF", "EME2000")
    assert inertial[1, 3:] == pytest.approx((inertial[2, :3] - inertial[0, :3]) / 2, abs=1e-3)


def test_an_unusable_folder_is_named_and_changes_nothing(tmp_path):
    data = jvm.start()
    with pytest.raises(UsageError, match="not a folder"):
        jvm.start(tmp_path / "missing")
    with pytest.raises(UsageError, match=r"finals2000A\.all"):
        jvm.start(tmp_path)
    assert jvm.start() is data


def test_a_users_folder_gives_the_earths_orientation(tmp_path):
    iers.write_orientation(tmp_path)
    rows = (tmp_path / "finals2000A.all").read_text().splitlines()
    blank = [row[:15].ljust(187) for row in rows[2000:2030]]  # as the IERS ends its file
    (tmp_path / "finals2000A.all").write_text("\n".join(rows[1000:2000] + blank) + "\n")
    code = f"""
from pathlib import Path
from geotdoa.center_service.orbit.dynamics import propagation
from geotdoa.center_service.orbit.orekit import jvm
data = jvm.start(Path({str(tmp_path)!r}))
propagation.check_dates(data.eop_end_s, data.eop_end_s)
print(jvm.start().eop_end_s / 86400 + 40587)
"""
    printed = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout
    assert float(printed) == float(rows[1999][7:15])


@pytest.mark.parametrize("day", ["2016-12-31", "2023-06-20"], ids=["leap second", "plain"])
def test_the_quick_rotations_are_orekits(day):
    times_s = parse_time(day) + np.append(np.random.default_rng(0).uniform(0, 2e5, 60), [86399.5, 86400])
    exact = jvm.transforms(times_s, "TEME", "ITRF")[:, :3, :3]
    assert 42164e3 * abs(jvm.teme_to_fixed(times_s) - exact).max() < 0.003
    exact = jvm.transforms(times_s, "ITRF", "GCRF")[:, :3, :3]
    assert 3600 * np.degrees(abs(jvm.fixed_to_celestial(times_s) - exact).max()) < 0.0002
