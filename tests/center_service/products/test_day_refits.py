"""What edits of the config do to the days that are published. The fits are real."""

import json
import math
import shutil
import sqlite3
import time
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from geotdoa.center_service.catalog import versions
from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.center_service.cli import main
from geotdoa.center_service.monitoring.alerts import active_alerts
from geotdoa.center_service.monitoring.metrics import metric_families
from geotdoa.center_service.monitoring.survey import take_snapshot
from geotdoa.center_service.network.stations import Site
from geotdoa.center_service.network.targets import TargetChange
from geotdoa.center_service.orbit.estimation.fit import fit_orbit
from geotdoa.center_service.products.fitting.overlap import on_overlap, overlap_of, read_earlier
from geotdoa.center_service.runner import service as service_module
from geotdoa.center_service.runner.catch_up import days_beyond_store
from geotdoa.center_service.runner.service import Service
from geotdoa.center_service.store.points import stored_points
from geotdoa.center_service.store.reader import read_store
from geotdoa.center_service.store.records import Counter
from geotdoa.common.config import load_config
from geotdoa.common.times import DAY_S
from geotdoa.simulator.network import SimulatedNetwork
from support import history
from support.center import START, TARGET, counts, make_config, store_true_points, wait_for
from support.history import (
    DAYS,
    PIPELINE,
    entry_folder,
    index_rows,
    network,
    publish,
    store_day,
    summary_of,
    with_station,
    with_target,
    without_station,
)
from support.loop import Failing, ThisProcess
from tests.center_service.catalog.samples import contents

pytestmark = pytest.mark.slow

DAY = DAYS[0]


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    config = make_config(tmp_path_factory.mktemp("published"), network(), pipeline=PIPELINE)
    store_day(config, 0)
    publish(config)
    assert summary_of(config).status == "good"
    return config.data_dir


@pytest.fixture
def config(published, tmp_path):
    config = make_config(tmp_path, network(), pipeline=PIPELINE)
    shutil.copytree(published, config.data_dir)
    return config


def entry(config):
    return contents(entry_folder(config, next(iter(config.target)), DAY))


def told(config):
    """The alerts' advice by name, and the metric of kept entries by reason."""
    snapshot = take_snapshot(config, time.time())
    (kept,) = (family for family in metric_families(snapshot) if family.name == "geotdoa_catalog_entries_kept")
    advice = {alert.name: alert.advice for alert in active_alerts(snapshot)}
    return advice, {sample.labels["reason"]: sample.value for sample in kept.samples}


def shifted(config, key, by):
    return with_station(config, "kharkiv", **{key: getattr(config.station["kharkiv"], key) + by})


def as_released(config, lacking=("terms", "findings", "burns_to_come")):
    path = entry_folder(config, TARGET, DAY) / "summary.json"
    document = json.loads(path.read_text())
    path.write_text(json.dumps({key: value for key, value in document.items() if key not in lacking}))
    path.with_name("inputs.json").unlink()


EDITS = {
    "longitude_deg was 13.0 and is 33.0": lambda c: with_target(c, longitude_deg=33.0),
    "[station.kharkiv] is gone": lambda c: without_station(c, "kharkiv"),
    "station.kharkiv.lat_deg was": lambda c: shifted(c, "lat_deg", 0.01),
    "station.kharkiv.hardware_delay_m was": lambda c: shifted(c, "hardware_delay_m", 300),
    "fit.model was numerical and is sgp4": lambda c: replace(c, fit=replace(c.fit, model="sgp4")),
}


@pytest.mark.parametrize("words", EDITS)
def test_an_edit_that_makes_a_day_worse_leaves_its_entry_and_is_told_everywhere(config, caplog, words):
    before, edited = entry(config), EDITS[words](config)
    assert publish(edited) == [DAY] and entry(config) == before
    advice, kept = told(edited)
    assert words in advice["EntriesKept"] and kept == {"config": 1, "fit_failed": 0}
    page = (config.catalog_dir / TARGET / "index.html").read_text()
    assert words in caplog.text and words in page
    assert [(row["status"], words in row["reason"]) for row in index_rows(config)] == [("good", True)]
    assert publish(edited) == []


class StoppedAtTheEnd(ThisProcess):
    """The service stops when the fit has written its files, before the store hears of it."""

    def outcome(self, future):
        raise KeyboardInterrupt


@pytest.mark.parametrize("slip_m", [0.1, 300], ids=["published", "held back"])
def test_an_edit_that_is_undone_in_the_middle_of_its_refit_leaves_no_trace(config, slip_m):
    before = summary_of(config).data
    with pytest.raises(KeyboardInterrupt):
        publish(shifted(config, "hardware_delay_m", slip_m), StoppedAtTheEnd())
    publish(config)
    assert summary_of(config).data == before and "EntriesKept" not in told(config)[0]
    assert publish(config) == []


@pytest.mark.parametrize(("slip_m", "is_store_lost"), [(0.1, False), (0.1, True), (300, False)])
def test_an_edit_that_is_undone_with_a_restore_leaves_no_trace(config, tmp_path, slip_m, is_store_lost):
    before, backup = summary_of(config).data, str(tmp_path / "backup.sqlite")
    assert main(["backup", "--config", str(tmp_path / "center.toml"), backup]) == 0
    publish(shifted(config, "hardware_delay_m", slip_m))
    if is_store_lost:
        (config.data_dir / "store.sqlite").unlink()
    assert main(["restore", "--config", str(tmp_path / "center.toml"), backup]) == 0
    publish(config)
    assert summary_of(config).data == before and "EntriesKept" not in told(config)[0]


def test_a_restore_has_no_day_fitted_again_that_is_as_in_the_backup(config, tmp_path):
    for command in ("backup", "restore"):
        assert main([command, "--config", str(tmp_path / "center.toml"), str(tmp_path / "backup.sqlite")]) == 0
    assert publish(config) == []


def test_a_slip_is_held_back_although_new_data_come_with_it_until_it_is_mended(config):
    before = entry(config)
    store_true_points(config, [20, 60], network())
    publish(without_station(config, "kharkiv"))
    assert entry(config) == before
    publish(config)
    assert summary_of(config).data.epochs == 38 and told(config)[1] == {"config": 0, "fit_failed": 0}
    assert contents(versions.versions(config.catalog_dir / TARGET, DAY)[1]) == before


@pytest.mark.parametrize("is_released", [False, True])
def test_new_data_still_degrade_an_entry(config, is_released):
    """Late files, whose GPS puts a station a kilometre away. An edit that bears on no point is no cause."""
    if is_released:
        as_released(config)
    store_true_points(config, range(1401, 1420), network())
    with sqlite3.connect(config.data_dir / "store.sqlite") as database:
        query = "UPDATE capture SET height_m = 1200 WHERE station = 'kharkiv' AND minute > ?"
        database.execute(query, [START.minute + 1400])
    publish(replace(config, station={**config.station, "new": config.station["kharkiv"]}))
    assert (summary_of(config).status, summary_of(config).findings[0].kind) == ("degraded", "position")


def test_an_entry_of_the_first_release_is_guarded_too(config):
    as_released(config)
    store_true_points(config, [20], network())
    publish(shifted(config, "lat_deg", 0.01))
    assert summary_of(config).terms is None and "lat_deg was" in index_rows(config)[0]["reason"]


def test_a_true_calibration_reaches_into_the_past_and_versions_are_bounded(tmp_path):
    config = make_config(tmp_path / "late", network(), pipeline=PIPELINE | {"keep_versions": 1})
    store_day(config, 0, error_m=lambda minute, station: 12.0 * (station == "kharkiv"))
    positions_m = []
    for delay_m in (0, 11.5, 12):
        publish(shifted(config, "hardware_delay_m", delay_m))
        positions_m.append(summary_of(config).position_m)
    assert len(set(positions_m)) == 3 and summary_of(config).status == "good"
    folder = config.catalog_dir / TARGET
    assert list(versions.versions(folder, DAY)) == [2]
    versions.trim_versions(folder, 5, 90, time.time() + 91 * DAY_S)
    assert not versions.versions(folder, DAY)


@pytest.mark.parametrize("later", ["minutes", "station"])
def test_an_old_store_copied_in_by_hand_refits_no_entry_from_less(config, later):
    """The copy is from before the rest of the day's data came."""
    with closing(sqlite3.connect(config.data_dir / "store.sqlite")) as database, database:
        late = "station = 'kharkiv'" if later == "station" else f"minute > {START.minute + 1200}"
        for table in "capture", "raw_point":
            database.execute(f"DELETE FROM {table} WHERE {late}")
    before = entry(config)
    assert publish(config) == [] and entry(config) == before
    with read_store(config.data_dir) as store:
        assert days_beyond_store(config, store) == [(TARGET, DAY)]


def test_a_refit_that_crashes_shows_although_the_entry_stands(config):
    before = entry(config)
    edited = shifted(config, "hardware_delay_m", 0.1)
    publish(edited, Failing("timeout"))
    assert entry(config) == before and index_rows(config)[0]["reason"].startswith("kept: the fit failed")
    advice, kept = told(edited)
    assert str(DAY) in advice["FitsFailing"] and kept == {"config": 0, "fit_failed": 1}


def test_a_dated_move_keeps_the_past_and_fits_the_new_slot(config):
    before = entry(config)
    move = TargetChange(since=datetime(2024, 3, 11, tzinfo=UTC), longitude_deg=33.0)
    store_day(config, 1, 33.0)
    moved = with_target(config, change=(move,))
    assert publish(moved) == [DAYS[1]] and entry(config) == before
    after = summary_of(moved, DAYS[1])
    assert after.status == "good" and after.box.mean_lon_deg == pytest.approx(33, abs=0.1)


def test_a_rename_refits_nothing_and_export_and_status_follow_before_the_center_does(config, tmp_path, capsys):
    def export():
        assert main(["export", "--config", str(path)]) == 0
        return capsys.readouterr().out

    path, before = tmp_path / "center.toml", entry(config)
    backup = ["backup", "--config", str(path), "--replace", str(tmp_path / "backup.zip")]
    assert main(backup) == 0
    table, text = export(), path.read_text()
    for kind, old, new in [
        ("station", "kharkiv", "kh"),
        ("station", "mykolaiv", "my"),
        ("target", TARGET, "sat"),
    ]:
        heading = next(h for h in (f"[{kind}.{old}]", f'[{kind}."{old}"]') if h in text)
        text = text.replace(heading, f'[{kind}.{new}]\nformer_names = ["{old}"]')
    path.write_text(text)
    renamed = load_config(path, type(config))
    for _ in range(2):
        assert export() == table.replace("kharkiv", "kh").replace("mykolaiv", "my")
        orbit = take_snapshot(renamed, time.time()).targets["sat"].orbit
        assert orbit.summary.data.stations.keys() == renamed.station.keys()
        assert publish(renamed) == []
    assert entry(renamed) == before and not (config.catalog_dir / TARGET).exists()
    assert counts(config, Counter.FITS_DONE) == {("sat", ""): 1}
    assert main(["restore", "--config", str(path), backup[-1]]) == 0  # from before the rename
    assert publish(renamed) == [] and entry(renamed) == before and export().count("\n") == table.count("\n")
    assert counts(config, Counter.FITS_DONE) == {("sat", ""): 1} and main(backup) == 0


def test_one_reload_takes_a_rename_and_a_calibration_that_reaches_into_the_past(config, monkeypatch):
    edited = history.renamed(shifted(config, "hardware_delay_m", 0.1))
    monkeypatch.setattr(service_module, "Processes", lambda *_: ThisProcess())
    with Service(config) as service:
        service.reload(lambda: edited)
        wait_for(lambda: counts(config, Counter.FITS_DONE) == {("sat", ""): 2})
    assert summary_of(edited).data.stations["kh"].site["hardware_delay_m"] == pytest.approx(14.0)
    assert list(versions.versions(config.catalog_dir / "sat", DAY)) == [1]


def test_export_leaves_out_a_deleted_station_and_says_so(config, tmp_path, capsys, caplog):
    path = tmp_path / "center.toml"
    main(["export", "--config", str(path)])
    rows = capsys.readouterr().out.splitlines()
    path.write_text(path.read_text().replace("kharkiv", "other"))
    main(["export", "--config", str(path)])
    printed = capsys.readouterr()
    assert printed.out.splitlines() == [row for row in rows if "kharkiv" not in row]
    assert "the rows of kharkiv are left out" in caplog.text + printed.err


def test_a_retired_station_refits_nothing_and_raises_no_alert(config):
    retired = with_station(config, "kharkiv", retired=datetime(2024, 3, 11, tzinfo=UTC))
    assert publish(retired) == []
    assert "kharkiv" in take_snapshot(config, time.time()).stations
    families = metric_families(take_snapshot(retired, time.time()))
    assert not [s for family in families for s in family.samples if "kharkiv" in s.labels.values()]


def error_m(summary, truth):
    return float(np.linalg.norm(np.subtract(summary.position_m, truth.position_m)))


def test_a_station_placed_by_gps_is_allowed_the_way_to_its_dish(config, tmp_path):
    """Each dish is 12 m from its antenna along the line of sight, and no sigma is stated."""
    truth, offsets_m = summary_of(config), {"kharkiv": 12.0, "mukacheve": -12.0}
    config = make_config(tmp_path / "gps", network(), pipeline=PIPELINE)
    store_day(config, 0, error_m=lambda minute, station: offsets_m.get(station, 0.0))
    for name in config.station:
        config = with_station(
            config, name, lat_deg=None, lon_deg=None, height_m=None, hardware_delay_sigma_m=None
        )
    publish(config)
    assert error_m(summary_of(config), truth) < 3 * summary_of(config).sigma_m
    assert summary_of(config).data.stations["kharkiv"].site["hardware_delay_sigma_m"] == math.hypot(
        3, 10 / 3**0.5
    )


def test_a_change_of_carrier_within_the_arc_is_no_fault_and_no_burn(config, tmp_path):
    truth, steps_m = summary_of(config), {"kharkiv": 6.0, "mukacheve": -5.0}
    config = make_config(tmp_path / "retuned", network(), pipeline=PIPELINE)
    store_day(config, 0, error_m=lambda minute, station: steps_m.get(station, 0.0) * (minute >= 900))
    for name in config.station:
        config = with_station(config, name, hardware_delay_sigma_m=4.0, carrier_delay_sigma_m=4.0)
    retune = TargetChange(since=datetime(2024, 3, 10, 15, tzinfo=UTC), frequency_hz=11.6e9)
    publish(with_target(config, frequency_hz=11.5e9, change=(retune,)))
    summary = summary_of(config)
    assert (summary.status, summary.manoeuvres, summary.data.rejected) == ("good", (), 0)
    assert not any(finding.station for finding in summary.findings) and summary.residual_rms_m < 0.3
    assert error_m(summary, truth) < 3 * summary.sigma_m


def uncalibrated(config):
    unknown = {"hardware_delay_m": None, "hardware_delay_sigma_m": None}
    return replace(config, station={name: replace(one, **unknown) for name, one in config.station.items()})


@pytest.mark.parametrize("has_terms", [True, False], ids=["0.2.0", "0.1.0"])
def test_an_upgrade_and_then_a_first_calibration_replace_an_uncalibrated_day(tmp_path, monkeypatch, has_terms):
    calibrated = make_config(tmp_path, SimulatedNetwork(network().stations[:3]), pipeline=PIPELINE)
    config = uncalibrated(calibrated)
    store_true_points(config, range(0, 1440, 40), replace(network(), stations=network().stations[:3]))
    with monkeypatch.context() as as_before:
        as_before.setattr(Site, "is_uncalibrated", False)
        as_before.setattr(Site, "delay_sigma_m", 3.0)
        publish(config)
    as_released(config, ["burns_to_come"] if has_terms else ["terms", "findings", "burns_to_come"])
    before = summary_of(config)
    assert before.status == "good"

    assert publish(config) == [DAY] and publish(config) == []
    honest = summary_of(config)
    assert (honest.status, honest.is_sound) == ("degraded", True) and honest.sigma_m > 5 * before.sigma_m
    assert read_summary(config.catalog_of(TARGET) / f"versions/{DAY}/1") == before
    assert not replace(honest, error_parts_m={**honest.error_parts_m, "burns": 2000.0}).is_sound

    assert publish(calibrated) == [DAY] and summary_of(config).status == "good"
    assert publish(config) == [DAY] and "the sigma grows" in told(config)[0]["EntriesKept"]


@pytest.mark.parametrize("shift_m", [0, 2500])
def test_unknown_delays_do_not_hide_a_jump_between_two_days(tmp_path, shift_m):
    config = uncalibrated(make_config(tmp_path, network(), pipeline=PIPELINE))
    store_day(config, 0)
    publish(config)
    store_day(config, 1)
    earlier = read_earlier(entry_folder(config, TARGET, DAY))
    with read_store(config.data_dir) as store:
        points = list(stored_points(config, store, TARGET, START.time_s, START.time_s + 2 * DAY_S))
    solution = fit_orbit(points, config.target[TARGET], config.station, config.fit)
    overlap = overlap_of(solution, earlier)
    shifted_overlap = replace(overlap, rtn_m=overlap.rtn_m + np.array([0, shift_m, 0]))
    assert shift_m < 3 * earlier.summary.sigma_m
    assert [f.severity for f in on_overlap(solution, earlier, shifted_overlap)] == ["degraded"] * bool(shift_m)
