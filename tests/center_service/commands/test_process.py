"""`process`, and `export` and `backup` of what it stored."""

import csv
import io
import shutil
import sys
from contextlib import ExitStack
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

from geotdoa.api import NormalPoint, write_tdoa
from geotdoa.center_service.catalog.events_file import read_events
from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.center_service.cli import main
from geotdoa.center_service.formats.tdoa.tdm import tdm_text
from geotdoa.center_service.runner import batch
from geotdoa.common.times import parse_time
from geotdoa.simulator.network import PUBLISHED, SimulatedNetwork
from geotdoa.simulator.truth import true_orbit
from support.center import (
    NAMES,
    NETWORK,
    START,
    TARGET,
    make_config,
    signal_file,
    store_true_points,
    write_config,
    write_files,
)

FILES = [signal_file(name, minute) for minute in range(3) for name in NAMES]


@pytest.fixture
def run(tmp_path, capsys):
    """Run a command on the test's center; it must end with `status`. Returns its table."""
    write_config(tmp_path)

    def run(*words, status=0):
        assert main([*map(str, words), "--config", str(tmp_path / "center.toml")]) == status
        out, run.stderr = capsys.readouterr()
        return list(csv.DictReader(io.StringIO(out)))

    return run


def state_of(folder):
    return {
        p: (p.stat().st_mtime_ns, p.stat().st_ctime_ns, p.stat().st_size) for p in (folder, *folder.rglob("*"))
    }


def test_a_short_recording_gives_true_points_a_reason_and_an_untouched_folder(run, tmp_path, caplog):
    folder = write_files(
        tmp_path / "in" / "deep", [*FILES, ("cut.zip", FILES[0][1][:99]), ("notes.txt", b"")]
    ).parent
    (folder / "circle").symlink_to(folder)
    before = state_of(folder)
    (day,) = run("process", folder)
    assert (day["date"], day["status"]) == ("2024-03-10", "none")
    assert "3 epochs over 0.05 h" in day["reason"] and "720 epochs over 18 h" in day["reason"]
    assert day["reason"] in (tmp_path / "var/catalog/index.html").read_text()
    assert state_of(folder) == before
    assert "cut.zip (cut)" in caplog.text and (tmp_path / "var/rejected/cut/cut.zip").exists()
    rows = run("export")
    assert len(rows) == 6 and rows == run("correlate", folder)
    for row in rows:
        true_m = NETWORK.true_range_diff_m(row["station"], row["reference"], parse_time(row["time"]))
        assert float(row["range_diff_m"]) == pytest.approx(true_m, abs=0.5)
    assert run("export", "--start", "2024-03-10T00:01", "--end", "2024-03-10T00:02") == rows[2:4]


def test_folders_in_any_order_and_in_rounds_give_one_store(run, tmp_path, monkeypatch):
    monkeypatch.setattr(batch, "_ROUND_FILES", 2)
    run("process", write_files(tmp_path / "late", [f for f in FILES if not f[0].startswith(NAMES[0])]))
    run("process", write_files(tmp_path / "reference", FILES[::3]))
    write_files(tmp_path / "all", FILES)
    assert run("export") == run("correlate", tmp_path / "all")


def test_a_new_calibration_needs_no_files_and_new_settings_need_again(run, tmp_path):
    folder, path = write_files(tmp_path / "in", FILES), tmp_path / "center.toml"
    run("process", folder)
    before = run("export")
    path.write_text(path.read_text().replace("= 13.9", "= 10.9") + "[correlation]\nmin_count = 11\n")
    run("process", folder)
    shifts_m = [
        float(new["range_diff_m"]) - float(old["range_diff_m"])
        for old, new in zip(before, run("export"), strict=True)
    ]
    assert shifts_m == pytest.approx([3, 0] * 3, abs=1e-3)
    run("process", "--again", tmp_path / "var" / "archive")
    assert run("export") == []


def table_of(minutes, offset_m=0.0):
    """A partner's table of two stations beside the reference."""
    rows = [(START.time_s + 60 * minute + 5, name) for minute in minutes for name in NAMES[1:]]
    points = [NormalPoint(t, name, NAMES[0], 1000 + offset_m, 0.5, 10) for t, name in rows]
    write_tdoa(points, text := io.StringIO())
    return text.getvalue(), tdm_text(points, TARGET, None)


def test_a_table_or_a_tdm_is_stored_once_as_calibrated_and_a_corrected_one_replaces_it(run, tmp_path):
    for name, text in zip(("a.csv", "a.tdm"), table_of(range(3)), strict=True):
        (tmp_path / name).write_text(text)
        (day,) = run("process", tmp_path / name)
        assert (day["date"], day["status"]) == ("2024-03-10", "none") and "3 epochs" in day["reason"]
        assert [float(row["range_diff_m"]) for row in run("export")] == pytest.approx([1000] * 6, abs=1e-3)
    (tmp_path / "b.csv").write_text(table_of([2, 3], offset_m=5)[0])
    run("process", tmp_path / "b.csv")
    assert [round(float(row["range_diff_m"])) for row in run("export")] == [1000] * 4 + [1005] * 4


def test_the_centers_own_points_go_before_those_of_a_table(run, tmp_path):
    run("process", write_files(tmp_path / "in", FILES))
    own = run("export")
    (tmp_path / "a.csv").write_text(table_of(range(4))[0])
    run("process", tmp_path / "a.csv")
    assert run("export")[:-2] == own


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("2024", "2204", "a.csv, line 2: 2204"),
        ("2024", "2052", "yet to come"),
        ("2024", "2004", "not_before"),
        ("kharkiv", "odesa", "odesa"),
    ],
)
def test_a_table_that_cannot_be_right_stores_nothing(tmp_path, capsys, old, new, words):
    (tmp_path / "a.csv").write_text(table_of(range(3))[0].replace(old, new, 1))
    assert main(["process", "--config", str(write_config(tmp_path)), str(tmp_path / "a.csv")]) != 0
    assert words in capsys.readouterr().err and not (tmp_path / "var").exists()


@pytest.mark.slow
def test_real_days_go_from_their_table_to_a_catalog_with_a_progress_bar(
    tmp_path, shared_data, capsys, monkeypatch
):
    config = shutil.copy(shared_data / "telstar11n/network.toml", tmp_path)
    words = ["process", "--config", config, str(shared_data / "telstar11n/tdoa.csv"), "--end", "2023-01-05"]
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    for _ in range(2):
        assert main(words) == 0
    out, err = capsys.readouterr()
    assert [row["status"] for row in csv.DictReader(io.StringIO(out))] == [
        "good",
        "good",
        "status",
        "good",
        "good",
    ]
    folder = tmp_path / "var/catalog/telstar-11n"
    assert "2/2" in err and not (folder / "versions").exists()
    assert (
        read_summary(folder / "2023-01-04").overlap_day.day == 3 and read_summary(folder / "current").has_orbit
    )
    assert "burn" in [event.kind for event in read_events(folder / "events.csv")]
    assert main([*words[:3], "--forget", "--start", "2023-01-04"]) == 0
    assert "2023-01-04,none,no data" in capsys.readouterr().out
    assert not (folder / "2023-01-04").exists() and (folder / "versions/2023-01-04/1").is_dir()
    for entry in ("2023-01-03", "current"):
        assert read_summary(folder / entry).data.end_s < parse_time("2023-01-04")


def test_nothing_to_process_export_or_back_up(run, tmp_path, caplog):
    run("process", tmp_path / "missing", status=2)
    run("process", write_files(tmp_path / "empty", []), status=1)
    assert "no usable capture file" in run.stderr
    assert run("export") == [] and "no store" in caplog.text
    run("backup", tmp_path / "copy", status=1)
    assert not (tmp_path / "var").exists()
    run("process", write_files(tmp_path / "junk", [("a.zip", b"junk")]), status=1)


def test_a_backup_restores_and_the_archive_fills_the_gap(run, tmp_path):
    copy = tmp_path / "copy.sqlite"
    run("process", write_files(tmp_path / "first", FILES[:3]))
    run("backup", copy)
    for words in ([copy], [tmp_path], [tmp_path / "var/store.sqlite", "--replace"], [tmp_path / "no/copy"]):
        run("backup", *words, status=2)
    run("backup", copy, "--replace")
    run("process", write_files(tmp_path / "later", FILES[3:]))
    whole = run("export")
    for path in (tmp_path / "var").glob("store.sqlite*"):
        path.unlink()
    shutil.copy(copy, tmp_path / "var/store.sqlite")
    assert len(run("export")) == 2
    run("process", tmp_path / "var/archive")
    assert run("export") == whole


@pytest.mark.slow
@pytest.mark.parametrize("on_cluster", [False, True])
def test_targets_are_fitted_side_by_side_and_one_that_fails_stops_no_other(run, tmp_path, on_cluster):
    network = SimulatedNetwork(
        PUBLISHED, true_orbit(13.0, START.time_s - 600, START.time_s + 90000).position_at
    )
    config = make_config(
        tmp_path, network, pipeline={"min_epochs": 20}, **{"target.blocked": {"longitude_deg": 13.0}}
    )
    for target in config.target:
        store_true_points(config, range(0, 1440, 40), replace(network, target=target))
    write_files(config.catalog_dir, [("blocked", b"in the way")])
    late = [signal_file(name, 1, network) for name in NAMES]
    with ExitStack() as stack:
        where = ["--workers", 2]
        if on_cluster:
            options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
            cluster = pytest.importorskip("distributed").LocalCluster(
                n_workers=1, threads_per_worker=2, **options
            )
            where = ["--scheduler", stack.enter_context(cluster).scheduler_address]
        rows = run("process", write_files(tmp_path / "in", late), *where, status=1)
    assert {row["target"]: row["status"] == "failed" for row in rows} == {"blocked": True, TARGET: False}
    assert read_summary(config.catalog_dir / TARGET / "2024-03-10").residual_rms_m < 0.3
    assert (
        len(run("export", "--target", TARGET, "--start", "2024-03-10T00:01", "--end", "2024-03-10T00:02")) == 2
    )


@pytest.mark.slow
def test_two_fitted_neighbours_are_screened_and_their_approach_is_listed_for_both(run, tmp_path):
    span_s = START.time_s - 600, START.time_s + 90000
    paths = {
        name: true_orbit(longitude_deg, *span_s, inclination_deg=tilt_deg, eccentricity=2e-4).position_at
        for name, longitude_deg, tilt_deg in ((TARGET, 13.0, 0.04), ("neighbour", 13.001, 0.05))
    }
    tables = {"target.neighbour": {"longitude_deg": 13.0}, "approaches": {"days": 1}}
    config = make_config(tmp_path, SimulatedNetwork(PUBLISHED), pipeline={"min_epochs": 20}, **tables)
    for name, position_at in paths.items():
        store_true_points(config, range(0, 1440, 40), SimulatedNetwork(PUBLISHED, position_at, target=name))
    run("process", write_files(tmp_path / "in", []))

    times_s = START.time_s + np.arange(0, 84000, 5.0)
    true_m = np.linalg.norm(paths[TARGET](times_s) - paths["neighbour"](times_s), axis=1)
    for name, other in permutations(paths):
        events = read_events(config.catalog_dir / name / "events.csv")
        seen = [event for event in events if (event.kind, event.status) == ("approach", "observed")]
        closest = min(seen, key=lambda event: event.distance_m)
        assert (closest.other, closest.distance_m) == (other, pytest.approx(true_m.min(), abs=10))
        assert closest.time_s == pytest.approx(times_s[true_m.argmin()], abs=60)
        assert (config.catalog_dir / "_approaches" / "cdm" / f"{closest.id}.cdm").is_file()
    assert "_approaches/index.html" in (config.catalog_dir / "index.html").read_text()


def test_files_of_a_misspelt_target_come_in_once_it_is_a_former_name(run, tmp_path):
    misspelt = signal_file("kharkiv", 0, replace(NETWORK, target="eutelsat13b"))
    others = [signal_file(name) for name in NAMES if name != "kharkiv"]
    run("process", write_files(tmp_path / "in", [misspelt, *others]))
    assert [row["station"] for row in run("export")] == ["mukacheve"]
    path, heading = tmp_path / "center.toml", f'[target."{TARGET}"]\n'
    path.write_text(path.read_text().replace(heading, f'{heading}former_names = ["eutelsat13b"]\n'))
    run("process", write_files(tmp_path / "empty", []))
    assert [row["station"] for row in run("export")] == ["kharkiv", "mukacheve"]
    assert [path.relative_to(tmp_path).parts[1] for path in tmp_path.glob("var/**/*.zip")] == ["archive"] * 3


def test_a_table_under_another_reference_replaces_the_first_and_forget_deletes_a_span(run, tmp_path):
    (tmp_path / "a.csv").write_text(table_of(range(3))[0])
    run("process", tmp_path / "a.csv")
    points = [NormalPoint(START.time_s + 5, name, NAMES[2], 7, 0.5, 10) for name in NAMES[:2]]
    with (tmp_path / "b.csv").open("w") as file:
        write_tdoa(points, file)
    run("process", tmp_path / "b.csv")
    assert [row["reference"] for row in run("export")] == [NAMES[2]] * 2 + [NAMES[0]] * 4
    run("process", "--forget", "--start", "2024-03-10T00:01", "--end", "2024-03-10T00:02")
    assert [row["time"][14:16] for row in run("export")] == ["00", "00", "02", "02"]
    run("process", "--forget", tmp_path / "b.csv")
    assert len(run("export")) == 2
    run("process", status=2)
