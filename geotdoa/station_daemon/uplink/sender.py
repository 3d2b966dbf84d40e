"""Empties the outbox, newest file first, and backs off while that fails."""

import logging
import math
import random
import threading
from collections import Counter
from typing import Protocol

from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.outbox import Outbox, upload_name
from geotdoa.station_daemon.uplink.connection import RefusedError, UplinkError
from geotdoa.station_daemon.uplink.ftp import StaleSecretError

log = logging.getLogger(__name__)

_FIRST_BACKOFF_S = 2.0
_RESCAN_S = 60.0
_OFFER_AGAIN_S = 3600.0


class Link(Protocol):
    """What the station needs from its way to the center. Methods raise UplinkError."""

    def connect(self) -> object: ...

    def upload(self, name: str, data: bytes) -> None: ...

    def schedule_digest(self) -> str | None:
        """None if the center has no schedule for this station."""

    def fetch_schedule(self) -> bytes: ...

    def close(self) -> None: ...


class SharedTask(Protocol):
    """Work that uses the sender's link between files, such as asking for the schedule."""

    def is_due(self) -> bool: ...

    def run(self, link: Link) -> None: ...


class Sender:
    def __init__(
        self,
        outbox: Outbox,
        link: Link | None,
        clock: Clock,
        max_backoff_s: float,
        task: SharedTask | None = None,
    ) -> None:
        """With no link, nothing is ever sent."""
        self._outbox = outbox
        self._link = link
        self._task = task
        self._clock = clock
        self._max_backoff_s = max_backoff_s
        self._backoff_s = 0.0
        self._retry_s = self._rescan_s = -math.inf
        self._failed_tries: Counter[str] = Counter()
        self._offer_s = clock.now() + _OFFER_AGAIN_S
        self.stop = threading.Event()
        self.uploaded = self.refused = self.failures = 0
        self.last_upload_s, self.last_refusal_s = clock.now(), -math.inf
        self.error = self.refusal = ""
        self.restart_reason = ""  # why the thread has ended by itself

    def use(self, link: Link | None, max_backoff_s: float) -> None:
        """Switch to this link after the file that is on its way. Any thread may call it."""
        self._link, self._max_backoff_s, self._retry_s = link, max_backoff_s, -math.inf
        if link is None:
            self.error = ""
        self._outbox.arrival.set()

    def run(self) -> None:
        """The uplink's thread."""
        while not self.stop.is_set():
            self._outbox.arrival.clear()
            self.attempt()
            self._outbox.arrival.wait(_FIRST_BACKOFF_S if self.error else _RESCAN_S)

    def attempt(self) -> None:
        """Send all that waits, unless it is too soon after a failure."""
        now = self._clock.now()
        self._rescan_if_due()
        link = self._link
        if link is None or now < self._retry_s:
            return
        try:
            self._run_task(link)
            while not self.stop.is_set() and len(self._outbox) and link is self._link:
                link.connect()
                self._send_one(link)
                self._run_task(link)  # a backlog can take days
                self._rescan_if_due()  # an attempt begins with a new file, so only now is the outbox empty
            if now >= self._offer_s:
                self._offer_again(link)
        except UplinkError as error:
            self._back_off(str(error))
        except StaleSecretError as error:
            self.restart_reason = self.error = str(error)
            self.stop.set()
            self._outbox.arrival.set()
        finally:
            link.close()

    def _rescan_if_due(self) -> None:
        if not len(self._outbox) and (now_s := self._clock.now()) >= self._rescan_s:
            self._rescan_s = now_s + _RESCAN_S
            self._outbox.rescan()

    def _run_task(self, link: Link) -> None:
        if self._task and self._task.is_due():
            link.connect()
            self._task.run(link)

    def _send_one(self, link: Link) -> None:
        self._failed_tries = Counter(
            {name: n for name, n in self._failed_tries.items() if name in self._outbox}
        )
        # A file that has failed goes behind those that have not, so it cannot block them.
        names = self._outbox.newest_first(most=len(self._failed_tries) + 1)  # so one of them has not
        if not names:
            return
        name = min(names, key=lambda name: self._failed_tries.get(name, 0))
        data = self._outbox.read(name)
        if data is None:
            return
        self._failed_tries[name] += 1
        try:
            link.upload(upload_name(name), data)
        except RefusedError as error:
            log.error("the center refuses %s", error, extra={"CAPTURE_FILE": name})
            self._outbox.settle(name, data, is_refused=True, offer_again=error.may_be_undone)
            self.refused += 1
            self.refusal, self.last_refusal_s = str(error), self._clock.now()
        else:
            self._outbox.settle(name, data)
            self.uploaded += 1
            self.last_upload_s = self._clock.now()
        self.error, self._backoff_s = "", 0.0

    def _offer_again(self, link: Link) -> None:
        """Send refused files until one is refused again, since the center may have learnt a name meanwhile.

        It gives way to new files, and goes on after them.
        """
        self._offer_s = self._clock.now() + _OFFER_AGAIN_S
        while not self.stop.is_set() and not len(self._outbox):
            if (offer := self._outbox.next_offer()) is None:
                return
            name, data = offer
            link.connect()
            try:
                link.upload(upload_name(name), data)
            except RefusedError as error:
                if not error.may_be_undone:
                    self._outbox.stop_offering(name)
                return
            self._outbox.remove_refused(name)
            self.uploaded += 1
        self._offer_s = -math.inf

    def _back_off(self, error: str) -> None:
        if not self.error:
            log.warning("%s", error)
        self.error = error
        self.failures += 1
        self._backoff_s = min(max(2 * self._backoff_s, _FIRST_BACKOFF_S), self._max_backoff_s)
        # Spread out, so that a center that comes back does not meet all its stations at once.
        self._retry_s = self._clock.now() + self._backoff_s * random.uniform(0.7, 1.0)
