"""Debian's Alertmanager with the shipped config, between Debian's Prometheus and a webhook on loopback."""

import json
import subprocess
import threading
import urllib.request
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from geotdoa.center_service.monitoring.alerts import RULES
from geotdoa.center_service.monitoring.alerts.rules import Rule
from tests.center_service.monitoring.prometheus import (
    PACKAGING,
    free_address,
    running_prometheus,
    wait_until_empty,
)

CONFIG = PACKAGING / "prometheus" / "alertmanager.yml"
BY_NAME = {rule.name: rule for rule in RULES}
# The center's page with one alert for each audience. Prometheus fires both at once.
PAGE = b"""geotdoa_alert{alertname="NewBurn",target="sat"} 0.4
geotdoa_alert{alertname="StationGpsSpoofed",station="odesa"} 1
"""


def test_a_rule_cannot_lack_its_audience():
    with pytest.raises(TypeError, match="audience"):
        Rule("New", "warning")


def test_the_operator_also_hears_of_each_cause_that_leaves_a_burn_unseen(need_program):
    def receivers(rule):
        labels = f"alertname={rule.name}", f"severity={rule.severity}", f"audience={rule.audience}"
        words = need_program("amtool"), "config", "routes", "test", f"--config.file={CONFIG}", *labels
        return subprocess.check_output(words, text=True).strip()

    stale = BY_NAME["CurrentOrbitStale"]
    assert {receivers(BY_NAME[name]) for name in {stale.name, *stale.hidden_by} - {"Handover"}} == {
        "admin,operator"
    }
    assert [receivers(BY_NAME[name]) for name in ("StationSilent", "Handover")] == ["admin", "operator"]


@contextmanager
def center_and_webhook(heard):
    """Its address. `heard` gets the path and the alert of all that is posted to it."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(PAGE)

        def do_POST(self):
            message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            heard.extend((self.path, alert) for alert in message["alerts"])
            self.send_response(200)
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@contextmanager
def running_alertmanager(program, folder, webhook):
    """Its address. It has the shipped config, but for the webhook's port and the admin's first wait."""
    text = CONFIG.read_text().replace("127.0.0.1:9095", webhook)
    (config := folder / CONFIG.name).write_text(text.replace("\nroute:\n", "\nroute:\n  group_wait: 5s\n"))
    address = free_address()

    def is_ready():
        with suppress(OSError), urllib.request.urlopen(f"http://{address}/-/ready", timeout=10):
            return True

    words = f"--config.file={config}", f"--storage.path={folder}/kept", f"--web.listen-address={address}"
    with subprocess.Popen([program, *words, "--cluster.listen-address="]) as process:
        try:
            wait_until_empty(lambda: not is_ready(), 60, 0.1)
            yield address
        finally:
            process.kill()


@pytest.mark.slow
def test_each_alert_goes_from_the_centers_page_to_its_audience_alone(tmp_path, need_program):
    heard = []
    with (
        center_and_webhook(heard) as ours,
        running_alertmanager(need_program("prometheus-alertmanager"), tmp_path, ours) as manager,
        running_prometheus(need_program("prometheus"), tmp_path / "prometheus", ours, manager),
    ):
        wait_until_empty(lambda: {"/operator", "/admin"} - {path for path, _ in heard}, 150)
    assert sorted((path, alert["annotations"]["summary"][:24]) for path, alert in heard) == [
        ("/admin", "The GPS receiver of odes"),
        ("/operator", "sat has burned outside i"),
    ]
