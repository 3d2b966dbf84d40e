import math
import os
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from dataclasses import replace
from datetime import date
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from geotdoa.center_service.correlation.results import MinuteResult, StationMinute
from geotdoa.center_service.measurements.points import RawPoint
from geotdoa.center_service.store.database import StoreError, database_path
from geotdoa.center_service.store.reader import read_store
from geotdoa.center_service.store.records import CaptureRecord, Minute
from geotdoa.center_service.store.writer import Store
from geotdoa.common.errors import GeotdoaError, UsageError
from geotdoa.common.times import Label

POINT = RawPoint(30.5, "o'hare", "a", 380896.123456789, 0.1, 60, 2.6, None, 1e-4, 9e-5, -3.0, math.inf)
NOBODY = 65534


def add_file(store, minute, station="a", band="t"):
    store.add_capture(CaptureRecord(station, Label(minute, 0), band, 100, b"digest"), None)
    store.queue_minute(band, minute, 1000.0, 1030.0)


def fill(store, minutes):
    points = [replace(POINT, time_s=minute * 60 + 30.5) for minute in minutes]
    with store.transaction():
        for point in points:
            add_file(store, point.minute)
            store.save_minute(Minute("t", point.minute, 1), MinuteResult(point.minute, (point,), ()))
    return points


@given(st.sets(st.integers(0, 3000), max_size=30), st.floats(-1e4, 2e5), st.floats(0, 2e5))
def test_any_span_gives_its_points_exactly_and_in_order(minutes, start_s, length_s):
    with tempfile.TemporaryDirectory() as folder, Store(Path(folder)) as store:
        points = sorted(fill(store, minutes), key=lambda point: point.time_s)
        wanted = [point for point in points if start_s <= point.time_s < start_s + length_s]
        assert list(store.raw_points("t", start_s, start_s + length_s)) == wanted
        assert list(store.raw_points("t")) == points
        assert not list(store.raw_points("other"))


def test_a_file_that_comes_during_correlation_keeps_its_minute_queued(tmp_path):
    with Store(tmp_path) as store:
        add_file(store, 0)
        assert store.due_minutes(["t"], 1029) == store.due_minutes(["other"], 1030) == []
        (minute,) = store.due_minutes(["t"], 1030)
        add_file(store, 0, "b")
        store.save_minute(minute, MinuteResult(0, (POINT,), ()))
        (minute,) = store.due_minutes(["t"], 1030)
        fared = StationMinute("b", 60, 58, 9.5, ("clipping", "scatter"))
        store.save_minute(minute, MinuteResult(0, (replace(POINT, station="b"),), (fared,)))
        assert [point.station for point in store.raw_points("t")] == ["b"]
        assert store.station_minutes("t", 0, 60) == [(0, fared)]
        assert store.backlog("t").waiting == 0


def test_a_target_has_the_points_of_the_sources_that_are_taken_for_it(tmp_path):
    with Store(tmp_path) as store:
        first, second, third = fill(store, [1, 2, 1500])
        before = store.tally("t", 0, 1e6)
        store._change("UPDATE source SET target = 'neighbour' WHERE minute = 1500")
        store._change("UPDATE source SET target = NULL WHERE minute = 2")
        assert list(store.raw_points("t")) == [first] and list(store.raw_points("neighbour")) == [third]
        assert store.tally("t", 0, 1e6).points == 1 and store.minutes_with_points("t", 0, 1e6) == [1]
        assert (store.last_point_s("t"), store.last_point_s("neighbour")) == (first.time_s, third.time_s)
        assert store.days_with_data("neighbour") == [date(1970, 1, 2)]
        store._change("UPDATE source SET target = 't'")
        assert store.tally("t", 0, 1e6) == before and list(store.raw_points("t")) == [first, second, third]


def test_a_target_may_have_several_bands_and_a_band_no_target(tmp_path):
    with Store(tmp_path) as store:
        store._change("INSERT INTO band VALUES ('spare', 't'), ('wide', NULL)")
        for minute, band in enumerate(["t", "spare", "wide"]):
            add_file(store, minute, band=band)
        assert store.backlog("t").waiting == 2
        assert store.activity("t", 0, 1e6).waiting == 3  # the band with no target may yet hold this one
        for due in store.due_minutes(store.bands(), 1e6):
            point, fared = replace(POINT, time_s=60.0 * due.minute), StationMinute("a", 1, 1, 9.0)
            store.save_minute(due, MinuteResult(due.minute, (point,), (fared,)))
        assert [point.minute for point in store.raw_points("t")] == [0, 1]
        assert (store.count_files("t", 0, 1e6), store.last_minute("t")) == (3, 1)
        assert store.targets_in("wide", 2) == [None]


def test_the_work_of_reading_a_span_grows_only_with_its_points(tmp_path):
    def steps(minutes):
        counted, span = [], (60_000, 60_000 + 60 * minutes)
        store._connection.set_progress_handler(lambda: counted.append(1), 10)
        assert store.tally("t", *span).points == len(list(store.raw_points("t", *span))) == minutes
        assert store.last_point_s("t", span[1]) and store.activity("t", *span).changed_s
        return len(counted)

    with Store(tmp_path) as store:
        fill(store, range(1000, 1360))
        alone = steps(360)
        assert alone < 12 * steps(36)
        fill(store, [*range(1000), *range(1360, 2000)])
        assert steps(360) < 1.1 * alone


def test_a_clock_set_back_holds_no_minute_up(tmp_path):
    with Store(tmp_path) as store:
        add_file(store, 0)
        assert store.due_minutes(["t"], 100)


def test_a_failed_transaction_changes_nothing(tmp_path):
    with Store(tmp_path) as store:
        with pytest.raises(KeyError), store.transaction():
            add_file(store, 0)
            raise KeyError
        assert store.files_of("t", 0) == []


def test_there_is_one_writer_and_any_number_of_readers(tmp_path):
    folder = tmp_path / "odd ?name#%20"
    with Store(folder) as store:
        points = fill(store, [1])
        with pytest.raises(GeotdoaError, match=f"already running .process {os.getpid()}"):
            Store(folder)
        with store.transaction(), read_store(folder) as reader:
            fill(store, [2])
            assert list(reader.raw_points("t")) == points
    Store(folder).close()


def test_reading_no_store_makes_nothing(tmp_path):
    with read_store(tmp_path / "var") as store:
        assert not store.exists and store.stations() == {} and store.days_with_data("t") == []
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("open_store", [Store, read_store])
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ("PRAGMA user_version = 99", "schema 99 is newer"),
        ("PRAGMA application_id = 7", "another program"),
        (None, "backup"),
    ],
)
def test_a_database_that_is_not_ours_is_refused_untouched(tmp_path, open_store, damage, message):
    Store(tmp_path).close()
    path = database_path(tmp_path)
    if damage:
        with closing(sqlite3.connect(path)) as connection:
            connection.execute(damage)
    else:
        path.write_bytes(b"not a database" * 100)
    before = path.read_bytes()
    with pytest.raises(StoreError, match=message):
        open_store(tmp_path)
    assert path.read_bytes() == before


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can become another user")
def test_another_user_reads_and_leaves_nothing_and_root_may_not_write():
    """That user may be unable to read Python itself, so the script first imports all that it needs."""
    script = (
        "import os, sys, pathlib, urllib.parse; from geotdoa.center_service.store.reader import read_store;"
        f"os.setuid({NOBODY}); print(len(list(read_store(pathlib.Path(sys.argv[1])).raw_points('t'))))"
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o777)
        with Store(folder) as store:
            fill(store, [1, 2])
            assert subprocess.check_output([sys.executable, "-c", script, name]) == b"2\n"
        assert subprocess.check_output([sys.executable, "-c", script, name]) == b"2\n"
        assert {path.stat().st_uid for path in folder.iterdir()} == {0}
        os.chown(database_path(folder), NOBODY, NOBODY)
        with pytest.raises(UsageError, match="sudo -u"):
            Store(folder)
