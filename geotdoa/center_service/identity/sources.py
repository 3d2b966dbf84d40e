"""A stored source as a measurement between stations whose places are known."""

import bisect
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from geotdoa.center_service.correlation.normal_points import normal_points
from geotdoa.center_service.measurements.points import NormalPoint, RawPoint
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.store.traces import Source
from geotdoa.common.arrays import Floats


@dataclass(frozen=True, eq=False)
class Measurement:
    """One row for each pair of stations."""

    time_s: float
    since_s: Floats  # of each row, from that time
    signs: Floats  # (n, stations): 1 for the station, and -1 for the reference
    station_m: Floats
    reference_m: Floats
    diff_m: Floats
    sigma_m: Floats

    def dated(self, time_s: float) -> "Measurement":
        """The same, counted from another time nearby."""
        return replace(self, time_s=time_s, since_s=self.since_s + (self.time_s - time_s))


class Network:
    """The stations in a fixed order. Those with no position take no part."""

    def __init__(self, stations: Mapping[str, Station], reference: str | None) -> None:
        self.stations, self._reference = stations, reference
        self._numbers = {name: number for number, name in enumerate(stations)}
        self._changes_s = [sorted(c.since.timestamp() for c in each.change) for each in stations.values()]
        self._all_changes_s = sorted(set().union(*self._changes_s))
        self._places_m: dict[int, dict[str, Floats]] = {}  # by the number of changes so far

    def places_m(self, time_s: float) -> Mapping[str, Floats]:
        if (changes := bisect.bisect(self._all_changes_s, time_s)) not in self._places_m:
            positions = ((name, station.at(time_s).position) for name, station in self.stations.items())
            self._places_m[changes] = {name: position.fixed_m for name, position in positions if position}
        return self._places_m[changes]

    def changed_between(self, one_s: float, other_s: float) -> list[int]:
        """The stations that have a dated change between two times."""
        return [
            n for n, s in enumerate(self._changes_s) if bisect.bisect(s, one_s) != bisect.bisect(s, other_s)
        ]

    def measurement(self, source: Source) -> Measurement | None:
        """None if no pair of its stations has positions. A table's further rows of one pair are left out."""
        raw = [point for point in source.points if isinstance(point, RawPoint)]
        points = [point for point in source.points if isinstance(point, NormalPoint)]
        points += normal_points(raw, self.stations, self._reference)
        places_m = self.places_m(points[0].time_s)
        pairs = {
            (p.station, p.reference): p for p in points if p.station in places_m and p.reference in places_m
        }
        if not pairs:
            return None
        times_s, diff_m, sigma_m = np.array([(p.time_s, p.range_diff_m, p.sigma_m) for p in pairs.values()]).T
        stations, references = ([self._numbers[name] for name in names] for names in zip(*pairs, strict=True))
        unit, time_s = np.eye(len(self.stations)), float(times_s.mean())
        station_m, reference_m = np.array([[places_m[name] for name in pair] for pair in pairs]).swapaxes(0, 1)
        signs = unit[stations] - unit[references]
        return Measurement(time_s, times_s - time_s, signs, station_m, reference_m, diff_m, sigma_m)
