"""Wrong dates in files, and steps of the center's clock."""

import ftplib
import time
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from geotdoa.center_service.cli import main
from geotdoa.center_service.ingest import inbox
from geotdoa.center_service.ingest.checks import Refusal, check_file
from geotdoa.center_service.ingest.retention import RetentionClock, trim_archive
from geotdoa.center_service.runner.loop import Loop
from geotdoa.center_service.store.records import Counter
from geotdoa.common.times import DAY_S, Label, day_of, parse_time
from support import loop as by_hand
from support.center import (
    START,
    TARGET,
    counts,
    files_in,
    log_in,
    make_config,
    noise_file,
    put,
    upload,
    write_config,
    write_files,
)

WEEKS_1024_S = 1024 * 7 * DAY_S


def file_at(time_s):
    return noise_file(first=Label(int(time_s // 60), 0))


@pytest.fixture
def step(monkeypatch):
    """Call it to put the clock off by so many seconds."""
    true_time = time.time
    return lambda by_s: monkeypatch.setattr(time, "time", lambda: true_time() + by_s)


@pytest.mark.parametrize("slow_s", [400, 400 * DAY_S, time.time() - DAY_S], ids=["minutes", "year", "1970"])
def test_a_slow_clock_puts_a_file_off_by_ftp_and_in_the_inbox(serve, step, monkeypatch, slow_s):
    monkeypatch.setattr(inbox, "_STILL_S", 0)
    monkeypatch.setattr(inbox, "_PUT_OFF_S", 0)
    center, sent, dropped = serve(), file_at(time.time()), file_at(time.time() + 60)
    write_files(center.config.data_dir / "inbox", [dropped])
    box = inbox.Inbox(center.config, center.archive, center.rejected, lambda: None)
    with log_in(center.address, "kharkiv") as ftp, closing(box):
        step(-slow_s)
        for send in upload, put:
            with pytest.raises(ftplib.error_temp, match="clock"):
                send(ftp, *sent)
        box.step()
        assert counts(center.config, Counter.FILES_PUT_OFF) == {("kharkiv", ""): 3}
        step(0)
        upload(ftp, *sent)
        box.step()
    assert len(files_in(center.config, "archive")) == 2 and not files_in(center.config, "rejected")


def test_process_lists_true_old_days_and_judges_no_unfinished_one(tmp_path, capsys):
    now_s, old_s = time.time(), parse_time("2013-05-01")
    files = map(file_at, [60, parse_time("1980-01-06"), now_s - WEEKS_1024_S, old_s, now_s, now_s + DAY_S])
    assert (
        main(["process", str(write_files(tmp_path / "in", files)), "--config", str(write_config(tmp_path))])
        == 1
    )
    assert f"{day_of(now_s)},none,the day is not over yet" in capsys.readouterr().out
    rows = (tmp_path / "var/catalog" / TARGET / "catalog.csv").read_text().splitlines()
    assert [row[:10] for row in rows[1:]] == ["2013-05-01"]
    assert [path.parent.name for path in tmp_path.glob("var/rejected/*/*.zip")] == ["too_old"] * 3


def test_lost_weeks_are_seen_in_any_year_and_the_config_can_allow_an_old_date(tmp_path):
    config, now_s = make_config(tmp_path), parse_time("2040-01-01")
    file = file_at(now_s - WEEKS_1024_S - 9 * DAY_S)
    with pytest.raises(Refusal, match="not_before"):
        check_file(*file, config, now_s)
    config = replace(config, pipeline=replace(config.pipeline, not_before=datetime(2000, 1, 1, tzinfo=UTC)))
    assert check_file(*file, config, now_s) and check_file(*file_at(1e9), config, now_s)


def settle(center, failure=None):
    for minute in center.store.due_minutes([TARGET], float("inf")):
        center.store.settle_minute(minute, Counter.MINUTES_FAILED, failure)


def test_failed_minutes_outlast_retention_within_a_counted_bound(ingest):
    center = ingest(
        retention={"archive_days": 30, "archive_gb": 25 * len(noise_file()[1]) / 1e9, "keep_free_gb": 0}
    )
    for minute, failure in enumerate(["crash", "crash", "crash", None]):
        center.archive.accept(*file_at(START.time_s + 60 * minute))
        settle(center, failure)
    trim_archive(center.config, center.store, center.archive, time.time() + 999 * DAY_S)
    assert sorted(name[-9:-7] for name in files_in(center.config, "archive")) == ["01", "02"]
    assert counts(center.config, Counter.FILES_DELETED) == {("archive", "age"): 1, ("archive", "failed"): 1}


def test_retention_believes_a_step_ahead_only_after_a_week(ingest, step, monkeypatch):
    center = ingest(retention={"archive_days": 30, "keep_free_gb": 0})
    center.archive.accept(*noise_file())
    settle(center)

    def kept(clock):
        trim_archive(center.config, center.store, center.archive, clock.now_s(center.config))
        return len(files_in(center.config, "archive"))

    clock = RetentionClock(center.config.data_dir, center.store)
    for error_s in 0, -time.time(), 400 * DAY_S:
        step(error_s)
        assert kept(clock) == kept(RetentionClock(center.config.data_dir, center.store)) == 1
    monkeypatch.setattr(time, "monotonic", lambda now_s=time.monotonic(): now_s + 8 * DAY_S)  # noqa: B008
    assert kept(clock) == 0


def test_days_that_a_fast_clock_judged_are_taken_back(ingest, step):
    center = ingest(pipeline={"quiet_s": 0, "publish_delay_s": 0})
    center.archive.accept(*file_at(time.time() - DAY_S))
    settle(center)
    loop = Loop(center.config, center.store, by_hand.Failing(), clock=lambda: time.time())
    for error_s, days in (0, 1), (5 * DAY_S, 6), (0, 1), (-time.time(), 0), (0, 1):
        step(error_s)
        by_hand.settle(loop)
        assert len((center.config.catalog_dir / TARGET / "catalog.csv").read_text().splitlines()) == 1 + days
