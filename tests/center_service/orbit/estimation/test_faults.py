"""Faulty stations and wrong input."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from geotdoa.center_service.findings import NoOrbit
from geotdoa.center_service.network.stations import Change, Station
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.burns import search
from geotdoa.center_service.orbit.estimation.fit import fit_orbit
from geotdoa.common.times import DAY_S
from geotdoa.simulator.measurements import configured, normal_points
from geotdoa.simulator.network import PUBLISHED
from support.orbit_cases import HOUR_S, OURS, SLOT, START_S, burn, error_rtn_m, times_s, truth

pytestmark = pytest.mark.slow

NOON_S = START_S + 12 * HOUR_S
STATIONS = configured(bias_m=0.5, wander_m=0.1)


def points(every_min=10, stations=PUBLISHED, **errors):
    return normal_points(truth().position_at, times_s(every_min=every_min), stations, **errors)


def delayed(points, name, size_m, since_s=0):
    signs = [(p.time_s > since_s) * ((p.station == name) - (p.reference == name)) for p in points]
    return [
        replace(p, range_diff_m=p.range_diff_m + sign * size_m) for p, sign in zip(points, signs, strict=True)
    ]


def fit(points, stations=STATIONS, within_m=60):
    """The solution, which must be near the truth and say how near."""
    solution = fit_orbit(points, SLOT, stations, OURS)
    error_m = np.linalg.norm(error_rtn_m(solution, truth().position_at))
    assert error_m < min(within_m, 3 * np.linalg.norm(solution.sigma_rtn_m))
    assert solution.burns == ()
    return solution


@pytest.mark.parametrize("every_min", [2, 60])
def test_blunders_are_rejected(every_min):
    rng, clean = np.random.default_rng(0), points(every_min)
    wrong_m = (rng.random(len(clean)) < 0.04) * 10 ** rng.uniform(1, 5, len(clean))
    spoilt = [replace(p, range_diff_m=p.range_diff_m + size) for p, size in zip(clean, wrong_m, strict=True)]
    solution = fit(spoilt[::-1])
    assert solution.status == "good" and solution.residual_rms_m < 0.4
    assert (~solution.used[::-1] == (wrong_m > 0)).all()
    assert solution.residuals_m[::-1] == pytest.approx(wrong_m, abs=2)


@pytest.mark.parametrize(("name", "size_m"), [("rivne", 2.5), ("mykolaiv", -6000)])
def test_a_step_is_survived_and_named(name, size_m):
    solution = fit(delayed(points(), name, size_m, NOON_S))
    assert solution.suspects == (name,) and "stepped" in solution.warnings[0]
    assert solution.status == ("good" if abs(size_m) < 3 else "degraded")
    assert solution.biases_m[name] == pytest.approx(size_m, abs=1)
    assert solution.residual_rms_m < 0.4


@pytest.mark.parametrize(
    ("burn_h", "step_h", "status"), [(23, 23, "degraded"), (23, 12, "good"), (12, 12, "good")]
)
def test_a_provisional_burn_that_comes_with_a_step_is_doubted(burn_h, step_h, status):
    flown = normal_points(truth(burn(burn_h, n=0.2)).position_at, times_s(every_min=2))
    solution = fit_orbit(delayed(flown, "rivne", 2.5, START_S + step_h * HOUR_S), SLOT, STATIONS, OURS)
    assert len(solution.burns) == 1 and solution.status == status
    assert any("comes with a step" in warning for warning in solution.warnings) == (status == "degraded")


@pytest.mark.parametrize("count", [3, 5])
def test_a_station_that_is_mended_within_the_arc(count):
    """Its calibration holds after the step, not before. Taken the other way, the orbit is kilometres off."""
    wrong_until_noon = delayed(
        delayed(points(stations=PUBLISHED[:count]), "kharkiv", 100), "kharkiv", -100, NOON_S
    )
    solution = fit(wrong_until_noon)
    assert (solution.status, solution.suspects) == ("degraded", ("kharkiv",))
    assert "stepped by -" in solution.warnings[0]
    assert solution.biases_m["kharkiv"] == pytest.approx(0, abs=1)


def test_a_drift_is_measured_before_its_stairs_are_polished(monkeypatch):
    prune, counts = search._prune, []
    monkeypatch.setattr(search, "_prune", lambda trial: counts.append(len(trial.events)) or prune(trial))
    drifting = [
        replace(p, range_diff_m=p.range_diff_m + 40 * (p.time_s - NOON_S) / DAY_S * (p.station == "rivne"))
        for p in points()
    ]
    solution = fit(drifting, within_m=2000)
    assert solution.status != "good" and "drift" in {finding.kind for finding in solution.findings}
    assert max(counts) <= 4


def test_many_true_steps_are_still_found():
    rows = points()
    for i, station in enumerate([*PUBLISHED[1:], *PUBLISHED[1:4]]):
        rows = delayed(rows, station.name, 20 + 3 * i, START_S + (4 + 2.5 * i) * HOUR_S)
    solution = fit(rows)
    assert solution.status == "degraded" and [finding.kind for finding in solution.findings].count("step") == 7


def test_a_station_that_disagrees_is_named():
    solution = fit(delayed(points(), "kharkiv", 30))
    assert (solution.status, solution.suspects) == ("degraded", ("kharkiv",))


def test_a_noisy_station_is_named_and_counts_for_less():
    rng = np.random.default_rng(0)
    noisy = [
        replace(p, range_diff_m=p.range_diff_m + rng.normal(0, 30) * (p.station == "rivne")) for p in points()
    ]
    solution = fit(noisy)
    assert (solution.status, solution.suspects) == ("degraded", ("rivne",))


def test_noise_that_the_config_denies_shows_in_the_sigma():
    solution = fit(points(wander_m=2, bias_m=10), within_m=2000)
    assert solution.status == "degraded" and solution.sigma_rtn_m[1] > 100


def test_too_small_a_sigma_m_is_corrected():
    solution = fit([replace(p, sigma_m=p.sigma_m / 10) for p in points()])
    assert solution.used.all() and any("white noise is" in warning for warning in solution.warnings)


def test_a_change_of_reference_and_times_that_differ_within_an_epoch():
    times = times_s(every_min=10)
    rows = [p for p in points() if p.time_s < NOON_S]
    for late_s, station in enumerate(PUBLISHED[2:]):
        rows += normal_points(
            truth().position_at, times[72:] + 7 * late_s, [PUBLISHED[1], station], seed=late_s
        )
    assert fit(rows).warnings == ()


def test_a_station_that_moves_and_is_recalibrated():
    moved = replace(PUBLISHED[3], position=replace(PUBLISHED[3].position, lat_deg=50.7))
    later = delayed(points(stations=(*PUBLISHED[:3], moved, PUBLISHED[4])), "rivne", 12)
    rows = [p for p in points() if p.time_s < NOON_S] + [p for p in later if p.time_s > NOON_S]
    change = Change(since=datetime.fromtimestamp(NOON_S, UTC), lat_deg=50.7, hardware_delay_sigma_m=20)
    solution = fit(rows, {**STATIONS, "rivne": replace(STATIONS["rivne"], change=(change,))})
    assert solution.warnings == () and solution.biases_m["rivne"] == pytest.approx(12, abs=1)


def test_a_wrong_slot_gives_the_right_orbit_and_says_so():
    solution = fit_orbit(points(30), Target(16.0), STATIONS, OURS)
    assert solution.status == "degraded" and "not in its slot at 16" in solution.warnings[0]
    assert np.linalg.norm(error_rtn_m(solution, truth().position_at)) < 60


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: replace(p, range_diff_m=-p.range_diff_m), "wrong sign"),
        (lambda p: replace(p, range_diff_m=p.range_diff_m / 1000), "kilometres"),
        (lambda p: replace(p, time_s=p.time_s - 20 * 365 * DAY_S), "2010 to 2049"),
        (lambda p: replace(p, time_s=START_S + (p.time_s - START_S) * 30), "at most 16 days"),
        (lambda p: replace(p, station=p.reference), "no range difference"),
        (lambda p: replace(p, station=p.station + "2"), r"\[station.NAME\]"),
    ],
)
def test_a_wrong_table_is_refused_with_its_cause(spoil, message):
    with pytest.raises(NoOrbit, match=message):
        fit_orbit([spoil(p) for p in points(30)], SLOT, STATIONS, OURS)


def test_wrong_stations_are_refused_with_their_cause():
    rivne = STATIONS["rivne"]
    swapped = replace(rivne, lat_deg=rivne.lon_deg, lon_deg=rivne.lat_deg)
    for station, message in ((swapped, "rivne's lat_deg and lon_deg are swapped"), (Station(), "no position")):
        with pytest.raises(NoOrbit, match=message):
            fit_orbit(points(30), SLOT, {**STATIONS, "rivne": station}, OURS)
    with pytest.raises(NoOrbit, match="at least 6"):
        fit_orbit(points()[:4], SLOT, STATIONS, OURS)
