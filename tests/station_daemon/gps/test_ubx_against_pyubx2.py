"""Our UBX, both ways, against pyubx2 and against real receivers."""

import calendar
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyubx2 import GET, POLL, SET, UBX_CONFIG_DATABASE, UBXMessage, UBXReader

from geotdoa.common.wgs84 import Position
from geotdoa.station_daemon.gps import ubx
from geotdoa.station_daemon.gps.settings import GpsSettings
from geotdoa.station_daemon.gps.stream import Splitter
from geotdoa.station_daemon.gps.ubx_settings import settings_for
from geotdoa.station_daemon.gps.ubx_timing import UbxDecoder

LOGS = ["u-blox-m8t-time.log", "ublox-zed-f9t-ubx_nmea_l5.log", "ublox-lea-4t.log", "pygpsdata-ALL.log"]
FIXED = GpsSettings("ublox", cable_delay_s=80e-9, lat_deg=-33.9, lon_deg=-70.5, height_m=500.0)
FIXED_CM = [round(100 * metres) for metres in FIXED.position.fixed_m]


def packet_of(raw):
    return raw[2:4] + raw[6:-2]


def read(data):
    """Each UBX message that pyubx2 finds, as our packet and as its own object."""
    messages = UBXReader(io.BytesIO(data), protfilter=2, quitonerror=0)
    return [(packet_of(raw), message) for raw, message in messages if message]


def made(name, **fields):
    return packet_of(UBXMessage(name[:3], name, GET, **fields).serialize())


def reports_of(packets, **options):
    decoder = UbxDecoder(0, **options)
    return [report for packet in packets for report in decoder.feed(packet, 0.0)] + decoder.flush()


def assert_same(ours, theirs):
    name = theirs.identity
    if name == "NAV-SAT":
        fields = "elev", "azim", "prRes", "svUsed"
        rows = [[getattr(theirs, f"{field}_{n + 1:02}") for field in fields] for n in range(theirs.numSvs)]
        assert np.array(ours.satellites) == pytest.approx(np.array(rows))
    elif name.startswith("NAV"):
        assert ours.time_of_week_s == theirs.iTOW / 1e3
    if name in ("NAV-TIMEUTC", "NAV-PVT"):
        second = theirs.sec if name == "NAV-TIMEUTC" else theirs.second
        unix_s = calendar.timegm((theirs.year, theirs.month, theirs.day, theirs.hour, theirs.min, second))
        assert ours.utc == (unix_s, second, theirs.nano / 1e9)
    if name in ("NAV-POSLLH", "NAV-PVT"):
        assert list(vars(ours.position).values()) == pytest.approx(
            [theirs.lat, theirs.lon, theirs.height / 1e3]
        )
    if name in ("NAV-POSECEF", "NAV-SOL"):
        assert 100 * ours.position.fixed_m == pytest.approx([theirs.ecefX, theirs.ecefY, theirs.ecefZ], abs=0.1)
    if name in ("NAV-STATUS", "NAV-SOL", "NAV-PVT"):
        assert ours.fix == (theirs.fixType if name == "NAV-PVT" else theirs.gpsFix)
    if name in ("NAV-TIMEGPS", "NAV-SOL"):
        assert ours.week == theirs.week
    if name in ("NAV-TIMEGPS", "NAV-TIMELS"):
        assert ours.leap.offset_s == (theirs.leapS if name == "NAV-TIMEGPS" else theirs.currLs)
    if name == "NAV-STATUS":
        assert ours.uptime_s == theirs.msss / 1e3
    if name == "TIM-TP":
        q_err_s = None if theirs.qErrInvalid else theirs.qErr / 1e12
        assert ours == (theirs.towMS / 1e3, theirs.timeBase, q_err_s, not theirs.TpNotLocked)
    if name == "MON-VER":
        assert ours == ("NEO-M9N", 32.01, "SPG 4.04")


@pytest.mark.parametrize("name", LOGS)
def test_real_logs_are_read_alike(shared_data, name):
    data, splitter = (shared_data / "gnss" / name).read_bytes(), Splitter()
    found = [message for at in range(0, len(data), 61) for message in splitter.feed(data[at : at + 61])]
    theirs = read(data)
    assert [packet for packet in found if isinstance(packet, bytes)] == [packet for packet, _ in theirs]
    known = [(ours, message) for packet, message in theirs if (ours := ubx.parse(packet)) is not None]
    assert len(known) >= 10
    for ours, message in known:
        assert_same(ours, message)


@pytest.mark.parametrize(
    ("name", "fields", "expected"),
    [
        ("TIM-SVIN", {"active": 1}, (True,)),
        ("TIM-SVIN", {"valid": 1}, (False,)),
        ("MON-HW", {"jammingState": 2, "aStatus": 4}, (2, 4, False)),
        (
            "MON-RF",
            {"nBlocks": 2, "jammingState_01": 1, "jammingState_02": 3, "antStatus_01": 3},
            (3, 3, False),
        ),
        ("SEC-SIG", {"version": 1, "jammingState": 2, "spoofingState": 2}, (2, 0, True)),
        ("SEC-SIG", {"version": 2, "jammingState": 3, "spoofingState": 1}, (3, 0, False)),
        ("SEC-SIG", {"version": 2, "spoofingState": 3}, (0, 0, True)),
        ("TIM-TP", {"towMS": 4999, "qErr": -7, "TpNotLocked": 1}, (5, False, -7e-12, False)),
    ],
)
def test_states_that_no_log_holds(name, fields, expected):
    assert ubx.parse(made(name, **fields)) == expected


def test_spoofing_and_leap_seconds():
    assert [ubx.parse(made("NAV-STATUS", spoofDetState=n)).spoofing for n in range(4)] == [0, 0, 1, 1]
    leap = {"currLs": 18, "validCurrLs": 1, "lsChange": 1, "timeToLsEvent": 90, "validTimeToLsEvent": 1}
    assert ubx.parse(made("NAV-TIMELS", srcOfCurrLs=2, **leap)).leap == (18, True)
    assert ubx.parse(made("NAV-TIMELS", srcOfCurrLs=0, **leap)).leap.offset_s is None


def test_a_survey_that_falls_silent_has_ended(shared_data):
    packets = [packet for packet, _ in read((shared_data / "gnss/u-blox-m8t-time.log").read_bytes())]
    first, *_, last = reports_of([made("TIM-SVIN", active=1), *packets])
    assert "survey" in first.alarms and "survey" not in last.alarms


def test_q_err_has_the_sign_and_the_second_that_a_real_m8t_shows(shared_data):
    """The pulse falls on an edge of the receiver's 48 MHz clock, and TIMEGPS gives the true time of one."""
    messages = read((shared_data / "gnss/u-blox-m8t-time.log").read_bytes())
    edges_s = np.array([m.fTOW / 1e9 for _, m in messages if m.identity == "NAV-TIMEGPS"])[1:]
    corrections_s = np.array([report.correction_s for report in reports_of(p for p, _ in messages)])[1:]

    def scatter_s(pulses_s):
        turns = np.exp(2j * np.pi * 48e6 * (pulses_s - edges_s))
        return np.sqrt(-2 * np.log(abs(turns.mean()))) / (2 * np.pi * 48e6)

    assert scatter_s(-corrections_s) < 0.6e-9
    for wrong_s in corrections_s, np.roll(-corrections_s, 1), np.roll(-corrections_s, -1):
        assert scatter_s(wrong_s) > 1.5e-9


def test_without_tim_tp_a_log_is_read_but_no_record_is_made(shared_data):
    packets = [packet for packet, _ in read((shared_data / "gnss/u-blox-m8t-time.log").read_bytes())]
    assert sum(report.usable for report in reports_of(packets, strict=True)) == 150
    packets = [packet for packet in packets if packet[:2] != ubx.TIM_TP]
    assert sum(report.usable for report in reports_of(packets)) == 151
    assert {report.alarms for report in reports_of(packets, strict=True)} == {("no_qerr",)}


def test_ten_epochs_a_second_by_gps_time_alone_across_the_week():
    packets = []
    for tenth in range(-15, 21):
        week, time_ms = divmod(2400 * 604_800_000 + 100 * tenth, 604_800_000)
        packets += [
            made("NAV-SOL", iTOW=time_ms, week=week, gpsFix=3, gpsfixOK=1, wknSet=1, towSet=1),
            made("NAV-TIMEGPS", iTOW=time_ms, week=week, leapS=18, towValid=1, weekValid=1, leapSValid=1),
        ]
    labels = [report.label.iso for report in reports_of(packets) if report.usable]
    assert labels == [f"2026-01-03T23:59:{second}Z" for second in range(41, 45)]


def keys_set(settings):
    names = {key: name[4:] for name, (key, _) in UBX_CONFIG_DATABASE.items()}
    values = {}
    for setting in settings_for(42.01, settings):
        command = setting.mend(b"")
        theirs = UBXReader.parse(ubx.frame(command), msgmode=SET)
        items = {name: value for name, value in vars(theirs).items() if name.startswith("CFG_")}
        assert command == packet_of(UBXMessage.config_set(1, 0, list(items.items())).serialize())
        assert setting.query == (packet_of(UBXMessage.config_poll(0, 0, list(items)).serialize()),)
        values |= {names[UBX_CONFIG_DATABASE[name][0]]: value for name, value in items.items()}
    return values


def test_the_keys_that_we_set():
    messages = [
        "NAV_POSLLH",
        "NAV_STATUS",
        "NAV_TIMEUTC",
        "NAV_TIMELS",
        "TIM_TP",
        "TIM_SVIN",
        "MON_RF",
        "SEC_SIG",
    ]
    on = [f"MSGOUT_UBX_{name}_{port}" for name in messages for port in ("UART1", "USB")]
    on += [
        "RATE_NAV",
        "ITFM_ENABLE",
        "TP_PULSE_LENGTH_DEF",
        "TP_TP1_ENA",
        "TP_SYNC_GNSS_TP1",
        "TP_USE_LOCKED_TP1",
    ]
    on += ["TP_ALIGN_TO_TOW_TP1", "TP_POL_TP1", "SIGNAL_GPS_L5_ENA", "SIGNAL_HEALTH_L5"]
    off = [
        "UART1OUTPROT_NMEA",
        "USBOUTPROT_NMEA",
        "SIGNAL_SBAS_ENA",
        "TP_USER_DELAY_TP1",
        "TP_PULSE_DEF",
        "TP_LEN_TP1",
    ]
    off += ["TP_TIMEGRID_TP1", "TMODE_POS_TYPE"]
    assert keys_set(FIXED) == dict.fromkeys(on, 1) | dict.fromkeys(off, 0) | {
        "RATE_MEAS": 1000,
        "NAVSPG_DYNMODEL": 2,
        "NAVSPG_UTCSTANDARD": 3,
        "TP_ANT_CABLEDELAY": 80,
        "TP_PERIOD_TP1": 10**6,
        "TP_PERIOD_LOCK_TP1": 10**6,
        "TP_LEN_LOCK_TP1": 10**5,
        "TMODE_MODE": 2,
        "TMODE_FIXED_POS_ACC": 1000,
        **{f"TMODE_ECEF_{axis}": cm for axis, cm in zip("XYZ", FIXED_CM, strict=True)},
    }
    survey = {"TMODE_MODE": 1, "TMODE_SVIN_MIN_DUR": 1800, "TMODE_SVIN_ACC_LIMIT": 30000}
    assert keys_set(GpsSettings("ublox")).items() >= survey.items()


def test_an_f9_is_asked_for_l2_along_with_l5():
    poll = UBXMessage.config_poll(0, 0, ["CFG_SIGNAL_GPS_L5_ENA", "CFG_SIGNAL_GPS_L2C_ENA"])
    assert (packet_of(poll.serialize()),) in [setting.query for setting in settings_for(29.2, FIXED)]


@pytest.mark.parametrize(
    ("settings", "time_mode"),
    [
        (FIXED, {"timeMode": 2, "lla": 0, "ecefXOrLat": FIXED_CM[0], "ecefZOrAlt": FIXED_CM[2]}),
        (GpsSettings("ublox", cable_delay_s=80e-9), {"timeMode": 1, "svinMinDur": 1800, "svinAccLimit": 3000}),
    ],
)
def test_the_old_messages_mend_a_real_receivers_replies(shared_data, settings, time_mode):
    replies = [packet for packet, _ in read((shared_data / "gnss/pygpsdata-ALL.log").read_bytes())]
    replies.append(made("CFG-TMODE2", timeMode=0))
    pulse = {"antCableDelay": 80, "userConfigDelay": 0, "freqPeriodLock": 10**6, "pulseLenRatioLock": 10**5}
    expected = {
        "CFG-PRT": {"outUBX": 1, "outNMEA": 0, "inUBX": 1},
        "CFG-RATE": {"measRate": 1000, "navRate": 1},
        "CFG-SBAS": {"enabled": 0, "range": 0, "diffCorr": 0},
        "CFG-NAV5": {"dyn": 1, "dynModel": 2, "utc": 1, "utcStandard": 3},
        "CFG-ITFM": {"enable": 1, "bbThreshold": 3, "cwThreshold": 15, "algorithmBits": 0x16B156},
        "CFG-TP5": pulse | {"active": 1, "isFreq": 0, "alignToTow": 1, "polarity": 1, "gridUtcGnss": 0},
        "CFG-TMODE2": time_mode,
    }
    for setting, (name, fields) in zip(settings_for(22, settings), expected.items(), strict=False):
        assert UBXReader.parse(ubx.frame(setting.query[0]), msgmode=POLL).identity.startswith(name)
        reply = next(filter(setting.is_reply, replies))
        command = setting.mend(reply) or reply
        assert vars(UBXReader.parse(ubx.frame(command), msgmode=SET)).items() >= fields.items()
        assert setting.mend(command) is None


@given(st.sampled_from([bytes([c, i]) for c in (1, 10, 13, 39) for i in range(64)]), st.binary(max_size=100))
def test_any_payload_is_framed_and_decoded_without_error(kind, payload):
    assert kind + payload in Splitter().feed(b"\xb5" + ubx.frame(kind + payload))
    for report in reports_of([kind + payload]):
        assert report.position is None or isinstance(report.position, Position)
