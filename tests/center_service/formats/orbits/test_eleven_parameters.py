"""The 11-parameter ephemeris, against the figures of Intelsat's calculator and of STK for a real set."""

import csv
import io

import numpy as np
import pytest

from geotdoa.center_service.approaches.uncertain_orbit import read_outside_orbits
from geotdoa.center_service.cli import main
from geotdoa.center_service.formats.orbits.orbit_files import read_orbit
from geotdoa.center_service.network.targets import Target
from geotdoa.common import limits
from geotdoa.common.errors import InputError
from geotdoa.common.times import DAY_S, parse_time
from tests.center_service.formats.orbits.samples import CASES, NODES_S, START_S, case, edited, read

DEMO = case("eleven-parameters.i11")
# Intelsat's spacecraft 4521 in SES's layout. Its values, and those expected, are as Orekit's tests quote them.
REAL = """-----------------------
WEEKLY I11 DATA SET VALID UNTIL 11-Dec-2023 03:00
-----------------------
SUBJECT: ELEVEN PARAMETER EPHEMERIS FOR IS-21 / 302.00 DEG. E

YEAR  MONTH  DAY  HOUR  MINUTE  SECOND
2023  12     04   00    00      00

THE EPHEMERIS VALUES ARE:

LM0             LM1              LM2
DEG. E          DEG/DAY          DEG/DAY/DAY
302.0058        -0.0096          -0.000629

LONC            LONC1            LONS             LONS1
DEG. E          DEG/DAY          DEG. E           DEG/DAY
0.0297          -0.0004          -0.0194          0.0007

LATC            LATC1            LATS             LATS1
DEG. N          DEG/DAY          DEG. N           DEG/DAY
 0.0378         -0.0018          -0.0011          0.0015

THE PREDICTED SATELLITE LONGITUDE AND LATITUDE AT 170 HOURS AFTER
EPOCH ARE  301.9191 DEG. E AND   0.0257 DEG. N
"""
# After a burn, a day later and 0.01 degrees further east.
NEXT = edited(DEMO, "06     11", "06     12", "12.9964", "13.0064", "13.0700", "13.0800")


def test_compare_gives_the_figures_of_the_case(capsys):
    files = CASES / "center.toml", CASES / "entry", CASES / "eleven-parameters.i11"
    assert main(["compare", "--config", *map(str, files), "--summary", "--end=2024-06-11T13:00"]) == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert [float(row["rms_m"]) for row in rows[:3]] == pytest.approx([221, 170, 139], abs=1)


@pytest.mark.parametrize(
    "text",
    [
        REAL,
        REAL.replace("\n", " \r\n").lower(),
        edited(REAL, "302.0058", "-57.9942", "301.9191 DEG. E", "58.0809 DEG. W"),
        edited(REAL, "0.0257 DEG. N", "-.0257 DEG S", "-0.000629", "-6.29E-04", "    ", "\t"),
    ],
    ids=["as published", "mailed", "west", "south"],
)
def test_a_real_set_is_where_intelsat_and_stk_put_it(tmp_path, caplog, text):
    orbit = read(tmp_path, text, None, "is-21")
    x, y, z = orbit.position_at(parse_time("2023-12-04") + np.array([0, 170 * 3600.0])).T
    assert np.degrees(np.arctan2(y, x)) % 360 == pytest.approx([302.0355, 301.9191], abs=1e-4)
    assert np.degrees(np.arctan2(z, np.hypot(x, y))) == pytest.approx([0.0378, 0.0257], abs=1e-4)
    assert np.linalg.norm([x[0], y[0], z[0]]) == pytest.approx(42172456.005, abs=0.01)
    assert not caplog.text


@pytest.mark.parametrize("is_one_file", [True, False])
def test_a_set_holds_from_its_epoch_until_the_next_or_its_end(tmp_path, caplog, is_one_file):
    later = "VALID UNTIL 14-Jun-2024 00:00\n" + NEXT
    texts = [later + DEMO] if is_one_file else [later, DEMO]
    for name, text in zip("ab", texts, strict=False):
        (tmp_path / name).write_text(text)
    orbit = read_orbit(sorted(tmp_path.iterdir()))
    assert (orbit.start_s, orbit.end_s) == (START_S, START_S + 3 * DAY_S) and not caplog.text
    times_s = START_S + DAY_S + np.array([-10.0, 10.0])
    for time_s, text in zip(times_s[:, None], (DEMO, NEXT), strict=True):
        assert orbit.position_at(time_s) == pytest.approx(read(tmp_path, text).position_at(time_s), abs=1e-3)


def test_screening_allows_for_the_models_error_and_for_burns_after_the_epoch():
    [orbit] = read_outside_orbits(CASES / "eleven-parameters.i11")
    first_m2, last_m2 = orbit.covariance_rtn_m2(START_S + np.array([0.0, 7 * DAY_S]))
    assert np.diag(first_m2) ** 0.5 == pytest.approx([2000, 3000, 2000], rel=0.01) and last_m2[1, 1] > 20e3**2


def test_of_a_fleet_the_satellite_at_the_slot_is_taken(tmp_path):
    expected_m = read(tmp_path, DEMO).position_at(NODES_S)
    assert (read(tmp_path, REAL + DEMO, Target(13.0)).position_at(NODES_S) == expected_m).all()
    assert read(tmp_path, DEMO + REAL, Target(-58.0)).start_s == parse_time("2023-12-04")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.0052", "-0.0052", r"line 3: after 170 hours the values give 12\.99.* has 13\.0700"),
        ("0.0524 DEG. N", "0.0524 DEG. S", "a value is wrong"),
        ("0.0021", "0.0O21", "line 16: not the 4 numbers of LATC"),
        ("DEG. E          DEG/DAY         DEG/DAY/DAY", "DEG. W DEG/DAY DEG/DAY/DAY", "east and north"),
        ("2024  06", "2024  13", "the epoch is no time"),
        (DEMO[DEMO.index("LATC") :], "", "lacks LATC, LATC1"),
        ("SUBJECT", "VALID UNTIL 10-Jun-2024 00:00\n", "not before VALID UNTIL"),
    ],
)
def test_a_damaged_set_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, edited(DEMO, old, new))


def test_a_set_with_no_check_gets_a_warning_and_too_many_are_refused(tmp_path, caplog):
    read(tmp_path, DEMO[: DEMO.index("AS A CHECK")])
    assert "no line that checks its values" in caplog.text
    with pytest.raises(InputError, match="500 sets"):
        read(tmp_path, DEMO * (limits.PARAMETER_SETS.most + 1))


def test_sets_of_two_slots_with_no_names_are_not_joined(tmp_path):
    unnamed = REAL[REAL.index("YEAR") : REAL.index("THE PREDICTED")]
    with pytest.raises(InputError, match="another slot than the first"):
        read(tmp_path, unnamed + edited(unnamed, "302.0058", "304.5058"))
