"""The alerts about the center itself, and about the way from records to normal points."""

from geotdoa.center_service.identity.provenance import absence, handover_cure, handover_words
from geotdoa.center_service.monitoring.alerts.rules import HOUR_S, Cases, Rule, age_of_s, case, recent
from geotdoa.center_service.monitoring.snapshot import FRESH_S, Snapshot, StationView
from geotdoa.center_service.store.folders import ARCHIVE, INBOX, REJECTED
from geotdoa.center_service.store.records import Counter
from geotdoa.common.times import DAY_S, day_of

SILENT_S = 900
OUTAGE = ("CenterDown", "DiskFull", "NetworkSilent")
NO_POINTS = (*OUTAGE, "CorrelatorFailing", "CorrelatorBehind", "Handover", "SignalLost", "TooFewStations")


@Rule(
    "CenterDown",
    "critical",
    "5m",
    expr='up{job="geotdoa-center"} == 0 or absent(up{job="geotdoa-center"})',
    audience="admin",
)
def _center_down(snapshot: Snapshot) -> Cases:
    """The center does not answer. Stations keep their files until their outboxes are full."""
    if not snapshot.is_running:
        cure = "Start it with `systemctl start geotdoa-center`, or run `geotdoa-center serve`."
        yield case(f"The service is not running. {cure}")


_CENTER_RESTARTS = """
changes(process_start_time_seconds{job="geotdoa-center"}[1h]) > 3
unless on (instance) ALERTS{alertname="CenterDown", alertstate="firing"}
"""


@Rule("CenterRestarting", "warning", expr=_CENTER_RESTARTS, audience="admin")
def _center_restarting(_: Snapshot) -> Cases:
    """The center has restarted {{ $value }} times in an hour."""
    return ()  # only Prometheus has the history


@Rule("CenterCannotRead", "critical", "5m", audience="admin")
def _center_cannot_read(snapshot: Snapshot) -> Cases:
    """The center cannot read a file ({{ $labels.source }}). `geotdoa-center status` names it."""
    return (case(message, source=source) for source, message in snapshot.errors)


@Rule("DiskFull", "critical", "5m", audience="admin")
def _disk_full(snapshot: Snapshot) -> Cases:
    """The center's disk is full, and uploads are refused."""
    if snapshot.disk and snapshot.disk.is_full:
        yield case(f"Uploads are refused. Free space in {snapshot.config.data_dir}.")


@Rule("DiskLow", "warning", "15m", ("DiskFull",), audience="admin")
def _disk_low(snapshot: Snapshot) -> Cases:
    """The center's disk is nearly full, and capture files are deleted early."""
    is_short = snapshot.disk and snapshot.disk.free_bytes < snapshot.config.retention.keep_free_gb * 1e9
    deleted = (c for f in (ARCHIVE, REJECTED) for c in recent(snapshot, Counter.FILES_DELETED, f, 6 * HOUR_S))
    if is_short or any(count.reason in ("disk", "unused", "failed") for count in deleted):
        yield case("Files are being deleted for room. Add space, or lower `retention`.")


@Rule("BackupFailing", "warning", "1h", ("DiskFull",), audience="admin")
def _backup_failing(snapshot: Snapshot) -> Cases:
    """The daily backup has failed, or has not run for two days. `geotdoa-center status` says why."""
    if (backup := snapshot.backup) and backup.failure:
        yield case(f"The last one failed: {backup.failure}.")
    elif backup and age_of_s(snapshot, backup.done_s) > 2 * DAY_S:
        yield case(f"The last one is of {day_of(backup.done_s)}. See `systemctl status 'geotdoa-backup.*'`.")


@Rule("InboxStuck", "warning", "15m", ("DiskFull",), audience="admin")
def _inbox_stuck(snapshot: Snapshot) -> Cases:
    """A file has been in the inbox for {{ $value | humanizeDuration }}."""
    if snapshot.disk and (wait_s := snapshot.disk.inbox_wait_s) > 2 * HOUR_S:
        cure = "Let the service's user read and delete them."
        yield case(f"Files stay in {snapshot.config.data_dir / INBOX}. {cure}", wait_s)


@Rule("EarthOrientationStale", "warning", "15m", audience="admin")
def _earth_orientation_stale(snapshot: Snapshot) -> Cases:
    """The Earth-orientation data is old, so inertial positions and TLEs lose accuracy."""
    if earth := snapshot.earth_orientation:
        is_old = earth.measured_end_s and age_of_s(snapshot, earth.measured_end_s) > 180 * DAY_S
        if is_old or earth.end_s - snapshot.now_s < 30 * DAY_S:
            cure = "Run `geotdoa-center iers`, and enable `geotdoa-iers.timer` to keep it new."
            yield case(f"It is old, and ends on {day_of(earth.end_s)}. {cure}")


@Rule("CertificateNotLoaded", "warning", "15m", audience="admin")
def _certificate_not_loaded(snapshot: Snapshot) -> Cases:
    """The certificate's files are unusable. The old one serves, but the center could not start again."""
    if snapshot.certificate and snapshot.certificate.fault:
        yield case(f"The old one stays in use. {snapshot.certificate.fault}.")


@Rule("CertificateExpiring", "warning", "15m", audience="admin")
def _certificate_expiring(snapshot: Snapshot) -> Cases:
    """The center's certificate has less than 14 days left."""
    if snapshot.certificate and snapshot.certificate.expires_s - snapshot.now_s < 14 * DAY_S:
        yield case(f"The one in use ends on {day_of(snapshot.certificate.expires_s)}. Renew it.")


@Rule("ConfigNotLoaded", "warning", "5m", ("CenterDown",), audience="admin")
def _config_not_loaded(snapshot: Snapshot) -> Cases:
    """The last reload was not taken up in full. `geotdoa-center status` says why."""
    if snapshot.config_fault:
        yield case(snapshot.config_fault)


@Rule("ClockBehind", "warning", "15m", audience="admin")
def _clock_behind(snapshot: Snapshot) -> Cases:
    """Files come from ahead of the center's clock, and wait at their stations."""
    if early := [n for n in snapshot.stations if recent(snapshot, Counter.FILES_PUT_OFF, n, SILENT_S)]:
        cure = "Set this machine's clock; if that is right, check the station's GPS."
        yield case(f"Files of {', '.join(early)} are from the future, and wait. {cure}")


@Rule("NetworkSilent", "critical", "10m", ("CenterDown", "DiskFull"), audience="admin")
def _network_silent(snapshot: Snapshot) -> Cases:
    """No station sends records."""
    if snapshot.stations and all(sends_nothing(snapshot, station) for station in snapshot.stations.values()):
        cure = "Check `ftp.listen`, the firewall with the passive ports, and this machine's clock."
        yield case(f"No station sends records. {cure}")


def sends_nothing(snapshot: Snapshot, station: StationView) -> bool:
    return age_of_s(snapshot, station.last_data_s) > SILENT_S


# From records to normal points


@Rule("CorrelatorFailing", "warning", "5m", OUTAGE, audience="admin")
def _correlator_failing(snapshot: Snapshot) -> Cases:
    """The correlator gave up on minutes of {{ $labels.target }}."""
    for name in snapshot.flows:
        if recent(snapshot, Counter.MINUTES_FAILED, name, HOUR_S):
            yield case("It gave up on some minutes. The log says why.", target=name)


@Rule("CorrelatorBehind", "warning", "30m", (*OUTAGE, "CorrelatorFailing"), audience="admin")
def _correlator_behind(snapshot: Snapshot) -> Cases:
    """The correlator is {{ $value | humanizeDuration }} behind on {{ $labels.target }}."""
    for name, target in snapshot.flows.items():
        if (flow := target.correlation) and flow.delay_s > SILENT_S:
            advice = f"{flow.backlog.waiting} minutes wait. Check the load and `pipeline.workers`."
            yield case(advice, flow.delay_s, target=name)


@Rule("Handover", "critical", audience="operator")
def _handover(snapshot: Snapshot) -> Cases:
    """The carrier of {{ $labels.target }} has passed to another satellite, so the target is not tracked."""
    for name, target in snapshot.targets.items():
        if handover := target.account.open_handover:
            yield case(
                f"{handover_words(handover)} {handover_cure(name, handover)}", handover.distance_m, target=name
            )


@Rule(
    "SignalLost",
    "critical",
    "15m",
    (*OUTAGE, "CorrelatorFailing", "CorrelatorBehind", "Handover"),
    audience="admin",
)
def _signal_lost(snapshot: Snapshot) -> Cases:
    """Records of {{ $labels.target }} come in, but give no point of it."""
    cure = "Check that the transponder is on the air, and the PPS delays with `geotdoa-center plan`."
    in_beam = "No source in the beam is taken for it. Check its slot, and that `bands_hz` holds its carrier."
    for name, view in snapshot.flows.items():
        if view.correlation and is_signal_lost(snapshot, name):
            advice = in_beam if view.correlation.is_in_beam else f"No two stations correlate. {cure}"
            if name in snapshot.targets and (last_s := view.correlation.last_minute_s):
                other = absence(name, snapshot.config.target[name], view.account, last_s - FRESH_S, last_s + 60)
                advice = f"It hears {other}." if other else advice
            yield case(advice, target=name)


def is_signal_lost(snapshot: Snapshot, name: str) -> bool:
    view = snapshot.flows[name]
    is_unheard = view.correlation is not None and view.correlation.is_unheard
    return is_unheard or (len(view.signals) > 1 and view.stations_used == 0)


@Rule(
    "TooFewStations",
    "critical",
    "1h",
    (*OUTAGE, "CorrelatorFailing", "CorrelatorBehind", "Handover", "SignalLost"),
    audience="admin",
)
def _too_few_stations(snapshot: Snapshot) -> Cases:
    """Only {{ $value }} stations give points for {{ $labels.target }}, too few to publish a day."""
    needed = snapshot.config.pipeline.min_stations
    cure = "Bring stations back, or lower `pipeline.min_stations`."
    for name, target in snapshot.targets.items():
        if target.correlation and target.correlation.is_in_beam and not target.signals:
            continue  # its band has not had its turn yet, or SignalLost tells
        if target.correlation and (used := target.stations_used) < needed:
            yield case(f"{used} stations give points, and a day needs {needed}. {cure}", used, target=name)


@Rule("CarrierMoved", "warning", "", (*OUTAGE, "SignalLost"), audience="admin")
def _carrier_moved(snapshot: Snapshot) -> Cases:
    """The radios have moved {{ $labels.target }} to {{ printf "%.0f" $value }} MHz by themselves."""
    cure = "If that is to last, put it first in `frequency_hz`, and retune any scopes."
    for name, target in snapshot.targets.items():
        move = target.carrier.last_move if target.carrier else None
        if move and move.cause != "config" and age_of_s(snapshot, move.since_s) <= 2 * HOUR_S:
            yield case(f"It is moved {move}. {cure}", move.frequency_hz / 1e6, target=name)


@Rule("FilesTooLate", "warning", "5m", audience="admin")
def _files_too_late(snapshot: Snapshot) -> Cases:
    """Files of {{ $labels.target }} came after retention had deleted their partners."""
    for name in snapshot.flows:
        if recent(snapshot, Counter.MINUTES_TOO_LATE, name, HOUR_S):
            yield case("Their partners were already deleted. Raise the `retention` limits.", target=name)
