"""Raw points are written here straight from the contract's formula for the time of a sample."""

from datetime import UTC, datetime
from itertools import count, pairwise

import numpy as np
import pytest

from geotdoa.center_service.correlation.normal_points import CONTEXT_S, normal_points
from geotdoa.center_service.measurements.points import RawPoint
from geotdoa.center_service.network.stations import Change, Station

C_M_S = 299_792_458.0
START_S = 1_465_603_200
TRUE_M = {"a": 0.0, "b": 381_000.0, "c": 778_000.0}
INTO_RECORD_S = {"a": 134e-6, "b": 133e-6, "c": 70e-6}  # c is 64 us off centre
PLAIN = {name: Station() for name in TRUE_M}


def raw(minute, station, reference, rates_ppm, sigma_ppm=1.0, noise_ppm=0.0, late_m=0.0):
    factor = {name: 1 + rates_ppm.get(name, 0) / 1e6 for name in (station, reference)}
    at_s = {name: INTO_RECORD_S[name] * factor[name] for name in factor}
    seen_m = {name: TRUE_M[name] + C_M_S * (at_s[name] - INTO_RECORD_S[name]) for name in factor}
    return RawPoint(
        time_s=START_S + 60 * minute + 29.5,
        station=station,
        reference=reference,
        raw_diff_m=seen_m[station] - seen_m[reference] + late_m,
        sigma_m=0.001,
        count=60,
        scatter_m=0.01,
        misclosure_m=None,
        station_at_s=at_s[station],
        reference_at_s=at_s[reference],
        rate_ppm=1e6 * (factor[station] / factor[reference] - 1) + noise_ppm,
        rate_sigma_ppm=sigma_ppm,
    )


def errors_m(points):
    return np.array([p.range_diff_m - TRUE_M[p.station] + TRUE_M[p.reference] for p in points])


def test_hardware_delays_apply_by_date():
    since = datetime.fromtimestamp(START_S + 60, UTC)
    stations = {
        "a": Station(hardware_delay_m=2.0),
        "b": Station(hardware_delay_m=13.9, change=(Change(since=since, hardware_delay_m=-5.0),)),
    }
    raws = [raw(0, "b", "a", {}, late_m=13.9 - 2), raw(1, "b", "a", {}, late_m=-5.0 - 2)]
    assert errors_m(normal_points(raws, stations, "a")) == pytest.approx([0, 0], abs=1e-6)


def test_a_configured_rate_wins_over_the_signal():
    stations = {"a": Station(rate_error_ppm=10), "c": Station(rate_error_ppm=-13)}
    points = list(normal_points([raw(0, "c", "a", {"a": 10, "c": -13}, noise_ppm=50)], stations, "a"))
    assert (errors_m(points)[0], points[0].sigma_m) == pytest.approx((0, 0.001), abs=1e-6)


@pytest.mark.parametrize("common_ppm", [25, -23450])
@pytest.mark.parametrize("known", ["a", "b", "c"])
def test_one_configured_rate_fixes_all(known, common_ppm):
    rates_ppm = {"a": common_ppm, "b": common_ppm - 40, "c": common_ppm + 30}
    stations = PLAIN | {known: Station(rate_error_ppm=rates_ppm[known])}
    points = normal_points([raw(0, name, "a", rates_ppm) for name in "bc"], stations, "a")
    assert errors_m(points) == pytest.approx([0, 0], abs=0.002)


def test_a_stand_in_is_measured_against_the_preferred_reference_for_half_an_hour():
    rates_ppm = {"b": 40, "c": -20}
    raws = [raw(0, name, "a", rates_ppm) for name in "bc"] + [raw(m, "c", "b", rates_ppm) for m in range(1, 40)]
    points = list(normal_points(raws, PLAIN, "a"))
    near, far = points[:32], points[32:]
    assert np.abs(errors_m(near)).max() < 0.005
    assert max(p.sigma_m for p in near) < 0.06
    assert np.abs(errors_m(far)) == pytest.approx([p.sigma_m for p in far], rel=0.1)  # 40 ppm of 63 us


@pytest.mark.parametrize(
    "course",
    [lambda m: 20.0, lambda m: 20 + 5 * np.sin(m / 230), lambda m: 40.0 * (m // 100 % 2)],
    ids=["steady", "drift", "steps"],
)
def test_smoothing_follows_the_crystal_and_sigma_tells_the_rest(course):
    noise_ppm = np.random.default_rng(0).normal(0, 2, 2000)
    raws = [raw(m, "b", "a", {"b": course(m)}, 2.0, noise) for m, noise in enumerate(noise_ppm)]
    points = list(normal_points(raws, PLAIN, "a"))
    errors, unsmoothed_m = errors_m(points), 2e-6 * INTO_RECORD_S["b"] * C_M_S
    assert errors.std() < unsmoothed_m / 4
    assert np.abs(errors).max() < 4 * unsmoothed_m
    assert np.std(errors / [p.sigma_m for p in points]) == pytest.approx(1, abs=0.3)


def test_a_worthless_rate_does_no_harm():
    (point,) = normal_points([raw(0, "b", "a", {"b": 20}, sigma_ppm=2000, noise_ppm=2500)], PLAIN, "a")
    assert abs(errors_m([point])[0]) < point.sigma_m < 4


def test_the_result_does_not_depend_on_where_a_span_is_cut():
    rng = np.random.default_rng(1)
    raws = [raw(m, s, "a", {"b": 9}, 2.0, rng.normal(0, 2)) for m in range(200) if m % 7 for s in "bc"]
    start_s, end_s = START_S + 4000, START_S + 7000
    cut = [p for p in raws if start_s - CONTEXT_S <= p.time_s < end_s + CONTEXT_S]
    whole, part = (
        [p for p in normal_points(r, PLAIN, "a") if start_s <= p.time_s < end_s] for r in (raws, cut)
    )
    assert whole == part != []


def test_two_bands_of_one_minute_keep_their_own_references():
    rates_ppm = {"b": 30, "c": -20}
    points = list(
        normal_points([raw(0, "b", "a", rates_ppm, 0.01), raw(0, "a", "c", rates_ppm, 0.01)], PLAIN, "a")
    )
    assert [point.reference for point in points] == ["a", "c"]
    assert abs(errors_m(points)).max() < 0.001


def test_points_stream():
    minutes = count()
    next(normal_points((raw(minute, "b", "a", {}) for minute in minutes), PLAIN, "a"))
    assert next(minutes) <= CONTEXT_S / 60 + 2


def plainly_smoothed(by_minute, minute):
    """The rule of the module's docstring, for one minute that has a rate. Each rate is a value and a sigma."""

    def mean(rates):
        values, sigmas = np.transpose(rates)
        return np.average(values, weights=sigmas**-2), np.sum(sigmas**-2) ** -0.5

    taken = [by_minute[minute]]
    for side in (-1, 1):
        inside = [by_minute[minute]]
        for inner, outer in pairwise((0, 1, 2, 4, 8, 16, 30)):
            minutes = (minute + side * step for step in range(inner + 1, outer + 1))
            if ring := [by_minute[m] for m in minutes if m in by_minute]:
                (one, one_sigma), (other, other_sigma) = mean(ring), mean(inside)
                if abs(one - other) > 3.5 * np.hypot(one_sigma, other_sigma):
                    break
                inside += ring
        taken += inside[1:]
    return mean(taken)


def test_blocks_of_minutes_agree_with_a_plain_loop_across_gaps_steps_and_references():
    rng, raws, by_minute = np.random.default_rng(2), [], {}
    for minute in np.cumsum(rng.choice([1, 2, 25, 40], 300, p=[0.8, 0.16, 0.02, 0.02])).tolist():
        sigma_ppm, sign = rng.uniform(1, 3), rng.choice([1, -1])
        rates_ppm, names = {"b": 20.0 * (minute // 70 % 2)}, "ba"[::sign]
        raws.append(point := raw(minute, *names, rates_ppm, sigma_ppm, rng.normal(0, sigma_ppm)))
        by_minute[minute] = sign * 1e6 * np.log1p(point.rate_ppm / 1e6), sigma_ppm
    stations = {"a": Station(rate_error_ppm=0.0), "b": Station()}
    for minute, before, after in zip(by_minute, raws, normal_points(raws, stations), strict=True):
        rate_ppm, sigma_ppm = plainly_smoothed(by_minute, minute)
        at_s = before.station_at_s if before.station == "b" else -before.reference_at_s
        found = before.raw_diff_m - after.range_diff_m, np.sqrt(after.sigma_m**2 - before.sigma_m**2)
        assert found == pytest.approx(C_M_S / 1e6 * np.array([at_s * rate_ppm, abs(at_s) * sigma_ppm]), 3e-3)
