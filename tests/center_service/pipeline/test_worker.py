import os
import signal
import threading
import time
from contextlib import closing

import pytest
from geotdoa.center_service.runner.worker import Stopped, Worker, WorkFailed

from geotdoa.center_service.runner import loop
from geotdoa.center_service.runner.loop import Loop
from geotdoa.common.secrets import read_secret
from support.center import wait_for


def test_a_worker_outlives_errors_crashes_and_time_limits(tmp_path):
    with closing(Worker()) as worker:

        def failure(*call, timeout_s=60):
            with pytest.raises(WorkFailed) as failed:
                worker.call(*call, timeout_s=timeout_s)
            return failed.value.cause

        pid = worker.call(os.getpid, timeout_s=60)
        assert failure(read_secret, tmp_path / "missing") == "refused"
        assert failure(int, "x") == "crash"
        assert worker.call(os.getpid, timeout_s=60) == pid != os.getpid()
        assert failure(time.sleep, 600, timeout_s=0.1) == "timeout"
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)
        assert failure(signal.raise_signal, signal.SIGKILL) == "crash"
        assert worker.call(abs, -3, timeout_s=60) == 3
        threading.Timer(0.1, worker.close).start()
        with pytest.raises(Stopped):
            worker.call(time.sleep, 600, timeout_s=600)


def test_a_loop_outlives_errors_logs_them_once_and_shows_a_hang(monkeypatch, caplog):
    monkeypatch.setattr(loop, "_RETRY_S", 0.0)
    errors, hanging, release = [OSError("disk")] * 5, threading.Event(), threading.Event()

    def step():
        if errors:
            raise errors.pop()
        hanging.set()
        release.wait(60)
        return 600.0

    running = Loop("test", step, limit_s=0.2)
    assert hanging.wait(60)
    wait_for(lambda: running.is_stuck)
    release.set()
    wait_for(lambda: not running.is_stuck)
    running.ask_to_stop()
    assert caplog.messages == ["test will try again: disk"]
