import os
import signal
import threading
import time
from contextlib import closing
from pathlib import Path

import pytest

from geotdoa.center_service.products.product import Job
from geotdoa.center_service.runner import repeater
from geotdoa.center_service.runner.pool import Processes, Room, ordered_map, outcome_of
from geotdoa.center_service.runner.repeater import Repeater
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.secrets import read_secret
from support.center import is_alive, wait_for


@pytest.fixture
def pool():
    with closing(Processes(Room(1, 1))) as pool:
        yield pool


def call(pool, function, *arguments, timeout_s=60, needs_java=False):
    return pool.outcome(pool.start(Job(function, arguments, timeout_s), needs_java))


@pytest.mark.parametrize(
    ("failure", "job"),
    [
        ("refused", Job(read_secret, (Path(__file__).with_name("missing"),), 60)),
        ("crash", Job(int, ("x",), 60)),
        ("crash", Job(signal.raise_signal, (signal.SIGKILL,), 60)),
        ("timeout", Job(time.sleep, (600,), 0.1)),
    ],
    ids=["refused", "raised", "killed", "too slow"],
)
def test_a_failed_job_has_its_cause_and_leaves_no_process(pool, failure, job):
    pid = call(pool, os.getpid).value
    assert pool.outcome(pool.start(job)).failure == failure and not is_alive(pid)


@pytest.mark.parametrize("function", [read_secret, Path.read_text, int], ids=["refusal", "no file", "bug"])
def test_the_reason_that_the_pages_show_leaves_the_centers_paths_to_the_log(tmp_path, caplog, function):
    path = tmp_path / "missing"
    reason = outcome_of(Job(function, (str(path) if function is int else path,), None)).value
    assert "log" in reason and "/" not in reason and str(tmp_path) in caplog.text


def test_workers_are_used_again_and_those_with_java_end_at_rest(pool):
    light, java = (call(pool, os.getpid, needs_java=needs_java).value for needs_java in (False, True))
    assert call(pool, os.getpid, needs_java=True).value == java
    pool.rest()
    assert not is_alive(java) and call(pool, os.getpid).value == light != os.getpid()
    pool.start(Job(time.sleep, (600,), None))
    pool.close()
    assert not is_alive(light)


def test_a_worker_that_is_killed_while_idle_costs_at_most_one_job(pool):
    os.kill(call(pool, os.getpid).value, signal.SIGKILL)
    assert 3 in [call(pool, abs, -3).value for _ in range(2)]


def test_a_map_takes_only_a_few_items_ahead():
    class Items:
        taken = 0

        def __len__(self):
            return 10_000

        def __iter__(self):
            for self.taken in range(len(self)):  # noqa: B020
                yield self.taken

    with closing(ordered_map(abs, items := Items(), (), 2)) as results:
        assert [next(results), next(results)] == [0, 1] and items.taken < 50


def test_a_killed_worker_of_a_map_is_a_plain_error():
    with pytest.raises(GeotdoaError, match="--workers"):
        list(ordered_map(os._exit, [1, 1], (), 2))


def test_a_repeater_outlives_errors_logs_them_once_and_shows_a_hang(monkeypatch, caplog):
    monkeypatch.setattr(repeater, "_RETRY_S", 0.0)
    errors, hanging, release = [OSError("disk")] * 5, threading.Event(), threading.Event()

    def step():
        if errors:
            raise errors.pop()
        hanging.set()
        release.wait(60)
        return 600.0

    running = Repeater("test", step, limit_s=0.2)
    assert hanging.wait(60)
    wait_for(lambda: running.is_stuck)
    release.set()
    wait_for(lambda: not running.is_stuck)
    running.ask_to_stop()
    assert caplog.messages == ["test will try again: disk"]
