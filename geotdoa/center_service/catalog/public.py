"""`geotdoa.api.Catalog`. Its methods import what they use, since a station imports the API and has no SciPy."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geotdoa.common.arrays import Bools, Floats
from geotdoa.common.config import suggestion
from geotdoa.common.errors import InputError

if TYPE_CHECKING:
    from geotdoa.center_service.catalog.events_file import Event

_END_OF_TIME_S = 1e11  # in the year 5138; a larger number is milliseconds or worse


@dataclass(frozen=True, eq=False)
class Positions:
    """A row for each time that was asked for, in the same order. One that no entry covers is NaN."""

    times_s: Floats
    itrf_m: Floats  # Earth-fixed (n, 3)
    sigma_rtn_m: Floats  # (n, 3); that of a prediction allows for burns to come
    entry: NDArray[np.str_]  # the entry's day or `current`, and empty where there is none
    status: NDArray[np.str_]  # `good`, `degraded` or `none`
    is_predicted: Bools  # the time lies beyond the entry's data


class Catalog:
    """A catalog's folder, as it is at each call. It only reads, so the service may be running."""

    def __init__(self, folder: str | Path) -> None:
        from geotdoa.center_service.catalog.reader import is_target_folder

        self.folder = Path(folder).absolute()
        if not self.folder.is_dir():
            raise InputError(f"{folder} is no folder; name `catalog` in the center's data folder")
        if is_target_folder(self.folder):
            raise InputError(f"{folder} is the folder of one target; name the folder above it")

    def targets(self) -> list[str]:
        from geotdoa.center_service.catalog.reader import target_names

        return target_names(self.folder)

    def positions(self, name: str, times_s: ArrayLike) -> Positions:
        """From the best entry for each time, as `ephemeris` prints them. The times are Unix seconds."""
        from geotdoa.center_service.catalog.best_entries import BestEntries

        entries, asked_s = BestEntries.of_target(self._folder_of(name)), _checked_times_s(times_s)
        count = len(asked_s)
        at = Positions(
            asked_s,
            itrf_m=np.full((count, 3), np.nan),
            sigma_rtn_m=np.full((count, 3), np.nan),
            entry=np.full(count, "", "U10"),
            status=np.full(count, "none", "U8"),
            is_predicted=np.zeros(count, dtype=bool),
        )
        order = np.argsort(asked_s)
        for place, stretch in entries.stretches(asked_s[order]):
            rows, atomic_s = order[place], stretch.atomic_s
            at.itrf_m[rows] = stretch.orbit.position_at(atomic_s)
            at.sigma_rtn_m[rows] = stretch.orbit.sigma_rtn_m(atomic_s)
            at.entry[rows], at.status[rows] = stretch.folder.name, stretch.statuses
            at.is_predicted[rows] = stretch.is_predicted
        return at

    def events(self, name: str) -> "list[Event]":
        """One for each row of the target's `events.csv`, the withdrawn ones too."""
        from geotdoa.center_service.catalog.events_file import EVENTS_FILE, read_events

        return read_events(self._folder_of(name) / EVENTS_FILE)

    def _folder_of(self, name: str) -> Path:
        if name not in (names := self.targets()):
            cure = suggestion(str(name), names) if names else "it has none, so is it a center's `catalog`?"
            raise InputError(f"{self.folder} has no target {name!r}; {cure}")
        return self.folder / name


def _checked_times_s(times_s: ArrayLike) -> Floats:
    times = np.atleast_1d(times_s)
    if times.ndim > 1 or times.dtype.kind not in "iuf":
        raise InputError("times_s must be Unix seconds: a number, or a flat list or array of numbers")
    if not (is_time := (times >= 0) & (times < _END_OF_TIME_S)).all():
        raise InputError(f"times_s holds {times[~is_time][0]}, which is no time in Unix seconds")
    return times.astype(float)
