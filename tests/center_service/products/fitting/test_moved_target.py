import shutil
from dataclasses import replace
from datetime import UTC, datetime

from geotdoa.center_service.formats.tdoa.tdoa_table import read_tdoa
from geotdoa.center_service.network.targets import Target, TargetChange
from geotdoa.center_service.products.day import Day
from geotdoa.center_service.products.fitting.entry import make_entry
from geotdoa.center_service.products.product import World
from geotdoa.center_service.store.points import stored_points
from geotdoa.center_service.store.reader import read_store
from geotdoa.common.times import DAY_S
from geotdoa.simulator.network import PUBLISHED, SimulatedNetwork
from geotdoa.simulator.truth import true_orbit
from support.center import START, TARGET, make_config, store_true_points


def test_a_table_that_spans_a_move_is_fitted_in_its_last_slot_alone(tmp_path):
    before = SimulatedNetwork(PUBLISHED)
    after = replace(before, position_at=true_orbit(33.0, START.time_s - 600, START.time_s + DAY_S).position_at)
    move = TargetChange(since=datetime.fromtimestamp(START.time_s, UTC), longitude_deg=33.0)
    config = replace(make_config(tmp_path, before), target={TARGET: Target(13.0, change=(move,))})
    store_true_points(config, range(-600, 0, 60), before)
    store_true_points(config, range(0, 1400, 40), after)
    with read_store(config.data_dir) as store:
        points = list(stored_points(config, store, TARGET, 0, 2e9))
    summary = make_entry(config, TARGET, points, tmp_path / "entry")
    assert summary.has_orbit and summary.box.slot_lon_deg == 33
    assert any("has moved" in warning for warning in summary.warnings)
    (config.catalog_dir / TARGET).mkdir(parents=True)
    shutil.copytree(tmp_path / "entry", config.catalog_dir / TARGET / "2024-03-09")
    with read_store(config.data_dir) as store:
        configs = config, replace(config, target={TARGET: Target(13.0)})
        moved, unmoved = (Day(World(each, store, 2e9), TARGET, "2024-03-10").inputs for each in configs)
    assert unmoved.earlier and not moved.earlier
    assert min(point.time_s for point in read_tdoa(tmp_path / "entry" / "tdoa.csv")) > START.time_s
