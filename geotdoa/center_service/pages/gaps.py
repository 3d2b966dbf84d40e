"""A day with no orbit of its own: which stations it lacked, what to do, and which orbits cover it."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import groupby
from typing import NamedTuple

import numpy as np

from geotdoa.center_service.catalog.reader import Published, ranks
from geotdoa.center_service.catalog.summary import data_span_s
from geotdoa.center_service.store.records import Tally
from geotdoa.common.times import DAY_S, to_unix

_FEW_RATIO = 0.5  # of the points of the station that has most


class Attendance(NamedTuple):
    """The stations that should have heard a target on a day, and did not."""

    absent: tuple[str, ...]  # they sent no file
    deaf: tuple[str, ...]  # their files gave no point of the target
    sparse: tuple[str, ...]  # they have far fewer points than the best station

    @property
    def words(self) -> str:
        labels = "Absent", "Sent files that gave no point", "Missed most of the day"
        said = [f"{label}: {', '.join(names)}." for label, names in zip(labels, self, strict=True) if names]
        return " ".join(said) or "No station was absent."


class Cover(NamedTuple):
    """Hours of the day that one entry serves. With no `entry`, none does."""

    first_hour: int
    end_hour: int
    entry: str = ""
    status: str = ""
    is_predicted: bool = False


@dataclass(frozen=True)
class Gap:
    day: date
    cause: str
    attendance: Attendance | None  # None if the stations heard another satellite
    cure: str
    covers: tuple[Cover, ...]


def attendance(expected: Collection[str], senders: Collection[str], tally: Tally) -> Attendance:
    """`senders` are the stations that have files of the day, and `tally` counts the target's points in it."""
    measured, as_reference = Counter[str](), Counter[str]()
    for (station, reference), (count, _) in tally.by_pair.items():
        measured[station] += count
        as_reference[reference] = max(as_reference[reference], count)
    points = measured + as_reference
    least = _FEW_RATIO * max(points.values(), default=0)
    return Attendance(
        absent=tuple(name for name in expected if not points[name] and name not in senders),
        deaf=tuple(name for name in expected if not points[name] and name in senders),
        sparse=tuple(name for name in expected if 0 < points[name] < least),
    )


def cure_for_lack_of_data(stations: Attendance) -> str:
    cures: Mapping[str, Sequence[str]] = {
        "Check the power and the link of {}.": stations.absent,
        "Check the dish, the LNB and the GPS of {}.": (*stations.deaf, *stations.sparse),
    }
    checks = (cure.format(", ".join(names)) for cure, names in cures.items() if names)
    return " ".join([*checks, "If late files or points come, the day is fitted by itself."])


def covers(day: date, entries: Sequence[Published]) -> tuple[Cover, ...]:
    """The reader's choice for each hour of a day, among entries with an orbit. List the newer ones first."""
    if not entries:
        return (Cover(0, 24),)
    times_s = to_unix(day) + 3600 * (np.arange(24) + 0.5)
    starts_s, ends_s = np.transpose([data_span_s(entry.summary) for entry in entries])
    # A day's entry predicts for a day, and the current one as far as its outlook.
    lasts_s = np.array(
        [e.summary.outlook.end_s if e.summary.outlook else e.data_end_s + DAY_S for e in entries]
    )
    is_covered = (starts_s[:, None] <= times_s) & (times_s <= lasts_s[:, None])
    best = np.where(is_covered, ranks(entries, times_s), np.inf).argmin(axis=0)
    served = [
        (entries[index].name, entries[index].summary.status, bool(times_s[hour] > ends_s[index]))
        if is_covered[index, hour]
        else ("", "", False)
        for hour, index in enumerate(best)
    ]
    runs = ((list(hours), by) for by, hours in groupby(range(24), served.__getitem__))
    return tuple(Cover(hours[0], hours[-1] + 1, *by) for hours, by in runs)
