"""Shares out times among a target's entries by the reader's rule, and reads only the orbits that serve."""

import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from geotdoa.center_service.catalog.entry_orbit import EntryOrbit, read_entry_orbit, read_usable_summary
from geotdoa.center_service.catalog.headline import watch_cautions
from geotdoa.center_service.catalog.reader import Published, entry_folders, ranks, read_once
from geotdoa.center_service.catalog.summary import SUMMARY_FILE, data_span_s
from geotdoa.center_service.catalog.watch_file import CURRENT, WATCH_FILE, Watch, read_watch
from geotdoa.common.arrays import Bools, Floats
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import DAY_S, day_of, to_unix

log = logging.getLogger(__name__)

_REACH_DAYS = 17  # of an entry from its day: the longest arc, and its prediction
_ORBITS_KEPT = 128  # of about 200 kB each
BLOCK_TIMES = 4096  # so many covariances fit in a processor's cache


@dataclass(frozen=True, eq=False)
class Stretch:
    """Rising times that one entry serves."""

    times_s: Floats
    folder: Path
    orbit: EntryOrbit

    @property
    def atomic_s(self) -> Floats:
        return self.orbit.clock.to_atomic(self.times_s)

    @property
    def is_predicted(self) -> Bools:
        return self.times_s > self._data_end_s

    @property
    def statuses(self) -> NDArray[np.str_]:
        """The entry's, but `degraded` from the time at which newer points have left its prediction."""
        watch, left_s = self._watch, math.inf
        if watch.departure and watch.is_off_prediction and (watch.looked_s or 0.0) > self._data_end_s:
            left_s = max(watch.departure.since_s, self._data_end_s)
        return np.where(self.times_s > left_s, "degraded", self.orbit.summary.status)

    @property
    def cautions(self) -> list[str]:
        """What newer data say against the prediction. A day's entry may only be bridging an old gap."""
        departure, is_current = self._watch.departure, self.folder.resolve().name == CURRENT
        is_concerned = is_current or (departure and departure.since_s <= self.times_s[-1])
        return list(watch_cautions(self._watch, self._data_end_s)) if is_concerned else []

    @property
    def _data_end_s(self) -> float:
        return data_span_s(self.orbit.summary)[1]

    @cached_property
    def _watch(self) -> Watch:
        """It bears only on predictions. The entry's folder may be named as `.`."""
        return read_watch(self.folder.resolve().parent / WATCH_FILE) if self.is_predicted[-1] else Watch()


class BestEntries:
    """A failed or damaged entry is passed over, with one warning if it is wanted."""

    def __init__(self, days: Mapping[date, Path], others: Sequence[Path]) -> None:
        self._days, self._others = days, others
        self._unusable: set[Path] = set()

    @classmethod
    def of_target(cls, target_folder: Path) -> Self:
        current = target_folder / CURRENT
        return cls(entry_folders(target_folder), [current] if current.is_dir() else [])

    def targets(self) -> set[str]:
        """Of the entries that are not a catalog's days."""
        entries = (self._entry(folder, is_wanted=True) for folder in self._others)
        return {entry.summary.target for entry in entries if entry}

    def span_s(self) -> tuple[float, float] | None:
        """The first and the last time covered, or None if no entry has an orbit."""
        days = list(self._days.values())
        ends = [next(self._usable_spans_s(folders), None) for folders in (days, days[::-1])]
        spans_s = [*filter(None, ends), *self._usable_spans_s(self._others)]
        return (min(first for first, _ in spans_s), max(last for _, last in spans_s)) if spans_s else None

    def stretches(self, times_s: Floats) -> Iterator[tuple[slice, Stretch]]:
        """For rising times, with each stretch's place among them. Uncovered times are left out."""
        start = 0
        while start < len(times_s):
            day = day_of(times_s[start] // DAY_S * DAY_S)
            end, entries = int(np.searchsorted(times_s, to_unix(day) + DAY_S)), self._entries_near(day)
            for first in range(start, end, BLOCK_TIMES):
                for run, stretch in self._shared_out(entries, times_s[first : min(first + BLOCK_TIMES, end)]):
                    yield slice(first + run.start, first + run.stop), stretch
            start = end

    def _shared_out(self, entries: Sequence[Published], times_s: Floats) -> Iterator[tuple[slice, Stretch]]:
        """An entry that does not cover a time, or cannot be read, leaves that time to the next best."""
        order, chosen, orbits = ranks(entries, times_s), np.full(len(times_s), -1), {}
        while (waiting := (chosen < 0) & np.isfinite(order).any(axis=0)).any():
            best = order.argmin(axis=0)
            index = best[waiting][0]
            if index not in orbits:
                orbits[index] = self._orbit(entries[index].folder)
            orbit = orbits[index]
            covered = orbit.covers(orbit.clock.to_atomic(times_s)) if orbit else np.zeros(len(times_s), bool)
            chosen[waiting & (best == index) & covered] = index
            order[index, ~covered] = math.inf
        edges = [0, *(np.flatnonzero(np.diff(chosen)) + 1).tolist(), len(times_s)]
        for run in map(slice, edges, edges[1:]):
            if orbit := orbits.get(index := chosen[run.start]):
                yield run, Stretch(times_s[run], entries[index].folder, orbit)

    def _entries_near(self, day: date) -> list[Published]:
        near = (self._days.get(day - timedelta(days)) for days in range(-_REACH_DAYS, _REACH_DAYS + 1))
        wanted = {self._days.get(day), *self._others}
        entries = (self._entry(folder, folder in wanted) for folder in (*self._others, *filter(None, near)))
        return [entry for entry in entries if entry]

    def _entry(self, folder: Path, is_wanted: bool) -> Published | None:
        try:
            return None if folder in self._unusable else Published(folder, read_usable_summary(folder))
        except GeotdoaError as error:
            if is_wanted:
                self._pass_over(folder, error)
            return None

    def _orbit(self, folder: Path) -> EntryOrbit | None:
        if folder in self._unusable:
            return None
        try:
            return read_once(read_entry_orbit, folder, _ORBITS_KEPT, within=SUMMARY_FILE)
        except GeotdoaError as error:
            self._pass_over(folder, error)
            return None

    def _usable_spans_s(self, folders: Iterable[Path]) -> Iterator[tuple[float, float]]:
        return (orbit.span_s for orbit in map(self._orbit, folders) if orbit)

    def _pass_over(self, folder: Path, error: GeotdoaError) -> None:
        self._unusable.add(folder)
        log.warning("passing over an entry: %s", error)
