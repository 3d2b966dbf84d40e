"""Files of several bands under one name, and the fetching of a schedule."""

import ftplib
import time
from contextlib import closing
from dataclasses import replace

import pytest

from geotdoa.center_service.cli import main
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.ingest.inbox import Inbox
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.products.product import World
from geotdoa.center_service.products.schedules import Schedules
from geotdoa.common.capture import Share
from geotdoa.common.config import load_config
from geotdoa.common.schedule import DIGEST_COMMAND, FILE_NAME, decode_schedule, digest
from geotdoa.common.times import Label
from support import center as support_center
from support.center import (
    NAMES,
    START,
    TARGET,
    files_in,
    log_in,
    noise_file,
    put,
    upload,
    wait_for,
    write_config,
    write_files,
)

TARGETS = {TARGET: Target(13.0, frequency_hz=11541e6), "other": Target(13.0, frequency_hz=10853e6)}
NAMESAKES = {target: noise_file(target=target) for target in TARGETS}
ARCHIVED = {f"{target}/2024-03-10/{name}": data for target, (name, data) in NAMESAKES.items()}


@pytest.fixture
def center(ingest, serve, monkeypatch):
    monkeypatch.setattr(
        support_center, "load_config", lambda *words: replace(load_config(*words), target=TARGETS)
    )
    return serve()


def fetch(ftp, name=FILE_NAME):
    blocks = []
    ftp.retrbinary(f"RETR {name}", blocks.append)
    return b"".join(blocks)


def test_namesakes_come_in_by_ftps_and_the_first_is_no_receipt_for_the_second(center):
    for name, data in [*NAMESAKES.values()] * 2:
        with log_in(center.address, "kharkiv") as ftp:
            with pytest.raises(ftplib.error_perm):
                ftp.size(name)
            upload(ftp, name, data)
    with log_in(center.address, "kharkiv") as ftp, pytest.raises(ftplib.error_perm, match="conflict"):
        upload(ftp, *noise_file(target="other", seed=1))
    assert files_in(center.config, "archive") == ARCHIVED


def test_namesakes_come_in_through_the_inbox(center):
    with closing(Inbox(center.config, center.archive, center.rejected, lambda: None)) as inbox:
        for target, file in NAMESAKES.items():
            write_files(center.config.data_dir / "inbox" / target, [file])
        wait_for(lambda: inbox.step() and inbox.is_idle())
    assert files_in(center.config, "archive") == ARCHIVED


def test_namesakes_come_in_by_process(tmp_path, capsys):
    path = write_config(tmp_path)
    path.write_text(path.read_text() + "[target.other]\nlongitude_deg = 13\n")
    for target, file in NAMESAKES.items():
        write_files(tmp_path / "in" / target, [file])
    assert main(["process", "--config", str(path), str(tmp_path / "in")]) == 0
    assert [line.split(",")[0] for line in capsys.readouterr().out.splitlines()[1:]] == [*TARGETS]
    assert files_in(load_config(path, CenterConfig), "archive") == ARCHIVED


@pytest.mark.parametrize(("share", "waits"), [(Share(30), True), (None, False)])
def test_a_minute_waits_for_a_radio_that_was_last_on_another_target_but_not_for_a_scope(center, share, waits):
    for name in NAMES:
        center.archive.accept(*noise_file(name, share=share))
    center.archive.accept(*noise_file(first=Label(START.minute, 15), target="other", share=share))
    assert (
        center.store.backlog("other").oldest_due_s > center.store.activity("other", 0, 2e9).changed_s
    ) == waits


def test_a_station_can_fetch_its_own_schedule_and_nothing_else(center):
    with log_in(center.address, "kharkiv") as ftp:
        for ask in (lambda: fetch(ftp), lambda: ftp.sendcmd(DIGEST_COMMAND)):
            with pytest.raises(ftplib.error_perm, match="no schedule yet"):
                ask()
        Schedules.update_all(World(center.config, center.store, time.time()), "")
        data = fetch(ftp)
        assert {tuning.target for tuning in decode_schedule(data, "kharkiv").periods[0].tunings} == {*TARGETS}
        Schedules.update_all(World(center.config, center.store, time.time()), "")
        assert (ftp.sendcmd(DIGEST_COMMAND), ftp.size(FILE_NAME)) == (f"213 {digest(data)}", len(data))
        put(ftp, "a.part", b"unfinished")
        for name in ("a.part", "../mykolaiv/schedule", "../../schedules/mykolaiv", "../../store.sqlite"):
            with pytest.raises(ftplib.error_perm, match="550"):
                fetch(ftp, name)
        with pytest.raises(ftplib.error_perm):
            put(ftp, FILE_NAME, b"my own")
        upload(ftp, *NAMESAKES[TARGET])
        assert fetch(ftp) == data
