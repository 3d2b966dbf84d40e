import numpy as np
import oem
import pytest
from astropy.time import Time

from geotdoa.center_service.formats.orbits.orbit_files import read_orbit
from geotdoa.center_service.network.targets import Target
from geotdoa.common.errors import InputError, UsageError
from geotdoa.common.times import DAY_S, parse_time
from support.other_readers import to_fixed_m

START_S = parse_time("2023-01-06")
NODES_S = START_S + np.arange(0, 6 * 3600 + 1, 900.0)
BETWEEN_S = NODES_S[:-1] + 333


def circle_m(times_s):
    angle = 7.2921e-5 * (times_s - START_S)
    return 42_164e3 * np.column_stack([np.cos(angle), np.sin(angle), 0.01 * np.sin(angle + 1)])


def segment(times_s=NODES_S, frame="EME2000", system="UTC", more=""):
    tags = getattr(Time(times_s, format="unix", precision=6), system.lower()).isot
    states = (
        f"{tag} {x:.7f} {y:.7f} {z:.7f} 0 0 0\n"
        for tag, (x, y, z) in zip(tags, circle_m(times_s) / 1e3, strict=True)
    )
    return (
        f"META_START\nOBJECT_NAME = SAT\nOBJECT_ID = 1\nCENTER_NAME = EARTH\nREF_FRAME = {frame}\n"
        f"TIME_SYSTEM = {system}\nSTART_TIME = {tags[0]}\n{more}STOP_TIME = {tags[-1]}\nMETA_STOP\n"
        + "".join(states)
    )


def write(tmp_path, *segments):
    header = "CCSDS_OEM_VERS = 2.0\nCREATION_DATE = 2023-01-07T00:00:00\nORIGINATOR = OTHER\n"
    (tmp_path / "a.oem").write_text(header + "".join(segments))
    return tmp_path / "a.oem"


@pytest.mark.parametrize(
    ("frame", "system", "within_m"),
    [("EME2000", "UTC", 0.5), ("GCRF", "TAI", 0.5), ("ICRF", "TDB", 0.6), ("TEME", "TT", 0.2)],
)
def test_an_oem_turns_earth_fixed_as_in_astropy(tmp_path, frame, system, within_m):
    orbit = read_orbit(write(tmp_path, segment(frame=frame, system=system)))
    expected_m = to_fixed_m(Time(BETWEEN_S, format="unix"), circle_m(BETWEEN_S), frame)
    assert np.linalg.norm(orbit.position_at(BETWEEN_S) - expected_m, axis=1).max() < within_m


def test_the_xml_that_the_oem_package_writes_reads_like_the_kvn(tmp_path):
    path = write(tmp_path, segment(frame="ITRF2014"))
    oem.OrbitEphemerisMessage.open(path).save_as(tmp_path / "a.xml", file_format="xml")
    assert np.abs(read_orbit(tmp_path / "a.xml").position_at(BETWEEN_S) - circle_m(BETWEEN_S)).max() < 0.1


def test_gaps_and_unusable_ends_are_not_covered(tmp_path):
    usable = "USEABLE_START_TIME = 2023-01-06T01:00:00\n"
    orbit = read_orbit(write(tmp_path, segment(NODES_S[:9], more=usable), segment(NODES_S[16:])))
    assert orbit.covers(START_S + 3600 * np.array([0.5, 1.5, 3, 5, 7])).tolist() == [0, 1, 0, 1, 0]
    assert orbit.position_at(np.array([orbit.start_s - 0.13])).shape == (1, 3)
    with pytest.raises(InputError, match="no position at 2023-01-06T03:00:00Z"):
        orbit.position_at(np.array([START_S + 3 * 3600]))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("EME2000", "MCI", "frame MCI is not supported"),
        ("EARTH", "MARS", "about the EARTH"),
        (" 0 0 0\n", "\n", "line 13: a state is a time and 6 or 9 numbers"),
    ],
)
def test_an_oem_that_cannot_be_used_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_orbit(write(tmp_path, segment().replace(old, new)))


def test_real_sp3_days_join_and_keep_gps_time(shared_data):
    paths = sorted((shared_data / "orbits").glob("*.sp3"))
    midnight_s = parse_time("2019-04-08") - 18
    c05 = read_orbit(paths, Target(58.7))
    assert c05.position_at(np.array([midnight_s]))[0] == pytest.approx(
        [21965705.356, 36001316.901, -130900.092], abs=1e-3
    )
    assert c05.covers(np.linspace(c05.start_s, c05.end_s, 5000)).all()
    c04 = read_orbit(paths, satellite="c04")
    assert c04.covers(midnight_s + DAY_S * np.array([6.5, 7.5, 8.5])).tolist() == [True, False, True]
    with pytest.raises(UsageError, match="C01, C02"):
        read_orbit(paths[0], Target(13.0))


def test_a_cut_sp3_is_refused(shared_data, tmp_path):
    text = next((shared_data / "orbits").glob("*.sp3")).read_text()
    (tmp_path / "a.sp3").write_text(text[: text.rindex("PC05") + 40])
    with pytest.raises(InputError, match=r"line \d+: not an SP3 record"):
        read_orbit(tmp_path / "a.sp3", satellite="C05")
