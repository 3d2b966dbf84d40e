"""The center's one way to run work in another process. `parallel_map` spreads a list over several of these.

A worker runs one call at a time, and can be killed in the middle of it. It is spawned, since a fork would copy
the locks of the parent's threads and Java hangs in a forked child. It ends with its parent, even after kill -9.
"""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any, Literal, Protocol, TypeVar

from geotdoa.center_service.store.database import StoreDamaged, StoreError
from geotdoa.common.cli import stop_interning_where_it_leaks
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.notify import log_to_journal

log = logging.getLogger(__name__)

T = TypeVar("T")

# Workers are the unit of parallel work, so BLAS gets one thread in each. It reads these as numpy loads.
BLAS_THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


class WorkFailed(GeotdoaError):
    """A call gave no result. `refused` is the function's own verdict, which trying again would not change."""

    def __init__(self, cause: Literal["refused", "crash", "timeout"], message: str) -> None:
        super().__init__(message)
        self.cause = cause


class WorkerDied(WorkFailed):
    """The process ended in the middle of a call, as when the kernel kills it for its memory."""

    def __init__(self, status: int | None) -> None:
        super().__init__("crash", f"its process died (status {status})")


class Stopped(GeotdoaError):
    """The worker was closed, so the call says nothing about its input."""


class Runner(Protocol):
    """A `Worker`, or what finds one for each call."""

    def call(self, function: Callable[..., T], *arguments: object, timeout_s: float | None) -> T: ...

    def rest(self) -> None: ...


class Worker:
    """One thread calls it; any thread may close it."""

    def __init__(self) -> None:
        self._running: tuple[BaseProcess, Connection] | None = None
        self._is_closed = False
        self._lock = threading.Lock()

    @property
    def is_started(self) -> bool:
        return self._running is not None

    def call(self, function: Callable[..., T], *arguments: object, timeout_s: float | None) -> T:
        """Run a module's function in the process, which starts if need be. Raises WorkFailed or Stopped.

        StoreDamaged passes through, since it says nothing about the work.
        """
        process, pipe = self._start()
        try:
            pipe.send((function, arguments))
            if not pipe.poll(timeout_s):
                self.rest()
                raise WorkFailed("timeout", f"it was stopped after {timeout_s:g} s")
            failure, value = pipe.recv()
        except (EOFError, OSError):
            self.rest()
            if self._is_closed:
                raise Stopped("the service is stopping") from None
            raise WorkerDied(process.exitcode) from None
        if failure == "damaged":
            raise StoreDamaged(value)
        if failure:
            raise WorkFailed(failure, value)
        result: T = value
        return result

    def rest(self) -> None:
        """End the process and free its memory, until the next call."""
        with self._lock:
            if self._running:
                (process, pipe), self._running = self._running, None
                process.kill()
                process.join()
                pipe.close()

    def close(self) -> None:
        """End the process for good. A call under way raises Stopped."""
        with self._lock:
            self._is_closed = True
            if self._running:
                self._running[0].kill()
                self._running[0].join()

    def _start(self) -> tuple[BaseProcess, Connection]:
        with self._lock:
            if self._is_closed:
                raise Stopped("the service is stopping")
            if self._running is None or not self._running[0].is_alive():
                context = multiprocessing.get_context("spawn")
                pipe, far_end = context.Pipe()
                with far_end, _hangups_blocked():
                    process = context.Process(
                        target=_serve, args=(far_end, log.getEffectiveLevel()), daemon=True
                    )
                    process.start()
                self._running = process, pipe
            return self._running


@contextmanager
def _hangups_blocked() -> Iterator[None]:
    """SIGHUP is the parent's to handle. A child inherits the mask, so it is safe from its first instant."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(pipe: Connection, log_level: int) -> None:
    """The worker process's whole life."""
    stop_interning_where_it_leaks()
    for name in BLAS_THREAD_LIMITS:
        os.environ.setdefault(name, "1")  # numpy loads with the first call
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_end_with_parent, daemon=True).start()
    logging.basicConfig(level=log_level, format="%(levelname)s %(message)s")
    log_to_journal("geotdoa-center")
    with suppress(EOFError, OSError):
        while True:
            pipe.send(_outcome(*pipe.recv()))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _outcome(function: Callable[..., Any], arguments: tuple[object, ...]) -> tuple[str | None, Any]:
    try:
        return None, function(*arguments)
    except StoreDamaged as error:
        return "damaged", str(error)
    except (OSError, StoreError) as error:
        return "crash", str(error)
    except GeotdoaError as error:
        return "refused", str(error)
    except Exception as error:
        log.exception("unexpected error in %s", function.__name__)
        return "crash", f"{type(error).__name__}: {error}"
