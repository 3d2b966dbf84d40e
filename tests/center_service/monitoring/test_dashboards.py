"""Grafana is not run. The JSON is held against its published models, and the queries against Prometheus."""

import json
import re
import signal
import subprocess
import sys
import time
import urllib.request
from contextlib import closing, suppress
from pathlib import Path

import pytest
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.plugins import register_default_plugins
from grafana_foundation_sdk.models import units
from grafana_foundation_sdk.models.dashboard import Dashboard, Panel

from geotdoa.center_service.monitoring.metrics import metric_families
from geotdoa.center_service.monitoring.server import serve_metrics
from geotdoa.common.times import day_of
from support.monitored_center import Center
from tests.center_service.monitoring.prometheus import (
    DASHBOARDS,
    PACKAGING,
    RULES_TEXT,
    free_address,
    running_prometheus,
    wait_until_empty,
)

# Only a Trimble reports the first two, and the demo's second satellite does not burn.
NOT_IN_DEMO = re.compile("geotdoa_beam_|gps_pps_error_seconds|gps_temperature_celsius|last_burn.*eutelsat-13c")
# The first satellite burns. On some dates either drifts out of its box, and the Earth orientation ages.
FALSE_ALERTS = (
    'ALERTS{alertname!~"EarthOrientationStale|BoxExitSoon"}'
    ' unless ALERTS{alertname="NewBurn",target="eutelsat-13b"}'
)


def panels_of(name):
    return [panel for panel in DASHBOARDS[name]["panels"] if panel["type"] != "row"]


def leaves(value, path=()):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, (*path, key))
    else:
        yield path, value


def test_the_json_is_what_its_source_gives(tmp_path):
    subprocess.run([sys.executable, "-B", PACKAGING / "grafana" / "source", tmp_path], check=True)
    made = {path.stem: json.loads(path.read_text()) for path in tmp_path.iterdir()}
    assert sorted(made) == ["network", "orbit", "station"]
    assert made == DASHBOARDS, "run `python packaging/grafana/source`"


@pytest.mark.parametrize("name", DASHBOARDS)
def test_grafanas_models_read_it_back_whole(name):
    """They drop each key that they do not know, and add defaults."""
    register_default_plugins()
    for model, document in ((Dashboard, DASHBOARDS[name]), *((Panel, panel) for panel in panels_of(name))):
        again = json.loads(json.dumps(model.from_json(document), cls=JSONEncoder))
        assert dict(leaves(document)).items() <= dict(leaves(again)).items()


@pytest.mark.parametrize("name", DASHBOARDS)
def test_panels_are_described_have_known_units_and_tile_the_page(name):
    known = {value for value in vars(units).values() if isinstance(value, str)}
    for panel in panels_of(name):
        unit = panel["fieldConfig"]["defaults"]["unit"]
        assert panel["description"] and (unit in known or unit.startswith("suffix:")), panel["title"]
    places = [panel["gridPos"] for panel in DASHBOARDS[name]["panels"]]
    cells = sorted((p["y"] + y, p["x"] + x) for p in places for y in range(p["h"]) for x in range(p["w"]))
    assert cells == [(y, x) for y in range(cells[-1][0] + 1) for x in range(24)]
    assert len({panel["id"] for panel in DASHBOARDS[name]["panels"]}) == len(places)


def test_rules_and_dashboards_name_only_what_exists(tmp_path):
    """A query with a misspelt half could still return data."""
    families = metric_families(Center(tmp_path).write().snapshot())
    names = {family.name + "_total" * (family.type == "counter") for family in families}
    text = RULES_TEXT + json.dumps(DASHBOARDS)
    assert set(re.findall(r"\bgeotdoa_\w+", text)) <= names
    assert set(re.findall(r"/d/([\w-]+)", text)) <= {dashboard["uid"] for dashboard in DASHBOARDS.values()}


@pytest.mark.slow
def test_every_query_has_data_from_a_filled_store_and_its_one_alert_fires(tmp_path, need_program):
    center = Center(
        tmp_path, targets=("sat", "other"), approaches={2: 1900.0}, bands={11541e6: (-3.0,)}
    ).write()
    with (
        closing(serve_metrics(center.config)) as metrics,
        running_prometheus(need_program("prometheus"), tmp_path / "prometheus", metrics.address) as server,
    ):
        wait_until_empty(lambda: not server.query("increase(geotdoa_heartbeats_total[1h])"), 60)
        wait_until_empty(server.empty_queries, 60)
        wait_until_empty(server.unhealthy_rules, 60)
        wait_until_empty(lambda: not server.query('ALERTS{alertstate="firing"}'), 60)
        # CenterDown is pending until the first scrape.
        (alert,) = (a for a in server.get("alerts")["alerts"] if a["labels"]["alertname"] != "CenterDown")
    assert alert["labels"] == {
        "alertname": "CloseApproach",
        "severity": "critical",
        "audience": "operator",
        "job": "geotdoa-center",
        "instance": str(metrics.address),
        "target": "sat",
        "other": "neighbour",
    }
    assert alert["annotations"]["summary"] == "neighbour will come within 1900 m of sat."


@pytest.mark.slow
@pytest.mark.timeout(1700)
def test_every_query_has_data_from_the_live_demo(tmp_path, need_program):
    first_day = day_of(time.time())
    address = free_address()
    command = [Path(sys.executable).with_name("geotdoa-sim"), "demo", "--live", "--out", tmp_path / "demo"]

    def page():
        assert demo.poll() is None
        with suppress(OSError), urllib.request.urlopen(f"http://{address}/metrics", timeout=60) as answer:
            return answer.read()
        return b""

    def false_alarms():
        # If midnight has passed, the few live minutes before it rightly make a day without an orbit.
        excused = ' unless ALERTS{outcome="too_little_data"}' * (day_of(time.time()) != first_day)
        return server.query(f"geotdoa_station_up != 1 or ({FALSE_ALERTS}{excused})")

    with subprocess.Popen([*command, "--every", "40", "--metrics", address]) as demo:
        try:
            wait_until_empty(lambda: b"\ngeotdoa_orbit_burns{" not in page(), 600, pause_s=2)
            with running_prometheus(need_program("prometheus"), tmp_path / "prometheus", address) as server:
                wait_until_empty(
                    lambda: [q for q in server.empty_queries() if not NOT_IN_DEMO.search(q[1])],
                    600,
                    pause_s=2,
                )
                wait_until_empty(server.unhealthy_rules, 60)
                wait_until_empty(false_alarms, 180)
            subprocess.run([need_program("promtool"), "check", "metrics"], input=page(), check=True)
        finally:
            demo.send_signal(signal.SIGTERM)
    assert demo.returncode == 0
