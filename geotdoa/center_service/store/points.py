"""A target's stored points as normal points: its raw ones under today's calibration, and imported ones."""

import heapq
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, groupby

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.correlation.normal_points import CONTEXT_S, normal_points
from geotdoa.center_service.measurements.points import NormalPoint, RawPoint
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.store.reader import StoreReader


@dataclass(frozen=True)
class StoredPoints:
    """Those of a span. Their calibrated values do not depend on where the span is cut."""

    start_s: float
    end_s: float
    raw: Iterable[RawPoint]  # they reach `CONTEXT_S` beyond both ends
    imported: Iterable[NormalPoint]

    @classmethod
    def streamed(cls, store: StoreReader, target: str, start_s: float, end_s: float) -> "StoredPoints":
        raw = store.raw_points(target, start_s - CONTEXT_S, end_s + CONTEXT_S)
        return cls(start_s, end_s, raw, store.imported_points(target, start_s, end_s))

    @classmethod
    def loaded(cls, store: StoreReader, target: str, start_s: float, end_s: float) -> "StoredPoints":
        """In memory, for a worker to calibrate."""
        points = cls.streamed(store, target, start_s, end_s)
        return cls(start_s, end_s, list(points.raw), list(points.imported))

    def calibrated(self, stations: Mapping[str, Station], reference: str | None) -> Iterator[NormalPoint]:
        """In time order. An imported point is left out where the center has measured both its stations."""
        own = (p for p in normal_points(self.raw, stations, reference) if self.start_s <= p.time_s < self.end_s)
        imported = iter(self.imported)
        if (first := next(imported, None)) is None:
            yield from own
            return
        tagged = ((p, True) for p in own), ((p, False) for p in chain([first], imported))
        merged = heapq.merge(*tagged, key=lambda pair: pair[0].time_s)
        for _, group in groupby(merged, key=lambda pair: pair[0].time_s // 60):
            minute = list(group)
            measured = {name for p, is_own in minute if is_own for name in (p.station, p.reference)}
            yield from (p for p, is_own in minute if is_own or not {p.station, p.reference} <= measured)


def stored_points(
    config: CenterConfig, store: StoreReader, target: str, start_s: float, end_s: float
) -> Iterator[NormalPoint]:
    points = StoredPoints.streamed(store, target, start_s, end_s)
    return points.calibrated(config.station, next(iter(config.reference_order), None))
