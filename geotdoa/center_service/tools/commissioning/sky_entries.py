"""The catalog entries from which the sky calibrates the delays: one of each satellite, with its points."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from geotdoa.center_service.catalog.entry_orbit import EntryOrbit, checked_text, read_entry_orbit
from geotdoa.center_service.catalog.sensitivity_file import read_sensitivity
from geotdoa.center_service.catalog.summary import Summary, data_span_s, read_summary
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.tdoa.tdm import read_tdm
from geotdoa.center_service.formats.tdoa.tdoa_table import read_tdoa
from geotdoa.center_service.measurements.points import NormalPoint, renamed_points
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.tools.commissioning.calibration_inputs import rebuilt_s
from geotdoa.center_service.words import longitude
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import InputError
from geotdoa.common.times import format_time
from geotdoa.common.wgs84 import to_geodetic

log = logging.getLogger(__name__)

# With these findings the delays did not hold over the arc, or the orbit may hold a false burn.
_UNFIT_KINDS = {"step", "steps", "sgp4", "convergence", "implausible_burns"}


@dataclass(frozen=True, eq=False)
class SkyEntry:
    folder: Path
    orbit: EntryOrbit
    points: Sequence[NormalPoint]  # in time order, with the delays that were taken out of them put back

    def __str__(self) -> str:
        return f"{self.summary.target} at {longitude(self.longitude_deg, 1, unit='')}"

    @property
    def summary(self) -> Summary:
        return self.orbit.summary

    @property
    def middle_m(self) -> Floats:
        """The satellite's mean Earth-fixed position."""
        times_s = np.linspace(self.points[0].time_s, self.points[-1].time_s, 48)
        return np.asarray(self.position_at(times_s).mean(axis=0))

    @property
    def longitude_deg(self) -> float:
        return float(to_geodetic(self.middle_m)[1])

    def position_at(self, times_s: Floats) -> Floats:
        """Earth-fixed, at Unix times."""
        return self.orbit.position_at(self.orbit.clock.to_atomic(times_s))

    def among(self, since_s: Mapping[str, float]) -> Self:
        """With only the points whose two stations are in `since_s`, from the time that it gives for each."""
        return replace(
            self,
            points=[
                p
                for p in self.points
                if p.time_s >= max(since_s.get(p.station, math.inf), since_s.get(p.reference, math.inf))
            ],
        )


def read_entries(folders: Iterable[Path], config: CenterConfig) -> list[SkyEntry]:
    """The newest usable entry of each target in each slot. Raises InputError.

    A second day adds next to nothing, since the delay that differs between satellites stays the same.
    """
    by_source: dict[tuple[str, float], list[tuple[Path, Summary]]] = {}
    for folder in folders:
        summary = read_summary(folder)
        unfit = [f for f in summary.findings if f.kind in _UNFIT_KINDS or f.severity == "failed"]
        if unfit or not summary.box:
            log.warning("%s is left out. %s", folder, unfit[0].text if unfit else "Its fit failed.")
        else:
            source = config.target_name(summary.target), summary.box.slot_lon_deg
            by_source.setdefault(source, []).append((folder, summary))
    if not by_source:
        raise InputError("none of the entries can be used; name those of other days")
    entries: dict[tuple[NormalPoint, ...], SkyEntry] = {}  # by their points, which two targets may share
    for (target, _), own in by_source.items():
        folder, _ = max(own, key=lambda pair: _merit(pair[1]))
        if len(own) > 1:
            log.info("one entry of %s is enough, so only %s is used", target, folder)
        entry = _read(folder, config)
        if (first := entries.setdefault(tuple(entry.points), entry)) is not entry:
            log.warning("%s is left out. It holds the same points as %s.", folder, first.folder)
    return list(entries.values())


def _merit(summary: Summary) -> tuple[bool, float]:
    return all(finding.kind != "short_arc" for finding in summary.findings), data_span_s(summary)[1]


def _read(folder: Path, config: CenterConfig) -> SkyEntry:
    orbit = read_entry_orbit(folder)
    summary, stations = orbit.summary, orbit.summary.data.stations if orbit.summary.data else {}
    # A table that `fit` read in place is not the entry's own, and may hold other points too.
    table, read = ("tdoa.csv", read_tdoa) if "tdoa.csv" in summary.files else ("tdoa.tdm", read_tdm)
    checked_text(folder, summary, table)

    # The summary gives only each station's last delay, so leave out the points from before that.
    (start_s, end_s), sensitivity = data_span_s(summary), read_sensitivity(folder, summary)
    delays = [term for term in sensitivity.terms if term.name == "constant"] if sensitivity else []
    since_s = {name: max([start_s - 1, *(d.time_s for d in delays if d.station == name)]) for name in stations}
    taken_m = {name: fit.site.get("hardware_delay_m") or 0.0 for name, fit in stations.items()}
    points = [
        replace(p, range_diff_m=p.range_diff_m + taken_m[p.station] - taken_m[p.reference])
        for p in SkyEntry(folder, orbit, read(folder / table, list(stations))).among(since_s).points
        if p.time_s <= end_s + 1
    ]
    return SkyEntry(folder, orbit, renamed_points(points, config.former_stations))


def as_last_built(entries: Sequence[SkyEntry], stations: Mapping[str, Station]) -> list[SkyEntry]:
    """Without the points that a station made before its last move or new delay within the entries' span."""
    spans_s = [data_span_s(entry.summary) for entry in entries]
    first_s, last_s = min(start_s for start_s, _ in spans_s), max(end_s for _, end_s in spans_s)
    since_s = {
        name: max(rebuilt_s(station, first_s, last_s), default=-math.inf) for name, station in stations.items()
    }
    for name in (name for name in stations if since_s[name] > first_s):
        when = format_time(since_s[name])
        log.warning("%s's position or delay changes at %s, so its earlier points are left out", name, when)
    return [kept for entry in entries if (kept := entry.among(since_s)).points]
