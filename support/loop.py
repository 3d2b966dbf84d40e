"""The center's loop with no threads and no processes, on a clock that is set by hand."""

import time
from concurrent.futures import Future

from geotdoa.center_service.products.kinds import KINDS, VIEWS
from geotdoa.center_service.products.product import World
from geotdoa.center_service.runner.loop import Loop
from geotdoa.center_service.runner.pool import Outcome, Room, run_here
from geotdoa.center_service.runner.present_names import adopt_present_names
from geotdoa.center_service.store.reader import read_store
from geotdoa.center_service.store.writer import Store


class ThisProcess:
    """A pool that spares each test the start of Java."""

    room = Room(light=1, java=1)

    def start(self, job, needs_java=False):
        return run_here(job)

    def outcome(self, future):
        return future.result()

    def rest(self):
        pass

    def close(self):
        pass


class Failing(ThisProcess):
    """Counts the fits that are asked for, and makes none."""

    def __init__(self, failure="refused"):
        self.calls, self._failure = 0, failure

    def start(self, job, needs_java=False):
        self.calls += 1
        (future := Future()).set_result(Outcome(self._failure, "no orbit"))
        return future


def settle(loop):
    """Step until the loop waits for its clock, or for a job that has not ended."""
    for _ in range(100_000):
        loop.wake.clear()
        if loop.step() and not loop.wake.is_set():
            return
    raise AssertionError("the loop never waits")


def build(config, kinds=KINDS, pool=None, now_s=None, batch_targets=None):
    """As a start of the service does, or with `batch_targets` as `process`. Returns the keys of the jobs."""
    built = []
    with Store(config.data_dir) as store:
        adopt_present_names(config, store)
        clock = time.time if now_s is None else lambda: now_s
        options = {"batch_targets": batch_targets, "kinds": kinds, "clock": clock, "on_built": built.append}
        loop = Loop(config, store, pool or ThisProcess(), **options)
        loop.run_until_idle() if batch_targets else settle(loop)
    assert not loop.errors, loop.errors
    return built


def update(config, *kinds, now_s=None):
    """Bring kinds that need no Java up to date: by default `catalog.csv` and the pages."""
    with read_store(config.data_dir) as store:
        for kind in kinds or VIEWS:
            for target in config.target:
                kind.update_all(World(config, store, now_s or time.time()), target)
