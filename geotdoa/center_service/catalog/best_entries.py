"""Which of a target's entries is the best at each time. Only those near the time are read and kept.

A day's own entry comes first. Otherwise the time goes to the entry in whose data it lies deepest, or to whose
data it lies nearest. `current` also takes over from a day's own entry where that has no data and it is nearer.
Beyond the end of their data, the days count as `CURRENT_LEAD_S` farther off.
"""

import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from pathlib import Path

import numpy as np

from geotdoa.center_service.catalog.entry_orbit import EntryOrbit, read_entry_orbit, read_usable_summary
from geotdoa.center_service.catalog.reader import entry_folders
from geotdoa.center_service.catalog.summary import Summary, data_span_s
from geotdoa.center_service.catalog.watch_file import CURRENT, CURRENT_LEAD_S
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.arrays import Bools, Floats
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import day_of

log = logging.getLogger(__name__)

_REACH_DAYS = 17  # of an entry from its day: the longest arc, and its prediction
_ORBITS_KEPT = 8
_OWN_DAY_S = 1e9  # a head start that no other entry makes up


@dataclass(frozen=True, eq=False)
class Stretch:
    """Times in a row that one entry serves, or that none covers."""

    times_s: Floats
    folder: Path | None = None
    orbit: EntryOrbit | None = None


class BestEntries:
    """A failed or damaged entry is passed over, with one warning if it is wanted."""

    def __init__(self, days: Mapping[date, Path], others: Sequence[Path]) -> None:
        self._days, self._others = days, others
        self._summaries: dict[Path, Summary] = {}
        self._spans_s: dict[Path, tuple[float, float]] = {}
        self._unusable: set[Path] = set()
        self._read_orbit = lru_cache(_ORBITS_KEPT)(read_entry_orbit)

    @classmethod
    def of_catalog(cls, target_folder: Path) -> "BestEntries":
        current = target_folder / CURRENT
        return cls(entry_folders(target_folder), [current] if current.is_dir() else [])

    def targets(self) -> set[str]:
        """Of the entries that are not a catalog's days."""
        return {summary.target for folder in self._others if (summary := self._summary(folder, wanted=True))}

    def span_s(self) -> tuple[float, float] | None:
        """The first and the last time covered, or None if no entry has an orbit."""
        days = list(self._days.values())
        ends = [next(self._usable_spans_s(folders), None) for folders in (days, days[::-1])]
        spans_s = [*filter(None, ends), *self._usable_spans_s(self._others)]
        return (min(first for first, _ in spans_s), max(last for _, last in spans_s)) if spans_s else None

    def stretches(self, times_s: Floats) -> Iterator[Stretch]:
        """Share out rising times of one UTC day."""
        day = day_of(times_s[0])
        summaries = self._summaries_near(day)
        folders, ranks = list(summaries), _ranks(summaries, day, times_s)
        chosen = np.full(len(times_s), -1)
        while (waiting := (chosen < 0) & np.isfinite(ranks).any(axis=0)).any():
            best = ranks.argmin(axis=0)
            index = best[waiting][0]
            covered = self._covers(folders[index], times_s)
            chosen[waiting & (best == index) & covered] = index
            ranks[index, ~covered] = math.inf
        for run in np.split(np.arange(len(times_s)), np.flatnonzero(np.diff(chosen)) + 1):
            folder = folders[chosen[run[0]]] if chosen[run[0]] >= 0 else None
            yield Stretch(times_s[run], folder, self._orbit(folder) if folder else None)

    def _summaries_near(self, day: date) -> dict[Path, Summary]:
        near = [folder for other, folder in self._days.items() if abs((other - day).days) <= _REACH_DAYS]
        wanted = {self._days.get(day), *self._others}
        found = {folder: self._summary(folder, folder in wanted) for folder in (*near, *self._others)}
        self._summaries = {folder: summary for folder, summary in found.items() if summary}
        return self._summaries

    def _summary(self, folder: Path, wanted: bool) -> Summary | None:
        if folder in self._unusable:
            return None
        try:
            return self._summaries.get(folder) or read_usable_summary(folder)
        except GeotdoaError as error:
            if wanted:
                self._pass_over(folder, error)
            return None

    def _orbit(self, folder: Path) -> EntryOrbit | None:
        if folder in self._unusable:
            return None
        try:
            orbit = self._read_orbit(folder)
        except GeotdoaError as error:
            self._pass_over(folder, error)
            return None
        self._spans_s[folder] = orbit.span_s
        return orbit

    def _covers(self, folder: Path, times_s: Floats) -> Bools:
        first_s, last_s = self._spans_s.get(folder, (-math.inf, math.inf))
        if first_s <= times_s[-1] and times_s[0] <= last_s and (orbit := self._orbit(folder)):
            return orbit.covers(jvm.to_atomic(times_s))
        return np.zeros(len(times_s), dtype=bool)

    def _usable_spans_s(self, folders: Iterable[Path]) -> Iterator[tuple[float, float]]:
        return (orbit.span_s for orbit in map(self._orbit, folders) if orbit)

    def _pass_over(self, folder: Path, error: GeotdoaError) -> None:
        self._unusable.add(folder)
        log.warning("passing over an entry: %s", error)


def _ranks(summaries: Mapping[Path, Summary], day: date, times_s: Floats) -> Floats:
    """(entries, times), the lowest for the best: the seconds from the entry's data, negative within them."""
    spans_s = np.reshape([data_span_s(summary) for summary in summaries.values()], (-1, 2))
    outside_s = np.maximum(spans_s[:, :1] - times_s, times_s - spans_s[:, 1:])
    is_current = np.array([folder.name == CURRENT for folder in summaries], dtype=bool)
    outside_s += CURRENT_LEAD_S * (~is_current[:, None] & (times_s > spans_s[:, 1:]))
    is_own = np.array([summary.day == day for summary in summaries.values()], dtype=bool) & ~is_current
    current_outside_s = outside_s[is_current].min(axis=0, initial=math.inf)
    gives_way = (outside_s > 0) & (current_outside_s < outside_s)
    return np.asarray(np.where(is_own[:, None] & ~gives_way, outside_s - _OWN_DAY_S, outside_s))
