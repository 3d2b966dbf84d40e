"""Every later version must open the database of the first release. Never write the fixture again.

`process` and `backup` made it from two simulated minutes of three stations, a heartbeat and a cut file.
"""

import shutil
from dataclasses import replace
from datetime import date
from pathlib import Path

import pytest
from geotdoa.center_service.runner.publisher import own_basis

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.products.day import fit_span
from geotdoa.center_service.store.points import stored_points
from geotdoa.center_service.store.reader import read_store
from geotdoa.center_service.store.writer import Store
from geotdoa.common.config import load_config
from support.center import NETWORK, START, TARGET

FIXTURE = Path(__file__).parents[2] / "fixtures" / "store-1"


@pytest.mark.parametrize("open_store", [read_store, Store])
def test_schema_1(tmp_path, open_store):
    shutil.copy(FIXTURE / "store.sqlite", tmp_path)
    config = load_config(FIXTURE / "center.toml", CenterConfig)
    with open_store(tmp_path) as store:
        points = list(stored_points(config, store, TARGET, 0, 2e9))
        assert [(p.station, p.count) for p in points] == [("kharkiv", 10), ("mukacheve", 10)] * 2
        for p in points:
            assert p.range_diff_m == pytest.approx(
                NETWORK.true_range_diff_m(p.station, p.reference, p.time_s), abs=0.5
            )
        assert store.stations()["kharkiv"].health.problems == {"gps_unlocked": "no satellites"}
        assert store.capture("kharkiv", START).target == TARGET
        assert len(store.station_minutes(TARGET, 0, 2e9)) == 6
        assert store.days(TARGET)[date(2024, 3, 10)].state == "too_little_data"
        assert ("files_rejected", "kharkiv", "cut", 1) in [count[:4] for count in store.counts()]


@pytest.mark.parametrize("open_store", [read_store, Store])
def test_schema_2(tmp_path, open_store):
    """`process`, the schedules and `backup` made it from a minute of two radios on two targets, and a scope."""
    shutil.copy(FIXTURE.with_name("store-2") / "store.sqlite", tmp_path)
    with open_store(tmp_path) as store:
        assert [record.target for record in store.captures("kharkiv", START)] == [TARGET, "hotbird"]
        assert [len(list(store.raw_points(target))) for target in (TARGET, "hotbird")] == [2, 1]
        assert store.minutes_ratios("hotbird", 0, 2e9) == {(START.minute, n): 0.5 for n in store.radios()}
        assert store.radios() == {"kharkiv", "mukacheve"} and store.stations()["mykolaiv"].fixed_delay_s == 0
        assert store.seats() == {TARGET: 0, "hotbird": 1}
        assert store.anchors()[TARGET] == (NETWORK.station("mykolaiv").position, 0.0)


def test_an_upgrade_and_a_carrier_leave_a_days_basis_as_release_0_1_0_had_it(tmp_path):
    shutil.copy(FIXTURE / "store.sqlite", tmp_path)
    config, day = load_config(FIXTURE / "center.toml", CenterConfig), date(2024, 3, 10)
    target = replace(config.target[TARGET], frequency_hz=11541e6, polarisation="vertical")
    with Store(tmp_path) as store:
        config = replace(config, target={TARGET: target})
        assert (
            own_basis(config, store, TARGET, day, fit_span(day, config.pipeline, 2e9, target))
            == "c445514a2171e983806a10dbb4191602"
        )
