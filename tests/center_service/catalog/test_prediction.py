"""A week's flight against the simulator's truth, and its error against sampled burns."""

import csv
import io
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from geotdoa.center_service.approaches.uncertain_orbit import read_uncertain_entry
from geotdoa.center_service.catalog.entry_folder import checksum
from geotdoa.center_service.catalog.entry_orbit import inertial_states, read_entry_orbit
from geotdoa.center_service.catalog.error_to_come import ErrorToCome, learn_habit
from geotdoa.center_service.catalog.sensitivity_file import read_sensitivity
from geotdoa.center_service.catalog.summary import Manoeuvre, read_summary, summary_json
from geotdoa.center_service.cli import main
from geotdoa.center_service.formats.tdoa.tdoa_table import read_tdoa
from geotdoa.center_service.orbit.burns.habit import Habit, random_walk_rtn_m2
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.orbit.dynamics.hill import burn_response_rtn
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.products.fitting.entry import make_entry
from geotdoa.common.times import DAY_S, parse_time
from support import catalog_entries
from support.neighbours import START_S, truth
from tests.center_service.neighbour_entries import DAY, entries

FIXTURES = Path(__file__).parents[2] / "fixtures"
END_S = START_S + 8 * DAY_S
TIMES_S = np.arange(START_S + 600, END_S, 1700.0)


def columns(rows, *names):
    return np.array([[float(row[name]) for name in names] for row in rows])


def test_it_flies_the_plan_also_where_the_entry_did_not_know_it():
    plan = (
        Burn(START_S + 1.5 * DAY_S, (0.0, 0.1, 0.0), 60.0, planned=True),
        Burn(START_S + 4 * DAY_S, (0.05, 0.0, 1.0), 3000.0, planned=True),
    )
    planned, free = (read_uncertain_entry(entries()[0], END_S, burns) for burns in (plan, None))
    true_m = truth("alpha", 8, plan).position_at(TIMES_S)
    assert np.linalg.norm(planned.path.position_at(TIMES_S) - true_m, axis=1).max() < 1500
    assert np.linalg.norm(free.path.position_at(TIMES_S) - true_m, axis=1).max() > 100e3
    assert planned.covariance_rtn_m2(TIMES_S)[-1, 1, 1] > free.covariance_rtn_m2(TIMES_S)[-1, 1, 1] + 16e3**2


def test_the_flight_joins_the_entrys_track_and_the_error_grows_after_a_quiet_arc():
    own, flown = read_uncertain_entry(entries()[0]), read_uncertain_entry(entries()[0], END_S)
    around_m = flown.path.position_at(own.path.end_s + np.array([-1.5, -0.5, 0.5, 1.5]))
    assert abs(np.diff(around_m, 3, axis=0)).max() < 0.02
    along_m = flown.habit_rtn(own.data_end_s + np.array([0, 1, 7]) * DAY_S)[:, 1, 1] ** 0.5
    assert along_m[0] == 0 and 3e3 < along_m[1] < 12e3 and 15 < along_m[2] / along_m[1] < 20


def test_every_file_and_reader_allows_for_a_burn_after_a_quiet_arc(capsys):
    folder = entries()[0]
    with (folder / "ephemeris.csv").open() as file:
        rows = list(csv.DictReader(file))
    times_s, end_s = np.array([parse_time(row["time"]) for row in rows]), read_summary(folder).data.end_s
    assert [row["kind"] for row in rows] == ["predicted" if t > end_s else "fitted" for t in times_s]
    stated_m = columns(rows, "sigma_r_m", "sigma_t_m", "sigma_n_m")
    burned = truth("alpha", 3, (Burn(end_s + 5 * 3600, (0.02, 0.05, 0.2), 60.0),))
    missed_m = np.linalg.norm(columns(rows, "x_m", "y_m", "z_m") - burned.position_at(times_s), axis=1)
    assert missed_m[-1] > 10e3 and (missed_m < 3 * np.linalg.norm(stated_m, axis=1)).all()

    assert main(["ephemeris", str(folder), "--step", "300"]) == 0
    printed = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    round_times = times_s % 300 == 0
    assert columns(printed, "sigma_r_m", "sigma_t_m", "sigma_n_m") == pytest.approx(
        stated_m[round_times], rel=0.1
    )
    screened_m2 = read_uncertain_entry(folder).covariance_rtn_m2(times_s)
    assert np.einsum("nii->ni", screened_m2) ** 0.5 == pytest.approx(stated_m, rel=0.1)
    stored_s, _, knots, covariances = inertial_states((folder / "orbit.oem").read_text())
    in_oem_m = np.trace(covariances[:, :3, :3], axis1=1, axis2=2) ** 0.5
    assert in_oem_m == pytest.approx(
        np.linalg.norm(stated_m[np.isin(times_s, stored_s[knots])], axis=1), rel=1e-3
    )


def test_an_entry_of_an_earlier_release_gets_the_same_error_as_a_new_one(tmp_path):
    """That release allowed for the burns of the arc alone, here one that is almost all across the track.

    The first hours differ, since only the new fit allows for a twin of that burn as the data end.
    """
    stored = catalog_entries.FIXTURE / str(catalog_entries.DAY)
    make_entry(catalog_entries.CONFIG, catalog_entries.TARGET, read_tdoa(stored / "tdoa.csv"), tmp_path)
    old, new = read_entry_orbit(stored), read_entry_orbit(tmp_path)
    atomic_s = jvm.to_atomic(old.summary.data.end_s + np.array([18, 20, 23, 100]) * 3600.0)
    old_m, new_m = (np.einsum("nii->ni", each.covariance_rtn_m2(atomic_s)) ** 0.5 for each in (old, new))
    assert old_m == pytest.approx(new_m, rel=0.1)
    assert old_m[2, 1] > 1.4 * old.fitted_rtn_m2(atomic_s)[2, 1, 1] ** 0.5


def test_the_forces_that_an_arc_shows_go_on_beyond_its_track():
    summary = read_summary(entries()[0])
    times_s = summary.data.end_s + np.array([1, 3]) * DAY_S
    calm_m2, pushed_m2 = (
        ErrorToCome(entries()[0], replace(summary, unmodelled_m_s=m_s), times_s[0]).rtn_m2(times_s)
        for m_s in (1e-4, 0.1)
    )
    # A kick of dv swings by dv / omega, whose mean square is half of that.
    assert (pushed_m2 - calm_m2)[:, 2, 2] == pytest.approx([0, 2 * (0.1 / 7.292e-5) ** 2 / 2], rel=0.01)


def test_the_random_walk_is_that_of_sampled_burns():
    rng, times_s = np.random.default_rng(0), np.array([0.1, 1.3, 7.0]) * DAY_S
    kicks_s = np.arange(150, 2 * DAY_S, 300.0)
    responses = np.array([burn_response_rtn(times_s, time_s, 1.0) for time_s in kicks_s])
    rate_m2_s3 = np.array([[2, 1, 0], [1, 1, 0], [0, 0, 9]]) * 1e-8
    dv_m_s = rng.multivariate_normal(np.zeros(3), rate_m2_s3 * 300, (2000, len(kicks_s)))
    moved_m = np.einsum("knij,skj->sni", responses, dv_m_s, optimize=True)
    stated_m2 = random_walk_rtn_m2(rate_m2_s3, times_s, 0.0, 2 * DAY_S)
    assert moved_m.std(axis=0) == pytest.approx(np.diagonal(stated_m2, axis1=1, axis2=2) ** 0.5, rel=0.06)


@pytest.mark.parametrize("dv_m_s", [0.0, 0.3])
def test_the_habit_is_learnt_from_the_catalog_and_counts_each_burn_once(tmp_path, dv_m_s):
    newest = read_summary(entries()[0])
    for ago in range(1, 58):
        start_s, day = START_S - ago * DAY_S, DAY - timedelta(days=ago)
        burns = [Manoeuvre(time_s=start_s + (k + 0.5) * DAY_S, dv_rtn_m_s=(0, dv_m_s, 0)) for k in (-2, -1, 0)]
        data = replace(newest.data, start_s=start_s - 2 * DAY_S, end_s=start_s + DAY_S)
        (tmp_path / str(day)).mkdir()
        name = newest.target if ago < 20 else "former-name"
        text = summary_json(replace(newest, target=name, day=day, data=data, manoeuvres=tuple(burns)))
        (tmp_path / str(day) / "summary.json").write_text(text if ago != 9 else "damaged")
    usual_m2_s3 = Habit.learnt().all_m2_s3[1, 1]
    expected_m2_s3 = (56 * dv_m_s**2 / DAY_S + 3 * usual_m2_s3) / 60
    assert learn_habit(tmp_path / str(DAY), newest).all_m2_s3[1, 1] == pytest.approx(expected_m2_s3, rel=0.01)


def test_the_stored_sensitivity_of_format_1_opens():
    folder = FIXTURES / "sensitivity-1"
    text = (folder / "sensitivity.json").read_text()
    summary = replace(read_summary(entries()[0]), files={"sensitivity.json": checksum(text.encode())})
    sensitivity = read_sensitivity(folder, summary)
    assert sensitivity.partials.shape == (4, 3, 2)
    assert sensitivity.terms[0][:3] == ("kharkiv", "constant", 0.0)
