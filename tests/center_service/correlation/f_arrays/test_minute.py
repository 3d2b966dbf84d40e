"""Accuracy of a minute's points, strong and weak. The benchmarks hold the same over many minutes."""

from dataclasses import replace

import numpy as np
import pytest

from geotdoa.center_service.correlation.f_arrays import linking
from geotdoa.center_service.correlation.settings import CorrelationSettings
from geotdoa.common.wgs84 import LIGHT_M_S
from geotdoa.simulator.network import PUBLISHED, DailyLoop, SimulatedNetwork
from geotdoa.simulator.signal import Transponder
from support import published_correlator
from support.scenes import (
    FIVE,
    MINUTE,
    THREE,
    TWO,
    calibrated,
    capture,
    captures,
    correlated,
    errors_m,
    faults_of,
    rms,
    some,
    with_station,
)


def test_each_second_agrees_with_the_published_method():
    files = captures(TWO.with_receivers(trigger_jitter=True, es_n0_db=12))
    ours_m = [point.raw_diff_m for point in correlated(TWO, files, seconds=True).points]
    assert np.ptp(ours_m) > 3
    assert ours_m == pytest.approx(
        published_correlator.raw_diffs_m(files["mykolaiv"], files["kharkiv"]), abs=0.4
    )


@pytest.mark.parametrize("offset_samples", [0.0, 0.25, 0.5, 0.75])
def test_no_bias_between_samples_even_for_a_wide_signal(offset_samples):
    still = replace(TWO, position_at=DailyLoop(13, 0, 0), transponder=Transponder("8psk", 30e6, 0.2))
    network = with_station(still, "kharkiv", hardware_delay_m=offset_samples * LIGHT_M_S / 50e6)
    network = network.with_receivers(es_n0_db=20)
    (error_m,) = errors_m(network, calibrated(network, correlated(network, captures(network)).points))
    assert abs(error_m) < 0.04


def test_radios_whose_roundings_keep_in_step_do_not_look_precise():
    files = captures(TWO, range(6))  # no jitter shows
    radios = [replace(file, start_rounding_samples=1) for file in files.values()]
    (exact,), (rounded,) = (
        correlated(TWO, each, CorrelationSettings(min_count=5)).points for each in (files, radios)
    )
    tick_m = LIGHT_M_S / 50e6
    assert exact.sigma_m < 0.1 and rounded.sigma_m == pytest.approx(tick_m * np.sqrt(2 / 12 / 6), rel=0.01)


def test_crystal_errors_are_measured_and_applied():
    network = FIVE.with_receivers("kharkiv", "ventspils", rate_error_ppm=40)
    network = network.with_receivers("rivne", rate_error_ppm=-40)
    result = correlated(network, captures(network, range(30)))
    assert [point.rate_ppm for point in result.points] == pytest.approx([40, 0, -40, 40], abs=6)
    assert np.abs(errors_m(network, calibrated(network, result.points, rates_known=False))).max() < 0.25
    assert all(point.misclosure_m < 0.1 for point in result.points)
    assert faults_of(result) == {}


@pytest.mark.parametrize(("es_n0_db", "inclination_deg"), [(-4, 0.04), (-4, 3), (0, 0.04), (8, 12)])
def test_weak_or_moving_signals_give_points_with_a_true_sigma(es_n0_db, inclination_deg):
    network = replace(THREE, position_at=DailyLoop(inclination_deg=inclination_deg))
    network = network.with_receivers(es_n0_db=es_n0_db, trigger_jitter=True)
    result = correlated(network, captures(network, range(60)))
    points = calibrated(network, result.points)
    assert len(points) == 2
    assert all(p.count >= 55 and 0.25 < p.sigma_m < 0.8 for p in points)
    assert np.all(np.abs(errors_m(network, points)) < [3 * p.sigma_m for p in points])
    assert faults_of(result) == {}


@pytest.mark.parametrize("es_n0_db", [-1, 8])
def test_sigma_matches_the_scatter_of_single_seconds(es_n0_db):
    network = THREE.with_receivers(es_n0_db=es_n0_db)
    points = calibrated(network, correlated(network, captures(network, range(60)), seconds=True).points)
    assert rms(errors_m(network, points) / [p.sigma_m for p in points]) == pytest.approx(1, abs=0.25)


def test_seconds_after_a_fade_are_left_out_of_a_sum():
    weak = TWO.with_receivers(es_n0_db=-2)
    files = [
        capture(weak, "mykolaiv", range(60)),
        capture(weak, "kharkiv", range(25)),
        capture(weak.with_receivers(es_n0_db=-np.inf), "kharkiv", range(25, 60)),
    ]
    (point,) = correlated(weak, files).points
    assert 22 <= point.count <= 28


def test_noise_gives_nothing_even_with_the_same_glitch_in_every_record():
    files = captures(THREE.with_receivers(es_n0_db=-np.inf), range(30))
    for file in files.values():
        file.f[:, 5:9] = 10 * file.k_round
    result = correlated(THREE, files)
    assert result.points == ()
    assert faults_of(result) == {name: {"no_signal"} for name in files}


def test_outliers_are_left_out():
    bad = [2, 3, 11, 17]
    files = [
        capture(TWO, "mykolaiv", range(20)),
        capture(TWO, "kharkiv", [s for s in range(20) if s not in bad]),
        capture(with_station(TWO, "kharkiv", hardware_delay_m=13.9 + 20), "kharkiv", bad),
    ]
    points = calibrated(TWO, correlated(TWO, files).points)
    assert [p.count for p in points] == [16]
    assert abs(errors_m(TWO, points)[0]) < 0.15


def test_the_gates_are_settings():
    files = captures(TWO.with_receivers(trigger_jitter=True))
    assert len(correlated(TWO, files).points) == 1
    assert correlated(TWO, files, CorrelationSettings(min_count=13)).points == ()
    strict = correlated(TWO, files, CorrelationSettings(max_scatter_m=1))
    assert (strict.points, faults_of(strict)) == ((), {"kharkiv": {"scatter"}})


@pytest.mark.parametrize("count", [1, 2, 3])
def test_very_few_seconds_do_not_claim_to_be_precise(count):
    result = correlated(TWO, captures(TWO, range(count)), CorrelationSettings(min_count=1))
    assert [p.sigma_m for p in result.points] == pytest.approx([2.45 / count**0.5], rel=0.05)


@pytest.mark.parametrize("trouble", ["absent", "noise", "few seconds", "weak"])
def test_another_station_stands_in_for_a_poor_reference(trouble):
    files = captures(THREE, range(24))
    if trouble == "absent":
        del files["mykolaiv"]
    elif trouble == "few seconds":
        files["mykolaiv"] = some(files["mykolaiv"], range(5))
    else:
        level_db = -np.inf if trouble == "noise" else -8
        files["mykolaiv"] = capture(THREE.with_receivers(es_n0_db=level_db), "mykolaiv", range(24))
    points = calibrated(THREE, correlated(THREE, files).points)
    assert {p.reference for p in points} == {"kharkiv"}
    assert {p.station for p in points} == {"mukacheve"} | ({"mykolaiv"} if trouble == "weak" else set())
    good = [p for p in points if p.station == "mukacheve"]
    assert good[0].count == 24
    assert abs(errors_m(THREE, good)[0]) < 0.15


def test_repeats_splits_and_order_change_nothing():
    files = captures(THREE)
    whole = correlated(THREE, files)
    parts = [some(file, rows) for file in files.values() for rows in (range(7), range(5, 12), range(7))]
    assert correlated(THREE, reversed(parts)) == whole


def test_baselines_grow_linearly_and_dead_stations_do_not_get_in_the_way(monkeypatch):
    stations = [replace(PUBLISHED[i % 4], name=f"s{i:02d}") for i in range(16)]
    dead = [f"s{i:02d}" for i in range(5)]
    network = SimulatedNetwork(stations).with_receivers(samples=2048).with_receivers(*dead, es_n0_db=-np.inf)
    tracked, real = [], linking.track
    monkeypatch.setattr(linking, "track", lambda *pair: tracked.append(pair) or real(*pair))
    points = calibrated(network, correlated(network, captures(network, range(10), MINUTE)).points)
    assert len(points) == 10
    assert np.abs(errors_m(network, points)).max() < 0.5
    assert len(tracked) <= 4 * 11
