"""The one loop that builds whatever is stale: minutes first, and then the products in `products/kinds.py`.

It holds only when to look at which product, and which are due. All else is in the store and in the products'
own records, so a new loop goes on where the last one was stopped.
"""

import logging
import math
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from datetime import date
from typing import NamedTuple

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.products.kinds import KINDS
from geotdoa.center_service.products.product import Job, Product, Record, World, differing, digest
from geotdoa.center_service.quiet_log import QuietLog
from geotdoa.center_service.runner.agenda import NOW, Agenda
from geotdoa.center_service.runner.identifying import Identifier
from geotdoa.center_service.runner.minutes import MinuteQueue
from geotdoa.center_service.runner.pool import Outcome, Pool
from geotdoa.center_service.store.records import Attempt, Key, Minute
from geotdoa.center_service.store.writer import Store
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import DAY_S, day_of

log = logging.getLogger(__name__)

_ALL_PARTS = "*"  # stands for them in an error of their listing
_IDENTITY = Key("identity", "", "")
_POLL_S = 0.5  # for grace times that run out, and for inputs that settle
_LONGEST_SWEEP_S = 10.0  # between two turns of the sweep
_LOOKS_A_STEP = 50  # so that years of days do not keep the minutes waiting
_FIRST_RETRY_S = 60.0
# A job that has run for so long is no longer waited for, so one target's trouble holds up no other's orbit.
_LONG_S, _MOST_LONG_JOBS = 60.0, 2


class _Running(NamedTuple):
    work: Minute | Product
    began_s: float
    long_s: float = math.inf  # from then on it is not waited for


class Loop:
    """One thread calls `step`. Any thread may set `wake` or ask `is_idle`.

    With `batch_targets` it is the loop of `process`: it correlates and fits only those, waits for no data, and
    finishes each kind of product before the next.
    """

    def __init__(
        self,
        config: CenterConfig,
        store: Store,
        pool: Pool,
        *,
        batch_targets: Collection[str] | None = None,
        kinds: Sequence[type[Product]] = KINDS,
        clock: Callable[[], float] = time.time,
        is_catching_up: Callable[[], bool] = lambda: False,
        on_built: Callable[[Key], object] = lambda _: None,
    ) -> None:
        self._config, self._store, self._pool, self._clock = config, store, pool, clock
        self._is_batch, self._targets = batch_targets is not None, batch_targets or config.target
        self._is_catching_up, self._on_built = is_catching_up, on_built
        self._agenda, self._minutes = Agenda(kinds, config.target), MinuteQueue(config, store, self._targets)
        self._identifier = Identifier(config, store) if any(kind.reads_points for kind in kinds) else None
        self.wake = threading.Event()
        self.errors: set[Key] = set()  # the products that cannot be read or written just now
        self._due_since_s: dict[Key, float] = {}  # those that are stale and due
        self._ready: dict[Key, bool] = {}  # those of them whose inputs have settled, and whether each is urgent
        self._held: set[Key] = set()  # those of them that wait for the identifier
        self._running: dict[Future[Outcome], _Running] = {}
        self._new_points: defaultdict[str, set[date]] = defaultdict(set)  # by target
        self._sweep_s, self._swept_s = min(config.pipeline.scan_s, _LONGEST_SWEEP_S), NOW
        self._lock, self._log = threading.Lock(), QuietLog(log)

    def step(self) -> float:
        """Do what can be done now, and return how long to wait for `wake` before the next step."""
        with self._lock:
            world = self._world()
            self._collect(world)
            self._start_minutes(world)
            self._identify(world)
            self._update_agenda(world)
            due = self._agenda.due(NOW if self._is_batch else world.now_s, but=self._keys_in_hand())
            for key in sorted(due, key=self._due_since_s.__contains__)[:_LOOKS_A_STEP]:
                self._look_at(world, key)
            self._build(world)
            if self._has_marks() or (self._identifier and self._identifier.is_running):
                return 0.0
            if not self._ready:
                self._pool.rest()
            return _POLL_S

    def is_idle(self) -> bool:
        """Whether every minute is correlated, and every product is fresh, not due, or has its reason."""
        with self._lock:
            if self._running or self._new_points or self._has_marks() or self._minutes.waiting():
                return False
            if _IDENTITY in self.errors:  # that is the reason of the products that are held
                return self._due_since_s.keys() <= self._held
            return not self._due_since_s and (not self._identifier or self._identifier.is_idle)

    def run_until_idle(self) -> None:
        while True:
            self.wake.clear()
            wait_s = self.step()
            if wait_s and self.is_idle():
                return
            self.wake.wait(wait_s)

    def left(self, kind: str) -> int:
        """How many of a kind are known to be stale and due."""
        return sum(key.kind == kind for key in (*self._ready, *self._keys_in_hand()))

    def _world(self) -> World:
        now_s, is_catching_up = self._clock(), self._is_catching_up()
        return World(self._config, self._store, now_s, self._targets, self._is_batch, is_catching_up)

    def _identify(self, world: World) -> None:
        if not (identifier := self._identifier) or identifier.is_idle:
            return
        try:
            identifier.step(is_backlog=bool(self._minutes_in_hand()))
            self.errors.discard(_IDENTITY)
        except Exception as error:  # the minutes and the pages go on, while the fits are held
            self.errors.add(_IDENTITY)
            self._log.warn(
                _IDENTITY,
                f"the sources cannot be followed: {error}",
                not isinstance(error, OSError | GeotdoaError),
            )
            if self._is_batch:
                raise
        while identifier.moved:
            target, days = identifier.moved.popitem()
            self._new_points[target] |= days
        while identifier.with_news:
            self._agenda.mark_all(identifier.with_news.pop())
        while self._held and identifier.is_idle:
            self._agenda.look_at(self._held.pop(), NOW)

    # What to look at

    def _update_agenda(self, world: World) -> None:
        if self._swept_s == NOW:  # each start tries the failures once more
            self._store.expire_attempts()
        elif world.now_s < self._swept_s - self._sweep_s:  # the clock has stepped back, so no wait holds
            self._agenda.mark_all()
        elif day_of(world.now_s) != day_of(self._swept_s):
            self._agenda.list_again()
        is_sweep_due = abs(world.now_s - self._swept_s) >= self._sweep_s
        while self._new_points and (is_sweep_due or not self._minutes_in_hand()):  # a backlog goes in batches
            self._agenda.mark_readers(world, *self._new_points.popitem())
        if is_sweep_due:
            self._swept_s = world.now_s
            if not self._is_batch:
                self._sweep(world)
        for kind, target in self._agenda.unlisted():
            with self._noting_errors(self._agenda.product(world, Key(kind, target, _ALL_PARTS)), world):
                self._list(world, kind, target)

    def _sweep(self, world: World) -> None:
        """Whoever has changed the product that the sweep comes to may have changed more of that target's."""
        in_hand = self._keys_in_hand()
        known = {*in_hand, *self._due_since_s, *self.errors}
        for key in (key for key in self._agenda.sweep(world.now_s) if key not in known):
            product, _ = self._look_at(world, key)
            if key.target and key in self._due_since_s and all(each.target != key.target for each in in_hand):
                log.info("building %s, which is missing or out of date", product)
                self._agenda.mark_all(key.target)

    def _list(self, world: World, kind: str, target: str) -> None:
        parts = self._agenda.kinds[kind].parts(world, target)
        for key in (*self._agenda.list_parts((kind, target), parts), Key(kind, target, _ALL_PARTS)):
            self._forget(key)
        # A clock that was ahead has judged days that are yet to come. A batch lists fewer than `serve`.
        if not self._is_batch and self._store.forget_lacking(kind, target, but=parts):
            self._agenda.mark_followers(Key(kind, target, ""))

    def _has_marks(self) -> bool:
        return self._agenda.has_marks(but=self._keys_in_hand())

    # Whether it is stale, and worth building

    def _look_at(self, world: World, key: Key) -> tuple[Product, Record | None]:
        """Make it ready, or note when to look at it again. Returns it with the record that it has."""
        product, built, now_s = self._agenda.product(world, key), None, world.now_s
        since_s = self._due_since_s.get(key, now_s)
        self._forget(key)
        with self._noting_errors(product, world):
            built, attempt = product.recorded(), self._store.attempt(key)
            due_s, waited_s = _due_s(product, built, attempt), abs(now_s - since_s)
            if due_s > now_s:
                if attempt and (attempt.outcome == "lacking" or built == product.wanted()):
                    self._note(product, None)
            elif product.is_held():
                self._held.add(key)
                self._due_since_s[key], due_s = since_s, now_s + self._sweep_s
            elif not self._is_batch and waited_s < product.patience_s and product.is_settling():
                self._due_since_s[key], due_s = since_s, now_s + min(_POLL_S + waited_s / 4, self._sweep_s)
            elif reason := product.lacks():
                if not (attempt and attempt.outcome == "lacking"):
                    log.info("%s is not built: %s", product, reason)
                if not (attempt and attempt.reason == reason):
                    self._note(product, Attempt("lacking", reason, now_s))
            else:
                self._due_since_s[key], self._ready[key] = since_s, self._is_batch or product.is_urgent(built)
            self._agenda.look_at(key, min(t for t in (due_s, product.changes_s(), math.inf) if t > now_s))
        return product, built

    def _forget(self, key: Key) -> None:
        self._due_since_s.pop(key, None)
        self._ready.pop(key, None)
        self._held.discard(key)
        self.errors.discard(key)

    @contextmanager
    def _noting_errors(self, product: Product, world: World, wait_s: float = 0.0) -> Iterator[None]:
        """A folder that cannot be written, or a damaged page of the store, holds up only what needs it."""
        try:
            yield
        except Exception as error:
            self._forget(product.key)
            self.errors.add(product.key)
            self._agenda.look_at(product.key, world.now_s + self._sweep_s + wait_s)
            is_bug = not isinstance(error, OSError | GeotdoaError)
            self._log.warn(product.key[:2], f"{product} cannot be brought up to date: {error}", is_bug)

    # Building

    def _build(self, world: World) -> None:
        for key in self._in_order():
            if self._has_room_for(world, key):
                product, built = self._look_at(world, key)
                if key in self._ready:
                    self._forget(key)
                    with self._noting_errors(product, world):
                        self._begin(world, product, built)

    def _in_order(self) -> list[Key]:
        """The urgent ones first, and then by kind. Parts go in order, since each can depend on those before."""
        order, keys = self._agenda.order, list(self._ready)
        if self._has_marks():  # an earlier part may yet turn out to be stale
            keys = [key for key in keys if self._ready[key] and not self._is_batch]
        if self._is_batch:
            first = min((order(key.kind) for key in (*keys, *self._keys_in_hand())), default=0)
            keys = [key for key in keys if order(key.kind) == first]
        return sorted(keys, key=lambda k: (not self._ready[k], order(k.kind), k.part, self._due_since_s[k], k))

    def _has_room_for(self, world: World, key: Key) -> bool:
        kind = self._agenda.kinds[key.kind]
        jobs = [(work, long_s) for work, _, long_s in self._running.values() if isinstance(work, Product)]
        if any((w.queue or w.name, w.target) == (kind.queue or kind.name, key.target) for w, _ in jobs):
            return False
        usual = sum(self._is_batch or world.now_s < long_s for _, long_s in jobs)
        room = self._pool.room.java
        return not kind.needs_java or (usual < room and len(jobs) < room + _MOST_LONG_JOBS)

    def _begin(self, world: World, product: Product, built: Record | None) -> None:
        if not product.needs_java:
            product.finish(product.build())
            self._note(product, None)
            return
        why = f"for a change in {', '.join(differing(built, product.wanted()))}" if built else "anew"
        log.info("building %s %s", product, why)
        attempt = self._store.attempt(product.key)
        is_troubled = attempt and attempt.outcome in ("crash", "timeout")
        self._start(
            product.build(), _Running(product, world.now_s, NOW if is_troubled else world.now_s + _LONG_S)
        )

    def _start_minutes(self, world: World) -> None:
        while len(in_hand := self._minutes_in_hand()) < self._pool.room.light:
            if not (minute := self._minutes.next_due(math.inf if self._is_batch else world.now_s, in_hand)):
                break
            self._start(self._minutes.job(minute), _Running(minute, world.now_s))

    def _start(self, job: Job, running: _Running) -> None:
        future = self._pool.start(job, needs_java=isinstance(running.work, Product))
        self._running[future] = running
        future.add_done_callback(lambda _: self.wake.set())

    def _collect(self, world: World) -> None:
        for future in [future for future in self._running if future.done()]:
            (work, began_s, _), outcome = self._running.pop(future), self._pool.outcome(future)
            if isinstance(work, Minute):
                for target in self._minutes.targets_of(work):
                    self._new_points[target].add(day_of(work.minute * 60))
                self._minutes.settle(work, outcome, world.now_s - began_s)
                self._on_built(Key("minute", work.band, str(work.minute)))
                continue
            self._agenda.look_at(work.key, NOW)  # its inputs may have changed in the meantime
            with self._noting_errors(work, world, _FIRST_RETRY_S):
                self._finish(world, work, outcome)

    def _finish(self, world: World, product: Product, outcome: Outcome) -> None:
        if not outcome.failure:
            product.finish(outcome.value)
            for target in product.revised:
                self._agenda.mark_all(target)
            self._note(product, None)
        else:
            log.error("%s could not be built: %s", product, outcome.value)
            inputs, last = _inputs_digest(product), self._store.attempt(product.key)
            tries = last.tries + 1 if last and last.inputs == inputs else 1
            wait_s = min(_FIRST_RETRY_S * 4 ** min(tries - 1, 10), DAY_S)
            retry_s = math.inf if outcome.failure == "refused" else world.now_s + wait_s
            self._note(product, Attempt(outcome.failure, outcome.value, world.now_s, inputs, retry_s, tries))
        if product.counters:
            reason = {None: "", "refused": "no_orbit"}.get(outcome.failure, str(outcome.failure))
            self._store.count(product.counters[bool(outcome.failure)], product.target, reason)
        self._on_built(product.key)

    def _note(self, product: Product, attempt: Attempt | None) -> None:
        """What has come of a product: None if it stands built. Those that depend on it are looked at."""
        self._agenda.mark_followers(product.key, but=self._ready)
        if attempt:
            product.fail(attempt)
        if attempt or self._store.attempt(product.key):
            self._store.save_attempt(product.key, attempt)

    def _keys_in_hand(self) -> set[Key]:
        return {work.key for work, _, _ in self._running.values() if isinstance(work, Product)}

    def _minutes_in_hand(self) -> list[Minute]:
        return [work for work, _, _ in self._running.values() if isinstance(work, Minute)]


def _due_s(product: Product, built: Record | None, attempt: Attempt | None) -> float:
    """A job that has failed waits for its retry, unless its inputs are new or the clock has stepped back."""
    if built == product.wanted():
        return math.inf
    is_repeat = attempt and attempt.inputs == _inputs_digest(product) and attempt.time_s <= product.world.now_s
    return max(product.due_s(built), attempt.retry_s if attempt and is_repeat else NOW)


def _inputs_digest(product: Product) -> str:
    return digest(sorted(product.wanted().items()))
