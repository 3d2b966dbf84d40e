from dataclasses import replace
from datetime import UTC, datetime

import pytest

from geotdoa.center_service.network.stations import Change, Station
from geotdoa.center_service.store.positions import allowing_for_places
from geotdoa.center_service.store.reader import read_store
from geotdoa.center_service.store.records import CaptureRecord
from geotdoa.center_service.store.writer import Store
from geotdoa.common.times import DAY_S, Label
from geotdoa.simulator.network import PUBLISHED
from support.center import START, TARGET, make_config, store_true_points

GPS = PUBLISHED[1].position
APART = vars(replace(GPS, height_m=GPS.height_m + 12))


def widened(config, *span):
    with read_store(config.data_dir) as store:
        return allowing_for_places(store, config.station, config.pipeline.position_tolerance_m, *span)


@pytest.mark.parametrize(
    ("keys", "variance_m2", "has_remark"),
    [
        ({}, 900 + 100 / 3, False),
        ({"antenna_distance_m": 0}, 900, False),
        ({"hardware_delay_sigma_m": 1}, 1, True),
        ({"hardware_delay_sigma_m": 1, "antenna_distance_m": 6}, 1 + 12, False),
        (vars(GPS), 900, False),
        (APART, 900 + 48, False),
        (APART | {"hardware_delay_m": 5}, 9 + 48, False),
        (APART | {"hardware_delay_sigma_m": 1}, 1, False),
        (APART | {"hardware_delay_sigma_m": 1, "antenna_distance_m": 9}, 1 + 3, False),
        (APART | {"antenna_distance_m": 15}, 900, False),
    ],
)
def test_the_doubt_about_a_dishs_place_widens_its_delay(tmp_path, keys, variance_m2, has_remark):
    config = replace(make_config(tmp_path), reference=None, station={"kharkiv": Station(**keys)})
    store_true_points(config, range(2))
    span = START.time_s, START.time_s + 120
    stations, remarks = widened(config, *span)
    assert stations["kharkiv"].at(START.time_s).delay_sigma_m ** 2 == pytest.approx(variance_m2)
    assert bool(remarks) == has_remark
    assert stations["kharkiv"].at(START.time_s).is_uncalibrated == (variance_m2 >= 900)


def higher(by_m):
    return replace(GPS, height_m=GPS.height_m + by_m)


def change(day, **keys):
    return Change(since=datetime.fromtimestamp(START.time_s + day * DAY_S, UTC), **keys)


@pytest.mark.parametrize(
    ("keys", "step_m", "scatter_m", "upsets_m"),
    [
        (vars(GPS), 0.5, 0, [0, 0, 0]),
        (vars(GPS), 3, 0, [0, 3, 3]),
        ({}, 3, 0, [0, 3, 3]),
        ({}, 3, 2, [0, 0, 0]),  # it navigates
        ({}, 500, 0, [0, 10, 10]),
        ({}, 500, 2, [0, 10, 10]),
        ({"change": (change(4, hardware_delay_m=2),)}, 3, 0, [0, 3, 0]),
        ({"change": (change(4, clock_wander_m=2),)}, 3, 0, [0, 3, 3]),
        (vars(GPS) | {"change": (change(3, **vars(higher(500))),)}, 500, 0, [0, 10, 10]),
        (vars(GPS) | {"change": (change(3, **vars(higher(500)), hardware_delay_m=2),)}, 500, 0, [0, 0, 0]),
    ],
)
def test_a_new_survey_or_a_move_widens_the_delay_until_a_new_one_is_given(
    tmp_path, keys, step_m, scatter_m, upsets_m
):
    """The receiver's position steps on day 3. `upsets_m` are those of days 2, 3 and 5."""
    station = Station(hardware_delay_sigma_m=1, **keys)
    config = replace(make_config(tmp_path), reference=None, station={"kharkiv": station})
    with Store(config.data_dir) as store, store.transaction():
        for n, minute in enumerate(range(0, 6 * 1440, 60)):
            position = higher(step_m * (minute >= 3 * 1440) + scatter_m * (n % 2))
            store.add_capture(
                CaptureRecord("kharkiv", Label(START.minute + minute, 0), TARGET, 1, b""), position
            )
    for first_day, expected in (2, dict(zip((2, 3, 5), upsets_m, strict=True))), (5, {5: upsets_m[-1]}):
        span = START.time_s + first_day * DAY_S, START.time_s + 6 * DAY_S
        stations, remarks = widened(config, *span)
        sigmas_m = [
            stations["kharkiv"].at(START.time_s + (day + 0.5) * DAY_S).delay_sigma_m for day in expected
        ]
        assert sigmas_m == pytest.approx([(1 + upset_m**2 / 3) ** 0.5 for upset_m in expected.values()])
        assert any(remark.kind == "timing_changed" for remark in remarks) == any(expected.values())
