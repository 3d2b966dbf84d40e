"""A column that tells whose each row is, in our own table and in an operator's."""

import numpy as np
import pytest

from geotdoa.center_service.formats.orbits.ephemeris import read_ephemeris
from geotdoa.common.errors import InputError
from tests.center_service.formats.orbits.samples import NODES_S, miss_m, read, true_m
from tests.center_service.formats.orbits.test_operator_table import TIMES, table

OURS, THEIRS = "time,x_m,y_m,z_m,", "ITRF, metres\nTime X (m) Y (m) Z (m) "
ONE, TWO, RISING = [33459] * 25, [33459] * 13 + [54048] * 12, list(range(25))


def with_columns(heading, *columns):
    rows = [[*position_m, *cells] for position_m, *cells in zip(true_m(), *columns, strict=True)]
    return table(heading, TIMES.isot, rows, "," if "," in heading.split("\n")[-1] else " ")


@pytest.mark.parametrize(
    "heading",
    [
        OURS + "rev,Satellite,flag",
        OURS + "rev,sat_no,flag",
        "ITRF\ntime,x (m),y (m),z (m),sc_mass,NORAD_CAT_ID,flag",
        THEIRS + "Rev [1] Satellite number Flag",
        THEIRS + "Rev NORAD CAT ID Flag",
        "ITRF\ntime,x (m),y (m),z (m),rev,Satellite (NORAD),flag",
        "ITRF, m\nTime\tX\tY\tZ\tSat Lon\tSat ID\tFlag",
        "ITRF, m\nTime  X  Y  Z  Sat Lon  SatID  Flag",
    ],
)
def test_it_must_hold_one_satellite_whatever_the_other_columns_do(tmp_path, heading):
    assert miss_m(read(tmp_path, with_columns(heading, RISING, ONE, ONE))) < 0.1
    with pytest.raises(InputError, match="changes; give each satellite a file"):
        read(tmp_path, with_columns(heading, RISING, TWO, ONE))


@pytest.mark.parametrize(
    ("titles", "columns"),
    [
        ("satellite", [["A"] + [""] * 24]),
        ("satellite", [["Hotbird 13G"] * 13 + ["HOTBIRD-13G"] * 12]),
        ("norad_id", [["033459"] * 13 + ["33459.0"] * 12]),
        ("object_name,norad_id", [["OBJECT A"] * 13 + ["HOTBIRD"] * 12, ONE]),
        ("target_km,sat_lon", [RISING, RISING]),
    ],
)
def test_one_satellite_may_be_written_in_several_ways(tmp_path, titles, columns):
    assert miss_m(read(tmp_path, with_columns(OURS + titles, *columns))) < 0.1


def test_joined_tables_are_told_apart_by_it(tmp_path):
    rows = np.column_stack([true_m(), TWO])
    text = "".join(table(THEIRS + "NORAD", TIMES.isot[part], rows[part]) for part in np.s_[:13, 13:])
    assert read(tmp_path, text, None, "33459").end_s == NODES_S[12]
    text = table(THEIRS + "NORAD", TIMES.isot[:13], rows[:13]) + table(THEIRS, TIMES.isot[13:], true_m()[13:])
    assert miss_m(read(tmp_path, text)) < 0.1


A_AND_B = ["A"] * 13 + ["B"] * 12


@pytest.mark.parametrize(
    ("heading", "columns"),
    [
        (THEIRS + "Clock bias Sat", [np.arange(25) / 7, TWO]),
        (OURS + "sat_id", [[0] * 13 + [1] * 12]),
        (OURS + "satellite,norad_id", [A_AND_B, [33459] * 13 + [""] * 12]),
        (OURS + "satellite,norad_id", [A_AND_B, [99999] * 25]),
        (OURS + "satellite,object_id", [A_AND_B, ["UNKNOWN"] * 25]),
    ],
)
def test_unclear_titles_and_missing_numbers_hide_no_second_satellite(tmp_path, heading, columns):
    with pytest.raises(InputError, match="changes; give each satellite a file"):
        read(tmp_path, with_columns(heading, *columns))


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
