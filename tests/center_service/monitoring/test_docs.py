"""The manual's lists of metrics, alerts and codes against the code."""

import re
from pathlib import Path
from types import SimpleNamespace

import pytest

from geotdoa.center_service.catalog.screening_file import OutsideFile
from geotdoa.center_service.correlation.results import FAULTS
from geotdoa.center_service.findings import Finding
from geotdoa.center_service.ingest.checks import REASONS
from geotdoa.center_service.monitoring.metrics import metric_families
from geotdoa.common.health import PROBLEMS, VALUES, Health
from geotdoa.station_daemon.capture.pairing import DROP_REASONS
from geotdoa.station_daemon.monitor import StationCollector
from support.monitored_center import Center, Sender, with_traces
from tests.center_service.monitoring.prometheus import ALERTS
from tests.surface import documented_metrics

DOCS = Path(__file__).parents[3] / "docs"
PAGE, RUNBOOK = ((DOCS / name).read_text() for name in ("monitoring.md", "runbook.md"))


def test_the_page_lists_every_metric_of_both_tiers_with_its_labels(tmp_path):
    health = Health(values=dict.fromkeys(VALUES, 1.0), gps_alarms=("survey",))
    center = Center(
        tmp_path,
        screening={"outside": {"a.oem": OutsideFile(error="It is cut short.")}},
        bands={11541e6: (-3.0,)},
        target_keys="frequency_hz = 11541e6",
        more=with_traces(),
        current={"step": "odesa"},
        entries={1: {"status": "degraded", "findings": (Finding("degraded", "sigma", "It is loose."),)}, 2: {}},
    )
    center.senders["odesa"] = Sender(health=health, keys="dish_longitude_deg = 0")
    station = StationCollector(SimpleNamespace(latest=health, outcomes={}))
    families = [*metric_families(center.write().snapshot()), *station.collect()]
    assert not [family.name for family in families if not family.samples]
    served = {f.samples[0].name: set.intersection(*(set(s.labels) for s in f.samples)) for f in families}
    assert served == dict(documented_metrics(PAGE))
    assert all(family.documentation for family in families)  # the page leaves the details to them


def test_the_stations_page_explains_each_reason_to_drop_a_record():
    section = (
        (DOCS / "station.md").read_text().split("\n## How a record gets its second\n")[1].split("\n## ")[0]
    )
    first_cells = "".join(re.findall(r"^\|[^|]*", section, re.M))
    assert set(re.findall(r"`(\w+)`", first_cells)) == set(DROP_REASONS)


def test_each_alert_has_its_section_in_the_runbook():
    assert re.findall(r"^### (.*)", RUNBOOK, re.M) == ALERTS


def codes_in_table(title, pattern):
    section = RUNBOOK.split(f"\n## {title}\n")[1].split("\n## ")[0]
    return re.findall(pattern, section[section.index("|") :], re.M)


@pytest.mark.parametrize(("title", "codes"), [("Problems", PROBLEMS), ("Faults", FAULTS)])
def test_the_runbook_names_each_code_whose_cure_status_prints(title, codes):
    assert sorted(codes_in_table(title, r"`(\w+)`")) == sorted(codes)


def test_the_runbook_has_a_cure_for_each_rejection():
    assert codes_in_table("Reasons for rejection", r"^\| `(\w+)` \|") == list(REASONS)
