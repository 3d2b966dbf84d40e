"""Expected values are those of the data's own description, and of gpsd's output for the same streams."""

import bz2
import csv
import gzip
import io
import json
import lzma
import random
import re
from pathlib import Path

import numpy as np
import pytest
from pyubx2 import GET, UBXMessage

from geotdoa.common.times import parse_time
from geotdoa.simulator.emulators.nmea import framed
from geotdoa.station_daemon.cli import main
from geotdoa.station_daemon.commands import gps
from geotdoa.station_daemon.gps import tsip
from geotdoa.station_daemon.gps.settings import GpsSettings

SAMPLES = Path(__file__).parents[1] / "gps/samples"
NMEA = gzip.decompress((SAMPLES / "receiver.nmea.gz").read_bytes())


def table(capsys, *words):
    assert main(["gps", *map(str, words)]) == 0
    return list(csv.DictReader(io.StringIO(capsys.readouterr().out)))


@pytest.mark.parametrize(
    ("name", "first", "count", "position"),
    [
        ("thunderbolt.tsip", "2015-06-20T00:32:16Z", 105, ("-37.785246622", "145.125354516", "157.5485")),
        ("trimble-smtx.log", "2019-12-22T20:14:30Z", 30, ("41.339427963", "-75.706073822", "218.7084")),
        ("trimble-smtx-dr.log", "2024-02-18T22:22:48Z", 38, ("44.068849581", "-121.314076749", "1107.3751")),
    ],
)
def test_real_streams(capsys, shared_data, name, first, count, position):
    rows = table(capsys, "--replay", shared_data / "tsip" / name)
    assert list(rows[0]) == ["time", "lat_deg", "lon_deg", "height_m", "usable", "alarms"]
    assert [parse_time(row["time"]) - parse_time(first) for row in rows] == list(range(count))
    assert (rows[0]["lat_deg"], rows[0]["lon_deg"], rows[0]["height_m"]) == position
    unusable = [int(row["time"][-3:-1]) for row in rows if row["usable"] != "1"]
    assert unusable == ([*range(5, 22), 23] if "-dr" in name else [])


def test_times_agree_with_gpsd(capsys, shared_data):
    lines = (shared_data / "tsip/trimble-smtx.log.chk").read_text().splitlines()
    theirs = {parse_time(json.loads(line)["time"]) for line in lines if '"TPV"' in line and '"time"' in line}
    assert {
        parse_time(r["time"]) for r in table(capsys, "--replay", shared_data / "tsip/trimble-smtx.log")
    } == theirs


def test_not_before_moves_an_old_stream_on_and_says_so(capsys, caplog, shared_data):
    rows = table(capsys, "--replay", shared_data / "tsip/thunderbolt.tsip", "--not-before", "2020-01-01")
    assert rows[0]["time"] == "2035-02-03T00:32:16Z" and "--not-before" in caplog.text


@pytest.mark.parametrize(("content", "status"), [(b"", 1), (b"$GPGGA,123519\r\n", 1), (None, 2)])
def test_a_file_that_is_no_stream(capsys, tmp_path, content, status):
    if content is not None:
        (tmp_path / "log").write_bytes(content)
    assert main(["gps", "--replay", str(tmp_path / "log")]) == status
    assert str(tmp_path / "log") in capsys.readouterr().err


@pytest.mark.parametrize(
    "data",
    [(SAMPLES / "receiver.nmea.gz").read_bytes(), bz2.compress(NMEA), lzma.compress(NMEA, preset=0)],
    ids=["gzip", "bzip2", "xz"],
)
def test_a_packed_log_is_read_whatever_its_name(capsys, tmp_path, data):
    rows = replayed(capsys, tmp_path, data)
    assert [row["time"] for row in rows] == [f"2024-06-11T00:00:0{second}Z" for second in range(5)]


def test_an_impossible_speed_is_refused(capsys, tmp_path):
    assert main(["gps", "--port", str(tmp_path / "port"), "--baud", "9999999999"]) == 2
    assert "--baud must be at most" in capsys.readouterr().err


def heard_at_speed(data, ratio):
    """What a serial port makes of these bytes when it runs `ratio` times as fast as their sender."""
    bits = np.unpackbits(np.frombuffer(data, "u1")[:, None], axis=1, bitorder="little")
    line = np.pad(bits, ((0, 0), (1, 1)), constant_values=((0, 0), (0, 1))).ravel()
    heard, free_from = bytearray(), 0.0
    for start in np.flatnonzero(np.diff(line.astype(int), prepend=1) < 0):
        if start >= free_from and (free_from := start + 9.5 / ratio) < len(line):
            heard += bytes(
                np.packbits(line[(start + (np.arange(8) + 1.5) / ratio).astype(int)], bitorder="little")
            )
    return bytes(heard)


TIMELESS = {
    "raw-only": ((SAMPLES / "raw-only.ubx").read_bytes(), "sound UBX.*turn on NAV-PVT"),
    "tim-tp-only": (UBXMessage("TIM", "TIM-TP", GET, week=2318).serialize() * 5, "sound UBX.*turn on NAV-PVT"),
    "gsv-only": (framed("GPGSV,1,1,01,03,03,111,00") * 5, "sound NMEA.*turn on RMC"),
    "other-tsip": (tsip.frame(b"\x6d" + bytes(range(20))) * 5, "TSIP.*turn on 0x8F-AB"),
    "tsip-v1": ((SAMPLES / "tsip-v1.tsip").read_bytes(), "this is TSIP v1.* not supported"),
    "oncore": ((SAMPLES / "oncore.bin").read_bytes(), "may be another protocol.*Oncore"),
    "sirf": (bytes.fromhex("a0a2 0002 0b92 009d b0b3") * 5, "may be another protocol.*SiRF"),
    "hex-dump": (NMEA.hex(" ").encode(), "is text.*raw bytes"),
    "gpsd-json": (b'{"class":"TPV","mode":3}\n' * 5, "is JSON text.*raw bytes"),
    "empty": (b"", "is empty"),
    "too-fast": (heard_at_speed(NMEA * 5, 4), "wrong speed"),
    "too-slow": (heard_at_speed(NMEA * 20, 1 / 4), "wrong speed"),
    "unknown": (random.Random(0).randbytes(100_000), "another protocol, or recorded at the wrong speed"),
}


@pytest.mark.parametrize(("data", "message"), TIMELESS.values(), ids=TIMELESS)
def test_a_log_with_no_time_gets_its_own_cause(capsys, tmp_path, data, message):
    (tmp_path / "log").write_bytes(data)
    assert main(["gps", "--replay", str(tmp_path / "log")]) == 1
    said = capsys.readouterr().err.split("log: ", 1)[1]
    assert re.search(message, said) and ("speed" in said) == ("speed" in message)


def test_a_live_receiver_is_only_listened_to(capsys, bench, monkeypatch):
    desk = bench()
    monkeypatch.setattr(gps, "Clock", lambda: desk.clock)
    rows = table(capsys, "--port", desk.config.gps.port, "--count", 2)
    assert [row["time"] for row in rows] == ["2027-03-04T10:00:01Z", "2027-03-04T10:00:02Z"]
    assert not desk.receiver.commands


def test_a_delay_is_set_on_request(capsys, bench, monkeypatch):
    desk = bench(pps_delay_s=90e-6)
    monkeypatch.setattr(gps, "Clock", lambda: desk.clock)
    rows = table(capsys, "--port", desk.config.gps.port, "--count", 10, "--pps-delay-s", "90e-6")
    assert (rows[0]["usable"], rows[-1]["usable"]) == ("0", "1")
    assert desk.receiver.first_edge(9, 9.5).time_s == pytest.approx(9 + 90e-6, abs=1e-9)


GNSS = [
    ("u-blox-m8t-time.log", "2021-02-23T18:06:59Z", 151, (44.7654405, -68.8066651, 13.7)),
    ("ublox-zed-f9t-ubx_nmea_l5.log", "2025-07-31T19:33:42Z", 9, (44.0688538, -121.3141340, 1118.3)),
    ("ublox-lea-4t.log", "2009-01-28T20:35:44Z", 2, (53.5632541, -113.4395452, 635.5)),
    ("firefly-II.log", "2010-07-08T01:00:09Z", 23, (37.261015, -121.961165, None)),
    ("ublox-neo-m9n-nmea.log", "2020-07-11T22:38:45Z", 61, (38.110501, -122.626923, 52.3)),
]


def replayed(capsys, tmp_path, data, *words):
    (tmp_path / "log").write_bytes(data)
    return table(capsys, "--replay", tmp_path / "log", *words)


def rmc(time, date="040327", status="A", talker="GP"):
    return framed(f"{talker}RMC,{time},{status},5000.03,N,03614.22,E,0.0,,{date},,")


@pytest.mark.parametrize(("name", "last", "count", "position"), GNSS)
def test_real_streams_of_ubx_and_nmea(capsys, shared_data, name, last, count, position):
    rows = table(capsys, "--replay", shared_data / "gnss" / name)
    assert [parse_time(row["time"]) - parse_time(last) for row in rows] == list(range(1 - count, 1))
    assert {(row["usable"], row["alarms"]) for row in rows} == {("1", "")}
    lat_deg, lon_deg, height_m = list(rows[-1].values())[1:4]
    assert (float(lat_deg), float(lon_deg)) == pytest.approx(position[:2], abs=2e-7)
    assert (float(height_m) if height_m else None) == pytest.approx(position[2], abs=0.15)


def test_a_log_of_one_message_of_each_kind(capsys, shared_data):
    rows = table(capsys, "--replay", shared_data / "gnss/pygpsdata-ALL.log")
    assert [row["time"] for row in rows] == ["2021-11-12T16:52:46Z", "2021-11-12T16:52:59Z"]


@pytest.mark.parametrize(("name", "last", "count", "position"), [GNSS[0], GNSS[1], GNSS[4]])
def test_comments_and_damage_cost_few_rows(capsys, tmp_path, shared_data, name, last, count, position):
    data, draw = bytearray((shared_data / "gnss" / name).read_bytes()), random.Random(0)
    for _ in range(count):
        at = draw.randrange(len(data))
        data[at : at + draw.randrange(3)] = draw.choice([b"\xb5\x62\x01\x07\xff\x0f", b"$", draw.randbytes(2)])
    rows = replayed(capsys, tmp_path, b"# Name: a receiver\n#\n# Sends " + rmc("120000") + b"\n" + data)
    seconds = [parse_time(row["time"]) - parse_time(last) for row in rows]
    assert seconds == sorted(set(seconds) & set(range(1 - count, 1))) and len(seconds) >= 0.95 * count


def test_nmea_fills_the_seconds_that_ubx_lacks(capsys, tmp_path, shared_data):
    data = (shared_data / "gnss" / GNSS[1][0]).read_bytes()
    third = len(data) // 3
    data = data[:third] + data[third : 2 * third].replace(b"\xb5\x62", b"") + data[2 * third :]
    assert [row["time"][-3:-1] for row in replayed(capsys, tmp_path, data)] == [str(s) for s in range(34, 43)]


@pytest.mark.parametrize("rate_hz", [1, 5, 10, 20])
@pytest.mark.parametrize("early_s", [0, 0.001])
def test_a_row_for_each_whole_second_at_any_rate(capsys, tmp_path, rate_hz, early_s):
    times_s = [epoch / rate_hz - early_s for epoch in range(rate_hz // 2 + 1, 4 * rate_hz + 1)]
    rows = replayed(capsys, tmp_path, b"".join(rmc(f"1000{s:06.3f}", talker="BD") for s in times_s))
    assert [row["time"] for row in rows] == [f"2027-03-04T10:00:0{second}Z" for second in (1, 2, 3, 4)]


def test_a_leap_second_and_a_date_that_comes_seldom(capsys, tmp_path):
    times = "235959", "235960", "000000", "000001"
    fixes = [framed(f"GPGGA,{time},5000.03,S,03614.22,W,1,08,1.0,140.0,M,20.0,M,,") for time in times]
    rows = replayed(capsys, tmp_path, fixes[0] + framed("GPZDA,235959,31,12,2016,,") + b"".join(fixes[1:]))
    assert [row["time"][8:19] for row in rows] == ["31T23:59:59", "31T23:59:60", "01T00:00:00", "01T00:00:01"]
    assert list(rows[-1].values())[1:] == ["-50.000500000", "-36.237000000", "160.0000", "1", ""]


def test_a_cold_start_and_a_week_rollover(capsys, caplog, tmp_path):
    data = rmc("", "", "V") + rmc("000012", "060180", "V") + rmc("000013", "220899")
    rows = replayed(capsys, tmp_path, data)
    assert [(row["time"], row["usable"]) for row in rows] == [
        ("", "0"),
        ("", "0"),
        ("2019-04-07T00:00:13Z", "0"),
    ]
    assert rows[-1]["alarms"] == "cold_start" and "--not-before" in caplog.text


@pytest.mark.parametrize(("driver", "model"), [("ublox", "f10t"), ("nmea", "gpsdo-10hz")])
def test_other_live_receivers_are_found_at_their_speed(capsys, bench, monkeypatch, driver, model):
    desk = bench(model=model, pps_delay_s=0.0, gps=GpsSettings(driver))
    monkeypatch.setattr(gps, "Clock", lambda: desk.clock)
    rows = table(capsys, "--port", desk.config.gps.port, "--count", 3)
    assert [row["usable"] for row in rows] == ["1"] * 3 and not desk.receiver.commands
    rows = table(capsys, "--port", desk.config.gps.port, "--count", 10, "--driver", driver)
    assert (rows[0]["usable"], rows[-1]["usable"]) == ("0", "1")
    assert rows[-1]["time"] == desk.world.label(int(desk.world.now())).iso
