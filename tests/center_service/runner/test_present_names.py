"""Files, logins, schedules and rows under former names, through the real service."""

import io
import time
from contextlib import closing
from dataclasses import replace

import pytest

from geotdoa.center_service.correlation.jobs import find_jobs, run_configured
from geotdoa.center_service.ingest.archive import Archive, Rejected
from geotdoa.center_service.ingest.checks import Refusal
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.products.product import World
from geotdoa.center_service.products.schedules import Schedules
from geotdoa.center_service.runner.present_names import adopt_present_names
from geotdoa.center_service.runner.service import Service
from geotdoa.center_service.store.records import Counter, Report
from geotdoa.center_service.store.writer import Store
from geotdoa.common.errors import UsageError
from geotdoa.common.health import Health
from geotdoa.common.schedule import decode_schedule
from geotdoa.common.times import Label
from support.center import (
    NAMES,
    START,
    TARGET,
    counts,
    files_in,
    log_in,
    make_config,
    noise_file,
    raw_points,
    signal_file,
    upload,
    wait_for,
    write_files,
)
from support.history import renamed, with_station, with_target
from support.upkeep import without_workers


def test_a_station_goes_on_under_its_old_name_and_its_old_files_meet_new_ones(tmp_path, monkeypatch):
    without_workers(monkeypatch)
    config = with_target(make_config(tmp_path), frequency_hz=11.5e9)
    with Store(config.data_dir) as store:
        Archive(config, store).accept(*signal_file("kharkiv"))
        store.save_plan({TARGET: 2}, {})
        Schedules.update_all(World(config, store, time.time()), "")
        anchor = store.anchors()[TARGET]
    config = replace(renamed(config), reference="mukacheve")
    with Service(config) as service:
        for name in NAMES:
            with closing(log_in(service.ftp_address, name)) as ftp:
                upload(ftp, *signal_file(name))
        wait_for(lambda: len(raw_points(config, "sat")) == 2)
        with closing(log_in(service.ftp_address, "kharkiv")) as ftp:
            ftp.retrbinary("RETR schedule", (data := io.BytesIO()).write)
    assert decode_schedule(data.getvalue(), "kharkiv").periods[0].tunings[0].target == "sat"
    assert {point.station for point in raw_points(config, "sat")} == {"kh", "mykolaiv"}
    assert f"sat/2024-03-10/kh_{START.stamp}.zip" in files_in(config, "archive")
    assert len(files_in(config, "archive")) == 3 and counts(config, Counter.FILES_REPEATED) == {("kh", ""): 1}
    with Store(config.data_dir) as store:
        assert (store.priorities(), store.anchors()) == ({"sat": 2}, {"sat": anchor})
        assert store.stations().keys() == config.station.keys()


def test_correlate_gives_old_files_the_present_names(tmp_path):
    (job,) = find_jobs(write_files(tmp_path / "files", map(signal_file, NAMES)), "sat")
    assert {p.station for p in run_configured(job, renamed(make_config(tmp_path))).points} == {
        "kh",
        "mukacheve",
    }


def test_what_came_under_both_names_is_merged(tmp_path):
    config = make_config(tmp_path)
    both = replace(
        config,
        station={**config.station, "kh": Station()},
        target={**config.target, "sat": config.target[TARGET]},
    )
    with Store(config.data_dir) as store:
        Archive(both, store).accept(*noise_file("kharkiv"))
        Archive(both, store).accept(*noise_file("kh", Label(START.minute, 30), target="sat"))
        adopt_present_names(renamed(config), store)
        assert store.files_of("sat", START.minute) == [("kh", START), ("kh", Label(START.minute, 30))]
        assert store.archive_bytes() == sum(map(len, files_in(config, "archive").values()))
        assert list(store.stations()) == ["kh"] and len(store.due_minutes(["sat", TARGET], 1e12)) == 1
    assert counts(config, Counter.FILES_ACCEPTED) == {("kh", ""): 2}


def test_two_stations_are_never_merged(tmp_path):
    config = make_config(tmp_path)
    slip = with_station(
        replace(config, station={n: config.station[n] for n in NAMES[::2]}), NAMES[2], former_names=("kharkiv",)
    )
    with Store(config.data_dir) as store:
        for name in NAMES:
            Archive(config, store).accept(*noise_file(name))
        with pytest.raises(UsageError, match="two stations"):
            adopt_present_names(slip, store)
        assert store.stations().keys() == set(NAMES)


@pytest.mark.parametrize(
    ("names", "words"), [(("mykolaiv",), "already names"), (("../up",), "not a usable name")]
)
def test_a_former_name_is_a_name_and_nobody_elses(tmp_path, names, words):
    with pytest.raises(ValueError, match=words):
        with_station(make_config(tmp_path), "kharkiv", former_names=names)


@pytest.mark.parametrize(
    ("sender", "station", "target", "is_readmitted"),
    [
        (None, "kh", TARGET, True),
        ("kharkiv", "kh", "sat", True),
        ("mykolaiv", "kharkiv", TARGET, False),
        (None, "kharkov", TARGET, False),
    ],
)
def test_a_former_name_readmits_a_rejected_file_unless_another_name_is_still_wrong(
    tmp_path, sender, station, target, is_readmitted
):
    config = renamed(make_config(tmp_path))
    before = replace(config, station={n: Station() for n in (*NAMES, "kh")}, target={"sat": Target(13.0)})
    name, data = noise_file(station, target=target)
    with Store(config.data_dir) as store:
        with pytest.raises(Refusal) as refusal:
            Archive(before, store).accept(name, data, sender)
        source = write_files(tmp_path, [(name, data)]) / name
        Rejected(before, store).add(source, refusal.value, move=True, sender=sender)
        adopt_present_names(config, store)
    assert list(files_in(config, "inbox" if is_readmitted else "rejected").values()) == [data]


def test_imported_points_and_timing_changes_follow_a_rename(tmp_path):
    config, point = make_config(tmp_path), NormalPoint(START.time_s, "kharkiv", "mykolaiv", 5.0, 1.0, 60, None)
    with Store(config.data_dir) as store:
        store.import_points(TARGET, [point])
        store.note_report(Report("kharkiv", TARGET, 600.0, True, Health({"timing_changed": ""}), None), 0.0)
        adopt_present_names(renamed(config), store)
        assert list(store.imported_points("sat", 0, 2e9)) == [replace(point, station="kh")]
        assert store.timing_changes_s("kh") == [600.0]


@pytest.mark.parametrize(
    ("origin", "is_readmitted"), [("", True), (" from kharkiv", True), (" from mykolaiv", False)]
)
def test_a_file_that_release_0_2_0_rejected_comes_in_unless_another_station_sent_it(
    tmp_path, origin, is_readmitted
):
    config, (name, data) = with_target(make_config(tmp_path), former_names=("typo",)), noise_file(target="typo")
    note = f"2024-03-10T00:01:00Z foreign: {name}{origin}: the center's config has no [target.typo]\n"
    write_files(config.data_dir / "rejected/foreign", [(name, data), (f"{name}.reason.txt", note.encode())])
    with Store(config.data_dir) as store:
        adopt_present_names(config, store)
    assert bool(files_in(config, "inbox")) == is_readmitted
