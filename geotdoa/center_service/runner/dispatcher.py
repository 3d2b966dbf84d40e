"""Hands due minutes to the service's correlator processes: each target in turn, its newest first."""

import threading
import time
from collections.abc import Callable

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.runner.minutes import MINUTE_TIMEOUT_S, Minutes
from geotdoa.center_service.runner.worker import Worker
from geotdoa.center_service.store.records import Minute
from geotdoa.center_service.store.writer import Store

_POLL_S = 0.5  # for grace times that run out
_SLOW_S = 30.0  # a target whose last minute took so long is served only when no other waits


def _warm_up() -> None:
    """To find this function a worker loads the correlator, which the first minute then need not wait for."""


class Dispatcher:
    """Each worker has a thread that calls `step`. `on_settled` is told of each minute that leaves the queue."""

    def __init__(self, config: CenterConfig, store: Store, on_settled: Callable[[str, int], None]) -> None:
        self._config, self._store, self._on_settled = config, store, on_settled
        self._minutes = Minutes(config, store)
        self._in_hand: set[tuple[str, int]] = set()
        self._served: set[str] = set()  # in this round
        self._slow: set[str] = set()
        self._lock = threading.Lock()

    def step(self, worker: Worker) -> float:
        """Correlate one minute, and return how long to wait before the next step."""
        if not (minute := self._claim()):
            if not worker.is_started:
                worker.call(_warm_up, timeout_s=MINUTE_TIMEOUT_S)
            return _POLL_S
        began_s = time.monotonic()
        try:
            self._minutes.correlate(minute, worker)
            self._on_settled(minute.target, minute.minute)
        finally:
            with self._lock:
                self._in_hand.remove(minute[:2])
                self._slow.discard(minute.target)
                if time.monotonic() > began_s + _SLOW_S:
                    self._slow.add(minute.target)
        return 0.0

    def is_idle(self) -> bool:
        return (
            not any(self._store.backlog(target).waiting for target in self._config.target) and not self._in_hand
        )

    def _claim(self) -> Minute | None:
        with self._lock:
            quick = self._config.target.keys() - self._slow
            if not (minute := self._newest_due(quick - self._served)):
                self._served.clear()
                # A slow target gets one worker at most, so that another is there for the next quick minute.
                slow = self._slow - {target for target, _ in self._in_hand if quick}
                minute = self._newest_due(quick) or self._newest_due(slow)
            if minute:
                self._served.add(minute.target)
                self._in_hand.add(minute[:2])
            return minute

    def _newest_due(self, targets: set[str]) -> Minute | None:
        due = self._store.due_minutes(targets, time.time(), len(self._in_hand) + 1) if targets else []
        return next((minute for minute in due if minute[:2] not in self._in_hand), None)
