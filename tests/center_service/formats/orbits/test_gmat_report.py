"""GMAT's ReportFile, with astropy's time systems."""

import numpy as np
import pytest
from astropy.time import Time

from geotdoa.common.errors import InputError
from tests.center_service.formats.orbits.samples import ITC_NAME, NODES_S, case, edited, miss_m, read, true_m

REPORT = case("gmat-report.txt")
TITLES, *ROWS = REPORT.splitlines(keepends=True)
INERTIAL_KM = [line.split()[1:4] for line in case(ITC_NAME).splitlines()[4::4]]


def column(title):
    system = title.removesuffix("Gregorian").removesuffix("ModJulian")
    times = getattr(Time(NODES_S, format="unix"), "tai" if system == "A1" else system.lower())
    if title.endswith("Gregorian"):
        return times.strftime("%d %b %Y %H:%M:%S.%f")
    return [f"{days:.11f}" for days in times.jd1 - 2430000 + times.jd2 + (system == "A1") * 0.0343817 / 86400]


@pytest.mark.parametrize(
    ("clock", "system", "separator"),
    [
        ("UTCGregorian", "EarthMJ2000Eq.", "   "),
        ("TAIGregorian", "", ","),
        ("TTModJulian", "", "\t"),
        ("A1ModJulian", "EarthMJ2000Eq.", " "),
    ],
)
def test_the_titles_tell_the_time_system_and_the_frame(tmp_path, clock, system, separator):
    rows = [["Sat.ElapsedSecs", *(f"Sat.{system}{axis}" for axis in "XYZ"), f"Sat.{clock}"]]
    rows += [["0", *position, time] for position, time in zip(INERTIAL_KM, column(clock), strict=True)]
    assert miss_m(read(tmp_path, "".join(separator.join(row) + "\n" for row in rows))) < 0.3


def test_repeated_titles_and_rows_do_no_harm(tmp_path):
    assert miss_m(read(tmp_path, "".join([TITLES, *ROWS[:9], TITLES, *ROWS[8:]]))) < 0.3


def test_each_spacecraft_of_a_report_is_a_satellite(tmp_path):
    titles = TITLES.rstrip() + " Twin.EarthFixed.X Twin.EarthFixed.Y Twin.EarthFixed.Z\n"
    rows = [f"{row.rstrip()} {x} {y} {z + 9}\n" for row, (x, y, z) in zip(ROWS, true_m() / 1000, strict=True)]
    misses_m = [miss_m(read(tmp_path, titles + "".join(rows), None, name)) for name in ("demo", "twin")]
    assert np.round(misses_m).tolist() == [0, 9000]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (edited(REPORT, "EarthFixed", "EarthMJ2000Ec"), "EarthMJ2000Ec is not supported"),
        (edited(REPORT, "UTCGregorian", "ElapsedDays"), "no column has the date"),
        (edited(REPORT, "Fixed.Z", "Fixed.VZ"), "no columns hold a position"),
        (edited(REPORT, "9486.814891", ""), "line 3: not a row of 4 values"),
        (REPORT + ROWS[3] + ROWS[-1], "line 27: the time turns back"),
        (REPORT.rstrip()[:-6], "cut short"),
    ],
    ids=range(6),
)
def test_what_cannot_be_read_right_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_no_spline_bridges_a_burn_whose_row_stands_twice(tmp_path):
    times_s, middle = NODES_S[:21], 10
    kinked_m = true_m()[:21] + np.outer(np.maximum(times_s - times_s[middle], 0), [0, 0, 2.0])
    rows = [f"{t} {x} {y} {z}\n" for t, (x, y, z) in zip(column("UTCGregorian"), kinked_m / 1000, strict=False)]
    titles = "Sat.UTCGregorian Sat.EarthFixed.X Sat.EarthFixed.Y Sat.EarthFixed.Z\n"
    orbit = read(tmp_path, "".join([titles, *rows[: middle + 1], *rows[middle:]]))
    before_s = times_s[middle : middle + 1] - 200
    assert np.linalg.norm(orbit.position_at(before_s) - read(tmp_path, REPORT).position_at(before_s)) < 1
