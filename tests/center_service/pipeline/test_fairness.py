"""One target's hanging fits and long backlog, beside another's work."""

import os
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from pathlib import Path

import pytest
from geotdoa.center_service.runner.dispatcher import Dispatcher
from geotdoa.center_service.runner.fit_queue import FitQueue, TargetFitter
from geotdoa.center_service.runner.worker import Stopped, WorkFailed

from geotdoa.center_service.correlation.results import MinuteResult
from geotdoa.center_service.runner import dispatcher, fit_queue
from geotdoa.center_service.store.records import CaptureRecord
from geotdoa.center_service.store.writer import Store
from geotdoa.common.times import Label
from support.center import TARGET, make_config


@pytest.mark.parametrize("has_crashed", [True, False])
def test_a_fit_that_hangs_is_not_waited_for(tmp_path, monkeypatch, has_crashed):
    monkeypatch.setattr(fit_queue, "_LONG_S", 1e9 if has_crashed else 0.1)
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor() as threads, closing(FitQueue()) as queue:
        bad, good = TargetFitter(queue), TargetFitter(queue)
        if has_crashed:
            with pytest.raises(WorkFailed):
                bad.call(os._exit, 1, timeout_s=60)
        hanging = threads.submit(bad.call, Path.read_bytes, pipe, timeout_s=None)
        with pipe.open("wb"):  # returns once the fit has begun
            assert threads.submit(good.call, abs, -1, timeout_s=60).result(60) == 1
            assert not hanging.done()
            queue.close()
    assert isinstance(hanging.exception(), Stopped)


def test_a_current_fit_waits_for_a_days_fit_and_never_the_other_way(tmp_path, monkeypatch):
    monkeypatch.setattr(fit_queue, "_LONG_S", 1e9)
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor() as threads, closing(FitQueue()) as queue:
        daily, current = TargetFitter(queue), TargetFitter(queue, is_current=True)
        for first, second, waits in ((current, daily, False), (daily, current, True)):
            threads.submit(first.call, Path.read_bytes, pipe, timeout_s=60)
            with pipe.open("wb"):
                later = threads.submit(second.call, abs, -1, timeout_s=60)
                assert bool(wait([later], 1 if waits else 60).not_done) == waits
            assert later.result(60) == 1


def test_sound_fits_share_one_process_which_ends_when_they_are_done(monkeypatch):
    with ThreadPoolExecutor() as threads, closing(FitQueue()) as queue:
        (pid,) = set(threads.map(lambda _: TargetFitter(queue).call(os.getpid, timeout_s=60), range(5)))
        monkeypatch.setattr(fit_queue, "_KEEP_WARM_S", 0.0)
        queue.rest()
        assert not Path(f"/proc/{pid}").exists()


@pytest.mark.parametrize(("slow_s", "expected"), [(1e9, "bebebb"), (0.5, "beebbb")])
def test_a_backlog_takes_turns_with_the_others_and_a_slow_one_goes_last(
    tmp_path, monkeypatch, slow_s, expected
):
    class Correlator:
        clock_s = 0.0

        def call(self, _, job, config, timeout_s):
            self.clock_s += job.target == "busy"
            return MinuteResult(job.minute, (), ())

    config, order, worker = make_config(tmp_path, **{"target.busy": {"longitude_deg": 13}}), [], Correlator()
    monkeypatch.setattr(dispatcher, "_SLOW_S", slow_s)
    monkeypatch.setattr(time, "monotonic", lambda: worker.clock_s)
    with Store(config.data_dir) as store:
        for target, minute in [(TARGET, 1), (TARGET, 2), *(("busy", n) for n in range(10, 14))]:
            store.add_capture(CaptureRecord("kharkiv", Label(minute, 0), target, 1, b""), None)
            store.queue_minute(target, minute, 0, 0)
        turns = Dispatcher(config, store, lambda target, _: order.append(target[0]))
        for _ in expected:
            turns.step(worker)
    assert "".join(order) == expected
