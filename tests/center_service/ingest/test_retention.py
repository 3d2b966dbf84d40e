"""What the default limits keep, and in which order a short disk takes it. The correlator is the real one."""

import os
import shutil
import time
from dataclasses import replace
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from geotdoa.center_service.ingest import retention
from geotdoa.center_service.ingest.checks import Refusal
from geotdoa.center_service.ingest.retention import trim_archive, trim_rejected
from geotdoa.center_service.runner.loop import Loop
from geotdoa.center_service.store.records import Counter
from geotdoa.common.health import Health
from geotdoa.common.times import DAY_S, Label
from support.center import (
    NAMES,
    START,
    TARGET,
    counts,
    files_in,
    noise_file,
    raw_points,
    signal_file,
    write_files,
)
from support.loop import ThisProcess, settle

LATE = NAMES[-1]


class Center:
    """Its disk has `room_bytes` for the archive and the rejected files."""

    def __init__(self, parts, monkeypatch):
        self.config, self.store, self.archive, self.rejected = vars(parts).values()
        self.room_bytes = 80e9
        monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=self.free_bytes(), total=1e11))

    def free_bytes(self):
        files = (path for name in ("archive", "rejected") for path in (self.config.data_dir / name).rglob("*"))
        return self.room_bytes - sum(max(path.stat().st_size, 4096) for path in files if path.is_file())

    def take(self, stations, minute):
        for station in stations:
            self.archive.accept(*signal_file(station, minute))
        settle(Loop(self.config, self.store, ThisProcess(), kinds=()))

    def fail(self, minute):
        self.archive.accept(*signal_file(NAMES[0], minute))
        (due,) = self.store.due_minutes([TARGET], 1e12)
        self.store.settle_minute(due, Counter.MINUTES_FAILED, "it crashed")

    def report(self, station, minute, backlog_files):
        health = Health(values={"backlog_files": backlog_files}).to_json()
        self.archive.accept(
            *noise_file(station, first=Label(START.minute + minute, 0), records=0, health=health)
        )

    def reject(self, *reasons):
        for reason in reasons:
            source = write_files(self.config.data_dir.parent, [("f", bytes(50_000))]) / "f"
            self.rejected.add(source, Refusal(reason, ""), move=True)

    def trim(self, days_later=400):
        """Returns the minutes and the reasons that are left."""
        trim_rejected(self.config, self.store, self.rejected, time.time() + days_later * DAY_S)
        trim_archive(self.config, self.store, self.archive, time.time() + days_later * DAY_S)
        minutes = {int(name[-9:-7]) for name in files_in(self.config, "archive")}
        return minutes | {name.split("/")[0] for name in files_in(self.config, "rejected")}


@pytest.fixture
def center(ingest, monkeypatch):
    return Center(ingest(pipeline={"grace_s": 0}), monkeypatch)


def test_only_what_reached_the_store_ages_and_a_short_disk_takes_the_cheapest_first(center):
    center.reject("newer_format", "foreign", "corrupt")
    center.fail(0)
    center.take(NAMES[:1], 1)
    center.take(NAMES, 2)
    lasting = {"newer_format", "foreign", "corrupt", 0, 1}
    assert center.trim(29) == lasting | {2} and center.trim() == lasting
    center.take(NAMES, 3)
    left, order = lasting | {3}, []
    while left:
        center.room_bytes += 2e9 - 1 - center.free_bytes()
        (lost,) = left - center.trim(2)
        left.remove(lost)
        order.append(lost)
    assert order == ["corrupt", 3, "foreign", "newer_format", 1, 0]
    assert counts(center.config, Counter.FILES_DELETED) == {
        ("archive", "age"): len(NAMES),
        ("archive", "disk"): len(NAMES),
        ("archive", "unused"): 1,
        ("archive", "failed"): 1,
        ("rejected", "disk"): 3,
    }


def test_a_station_that_returns_after_a_year_finds_its_partners(center):
    center.take(NAMES, 0)
    center.take(NAMES[:-1], 1)
    center.take(NAMES[:-1], 2)
    assert center.trim() == {1, 2}
    center.report(LATE, 9, backlog_files=500)
    assert center.trim() == {1, 2}
    center.take([LATE], 2)
    center.report(LATE, 10, backlog_files=0)  # so it never had the other minute
    assert center.trim() == set()
    assert [point.minute - START.minute for point in raw_points(center.config) if point.station == LATE] == [
        0,
        2,
    ]


@pytest.mark.parametrize("has_mended_its_name", [False, True])
def test_files_under_a_misspelt_name_find_their_partners_after_a_year(center, has_mended_its_name):
    center.take(NAMES[:-1], 1)
    center.reject("foreign")
    if has_mended_its_name:
        center.report(LATE, 9, backlog_files=0)
    assert center.trim() == {1, "foreign"}
    shutil.rmtree(center.config.data_dir / "rejected")
    assert center.trim() == set()


def test_a_retired_station_is_not_waited_for_and_a_file_that_came_too_late_stays(center):
    center.take(NAMES, 0)
    center.take(NAMES[:-1], 1)
    retired = replace(center.config.station[LATE], retired=datetime(2025, 1, 1, tzinfo=UTC))
    center.config = replace(center.config, station={**center.config.station, LATE: retired})
    assert center.trim() == set()
    center.take([LATE], 1)
    assert center.trim() == {1} and counts(center.config, Counter.MINUTES_TOO_LATE)


def test_the_default_size_neither_takes_nor_counts_what_never_reached_the_store(center, monkeypatch):
    center.fail(0)
    center.take(NAMES[:1], 1)
    center.take(NAMES[:-1], 2)
    center.take(NAMES, 3)
    monkeypatch.setattr(retention, "ARCHIVE_GB", sum(len(signal_file(name, 3)[1]) + 1 for name in NAMES) / 1e9)
    assert center.trim(0) == {0, 1, 3}


@pytest.mark.parametrize("lack", ["bytes", "inodes"])
def test_rejected_files_never_bar_uploads_even_with_no_space_kept_free(center, monkeypatch, lack):
    center.config = replace(center.config, retention=replace(center.config.retention, keep_free_gb=0))
    center.take(NAMES, 0)
    center.reject("foreign")
    if lack == "bytes":
        center.room_bytes = 300e6
    else:
        monkeypatch.setattr(os, "statvfs", lambda _: SimpleNamespace(f_files=10**6, f_favail=999))
    assert center.trim(2) == {0}
