import shutil
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geotdoa.center_service.formats.burn_plan import bad_rows, read_plan
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.common.errors import InputError
from geotdoa.common.times import parse_time

CASES = Path(__file__).parents[2] / "cases" / "measurements"


def plan(tmp_path, text):
    (tmp_path / "plan.csv").write_text(text)
    return read_plan(tmp_path / "plan.csv", "sat-a", ["sat-a", "sat-b"])


def test_rows_are_chosen_by_target_and_sorted(tmp_path):
    text = """target,time,dv_t_m_s,dv_n_m_s,duration_s
sat-a,2024-05-11T06:00:00Z,0.05,,600
sat-b,2024-05-11T07:00:00Z,0.05,1,
,2024-05-10T06:00:00Z,,,
"""
    assert plan(tmp_path, text) == [
        Burn(parse_time("2024-05-10T06:00:00Z"), (0, 0, 0), planned=True),
        Burn(parse_time("2024-05-11T06:00:00Z"), (0, 0.05, 0), 600, planned=True),
    ]
    assert read_plan(None, "sat-a") == []


NOON = "2024-05-11T12:00:00Z"


@pytest.mark.parametrize(
    ("row", "message", "target", "is_timed"),
    [
        (f"{NOON},1500,,sat-a", "in m/s", "sat-a", True),
        (f"{NOON},0.1,-5,", "duration_s", "", True),
        (f"{NOON},fast,,sat-b", "dv_n_m_s", "sat-b", True),
        (f"{NOON},0.1,,sat-c", "there is no target sat-c", None, True),
        (f"{NOON},0.1,,sat/a", "target", None, True),
        ("soon,0.1,,sat-b", "not a time", "sat-b", False),
        (",0.1,,sat-a", "time is empty", "sat-a", False),
        (f"{NOON},0,1,600,sat-b", "5 cells", "sat-b", True),
        (f'{NOON},"0.1,600,sat-a', "quote", "sat-a", True),
        ('"', "quote", None, False),
    ],
)
def test_a_bad_row_is_named_once_and_the_rows_around_it_count(tmp_path, caplog, row, message, target, is_timed):
    burns = plan(tmp_path, f"time,dv_n_m_s,duration_s,target\n2024-05-10,1,,\n\n{row}\n2024-05-12,2,,sat-a\n")
    [bad] = bad_rows(tmp_path / "plan.csv", ["sat-a", "sat-b"])
    assert "plan.csv, line 4" in bad.message and message in bad.message and caplog.messages == [bad.message]
    assert (bad.target, bad.time_s) == (target, parse_time(NOON) if is_timed else None)
    of_unknown_size = [0] if is_timed and target in ("", "sat-a") else []
    assert [burn.dv_rtn_m_s[2] for burn in burns] == [1, *of_unknown_size, 2]


@given(st.lists(st.text('0123456789-,."ab #', max_size=20), max_size=5))
@settings(max_examples=60, derandomize=True, deadline=None)
def test_no_lines_of_garbage_hide_the_row_before_them(tmp_path_factory, lines):
    text = "\n".join(["time,dv_t_m_s,target", f"{NOON},0.0625,sat-a", *lines, ""])
    assert Burn(parse_time(NOON), (0, 0.0625, 0), planned=True) in plan(tmp_path_factory.mktemp("plan"), text)


def test_a_column_of_satellites_keeps_the_burns_of_several_targets_apart(tmp_path):
    [own] = plan(tmp_path, f"Satellite name,time,dv_t_m_s\nSAT-A,{NOON},0.1\nsat-b,{NOON},0.2\n")
    assert own.dv_rtn_m_s == (0, 0.1, 0)


def test_a_number_with_two_readings_is_not_guessed(tmp_path, caplog):
    [burn] = plan(tmp_path, f"time\tdv_n_m_s\n{NOON}\t1.204\n")
    assert burn.dv_rtn_m_s == (0, 0, 0) and "may mean 1.204 or 1204" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time\n" + f"{NOON},0.1\n" * 60, "line 2: 2 cells"),
        ("time,dv_east_m_s\n2024-05-11T06:00:00Z,0.1\n", "dv_east_m_s.*dv_t_m_s"),
        ("time,dv_t_m_s,dv_t_m_s\n2024-05-11T06:00:00Z,0.1,0.2\n", "two columns are named dv_t_m_s"),
        ("epoch,dv_t_m_s\n2024-05-11T06:00:00Z,0.1\n", "lacks time; it has epoch"),
    ],
)
def test_a_wrong_header_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        plan(tmp_path, text)


def test_any_number_of_the_plan_settles_the_decimal_mark():
    burns = read_plan(CASES / "burns-tabs.tsv", "sat-a")
    assert [burn.dv_rtn_m_s for burn in burns] == [(0, 0.0604, 0.0021), (0, -0.0125, 1.204)]


def test_a_comma_in_a_title_is_not_taken_for_the_separator(tmp_path):
    assert plan(tmp_path, "Time, UTC;dV T (m/s)\n2024-05-11;0,05\n")[0].dv_rtn_m_s == (0, 0.05, 0)


def test_columns_under_other_names_are_warned_of_once(tmp_path, caplog):
    path = Path(shutil.copy(CASES / "burns-other-names.csv", tmp_path))
    assert read_plan(path, "sat-a") == read_plan(path, "sat-b")
    [warning] = caplog.messages
    assert "not read: delta_v_t, duration_min" in warning and "dv_t_m_s, dv_n_m_s, duration_s" in warning


@pytest.mark.parametrize(
    ("title", "cell", "sizes_m_s", "is_bad"),
    [
        ("status", "Planned", [0.05], False),
        ("status", "CANCELLED", [], False),
        ("status", "on hold", [0], True),
        ("cancelled", "", [0.05], False),
        ("Canceled", "x", [], False),
        ("enabled", "false", [], False),
    ],
)
def test_a_cancelled_burn_is_not_flown(tmp_path, title, cell, sizes_m_s, is_bad):
    burns = plan(tmp_path, f"time,dv_t_m_s,{title}\n2024-05-11T06:00:00Z,0.05,{cell}\n")
    assert [burn.dv_rtn_m_s[1] for burn in burns] == sizes_m_s
    assert bool(bad_rows(tmp_path / "plan.csv", ["sat-a"])) == is_bad


def test_many_bad_rows_are_logged_in_one_line_however_often_the_plan_is_read(tmp_path, caplog):
    plan(tmp_path, "time,target\n" + "2024-05-11T06:00:00Z,gone\n" * 150)
    assert len(bad_rows(tmp_path / "plan.csv", ["sat-a", "sat-b"])) == 150
    [line] = caplog.messages
    assert "line 151" in line and "150 rows" in line
