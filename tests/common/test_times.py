from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from geotdoa.common.times import Label, day_of, format_time, parse_time


def test_a_known_second():
    label = Label.parse("2016-06-11T00:00:01Z")
    assert label.time_s == 1465603201  # date -u -d 2016-06-11T00:00:01Z +%s
    assert label.stamp == "20160611T000001Z"
    assert day_of(label.time_s) == date(2016, 6, 11)


def test_a_leap_second_keeps_its_minute_and_its_place():
    texts = ["2016-12-31T23:59:59Z", "2016-12-31T23:59:60Z", "2017-01-01T00:00:00Z"]
    before, leap, after = map(Label.parse, texts)
    assert before < leap < after
    assert (leap.minute, leap.iso) == (before.minute, texts[1])
    assert parse_time("2016-12-31T23:59:60.5Z") == after.time_s + 0.5


@pytest.mark.parametrize(
    "text",
    ["2016-06-11T00:00:60Z", "2016-02-30T00:00:00Z", "2016-06-11T00:00:00", "2016-06-11T00:00:00.5Z", ""],
)
def test_what_is_no_label(text):
    with pytest.raises(ValueError):
        Label.parse(text)


@pytest.mark.parametrize(
    "text",
    ["2016-06-11", "2016-06-11 00:00:00 UTC", "20160611T000000Z", "2016-06-11t03:00+03:00", " 2016-06-11T00Z"],
)
def test_spellings_of_one_time(text):
    assert parse_time(text) == 1465603200


@pytest.mark.parametrize("text", ["0001-01-01T00:00+05:00", "9999-12-31T23:00-05:00"])
def test_a_time_beyond_the_calendar_is_refused(text):
    with pytest.raises(ValueError, match="is not a time"):
        parse_time(text)


@given(st.integers(0, 4_000_000_000))
def test_labels_survive_text(time_s):
    label = Label.from_unix(time_s)
    assert Label.parse(label.iso) == Label.parse(label.stamp) == label
    assert parse_time(label.iso) == time_s


@given(st.floats(0, 4e9))
def test_times_survive_text_to_the_millisecond(time_s):
    assert parse_time(format_time(time_s)) == pytest.approx(time_s, abs=0.00051)
