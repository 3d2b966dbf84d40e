import tomllib
from dataclasses import replace

import numpy as np
import pytest

from geotdoa.center_service.cli import main
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.network.stations import Site
from geotdoa.center_service.tools.commissioning.side_by_side import from_one_set_up, from_three_set_ups
from geotdoa.common.config import load_config
from geotdoa.simulator.network import PUBLISHED, DailyLoop, SimulatedStation
from support.networks import START_S, TARGET
from support.procedures import DISHES, delayed_points, pasted, stated, write_set_ups

CONFIG = "[target.eutelsat-13b]\nlongitude_deg = 13\n" + "".join(
    f"[station.{station.name}]\nclock_wander_m = 0\n" for station in PUBLISHED
)
CABLES_M, LATE_TRIGGER_M = (30.0, 51.0), 7.1  # a delay of 13.9 m, as published for Kharkiv


@pytest.fixture(scope="module")
def set_ups(tmp_path_factory):
    return write_set_ups(tmp_path_factory.mktemp("kharkiv"), START_S, "kharkiv", CABLES_M, LATE_TRIGGER_M)


@pytest.fixture
def center(tmp_path, capsys):
    def center(command, *words, config=CONFIG, status=0):
        (tmp_path / "center.toml").write_text(config, "utf-8")
        assert main([command, *map(str, words), "--config", str(tmp_path / "center.toml")]) == status
        return capsys.readouterr()[status > 0]

    return center


@pytest.mark.parametrize("station", PUBLISHED[1:], ids=lambda station: station.name)
def test_three_set_ups_recover_the_published_delays(station, tmp_path, center):
    cables_m = 50.0, 50.0 + station.hardware_delay_m - 4.0
    folders = write_set_ups(tmp_path, START_S, station.name, cables_m, -4.0, seconds=15)
    snippet = center("calibrate", "side-by-side", *folders)
    keys = tomllib.loads(snippet)["station"][station.name]
    assert keys["hardware_delay_m"] == pytest.approx(station.hardware_delay_m, abs=0.15)
    assert 0.05 <= keys["hardware_delay_sigma_m"] < 0.15
    assert stated(snippet, "cable")[0] == pytest.approx(cables_m[1] - cables_m[0], abs=0.15)
    assert stated(snippet, "trigger")[0] == pytest.approx(-4.0, abs=0.15)
    ranges_m = [np.linalg.norm(TARGET.slot_m - dish.fixed_m) for dish in DISHES]
    assert stated(snippet, "dishes")[0] == pytest.approx(ranges_m[1] - ranges_m[0], abs=0.15)


def test_the_pasted_result_leaves_the_true_range_difference(set_ups, center):
    config = pasted(CONFIG, center("calibrate", "side-by-side", *set_ups))
    rows = [center("correlate", folder, config=config).split()[1].split(",") for folder in set_ups[:2]]
    assert float(rows[0][3]) == pytest.approx(-float(rows[1][3]), abs=0.15)


def test_delays_that_were_taken_out_of_a_table_are_put_back(set_ups, center, tmp_path):
    config = CONFIG.replace("mykolaiv]", "mykolaiv]\nhardware_delay_m = 2\nhardware_delay_sigma_m = 1")
    config += "[[station.kharkiv.change]]\nsince = 2020-01-01\nhardware_delay_m = -50\n"
    tables = [tmp_path / f"{n}.csv" for n in range(3)]
    for table, folder in zip(tables, set_ups, strict=True):
        table.write_text(center("correlate", folder, config=config))
    (tmp_path / "new.toml").write_text(config + center("calibrate", "side-by-side", *tables, config=config))
    kharkiv = load_config(tmp_path / "new.toml", CenterConfig).station["kharkiv"]
    assert kharkiv.at(START_S).hardware_delay_m == pytest.approx(15.9, abs=0.1)
    assert kharkiv.at(0).hardware_delay_m is None


def test_a_partner_that_is_not_the_reference_passes_on_its_error(set_ups, center):
    config = CONFIG.replace("kharkiv]", "kharkiv]\nhardware_delay_m = 20\nhardware_delay_sigma_m = 0.5")
    words = "--station", "mykolaiv", "--since", "2024-03-01"
    [change] = tomllib.loads(center("calibrate", "side-by-side", *set_ups, *words, config=config))["station"][
        "mykolaiv"
    ]["change"]
    assert change["since"].isoformat() == "2024-03-01T00:00:00+00:00"
    assert (change["hardware_delay_m"], change["hardware_delay_sigma_m"]) == pytest.approx((6.1, 0.5), abs=0.1)


@pytest.mark.parametrize(("configured_m", "is_far"), [(15.9, False), (13.9, True)])
def test_a_result_far_from_the_configured_delays_is_warned_of(set_ups, center, configured_m, is_far):
    config = CONFIG.replace("clock_wander_m", "hardware_delay_sigma_m = 0.1\nclock_wander_m")
    config = config.replace("mykolaiv]", "mykolaiv]\nhardware_delay_m = 2")
    config = config.replace("kharkiv]", f"kharkiv]\nhardware_delay_m = {configured_m}")
    assert ("WARNING: The result is" in center("calibrate", "side-by-side", *set_ups, config=config)) == is_far


def test_one_set_up_is_enough_if_the_dishes_positions_are_known(set_ups, center):
    partner, own = (vars(dish).values() for dish in DISHES)
    snippet = center("calibrate", "side-by-side", set_ups[0], "--dish", *own, "--partner-dish", *partner)
    value_m, sigma_m = stated(snippet, "delay")
    assert value_m == pytest.approx(13.9, abs=0.15)
    assert 0.14 < sigma_m < 0.25


def test_wrong_options_and_data_are_refused_with_their_cause(set_ups, center, tmp_path):
    (tmp_path / "empty").mkdir()
    far = tmp_path / "far.csv"
    far.write_text(
        "time,station,reference,range_diff_m,sigma_m,count\n2024-01-01,kharkiv,mykolaiv,381000,1,60\n"
    )
    for words, status, message in (
        (set_ups[:1], 2, "give --dish and --partner-dish"),
        (set_ups[:2], 2, "takes 1 or 3 DATA"),
        ([set_ups[0], *set_ups[:2]], 2, "the same data"),
        ([*set_ups, "--station", "karkiv"], 2, "did you mean kharkiv"),
        ([*set_ups, "--station", "rivne"], 2, "does not hold just one pair"),
        ([*set_ups, "--accuracy-m", 5], 2, "--accuracy-m has no meaning"),
        ([*set_ups[:2], far], 1, "far.csv does not show kharkiv and mykolaiv side by side"),
        ([tmp_path / "empty"], 1, "gives no normal points"),
    ):
        assert message in center("calibrate", "side-by-side", *words, status=status)


@pytest.mark.parametrize("wander_m", [0.0, 1.0])
def test_the_stated_errors_are_honest(wander_m):
    """One run of noise goes through all three set-ups, an hour each, with a blunder in it."""
    pair = [SimulatedStation(name, dish) for name, dish in zip("ab", DISHES, strict=True)]
    sites = {s.name: Site(**vars(s.position), clock_wander_m=wander_m) for s in pair}
    times_s = START_S + 180.0 * np.arange(60)
    truth = delayed_points(DailyLoop(), times_s, {"a": 0, "b": 0}, pair, white_m=0)
    scores = []
    for seed in range(80):
        noisy = delayed_points(
            DailyLoop(), times_s, {"a": 0, "b": 0}, pair, white_m=1, wander_m=wander_m, seed=seed
        )
        dishes_m, points = truth[0].range_diff_m, []
        for i, (point, true) in enumerate(zip(noisy, truth, strict=True)):
            plugged_m = (dishes_m + 21, -dishes_m + 21, dishes_m - 21)[i // 20] - 7.1 + 500 * (i == 5)
            points.append(replace(point, range_diff_m=point.range_diff_m - true.range_diff_m + plugged_m))
        three = from_three_set_ups([points[:20], points[20:40], points[40:]], sites, TARGET)
        one = from_one_set_up(points[:20], sites, TARGET, 1e-3)
        found = three.delay_m, three.cable_m, three.trigger_m, one.delay_m
        scores.append(
            [(m.value - true_m) / m.sigma for m, true_m in zip(found, (13.9, 21, 7.1, 13.9), strict=True)]
        )
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx(0.92, abs=0.25)
