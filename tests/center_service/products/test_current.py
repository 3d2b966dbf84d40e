"""The current orbit through the store and the catalog's files. The fits are real."""

import csv
import io
import shutil
import time
from contextlib import nullcontext
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache

import numpy as np
import pytest

from geotdoa.center_service.approaches.uncertain_orbit import read_uncertain_entry
from geotdoa.center_service.catalog.entry_orbit import read_entry_orbit
from geotdoa.center_service.catalog.events_file import read_events
from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.center_service.catalog.watch_file import read_watch
from geotdoa.center_service.cli import main
from geotdoa.center_service.formats.tdoa.tdoa_table import read_tdoa
from geotdoa.center_service.monitoring.survey import take_snapshot
from geotdoa.center_service.network.targets import TargetChange
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.products.current import Check, Current
from geotdoa.center_service.products.events import Events
from geotdoa.center_service.products.fitting.entry import make_entry
from geotdoa.center_service.products.schedules import known_tracks
from geotdoa.center_service.runner.loop import Loop
from geotdoa.center_service.store.writer import Store
from geotdoa.common.config import load_config
from geotdoa.common.times import DAY_S, format_time
from geotdoa.simulator.network import PUBLISHED, SimulatedNetwork
from geotdoa.simulator.truth import true_orbit
from support.center import START, TARGET, make_config, store_true_points
from support.history import PIPELINE, publish, with_station, with_target
from support.loop import Failing, ThisProcess, build, settle
from tests.center_service.catalog.samples import contents

pytestmark = pytest.mark.slow

FITTED = 1320  # minutes: the data end at 22:00
END_S = START.time_s + 60 * FITTED + 30
BURN = Burn(END_S + 600, (0.0, 0.08, 0.0), 60.0)
PLANNED = Burn(START.time_s + 4 * DAY_S, (0.0, -0.1, 0.0))
TABLES = {"pipeline": PIPELINE, "current": {"fit": True}, "fit": {"burn_plan": "plan.csv"}}


@cache
def network(*burns):
    days = 8 if PLANNED in burns else 2
    orbit = true_orbit(13.0, START.time_s - 600, START.time_s + days * DAY_S, burns)
    return SimulatedNetwork(PUBLISHED, orbit.position_at)


def center(folder):
    config = make_config(folder, network(PLANNED), **TABLES)
    (folder / "plan.csv").write_text(f"time,dv_t_m_s\n{format_time(PLANNED.time_s)},-0.1\n")
    return config


def step(config, pool=None, after_s=10.0):
    """As a start of the service does, just after the newest file came."""
    build(config, (Check, Current, Events), pool := pool or ThisProcess(), time.time() + after_s)
    return pool


@pytest.fixture(scope="module")
def tracked(tmp_path_factory):
    config = center(tmp_path_factory.mktemp("tracked"))
    store_true_points(config, range(0, FITTED + 1, 30), network(PLANNED))
    step(config)
    return config.data_dir


@pytest.fixture
def config(tracked, tmp_path):
    config = center(tmp_path)
    shutil.copytree(tracked, config.data_dir)
    return config


def folder_of(config):
    return config.catalog_dir / TARGET


def burns(config):
    return [event for event in read_events(folder_of(config) / "events.csv") if event.kind == "burn"]


def test_the_prediction_runs_a_week_with_the_plan_and_a_sigma_that_covers_it(config):
    orbit = read_entry_orbit(folder_of(config) / "current")
    summary, times_s = orbit.summary, END_S + np.array([0, 3600, DAY_S, 3.5 * DAY_S, 7 * DAY_S])
    assert (summary.status, summary.day, summary.data.end_s) == ("good", None, END_S)
    assert "2024-03-10 22:00 UTC" in summary.verdict and burns(config) == []
    truth = true_orbit(13.0, START.time_s - 600, START.time_s + 8 * DAY_S, [PLANNED])
    errors_m = np.linalg.norm(orbit.position_at(jvm.to_atomic(times_s)) - truth.position_at(times_s), axis=1)
    assert errors_m[-1] < 5000  # the planned burn alone moves it by 100 km
    sigmas_m = np.sqrt(np.trace(orbit.covariance_rtn_m2(jvm.to_atomic(times_s)), axis1=1, axis2=2))
    assert (errors_m < 3 * sigmas_m).all() and (np.diff(sigmas_m) > 0).all()
    assert summary.outlook.sigma_at_m(DAY_S) == pytest.approx(sigmas_m[2], rel=0.02)


def test_the_stored_sigma_is_what_the_screening_would_give_a_plain_entry_and_counts_once(config, tmp_path):
    current, plain = folder_of(config) / "current", tmp_path / "elsewhere" / "plain"
    make_entry(config, TARGET, read_tdoa(current / "tdoa.csv"), plain)
    times_s, sigmas_m = END_S + np.array([0.25, 0.9, 2.2, 6.8, 9]) * DAY_S, []
    for folder in (current, plain):
        orbit = read_uncertain_entry(folder, END_S + 10 * DAY_S, [replace(PLANNED, planned=True)])
        covariance_m2 = orbit.covariance_rtn_m2(times_s)
        sigmas_m.append(np.sqrt(np.diagonal(covariance_m2, axis1=1, axis2=2)))
    np.testing.assert_allclose(*sigmas_m, rtol=0.05)


def test_the_ephemeris_the_schedule_and_the_monitoring_use_it(config, capsys):
    span = "--start", format_time(END_S + 6 * DAY_S), "--end", format_time(END_S + 6 * DAY_S + 61)
    assert main(["ephemeris", "--config", str(config.data_dir.parent / "center.toml"), *span]) == 0
    row = next(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert (row["entry"], row["kind"]) == ("current", "predicted") and float(row["sigma_t_m"]) > 1000
    assert [track.source for track in known_tracks(config, TARGET, END_S, nullcontext)] == ["the current orbit"]
    view = take_snapshot(config, END_S + 600).targets[TARGET]
    assert view.orbit is None and view.current.lon_deg == pytest.approx(13, abs=0.05)


def test_a_restart_fits_nothing_and_an_hour_of_data_does(config):
    assert step(config, Failing()).calls == 0
    store_true_points(config, range(FITTED + 5, FITTED + 56, 5), network(PLANNED))
    assert step(config, Failing()).calls == 0
    store_true_points(config, [FITTED + 60], network(PLANNED))
    assert step(config, Failing()).calls == 1


@pytest.mark.parametrize("cause", ["refused", "timeout"])
def test_a_failed_fit_leaves_the_last_one_and_is_not_repeated_at_once(config, cause):
    before = contents(folder_of(config) / "current")
    store_true_points(config, [FITTED + 60], network(PLANNED))
    assert [step(config, Failing(cause)).calls for _ in range(2)] == [1, 0]
    assert contents(folder_of(config) / "current") == before
    assert take_snapshot(config, time.time()).targets[TARGET].current.failure == "the fit failed: no orbit"


@pytest.mark.parametrize(
    "change",
    [
        lambda config: with_station(config, "kharkiv", hardware_delay_m=2.0),
        lambda config: shutil.rmtree(config.catalog_dir),
        lambda config: (folder_of(config) / "current" / "orbit.oem").unlink(),
        lambda config: (folder_of(config) / "current" / "orbit.oem").write_text("") or None,
        lambda config: (folder_of(config) / "current.json").write_text("{") and None,
        lambda config: config.fit.burn_plan.write_text("time,dv_t_m_s\n2024-03-12,0.1\n") and None,
        lambda config: store_true_points(config, range(1, 270, 3), network(PLANNED)),
        lambda config: replace(config, target={"new": replace(config.target[TARGET], former_names=(TARGET,))}),
    ],
    ids=["calibration", "no catalog", "no file", "emptied file", "damaged", "plan", "late data", "rename"],
)
def test_what_else_has_it_fitted_again(config, change):
    assert step(change(config) or config, Failing()).calls == 1


def test_it_waits_while_old_files_pour_in(config):
    store_true_points(config, [FITTED + 60], network(PLANNED))
    assert [step(config, Failing(), after_s).calls for after_s in (-100, 10)] == [0, 1]


def test_the_last_points_are_fitted_once_no_more_come(config):
    store_true_points(config, [FITTED + 20], network(PLANNED))
    assert [step(config, Failing(), after_s).calls for after_s in (400, 600)] == [0, 1]


@pytest.mark.parametrize("is_dated", [False, True], ids=["for all time", "from today on"])
def test_a_mistyped_delay_leaves_the_good_orbit_until_it_is_mended_or_accepted(config, tmp_path, is_dated):
    path, before = tmp_path / "center.toml", contents(folder_of(config) / "current")
    change = "[[station.kharkiv.change]]\nsince = 2024-03-10T22:10:00Z\nhardware_delay_m = 139\n"
    path.write_text(path.read_text() + change if is_dated else path.read_text().replace("= 13.9", "= 139"))
    store_true_points(config, range(FITTED + 20, FITTED + 200, 20), network(PLANNED))
    step(mistyped := load_config(path, type(config)))
    assert contents(folder_of(config) / "current") == before
    assert (
        "station.kharkiv.hardware_delay_m"
        in take_snapshot(mistyped, time.time()).targets[TARGET].current.failure
    )
    if is_dated:
        step(config)
    else:
        assert main(["versions", "--config", str(path), "--accept"]) == 0
        step(mistyped)
    summary = read_summary(folder_of(config) / "current")
    assert (summary.status, summary.data.end_s) == ("good" if is_dated else "degraded", END_S + 180 * 60)
    assert not read_watch(folder_of(config) / "current.json").attempt.failure
    assert not (folder_of(config) / "proposed/current").exists()


def test_mean_elements_are_flown_on_too(config):
    shutil.rmtree(folder_of(config))
    step(replace(config, fit=replace(config.fit, model="sgp4")))
    orbit = read_entry_orbit(folder_of(config) / "current")
    assert orbit.summary.model == "sgp4" and orbit.span_s[1] >= END_S + 7 * DAY_S


def test_no_arc_spans_a_move(config):
    move = TargetChange(since=datetime.fromtimestamp(END_S + 60, UTC), longitude_deg=33.0)
    store_true_points(config, [FITTED + 30, FITTED + 60], network(BURN))
    assert step(with_target(config, change=(move,)), Failing()).calls == 0
    watch = read_watch(folder_of(config) / "current.json")
    assert watch.attempt.failure.startswith("too little data: 2 epochs") and not watch.departure


@pytest.mark.parametrize("station", [PUBLISHED[0].name, PUBLISHED[2].name])
def test_a_step_at_one_station_is_no_cause_for_a_fit(config, station):
    def error_m(minute, name):
        return 8.0 * (minute > FITTED + 10) * ((name == station) - (station == PUBLISHED[0].name))

    store_true_points(config, range(FITTED + 1, FITTED + 31), network(PLANNED), error_m)
    assert step(config, Failing()).calls == 0
    watch = read_watch(folder_of(config) / "current.json")
    assert (watch.departure.station, watch.departed_s) == (station, None)


def test_a_burn_is_found_within_the_half_hour_and_keeps_its_id_until_process_confirms_it(config):
    store_true_points(config, range(FITTED + 1, FITTED + 41), network(BURN))
    step(config)
    [found] = burns(config)
    assert found.status == "provisional" and abs(found.time_s - BURN.time_s) < 600
    assert found.announced_s is None  # it is years old
    store_true_points(config, range(FITTED + 60, FITTED + 500, 30), network(BURN))
    publish(config)
    [later] = burns(config)
    assert (later.id, later.status) == (found.id, "confirmed")
    assert later.dv_m_s == pytest.approx(0.08, rel=0.1)
    assert read_summary(folder_of(config) / "current").data.end_s == END_S + 480 * 60


def test_a_running_loop_makes_it_again_when_it_is_deleted(config):
    with Store(config.data_dir) as store:
        clock = iter(range(int(time.time()), 2**40, 10)).__next__
        settle(loop := Loop(config, store, pool := Failing(), kinds=(Current,), clock=clock))
        assert pool.calls == 0
        shutil.rmtree(folder_of(config) / "current")
        settle(loop)
        assert pool.calls == 1
