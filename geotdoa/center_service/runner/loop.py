"""The one loop that builds whatever is stale: minutes first, and then the products in `products/kinds.py`.

It holds only when to look at which product. All else is in the store and in the products' own records, so a
new loop goes on where the last one was stopped. A product is looked at

- at the start, and when it is first listed;
- when it has new points, or a product before it has been built;
- at the time that it asks for;
- and in its turn in a slow sweep, which finds deleted files and the operator's changes.
"""

import logging
import math
import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from datetime import date
from typing import NamedTuple

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.products.kinds import KINDS
from geotdoa.center_service.products.product import Job, Product, Record, World, differing, digest
from geotdoa.center_service.quiet_log import QuietLog
from geotdoa.center_service.runner.minutes import MinuteQueue
from geotdoa.center_service.runner.pool import Outcome, Pool
from geotdoa.center_service.store.records import Attempt, Key, Minute
from geotdoa.center_service.store.writer import Store
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import DAY_S, day_of

log = logging.getLogger(__name__)

NOW = -math.inf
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
        self._kinds = {kind.name: kind for kind in kinds}
        self.minutes = MinuteQueue(config, store, self._targets)
        self.wake = threading.Event()
        self.errors: dict[Key, str] = {}  # of products that cannot be read or written just now
        self._parts: dict[tuple[str, str], Sequence[str]] = {}  # by kind and target
        self._unlisted: set[tuple[str, str]] = set()  # those whose parts may have changed
        self._look_s: dict[Key, float] = {}  # when to look at each
        self._due_since_s: dict[Key, float] = {}  # those that are stale and due
        self._ready: dict[Key, bool] = {}  # those of them whose inputs have settled, and whether each is urgent
        self._running: dict[Future[Outcome], _Running] = {}
        self._new_points: set[tuple[str, date]] = set()
        self._today: date | None = None
        self._sweep_s, self._swept_s, self._sweeps = min(config.pipeline.scan_s, _LONGEST_SWEEP_S), NOW, 0
        self._lock, self._log = threading.Lock(), QuietLog(log)

    def step(self) -> float:
        """Do what can be done now, and return how long to wait for `wake` before the next step."""
        with self._lock:
            is_catching_up = self._is_catching_up()
            world = World(
                self._config, self._store, self._clock(), self._targets, self._is_batch, is_catching_up
            )
            self._collect(world)
            self._start_minutes(world)
            self._mark(world)
            self._look(world)
            self._build(world)
            if self._has_marks():
                return 0.0
            if not self._ready:
                self._pool.rest()
            return _POLL_S

    def is_idle(self) -> bool:
        """Whether every minute is correlated, and every product is fresh, not due, or has its reason."""
        with self._lock:
            has_work = self._running or self._due_since_s or self._new_points or self._has_marks()
            return self._today is not None and not has_work and not self.minutes.waiting()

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

    # What to look at

    def _mark(self, world: World) -> None:
        if self._today is None:  # each start tries the failures once more
            self._store.expire_attempts()
        if world.now_s < self._swept_s - self._sweep_s:  # the clock has stepped back, so no wait holds
            self._mark_all()
        if self._today != day_of(world.now_s):
            self._today = day_of(world.now_s)
            self._unlisted.update(self._groups())
        is_sweep_due = abs(world.now_s - self._swept_s) >= self._sweep_s
        if is_sweep_due or not self._minutes_in_hand():  # a backlog's minutes are taken together
            self._mark_readers_of_new_points(world)
        if is_sweep_due and not self._is_batch:
            self._sweep(world)
        for group in filter(self._unlisted.__contains__, self._groups()):
            self._list(world, *group)
        self._unlisted.clear()

    def _groups(self, target: str = "") -> Iterator[tuple[str, str]]:
        """Each kind with each target, or only with one."""
        for name, kind in self._kinds.items():
            for each in [""] if kind.is_shared else [target] if target else self._config.target:
                yield name, each

    def _list(self, world: World, kind: str, target: str) -> None:
        before, parts = self._parts.get((kind, target)), None
        try:
            parts = self._kinds[kind].parts(world, target)
            if (
                parts != before and not self._is_batch
            ):  # a wrong clock may have listed days that are yet to come
                self._store.forget_lacking(kind, target, but=parts)
        except (OSError, GeotdoaError) as error:
            self._log.warn((kind, target), f"{self._kinds[kind](world, target)} cannot be listed: {error}")
        if parts is None:
            parts, self.errors[Key(kind, target, "")] = before or (), "it cannot be listed"
        self._parts[kind, target] = parts
        for part in sorted(set(parts).difference(before or ()), reverse=True):
            self._look_s[Key(kind, target, part)] = NOW
        for part in (gone := set(before or ()).difference(parts)):
            self._forget(Key(kind, target, part))
        if gone:
            self._mark_followers(Key(kind, target, min(gone)))

    def _mark_readers_of_new_points(self, world: World) -> None:
        news, self._new_points = self._new_points, set()
        for target in {target for target, _ in news}:
            days = [day for each, day in news if each == target]
            groups = [group for group in self._groups(target) if self._kinds[group[0]].reads_points]
            self._unlisted.update(groups)
            keys = (key for group in groups for key in self._keys(*group))
            self._look_s |= {
                key: NOW for key in keys if any(map(self._product(world, key).is_changed_by, days))
            }

    def _mark_followers(self, built: Key) -> None:
        """The later parts that can depend on it, and all products of the later kinds."""
        later_parts = [key for key in self._keys(built.kind, built.target) if key.part > built.part]
        later_kinds = list(self._kinds)[list(self._kinds).index(built.kind) + 1 :]
        groups = [group for group in self._groups(built.target) if group[0] in later_kinds]
        self._unlisted.update(groups)
        keys = later_parts[: self._kinds[built.kind].earlier_parts] + [
            k for g in groups for k in self._keys(*g)
        ]
        self._look_s |= dict.fromkeys((key for key in keys if key not in self._ready), NOW)

    def _sweep(self, world: World) -> None:
        """Look at one part of each kind and target. Whoever has changed that one may have changed more."""
        self._swept_s, self._sweeps, in_hand = world.now_s, self._sweeps + 1, self._keys_in_hand()
        for (kind, target), parts in self._parts.items():
            key = Key(kind, target, parts[-self._sweeps % len(parts)] if parts else "")
            if not parts or self._sweeps % len(parts) == 0:  # once in each round
                self._unlisted.add((kind, target))
            is_known = key in in_hand or key in self._due_since_s or key in self.errors
            if not parts or is_known or self._look_s.get(key, math.inf) <= world.now_s:
                continue
            product, _ = self._look_at(world, key)
            if target and key in self._due_since_s and not any(each.target == target for each in in_hand):
                log.info("%s has been deleted, or its inputs have changed", product)
                self._mark_all(target)

    def _mark_all(self, target: str = "") -> None:
        self._unlisted.update(self._groups(target))
        self._look_s |= {key: NOW for group in self._groups(target) for key in self._keys(*group)[::-1]}

    def _keys(self, kind: str, target: str) -> list[Key]:
        return [Key(kind, target, part) for part in self._parts.get((kind, target), ())]

    def _has_marks(self) -> bool:
        in_hand = self._keys_in_hand()
        return bool(self._unlisted) or any(t == NOW and key not in in_hand for key, t in self._look_s.items())

    # Whether it is stale, and worth building

    def _look(self, world: World) -> None:
        in_hand, until_s = self._keys_in_hand(), NOW if self._is_batch else world.now_s
        due = [key for key, time_s in self._look_s.items() if time_s <= until_s and key not in in_hand]
        due.sort(key=lambda key: (key in self._due_since_s, len(self._parts.get(key[:2], ()))))
        for key in due[:_LOOKS_A_STEP]:
            self._look_at(world, key)

    def _look_at(self, world: World, key: Key) -> tuple[Product, Record | None]:
        """Make it ready, or note when to look at it again. Returns it with the record that it has."""
        product, built, since_s = self._product(world, key), None, self._due_since_s.get(key, world.now_s)
        self._forget(key)
        with self._noting_errors(product, world):
            built, attempt = product.recorded(), self._store.attempt(key)
            due_s, waited_s = _due_s(product, built, attempt), abs(world.now_s - since_s)
            if due_s > world.now_s:
                if attempt and (attempt.outcome == "lacking" or built == product.wanted()):
                    self._note(product, None)
            elif not self._is_batch and waited_s < product.patience_s and product.is_settling():
                self._due_since_s[key], due_s = (
                    since_s,
                    world.now_s + min(_POLL_S + waited_s / 4, self._sweep_s),
                )
            elif reason := product.lacks():
                if not (attempt and attempt.outcome == "lacking"):
                    log.info("%s is not built: %s", product, reason)
                if not (attempt and attempt.reason == reason):
                    self._note(product, Attempt("lacking", reason, world.now_s))
            else:
                self._due_since_s[key], self._ready[key] = since_s, self._is_batch or product.is_urgent(built)
            if later_s := [
                time_s for time_s in (due_s, product.changes_s()) if world.now_s < time_s < math.inf
            ]:
                self._look_s[key] = min(later_s)
        return product, built

    def _product(self, world: World, key: Key) -> Product:
        return self._kinds[key.kind](world, key.target, key.part)

    def _forget(self, key: Key) -> None:
        for state in (self._look_s, self._due_since_s, self._ready, self.errors):
            state.pop(key, None)

    @contextmanager
    def _noting_errors(self, product: Product, world: World, wait_s: float = 0.0) -> Iterator[None]:
        """A folder that cannot be written, or a damaged page of the store, holds up only what needs it."""
        try:
            yield
        except Exception as error:
            self._forget(product.key)
            self.errors[product.key], self._look_s[product.key] = (
                str(error),
                world.now_s + self._sweep_s + wait_s,
            )
            is_bug = not isinstance(error, OSError | GeotdoaError)
            self._log.warn(
                product.key[:2], f"{product} cannot be brought up to date: {error}", traceback=is_bug
            )

    # Building

    def _build(self, world: World) -> None:
        """The urgent ones first, and then by kind. Parts go in order, since each can depend on those before."""
        order, since_s = list(self._kinds).index, self._due_since_s
        ready = sorted(
            self._ready, key=lambda k: (not self._ready[k], order(k.kind), k.part, since_s[k], k.target)
        )
        if self._has_marks():  # an earlier part may yet turn out to be stale
            ready = [key for key in ready if self._ready[key] and not self._is_batch]
        if self._is_batch:
            first = min((order(key.kind) for key in (*ready, *self._keys_in_hand())), default=0)
            ready = [key for key in ready if order(key.kind) == first]
        for key in ready:
            if self._has_room_for(world, key):
                product, built = self._look_at(world, key)
                if key in self._ready:
                    self._forget(key)
                    with self._noting_errors(product, world):
                        self._begin(world, product, built)

    def _has_room_for(self, world: World, key: Key) -> bool:
        kind = self._kinds[key.kind]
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
            if not (minute := self.minutes.next_due(math.inf if self._is_batch else world.now_s, in_hand)):
                break
            self._start(self.minutes.job(minute), _Running(minute, world.now_s))

    def _start(self, job: Job, running: _Running) -> None:
        future = self._pool.start(job, needs_java=isinstance(running.work, Product))
        self._running[future] = running
        future.add_done_callback(lambda _: self.wake.set())

    def _collect(self, world: World) -> None:
        for future in [future for future in self._running if future.done()]:
            (work, began_s, _), outcome = self._running.pop(future), self._pool.outcome(future)
            if isinstance(work, Minute):
                self._new_points |= {(each, day_of(work.minute * 60)) for each in self.minutes.targets_of(work)}
                self.minutes.settle(work, outcome, world.now_s - began_s)
                self._on_built(Key("minute", work.band, str(work.minute)))
                continue
            if work.part in self._parts[work.name, work.target]:
                self._look_s[work.key] = NOW  # its inputs may have changed in the meantime
            with self._noting_errors(work, world, _FIRST_RETRY_S):
                self._finish(world, work, outcome)

    def _finish(self, world: World, product: Product, outcome: Outcome) -> None:
        if not outcome.failure:
            product.finish(outcome.value)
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
        self._mark_followers(product.key)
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
