"""A target's newest day and newest orbit, from its catalog folder."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from datetime import date
from itertools import islice
from pathlib import Path

import numpy as np

from geotdoa.center_service.catalog.reader import entry_folders, read_once
from geotdoa.center_service.catalog.summary import SUMMARY_FILE, Summary, data_span_s, read_summary
from geotdoa.center_service.catalog.versions import proposals
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.orbits.ephemeris import read_ephemeris
from geotdoa.center_service.formats.orbits.sampled import SampledOrbit
from geotdoa.center_service.monitoring.snapshot import Kept, LastDay, NewestOrbit
from geotdoa.center_service.store.records import Attempt
from geotdoa.common.wgs84 import to_geodetic

Guard = Callable[[], AbstractContextManager[None]]
"""Makes a context that notes a file that cannot be read, and goes on after the block."""

_JUMP_SIGMAS = 3
_DEPTH = 30  # entries to look through for an orbit


def newest_entries(folder: Path, guard: Guard) -> dict[date, Summary]:
    """The newest first, down to the second that has an orbit. A damaged one is passed over."""
    entries: dict[date, Summary] = {}
    for day, entry in read_once(_newest_folders, folder) if folder.is_dir() else ():
        with guard():
            entries[day] = read_once(summary_at, entry / SUMMARY_FILE)
        if len(list(_sound(entries))) == 2:
            break
    return entries


def last_day(entries: Mapping[date, Summary], decided: Mapping[date, Attempt]) -> LastDay | None:
    """As in `catalog.csv`, an entry speaks for its day even if a later fit of it came to nothing."""
    days = {
        day: LastDay(day, "fit_failed" if attempt.has_failed else "too_little_data", attempt.words)
        for day, attempt in decided.items()
    }
    for day, summary in entries.items():
        reason = "" if summary.status == "good" else next(iter(summary.warnings), summary.verdict)
        days[day] = LastDay(day, summary.status, reason)
    return days[max(days)] if days else None


def newest_orbit(
    folder: Path, entries: Mapping[date, Summary], slot_deg: float, now_s: float, guard: Guard
) -> NewestOrbit | None:
    sound = list(_sound(entries))
    if not sound:
        return None
    day, summary = sound[0]
    lon_deg = lat_deg = overlap_m = overlap_sigmas = None
    with guard():
        lon_deg, lat_deg = place_deg(folder / day.isoformat(), slot_deg, now_s)
    if summary.overlap:
        overlap_m = math.hypot(*summary.overlap.rms_rtn_m)
        sigma_m = math.hypot(*(either.sigma_m or 0.0 for _, either in sound))
        overlap_sigmas = overlap_m / sigma_m if sigma_m else None
    _, data_end_s = data_span_s(summary)
    burns = sorted((burn for burn in summary.manoeuvres if burn.time_s <= now_s), key=lambda b: b.time_s)
    # The entry's own finding knows what excuses a distance. Release 0.1.0 wrote none.
    judged = [finding.severity != "good" for finding in summary.findings if finding.kind == "overlap"]
    is_jump = any(judged) if judged else summary.status == "good" and (overlap_sigmas or 0) > _JUMP_SIGMAS
    return NewestOrbit(
        day, summary, data_end_s, tuple(burns), overlap_m, overlap_sigmas, lon_deg, lat_deg, is_jump
    )


def place_deg(entry: Path, slot_deg: float, now_s: float) -> tuple[float, float] | tuple[None, None]:
    """The longitude, within half a turn of the slot, and the latitude. None outside the entry's ephemeris."""
    track = read_once(_read_track, entry / "ephemeris.csv")
    if not track.covers(now := np.array(now_s)):
        return None, None
    lat_deg, east_deg, _ = map(float, to_geodetic(track.position_at(now)))
    return slot_deg + (east_deg - slot_deg + 180) % 360 - 180, lat_deg


def kept_entries(folder: Path, decided: Mapping[date, Attempt], guard: Guard) -> dict[str, Kept]:
    kept = {}
    failed = [day for day, row in decided.items() if row.has_failed and (folder / str(day)).is_dir()]
    if failed:
        kept["fit_failed"] = Kept(len(failed), max(failed), decided[max(failed)].words)
    with guard():
        if waiting := proposals(folder):
            why = read_once(summary_at, waiting[max(waiting)] / SUMMARY_FILE).held_back
            kept["config"] = Kept(len(waiting), max(waiting), why)
    return kept


def as_of_now(summary: Summary, config: CenterConfig, now_s: float) -> Summary:
    """With its stations under their present names, and without those that have retired."""
    if not summary.data:
        return summary
    retired = config.station.keys() - config.in_service(now_s).keys()
    fits = {config.station_name(name): fit for name, fit in summary.data.stations.items()}
    data = replace(summary.data, stations={n: f for n, f in fits.items() if n not in retired})
    findings = tuple(replace(f, station=f.station and config.station_name(f.station)) for f in summary.findings)
    return replace(summary, data=data, findings=findings)


def _sound(entries: Mapping[date, Summary]) -> Iterator[tuple[date, Summary]]:
    return ((day, summary) for day, summary in entries.items() if summary.has_orbit)


def _newest_folders(folder: Path) -> list[tuple[date, Path]]:
    return list(islice(reversed(entry_folders(folder).items()), _DEPTH))


def summary_at(path: Path) -> Summary:
    """By its file, for `read_once`."""
    return read_summary(path.parent)


def _read_track(path: Path) -> SampledOrbit:
    return SampledOrbit(str(path), [read_ephemeris(path)])
