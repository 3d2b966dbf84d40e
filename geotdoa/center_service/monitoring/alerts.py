"""What in a snapshot needs attention, under the names of the alert rules.

The limits, and which cause hides which effect, are those of packaging/prometheus/geotdoa.rules.yml; a test
holds the two together. The rules also wait out short faults, and a few need a history that a snapshot lacks.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from geotdoa.center_service.catalog.events_file import EVENTS_FILE
from geotdoa.center_service.catalog.screening_file import APPROACHES
from geotdoa.center_service.correlation.results import FAULTS
from geotdoa.center_service.ingest.checks import REASONS
from geotdoa.center_service.monitoring.snapshot import MIN_YIELD, NewestOrbit, Signal, Snapshot
from geotdoa.center_service.network.hearing import OBSTACLES
from geotdoa.center_service.store.folders import ARCHIVE, INBOX, REJECTED
from geotdoa.center_service.store.records import Count, Counter
from geotdoa.common.health import PROBLEMS
from geotdoa.common.times import DAY_S, day_of, format_time

_HOUR_S = 3600.0
_SILENT_S = 900.0
_STALE_ORBIT_S = 36 * _HOUR_S
_MAX_LNB_OFFSET_HZ = 4e6
_NEW_BURN_S = 2 * _HOUR_S
_STOP_ALL_FITS = ("FitsFailing", "OrbitStale")
_HARMLESS_FAULTS = ("different_rate", "settings_changed")


@dataclass(frozen=True)
class Alert:
    name: str  # of the alert, and of its section in the runbook
    subject: str  # a station, a target, or nothing for the center
    advice: str  # what is wrong, and the cure


def active_alerts(snapshot: Snapshot, is_running: bool = True) -> list[Alert]:
    """Causes come first, and what merely follows from one is left out."""
    outage = next(_outages(snapshot, is_running), None)
    found = [*filter(None, [outage]), *_center(snapshot), *_certificate(snapshot)]
    if snapshot.config_fault and is_running:
        found.append(Alert("ConfigNotLoaded", "", snapshot.config_fault))
    if not outage:
        found += _rejections(snapshot, "")
        for name in snapshot.stations:
            found += station_alerts(snapshot, name)
    found += _device_warnings(snapshot)
    found += _misplaced(snapshot)
    for name in snapshot.targets:
        flow = list(_data_flow(snapshot, name, bool(outage)))
        causes = [*flow, *_catalog(snapshot, name, is_starved=bool(outage or flow))]
        is_explained = bool(outage or flow) or any(alert.name in _STOP_ALL_FITS for alert in causes)
        found += [*causes, *_current(snapshot, name, is_explained), *_news(snapshot, name)]
    return [*found, *_approaches(snapshot)]


def _recent(snapshot: Snapshot, counter: Counter, subject: str, within_s: float) -> list[Count]:
    counts = snapshot.stored.counts.values() if snapshot.stored else ()
    since_s = snapshot.now_s - within_s
    return [c for c in counts if (c.counter, c.subject) == (counter, subject) and c.changed_s > since_s]


def _is_older(snapshot: Snapshot, time_s: float | None, age_s: float) -> bool:
    return time_s is None or snapshot.now_s - time_s > age_s


# The center


def _outages(snapshot: Snapshot, is_running: bool) -> Iterator[Alert]:
    if snapshot.disk and snapshot.disk.is_full:
        yield Alert("DiskFull", "", f"Uploads are refused. Free space in {snapshot.config.data_dir}.")
    if not is_running:
        cure = "Start it with `systemctl start geotdoa-center`, or run `geotdoa-center serve`."
        yield Alert("CenterDown", "", f"The service is not running. {cure}")
    stations = snapshot.stations.values()
    if stations and all(_is_older(snapshot, station.last_data_s, _SILENT_S) for station in stations):
        cure = "Check `ftp.listen`, the firewall with the passive ports, and this machine's clock."
        yield Alert("NetworkSilent", "", f"No station sends records. {cure}")


def _center(snapshot: Snapshot) -> Iterator[Alert]:
    config, disk, now_s = snapshot.config, snapshot.disk, snapshot.now_s
    if early := [
        name for name in snapshot.stations if _recent(snapshot, Counter.FILES_PUT_OFF, name, _SILENT_S)
    ]:
        cure = "Set this machine's clock; if that is right, check the station's GPS."
        yield Alert("ClockBehind", "", f"Files of {', '.join(early)} are from the future, and wait. {cure}")
    for _, message in snapshot.errors:
        yield Alert("CenterCannotRead", "", message)
    if disk and not disk.is_full:
        limits = {
            count.reason
            for folder in (ARCHIVE, REJECTED)
            for count in _recent(snapshot, Counter.FILES_DELETED, folder, 6 * _HOUR_S)
        }
        if disk.free_bytes < config.retention.keep_free_gb * 1e9 or limits & {"disk", "unused", "failed"}:
            yield Alert("DiskLow", "", "Files are being deleted for room. Add space, or lower `retention`.")
        if disk.inbox_wait_s > 2 * _HOUR_S:
            cure = "Let the service's user read and delete them."
            yield Alert("InboxStuck", "", f"Files stay in {config.data_dir / INBOX}. {cure}")
    if earth := snapshot.earth_orientation:
        measured_s = now_s if earth.measured_end_s is None else earth.measured_end_s
        if now_s - measured_s > 180 * DAY_S or earth.end_s - now_s < 30 * DAY_S:
            cure = "Run `geotdoa-center iers`, and enable `geotdoa-iers.timer` to keep it new."
            yield Alert("EarthOrientationStale", "", f"It is old, and ends on {day_of(earth.end_s)}. {cure}")


def _certificate(snapshot: Snapshot) -> Iterator[Alert]:
    if state := snapshot.certificate:
        if state.fault:
            yield Alert("CertificateNotLoaded", "", f"The old one stays in use. {state.fault}.")
        if state.expires_s - snapshot.now_s < 14 * DAY_S:
            yield Alert(
                "CertificateExpiring", "", f"The one in use ends on {day_of(state.expires_s)}. Renew it."
            )


def _rejections(snapshot: Snapshot, station: str) -> Iterator[Alert]:
    for count in _recent(snapshot, Counter.FILES_REJECTED, station, _HOUR_S):
        folder = snapshot.config.data_dir / REJECTED / count.reason
        yield Alert("FilesRejected", station, f"{REASONS.get(count.reason, '')} Read the notes in {folder}.")


# The stations


def station_alerts(snapshot: Snapshot, name: str) -> list[Alert]:
    """The gravest thing that is wrong with a station, its rejected files, and its unheard targets."""
    rejections = list(_rejections(snapshot, name))
    gravest = _absence(snapshot, name) or (None if rejections else _poor_data(snapshot, name))
    cure = "Mend that, or leave it out of the station's `targets`."
    unheard = [
        Alert("StationCannotHear", name, f"{target}: {OBSTACLES[cause]} {cure}")
        for target, cause in snapshot.stations[name].unheard.items()
    ]
    return [*filter(None, [gravest]), *rejections, *unheard]


def _absence(snapshot: Snapshot, name: str) -> Alert | None:
    contact_s = snapshot.stations[name].last_contact_s
    for failed in _recent(snapshot, Counter.LOGINS_FAILED, name, _SILENT_S):
        if contact_s is None or failed.changed_s > contact_s:
            what = f"Its last login failed, as {failed.value} have in all."
            return Alert("StationLoginFailing", name, f"{what} Copy its secret to it again.")
    if not _is_older(snapshot, contact_s, _SILENT_S):
        return None
    if contact_s is None:
        return Alert("StationNeverHeard", name, "It has never logged in. Run `geotdoa-station check` there.")
    return Alert("StationSilent", name, "It no longer logs in. Check its power and its link.")


def _poor_data(snapshot: Snapshot, name: str) -> Alert | None:
    station = snapshot.stations[name]
    problems = station.health.problems if station.health else {}
    told = [f"{code}{f' ({detail})' if detail else ''}: {PROBLEMS[code]}" for code, detail in problems.items()]
    if _is_older(snapshot, station.last_data_s, _SILENT_S):
        cause = told or ["Run `geotdoa-station check` there."]
        return Alert("StationNoData", name, " ".join(["It logs in, but sends no new records.", *cause]))
    recorded = list(_signals_of(snapshot, name))
    alive = [(target, signal) for target, signal in recorded if not _is_signal_lost(snapshot, target)]
    if recorded and not alive:
        return None
    signals = [(target, signal) for target, signal in alive if target not in station.unheard]
    faults = [f"{code}: {FAULTS[code]}." for code in _lasting_faults(signal for _, signal in signals)]
    for target, signal in signals:
        if signal.yield_ratio < MIN_YIELD and len(snapshot.targets[target].signals) > 1:
            cause = [*told, *faults] or ["Look at its files with `geotdoa-center inspect`."]
            what = f"Only {signal.yield_ratio:.0%} of its records of {target} are used."
            return Alert("StationNotCorrelating", name, " ".join([what, *cause]))
    if told:
        return Alert("StationProblem", name, " ".join([*told, *faults]))
    return Alert("StationFault", name, " ".join(faults)) if faults else None


def _signals_of(snapshot: Snapshot, name: str) -> Iterator[tuple[str, Signal]]:
    return ((target, view.signals[name]) for target, view in snapshot.targets.items() if name in view.signals)


def _lasting_faults(signals: Iterable[Signal]) -> list[str]:
    lasting = {code for signal in signals for code, share in signal.faults.items() if share > 0.5}
    return [code for code in FAULTS if code in lasting and code not in _HARMLESS_FAULTS]


def _device_warnings(snapshot: Snapshot) -> Iterator[Alert]:
    for name, station in snapshot.stations.items():
        if station.health is None:
            continue
        if "spoofing" in station.health.gps_alarms:
            cure = "It keeps no records meanwhile, but earlier ones may be wrong. Tell the operator."
            yield Alert("StationGpsSpoofed", name, f"Its GPS receiver sees spoofing. {cure}")
        if "jamming" in station.health.gps_alarms:
            cure = "Move its antenna away from USB 3 cables and transmitters."
            yield Alert("StationGpsJammed", name, f"Its GPS receiver is being jammed. {cure}")
        if abs(offset_hz := station.health.values.get("lnb_offset_hertz", 0.0)) > _MAX_LNB_OFFSET_HZ:
            cure = "Add that to its `radio.lnb_oscillator_hz`, or replace the LNB."
            yield Alert("StationLnbOffset", name, f"Its LNB is {offset_hz / 1e6:+.1f} MHz off. {cure}")


def _misplaced(snapshot: Snapshot) -> Iterator[Alert]:
    for name, station in snapshot.stations.items():
        if (offset_m := station.position_offset_m or 0.0) > snapshot.config.pipeline.position_tolerance_m:
            cure = "Correct the config, or add a dated change if it moved."
            yield Alert("StationMisplaced", name, f"Its GPS is {offset_m:.0f} m from its position. {cure}")


# The targets


def _is_signal_lost(snapshot: Snapshot, name: str) -> bool:
    target = snapshot.targets[name]
    return len(target.signals) > 1 and target.stations_used == 0


def _data_flow(snapshot: Snapshot, name: str, is_outage: bool) -> Iterator[Alert]:
    """The first thing that keeps a target's records from becoming a day of normal points."""
    target, needed = snapshot.targets[name], snapshot.config.pipeline.min_stations
    if target.correlation is None or is_outage:
        return
    if _recent(snapshot, Counter.MINUTES_FAILED, name, _HOUR_S):
        yield Alert("CorrelatorFailing", name, "It gave up on some minutes. The log says why.")
    elif target.correlation.delay_s > _SILENT_S:
        waiting = target.correlation.backlog.waiting
        yield Alert("CorrelatorBehind", name, f"{waiting} minutes wait. Check the load and `pipeline.workers`.")
    elif _is_signal_lost(snapshot, name):
        cure = "Check that the transponder is on the air, and the PPS delays with `geotdoa-center plan`."
        yield Alert("SignalLost", name, f"No two stations correlate. {cure}")
    elif target.stations_used < needed:
        what = f"{target.stations_used} stations give points, and a day needs {needed}."
        yield Alert("TooFewStations", name, f"{what} Bring stations back, or lower `pipeline.min_stations`.")


def _catalog(snapshot: Snapshot, name: str, is_starved: bool) -> Iterator[Alert]:
    day, orbit, kept = (
        snapshot.targets[name].last_day,
        snapshot.targets[name].orbit,
        snapshot.targets[name].kept,
    )
    if _recent(snapshot, Counter.MINUTES_TOO_LATE, name, _HOUR_S):
        yield Alert("FilesTooLate", name, "Their partners were already deleted. Raise the `retention` limits.")
    heard_s = min((s.first_contact_s for s in snapshot.stations.values() if s.first_contact_s), default=None)
    is_overdue = heard_s and _is_older(snapshot, max(heard_s, orbit.data_end_s if orbit else 0), _STALE_ORBIT_S)
    if day and (
        day.outcome in ("failed", "fit_failed") or (day.outcome == "too_little_data" and not is_starved)
    ):
        cure = "Mend the cause; the day is fitted again when its data or its calibration changes."
        yield Alert("DayWithoutOrbit", name, f"{day.day}: {day.reason.rstrip('.')}. {cure}")
    elif failed := kept.get("fit_failed"):
        what = f"Days that keep an older entry: {failed.days}. {failed.newest}: {failed.why.rstrip('.')}."
        yield Alert("FitsFailing", name, f"{what} Check the log.")
    elif any(count.reason != "no_orbit" for count in _recent(snapshot, Counter.FITS_FAILED, name, 6 * _HOUR_S)):
        yield Alert("FitsFailing", name, "Fits crash or time out. Check the log and `pipeline.fit_timeout_s`.")
    elif is_overdue and not is_starved and not any(source == "catalog" for source, _ in snapshot.errors):
        yield Alert("OrbitStale", name, "No new orbit for 36 hours. Read the log, then restart the service.")
    if worse := kept.get("config"):
        what = f"Days whose refit is worse and waits: {worse.days}. {worse.newest}: {worse.why}"
        yield Alert("EntriesKept", name, f"{what} Mend the config, or run `geotdoa-center versions --accept`.")
    if orbit:
        yield from _orbit(snapshot, name, orbit)


def _orbit(snapshot: Snapshot, name: str, orbit: NewestOrbit) -> Iterator[Alert]:
    summary, slot = orbit.summary, snapshot.config.target[name].at(snapshot.now_s)
    report = f"Read {snapshot.config.catalog_of(name) / orbit.day.isoformat() / 'report.html'}."
    misplaced = {finding.subject for finding in _misplaced(snapshot)}
    for station in orbit.suspects:
        if station not in misplaced:
            cure = "Check its position and its GPS, and calibrate it again."
            yield Alert("StationSuspect", station, f"It disagrees with the others on {name}. {cure}")
    earth = snapshot.earth_orientation
    has_ended = earth and earth.end_s < snapshot.now_s
    # A suspect station and an ended Earth-orientation table have alerts of their own.
    others = [f for f in orbit.degraded_by if not (f.station or (f.kind == "eop" and has_ended))]
    is_explained = orbit.degraded_by and not others
    blamed = [bool(f.station) for f in orbit.degraded_by if f.kind != "overlap"]
    if summary.status == "degraded" and not is_explained and not orbit.is_jump:
        causes = [finding.text for finding in others]
        yield Alert("OrbitDegraded", name, " ".join([*(causes or summary.warnings)[:1], report]))
    elif orbit.is_jump and not (blamed and all(blamed)):
        what = f"It lies {orbit.overlap_m:.0f} m from the orbit before it, so one of them is wrong."
        yield Alert("OrbitJump", name, f"{what} {report}")
    if orbit.lon_deg is not None and abs(orbit.lon_deg - slot.longitude_deg) > slot.box_deg:
        cure = "If it has moved, add a dated change of `longitude_deg`, and run `geotdoa-center plan`."
        yield Alert("SatelliteOffSlot", name, f"It stands at {orbit.lon_deg:.3f} deg east. {cure}")


def _current(snapshot: Snapshot, name: str, is_explained: bool) -> Iterator[Alert]:
    current = snapshot.targets[name].current
    is_explained |= any(source == "catalog" for source, _ in snapshot.errors)
    if (
        current
        and not is_explained
        and _is_older(snapshot, current.data_end_s, snapshot.config.current.stale_s)
    ):
        what = (
            f"Its data end at {format_time(round(current.data_end_s))}."
            if current.summary
            else "There is none."
        )
        why = f"The last try: {current.failure.rstrip('.')}." if current.failure else "Read the log."
        yield Alert("CurrentOrbitStale", name, f"{what} {why}")


def _news(snapshot: Snapshot, name: str) -> Iterator[Alert]:
    """Of the satellite itself."""
    current, burn = snapshot.targets[name].current, snapshot.targets[name].burn
    events = f"Tell the operator; see {snapshot.config.catalog_of(name) / EVENTS_FILE}."
    if burn and not _is_older(snapshot, burn.announced_s, _NEW_BURN_S):
        what = f"A {burn.status} burn of {burn.dv_m_s:.3f} m/s at {format_time(burn.time_s)}."
        yield Alert("NewBurn", name, f"{what} {events}")
    elif current and not _is_older(snapshot, current.departed_s, _HOUR_S):
        cure = "Until a fit finds the cause, the current orbit may be worse than it states."
        yield Alert(
            "OffPrediction", name, f"Its points left the prediction, and no one station explains it. {cure}"
        )
    within_s = snapshot.config.current.alert_box_days * DAY_S
    if current and current.box_exit_s and within_s and current.box_exit_s < snapshot.now_s + within_s:
        what = f"Unless it burns, it is outside its box from {format_time(current.box_exit_s)}."
        yield Alert("BoxExitSoon", name, f"{what} {events}")


def _approaches(snapshot: Snapshot) -> Iterator[Alert]:
    if not (screening := snapshot.screening):
        return
    page = f"Read {snapshot.config.catalog_dir / APPROACHES / 'index.html'}."
    for name, others in screening.closest.items():
        for other, approach in others.items():
            is_shown = name in snapshot.targets or other in snapshot.targets  # two targets make only one pair
            if is_shown and approach.distance_m < snapshot.config.approaches.alert_distance_m:
                what = f"{other} comes within {approach.distance_m:.0f} m, sigma {approach.sigma_m:.0f} m"
                yield Alert("CloseApproach", name, f"{what}, at {format_time(round(approach.time_s))}. {page}")
    if screening.failures:
        yield Alert("ScreeningFailing", "", " ".join(screening.failures))
    for problems in screening.outside_problems.values():
        for advice in problems.values():
            yield Alert("OutsideOrbitProblem", "", advice)
