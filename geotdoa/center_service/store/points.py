"""The store's raw points as normal points, under today's calibration."""

from collections.abc import Iterator

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.correlation.normal_points import CONTEXT_S, normal_points
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.store.reader import StoreReader


def stored_points(
    config: CenterConfig, store: StoreReader, target: str, start_s: float, end_s: float
) -> Iterator[NormalPoint]:
    """The points of a span in time order. Their values do not depend on where the span is cut."""
    raw = store.raw_points(target, start_s - CONTEXT_S, end_s + CONTEXT_S)
    points = normal_points(raw, config.station, next(iter(config.reference_order), None))
    return (point for point in points if start_s <= point.time_s < end_s)
