import json
import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from geotdoa.common.capture import Share
from geotdoa.common.schedule import (
    Assignment,
    Period,
    Schedule,
    ScheduledCarrier,
    ScheduleError,
    decode_schedule,
    digest,
    encode_schedule,
)
from geotdoa.common.times import DAY_S, Label

START = Label.parse("2027-03-01T00:00:00Z")
TUNINGS = (
    ScheduledCarrier("a", 11541e6, "vertical", (1270.0, 15.0, 100.0, -50.0)),
    ScheduledCarrier("b", 11.0e9, None, (-215.0, 0.0)),
    ScheduledCarrier("c", 3.9e9, "left", (0.0, 0.0)),
)
SCHEDULE = Schedule(
    "rīga",
    START.time_s,
    START.time_s + 15 * DAY_S,
    (
        Period(START.time_s, TUNINGS, (0, 1, 0, 1, 0, 2, 0, 2)),
        Period(START.time_s + DAY_S, (), ()),
        Period(START.time_s + 2 * DAY_S, TUNINGS[:1], (0, 0, 0, 0)),
    ),
)
DATA = encode_schedule(SCHEDULE)
BANDS = tuple(ScheduledCarrier(None, 10712e6 + 22e6 * n, "vertical", (1270.0, 0.0)) for n in range(55))
SWEEP = replace(SCHEDULE, periods=(Period(START.time_s, BANDS, tuple(range(55))), SCHEDULE.periods[2]))


def at(minutes, second=0):
    return SCHEDULE.at(Label(START.minute + minutes, second))


def signed(document):
    body = json.dumps(document).encode()
    return f"geotdoa-schedule 1 {digest(body)}\n".encode() + body


def test_format_1_opens_and_is_what_is_written():
    stored = (Path(__file__).parents[1] / "fixtures" / "schedule-1" / "schedule").read_bytes()
    assert decode_schedule(stored, "rīga") == SCHEDULE
    assert stored == DATA


def test_format_2_opens_and_is_what_is_written_for_bands():
    stored = (Path(__file__).parents[1] / "fixtures" / "schedule-2" / "schedule").read_bytes()
    assert decode_schedule(stored, "rīga") == SWEEP
    assert stored == encode_schedule(SWEEP) and stored.startswith(b"geotdoa-schedule 2 ")


def test_a_band_has_whole_minutes_which_count_from_1970_whatever_the_schedules_age():
    older = Schedule("a", 0, DAY_S, (replace(SWEEP.periods[0], start_s=0),))
    for minute in range(START.minute, START.minute + 60):
        told = {schedule.at(Label(minute, second)) for schedule in (SWEEP, older) for second in (0, 30, 60)}
        assert told == {
            Assignment(None, BANDS[minute % 55].frequency_hz, "vertical", 1270e-6, Share(60, 1 / 55))
        }


@pytest.mark.parametrize(
    ("other", "words"), [(TUNINGS[0], "both targets and bands"), (BANDS[0], "two tunings")]
)
def test_a_band_shares_its_period_only_with_other_bands(other, words):
    period = Period(START.time_s, (BANDS[0], other), (0, 1, 0, 1))
    with pytest.raises(ScheduleError, match=words):
        decode_schedule(encode_schedule(replace(SCHEDULE, periods=(period,))), "rīga")


def test_each_second_has_its_target_and_the_targets_share():
    assert "".join(at(m, s).target for m in (0, 1) for s in (0, 14, 15, 30, 59, 60)) == "aababbaacacc"
    assert (at(0).share, at(1, 15).share, at(2880).share) == (Share(30, 1.0), Share(30, 0.5), Share(60, 1.0))
    assert at(0, 0) == at(0, 44) and at(1440) is None and at(-2).target == "a"


@pytest.mark.parametrize(("days", "drift_us"), [(3, 3.0), (15, 15.0), (400, 15.0)])
def test_the_delay_swings_on_after_the_end_but_stops_drifting(days, drift_us):
    angle_rad = 2 * math.pi * (days * DAY_S + 30) / 86164.1
    expected_us = 1270 + drift_us + 100 * math.cos(angle_rad) - 50 * math.sin(angle_rad)
    assert 1e6 * at(days * 1440).pps_delay_s == pytest.approx(expected_us, abs=0.1)
    assert SCHEDULE.is_old(START.time_s + days * DAY_S) == (days > 8)


@given(place=st.integers(0, len(DATA) - 1), change=st.integers(1, 255))
def test_any_cut_and_any_changed_byte_is_refused(place, change):
    for data in (DATA[:place], DATA[:place] + bytes([DATA[place] ^ change]) + DATA[place + 1 :]):
        with pytest.raises(ScheduleError):
            decode_schedule(data, "rīga")


def test_a_newer_format_and_another_stations_schedule_are_named():
    with pytest.raises(ScheduleError, match=r"format 3 is newer .* upgrade"):
        decode_schedule(DATA.replace(b" 1 ", b" 3 ", 1), "rīga")
    with pytest.raises(ScheduleError, match="of rīga, not of odesa"):
        decode_schedule(DATA, "odesa")


def places(node):
    for key in range(len(node)) if isinstance(node, list) else node if isinstance(node, dict) else ():
        yield node, key
        yield from places(node[key])


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3), st.lists, max_leaves=3
)


@given(data=st.data(), value=VALUES, delete=st.booleans())
def test_whatever_passes_the_reader_can_be_followed(data, value, delete):
    document = json.loads(DATA.partition(b"\n")[2])
    found = list(places(document))
    node, key = found[data.draw(st.integers(0, len(found) - 1))]
    node[key] = value
    if delete:
        del node[key]
    with suppress(ScheduleError):
        schedule = decode_schedule(signed(document), "rīga")
        for minute in (0, 1, 1440, 2880):
            for second in range(0, 61, 15):
                told = schedule.at(Label(START.minute + minute, second))
                assert told is None or (abs(told.pps_delay_s) <= 0.25 and 1e8 <= told.frequency_hz <= 1e11)
