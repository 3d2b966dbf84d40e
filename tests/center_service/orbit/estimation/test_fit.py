"""The fit on simulated arcs: its accuracy, its sigma and its models."""

from dataclasses import replace

import numpy as np
import pytest

from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.estimation.fit import fit_orbit
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.orbit.settings import FitSettings
from geotdoa.common.times import DAY_S, parse_time
from geotdoa.simulator.measurements import configured, normal_points
from geotdoa.simulator.network import PUBLISHED
from geotdoa.simulator.truth import true_orbit
from support.orbit_cases import (
    HOUR_S,
    OURS,
    SLOT,
    START_S,
    burn,
    error_rtn_m,
    rms,
    simulated_fit,
    times_s,
    truth,
)

DAY = times_s(every_min=10)


@pytest.fixture(scope="module")
def quiet():
    return simulated_fit(truth(), DAY, epoch_s=START_S + 1234.5)


def test_a_quiet_day_is_good_to_metres(quiet):
    assert (quiet.status, quiet.warnings, quiet.burns, quiet.suspects) == ("good", (), (), ())
    assert quiet.used.all()
    assert quiet.residual_rms_m == pytest.approx(0.335, rel=0.1)
    assert quiet.radiation_m2_kg == pytest.approx(0.035, abs=0.005)
    assert np.linalg.norm(error_rtn_m(quiet, truth().position_at)) < 2 * np.linalg.norm(quiet.sigma_rtn_m) < 40


def test_the_track_holds_the_epoch_and_a_prediction_whose_error_grows(quiet):
    track = quiet.track
    assert quiet.epoch_s in track.times_s
    assert track.times_s[0] <= quiet.start_s and track.times_s[-1] >= quiet.end_s + DAY_S
    assert np.diff(track.times_s).max() <= 300
    assert (np.linalg.eigvalsh(track.covariance) > 0).all()
    sigma_m = np.sqrt(np.trace(track.covariance[:, :3, :3], axis1=1, axis2=2))
    assert sigma_m[-1] > 3 * np.interp(quiet.end_s, track.times_s, sigma_m)
    assert np.linalg.norm(track.fixed[-1, :3] - truth().position_at(track.times_s[-1:])) < 3 * sigma_m[-1]


def test_an_earlier_orbit_is_only_a_start(quiet):
    for state in (quiet.track.inertial[0], np.array([7e6, 0, 0, 0, 100.0, 0])):
        again = simulated_fit(truth(), DAY, epoch_s=quiet.epoch_s, prior=(quiet.track.times_s[0], state))
        assert again.track.fixed[:288, :3] == pytest.approx(quiet.track.fixed[:288, :3], abs=1)


@pytest.mark.slow
def test_the_sigma_holds_biases_and_wander():
    fits = [simulated_fit(truth(), times_s(every_min=30), bias_m=3, wander_m=2, seed=seed) for seed in range(6)]
    ratios = rms([error_rtn_m(fit, truth().position_at) / fit.sigma_rtn_m for fit in fits], axis=0)
    assert ratios == pytest.approx(1, abs=0.5)
    assert {(fit.status, fit.burns) for fit in fits} == {("good", ())}


def test_unstated_biases_do_not_move_the_satellite():
    points = normal_points(truth().position_at, DAY)
    solution = fit_orbit(points, SLOT, configured(bias_m=None, wander_m=None), OURS)
    assert error_rtn_m(solution, truth().position_at)[1] < 15
    assert solution.sigma_rtn_m[1] == pytest.approx(1250, rel=0.15)  # 30 m a station


@pytest.mark.parametrize("count", [3, 5])
def test_stations_that_nobody_calibrated_are_named_and_the_sigma_holds_their_delays(count):
    stations = PUBLISHED[:count]  # with the observatory's real delays
    delays_m = {station.name: station.hardware_delay_m for station in stations}
    points = [
        replace(p, range_diff_m=p.range_diff_m + delays_m[p.station])
        for p in normal_points(truth().position_at, DAY, stations)
    ]
    config = configured(stations, bias_m=None, wander_m=None)
    config["mykolaiv"] = replace(config["mykolaiv"], hardware_delay_m=0.0)
    solution = fit_orbit(points, SLOT, config, OURS)
    errors_m = error_rtn_m(solution, truth().position_at)
    assert errors_m[1] > 900 and (errors_m < 2 * np.array(solution.sigma_rtn_m)).all()
    [finding] = (finding for finding in solution.findings if finding.kind == "uncalibrated")
    assert "kharkiv" in finding.text and "mykolaiv" not in finding.text
    assert "geotdoa-center calibrate" in finding.cure


@pytest.mark.parametrize(
    ("stop", "box_deg", "kinds"),
    [((), 5, set()), ((), 0.1, {"slot", "input"}), ((burn(5, t=-2.85),), 5, set())],
)
def test_a_drift_of_a_degree_a_day_is_no_burn(stop, box_deg, kinds):
    orbit = truth(burn(-0.2, t=2.85), *stop)
    points = normal_points(orbit.position_at, DAY, bias_m=0.3, wander_m=0.3)
    solution = fit_orbit(points, Target(14.0, box_deg=box_deg), configured(bias_m=0.3, wander_m=0.3), OURS)
    assert {finding.kind for finding in solution.findings} == kinds
    assert [found.time_s for found in solution.burns] == pytest.approx([true.time_s for true in stop], abs=60)
    assert (error_rtn_m(solution, orbit.position_at) < 3 * np.array(solution.sigma_rtn_m)).all()


@pytest.mark.parametrize(
    ("count", "times", "cause"), [(2, DAY, "Two stations"), (5, times_s()[:60], "only 1.0 h")]
)
def test_too_little_data_gives_an_orbit_with_its_large_error(count, times, cause):
    solution = simulated_fit(truth(), times, stations=PUBLISHED[:count], wander_m=1)
    assert solution.status == "degraded"
    assert cause in " ".join(solution.warnings) and np.linalg.norm(solution.sigma_rtn_m) > 300
    assert ("uncertain by" in " ".join(solution.warnings)) == (np.linalg.norm(solution.sigma_rtn_m) > 1000)
    assert (error_rtn_m(solution, truth().position_at) < 3 * np.array(solution.sigma_rtn_m)).all()


def test_a_leap_second_under_an_inclined_orbit():
    start_s = parse_time("2016-12-31T12:00:00Z")
    orbit = true_orbit(13, start_s, start_s + DAY_S, inclination_deg=8)  # a second is up to 430 m here
    solution = simulated_fit(orbit, times_s(every_min=10, start_s=start_s))
    assert (solution.status, solution.burns) == ("good", ())
    assert np.linalg.norm(error_rtn_m(solution, orbit.position_at)) < 30
    steps_m = np.linalg.norm(np.diff(solution.track.inertial[143:146, :3], axis=0), axis=1)
    assert steps_m[0] / steps_m[1] == pytest.approx(301 / 300, abs=1e-4)


def test_stale_earth_orientation_is_told():
    start_s = jvm.start().eop_end_s - 12 * HOUR_S
    orbit = true_orbit(13, start_s, start_s + DAY_S)
    solution = simulated_fit(orbit, times_s(every_min=30, start_s=start_s))
    assert solution.status == "degraded" and "Earth-orientation data (EOP) is stale" in solution.warnings[0]
    assert solution.residual_rms_m < 0.4


def test_sgp4_states_its_own_error():
    solution = simulated_fit(truth(), DAY, FitSettings(model="sgp4"))
    assert solution.model == "sgp4" and "SGP4/SDP4 is" in solution.warnings[0]
    apart = np.abs(solution.track.fixed - solution.mean_elements.fixed(solution.track.times_s))
    assert apart[:, :3].max() < 0.01 and apart[:, 3:].max() < 1e-5  # m and m/s
    assert 1 < solution.residual_rms_m < 15
    assert error_rtn_m(solution, truth().position_at) == pytest.approx(solution.sigma_rtn_m, rel=0.2)


def test_the_published_model_is_not_good_through_a_burn():
    solution = simulated_fit(truth(burn(12, t=0.08)), DAY, OURS.published())
    assert solution.status == "failed" and "does not fit" in solution.warnings[0]
    assert (solution.burns, solution.radiation_m2_kg) == ((), None)
