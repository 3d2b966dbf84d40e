"""Every later version must open what release 0.2.0 stored. Never write the fixtures again.

`backup-1`: `process` fitted a simulated, thinned day under three configs, of which the last made it worse.
Then kharkiv's secret was replaced, and `backup --all` was run.
`service-1`: the service's small files, after a reload with a key that needs a restart.
`outbox-1-radio`: the folder of a station that followed a schedule on the emulated radio.

The tests of the store, the schedule, the sensitivity, the events and the screening open their own fixtures.
"""

import csv
import io
import shutil
import time
from datetime import date
from pathlib import Path
from zipfile import ZipFile

import pytest

from geotdoa.center_service.catalog.entry_folder import INPUTS_FILE, checksum
from geotdoa.center_service.catalog.sensitivity_file import read_sensitivity
from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.center_service.catalog.watch_file import read_watch
from geotdoa.center_service.cli import main
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.orbits.ephemeris import read_ephemeris
from geotdoa.center_service.formats.tdoa.tdoa_table import read_tdoa
from geotdoa.center_service.ingest.accounts import list_path, read_valid
from geotdoa.center_service.ingest.retention import RetentionClock
from geotdoa.center_service.ingest.tls import read_certificate_state
from geotdoa.center_service.monitoring.service_state import read_service_state
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.store.writer import Store
from geotdoa.common.capture import Share
from geotdoa.common.capture_file import decode_capture
from geotdoa.common.config import load_config
from geotdoa.common.health import Health
from geotdoa.common.times import DAY_S, parse_time
from geotdoa.station_daemon import data_dir
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.outbox import Outbox
from geotdoa.station_daemon.scheduling import ScheduleKeeper
from support.history import with_station
from support.loop import Failing, build
from support.station_rig import NO_FLOOR
from tests.center_service.catalog.samples import contents

FIXTURES = Path(__file__).with_name("fixtures")
TARGET, DAY = "eutelsat-13b", date(2024, 6, 11)


@pytest.fixture(scope="module")
def config_path(tmp_path_factory):
    """Of a new center, into which the backup has been restored."""
    path = tmp_path_factory.mktemp("restored") / "center.toml"
    path.write_text("[target.sample]\nlongitude_deg = 0\n")
    assert main(["restore", "--config", str(path), str(FIXTURES / "backup-1/center.zip")]) == 0
    return path


@pytest.fixture
def config(config_path):
    return load_config(config_path, CenterConfig)


def printed_rows(capsys, command, config_path):
    assert main([command, "--config", str(config_path)]) == 0
    return list(csv.DictReader(io.StringIO(capsys.readouterr().out)))


def test_the_store_of_a_backup_has_its_points_and_its_day(config_path, config, capsys):
    assert len(printed_rows(capsys, "export", config_path)) == 24 * 4
    with Store(config.data_dir) as store:
        assert store.days_with_data(TARGET) == [DAY] and store.unbuilt_days(TARGET) == {}


@pytest.mark.parametrize("is_restored", [False, True])
def test_the_loop_keeps_the_days_of_a_center_of_0_2_0_and_refits_them_only_after_an_edit(tmp_path, is_restored):
    def days():
        names = f"{DAY}", f"proposed/{DAY}", f"versions/{DAY}/1"
        files = {name: contents(config.catalog_of(TARGET) / name) for name in names}
        return {name: {**each, INPUTS_FILE: None} for name, each in files.items()}

    def fitted_days(config):
        return [key.part for key in build(config, pool=Failing(), now_s=now_s) if key.kind == "day"]

    with ZipFile(FIXTURES / "backup-1/center.zip") as backup:
        backup.extractall(tmp_path)
    (tmp_path / "data").rename(tmp_path / "var")
    (tmp_path / "store.sqlite").rename(tmp_path / "var/store.sqlite")
    path = tmp_path / "center.toml"
    config = load_config(path, CenterConfig)
    released, now_s = days(), read_summary(config.catalog_of(TARGET) / f"proposed/{DAY}").created_s + 60
    if is_restored:
        shutil.rmtree(config.data_dir)
        assert main(["restore", "--config", str(path), str(FIXTURES / "backup-1/center.zip")]) == 0
    for _ in range(2):
        assert fitted_days(config) == [] and days() == released
    assert fitted_days(with_station(config, "rivne", hardware_delay_m=0.0)) == [f"{DAY}"]


@pytest.mark.parametrize("name", [f"{DAY}", "current", f"versions/{DAY}/1", f"proposed/{DAY}"])
def test_each_kind_of_entry_opens_whole(config, name):
    folder = config.catalog_of(TARGET) / name
    summary = read_summary(folder)
    assert summary.software == "geotdoa 0.2.0" and summary.error_parts_m
    assert (summary.outlook is not None) == (summary.terms is None) == (name == "current")
    assert bool(summary.held_back) == bool(summary.findings) == name.startswith("proposed")
    assert {file: checksum((folder / file).read_bytes()) for file in summary.files} == summary.files
    assert len(read_tdoa(folder / "tdoa.csv")) == summary.data.points == 24 * 4
    assert read_ephemeris(folder / "ephemeris.csv") and read_sensitivity(folder, summary).terms


def test_the_versions_and_the_last_current_fit_are_known(config_path, config, capsys):
    folders = [
        row["folder"].partition(f"{TARGET}/")[2] for row in printed_rows(capsys, "versions", config_path)
    ]
    assert sorted(folders) == [f"{DAY}", f"proposed/{DAY}", f"versions/{DAY}/1"]
    attempt = read_watch(config.catalog_of(TARGET) / "current.json").attempt
    assert attempt.data_end_s == pytest.approx(parse_time("2024-06-11T23:00:05Z"), abs=1)


def test_both_secrets_of_a_rotation_still_count(config):
    path = list_path(config.data_dir, "kharkiv")
    valid = read_valid(path, config.station["kharkiv"].password_file, "the new secret")
    assert valid.starting_at("the old secret") and valid.ends_with("the new secret")
    assert not valid.starting_at("another")


def test_the_small_files_of_the_service(tmp_path, monkeypatch):
    folder = shutil.copytree(FIXTURES / "service-1", tmp_path / "var")
    config = CenterConfig(target={TARGET: Target(13.0)}, data_dir=folder)
    state = read_service_state(folder)
    assert state.keys["ftp.tls"] == "'required'" and state.config_fault.startswith("ftp.tls cannot change")
    assert read_certificate_state(config).expires_s == parse_time("9999-12-31T23:59:59Z")
    monkeypatch.setattr(time, "time", lambda: parse_time("2036-01-01"))
    with Store(folder) as store:
        assert RetentionClock(folder, store).now_s(config) == pytest.approx(1797757427 + DAY_S, abs=600)


def test_the_folder_of_a_station_with_a_radio(tmp_path):
    folder = shutil.copytree(FIXTURES / "outbox-1-radio", tmp_path / "var")
    with data_dir.claim(folder):
        outbox, schedule = (
            Outbox(folder, NO_FLOOR, Clock()),
            ScheduleKeeper("kharkiv", folder, Clock()).schedule,
        )
    captures = [decode_capture(outbox.read(name)) for name in outbox.newest_first()]
    assert [(c.target, len(c.f), c.share, c.frequency_hz, c.drift_m_s) for c in captures] == [
        ("b", 3, Share(30, 0.5), 11000e6, 0),
        ("a", 1, Share(30, 1), 11541e6, -1.5),
    ]
    assert [schedule.at(capture.seconds[0]).target for capture in captures] == ["b", "a"]
    health = Health.from_json(captures[0].health)
    assert (health.version, health.problems) == ("0.2.0", {"cannot_tune": "c at 3900 MHz"})
    assert health.values["es_n0_ratio"] == 9.6
    assert data_dir.read_status(folder).config["radio.frequency_hz"] == "11541000000.0"
