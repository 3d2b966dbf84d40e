"""A finding has a kind from a closed set, and its text and its cure reach the user as they were written."""

import html
import json
import re
from dataclasses import replace
from pathlib import Path
from typing import get_args

from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.center_service.cli import main
from geotdoa.center_service.findings import Kind
from geotdoa.center_service.products.fitting import entry
from geotdoa.common.errors import GeotdoaError
from support.catalog_entries import points, write_config, write_table


def failed_entry(folder, rows):
    table = write_table(folder / "tdoa.csv", rows)
    assert main(["fit", str(table), "--config", str(write_config(folder)), "--out", str(folder / "entry")]) == 1
    return folder / "entry"


def test_the_manual_explains_every_kind():
    manual = (Path(__file__).parents[2] / "docs" / "orbit-fit.md").read_text()
    section = manual.partition("## Status")[2].partition("\n## ")[0]
    assert set(get_args(Kind)) - set(re.findall(r"`(\w+)`", section)) == set()


def test_a_refused_table_has_its_cause_and_cure_in_the_summary_the_report_and_the_terminal(tmp_path, capsys):
    folder = failed_entry(tmp_path, [replace(p, range_diff_m=-p.range_diff_m) for p in points(-1, 0, 3600)])
    document = json.loads((folder / "summary.json").read_text())
    [finding] = document["findings"]
    assert (finding["severity"], finding["kind"], document["warnings"]) == (
        "failed",
        "no_orbit",
        [finding["text"]],
    )
    assert "range_diff_m has the wrong sign" in finding["text"] and "Correct" in finding["cure"]
    for shown in html.unescape((folder / "report.html").read_text()), capsys.readouterr().err:
        assert finding["text"] in shown and finding["cure"] in shown


def test_an_error_that_names_a_file_reaches_the_log_and_not_the_entry(tmp_path, monkeypatch, caplog):
    def fail(*_, **__):
        raise GeotdoaError(f"cannot propagate the orbit: {tmp_path}/gravity is cut short")

    monkeypatch.setattr(entry, "fit_orbit", fail)
    folder = failed_entry(tmp_path, points(-1, 0, 3600))
    assert [finding.kind for finding in read_summary(folder).findings] == ["no_orbit"]
    assert str(tmp_path) not in (folder / "report.html").read_text()
    assert f"{tmp_path}/gravity is cut short" in caplog.text


def test_a_stored_finding_opens_with_any_kind_and_without_a_cure(tmp_path):
    path = failed_entry(tmp_path, points(-1, 0, 3600)[:4]) / "summary.json"
    stored = {"severity": "failed", "kind": "of_another_release", "text": "It went wrong.", "station": None}
    path.write_text(json.dumps(json.loads(path.read_text()) | {"findings": [stored]}))
    [finding] = read_summary(path.parent).findings
    assert (finding.kind, str(finding)) == ("of_another_release", "It went wrong.")
