"""What the fit's process does: one day, or the newest data, from the store to a catalog entry."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path

from geotdoa.center_service.catalog import versions
from geotdoa.center_service.catalog.summary import Summary, read_summary
from geotdoa.center_service.catalog.terms import terms_of
from geotdoa.center_service.catalog.versions import Entry
from geotdoa.center_service.catalog.watch_file import CURRENT, Watch
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.findings import Finding, Status
from geotdoa.center_service.products.current import why_worse
from geotdoa.center_service.products.days import FitSpan, overlapping_days
from geotdoa.center_service.products.fitting.setbacks import held_back
from geotdoa.center_service.store.points import stored_points
from geotdoa.center_service.store.positions import allowing_for_places, located_stations, misplaced_stations
from geotdoa.center_service.store.renaming import read_present
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import DAY_S, noon_s, to_unix

log = logging.getLogger(__name__)


def entry_folder(config: CenterConfig, target: str, day: date) -> Path:
    return config.catalog_dir / target / day.isoformat()


def earlier_entry(config: CenterConfig, target: str, day: date) -> tuple[date, Status] | None:
    """The day that this one is compared with, and its status: the nearest before it that has an orbit."""
    came_s, _ = config.target[target].stay(noon_s(day))
    for earlier in overlapping_days(day, config.pipeline, -1):
        if noon_s(earlier) < came_s:  # in another slot
            break
        if (summary := summary_in(entry_folder(config, target, earlier))) and summary.has_orbit:
            return earlier, summary.status
    return None


def fit_day(config: CenterConfig, target: str, day: date, span: FitSpan) -> str:
    """Write the day's entry and return its verdict. Raises GeotdoaError if there is nothing to fit.

    A refit that an edit of the config has made worse is only proposed, and the entry stays.
    """
    entry, catalog = _best_entry(config, target, day, span), config.catalog_dir / target
    standing = summary_in(entry_folder(config, target, day))
    if standing and (why := held_back(standing, entry.summary, config, target, day)):
        versions.propose(catalog, day, entry, why)
        return why
    versions.replace_entry(catalog, day, entry)
    return entry.summary.verdict


def fit_current(config: CenterConfig, target: str, span: FitSpan, watch: Watch) -> str:
    """Replace the current entry, or return why it stays. Raises GeotdoaError if there is nothing to fit."""
    folder = config.catalog_dir / target / CURRENT
    entry = _fit_span(config, target, span, current=folder)
    if not (why := why_worse(entry.summary, whole_entry(folder), watch)):
        entry.exchange(folder)
    return why


def whole_entry(folder: Path) -> Summary | None:
    """Its summary, if it has an orbit and all its files."""
    summary = summary_in(folder)
    is_whole = summary and summary.has_orbit and all((folder / name).is_file() for name in summary.files)
    return summary if is_whole else None


def summary_in(folder: Path) -> Summary | None:
    """None for a day with no entry, or a damaged one, which the index reports."""
    with suppress(GeotdoaError):
        return read_summary(folder)
    return None


def _best_entry(config: CenterConfig, target: str, day: date, span: FitSpan) -> Entry:
    entry = _fit_entry(config, target, day, span)
    summary = entry.summary
    end_s = to_unix(day) + DAY_S
    if not summary.has_orbit and summary.data and summary.data.end_s > end_s:
        # Bad data in the next day must not cost this one its orbit.
        text = "The start of the next day does not fit this arc and is left out, so its end is less certain."
        note = Finding("good", "next_day", text)
        entry = _fit_entry(config, target, day, FitSpan(span.start_s, end_s), note)
    return entry


def _fit_entry(config: CenterConfig, target: str, day: date, span: FitSpan, *notes: Finding) -> Entry:
    earlier = earlier_entry(config, target, day)
    previous = entry_folder(config, target, earlier[0]) if earlier else None
    entry = _fit_span(config, target, span, notes, day=day, previous=previous)
    terms = terms_of(config, target, day, *span, summary_in(previous) if previous else None)
    return Entry(replace(entry.summary, terms=terms), entry.files)


def _fit_span(
    config: CenterConfig,
    target: str,
    span: FitSpan,
    notes: Sequence[Finding] = (),
    *,
    day: date | None = None,
    previous: Path | None = None,
    current: Path | None = None,
) -> Entry:
    from geotdoa.center_service.products.fitting.entry import (
        fit_entry,  # keeps Java and matplotlib out of the service
    )

    with read_present(config) as store:
        points = list(stored_points(config, store, target, *span))
    names = {name for point in points for name in (point.station, point.reference)}
    stations = {n: s for n, s in located_stations(config, *span).items() if n in names and s.position}
    findings = list(notes)
    if lost := names - stations.keys():
        points = [point for point in points if not {point.station, point.reference} & lost]
        cause = f"{', '.join(sorted(lost))} must be set up, with a position"
        log.warning("%s must be in the config, with a position if GPS gives none", ", ".join(sorted(lost)))
        if not points:
            raise GeotdoaError(cause)
        # The sigma allows for fewer points, but the day may have passed the gate only with these.
        severity: Status = "degraded" if len(stations) < config.pipeline.min_stations else "good"
        findings.append(Finding(severity, "left_out", f"Some points are left out: {cause}."))
    fitted = {name for point in points for name in (point.station, point.reference)}
    misplaced = misplaced_stations(config, fitted, *span)
    for warning in [one.warning for one in misplaced] + [finding.text for finding in findings]:
        log.warning("%s", warning)
    stations, remarks = allowing_for_places(config, stations, *span)
    return fit_entry(
        config,
        target,
        points,
        stations=stations,
        day=day,
        previous=previous,
        findings=[*findings, *remarks],
        misplaced=misplaced,
        current=current,
    )
