"""The service's fit processes, shared by its targets so that one's trouble does not hold up another's orbit.

Fits run one at a time, first come first served, since each takes half a gigabyte. But a fit that has run for
long is no longer waited for, and a target whose last fit crashed or hung has a queue of its own.
A current fit waits for all that came before it, and no day's fit ever waits for one.
"""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from geotdoa.center_service.runner.worker import Stopped, Worker, WorkFailed

T = TypeVar("T")

_LONG_S = 60.0  # a usual fit takes a fifth of it
_MOST_DAILY, _MOST_CURRENT = 3, 2  # processes
_KEEP_WARM_S = 2.0  # the next target's fit then need not wait for Java to start
_POLL_S = 0.5


@dataclass(eq=False)
class _Ticket:
    is_troubled: bool
    is_current: bool
    began_s: float = math.inf  # monotonic


class FitQueue:
    """Threads may share it."""

    def __init__(self) -> None:
        self._workers = [Worker() for _ in range(_MOST_DAILY + _MOST_CURRENT)]
        self._idle = dict.fromkeys(self._workers, 0.0)  # since when; the one used last comes last
        self._tickets: list[_Ticket] = []  # waiting or running, in the order of their arrival
        self._changed = threading.Condition()
        self._is_closed = False

    def call(
        self,
        function: Callable[..., T],
        *arguments: object,
        timeout_s: float | None,
        is_troubled: bool,
        is_current: bool = False,
    ) -> T:
        """As `Worker.call`, once it is the caller's turn."""
        ticket = _Ticket(is_troubled, is_current)
        with self._changed:
            self._tickets.append(ticket)
            while not (self._is_closed or self._may_begin(ticket)):
                self._changed.wait(_POLL_S)
            if self._is_closed:
                raise Stopped("the service is stopping")
            ticket.began_s, (worker, _) = time.monotonic(), self._idle.popitem()
        try:
            return worker.call(function, *arguments, timeout_s=timeout_s)
        except WorkFailed:
            worker.rest()  # the next fit must not inherit what broke this one
            raise
        finally:
            with self._changed:
                self._tickets.remove(ticket)
                self._idle[worker] = time.monotonic()
                self._changed.notify_all()

    def rest(self) -> None:
        """End the processes that nobody has needed for a while."""
        with self._changed:
            for worker, since_s in self._idle.items():
                if time.monotonic() > since_s + _KEEP_WARM_S:
                    worker.rest()

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
        for worker in self._workers:
            worker.close()

    def _may_begin(self, ticket: _Ticket) -> bool:
        running = [t for t in self._tickets if t.is_current == ticket.is_current and t.began_s < math.inf]
        ahead = self._tickets[: self._tickets.index(ticket)]
        ahead = [other for other in ahead if ticket.is_current or not other.is_current]
        ahead = [other for other in ahead if other.is_troubled == ticket.is_troubled]
        if not ticket.is_troubled:
            ahead = [other for other in ahead if time.monotonic() < other.began_s + _LONG_S]
        return len(running) < (_MOST_CURRENT if ticket.is_current else _MOST_DAILY) and not ahead


class TargetFitter:
    """One target's way into the queue."""

    def __init__(self, queue: FitQueue, is_current: bool = False) -> None:
        self._queue, self._is_current, self._is_troubled = queue, is_current, False

    def call(self, function: Callable[..., T], *arguments: object, timeout_s: float | None) -> T:
        is_troubled, self._is_troubled = self._is_troubled, False
        try:
            return self._queue.call(
                function, *arguments, timeout_s=timeout_s, is_troubled=is_troubled, is_current=self._is_current
            )
        except WorkFailed as failure:
            self._is_troubled = failure.cause != "refused"
            raise

    def rest(self) -> None:
        self._queue.rest()
