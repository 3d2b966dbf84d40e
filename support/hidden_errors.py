"""Errors that hide in an orbit, and checks that they do not leave it `good` with a small sigma."""

import numpy as np

from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.estimation.fit import fit_orbit
from geotdoa.common.times import DAY_S, parse_time
from geotdoa.simulator.measurements import MINUTE_NOISE_M, configured
from geotdoa.simulator.network import PUBLISHED
from support.campaign import fit_case
from support.orbit_cases import (
    OURS,
    SP3_LONGITUDES_DEG,
    error_rtn_m,
    real_orbit,
    times_s,
    turned_to,
)
from support.random_networks import daily_waves, points_from, real_clocks, repeated_daily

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


def check_daily_wave_at_each_station(count, wander_m):
    waves_m = daily_waves(np.random.default_rng(0), TIMES_S, count) / 2**0.5
    solution, ratio = real_fit(waves_m, bias_m=0.3, wander_m=wander_m)
    assert (solution.status, solution.burns) == ("good", ()) and ratio < 3
    assert solution.sigma_rtn_m[2] > 100 and bool(solution.budget.unchecked) == (count == 3)


def check_daily_wave_like_an_inclination(station):
    """The phases are the worst: the waves are those of an inclination, so that no residual shows them."""
    latitudes_deg = np.array([s.position.lat_deg for s in PUBLISHED[:4]])
    sizes_m = np.sign(latitudes_deg - latitudes_deg.mean()) * (1 + np.eye(4)[station])
    solution, ratio = real_fit(daily_waves(np.random.default_rng(0), TIMES_S, 1) * sizes_m, 0.1, 1.0)
    assert solution.status == "good" and ratio < 3


def check_dual_frequency_clocks(day, wander_m):
    solution, ratio = real_fit(
        repeated_daily(real_clocks(f"dual-frequency-{day}")[:, :5], TIMES_S), 0.1, wander_m
    )
    assert solution.status == "good" and np.linalg.norm(solution.sigma_rtn_m) <= 25 and ratio < 3


def check_drift_at_one_of_three(station):
    solution, ratio = real_fit(np.outer(3 * (TIMES_S - TIMES_S[0]) / DAY_S, np.eye(3)[station]), 0.3, 0.3)
    assert ratio < 3 and solution.burns == ()


def check_offset_at_one_of_three(station):
    solution, ratio = real_fit(np.outer(np.full(len(TIMES_S), 300.0), np.eye(3)[station]), 0.1, None)
    assert solution.status == "degraded" and ratio < 3
    assert "step" not in {finding.kind for finding in solution.findings}


def check_campaign_network(seed):
    row = fit_case(seed)
    assert row.status != "good" or row.unshowable or (row.ratio < 3 and row.axis_ratio < 4)
    assert row.fault or row.status == "good" or row.findings in ("sigma", "sigma uncalibrated")


# The arguments of each check. The tests run the first of each, and the benchmark runs them all.
CASES = {
    check_daily_wave_at_each_station: [(3, 0.7), (4, None), (4, 0.7)],
    check_daily_wave_like_an_inclination: [(station,) for station in range(4)],
    check_dual_frequency_clocks: [("2025-10-17", 0.1), ("2021-01-01", 0.15)],
    check_drift_at_one_of_three: [(station,) for station in range(3)],
    check_offset_at_one_of_three: [(station,) for station in range(3)],
    check_campaign_network: [(seed,) for seed in range(12)],
}
