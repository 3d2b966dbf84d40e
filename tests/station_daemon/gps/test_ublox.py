from dataclasses import replace

import pytest

from geotdoa.common.errors import UsageError
from geotdoa.common.health import Health
from geotdoa.common.times import parse_time
from geotdoa.simulator.emulators.ublox import MODELS
from geotdoa.station_daemon.gps.settings import GpsSettings
from support.receiver_watch import watch
from support.station_rig import SITE

NEW_YEAR_S = parse_time("2028-01-01")


@pytest.mark.parametrize("position", [{}, vars(SITE)], ids=["survey", "fixed"])
@pytest.mark.parametrize("model", MODELS)
def test_a_ublox_is_set_up_and_each_pulse_is_corrected(bench, model, position):
    seen = watch(bench, "ublox", 45, model=model, cable_delay_s=80.4e-9, **position)
    assert seen.good.keys() >= set(range(19, 45))
    corrections_s = [report.correction_s for report in seen.good.values()]
    assert max(corrections_s) - min(corrections_s) > 0.4 * MODELS[model].sawtooth_s
    assert MODELS[model].name in seen.desk.gps.description and not seen.good[44].alarms
    state = seen.desk.receiver.emulator.memory.state()
    assert (state.nmea, state.utc_grid, state.time_mode) == (False, True, 2)


@pytest.mark.parametrize("model", ["m8t", "f9t"])
@pytest.mark.parametrize(
    "fault", ["holdover", "survey", "gps-reset", "cold-start", "gps-unplugged", "serial-lag", "late-packets"]
)
def test_trouble_stops_the_records_until_it_is_over(bench, model, fault):
    good = watch(bench, "ublox", 65, f"{fault}:20:20", model=model).good
    assert good.keys() >= {18, 62, 63, 64} and good.keys().isdisjoint(range(21, 39))


def test_the_wrap_of_its_uptime_is_no_restart(bench, caplog):
    def running_for_50_days(*faults, **keys):
        desk = bench(*faults, **keys)
        desk.receiver.emulator._started_s = 30 - 2**32 // 1000
        return desk

    assert watch(running_for_50_days, "ublox", 45, model="f9t").good.keys() >= set(range(18, 45))
    assert "restarted" not in caplog.text


@pytest.mark.parametrize("lag_s", [1, 2, 3, 4])
def test_a_line_that_lags_from_the_start_is_never_trusted(bench, lag_s):
    seen = watch(bench, "ublox", 150, f"serial-lag:0:999:{lag_s}")
    assert not any(report.usable for report in seen.reports) and len(seen.desk.receiver.commands) > 20


def test_opening_the_port_again_changes_no_setting(bench):
    desk = watch(bench, "ublox", 15).desk
    desk.receiver.commands.clear()
    desk.gps.open()
    while not any(report.usable for report in desk.gps.poll()):
        desk.clock.sleep(0.1)
    assert {command[2:4].hex() for command in desk.receiver.commands} == {"0a04", "068b", "0135"}


def test_a_setting_that_somebody_changes_is_put_back(bench):
    desk = watch(bench, "ublox", 15).desk
    memory = desk.receiver.emulator.memory
    memory.obey("068a", bytes.fromhex("00010000 01000530 e803"))
    assert memory.state().cable_delay_ns == 1000
    while desk.world.now() < 30:
        desk.gps.poll()
        desk.clock.sleep(0.1)
    assert memory.state().cable_delay_ns == 0


def test_a_leap_second_gets_its_label(bench):
    seen = watch(bench, "ublox", 30, start_s=NEW_YEAR_S - 19.7, world={"leap_before_s": NEW_YEAR_S})
    assert seen.good.keys() >= set(range(16, 30)) and seen.good[20].label.second == 60
    assert "leap_pending" in seen.good[16].alarms


@pytest.mark.parametrize("model", MODELS)
def test_jamming_and_spoofing_travel_in_the_files(rig, model):
    station = rig("jamming:25:3", "spoofing:70:3", model=model, pps_delay_s=0.0, gps=GpsSettings("ublox"))
    kept = station.seconds_kept(150)
    assert kept >= {26, 27, 28, 145} and kept.isdisjoint(range(70, 135))
    first, second, *_ = (Health.from_json(capture.health) for capture in station.captures())
    assert first.gps_alarms == ("jamming",) and not {"gps_unlocked"} & first.problems.keys()
    assert "spoofing" in second.gps_alarms and "spoofing" in second.problems["gps_unlocked"]


def test_a_receiver_with_no_time_mode_is_refused(bench):
    seen = watch(bench, "ublox", 6, model=replace(MODELS["m8t"], name="NEO-M8N", has_time_mode=False))
    assert "NEO-M8N does not take the settings for time mode" in seen.watcher.error


def test_firmware_without_leap_seconds_is_named_all_along_and_the_antenna_is_not_blamed(rig):
    station = rig(model=replace(MODELS["m8t"], protocol=16.0), pps_delay_s=0.0, gps=GpsSettings("ublox"))
    for time_s in range(12, 24):
        problems = station.run_to(time_s).station.monitor.health().problems
        assert "gps_unlocked" not in problems
        assert "NAV-TIMELS (firmware 2.30, protocol 16); upgrade its firmware" in problems["gps_silent"]
    station.bench.receiver.emulator.memory._has_timels = True  # the upgrade
    assert station.problems_at(45) <= {"dropping"} and station.outcomes["kept"]


@pytest.mark.parametrize(
    ("model", "bands"),
    [
        (MODELS["f10t"], ("L1", "L5")),
        (replace(MODELS["f9t"], uses_l2=False), ("L1", "L5")),
        (MODELS["f9t"], ("L1", "L2")),
    ],
    ids=["f10t", "f9t-with-l5", "f9t-with-l2"],
)
def test_a_receiver_with_two_bands_uses_gps_on_both(bench, model, bands):
    seen = watch(bench, "ublox", 20, model=model)
    assert 20 in seen.good and seen.desk.receiver.emulator.memory.state().gps_bands == bands


def test_a_receiver_that_does_not_answer_is_refused(bench):
    assert "answers no UBX" in watch(bench, "ublox", 17, model="gpsdo").watcher.error


@pytest.mark.parametrize("driver", ["ublox", "nmea"])
def test_a_scope_gets_no_delayed_pulse(bench, driver):
    with pytest.raises(UsageError, match=r"pps_delay_s is 0.00127, but .* use a \[radio\]"):
        bench(gps=GpsSettings(driver))


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"lat_deg": 1.0}, "lon_deg is missing"), ({"driver": "nmea", **vars(SITE)}, "cannot set a position")],
)
def test_a_position_is_whole_and_for_a_receiver_that_takes_one(keys, words):
    with pytest.raises(ValueError, match=words):
        GpsSettings(**keys)
