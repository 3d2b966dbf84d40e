"""The minima against closed forms, and the error of a difference against what two fits really share."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from geotdoa.center_service.approaches import uncertain_orbit
from geotdoa.center_service.approaches.passes import passes
from geotdoa.center_service.approaches.separation import (
    closest_times,
    closing_ends,
    conjunction,
    orbit_vectors,
    separation,
    vector_separation,
)
from geotdoa.center_service.approaches.uncertain_orbit import read_outside_orbits, read_uncertain_entry
from geotdoa.center_service.catalog.screening_file import Approach
from geotdoa.center_service.orbit.dynamics.hill import ring_axes
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.times import DAY_S
from geotdoa.simulator.network import DailyLoop
from support.neighbours import DELAYS_M, START_S, fitted, separation_errors, true_rtn_m
from support.orbit_cases import rms
from tests.center_service.neighbour_entries import entries

pytestmark = pytest.mark.slow

NOON_S = np.array([START_S + DAY_S / 2])


def path(position_at, end_s=DAY_S, gap_s=(0, 0), start_s=0.0):
    def covers(times_s):
        return (times_s <= gap_s[0]) | (times_s >= gap_s[1])

    return SimpleNamespace(start_s=start_s, end_s=end_s, covers=covers, position_at=position_at)


STILL = path(lambda t: np.zeros((len(t), 3)))


@pytest.mark.parametrize("speed_m_s", [0.1, 800.0])
@pytest.mark.parametrize("time_s", [20.0, 41234.567, DAY_S - 20.0])
def test_a_straight_pass_is_timed_to_a_millisecond_even_near_an_end(speed_m_s, time_s):
    passing = path(lambda t: np.column_stack([speed_m_s * (t - time_s), 0 * t + 3, 0 * t]))
    assert closest_times(STILL, passing) == pytest.approx([time_s], abs=0.002)


def test_every_minimum_is_found_but_none_in_a_gap_at_an_end_or_in_rounding():
    def swinging(t):
        return np.column_stack([1000 * np.cos(2 * np.pi * t / 40000), 0 * t + 50, 0 * t])

    assert closest_times(STILL, path(swinging)) == pytest.approx([10000, 30000, 50000, 70000], abs=0.01)
    broken = path(swinging, end_s=69000, gap_s=(25000, 35000))
    assert closest_times(STILL, broken) == pytest.approx([10000, 50000], abs=0.01)
    assert closing_ends(STILL, broken) == pytest.approx([25000, 69000], abs=120)
    assert not len(closest_times(STILL, path(lambda t: np.outer(700 + 0.001 * np.sin(t), [1, 0, 0]))))


def test_the_vectors_are_those_of_a_known_loop():
    loop = path(DailyLoop(13.0, inclination_deg=0.05, eccentricity=3e-4))
    vectors = orbit_vectors(loop, START_S, START_S + 2 * DAY_S)
    eccentricity, inclination_deg = vectors.eccentricity[0] @ [1, 1j], vectors.inclination_deg[0] @ [1, 1j]
    assert (abs(eccentricity), abs(inclination_deg)) == pytest.approx((3e-4, 0.05), rel=0.01)
    assert np.angle(eccentricity / inclination_deg) == pytest.approx(1, abs=0.01)  # its argument of perigee


def test_with_real_clocks_the_separation_is_far_better_than_either_orbit(shared_data, tmp_path):
    errors_m, sigmas_m, _ = separation_errors(folders := fitted(tmp_path, seed=0, step_min=10))
    assert np.linalg.norm(rms(errors_m, axis=0)) < 12
    assert np.linalg.norm(rms(sigmas_m, axis=0)) < 30
    assert (abs(errors_m) < 4 * sigmas_m).all()
    assert np.trace(read_uncertain_entry(folders[0]).covariance_rtn_m2(NOON_S)[0]) > 100**2


@pytest.fixture(scope="module")
def pair():
    return [read_uncertain_entry(folder) for folder in entries()]


def along_m(one, other):
    return separation(one, other, NOON_S).sigma_rtn_m[0, 1]


def changed(orbit, terms=lambda term: term, **stations):
    tracking = orbit.tracking
    sensitivity = replace(tracking.sensitivity, terms=tuple(map(terms, tracking.sensitivity.terms)))
    setups = {name: replace(setup, **stations.get(name, {})) for name, setup in tracking.stations.items()}
    return replace(orbit, tracking=replace(tracking, sensitivity=sensitivity, stations=setups))


def test_what_is_left_is_the_carriers_and_unlike_stations_share_nothing(pair):
    one, other = pair
    assert 0.05 * 41 * 2**0.5 < along_m(one, other) < 15  # a metre at each station is 41 m along the track
    independent_m = along_m(one, replace(other, tracking=None))
    assert independent_m == pytest.approx(3 * 41 * 2**0.5, rel=0.25)
    stations = other.tracking.stations
    elsewhere = {name: {"fixed_m": setup.fixed_m + 5e3} for name, setup in stations.items()}
    assert along_m(one, changed(other, **elsewhere)) == independent_m
    assert 30 < along_m(one, changed(other, kharkiv=elsewhere["kharkiv"])) < independent_m
    recalibrated = changed(other, lambda term: term._replace(time_s=1e9) if term.name == "constant" else term)
    assert along_m(one, recalibrated) == pytest.approx(independent_m, rel=0.03)


def test_an_edited_delay_and_delays_that_contradict_the_stated_sigma_do_not_cancel(pair):
    one, other = pair
    bias_m = other.tracking.stations["kharkiv"].bias_m
    assert along_m(one, changed(other, kharkiv={"delay_m": 5.0, "bias_m": bias_m - 5})) > 50
    assert along_m(one, changed(other, kharkiv={"bias_m": bias_m + 5})) > 50


def test_arcs_of_other_days_share_less(pair):
    def clocks(days):
        def change(term):
            if term.name == "constant":
                return term
            later = term.name == "wander" or term.name.endswith("drift")
            return term._replace(
                sigma=0.15 if term.name == "drift" else 0.0, time_s=term.time_s + later * days * DAY_S
            )

        return change

    one, other = pair
    same_m, later_m = (along_m(changed(one, clocks(0)), changed(other, clocks(days))) for days in (0, 4))
    assert (later_m**2 - same_m**2) ** 0.5 == pytest.approx(4 * 0.15 * 41, rel=0.25)


def test_old_earth_orientation_widens_a_cdm_and_the_separation_from_a_file_but_not_from_an_entry(
    pair, monkeypatch
):
    one, other = pair
    [outside] = read_outside_orbits(entries()[1] / "orbit.oem", [1.0])
    at_noon = Approach(time_s=NOON_S[0], distance_m=0, sigma_m=0, rtn_m=(0, 0, 0), sigma_rtn_m=(0, 0, 0))

    def along_m2():
        bodies = conjunction(one, other, at_noon, 20.0)
        own_m2 = [body.covariance[1, 1] for body in (bodies.first, bodies.second)]
        return np.array([*own_m2, along_m(one, outside) ** 2, along_m(one, other) ** 2])

    fresh_m2 = along_m2()
    year_old = replace(jvm.start(), measured_end_s=NOON_S[0] - 365 * DAY_S)
    monkeypatch.setattr(uncertain_orbit, "jvm", SimpleNamespace(start=lambda: year_old))
    assert (along_m2() - fresh_m2) ** 0.5 == pytest.approx([270, 270, 270, 0], abs=20)


def test_an_entrys_table_of_positions_has_the_entrys_error_as_an_outside_orbit(pair):
    [table], entry = read_outside_orbits(entries()[1] / "ephemeris.csv"), pair[1]
    times_s = entry.data_end_s + 3600 * np.array([-12, 12, 23])
    found_m2, own_m2 = (np.einsum("nii->ni", orbit.covariance_rtn_m2(times_s)) for orbit in (table, entry))
    assert found_m2 == pytest.approx(own_m2, rel=0.05) and found_m2[-1, 1] > 3000**2 and not table.remarks


def test_a_short_pass_of_two_targets_has_the_probability_of_their_separation(pair):
    one, other = pair

    def crossing_m(times_s):
        return one.path.position_at(times_s) + 1.0 + np.outer(50 * (times_s - NOON_S[0]), [0, 0, 1])

    crossing = path(crossing_m, NOON_S[0] + 3000, start_s=NOON_S[0] - 3000)
    [passing] = passes(one, replace(other, path=crossing), 20.0).approaches
    assert one.covariance_rtn_m2(NOON_S)[0, 1, 1] > 100**2 and passing.probability > 0.99


def test_the_allowance_for_a_hidden_burn_thins_out_no_near_pass_and_still_counts_for_a_far_one(pair):
    one, other = pair
    times_s = one.data_end_s + DAY_S * np.array([0.25, 0.5, 0.9])
    found = separation(one, other, times_s)
    quiet_m, no_burn_m = (found.sigmas_m(each)[:, 1:] for each in (found.quiet, found.no_burn))
    assert (abs(found.rtn_m - true_rtn_m(times_s)) < 4 * quiet_m).all()
    assert (quiet_m[:, 1] < no_burn_m[:, 1] / 2).all()

    def probability(ahead_m, first, second):
        def crossing_m(at_s):
            apart_m = np.outer(50 * (at_s - times_s[1]), [0, 0, 1]) + np.array([0, ahead_m, 0])
            return one.path.position_at(at_s) + np.einsum("ni,nij->nj", apart_m, one.axes(at_s))

        crossing = path(crossing_m, times_s[1] + 3000, start_s=times_s[1] - 3000)
        [passing] = passes(first, replace(second, path=crossing), 20.0).approaches
        return passing.no_burn_probability

    allowing = [replace(orbit, quiet=None) for orbit in pair]
    assert probability(1, *pair) > 3 * probability(1, *allowing)
    far_m = 2 * no_burn_m[1, 1]
    assert probability(far_m, *pair) == probability(far_m, *allowing) > 1e-6


def test_errors_that_the_stations_share_still_cancel_days_after_the_data():
    def vague(orbit):
        """As from stations whose delays are 30 m off, and not 3 m."""
        known = orbit.tracking.sensitivity
        constants = [term.name == "constant" for term in known.terms]
        moved = orbit.axes(known.times_s[:1])[0] @ known.partials[0][:, constants]
        added = np.zeros((6, 6))
        added[1, 1] = 99 * DELAYS_M**2 * np.sum(moved[1] ** 2)
        orbit = changed(orbit, lambda term: term._replace(sigma=30.0) if term.name == "constant" else term)
        return replace(orbit, stated_rtn=lambda times_s, stated=orbit.stated_rtn: stated(times_s) + added)

    def along_m(one, other):
        return separation(one, other, START_S + DAY_S * np.array([1.9, 2.1, 3.5])).no_burn[:, 1, 1] ** 0.5

    one, other = (read_uncertain_entry(folder, START_S + 4 * DAY_S) for folder in entries())
    shared_m = along_m(vague(one), vague(other))
    assert shared_m == pytest.approx(along_m(one, other), rel=0.25)
    assert (along_m(vague(one), replace(vague(other), tracking=None)) > 1.7 * shared_m).all()


@pytest.mark.parametrize("angle_deg", [0, 35, 90])
def test_the_clearance_is_the_least_distance_across_the_track(angle_deg):
    def apart_m(times_s):
        turn_rad = 7.292115e-5 * times_s
        perigee_rad = turn_rad - np.radians(angle_deg)
        return np.column_stack(
            [-4000 * np.cos(perigee_rad), 8000 * np.sin(perigee_rad), 6000 * np.sin(turn_rad)]
        )

    def beside_m(times_s):
        return loop(times_s) + np.einsum("ni,nij->nj", apart_m(times_s), ring_axes(loop(times_s)))

    loop, day_s = DailyLoop(13.0, inclination_deg=0.05, eccentricity=3e-4), np.arange(0, DAY_S, 10)
    found = vector_separation(*(path(each, START_S + DAY_S, start_s=START_S) for each in (loop, beside_m)), 0.0)
    assert found.angle_deg == pytest.approx(angle_deg, abs=0.5)
    assert found.eccentricity_apart == pytest.approx(4000 / 42164e3, rel=0.01)
    assert found.clearance_m == pytest.approx(np.hypot(*apart_m(day_s)[:, ::2].T).min(), abs=30)
