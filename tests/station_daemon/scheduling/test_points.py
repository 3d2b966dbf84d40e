"""From the center's schedule through emulated radios to points, against the simulator's geometry."""

from dataclasses import replace

import numpy as np
import pytest

from geotdoa.common.capture_file import read_capture
from geotdoa.common.schedule import TURN_S
from geotdoa.common.times import Label
from geotdoa.simulator.network import PUBLISHED, DailyLoop, thinned
from geotdoa.station_daemon.radio.pulses import Trim
from support import scenes
from support.center import START
from support.radio_network import network_of
from support.schedules import correlated_files, record_on_schedule, schedule_of

# Mykolaiv and Ventspils lie farthest apart from north to south.
INCLINED = replace(network_of(position_at=DailyLoop(inclination_deg=10)), stations=PUBLISHED[::4])


def errors_and_sigmas_m(network, results):
    points = scenes.calibrated(network, [point for result in results for point in result.points])
    return scenes.errors_m(network, points), np.array([point.sigma_m for point in points])


def test_ten_degrees_of_inclination_give_a_point_in_each_minute_of_a_sample(tmp_path):
    """`benchmarks.inclined` has the whole day. A trim of the rate costs some of the seconds."""
    record_on_schedule(tmp_path, {11541e6: INCLINED}, thinned(Label(START.minute + 5, 0), 1440, 17, every=180))
    errors_m, sigmas_m = errors_and_sigmas_m(INCLINED, correlated_files(tmp_path, INCLINED))
    assert len(errors_m) == 8 and scenes.rms(errors_m / sigmas_m) < 1.5


def test_a_weak_signal_is_found_at_the_fastest_drift_with_no_setting_raised(tmp_path):
    networks = {11541e6: INCLINED.with_receivers(es_n0_db=-4.0)}
    schedule = schedule_of(INCLINED.stations[1], networks)
    minutes = range(START.minute + 5, START.minute + 1440, 10)
    start = Label(max(minutes, key=lambda minute: abs(schedule.at(Label(minute, 0)).drift_m_s)), 0)
    true_m = [INCLINED.true_range_diff_m("ventspils", "mykolaiv", start.time_s + s) for s in (0, 60)]
    assert schedule.at(start).drift_m_s == pytest.approx(np.diff(true_m)[0] / 60, abs=0.5)
    record_on_schedule(tmp_path, networks, thinned(start, 1))
    errors_m, sigmas_m = errors_and_sigmas_m(INCLINED, correlated_files(tmp_path, INCLINED))
    assert len(errors_m) == 1 and abs(errors_m[0]) < 4 * sigmas_m[0]
    files = [read_capture(path) for path in tmp_path.rglob("*.zip")]
    assert not scenes.correlated(
        INCLINED, [file for file in files if file.seconds]
    ).points  # with no drift told


@pytest.mark.slow
def test_a_turns_points_have_no_bias_and_a_sigma_that_covers_their_error(tmp_path):
    networks = {11541e6 - n * 80e6: network_of(payload=n, target=f"sat-{n}") for n in range(4)}
    record_on_schedule(tmp_path, networks, thinned(Label(START.minute + 5, 0), 8))
    for network in networks.values():
        errors_m, sigmas_m = errors_and_sigmas_m(network, correlated_files(tmp_path, network))
        assert len(errors_m) >= 15 and scenes.rms(errors_m / sigmas_m) < 1 and abs(errors_m.mean()) < 0.2


@pytest.mark.parametrize(("cycle_minutes", "limit_m"), [(1, 0.05), (2, 0.05), (4, 0.05), (8, 0.05), (32, 0.1)])
def test_on_10_mhz_the_latchs_rounding_does_not_keep_step_with_a_targets_turns(cycle_minutes, limit_m):
    """A crystal wanders, but a locked radio could round alike in each turn of a target, for days on end."""
    seconds = (np.arange(0, 86400, 60 * cycle_minutes)[:, None] + np.arange(TURN_S)).ravel()
    for rate_hz in {Trim(f"station-{n}").rate_hz for n in range(40)}:
        roundings = (np.linspace(0, 1, 97)[:, None] + seconds * (rate_hz % 1)) % 1 - 0.5
        assert np.abs(roundings.mean(axis=1)).max() * 6.0 < limit_m  # a tick is 6 m
