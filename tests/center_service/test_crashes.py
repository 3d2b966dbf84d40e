"""Kill -9, cut uploads and a full disk leave the same TDOA table as a clean run."""

import io
import os
import subprocess
from contextlib import suppress

import pytest

from support.center import NAMES, ftp_address, serving, signal_file, write_config
from support.crashes import Stations, finish_and_compare, run_with_kills, table

pytestmark = pytest.mark.slow


def test_kills_cut_uploads_and_failing_writes_lose_no_point(tmp_path):
    """`benchmarks/crashes.py` makes the long run."""
    run_with_kills(tmp_path, kills=4, minutes=8)


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "var"
    disk.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=40m", "tmpfs", disk]).returncode:
        pytest.skip("needs the right to mount a small tmpfs")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_disk_that_really_fills_loses_no_point(small_disk, tmp_path):
    files = [signal_file(name, minute) for minute in range(12) for name in NAMES]
    path, stations = write_config(tmp_path), Stations(files, 0)
    with serving(path) as process:
        address = ftp_address(process)
        for _ in range(2):
            assert stations.send(address, 12) is None
            with suppress(OSError), io.FileIO(small_disk / "filler", "w") as filler:
                while filler.write(os.urandom(4096)):
                    pass
            assert str(stations.send(address)).startswith("452")
            assert table(path).startswith("time,")
            (small_disk / "filler").unlink()
        finish_and_compare(path, process, address, stations, files, tmp_path)
