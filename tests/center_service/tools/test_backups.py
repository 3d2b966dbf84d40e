"""`backup` and `restore`, on stores with true points and the released catalog entry."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import zipfile
from dataclasses import replace
from datetime import date
from itertools import combinations
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from geotdoa.center_service.catalog.entry_folder import exchange_entry
from geotdoa.center_service.catalog.events_file import read_events
from geotdoa.center_service.catalog.screening_file import read_screening, screening_path
from geotdoa.center_service.cli import main
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.tdoa.tdoa_table import write_tdoa
from geotdoa.center_service.ingest.archive import Archive
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.monitoring.alerts import all_alerts
from geotdoa.center_service.monitoring.backup_state import read_backup_state
from geotdoa.center_service.monitoring.survey import take_snapshot
from geotdoa.center_service.products.screening import Screening
from geotdoa.center_service.runner.catch_up import days_beyond_store
from geotdoa.center_service.runner.identifying import take_down
from geotdoa.center_service.runner.present_names import rename_rows
from geotdoa.center_service.runner.service import Service
from geotdoa.center_service.store.database import StoreError
from geotdoa.center_service.store.reader import read_store
from geotdoa.center_service.store.records import DAY, Attempt, CaptureRecord, Key
from geotdoa.center_service.store.writer import Store
from geotdoa.common.config import load_config
from geotdoa.common.times import DAY_S, Label, parse_time
from support.center import (
    NAMES,
    START,
    TARGET,
    damage_table,
    noise_file,
    raw_points,
    signal_file,
    store_true_points,
    wait_for,
    write_config,
    write_files,
)
from support.history import entry_folder, write_events
from support.loop import Failing, build
from support.neighbours import START_S, truth
from tests.center_service.catalog.histories import approach, burn
from tests.center_service.catalog.samples import contents, entry_files
from tests.center_service.neighbour_entries import entries, oem_text

FIXTURES = Path(__file__).parents[2] / "fixtures"


class Center:
    def __init__(self, root):
        self.folder, self.file = root / "center", root / "backup"
        self.path = write_config(self.folder, fit={"burn_plan": str(root / "plans/burns.csv")})
        self.config = load_config(self.path, CenterConfig)
        self.database, self.entry = (
            self.config.data_dir / "store.sqlite",
            self.config.catalog_dir / "sat/2016-06-11",
        )
        write_files(root / "plans", [("burns.csv", b"time\n")])
        store_true_points(self.config, range(3))
        shutil.copytree(FIXTURES / "catalog-1", self.entry.parent)
        write_files(self.entry, [("my notes.txt", b"mine")])
        write_files(self.config.data_dir / "tls", [("center.key", b"key")])
        write_files(self.config.data_dir / "accounts", [("kharkiv.json", b"{}")])

    def run(self, *words, status=0):
        assert main([*map(str, words), "--config", str(self.path)]) == status

    def back_up(self, *words, status=0):
        self.run("backup", "--replace", self.file, *words, status=status)

    def files(self):
        paths = (path for path in self.folder.parent.rglob("*") if path.is_file() and path != self.file)
        own = ("lock", "store.sqlite")
        return {p: p.read_bytes() for p in paths if not p.name.startswith(own) and "replaced" not in p.parts}


@pytest.fixture
def center(tmp_path):
    return Center(tmp_path)


ENTRIES = ["2016-06-12", "current", "proposed/2016-06-12", "proposed/current", "versions/2016-06-12/1"]


def states_at_each_write(folder, copies, monkeypatch, action):
    """Copies of a folder as a kill would leave it, just before each change of a name that `action` makes."""
    states, is_copying = [], False

    def copying_first(function):
        def write(*arguments, **options):
            nonlocal is_copying
            if not is_copying and os.path.lexists(arguments[0]) != (function.__name__ == "mkdir"):
                is_copying = True
                states.append(shutil.copytree(folder, copies / str(len(states))))
                is_copying = False
            return function(*arguments, **options)

        return write

    with monkeypatch.context() as patch:
        for name in "replace", "rename", "link", "unlink", "mkdir":
            patch.setattr(os, name, copying_first(getattr(os, name)))
        action()
    return states


@pytest.mark.parametrize("loss", ["machine", "summaries"])
def test_a_restore_that_is_killed_at_any_write_is_finished_by_a_repeat(
    center, monkeypatch, tmp_path_factory, loss
):
    monkeypatch.setattr(os, "fsync", lambda _: None)  # a kill does not empty the kernel's cache
    folder = center.entry.parent
    shutil.rmtree(center.entry)
    entries = {name: entry_files(name, "failed") for name in ENTRIES}
    entries["proposed/2016-06-12"]["inputs.json"] = b"of the proposal"
    for name, files in entries.items():
        write_files(folder / name, files.items())
    files, points = center.files(), raw_points(center.config)
    center.back_up("--all")
    if loss == "machine":
        shutil.rmtree(center.folder)
        center.folder.mkdir()
    else:
        for name in ENTRIES:
            write_files(folder / name, [("summary.json", b"{"), ("inputs.json", b"of a later fit")])
    states = states_at_each_write(
        center.folder,
        tmp_path_factory.mktemp("killed"),
        monkeypatch,
        lambda: center.run("restore", center.file),
    )
    assert len(states) > 25 and center.files() == files
    for state in states:
        shutil.rmtree(center.folder)
        state.rename(center.folder)
        present = {name: contents(folder / name) for name in ENTRIES if (folder / name).exists()}
        whole = {name: each for name, each in present.items() if each == entries[name]}
        assert all(present[name].get("summary.json") == b"{" for name in present.keys() - whole.keys())
        if 0 < len(whole) < len(ENTRIES):
            with pytest.raises(StoreError, match="cut short"):
                Store(center.config.data_dir)
        center.run("restore", center.file)
        restored = {path: data for path, data in center.files().items() if path.suffix != ".part"}
        assert (restored, raw_points(center.config)) == (files, points)


def test_a_proposal_that_was_settled_since_the_backup_does_not_come_back(center):
    folder = center.entry.parent
    for name in ENTRIES:
        write_files(folder / name, entry_files(name).items())
    center.back_up("--all")
    shutil.rmtree(folder / "proposed")
    center.run("restore", center.file)
    assert not any((folder / "proposed").iterdir())


def test_imported_points_are_merged_and_no_backup_without_them_replaces_one_with_them(center, capsys):
    def point(minute, value_m, names=("a", "b")):
        return NormalPoint(START.time_s + 60 * minute + value_m, *names, value_m, 1.0, 60, None)

    def replace_points(*points):
        with Store(center.config.data_dir) as store:
            store._change("DELETE FROM imported_point")
            store.import_points(TARGET, points)

    replace_points(*(older := [point(0, 1.0), point(0, 2.0, ("c", "b"))]), point(1, 1.0), point(1, 2.0))
    center.back_up()
    replace_points(*(newer := [point(1, 3.0, ("b", "c")), point(1, 3.5, ("a", "c")), point(2000, 4.0)]))
    center.back_up(status=1)
    assert "imported points of 2024-03-10" in capsys.readouterr().err
    center.run("restore", center.file)
    with read_store(center.config.data_dir) as store:
        assert list(store.imported_points(TARGET, 0, 2e9)) == [*older, *newer]
    center.back_up()


@pytest.mark.parametrize("form", [[], ["--all"]])
def test_points_that_were_forgotten_or_replaced_on_purpose_stop_no_backup(center, capsys, form):
    def take_table(*pairs):
        points = [NormalPoint(START.time_s + 60 * n, *pair, 7, 1, 60) for n in (10, 11) for pair in pairs]
        with (path := center.folder / "table.csv").open("w") as file:
            write_tdoa(points, file)
        center.run("process", path)

    take_table(*combinations(NAMES, 2))
    center.back_up(*form)
    take_table(*((name, NAMES[0]) for name in NAMES[1:]))
    center.back_up(*form)
    center.run("process", "--forget", "--start", "2024-03-10T00:11")
    center.back_up(*form)
    with Store(center.config.data_dir) as store:
        assert len(list(store.imported_points(TARGET, 0, 2e9))) == 2
        store._change("DELETE FROM imported_point")
    center.back_up(*form, status=1)
    assert "imported points of 2024-03-10" in capsys.readouterr().err


def test_an_entry_that_the_center_took_down_stops_no_backup_but_one_that_is_lost_beside_it_does(center, capsys):
    other = shutil.copytree(center.entry, center.config.catalog_dir / "other" / center.entry.name)
    center.back_up("--all")
    with Store(center.config.data_dir) as store:
        take_down(store, center.entry.parent, date(2016, 6, 11))
    shutil.rmtree(center.entry.with_name("versions"))  # as happens to versions in time
    away = other.rename(center.folder / "away")
    center.back_up("--all", status=1)
    assert "other/2016-06-11" in capsys.readouterr().err
    away.rename(other)
    center.back_up("--all")


def test_a_rename_that_joins_repeated_files_stops_no_backup(center):
    with Store(center.config.data_dir) as store:
        for name in "old", "new":
            store.add_capture(CaptureRecord(name, START, TARGET, 1, b"the same"), None)
    center.back_up()
    center.path.write_text(center.path.read_text() + '[station.new]\nformer_names = ["old"]\n')
    with Store(center.config.data_dir) as store:
        rename_rows(load_config(center.path, CenterConfig), store)
        assert not store.captures("old", START)
    center.back_up()


def test_a_daily_backup_that_would_take_the_centers_room_raises_an_alert_until_one_works(center, monkeypatch):
    def alerts():
        found = all_alerts(take_snapshot(config, time.time()))
        return [alert.advice for alert in found if alert.name == "BackupFailing"]

    config = center.config
    center.back_up("--all", "--daily")
    good, done_s = center.file.read_bytes(), read_backup_state(config.data_dir).done_s
    assert alerts() == [] and done_s == pytest.approx(time.time(), abs=60)
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=2e9 + len(good), total=1e11))
        center.back_up("--all", "--daily", status=1)
    center.run("backup", center.folder / "by hand")
    assert "back up to another disk" in alerts()[0]
    assert (center.file.read_bytes(), read_backup_state(config.data_dir).done_s) == (good, done_s)
    center.back_up("--all", "--daily")
    assert alerts() == []


def test_a_backups_failed_fits_do_not_come_back(center):
    with Store(center.config.data_dir) as store:
        store.save_attempt(Key(DAY, TARGET, "2024-03-10"), Attempt("refused", "why", 0.0, "", 1e12, 1))
    center.back_up()
    with Store(center.config.data_dir) as store:
        store.save_attempt(Key(DAY, TARGET, "2024-03-10"), None)
    center.run("restore", center.file)
    with read_store(center.config.data_dir) as store:
        assert store.unbuilt_days(TARGET) == {}


@pytest.mark.parametrize("form", [[], ["--all"]])
@pytest.mark.parametrize("loss", ["emptied", "refilled", "damaged", "old"])
def test_no_backup_is_replaced_by_a_poorer_one(center, capsys, form, loss):
    old = center.database.read_bytes()
    store_true_points(center.config, [9])
    center.back_up(*form)
    center.back_up(*form)
    good = center.file.read_bytes()
    if loss == "damaged":
        damage_table(center.config)
    else:
        for path in center.config.data_dir.glob("store.sqlite*"):
            path.unlink()
        center.database.write_bytes(old if loss == "old" else b"")
    if loss == "refilled":
        store_true_points(center.config, range(1440, 1460))
    center.back_up(*form, status=1)
    assert center.file.read_bytes() == good
    assert not list(center.file.parent.glob(".backup*"))


def test_a_whole_backup_is_not_replaced_by_one_without_its_files(center, capsys):
    center.back_up("--all")
    center.back_up(status=1)
    for path in center.entry, center.config.data_dir / "tls", center.folder / "secret":
        away = path.rename(center.folder / "away")
        center.back_up("--all", status=1)
        assert path.name in capsys.readouterr().err.splitlines()[-1]
        away.rename(path)
    center.file.write_bytes(b"something else")
    center.back_up("--all")
    assert [path.read_bytes() for path in center.file.parent.glob("backup.unreadable-*")] == [b"something else"]


def test_a_restore_keeps_what_is_newer_and_takes_in_the_archive_but_judges_no_day(center):
    center.back_up("--all")
    store_true_points(center.config, [5, 3000])
    today = noise_file(first=Label(int(time.time() // 60), 0))
    with Store(center.folder / "other") as store:  # so that only the archive knows them
        for file in *(signal_file(name, 7) for name in NAMES), today:
            Archive(center.config, store).accept(*file)
    center.path.write_text(center.path.read_text() + "# edited\n")
    (center.folder / "secret").write_text("rotated")
    (center.entry / "summary.json").write_text((center.entry / "summary.json").read_text() + " ")
    (center.entry / "orbit.tle").unlink()  # the newer fit has none
    files, points = center.files(), raw_points(center.config)
    center.run("restore", center.file)
    restored = raw_points(center.config)
    assert center.files() == files and set(points) < set(restored) and len(restored) == len(points) + 2
    with read_store(center.config.data_dir) as store:
        assert store.unbuilt_days(TARGET) == {} and store.backlog(TARGET).waiting == 0


@pytest.mark.parametrize("loss", ["folder", "file", "summary", "none"])
def test_the_current_entry_comes_back_whole_unless_a_newer_one_stands(center, loss):
    folder = center.entry.with_name("current")
    for mark in "previous", "saved":
        exchange_entry(folder, entry_files(mark))
    center.back_up("--all")
    if loss == "folder":
        shutil.rmtree(folder.parent)
    elif loss == "file":
        (folder / "orbit.tle").unlink()
    else:
        exchange_entry(folder, entry_files("newer"))
    if loss == "summary":
        (folder / "summary.json").write_text("{")
    center.run("restore", center.file)
    assert contents(folder) == entry_files("newer" if loss == "none" else "saved")
    assert loss != "folder" or not list(folder.parent.glob(".current*"))


def test_a_list_of_events_that_was_made_anew_gets_its_history_back(center, capsys):
    path = center.entry.with_name("events.csv")
    told, history = replace(burn(2, 0.1), announced_s=1.5e9), [approach(0, "b", "observed"), burn(1, 0.2)]
    write_events(path, [*history, told])
    center.back_up("--all")
    saved, (history, told) = path.read_bytes(), (read_events(path)[:2], read_events(path)[2])
    write_events(path, [burn(2.01, 0.11), burn(3, 0.3)])
    anew, (again, later) = path.read_bytes(), read_events(path)
    center.back_up("--all", status=1)
    assert "events in data/catalog/sat/events.csv" in capsys.readouterr().err
    for _ in range(2):
        center.run("restore", center.file)
        assert read_events(path) == [*history, replace(again, id=told.id, announced_s=1.5e9), later]
    assert [kept.read_bytes() for kept in center.config.data_dir.glob("replaced/**/events.csv")] == [anew]
    center.run("backup", "--all", "--replace", shutil.copy(center.file, center.folder / "copy"))

    newer_format = anew.replace(b",1\n", b",2\n")
    for present, restored in (b"damaged", saved), (newer_format, newer_format):
        path.write_bytes(present)
        center.run("restore", center.file)
        assert path.read_bytes() == restored


OWN_FILES = {
    "outside-orbits/neighbour.oem": b"orbit",
    "outside-orbits/neighbour.toml": b"accuracy_m = 50",
    "inbox/deep/waiting.zip.tmp": b"waits",
    "rejected/foreign/a.zip": b"misspelt",
    "of a later release/.hidden/state.json": b"{}",
    "store.sqlite.mine": b"a copy",
    "catalog/archive/notes.txt": b"only the top one is left out",
    "empty.txt": b"",
    "x" * 255: b"a long name",
    os.fsdecode(b"Z\xfcrich/caf\xe9.txt"): b"named in Latin-1",
}


def write_tree(root, files):
    for name, data in files.items():
        write_files((root / name).parent, [(Path(name).name, data)])


def test_all_of_the_data_folder_comes_back_but_what_is_left_out(center):
    data_dir = center.config.data_dir
    write_tree(data_dir, OWN_FILES)
    (data_dir / "empty folder").mkdir()
    files = center.files()
    write_tree(data_dir, dict.fromkeys(["archive/a.zip", "replaced/b", "uploads/c", "tls/.d.7.part"], b"out"))
    for link, place in ("to archive", "archive"), ("up", "."), ("self", "self"), ("inbox/in", center.path):
        (data_dir / link).symlink_to(place)
    center.back_up("--all")
    shutil.rmtree(center.folder)
    center.run("restore", center.file)
    assert center.files() == files and (data_dir / "empty folder").is_dir()
    assert not (data_dir / "replaced").exists()


@pytest.mark.slow
def test_a_close_approach_of_an_outside_orbit_outlives_the_loss_of_the_machine(center, caplog):
    write_config(center.folder, **{"target.alpha": {"longitude_deg": 13.0}})
    config = load_config(center.path, CenterConfig)
    shutil.rmtree(center.entry.parent)
    shutil.copytree(entries()[0].parent, config.catalog_dir / "alpha")
    times_s = START_S + np.arange(0, 4 * DAY_S, 900.0)
    offsets_m = np.outer(np.tanh((times_s - START_S - 1.2 * DAY_S) / 3e4), [0, 0, 6e5]) + np.array([300, 0, 0])
    orbit = oem_text("stranger", times_s, truth("alpha").position_at(times_s) + offsets_m)
    write_tree(config.data_dir / "outside-orbits", {"a.oem": orbit.encode(), "a.toml": b"accuracy_m = 100"})

    def screened():
        build(config, [Screening], now_s=START_S + DAY_S)
        statuses = [each.status for each in read_screening(screening_path(config.catalog_dir)).close_approaches]
        return statuses, [path.name for path in config.catalog_dir.rglob("*.cdm")]

    before = screened()
    assert before[0] == ["predicted"] and before[1]
    center.back_up("--all")
    shutil.rmtree(center.folder)
    center.run("restore", center.file)
    assert screened() == before and "outside-orbits" not in caplog.text


def test_a_backup_that_never_held_the_outside_orbits_says_so(tmp_path, caplog):
    words = ["restore", "--config", str(tmp_path / "center.toml"), str(FIXTURES / "backup-1/center.zip")]
    assert main(words) == 0 and "lacks outside-orbits/" in caplog.text


def test_a_users_file_that_has_changed_stays_and_one_that_is_blocked_stops_nothing(center, capsys):
    data_dir = center.config.data_dir
    write_tree(data_dir, {"a/blocked": b"old", "changed": b"old", "lost": b"old"})
    center.back_up("--all")
    shutil.rmtree(data_dir / "a")
    (data_dir / "lost").unlink()
    write_tree(data_dir, {"a": b"new", "changed": b"new"})
    center.run("restore", center.file, status=1)
    assert "a/blocked" in capsys.readouterr().err
    assert [(data_dir / name).read_bytes() for name in ("a", "changed", "lost")] == [b"new", b"new", b"old"]
    Store(data_dir).close()


def test_the_files_that_the_config_names_come_back_wherever_it_now_lies(center, tmp_path):
    tables = f'[fit]\nburn_plan = "../plans/burns.csv"\norekit_data = "{center.folder}/orekit"\n'
    center.path.write_text(f'{tables}[target.sat]\nlongitude_deg = 13\ntle_file = "var/archive/sat.tle"\n')
    write_tree(center.folder, {"orekit/eop/finals2000A.all": b"table", "var/archive/sat.tle": b"elements"})
    center.back_up("--all")
    shutil.rmtree(center.folder / "orekit")
    center.back_up("--all", status=1)
    center.path = tmp_path / "new/center/center.toml"
    center.run("restore", center.file)
    config = load_config(center.path, CenterConfig)
    paths = config.fit.burn_plan, config.fit.orekit_data / "eop/finals2000A.all", config.target["sat"].tle_file
    assert [path.read_bytes() for path in paths] == [b"time\n", b"table", b"elements"]


def test_backups_in_the_data_folder_do_not_hold_each_other(center):
    for name in "monday", "tuesday", "tuesday":
        center.run("backup", "--all", "--replace", center.config.data_dir / name)
    with zipfile.ZipFile(center.config.data_dir / "tuesday") as backup:
        assert [name for name in backup.namelist() if "day" in name] == []


@pytest.mark.parametrize("kill", [signal.SIGKILL, signal.SIGTERM])
def test_a_killed_backup_leaves_no_copy_for_good(center, tmp_path, kill):
    folder = tmp_path / "backups"
    write_tree(folder, {".by-0.2.0.a1b2c3d4.part/store.sqlite": b"copy", ".other.a1b2c3d4.part/theirs": b""})
    code = f"""
import os, sys
from geotdoa.center_service.tools.backups import making
from geotdoa.center_service.cli import main
making.checked_holdings = lambda _: os.kill(os.getpid(), {int(kill)})
main(sys.argv[1:])
"""
    words = ["backup", "--config", center.path, "--all", folder / "monday.zip"]
    assert subprocess.run([sys.executable, "-c", code, *words]).returncode in (-kill, 128 + kill)
    assert len(list(folder.glob(".*/store.sqlite"))) == (kill == signal.SIGKILL)
    center.run("backup", folder / "tuesday.sqlite")
    assert {path.name for path in folder.iterdir()} == {"tuesday.sqlite", ".other.a1b2c3d4.part"}


@pytest.mark.parametrize("command", ["process", "serve"])
def test_the_next_run_removes_what_a_kill_left_in_the_data_folder(tmp_path, command):
    config = load_config(path := write_config(tmp_path), CenterConfig)
    left = [".restore/store.sqlite", "cluster/store.sqlite", ".clock.json.99999999.part"]
    left += ["catalog/approaches/.a.cdm.99999999.part", "catalog/sat/proposed/.day.geotdoa-writing/orbit.oem"]
    kept = [
        "inbox/.a.zip.99999999.part",
        "mine/.notes",
        "catalog/sat/versions/day/.1.geotdoa-writing/orbit.oem",
    ]
    write_tree(config.data_dir, dict.fromkeys(left + kept, b"x"))
    os.utime((config.data_dir / left[-1]).parent, (0, 0))

    def present():
        return [name for name in left + kept if (config.data_dir / name).exists()]

    if command == "serve":
        with Service(config):
            wait_for(lambda: present() == kept)
    else:
        main(["process", "--config", str(path), str(write_files(tmp_path / "in", [("a.zip", b"")]))])
    assert present() == kept


def test_a_damaged_store_is_set_aside(center):
    points = raw_points(center.config)
    center.back_up()
    damage_table(center.config)
    damaged = center.database.read_bytes()
    center.run("restore", center.file)
    assert raw_points(center.config) == points
    assert [path.read_bytes() for path in center.config.data_dir.glob("replaced/*/store.sqlite")] == [damaged]


def test_an_entry_whose_data_the_damage_took_is_never_fitted_from_the_rest(center):
    folder = shutil.copytree(center.entry, entry_folder(center.config, TARGET, date(2016, 6, 11)))
    entry, minute = contents(folder), int(parse_time("2016-06-11T12:00:00Z") // 60)
    damage_table(center.config)
    center.run("restore")
    store_true_points(center.config, [minute - START.minute])
    assert [key for key in build(center.config, pool=Failing()) if key.kind == DAY] == []
    with read_store(center.config.data_dir) as store:
        assert days_beyond_store(center.config, store) == [] and contents(folder) == entry


def test_a_backup_of_the_first_release_restores(tmp_path, capsys):
    config = shutil.copy(FIXTURES / "store-1/center.toml", tmp_path)
    assert main(["restore", "--config", config, str(FIXTURES / "store-1/store.sqlite")]) == 0
    assert main(["export", "--config", config]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 5


def test_a_running_center_or_a_bad_file_changes_nothing(center, capsys):
    center.back_up("--all")
    files, points, good = center.files(), raw_points(center.config), center.file.read_bytes()
    with Store(center.config.data_dir):
        center.run("restore", center.file, status=1)
    assert "already running" in capsys.readouterr().err
    database = center.database.read_bytes()
    with_password = bytearray(good)
    with zipfile.ZipFile(center.file) as backup:
        with_password[backup.start_dir + 8] |= 1  # the first member's flag
    for bad in b"", b"text", good[:-99], good[:5000] + bytes(99) + good[5099:], database[:9000], with_password:
        center.file.write_bytes(bad)
        center.run("restore", center.file, status=1)
        assert "is damaged, or is no backup" in capsys.readouterr().err
    center.run("restore", center.folder, status=2)
    center.file.write_bytes(good)
    with zipfile.ZipFile(center.file, "a") as backup:
        for name in "data/catalog/../../stray", "config/stray", f"elsewhere{center.folder}/stray":
            backup.writestr(name, "no config names this")
    center.run("restore", center.file)
    assert (center.files(), raw_points(center.config)) == (files, points)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can act for another user")
def test_root_restores_the_data_for_the_services_user():
    with tempfile.TemporaryDirectory() as root:  # pytest's own folder is closed to other users
        Path(root).chmod(0o755)
        center = Center(Path(root))
        plan = center.config.fit.burn_plan
        os.chown(plan, 0, 54321)  # the service reads it by its group
        plan.chmod(0o640)
        write_tree(center.config.data_dir, OWN_FILES)
        center.back_up("--all")
        shutil.rmtree(plan.parent)
        data_dir, points = center.config.data_dir, raw_points(center.config)
        shutil.rmtree(data_dir)
        write_files(data_dir / "tls", [("center.key", b"made at the first start")])
        write_files(data_dir / "archive" / TARGET / "2024-03-10", [signal_file(name, 7) for name in NAMES])
        for path in data_dir, *data_dir.rglob("*"):
            os.chown(path, 54321, 54321)
        (center.folder / "secret").unlink()
        for _ in range(2):
            center.run("restore", center.file)
        center.back_up("--all")
        assert len(raw_points(center.config)) == len(points) + 2
        assert (plan.stat().st_gid, plan.stat().st_mode & 0o777) == (54321, 0o640)
        assert {path.stat().st_uid for path in data_dir.rglob("*")} == {54321}
        assert (data_dir / "tls/center.key").read_bytes() == b"key" and (
            center.folder / "secret"
        ).stat().st_uid == 0
