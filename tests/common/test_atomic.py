import os
import subprocess
import sys

from geotdoa.common.atomic import remove_if_abandoned, remove_partial_files, scratch_folder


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
