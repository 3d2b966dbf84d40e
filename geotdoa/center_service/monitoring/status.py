"""A snapshot as text for a terminal."""

import math
import textwrap
from collections.abc import Iterator, Sequence

from geotdoa.center_service.identity.provenance import heard_words
from geotdoa.center_service.monitoring.alerts import all_alerts
from geotdoa.center_service.monitoring.alerts.rules import Alert
from geotdoa.center_service.monitoring.snapshot import NewestOrbit, Snapshot, TargetView
from geotdoa.center_service.quiet_log import printable
from geotdoa.center_service.store.records import Counter
from geotdoa.common.times import DAY_S, day_of, format_time

_WIDTH = 100
_HEADER = "station,last data,last contact,strength,yield,scatter,unsent,accepted,rejected,state"
# The table shows the first of these that holds for a station, even if another alert hides it.
_STATES = {
    "StationLoginFailing": "login fails",
    "StationNeverHeard": "never heard",
    "StationSilent": "silent",
    "StationNoData": "no data",
    "StationNotCorrelating": "not correlating",
    "StationCannotHear": "cannot hear",
    "FilesRejected": "files rejected",
}


def status_text(snapshot: Snapshot, found: Sequence[Alert]) -> str:
    sections = [_center(snapshot), _stations(snapshot), _beam(snapshot)]
    sections += [*(_target(snapshot, name) for name in snapshot.targets), _unassigned(snapshot)]
    sections.append(_alert_lines(found))
    return "\n\n".join(filter(None, ("\n".join(map(printable, lines)) for lines in sections)))


def _center(snapshot: Snapshot) -> Iterator[str]:
    yield f"center {snapshot.config.data_dir} at {format_time(round(snapshot.now_s))}"
    if disk := snapshot.disk:
        yield _item("disk", f"{disk.free_bytes / 1e9:.1f} GB free of {disk.size_bytes / 1e9:.1f} GB")
    if disk and (stored := snapshot.stored):
        strangers = _total(snapshot, Counter.FILES_REJECTED, "")
        yield _item(
            "files",
            f"{stored.archive_bytes / 1e9:.1f} GB archived, {disk.inbox_files} in the inbox"
            + f", {strangers} rejected from no known station" * bool(strangers),
        )
    if backup := snapshot.backup:
        yield _item("backup", _ago(snapshot, backup.done_s or None))
    if beam := snapshot.config.beam:
        count, listed_hz = len(snapshot.config.bands_hz(snapshot.now_s)), beam.at(snapshot.now_s).bands_hz
        bands = ", ".join(f"{hz / 1e6:g} MHz" for hz in sorted(listed_hz)) or f"a sweep of {count} bands"
        yield _item("beam", f"I,Q at {beam.longitude_deg:g} deg east, in {bands}")
    for name, station in snapshot.config.station.items():
        if station.retired and station.is_retired(snapshot.now_s):
            yield _item("retired", f"{name}, since {station.retired.date()}")
    if earth := snapshot.earth_orientation:
        measured = "" if earth.measured_end_s is None else f"measured to {day_of(earth.measured_end_s)}, "
        yield _item("Earth data", f"{measured}predicted to {day_of(earth.end_s)}")


def _stations(snapshot: Snapshot) -> Iterator[str]:
    states = {a.subject: _STATES[a.name] for a in reversed(all_alerts(snapshot)) if a.name in _STATES}
    rows = [_HEADER.split(","), *(_station(snapshot, name, states.get(name)) for name in snapshot.stations)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows if snapshot.stations else ():
        yield "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()


def _station(snapshot: Snapshot, name: str, state: str | None) -> tuple[str, ...]:
    station = snapshot.stations[name]
    flows = (view.correlation for view in snapshot.flows.values() if view.correlation)
    signals = [flow.signals[name] for flow in flows if name in flow.signals and not flow.is_in_beam]
    signal = min(signals, key=lambda signal: signal.yield_ratio, default=None)  # the signal of its worst target
    codes = [*(station.health.problems if station.health else ()), *(f for s in signals for f in s.faults)]
    return (
        name,
        _ago(snapshot, station.last_data_s),
        _ago(snapshot, station.last_contact_s),
        _number(signal.strength if signal else None, "{:.1f}"),
        _number(signal.yield_ratio if signal else None, "{:.0%}"),
        _number(signal.scatter_m if signal else None, "{:.1f} m"),
        _number(station.health.values.get("backlog_files") if station.health else None, "{:.0f}"),
        str(_total(snapshot, Counter.FILES_ACCEPTED, name)),
        str(_total(snapshot, Counter.FILES_REJECTED, name)),
        ", ".join(dict.fromkeys(filter(None, [state, *codes]))) or "ok",
    )


def _total(snapshot: Snapshot, counter: Counter, station: str) -> int:
    counts = snapshot.stored.counts.values() if snapshot.stored else ()
    return sum(c.value for c in counts if (c.counter, c.subject) == (counter, station))


def _correlation(snapshot: Snapshot, view: TargetView) -> Iterator[str]:
    if flow := view.correlation:
        yield _item(
            "correlation",
            f"{view.stations_used} stations in use, {flow.backlog.waiting} minutes waiting, "
            f"last done: {_ago(snapshot, flow.last_minute_s)}",
        )


def _beam(snapshot: Snapshot) -> Iterator[str]:
    if not snapshot.beam:
        return
    yield "I,Q"
    yield from _correlation(snapshot, snapshot.beam)
    signals = snapshot.beam.signals.items()
    if offsets := [f"{name} {s.offset_hz / 1e3:+.0f}" for name, s in signals if s.offset_hz is not None]:
        yield _item("LNBs, kHz", ", ".join(offsets))
    for band in snapshot.bands:
        sources = (f"{source.target or 'unassigned'} {source.level_db:+.0f} dB" for source in band.sources)
        yield _item(f"{band.frequency_hz / 1e6:.9g} MHz", ", ".join(sources))


def _target(snapshot: Snapshot, name: str) -> Iterator[str]:
    target = snapshot.targets[name]
    yield f"target {name}"
    yield from _correlation(snapshot, target)
    if carrier := target.carrier:
        yield _item("carrier", f"{carrier.frequency_hz / 1e6:g} MHz" + ", a spare" * carrier.is_spare)
    if carrier and carrier.last_move:
        yield _item("moves", f"{carrier.move_count}, the last {carrier.last_move}")
    for station, view in snapshot.stations.items() if len(snapshot.config.target) > 1 else ():
        if name in view.unheard:
            yield _item("station", f"{station} cannot hear it: {view.unheard[name]}")
        elif (signal := target.signals.get(station)) and signal.strength is not None:
            figures = f"strength {signal.strength:.1f}", f"yield {signal.yield_ratio:.0%}", *signal.faults
            yield _item("station", f"{station}: {', '.join(figures)}")
    day = target.last_day
    yield _item("last day", f"{day.day}: {day.outcome.replace('_', ' ')}" if day else "none is over yet")
    yield from _orbit(snapshot, target.orbit) if target.orbit else [_item("orbit", "none")]
    if (current := target.current) and current.summary:
        age, sigma = _ago(snapshot, current.data_end_s), _number(current.sigma_m, "{:.0f} m")
        yield _item("current", f"{current.summary.status}, data ends {age}, sigma now {sigma}")


def _unassigned(snapshot: Snapshot) -> Iterator[str]:
    if snapshot.unassigned:
        yield "unassigned sources (add a [target.NAME] with its longitude_deg to track one)"
    for each in snapshot.unassigned:
        yield _item(f"{each.longitude_deg:.3f} deg", heard_words(each))


def _orbit(snapshot: Snapshot, orbit: NewestOrbit) -> Iterator[str]:
    summary = orbit.summary
    sigmas = "/".join(f"{sigma_m:.0f}" for sigma_m in summary.sigma_rtn_m or ())
    yield _item(
        "orbit",
        f"{orbit.day}, {summary.status}, data ends {_ago(snapshot, orbit.data_end_s)}, sigma R/T/N {sigmas} m, "
        f"residuals {_number(summary.residual_rms_m, '{:.2f} m')}",
    )
    drift = f", drift {summary.box.drift_deg_per_day:+.4f} deg/day" if summary.box else ""
    if orbit.lon_deg is None:
        yield _item("satellite", "unknown: no orbit has data of the last 24 hours")
    else:
        yield _item("satellite", f"longitude {orbit.lon_deg:.4f} deg, latitude {orbit.lat_deg:+.4f} deg{drift}")
    yield _item("identity", summary.identity)
    for burn in orbit.burns[-1:]:
        last = f"{math.hypot(*burn.dv_rtn_m_s):.3f} m/s at {format_time(round(burn.time_s))}"
        yield _item(
            "burns", f"{len(orbit.burns)} in the arc, the last {last}" + ", provisional" * burn.provisional
        )


def _alert_lines(found: Sequence[Alert]) -> Iterator[str]:
    if not found:
        yield "Nothing needs attention."
        return
    yield "Needs attention (each name has a section in runbook.md):"
    for name, subject, advice in dict.fromkeys((alert.name, alert.subject, alert.advice) for alert in found):
        yield f"  {name} {subject}".rstrip()
        lines = textwrap.wrap(advice, _WIDTH - 4, break_long_words=False, break_on_hyphens=False)
        yield from (f"    {line}" for line in lines)


def _item(name: str, text: str) -> str:
    return f"  {name:<13}{text}"


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else form.format(value)


def _ago(snapshot: Snapshot, time_s: float | None) -> str:
    if time_s is None:
        return "never"
    age_s = max(snapshot.now_s - time_s, 0)
    size_s, unit = next((u for u in ((DAY_S, "d"), (3600, "h"), (60, "min")) if age_s >= 2 * u[0]), (1, "s"))
    return f"{age_s // size_s:.0f} {unit} ago"
