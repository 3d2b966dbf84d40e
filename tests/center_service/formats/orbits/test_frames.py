"""Frames against ERFA and astropy, and the other fields of an OEM that change its meaning."""

import erfa
import numpy as np
import oem
import pytest
from astropy.time import Time

from geotdoa.center_service.approaches.uncertain_orbit import read_outside_orbits
from geotdoa.center_service.formats.orbits.orbit_files import read_orbit
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.errors import InputError, UsageError
from support.catalog_entries import DAY, FIXTURE
from support.other_readers import iers, to_fixed_m
from tests.center_service.formats.orbits.samples import CASES, NODES_S, case, edited, miss_m, read, true_m

TIMES = Time(NODES_S, format="unix")
OEM = case("ok-itrf.oem")
HEADER = OEM[: OEM.index("META_STOP")]


def turned(matrices, vectors):
    return (matrices @ vectors[..., None])[..., 0]


def true_in(frame):
    pole = (angle.to_value("rad") for angle in iers.earth_orientation_table.get().pm_xy(TIMES))
    rotating_m = turned(erfa.tr(erfa.pom00(*pole, 0)), true_m())
    if frame == "TDR":
        return rotating_m
    sidereal = {"TEME": erfa.gmst82, "TOD": erfa.gst94}[frame](TIMES.ut1.jd1, TIMES.ut1.jd2)
    return turned(erfa.rz(-sidereal, np.eye(3)), rotating_m)


def oem_text(frame, position_m, more=""):
    rows = (f"{tag} {x} {y} {z} 0 0 0\n" for tag, (x, y, z) in zip(TIMES.isot, position_m / 1000, strict=True))
    return edited(HEADER, "ITRF2014", frame) + more + "META_STOP\n" + "".join(rows)


@pytest.mark.parametrize("frame", ["TEME", "TOD", "TDR"])
def test_frames_of_date_are_those_of_erfa(tmp_path, frame):
    assert miss_m(read(tmp_path, oem_text(frame, true_in(frame)))) < 0.2


def test_the_way_into_teme_is_the_way_out_and_keeps_velocities_true():
    times_s = NODES_S[0] + np.array([-1.0, 0, 1])
    teme = jvm.convert(times_s, np.tile([*true_m()[0], 0, 0, 0], (3, 1)), "ITRF", "TEME")
    assert teme[1, :3] == pytest.approx(true_in("TEME")[0], abs=0.2, rel=0)
    assert teme[1, 3:] == pytest.approx((teme[2, :3] - teme[0, :3]) / 2, abs=1e-3, rel=0)


def test_gmat_means_earth_fixed_by_tdr(tmp_path, caplog):
    assert miss_m(read(tmp_path, edited(OEM, "ITRF2014", "TDR", "EXAMPLE", "GMAT USER"))) < 1e-3
    assert not caplog.text
    assert miss_m(read(tmp_path, edited(OEM, "ITRF2014", "TDR"))) > 10 and "polar motion" in caplog.text


@pytest.mark.parametrize(("frame", "matrix", "within_m"), [("MOD", erfa.pmat76, 0.5), ("TOD", erfa.pnm80, 15)])
def test_a_frame_is_of_its_date_unless_an_epoch_freezes_it(tmp_path, frame, matrix, within_m):
    inertial_m = true_in("TEME")  # any path will do
    expected_m = to_fixed_m(TIMES, inertial_m, "EME2000")
    for when, more in [(TIMES, ""), (Time("2023-03-01"), "REF_FRAME_EPOCH = 2023-03-01T00:00:00\n")]:
        orbit = read(tmp_path, oem_text(frame, turned(matrix(when.tt.jd1, when.tt.jd2), inertial_m), more))
        assert np.abs(orbit.position_at(NODES_S) - expected_m).max() < within_m


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ITRF2014", "GRC", "frame GRC is not supported"),
        ("= UTC", "= UT1", "time system UT1"),
        (" 41074.6320260", " 41074632.0260", "00:30:00Z is 4.10746e.07 km from the Earth's centre"),
        ("META_STOP", "USEABLE_STOP_TIME = 2024-06-10T00:00:00\nMETA_STOP", "leave no state"),
        ("OEM_VERS", "OPM_VERS", "is a CCSDS OPM"),
        ("META_START", "CCSDS_OMM_VERS = 2.0\nMETA_START", "mixes CCSDS OEM and OMM"),
    ],
)
def test_an_unsupported_field_is_refused_by_name(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, edited(OEM, old, new))


def test_xml_in_another_unit_is_refused(tmp_path):
    oem.OrbitEphemerisMessage.open(CASES / "ok-itrf.oem").save_as(tmp_path / "a", file_format="xml")
    text = (tmp_path / "a").read_text()
    assert miss_m(read(tmp_path, edited(text, "<Z>", '<Z units="km">'))) < 1e-3
    with pytest.raises(InputError, match="Z is in units of m,"):
        read(tmp_path, edited(text, "<Z>", '<Z units="m">'))


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("META_STOP", "USABLE_STOP_TIME = 2024-06-11T06:00:00\nMETA_STOP", "USABLE_STOP_TIME is no keyword"),
        ("META_STOP", "REF_FRAME_EPOCH = 2024-06-11T06:00:00\nMETA_STOP", "REF_FRAME_EPOCH is ignored"),
        ("STOP_TIME = 2024-06-11", "STOP_TIME = 2024-06-12", "cut short"),
        ("2000-000A", "2022-134A", "is of 2022-134A, which is not the target's"),
    ],
)
def test_an_ignored_field_gets_a_warning(tmp_path, caplog, old, new, warning):
    assert miss_m(read(tmp_path, edited(OEM, old, new), Target(13.0, cospar_id="2022-146A"))) < 1e-3
    assert warning in caplog.text


def test_objects_of_one_name_are_told_apart_by_their_designators(tmp_path):
    text = edited(OEM, "2000-000A", "2022-146A") + edited(OEM, "2000-000A", "2022-134A", " 410", " 411")
    with pytest.raises(UsageError, match="DEMOSAT 2022-146A, DEMOSAT 2022-134A"):
        read(
            tmp_path,
            text.replace(
                "\nCCSDS_OEM_VERS = 2.0\nCREATION_DATE = 2024-06-12T00:00:00\nORIGINATOR = EXAMPLE", ""
            ),
        )
    assert miss_m(read_orbit(tmp_path / "orbit", Target(13.0, cospar_id="2022-146A"))) < 1e-3


def test_the_oem_of_release_0_1_0_keeps_its_number_as_an_outside_orbit():
    [orbit] = read_outside_orbits(FIXTURE / str(DAY) / "orbit.oem")
    assert (orbit.norad_id, orbit.cospar_id, orbit.is_calculated) == (29270, None, True)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("oem-tod.oem", "TOD", "TOD_EARTH"),
        ("oem-teme.oem", "TEME", "TEMEOFDATE"),
        ("ok-itrf.oem", "ITRF2014", "FIXED_EARTH"),
    ],
)
def test_the_longer_names_of_version_3(tmp_path, name, old, new):
    assert miss_m(read(tmp_path, edited(case(name), old, new))) == miss_m(read(tmp_path, case(name)))


@pytest.mark.parametrize(
    ("name", "old", "new"), [("sp3-gcrf.sp3", " GCRF", "UNDEF"), ("stk-fixed.e", "Fixed", "J2000")]
)
def test_positions_in_another_frame_than_the_file_names_are_questioned(tmp_path, caplog, name, old, new):
    read(tmp_path, case(name))
    assert not caplog.text
    read(tmp_path, edited(case(name), old, new))
    assert "another frame" in caplog.text


def test_joined_messages_are_one_orbit(tmp_path):
    orbit = read(tmp_path, edited(OEM, "2024-06-11", "2024-06-10") + OEM)
    assert miss_m(orbit) < 1e-3 and orbit.end_s - orbit.start_s == 36 * 3600
