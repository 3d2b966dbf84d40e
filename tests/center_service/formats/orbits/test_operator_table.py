import numpy as np
import pytest
from astropy.time import Time

from geotdoa.center_service.formats.orbits.ephemeris import read_ephemeris
from geotdoa.common.errors import InputError, UsageError
from tests.center_service.formats.orbits.samples import CASES, NODES_S, case, edited, miss_m, read, true_m

TABLE, TIMES = case("operator-ecf.txt"), Time(NODES_S, format="unix")


def table(heading, tags, values, separator=" "):
    rows = (separator.join([tag, *map(str, row)]) for tag, row in zip(tags, values, strict=True))
    return "\n".join([heading, *rows, ""])


def test_other_layouts_give_the_same_orbit(tmp_path):
    km, moving_km = true_m() / 1000, np.hstack([true_m() / 1000, np.ones((25, 3))])
    teme_m = np.loadtxt(CASES / "oem-teme.oem", skiprows=14, usecols=(1, 2, 3)) * 1000
    report = "A: Fixed Position Velocity\n\nTime (UTCG)  x (km)  y (km)  z (km)  vx (km/sec) vy vz\n--- ---"
    for text in [
        table(f"   1 Jul 2024 09:00:00\n{report}", TIMES.strftime("%d %b %Y %H:%M:%S.%f"), moving_km, "   "),
        table("ECEF km\nTime X Y Z", TIMES.strftime("%Y-%m-%dT%H:%M:%S+0000"), km),
        table("ECEF km\nTime X Y Z", Time(NODES_S + 7200, format="unix").strftime("%Y-%m-%d %X +0200"), km),
        table("Made at 10:00 CEST from GPS\nECEF km\nUTC X Y Z", TIMES.isot, km),
        table("Time system: GPS\nECEF km\nTime X Y Z", Time(NODES_S + 18, format="unix").isot, km),
        table("# ITRF2020\nepoch,x_km,y_km,z_km,vx_m_s,vy_m_s,vz_m_s", TIMES.isot, moving_km, ","),
        table("ECEF, kilometres\nDate;Time;X;Y;Z", TIMES.strftime("%Y-%m-%d;%H:%M:%S"), km, ";").replace(
            ".", ","
        ),
        table("# ECI (TEME)\ntime_tai,x_m,y_m,z_m", TIMES.tai.isot, teme_m, ","),
    ]:
        assert miss_m(read(tmp_path, text)) < 0.2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ECF", "ECI", "frame ECI is not supported"),
        ("ECF", "", "does not name the frame"),
        ("ECF Eph", "J2000 Eph", "more than one frame"),
        ("meters", "", "does not name the unit"),
        ("meters", "km", "check the unit"),
        ("UTC", "UT1", "time system UT1"),
        ("UTC", "CET", "the time, and then X, Y and Z"),
        ("deg W", "deg W, times in UTC+2", r"UTC\+2"),
        ("ECF Pos.X       ECF Pos.Y", "ECF Pos.Y       ECF Pos.X", "the time, and then X, Y and Z"),
        ("9486814.89", "", "line 7: 2 numbers"),
        ("2024/06/11 00:30", "2024/06/1100:30", "line 7: not a time"),
    ],
)
def test_a_table_that_does_not_say_what_it_means_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, edited(TABLE, old, new))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("All times in CET", "times in CET"),
        ("Time zone: Europe/Paris", "times in Europe/Paris"),
        ("TIME_SYSTEM = GLONASS", "times in GLONASS"),
        ("From the GPS receiver", "GPS may be the source"),
    ],
)
def test_a_clock_that_is_named_above_the_columns_is_not_passed_over(tmp_path, line, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, table(f"{line}\nECEF m\nTime X Y Z", TIMES.isot, true_m()))


def test_a_time_zone_above_our_own_columns_is_refused(tmp_path):
    with pytest.raises(InputError, match="times in CET"):
        read(tmp_path, table("# ITRF, all times in CET\ntime,x_m,y_m,z_m", TIMES.isot, true_m(), ","))


def test_pseudo_earth_fixed_is_not_earth_fixed(tmp_path):
    spelled, short = (
        miss_m(read(tmp_path, table(f"{frame}, m\nUTC X Y Z", TIMES.isot, true_m())))
        for frame in ("Pseudo Earth-Fixed", "PEF")
    )
    assert spelled == short > 10


@pytest.mark.parametrize(
    "heading",
    ["TEME of date\nNumber of epochs: 25", "TEME at 30 min steps", "TEME frame", "ITRF\nFrame epoch: 2015.0"],
)
def test_other_epochs_freeze_no_frame(tmp_path, heading):
    teme_m = np.loadtxt(CASES / "oem-teme.oem", skiprows=14, usecols=(1, 2, 3)) * 1000
    rows = teme_m if "TEME" in heading else true_m()
    assert miss_m(read(tmp_path, table(f"{heading}\nEpoch X (m) Y (m) Z (m)", TIMES.isot, rows))) < 0.2


@pytest.mark.parametrize(
    "frame",
    [
        "TEME of Epoch",
        "Frame: TOD\nFrame epoch: 2024-01-01",
        "TEME (epoch 2024-01-01)",
        "MOD of 2024-01-01",
        "TOD axes of epoch 2024-01-01",
    ],
)
def test_a_frame_of_an_epoch_is_not_taken_for_that_of_date(tmp_path, frame):
    with pytest.raises(InputError, match="of an epoch is not supported"):
        read(tmp_path, table(f"{frame}\nUTC X (m) Y (m) Z (m)", TIMES.isot, true_m()))


def test_our_own_columns_in_another_frame_are_refused(tmp_path):
    text = table("frame,time,x_m,y_m,z_m", [f"GCRF,{tag}" for tag in TIMES.isot], true_m(), ",")
    assert miss_m(read(tmp_path, text.replace("GCRF", "ITRF"))) < 0.1
    with pytest.raises(InputError, match="names GCRF"):
        read(tmp_path, text)


def test_a_last_line_that_is_cut_is_left_out(tmp_path, caplog):
    assert read(tmp_path, TABLE[:-7]).end_s == NODES_S[-2] and "cut short" in caplog.text
    assert read(tmp_path, TABLE.rstrip()).end_s == NODES_S[-1]


@pytest.mark.parametrize("naming", ["ECF Ephemeris for Intelsat A", "Satellite-A:  Fixed", "Object = A\nECEF"])
def test_the_heading_names_the_satellite(tmp_path, naming):
    text = table(f"{naming}\nUTC  x (m)  y (m)  z (m)", TIMES.isot, true_m())
    assert miss_m(read(tmp_path, text, None, "a")) < 0.1
    with pytest.raises(UsageError, match="no satellite b"):
        read(tmp_path, text, None, "b")


@pytest.mark.parametrize("more", [TABLE, "Page 2\n", "# Time system: TAI\n"], ids=["table", "page", "comment"])
def test_any_text_among_the_rows_is_refused(tmp_path, more):
    with pytest.raises(InputError, match=r"line 18: not a time and X, Y, Z; .* a file of its own"):
        read(tmp_path, edited(TABLE, "2024/06/11 06:00", more + "2024/06/11 06:00"))


def test_an_everyday_word_in_a_comment_is_no_frame(tmp_path):
    text = table("# last mod 2024-06-10\n# ECEF\ntime,x_m,y_m,z_m", TIMES.isot, true_m(), ",")
    assert miss_m(read(tmp_path, text)) < 0.1


def test_two_satellites_in_one_table_are_questioned(tmp_path, caplog):
    rows = table("time,x_m,y_m,z_m", TIMES.isot, true_m(), ",")
    read(tmp_path, rows + table("", TIMES.isot, true_m() + 100, ","))
    assert not caplog.text
    read(tmp_path, rows + table("", TIMES.isot, true_m() + 9000, ","))
    assert "two places at one time" in caplog.text


OURS, THEIRS = "time,x_m,y_m,z_m,", "ITRF, metres\nTime X (m) Y (m) Z (m) "
ONE, TWO = [33459] * 25, [33459] * 13 + [54048] * 12


def with_columns(heading, *columns):
    rows = [[*position_m, *cells] for position_m, *cells in zip(true_m(), *columns, strict=True)]
    return table(heading, TIMES.isot, rows, "," if "," in heading.split("\n")[-1] else " ")


@pytest.mark.parametrize(
    "heading",
    [
        OURS + "mass,Satellite",
        OURS + "mass,sat_no",
        "ITRF\ntime,x (m),y (m),z (m),mass,NORAD_CAT_ID",
        THEIRS + "Mass [kg] Satellite number",
    ],
)
def test_a_column_of_satellites_must_hold_only_one(tmp_path, heading):
    masses = 1000 - np.arange(25) / 7
    assert miss_m(read(tmp_path, with_columns(heading, masses, ONE))) < 0.1
    with pytest.raises(InputError, match="changes; give each satellite a file"):
        read(tmp_path, with_columns(heading, masses, TWO))


@pytest.mark.parametrize("cells", [["A"] + [""] * 24, ["Hotbird 13G"] * 13 + ["HOTBIRD-13G"] * 12])
def test_one_satellite_may_be_written_in_several_ways(tmp_path, cells):
    assert miss_m(read(tmp_path, with_columns(OURS + "satellite", cells))) < 0.1


@pytest.mark.parametrize("frame", ["ITRF2014", "ECEF", "Earth-fixed", "WGS 84", ""])
def test_a_frame_column_may_say_earth_fixed(tmp_path, caplog, frame):
    assert miss_m(read(tmp_path, with_columns(OURS + "frame", [frame] * 25))) < 0.01 and not caplog.text


@pytest.mark.parametrize("frame", ["EME2000", "TEME", "pseudo Earth fixed", "sat"])
def test_positions_in_another_frame_are_refused(tmp_path, frame):
    text = with_columns(OURS + "REF_FRAME", ["ITRF"] * 2 + [frame] * 23)
    with pytest.raises(InputError, match="frame"):
        read(tmp_path, text)
    with pytest.raises(InputError, match=f"line 4: ref_frame is '{frame}'"):
        read_ephemeris(tmp_path / "orbit", text)
