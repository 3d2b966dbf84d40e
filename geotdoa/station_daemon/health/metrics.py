"""The station's own metrics, for a Prometheus that can reach it."""

import logging
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from geotdoa.common.config import Address
from geotdoa.common.health import PROBLEMS, VALUES
from geotdoa.station_daemon.capture.pairing import DROP_REASONS
from geotdoa.station_daemon.health.monitor import Monitor

log = logging.getLogger(__name__)

# The center repeats these values under other names, so that one Prometheus may scrape both.
_PREFIX = "geotdoa_daemon_"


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
