"""Literal bytes come from a real ThunderBolt, or were worked out from Trimble's guide apart from this code."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from geotdoa.common.times import Label, parse_time
from geotdoa.station_daemon.gps import tsip
from geotdoa.station_daemon.gps.settings import GpsSettings
from geotdoa.station_daemon.gps.tsip import TimingDecoder
from geotdoa.station_daemon.gps.utc import Labeller, unroll

REAL = bytes.fromhex("10 8f ab 00 07 f0 a0 07 39 00 10 10 03 10 10 20 00 14 06 07 df 10 03")
PACKETS = st.lists(st.sampled_from(b"\x10\x03\x00\xab"), max_size=20).map(lambda data: b"\x8f" + bytes(data))


def test_a_real_packet_with_a_false_end_inside():
    (packet,) = tsip.Framer().feed(b"# noise\n" + REAL)
    assert tsip.PrimaryTiming.parse(packet) == (520352, 1849, 16, 3, 16, 32, 0, 20, 6, 2015)


@pytest.mark.parametrize(
    ("offset_us", "wire"),
    [
        (1270, "10 8e 4a 01 00 00 3f 54 ce c4 1d d1 a2 1f 43 96 00 00 10 03"),
        (-215, "10 8e 4a 01 00 00 bf 2c 2e 33 ef f1 95 03 43 96 00 00 10 03"),
        (3, "10 8e 4a 01 00 00 3e c9 2a 73 71 10 10 e4 54 43 96 00 00 10 03"),
    ],
)
def test_the_command_that_moves_the_pulse(offset_us, wire):
    assert tsip.frame(tsip.PpsSettings(1, 0, offset_us / 1e6, 300.0).command) == bytes.fromhex(wire)


@given(st.lists(PACKETS, max_size=5), st.integers(1, 30))
def test_packets_come_out_however_the_stream_is_cut(packets, size):
    framer, stream = tsip.Framer(), b"".join(map(tsip.frame, packets))
    assert [p for at in range(0, len(stream), size) for p in framer.feed(stream[at : at + size])] == packets


@given(st.binary(max_size=400) | st.lists(st.sampled_from(b"\x10\x03\x8f"), max_size=9).map(bytes))
def test_noise_costs_at_most_the_next_packet(garbage):
    assert tsip.Framer().feed(garbage + REAL + REAL)[-1] == tsip.Framer().feed(REAL)[0]


def test_no_flipped_bit_in_a_time_packet_gives_another_time():
    (packet,) = tsip.Framer().feed(REAL)
    labels = set()
    for bit in range(8 * len(packet)):
        decoder = TimingDecoder(GpsSettings())
        damaged = (int.from_bytes(packet) ^ 1 << bit).to_bytes(len(packet))
        labels |= {report.label for report in decoder.feed(damaged, 0) + decoder.flush()}
    assert labels == {None, Label.parse("2035-02-03T00:32:16Z")}  # the default floor rolls it on


@given(st.binary(min_size=67, max_size=67))
def test_any_status_is_decoded_to_a_possible_position_or_none(status):
    decoder = TimingDecoder(GpsSettings())
    decoder.feed(tsip.Framer().feed(REAL)[0], 0)
    (report,) = decoder.feed(b"\x8f\xac" + status, 0)
    assert abs(report.position.lat_deg) <= 90 if report.position else not report.usable


def test_the_rollover_of_2017():
    floor_s = parse_time("2015-01-01")
    assert unroll(int(parse_time("1997-12-14")), floor_s) == parse_time("2017-07-30")
    assert unroll(int(floor_s), floor_s) == floor_s
    assert unroll(int(parse_time("1997-12-14")), parse_time("2030-01-01")) == parse_time("2037-03-15")


def seconds_around(midnight, offsets, pending):
    """The labels from 23:59:58 on, by a receiver that gives these UTC offsets."""
    labeller, first_s = Labeller(), int(parse_time(midnight)) - 2 + 17
    labels = [labeller.label(first_s + n, offset_s, pending, 0) for n, offset_s in enumerate(offsets)]
    return [label and label.second for label in labels]


@pytest.mark.parametrize(
    ("midnight", "offsets", "pending", "expected"),
    [
        ("2017-01-01", [17, 17, 17, 18, 18], True, [58, 59, 60, 0, 1]),
        ("2017-01-01", [17, 17, 18, 18, 18], True, [58, 59, 60, 0, 1]),
        ("2017-01-01", [17, 17, 18, 18, 18], False, [58, 59, 60, 0, 1]),
        ("2017-01-01", [17, 17, 17, 17, 18], True, [58, 59, 60, None, 1]),
        ("2017-01-01", [17, 17, 17, 17, 17], False, [58, 59, 0, 1, 2]),
        ("2016-10-01", [17, 17, 17, 17, 17], True, [58, 59, 0, 1, 2]),
        ("2017-01-01", [17, 16, 16, 16, 16], True, [58, None, None, 2, 3]),
    ],
)
def test_labels_at_midnight(midnight, offsets, pending, expected):
    assert seconds_around(midnight, offsets, pending) == expected


def test_a_start_in_the_middle_of_a_leap_gives_no_label():
    assert Labeller().label(int(parse_time("2017-01-01")) + 17, 17, True, 0) is None


def test_a_repeated_23_59_59_is_a_leap_second_even_with_no_notice():
    labeller, midnight_s = Labeller(), int(parse_time("2017-01-01")) + 17
    said = [(-2, 17, 58), (-1, 17, 59), (0, 17, 59), (1, 18, 0)]
    assert [labeller.label(midnight_s + n, offset, False, shown).second for n, offset, shown in said] == [
        58,
        59,
        60,
        0,
    ]
