"""The metrics page. Each scrape takes a new snapshot, so no value on the page is stale."""

import logging
import socket
import socketserver
import sys
import threading
import time
from collections.abc import Iterable

from prometheus_client import CollectorRegistry, MetricsHandler, ProcessCollector
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.monitoring.metrics import metric_families
from geotdoa.center_service.monitoring.survey import take_snapshot
from geotdoa.center_service.quiet_log import QuietLog
from geotdoa.common.config import Address
from geotdoa.common.errors import GeotdoaError

log = logging.getLogger(__name__)


class CenterCollector(Collector):
    def __init__(self, config: CenterConfig) -> None:
        self.config = config
        self._log = QuietLog(log, period_s=3600)
        self._lock = threading.Lock()  # many scrapes at once must not crowd out the uploads

    def collect(self) -> Iterable[Metric]:
        with self._lock:
            snapshot = take_snapshot(self.config, time.time())
            for source, message in snapshot.errors:
                self._log.warn(source, f"metrics are missing: {message}")
            return list(metric_families(snapshot))


class MetricsServer(socketserver.ThreadingTCPServer):
    """Unlike prometheus-client's own server, this one drops a client that sends nothing."""

    allow_reuse_address = daemon_threads = True

    def __init__(self, listen: Address, collector: CenterCollector) -> None:
        self.collector, page = collector, CollectorRegistry()
        page.register(collector)
        ProcessCollector(registry=page)

        class Handler(MetricsHandler):
            registry = page
            timeout = 30

        self.address_family = socket.AF_INET6 if ":" in listen.host else socket.AF_INET
        super().__init__(listen, Handler)
        self.address = Address(listen.host, self.socket.getsockname()[1])
        self._log = QuietLog(log)
        threading.Thread(target=self.serve_forever, args=(0.1,), name="metrics", daemon=True).start()

    def handle_error(self, request: object, client_address: object) -> None:
        if not isinstance(sys.exception(), OSError):  # an OSError only means that the client left
            self._log.warn("scrape", "a scrape failed", traceback=True)

    def close(self) -> None:
        self.shutdown()
        self.server_close()


def serve_metrics(config: CenterConfig) -> MetricsServer:
    """Serve from a thread until `close`. Raises GeotdoaError if the address cannot be had."""
    try:
        return MetricsServer(config.metrics.listen, CenterCollector(config))
    except OSError as error:
        raise GeotdoaError(
            f"cannot serve metrics on {config.metrics.listen}: {error.strerror}; "
            "free that address, or change metrics.listen"
        ) from None
