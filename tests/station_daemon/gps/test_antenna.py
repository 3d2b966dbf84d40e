"""The real drivers on emulated receivers, whose pulses are late by the error of their fixed positions."""

import contextlib
import errno
import json
import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geotdoa.common.health import Health
from geotdoa.common.times import DAY_S, Label
from geotdoa.common.wgs84 import LIGHT_M_S, Position
from geotdoa.simulator.emulators.bench import MODELS
from geotdoa.simulator.emulators.world import Fault, Schedule
from geotdoa.station_daemon.capture.recorder import GpsWatcher
from geotdoa.station_daemon.config import StationConfig
from geotdoa.station_daemon.gps import antenna, ubx
from geotdoa.station_daemon.gps.antenna import FILE_NAME, OFFSET_EVERY_S, AntennaKeeper, read_antenna
from geotdoa.station_daemon.gps.drivers.ublox import antenna_offset_m
from geotdoa.station_daemon.gps.interface import Report
from geotdoa.station_daemon.gps.settings import GpsSettings
from geotdoa.station_daemon.gps.stream import Splitter
from support.station_rig import SITE

SAMPLE = Path(__file__).parents[2] / "fixtures/antenna-1.json"
F9T, M8T = (replace(MODELS[name], survey_seconds=60) for name in ("f9t", "m8t"))
TRIMBLE = MODELS["thunderbolt-e"]
FORGETFUL_TRIMBLE = replace(TRIMBLE, stores_position=False)


class Run:
    """One life of the daemon, on a receiver that has just been switched on."""

    def __init__(self, desk):
        self.desk, self.world, self._watcher = desk, desk.world, GpsWatcher(desk.gps, desk.clock)
        self.late_m = {}  # of each usable pulse, by the world's second

    def until(self, end_s):
        while (now := self.world.now()) < end_s:
            for report in self._watcher.poll():
                self.last, second = report, math.floor(now)
                if report.usable and (pulse := self.desk.receiver.first_edge(second - 0.1, second + 0.1)):
                    self.late_m[second] = (pulse.time_s + report.correction_s - second) * LIGHT_M_S
            self.desk.clock.sleep(0.2)
        return self

    @property
    def problems(self):
        return dict(self.last.problems)

    @property
    def worst_m(self):
        return max(map(abs, self.late_m.values()))


@pytest.fixture
def file(tmp_path):
    (tmp_path / "var").mkdir()
    return tmp_path / "var" / FILE_NAME


@pytest.fixture
def start(bench, file):
    def make(model, *faults, position=None, **world):
        driver = type(model).__module__.rpartition(".")[2]
        gps = GpsSettings(driver).at(position)
        return Run(bench(*faults, model=model, pps_delay_s=0.0, gps=gps, world={"survey_error_m": 3} | world))

    return make


def apart_m(one, other):
    return math.dist(one.fixed_m, other.fixed_m)


@pytest.mark.parametrize("model", [F9T, M8T, FORGETFUL_TRIMBLE], ids=["f9t", "m8t", "trimble"])
def test_the_first_survey_outlasts_power_cuts_of_the_receiver_and_of_the_station(start, model):
    first = start(model, "gps-reset:130:5").until(125)
    surveyed = first.last.position
    assert apart_m(surveyed, SITE) == pytest.approx(3, abs=0.1)
    for run in first.until(190), start(model, seed=1).until(50):
        assert run.last.usable and not run.problems
        assert apart_m(run.last.position, surveyed) < (0.3 if model is FORGETFUL_TRIMBLE else 0.02)


@pytest.mark.parametrize("moved_m", [25, 400, 8e3, 300e3])
@pytest.mark.parametrize("model", [F9T, M8T], ids=["f9t", "m8t"])
def test_a_ublox_that_was_moved_while_off_gives_no_pulse_from_its_old_position(start, model, moved_m):
    start(model).until(83)
    moved = start(model, antenna_moved_m=moved_m).until(390 if moved_m > 20e3 else 93)
    assert moved.last.usable and moved.worst_m < 3.1 and "has moved by" in moved.problems["timing_changed"]
    again = start(model, antenna_moved_m=moved_m, seed=1).until(20)
    assert again.last.usable and again.last.position == moved.last.position and again.problems == moved.problems


@pytest.mark.parametrize(("moved_m", "noticed_s"), [(25, 180), (400, 35)])
def test_a_ublox_that_is_moved_while_it_runs_surveys_anew(start, moved_m, noticed_s):
    run = start(F9T).until(400)
    run.world.antenna_moved_m = moved_m
    run.until(480 + noticed_s)
    assert max(second for second, late_m in run.late_m.items() if late_m > 3.1) < 400 + noticed_s
    assert run.last.usable and run.problems.keys() == {"timing_changed"}


def test_a_ublox_that_sees_too_few_satellites_is_checked_by_its_fixes(start):
    model = replace(F9T, satellites=4, survey_seconds=100)
    surveyed = start(model, position=SITE).until(65)
    assert surveyed.last.usable and surveyed.worst_m < 0.02 and not surveyed.problems
    moved = start(model, position=SITE, antenna_moved_m=400).until(60)
    assert not moved.late_m and "a survey is under way" in moved.problems["antenna_moved"]


def test_noisy_ranges_cost_few_records_and_never_the_position(start):
    run = start(replace(M8T, range_noise_m=15), position=SITE).until(900)
    assert len(run.late_m) > 800 and run.worst_m < 0.02 and not run.problems


@pytest.mark.parametrize("model", [F9T, TRIMBLE], ids=["f9t", "trimble"])
def test_a_height_above_the_sea_in_the_config_gives_way_to_a_survey_until_it_is_mended(start, model):
    wrong = replace(SITE, height_m=SITE.height_m - 45)
    run = start(model, position=wrong).until(130)
    assert run.last.usable and run.worst_m < 3.3 and "height_m = 1" in run.problems["antenna_moved"]
    assert "antenna_moved" in start(model, position=wrong).until(20).problems
    mended = start(model, position=SITE).until(20)
    assert mended.last.usable and mended.worst_m < 0.3 and not mended.problems


def test_an_antenna_that_is_put_back_gets_its_first_timing_back(start):
    surveyed = start(F9T).until(83).last.position
    start(F9T, antenna_moved_m=400, seed=1).until(93)
    assert start(F9T, seed=2).until(55).last.position == surveyed


@pytest.mark.parametrize(("moved_m", "noticed_s"), [(40, 620), (5e3, 5)])
def test_a_trimble_that_has_stored_an_earlier_site_surveys_anew(start, moved_m, noticed_s):
    start(TRIMBLE).until(15)
    run = start(TRIMBLE, antenna_moved_m=moved_m).until(noticed_s + 120)
    assert all(late_m < 3.1 for second, late_m in run.late_m.items() if second > noticed_s)
    assert run.last.usable and run.problems.keys() == {"timing_changed"}


def test_a_trimble_that_is_slow_to_lock_after_its_survey_is_not_made_to_survey_again(start):
    start(TRIMBLE).until(15)
    run = start(TRIMBLE, antenna_moved_m=5e3).until(50)
    while run.desk.receiver.emulator.position is None:
        run.until(run.world.now() + 0.1)
    run.world.faults = Schedule([Fault("holdover", run.world.now(), 20)])
    assert run.until(145).last.usable and run.worst_m < 3.1


def test_a_power_cut_during_a_trimbles_check_does_not_pass_for_its_end(start):
    start(TRIMBLE).until(15)
    run = start(TRIMBLE, "gps-reset:650:3", antenna_moved_m=40).until(790)
    assert run.last.usable and run.late_m[785] < 3.1


def test_the_check_of_a_trimble_that_has_not_moved_costs_under_a_minute(start):
    run = start(TRIMBLE).until(720)
    assert 650 < len(run.late_m) < 690 and run.worst_m < 0.3 and run.last.usable and not run.problems


@pytest.mark.parametrize("holds_position", [True, False])
def test_a_gpsdo_that_holds_a_new_survey_says_so(start, holds_position):
    model = replace(MODELS["gpsdo"], holds_position=holds_position)
    run = start(model, "gps-reset:620:2").until(615)
    assert not run.problems
    assert ("timing_changed" in run.until(1240).problems) == holds_position


def test_another_model_of_receiver_keeps_the_position_and_tells_the_center(start, rig):
    surveyed = start(M8T).until(83).last.position
    station = rig(model=F9T, pps_delay_s=0.0, gps=GpsSettings("ublox"))
    station.run_to(30).station.loop.close()
    (capture,) = station.captures()
    health = Health.from_json(capture.health)
    assert apart_m(capture.position, surveyed) < 0.02 and "timing_changed" in health.gps_alarms
    assert health.problems == {"timing_changed": "the u-blox NEO-M8T-0 was replaced by a u-blox ZED-F9T"}


@pytest.mark.parametrize(
    "damage", [b"", bytes(300), b"[" * 5000, SAMPLE.read_bytes()[:90], b'{"format": 2}'], ids=range(5)
)
def test_a_file_that_cannot_be_used_is_set_aside_and_the_new_survey_is_reported(start, file, damage):
    file.write_bytes(damage)
    start(F9T).until(10)  # the news outlasts a restart
    run = start(F9T).until(83)
    assert run.last.usable and "the first survey is lost" in run.problems["timing_changed"]
    assert (
        Path(f"{file}.bad").read_bytes() == damage
        and apart_m(read_antenna(file).position, run.last.position) < 0.02
    )


def test_a_survey_that_cannot_be_saved_is_reported_and_saved_later(start, file, monkeypatch):
    def read_only(*_):
        raise OSError(errno.EROFS, "Read-only file system")

    with monkeypatch.context() as patch:
        patch.setattr(antenna, "write_antenna", read_only)
        run = start(F9T).until(83)
    assert run.last.usable and "Read-only" in run.problems["disk_full"]
    assert not run.until(150).problems and apart_m(read_antenna(file).position, run.last.position) < 0.02


def test_a_file_of_format_1_opens(start, file):
    shutil.copy(SAMPLE, file)
    run = start(F9T).until(20)
    assert run.last.usable and apart_m(run.last.position, Position(50.0005101, 36.2370223, 161.52)) < 0.02


@given(st.data(), st.none() | st.floats() | st.text(max_size=3) | st.lists(st.floats() | st.integers()))
def test_any_value_in_the_file_is_used_or_refused(tmp_path_factory, data, value):
    document, path = json.loads(SAMPLE.read_text()), tmp_path_factory.getbasetemp() / FILE_NAME
    table = data.draw(st.sampled_from([document, document["position"]]))
    table[data.draw(st.sampled_from(sorted(table)))] = value
    path.write_text(json.dumps(document))
    with contextlib.suppress(ValueError):
        kept = read_antenna(path)
        assert np.isfinite(kept.position.fixed_m).all() if kept.position else document["position"] is None


def live_for_days(folder, offsets_m):
    """The problems after each day, with a power cut every six hours."""
    config = StationConfig("a", "b", data_dir=folder, gps=GpsSettings("ublox").at(SITE))
    rng = np.random.default_rng(1)
    for day, offset_m in enumerate(offsets_m):
        for time_s in range(day * DAY_S, (day + 1) * DAY_S, OFFSET_EVERY_S):
            if time_s % (6 * 3600) == 0:
                keeper = AntennaKeeper(config)
            ionosphere_m = [0, 0, 4 * math.sin(2 * math.pi * time_s / DAY_S)]
            keeper.note_offset(rng.normal(np.add(offset_m, ionosphere_m), 2), time_s)
            report = keeper.annotate(Report(time_s, Label.from_unix(time_s), time_s, SITE, True, True))
        yield dict(report.problems)


def test_a_move_of_three_metres_shows_within_a_day(tmp_path):
    before, still, after = live_for_days(tmp_path, [(1, 0, 2), (1, 0, 2), (4, 0, 2)])
    assert not before and not still and "shifted by" in after["antenna_moved"]


def test_a_position_that_was_always_nine_metres_off_shows_after_a_day(tmp_path):
    (problems,) = live_for_days(tmp_path, [(9, 0, 0)])
    assert "9 m from the position" in problems["antenna_moved"]


def test_a_change_is_reported_for_a_week(tmp_path):
    keeper = AntennaKeeper(StationConfig("a", "b", data_dir=tmp_path))
    keeper.note_receiver("one")
    keeper.note_receiver("another")
    reports = [Report(0, Label(1440 * day, 0), 0, SITE, True, True) for day in (100, 106, 108)]
    assert [bool(keeper.annotate(report).problems) for report in reports] == [True, True, False]


def real_offsets_m(path):
    packets = [packet for packet in Splitter().feed(path.read_bytes()) if packet[:2] == ubx.NAV_SAT]
    return np.array([antenna_offset_m(ubx.parse(packet).satellites) for packet in packets])


def test_real_residuals_tell_a_navigating_receiver_from_one_on_a_doubtful_position(shared_data):
    """The M8T's log is in time mode. Its true place is not known, but its ranges agree on another."""
    f9t_m = real_offsets_m(shared_data / "gnss/ublox-zed-f9t-ubx_nmea_l5.log")
    m8t_m = real_offsets_m(shared_data / "gnss/u-blox-m8t-time.log")
    assert np.linalg.norm(f9t_m, axis=1).max() < 8
    assert np.linalg.norm(m8t_m, axis=1).max() < 100 and abs(np.median(m8t_m[:, 0])) > 3 * m8t_m[:, 0].std()
