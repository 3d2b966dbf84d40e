"""The shipped monitoring files, and Debian's Prometheus run on them, on loopback."""

import json
import re
import shutil
import socket
import subprocess
import time
import urllib.parse
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

PACKAGING = Path(__file__).parents[3] / "packaging"
RULES_TEXT = (PACKAGING / "prometheus" / "geotdoa.rules.yml").read_text()
ALERTS = re.findall(r"- alert: (\w+)", RULES_TEXT)
DASHBOARDS = {p.stem: json.loads(p.read_text()) for p in sorted(PACKAGING.glob("grafana/dashboards/*.json"))}


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def wait_until_empty(lacking, timeout_s, pause_s=0.5):
    deadline_s = time.monotonic() + timeout_s
    while (left := lacking()) and time.monotonic() < deadline_s:
        time.sleep(pause_s)
    assert not left, left


class Prometheus:
    def __init__(self, address):
        self.address = address
        self._answered = set()

    def get(self, path, **parameters):
        url = f"http://{self.address}/api/v1/{path}?{urllib.parse.urlencode(parameters)}"
        with urllib.request.urlopen(url, timeout=60) as answer:
            return json.load(answer)["data"]

    def query(self, expr):
        return self.get("query", query=expr)["result"]

    def is_scraping(self):
        with suppress(OSError):
            return bool(self.query("up == 1"))
        return False

    def choices(self, variable):
        """The values that Grafana would offer."""
        metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]).groups()
        values = self.get(f"label/{label}/values", **{"match[]": metric})
        return [variable["allValue"]] if values and variable["includeAll"] else values

    def empty_queries(self):
        """The dashboards' queries that have not yet given a number, for each choice of their variable."""
        empty = []
        for name, dashboard in DASHBOARDS.items():
            (variable,) = (v for v in dashboard["templating"]["list"] if v["type"] == "query")
            for choice in self.choices(variable) or ["none"]:
                for target in (t for panel in dashboard["panels"] for t in panel.get("targets", ())):
                    expr = target["expr"].replace(f"${variable['name']}", choice)
                    if expr in self._answered or any(row["value"][1] != "NaN" for row in self.query(expr)):
                        self._answered.add(expr)
                    else:
                        empty.append((name, expr))
        return empty

    def unhealthy_rules(self):
        rules = [rule for group in self.get("rules")["groups"] for rule in group["rules"]]
        assert len(rules) == len(ALERTS)
        return [(rule["name"], rule.get("lastError")) for rule in rules if rule["health"] != "ok"]


@contextmanager
def running_prometheus(program, folder, center_address, alertmanager=None):
    """With the shipped config, but for the ports and a faster pace."""
    shutil.copytree(PACKAGING / "prometheus", folder)
    config = folder / "prometheus.yml"
    text = config.read_text().replace("127.0.0.1:9420", str(center_address))
    text = text.replace('["127.0.0.1:9093"]', json.dumps([alertmanager] if alertmanager else []))
    config.write_text(re.sub(r"_interval: \w+", "_interval: 2s", text))
    server = Prometheus(free_address())
    words = [
        f"--config.file={config}",
        f"--storage.tsdb.path={folder}/data",
        f"--web.listen-address={server.address}",
    ]
    with (folder / "log").open("w") as log, subprocess.Popen([program, *words], stderr=log) as process:
        try:
            wait_until_empty(
                lambda: not server.is_scraping() and (folder / "log").read_text() + "no scrape", 120
            )
            yield server
        finally:
            process.kill()
