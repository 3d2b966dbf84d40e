"""Empties the outbox, newest file first, and backs off while that fails."""

import logging
import math
import random
import threading
from collections import Counter
from typing import Protocol

from geotdoa.station_daemon.backlog import LISTED
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.outbox import Outbox, upload_name
from geotdoa.station_daemon.uplink.connection import UplinkError
from geotdoa.station_daemon.uplink.ftp import RefusedError, StaleSecretError

log = logging.getLogger(__name__)

_FIRST_BACKOFF_S = 2.0
_RESCAN_S = 60.0
_OFFER_AGAIN_S = 3600.0
_NEVER_S = -math.inf
_UNKNOWN_NAME = "the center's config has no ["  # in a refusal that `former_names` can undo, since 0.1.0


class Link(Protocol):
    def connect(self) -> object: ...

    def upload(self, name: str, data: bytes) -> None: ...

    def schedule_digest(self) -> str | None:
        """None if the center has no schedule for this station."""

    def fetch_schedule(self) -> bytes: ...

    def close(self) -> None: ...


class Errand(Protocol):
    """Work that shares the sender's logins."""

    def is_due(self) -> bool: ...

    def run(self, link: Link) -> None: ...


class Sender:
    def __init__(
        self,
        outbox: Outbox,
        link: Link | None,
        clock: Clock,
        max_backoff_s: float,
        errand: Errand | None = None,
    ) -> None:
        """With no link, nothing is ever sent."""
        self._outbox = outbox
        self._link = link
        self._errand = errand
        self._clock = clock
        self._max_backoff_s = max_backoff_s
        self._backoff_s = 0.0
        self._retry_s = self._rescan_s = -math.inf
        self._setbacks: Counter[str] = Counter()
        self._offer_s = clock.now() + _OFFER_AGAIN_S
        self._offered: dict[str, float] = {}  # set-aside files: when each was last refused; inf if for good
        self.stop = threading.Event()
        self.uploaded = self.refused = self.failures = 0
        self.last_upload_s, self.last_refusal_s = clock.now(), -math.inf
        self.error = self.refusal = ""
        self.restart_reason = ""  # why the thread has ended by itself

    def use(self, link: Link | None, max_backoff_s: float) -> None:
        """Change over after the file that is on its way. Any thread may call it."""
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
            self._run_errand(link)
            while not self.stop.is_set() and len(self._outbox) and link is self._link:
                link.connect()
                self._send_one(link)
                self._run_errand(link)  # a backlog can take days
                self._rescan_if_due()  # a new file starts each attempt, so only here is the outbox empty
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
        self._outbox.list_more()
        if not len(self._outbox) and (now_s := self._clock.now()) >= self._rescan_s:
            self._rescan_s = now_s + _RESCAN_S
            self._outbox.rescan()

    def _run_errand(self, link: Link) -> None:
        if self._errand and self._errand.is_due():
            link.connect()
            self._errand.run(link)

    def _send_one(self, link: Link) -> None:
        self._setbacks = Counter({name: n for name, n in self._setbacks.items() if name in self._outbox})
        # A file that has failed goes behind those that have not, so it cannot block them.
        names = self._outbox.newest_first(most=len(self._setbacks) + 1)  # enough to hold one that has not
        if not names:
            return
        name = min(names, key=lambda name: self._setbacks.get(name, 0))
        data = self._outbox.read(name)
        if data is None:
            return
        self._setbacks[name] += 1
        try:
            link.upload(upload_name(name), data)
        except RefusedError as error:
            log.error("the center refuses %s", error, extra={"CAPTURE_FILE": name})
            self._outbox.settle(name, data, is_refused=True)
            self._note_refusal(name, error)
            self.refused += 1
            self.refusal, self.last_refusal_s = str(error), self._clock.now()
        else:
            self._outbox.settle(name, data)
            self.uploaded += 1
            self.last_upload_s = self._clock.now()
        self.error, self._backoff_s = "", 0.0

    def _offer_again(self, link: Link) -> None:
        """Send set-aside files until one is refused, since the center may have learnt a name meanwhile.

        It gives way to new files, and goes on after them.
        """
        names = self._refused_names()
        names.sort(key=lambda name: self._offered.get(name, _NEVER_S))
        self._offer_s = self._clock.now() + _OFFER_AGAIN_S
        for name in names:
            if self.stop.is_set() or len(self._outbox):
                self._offer_s = -math.inf
                return
            if self._offered.get(name) == math.inf or (data := self._outbox.read_refused(name)) is None:
                continue
            self._offered[name] = self._clock.now()  # if it breaks the link, the others go first next time
            link.connect()
            try:
                link.upload(upload_name(name), data)
            except RefusedError as error:
                self._note_refusal(name, error)
                return
            self._outbox.remove_refused(name)
            self.uploaded += 1
        if not set(names).issuperset(self._refused_names()):  # there were more than the outbox lists at once
            self._offer_s = -math.inf

    def _refused_names(self) -> list[str]:
        """It also forgets the offers of all other files, which could be a year's."""
        names = self._outbox.refused_names()
        self._offered = {name: self._offered[name] for name in names if name in self._offered}
        return names

    def _note_refusal(self, name: str, error: RefusedError) -> None:
        if len(self._offered) > 3 * LISTED:
            self._refused_names()
        self._offered[name] = self._clock.now() if _UNKNOWN_NAME in str(error) else math.inf

    def _back_off(self, error: str) -> None:
        if not self.error:
            log.warning("%s", error)
        self.error = error
        self.failures += 1
        self._backoff_s = min(max(2 * self._backoff_s, _FIRST_BACKOFF_S), self._max_backoff_s)
        # Spread out, so that a center that comes back does not meet all its stations at once.
        self._retry_s = self._clock.now() + self._backoff_s * random.uniform(0.7, 1.0)
