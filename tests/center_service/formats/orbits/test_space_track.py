"""Space-Track's forms, all made of the case in Modified ITC."""

from datetime import datetime

import numpy as np
import pytest

from geotdoa.center_service.approaches.uncertain_orbit import ASSUMED, read_outside_orbits
from geotdoa.center_service.formats.orbits.orbit_files import read_orbit
from geotdoa.common.errors import InputError
from tests.center_service.formats.orbits.samples import ITC_NAME, NODES_S, case, edited, miss_m, read

ITC = case(ITC_NAME)
LINES = ITC.splitlines(keepends=True)
HEADING, STATES = "".join(LINES[:4]), LINES[4::4]
NASA = "".join(state[2:] for state in STATES)
GENERIC = HEADING + "".join(f"{state[2:]}4e-4 0 25e-4 0 0 9e-4\n" for state in STATES)
UTC_ROWS = "".join(
    f"{datetime.strptime(state[:13] + 'Z', '%Y%j%H%M%S%z'):%Y/%m/%d %H:%M:%S}{state[13:]}" for state in STATES
)
UTC = "Ephemeris of a satellite\n" + "\n" * 19 + "Date Time X Y Z dX dY dZ\n" + UTC_ROWS
NAME = "MEME_29270_HOT_BIRD_1630000_oper__unclassified.txt"


def outside(tmp_path, text, name=NAME):
    (tmp_path / name).write_text(text)
    [orbit] = read_outside_orbits(tmp_path / name)
    return orbit


@pytest.mark.parametrize(
    "text", [ITC, NASA, GENERIC, UTC, "MEME J2000\n" + UTC_ROWS], ids=["itc", "nasa", "generic", "utc", "short"]
)
def test_each_form_holds_the_orbit_under_any_name(tmp_path, caplog, text):
    assert miss_m(read(tmp_path, text)) < 0.3 and not caplog.text


@pytest.mark.parametrize("text", [ITC, GENERIC], ids=["itc", "generic"])
def test_the_name_tells_the_satellite_and_the_covariance_its_error(tmp_path, text):
    orbit = outside(tmp_path, text)
    assert (orbit.name, orbit.norad_id, orbit.is_calculated, orbit.remarks) == ("HOT_BIRD", 29270, True, ())
    assert orbit.covariance_rtn_m2(NODES_S[3:4])[0] == pytest.approx(np.diag([400, 2500, 900]), abs=0.01)


def test_a_covariance_of_the_position_alone_does_not_make_the_velocity_certain(tmp_path):
    [covariance] = outside(tmp_path, GENERIC).no_burn_rtn(NODES_S[3:4])
    assert covariance[5, 5] ** 0.5 == pytest.approx(30 * 7.292e-5, rel=0.01)  # a daily swing of 30 m


def test_a_covariance_in_eme2000_is_turned_and_one_of_zeros_is_none(tmp_path):
    orbit = outside(tmp_path, edited(ITC, "UVW", "EME2000"))
    # The first state lies 2.5 degrees from the Y axis.
    assert np.diag(orbit.covariance_rtn_m2(NODES_S[:1])[0]) == pytest.approx([2496, 404, 900], abs=1)
    assert outside(tmp_path, edited(GENERIC, "4e-4 0 25e-4 0 0 9e-4", "0 0 0 0 0 0")).remarks == (ASSUMED,)


def test_a_table_that_explains_itself_keeps_its_own_frame(tmp_path, caplog):
    (tmp_path / "a").write_text("Time (UTC) X Y Z VX VY VZ in TOD (km)\n" + "\n" * 20 + UTC_ROWS)
    (tmp_path / (name := NAME.replace("MEME", "TOD"))).write_text(NASA)
    for each in ("a", name):
        assert 100e3 < miss_m(read_orbit(tmp_path / each)) < 300e3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (UTC_ROWS, "does not name the frame"),
        (edited(ITC, "example", "ECEF"), "names ITRF"),
        (edited(ITC, "example", "times in TAI"), "names TAI"),
        (edited(ITC, "UVW\n", ""), "must name the covariance's axes"),
        (edited(ITC, "2024163003000", "2024463003000"), "line 9: .* is not a time"),
        (edited(ITC, " 0.1349639041", ""), "line 5: a state is a time and 6 numbers"),
        ("".join(LINES[:-1]), "14 numbers follow"),
        ("".join(LINES[:-4]), "end before ephemeris_stop"),
        (ITC + ITC, "line 105: not a state"),
    ],
    ids=range(9),
)
def test_what_cannot_be_read_right_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        outside(tmp_path, text, "orbit.txt")
