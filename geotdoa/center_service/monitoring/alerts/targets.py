"""The alerts about a target's orbits, the satellite itself, and its neighbours."""

from collections.abc import Iterator

from geotdoa.center_service.catalog.events_file import EVENTS_FILE
from geotdoa.center_service.catalog.screening_file import APPROACHES, Approach, probability_words
from geotdoa.center_service.identity.provenance import present_doubts
from geotdoa.center_service.monitoring.alerts.center import NO_POINTS
from geotdoa.center_service.monitoring.alerts.rules import HOUR_S, Cases, Rule, age_of_s, case, recent
from geotdoa.center_service.monitoring.snapshot import NewestOrbit, Snapshot
from geotdoa.center_service.store.records import Counter
from geotdoa.common.times import DAY_S, format_time


@Rule("DayWithoutOrbit", "critical", "15m", audience="admin")
def _day_without_orbit(snapshot: Snapshot) -> Cases:
    """The last day of {{ $labels.target }} has no orbit ({{ $labels.outcome }})."""
    cure = "Mend the cause; the day is fitted again when its data or its calibration changes."
    for name, target in snapshot.targets.items():
        if (day := target.last_day) and day.outcome not in ("good", "degraded"):
            advice = f"{day.day}: {day.reason.rstrip('.')}. {cure}"
            causes = NO_POINTS if day.outcome == "too_little_data" else ()
            yield case(advice, hidden_by=causes, target=name, outcome=day.outcome)


@Rule("FitsFailing", "warning", "15m", ("DayWithoutOrbit",), audience="admin")
def _fits_failing(snapshot: Snapshot) -> Cases:
    """A fit of {{ $labels.target }} crashed or ran out of time."""
    for name, target in snapshot.targets.items():
        if failed := target.kept.get("fit_failed"):
            what = f"Days that keep an older entry: {failed.days}. {failed.newest}: {failed.why.rstrip('.')}."
            yield case(f"{what} Check the log.", target=name)
        elif any(c.reason != "no_orbit" for c in recent(snapshot, Counter.FITS_FAILED, name, 6 * HOUR_S)):
            yield case("Fits crash or time out. Check the log and `pipeline.fit_timeout_s`.", target=name)


# While a new calibration works its way through the days, a day's refit may wait for that of the day before.
@Rule("EntriesKept", "warning", "30m", audience="admin")
def _entries_kept(snapshot: Snapshot) -> Cases:
    """An edit of the config would make {{ $value }} entries of {{ $labels.target }} worse."""
    cure = "Mend the config, or run `geotdoa-center versions --accept`."
    for name, target in snapshot.targets.items():
        if worse := target.kept.get("config"):
            what = f"Days whose refit is worse and waits: {worse.days}. {worse.newest}: {worse.why}"
            yield case(f"{what} {cure}", worse.days, target=name)


@Rule("OrbitStale", "critical", "1h", (*NO_POINTS, "DayWithoutOrbit", "FitsFailing"), audience="admin")
def _orbit_stale(snapshot: Snapshot) -> Cases:
    """There has been no new orbit of {{ $labels.target }} for over 36 hours."""
    limit_s = max(36 * HOUR_S, 30 * HOUR_S + snapshot.config.pipeline.publish_delay_s)
    # A new network gets as long for its first orbit.
    contacts_s = [station.first_contact_s for station in snapshot.stations.values() if station.first_contact_s]
    if age_of_s(snapshot, min(contacts_s, default=snapshot.now_s)) > limit_s and _is_catalog_readable(snapshot):
        for name, target in snapshot.targets.items():
            if not target.orbit or age_of_s(snapshot, target.orbit.data_end_s) > limit_s:
                yield case("No new orbit for 36 hours. Read the log, then restart the service.", target=name)


def _is_catalog_readable(snapshot: Snapshot) -> bool:
    return all(source != "catalog" for source, _ in snapshot.errors)


@Rule("StationSuspect", "warning", "15m", ("StationMisplaced",), audience="admin")
def _station_suspect(snapshot: Snapshot) -> Cases:
    """Station {{ $labels.station }} disagrees with the others on the orbit of {{ $labels.target }}."""
    cure = "Check its position and its GPS, and calibrate it again."
    for name, orbit in _orbits(snapshot):
        for station in orbit.suspects:
            yield case(f"It disagrees with the others on {name}. {cure}", station=station, target=name)


# After an outage with a burn in it, the first points are often in doubt.
@Rule("IdentityInDoubt", "warning", "1h", audience="operator")
def _identity_in_doubt(snapshot: Snapshot) -> Cases:
    """The satellite that is heard may not be {{ $labels.target }} ({{ $labels.kind }})."""
    for name, target in snapshot.targets.items():
        for finding in present_doubts(name, snapshot.config.target, target.account):
            yield case(str(finding), target=name, kind=finding.kind)


@Rule("OrbitDegraded", "warning", "15m", ("IdentityInDoubt",), audience="operator")
def _orbit_degraded(snapshot: Snapshot) -> Cases:
    """The newest orbit of {{ $labels.target }} is degraded."""
    has_ended = snapshot.earth_orientation and snapshot.earth_orientation.end_s < snapshot.now_s
    for name, orbit in _orbits(snapshot):
        # A suspect station, an ended Earth-orientation table and a jump have alerts of their own.
        others = [str(f) for f in orbit.degraded_by if not (f.station or (f.kind == "eop" and has_ended))]
        if orbit.summary.status == "degraded" and not orbit.is_jump and (others or not orbit.degraded_by):
            cause = (others or orbit.summary.warnings)[:1]
            yield case(" ".join([*cause, _read_report(snapshot, name, orbit)]), target=name)


@Rule("OrbitJump", "critical", "15m", audience="operator")
def _orbit_jump(snapshot: Snapshot) -> Cases:
    """The two newest orbits of {{ $labels.target }} are {{ printf "%.0f" $value }} sigma apart."""
    for name, orbit in _orbits(snapshot):
        # StationSuspect explains the jump if suspect stations are all else that degrades the orbit.
        suspects = [finding.station for finding in orbit.degraded_by if finding.kind != "overlap"]
        if orbit.is_jump and not (suspects and all(suspects)):
            what = f"It lies {orbit.overlap_m or 0:.0f} m from the orbit before it, so one of them is wrong."
            yield case(f"{what} {_read_report(snapshot, name, orbit)}", orbit.overlap_sigmas or 0, target=name)


@Rule("SatelliteOffSlot", "warning", "1h", audience="operator")
def _satellite_off_slot(snapshot: Snapshot) -> Cases:
    """{{ $labels.target }} is {{ printf "%.2f" $value }} degrees from the middle of its slot."""
    cure = "If it has moved, add a dated change of `longitude_deg`, and run `geotdoa-center plan`."
    for name, orbit in _orbits(snapshot):
        slot = snapshot.config.target[name].at(snapshot.now_s)
        if orbit.lon_deg is not None and (off_deg := abs(orbit.lon_deg - slot.longitude_deg)) > slot.box_deg:
            moving = [str(finding) for finding in orbit.summary.findings if finding.kind == "relocation"]
            yield case(
                next(iter(moving), f"It stands at {orbit.lon_deg:.3f} deg east. {cure}"), off_deg, target=name
            )


def _orbits(snapshot: Snapshot) -> Iterator[tuple[str, NewestOrbit]]:
    return ((name, target.orbit) for name, target in snapshot.targets.items() if target.orbit)


def _read_report(snapshot: Snapshot, name: str, orbit: NewestOrbit) -> str:
    return f"Read {snapshot.config.catalog_of(name) / orbit.day.isoformat() / 'report.html'}."


@Rule("CurrentOrbitStale", "warning", "15m", (*NO_POINTS, "FitsFailing", "OrbitStale"), audience="admin")
def _current_orbit_stale(snapshot: Snapshot) -> Cases:
    """The current orbit of {{ $labels.target }} is not being renewed, so a burn would go unseen."""
    for name, target in snapshot.targets.items() if _is_catalog_readable(snapshot) else ():
        if (now := target.current) and age_of_s(snapshot, now.data_end_s) > snapshot.config.current.stale_s:
            what = f"Its data end at {format_time(round(now.data_end_s))}." if now.summary else "There is none."
            why = f"The last try: {now.failure.rstrip('.')}." if now.failure else "Read the log."
            yield case(f"{what} {why}", target=name)


@Rule("NewBurn", "warning", audience="operator")
def _new_burn(snapshot: Snapshot) -> Cases:
    """{{ $labels.target }} has burned outside its routine, by about {{ printf "%.2f" $value }} m/s."""
    for name, target in snapshot.targets.items():
        if (burn := target.burn) and age_of_s(snapshot, burn.announced_s) <= 2 * HOUR_S:
            what = f"A {burn.status} burn of {burn.dv_m_s:.3f} m/s at {format_time(burn.time_s)}."
            yield case(f"{what} {_tell_operator(snapshot, name)}", burn.dv_m_s, target=name)


@Rule("OffPrediction", "warning", "2m", ("NewBurn",), audience="operator")
def _off_prediction(snapshot: Snapshot) -> Cases:
    """{{ $labels.target }} has left its predicted orbit, and no burn has been found yet."""
    cure = "Until a fit finds the cause, the current orbit may be worse than it states."
    for name, target in snapshot.targets.items():
        if target.current and target.current.is_departure_news:
            yield case(f"Its points left the prediction, and no one station explains it. {cure}", target=name)


@Rule("BoxExitSoon", "warning", "1h", audience="operator")
def _box_exit_soon(snapshot: Snapshot) -> Cases:
    """{{ $labels.target }} is about to leave its box, or has left it."""
    within_s = snapshot.config.current.alert_box_days * DAY_S
    for name, target in snapshot.targets.items() if within_s else ():
        if target.current and (exit_s := target.current.box_exit_s) and exit_s < snapshot.now_s + within_s:
            what = f"Unless it burns, it is outside its box from {format_time(exit_s)}."
            yield case(f"{what} {_tell_operator(snapshot, name)}", target=name)


def _tell_operator(snapshot: Snapshot, name: str) -> str:
    return f"Tell the operator; see {snapshot.config.catalog_of(name) / EVENTS_FILE}."


@Rule("CloseApproach", "critical", audience="operator")
def _close_approach(snapshot: Snapshot) -> Cases:
    """{{ $labels.other }} will come within {{ printf "%.0f" $value }} m of {{ $labels.target }}."""
    page = snapshot.config.catalog_dir / APPROACHES / "index.html"
    for name, others in snapshot.screening.gravest.items() if snapshot.screening else ():
        for other, near in others.items():
            is_shown = name in snapshot.targets or other in snapshot.targets  # two targets make only one pair
            if is_shown and snapshot.config.approaches.is_close(near):
                advice = f"{other} comes within {_pass_words(near)} Read {page}."
                yield case(advice, near.distance_m, target=name, other=other)


def _pass_words(near: Approach) -> str:
    words = f"{near.distance_m:.0f} m at {format_time(round(near.time_s))}, sigma {near.sigma_m:.0f} m"
    if near.probability is None:
        return f"{words}."
    without = f"or {near.least_sigma_m:.0f} m if neither burns"
    return f"{words}, {without}. The probability of collision is {probability_words(near.probability)}."


@Rule("ScreeningFailing", "warning", "15m", audience="operator")
def _screening_failing(snapshot: Snapshot) -> Cases:
    """Some satellites are not screened for close approaches."""
    if snapshot.screening and snapshot.screening.failures:
        yield case(" ".join(snapshot.screening.failures))


@Rule("OutsideOrbitProblem", "warning", "15m", audience="operator")
def _outside_orbit_problem(snapshot: Snapshot) -> Cases:
    """The outside orbit {{ $labels.file }} has a problem ({{ $labels.problem }})."""
    for file, problems in snapshot.screening.outside_problems.items() if snapshot.screening else ():
        for problem, advice in problems.items():
            yield case(advice, file=file, problem=problem)
