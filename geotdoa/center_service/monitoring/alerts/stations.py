"""The alerts about one station."""

from collections.abc import Iterable, Iterator

from geotdoa.center_service.correlation.results import FAULTS
from geotdoa.center_service.ingest.checks import REASONS
from geotdoa.center_service.monitoring.alerts.center import (
    OUTAGE,
    SILENT_S,
    is_signal_lost,
    sends_nothing,
)
from geotdoa.center_service.monitoring.alerts.rules import HOUR_S, STRANGER, Cases, Rule, age_of_s, case, recent
from geotdoa.center_service.monitoring.snapshot import MIN_YIELD, Signal, Snapshot, StationView
from geotdoa.center_service.network.beam import BEAM
from geotdoa.center_service.network.hearing import OBSTACLES
from geotdoa.center_service.store.folders import REJECTED
from geotdoa.center_service.store.records import Counter
from geotdoa.common.health import PROBLEMS, Health

_LASTING_SHARE = 0.5  # of a station's minutes, above which a fault is reported
_HARMLESS_FAULTS = ("different_rate", "settings_changed")
_NO_RECORDS = (*OUTAGE, "StationSilent", "FilesRejected", "StationNoData")
_CAUSES = """
{{ $of := printf "instance=%q, station=%q" $labels.instance $labels.station -}}
{{ $problems := printf "geotdoa_station_problem{%s} == 1" $of -}}
{{ $faults := printf "max by (fault) (geotdoa_correlation_fault_ratio{%s}) > SHARE" $of -}}
{{ range query $problems | sortByLabel "problem" }}[{{ .Labels.problem }}]{{ end -}}
{{ range query $faults | sortByLabel "fault" }}[{{ .Labels.fault }}]{{ end }}
""".replace("SHARE", str(_LASTING_SHARE))


# Prometheus also waits until the station has been away for long, since a stranger may be guessing its password.
@Rule("StationLoginFailing", "warning", "15m", OUTAGE, expr=f"%s > {SILENT_S}", audience="admin")
def _station_login_failing(snapshot: Snapshot) -> Cases:
    """Station {{ $labels.station }} logs in with a wrong password."""
    for name, station in snapshot.stations.items():
        for failed in recent(snapshot, Counter.LOGINS_FAILED, name, SILENT_S):
            if failed.changed_s > (station.last_contact_s or 0):
                advice = f"Its last login failed, as {failed.value} have in all. Copy its secret to it again."
                yield case(advice, age_of_s(snapshot, station.last_contact_s), station=name)


@Rule("StationNeverHeard", "warning", "1h", (*OUTAGE, "StationLoginFailing"), audience="admin")
def _station_never_heard(snapshot: Snapshot) -> Cases:
    """Station {{ $labels.station }} is in the config, but has never logged in."""
    for name, station in snapshot.stations.items():
        if station.last_contact_s is None:
            yield case("It has never logged in. Run `geotdoa-station check` there.", station=name)


@Rule("StationSilent", "warning", "15m", (*OUTAGE, "StationLoginFailing"), audience="admin")
def _station_silent(snapshot: Snapshot) -> Cases:
    """Station {{ $labels.station }} has been silent for {{ $value | humanizeDuration }}."""
    for name, station in snapshot.stations.items():
        if station.last_contact_s and (age_s := age_of_s(snapshot, station.last_contact_s)) > SILENT_S:
            yield case("It no longer logs in. Check its power and its link.", age_s, station=name)


# It waits for longer than NetworkSilent takes to begin, since a wrong clock at the center rejects all files.
@Rule("FilesRejected", "warning", "20m", OUTAGE, audience="admin")
def _files_rejected(snapshot: Snapshot) -> Cases:
    """Files of {{ $labels.station }} were rejected as {{ $labels.reason }}."""
    for name in ("", *snapshot.stations):
        for count in recent(snapshot, Counter.FILES_REJECTED, name, HOUR_S):
            folder = snapshot.config.data_dir / REJECTED / count.reason
            advice = f"{REASONS.get(count.reason, '')} Read the notes in {folder}."
            yield case(advice, station=name or STRANGER, reason=count.reason)


@Rule("StationNoData", "warning", "15m", (*OUTAGE, "FilesRejected"), causes=_CAUSES, audience="admin")
def _station_no_data(snapshot: Snapshot) -> Cases:
    """Station {{ $labels.station }} logs in, but sends no new records."""
    for name, station in snapshot.stations.items():
        if sends_nothing(snapshot, station) and age_of_s(snapshot, station.last_contact_s) <= SILENT_S:
            cause = _problems(station) or "Run `geotdoa-station check` there."
            yield case(f"It logs in, but sends no new records. {cause}", station=name)


@Rule("StationCannotHear", "warning", "30m", OUTAGE, audience="admin")
def _station_cannot_hear(snapshot: Snapshot) -> Cases:
    """Station {{ $labels.station }} cannot hear {{ $labels.target }} ({{ $labels.reason }})."""
    for name, station in snapshot.stations.items():
        for target, reason in station.unheard.items():
            cure = "Mend that, or" + (
                " `[beam]`." if target == BEAM else " leave it out of the station's `targets`."
            )
            advice = f"{target}: {OBSTACLES[reason]} {cure}"
            yield case(advice, station=name, target=target, reason=reason)


@Rule("StationNotCorrelating", "warning", "30m", _NO_RECORDS, causes=_CAUSES, audience="admin")
def _station_not_correlating(snapshot: Snapshot) -> Cases:
    """Only {{ $value | humanizePercentage }} of the records of {{ $labels.station }} are used for
    {{ $labels.target }}."""
    hint = "Look at its files with `geotdoa-center inspect`."
    for name in snapshot.stations:
        for target, signal in _audible(snapshot, name).items():
            if signal.yield_ratio < MIN_YIELD and len(snapshot.flows[target].signals) > 1:
                cause = _problems_and_faults(snapshot, name) or hint
                advice = f"Only {signal.yield_ratio:.0%} of its records of {target} are used. {cause}"
                yield case(advice, signal.yield_ratio, station=name, target=target)


@Rule(
    "StationProblem",
    "warning",
    "20m",
    (*_NO_RECORDS, "StationNotCorrelating"),
    causes=_CAUSES,
    audience="admin",
)
def _station_problem(snapshot: Snapshot) -> Cases:
    """Station {{ $labels.station }} reports a problem."""
    for name, station in snapshot.stations.items():
        lost = [is_signal_lost(snapshot, t) for t, view in snapshot.targets.items() if name in view.signals]
        if _problems(station) and not (lost and all(lost)):
            yield case(_problems_and_faults(snapshot, name), station=name)


@Rule(
    "StationFault",
    "warning",
    "30m",
    (*_NO_RECORDS, "StationNotCorrelating", "StationProblem"),
    causes=_CAUSES,
    audience="admin",
)
def _station_fault(snapshot: Snapshot) -> Cases:
    """The correlator finds a fault in the records of {{ $labels.station }} for {{ $labels.target }}."""
    for name in snapshot.stations:
        for target, signal in _audible(snapshot, name).items():
            if faults := _faults([signal]):
                yield case(faults, station=name, target=target)


def _audible(snapshot: Snapshot, name: str) -> dict[str, Signal]:
    """A station's signals by target, without those that SignalLost or StationCannotHear explains."""
    return {
        target: view.signals[name]
        for target, view in snapshot.flows.items()
        if name in view.signals
        and not (is_signal_lost(snapshot, target) or target in snapshot.stations[name].unheard)
    }


def _problems(station: StationView) -> str:
    problems = station.health.problems.items() if station.health else ()
    return " ".join(f"{code}{f' ({detail})' if detail else ''}: {PROBLEMS[code]}" for code, detail in problems)


def _faults(signals: Iterable[Signal]) -> str:
    lasting = {code for signal in signals for code, share in signal.faults.items() if share > _LASTING_SHARE}
    return " ".join(f"{c}: {FAULTS[c]}." for c in FAULTS if c in lasting and c not in _HARMLESS_FAULTS)


def _problems_and_faults(snapshot: Snapshot, name: str) -> str:
    return f"{_problems(snapshot.stations[name])} {_faults(_audible(snapshot, name).values())}".strip()


_STATION_RESTARTS = f"""
resets(geotdoa_station_uptime_seconds[1h]) > 3
unless on (instance) ALERTS{{alertname=~"{"|".join(OUTAGE)}"}}
unless on (instance, station) ALERTS{{alertname=~"StationSilent|StationNoData|StationProblem"}}
"""
_GROWING_BACKLOG = """
geotdoa_station_backlog_files > 60 and delta(geotdoa_station_backlog_files[30m]) > 0
unless on (instance, station) ALERTS{alertname=~"StationNoData|StationProblem"}
"""


@Rule("StationRestarting", "warning", "20m", expr=_STATION_RESTARTS, audience="admin")
def _station_restarting(_: Snapshot) -> Cases:
    """Station {{ $labels.station }} has restarted {{ $value }} times in an hour."""
    return ()  # only Prometheus has the history


@Rule("StationBacklogGrowing", "warning", "1h", expr=_GROWING_BACKLOG, audience="admin")
def _station_backlog_growing(_: Snapshot) -> Cases:
    """Station {{ $labels.station }} cannot upload fast enough, and has {{ $value }} files waiting."""
    return ()  # only Prometheus has the history


@Rule("StationGpsSpoofed", "critical", expr="max_over_time(%s[1h])", audience="admin")
def _station_gps_spoofed(snapshot: Snapshot) -> Cases:
    """The GPS receiver of {{ $labels.station }} has seen spoofing in the last hour."""
    cure = "It keeps no records meanwhile, but earlier ones may be wrong. Tell the operator."
    for name, health in _fresh_health(snapshot):
        if "spoofing" in health.gps_alarms:
            yield case(f"Its GPS receiver sees spoofing. {cure}", station=name)


@Rule("StationGpsJammed", "warning", "20m", audience="admin")
def _station_gps_jammed(snapshot: Snapshot) -> Cases:
    """The GPS receiver of {{ $labels.station }} is being jammed."""
    cure = "Move its antenna away from USB 3 cables and transmitters."
    for name, health in _fresh_health(snapshot):
        if "jamming" in health.gps_alarms:
            yield case(f"Its GPS receiver is being jammed. {cure}", station=name)


@Rule("StationLnbOffset", "warning", "1h", audience="admin")
def _station_lnb_offset(snapshot: Snapshot) -> Cases:
    """The LNB of {{ $labels.station }} is {{ $value | humanize }}Hz off, and its radio follows only 5 MHz."""
    cure = "Add that to its `radio.lnb_oscillator_hz`, or replace the LNB."
    for name, health in _fresh_health(snapshot):
        if abs(offset_hz := health.values.get("lnb_offset_hertz", 0.0)) > 4e6:
            yield case(f"Its LNB is {offset_hz / 1e6:+.1f} MHz off. {cure}", abs(offset_hz), station=name)


def _fresh_health(snapshot: Snapshot) -> Iterator[tuple[str, Health]]:
    return ((name, station.health) for name, station in snapshot.stations.items() if station.health)


@Rule("StationMisplaced", "warning", "30m", audience="admin")
def _station_misplaced(snapshot: Snapshot) -> Cases:
    """The GPS of {{ $labels.station }} is {{ printf "%.0f" $value }} m from its configured position."""
    cure = "Correct the config, or add a dated change if it moved."
    for name, station in snapshot.stations.items():
        if (offset_m := station.position_offset_m or 0.0) > snapshot.config.pipeline.position_tolerance_m:
            yield case(f"Its GPS is {offset_m:.0f} m from its position. {cure}", offset_m, station=name)
