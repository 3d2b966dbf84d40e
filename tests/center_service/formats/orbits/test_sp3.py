import numpy as np
import pytest

from geotdoa.center_service.approaches.uncertain_orbit import read_outside_orbits
from geotdoa.common.errors import InputError
from tests.center_service.formats.orbits.samples import NODES_S, START_S, case, edited, miss_m, read

SP3 = case("sp3-gcrf.sp3")
RECORD = "PL99  17874.348052 -38179.930628    -11.779258 999999.999999"  # of 01:30


@pytest.mark.parametrize(
    "pairs",
    [
        ("6 11  1  0  0.0", "6 11  0 60  0.0"),
        ("6 11  1  0  0.0", "6 11  0 59 60.0"),
        ("*  2024  6 11  0  0", "*  2024  6 10 24  0"),
        ("%c L ", "%c   "),
        ("cc UTC", "cc GPS", " 0.00000000\nP", "18.00000000\nP"),
        ("cc UTC", "cc ccc", " 0.00000000\nP", "18.00000000\nP"),
        ("cc UTC", "cc BDT", " 0.00000000\nP", " 4.00000000\nP"),
        ("      25 ORBIT  GCRF", " 25 ORBIT GCRF"),
    ],
)
def test_times_and_frames_as_programs_write_them(tmp_path, pairs):
    assert miss_m(read(tmp_path, edited(SP3, *pairs))) < 0.1


def test_day_0_is_the_last_of_the_month_before(tmp_path):
    orbit = read(tmp_path, edited(SP3, "2024  6 11", "2024  7  0"))
    assert orbit.start_s == START_S + 19 * 86400


@pytest.mark.parametrize("label", ["IGS20", "IGb14", "ITR97", "WGS84", "SLR14", " ITRF", " ITRS", "     "])
def test_earth_fixed_labels_leave_the_positions_alone(tmp_path, label):
    position_m = read(tmp_path, edited(SP3, " GCRF", label)).position_at(NODES_S[3:4])
    assert position_m[0] == pytest.approx([17874348.052, -38179930.628, -11779.258], abs=1e-3, rel=0)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" GCRF", "B1950", "coordinate system B1950"),
        ("cc UTC", "cc GLO", "time system GLO"),
        ("6 11  1  0  0.0", "6 11  1 61  0.0", "line 27: not an SP3 record"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, edited(SP3, old, new))


@pytest.mark.parametrize("bad", ["      0.000000", " 999999.999999"])
def test_a_bad_position_is_left_out(tmp_path, bad):
    assert miss_m(read(tmp_path, edited(SP3, RECORD, "PL99" + bad * 4))) < 1


def test_flags_make_a_manoeuvre_a_gap_and_a_prediction_known(tmp_path, caplog):
    lines = SP3.split("\n")
    lines[43], lines[63] = lines[43].ljust(78) + "M", lines[63].ljust(79) + "P"
    orbit = read(tmp_path, "\n".join(lines))
    assert orbit.covers(START_S + 3600 * np.array([4.5, 4.75, 5])).tolist() == [True, False, True]
    assert miss_m(orbit) < 0.1
    assert "before 2024-06-11T05:00:00Z, which holds a manoeuvre" in caplog.text
    assert read_outside_orbits(tmp_path / "orbit")[0].data_end_s == START_S + 10 * 3600


def test_joined_files_keep_their_own_frames(tmp_path):
    orbit = read(tmp_path, edited(SP3, " GCRF", "IGS20", "2024  6 11", "2024  6  1") + SP3)
    assert miss_m(orbit) < 0.1
    assert orbit.position_at(np.array([orbit.start_s]))[0, 0] == pytest.approx(1850899.344, abs=1e-3, rel=0)
