"""The readers of optical angles, against astropy, Orekit's TDM writer and the files of tests/cases."""

import re
from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import FK5, GCRS, TEME, TETE, Angle, CartesianRepresentation
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st

from geotdoa.center_service.cli import main
from geotdoa.center_service.formats.angles.angle_files import read_observations
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.tools.commissioning.optical import read_angles
from geotdoa.common.errors import InputError
from geotdoa.common.times import parse_time
from geotdoa.common.wgs84 import Position, up_direction
from support.orekit_dates import to_date
from support.procedures import stated

CASES = Path(__file__).parents[3] / "cases" / "measurements"
TELESCOPE = Position(46.9725, 31.9740, 75.0)
TIME = "2024-06-11T00:10:00"
TIME_S = parse_time(TIME)
IOD = "29270 06 032A   4171 G 20240611001000000 17 15 1811295-005457 37 S\n"
TDM = f"""CCSDS_TDM_VERS = 2.0
CREATION_DATE = 2024-06-12T00:00:00
ORIGINATOR = OTHER
META_START
TIME_SYSTEM = UTC
PARTICIPANT_1 = SCOPE
PARTICIPANT_2 = 29270
MODE = SEQUENTIAL
PATH = 2,1
ANGLE_TYPE = RADEC
REFERENCE_FRAME = ICRF
META_STOP
DATA_START
ANGLE_1 = {TIME} 359.75
MAG = {TIME} 11.5
ANGLE_2 = {TIME} -6.5
DATA_STOP
"""
SEGMENT = TDM[TDM.index("META_START") :]


def with_keys(*keys):
    return TDM.replace("META_STOP", "\n".join([*keys, "META_STOP"]))


def table(titles, *rows):
    return f"time;{titles}\n" + "".join(f"2024-06-11T00:1{n}:00Z;{row}\n" for n, row in enumerate(rows))


def read(folder, text, target=(), from_plate=False, encoding="utf-8"):
    (folder / "angles").write_text(text, encoding)
    return read_observations(folder / "angles", target, from_plate)


def directions(path):
    return read_angles(path, TELESCOPE, 0.1, from_plate=False).directions


def apart_arcsec(one, other):
    return np.degrees(np.linalg.norm(one - other, axis=-1)).max() * 3600


@pytest.mark.parametrize(("name", "arcsec"), [("angles-sexagesimal.csv", 0.001), ("angles.iod", 1.25)])
def test_the_cases_give_the_directions_of_the_decimal_table(name, arcsec, caplog):
    assert apart_arcsec(directions(CASES / name), directions(CASES / "ok-angles.csv")) < arcsec
    assert not caplog.text


@pytest.mark.parametrize(
    ("title", "cells", "degrees"),
    [
        ("ra_deg", ["18.5", "\uff11\uff18\uff0e\uff15"], [18.5, 18.5]),
        ("ra_deg", ["18:30:00", "277,5"], [277.5, 277.5]),
        ("ra_deg", ["18:30:00", "25:00:00"], [18.5, 25]),
        ("ra_deg", ["18d30m", "18h30m", "18.5h", "183000.0"], [18.5, 277.5, 277.5, 277.5]),
        ("RA (J2000)", ["18 30 00"], [277.5]),
        ("RA", ["359.5", "2.5"], [359.5, 2.5]),
        ("RA (h)", ["18.5"], [277.5]),
        ("RA (d:m:s)", ["18:30:00"], [18.5]),
        ("RAJ2000 [deg]", ["18.5"], [18.5]),
    ],
)
def test_hours_against_degrees(tmp_path, title, cells, degrees):
    found = read(tmp_path, table(f"{title};Dec", *(f"{cell};-00:30:00" for cell in cells)))
    assert [(each.ra_deg, each.dec_deg) for each in found] == [(ra_deg, -0.5) for ra_deg in degrees]


def test_a_tables_errors_and_targets_are_honoured(tmp_path):
    text = table(
        "ra_deg;dec_deg;sigma_ra_arcsec;sigma_dec_arcsec;target", "1;2;0.5;0.25;Hot Bird", "3;4;;;astra"
    )
    assert [(each.ra_deg, each.sigma_arcsec) for each in read(tmp_path, text, ["hot-bird"])] == [
        (1, (0.5, 0.25))
    ]


def test_a_skipped_column_is_warned_of(tmp_path, caplog):
    read(tmp_path, table("ra_deg;dec_deg;EXPTIME", "1;2;3"))
    assert "not read: exptime" in caplog.text


def iod_field(angle, fields, decimals):
    """astropy rounds and carries; the digits are then only pushed together."""
    whole = angle.to_string(sep="", pad=True, precision=decimals)
    if fields < 3:
        units = round(abs(angle.value) * 60 ** (fields - 1) * 10**decimals)
        first, rest = divmod(units, 60 ** (fields - 1) * 10**decimals)
        whole = f"{first:02d}{rest:0{decimals + 2 * (fields - 1)}d}"
    return re.sub(r"\D", "", whole)


@given(
    st.floats(0, 359.9),
    st.floats(-89, 89) | st.floats(-1, 0),
    st.sampled_from(
        [("1", (3, 1), (3, 0)), ("2", (2, 3), (2, 2)), ("3", (2, 3), (1, 4)), ("7", (3, 1), (1, 4))]
    ),
)
def test_each_iod_format_gives_the_angles_within_its_rounding(tmp_path_factory, ra_deg, dec_deg, layout):
    code, ra_layout, dec_layout = layout
    ra, dec = (
        iod_field(Angle(ra_deg / 15, "hourangle"), *ra_layout),
        iod_field(Angle(dec_deg, "deg"), *dec_layout),
    )
    line = IOD.replace("15 1811295-005457", f"{code}5 {ra}{'-' if dec_deg < 0 else '+'}{dec}")
    [found] = read(tmp_path_factory.getbasetemp(), line)
    assert found.time_s == TIME_S
    assert (found.ra_deg, found.dec_deg) == pytest.approx((ra_deg, dec_deg), abs=0.76 / 3600)


@pytest.mark.parametrize(
    ("body", "ra_deg", "dec_deg", "sigma_arcsec"),
    [
        ("20240611001000000 15 15 0000000-000000 58", 0, 0, (5.02, 5.01)),
        ("20240611001000000 18 15 0000000+000000   ", 0, 0, (15.05, 0.29)),  # 1 s of the Earth's turning
        ("20240611001000000 15 25 0000000+000000 17", 0, 0, (6.01, 6.0)),
        ("20240611001000000 15 75 0000000+000000 15", 0, 0, (3.63, 3.6)),
        ("20240611001000    15 35 11223  +112    15", 170.575, 11.2, (26.09, 103.99)),
    ],
)
def test_iod_errors_and_blank_digits(tmp_path, body, ra_deg, dec_deg, sigma_arcsec):
    [found] = read(tmp_path, IOD[:23] + body)
    assert (found.time_s, found.ra_deg, found.dec_deg) == (
        TIME_S,
        pytest.approx(ra_deg),
        pytest.approx(dec_deg),
    )
    assert np.hypot(found.sigma_arcsec, found.rounding_arcsec) == pytest.approx(sigma_arcsec, abs=0.02)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", ["29270", "2006-032A"])
def test_an_iod_report_as_it_is_mailed(tmp_path, encoding, name):
    other = IOD.replace("29270 06 032A", "A1234 22 146B").replace("1811", "1812")
    text = "Clear at last, 4°C\n\n" + other + IOD.replace("A   4171", "A\u00a04171") * 2
    text += f"{IOD[:43]:65}B-005 05\n{'':16}4171 C 202406121130\n"
    [found] = read(tmp_path, text, ["hot-bird", name], encoding=encoding)
    assert (found.ra_deg, found.dec_deg) == pytest.approx((Angle("18h11m29.5s").deg, Angle("-0d54m57s").deg))
    assert read(tmp_path, text, ["101234"])[0].ra_deg == pytest.approx(found.ra_deg + 0.25)


def test_the_angles_of_a_neighbour_are_questioned(tmp_path, caplog):
    read(tmp_path, IOD.replace("29270 06 032A", "99999 00 000A"), ["54048", "2022-134A"])
    assert not caplog.text
    read(tmp_path, IOD, ["hot-bird", "54048"])
    assert "tracks 29270 2006-032A, but the target is 54048" in caplog.text


@pytest.mark.parametrize(("form", "frame", "scale"), [("KVN", "EME2000", "GPS"), ("XML", "GCRF", "UTC")])
def test_a_tdm_that_orekit_writes(tmp_path, form, frame, scale):
    jvm.start()
    from java.lang import StringBuilder
    from java.util import ArrayList
    from org.hipparchus.geometry.euclidean.threed import Vector3D
    from org.orekit.files.ccsds.definitions import FrameFacade, TimeSystem
    from org.orekit.files.ccsds.ndm import WriterBuilder, tdm
    from org.orekit.files.ccsds.section import Segment
    from org.orekit.files.ccsds.utils import generation

    metadata, block, date = tdm.TdmMetadata(), tdm.ObservationsBlock(), to_date(TIME_S)
    metadata.setTimeSystem(TimeSystem.valueOf(scale))
    metadata.addParticipant(1, "SCOPE")
    metadata.addParticipant(2, "SAT")
    metadata.setAngleType(tdm.AngleType.RADEC)
    metadata.setReferenceFrame(FrameFacade.map(jvm.frame(frame)))
    expected = up_direction(-6.9, 272.8)
    seen = jvm.frame("GCRF").getStaticTransformTo(jvm.frame(frame), date).transformVector(Vector3D(*expected))
    block.addObservation(tdm.ObservationType.ANGLE_1, date, seen.getAlpha())  # a negative one
    block.addObservation(tdm.ObservationType.ANGLE_2, date, seen.getDelta())
    header, segments, text = tdm.TdmHeader(), ArrayList(), StringBuilder()
    header.setOriginator("OREKIT")
    segments.add(Segment(metadata, block))
    if form == "KVN":
        generator = generation.KvnGenerator(text, 25, "a", 86400.0, 60)
    else:
        generator = generation.XmlGenerator(text, 2, "a", 86400.0, True, None)
    WriterBuilder().buildTdmWriter().writeMessage(generator, tdm.Tdm(header, segments, None, None))
    (tmp_path / "a.tdm").write_text(str(text))

    angles = read_angles(tmp_path / "a.tdm", TELESCOPE, 0.1, from_plate=False)
    assert angles.times_s.tolist() == [TIME_S]
    assert apart_arcsec(angles.directions, expected) < 1e-4  # EME2000 is 0.02 arcsec from GCRF


@pytest.mark.parametrize("name", ["TOD", "TOD_EARTH", "TEME", "MOD"])
def test_a_tdms_axes_of_date_agree_with_astropy(tmp_path, name):
    """The models of precession and nutation, from 1980 and from 2006, differ by some 0.05 arcsec."""
    time, expected = Time(TIME), up_direction(-6.9, 272.8)
    vector = CartesianRepresentation(expected * 42_164, unit="km")
    if name == "MOD":
        seen = FK5(vector).transform_to(FK5(equinox=time))
    else:
        seen = GCRS(vector, obstime=time).transform_to((TEME if name == "TEME" else TETE)(obstime=time))
    text = TDM.replace("359.75", str(seen.spherical.lon.deg)).replace("-6.5", str(seen.spherical.lat.deg))
    (tmp_path / "a.tdm").write_text(text.replace("ICRF", name))
    assert apart_arcsec(directions(tmp_path / "a.tdm"), expected) < 0.1


@pytest.mark.parametrize(
    ("keys", "later_s", "ra_deg", "dec_deg"),
    [
        (["INTEGRATION_INTERVAL = 4", "INTEGRATION_REF = START"], 2, 359.75, -6.5),
        (["RECEIVE_DELAY_1 = 0.25", "TRANSMIT_DELAY_2 = 1"], -0.25, 359.75, -6.5),
        (
            ["CORRECTION_ANGLE_1 = 0.5", "CORRECTION_ANGLE_2 = -0.25", "CORRECTIONS_APPLIED = NO"],
            0,
            0.25,
            -6.75,
        ),
        (
            ["CORRECTION_ANGLE_1 = 0.5", "CORRECTION_ABERRATION_YEARLY = 0.005", "CORRECTIONS_APPLIED = YES"],
            0,
            359.75,
            -6.5,
        ),
    ],
)
def test_a_tdms_metadata_are_honoured(tmp_path, caplog, keys, later_s, ra_deg, dec_deg):
    [found] = read(tmp_path, with_keys(*keys))
    assert (found.time_s - TIME_S, found.ra_deg, found.dec_deg) == (later_s, ra_deg, dec_deg)
    assert not caplog.text


def test_a_plate_must_not_be_corrected_twice(tmp_path):
    keys = "CORRECTION_ABERRATION_YEARLY = 0.005", "CORRECTION_ABERRATION_DIURNAL = 0.00005"
    assert read(tmp_path, with_keys(*keys, "CORRECTIONS_APPLIED = NO"), from_plate=True)[0].ra_deg == 359.75
    with pytest.raises(InputError, match="YEARLY is applied, so say --directions geometric"):
        read(tmp_path, with_keys(*keys, "CORRECTIONS_APPLIED = YES"), from_plate=True)


@pytest.mark.parametrize("path", ["2,1", "1,2,1", "1,2"])
def test_the_target_is_found_in_a_tdm_however_the_path_runs(tmp_path, path):
    text = TDM + SEGMENT.replace("29270", "54048").replace("359.75", "10")
    assert [each.ra_deg for each in read(tmp_path, text.replace("2,1", path), ["54048"])] == [10]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("ra;dec", "18.5;1"), "line 2: ra '18.5' may be hours or degrees"),
        (table("ra_h;dec", "272.5;1"), "line 2: .* out of range"),
        (table("ra;dec", "-6d54m;18h11m"), "line 2: .* swapped"),
        (table("ra;dec", "18:71:00;1"), "line 2: .* more than 60"),
        (table("ra_deg;dec_deg", "1;"), "line 2: dec_deg is empty"),
        (table("ra_rad;dec_rad", "1;1"), "lacks ra_deg, dec_deg; it has time, ra_rad"),
        (table("ra;dec"), "no measurements"),
        *((IOD.replace(" 15 ", f" {code}5 "), f"line 1: angle format {code} is azimuth") for code in "456"),
        (IOD.replace(" 15 ", " 85 "), "no angle format 8"),
        (IOD.replace(" 15 ", " 1  "), r"epoch code 0 \(of date\)"),
        *((IOD.replace(" 15 ", f" 1{code} "), f"epoch code {code} .* not supported") for code in "0123467"),
        (IOD.replace("5457", "5497"), "check the angle format"),
        (IOD.replace("1811295", "18 1295"), "a blank among its digits"),
        (IOD.replace("0611", "0631"), "line 1: .* is not a time"),
        (IOD + IOD.replace(" 15 ", " 15  "), "line 2: .* columns have shifted"),
        (IOD + IOD[:52], "line 2: no IOD line"),
        (IOD + IOD.replace("1811", "1812"), "line 2: a second direction"),
        (IOD + IOD.replace("4171", "4172"), "telescopes 4171, 4172"),
        (IOD + IOD.replace("29270 06 032A", "54048 22 134A"), "tracks 29270 2006-032A, 54048 2022-134A"),
        (TDM.replace("RADEC", "AZEL"), "ANGLE_TYPE = AZEL is not supported"),
        (TDM.replace("ICRF", "ITRF2000"), "REFERENCE_FRAME = ITRF2000 is not supported"),
        (TDM.replace("ICRF", "TDR"), "REFERENCE_FRAME = TDR is not supported"),
        (TDM.replace("ICRF", "B1950"), "REFERENCE_FRAME: frame B1950 is not supported"),
        (TDM.replace("REFERENCE_FRAME", "COMMENT"), "lack REFERENCE_FRAME"),
        (TDM.replace("UTC", "SCLK"), "time system SCLK"),
        (TDM.replace("ANGLE_2", "RCS"), "line 14: ANGLE_1 lacks the other angle"),
        (TDM.replace("MAG", "ANGLE_2"), "line 16: a second ANGLE_2"),
        (TDM.replace("MAG", "CLOCK_BIAS"), "CLOCK_BIAS is not supported"),
        (TDM.replace("359.75", "6.2 [rad]"), "line 14: .* in deg"),
        (TDM.replace("359.75", "400"), "line 14: .* out of range"),
        (TDM.replace("SEQUENTIAL", "SINGLE_DIFF"), "MODE = SINGLE_DIFF is not supported"),
        (with_keys("TIMETAG_REF = TRANSMIT"), "TIMETAG_REF = TRANSMIT is not supported"),
        (with_keys("CORRECTION_ANGLE_2 = 0.1"), "needs CORRECTIONS_APPLIED"),
        (with_keys("CORRECTION_ABERRATION_YEARLY = 0.005", "CORRECTIONS_APPLIED = NO"), "--directions plate"),
        (with_keys("CORRECTION_ABERRATION_DIURNAL = 1E-4", "CORRECTIONS_APPLIED = YES"), "DIURNAL is not supp"),
        ((CASES / "tdm-modulus.tdm").read_text(), "no ANGLE_1"),
    ],
)
def test_what_cannot_be_read_right_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("text", [IOD, TDM, table("ra;dec", "18:30:00;-6 54 57")], ids=["iod", "tdm", "table"])
@given(st.floats(0, 1), st.integers(0, 5), st.text(st.characters(codec="utf-8"), max_size=3))
def test_damage_never_ends_in_a_traceback(tmp_path_factory, text, share, lost, added):
    index = int(share * len(text))
    try:
        [found] = read(tmp_path_factory.getbasetemp(), text[:index] + added + text[index + lost :])
    except InputError:
        return
    assert abs(found.ra_deg) <= 360 and abs(found.dec_deg) <= 90


def calibrate(*words):
    words = CASES / "tdoa.csv", "--config", CASES / "center.toml", *words
    return main(["calibrate", "in-place", *map(str, words)])


def calibrated(capsys, *words):
    assert calibrate(*words) == 0
    return capsys.readouterr().out.replace("\n#  ", "")


def angles(name):
    words = "--observer", *vars(TELESCOPE).values(), "--directions", "geometric", "--accuracy-arcsec", 0.1
    return "--angles", CASES / name, *words


@pytest.mark.slow
@pytest.mark.parametrize(("name", "within_m"), [("angles-sexagesimal.csv", 0.15), ("angles.iod", 2)])
def test_the_cases_give_the_delays_of_the_decimal_table(capsys, name, within_m):
    toml = calibrated(capsys, *angles(name))
    found_m = [stated(toml, station)[0] for station in ("kharkiv", "mukacheve", "rivne", "ventspils")]
    assert found_m == pytest.approx([0.24, 0.07, 0.38, 0.27], abs=within_m)
    assert "WARNING" not in toml


def test_times_at_the_start_of_the_exposure_look_like_a_neighbour_and_are_refused(capsys):
    assert calibrate(*angles("angles-exposure-start.csv")) == 1
    printed = capsys.readouterr()
    assert not printed.out and "about 5.5 km away" in printed.err and "exposure's start" in printed.err
    assert float(re.search(r"Times that are (\S+) s early", printed.err)[1]) == pytest.approx(2, abs=0.05)


def test_a_result_as_good_as_the_config_is_not_called_worse(capsys, caplog):
    calibrated(capsys, "--orbit", CASES / "ok-itrf.oem", "--accuracy-m", 5)
    assert not caplog.text
    calibrated(capsys, "--orbit", CASES / "ok-itrf.oem", "--accuracy-m", 50)
    assert "against mykolaiv, is worse than the 0.42 m that the config claims" in caplog.text
