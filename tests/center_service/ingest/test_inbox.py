import os
import threading
from contextlib import closing
from pathlib import Path

import pytest

from geotdoa.center_service.ingest import inbox
from geotdoa.center_service.ingest.inbox import Inbox
from geotdoa.center_service.store.records import Counter
from geotdoa.common import limits
from support.center import counts, files_in, noise_file, wait_for, write_files

NAME, DATA = noise_file()


@pytest.fixture
def watched(ingest, stack, monkeypatch):
    monkeypatch.setattr(inbox, "_STILL_S", 0.0)

    def build(settle_s=0.0):
        center = ingest(pipeline={"settle_s": settle_s})
        center.woken = threading.Event()
        center.inbox = stack.enter_context(
            closing(Inbox(center.config, center.archive, center.rejected, center.woken.set))
        )
        center.folder = center.config.data_dir / "inbox"
        return center

    return build


def scan(center):
    while not center.inbox.step():
        pass


def test_a_scan_finds_what_no_event_told_of_and_only_regular_files(watched, tmp_path):
    center = watched()
    write_files(center.folder / "deep" / "er", [(NAME, DATA), ("notes.txt", b"hello")])
    os.mkfifo(center.folder / "pipe.zip")
    (center.folder / "link.zip").symlink_to(tmp_path / "secret")
    assert not center.inbox.is_idle()
    scan(center)
    assert center.inbox.is_idle()
    assert list(files_in(center.config, "archive").values()) == [DATA]
    assert files_in(center.config, "rejected") == {"corrupt/notes.txt": b"hello"}


def test_folders_past_the_limit_of_depth_are_named_and_stop_no_other_file(watched, monkeypatch, caplog):
    monkeypatch.setattr(limits, "FOLDER_DEPTH", limits.FOLDER_DEPTH._replace(most=2))
    center = watched()
    write_files(center.folder / "a/b", [(NAME, DATA)])
    write_files(center.folder / "a/b/c", [(NAME, b"too deep")])
    scan(center)
    assert list(files_in(center.config, "archive").values()) == [DATA]
    assert (center.folder / "a/b/c" / NAME).exists() and "a/b/c: over the limit of 2 levels" in caplog.text


def test_an_event_wakes_the_scan_also_after_the_watch_has_died(watched):
    center = watched()
    scan(center)
    center.inbox._observer.stop()
    center.inbox._observer.join()
    scan(center)
    write_files(center.folder, [(NAME, DATA)])
    assert center.woken.wait(60)


def test_a_file_that_is_still_open_is_not_cut_but_a_closed_one_is(watched):
    center = watched()
    scan(center)
    path, watch = center.folder / NAME, center.inbox._watch
    with path.open("wb", buffering=0) as file:
        wait_for(lambda: watch.is_open(path, 0))
        scan(center)
        file.write(DATA[:1000])
        scan(center)
        assert path.exists()
        file.write(DATA[1000:])
    scan(center)
    path.write_bytes(DATA[:1000])
    wait_for(lambda: scan(center) or not path.exists())
    assert list(files_in(center.config, "archive").values()) == [DATA]
    assert files_in(center.config, "rejected") == {f"cut/{NAME}": DATA[:1000]}


def test_a_whole_file_stays_a_moment_for_its_writer_to_date_it(watched, monkeypatch):
    center = watched()
    write_files(center.folder, [(NAME, DATA)])
    monkeypatch.setattr(inbox, "_STILL_S", 1000.0)
    scan(center)
    assert list(files_in(center.config, "inbox")) == [NAME]


def test_a_cut_file_is_given_time_whatever_its_date(watched):
    center = watched(settle_s=1000)
    os.utime(write_files(center.folder, [(NAME, DATA[:1000]), ("whole.zip", DATA)]) / NAME, (0, 0))
    scan(center)
    assert list(files_in(center.config, "inbox")) == [NAME]
    write_files(center.folder, [(NAME, DATA)])
    wait_for(lambda: scan(center) or center.inbox.is_idle())
    assert counts(center.config, Counter.FILES_REJECTED) == {("", "misnamed"): 1}
    assert list(files_in(center.config, "archive").values()) == [DATA]


@pytest.mark.parametrize("name", [f".{NAME}.Xa3bQ1", f"{NAME}.part", f"{NAME}.filepart", f".~tmp~/{NAME}"])
def test_a_temporary_file_is_left_to_its_writer_until_it_is_abandoned(watched, monkeypatch, name):
    center = watched()
    write_files((center.folder / name).parent, [(Path(name).name, DATA[:-1])])
    scan(center)
    assert list(files_in(center.config, "inbox")) == [name]
    monkeypatch.setattr(inbox, "ABANDONED_S", 0.0)
    scan(center)
    assert counts(center.config, Counter.FILES_REJECTED).popitem()[0][1] == "cut"


def test_a_file_waits_out_a_full_disk_and_one_that_cannot_be_deleted_is_taken_once(watched, monkeypatch):
    def fail(*_, **__):
        raise OSError(28, "No space left on device")

    center = watched()
    write_files(center.folder, [(NAME, DATA)])
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fail)
        scan(center)
    assert files_in(center.config, "inbox") == {NAME: DATA} and not files_in(center.config, "archive")
    unlink = Path.unlink
    monkeypatch.setattr(Path, "unlink", lambda p, **k: fail() if p.parent == center.folder else unlink(p, **k))
    scan(center)
    scan(center)
    assert counts(center.config, Counter.FILES_ACCEPTED) and not counts(center.config, Counter.FILES_REPEATED)
    assert center.inbox.is_idle()
