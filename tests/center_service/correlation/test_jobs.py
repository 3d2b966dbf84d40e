import logging
import os
import shutil
import signal
import socket
from dataclasses import replace

import pytest
from distributed import Client, LocalCluster
from hypothesis import given
from hypothesis import strategies as st
from isal import isal_zlib

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.correlation.jobs import MinuteJob, find_jobs, run_configured
from geotdoa.center_service.correlation.results import FaultLog, MinuteResult, StationMinute
from geotdoa.center_service.runner import pool
from geotdoa.center_service.runner.minutes import run_jobs
from geotdoa.center_service.runner.pool import ordered_map
from geotdoa.common.capture_file import CaptureError, decode_capture, encode_capture
from geotdoa.common.config import load_config
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import Label
from geotdoa.simulator.network import thinned
from support.scenes import MINUTE, THREE, capture

NETWORK = THREE.with_receivers(samples=2048, trigger_jitter=True)
SMALL = capture(NETWORK.with_receivers(samples=64), "kharkiv", range(2))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("captures")
    NETWORK.write_captures(folder, thinned(Label(MINUTE, 0), minutes=4, seconds=10))
    (folder / "center.toml").write_text(NETWORK.center_toml())
    return folder


@pytest.fixture(scope="module")
def config(folder):
    return load_config(folder / "center.toml", CenterConfig)


@pytest.fixture(scope="module")
def plain(folder, config):
    results = list(run_jobs(find_jobs(folder, NETWORK.target), config, workers=1))
    assert [len(result.points) for result in results] == [2] * 4
    return results


def test_files_are_found_at_any_depth_under_any_name(folder, tmp_path, config, plain):
    shutil.copytree(folder, tmp_path / "a" / "b")
    shutil.copytree(folder / "kharkiv", tmp_path / "again")
    (tmp_path / "a" / "loop").symlink_to(tmp_path)
    min((tmp_path / "a" / "b" / "mukacheve").iterdir()).rename(tmp_path / "Copy (2).ZIP")
    (tmp_path / "._mykolaiv_20160611T000000Z.zip").write_text("a file manager's")
    jobs = find_jobs(tmp_path, NETWORK.target)
    assert len(jobs) == 4
    assert [(job.minute - MINUTE, len(job.paths)) for job in jobs] == [(i, 4) for i in range(4)]
    assert list(run_jobs(jobs, config)) == plain


def test_bad_files_are_reported_and_change_nothing(folder, tmp_path, config, plain):
    job = next(iter(find_jobs(folder, NETWORK.target)))
    extras = {
        "corrupt": job.paths[0].read_bytes()[:-99],
        "foreign_target": encode_capture(replace(SMALL, target="astra")),
        "unknown_station": encode_capture(replace(SMALL, station="odesa")),
        "misnamed": encode_capture(capture(NETWORK, "kharkiv", [0], MINUTE + 9)),
        "heartbeat": encode_capture(replace(SMALL, seconds=(), f=SMALL.f[:0])),
    }
    for name, data in extras.items():
        (tmp_path / name).write_bytes(data)
    paths = (*job.paths, *(tmp_path / name for name in [*extras, "unreadable"]))
    result = run_configured(MinuteJob(job.target, job.minute, paths), config)
    assert [file.reason for file in result.skipped] == sorted({*extras, "unreadable"} - {"heartbeat"})
    assert all(file.path.name == file.reason and str(file.path) in file.message for file in result.skipped)
    assert replace(result, skipped=()) == plain[0]


@given(st.data())
def test_the_fast_inflate_lets_no_damage_through(data):
    damaged = bytearray(encode_capture(SMALL))
    damaged[data.draw(st.integers(0, len(damaged) - 1))] ^= data.draw(st.integers(1, 255))
    try:
        read = decode_capture(bytes(damaged), isal_zlib)
    except CaptureError:
        return
    assert encode_capture(read) == encode_capture(SMALL)


def test_workers_give_the_same_bits(folder, config, plain):
    environment = dict(os.environ)
    assert list(run_jobs(find_jobs(folder, NETWORK.target), config, workers=2)) == plain
    assert os.environ == environment


@pytest.mark.slow
def test_dask_gives_the_same_bits_though_a_worker_is_killed(folder, config, plain):
    jobs, results = list(find_jobs(folder, NETWORK.target)) * 20, []
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None, "death_timeout": 200}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=logging.CRITICAL, **options) as cluster,
        Client(cluster) as client,
    ):
        victim = min(client.run(os.getpid).values())
        for result in run_jobs(jobs, config, scheduler=cluster.scheduler_address):
            results.append(result)
            if len(results) == 10:
                os.kill(victim, signal.SIGKILL)
    assert results == plain * 20


def test_a_scheduler_that_is_not_there_is_a_plain_error(monkeypatch):
    monkeypatch.setattr(pool, "_CONNECT_S", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, but not listening
        with pytest.raises(GeotdoaError, match="no Dask scheduler at"):
            list(ordered_map(abs, [1], (), 1, f"tcp://127.0.0.1:{ours.getsockname()[1]}"))


def test_a_lasting_fault_is_logged_once_an_hour(caplog):
    log = FaultLog()
    for minute in range(MINUTE, MINUTE + 90):
        log.note(MinuteResult(minute, (), (StationMinute("rivne", 60, 60, 40.0, ("swapped_iq",)),)))
    assert [message[:38] for message in caplog.messages] == [
        "2016-06-11T00:00:00Z rivne: swapped_iq",
        "2016-06-11T01:00:00Z rivne: swapped_iq",
    ]
