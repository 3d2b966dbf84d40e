"""A snapshot as Prometheus metrics. Their names and labels are an interface, listed in docs/monitoring.md.

What is unknown or stale has no sample, but a time of last success is 0 until there is one. An epoch is a minute
of one target; Prometheus's conventions keep the word "minutes" out of names.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Generic, TypeVar, get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from geotdoa import __version__
from geotdoa.center_service.catalog.summary import Identity
from geotdoa.center_service.correlation.results import FAULTS
from geotdoa.center_service.ingest.checks import REASONS
from geotdoa.center_service.monitoring.alerts import active_alerts
from geotdoa.center_service.monitoring.alerts.rules import STRANGER
from geotdoa.center_service.monitoring.snapshot import FRESH_S, KEPT_REASONS, OUTCOMES, SOURCES, Snapshot
from geotdoa.center_service.network.beam import BEAM
from geotdoa.center_service.store.records import Counter
from geotdoa.common.health import PROBLEMS, VALUES
from geotdoa.common.times import DAY_S, to_unix

FIT_FAILURES = ("no_orbit", "timeout", "crash")
LOST_EPOCHS = {"failed": Counter.MINUTES_FAILED, "too_late": Counter.MINUTES_TOO_LATE}
AXES = ("radial", "along_track", "cross_track")

T = TypeVar("T")
U = TypeVar("U")


@dataclass(frozen=True)
class Labelled(Generic[T]):
    """Things by their label values. A metric takes one number from each."""

    labels: tuple[str, ...]
    rows: Mapping[tuple[str, ...], T]

    def metric(self, name: str, about: str, value: Callable[[T], float | None]) -> Metric:
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"geotdoa_{name}", about, labels=self.labels)
        for key, row in self.rows.items():
            if (number := value(row)) is not None:
                family.add_metric(key, number)
        return family

    def part(self, pick: Callable[[T], U | None]) -> "Labelled[U]":
        """A part of each thing, where it has one."""
        parts = {key: pick(row) for key, row in self.rows.items()}
        return Labelled(self.labels, {key: part for key, part in parts.items() if part is not None})

    def by(self, label: str, split: Callable[[T], Mapping[str, U]]) -> "Labelled[U]":
        """The named parts of each thing, under one more label."""
        rows = {(*key, name): part for key, row in self.rows.items() for name, part in split(row).items()}
        return Labelled((*self.labels, label), rows)


def metric_families(snapshot: Snapshot) -> Iterator[Metric]:
    """Every metric, also those that have no sample at present."""
    yield _alerts(snapshot)
    whole = Labelled((), {(): snapshot})
    for section in (_center, _counters, _stations, _health, _correlation, _beam):
        yield from section(whole)
    for section in (_catalog, _orbit, _satellite, _identity, _current, _approaches):
        yield from section(whole)


def _alerts(snapshot: Snapshot) -> Metric:
    family = GaugeMetricFamily("geotdoa_alert", "Present while an alert holds, with the figure in its summary.")
    # Several cases may have the same labels, such as two damaged files of the catalog.
    values = {(("alertname", a.name), *a.labels.items()): a.value for a in active_alerts(snapshot)}
    for labels, value in values.items():
        family.add_sample(family.name, dict(labels), value)
    return family


def _center(whole: Labelled[Snapshot]) -> Iterator[Metric]:
    yield whole.by("version", lambda _: {__version__: 1}).metric("build_info", "The center's version.", float)
    errors = whole.by("source", lambda s: {x: sum(x == source for source, _ in s.errors) for x in SOURCES})
    yield errors.metric(
        "read_errors", "Files that this scrape could not read; their metrics are absent.", float
    )
    disk = whole.part(lambda s: s.disk).metric
    yield disk("disk_free_bytes", "Free space on the data folder's disk.", lambda d: d.free_bytes)
    yield disk("disk_size_bytes", "Size of the data folder's disk.", lambda d: d.size_bytes)
    yield disk("disk_full", "1 while uploads are refused for lack of room.", lambda d: d.is_full)
    yield disk("inbox_files", "Files that wait in the inbox, counted up to 1000.", lambda d: d.inbox_files)
    yield disk(
        "inbox_wait_seconds", "How long the oldest file has been in the inbox.", lambda d: d.inbox_wait_s
    )
    stored = whole.part(lambda s: s.stored).metric
    yield stored("archive_bytes", "Size of the capture files that are kept.", lambda s: s.archive_bytes)
    yield stored("database_bytes", "Size of the database.", lambda s: s.database_bytes)
    earth = whole.part(lambda s: s.earth_orientation).metric
    yield earth(
        "earth_orientation_measured_timestamp_seconds",
        "The last measured day of the Earth-orientation data; later days are predicted.",
        lambda e: e.measured_end_s,
    )
    yield earth(
        "earth_orientation_end_timestamp_seconds",
        "The last predicted day of the Earth-orientation data.",
        lambda e: e.end_s,
    )
    certificate = whole.part(lambda s: s.certificate).metric
    yield certificate(
        "certificate_expiry_timestamp_seconds", "When the certificate in use expires.", lambda c: c.expires_s
    )
    yield certificate(
        "certificate_load_failed", "1 while the certificate's files are unusable.", lambda c: bool(c.fault)
    )
    backup = whole.part(lambda s: s.backup).metric
    yield backup("backup_timestamp_seconds", "When the last good daily backup ended.", lambda b: b.done_s)
    yield whole.metric(
        "config_load_failed", "1 if the last reload was not taken up in full.", lambda s: bool(s.config_fault)
    )
    config = whole.part(lambda s: s.config).metric
    yield config(
        "config_keep_free_bytes", "`retention.keep_free_gb`.", lambda c: c.retention.keep_free_gb * 1e9
    )
    yield config("config_min_stations", "`pipeline.min_stations`.", lambda c: c.pipeline.min_stations)
    yield config(
        "config_position_tolerance_meters",
        "`pipeline.position_tolerance_m`.",
        lambda c: c.pipeline.position_tolerance_m,
    )


def _counters(whole: Labelled[Snapshot]) -> Iterator[Metric]:
    """Each counter has all its series from the start, at zero, so that the first event shows as an increase."""
    snapshot = whole.rows[()]
    stored = snapshot.stored
    stations, targets = list(snapshot.stations), list(snapshot.config.target)
    flows = [*targets, BEAM] if snapshot.beam else targets
    senders = [*stations, STRANGER]

    def total(counter: Counter, subject: str, reason: str = "") -> int | None:
        return stored.total(counter, "" if subject == STRANGER else subject, reason) if stored else None

    def grid(**labels: Iterable[str]) -> Labelled[tuple[str, ...]]:
        return Labelled(tuple(labels), {key: key for key in product(*labels.values())})

    def counted(counter: Counter, name: str, about: str, **labels: Iterable[str]) -> Metric:
        return grid(**labels).metric(name, about, lambda key: total(counter, *key))

    yield counted(Counter.FILES_ACCEPTED, "files_accepted_total", "Capture files accepted.", station=stations)
    yield counted(Counter.FILES_REPEATED, "files_repeated_total", "Files that came again.", station=stations)
    yield counted(Counter.HEARTBEATS, "heartbeats_total", "Files with no records.", station=stations)
    yield counted(
        Counter.FILES_REJECTED, "files_rejected_total", "Files rejected.", station=senders, reason=REASONS
    )
    yield counted(
        Counter.FILES_PUT_OFF,
        "files_put_off_total",
        "Offers of a file from ahead of the clock.",
        station=stations,
    )
    yield counted(Counter.LOGINS_FAILED, "logins_failed_total", "FTP logins that failed.", station=senders)
    yield counted(
        Counter.FILES_DELETED,
        "files_deleted_total",
        "Files that retention deleted, by the limit that was passed.",
        folder=("archive", "rejected"),
        limit=("age", "size", "disk", "unused", "failed"),
    )
    yield counted(Counter.MINUTES_CORRELATED, "epochs_correlated_total", "Minutes correlated.", target=flows)
    yield grid(target=flows, reason=LOST_EPOCHS).metric(
        "epochs_lost_total",
        "Minutes that the correlator gave up on, or that gained a file after retention had deleted the rest.",
        lambda key: total(LOST_EPOCHS[key[1]], key[0]),
    )
    yield counted(Counter.FITS_DONE, "fits_done_total", "Fits that wrote an entry.", target=targets)
    yield counted(
        Counter.FITS_FAILED,
        "fits_failed_total",
        "Fits that wrote no entry.",
        target=targets,
        reason=FIT_FAILURES,
    )


def _stations(whole: Labelled[Snapshot]) -> Iterator[Metric]:
    stations, now_s = whole.by("station", lambda s: s.stations), whole.rows[()].now_s
    station = stations.metric
    yield station(
        "station_up",
        "1 while the station's newest record is at most 10 minutes old.",
        lambda s: s.last_data_s is not None and now_s - s.last_data_s <= FRESH_S,
    )
    yield station(
        "station_last_data_timestamp_seconds",
        "The station's newest record, by GPS time.",
        lambda s: s.last_data_s or 0,
    )
    yield station(
        "station_last_contact_timestamp_seconds",
        "The station's last login or file.",
        lambda s: s.last_contact_s or 0,
    )
    yield station(
        "station_first_contact_timestamp_seconds",
        "The station's first login or file.",
        lambda s: s.first_contact_s or 0,
    )
    yield station(
        "station_position_offset_meters",
        "Distance between the station's GPS position and its configured one.",
        lambda s: s.position_offset_m,
    )
    yield stations.part(lambda s: s if s.target else None).metric(
        "station_follows_schedule",
        "1 for a radio that follows schedules, 0 for a fixed target.",
        lambda s: s.can_retune,
    )
    unheard = stations.by("target", lambda s: s.unheard).by("reason", lambda reason: {reason: 1})
    yield unheard.metric(
        "station_cannot_hear", "1 for each target that the station is meant for and cannot hear.", float
    )
    named = stations.by("target", lambda s: {s.target or "": s}).by("version", lambda s: {s.report.version: 1})
    yield named.metric(
        "station_info", "The target and the software version in the station's newest file.", float
    )


def _health(whole: Labelled[Snapshot]) -> Iterator[Metric]:
    stations = whole.by("station", lambda s: s.stations)
    fresh = stations.part(lambda s: s.health)
    problems = fresh.by("problem", lambda health: {code: code in health.problems for code in PROBLEMS})
    yield problems.metric("station_problem", "1 while the station reports the problem.", float)
    alarms = fresh.by("alarm", lambda health: dict.fromkeys(health.gps_alarms, 1))
    yield alarms.metric("station_gps_alarm", "1 for each alarm that the station's GPS receiver raises.", float)
    for name, about in VALUES.items():
        # Counters stay through an outage, or what was lost in it would not show as an increase.
        reports = stations.part(lambda s: s.report) if name.endswith("_total") else fresh
        values = Labelled(
            reports.labels, {key: report.values.get(name) for key, report in reports.rows.items()}
        )
        yield values.metric(f"station_{name}", about, lambda value: value)


def _correlation(whole: Labelled[Snapshot]) -> Iterator[Metric]:
    targets = whole.by("target", lambda s: s.flows).part(lambda t: t if t.correlation else None)
    target = targets.part(lambda t: t.correlation).metric
    yield target("backlog_epochs", "Minutes that wait for the correlator.", lambda c: c.backlog.waiting)
    yield target(
        "backlog_delay_seconds", "How long the oldest waiting minute has been due.", lambda c: c.delay_s
    )
    yield target(
        "correlation_last_timestamp_seconds", "The newest minute correlated.", lambda c: c.last_minute_s or 0
    )
    yield targets.metric(
        "correlation_stations", "Stations that are in normal points.", lambda t: t.stations_used
    )
    carrier = targets.part(lambda t: t.carrier).metric
    yield carrier("carrier_frequency_hertz", "The carrier that the radios record.", lambda c: c.frequency_hz)
    yield carrier("carrier_spare", "1 while that is not the first in `frequency_hz`.", lambda c: c.is_spare)
    yield carrier("carrier_moves_total", "Moves from one carrier to another.", lambda c: c.move_count)
    signals = targets.by("station", lambda t: t.signals)
    signal = signals.metric
    yield signal("correlation_strength", "Peak to noise of one second.", lambda s: s.strength)
    yield signal(
        "correlation_yield_ratio", "Share of the station's records that were used.", lambda s: s.yield_ratio
    )
    yield signal("correlation_reference", "1 if the station served as the reference.", lambda s: s.is_reference)
    yield signal(
        "correlation_scatter_meters", "Scatter of one second's range difference.", lambda s: s.scatter_m
    )
    yield signal("correlation_sigma_meters", "Standard error of a normal point.", lambda s: s.sigma_m)
    yield signal(
        "correlation_misclosure_meters", "How far the station's baselines disagree.", lambda s: s.misclosure_m
    )
    faults = signals.by("fault", lambda s: {code: s.faults.get(code, 0.0) for code in FAULTS})
    yield faults.metric("correlation_fault_ratio", "Share of the station's minutes that had the fault.", float)
    pair = signals.by("reference", lambda s: {s.reference: s} if s.reference else {}).metric
    yield pair(
        "correlation_range_difference_meters",
        "The newest range difference, before calibration.",
        lambda s: s.raw_diff_m,
    )
    yield pair(
        "correlation_rate_error_ratio",
        "Error of the station's sample rate against the reference's.",
        lambda s: s.rate_ppm and s.rate_ppm / 1e6,
    )


def _beam(whole: Labelled[Snapshot]) -> Iterator[Metric]:
    signals = whole.part(lambda s: s.beam).by("station", lambda beam: beam.signals)
    yield signals.metric(
        "beam_lnb_offset_hertz",
        "How much higher the station hears I,Q than the reference.",
        lambda s: s.offset_hz,
    )
    bands = whole.by("band", lambda s: {f"{band.frequency_hz / 1e6:.9g}": band.sources for band in s.bands})
    yield bands.metric("beam_sources", "Sources in a band of I,Q, which is named in MHz.", len)
    sources = bands.by("source", lambda all_: {str(source.source): source for source in all_})
    yield sources.by("target", lambda source: {source.target or "": source}).metric(
        "beam_source_level_ratio",
        "A source's power over all else in its band. The strongest is 0.",
        lambda source: 10 ** (source.level_db / 10),
    )


def _catalog(whole: Labelled[Snapshot]) -> Iterator[Metric]:
    days = whole.by("target", lambda s: s.targets).part(lambda t: t.last_day)
    yield days.metric(
        "catalog_last_day_timestamp_seconds",
        "Start of the newest day that is decided.",
        lambda d: to_unix(d.day),
    )
    outcomes = days.by("outcome", lambda d: {outcome: outcome == d.outcome for outcome in OUTCOMES})
    yield outcomes.metric("catalog_last_day_outcome", "1 for what became of the newest decided day.", float)
    targets = whole.by("target", lambda s: s.targets)
    kept = targets.by("reason", lambda t: {r: t.kept[r].days if r in t.kept else 0 for r in KEPT_REASONS})
    yield kept.metric(
        "catalog_entries_kept", "Entries whose refit failed, or is worse after an edit of the config.", float
    )


def _orbit(whole: Labelled[Snapshot]) -> Iterator[Metric]:
    targets = whole.by("target", lambda s: s.targets)
    yield targets.metric(
        "orbit_timestamp_seconds",
        "End of the data behind the newest orbit, from which its age counts.",
        lambda t: t.orbit.data_end_s if t.orbit else 0,
    )
    orbits = targets.part(lambda t: t.orbit)
    orbit, summaries = orbits.metric, orbits.part(lambda o: o.summary)
    yield orbit(
        "orbit_degraded", "1 if the newest orbit is degraded.", lambda o: o.summary.status == "degraded"
    )
    causes = Labelled(
        (*orbits.labels, "kind", "station"),
        {(*key, f.kind, f.station or ""): 1 for key, o in orbits.rows.items() for f in o.degraded_by},
    )
    yield causes.metric("orbit_degraded_by", "1 for each kind of finding that degrades the orbit.", float)
    sigmas = summaries.part(lambda s: s.sigma_rtn_m).by("axis", _by_axis)
    yield sigmas.metric("orbit_sigma_meters", "The orbit's error, 1 sigma, as RMS over the arc.", float)
    yield orbit(
        "orbit_residual_rms_meters", "RMS of the orbit's residuals.", lambda o: o.summary.residual_rms_m
    )
    yield orbit("orbit_overlap_meters", "RMS distance between the two newest orbits.", lambda o: o.overlap_m)
    yield orbit(
        "orbit_overlap_sigmas",
        "The two newest orbits' distance over their joint sigma.",
        lambda o: o.overlap_sigmas,
    )
    yield orbit(
        "orbit_jump", "1 if the two newest orbits disagree, and nothing excuses it.", lambda o: o.is_jump
    )
    fit = summaries.part(lambda s: s.data).by("station", lambda data: data.stations).metric
    yield fit("orbit_station_residual_rms_meters", "RMS of a station's residuals.", lambda f: f.residual_rms_m)
    yield fit(
        "orbit_station_bias_meters",
        "The station's estimated delay beyond the configured one.",
        lambda f: f.bias_m,
    )
    yield fit(
        "orbit_station_rejected_ratio",
        "Share of the station's points that the fit rejected.",
        lambda f: f.rejected / max(f.points, 1),
    )
    yield fit("orbit_station_suspect", "1 if the station disagrees with the others.", lambda f: f.suspect)
    yield orbit("orbit_burns", "Burns in the arc.", lambda o: len(o.burns))
    burns = orbits.part(lambda o: o.burns[-1] if o.burns else None)
    yield burns.metric(
        "orbit_last_burn_timestamp_seconds", "Middle of the arc's last burn.", lambda b: b.time_s
    )
    changes = burns.by("axis", lambda burn: _by_axis(burn.dv_rtn_m_s))
    yield changes.metric("orbit_last_burn_meters_per_second", "The last burn's velocity change.", float)
    yield burns.metric(
        "orbit_last_burn_provisional", "1 while the last burn is poorly known.", lambda b: b.provisional
    )


def _satellite(whole: Labelled[Snapshot]) -> Iterator[Metric]:
    orbits = whole.by("target", lambda s: s.targets).part(lambda t: t.orbit)
    yield orbits.metric(
        "satellite_longitude_degrees", "The satellite's longitude now, east positive.", lambda o: o.lon_deg
    )
    yield orbits.metric("satellite_latitude_degrees", "The satellite's latitude now.", lambda o: o.lat_deg)
    box = orbits.part(lambda o: o.summary.box).metric
    yield box(
        "satellite_drift_degrees_per_day",
        "Drift of the mean longitude, east positive.",
        lambda b: b.drift_deg_per_day,
    )
    yield box("satellite_inclination_degrees", "Inclination to the true equator.", lambda b: b.inclination_deg)
    yield box(
        "satellite_box_exit_timestamp_seconds",
        "When the satellite leaves its box if it never burns.",
        lambda b: b.exit_s,
    )
    slot = whole.by("target", lambda s: {n: t.at(s.now_s) for n, t in s.config.target.items()}).metric
    yield slot("config_slot_longitude_degrees", "The target's `longitude_deg`.", lambda t: t.longitude_deg)
    yield slot("config_box_degrees", "The target's `box_deg`.", lambda t: t.box_deg)


def _identity(whole: Labelled[Snapshot]) -> Iterator[Metric]:
    yield whole.part(lambda s: s.unassigned if s.stored else None).metric(
        "unassigned_sources", "Satellites that were heard in the last week of data, and are no target's.", len
    )
    targets = whole.by("target", lambda s: s.targets)
    yield targets.metric(
        "handover_timestamp_seconds",
        "When the target's carrier last passed to another satellite.",
        lambda t: max((each.time_s for each in t.account.handovers), default=None),
    )
    orbits = targets.part(lambda t: t.orbit)
    states = orbits.by("state", lambda o: {state: state == o.summary.identity for state in get_args(Identity)})
    yield states.metric("orbit_identity", "1 for what the outside orbits say of the newest orbit.", float)


def _current(whole: Labelled[Snapshot]) -> Iterator[Metric]:
    config = whole.part(lambda s: s.config.current).metric
    yield config(
        "config_current_stale_seconds", "The age from which the current orbit is stale.", lambda c: c.stale_s
    )
    yield config("config_box_alert_seconds", "`current.alert_box_days`.", lambda c: c.alert_box_days * DAY_S)
    targets = whole.by("target", lambda s: s.targets)
    orbits = targets.part(lambda t: t.current)
    orbit = orbits.metric
    yield orbit(
        "current_orbit_timestamp_seconds", "End of the data behind the current orbit.", lambda c: c.data_end_s
    )
    yield orbit("current_fit_failed", "1 if the last fit did not replace it.", lambda c: bool(c.failure))
    yield orbits.part(lambda c: c.summary).metric(
        "current_orbit_degraded", "1 if it is degraded.", lambda s: s.status == "degraded"
    )
    yield orbit("current_sigma_meters", "Its error now, 1 sigma in three dimensions.", lambda c: c.sigma_m)
    yield orbit("current_longitude_degrees", "The satellite's longitude now.", lambda c: c.lon_deg)
    yield orbit("current_latitude_degrees", "The satellite's latitude now.", lambda c: c.lat_deg)
    yield orbit(
        "current_box_exit_timestamp_seconds",
        "When it leaves its box if it never burns.",
        lambda c: c.box_exit_s,
    )
    yield orbit(
        "current_departure_timestamp_seconds",
        "When the satellite was last off its prediction.",
        lambda c: c.departed_s,
    )
    steps = orbits.part(lambda c: c.departure).by("station", lambda d: {d.station: 1} if d.station else {})
    yield steps.metric("current_station_step", "1 for a station whose delay has stepped since the fit.", float)
    burn = targets.part(lambda t: t.burn).metric
    yield burn("burn_announced_timestamp_seconds", "When the last burn was found.", lambda b: b.announced_s)
    yield burn("burn_timestamp_seconds", "The middle of that burn.", lambda b: b.time_s)
    yield burn("burn_meters_per_second", "Its size.", lambda b: b.dv_m_s)
    yield burn("burn_provisional", "1 until it is confirmed.", lambda b: b.status == "provisional")


def _approaches(whole: Labelled[Snapshot]) -> Iterator[Metric]:
    yield whole.metric(
        "config_alert_distance_meters",
        "`approaches.alert_distance_m`.",
        lambda s: s.config.approaches.alert_distance_m,
    )
    screening = whole.part(lambda s: s.screening)
    yield screening.metric("screening_timestamp_seconds", "The last screening.", lambda s: s.created_s or 0)
    yield screening.metric("screening_failures", "What it could not screen.", lambda s: len(s.failures))
    closest = screening.by("target", lambda s: s.closest).by("other", lambda others: others).metric
    yield closest("approach_distance_meters", "The pair's closest approach to come.", lambda a: a.distance_m)
    yield closest("approach_sigma_meters", "The error of that distance, 1 sigma.", lambda a: a.sigma_m)
    yield closest("approach_timestamp_seconds", "The time of that approach.", lambda a: a.time_s)
    gravest = screening.by("target", lambda s: s.gravest).by("other", lambda others: others).metric
    yield gravest("approach_probability", "Of a collision at the pair's gravest pass.", lambda a: a.probability)
    problems = screening.by("file", lambda s: s.outside_problems).by("problem", lambda advice: advice)
    yield problems.metric("outside_orbit_problem", "1 for an outside orbit's file that has one.", lambda _: 1)


def _by_axis(values: Iterable[float]) -> dict[str, float]:
    return dict(zip(AXES, values, strict=True))
