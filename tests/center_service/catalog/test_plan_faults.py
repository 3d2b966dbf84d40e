"""A bad row of the burn plan is told to those whom it may concern, and stops nobody else."""

import math
from dataclasses import replace

import pytest

from geotdoa.center_service.catalog.plan_faults import plan_of, planned_burns, require_sound_plan
from geotdoa.center_service.cli import main
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.monitoring.alerts import active_alerts
from geotdoa.center_service.monitoring.survey import take_snapshot
from geotdoa.center_service.network.targets import Target
from geotdoa.common.errors import InputError
from geotdoa.common.times import format_time, parse_time
from support.catalog_entries import points, write_config, write_table

SPAN_S = parse_time("2024-05-10"), parse_time("2024-05-14")


def with_plan(tmp_path, row):
    (tmp_path / "plan.csv").write_text(f"time,dv_t_m_s,target\n2024-05-12,0.1,alpha\n{row}\n")
    config = CenterConfig(target={"alpha": Target(13.0), "beta": Target(13.0, former_names=("old",))})
    return replace(config, fit=replace(config.fit, burn_plan=tmp_path / "plan.csv"))


@pytest.mark.parametrize(
    ("row", "told"),
    [
        ("2023-01-01,0.1,removed", []),
        ("2023-01-01,1500,alpha", []),
        ("2024-05-13,0.1,bta", ["alpha", "beta"]),
        ("2024-05-13,1500,old", ["beta"]),
        ("soon,0.1,beta", ["beta"]),
    ],
)
def test_only_the_targets_that_a_bad_row_may_be_of_get_a_finding(tmp_path, row, told):
    config = with_plan(tmp_path, row)
    assert [burn.dv_rtn_m_s for burn in planned_burns(config, "alpha") if burn.time_s > SPAN_S[0]] == [
        (0, 0.1, 0)
    ]
    findings = {name: plan_of(config, name).findings(*SPAN_S) for name in config.target}
    assert [name for name in findings if findings[name]] == told
    for [finding] in map(findings.get, told):
        assert (finding.severity, finding.kind) == ("good", "burn_plan")
        assert "Correct plan.csv, line 3." in finding.cure


def test_a_fit_by_hand_stops_only_for_a_bad_row_of_its_own(tmp_path):
    config = with_plan(tmp_path, "2024-05-13,1500,beta\n2024-05-13,0.1,removed")
    require_sound_plan(config, "alpha", *SPAN_S)
    with pytest.raises(InputError, match="line 3: over 50 m/s"):
        require_sound_plan(config, "beta", *SPAN_S)


@pytest.mark.parametrize(("now", "count"), [("2024-05-11", 1), ("2024-05-20", 0)])
def test_the_admin_is_alerted_while_a_misspelt_targets_burn_is_to_come(tmp_path, now, count):
    config = replace(with_plan(tmp_path, "2024-05-13,0.1,bta"), data_dir=tmp_path)
    alerts = active_alerts(take_snapshot(config, parse_time(now)))
    assert sum(a.name == "CenterCannotRead" and "did you mean beta" in a.advice for a in alerts) == count


@pytest.mark.slow
def test_a_fit_passes_over_an_old_row_and_warns_of_a_coming_one(tmp_path, monkeypatch, caplog):
    write_config(tmp_path)
    write_table(tmp_path / "tdoa.csv", points(-1, 0, 1800))
    (tmp_path / "plan.csv").write_text("time,target\n2015-01-01,removed\n2016-06-11T12:00,misspelt\n")
    monkeypatch.chdir(tmp_path)
    assert main(["fit", "--config", "center.toml", "tdoa.csv", "--plan", "plan.csv", "--out", "entry"]) == 0
    report = (tmp_path / "entry" / "report.html").read_text()
    assert "A row of the burn plan" in report and "plan.csv, line 3" in report
    assert "line 3: there is no target misspelt" in caplog.text


def test_too_many_burns_for_one_arc_cost_only_that_stretch_of_that_targets_plan(tmp_path):
    def with_burns(count, step_s):
        rows = (f"{format_time(SPAN_S[0] + n * step_s)},0.01,old" for n in range(count))
        return with_plan(tmp_path, "\n".join(rows))

    assert len(plan_of(with_burns(8 * 365, 3 * 3600), "beta").burns) == 8 * 365
    with pytest.raises(InputError, match="over the limit of 80 planned burns"):
        require_sound_plan(with_burns(8 * 365, 3 * 3600), "beta", SPAN_S[0], SPAN_S[0] + 15 * 86400)
    assert len(plan_of(with_burns(80, 600), "beta").burns) == 80
    config = with_burns(90, 600)
    with config.fit.burn_plan.open("a") as file:
        file.write("\n2025-05-10T00:00:00Z,0.01,old\n")
    crowded = plan_of(config, "beta")
    assert [format_time(burn.time_s) for burn in crowded.burns] == ["2025-05-10T00:00:00Z"]
    assert "plan.csv, from 2024-05-10T00:00:00Z to" in crowded.bad_rows[0].message
    assert not crowded.findings(crowded.burns[0].time_s, math.inf)
    assert [(each.severity, each.kind) for each in crowded.findings(*SPAN_S)] == [("good", "burn_plan")]
    assert len(plan_of(config, "alpha").burns) == 1
