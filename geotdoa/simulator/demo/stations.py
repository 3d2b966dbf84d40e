"""The demo's stations: the real loop, outbox and uplink, in processes of their own."""

import logging
import os
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from geotdoa.center_service.runner.parallel_map import ordered_map
from geotdoa.center_service.runner.worker import Worker
from geotdoa.common.times import Label
from geotdoa.simulator.demo.scenario import Scenario
from geotdoa.simulator.emulators.bench import RadioBench
from geotdoa.simulator.emulators.fast_forward import fast_forward_radio
from geotdoa.simulator.emulators.world import World
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.config import StationConfig
from geotdoa.station_daemon.daemon import run_daemon

STEP_HOURS = 3


def replay(scenario: Scenario, configs: Sequence[StationConfig]) -> Iterator[float]:
    """Record and upload the day in fast motion, and yield the share that is done after each step.

    The radio's real driver runs on its emulator. So does the receiver's in the first step; the rest have an
    ideal one, which costs less.
    """
    steps = [list(step) for _, step in groupby(scenario.seconds, lambda s: s.minute // (60 * STEP_HOURS))]
    tasks = [(config, step, step is steps[0]) for step in steps for config in configs]
    workers = min(len(configs), os.cpu_count() or 1)
    for done, _ in enumerate(ordered_map(_record, tasks, (scenario,), workers, None), 1):
        if done % len(configs) == 0:
            yield done / len(tasks)


def _record(task: tuple[StationConfig, list[Label], bool], scenario: Scenario) -> None:
    config, seconds, drivers = task
    logging.getLogger("geotdoa.station_daemon").setLevel(logging.ERROR)  # every step is a cold start
    name = config.station
    dish, site, board = scenario.dish(name), scenario.network.station(name).position, scenario.board(name)
    # Two steps of one station can run at once, so each has its own outbox.
    with tempfile.TemporaryDirectory(dir=config.data_dir.parent) as folder:
        fast_forward_radio(
            replace(config, data_dir=Path(folder)), seconds, dish, site, board=board, drivers=drivers
        )


@contextmanager
def live(scenario: Scenario, configs: Sequence[StationConfig], limit_s: float) -> Iterator[list[Future[None]]]:
    """Run the daemons on the emulators at real speed. A future is done when its station has stopped."""
    workers = [Worker() for _ in configs]
    with ThreadPoolExecutor(len(workers)) as threads:
        try:
            yield [
                threads.submit(worker.call, _run_daemon, config, scenario, timeout_s=limit_s)
                for worker, config in zip(workers, configs, strict=True)
            ]
        finally:
            for worker in workers:
                worker.close()


def _run_daemon(config: StationConfig, scenario: Scenario) -> None:
    name, world = config.station, World(time.time(), clock=Clock())
    site = scenario.network.station(name).position
    with RadioBench(config, world, scenario.dish(name), site, board=scenario.board(name)) as bench:
        run_daemon(config, bench.gps, bench.device, bench.clock)
