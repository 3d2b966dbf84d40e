import numpy as np
import pytest
from astropy.time import Time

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
        edited(TABLE, "2024/06/11 06:00", "\n".join(TABLE.split("\n")[2:5]) + "\n2024/06/11 06:00") + "End\n",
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


def test_a_time_zone_above_our_own_columns_is_questioned(tmp_path, caplog):
    read(tmp_path, table("# All times in CET\ntime,x_m,y_m,z_m", TIMES.isot, true_m(), ","))
    assert "It names CET" in caplog.text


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


def test_joined_tables_keep_their_satellites_apart(tmp_path):
    text = edited(TABLE, "DEMOSAT", "IS-21", " 410", " 411") + TABLE
    assert miss_m(read(tmp_path, text, None, "demosat")) < 0.1
    with pytest.raises(UsageError, match="IS-21, DEMOSAT"):
        read(tmp_path, text)


@pytest.mark.parametrize("naming", ["Satellite-{}:  Fixed Position", "Spacecraft name = {}\nECEF"])
def test_other_headings_name_their_satellites_too(tmp_path, naming):
    heading = naming + "\nUTC  x (m)  y (m)  z (m)"
    text = table(heading.format("A"), TIMES.isot, true_m()) + table(
        heading.format("B"), TIMES.isot, true_m() + 9
    )
    assert miss_m(read(tmp_path, text, None, "a")) < 0.1


def in_two_parts(first, second, late_s=(0, 0), east_m=0):
    """The first 13 rows under one heading, and the rest under another."""
    one, other = (Time(NODES_S + each, format="unix").isot for each in late_s)
    moved_m = np.add(true_m(), [0, east_m, 0])
    return table(first, one[:13], true_m()[:13]) + table(second, other[12:], moved_m[12:])


def test_a_joined_heading_in_comments_is_read(tmp_path):
    heading = "# Satellite: {}\n# ITRF, {}\n# time x (m) y (m) z (m)"
    text = in_two_parts(heading.format("A", "UTC"), heading.format("B", "UTC"), east_m=30_000)
    assert read(tmp_path, text, None, "a").end_s == NODES_S[12]
    heading = heading.removeprefix("# Satellite: {}\n")
    assert miss_m(read(tmp_path, in_two_parts(heading.format("UTC"), heading.format("TAI"), (0, 37)))) < 0.2


TITLES = "time x (m) y (m) z (m)"
IN_TAI = f"Satellite: A\nITRF\nTime system: TAI\n{TITLES}"


@pytest.mark.parametrize(
    ("second", "late_s"),
    [
        (f"Satellite: A\nITRF, UTC\n{TITLES}", 0),
        (TITLES, 37),
        (f"Satellite: A\n{TITLES}", 37),
        (f"# page 2\n{TITLES}", 37),
        (f"# gap fixed by hand, 5 m\n{TITLES}", 37),
        ("# fixed by hand: it was 5 km off", 37),
        ("# burn, time frame: 06:00-06:10, near the local maximum", 37),
    ],
)
def test_a_page_keeps_the_first_heading_and_a_whole_table_does_not(tmp_path, caplog, second, late_s):
    assert miss_m(read(tmp_path, in_two_parts(IN_TAI, second, (37, late_s)))) < 0.2
    assert not caplog.text


def test_a_heading_that_may_be_a_page_or_a_table_in_utc_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 18: the last heading names TAI, but this one no time system"):
        read(tmp_path, in_two_parts(IN_TAI, f"ITRF\n{TITLES}"))
    assert miss_m(read(tmp_path, in_two_parts(IN_TAI.replace("TAI", "UTC"), f"ITRF\n{TITLES}"))) < 0.2


def test_a_comment_among_the_rows_is_no_part_of_a_later_heading(tmp_path):
    text = in_two_parts(f"ITRF\n{TITLES}", "# it was 5 km off")
    assert miss_m(read(tmp_path, edited(text, "2024-06-11T09:00", f"{TITLES}\n2024-06-11T09:00"))) < 0.2


@pytest.mark.parametrize("titles", [f"ITRF\n{TITLES}", "time\tx_m\ty_m\tz_m"])
def test_a_clock_in_a_later_comment_is_questioned(tmp_path, caplog, titles):
    rows = table("", TIMES.isot, true_m(), "\t")
    read(tmp_path, titles + edited(rows, "2024-06-11T09:00", "# from here on in CET\n2024-06-11T09:00"))
    assert "names CET" in caplog.text


def test_a_satellite_in_a_later_comment_is_questioned(tmp_path, caplog):
    read(tmp_path, in_two_parts(f"ITRF\n{TITLES}", "# ECF Ephemeris for Intelsat IS-902"))
    assert "line 16 names IS-902" in caplog.text


def test_an_everyday_word_in_a_comment_is_no_frame(tmp_path):
    text = table("# last mod 2024-06-10\n# ECEF\ntime,x_m,y_m,z_m", TIMES.isot, true_m(), ",")
    assert miss_m(read(tmp_path, text)) < 0.1


@pytest.mark.parametrize("comment", ["# --- Satellite: B ---", "# Time system: TAI", "# Frame = TEME"])
def test_a_comment_that_changes_the_meaning_of_the_rows_below_is_not_passed_over(tmp_path, comment):
    with pytest.raises(InputError, match="line 16: a heading must name the columns"):
        read(tmp_path, in_two_parts("ITRF\ntime x (m) y (m) z (m)", comment))


def test_two_satellites_in_one_table_are_questioned(tmp_path, caplog):
    rows = table("time,x_m,y_m,z_m", TIMES.isot, true_m(), ",")
    read(tmp_path, rows + table("", TIMES.isot, true_m() + 100, ","))
    assert not caplog.text
    read(tmp_path, rows + table("", TIMES.isot, true_m() + 9000, ","))
    assert "two places at one time" in caplog.text
