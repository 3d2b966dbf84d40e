"""Every alert: its condition, its limits, its words, and the causes that hide it.

`status` prints the active alerts, and the metrics page serves them as `geotdoa_alert`. After changing a rule,
run `python packaging/prometheus/write_rules.py`. A new rule also needs a section in docs/runbook.md.
"""

from geotdoa.center_service.monitoring.alerts import center, stations, targets  # noqa: F401 (they fill RULES)
from geotdoa.center_service.monitoring.alerts.rules import RULES, Alert
from geotdoa.center_service.monitoring.snapshot import Snapshot


def all_alerts(snapshot: Snapshot) -> list[Alert]:
    """Every case whose condition holds, even if another alert explains it."""
    return [alert for rule in RULES for alert in rule.alerts(snapshot)]


def active_alerts(snapshot: Snapshot) -> list[Alert]:
    """Causes come first, and an alert that only follows from one is left out."""
    active: list[Alert] = []
    for alert in all_alerts(snapshot):
        if not any(cause.hides(alert) for cause in active):
            active.append(alert)
    return active
