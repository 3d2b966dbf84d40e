"""The loop's stage between the minutes and the products, which keeps each source with the right target.

Like a minute, it is no `Product`, since its results are in the store.
"""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from datetime import date
from pathlib import Path

from geotdoa.center_service.catalog import versions
from geotdoa.center_service.catalog.reader import entry_folders, summary_in
from geotdoa.center_service.catalog.watch_file import CURRENT
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.identity.accounts import read_accounts
from geotdoa.center_service.identity.following import Follower
from geotdoa.center_service.identity.provenance import handover_words
from geotdoa.center_service.store.records import Counter, entries_subject
from geotdoa.center_service.store.traces import Move
from geotdoa.center_service.store.writer import Store
from geotdoa.common.times import DAY_S, day_of

log = logging.getLogger(__name__)

_TURN_S = 0.3  # so that years of sources do not keep the minutes waiting
_REST = 10  # times as long as the last run took, while a backlog keeps making blocks stale


class Identifier:
    def __init__(self, config: CenterConfig, store: Store) -> None:
        self._config, self._store, self._follower = config, store, Follower(config, store)
        self._run: Iterator[None] | None = None
        self._took_s = self._rested_s = 0.0
        self._news: dict[str, object] | None = None  # of each target, after the last run
        self.moved: defaultdict[str, set[date]] = defaultdict(set)  # by target: days that gained or lost points
        self.with_news: set[str] = set()  # the targets of which any product may have more to say

    @property
    def is_running(self) -> bool:
        return self._run is not None

    @property
    def is_idle(self) -> bool:
        return not (self._news is None or self.is_running or self._store.traces.is_stale())

    def step(self, is_backlog: bool = False) -> None:
        """Work for a moment, if there is anything to do."""
        began_s = time.monotonic()
        if not self.is_running:
            if self.is_idle or (is_backlog and began_s < self._rested_s):
                return
            self._took_s = 0.0
        run, self._run = self._run or self._steps(), None  # an error ends the run
        for _ in run:
            if time.monotonic() > began_s + _TURN_S:
                self._run = run
                break
        self._took_s += time.monotonic() - began_s
        self._rested_s = time.monotonic() + _REST * self._took_s

    def finish(self) -> None:
        while not self.is_idle:
            self.step()

    def _steps(self) -> Iterator[None]:
        if self._news is None:
            with self._store.transaction():
                self._store.traces.mark_differing(self._follower.inputs)
        for step in self._follower.steps():
            self._change(step)
            yield
        accounts = read_accounts(self._config, self._store).targets
        before, self._news = self._news, {name: account.news for name, account in accounts.items()}
        for name in (name for name in accounts if before and before[name] != self._news[name]):
            self.with_news.add(name)
            if handover := accounts[name].open_handover:
                log.warning("%s: %s", name, handover_words(handover))

    def _change(self, change: Callable[[], set[Move]]) -> None:
        """Entries are taken down before the store commits, so a crash leaves none of another satellite."""
        with self._store.transaction():
            moves = change()
            for target in {move.old for move in moves} & self._config.target.keys():
                self._take_down(str(target), (day_of(m.day_number * DAY_S) for m in moves if m.old == target))
        for move in moves:
            for target in {move.old, move.new} & self._config.target.keys():
                self.moved[str(target)].add(day_of(move.day_number * DAY_S))

    def _take_down(self, target: str, days: Iterable[date]) -> None:
        """The entries that were fitted to points which have turned out not to be the target's."""
        folder, lost = self._config.catalog_dir / target, set(days)
        for day, path in (*entry_folders(folder).items(), (None, folder / CURRENT)):
            is_near = day is None or any(-3 < (day - each).days < 15 for each in lost)
            if is_near and (summary := summary_in(path)) and (data := summary.data):
                has_lost = any(day_of(data.start_s) <= each <= day_of(data.end_s) for each in lost)
                if (
                    has_lost
                    and self._store.tally(target, data.start_s - 1, data.end_s + 1).points < data.points
                ):
                    log.warning("%s is taken down, since some of its points are not of %s", path, target)
                    take_down(self._store, folder, day)


def take_down(store: Store, target_folder: Path, day: date | None) -> None:
    """As `versions.take_down`. The store counts it, so that no backup takes the missing entry for a loss."""
    if day:
        store.count(Counter.DROPPED, entries_subject(day))
    versions.take_down(target_folder, day)
