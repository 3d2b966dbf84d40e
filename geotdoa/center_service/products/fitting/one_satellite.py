"""A table that is fitted by hand is followed as the service follows its sources, in a store of its own."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.findings import Finding
from geotdoa.center_service.identity.accounts import read_accounts
from geotdoa.center_service.identity.following import Follower
from geotdoa.center_service.identity.provenance import NO_NEWS, Provenance, provenance
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.store.writer import Store


def of_one_satellite(
    config: CenterConfig, name: str, points: Sequence[NormalPoint], stations: Mapping[str, Station]
) -> tuple[list[NormalPoint], Provenance]:
    """The points of the table's first satellite. If none is in the slot, all stay for the fit to explain."""
    points = sorted(points, key=lambda point: point.time_s)
    with TemporaryDirectory() as folder, Store(Path(folder)) as store, store.transaction():
        targets = {name: config.target[name]}
        stations = {each: replace(station, targets=None) for each, station in stations.items()}
        alone = CenterConfig(data_dir=Path(folder), target=targets, station=stations)
        store.import_points(name, points)
        for step in Follower(alone, store).steps():
            step()
        account = read_accounts(alone, store).targets[name]
        minutes = set(store.minutes_with_points(name, -math.inf, math.inf))
    if not (own := [point for point in points if point.time_s // 60 in minutes]):
        return points, NO_NEWS
    found = provenance(name, targets, account, points[0].time_s, own[-1].time_s, points[-1].time_s + 60)
    if len(own) < len(points) and not found.handovers_s:
        text = f"{len(points) - len(own)} points are of another satellite or of none, and are left out."
        found = replace(found, findings=(*found.findings, Finding("good", "left_out", text)))
    return own, found
