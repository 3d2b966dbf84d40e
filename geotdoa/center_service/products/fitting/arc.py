"""An arc of the store: loaded in the loop, and calibrated and fitted in a worker."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from geotdoa.center_service.catalog.latest_tle import tle_numbers
from geotdoa.center_service.catalog.summary import Summary
from geotdoa.center_service.catalog.versions import Entry
from geotdoa.center_service.findings import Finding, NoOrbit, Status
from geotdoa.center_service.identity.provenance import Provenance
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.products.fitting.setup import FitSpan, Setup
from geotdoa.center_service.products.product import World, digest
from geotdoa.center_service.products.settings import CurrentSettings
from geotdoa.center_service.store.points import StoredPoints
from geotdoa.center_service.store.positions import (
    Misplaced,
    allowing_for_places,
    located_stations,
    misplaced_stations,
)
from geotdoa.center_service.store.reader import StoreReader
from geotdoa.center_service.store.records import Tally
from geotdoa.common.times import noon_s

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Arc:
    setup: Setup
    points: StoredPoints
    stations: Mapping[str, Station]  # those with a position, their sigmas widened for the doubts about it
    misplaced: Sequence[Misplaced]
    findings: Sequence[Finding]
    tle_number: int
    provenance: Provenance


def load_arc(world: World, setup: Setup, span: FitSpan, tally: Tally, provenance: Provenance) -> Arc:
    config, names = world.config, tally.stations
    store, tolerance_m = world.store, config.pipeline.position_tolerance_m
    located = located_stations(store, config.station, *span)
    stated = {n: config.station.get(n, Station()) for n, s in located.items() if n in names and s.position}
    stations, findings = allowing_for_places(store, stated, tolerance_m, *span)
    points = StoredPoints.loaded(store, setup.name, *span)
    misplaced = misplaced_stations(store, stated, tolerance_m, *span)
    return Arc(setup, points, stations, misplaced, findings, tle_numbers(config)[setup.name], provenance)


def fit_arc(
    arc: Arc,
    span: FitSpan,
    *notes: Finding,
    day: date | None = None,
    previous: Path | None = None,
    current: CurrentSettings | None = None,
) -> Entry:
    """Fit the arc's points within a span. Raises GeotdoaError if there is nothing to fit."""
    from geotdoa.center_service.products.fitting.entry import (
        fit_entry,  # keeps its libraries out of the service
    )

    setup, findings = arc.setup, list(notes)
    points = [p for p in arc.points.calibrated(setup.stations, setup.reference) if p.time_s < span.end_s]
    if lost := {name for p in points for name in (p.station, p.reference)} - arc.stations.keys():
        points = [point for point in points if not {point.station, point.reference} & lost]
        text = f"No position is known for {', '.join(sorted(lost))}"
        cure = "Put each in the config, with a position if GPS gives none."
        if not points:
            raise NoOrbit(f"{text}.", cure)
        # The sigma allows for fewer points, but the day may have passed the gate only with these.
        severity: Status = "degraded" if len(arc.stations) < setup.pipeline["min_stations"] else "good"
        findings.append(Finding(severity, "left_out", f"{text}, so some points are left out.", cure=cure))
    fitted = {name for point in points for name in (point.station, point.reference)}
    misplaced = [one for one in arc.misplaced if one.station in fitted]
    entry = fit_entry(
        replace(setup, stations=arc.stations),
        points,
        arc.tle_number,
        day=day,
        previous=previous,
        findings=[*findings, *arc.findings],
        misplaced=misplaced,
        current=current,
        provenance=arc.provenance,
    )
    for finding in entry.summary.degraded_by if current else entry.summary.findings:
        log.warning("%s %s: %s", setup.name, day or "current", finding)
    terms = setup.terms(span, noon_s(day) if day else entry.summary.epoch_s)
    return Entry(replace(entry.summary, terms=terms), entry.files)


def points_text(tally: Tally) -> str:
    """For a record. It holds no names, so a rename leaves it as it is."""
    return f"{tally.points} {digest(sorted(tally.by_pair.values()))}"


def lacks_data_of(store: StoreReader, target: str, summary: Summary | None) -> bool:
    """Whether an entry was fitted from data that the store does not have, so that a refit would be poorer.

    Fewer points alone do not show that, since a stricter correlator gives fewer from the same files.
    """
    if not (summary and (data := summary.data)):
        return False
    span_s = data.start_s - 60, data.end_s + 60
    has_ends = all(store.count_files(target, end_s - 60, end_s + 60) for end_s in (data.start_s, data.end_s))
    files_used = data.points + data.epochs  # a point took its station's file, and an epoch the reference's
    has_files = has_ends and store.count_files(target, *span_s) >= files_used
    return not has_files and store.tally(target, *span_s).points < data.points
