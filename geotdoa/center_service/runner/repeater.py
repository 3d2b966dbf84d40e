"""A thread that repeats one step of the service, outlives its errors, and shows when it hangs."""

import logging
import threading
import time
from collections.abc import Callable

from geotdoa.center_service.quiet_log import QuietLog
from geotdoa.common.errors import GeotdoaError

log = logging.getLogger(__name__)

_RETRY_S = 2.0


class Repeater:
    """`step` returns how long to wait before the next; setting `wake` cuts that short."""

    def __init__(
        self, name: str, step: Callable[[], float], limit_s: float, wake: threading.Event | None = None
    ) -> None:
        self.name = name
        self._step, self._limit_s = step, limit_s
        self._wake, self._stopping = wake or threading.Event(), threading.Event()
        self._step_began_s: float | None = None
        self._log = QuietLog(log)
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    @property
    def is_stuck(self) -> bool:
        began_s = self._step_began_s
        return not self._thread.is_alive() or (
            began_s is not None and time.monotonic() > began_s + self._limit_s
        )

    def ask_to_stop(self) -> None:
        self._stopping.set()
        self._wake.set()

    def join(self, timeout_s: float) -> bool:
        """Returns whether it has ended."""
        self._thread.join(timeout_s)
        return not self._thread.is_alive()

    def _run(self) -> None:
        while True:
            self._wake.clear()
            if self._stopping.is_set():
                return
            self._step_began_s = time.monotonic()
            try:
                wait_s, event = self._step(), self._wake
            except Exception as error:
                wait_s, event = _RETRY_S, self._stopping
                if not self._stopping.is_set():
                    is_bug = not isinstance(error, OSError | GeotdoaError)
                    self._log.warn(
                        type(error).__name__, f"{self.name} will try again: {error}", traceback=is_bug
                    )
            self._step_began_s = None
            event.wait(wait_s)
