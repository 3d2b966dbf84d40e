"""Every later version must open the databases of the releases. Never write the fixtures again.

`process` and `backup` made `store-1` from two simulated minutes of three stations, a heartbeat and a cut file.
"""

import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import date
from pathlib import Path

import pytest

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.store import schema
from geotdoa.center_service.store.database import StoreError
from geotdoa.center_service.store.points import stored_points
from geotdoa.center_service.store.reader import read_store
from geotdoa.center_service.store.records import CaptureRecord
from geotdoa.center_service.store.writer import Store
from geotdoa.common.config import load_config
from support.center import NETWORK, START, TARGET

FIXTURE = Path(__file__).parents[2] / "fixtures" / "store-1"

# The small cache makes SQLite write the unfinished work to its log, as it does with a store of years.
KILLED_AT = """
import os, sqlite3, sys
from pathlib import Path
from geotdoa.center_service.store.database import open_for_writing

def connect(*arguments, real=sqlite3.connect, **options):
    connection = real(*arguments, **options)
    connection.execute("PRAGMA cache_size = 1")
    connection.set_trace_callback(lambda statement: sys.argv[2] in statement and os.kill(os.getpid(), 9))
    return connection

sqlite3.connect = connect
open_for_writing(Path(sys.argv[1]))
"""


@pytest.fixture(params=["store-1", "store-2"])
def path(tmp_path, request):
    return Path(shutil.copy(FIXTURE.with_name(request.param) / "store.sqlite", tmp_path))


def content(path):
    """The version, and the rows of each table."""
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        tables = [name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        rows = {name: database.execute(f"SELECT * FROM {name}").fetchall() for name in tables}
        return database.execute("PRAGMA user_version").fetchone()[0], rows


def layout(path):
    with closing(sqlite3.connect(path)) as database:
        query = "SELECT m.name, c.* FROM sqlite_master m, pragma_{}_info(m.name) c ORDER BY 1, 2"
        return [database.execute(query.format(kind)).fetchall() for kind in ("table", "index")]


def test_every_row_stays_and_the_tables_are_those_of_a_new_store(path, tmp_path):
    _, before = content(path)
    with Store(tmp_path / "new"), Store(tmp_path):
        pass
    version, after = content(path)
    assert version == schema.VERSION and layout(path) == layout(tmp_path / "new" / "store.sqlite")
    assert len(before.pop("day")) == len(after["attempt"])
    assert {row[2] for row in after["raw_point"]} == {0}
    assert {row[:4] for row in after["source"]} == {
        (target, minute, 0, target) for target, minute, *_ in before["raw_point"]
    }
    after["raw_point"] = [row[:2] + row[3:] for row in after["raw_point"]]
    for table, rows in before.items():
        assert rows and [row[: len(rows[0])] for row in after[table]] == rows


@pytest.mark.parametrize("statement", ["INSERT INTO raw_point", "COMMIT"])
def test_a_kill_in_the_middle_leaves_the_old_schema_whole(path, statement):
    before = content(path)
    assert subprocess.run([sys.executable, "-c", KILLED_AT, path, statement]).returncode == -signal.SIGKILL
    with read_store(path.parent) as reader:
        assert reader.capture("kharkiv", START).band == TARGET
    assert content(path) == before
    with Store(path.parent) as store:
        store.add_capture(CaptureRecord("kharkiv", START, "other", 1, b""), None)
        assert {record.band for record in store.captures("kharkiv", START)} >= {TARGET, "other"}


def test_a_full_disk_leaves_the_old_schema_whole(path, monkeypatch):
    def connect(*arguments, real=sqlite3.connect, **options):
        connection = real(*arguments, **options)
        connection.execute("PRAGMA max_page_count = 1")  # no more than it has
        return connection

    before = content(path)
    with monkeypatch.context() as patch, pytest.raises(StoreError, match="free space"):
        patch.setattr(sqlite3, "connect", connect)
        Store(path.parent)
    assert content(path) == before


def test_a_reader_changes_nothing_and_reads_on_through_the_migration(path):
    def answers(store):
        return (
            store.stations(),
            store.radios(),
            store.priorities(),
            store.anchors(),
            store.minutes_ratios(TARGET, 0, 2e9),
        )

    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA journal_mode = WAL")  # as the service leaves it
    with read_store(path.parent) as reader:
        before = answers(reader)
        assert content(path)[0] < schema.VERSION and len(before[0]) == 3
        with Store(path.parent):
            assert answers(reader) == before


@pytest.mark.parametrize("open_store", [read_store, Store])
def test_schema_1(tmp_path, open_store):
    shutil.copy(FIXTURE / "store.sqlite", tmp_path)
    config = load_config(FIXTURE / "center.toml", CenterConfig)
    with open_store(tmp_path) as store:
        points = list(stored_points(config, store, TARGET, 0, 2e9))
        assert [(p.station, p.count) for p in points] == [("kharkiv", 10), ("mukacheve", 10)] * 2
        for p in points:
            assert p.range_diff_m == pytest.approx(
                NETWORK.true_range_diff_m(p.station, p.reference, p.time_s), abs=0.5
            )
        assert store.stations()["kharkiv"].health.problems == {"gps_unlocked": "no satellites"}
        assert store.capture("kharkiv", START).band == TARGET
        assert len(store.station_minutes(TARGET, 0, 2e9)) == 6
        assert store.unbuilt_days(TARGET)[date(2024, 3, 10)].outcome == "lacking"
        assert ("files_rejected", "kharkiv", "cut", 1) in [count[:4] for count in store.counts()]


@pytest.mark.parametrize("open_store", [read_store, Store])
def test_schema_2(tmp_path, open_store):
    """`process`, the schedules and `backup` made it from a minute of two radios on two targets, and a scope."""
    shutil.copy(FIXTURE.with_name("store-2") / "store.sqlite", tmp_path)
    with open_store(tmp_path) as store:
        assert [record.band for record in store.captures("kharkiv", START)] == [TARGET, "hotbird"]
        assert [len(list(store.raw_points(target))) for target in (TARGET, "hotbird")] == [2, 1]
        assert store.minutes_ratios("hotbird", 0, 2e9) == {(START.minute, n): 0.5 for n in store.radios()}
        assert store.radios() == {"kharkiv", "mukacheve"} and store.stations()["mykolaiv"].fixed_delay_s == 0
        assert store.priorities() == {TARGET: 0, "hotbird": 1}
        assert store.anchors()[TARGET] == (NETWORK.station("mykolaiv").position, 0.0)
