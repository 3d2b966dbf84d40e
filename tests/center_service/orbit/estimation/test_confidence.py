"""Errors that hide in an orbit must not leave it `good` with a small sigma."""

import numpy as np
import pytest

from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.estimation import rounds
from geotdoa.center_service.orbit.estimation.fit import fit_orbit
from geotdoa.center_service.tools.commissioning.expected_accuracy import OrbitAnalysis
from geotdoa.common.times import DAY_S, parse_time
from geotdoa.common.wgs84 import Position
from geotdoa.simulator.measurements import MINUTE_NOISE_M, configured, normal_points
from geotdoa.simulator.network import PUBLISHED, DailyLoop, SimulatedStation
from support.campaign import fit_case
from support.orbit_cases import (
    OURS,
    SLOT,
    SP3_LONGITUDES_DEG,
    START_S,
    error_rtn_m,
    positions,
    real_orbit,
    simulated_fit,
    telstar,
    times_s,
    truth,
    turned_to,
)
from support.random_networks import daily_waves, points_from, real_clocks, repeated_daily

pytestmark = pytest.mark.slow

TIMES_S = times_s(days=3, every_min=5, start_s=parse_time("2019-04-07"))
REAL_SLOT = Target(SP3_LONGITUDES_DEG["J07"])


def real_fit(delays_m, bias_m, wander_m):
    """Three days of a real orbit, seen as the published stations see 13 E; and its error over its sigma."""
    stations = turned_to(REAL_SLOT.longitude_deg, PUBLISHED[: delays_m.shape[1]])
    noisy_m = delays_m + np.random.default_rng(0).normal(0, MINUTE_NOISE_M, delays_m.shape)
    places = {s.name: s.position for s in stations}
    points = points_from(real_orbit("J07"), TIMES_S, places, noisy_m, MINUTE_NOISE_M * 2**0.5)
    solution = fit_orbit(points, REAL_SLOT, configured(stations, bias_m=bias_m, wander_m=wander_m), OURS)
    return solution, np.linalg.norm(error_rtn_m(solution, real_orbit("J07"))) / np.linalg.norm(
        solution.sigma_rtn_m
    )


@pytest.mark.parametrize(("count", "wander_m"), [(4, None), (3, 0.7), (4, 0.7)])
def test_a_daily_wave_of_a_metre_at_each_station(shared_data, count, wander_m):
    waves_m = daily_waves(np.random.default_rng(0), TIMES_S, count) / 2**0.5
    solution, ratio = real_fit(waves_m, bias_m=0.3, wander_m=wander_m)
    assert (solution.status, solution.burns) == ("good", ()) and ratio < 3
    assert solution.sigma_rtn_m[2] > 100 and bool(solution.budget.unchecked) == (count == 3)


@pytest.mark.parametrize("station", range(4))
def test_a_daily_wave_that_is_all_of_the_wander_and_twice_that_at_one_station(shared_data, station):
    """The phases are the worst: the waves are those of an inclination, so that no residual shows them."""
    latitudes_deg = np.array([s.position.lat_deg for s in PUBLISHED[:4]])
    sizes_m = np.sign(latitudes_deg - latitudes_deg.mean()) * (1 + np.eye(4)[station])
    solution, ratio = real_fit(daily_waves(np.random.default_rng(0), TIMES_S, 1) * sizes_m, 0.1, 1.0)
    assert solution.status == "good" and ratio < 3


def test_more_days_do_not_widen_the_sigma_of_a_network_with_an_outpost():
    """Three stations stand in a line, so they cannot check the fourth. `plan` foretells the sigma."""
    places = [(46.0, 5.0), (46.2, 13.0), (46.2, 21.0), (54.0, 13.0)]
    stations = [SimulatedStation(f"s{i}", Position(*place, 100.0)) for i, place in enumerate(places)]
    fits = [
        simulated_fit(truth(days=3), times_s(days, 10), stations=stations, bias_m=0.1, wander_m=0.3)
        for days in (1, 2, 3)
    ]
    one_m, *more_m = (np.linalg.norm(fit.sigma_rtn_m) for fit in fits)
    assert max(more_m) < 1.2 * one_m and all(fit.budget.unchecked == ("s3",) for fit in fits)
    sites = configured(stations, bias_m=0.1, wander_m=0.3).values()
    planned_m, unchecked = OrbitAnalysis(sites, SLOT.slot_m, 2.6, 3, daily_share=1).with_margin()
    assert unchecked == [3] and 0.6 < more_m[-1] / np.linalg.norm(planned_m) < 1.1


def test_real_single_frequency_clocks(shared_data):
    solution, ratio = real_fit(
        repeated_daily(real_clocks("single-frequency-2025-10-17")[:, :5], TIMES_S), 0.1, 0.5
    )
    assert (solution.status, solution.burns) == ("good", ()) and 0.2 < ratio < 2.5


@pytest.mark.parametrize(("day", "wander_m"), [("2025-10-17", 0.1), ("2021-01-01", 0.15)])
def test_real_dual_frequency_clocks_state_25_metres_at_most(shared_data, day, wander_m):
    solution, ratio = real_fit(
        repeated_daily(real_clocks(f"dual-frequency-{day}")[:, :5], TIMES_S), 0.1, wander_m
    )
    assert solution.status == "good" and np.linalg.norm(solution.sigma_rtn_m) <= 25 and ratio < 3


@pytest.mark.parametrize("station", range(3))
def test_one_of_three_stations_drifts(shared_data, station):
    solution, ratio = real_fit(np.outer(3 * (TIMES_S - TIMES_S[0]) / DAY_S, np.eye(3)[station]), 0.3, 0.3)
    assert ratio < 3 and solution.burns == ()


@pytest.mark.parametrize("station", range(3))
def test_one_of_three_stations_is_300_metres_off(shared_data, station):
    solution, ratio = real_fit(np.outer(np.full(len(TIMES_S), 300.0), np.eye(3)[station]), 0.1, None)
    assert solution.status == "degraded" and ratio < 3
    assert "step" not in {finding.kind for finding in solution.findings}


@pytest.mark.parametrize(("count", "days", "wander_m"), [(5, 1, 0.1), (4, 3, None)])
def test_a_track_that_no_satellite_could_fly_is_not_good(count, days, wander_m):
    """It feels neither the Sun nor the Moon."""
    points = normal_points(DailyLoop(), times_s(days, every_min=10), PUBLISHED[:count])
    solution = fit_orbit(points, SLOT, configured(PUBLISHED[:count], bias_m=0.3, wander_m=wander_m), OURS)
    assert solution.status != "good"


def test_a_track_that_jumps_is_not_good():
    def jumping(times_s):
        return truth().position_at(times_s) + np.outer(times_s > START_S + DAY_S / 2, [0, 0, 500])

    points = normal_points(jumping, times_s(every_min=10))
    assert fit_orbit(points, SLOT, configured(bias_m=0.3, wander_m=0.3), OURS).status != "good"


def test_a_burn_between_the_first_two_epochs_widens_the_sigma_there(shared_data):
    data = telstar()
    solution = data.fit(parse_time("2023-01-20"))
    track, position_at = solution.track, positions(solution)
    ranges = [row for row in data.ranges if solution.start_s <= row[0] <= solution.end_s]
    misses_m = [
        m - np.linalg.norm(position_at(t) - data.config.station[n].position.fixed_m) for t, n, m in ranges
    ]
    up = track.inertial[:, :3] / np.linalg.norm(track.inertial[:, :3], axis=1, keepdims=True)
    radial_m = np.sqrt(np.einsum("ni,nij,nj->n", up, track.covariance[:, :3, :3], up))
    sigmas_m = np.interp([row[0] for row in ranges], track.times_s, radial_m)
    assert (abs(misses_m - np.median(misses_m)) < 3 * sigmas_m).all()
    assert sigmas_m[0] > 100 and np.median(sigmas_m) < 10


def test_rounds_that_never_settle_are_not_good(monkeypatch):
    monkeypatch.setattr(rounds, "_SETTLED_CHI2", 0.0)
    monkeypatch.setattr(rounds, "_MOST_ROUNDS", 4)
    solution = simulated_fit(truth(), times_s(every_min=60))
    assert solution.status == "degraded" and "did not converge" in solution.warnings[0]


@pytest.mark.parametrize("seed", range(12))
def test_the_first_networks_of_the_campaign(shared_data, seed):
    row = fit_case(seed)
    assert row.status != "good" or row.unshowable or (row.ratio < 3 and row.axis_ratio < 4)
    assert row.fault or row.status == "good" or row.findings in ("sigma", "sigma uncalibrated")
