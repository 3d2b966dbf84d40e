"""The sentences against pynmea2, and the driver on its emulator."""

import math
from dataclasses import replace

import pynmea2
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geotdoa.common.times import parse_time, to_unix
from geotdoa.simulator.emulators import nmea as emulator
from geotdoa.simulator.emulators.world import Fault
from geotdoa.station_daemon.gps import nmea
from geotdoa.station_daemon.gps.nmea import NmeaDecoder
from geotdoa.station_daemon.gps.stream import Splitter
from support.receiver_watch import watch
from support.station_rig import SITE

NEW_YEAR_S = parse_time("2028-01-01")


def assert_read_alike(text):
    ours, theirs = nmea.parse(text), pynmea2.parse("$" + text)
    time = theirs.timestamp
    assert ours.time_of_day_s == pytest.approx(
        3600 * time.hour + 60 * time.minute + time.second + time.microsecond / 1e6
    )
    if ours.kind in ("RMC", "ZDA"):
        assert ours.midnight_s == to_unix(theirs.datestamp)
    if ours.kind != "ZDA":
        assert (ours.position.lat_deg, ours.position.lon_deg) == pytest.approx(
            (theirs.latitude, theirs.longitude)
        )
    if ours.kind in ("RMC", "GGA", "GLL"):
        assert ours.has_fix == (theirs.status == "A" if ours.kind == "RMC" else theirs.is_valid)
    if ours.kind in ("GGA", "GNS"):
        assert ours.position.height_m == pytest.approx(float(theirs.altitude) + float(theirs.geo_sep))


@pytest.mark.parametrize("name", ["firefly-II.log", "ublox-neo-m9n-nmea.log", "ublox-zed-f9t-ubx_nmea_l5.log"])
def test_real_sentences_are_read_as_pynmea2_reads_them(shared_data, name):
    found = Splitter().feed((shared_data / "gnss" / name).read_bytes())
    texts = [text for text in found if isinstance(text, str) and text[2:5] in ("RMC", "GGA", "GLL", "ZDA")]
    assert len(texts) >= 27
    for text in texts:
        assert_read_alike(text)


def test_gns_and_the_emulators_sentences_are_read_as_pynmea2_reads_them():
    assert_read_alike("GNGNS,101112.40,3349.0337,S,01843.9282,E,NA,07,1.1,115.4,33.3,,")
    for kind in "RMC", "GGA", "ZDA":
        assert_read_alike("GA" + emulator.sentence(kind, (2027, 3, 4, 10, 0, 7), 0.2, SITE))


def test_a_height_above_the_geoid_alone_is_no_height():
    assert math.isnan(nmea.parse("GPGGA,101112,3349.03,S,01843.92,E,1,07,1.1,115.4,M,,M,,").position.height_m)


def test_a_zda_that_names_the_next_pulse_does_not_date_it():
    decoder, reports = NmeaDecoder(0), []
    for second in range(10, 15):
        reports += decoder.feed(f"GPRMC,1000{second},A,5000.0,N,03614.0,E,,,040327,,", second + 0.1)
        reports += decoder.feed(f"GPZDA,1000{second + 1},04,03,2027,,", second + 0.2)
    assert [report.heard_s - report.label.second for report in reports] == pytest.approx([0.1] * 4)


FIELDS = st.sampled_from(["", "A", "N", "E", "1", "nan", "1e999", "235960", "5000.0", "311216", "9999", "-1"])


@settings(max_examples=30)
@given(st.lists(st.tuples(st.sampled_from(["RMC", "GGA", "GNS", "GLL", "ZDA"]), st.lists(FIELDS, min_size=9))))
def test_any_fields_are_decoded_without_error(sentences):
    decoder = NmeaDecoder(0)
    for kind, fields in sentences:
        assert all(r.label or not r.usable for r in decoder.feed(",".join(["GP" + kind, *fields]), 0.0))


@pytest.mark.parametrize("model", emulator.MODELS)
def test_a_warm_start_is_trusted_within_seconds_at_any_speed(bench, model):
    good = watch(bench, "nmea", 20, model=model, cable_delay_s=80e-9).good
    assert good.keys() >= set(range(5 if model == "gpsdo" else 12, 20))
    assert list(vars(good[19].position).values()) == pytest.approx(list(vars(SITE).values()), abs=1e-6)


def test_a_cold_start_is_waited_out(bench):
    good = watch(bench, "nmea", 830, "cold-start:0:750").good
    assert min(good) > 750 and good.keys() >= set(range(820, 830))


@pytest.mark.parametrize("size", [1, 2])
def test_a_cold_start_while_the_receiver_is_unplugged_is_waited_out(bench, size):
    assert max(watch(bench, "nmea", 60, "gps-unplugged:10:10", f"cold-start:11:700:{size}").good) < 11


@pytest.mark.parametrize("fault", ["holdover", "gps-reset", "gps-unplugged", "serial-lag", "late-packets"])
def test_other_trouble_is_over_within_seconds(bench, fault):
    assert watch(bench, "nmea", 40, f"{fault}:10:15").good.keys() >= {8, 36, 37, 38, 39}


def test_a_leap_second_that_is_shown_costs_nothing(bench):
    seen = watch(bench, "nmea", 20, start_s=NEW_YEAR_S - 9.7, world={"leap_before_s": NEW_YEAR_S})
    assert seen.good.keys() >= set(range(5, 20)) and seen.good[10].label.second == 60
    assert [seen.good[second].count - seen.good[9].count for second in (10, 11)] == [1, 2]


@pytest.mark.parametrize("shows", ["23:59:59", "00:00:00", "late"])
def test_a_leap_second_that_is_not_shown_is_waited_out(bench, shows):
    model = replace(emulator.MODELS["gpsdo"], leap_shows=shows)
    seen = watch(bench, "nmea", 810, model=model, start_s=NEW_YEAR_S - 9.7, world={"leap_before_s": NEW_YEAR_S})
    assert seen.good.keys() >= {8, 805}


def test_a_receiver_that_got_its_fix_while_the_pc_was_booting_is_not_trusted_before_its_almanac(bench):
    """Both came on a minute ago, and its UTC is two seconds ahead until 12.5 minutes have passed."""
    good = watch(bench, "nmea", 770, Fault("cold-start", -60, 750), world={"pc_started_s": -60}).good
    assert 690 < min(good) < 765
