import os
import subprocess
import sys

import pytest

from geotdoa.common.atomic import remove_if_abandoned, remove_partial_files, scratch_folder, write_atomic


def test_only_the_folder_of_a_killed_process_is_removed(tmp_path):
    code = f"""
import os, pathlib
from geotdoa.common.atomic import scratch_folder
with scratch_folder(pathlib.Path({str(tmp_path)!r}), "killed", ""):
    os.kill(os.getpid(), 9)
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == -9
    with scratch_folder(tmp_path, "alive", "") as alive:
        folders = list(tmp_path.iterdir())
        assert len(folders) == 2
        for folder in folders:
            remove_if_abandoned(folder)
        assert list(tmp_path.iterdir()) == [alive]
    assert not alive.exists()


def test_a_partial_file_stays_while_it_may_be_written(tmp_path):
    kept = {f".new.{os.getpid()}.part", ".mine.part", "mine.99999999.part"}
    for name in *kept, ".dead.99999999.part", f".old.{os.getpid()}.part":
        (tmp_path / name).touch()
    os.utime(tmp_path / f".old.{os.getpid()}.part", (0, 0))
    remove_partial_files(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == kept


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path, monkeypatch):
    path = tmp_path / "file"
    write_atomic(path, b"old", mode=0o600)

    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError):
        write_atomic(path, b"new")
    assert list(tmp_path.iterdir()) == [path]
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"old", 0o600)
