"""The probability of collision against published cases, closed forms and a plain Monte Carlo."""

import numpy as np
import pytest
from scipy.stats import ncx2

from geotdoa.center_service.approaches.collision import RelativeMotion, collision_probability
from support.collisions import (
    GM_M3_S2,
    RING_RATE_RAD_S,
    flown,
    probability_from_files,
    published_cases,
    published_flights,
    to_turning,
    with_covariance,
)

TIMES_S = np.arange(-21600, 21601, 900.0)


def motion_of(first, second, times_s):
    (states, covariances), (other_states, other_covariances) = first, second
    turn = to_turning(states)
    rtn_m = np.einsum("nij,nj->ni", turn, other_states - states)[:, :3]
    return RelativeMotion(times_s, rtn_m, turn @ (covariances + other_covariances) @ turn.swapaxes(1, 2))


@pytest.mark.parametrize("index", range(5))
def test_alfanos_cases_are_within_3_percent_of_nasas_monte_carlo(shared_data, index):
    case = published_cases(shared_data)[index]
    times_s = np.linspace(-1, 1, 49) * case["half_window_s"]
    motion = motion_of(*published_flights(case, times_s), times_s)
    if case["orbit"] == "MEO":  # a slower clock gives it the ring's rate, and changes no probability
        slower = (GM_M3_S2 / np.linalg.norm(case["tca"]["primary"]["state"][:3]) ** 3) ** 0.5 / RING_RATE_RAD_S
        scale = np.repeat([1, 1 / slower], 3)
        motion = RelativeMotion(times_s * slower, motion.rtn_m, motion.covariance * np.outer(scale, scale))
    found = collision_probability(motion, case["hard_body_radius_m"], *motion.times_s[[0, -1]])
    assert found == pytest.approx(case["expected"]["cara_monte_carlo"], rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("index", range(4))
def test_his_geostationary_cases_hold_from_their_oems_too(shared_data, tmp_path, index):
    case = published_cases(shared_data)[index]
    flights = published_flights(case, TIMES_S)
    found = probability_from_files(flights, TIMES_S, case["hard_body_radius_m"] / 2, tmp_path)
    assert found == pytest.approx(case["expected"]["cara_monte_carlo"], rel=0.03)


@pytest.mark.parametrize("speed_m_s", [10.0, 3000.0])
@pytest.mark.parametrize(
    ("miss_m", "sigma_m"),
    [(0, 0.5), (39, 0.5), (45, 1.5), (70, 10), (56, 30), (900, 200), (2000, 5000), (1500, 250)],
)
def test_a_straight_pass_with_a_round_error_has_its_closed_form(speed_m_s, miss_m, sigma_m):
    rtn_m = np.column_stack([0 * TIMES_S + miss_m, 0 * TIMES_S, speed_m_s * (TIMES_S - 123.4)])
    covariance = np.tile(np.diag([sigma_m**2] * 3 + [0] * 3), (len(TIMES_S), 1, 1))
    found = collision_probability(RelativeMotion(TIMES_S, rtn_m, covariance), 40.0, -21600, 21600)
    exact = ncx2.cdf((40 / sigma_m) ** 2, 2, (miss_m / sigma_m) ** 2)
    assert found == pytest.approx(exact, rel=0.02 if exact > 1e-4 else 0.1)


@pytest.mark.parametrize(("apart_m", "expected"), [(10.0, 1.0), (50.0, 0.0), (1e5, 0.0)])
def test_two_that_stand_still_with_no_error_touch_or_do_not(apart_m, expected):
    motion = RelativeMotion(TIMES_S, np.outer(1 + 0 * TIMES_S, [0, apart_m, 0]), np.zeros((len(TIMES_S), 6, 6)))
    assert collision_probability(motion, 40.0, -21600, 21600) == pytest.approx(expected, abs=1e-3)


def test_a_path_that_touches_on_several_days_counts_once():
    radius_m = (GM_M3_S2 / RING_RATE_RAD_S**2) ** (1 / 3)
    first = np.array([radius_m, 0, 0, 0, radius_m * RING_RATE_RAD_S, 0])
    second = first + np.array([0, 30, 0, -30 * RING_RATE_RAD_S, 0, 0.03])  # it swings by twice a day
    covariance = np.diag(np.square([0.3, 30, 5, 2e-3, 3e-5, 1e-3]))
    times_s = np.arange(-86400, 86401, 900.0)
    flights = with_covariance(first, 0 * covariance, times_s), with_covariance(second, covariance, times_s)
    motion = motion_of(*flights, times_s)
    found = collision_probability(motion, 40.0, -86400, 86400)

    drawn = np.random.default_rng(1).multivariate_normal(second, covariance, 2000)
    positions_m = flown(np.vstack([first, drawn]), np.arange(-86400, 86401, 200.0))[:, :, :3]
    touching = np.linalg.norm(positions_m[:, 1:] - positions_m[:, :1], axis=2).min(axis=0) < 40
    assert found == pytest.approx(touching.mean(), abs=0.03) and found < 0.9
    by_half_day = [collision_probability(motion, 40.0, t - 21600, t + 21600) for t in (-43200, 0, 43200)]
    assert sum(by_half_day) > 1.3 * found
