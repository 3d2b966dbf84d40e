"""Write geotdoa.rules.yml from the center's alerts: `python packaging/prometheus/write_rules.py`."""

import textwrap
from pathlib import Path

from geotdoa.center_service.monitoring.alerts import RULES

HEAD = """\
# Alerts for a geotdoa center. Each has its section in runbook.md.
#
# The center judges the conditions itself, and serves a series of `geotdoa_alert` while one holds and no other
# alert explains it. These rules add the wait, the severity, the audience and the words, and judge what needs
# a history. You may change them in your copy. In the source, edit monitoring/alerts/ and run write_rules.py.

groups:
  - name: geotdoa
    rules:
"""


def entry(key, text, style):
    """In YAML's block style, which needs no quoting."""
    return f"{key}: {style}\n{textwrap.indent(text.strip(), '  ')}"


def rule_lines(rule, summary):
    expr = rule.expr.replace("%s", f'geotdoa_alert{{alertname="{rule.name}"}}')
    if rule.hidden_by:
        yield from (f"# {line}" for line in textwrap.wrap(f"Hidden by {', '.join(rule.hidden_by)}.", 100))
    yield entry("expr", expr, "|") if "\n" in expr else f"expr: {expr}"
    if rule.wait:
        yield f"for: {rule.wait}"
    yield f"labels: {{severity: {rule.severity}, audience: {rule.audience}}}"
    yield "annotations:"
    yield textwrap.indent(entry("summary", " ".join(summary.split()), ">-"), "  ")
    yield f"  runbook: runbook.md#{rule.name.lower()}"
    if rule.causes:
        yield textwrap.indent(entry("causes", rule.causes, ">-"), "  ")


def rules_text():
    rules = (
        f"- alert: {rule.name}\n" + textwrap.indent("\n".join(rule_lines(rule, condition.__doc__)), "  ")
        for rule, condition in RULES.items()
    )
    return HEAD + textwrap.indent("\n\n".join(rules), " " * 6) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("geotdoa.rules.yml").write_text(rules_text())
