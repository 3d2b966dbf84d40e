"""How the newest minutes fared on their way from records to points: of each target, and of all I,Q."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from geotdoa.center_service.correlation.results import StationMinute
from geotdoa.center_service.measurements.points import RawPoint
from geotdoa.center_service.monitoring.reception import signal_of
from geotdoa.center_service.monitoring.snapshot import FRESH_S, BandView, Correlation, Signal
from geotdoa.center_service.network.bands import iq_frequency_hz
from geotdoa.center_service.network.beam import BEAM
from geotdoa.center_service.store.reader import StoreReader
from geotdoa.center_service.store.records import StoredSource

Rows = dict[int, dict[str, StationMinute]]  # by minute and station

_LONGEST_CYCLE_S = 3600.0  # of a sweep


def correlation_of(
    store: StoreReader, target: str, stations: Collection[str], now_s: float, window_s: float
) -> Correlation:
    """Of a target's F-arrays."""
    flow = _without_signals(store, target, now_s)
    rows, span = _newest_rows(store, target, flow, now_s, window_s)
    return replace(flow, signals=_signals(stations, rows, list(store.raw_points(target, *span))))


def with_beam(
    flows: Mapping[str, Correlation], store: StoreReader, stations: Collection[str], now_s: float, cycle: int
) -> tuple[dict[str, Correlation], tuple[BandView, ...]]:
    """Add the flow of I,Q, and let it stand for each target that has no F-arrays as new. Also gives its bands.

    `cycle` is the minutes that the config's bands take. Stations that follow no schedule may take turns too.
    """
    beam = _without_signals(store, BEAM, now_s)
    cycle = max(cycle, store.count_beam_bands((beam.last_minute_s or 0) - _LONGEST_CYCLE_S))
    rows, span = _newest_rows(store, BEAM, beam, now_s, FRESH_S + 60 * (cycle - 1))
    sources = store.beam_sources(*span)
    # A band may be empty, so only the minutes with a source judge a station, and only a whole cycle the beam.
    strongest = [source for source in sources if source.source == 0]
    points = [point for source in strongest for point in store.points_of(source)]
    with_sources = {source.minute: rows[source.minute] for source in strongest}
    is_whole = len(rows) >= cycle and any(len(row) > 1 for row in rows.values())
    signals = _signals(stations, with_sources, points)
    result = {BEAM: replace(beam, signals=signals, is_unheard=is_whole and not sources)}
    for target, flow in flows.items():
        if (flow.last_minute_s or 0) < span[1] - FRESH_S:
            points = list(store.raw_points(target, *span))
            signals = _signals(stations, _rows_of(points), points)
            flow = replace(
                flow,
                last_minute_s=beam.last_minute_s,
                signals={name: replace(signal, strength=None) for name, signal in signals.items()},
                is_in_beam=True,
                is_unheard=is_whole and bool(sources) and not points,
            )
        result[target] = flow
    return result, _bands(sources)


def _without_signals(store: StoreReader, target: str, now_s: float) -> Correlation:
    backlog, minute = store.backlog(target), store.last_minute(target)
    delay_s = 0.0 if backlog.oldest_due_s is None else max(now_s - backlog.oldest_due_s, 0.0)
    return Correlation(backlog, delay_s, None if minute is None else minute * 60, {})


def _newest_rows(
    store: StoreReader, target: str, flow: Correlation, now_s: float, window_s: float
) -> tuple[Rows, tuple[float, float]]:
    """With their span, which is empty unless files are coming in. Arrival decides, so a replay counts too."""
    end_s = (flow.last_minute_s or 0) + 60
    if (
        flow.last_minute_s is None
        or now_s - store.activity(target, end_s - window_s, end_s).changed_s > window_s
    ):
        return {}, (0.0, 0.0)
    rows: Rows = defaultdict(dict)
    for minute, row in store.station_minutes(target, end_s - window_s, end_s):
        rows[minute][row.station] = row
    return rows, (end_s - window_s, end_s)


def _signals(stations: Collection[str], rows: Rows, points: Sequence[RawPoint]) -> dict[str, Signal]:
    present = {name for row in rows.values() for name in row}
    return {name: signal_of(name, rows, points) for name in stations if name in present}


def _rows_of(points: Sequence[RawPoint]) -> Rows:
    """For the stations that are in some points."""
    rows: Rows = defaultdict(dict)
    for point in points:
        for name in point.station, point.reference:
            rows[point.minute][name] = StationMinute(name, point.count, point.count, strength=0.0)
    return rows


def _bands(sources: Sequence[StoredSource]) -> tuple[BandView, ...]:
    newest = {source.band: source.minute for source in sources}
    bands = (
        BandView(
            iq_frequency_hz(band) or 0.0, tuple(s for s in sources if (s.band, s.minute) == (band, minute))
        )
        for band, minute in newest.items()
    )
    return tuple(sorted(bands, key=lambda band: band.frequency_hz))
