from dataclasses import replace
from datetime import UTC, datetime

import pytest

from geotdoa.center_service.commands.options import placed_stations
from geotdoa.center_service.network.stations import Change, Station
from geotdoa.center_service.store.positions import allowing_for_places, misplaced_stations
from geotdoa.center_service.store.reader import read_store
from geotdoa.center_service.store.records import CaptureRecord, Report
from geotdoa.center_service.store.writer import Store
from geotdoa.common.health import Health
from geotdoa.common.times import DAY_S, Label
from geotdoa.common.wgs84 import Position
from support.center import make_config

HOME, AWAY = Position(50.0, 36.0, 160.0), Position(50.001, 36.0, 160.0)  # 111 m apart


@pytest.fixture
def center(tmp_path):
    """A config with one station, whose files report `positions`, one a minute from minute 1000."""

    def build(station, positions):
        config = replace(make_config(tmp_path), reference=None, station={"a": station} if station else {})
        with Store(config.data_dir) as store, store.transaction():
            store.note_report(Report("a", "t", 0.0, False, Health(), HOME), 0.0)
            for minute, position in enumerate(positions, 1000):
                store.add_capture(CaptureRecord("a", Label(minute, 0), "t", 1, b""), position)
        return config

    return build


def position_at(config, minute, span=(0, 1e6)):
    return placed_stations(config, *span)["a"].at(minute * 60).position


def position_warnings(config, *span):
    with read_store(config.data_dir) as store:
        return {one.station: one.warning for one in misplaced_stations(store, config.station, 30.0, *span)}


def test_a_move_is_dated_and_a_glitch_is_not_a_move(center):
    glitch = Position(51.0, 36.0, 0.0)
    config = center(
        Station(hardware_delay_m=2.0), [glitch, *[HOME] * 20, glitch, None, *[HOME] * 20, *[AWAY] * 20]
    )
    assert [position_at(config, minute) for minute in (0, 1021, 1042, 1043)] == [HOME, HOME, HOME, AWAY]
    (station,) = placed_stations(config, 0, 1e6).values()
    assert len(station.change) == 1 and station.at(1e6).hardware_delay_m == 2.0
    assert position_at(config, 9000, (5e5, 6e5)) == AWAY
    assert position_at(config, 0, (0, 60)) == HOME


def test_a_configured_position_wins_from_its_date(center):
    change = Change(since=datetime.fromtimestamp(1010 * 60, UTC), lat_deg=1.0, lon_deg=2.0, height_m=3.0)
    config = center(Station(change=(change,)), [HOME] * 20 + [AWAY] * 20)
    assert [position_at(config, minute) for minute in (1009, 1030)] == [HOME, Position(1.0, 2.0, 3.0)]


def test_a_heartbeat_locates_a_station_that_the_config_does_not_list(center):
    assert position_at(center(None, []), 0) == HOME


def test_without_a_store_nothing_is_located_or_made(tmp_path):
    config = replace(make_config(tmp_path), reference=None, station={"a": Station()})
    assert position_at(config, 0) is None and position_warnings(config, 0, 1e6) == {}
    assert not config.data_dir.exists()


def test_a_move_that_is_dated_too_late_is_noticed(center):
    late = Change(since=datetime.fromtimestamp(1025 * 60, UTC), **vars(AWAY))
    config = center(Station(**vars(HOME), change=(late,)), [HOME] * 20 + [AWAY] * 40)
    assert "111 m" in position_warnings(config, 0, 1e6)["a"]
    assert position_warnings(config, 1025 * 60, 1e6) == {}


def test_a_warning_names_the_distance_only_for_the_span_that_disagrees(center):
    config = center(Station(**vars(HOME)), [replace(HOME, height_m=170.0)] * 20 + [AWAY] * 20)
    assert position_warnings(config, 0, 1020 * 60) == position_warnings(config, 5e5, 6e5) == {}
    assert "111 m" in position_warnings(config, 0, 1e6)["a"]
    assert "lat_deg = 50.001000" in position_warnings(config, 0, 1e6)["a"]


@pytest.mark.parametrize(
    ("swapped_days", "calibrated_day", "widened_days"),
    [
        ([3], None, range(3, 30)),
        ([3], 3, []),
        ([3], 5, [3, 4]),  # the station still reports the swap after the calibration
        ([3, 20], 5, [3, 4, *range(20, 30)]),
        ([0], None, []),  # before its first file
    ],
)
def test_another_receiver_at_the_same_place_widens_the_delay_until_a_new_one_is_given(
    tmp_path, swapped_days, calibrated_day, widened_days
):
    since = calibrated_day and datetime.fromtimestamp(calibrated_day * DAY_S, UTC)
    changes = (Change(since=since, hardware_delay_m=2),) if since else ()
    stated = {"a": Station(**vars(HOME), hardware_delay_sigma_m=1, change=changes)}
    with Store(tmp_path) as store, store.transaction():
        for hour in reversed(range(30 * 24)):  # a backlog comes newest first
            is_told = any(0 < hour - 24 * day + (day == 0) <= 7 * 24 for day in swapped_days)
            health = Health({"timing_changed": "replaced"} if is_told else {})
            store.note_report(Report("a", "t", hour * 3600 + 59, True, health, HOME), 0.0)
            store.add_capture(CaptureRecord("a", Label(hour * 60, 0), "t", 1, b""), HOME)
        for day in range(30):
            stations, remarks = allowing_for_places(store, stated, 30.0, day * DAY_S, (day + 1) * DAY_S)
            sigma_m = stations["a"].at((day + 0.5) * DAY_S).delay_sigma_m
            assert sigma_m == pytest.approx((1 + 100 / 3) ** 0.5 if day in widened_days else 1), day
            assert [remark.kind for remark in remarks] == ["timing_changed"] * (day in widened_days)
