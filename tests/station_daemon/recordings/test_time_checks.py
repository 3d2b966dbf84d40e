from contextlib import suppress
from fractions import Fraction
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geotdoa.common.errors import InputError
from geotdoa.common.times import Label, parse_time
from geotdoa.station_daemon.recordings.checks import question_times
from geotdoa.station_daemon.recordings.content import Content
from geotdoa.station_daemon.recordings.segment import RAW_FORMATS, Instant, Layout, Segment

MINUTE = "2024-06-11T00:00:"
QUICK = settings(max_examples=60, derandomize=True, deadline=None)


def question(times, is_typed=False, pps_delay_s=None):
    content, layout = Content(Path("r"), Path("r"), 0, 8192), Layout(RAW_FORMATS["cs16"])
    segments = [Segment(content, layout, Fraction(50e6), Instant.parse(time)) for time in times]
    question_times(segments, is_typed, pps_delay_s, now_s=parse_time("2025-01-01"))


@pytest.mark.parametrize(
    ("seconds", "is_typed", "pps_delay_s", "verdict"),
    [
        ("00", False, None, "sound"),
        ("00.001270000", False, None, "sound"),
        ("00.999785004", False, None, "sound"),
        ("00.001270 01.001270", False, None, "sound"),
        ("00.00127", True, None, "sound"),
        ("00.5", False, 0.0, "sound"),
        ("00.317482920", False, 0.0, "sound"),
        ("00.317000000", True, 0.0, "sound"),
        ("00.317", False, 0.317, "sound"),
        ("00.317", True, 0.0, "doubtful"),
        ("00.317000000", False, 0.0, "doubtful"),
        ("00.317482913", False, None, "doubtful"),
        ("00.250", False, None, "doubtful"),
        ("00.004", False, None, "doubtful"),
        ("00.004217 01.004103", False, None, "doubtful"),
        ("00.317482", False, 0.0, "refused"),
        ("00.001 01.94", False, None, "refused"),
    ],
)
def test_a_computers_clock(caplog, seconds, is_typed, pps_delay_s, verdict):
    try:
        question([f"{MINUTE}{second}Z" for second in seconds.split()], is_typed, pps_delay_s)
    except InputError as error:
        assert verdict == "refused" and "computer's clock" in str(error)
    else:
        assert verdict == ("doubtful" if "computer's clock" in caplog.text else "sound")


def test_dates_that_cannot_be(caplog):
    with pytest.raises(InputError, match="never set"):
        question(["1970-01-01T00:00:03.000000125Z"])
    with pytest.raises(ValueError, match="correct its year"):
        question(["9999-12-31T23:59:59.9999999999Z"])
    question(["2044-01-26T00:00:00Z"])
    assert "in the future" in caplog.text


def test_a_leap_second_is_no_overlap(caplog):
    question(["2016-12-31T23:59:59Z", "2016-12-31T23:59:60Z", "2017-01-01T00:00:00Z"])
    assert not caplog.text


@QUICK
@given(st.integers(0, 59), st.sampled_from([0.0, 1e-7, 1e-5]) | st.floats(1e-12, 1e-4) | st.floats(1e-4, 0.999))
def test_times_as_gnu_radio_writes_them(second, fraction_s):
    start = Instant.parse(f"{MINUTE}{second:02d}" + f"{fraction_s:.17g}Z".replace("0.", "."))
    assert (start.second, float(start.after_s)) == (Label.parse(f"{MINUTE}{second:02d}Z"), fraction_s)


@pytest.mark.parametrize("seconds", ["01.25e-07Z", "001.25e+07Z", "001.25Z", "0012Z", "00.5 GPS", "00.1.2Z"])
def test_an_unclear_time_is_not_guessed(seconds):
    with pytest.raises(ValueError, match="is not a time"):
        Instant.parse(MINUTE + seconds)


@QUICK
@given(st.text("0123456789.,e-+Z: ", max_size=12))
def test_any_text_is_a_time_within_its_second_or_is_refused(seconds):
    with suppress(ValueError):
        assert 0 <= Instant.parse(f"{MINUTE}00{seconds}").after_s < 1
