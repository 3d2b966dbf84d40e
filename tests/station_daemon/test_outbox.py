import errno
import os
import random
import shutil
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import pytest

from geotdoa.common.capture_file import decode_capture
from geotdoa.common.errors import GeotdoaError, UsageError
from geotdoa.common.health import Health
from geotdoa.simulator.emulators.world import VirtualClock
from geotdoa.station_daemon import backlog, data_dir, outbox
from geotdoa.station_daemon.config import OutboxSettings
from geotdoa.station_daemon.outbox import Outbox


def name(minute):
    return f"kharkiv_20270304T{minute // 60:02d}{minute % 60:02d}00Z.zip"


def box(folder, max_bytes=1e9, min_free_bytes=0):
    return Outbox(folder, OutboxSettings(max_bytes, min_free_bytes), VirtualClock())


def on_disk(folder):
    return sorted(path.name for path in folder.iterdir())


def test_past_the_cap_refused_files_go_first_and_then_the_oldest(tmp_path):
    files = box(tmp_path, max_bytes=300)
    for minute in range(3):
        files.put(name(minute), bytes(100))
    files.set_aside(name(2))
    files.put(name(3), bytes(100))
    assert (on_disk(tmp_path / "refused"), files.lost) == ([], 1)
    files.put(name(4), bytes(100))
    assert on_disk(tmp_path / "outbox") == [name(1), name(3), name(4)]
    assert (files.lost, files.backlog_bytes) == (2, 300)


def test_the_floor_of_free_space_is_kept(tmp_path, monkeypatch):
    def small_disk(folder):
        return SimpleNamespace(free=1000 - sum(path.stat().st_size for path in folder.iterdir()))

    monkeypatch.setattr(outbox.shutil, "disk_usage", small_disk)
    files = box(tmp_path, min_free_bytes=600)
    for minute in range(9):
        files.put(name(minute), bytes(100))
    assert (on_disk(tmp_path / "outbox"), files.lost) == ([name(minute) for minute in range(5, 9)], 5)


def read_only(*_):
    raise OSError(errno.EROFS, "Read-only file system")


@pytest.mark.parametrize(("size", "kept"), [(170_000, 46), (15_000, 524)])
def test_8_mb_wait_in_memory_while_the_disk_fails_and_are_written_after(tmp_path, monkeypatch, size, kept):
    files = box(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(outbox, "write_atomic", read_only)
        for minute in range(kept + 2):
            files.put(name(minute), bytes(size))
    assert "Read-only" in files.error and files.lost == 2 and files.read(name(2)) == bytes(size)
    monkeypatch.setattr(outbox, "write_atomic", Path.write_bytes)
    for minute in range(kept + 2, kept + 8):
        files.put(name(minute), b"data")
    assert on_disk(tmp_path / "outbox") == [name(minute) for minute in range(2, kept + 8)] and not files.error


def test_a_refused_file_that_was_never_written_is_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox, "write_atomic", read_only)
    files = box(tmp_path)
    files.put(name(0), b"data")
    files.settle(name(0), b"data", is_refused=True)
    assert (len(files), files.lost) == (0, 1)


def test_a_refused_file_does_not_replace_another_of_its_name(tmp_path):
    files = box(tmp_path)
    for data in b"one target", b"another":
        files.put(name(0), data)
        files.set_aside(name(0))
    assert [files.next_offer()[1] for _ in range(2)] == [b"one target", b"another"]


def test_by_default_nothing_is_deleted_while_the_disk_has_room(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox.shutil, "disk_usage", lambda _: SimpleNamespace(free=79e9))
    (tmp_path / "outbox").mkdir()
    for minute in range(20):
        with (tmp_path / "outbox" / name(minute)).open("wb") as sparse:
            sparse.truncate(10**9)
    files = Outbox(tmp_path, OutboxSettings(), VirtualClock())
    files.put(name(20), b"data")
    assert (len(on_disk(tmp_path / "outbox")), files.lost, files.backlog_bytes) == (21, 0, 20e9 + 4)


def test_a_disk_that_is_short_of_inodes_counts_as_full(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox.shutil, "disk_usage", lambda _: SimpleNamespace(free=79e9))
    monkeypatch.setattr(
        os, "statvfs", lambda path: SimpleNamespace(f_files=20, f_favail=20 - len(on_disk(path)))
    )
    files = box(tmp_path, min_free_bytes=2**17)
    for minute in range(40):
        files.put(name(minute), bytes(15_000))
    assert on_disk(tmp_path / "outbox") == [name(minute) for minute in range(22, 40)] and files.lost == 22


@pytest.fixture
def unsynced(monkeypatch):
    monkeypatch.setattr(outbox, "write_atomic", Path.write_bytes)


@pytest.mark.parametrize("seed", range(2))
def test_a_backlog_behaves_as_a_plain_list(tmp_path, unsynced, seed):
    draw, files, waiting, lost = random.Random(seed), box(tmp_path, max_bytes=6000), [], 0
    for minute in range(400):
        files.put(name(minute), bytes(100))
        lost, waiting = lost + (len(waiting) == 60), [*waiting[-59:], name(minute)]
        files.put(draw.choice(waiting), b"a heartbeat of the same name")
        if draw.random() < 0.02:
            files = box(tmp_path, max_bytes=6000)
            lost = 0
        for _ in range(draw.randrange(len(waiting) + 1) if draw.random() < 0.02 else 0):
            assert files.newest_first(1) == waiting[-1:]
            files.settle(waiting.pop(), bytes(100))
        assert (len(files), files.backlog_bytes, files.lost) == (len(waiting), 100 * len(waiting), lost)
    assert on_disk(tmp_path / "outbox") == waiting


def test_files_that_come_and_go_during_a_scan_are_counted_once(tmp_path, unsynced, monkeypatch):
    files, names_in = box(tmp_path, max_bytes=4000), backlog.names_in
    for minute in range(40):
        files.put(name(minute), bytes(100))

    def with_the_loop_at_work(folder):
        for minute in range(40, 43) if folder.name == "outbox" else ():
            files.put(name(minute), bytes(100))
        yield from names_in(folder)

    monkeypatch.setattr(backlog, "names_in", with_the_loop_at_work)
    files.rescan()
    assert (len(files), files.backlog_bytes, files.newest_first(1)) == (40, 4000, [name(42)])


def test_a_long_backlog_on_a_read_only_disk_is_sent_once(tmp_path, unsynced, monkeypatch):
    files, sent = box(tmp_path), []
    for minute in range(100):
        files.put(name(minute), b"data")
    monkeypatch.setattr(Path, "unlink", read_only)
    while len(files):
        sent += files.newest_first(1)
        files.settle(sent[-1], b"data")
    files.rescan()
    assert sent == [name(minute) for minute in reversed(range(100))] and not len(files)


def test_a_restart_finds_the_backlog_and_clears_away_the_rest(tmp_path):
    (tmp_path / "outbox/folder").mkdir(parents=True)
    for entry in name(5), name(70), name(1), "notes.txt", f".{name(71)}.99.part":
        (tmp_path / "outbox" / entry).write_bytes(b"data")
    assert box(tmp_path).newest_first() == [name(70), name(5), name(1)]
    assert on_disk(tmp_path / "outbox") == ["folder", name(1), name(5), name(70)]
    assert on_disk(tmp_path / "refused") == ["notes.txt"]


def test_a_backlog_of_two_months_takes_under_2_mb(tmp_path, monkeypatch):
    def two_months(folder):
        days = (f"2027{month:02}{day:02}" for month in (1, 2) for day in range(1, 29))
        return (f"kharkiv_{day}T{time}" for day in days for time in times) if folder.name == "outbox" else ()

    times = [name(minute).partition("T")[2] for minute in range(1440)]
    monkeypatch.setattr(backlog, "names_in", two_months)
    monkeypatch.setattr(os.path, "getsize", lambda _: 170_000)
    tracemalloc.start()
    try:
        files = box(tmp_path)
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert (len(files), files.backlog_bytes) == (80_640, 80_640 * 170_000) and peak_bytes < 2e6
    assert files.newest_first(1) == ["kharkiv_20270228T235900Z.zip"]


def test_a_refused_file_that_someone_moves_back_waits_again(tmp_path):
    files = box(tmp_path)
    for minute in range(3):
        files.put(name(minute), b"data")
        files.set_aside(name(minute))
    (tmp_path / "refused" / name(1)).rename(tmp_path / "outbox" / name(1))
    files.rescan()
    assert files.newest_first() == [name(1)]
    assert [files.next_offer()[0] for _ in range(3)] == [name(0), name(2), name(0)]


def test_files_that_someone_deleted_do_not_cost_others_their_place(tmp_path):
    files = box(tmp_path, max_bytes=400)
    for minute in range(6):
        files.put(name(minute), bytes(100))
        if minute < 2:
            (tmp_path / "outbox" / name(minute)).unlink()
    assert on_disk(tmp_path / "outbox") == [name(minute) for minute in range(2, 6)]


def test_a_file_that_is_no_capture_is_never_deleted_for_room(tmp_path):
    (tmp_path / "outbox").mkdir()
    (tmp_path / "outbox/notes.txt").write_bytes(bytes(1000))
    files = box(tmp_path, max_bytes=100)
    for minute in range(3):
        files.put(name(minute), bytes(100))
    assert on_disk(tmp_path / "refused") == ["notes.txt"]


def test_a_heartbeat_never_replaces_records(tmp_path):
    files = box(tmp_path)
    files.put(name(0), b"many records")
    files.put(name(0), b"none")
    assert files.read(name(0)) == b"many records"


def test_a_file_that_someone_deleted_is_forgotten(tmp_path):
    files = box(tmp_path)
    files.put(name(0), b"data")
    (tmp_path / "outbox" / name(0)).unlink()
    assert files.read(name(0)) is None and (len(files), files.backlog_bytes) == (0, 0)


def test_a_folder_serves_one_daemon_and_only_a_known_format(tmp_path):
    with data_dir.claim(tmp_path):
        assert data_dir.is_claimed(tmp_path)
        with pytest.raises(GeotdoaError, match="another station daemon"), data_dir.claim(tmp_path):
            pass
    assert not data_dir.is_claimed(tmp_path)
    (tmp_path / "format").write_text("2\n")
    with pytest.raises(UsageError, match="upgrade"), data_dir.claim(tmp_path):
        pass


def test_a_folder_of_format_1_opens(tmp_path):
    folder = Path(shutil.copytree(Path(__file__).parents[1] / "fixtures/outbox-1", tmp_path / "var"))
    with data_dir.claim(folder):
        files = box(folder)
    captures = [decode_capture(files.read(entry)) for entry in files.newest_first()]
    assert [len(capture.seconds) for capture in captures] == [1, 2, 0]
    assert captures[1].seconds[0].iso == "2027-03-04T10:00:58Z"
    assert "gps_unlocked" in Health.from_json(captures[2].health).problems
    assert data_dir.read_status(folder).health.values["gps_locked"] == 1


def test_a_sent_file_that_cannot_be_deleted_is_not_sent_for_ever(tmp_path, monkeypatch):
    files = box(tmp_path)
    files.put(name(0), b"data")
    monkeypatch.setattr(Path, "unlink", read_only)
    files.remove(name(0))
    files.rescan()
    assert on_disk(tmp_path / "outbox") == [name(0)] and len(files) == 0


class SharedDisk:
    """10 000 bytes, of which something else takes `others`."""

    def __init__(self, folder, monkeypatch):
        self.folder, self.others, self._write = folder / "outbox", 0, outbox.write_atomic
        monkeypatch.setattr(outbox.shutil, "disk_usage", lambda _: SimpleNamespace(free=max(self.free(), 0)))
        monkeypatch.setattr(outbox, "write_atomic", self.write)

    def free(self):
        return 10_000 - self.others - sum(path.stat().st_size for path in self.folder.iterdir())

    def write(self, path, data):
        if len(data) > self.free():
            raise OSError(errno.ENOSPC, "No space left on device")
        self._write(path, data)


def backlog_of_20(tmp_path, monkeypatch, floor):
    disk, files = SharedDisk(tmp_path, monkeypatch), box(tmp_path, min_free_bytes=floor)
    for minute in range(20):
        files.put(name(minute), bytes(100))
    return disk, files


def test_nothing_is_deleted_where_that_cannot_restore_the_floor(tmp_path, monkeypatch):
    disk, files = backlog_of_20(tmp_path, monkeypatch, 5000)
    disk.others = 7000
    for minute in range(20, 35):
        files.put(name(minute), bytes(100))
    assert (len(files), files.lost, len(on_disk(disk.folder))) == (35, 0, 30) and files.is_below_floor()


@pytest.mark.parametrize("size", [100, 5], ids=["records", "heartbeats"])
@pytest.mark.parametrize("left", [450, 0, -300], ids=["under the floor", "none", "into root's reserve"])
def test_a_log_that_takes_all_that_is_freed_does_not_drain_the_backlog(tmp_path, monkeypatch, size, left):
    disk, files = backlog_of_20(tmp_path, monkeypatch, 500)
    for minute in range(20, 60):
        disk.others += disk.free() - left
        files.put(name(minute), bytes(size))
        assert sum(path.stat().st_size for path in disk.folder.iterdir()) >= 1900
    assert files.lost == 60 - len(files)
