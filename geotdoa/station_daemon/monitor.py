"""The station's health: judged from the state of its parts, and told to the log, systemd and Prometheus."""

import contextlib
import logging
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from geotdoa import __version__
from geotdoa.common import notify
from geotdoa.common.config import Address, value_texts
from geotdoa.common.health import PROBLEMS, VALUES, Health, explain
from geotdoa.station_daemon.capture import signal_meter
from geotdoa.station_daemon.capture.pairing import DROP_REASONS
from geotdoa.station_daemon.capture.recorder import KEPT, RECENT_S, Recorder
from geotdoa.station_daemon.data_dir import STATUS_EVERY_S, write_status
from geotdoa.station_daemon.outbox import Outbox
from geotdoa.station_daemon.scheduling import Planner
from geotdoa.station_daemon.tuning import few_of
from geotdoa.station_daemon.uplink.sender import Sender

log = logging.getLogger(__name__)

_Problems = Iterator[tuple[str, str]]
_Values = dict[str, float | None]
_GRACE_S = 5.0
_UPLINK_GRACE_S = 180.0
_LOSS_SHOWS_S = 3600.0
_PAIRING_DROPS = ("stalled", "no_report", "unconfirmed", "lagging", "lost_burst")
_ASSESS_S = 4.5
# The center repeats these values under other names, so that one Prometheus may scrape both.
_PREFIX = "geotdoa_daemon_"


def assess(recorder: Recorder, files: tuple[Outbox, Sender] | None = None) -> Health:
    """The health of the devices and the signal, and with `files` of the whole station."""
    now = recorder.clock.now()
    recent = Counter(outcome for _, outcome in recorder.recent_outcomes)
    problems = dict([*_gps_problems(recorder, now), *_sampler_problems(recorder, recent, now)])
    if not problems:
        problems.update(_pairing_problems(recent))
    if report := recorder.gps.current:
        problems.update(report.problems)
    problems.update(recorder.sampler.problems())
    problems.update(_signal_problems(recorder.sampler.meters(), recent))
    values = _device_values(recorder, recent, now)
    if files:
        problems.update(_file_problems(*files, now))
        values.update(_file_values(*files, now))
    return Health(
        problems=problems,
        values={name: value for name, value in values.items() if value is not None},
        gps_alarms=report.alarms if report else (),
        time_known=recorder.gps.utc_s is not None,
        version=__version__,
    )


def _gps_problems(recorder: Recorder, now: float) -> _Problems:
    report = recorder.gps.current
    if report is None:
        if recorder.gps.error or now - recorder.started_s > _GRACE_S:
            yield "gps_silent", recorder.gps.error or "the port is open, but no time packet comes"
    elif not report.locked:
        yield "gps_unlocked", ", ".join(report.alarms)
    elif not report.settled:
        yield "pps_unsettled", ", ".join(report.alarms) or "waiting for the pulse to hold still"


def _sampler_problems(recorder: Recorder, recent: Counter[str], now: float) -> _Problems:
    if recorder.sampler.error:
        # A failed radio has this code too, since a center passes on only the codes that it knows.
        yield "scope_failed", recorder.sampler.error
    elif now - recorder.last_trigger_s > _GRACE_S:
        yield "no_trigger", f"none for {now - recorder.last_trigger_s:.0f} s"
    if (extra := recent["extra_trigger"] + recent["stale"]) >= 6:
        yield "extra_triggers", f"{extra} records dropped in the last minute"


def _pairing_problems(recent: Counter[str]) -> _Problems:
    dropped = {reason: recent[reason] for reason in _PAIRING_DROPS if recent[reason]}
    if sum(dropped.values()) >= 12:
        yield "dropping", "in the last minute: " + ", ".join(f"{n} {reason}" for reason, n in dropped.items())


def _signal_problems(meters: Mapping[str, signal_meter.SignalMeter], recent: Counter[str]) -> _Problems:
    if recent["frozen"] >= 2:
        yield "frozen_data", f"{recent['frozen']} records in the last minute"
    details = defaultdict(list)
    for target, meter in meters.items():
        for code, detail in _carrier_problems(meter):
            details[code].append(f"{target}: {detail}" if len(meters) > 1 else detail)
    yield from ((code, few_of(details[code], "; ")) for code in details)


def _carrier_problems(meter: signal_meter.SignalMeter) -> _Problems:
    if (levels := meter.levels) is None:
        return
    rms_i, rms_q, clipped = levels
    shown = f"I is at {rms_i:.1%} of full scale and Q at {rms_q:.1%}"
    if min(rms_i, rms_q) < meter.input_range.flat:
        yield "dead_channel", shown
    elif min(rms_i, rms_q) < meter.input_range.low:
        yield "low_level", shown
    if clipped > signal_meter.CLIPPING_RATIO:
        yield "clipping", f"{clipped:.1%} of the samples"
    if meter.tone_ratio > signal_meter.TONE_RATIO:
        yield "interferer", f"one tone holds {meter.tone_ratio:.0%} of the power"
    if meter.carrier_score is not None and meter.carrier_score < signal_meter.CARRIER_SCORE:
        yield "no_carrier", f"the carrier scores {meter.carrier_score:.1f}, as noise does"


def _file_problems(outbox: Outbox, sender: Sender, now: float) -> _Problems:
    if outbox.error:
        yield "disk_full", outbox.error
    elif now - outbox.last_loss_s < _LOSS_SHOWS_S:
        yield "disk_full", f"{outbox.lost} files lost for want of room"
    elif outbox.is_below_floor():
        yield "disk_full", "less than outbox.min_free_bytes is free"
    if sender.error and (now - sender.last_upload_s > _UPLINK_GRACE_S or not sender.uploaded):
        yield "uplink_down", sender.error
    if now - sender.last_refusal_s < _LOSS_SHOWS_S:
        yield "files_refused", sender.refusal


def _device_values(recorder: Recorder, recent: Counter[str], now: float) -> _Values:
    """With several carriers, each value is that of the worst carrier."""
    report, uptime_s = recorder.gps.current, now - recorder.started_s
    meters = recorder.sampler.meters().values()
    levels = [meter.levels for meter in meters if meter.levels]
    scores = [meter.carrier_score for meter in meters if meter.carrier_score is not None]
    return {
        "uptime_seconds": round(uptime_s),
        "gps_locked": int(bool(report and report.usable)),
        "gps_pps_error_seconds": report.pps_error_s if report else None,
        "gps_temperature_celsius": report.temperature_c if report else None,
        # Outcomes follow their triggers by two seconds.
        "trigger_rate_hertz": round(recent.total() / min(RECENT_S, max(1, uptime_s - 2)), 2),
        "level_ratio": round(min(min(rms_i, rms_q) for rms_i, rms_q, _ in levels), 4) if levels else None,
        "clipping_ratio": round(max(clipped for _, _, clipped in levels), 4) if levels else None,
        "carrier_score": min(scores, default=None),
        "records_total": recorder.outcomes[KEPT],
        "records_dropped_total": recorder.outcomes.total() - recorder.outcomes[KEPT],
        "recoveries_total": recorder.gps.recoveries + recorder.sampler.recovery.total,
        **recorder.sampler.values(),
    }


def _file_values(outbox: Outbox, sender: Sender, now: float) -> _Values:
    return {
        "disk_free_bytes": outbox.free_bytes(),
        "backlog_files": len(outbox),
        "backlog_bytes": outbox.backlog_bytes,
        "upload_age_seconds": round(now - sender.last_upload_s),
        "files_uploaded_total": sender.uploaded,
        "files_refused_total": sender.refused,
        "files_lost_total": outbox.lost,
        "upload_failures_total": sender.failures,
    }


class Monitor:
    """Publishes the health to the log, systemd, the status file and the metrics."""

    def __init__(self, recorder: Recorder, outbox: Outbox, sender: Sender, planner: Planner) -> None:
        self._recorder = recorder
        self._files = outbox, sender
        self._planner = planner
        self._config_fault = ""
        self._assessed_s = self._written_s = -math.inf
        # Replaced whole and never changed, so that the metrics' thread can read them.
        self.latest = Health()
        self.outcomes: dict[str, int] = {}

    def health(self) -> Health:
        health = assess(self._recorder, self._files)
        problems = {**health.problems, **self._planner.problems()}
        if self._config_fault:
            problems["config_unused"] = self._config_fault
        return replace(health, problems=problems)

    def note_reload(self, fault: str) -> None:
        """Publish at once the config in use, and why part of the file is not in use, if so."""
        self._config_fault = fault
        self._assessed_s = self._written_s = -math.inf
        self.publish()

    def publish(self) -> None:
        now = self._recorder.clock.now()
        if now - self._assessed_s < _ASSESS_S:
            return
        before, health = self.latest, self.health()
        self._assessed_s, self.latest, self.outcomes = now, health, dict(self._recorder.outcomes)
        for code in health.problems.keys() - before.problems.keys():
            log.warning("%s", explain(code, health.problems[code]), extra={"PROBLEM": code})
        for code in before.problems.keys() - health.problems.keys():
            log.info("%s is over", code, extra={"PROBLEM": code})
        state = ", ".join(health.problems) or "healthy"
        notify.status(f"{state}; {health.values['records_total']} records, {len(self._files[0])} files waiting")
        # Stations run on flash cards, so the file is written seldom unless something has changed.
        starting = not before.values.get("records_total") and health.values["records_total"]
        if (
            starting
            or health.problems.keys() != before.problems.keys()
            or now - self._written_s > STATUS_EVERY_S
        ):
            self._written_s = now
            with contextlib.suppress(OSError):  # the outbox reports a full disk
                config = self._planner.config
                write_status(config.data_dir, health, value_texts(config), self._planner.describe())


class StationCollector(Collector):
    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor

    def collect(self) -> Iterator[Metric]:
        health, outcomes = self._monitor.latest, self._monitor.outcomes
        for name, value in health.values.items():
            if name != "records_dropped_total":
                family = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
                yield family(_PREFIX + name, VALUES[name], value=value)
        dropped = CounterMetricFamily(_PREFIX + "records_dropped", "Records dropped.", labels=["reason"])
        for reason in DROP_REASONS:
            dropped.add_metric([reason], outcomes.get(reason, 0))
        problems = GaugeMetricFamily(_PREFIX + "problem", "1 while the station has it.", labels=["problem"])
        for code in PROBLEMS:
            problems.add_metric([code], code in health.problems)
        alarms = GaugeMetricFamily(
            _PREFIX + "gps_alarm", "The GPS receiver's present alarms.", labels=["alarm"]
        )
        for alarm in health.gps_alarms:
            alarms.add_metric([alarm], 1)
        yield from (dropped, problems, alarms)


def serve_metrics(monitor: Monitor, address: Address) -> None:
    """Serve from a thread until the process ends. A port that is taken must not stop the captures."""
    registry = CollectorRegistry()
    registry.register(StationCollector(monitor))
    ProcessCollector(registry=registry)
    try:
        start_http_server(address.port, address.host, registry)
    except (OSError, UnicodeError) as error:  # the second for a host such as 127.0..1
        log.warning("no metrics on %s (%s); choose another metrics.listen", address, error)
