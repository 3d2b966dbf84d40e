from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from geotdoa.center_service.formats.text.cells import decimal_marks, parse_moment, parse_name, parse_number
from geotdoa.common.times import parse_time

NOON_S = 1673006400  # 2023-01-06T12:00:00Z, from GNU date


@pytest.mark.parametrize(
    ("text", "mark", "value"),
    [
        ("1.234", ".", 1.234),
        ("1,234", ",", 1.234),
        ("-1,261,477.077", ".", -1261477.077),
        ("1.261.477,077", ",", 1261477.077),
        ("651\u00a0124,942", ",", 651124.942),
        ("1'234.5", ".", 1234.5),
        ("\u22126,5E+02", ",", -650),
        ("0,200", None, 0.2),
        ("120", None, 120),
    ],
)
def test_numbers(text, mark, value):
    assert parse_number(text, mark) == value


@pytest.mark.parametrize(("text", "mark"), [("1.234", ","), ("1,234", "."), ("1.234", None), ("-57,260", None)])
def test_a_number_with_two_readings_is_refused(text, mark):
    with pytest.raises(ValueError, match="may mean"):
        parse_number(text, mark)


@pytest.mark.parametrize("text", ["nan", "-inf", "1e999", "1_000", "", "-", ".", "12 m", "1,23,4", "1 2", "e5"])
@pytest.mark.parametrize("mark", [".", ",", None])
def test_what_is_no_number(text, mark):
    with pytest.raises(ValueError, match="not a number"):
        parse_number(text, mark)


def test_only_clear_cells_prove_a_mark():
    assert decimal_marks(["1,234", "120", "op", "06.01.2023"]) == set()
    assert decimal_marks(["1.234", "0,2"]) == {","}
    assert decimal_marks(["1,234.5"]) == {"."}


@given(st.integers(-(10**12), 10**12), st.sampled_from(["", " ", "\u202f", "."]))
def test_a_continental_number_reads_back(millimetres, group):
    text = f"{millimetres / 1000:_.3f}".replace(".", ",").replace("_", group)
    assert parse_number(text, ",") == millimetres / 1000


@pytest.mark.parametrize(
    "text",
    [
        "2023-01-06T12:00:00Z",
        "2023-01-06t12:00:00.000000000z",
        "2023-01-06 12:00",
        "2023-01-06 12:00:00 UTC",
        "2023-01-06T17:30:00+05:30",
        "2023-01-06 07:00:00 -0500",
        "2023-01-06 14:00:00 UTC+2",
        "20230106T120000Z",
        "2023-006T12:00:00Z",
        "2023-W01-5T12:00:00Z",
        "2023-01-05T24:00:00-12:00",
        "2023/01/06 12:00:00",
        "06.01.2023 12:00:00",
        "6.1.2023, 13:00:00,0 +01",
        "06.01.2023 12:00 PM",
    ],
)
def test_spellings_of_one_moment(text):
    assert parse_moment(text) == NOON_S


def test_a_leap_second_and_a_fraction():
    assert parse_moment("31.12.2016 23:59:60,5") == parse_moment("2017-01-01T00:00:00.5Z")


def test_a_date_with_slashes_is_read_only_if_it_has_one_reading():
    assert parse_moment("13/01/2023 12:00") == parse_moment("1/13/2023 12:00") == NOON_S + 7 * 86400
    with pytest.raises(ValueError, match="day or its month first"):
        parse_moment("01/02/2024 12:00")


@pytest.mark.parametrize(
    "text", ["06.01.23 12:00", "44932.5", "1673006400", "2023-02-30T00:00Z", "2023-366", "2023-01-06 12:00 EET"]
)
def test_what_is_no_time(text):
    with pytest.raises(ValueError, match="not a time"):
        parse_moment(text)


def test_case_and_accents_follow_the_config():
    assert parse_name("Mu\u0308nchen", ["münchen"]) == "münchen"
    assert parse_name("Other", ["münchen"]) == "Other"


@given(st.text("0123456789.,:/-+TZWeE '", max_size=24))
def test_any_cell_gives_a_value_or_a_value_error(text):
    for parse in (parse_moment, lambda text: parse_number(text, None), lambda text: parse_number(text, ",")):
        try:
            assert abs(parse(text)) < float("inf")
        except ValueError as error:
            assert repr(text) in str(error)


@given(
    st.datetimes(datetime.fromisoformat("1990-01-01"), datetime.fromisoformat("2090-01-01")),
    st.sampled_from(["%d %b %Y", "%-d %B %Y", "%d-%b-%Y", "%d%b%Y", "%B %-d, %Y", "%Y-%b-%d"]),
    st.sampled_from(["", " %H:%M", ", %H:%M:%S UTC", "T%H:%M:%S.%fZ", " %H:%M+02:00"]),
)
def test_a_named_month_is_read_in_cells_and_in_arguments(moment, day, clock):
    expected_s = parse_time(moment.strftime("%Y-%m-%d" + clock.lstrip(",")))
    assert parse_moment(text := moment.strftime(day + clock)) == parse_time(text) == expected_s


@pytest.mark.parametrize("text", ["12 Jun 24", "31 Jun 2024", "Jun 2024", "12 Junk 2024", "12 Jun 20245"])
def test_a_date_with_a_named_month_must_be_whole(text):
    with pytest.raises(ValueError, match="is not a time"):
        parse_moment(text)
