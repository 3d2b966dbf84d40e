"""Errors that hide in an orbit must not leave it `good` with a small sigma."""

import numpy as np
import pytest

from geotdoa.center_service.orbit.estimation import rounds
from geotdoa.center_service.orbit.estimation.fit import fit_orbit
from geotdoa.center_service.tools.commissioning.expected_accuracy import OrbitAnalysis
from geotdoa.common.times import DAY_S, parse_time
from geotdoa.common.wgs84 import Position
from geotdoa.simulator.measurements import configured, normal_points
from geotdoa.simulator.network import PUBLISHED, DailyLoop, SimulatedStation
from support.hidden_errors import CASES, TIMES_S, real_fit
from support.orbit_cases import (
    OURS,
    SLOT,
    START_S,
    positions,
    simulated_fit,
    telstar,
    times_s,
    truth,
)
from support.random_networks import real_clocks, repeated_daily

pytestmark = pytest.mark.slow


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


@pytest.mark.parametrize(("check", "case"), [(check, cases[0]) for check, cases in CASES.items()])
def test_the_sigma_covers_an_error_that_hides(shared_data, check, case):
    """The benchmark `hidden_errors` runs the other cases."""
    check(*case)


def test_real_single_frequency_clocks_give_a_good_orbit_with_a_true_sigma(shared_data):
    solution, ratio = real_fit(
        repeated_daily(real_clocks("single-frequency-2025-10-17")[:, :5], TIMES_S), 0.1, 0.5
    )
    assert (solution.status, solution.burns) == ("good", ()) and 0.2 < ratio < 2.5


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
