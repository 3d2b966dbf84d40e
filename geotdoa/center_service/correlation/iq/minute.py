"""One minute's captures of one band to raw points: the correlator's steps, in order."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from geotdoa.center_service.correlation.iq.linking import Linker, Links
from geotdoa.center_service.correlation.iq.measure import measure
from geotdoa.center_service.correlation.iq.recording import IqRecording, recordings_of, settings_of
from geotdoa.center_service.correlation.iq.ring import ON_RING_M, Place, Ring
from geotdoa.center_service.correlation.iq.search import Search
from geotdoa.center_service.correlation.iq.sources import Sky
from geotdoa.center_service.correlation.memory import keep_freed_memory
from geotdoa.center_service.correlation.raw_points import MinutePoints, best_points
from geotdoa.center_service.correlation.results import HeardSource, MinuteResult, StationMinute
from geotdoa.center_service.correlation.settings import CorrelationSettings
from geotdoa.center_service.correlation.solve import SolvedGroup, solve
from geotdoa.center_service.network.stations import Site
from geotdoa.common.capture import IqCapture
from geotdoa.common.wgs84 import LIGHT_M_S

_Heard = tuple[SolvedGroup, MinutePoints, HeardSource]

_INTERFERER_SHARE = 0.2  # of the power, in lines. A judgement: it costs 1 dB, and a radio's own DC is weaker.


def correlate_band(
    minute: int,
    captures: Iterable[IqCapture],
    reference_order: Sequence[str],
    settings: CorrelationSettings,
    *,
    sites: Mapping[str, Site] | None = None,
    seconds: bool = False,
) -> MinuteResult:
    """A pure function of one band's captures of one minute, in whatever order they come.

    The sources are numbered from the strongest. With `seconds` the points are `RawSecond`s. `sites` only guide
    the search and help against ghosts; the points stay raw.
    """
    keep_freed_memory()
    sites = sites or {}
    captures = [capture for capture in captures if not capture.is_heartbeat]
    names = {capture.station for capture in captures}
    order = [name for name in dict.fromkeys([*reference_order, *sorted(names)]) if name in names]
    captures.sort(key=lambda capture: (order.index(capture.station), capture.seconds))
    hints_ppm = {name: site.rate_error_ppm for name, site in sites.items() if site.rate_error_ppm is not None}
    recordings = recordings_of(captures, hints_ppm)

    ring = _ring(recordings, captures, sites)
    sky = sky_of(recordings, ring, settings)
    links = {station.recording: station.link for station in sky.stations} if sky else {}
    heard: list[_Heard] = []
    if sky:
        gates = settings.for_records(len(recordings[0].seconds))
        for source in measure(sky.sources()):
            solved = solve(source.locks, source.baselines)
            fit = ring.fit({r.station: lock.lag / r.grid_hz for r, lock in source.locks.items()})
            about = HeardSource(
                source.level_db, fit.longitude_deg if fit and fit.misfit_m < ON_RING_M else None
            )
            heard.append((solved, best_points(minute, [solved], order, 0, gates), about))

    sources = [(points, about) for _, points, about in heard if points.passed or seconds]
    offsets_hz = _offsets_hz(links, order)
    stations = tuple(
        StationMinute(
            station=name,
            records=len({second for c in captures if c.station == name for second in c.seconds}),
            used=max((points.used(name) for points, _ in sources), default=0),
            strength=max((solved.strength(name) for solved, _, _ in heard), default=0.0),
            faults=tuple(sorted(_faults(name, captures, recordings, links, heard[:1]))),
            offset_hz=offsets_hz.get(name),
        )
        for name in sorted(names)
    )
    points = tuple(
        replace(point, source=number)
        for number, (each, _) in enumerate(sources)
        for point in (each.single_seconds(minute) if seconds else sorted(each.passed, key=lambda p: p.time_s))
    )
    return MinuteResult(minute, points, stations, sources=tuple(about for _, about in sources))


def sky_of(recordings: Sequence[IqRecording], ring: Ring, settings: CorrelationSettings) -> Sky | None:
    """The aligned stations, or None if no two share a source."""
    if len(recordings) < 2:
        return None
    first = recordings[0]
    search = Search(first.seconds, first.samples.shape[1], first.grid_hz, settings.max_drift_m_s)
    fullest_first = sorted(recordings, key=lambda recording: -recording.held.sum())
    links = Linker(search, ring, settings.false_alarm_rate).links(fullest_first)
    return Sky.of(links, ring, settings.max_drift_m_s, settings.false_alarm_rate) if links else None


def _ring(recordings: Sequence[IqRecording], captures: Sequence[IqCapture], sites: Mapping[str, Site]) -> Ring:
    """With each station's configured place, or else the one in its files."""
    from_gps = {capture.station: capture.position for capture in captures}
    places = {}
    for recording in recordings:
        site = sites.get(recording.station, Site())
        if position := site.position or from_gps[recording.station]:
            late_s = recording.pps_delay_s - (site.hardware_delay_m or 0.0) / LIGHT_M_S
            places[recording.station] = Place(position, late_s)
    ring = Ring(places)
    return ring if places and ring.suits_delays(recordings[0].length / recordings[0].grid_hz) else Ring({})


def _offsets_hz(links: Links, order: Sequence[str]) -> dict[str, float]:
    """Against the first linked station in `order`."""
    offsets_hz = {r.station: float(np.mean(link.offsets) * r.grid_hz) for r, link in links.items()}
    origin_hz = next((offsets_hz[name] for name in order if name in offsets_hz), 0.0)
    return {name: offset_hz - origin_hz for name, offset_hz in offsets_hz.items()}


def _faults(
    station: str,
    captures: Sequence[IqCapture],
    recordings: Sequence[IqRecording],
    links: Links,
    strongest: Sequence[_Heard],
) -> set[str]:
    """A band may be empty, so a station lacks a signal only if others have one."""
    own = next((recording for recording in recordings if recording.station == station), None)
    found = {
        "no_signal": bool(links) and own not in links,
        "interferer": own is not None and own.line_share > _INTERFERER_SHARE,
        "different_rate": own is not None and own.grid_hz != own.native_hz,
        "settings_changed": len({settings_of(c) for c in captures if c.station == station}) > 1,
        "scatter": any(station in points.scattered for _, points, _ in strongest),
    }
    return {fault for fault, is_found in found.items() if is_found}
